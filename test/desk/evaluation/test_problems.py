"""What is said before and after a replay about a set-up that is wrong."""

import pickle

import pytest
from evaluation_data import (
    POSITION,
    command,
    run,
    stamp,
    write_circle,
    write_config,
    write_vendor_bag,
)
from rosbags.rosbag2 import Writer

from robust_filter_ros import make_config
from robust_filter_ros.cli.warnings_page import kinds
from robust_filter_ros.desk.evaluation import verdict
from robust_filter_ros.desk.evaluation.logbook import Logbook
from robust_filter_ros.desk.evaluation.tally import Tally, worded
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.writer import write_bag
from robust_filter_ros.errors import Unusable
from robust_filter_ros.findings import UNUSABLE
from robust_filter_ros.outputs import Channel, Level, Output, Report, Status, status_of

CONFIG = make_config({"sensors": ["gps"], "gps": POSITION})


KINDS = kinds()


def listed(status_at, outputs=(), config=CONFIG):
    log, tally = Logbook(), Tally()
    for second in range(200):
        log.add(second, [status_at(second) or Status("gps", Level.OK, "ok", {})])
    for output in outputs:
        tally.add(output)
    return verdict.listed(log.entries(config, tally.summary()), config)


def problems_of(*arguments):
    return listed(*arguments)["problems"]


def test_a_fault_that_ended_is_listed_once_with_its_figures_and_its_cure():
    def status(second):
        skew = KINDS["clock_skew"]("gps", seconds=second / 99)
        return 50 <= second < 100 and status_of("gps", [skew], {})

    (finding,), (problem,) = listed(status).values()
    assert problem == (
        "gps: stamps lead the other sensors' by +1.00 s (in 25% of the bag, first at 50 s); "
        "if its clock is off, set gps.time_offset"
    )
    expected = {"code": "clock_skew", "severity": "warning", "source": "gps", "time": 50}
    assert finding.items() >= (expected | {"seconds": 50, "figures": {"seconds": 1.0}}).items()


def test_a_short_warning_is_listed_only_if_the_source_was_blamed():
    def status(probability):
        warning = status_of("gps", [KINDS["jumped"]("gps")], {"fault_probability": probability})
        return lambda second: second in (70, 71) and warning

    assert problems_of(status(0.1)) == []
    assert "(for 2 s, first at 70 s)" in problems_of(status(0.99))[0]


@pytest.mark.parametrize("has_anchors", [False, True])
def test_only_a_robot_with_anchors_is_told_to_check_their_survey(has_anchors):
    tag = {"type": "range", "topic": "/uwb", "anchors": {"a": [0.0, 0.0, 0.0]}}
    config = make_config({"sensors": ["gps"], "gps": tag if has_anchors else POSITION})
    found = [
        KINDS["lost"]("estimator", witnesses="gps"),
        KINDS["slow_start"]("estimator", seconds=20),
        KINDS["rejected"]("gps", channel="a", share=0.5),
    ]
    findings = listed(lambda _: status_of("gps", found, {}), (), config)["findings"]
    assert ["survey" in finding["cure"] for finding in findings] == [has_anchors] * 3


def test_a_finding_is_a_value_that_passes_between_processes():
    finding = KINDS["unknown_anchor"]("uwb", anchor="{a}; b").signed()
    status = pickle.loads(pickle.dumps(status_of("uwb", [finding], {})))
    assert status.message == str(finding) == "uwb: unknown anchor '{a}; b'"
    assert set(status.findings) == {finding}
    assert status.findings[0].key == ("uwb", "unknown_anchor", "{a}; b")


def test_a_plain_sentence_for_a_dropped_message_becomes_a_finding():
    drop = Unusable("too {deep}")
    assert drop.reason.kind == UNUSABLE and str(drop.reason) == str(drop) == "too {deep}"


def test_a_jump_of_the_pose_and_an_ellipse_that_misses_the_truth_are_findings(tmp_path):
    with write_bag(tmp_path / "bag") as bag:
        for tick in range(300):
            t, place = stamp(tick / 5), (50.0 * (tick >= 100) + tick % 3 / 10, tick % 2 / 10, 0.0)
            bag.write("/position", messages.point(t, "map", place))
            bag.write("/ground_truth", messages.pose(t, "map", (0.0, 0.0, 0.0)))
    write_config(tmp_path / "bag", recovery={"unreachable_delay": 10.0})
    summary = run(tmp_path / "bag", tmp_path / "out", "--truth", "/ground_truth")
    found = {finding["code"]: finding for finding in summary["findings"]}
    assert found["pose_jumped"]["figures"]["metres"] == pytest.approx(50, abs=5)
    assert 20 <= found["pose_jumped"]["time"] < 40
    assert found["overconfident"]["figures"]["share"] < 0.7


def test_skips_are_counted_by_measurement_and_notices_by_kind():
    lost = [Channel(axis, 1.0, skipped=KINDS["no_fix"]("gps")) for axis in "xyz"]
    good = [Channel(axis, 0.0) for axis in "xyz"]
    outputs = [Output(None, [Report(0, "gps", lost if k < 3 else good)], []) for k in range(10)]
    tally = Tally()
    tally.add(outputs[0])
    assert worded(tally.summary())["sensors"]["gps"]["skipped_because"] == {"no fix": 1}
    outputs += [
        Output(None, [], [KINDS["relocated"](metres=k + 0.5, witness="gps")]) for k in range(3)
    ]
    outputs[2] = Output(
        None, [Report(0, "gps", [Channel("message", 1.0, skipped=KINDS["no_fix"]("gps"))])], []
    )
    skips, resets = problems_of(lambda _: status_of("gps", [KINDS["no_fix"]("gps")], {}), outputs)
    assert skips.startswith("gps: no fix (30% of its values skipped); ")
    assert resets.startswith(
        "estimator: position reset by 0.5 m: gps kept agreeing on another place (3 times); "
    )


