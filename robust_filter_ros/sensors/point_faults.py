"""How fixes and positions go wrong: they drift, jump, scatter, stick or freeze."""

import cmath
import math
from collections.abc import Callable, Iterable

import numpy as np

from robust_filter_ros.estimation.relocation import (
    adoption_rate,
    allow_stretch,
    is_reachable,
    jumps,
    led_astray,
    patience,
)
from robust_filter_ros.findings import declare
from robust_filter_ros.models.faults import (
    EVERY_KIND,
    NO_CUE,
    NOBODY,
    RULED_OUT,
    WHEELS,
    Doubt,
    Leap,
    Onset,
    Source,
    Transition,
    ladder,
)
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import POSITION, VELOCITY, YAW, Nuisance
from robust_filter_ros.sensors.sensor import Rig
from robust_filter_ros.support.jit import Array

_DRIFTS, _SCATTER_RATIO = 4, 6.0
_UNNOTICED_DRIFTS = 2  # the fixes of a faster one would not agree on a start
_COARSE = 1.2  # √m; the scale of a plain receiver
_HELD = 0.1  # the chance that a receiver with another fault repeats itself for a second
_INSISTING = 0.72  # the misfit of a sensor none of whose last few fixes agree
_FLEETING = 0.01  # s
_CREEPING = 0.2  # m/s; a slower robot shows no course
_UNSEEN = 0.5  # s for which a drift has gone on, on average, when it is first tried

_IN_THE_OPEN = "this is usual beside walls and trees; in the open, check the antenna and its cable"
_JUMPED = declare(
    "jumped", "its positions have jumped to a place that the robot has not gone to", _IN_THE_OPEN
)
_DRIFTING = declare(
    "drifting",
    "its positions drift away from the robot's path, as they do beside buildings",
    "in the open, check the antenna, and the mountings of the other sensors",
)
_SCATTERED = declare("scattered", "its positions scatter far more than it states", _IN_THE_OPEN)
_FROZEN = declare(
    "frozen",
    "its position is frozen while other sensors show motion",
    "check whether its driver repeats the last position when it has none",
)


