"""Makes new hypotheses: a copy of an old one, to which a change has just happened."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.bank import (
    BIRTH,
    IDENTITY,
    JOLTED,
    MODES,
    RECORD,
    RELOCATED,
    WEIGHT,
    Bank,
    heading_spread,
)
from robust_filter_ros.estimation.propagation import KEPT, propagate
from robust_filter_ros.estimation.snapshot import NONE, Snapshot
from robust_filter_ros.models.faults import Change, Registry
from robust_filter_ros.models.rotation import Triple, compose, place, rotate, triple, wrap
from robust_filter_ros.models.state import ATTITUDE, CORE_SIZE, POSITION, VELOCITY, YAW
from robust_filter_ros.numerics.jit import Array, kernel, subroutine
from robust_filter_ros.numerics.linalg import invert, symmetrise

LOST_VARIANCE = 0.6**2  # of a yaw too uncertain to linearise about
_HEADINGS, _HEADING_SIGMA = 8, 0.35  # rad; half their spacing, nearly
_LEAST_HEADING_ODDS = -4.0  # the old yaw is a hint only
MAX_OFFERS = 64


class Offer(NamedTuple):
    """A hypothesis that may be made."""

    parent: int
    change: Change
    log_prior: float
    is_jolt: bool = False  # whether it blames the motion for a surprising position


class Brancher:
    """Holds settings only."""

    def __init__(self, registry: Registry) -> None:
        self._sources, self._modes = registry.sources, registry.modes
        self._faults = [
            [i for i, mode in enumerate(self._modes) if mode.source == source.index and mode.cause]
            for source in self._sources
        ]
        self._lasting = [i for s in self._sources for i in (*s.lasting_states, *s.fault_states)]

    @staticmethod
    def headings(bank: Bank) -> Iterator[Offer]:
        """A Gaussian cannot hold "any direction", so the leader gives way to several that share
        the circle evenly."""
        turns = [wrap(step * math.tau / _HEADINGS) for step in range(_HEADINGS)]
        odds = np.maximum(-0.5 * np.square(turns) / bank.P[0, YAW, YAW], _LEAST_HEADING_ODDS)
        for turn, log_prior in zip(turns, odds - np.logaddexp.reduce(odds)):
            yield Offer(0, Change(0, 0.0, turn=turn), float(log_prior))

    def spawn(self, now: Snapshot, bank: Bank, offers: Sequence[Offer], identity: int) -> Bank:
        """`bank` and then a hypothesis for each offer, numbered from `identity`."""
        count = len(bank.x)
        grown = bank.rows([*range(count), *(offer.parent for offer in offers)])
        spread = heading_spread(bank.x, bank.table)
        for row, (_, change, log_prior, is_jolt) in enumerate(offers, count):
            self.apply(now, grown, row, change)
            table = grown.table[row]
            table[WEIGHT] = table[RECORD] = table[BIRTH] = table.item(WEIGHT) + log_prior
            table[IDENTITY] = identity + row - count
            if is_jolt:
                table[JOLTED] = 1e-9 * now.stamp
            if spread > LOST_VARIANCE and (change.modes or change.relocates):
                # If it wins, it will have beaten the other headings for another reason.
                grown.P[row, YAW, YAW] += spread
        return grown

    def apply(self, now: Snapshot, bank: Bank, row: int, change: Change) -> None:
        """Makes `change` to one hypothesis, in place."""
        x, P, carried, table = bank.x[row], bank.P[row], bank.carried[row], bank.table[row]
        if change.modes is not None:
            for mode in (*self._faults[change.source], *change.modes):
                table[MODES + mode] = mode in change.modes
        for mode in change.ended:
            table[MODES + mode] = 0.0
        for state in change.cleared:
            if not (P.item(state, state) or x.item(state)):
                continue
            x[state] = P[state] = P[:, state] = carried[state] = 0.0
        if change.turn is not None:
            _turn(x, P, carried, float(change.turn), now.pivot, now.steering(now.stamp) != NONE)
        if change.stretch != 1:
            _stretch(P, change.stretch, self._lasting)
        if change.tied:
            _tie(x, P, change)
        for state, shift in change.shifted.items():
            x[state] += shift
            carried[state, 0] += shift * change.relocates
        for state, sigma in change.widened.items():
            P[state, state] += sigma * sigma
        for jump in change.together:
            for a, b in product(jump, jump):
                P[a, b] += jump[a] * jump[b]
        if change.relocates:
            table[RELOCATED] = now.steps


def _stretch(P: Array, factor: float, lasting: list[int]) -> None:
    """Widens the part of the core's error that the sensors' lasting errors do not account for."""
    own, lasting = P[:CORE_SIZE, :CORE_SIZE].copy(), [i for i in lasting if P[i, i] > 0]
    if lasting:
        rows = P.take(lasting, 0)
        cross = rows[:, :CORE_SIZE]
        own -= cross.T @ invert(rows.take(lasting, 1))[0] @ cross
    # A heading that is already vague must stay within a Gaussian's reach.
    share = min(_HEADING_SIGMA / (factor * math.sqrt(abs(own[YAW, YAW])) + 1e-9), 1.0)
    own[YAW] *= share
    own[:, YAW] *= share
    P[:CORE_SIZE, :CORE_SIZE] += (factor**2 - 1) * symmetrise(own)


def _tie(x: Array, P: Array, change: Change) -> None:
    """Lets the errors of the sensors that held the old position account for its jump."""
    tied, plane = list(change.tied), [POSITION, POSITION + 1]
    share = np.linalg.solve(P[:2, :2], P[:2, tied]).T
    variances = np.array([change.widened.get(state, 0.0) for state in plane]) ** 2
    x[tied] += share @ [change.shifted.get(state, 0.0) for state in plane]
    P[np.ix_(tied, tied)] += share * variances @ share.T
    P[tied, :2] += share * variances
    P[:2, tied] = P[tied, :2].T


@kernel
def _turn(x: Array, P: Array, carried: Array, angle: float, pivot: Array, is_steered: bool) -> None:
    """Turns the base about `pivot`, and forgets what was known of its heading. A velocity that
    comes from wheels turns with it."""
    lever, turn = triple(pivot, 0), (0.0, 0.0, angle)
    F, J = np.zeros((CORE_SIZE, CORE_SIZE)), np.zeros(CORE_SIZE)
    before = _by_yaw(x, lever, is_steered, J)
    for i in range(CORE_SIZE):
        F[i, i] = 1.0
        F[i, YAW] -= J[i]
    place(x, ATTITUDE, compose(turn, triple(x, ATTITUDE)))
    if is_steered:
        place(x, VELOCITY, rotate(turn, triple(x, VELOCITY)))
    for j in range(CORE_SIZE):
        for i in range(VELOCITY if is_steered else ATTITUDE, ATTITUDE + 1, 3):
            F[i, j], F[i + 1, j], _ = rotate(turn, (F[i, j], F[i + 1, j], 0.0))
    after = _by_yaw(x, lever, is_steered, J)
    for i in range(3):
        x[POSITION + i] += before[i] - after[i]
    Q, drift = np.empty((CORE_SIZE, CORE_SIZE)), np.zeros((3, len(x)))
    for i in range(CORE_SIZE):
        for j in range(CORE_SIZE):
            Q[i, j] = _HEADING_SIGMA**2 * J[i] * J[j]
    drift[KEPT].fill(1.0)
    propagate(P, carried, F, Q, drift)


@subroutine
def _by_yaw(x: Array, lever: Triple, is_steered: bool, J: Array) -> Triple:
    """Writes how the core moves when the base turns about `lever`. Returns that, in the map."""
    arm = rotate(triple(x, ATTITUDE), lever)
    J[YAW], J[POSITION], J[POSITION + 1] = 1.0, arm[1], -arm[0]
    if is_steered:
        J[VELOCITY], J[VELOCITY + 1] = -x[VELOCITY + 1], x[VELOCITY]
    return arm
