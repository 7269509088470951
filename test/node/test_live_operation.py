"""Parameters, services, diagnostics and the ways of stopping, on the real node."""

import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
from live import BEACON, SECOND, START, LiveNode, near, points, pose_of, values_of
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy, qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix
from std_srvs.srv import Trigger

from robust_filter_ros.desk.live.harness import NODE
from robust_filter_ros.desk.recordings.messages import stamp_of
from robust_filter_ros.node.messages import set_stamp
from robust_filter_ros.parameters.config import make_config
from robust_filter_ros.parameters.files import dump_parameters

pytestmark = pytest.mark.usefixtures("uncompiled")

HERE = (3.0, 4.0, 0.0)
QOS = "qos_overrides./beacon.subscription"
TWICE = """/**:
  ros__parameters:
    sensors: [uwb]
    uwb:
      type: range
      topic: uwb
      anchors:
        A1: [0.0, 0.0, 0.0]
        A1: [5.0, 0.0, 0.0]
"""


def test_every_parameter_is_declared_with_its_value_and_description():
    parameters = {**BEACON, "history": 1}
    expected = {name: (spec, value) for name, spec, value in make_config(parameters).described()}
    with LiveNode(parameters) as live:
        names = live.call(ListParameters, "list_parameters").result.names
        values = dict(zip(names, live.call(GetParameters, "get_parameters", names=names).values))
        described = live.call(DescribeParameters, "describe_parameters", names=list(expected))
        assert live.process.poll() is None

    assert values.keys() >= expected.keys()
    assert values["history"].double_value == 1.0 and values["filter"].string_value == "auto"
    descriptors = {descriptor.name: descriptor for descriptor in described.descriptors}
    assert all(descriptors[n].description.startswith(s.help) for n, (s, _) in expected.items())
    changeable = {n for n, d in descriptors.items() if not d.read_only}
    assert changeable == {"filter", "beacon.filter", "beacon.enabled"}
    assert descriptors["history"].floating_point_range[0].to_value == 60
    assert "emorf" in descriptors["filter"].additional_constraints


def test_changing_the_filter_keeps_the_state_and_a_bad_value_is_refused():
    positions = near(HERE, 62)
    positions[[40, 61], 0] += 30
    events = points(positions)
    unscreened = {**BEACON["beacon"], "screen": False}  # so that the filter alone judges a spike
    with LiveNode({**BEACON, "beacon": unscreened, "filter": "emorf"}) as live:
        live.connect(events, qos_profile_sensor_data)  # a best-effort publisher
        live.play(events[:60], ahead=3)
        assert abs(pose_of(live.poses[-20])[0] - HERE[0]) < 0.5

        refusal = live.set("filter", "emrof")
        assert not refusal.successful and "did you mean 'emorf'" in refusal.reason
        assert not live.set("beacon.sigma", 2.0).successful
        assert live.set("filter", "kf").successful
        live.wait(lambda: "has taken over" in live.log, 30)
        before = len(live.poses)
        live.play(events[60:], ahead=3)
        live.wait(lambda: len(live.poses) == before + 2, 30)

    kept, spiked = live.poses[-2:]
    assert kept.pose.covariance[0] == pytest.approx(live.poses[-3].pose.covariance[0], rel=0.5)
    assert pose_of(spiked)[0] > HERE[0] + 3


def test_the_old_filter_carries_on_while_the_new_one_compiles(tmp_path):
    gate = tmp_path / "compiled"
    slow = (  # the real node, in which warming up `emorf` lasts until the test ends it
        "import os, sys, time; from robust_filter_ros import Localizer, node\n"
        "init = Localizer.__init__\n"
        "def held(self, config):\n"
        f"    while config.filter == 'emorf' and not os.path.exists({str(gate)!r}):\n"
        "        time.sleep(0.01)\n"
        "    init(self, config)\n"
        "Localizer.__init__ = held; sys.exit(node.main())"
    )
    events = points(near(HERE, 40))
    with LiveNode({**BEACON, "filter": "kf"}, (sys.executable, "-c", slow)) as live:
        live.connect(events)
        assert live.set("filter", "emorf").successful and live.set("filter", "chi2").successful
        live.play(events)
        assert values_of(live.status("estimator"))["filter"] == "kf"
        gate.touch()
        live.wait(lambda: values_of(live.status("estimator"))["filter"] == "chi2", 60)
        gate.unlink()
        assert live.set("filter", "emorf").successful
        assert live.stop() == 0


