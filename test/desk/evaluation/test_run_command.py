import csv
import gc
import sys
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from evaluation_data import (
    POSITION,
    SIGMA,
    SPIKE,
    START,
    command,
    path_at,
    run,
    stamp,
    write_circle,
    write_config,
)
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.evaluation.files import ResultWriter, TrajectoryWriter
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.writer import write_bag
from robust_filter_ros.findings import UNUSABLE
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.outputs import Channel, Output, Report
from robust_filter_ros.parameters.files import load_config

TRUTH = ("--truth", "/ground_truth")


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return write_circle(tmp_path_factory.mktemp("circle") / "bag")


def rmse(summary, when="at_measurements"):
    return summary[when]["horizontal"]["rmse"]


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_it_reports_the_time_trusted_and_the_time_that_this_misled(tmp_path, capsys):
    bag = write_circle(tmp_path / "bag", seconds=40, outage=(20, 30), alert_limit=20 * SIGMA)
    summary = run(bag, tmp_path / "out", *TRUTH)
    assert 0.5 < summary["trusted_share"] < 0.85 and summary["trusted_beyond_limit"] == 0
    far = [f"{stamp(t) / 1e9} 1000 0 0 0 0 0 1" for t in range(41)]
    (tmp_path / "far.tum").write_text("\n".join(far))
    summary = run(bag, tmp_path / "far", "--truth", tmp_path / "far.tum")
    assert summary["trusted_beyond_limit"] == pytest.approx(40 * summary["trusted_share"], abs=2)
    assert "s of that it was beyond the limit" in " ".join(capsys.readouterr().out.split())


def test_the_files_hold_the_localisers_outputs(bag, tmp_path):
    summary = run(bag, tmp_path / "out")
    localizer = Localizer(load_config(tmp_path / "out/config.yaml"))
    with Bag(bag) as source:
        outputs = [localizer.feed(*entry) for entry in source.messages(["/position"])]
    poses = [[o.estimate.stamp / 1e9, *o.estimate.pose] for o in outputs if o.estimate]
    written = np.loadtxt(tmp_path / "out/trajectory.tum")
    np.testing.assert_allclose(written, poses, rtol=0, atol=1e-6)
    channels = [c for output in outputs for report in output.reports for c in report.channels]
    rows = rows_of(tmp_path / "out/outliers.csv")
    assert [row["channel"] for row in rows] == [channel.name for channel in channels]
    numbers = [[float(row[key]) for key in ("outlier", "residual", "sigma")] for row in rows]
    np.testing.assert_allclose(numbers, [channel[1:4] for channel in channels], rtol=0, atol=1e-4)
    assert (summary["format_version"], summary["messages"]) == (1, 300)
    assert summary["poses"] == len(poses) > 280


def test_scores_against_the_truth_and_the_labels(bag, tmp_path, capsys):
    summary = run(bag, tmp_path / "out", *TRUTH)
    assert rmse(summary) < SIGMA * 2**0.5
    assert rmse(summary["raw"]["gps"]) == pytest.approx(SPIKE * (13 / 300) ** 0.5, rel=0.05)
    assert summary["detection"]["labelled"] == 13
    assert summary["detection"]["recall"] == 1
    assert summary["detection"]["precision"] == 13 / summary["detection"]["flagged"] > 0.6
    assert summary["consistency"]["within_95"] > 0.85
    assert "raw gps" in capsys.readouterr().out
    plain = write_circle(tmp_path / "plain", filter="kf", gps={**POSITION, "screen": False})
    assert run(plain, tmp_path / "kf", *TRUTH)["detection"]["recall"] == 0


@pytest.mark.parametrize("align", [False, True])
def test_the_error_agrees_with_evo(bag, tmp_path, monkeypatch, align):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there on import
    pytest.importorskip("evo", reason="needs evo")
    from evo.core import metrics, sync
    from evo.tools.file_interface import read_tum_trajectory_file

    times = np.arange(0, 60, 0.05)
    path = Rotation.from_rotvec([0.3 * align, 0, align]).apply(path_at(times)) + 7 * align
    rows = np.column_stack([START + times, path, np.tile([0, 0, 0, 1], (len(times), 1))])
    np.savetxt(tmp_path / "truth.tum", rows, "%.6f")
    flags = ["--truth", tmp_path / "truth.tum", *["--align"] * align]
    ours = run(bag, tmp_path / "out", *flags)["at_measurements"]["3d"]

    files = tmp_path / "truth.tum", tmp_path / "out/trajectory.tum"
    truth, estimate = sync.associate_trajectories(*map(read_tum_trajectory_file, files))
    if align:
        estimate.align(truth)
    ape = metrics.APE(metrics.PoseRelation.translation_part)
    ape.process_data((truth, estimate))
    theirs = ape.get_all_statistics()
    for name in ("rmse", "median", "max"):
        assert ours[name] == pytest.approx(theirs[name], abs=1e-5)


