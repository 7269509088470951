"""The whole estimator behind one call, with no ROS in it. The node and the offline replay both
feed it, so they give the same numbers for the same messages."""

import logging
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robust_filter_ros.diagnostics import findings, reports
from robust_filter_ros.diagnostics.health import SensorHealth
from robust_filter_ros.errors import InputError, Unusable
from robust_filter_ros.estimation.clock import Clock
from robust_filter_ros.estimation.estimator import Estimator, Placement, Setup
from robust_filter_ros.estimation.odometry import Publisher
from robust_filter_ros.estimation.platform import Platform
from robust_filter_ros.estimation.sequencer import Sequencer
from robust_filter_ros.estimation.snapshot import NEVER, Snapshot
from robust_filter_ros.filters.kf import Kalman
from robust_filter_ros.filters.rule import Rule
from robust_filter_ros.models.faults import Registry
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.state import Layout
from robust_filter_ros.numerics.jit import COMPILED
from robust_filter_ros.outputs import Estimate, Output, Report, Status, make
from robust_filter_ros.parameters.config import Config, make_config
from robust_filter_ros.sensors import SENSORS, rehearsal
from robust_filter_ros.sensors.datum import Datum
from robust_filter_ros.sensors.mounting import StaticFrames
from robust_filter_ros.sensors.pose import checked_pose
from robust_filter_ros.sensors.ranges import RangeConfig
from robust_filter_ros.sensors.sensor import Rig, Sensor
from robust_filter_ros.sensors.table import fields_of

_AUDIT_PERIOD = 500_000_000  # ns
_STAMP_STEP = 1000  # ns between poses of equal stamp; seconds as float64 can still tell them apart


