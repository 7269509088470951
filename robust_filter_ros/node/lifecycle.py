"""ROS's lifecycle services, and the bond by which Nav2's manager knows that the node lives.

rclpy's `LifecycleNode` cannot both activate itself and later be configured by a manager.
"""

import uuid
from collections.abc import Callable
from typing import Any

from lifecycle_msgs.msg import State, Transition, TransitionDescription, TransitionEvent
from lifecycle_msgs.srv import ChangeState, GetAvailableStates, GetAvailableTransitions, GetState
from rclpy.node import Node

try:
    from bond.msg import Status as Bond
except ImportError:  # it comes with Nav2
    Bond = None

_STATES = {
    "unconfigured": State.PRIMARY_STATE_UNCONFIGURED,
    "inactive": State.PRIMARY_STATE_INACTIVE,
    "active": State.PRIMARY_STATE_ACTIVE,
    "finalized": State.PRIMARY_STATE_FINALIZED,
}
_TRANSITIONS = (  # from, by, its number, to
    ("unconfigured", "configure", Transition.TRANSITION_CONFIGURE, "inactive"),
    ("active", "configure", Transition.TRANSITION_CONFIGURE, "inactive"),  # a manager takes over
    ("inactive", "cleanup", Transition.TRANSITION_CLEANUP, "unconfigured"),
    ("inactive", "activate", Transition.TRANSITION_ACTIVATE, "active"),
    ("active", "deactivate", Transition.TRANSITION_DEACTIVATE, "inactive"),
    ("unconfigured", "shutdown", Transition.TRANSITION_UNCONFIGURED_SHUTDOWN, "finalized"),
    ("inactive", "shutdown", Transition.TRANSITION_INACTIVE_SHUTDOWN, "finalized"),
    ("active", "shutdown", Transition.TRANSITION_ACTIVE_SHUTDOWN, "finalized"),
)


class Lifecycle:
    """It begins active. `on_change` is told each new state before a manager is."""

    def __init__(self, node: Node, on_change: Callable[[str], None]) -> None:
        self.state, self._node, self._on_change = "active", node, on_change
        self._bond: Any = None  # the heartbeat, while a manager has activated the node
        self._bonds = Bond and node.create_publisher(Bond, "bond", 10)
        self._events = node.create_publisher(TransitionEvent, "~/transition_event", 10)
        node.create_service(ChangeState, "~/change_state", self._change)
        node.create_service(GetState, "~/get_state", self._current)
        node.create_service(GetAvailableStates, "~/get_available_states", self._states)
        node.create_service(GetAvailableTransitions, "~/get_available_transitions", self._onward)

    def beat(self) -> None:
        """Call it about ten times a second."""
        if self._bond:
            self._bond.header.stamp = self._node.get_clock().now().to_msg()
            self._bonds.publish(self._bond)

    def break_bond(self) -> None:
        if self._bond:
            self._bond.active = False
            self.beat()
            self._bond = None

    def _change(self, request: Any, response: Any) -> Any:
        wanted = request.transition
        for way in self._ways():
            step = way.transition
            if step.label == wanted.label or (step.id == wanted.id and not wanted.label):
                self.break_bond()
                self.state, response.success = way.goal_state.label, True
                self._on_change(self.state)
                if self.state == "active" and Bond:
                    name, instance = self._node.get_name(), str(uuid.uuid4())
                    self._bond = Bond(id=name, instance_id=instance, active=True)
                event = TransitionEvent(start_state=way.start_state, goal_state=way.goal_state)
                event.transition = step
                self._events.publish(event)
                break
        return response

    def _ways(self) -> list[TransitionDescription]:
        return [
            TransitionDescription(
                transition=Transition(id=number, label=label),
                start_state=_state(start),
                goal_state=_state(goal),
            )
            for start, label, number, goal in _TRANSITIONS
            if start == self.state
        ]

    def _current(self, _: Any, response: Any) -> Any:
        response.current_state = _state(self.state)
        return response

    def _states(self, _: Any, response: Any) -> Any:
        response.available_states = list(map(_state, _STATES))
        return response

    def _onward(self, _: Any, response: Any) -> Any:
        response.available_transitions = self._ways()
        return response


def _state(label: str) -> State:
    return State(id=_STATES[label], label=label)
