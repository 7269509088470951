"""A few made-up seconds that reach every kernel a robot's sensors need, so that Numba compiles or
loads them before the first real message."""

from collections.abc import Iterator, Mapping
from types import SimpleNamespace as Message
from typing import Any

from robust_filter_ros.models.inertial import GRAVITY
from robust_filter_ros.sensors.config import SensorConfig

_ANCHORS = {"a": [3.0, 0.0, 4.0], "b": [0.0, 5.0, 0.0], "c": [-4.0, -3.0, 0.0]}
# The types that call the same kernels, and whose messages are simpler to make.
_STAND_INS = {"navsatfix": ["position"], "tdoa": ["range"], "pseudorange": ["range", "velocity"]}


def stand_ins(sensors: Mapping[str, SensorConfig]) -> dict[str, Any]:
    """The parameters of like sensors, with the same filters. Each reads the topic of its name."""
    groups: dict[str, Any] = {}
    for sensor in sensors.values():
        for kind in _STAND_INS.get(sensor.type, [sensor.type]):
            name = f"{kind}-{sensor.filter}"
            groups[name] = {
                "type": kind,
                "topic": name,
                "filter": sensor.filter,
                "stamp": "receipt",
            }
            groups[name] |= {"anchors": _ANCHORS} if kind == "range" else {}
    return {"sensors": list(groups), **groups}


def messages(sensors: Mapping[str, SensorConfig]) -> Iterator[tuple[str, Any, int]]:
    """Topic, message and receipt time. The robot stands, and at the end every sensor jumps."""
    for tick in range(16):
        for name, sensor in sensors.items():
            for frame in _ANCHORS if sensor.type == "range" else [""]:
                yield name, _message(frame, 30.0 * (tick > 12)), tick * 200_000_000


def _message(frame: str, jump: float) -> Message:
    """One that every stand-in can read."""
    zero, moved = Message(x=0.0, y=0.0, z=0.0), Message(x=jump, y=0.0, z=0.0)
    return Message(
        header=Message(frame_id=frame),
        point=moved,
        range=5.0 + jump,
        twist=Message(linear=moved, angular=zero),
        linear_acceleration=Message(x=jump, y=0.0, z=GRAVITY),
        angular_velocity=zero,
        linear_acceleration_covariance=[0.0],
        angular_velocity_covariance=[0.0],
        quaternion=Message(x=0.0, y=0.0, z=jump / 30, w=1.0),
        fluid_pressure=1e5,
        variance=0.0,
    )
