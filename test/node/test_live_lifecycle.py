"""The node as Nav2 meets it: under a lifecycle manager, and beside a static base_footprint."""

import time

import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from live import BEACON, SECOND, START, LiveNode, latch, near, points
from rclpy.qos import DurabilityPolicy, QoSProfile

from robust_filter_ros.desk.live.harness import Harness
from robust_filter_ros.desk.recordings import messages

pytestmark = pytest.mark.usefixtures("generated_types", "uncompiled")

WHEELED = {"sensors": ["wheels"], "wheels": {"type": "twist", "topic": "wheels"}, "tf": "both"}
FOOTPRINT = messages.transform(0, "base_footprint", "base_link", (0, 0, 0.1), (0, 0, 0, 1))


def test_a_manager_takes_the_node_over_and_is_bonded_while_it_is_active():
    from bond.msg import Status

    def state_after(number):
        live.call(ChangeState, "change_state", transition=Transition(id=number))
        return live.call(GetState, "get_state").current_state.label

    with LiveNode(BEACON) as live:
        beats = live.listen("bond", Status)
        live.connect(events := points(near([1, 2, 0], 30)))
        assert state_after(Transition.TRANSITION_CLEANUP) == "active"
        live.play(events[:10])
        assert state_after(Transition.TRANSITION_CONFIGURE) == "inactive"
        live.play(events[10:20])
        assert live.status("estimator", "the node is inactive") and not beats
        assert messages.stamp_of(live.poses[-1]) < events[10][2]
        assert state_after(Transition.TRANSITION_ACTIVATE) == "active"
        live.play(events[20:])
        live.wait(lambda: beats and messages.stamp_of(live.poses[-1]) >= events[20][2], 30)
        assert beats[-1].id == "robust_filter" and beats[-1].active
        assert state_after(Transition.TRANSITION_DEACTIVATE) == "inactive"
        live.wait(lambda: not beats[-1].active, 30)


def roll(live, until):
    """Sends wheel speeds until the condition holds."""
    for step in range(len(live.poses), 1000):
        stamp = START + step * SECOND // 10
        live.play([("wheels", messages.twist(stamp, "base_link", 1.0, 0.0), stamp)])
        live.spin(0.02)
        if until():
            return
    raise TimeoutError


def children(heard):
    return {link.child_frame_id for message in heard for link in message.transforms}


def test_no_transform_goes_out_before_the_static_ones_are_in():
    from tf2_msgs.msg import TFMessage

    with LiveNode(WHEELED) as live:
        heard = live.listen("tf", TFMessage)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        live.wait(lambda: "ready" in live.log)
        ready = time.monotonic()
        # The node waits 5 s for a slow publisher. DDS may take 3 s of those to connect, so there is
        # no time for the pauses of `LiveNode.connect`.
        Harness.connect(live, [("tf_static", messages.tf([FOOTPRINT]))], latched)
        Harness.connect(live, [("wheels", messages.twist(0, "", 0.0, 0.0))])
        live.spin(ready + 2 - time.monotonic())  # by when it would have begun, had it seen none
        roll(live, lambda: len(live.poses) > 5)  # its publisher is known, but slow
        live.publish("tf_static", messages.tf([FOOTPRINT]))
        roll(live, lambda: heard)
        assert children(heard) == {"odom", "base_footprint"}


def test_a_static_link_that_comes_after_the_node_has_displaced_it_is_sent_again():
    from tf2_msgs.msg import TFMessage

    with LiveNode(WHEELED) as live:
        heard, fixed = live.listen("tf", TFMessage), []
        latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        live.node.create_subscription(TFMessage, "tf_static", lambda m: fixed.append(m), latched)
        live.connect([("wheels", messages.twist(0, "", 0.0, 0.0))])
        roll(live, lambda: "base_link" in children(heard))
        latch(live, FOOTPRINT)
        live.wait(lambda: len(fixed) == 2, 30)
        heard.clear()
        roll(live, lambda: len(heard) > 10)
        assert fixed[0] == fixed[1] and len(fixed) == 2 and "base_link" not in children(heard)
