"""The bank of hypotheses: each is a Gaussian over the whole state, with the modes that are in force
and a weight. They lie in arrays, a row for each, and the first is the one that leads."""

import math
from collections.abc import Sequence
from itertools import compress, count
from typing import NamedTuple

import numpy as np

from robust_filter_ros.models.faults import Registry
from robust_filter_ros.models.rotation import triple, wrap, yaw_of
from robust_filter_ros.models.state import ATTITUDE
from robust_filter_ros.numerics.jit import Array, kernel, subroutine

# The columns of a bank's table.
WEIGHT = 0  # log-odds against the best
RECORD = 1  # the highest that has been, and a little more each second
IDENTITY = 2  # of its latest change, for the smoother
RELOCATED = 3  # the step at which it last gave up its position
INERTIAL, PARKED = 4, 5  # whether an IMU drives it; whether it is at rest
BIRTH = 6  # its weight when it was made
JOLTED = 7  # when it last blamed the motion for a surprising position, in seconds
MODES = 8  # from here, whether each mode is in force

# The columns of the table of modes; then for each state a variance rate, and for each a decay rate.
SOURCE, HAZARD, NOISE, IGNORED, IS_FAULT = range(5)
OF_POSITION, OF_MOTION, WALKS = range(5, 8)  # whether it is a fault of such a sensor

CAPACITY = 16


class Bank(NamedTuple):
    """The kernels alter its arrays in place."""

    x: Array  # (k, n)
    P: Array  # (k, n, n)
    # (k, n, c): vectors that move as the state's error does. The first is the pull: how far the
    # locating sensors have lately moved the state. The smoother adds its cross-covariance.
    carried: Array
    table: Array  # (k, columns)

    def rows(self, chosen: Sequence[int] | np.ndarray) -> "Bank":
        """A new bank of these hypotheses."""
        x, P, carried, table = self
        return Bank(
            x.take(chosen, 0), P.take(chosen, 0), carried.take(chosen, 0), table.take(chosen, 0)
        )

    def copy(self) -> "Bank":
        x, P, carried, table = self
        return Bank(x.copy(), P.copy(), carried.copy(), table.copy())

    def modes(self) -> list[frozenset[int]]:
        """Those in force, for each hypothesis."""
        return [frozenset(compress(count(), flags)) for flags in self.table[:, MODES:].tolist()]

    def probabilities(self) -> Array:
        weights = np.exp(self.table[:, WEIGHT])
        return weights / weights.sum()


def single(x: Array, P: Array, registry: Registry, columns: int) -> Bank:
    """A bank of one hypothesis, in which every source is sound."""
    table = np.zeros((1, MODES + len(registry.modes)))
    table[0, JOLTED] = -math.inf
    return Bank(x[None].copy(), P[None].copy(), np.zeros((1, len(x), columns)), table)


def mode_table(registry: Registry, size: int) -> Array:
    """The registry's modes, as the kernels take them."""
    table = np.zeros((len(registry.modes), WALKS + 2 * size))
    for row, mode in zip(table, registry.modes):
        row[:IS_FAULT] = mode.source, 1 / mode.duration, mode.noise, mode.ignored
        if mode.cause:
            locates = registry.sources[mode.source].locates
            row[IS_FAULT:WALKS] = True, locates, mode.source > 0 and not locates
        for state, walk in mode.walks.items():
            row[WALKS + state] = walk**2
        for state, time in mode.times.items():
            row[WALKS + size + state] = 1 / time
    return table


@subroutine
def condition(row: Array, modes: Array, source: int) -> tuple[float, int, bool, float]:
    """What a hypothesis, given by its row of the table, holds of one source: the factor on its
    noise, the kinds of channel to ignore, whether it is at fault, and how fast that may end."""
    noise, ignored, is_faulty, hazard = 1.0, 0, False, 0.0
    for mode in range(len(modes)):
        if row[MODES + mode] and modes[mode, SOURCE] == source:
            noise *= modes[mode, NOISE]
            ignored |= int(modes[mode, IGNORED])
            is_faulty = is_faulty or modes[mode, IS_FAULT] > 0
            hazard = max(hazard, modes[mode, HAZARD])
    return noise, ignored, is_faulty, hazard


@subroutine
def has_mode(row: Array, modes: Array, column: int) -> bool:
    """Whether a hypothesis is in any mode that has this column set."""
    found = False
    for mode in range(len(modes)):
        found |= row[MODES + mode] * modes[mode, column] > 0
    return found


@subroutine
def heading(x: Array) -> float:
    return yaw_of(triple(x, ATTITUDE))


@subroutine
def turn_between(x: Array, origin: Array) -> float:
    return wrap(heading(x) - heading(origin))


@kernel
def heading_spread(x: Array, table: Array) -> float:
    """The mean square by which the hypotheses' headings differ from the leader's."""
    leader, total, square = heading(x[0]), 0.0, 0.0
    for k in range(len(x)):
        weight = math.exp(table[k, WEIGHT])
        total += weight
        if weight > 1e-9:
            square += weight * wrap(heading(x[k]) - leader) ** 2
    return square / total
