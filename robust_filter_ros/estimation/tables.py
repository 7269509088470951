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
        *((name, np.int64) for name in ("role", "rungs")),
        *((name, float) for name in ("highest", "lowest", "onset", "lasts", "echo", "fade", "end")),
        ("creep", float),  # lowest rungs by which a steady held error wanders
        ("first", np.int64),  # of its errors,
        ("last", np.int64),  # and one past their end
        ("from", np.int64, (MOST_RUNGS + 1,)),  # where each rung's transitions begin
        ("code", np.int64),  # a hypothesis's key is the sum of its rungs, each times this
        ("locator", np.int64),  # its source, if that gives position; else 0
        ("reckons", np.int64),  # whether its source takes part in dead reckoning
    ]
)
_ROBOT = np.dtype(
    [
        *((name, np.int64) for name in ("is_located", "is_reckoned", "has_compass")),
        *((name, np.int64) for name in ("imu", "latency")),  # a ladder, and a state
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
    packed = np.zeros(len(ladders), _LADDER)
    packed["code"] = np.random.default_rng(0).integers(1 << 50, size=len(ladders))
    for source in setup.registry.sources:
        packed["locator"][source.ladders] = source.index * source.locates
        packed["reckons"][source.ladders] = source.feels or source.steers or not source.index
    for row, ladder in zip(packed, ladders):
        for name in ("role", "rungs", "highest", "lowest", "onset", "lasts", "echo"):
            row[name] = getattr(ladder, name)
        row["fade"], row["end"] = ladder.shape.fade, ladder.shape.end
        row["creep"] = _BASE_CREEP if ladder.role == BASE else 1.0
        row["first"], row["last"] = len(errors), len(errors) + len(ladder.errors)
        errors += ladder.errors
        for rung in range(MOST_RUNGS + 1):
            row["from"][rung] = len(moves)
            moves += transitions(ladder, rung) if rung < ladder.held.stop else ()
    layout, recovery = setup.layout, setup.recovery
    imu = next((i for i, ladder in enumerate(ladders) if ladder.role == IMU), NO_LADDER)
    latency = next(iter(np.flatnonzero(layout.nuisances[:, IS_LATENCY])), ZERO)
    heights = (math.nan if setup.height is None else setup.height, setup.floor)
    robot = (setup.is_located, setup.registry.is_reckoned, setup.has_compass, imu, latency)
    return Model(
        PRIORS.packed(),
        np.array([(*robot, *heights, recovery.delay, recovery.unreachable_delay)], _ROBOT),
        kinematic.packed(setup.motion),
        layout.nuisances,
        np.array(layout.whites, float).reshape(-1, 2),
        packed,
        np.array([tuple(error) for error in errors], _ERROR),
        np.array([tuple(move) for move in moves], _TRANSITION),
    )
