"""How `calibrate` judges its own result."""

import math

import pytest

from robust_filter_ros.desk.calibration.gain import Score, compare

UNCHANGED = {
    "trusted_share": 1.0,
    "duration": 60.0,
    "rejected_share": 0.0,
    "protection_level": {"median": 0.5},
    "log_likelihood": 1.0,
    "predictions": 100,
}


def score(misses):
    losses = [math.log(miss) for miss in misses]
    return Score(UNCHANGED, {"losses": losses, "miss": sum(misses) / len(misses)})


@pytest.mark.parametrize(
    ("misses", "better", "worse"),
    [([0.4, 0.5, 0.6] * 3, 1, 0), ([1.9, 2.0, 2.1] * 3, 0, 1), ([0.2, 1.0, 4.0] * 3, 0, 0)],
)
def test_the_miss_after_hidden_stretches_counts_only_beyond_chance(misses, better, worse):
    found = compare(score([1.0] * 9), score(misses))
    assert (len(found.better), len(found.worse), found.helps) == (better, worse, bool(better))
    assert all("hidden stretch" in phrase for phrase in found.better + found.worse)
