"""How wheels go wrong. Speed and yaw rate can each be off by a steady amount, or say nothing at
all, and the yaw rate can have the wrong sign."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.estimation.platform import jolt
from robust_filter_ros.findings import declare
from robust_filter_ros.models.faults import NO_CUE, SPEED, TURNING, Chain, Onset, Source, Transition
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import YAW, ZERO, Nuisance
from robust_filter_ros.sensors.sensor import Rig
from robust_filter_ros.support.jit import Array

ANY_RATE = 0.5  # rad/s
MISTURN = 0.2  # rad, by the time that a wrong yaw rate shows
_REWIRING_RATE = 1e-8  # 1/s
_CREEP = 0.4  # the size of an offset that comes unseen, over that of an abrupt one

_SPEED = declare(
    "wheel_speed",
    "its speed contradicts the other sensors; the wheels may spin, stall or lack a sign",
    "if they did not slip, check their radius, and their sign in reverse",
)
_TURNING = declare(
    "wheel_yaw_rate",
    "its yaw rate contradicts the other sensors; the wheels may skid",
    "if it lasts, set {sensor}.yaw_rate_scale, or {sensor}.use_yaw_rate to false",
)
_SWAPPED = declare(
    "wheels_swapped",
    "its yaw rate contradicts the other sensors in its sign, and is used reversed",
    "check that left and right are not swapped",
)
_STUCK = declare(
    "wheels_stuck",
    "its speed contradicts the other sensors, and so does its yaw rate; is it stuck?",
    "if the robot was moving freely, check the encoders and their driver",
)


class _Part(NamedTuple):
    """Speed, or yaw rate."""

    kind: int
    cause: str
    spoilt: Mapping[int, float]  # the sigmas of what a fault has spoilt by the time that it shows
    size: float  # of a steady error


class WheelFaults:
    """`offsets` holds the state of each kind's steady error. The state `swap` is 1 while the yaw
    rate has the wrong sign, and else 0."""

    def __init__(self, source: Source, rig: Rig) -> None:
        self._rig, self._chain, shove = rig, source.chain(), jolt(rig.motion, 1.0)
        self._has_gyro = rig.has("imu")
        self.offsets: dict[int, int] = {}
        self.swap = ZERO
        self._partial: list[int] = []  # the faults of one kind of channel
        self._slipping: list[int] = []  # those in which the wheels would not stand
        self._declare(_Part(SPEED, _SPEED(), shove, rig.motion.max_speed / 4))
        if source.steers & TURNING:
            self._declare(_Part(TURNING, _TURNING(), {YAW: MISTURN}, ANY_RATE))
            if rig.is_located:
                self._declare_stuck(shove | {YAW: MISTURN})
            if rig.is_located and not self._has_gyro:  # it is as likely to be upside down
                self._declare_swap(source.chain())

    def cue_of_standing(self, gap: float) -> Array:
        """By mode, the log of the chance that the wheels stand. Those that slip are turning."""
        if not self._slipping:
            return NO_CUE
        cue = np.zeros(len(self._rig.registry.modes))
        cue[self._slipping] = -PRIORS.staleness * min(gap, 1.0)
        return cue

    def _declare(self, part: _Part) -> None:
        (kind, cause, spoilt, size), chain = part, self._chain
        state = self.offsets[kind] = self._rig.layout.reserve([Nuisance(0.0)])
        off = chain.mode(cause, walks={state: PRIORS.slip_walk * size})
        self._allow_step(chain.sound, off, PRIORS.step_rate, kind, widened={state: size})
        self._allow_step(off, chain.sound, 1 / PRIORS.step_duration, kind, cleared=[state])
        if kind == SPEED and not self._rig.is_located:  # an IMU alone soon loses the speed
            return
        mute, rate, lasts = chain.mode(cause, ignored=kind), PRIORS.slip_rate, PRIORS.slip_duration
        if kind == TURNING and self._has_gyro:  # of the two, the wheels more probably lie
            rate, lasts, spoilt = PRIORS.skid_rate, PRIORS.broken_duration, {}
        else:
            creep = {**spoilt, state: _CREEP * size}
            chain.allow(Transition([chain.sound], off, PRIORS.veer_rate, widened=creep))
        chain.allow(Transition([chain.sound], mute, rate, widened=spoilt))
        worsens = Transition([off], mute, PRIORS.jump_again_rate, cleared=[state], keeps_age=True)
        chain.allow(worsens)
        self._allow_step(chain.sound, mute, PRIORS.step_rate, kind)
        self._allow_step(mute, chain.sound, 1 / lasts, kind)
        self._partial += [off, mute]
        self._slipping += [mute, off] if kind == TURNING else [mute]

    def _declare_swap(self, chain: Chain) -> None:
        """It has a chain of its own, since swapped wheels slip as often as sound ones. It shows
        only in turns, and is slowly forgotten between them. Else whichever hypothesis had learnt
        slightly better values would win while the robot is parked."""
        self.swap, ending = self._rig.layout.reserve([Nuisance(0.0)]), 1 / PRIORS.noisy_duration
        swapped = chain.mode(_SWAPPED(), is_wiring=True)
        begins = Transition([chain.sound], swapped, _REWIRING_RATE, at_start=PRIORS.misconfigured)
        chain.allow(begins._replace(shifted={self.swap: 1.0}))
        chain.allow(Transition([swapped], chain.sound, ending, cleared=[self.swap]))

    def _declare_stuck(self, spoilt: Mapping[int, float]) -> None:
        chain, both, states = self._chain, SPEED | TURNING, list(self.offsets.values())
        dead = chain.mode(_STUCK(), ignored=both)
        sticks = Transition(self._partial, dead, PRIORS.stuck_rate, cleared=states, keeps_age=True)
        chain.allow(sticks._replace(widened=spoilt))
        self._allow_step(chain.sound, dead, PRIORS.step_rate, both)
        self._allow_step(dead, chain.sound, 1 / PRIORS.stuck_duration, both)

    def _allow_step(self, origin: int, to: int, rate: float, kind: int, **resets: Any) -> None:
        """A transition at which the readings of this `kind` jump."""
        self._chain.allow(Transition([origin], to, rate, Onset.SUDDEN, steps=kind, **resets))