class PointFaults:
    """A fault's offset is five states: east, its rate, north, its rate, and up."""

    def __init__(self, source: Source, rig: Rig) -> None:
        offset, rate = Nuisance(0.0, integrates_next=True), Nuisance(0.0, 0.0, PRIORS.drift_time)
        first = rig.layout.reserve([offset, rate, offset, rate, Nuisance(0.0)])
        self._states, self._chain, self._registry = (
            range(first, first + 5),
            source.chain(),
            rig.registry,
        )
        self.offsets = np.array(self._states[::2], np.int64)
        chain = self._chain
        self._jumped = chain.mode(_JUMPED())
        self._under_way: list[tuple[int, float, float]] = []  # transitions, speeds and shares
        self._drifts = self._declare_drifts()
        cause = _SCATTERED()
        scatters = [chain.mode(cause, scatter=PRIORS.scatter * _SCATTER_RATIO**k) for k in range(2)]
        # An offset that fades this fast is white.
        up, size = self._states[-1], PRIORS.scatter * _SCATTER_RATIO
        unsteady = chain.mode(
            cause, walks={up: size * math.sqrt(2 / _FLEETING)}, times={up: _FLEETING}
        )
        # Some receivers hold their place, creeping a little, while they think that they stand. Only
        # wheels can tell that from a robot that does stand, and they would be blamed for spinning.
        self.may_stick = rig.has("twist")
        still = [chain.mode(_FROZEN(), ignored=EVERY_KIND) for _ in range(1 + self.may_stick)]
        self._frozen, self._has_moved = still[-1], np.zeros(0)  # that mode repeats itself exactly
        self._grave = [*self._drifts[1:], self._jumped, *scatters, self._frozen]
        self._declare_jumps([*self._drifts, self._jumped, *scatters, *still])

        def sudden(origins: list[int], to: int, rate: float) -> Transition:
            return Transition(origins, to, rate, Onset.SUDDEN, self._states)

        chain.allow(*(sudden([chain.sound], mode, PRIORS.scatter_rate / 2) for mode in scatters))
        chain.allow(
            *(sudden([self._jumped], mode, PRIORS.jump_again_rate / 2) for mode in scatters)
        )
        for mode in still:
            chain.allow(sudden([chain.sound, *self._drifts], mode, PRIORS.scatter_rate))
        chain.allow(sudden(self._drifts, chain.sound, 1 / PRIORS.drift_duration))
        in_height = sudden([chain.sound], unsteady, PRIORS.scatter_rate)
        chain.allow(in_height._replace(widened={up: size}, is_scaled=True))
        rise = Transition([unsteady], self._jumped, PRIORS.jump_again_rate, Onset.SUDDEN)
        chain.allow(rise._replace(widened={up: size}, is_scaled=True))
        brief = [self._jumped, *scatters, unsteady, *still]
        chain.allow(sudden(brief, chain.sound, 1 / PRIORS.jump_duration))
        allow_stretch(chain, driven=True)  # coasting, it would accept a fix beyond `max_speed`
        adopts = Transition([chain.sound], chain.sound, 0.0, Onset.PROPOSED, self._states)
        self._adoption = chain.allow(adopts._replace(relocates=True))
        self._motion, self._recovery, self._has_gyro = rig.motion, rig.recovery, rig.has("imu")
        self._is_checked = rig.has("imu", "twist")

    def _declare_drifts(self) -> list[int]:
        chain, offsets, rates = self._chain, self._states[::2], self._states[1::2]
        drifts: list[int] = []
        speeds = ladder(PRIORS.drift_speed, PRIORS.drift_ratio, PRIORS.drift_decline, _DRIFTS)
        for rung, (speed, share) in enumerate(speeds):
            walks = dict.fromkeys(offsets, PRIORS.drift_roughness * speed)
            walks |= dict.fromkeys(rates, speed * math.sqrt(2 / PRIORS.drift_time))
            walks[offsets[2]] += PRIORS.drift_climb * speed  # the height has no rate of its own
            times = dict.fromkeys(offsets, PRIORS.fade_time * PRIORS.fade_ratio**rung)
            mode = chain.mode(_DRIFTING(), walks=walks, times=times)
            widened = dict.fromkeys(offsets, speed * _UNSEEN) | dict.fromkeys(rates, speed)
            begins = Transition(
                [chain.sound], mode, PRIORS.drift_rate * share, widened=widened, is_scaled=True
            )
            chain.allow(begins._replace(coarseness=PRIORS.drift_coarseness))
            chain.allow(
                begins._replace(
                    origins=[self._jumped], rate=PRIORS.jump_again_rate * share, keeps_age=True
                )
            )
            if drifts:
                chain.allow(
                    begins._replace(origins=drifts[-1:], rate=PRIORS.worsen_rate, keeps_age=True)
                )
                slower = dict.fromkeys(rates, speed / PRIORS.drift_ratio)
                eases = Transition([mode], drifts[-1], PRIORS.ease_rate, keeps_age=True)
                chain.allow(eases._replace(cleared=rates, widened=slower, is_scaled=True))
            if rung < _UNNOTICED_DRIFTS:
                has_begun = chain.allow(begins._replace(rate=0.0, onset=Onset.PROPOSED))
                self._under_way.append((has_begun, speed, share))
            drifts.append(mode)
        return drifts

    def _declare_jumps(self, faults: list[int]) -> None:
        chain, offsets, rates = self._chain, self._states[::2], self._states[1::2]
        for origins, rate in (
            ([chain.sound, self._drifts[0]], PRIORS.jump_rate),
            (faults[1:], PRIORS.jump_again_rate),
        ):
            alternatives = []
            for size, share in jumps():
                # A place that is a kilometre off must not steer the robot.
                widened = dict.fromkeys(offsets, size) | dict.fromkeys(
                    rates, PRIORS.jump_speed * size
                )
                alternatives.append(
                    Transition(origins, self._jumped, rate * share, Onset.SUDDEN, (), widened)
                )
            chain.allow(*alternatives)

    def prior_faults(self, scale: float) -> Iterable[Leap]:
        """A drift that is under way at the start has put the estimate off by its own offset. Only
        a sensor of motion can show that, and a precise sensor seldom starts so."""
        chance = PRIORS.drifting_start * min(scale / _COARSE, 1.0) ** 4
        for transition, speed, share in self._under_way if self._is_checked else ():
            size, offsets = PRIORS.drift_age * speed * scale, self.offsets[:2].tolist()
            errors = [{axis: size, offset: -size} for axis, offset in enumerate(offsets, POSITION)]
            yield Leap(transition, chance * share, errors=errors)

    def adoption(
        self, x: Array, held: np.ndarray, exposure: float, doubts: Callable[[], Doubt]
    ) -> Iterable[Leap]:
        """What a hypothesis takes for the sensor's offset may be its own error."""
        mode = held.item(self._chain.index)
        if mode != self._jumped and mode not in self._drifts:
            return
        east, eastward, north, northward, up = x[self._states.start : self._states.stop].tolist()
        doubt, aside = doubts(), math.hypot(east, north)
        rate = self._insistence(doubt, aside, up, mode == self._jumped)
        gains = dict(enumerate(self._states[::2], POSITION))
        # Fixes that keep a steady distance have been confirming the motion all along.
        is_steady = mode == self._jumped and not doubt.is_back
        errors = [] if is_steady else led_astray(aside, doubt, self._motion, self._has_gyro)
        own, shift = complex(x[VELOCITY], x[VELOCITY + 1]), {}
        shown = own + complex(eastward, northward)
        if abs(shown) < self._motion.max_speed and doubt.witnesses != WHEELS:
            gains |= dict(enumerate(self._states[1::2], VELOCITY))
            # If the course was wrong, then so may the heading be.
            turn = cmath.phase(shown * own.conjugate() + _CREEPING**2)
            if self._motion.no_side_slip:  # it must be, or the new place would lose by its slip
                shift, turn = {YAW: turn}, turn / 2
            errors.append({YAW: turn})
        if rate:
            yield Leap(self._adoption, -math.expm1(-rate * exposure), shift, gains, errors)

    def _insistence(self, doubt: Doubt, aside: float, up: float, has_jumped: bool) -> float:
        """The rate of adoption that the sensor has earned by insisting on its place."""
        if is_steep := abs(up) > aside:  # nothing leads an estimate off like that
            doubt = doubt._replace(speed=0.0)
        if doubt.misfit <= _INSISTING:
            if not (is_steep and has_jumped):
                return 0.0
            doubt = doubt._replace(insisted=doubt.unchanged)  # its misfit leaves the height out
        elif has_jumped and doubt.witnesses != NOBODY:  # it has jumped from a drift
            doubt = doubt._replace(insisted=min(doubt.insisted, doubt.unchanged))
        distance = math.hypot(aside, up)
        if not is_reachable(distance, doubt, self._motion, self._recovery):
            return 0.0
        wait = patience(distance, doubt, self._recovery, not has_jumped)
        return adoption_rate(wait - doubt.insisted)

    def cue(self, is_flat: bool | None, usually_flat: float, repeat: float, is_held: bool) -> Array:
        """By mode, the log of the chance of a fix that has an altitude or none, unless that is
        None; and of one that repeats the last, or does not. `repeat` is the chance that a sound
        receiver would repeat as this one does, or 0 if it does not. If it `is_held` for long, the
        receiver is parked or frozen."""
        if not len(self._has_moved):  # by now every source has declared its modes
            self._has_moved = np.zeros(len(self._registry.modes))
            self._has_moved[self._frozen] = RULED_OUT
        if is_flat is None and not 0 < repeat < 1:
            return NO_CUE if repeat else self._has_moved
        cue, own = [0.0] * len(self._registry.modes), range(self._chain.sound, self._frozen + 1)
        for mode in own if is_flat is not None else ():
            ratio = PRIORS.flat_ratio if mode in self._grave else 1.0  # of the odds
            chance = ratio * usually_flat / (1 + (ratio - 1) * usually_flat)
            cue[mode] = math.log(chance if is_flat else 1 - chance)
        if not repeat:
            return cue + self._has_moved
        for mode in own[:-1]:
            is_otherwise_wrong = mode != own[0] and not self._registry.modes[mode].ignored
            cue[mode] += math.log(_HELD if is_held and is_otherwise_wrong else repeat)
        return np.array(cue)