def test_outages_count_over_all_time_and_smoothing_bridges_them(tmp_path):
    bag = write_circle(tmp_path / "bag", outage=(30, 40))
    causal = run(bag, tmp_path / "causal", *TRUTH)
    smoothed = run(bag, tmp_path / "smoothed", *TRUTH, "--smooth")
    assert rmse(causal) < 1 < 2 < rmse(causal, "over_time")
    assert rmse(smoothed) < 0.7 * rmse(causal)
    assert rmse(smoothed, "over_time") < 0.6
    assert smoothed["detection"]["recall"] == 1


def test_smoothing_reports_every_channel_once_and_in_order(tmp_path):
    with write_bag(tmp_path / "bag") as bag:
        for tick in range(100):
            position = path_at(tick / 5) * (np.nan if tick in (40, 99) else 1)
            bag.write("/position", messages.point(stamp(tick / 5), "map", position))
    write_config(tmp_path / "bag")
    listed = []
    for name, flags in (("causal", ()), ("smoothed", ("--smooth",))):
        run(tmp_path / "bag", tmp_path / name, *flags)
        listed.append(
            [(r["stamp"], r["channel"]) for r in rows_of(tmp_path / name / "outliers.csv")]
        )
    assert listed[0] == listed[1]
    assert ("1700000008.000000000", "message") in listed[1]


@pytest.mark.parametrize("kind", ["range", "tdoa"])
def test_the_raw_row_of_distances_is_their_least_squares_position(tmp_path, kind):
    anchors = {"A": [-30.0, -30.0, 0.0], "B": [30.0, -30.0, 5.0], "C": [30.0, 30.0, 0.0]}
    anchors |= {"D": [-30.0, 30.0, 5.0], "E": [0.0, 40.0, 9.0]}
    with write_bag(tmp_path / "bag") as bag:
        for t in np.arange(0, 10, 0.1):
            position = path_at(t) * [1, 1, 0]
            bag.write("/ground_truth", messages.point(stamp(t), "map", position))
            lengths = {name: np.linalg.norm(position - xyz) for name, xyz in anchors.items()}
            reference = lengths.pop("A") if kind == "tdoa" else 0
            for name, length in lengths.items():
                bag.write("/uwb", messages.anchor_range(stamp(t), name, length - reference))
    uwb = {"type": kind, "topic": "/uwb", "anchors": anchors}
    write_config(tmp_path / "bag", gps=uwb | ({"reference": "A"} if kind == "tdoa" else {}))
    raw = run(tmp_path / "bag", tmp_path / "out", *TRUTH)["raw"]["gps"]
    assert raw["at_measurements"]["samples"] > 70
    assert raw["at_measurements"]["horizontal"]["p95"] < 2e-3


@pytest.mark.parametrize("flags", [(), ("--smooth",)])
def test_a_clock_that_jumps_back_starts_another_file(tmp_path, caplog, flags):
    bag = write_circle(tmp_path / "bag", seconds=30, laps=2)
    summary = run(bag, tmp_path / "out", *TRUTH, "--write-bag", *flags)
    assert summary["trajectories"] == ["trajectory.tum", "trajectory.2.tum"]
    laps = [np.loadtxt(tmp_path / "out" / name) for name in summary["trajectories"]]
    assert all((np.diff(lap[:, 0]) > 0).all() and len(lap) > 120 for lap in laps)
    assert sum(map(len, laps)) == summary["poses"]
    assert summary["at_measurements"]["samples"] == pytest.approx(len(laps[0]), abs=1)
    assert "trajectory.2.tum" in caplog.text


def test_close_stamps_stay_apart_as_floating_point(tmp_path):
    with TrajectoryWriter(tmp_path) as writer:
        for nanoseconds in (0, 0, 1, 2, 10**6):
            writer.write(stamp(0) + nanoseconds, [0, 0, 0, 0, 0, 0, 1])
    times = np.loadtxt(tmp_path / "trajectory.tum")[:, 0]
    assert len(times) == 5 and (np.diff(times) > 0).all()


