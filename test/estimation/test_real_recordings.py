"""The defaults on a few real recordings, scored as in docs/results.md."""

from pathlib import Path

import pytest


@pytest.fixture
def load(shared, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "benchmarks")
    cases = pytest.importorskip("cases", reason="the benchmarks need the offline libraries")
    return lambda name: cases.load(shared / "data", name)


@pytest.mark.parametrize(
    ("case", "limit"),
    [
        ("nclt-2013-04-05", 15.5),
        ("hanyang-nlos-b3", 0.42),
        ("berlin", 25.0),
        ("isas", 0.25),
        ("husky", 2.5),  # from its own fixes, since it has no truth
    ],
)
def test_auto_holds_its_error(case, limit, load):
    assert load(case).score({}).rmse < limit


def test_the_smoother_bridges_outages_and_spikes(load):
    assert load("kitti-spikes").score({}, smooth=True).rmse < 0.45


def test_bdm_leaves_a_lasting_bias_to_the_hypotheses(load):
    assert load("nclt-2013-04-05").score({"filter": "bdm"}).rmse < 17
