"""The estimate itself as a suspect: the hypothesis that a sensor which contradicts it is right.

That and "the sensor has jumped" fit the same measurements, so their priors decide. How long the
sensor must insist depends on how the estimate could have come to be so wrong.
"""

import math

from robust_filter_ros.estimation.bank import JOLTED, MODES, RELOCATED, Bank
from robust_filter_ros.estimation.locate import latest_round, locate
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.estimation.support import OUTAGE
from robust_filter_ros.estimation.verdict import GATE
from robust_filter_ros.models.faults import Change, Observation, Registry, fitted, rate_to_win_after
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import HEIGHT, POSITION, VELOCITY
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.schema.motion import Motion, Recovery

_SOLVING_PERIOD = 500_000_000  # ns; solving distances for a position is dear
_MISFIT = 0.3  # share of distrusted channels from which that is tried
_OFFERS_A_FAULT = 5.0  # about how often it is proposed while one lasts, each time with its share
_UNDONE = 0.5  # share of a leap that may remain
_OPPOSITE = -0.7  # a cosine


class Relocator:
    """`variances` are those of a fresh start."""

    def __init__(
        self, registry: Registry, motion: Motion, recovery: Recovery, variances: Array
    ) -> None:
        self._sources, self._motion, self._recovery = registry.sources, motion, recovery
        self._variances, self._fallible = variances, registry.fallible
        self._distrusting = [MODES + mode for mode in registry.distrusting]

    def odds(self, now: Snapshot, bank: Bank, observation: Observation) -> float:
        """The log-odds that the leader is wrong, where it blames the measurement's sensor."""
        measurement = observation.measurement
        assert isinstance(measurement, Locating)
        if measurement.point is None:
            return math.log(rate_to_win_after(PRIORS.unexplained * self._recovery.delay))
        jump = measurement.at(self._trusting(bank.x[0], measurement))[0].tolist()
        delay = self._delay(now, bank, 0, measurement.source, jump)
        floor = self._floor(now, measurement.source, complex(*jump[:2]), delay)
        return math.log(rate_to_win_after(delay) * floor / PRIORS.jump_rate)

    def _floor(self, now: Snapshot, source: int, jump: complex, delay: float) -> float:
        """The fewer the witnesses, the higher. It is highest if the sensor insists, and the
        leader's place is shaky: young, or reached by a leap that `jump` would undo."""
        if self._is_checked(now, source):
            return PRIORS.checked_floor
        floor = PRIORS.lone_floor if now.is_alone(source) else PRIORS.floor
        shakiness = _youth(now) if delay < self._recovery.delay else 0.0
        if abs(jump + now.leap) < _UNDONE * abs(now.leap):
            shakiness = max(shakiness, math.exp(-1e-9 * (now.stamp - now.leapt) / PRIORS.pull_time))
        return floor + PRIORS.shaky_floor * shakiness * (now.records[source].misfit > _MISFIT)

    def note_takeover(self, now: Snapshot, former: Array) -> None:
        """A new hypothesis leads, in place of the one with the state `former`."""
        assert now.bank
        x, P, _, table = now.bank
        if not table[0, self._distrusting].any():
            now.jolting = max(now.jolting, table[0, JOLTED])
        leap = complex(x[0, 0] - former[0], x[0, 1] - former[1])
        if abs(leap) ** 2 > GATE**2 * (P[0, 0, 0] + P[0, 1, 1]) / 2:
            now.leap, now.leapt = leap, now.stamp
        if table[0, RELOCATED] > now.relocated:
            misfits = {s.name: now.records[s.index].misfit for s in self._sources if s.locates}
            cause = f"{max(misfits, key=misfits.__getitem__)} kept agreeing on another place"
            now.relocated, now.relocations = table[0, RELOCATED], now.relocations + 1
            now.forget_rules()
            now.announce(f"position reset by {abs(leap):.1f} m: {cause}")

    def propose(
        self, now: Snapshot, bank: Bank, row: int, observation: Observation, spread: float
    ) -> Change | None:
        """The change that takes a hypothesis to where the measurement's sensor says it is.
        `spread` is the usual variance of that sensor's residual."""
        measurement = observation.measurement
        assert isinstance(measurement, Locating)
        source, x, P = self._sources[measurement.source], bank.x[row], bank.P[row]
        insisted = 1e-9 * (now.stamp - now.doubted) if now.doubted > now.supported else 0.0
        if source.index not in self._fallible and insisted < self._recovery.delay:
            return None  # no hypothesis may blame the sensor, so any spike would win
        jump = self._jump(now, measurement, x, P)
        if jump is None:
            return None
        distance, pull = math.hypot(*jump[:2]), bank.carried[row, :, 0]
        delay = self._delay(now, bank, row, source.index, jump)
        if delay < self._recovery.unreachable_delay and _is_sharper(now, observation, P):
            delay = -PRIORS.jump_duration
        sigmas, price = fitted(
            jump, spread if measurement.point is not None else distance**2 + spread
        )
        widened = dict(enumerate(sigmas, POSITION))
        if row or delay < self._recovery.delay:  # then its velocity may be astray too
            speed = 0.5 * math.hypot(pull[VELOCITY], pull[VELOCITY + 1])
            if row:  # a follower that has lost the sensor
                speed = max(
                    speed, min(distance / PRIORS.drift_duration, self._motion.max_speed / 2)
                )
            widened |= {VELOCITY: speed, VELOCITY + 1: speed}
        rate, held = rate_to_win_after(delay) * price, source.fault_states
        is_steady = source.has_jumped(bank.modes()[row]) and not self._is_checked(now, source.index)
        if is_steady and _is_repeated(x[held[0] : held[-1] + 1 : 2], jump, measurement, spread):
            # The hypothesis has already paid for this jump, as the sensor's.
            rate *= (1 + sigmas[0] ** 2 / spread) / (price * PRIORS.jump_rate * _OFFERS_A_FAULT)
        others = [other for other in self._sources if other is not source]
        sigma = math.sqrt(P[0, 0] + P[1, 1])
        return Change(
            source.index,
            rate,
            modes=(),
            widened=widened,
            shifted=dict(enumerate(jump, POSITION)),
            cleared=source.fault_states,
            tied=[state for other in others for state in other.lasting_states],
            relocates=distance > GATE * math.sqrt(measurement.noise[0, 0]) + sigma,
        )

    def _delay(self, now: Snapshot, bank: Bank, row: int, source: int, jump: list[float]) -> float:
        """How long a sensor must insist that a hypothesis is off by `jump`."""
        delay, speed, P = self._recovery.delay, self._motion.max_speed, bank.P[row]
        east, north, up = bank.carried[row, :3, 0].tolist()
        distance, pull = math.hypot(*jump[:2]), math.hypot(east, north)
        # An IMU drifts, so even good fixes pull against it all the time.
        is_inertial = now.imu is not None
        led = PRIORS.pull_factor * pull / (2 if is_inertial else 1)
        if jump[0] * east + jump[1] * north > _OPPOSITE * distance * pull:  # it undoes no pull
            led = 0.0 if is_inertial else min(led, speed * PRIORS.pull_time / 2)
        led += GATE * math.sqrt(P[0, 0] + P[1, 1])
        if now.is_alone(source):  # nothing else vouches for its travel, or for its first fixes
            travel = math.hypot(bank.x[row, VELOCITY], bank.x[row, VELOCITY + 1])
            led += PRIORS.jolt_time * (min(travel, speed) + speed * _youth(now))
        unsupported = 1e-9 * (now.stamp - now.supported)
        if distance > led + speed * (unsupported + PRIORS.unexplained * delay):
            return self._recovery.unreachable_delay
        if distance > led:
            since = 1e-9 * now.supported - now.jolted
            may_have_lied = since < PRIORS.jolt_time and not self._is_checked(now, source)
            if may_have_lied and distance < led + speed * since:  # while the motion got the blame
                return PRIORS.jolted * delay
            doubted = now.doubted if now.doubted > now.supported else now.stamp
            return delay if doubted - now.supported > OUTAGE else PRIORS.unexplained * delay
        climb = abs(jump[HEIGHT]) if len(jump) > HEIGHT else 0.0
        excused = min(led, 2 * distance)  # a receiver that is wrong across is wrong in height too
        is_level = climb < excused + 2 * (abs(up) + GATE * math.sqrt(P[HEIGHT, HEIGHT]))
        return PRIORS.prompt * delay if is_level else delay

    def _is_checked(self, now: Snapshot, source: int) -> bool:
        """Whether another sensor gives the position too."""
        return any(s.locates and s.index != source and now.is_live(s.index) for s in self._sources)

    def _trusting(self, x: Array, measurement: Locating) -> Array:
        x = x.copy()
        x[list(self._sources[measurement.source].fault_states)] = 0.0
        return x

    def _jump(self, now: Snapshot, measurement: Locating, x: Array, P: Array) -> list[float] | None:
        if measurement.point is not None:
            return measurement.at(self._trusting(x, measurement))[0].tolist()
        record = now.records[measurement.source]
        if record.misfit < _MISFIT or now.stamp - now.located < _SOLVING_PERIOD:
            return None
        now.located, variances = now.stamp, P.diagonal().copy()
        free = [0, 1, 2, *self._sources[measurement.source].free_states]
        variances[free] = self._variances[free]
        fix = locate(latest_round(record.recent), x, variances)
        return (fix.x[:3] - x[:3]).tolist() if fix else None


def _is_repeated(offset: Array, jump: list[float], measurement: Locating, spread: float) -> bool:
    """Whether a sensor is off by the same `offset` again, in height too."""
    if len(jump) > HEIGHT:
        variance = spread + measurement.noise[HEIGHT, HEIGHT]
        if abs(offset[HEIGHT] - jump[HEIGHT]) > GATE * math.sqrt(variance):
            return False
    return math.dist(offset[:2], jump[:2]) < GATE * math.sqrt(spread)


def _youth(now: Snapshot) -> float:
    """1 while the place rests on the first fixes after an outage; it fades as more confirm it."""
    if now.stamp - now.supported >= OUTAGE:
        return 0.0
    return math.exp(-1e-9 * (now.supported - now.resumed) / PRIORS.settling_time)


def _is_sharper(now: Snapshot, observation: Observation, P: Array) -> bool:
    """Whether a precise sensor has just come back, to an estimate that vaguer fixes have held."""
    measurement = observation.measurement
    was_away = (
        now.stamp - now.records[measurement.source].stamp > OUTAGE > now.stamp - now.supported
    )
    return (was_away or observation.upheaval > 0) and 4 * measurement.noise[0, 0] < P[0, 0]
