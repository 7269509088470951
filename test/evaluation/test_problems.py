"""What is said before and after a replay about a set-up that is wrong."""

import pytest
from evaluation_data import POSITION, command, run, write_circle, write_config, write_vendor_bag
from rosbags.rosbag2 import Writer

from robust_filter_ros import make_config
from robust_filter_ros.evaluation.problems import HealthLog
from robust_filter_ros.evaluation.tally import Tally
from robust_filter_ros.outputs import Channel, Level, Output, Report, Status
from robust_filter_ros.recordings import messages
from robust_filter_ros.recordings.bag import Bag

CONFIG = make_config({"sensors": ["gps"], "gps": POSITION})


def problems_of(status_at, outputs=()):
    log, tally = HealthLog(), Tally()
    for second in range(200):
        log.add(second, [status_at(second) or Status("gps", Level.OK, "ok", {})])
    for output in outputs:
        tally.add(output)
    return log.problems(CONFIG, tally.summary())


def test_a_fault_that_ended_is_listed_once_with_its_cure():
    def status(second):
        text = f"stamps lead by {second / 99:+.2f} s; set gps.time_offset"
        return 50 <= second < 100 and Status("gps", Level.WARN, text, {})

    assert problems_of(status) == [
        "gps: stamps lead by +1.00 s (in 25% of the bag, first at 50 s); set gps.time_offset"
    ]


def test_a_short_warning_is_listed_only_if_the_source_was_blamed():
    def status(probability):
        warning = Status("gps", Level.WARN, "it is 12 m off", {"fault_probability": probability})
        return lambda second: second in (70, 71) and warning

    assert problems_of(status(0.1)) == []
    assert problems_of(status(0.9))[0].startswith("gps: it is 12 m off (for 2 s, first at 70 s)")


def test_skips_are_counted_by_measurement_and_notices_by_kind():
    lost = [Channel(axis, 1.0, skipped="no fix") for axis in "xyz"]
    good = [Channel(axis, 0.0) for axis in "xyz"]
    outputs = [Output(None, [Report(0, "gps", lost if k < 3 else good)], []) for k in range(10)]
    tally = Tally()
    tally.add(outputs[0])
    assert tally.summary()["sensors"]["gps"]["skipped_because"] == {"no fix": 1}
    outputs += [Output(None, [], [f"position reset by {k}.5 m"]) for k in range(3)]
    outputs[2] = Output(None, [Report(0, "gps", [Channel("message", 1.0, skipped="no fix")])], [])
    skips, resets = problems_of(lambda _: Status("gps", Level.WARN, "no fix", {}), outputs)
    assert skips.startswith("gps: no fix (30% of its values skipped); ")
    assert resets.startswith("estimator: position reset by 0.5 m (3 times); ")


def test_run_compare_and_tune_end_with_the_same_list(tmp_path, capsys):
    bag = write_circle(tmp_path / "bag", outage=(20, 40))
    endings = []
    for name, *flags in (
        ("run",),
        ("compare", "--filters", "kf,emorf", "--jobs", 1),
        ("tune", "--budget", 1, "--jobs", 1),
    ):
        assert command(name, bag, *flags, "--out", tmp_path / name) == 0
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
    (problem,) = run(tmp_path / "b", tmp_path / "out")["problems"]
    assert problem.startswith("imu: the bag has no message on /imu; ")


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
