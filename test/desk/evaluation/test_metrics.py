import numpy as np
import pytest
from evaluation_data import POSITION, path_at
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.evaluation import metrics
from robust_filter_ros.desk.evaluation.scores import detection_scores
from robust_filter_ros.desk.evaluation.tally import Tally
from robust_filter_ros.desk.evaluation.trace import Trace
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.errors import InputError
from robust_filter_ros.findings import UNUSABLE
from robust_filter_ros.outputs import Channel, Output, Report
from robust_filter_ros.parameters.config import make_config

TIMES = np.arange(0, 100, 0.5)
TRUTH = Track(TIMES, path_at(TIMES))


def test_statistics_of_known_errors():
    figures = metrics.statistics(np.array([[3.0, 4, 12], [0, 0, 0], [6, 8, np.nan]]))
    horizontal = {"rmse": (125 / 3) ** 0.5, "median": 5, "p95": 9.5, "max": 10}
    assert figures["horizontal"] == pytest.approx(horizontal)
    assert figures["3d"]["rmse"] == pytest.approx(13 / 2**0.5)  # only where the height is known
    assert figures["vertical"]["max"] == 12
    assert metrics.statistics(np.empty((0, 3))) == {"samples": 0} | dict.fromkeys(
        ("horizontal", "3d", "vertical")
    )


def test_truth_is_interpolated_but_not_across_its_gaps_or_ends():
    times = np.array([0, 1, 2, 3, 60, 61])
    found = Track(times, np.outer(times, [1, 0, 0])).at(np.array([-1, 0.5, 3, 30, 61, 62]))
    np.testing.assert_array_equal(found[:, 0], [np.nan, 0.5, 3, np.nan, 61, np.nan])


def test_an_outage_counts_over_time_but_not_at_the_samples():
    times = np.arange(11.0)
    truth = Track(times, np.outer(times, [1, 0, 0]))
    track = truth[[0, 1, 10]]
    assert not metrics.errors_at_samples(track, truth)[1].any()
    held = metrics.errors_over_time(track, truth, end=10)[1]
    np.testing.assert_array_equal(-held[:, 0], [0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 0])
    assert not metrics.errors_over_time(track, truth, end=10, interpolate=True)[1].any()


def test_consistency_tells_an_honest_covariance_from_a_boastful_one():
    errors = np.random.default_rng(0).multivariate_normal([0, 0], [[4, 1.5], [1.5, 1]], 20_000)
    stated = np.tile([4, 1.5, 1], (len(errors), 1))
    honest = metrics.consistency(errors, stated)
    assert honest == pytest.approx({"nees": 1, "within_95": 0.95}, abs=0.02)
    assert metrics.consistency(errors, stated / 9)["nees"] == pytest.approx(9, rel=0.02)


def test_alignment_undoes_a_rigid_motion_but_not_a_scale():
    moved = Rotation.from_rotvec([1, -2, 0.5]).apply(TRUTH.positions) + np.array([5, 6, 7])
    back = metrics.aligned(Track(TIMES, moved), TRUTH)
    np.testing.assert_allclose(back.positions, TRUTH.positions, atol=1e-9)
    doubled = metrics.aligned(Track(TIMES, 2 * moved), TRUTH)
    assert np.linalg.norm(doubled.positions - TRUTH.positions, axis=1).min() > 10


def test_a_truth_without_heights_is_aligned_in_the_plane():
    moved = Rotation.from_euler("z", 2.5).apply(TRUTH.positions) + np.array([5, 6, np.nan])
    back = metrics.aligned(Track(TIMES, moved), TRUTH)
    np.testing.assert_allclose(back.positions[:, :2], TRUTH.positions[:, :2], atol=1e-9)
    assert np.isnan(back.positions[:, 2]).all()


def test_tracks_that_do_not_overlap():
    later = Track(TIMES + 1000, TRUTH.positions)
    assert "no pose" in metrics.describe_error(later, TRUTH)
    assert "no pose" in metrics.describe_error(Track([], []), TRUTH)
    with pytest.raises(InputError, match="three estimates"):
        metrics.aligned(TRUTH, later)


def test_describe_error():
    shifted = Track(TIMES, TRUTH.positions + np.array([3, 4, 9]))
    assert "200 poses: RMSE 5.00 m" in metrics.describe_error(shifted, TRUTH)


def test_a_screened_fix_is_a_rejection_but_an_unreadable_one_is_not():
    config = make_config({"sensors": ["gps"], "gps": POSITION})
    trace, tally = Trace(config), Tally()
    reports = [
        Report(10**9, "gps", [Channel("x", 0.0, skipped=UNUSABLE(reason="starting"))], np.zeros(3)),
        Report(
            2 * 10**9, "gps", [Channel("x", 1.0, skipped=UNUSABLE(reason="too fast"))], np.zeros(3)
        ),
        Report(3 * 10**9, "gps", [Channel("x", 1.0, skipped=UNUSABLE(reason="not finite"))]),
        Report(4 * 10**9, "gps", [Channel("x", 0.1)], np.zeros(3)),
    ]
    for sink in (trace, tally):
        sink.add(Output(None, reports, []))
    counts = tally.summary()["sensors"]["gps"]["channels"]["x"]
    assert (counts["trusted"], counts["rejected"], counts["skipped"]) == (1, 1, 2)
    scores = detection_scores(trace, {"gps": np.array([2.0, 4.0])}, config)
    assert scores == {"labelled": 2, "flagged": 1, "precision": 1, "recall": 0.5}
