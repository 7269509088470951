"""The defaults on a few real recordings, scored as in docs/results.md."""

from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("case", "limit"),
    [
        ("nclt-2013-04-05", 13.0),
        ("hanyang-nlos-b3", 0.5),
        ("berlin", 22.0),
        ("kitti-smoothed", 0.8),  # twice that if the smoother may jump where the IMU drifted
        ("isas", 0.43),
        ("husky", 2.5),
    ],
)
def test_auto_holds_its_error(case, limit, shared, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "benchmarks")
    cases = pytest.importorskip("cases", reason="the benchmarks need the offline libraries")
    assert cases.score((shared / "data", case, {}, False))[0] < limit
