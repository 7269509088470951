"""Outlier-robust localisation. The names below are the public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from robust_filter_ros.errors import InputError
    from robust_filter_ros.filters import make_filter
    from robust_filter_ros.filters.rule import Correction
    from robust_filter_ros.localizer import Localizer
    from robust_filter_ros.parameters.config import make_config
    from robust_filter_ros.parameters.files import load_config
    from robust_filter_ros.tracking.model import Model
    from robust_filter_ros.tracking.tracker import Tracker

__all__ = [
    "Correction",
    "InputError",
    "Localizer",
    "Model",
    "Tracker",
    "load_config",
    "make_config",
    "make_filter",
]

# Imported on first use, so that the node can limit BLAS to one thread before NumPy loads.
_HOMES = {
    "Correction": "filters.rule",
    "InputError": "errors",
    "Localizer": "localizer",
    "Model": "tracking.model",
    "Tracker": "tracking.tracker",
    "load_config": "parameters.files",
    "make_config": "parameters.config",
    "make_filter": "filters",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
