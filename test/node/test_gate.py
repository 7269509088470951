"""The gate as a process of its own, and the whole loop through it with a simulated robot."""

import cmath
import math
import subprocess
import sys
from contextlib import contextmanager

import pytest
import yaml
from action_msgs.srv import CancelGoal
from geometry_msgs.msg import Twist, TwistStamped, Vector3
from live import BEACON, LiveNode, pose_of
from nav_msgs.msg import Odometry
from std_msgs.msg import String

from robust_filter_ros.node.closed_loop.world import World
from robust_filter_ros.support.jit import COMPILED
from robust_filter_ros.support.resources import share_folder

GATE = "from robust_filter_ros.node import gate; raise SystemExit(gate())"
ROBOT = "from robust_filter_ros.node.closed_loop import robot; raise SystemExit(robot())"


@contextmanager
def beside(live, code, *words):
    """Runs another node in the harness's namespace."""
    namespace = ["-r", f"__ns:={live.node.get_namespace()}", "-r", "/tf_static:=tf_static"]
    process = subprocess.Popen([sys.executable, "-c", code, "--ros-args", *namespace, *words])
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("kind", [Twist, TwistStamped])
def test_the_gate_passes_slows_and_stops_commands_and_ends_nav2s_goals(kind):
    def command(speed):
        twist = Twist(linear=Vector3(x=speed), angular=Vector3(z=0.5))
        return twist if kind is Twist else TwistStamped(twist=twist)

    def latest():
        twist = getattr(gated[-1], "twist", gated[-1]) if gated else None
        return twist and (round(twist.linear.x, 6), round(twist.angular.z, 6))

    def gives(permit, speed, expected):
        live.publish("permit", String(data=permit))
        live.publish("cmd_vel", command(speed))
        live.spin(0.05)
        return latest() == expected

    def cancel(request, response):
        cancelled.append(request)
        return response

    remapped = "-r", "robust_filter/permit:=permit", "-p", "creep_speed:=0.2"
    with LiveNode(BEACON) as live, beside(live, GATE, *remapped):
        gated, cancelled = live.listen("cmd_vel_gated", kind), []
        live.node.create_service(CancelGoal, "follow_path/_action/cancel_goal", cancel)
        live.connect([("permit", String()), ("cmd_vel", command(0.0))])
        for case in (
            ("go", 1.0, (1.0, 0.5)),
            ("stop", 1.0, (0, 0)),
            ("creep", -1.0, (-0.2, 0.1)),
            ("creep", 0.1, (0.1, 0.5)),
            ("go", math.nan, (0, 0)),
            ("go", 2.0, (2.0, 0.5)),
            ("a word of a later release", 1.0, (0, 0)),
            ("go", 1.0, (1.0, 0.5)),
        ):
            live.wait(lambda case=case: gives(*case), 30)
        cancelled.clear()
        live.wait(lambda: latest() == (0, 0), 30)  # with no permit, and no further command
        live.wait(lambda: cancelled, 30)


def test_a_bad_creep_speed_stops_the_gate_with_its_cause():
    words = [sys.executable, "-c", GATE, "--ros-args", "-p", "creep_speed:=-1"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 1 and "creep_speed must be" in done.stderr


@pytest.mark.skipif(not COMPILED, reason="a drive in real time needs Numba")
@pytest.mark.usefixtures("generated_types")
def test_a_robot_creeps_to_find_its_heading_rides_out_a_jump_and_stops_when_the_node_dies():
    text = (share_folder() / "config/closed_loop/robust_filter.yaml").read_text()
    parameters = yaml.safe_load(text)["/**"]["ros__parameters"] | {"frequency": 20.0}
    parameters["imu"]["use_orientation"] = False

    def place():
        return complex(*pose_of(truth[-1])[:2])

    def steer():
        """Pure pursuit along the x axis."""
        x, y, _, _, _, qz, qw = pose_of(live.poses[-1])
        off = cmath.phase(complex(1, -y) * cmath.exp(-2j * math.atan2(qz, qw)))
        speed, rate = (1.0, 2 * math.sin(off)) if abs(off) < 0.8 else (0.0, math.copysign(1, off))
        live.publish("cmd_vel", Twist(linear=Vector3(x=speed), angular=Vector3(z=rate)))
        live.spin(0.05)
        return x

    with LiveNode(parameters) as live:
        permits, truth = (
            live.listen("robust_filter/permit", String),
            live.listen("ground_truth", Odometry),
        )
        live.wait(
            lambda: (
                "ready" in live.log and ("compiling" not in live.log or "taken over" in live.log)
            )
        )
        with (
            beside(live, GATE),
            beside(live, ROBOT, "-r", "cmd_vel:=cmd_vel_gated", "-p", "fault:=jump"),
        ):
            live.connect([("cmd_vel", Twist())])
            live.wait(lambda: live.poses and truth and permits[-1].data == "creep", 60)
            live.spin(20)  # a receiver that has only just been heard is soon followed
            live.wait(lambda: steer() > 10, 120)
            assert abs(place() - 10) < 1 and max(abs(pose_of(each)[1]) for each in truth) < 1.5
            assert "creep go creep go" in " ".join(_changes(permits))
            live.process.kill()
            assert any(steer() and not truth[-1].twist.twist.linear.x for _ in range(600))


def _changes(permits):
    """Without the stops, which a busy computer may add."""
    words = [each.data for each in permits if each.data != "stop"]
    return [word for word, before in zip(words, [None, *words]) if word != before]


@pytest.mark.parametrize(
    ("fault", "shift", "lost", "travel"),
    [("none", 0, 0, 10), ("jump", 8, 0, 10), ("outage", 0, 1, 10), ("blocked", 0, 0, 3)],
)
def test_the_simulated_robot_has_its_fault(fault, shift, lost, travel):
    world = World(fault, 0)
    for _ in range(510):
        world.move((1.0, 0.0), 0.02)
    assert abs(world.place) == pytest.approx(travel, abs=0.2) and (world.fix() is None) == lost
    assert lost or abs(complex(*world.fix()[:2]) - world.place) == pytest.approx(shift, abs=0.2)
    assert world.wheels()[0] == pytest.approx(1, abs=0.15)
