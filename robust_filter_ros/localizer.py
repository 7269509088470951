"""The whole estimator behind one call, with no ROS in it. The node and the offline replay both
feed it, so they give the same numbers for the same messages."""

import logging
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robust_filter_ros.diagnostics import reports
from robust_filter_ros.diagnostics.health import SensorHealth, estimator_status
from robust_filter_ros.errors import InputError, Unusable
from robust_filter_ros.estimation.clock import Clock
from robust_filter_ros.estimation.estimator import Estimator
from robust_filter_ros.estimation.odometry import estimate_of
from robust_filter_ros.estimation.sequencer import Sequencer
from robust_filter_ros.estimation.snapshot import NEVER, Snapshot
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.models.inertial import bias_states
from robust_filter_ros.models.state import Layout
from robust_filter_ros.outputs import Estimate, Output, Report, Status
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.parameters.sensors import ImuConfig
from robust_filter_ros.sensors import SENSORS
from robust_filter_ros.sensors.datum import Datum
from robust_filter_ros.sensors.imu import ImuSensor
from robust_filter_ros.sensors.mounting import StaticFrames
from robust_filter_ros.sensors.pose import checked_pose
from robust_filter_ros.sensors.sensor import Rig, Sensor

_STAMP_STEP = 1000  # ns between poses of equal stamp; seconds as float64 can still tell them apart


