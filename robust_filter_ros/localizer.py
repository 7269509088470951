"""The whole estimator behind one call, with no ROS in it. The node and the offline replay both
feed it, so they give the same numbers for the same messages."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from robust_filter_ros.diagnostics import blame, kept, reports
from robust_filter_ros.diagnostics.circumstances import (
    Circumstances,
    alert_limit,
    circumstances,
    protection,
)
from robust_filter_ros.diagnostics.health import SWITCHED_OFF, SensorHealth
from robust_filter_ros.diagnostics.imu_audit import ImuAudit
from robust_filter_ros.diagnostics.trust import ESTIMATOR, Objection, objections, permit_of
from robust_filter_ros.errors import InputError, Unusable
from robust_filter_ros.estimation.clock import SAME_START, Clock
from robust_filter_ros.estimation.estimator import Estimator, Filters, Placement
from robust_filter_ros.estimation.output import estimate_of
from robust_filter_ros.estimation.sequencer import Sequencer
from robust_filter_ros.estimation.snapshot import NEVER, Snapshot
from robust_filter_ros.filters.auto import Auto
from robust_filter_ros.findings import INFO, Finding, declare
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.outputs import GO, Estimate, Output, Report, Status, Trust, make
from robust_filter_ros.parameters.assembly import rig_of, sensors_of, setup_of
from robust_filter_ros.parameters.config import Config, make_config
from robust_filter_ros.sensors import rehearsal
from robust_filter_ros.sensors.pose import checked_pose
from robust_filter_ros.sensors.ranges import RangeConfig
from robust_filter_ros.sensors.sensor import Sensor
from robust_filter_ros.sensors.table import fields_of
from robust_filter_ros.sensors.tie import Sighting, sighting
from robust_filter_ros.support.jit import COMPILED, Array

_AUDIT_PERIOD = 500_000_000  # ns
_INITIAL_SIGMAS = (0.25, 0.25, 100.0, 0.1, 0.1, 0.1)  # m and rad; the height is not given
_COVERING = 0.2  # the variance, over a distance squared, whose 95% ellipse holds that distance
_STAMP_STEP = 1000  # ns between poses of equal stamp; seconds as float64 can still tell them apart

RESET = declare("reset", "reset: {cause}", "{remedy}", subject="cause")
_STEPPED_BACK = declare(
    "clock_stepped_back",
    "the clock stepped back by {seconds:.1f} s",
    "have the time service set the clock before the robot starts, and only slew it afterwards",
    INFO,
)
_MISPLACED = "the robot was moved while it was off, or began at a wrong place or time"
_REPORT_IT = "please report it, with the bag"
_BAD_TRANSFORM = declare(
    "bad_transform",
    "the static transform to {frame!r} is not valid; ignored",
    "check that its values are finite, and its quaternion of unit length",
    subject="frame",
)
_UNREADABLE = declare(
    "unreadable", "cannot use a {type}, with the fields {fields}", "{remedy}", says_cure=True
)


class Localizer:
    """Takes messages, in any order within `history`, and gives a pose and a verdict for each.

    With `record`, it keeps what `smooth` needs, so its memory grows with the recording.
    """

    def __init__(self, config: Config, record: bool = False) -> None:
        self._config, self._record = config, record
        self.hindrance: Finding | None = None  # the caller's own reason not to trust any pose
        self._rig = rig = rig_of(config)
        self.sensors = sensors_of(config, rig)
        self._health = {name: SensorHealth(sensor) for name, sensor in config.sensor.items()}
        self._setup = setup_of(config, rig)
        self._audits = {s.index: ImuAudit(s) for s in self.sensors.values() if s.feels}
        self.topics: dict[str, list[str]] = {}
        for name, sensor in config.sensor.items():
            for topic in dict.fromkeys(sensor.topics):
                self.topics.setdefault(topic, []).append(name)
        self._readers = {
            topic: [(self.sensors[name], self._health[name]) for name in names]
            for topic, names in self.topics.items()
        }
        self._finished: list[tuple[Estimator, Snapshot]] = []  # before each reset, if it records
        self._resets = 0
        self._news: tuple[int, Finding] | None = None  # the latest notice, after its receipt
        self._begun: int | None  # the receipt of the first message since the start or a reset
        rig.datum.sight = self._sight
        self._start_afresh()
        if config.initial_pose:
            x, y, yaw = config.initial_pose
            pose = [x, y, self._setup.height or 0.0, 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)]
            sigmas = np.array(_INITIAL_SIGMAS)
            sigmas[2] = sigmas[2] if self._setup.height is None else config.motion.height_sigma
            self.set_pose(pose, np.diag(sigmas**2))

    def feed(self, topic: str, message: Any, receipt_ns: int) -> Output:
        """Takes a message of rclpy or of rosbags. One that is unusable is reported, not raised."""
        readers = self._readers.get(topic)
        if not readers:
            raise InputError(f"no sensor reads {topic!r}. Choices: {', '.join(self.topics)}")
        reported: list[Report] = []
        receipt_ns = int(receipt_ns)  # it may be NumPy's
        moved, self._begun = False, receipt_ns if self._begun is None else self._begun
        for sensor, health in readers:
            if not sensor.is_choosy or sensor.concerns(message):
                moved |= self._take(sensor, health, topic, message, receipt_ns, reported)
        estimate = self._publish(receipt_ns) if moved else None
        notices = self._rig.notices.copy()
        self._rig.notices.clear()
        return make(Output, (estimate, reported, notices))

    def add_static_transforms(self, transforms: Iterable[Any]) -> None:
        """Takes the `transforms` of a /tf_static message."""
        for frame in self._rig.frames.add(transforms):
            self._rig.notices.append(_BAD_TRANSFORM(frame=frame))
        turned = [sensor for sensor in self.sensors.values() if sensor.remount()]
        self._audits |= {sensor.index: ImuAudit(sensor) for sensor in turned if sensor.feels}
        # The attitude was levelled, and the biases learnt, in the old axes.
        if any(sensor.index == self._now.driver for sensor in turned):
            remedy = "publish /tf_static before the IMU starts"
            self._reset_because("an IMU's mounting changed", self._clock.receipt, remedy)

    @property
    def estimate(self) -> Estimate | None:
        """The latest, or None before start-up."""
        now = self._now
        return self._estimate(now, max(now.stamp, self._published, 0))

    def estimate_at(self, stamp_ns: int) -> Estimate | None:
        """The latest estimate, predicted on to `stamp_ns`. It changes nothing."""
        now = self._now.copy()
        if not now.belief:
            return None
        if now.stamp != NEVER:
            self._estimator.advance(now, max(stamp_ns, now.stamp))
        return self._estimate(now, stamp_ns)

    def set_datum(self, datum: Sequence[float], yaw: float = 0.0) -> None:
        """Moves the map's origin to a latitude, longitude and altitude, turns its x axis to `yaw`
        anticlockwise from east, and starts again."""
        checked = self._config.updated({"datum": datum, "datum_yaw": yaw})
        self._rig.datum.frame, self._rig.datum.doubt = LocalFrame(checked.datum or (), yaw), None
        self._reset_because("the datum was set", self._clock.receipt)

    def from_geodetic(self, place: Sequence[float]) -> tuple[float, float, float] | None:
        """The point of the map at a latitude, longitude and altitude; None without a datum."""
        frame = self._rig.datum.frame
        return frame.from_geodetic(*place) if frame else None

    @property
    def datum(self) -> tuple[float, float, float] | None:
        """Latitude, longitude and altitude of the map's origin, once it is known."""
        return self._rig.datum.frame.datum if self._rig.datum.frame else None

    @property
    def datum_yaw(self) -> float | None:
        """The angle of the map's x axis, anticlockwise from east, once the datum is known."""
        return self._rig.datum.frame.yaw if self._rig.datum.frame else None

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

    def state(self) -> dict[str, Any] | None:
        """The pose, the datum and the learnt values, as plain values for JSON, from which a later
        run can `wake`. None without a pose."""
        if (estimate := self.estimate) is None:
            return None
        return kept.taken(self._config, self.sensors.values(), self._now, estimate, self._rig.datum)

    def wake(self, state: Mapping[str, Any]) -> None:
        """Starts again from an earlier `state`, whose pose is given up if the sensors contradict
        it. If it is damaged or of another survey, this raises InputError and changes nothing."""
        found = kept.checked(self._config, self.sensors.values(), state)
        if self._record:
            raise InputError("a Localizer that records cannot wake")
        pose, covariance, self._rig.datum.frame, self._rig.datum.doubt, learnt = found
        self._rig.layout.remembered = learnt
        self._start_afresh()
        self._estimator.place(self._now, Placement(pose, covariance, is_remembered=True))

    def reconfigure(self, config: Config) -> None:
        """Takes the filters, their options and each sensor's `enabled` from `config`, and keeps the
        state."""
        if list(config.sensor) != list(self._config.sensor):
            raise InputError("sensors cannot change while the filter runs")
        for name, sensor in config.sensor.items():
            self._health[name].is_enabled = sensor.enabled
        self._config, old = config, self._estimator.filters
        self._estimator.filters = self._filters()
        if self._estimator.filters == old:
            return
        for record, was, filters in zip(self._now.records, old, self._estimator.filters):
            if was != filters:
                record.rule_memory = record.habits = None
        self._sequencer.timeline.seal()

    def trust(self, now_ns: int) -> Trust:
        """Whether the robot may steer by its pose at `now_ns`, on the clock of the receipts."""
        against = self._objections(self._circumstances(now_ns))
        reason = "; ".join(str(each.finding) for each in against if each.permit != GO)
        return Trust(not reason, reason)

    def permit(self, now_ns: int) -> str:
        """What the robot may do: "go" if its pose is trusted, and else "creep" or "stop"."""
        return permit_of(self._objections(self._circumstances(now_ns)))

    @property
    def alert_limit(self) -> float:
        """As configured, or as it follows from the sensors; infinite if none gives position."""
        return alert_limit(self._config, self._now)

    @property
    def protection_level(self) -> float | None:
        """The radius in metres about the latest position that holds the true one with a probability
        of 99.9%, by the model. None without a pose."""
        levels = protection(self._now, self._rig, self.estimate)
        return levels.position if levels else None

    def health(self, now_ns: int) -> list[Status]:
        """Each sensor's, then the estimator's. `now_ns` is on the clock of the receipt times."""
        statuses = list(blame.of_sensors(self.sensors, self._health, self._now, now_ns))
        values: blame.Values = {"filter": self._config.filter, "resets": self._resets}
        when, notice = self._news or (NEVER, None)
        news = [notice.attributed_to(ESTIMATOR)] if notice and abs(now_ns - when) < 1e10 else []
        around = self._circumstances(now_ns)
        own = (self._now, self._rig, self.estimate, around, self._objections(around))
        return [*statuses, blame.of_estimator(*own, values, news)]

    def smooth(self) -> Iterator[Output]:
        """The recording again, each pose given every measurement: at those, and at 10 Hz."""
        if not self._record:
            raise InputError("smoothing needs Localizer(config, record=True)")
        for index, (estimator, last) in enumerate([*self._finished, (self._estimator, self._now)]):
            if index:
                yield Output(None, [], [RESET(cause="the filter started afresh", remedy="")])
            yield from reports.smoothed(estimator, last, self._config.two_d_mode)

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

    def _circumstances(self, now_ns: int) -> Circumstances:
        known = (self._config, self._rig, self._now, self.estimate, self._health, self._clock)
        return circumstances(*known, now_ns, self._begun)

    def _objections(self, around: Circumstances) -> list[Objection]:
        own = [Objection(self.hindrance)] if self.hindrance else []
        return own + objections(self._now, self._rig, around)

    def _sight(self, stamp: int, lever: Array) -> Sighting | None:
        now, estimate = self._now, self.estimate
        if estimate is None or now.is_unconfirmed or now.doubted > now.supported:
            return None
        return sighting(estimate, stamp, lever, now.supported)

    def _estimate(self, now: Snapshot, stamp: int) -> Estimate | None:
        if not now.belief:
            return None
        ahead, is_flat = 1e-9 * (now.stamp - now.moved), self._config.two_d_mode
        estimate = estimate_of(now.belief, stamp, now.increment, ahead, is_flat)
        if estimate and now.doubted > now.supported:  # its ellipse is to cover the other place
            estimate.pose_covariance[[0, 1], [0, 1]] += _COVERING * now.miss**2
        return estimate

    def _filters(self) -> list[Filters]:
        filters = [Filters(plain := Auto(), plain)]  # the base's, which measures nothing
        for source in self._rig.registry.sources[1:]:
            chosen = self._config.rule_for(source.name, source.filter_defaults)
            auto = self._config.rule_for(source.name, source.filter_defaults, "auto")
            filters.append(Filters(auto if chosen == auto else chosen, cast(Auto, auto)))
        return filters

    def _start_afresh(self) -> None:
        window = round(self._config.history * 1e9)
        self._estimator = Estimator(self._setup, self._filters(), self._record)
        self._sequencer = Sequencer(self._estimator, window)
        self._clock = Clock(window, self._rig.notices.append)
        self._published, self._audited, self._announced = NEVER, NEVER, 0
        self._begun = None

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
                if offsets := self._clock.offsets:
                    stamp += offsets.get(sensor.name, 0)
                if not health.is_enabled:
                    raise Unusable(SWITCHED_OFF(), outlier=0.0)
                event, skipped = sensor.read(topic, message, stamp)
            except (AttributeError, TypeError, ValueError, IndexError, OverflowError):
                raise _unreadable(sensor, message) from None
            finally:
                health.received(receipt, stamp)
            for channel in skipped:
                if channel.skipped:
                    health.dropped(receipt, str(channel.skipped), channel.skipped, channel.name)
            if event is None:
                reported.append(Report(stamp, sensor.name, list(skipped)))
                return False
            if step := self._clock.admit(sensor.name, stamp, receipt):
                self._step_back(sensor.name, stamp, receipt, step)
            verdict, first = self._sequencer.add(event, sensor.epoch)
        except Unusable as drop:
            health.dropped(receipt, drop.kind, drop.reason)
            reported.append(reports.of_drop(receipt if stamp is None else stamp, sensor.name, drop))
            return False
        except (ArithmeticError, ValueError) as error:  # the robot needs its next pose more
            logging.getLogger(__name__).exception("internal error")
            self._reset_because(f"an internal error ({error})", receipt, _REPORT_IT)
            return False
        health.used = receipt
        if measurement := event if isinstance(event, Measurement) else event.rider:
            report = reports.of_event(sensor.name, measurement, verdict, first)
            if verdict:
                health.fused.append((receipt, tuple(report.channels)))
            if skipped:
                report.channels.extend(skipped)
            reported.append(report)
        return True

    def _step_back(self, sensor: str, stamp: int, receipt: int, step: int) -> None:
        if abs(stamp - self._clock.first) < SAME_START:
            remedy = "this is usual when a bag loops; otherwise check the computer's clock"
            self._reset_because("the clock jumped back", receipt, remedy)
            self._clock.admit(sensor, stamp, receipt)
            return
        self._estimator.step_back(self._now, step)
        self._sequencer.timeline.restart()
        self._published = self._audited = NEVER
        self._announce(_STEPPED_BACK(ESTIMATOR, seconds=-1e-9 * step), receipt)

    def _publish(self, receipt: int) -> Estimate | None:
        now, rate = self._sequencer.timeline.state, self._config.max_rate
        if now.is_unconfirmed and now.was_moved:
            self._reset_because(_MISPLACED, receipt)
            return None
        if now.announced > self._announced and now.notice:
            self._announced = now.announced
            self._announce(now.notice, receipt)
        if not now.belief or (
            rate and now.stamp // (1e9 / rate) <= self._published // (1e9 / rate)
        ):
            return None
        earliest = self._published + _STAMP_STEP
        self._published = now.stamp if now.stamp > earliest else earliest
        estimate = self._estimate(now, self._published)
        if estimate is None:
            self._reset_because("the state was no longer finite", receipt, _REPORT_IT)
        elif now.stamp - self._audited >= _AUDIT_PERIOD:
            self._audited = now.stamp
            if now.imu:
                self._audits[now.imu.source].compare(now, estimate)
        return estimate

    def _reset_because(self, cause: str, receipt: int, remedy: str = "") -> None:
        self.reset()
        self._begun = receipt
        self._announce(RESET(cause=cause, remedy=remedy), receipt)

    def _announce(self, notice: Finding, receipt: int) -> None:
        self._news = receipt, notice
        self._rig.notices.append(notice)


def _unreadable(sensor: Sensor, message: Any) -> Unusable:
    """For a message that lacks a field, or holds something else in one, than its reader expects."""
    wanted = " or ".join(name.rpartition("/")[2] for name in sensor.config.readable_types)
    remedy = f"a sensor of type {sensor.config.type} reads {wanted or 'the fields that you name'}"
    if isinstance(sensor.config, RangeConfig):
        remedy = f"name the one that holds the distance in {sensor.name}.range_field"
    figures = {"type": type(message).__name__, "fields": ", ".join(fields_of(message))}
    sensor.warn(_UNREADABLE._replace(severity=INFO), **figures, remedy=remedy)
    return Unusable(_UNREADABLE(sensor.name, **figures, remedy=remedy), "unreadable")