def test_run_compare_and_tune_end_with_the_same_list(tmp_path, capsys):
    bag = write_circle(tmp_path / "bag", outage=(20, 40))
    endings = []
    for name, *flags in (
        ("run",),
        ("compare", "--filters", "kf,emorf", "--jobs", 1),
        ("tune", "--budget", 1, "--jobs", 1),
    ):
        assert command(name, bag, *flags, "--truth", "/ground_truth", "--out", tmp_path / name) == 0
        endings.append(capsys.readouterr().err.partition("Problems:\n")[2])
    assert endings[0] == endings[1] == endings[2]
    assert "gps: silent for" in endings[0]


def test_a_sound_run_has_no_problems(tmp_path, capsys):
    assert run(write_circle(tmp_path / "bag"), tmp_path / "out")["problems"] == []
    assert capsys.readouterr().err.endswith("No problems found.\n")


def test_a_topic_with_no_messages_is_a_problem(tmp_path):
    with Bag(write_circle(tmp_path / "a")) as source, Writer(tmp_path / "b", version=8) as bag:
        bag.add_connection("/imu", "sensor_msgs/msg/Imu", typestore=messages.TYPES)
        topic = bag.add_connection(
            "/position", source.topic("/position").type, typestore=messages.TYPES
        )
        for _, receipt, data in source.serialized(["/position"]):
            bag.write(topic, receipt, data)
    write_config(tmp_path / "b", sensors=["gps", "imu"], imu={"type": "imu", "topic": "/imu"})
    problem, effect, *_ = run(tmp_path / "b", tmp_path / "out")["problems"]
    assert problem.startswith("imu: the bag has no message on /imu; ") and "heading" in effect


def test_all_wrong_topics_are_named_at_once(tmp_path, capsys):
    wrong = {"gps": POSITION | {"topic": "/pos"}, "imu": {"type": "imu", "topic": "/position"}}
    bag = write_circle(tmp_path / "bag", 5, sensors=list(wrong), **wrong)
    assert command("run", bag, "--out", tmp_path / "out") == 1
    _, gps, imu, choices = capsys.readouterr().err.splitlines()
    assert "no topic '/pos'; did you mean '/position'?" in gps
    assert "is a geometry_msgs/msg/PointStamped, but" in imu and "sensor_msgs/msg/Imu" in imu
    assert "/position (geometry_msgs/msg/PointStamped)" in choices


@pytest.mark.parametrize(
    ("paths", "cause"),
    [({}, "set gps.range_field"), ({"range_field": "range"}, "nothing at range_field 'range'")],
)
def test_a_vendors_type_is_refused_with_its_fields(tmp_path, capsys, paths, cause):
    fields = "uint8 peer\nfloat32 metres"
    bag = write_vendor_bag(tmp_path / "bag", "a/msg/B", fields, lambda new, _: [new(1, 2)], [0])
    write_config(
        bag, gps={"type": "range", "topic": "/radio", "anchors": {"1": [0, 0, 0]}, **paths}
    )
    assert command("run", bag, "--out", tmp_path / "out") == 1
    error = capsys.readouterr().err
    assert cause in error and "Its fields: peer, metres." in error


def test_the_rejections_that_a_fault_leaves_behind_are_no_second_finding():
    blamed = status_of("gps", [KINDS["jumped"]("gps")], {"fault_probability": 1.0})

    def found(shares):
        def status(second):
            rejected = KINDS["rejected"]("gps", channel="up", share=shares.get(second, 0))
            return (
                blamed
                if 30 <= second < 60
                else second in shares and status_of("gps", [rejected], {})
            )

        return {each["code"]: each["time"] for each in listed(status)["findings"]}

    fading = {second: 1.3 - second / 100 for second in range(60, 100)}
    assert found(fading) == {"jumped": 30}
    assert found(fading | dict.fromkeys(range(150, 190), 0.4)) == {"jumped": 30, "rejected": 150}
    assert found({s: s / 200 for s in range(60, 200)}) == {"jumped": 30, "rejected": 61}


@pytest.mark.parametrize(
    ("share", "duration", "grade", "shown"),
    [
        (1.0, 600, "good", "100%"),
        (0.998, 600, "good", "99%"),
        (0.95, 20, "good", "95%"),
        (0.95, 600, "fair", "95%"),
        (0.29, 600, "poor", "29%"),
        (0.0, 2, "poor", "0%"),
    ],
)
def test_the_verdict_rounds_down_and_excuses_only_the_start(share, duration, grade, shown):
    summary = {"trusted_share": share, "creeping_share": 0, "duration": duration, "findings": []}
    summary["turning"] = {}
    found, text = verdict.verdict(
        summary | {"protection_level": {"median": None}, "alert_limit": 1}
    )
    assert found == grade and text.startswith(f"The pose was trusted for {shown} of the time, with")


@pytest.mark.parametrize(("share", "grade"), [(0.6, "good"), (0.0, "fair")])
def test_a_time_of_creeping_does_not_lower_the_grade_unless_it_never_ends(share, grade):
    summary = {"trusted_share": share, "creeping_share": 1 - share, "duration": 60, "findings": []}
    summary["turning"] = {}
    found, text = verdict.verdict(
        summary | {"protection_level": {"median": None}, "alert_limit": 1}
    )
    assert found == grade and "could have crept on" in text
