"""Update rules, one file for each, and the table that names them."""

from typing import Any

from robust_filter_ros.catalogue import Catalogue
from robust_filter_ros.errors import unknown
from robust_filter_ros.filters.auto import Auto
from robust_filter_ros.filters.bdm import Bdm
from robust_filter_ros.filters.bma_rvb import BmaRvb
from robust_filter_ros.filters.chi2 import ChiSquareGate
from robust_filter_ros.filters.emorf import Emorf
from robust_filter_ros.filters.emorf2 import Emorf2
from robust_filter_ros.filters.kf import Kalman
from robust_filter_ros.filters.oikf import OikfAm, OikfEm
from robust_filter_ros.filters.orkf import Orkf
from robust_filter_ros.filters.rule import Rule
from robust_filter_ros.filters.sorf import Sorf
from robust_filter_ros.filters.student_t import StudentT
from robust_filter_ros.filters.vbkf import Vbkf
from robust_filter_ros.filters.vbkf_independent import IndependentVbkf
from robust_filter_ros.filters.wrkf import Wrkf
from robust_filter_ros.schema.settings import parse_settings

_OWN: dict[str, type[Rule]] = {
    "auto": Auto,
    "kf": Kalman,
    "chi2": ChiSquareGate,
    "oikf_am": OikfAm,
    "oikf_em": OikfEm,
    "emorf": Emorf,
    "emorf2": Emorf2,
    "bma_rvb": BmaRvb,
    "bdm": Bdm,
    "student_t": StudentT,
    "orkf": Orkf,
    "wrkf": Wrkf,
    "sorf": Sorf,
    "vbkf_independent": IndependentVbkf,
    "vbkf": Vbkf,
}
RULES = Catalogue[Rule]("filters", Rule, _OWN)


def make_filter(name: str, **options: Any) -> Rule:
    """The update rule called `name`, with fresh memory."""
    if name not in RULES:
        raise unknown("filter", name, RULES)
    return RULES[name](**parse_settings(RULES[name], options))