def test_another_nodes_parameter_is_ignored_with_a_warning(tmp_path):
    file = tmp_path / "all.yaml"
    file.write_text(dump_parameters({"robot_radius": 0.3, "planner.plugin": "a"}))
    with LiveNode(BEACON, (*NODE, "--ros-args", "--params-file", str(file))) as live:
        live.status("beacon")
        assert "ignored as another node's: planner.plugin, robot_radius" in live.log


def test_qos_overrides_reach_publishers_and_subscriptions():
    chosen = f"/chosen_{os.getpid()}"  # overrides go by a topic's full name
    parameters = {
        **BEACON,
        f"qos_overrides.{chosen}/in.subscription.reliability": "reliable",
        f"qos_overrides.{chosen}/out.publisher.durability": "transient_local",
    }
    rules = ["--ros-args", "-r", f"beacon:={chosen}/in", "-r", f"odometry/filtered:={chosen}/out"]
    with LiveNode(parameters, (*NODE, *rules)) as live:
        live.node.create_publisher(PointStamped, f"{chosen}/in", 1)
        readers = partial(live.node.get_subscriptions_info_by_topic, f"{chosen}/in")
        writers = partial(live.node.get_publishers_info_by_topic, f"{chosen}/out")
        live.wait(lambda: readers() and writers())
        assert readers()[0].qos_profile.reliability == ReliabilityPolicy.RELIABLE
        assert writers()[0].qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        name = f"qos_overrides.{chosen}/in.subscription.reliability"
        assert not live.set(name, "best_effort").successful


