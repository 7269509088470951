"""Publishers and subscriptions that honour the `qos_overrides` parameters."""

from collections.abc import Callable
from copy import copy
from typing import Any

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSPolicyKind, QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import Subscription

from robust_filter_ros.errors import unknown
from robust_filter_ros.schema.settings import Setting

PREFIX = "qos_overrides."
_WHOLE = Setting(int, 0, "", minimum=0)


def _one_of(*choices: str) -> Setting:
    return Setting(str, "", "", choices=(*choices, "system_default"))


_POLICIES = {
    "reliability": _one_of("reliable", "best_effort"),
    "durability": _one_of("volatile", "transient_local"),
    "history": _one_of("keep_last", "keep_all"),
    "liveliness": _one_of("automatic", "manual_by_topic"),
    "depth": Setting(int, 0, "", minimum=0, maximum=1_000_000),
    "deadline": _WHOLE,
    "lifespan": _WHOLE,
    "liveliness_lease_duration": _WHOLE,
}


def overrides(node: Node, topic: str, side: str) -> QoSOverridingOptions:
    """For the `publisher` or the `subscription` of a topic. A bad value is an InputError."""
    group = f"{PREFIX}{node.resolve_topic_name(topic)}.{side}"
    given = node.get_parameters_by_prefix(group)
    for name, parameter in given.items():
        if name not in _POLICIES:
            raise unknown(f"policy under {group}", name, _POLICIES)
        _POLICIES[name].parse(f"{group}.{name}", parameter.value)
    return QoSOverridingOptions([getattr(QoSPolicyKind, name.upper()) for name in given])


def advertise(node: Node, kind: type, topic: str, depth: int) -> Publisher:
    options = overrides(node, topic, "publisher")
    return node.create_publisher(kind, topic, depth, qos_overriding_options=options)


def subscribe(
    node: Node, kind: type, topic: str, callback: Callable[[Any], None], qos: QoSProfile | int
) -> Subscription:
    options = overrides(node, topic, "subscription")
    # rclpy writes the overrides into the profile, which other topics share.
    return node.create_subscription(
        kind, topic, callback, copy(qos), qos_overriding_options=options
    )
