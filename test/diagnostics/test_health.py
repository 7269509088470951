"""What a sensor's recent verdicts say of its health."""

import pytest
from scenario import SENSORS, ns

from robust_filter_ros import make_config
from robust_filter_ros.diagnostics.health import SensorHealth
from robust_filter_ros.outputs import Channel, Level


@pytest.mark.parametrize(
    ("outlier", "seconds", "level"),
    [(0.7, 4, Level.OK), (0.7, 6, Level.WARN), (0.99, 4, Level.WARN)],
)
def test_rejections_warn_only_when_they_are_sure_or_last(outlier, seconds, level):
    config = make_config({"sensors": ["wheels"], "wheels": {**SENSORS["wheels"], "topic": "w"}})
    health = SensorHealth(config.sensor["wheels"])
    for tenth in range(10 * seconds):
        health.received(ns(tenth / 10), None)
        health.fused.append((ns(tenth / 10), (Channel("speed", outlier, 9.0, 1.0),)))
    status = health.status(ns(seconds), 0.0, [])
    assert (status.level, status.values["rejected_share"]) == (level, 1.0)