def test_names_stay_text_in_the_csv(tmp_path):
    names = ["=1+1", "@SUM(A1)", " -2", 'a,"b"\nc', "Ünï"]
    channels = [Channel(name, 1.0, -2.5, skipped=UNUSABLE(reason=name)) for name in names]
    with ResultWriter(tmp_path) as writer:
        writer.add(Output(None, [Report(-5, "-uwb", channels)], []))
    rows = rows_of(tmp_path / "outliers.csv")
    expected = ["'=1+1", "'@SUM(A1)", "' -2", 'a,"b"\nc', "Ünï"]
    assert [row["channel"] for row in rows] == [row["skipped"] for row in rows] == expected
    assert [*rows[0].values()][:5] == ["-0.000000005", "'-uwb", "'=1+1", "1.0000", "-2.500000"]


def test_the_output_bag_has_the_same_poses_and_verdicts(bag, tmp_path):
    reader = pytest.importorskip("mcap_ros2.reader", reason="needs mcap-ros2-support")
    summary = run(bag, tmp_path / "out", "--write-bag")
    read = list(reader.read_ros2_messages(next((tmp_path / "out/bag").glob("*.mcap"))))
    counts = Counter(entry.channel.topic for entry in read)
    poses = summary["poses"]
    assert counts.pop("/diagnostics") == 60
    assert counts == {"/odometry/filtered": poses, "/tf": poses, "/robust_filter/outliers": 300}
    x = [e.ros_msg.pose.pose.position.x for e in read if e.channel.topic == "/odometry/filtered"]
    np.testing.assert_allclose(x, np.loadtxt(tmp_path / "out/trajectory.tum")[:, 1], atol=1e-6)
    spike = [e.ros_msg for e in read if e.channel.topic == "/robust_filter/outliers"][50]
    assert (spike.status[0].name, spike.status[0].message) == ("gps/x", "distrusted")


def test_memory_does_not_grow_with_the_recording(tmp_path):
    def held_at_the_end(seconds):
        bag, held = write_circle(tmp_path / f"bag{seconds}", seconds), []
        health = Localizer.health

        def measure(self, now):
            if now < stamp(seconds):  # only after the last message
                return health(self, now)
            gc.collect()  # which empties the free lists of the interpreter
            sys._clear_type_cache()  # Numba's lookups fill it with up to 4,096 names
            snapshot = tracemalloc.take_snapshot()
            ours = snapshot.filter_traces([tracemalloc.Filter(True, "*/robust_filter_ros/*")])
            held.append(sum(trace.size for trace in ours.traces))
            return health(self, now)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Localizer, "health", measure)
            patch.setattr(
                "robust_filter_ros.desk.evaluation.route._MOST_POSES", 64
            )  # reached in both
            tracemalloc.start()
            try:
                # With the screen, the number of hypotheses at the end would blur the figure.
                run(bag, tmp_path / f"out{seconds}", "--no-screen")
            finally:
                tracemalloc.stop()
        return held[-1]

    run(write_circle(tmp_path / "warm", 10), tmp_path / "warm-out")
    assert held_at_the_end(400) - held_at_the_end(40) < 40_000  # 22 bytes a message


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--filter", "emorff"], "did you mean 'emorf"),
        (["--config", "nowhere.yaml"], "nowhere.yaml"),
        (["--truth", "/ground_trth"], "did you mean '/ground_truth'"),
        (["--truth", "missing.tum"], "'missing.tum' does not exist"),
        (["--truth", "early.tum"], "the truth covers 1.0 to 2.0 s"),
        (["--align"], "--align needs --truth"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(bag, tmp_path, monkeypatch, capsys, flags, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "early.tum").write_text("1 0 0 0 0 0 0 1\n2 0 0 0 0 0 0 1\n")
    assert command("run", bag, "--out", "out", *flags) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert [path.name for path in tmp_path.iterdir()] == ["early.tum"]


def test_a_missing_topic_and_a_bag_that_gives_no_pose(tmp_path, capsys):
    with write_bag(tmp_path / "bag") as bag:
        for t in range(20):
            bag.write("/fix", messages.fix(stamp(t), "gps", (0, 0, 0), status=-1))
    for topic, cause in (("/fox", "Choices: /fix"), ("/fix", "20 messages gave no pose")):
        write_config(tmp_path / "bag", gps={"type": "navsatfix", "topic": topic})
        assert command("run", tmp_path / "bag", "--out", tmp_path / "out") == 1
        assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_earlier_result_is_kept(bag, tmp_path):
    (tmp_path / "trajectory.tum").write_text("earlier")
    assert command("run", bag, "--out", tmp_path) == 1
    assert (tmp_path / "trajectory.tum").read_text() == "earlier"


def test_an_interrupted_run_leaves_nothing(bag, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Localizer, "health", interrupt)
    assert command("run", bag, "--out", tmp_path / "out", "--write-bag") == 130
    assert not list(tmp_path.iterdir())