class Localizer:
    """Takes messages, in any order within `history`, and gives a pose and a verdict for each.

    With `record`, it keeps what `smooth` needs, so its memory grows with the recording.
    """

    def __init__(self, config: Config, record: bool = False) -> None:
        self._config, self._record = config, record
        self._rig = rig = rig_of(config)
        ordered = sorted(config.sensor.values(), key=lambda sensor: sensor.order)
        self._sensors = {sensor.name: SENSORS[sensor.type](sensor, rig) for sensor in ordered}
        self._health = {name: SensorHealth(sensor) for name, sensor in config.sensor.items()}
        self._setup = _setup_of(config, rig)
        self._publisher = Publisher(rig.latencies, config.two_d_mode)
        self.topics: dict[str, list[str]] = {}
        for name, sensor in config.sensor.items():
            for topic in dict.fromkeys(sensor.topics):
                self.topics.setdefault(topic, []).append(name)
        self._readers = {
            topic: [(self._sensors[name], self._health[name]) for name in names]
            for topic, names in self.topics.items()
        }
        self._finished: list[tuple[Estimator, Snapshot]] = []  # before each reset, if it records
        self._resets, self._news = 0, (NEVER, "")
        self._start_afresh()

    def feed(self, topic: str, message: Any, receipt_ns: int) -> Output:
        """Takes a message of rclpy or of rosbags. One that is unusable is reported, not raised."""
        readers = self._readers.get(topic)
        if not readers:
            raise InputError(f"no sensor reads {topic!r}. Choices: {', '.join(self.topics)}")
        reported: list[Report] = []
        moved = False
        for sensor, health in readers:
            moved |= self._take(sensor, health, topic, message, receipt_ns, reported)
        estimate = self._publish(receipt_ns) if moved else None
        notices, self._rig.notices = self._rig.notices, []
        return make(Output, (estimate, reported, notices))

    def add_static_transforms(self, transforms: Iterable[Any]) -> None:
        """Takes the `transforms` of a /tf_static message."""
        for frame in self._rig.frames.add(transforms):
            self._rig.notices.append(f"the static transform to {frame!r} is not valid; ignored")
        turned = [sensor for sensor in self._sensors.values() if sensor.remount()]
        # The attitude was levelled, and the biases learnt, in the old axes.
        if any(sensor.index == self._now.driver for sensor in turned):
            self._reset_because("an IMU's mounting changed", self._clock.receipt)

    @property
    def estimate(self) -> Estimate | None:
        """The latest, or None before start-up."""
        now = self._now
        return (
            self._publisher.estimate(now, max(now.stamp, self._published, 0)) if now.bank else None
        )

    def estimate_at(self, stamp_ns: int) -> Estimate | None:
        """The latest estimate, predicted on to `stamp_ns`. It changes nothing."""
        now = self._now.copy()
        if not now.bank:
            return None
        if now.stamp != NEVER:
            self._estimator.predictor.advance(now, max(stamp_ns, now.stamp))
        return self._publisher.estimate(now, stamp_ns)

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
            self._finished.append((self._estimator, self._now))
        self._resets += 1
        self._start_afresh()

    def set_pose(self, pose: ArrayLike, covariance: ArrayLike) -> None:
        """Puts the base at x, y, z, qx, qy, qz, qw in the map, with a 6×6 covariance."""
        self._estimator.place(self._now, Placement(*checked_pose(pose, covariance, self.estimate)))
        self._sequencer.timeline.seal()

    def reconfigure(self, config: Config) -> None:
        """Takes the filters and their options from `config`, and keeps the state."""
        if list(config.sensor) != list(self._config.sensor):
            raise InputError("sensors cannot change while the filter runs")
        self._config, old = config, self._estimator.rules
        self._estimator.rules = self._rules()
        for record, was, rule in zip(self._now.records, old, self._estimator.rules):
            record.rule_memory = record.rule_memory if was == rule else None
        self._sequencer.timeline.seal()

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
            sensor = self._sensors[name]
            causes, values = findings.of_sensor(sensor, self._now)
            causes += [text for kind, text in sensor.warnings.items() if kind in sensor.grave]
            notes = [text for kind, text in sensor.warnings.items() if kind not in sensor.grave]
            statuses.append(health.status(now_ns, skew, causes, notes))
            statuses[-1].values.update(values)
        when, why = self._news
        values = {"filter": self._config.filter, "resets": self._resets}
        news = why if abs(now_ns - when) < 1e10 else ""
        own = findings.of_estimator(self._now, self._rig.registry, self.estimate, values, news)
        return [*statuses, own]

    def smooth(self) -> Iterator[Output]:
        """The recording again, each pose given every measurement: at those, and at 10 Hz."""
        if not self._record:
            raise InputError("smoothing needs Localizer(config, record=True)")
        for index, (estimator, last) in enumerate([*self._finished, (self._estimator, self._now)]):
            if index:
                yield Output(None, [], ["reset: the filter started afresh"])
            yield from reports.smoothed(estimator, self._publisher, last)

    def warm_up(self) -> None:
        """Compiles or loads the numeric kernels now, so that no message waits for them."""
        if COMPILED:
            config = make_config(
                {"filter": self._config.filter, **rehearsal.stand_ins(self._config.sensor)}
            )
            throwaway = Localizer(config)
            for message in rehearsal.messages(config.sensor):
                throwaway.feed(*message)
            throwaway.health(0)

    @property
    def _now(self) -> Snapshot:
        return self._sequencer.timeline.state

    def _rules(self) -> list[Rule]:
        _, *sources = self._rig.registry.sources
        return [Kalman(), *(self._config.rule_for(s.name, s.filter_defaults) for s in sources)]

    def _start_afresh(self) -> None:
        window = round(self._config.history * 1e9)
        self._estimator = Estimator(self._setup, self._rules(), self._record)
        self._sequencer, self._clock = Sequencer(self._estimator, window), Clock(window)
        self._published, self._audited, self._announced = NEVER, NEVER, 0

    def _take(
        self,
        sensor: Sensor,
        health: SensorHealth,
        topic: str,
        message: Any,
        receipt: int,
        reported: list[Report],
    ) -> bool:
        """Appends the report, if there is one. Returns whether the estimator took the message."""
        stamp = None
        try:
            try:
                stamp = sensor.stamp_of(topic, message, receipt)
                event, skipped = sensor.read(topic, message, stamp)
            except (AttributeError, TypeError, ValueError, IndexError, OverflowError):
                raise _unreadable(sensor, message) from None
            finally:
                health.received(receipt, stamp)
            for channel in skipped:
                health.dropped(receipt, channel.skipped, f"{channel.name}: {channel.skipped}")
            if event is None:
                reported.append(Report(stamp, sensor.name, list(skipped)))
                return False
            if self._clock.admit(sensor.name, stamp, receipt):
                self._reset_because("the clock jumped back", receipt)
                self._clock.admit(sensor.name, stamp, receipt)
            verdict, first = self._sequencer.add(event, sensor.epoch)
        except Unusable as drop:
            health.dropped(receipt, drop.kind, drop.reason)
            reported.append(reports.of_drop(receipt if stamp is None else stamp, sensor.name, drop))
            return False
        except (ArithmeticError, ValueError) as error:  # the robot needs its next pose more
            logging.getLogger(__name__).exception("internal error")
            self._reset_because(f"an internal error ({error}); please report it", receipt)
            return False
        if measurement := event if isinstance(event, Measurement) else event.rider:
            report = reports.of_event(sensor.name, measurement, verdict, first)
            if verdict:
                health.fused.append((receipt, tuple(report.channels)))
            if skipped:
                report.channels.extend(skipped)
            reported.append(report)
        return True

    def _publish(self, receipt: int) -> Estimate | None:
        now, rate = self._sequencer.timeline.state, self._config.max_rate
        if now.announced > self._announced:
            self._announced, self._news = now.announced, (receipt, now.notice)
            self._rig.notices.append(now.notice)
        if not now.bank or (rate and now.stamp // (1e9 / rate) <= self._published // (1e9 / rate)):
            return None
        earliest = self._published + _STAMP_STEP
        self._published = now.stamp if now.stamp > earliest else earliest
        estimate = self._publisher.estimate(now, self._published)
        if estimate is None:
            self._reset_because("the state was no longer finite", receipt)
        elif now.stamp - self._audited >= _AUDIT_PERIOD:
            self._audited = now.stamp
            for sensor in self._sensors.values():
                sensor.audit(now, estimate)
        return estimate

    def _reset_because(self, cause: str, receipt: int) -> None:
        self.reset()
        self._news = (receipt, f"reset: {cause}")
        self._rig.notices.append(self._news[1])


def rig_of(config: Config) -> Rig:
    registry = Registry()
    Platform(config.motion, registry)
    frames, datum = (
        StaticFrames(config.base_link_frame),
        Datum(config.datum, config.motion.max_speed),
    )
    settings = (config.sensor, config.motion, config.recovery)
    return Rig(*settings, Layout(), registry, frames, datum, config.map_frame, config.two_d_mode)


def _setup_of(config: Config, rig: Rig) -> Setup:
    height, locating = config.motion.height, [s for s in config.sensor.values() if s.locates]
    if height is None and locating and all(isinstance(s, RangeConfig) for s in locating):
        height = 0.0
    declared = (rig.layout, rig.registry, height, rig.floor, rig.has_compass)
    return Setup(config.motion, config.recovery, *declared)


def _unreadable(sensor: Sensor, message: Any) -> Unusable:
    """For a message that lacks a field, or holds something else in one, than its reader expects."""
    wanted = " or ".join(name.rpartition("/")[2] for name in sensor.config.readable_types)
    reason = (
        f"cannot use a {type(message).__name__}, with the fields {', '.join(fields_of(message))}"
    )
    if isinstance(sensor.config, RangeConfig):
        reason += f"; name the one that holds the distance in {sensor.name}.range_field"
    elif wanted:
        reason += f"; a sensor of type {sensor.config.type} reads {wanted}"
    sensor.warn("unreadable", reason)
    return Unusable(reason, "unreadable")