@pytest.mark.parametrize(
    "module, cure",
    [
        ("rclpy", "source your ROS"),
        ("transforms3d", "pip install transforms3d"),
        ("yaml", "pyyaml"),
    ],
)
def test_a_missing_library_is_named_with_the_command_that_installs_it(module, cure):
    code = f"import sys; sys.modules[{module!r}] = None; from robust_filter_ros.node import main"
    command = [sys.executable, "-c", f"{code}; sys.exit(main())"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and f"'{module}' is missing" in line and cure in line


def test_reset_and_set_pose():
    def pose(x, frame="map"):
        message = PoseWithCovarianceStamped()
        message.header.frame_id = frame
        message.pose.pose.position.x, message.pose.pose.orientation.w = x, 1.0
        message.pose.covariance[[0, 7, 35]] = 0.25, 0.25, 0.07  # as RViz sends it
        return message

    events = points([*near(HERE, 30), *near((500, 0, 0), 30), (-70, 0, 0), (900, 0, 0)])
    with LiveNode(BEACON) as live:
        live.connect([*events, ("set_pose", pose(0.0)), ("initialpose", pose(0.0))])
        live.play(events[:30])
        assert live.call(Trigger, "reset").success
        live.play(events[30:60])
        live.spin(0.2)
        assert pose_of(live.poses[-1])[0] == pytest.approx(500, abs=0.5)

        for refusals, wrong in enumerate([pose(1.0, "odom"), pose(np.nan)], start=1):
            live.publish("set_pose", wrong)
            live.wait(lambda n=refusals: live.log.count("pose refused") == n, 30)
        for topic, event in zip(("set_pose", "initialpose"), events[60:]):
            x = event[1].point.x
            live.publish(topic, pose(x))
            live.wait(lambda x=x: f"pose set to x {x:.2f}" in live.log, 30)
            live.play([event])
            live.wait(lambda e=event: stamp_of(live.poses[-1]) >= e[2], 30)
            assert pose_of(live.poses[-1])[0] == pytest.approx(x, abs=0.5)


def test_the_diagnostics_explain_a_misspelt_topic_and_a_wrong_type():
    parameters = {
        "sensors": ["gnss", "wheels"],
        "gnss": {"type": "navsatfix", "topic": "gps/fixx"},
        "wheels": {"type": "twist", "topic": "odom"},
    }
    with LiveNode(parameters) as live:
        live.node.create_publisher(NavSatFix, "gps/fix", 1)
        live.node.create_publisher(Imu, "odom", 1)
        misspelt = live.status("gnss", f"did you mean {live.node.get_namespace()}/gps/fix?")
        assert misspelt.level != misspelt.OK
        assert "TwistStamped" in live.status("wheels", "has the type sensor_msgs/msg/Imu").message


def test_a_simulation_may_pause_and_restart():
    first, second = points(near(HERE, 100)), points(near((-40, 0, 0), 60))
    with LiveNode({**BEACON, "use_sim_time": True}) as live:
        live.connect([*first, ("clock", Clock())])
        for events in (first, second):
            live.poses.clear()
            live.reports.clear()
            for topic, message, stamp in events:
                tick = Clock()
                set_stamp(tick.clock, stamp)
                live.publish("clock", tick)
                live.publish(topic, message)
                live.wait_for_answer(stamp)
            live.wait(
                lambda end=stamp: stamp_of(live.diagnostics[-1]) == end if live.diagnostics else 0
            )
            paused = live.status("beacon")
            assert paused.level == paused.OK
            assert np.all(np.diff([stamp_of(odometry) for odometry in live.poses]) > 0)
        assert "reset" in live.log
    assert stamp_of(live.poses[-1]) < START + 6 * SECOND
    assert pose_of(live.poses[-1])[0] == pytest.approx(-40, abs=0.5)


def test_bytes_that_are_no_message_and_values_that_are_no_numbers_do_no_harm():
    positions = near(HERE, 50)
    positions[[30, 31, 32], 0] = np.nan, np.inf, 1e300
    events = points(positions)
    with LiveNode(BEACON) as live:
        live.connect(events)
        live.play(events[:25])
        live.publish("beacon", b"\x00\x01\x00\x00" + b"\xff" * 12)
        live.play(events[25:])
        live.wait(lambda: stamp_of(live.poses[-1]) == events[-1][2], 30)
    assert all(np.abs(pose_of(odometry)[:3] - HERE).max() < 1 for odometry in live.poses)
    (skipped, *_) = next(r.status for r in live.reports if stamp_of(r) == events[30][2])
    assert skipped.level == skipped.WARN and skipped.message.startswith("skipped: ")


def test_a_stamp_that_ros_cannot_hold_costs_its_pose_but_not_the_node():
    events = points(near(HERE, 30))
    beacon = {**BEACON["beacon"], "time_offset": 3e9}  # beyond 32 bits of seconds
    with LiveNode({**BEACON, "beacon": beacon}) as live:
        live.connect(events)
        for topic, message, _ in events:
            live.publish(topic, message)
        live.wait(lambda: values_of(live.status("beacon"))["messages"] == "30", 60)
        assert live.stop() == 0


def test_without_tf2_msgs_the_node_says_once_that_tf_is_off():
    if (
        subprocess.run([sys.executable, "-c", "import tf2_msgs"], capture_output=True).returncode
        == 0
    ):
        pytest.skip("tf2_msgs is installed")
    with LiveNode(BEACON) as live:
        live.status("tf", "tf2_msgs is not installed")
        assert live.log.count("TF is off") == 1


@pytest.mark.parametrize(
    "sign, signals",
    [
        ("loading", [signal.SIGINT]),
        ("ready", [signal.SIGINT, signal.SIGINT]),
        ("ready", [signal.SIGTERM]),
    ],
    ids=["while starting", "twice", "SIGTERM"],
)
def test_stopping_exits_with_zero(sign, signals, monkeypatch):
    if sign == "loading":
        monkeypatch.delenv("NUMBA_DISABLE_JIT")
    with LiveNode(BEACON) as live:
        live.wait(lambda: sign in live.log)
        for number in signals:
            live.process.send_signal(number)
            time.sleep(0.005)
        assert live.process.wait(60) == 0
        assert "Traceback" not in live.log


@pytest.mark.parametrize(
    "text, cause",
    [
        (dump_parameters({**BEACON, "filter": "emrof"}), "did you mean 'emorf'?"),
        (dump_parameters({**BEACON, "histroy": 1.0}), "did you mean 'history'?"),
        (dump_parameters(BEACON).replace("topic: beacon", "topic: 9 x"), "not a valid ROS topic"),
        (dump_parameters(BEACON).replace("/**", "another_node"), "no 'sensors' parameter"),
        (dump_parameters({**BEACON, "datum": [48, 11.5, 0]}), "config.yaml"),
        (TWICE, "line 9: 'uwb.anchors.A1' is given twice"),
        (dump_parameters({**BEACON, "colour": 1}).replace("/**", "robust_filter"), "'colour'"),
        (dump_parameters({**BEACON, f"{QOS}.reliability": "sure"}), "Choices: best_effort"),
    ],
    ids=["filter", "parameter", "topic", "node name", "mixed list", "anchor", "by name", "QoS"],
)
def test_bad_parameters_stop_the_node_with_one_line(text, cause, tmp_path):
    file = tmp_path / "config.yaml"
    file.write_text(text)
    command = [*NODE, "--ros-args", "--params-file", file]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    last = done.stderr.splitlines()[-1]
    assert last.startswith("robust_filter_node: error: ") and cause in last
