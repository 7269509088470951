"""A few made-up seconds that reach every kernel a robot's sensors need, so that Numba compiles or
loads them before the first real message. Each sensor says what its part in them is."""

from collections.abc import Iterator, Mapping
from types import SimpleNamespace as Message
from typing import Any

from robust_filter_ros.sensors import SENSORS
from robust_filter_ros.sensors.config import SensorConfig

_TICKS, _CALM_TICKS, _PERIOD = 16, 13, 200_000_000  # ns
_JUMP = 30.0


def stand_ins(sensors: Mapping[str, SensorConfig]) -> dict[str, Any]:
    """The parameters of like sensors, with the same filters. Each reads the topic of its name."""
    groups: dict[str, Any] = {}
    for sensor in sensors.values():
        for kind in SENSORS[sensor.type].stand_ins or [sensor.type]:
            name = f"{kind}-{sensor.filter}"
            common = {"type": kind, "topic": name, "filter": sensor.filter, "stamp": "receipt"}
            groups[name] = {**common, **SENSORS[kind].rehearsed_with}
    return {"sensors": list(groups), **groups}


def messages(sensors: Mapping[str, SensorConfig]) -> Iterator[tuple[str, Any, int]]:
    """Topic, message and receipt time. The robot stands, and at the end every sensor jumps."""
    for tick in range(_TICKS):
        for name, sensor in sensors.items():
            for fields in SENSORS[sensor.type].rehearsed(_JUMP * (tick >= _CALM_TICKS)):
                yield name, _message({"header": {"frame_id": ""}, **fields}), tick * _PERIOD


def _message(value: Any) -> Any:
    """Every mapping in it becomes a message."""
    if isinstance(value, Mapping):
        return Message(**{name: _message(field) for name, field in value.items()})
    return [_message(item) for item in value] if isinstance(value, list) else value
