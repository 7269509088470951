"""Packs what a robot's configuration and sensors have declared into arrays for the kernels."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robust_filter_ros.estimation.belief import Model
from robust_filter_ros.models import kinematic
from robust_filter_ros.models.channels import NO_LADDER
from robust_filter_ros.models.ladder import (
    BASE,
    FOLLOWS,
    IMU,
    MOST_RUNGS,
    WALKS,
    Error,
    Ladder,
    Registry,
    Source,
    Transition,
    transitions,
)
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import IS_LATENCY, POSITION, SLIP, YAW, ZERO, Layout
from robust_filter_ros.schema.motion import Motion, Recovery

_BASE_RUNGS = 5
_BASE_CREEP = 3.0  # lowest rungs by which a held slip wanders


def _record(kind: type[tuple]) -> np.dtype:
    fields = kind.__annotations__.items()
    return np.dtype([(name, float if of is float else np.int64) for name, of in fields])


_ERROR, _TRANSITION = _record(Error), _record(Transition)
_LADDER = np.dtype(
    [
        *((name, np.int64) for name in ("role", "rungs", "first", "last", "code")),
        ("locator", np.int64),  # its source, if that gives position; else 0
        *((name, float) for name in ("highest", "lowest", "creep", "onset")),
        *((name, float) for name in ("lasts", "fade", "end")),
        ("from", np.int64, (MOST_RUNGS + 1,)),  # where each rung's transitions begin
    ]
)
_ROBOT = np.dtype(
    [
        *((name, np.int64) for name in ("is_located", "has_compass", "imu", "latency")),
        *((name, float) for name in ("height", "floor", "delay", "unreachable_delay")),
    ]
)


@dataclass(frozen=True)
class Setup:
    """What the configuration and the sensors have declared."""

    motion: Motion
    recovery: Recovery
    layout: Layout
    registry: Registry
    height: float | None  # the usual z of the base
    floor: float  # its least z; −∞ if there is none
    has_compass: bool

    @cached_property
    def is_located(self) -> bool:
        return any(source.locates for source in self.registry.sources)


def add_base(registry: Registry, motion: Motion, is_screened: bool) -> None:
    """The first source. Its error is a velocity and a turn that no sensor of motion sees, so it
    doubts wheels, IMU and the no-slip rule together."""
    climb, highest = min(motion.climb_noise / motion.acceleration_noise, 1.0), motion.max_speed
    factors = list(enumerate((1.0, 1.0, climb)))
    errors = [Error(SLIP + axis, factor) for axis, factor in factors]
    errors += [Error(POSITION + axis, factor, FOLLOWS) for axis, factor in factors]
    errors.append(Error(YAW, PRIORS.slip_turn / highest, WALKS))
    rungs, lowest = _BASE_RUNGS if is_screened else 1, PRIORS.slip * motion.acceleration_noise
    ladder = Ladder(errors, PRIORS.shape("base"), highest, rungs, role=BASE, lowest=lowest)
    Source("motion", registry).add_ladder(ladder)


def model_of(setup: Setup) -> Model:
    ladders, errors, moves = setup.registry.ladders, list[Error](), list[Transition]()
    # A hypothesis's key is the sum of its rungs, each times its ladder's code.
    codes, packed = np.random.default_rng(0).integers(1 << 50, size=len(ladders)), []
    locators = {c: s.index * s.locates for s in setup.registry.sources for c in s.ladders}
    for c, (ladder, code) in enumerate(zip(ladders, codes)):
        starts = []
        for rung in range(MOST_RUNGS + 1):
            starts.append(len(moves))
            moves += transitions(ladder, rung) if rung < ladder.held.stop else ()
        first = len(errors)
        errors += ladder.errors
        creep = _BASE_CREEP if ladder.role == BASE else 1.0
        sizes = (ladder.highest, ladder.lowest, creep, ladder.onset)
        times = (ladder.lasts, ladder.shape.fade, ladder.shape.end)
        packed.append(
            (
                ladder.role,
                ladder.rungs,
                first,
                len(errors),
                code,
                locators[c],
                *sizes,
                *times,
                starts,
            )
        )
    layout, recovery = setup.layout, setup.recovery
    imu = next((i for i, ladder in enumerate(ladders) if ladder.role == IMU), NO_LADDER)
    latency = next(iter(np.flatnonzero(layout.nuisances[:, IS_LATENCY])), ZERO)
    heights = (math.nan if setup.height is None else setup.height, setup.floor)
    robot = (setup.is_located, setup.has_compass, imu, latency, *heights)
    return Model(
        PRIORS.packed(),
        np.array([(*robot, recovery.delay, recovery.unreachable_delay)], _ROBOT),
        kinematic.packed(setup.motion),
        layout.nuisances,
        np.array(layout.whites, float).reshape(-1, 2),
        np.array(packed, _LADDER),
        np.array([tuple(error) for error in errors], _ERROR),
        np.array([tuple(move) for move in moves], _TRANSITION),
    )