class Localizer:
    """Takes messages, in any order within `history`, and gives a pose and a verdict for each.

    With `record`, it keeps what `smooth` needs, so its memory grows with the recording.
    """

    def __init__(self, config: Config, record: bool = False) -> None:
        self._config, self._record = config, record
        datum = Datum(config.datum, config.motion.max_speed)
        frames = StaticFrames(config.base_link_frame)
        self._rig = Rig(Layout(), frames, datum, config.map_frame)
        if imus := [s for s in config.sensor.values() if isinstance(s, ImuConfig)]:
            self._rig.layout.reserve(bias_states(imus[0]))
        self._sensors = {n: SENSORS[s.type](s, self._rig) for n, s in config.sensor.items()}
        self._health = {name: SensorHealth(sensor) for name, sensor in config.sensor.items()}
        self._estimator = Estimator(config, self._rig.layout, record)
        self.topics: dict[str, list[str]] = {}
        for name, sensor in config.sensor.items():
            for topic in dict.fromkeys(sensor.topics):
                self.topics.setdefault(topic, []).append(name)
        self._finished: list[Snapshot] = []  # the last before each reset, while recording
        self._resets, self._news = 0, (NEVER, "")
        self._start_afresh()

    def feed(self, topic: str, message: Any, receipt_ns: int) -> Output:
        """Takes a message of rclpy or of rosbags. One that is unusable is reported, not raised."""
        if topic not in self.topics:
            raise InputError(f"no sensor reads {topic!r}. Choices: {', '.join(self.topics)}")
        reported: list[Report] = []
        moved = False
        for name in self.topics[topic]:
            moved |= self._take(self._sensors[name], topic, message, receipt_ns, reported)
        estimate = self._publish(receipt_ns) if moved else None
        notices, self._rig.notices = self._rig.notices, []
        return Output(estimate, reported, notices)

    def add_static_transforms(self, transforms: Iterable[Any]) -> None:
        """Takes the `transforms` of a /tf_static message."""
        for frame in self._rig.frames.add(transforms):
            self._rig.notices.append(f"the static transform to {frame!r} is not valid; ignored")
        turned = [sensor for sensor in self._sensors.values() if sensor.remount()]
        # The attitude was levelled, and the biases learnt, in the old axes.
        if self._sequencer.timeline.state.imu and any(isinstance(s, ImuSensor) for s in turned):
            self._reset_because("an IMU's mounting changed", self._clock.receipt)

    @property
    def estimate(self) -> Estimate | None:
        """The latest, or None before start-up."""
        now = self._sequencer.timeline.state
        return estimate_of(now, max(now.stamp, self._published, 0)) if now.beliefs else None

    def estimate_at(self, stamp_ns: int) -> Estimate | None:
        """The latest estimate, predicted on to `stamp_ns`. It changes nothing."""
        now = self._sequencer.timeline.state.copy()
        if not now.beliefs:
            return None
        self._estimator._propagator.advance(now, max(stamp_ns, now.stamp))
        return estimate_of(now, stamp_ns)

    def set_datum(self, datum: Sequence[float]) -> None:
        """Moves the map's origin to a latitude, longitude and altitude, and starts again."""
        self._rig.datum.frame = LocalFrame(self._config.updated({"datum": datum}).datum or ())
        self._reset_because("the datum was set", self._clock.receipt)

    def from_geodetic(self, place: Sequence[float]) -> tuple[float, float, float] | None:
        """The point of the map at a latitude, longitude and altitude; None without a datum."""
        frame = self._rig.datum.frame
        return frame.from_geodetic(*place) if frame else None

    @property
    def datum(self) -> tuple[float, float, float] | None:
        """Latitude, longitude and altitude of the map's origin, once it is known."""
        return self._rig.datum.frame.datum if self._rig.datum.frame else None

    def to_geodetic(self, position: ArrayLike) -> tuple[float, float, float] | None:
        """Latitude, longitude and altitude of a point of the map; None without a datum."""
        frame = self._rig.datum.frame
        return frame.to_geodetic(*np.asarray(position, float).tolist()) if frame else None

    def reset(self) -> None:
        """Forgets the state and the time. The datum and the static transforms stay."""
        if self._record:
            self._finished.append(self._sequencer.timeline.state)
        self._resets += 1
        self._start_afresh()

    def set_pose(self, pose: ArrayLike, covariance: ArrayLike) -> None:
        """Puts the base at x, y, z, qx, qy, qz, qw in the map, with a 6×6 covariance."""
        timeline = self._sequencer.timeline
        checked = checked_pose(pose, covariance, self.estimate)
        timeline.replace(self._estimator.placed(timeline.state, *checked))

    def reconfigure(self, config: Config) -> None:
        """Takes the filters and their options from `config`, and keeps the state."""
        if list(config.sensor) != list(self._config.sensor):
            raise InputError("sensors cannot change while the filter runs")
        timeline = self._sequencer.timeline
        timeline.replace(self._estimator.with_rules(timeline.state, config))
        self._config = config

    def health(self, now_ns: int) -> list[Status]:
        """Each sensor's, then the estimator's. `now_ns` is on the clock of the receipt times."""
        statuses = []
        for name, health in self._health.items():
            others = [
                h.lead for h in self._health.values() if h is not health and h.lead is not None
            ]
            skew = (
                health.lead - statistics.median(others)
                if others and health.lead is not None
                else 0.0
            )
            warnings = list(self._sensors[name].warnings.values())
            statuses.append(health.status(now_ns, skew, warnings))
        when, why = self._news
        now, news = self._sequencer.timeline.state, why if abs(now_ns - when) < 1e10 else ""
        return [*statuses, estimator_status(now, self._config.filter, self._resets, news)]

    def smooth(self) -> Iterator[Output]:
        """The recording again, each pose given every measurement: at those, and at 10 Hz."""
        if not self._record:
            raise InputError("smoothing needs Localizer(config, record=True)")
        for index, last in enumerate([*self._finished, self._sequencer.timeline.state]):
            if index:
                yield Output(None, [], ["reset: the filter started afresh"])
            yield from reports.smoothed(last, self._estimator.rules)

    def warm_up(self) -> None:
        """Compiles or loads the numeric kernels now, so that no message waits for them."""
        from robust_filter_ros.estimation.rehearsal import rehearse

        rehearse(self._config)

    def _start_afresh(self) -> None:
        window, sensors = round(self._config.history * 1e9), self._config.sensor
        # At equal stamps the motion comes first, then what it is compared with.
        order = sorted(sensors, key=lambda name: {"imu": 0, "twist": 1}.get(sensors[name].type, 2))
        self._sequencer = Sequencer(self._estimator, order, window)
        self._clock = Clock(window)
        self._published, self._announced = NEVER, 0

    def _take(
        self, sensor: Sensor, topic: str, message: Any, receipt: int, reported: list[Report]
    ) -> bool:
        """Appends the report, if there is one. Returns whether the estimator took the message."""
        health, stamp = self._health[sensor.name], receipt
        health.received(receipt)
        try:
            stamp = sensor.stamp_of(topic, message, receipt)
            health.stamped(stamp, receipt)
            event, skipped = sensor.read(topic, message, stamp)
            for channel in skipped:
                health.dropped(receipt, channel.skipped, f"{channel.name}: {channel.skipped}")
            if event is None:
                reported.append(Report(stamp, sensor.name, list(skipped)))
                return False
            if self._clock.admit(sensor.name, stamp, receipt):
                self._reset_because("the clock jumped back", receipt)
                self._clock.admit(sensor.name, stamp, receipt)
            after, first = self._sequencer.add(event, sensor.epoch)
            if report := reports.of_event(event, after, first):
                if after.skipped:
                    health.dropped(receipt, after.skipped.reason, after.skipped.reason)
                else:
                    health.fused(receipt, report.channels)
                report.channels.extend(skipped)
                reported.append(report)
            return True
        except Unusable as unusable:
            drop = unusable
        except Exception as error:  # such as a message of another type; the robot must carry on
            drop = Unusable(f"cannot use a {type(message).__name__}: {error}", "unreadable")
            logging.getLogger(__name__).debug("dropped a message", exc_info=True)
            sensor.warn("unreadable", drop.reason)
        health.dropped(receipt, drop.kind, drop.reason)
        reported.append(reports.of_drop(stamp, sensor.name, drop))
        return False

    def _publish(self, receipt: int) -> Estimate | None:
        now, rate = self._sequencer.timeline.state, self._config.max_rate
        if now.announced > self._announced:
            self._announced, self._news = now.announced, (receipt, now.notice)
            self._rig.notices.append(now.notice)
        if not now.beliefs or (
            rate and now.stamp // (1e9 / rate) <= self._published // (1e9 / rate)
        ):
            return None
        self._published = max(now.stamp, self._published + _STAMP_STEP)
        estimate = estimate_of(now, self._published)
        if estimate is None:
            self._reset_because("the state was no longer finite", receipt)
        return estimate

    def _reset_because(self, cause: str, receipt: int) -> None:
        self.reset()
        self._news = (receipt, f"reset: {cause}")
        self._rig.notices.append(self._news[1])
