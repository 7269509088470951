"""How fixes and positions go wrong: they drift, jump, scatter or freeze."""

import math
from collections.abc import Iterable

import numpy as np

from robust_filter_ros.estimation.relocation import (
    adoption_rate,
    allow_stretch,
    is_reachable,
    jumps,
    landing,
    patience,
)
from robust_filter_ros.models.faults import (
    EVERY_KIND,
    Doubt,
    Leap,
    Onset,
    Source,
    Transition,
    ladder,
)
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import POSITION, VELOCITY, Nuisance
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.sensors.sensor import Rig

_DRIFTS, _SCATTER_RATIO = 3, 6.0
_HELD = 0.1  # the chance that a receiver with another fault repeats itself for a second
_INSISTING = 0.72  # the misfit of a sensor none of whose last few fixes agree
_FLEETING = 0.01  # s
_UNSEEN = 0.5  # s for which a drift has gone on, on average, when it is first tried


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
        self._jumped = chain.mode(
            "its positions have jumped to a place that the robot has not gone to"
        )
        self._drifts = self._declare_drifts()
        cause = "its positions scatter far more than it states"
        scatters = [chain.mode(cause, scatter=PRIORS.scatter * _SCATTER_RATIO**k) for k in range(2)]
        up, size = self._states[-1], PRIORS.scatter  # an offset that fades this fast is white
        unsteady = chain.mode(
            cause, walks={up: size * math.sqrt(2 / _FLEETING)}, times={up: _FLEETING}
        )
        cause = "its position is frozen while other sensors show motion"
        self._frozen = chain.mode(cause, ignored=EVERY_KIND)
        self._grave = [*self._drifts[1:], self._jumped, *scatters, self._frozen]
        self._declare_jumps([*self._drifts, self._jumped, *scatters, self._frozen])

        def sudden(origins: list[int], to: int, rate: float) -> Transition:
            return Transition(origins, to, rate, Onset.SUDDEN, self._states)

        chain.allow(*(sudden([chain.sound], mode, PRIORS.scatter_rate / 2) for mode in scatters))
        chain.allow(
            *(sudden([self._jumped], mode, PRIORS.jump_again_rate / 2) for mode in scatters)
        )
        chain.allow(sudden([chain.sound, *self._drifts], self._frozen, PRIORS.scatter_rate))
        chain.allow(sudden(self._drifts, chain.sound, 1 / PRIORS.drift_duration))
        in_height = sudden([chain.sound], unsteady, PRIORS.scatter_rate)
        chain.allow(in_height._replace(widened={up: size}, is_scaled=True))
        brief = [self._jumped, *scatters, unsteady, self._frozen]
        chain.allow(sudden(brief, chain.sound, 1 / PRIORS.jump_duration))
        allow_stretch(chain)
        self._adoption = landing(chain, rig.motion, self._states, 0.0)
        self._motion, self._recovery = rig.motion, rig.recovery

    def _declare_drifts(self) -> list[int]:
        chain, offsets, rates = self._chain, self._states[::2], self._states[1::2]
        cause = "its positions drift away from the robot's path, as they do beside buildings"
        drifts: list[int] = []
        speeds = ladder(PRIORS.drift_speed, PRIORS.drift_ratio, PRIORS.drift_decline, _DRIFTS)
        for rung, (speed, share) in enumerate(speeds):
            walks = dict.fromkeys(offsets, PRIORS.drift_roughness * speed)
            walks |= dict.fromkeys(rates, speed * math.sqrt(2 / PRIORS.drift_time))
            walks[offsets[2]] += PRIORS.drift_climb * speed  # the height has no rate of its own
            times = dict.fromkeys(offsets, PRIORS.fade_time * PRIORS.fade_ratio**rung)
            mode = chain.mode(cause, walks=walks, times=times)
            widened = dict.fromkeys(offsets, speed * _UNSEEN) | dict.fromkeys(rates, speed)
            begins = Transition(
                [chain.sound], mode, PRIORS.drift_rate * share, widened=widened, is_scaled=True
            )
            chain.allow(begins)
            chain.allow(
                begins._replace(
                    origins=[self._jumped], rate=PRIORS.jump_again_rate * share, keeps_age=True
                )
            )
            if drifts:
                chain.allow(
                    begins._replace(origins=drifts[-1:], rate=PRIORS.worsen_rate, keeps_age=True)
                )
                chain.allow(Transition([mode], drifts[-1], PRIORS.ease_rate, keeps_age=True))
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

    def adoption(self, x: Array, held: np.ndarray, exposure: float, doubt: Doubt) -> Iterable[Leap]:
        """What a hypothesis takes for the sensor's offset may be its own error."""
        mode = held.item(self._chain.index)
        if doubt.misfit > _INSISTING and (mode == self._jumped or mode in self._drifts):
            east, eastward, north, northward, up = x[
                self._states.start : self._states.stop
            ].tolist()
            if abs(up) > math.hypot(east, north):  # nothing leads an estimate off so steeply
                doubt = doubt._replace(speed=0.0)
            distance = math.hypot(east, north, up)
            if not is_reachable(distance, doubt, self._motion, self._recovery):
                return
            wait = patience(distance, doubt, self._recovery)
            if mode != self._jumped:  # a drift lasts longer, and is never a cure
                wait = PRIORS.drift_patience * patience(math.inf, doubt, self._recovery)
            rate = adoption_rate(wait - doubt.insisted)
            shift = dict(enumerate((east, north, up), POSITION))
            if (
                math.hypot(x[VELOCITY] + eastward, x[VELOCITY + 1] + northward)
                < self._motion.max_speed
            ):
                shift |= {VELOCITY: eastward, VELOCITY + 1: northward}
            yield Leap(self._adoption, -math.expm1(-rate * exposure), shift)

    def cue(
        self, is_flat: bool | None, usually_flat: float, first_repeat: float, is_held: bool
    ) -> Array:
        """By mode, the log of the chance of a fix that has an altitude or none, unless that is
        None; and of one that begins to repeat, for which a sound receiver has the chance
        `first_repeat`. If it `is_held` for long, the receiver is parked or frozen."""
        cue, own = [0.0] * len(self._registry.modes), range(self._chain.sound, self._frozen + 1)
        for mode in own if is_flat is not None else ():
            ratio = PRIORS.flat_ratio if mode in self._grave else 1.0  # of the odds
            chance = ratio * usually_flat / (1 + (ratio - 1) * usually_flat)
            cue[mode] = math.log(chance if is_flat else 1 - chance)
        for mode in own[:-1]:
            cue[mode] += math.log(_HELD if is_held and mode != own[0] else first_repeat)
        return np.array(cue)
