"""Makes the hypotheses that the estimator proposes itself, and notes how every one was made."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.bank import NONE
from robust_filter_ros.estimation.branching import take
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.estimation.tables import Tables
from robust_filter_ros.models.faults import Leap
from robust_filter_ros.models.state import correct
from robust_filter_ros.support.in_place import shear

_STEP = Leap(NONE, 0.0)  # an ordinary transition, which moves no state


class Birth(NamedTuple):
    """What the smoother needs to know of how a hypothesis was made."""

    parent: int  # its history
    occasion: tuple[int, int, int]  # the step, the stamp, and when in the step
    leap: Leap
    explains: bool


class Births:
    """With `record`, `noted` holds the birth of each hypothesis, by its history."""

    def __init__(self, tables: Tables, record: bool) -> None:
        self._tables, self.records = tables, record
        self.noted: dict[int, Birth] = {}

    def spawn(
        self, now: Snapshot, leaps: Sequence[Leap], occasion: int, chains: Sequence[int] = ()
    ) -> None:
        """Gives a share of the leader's probability to a new hypothesis for each leap. With
        `chains`, those that agree with it on them take the leap too, and it stands for them."""
        bank = now.bank
        assert bank
        if not leaps:
            return
        weights = bank.rows["weight"]
        parents = np.flatnonzero(bank.agreeing(chains)) if chains else [0]
        total = np.logaddexp.reduce(weights[parents])
        for leap in leaps:
            row, bank.count = bank.count, bank.count + 1
            for array in (bank.x, bank.P, bank.held, bank.rows):
                array[row] = array[0]
            weights[row] = total + math.log(leap.chance + 1e-300)
            self.take(now, row, leap)
            self.note(now, row, occasion, leap)
        weights[parents] += math.log(max(1 - sum(leap.chance for leap in leaps), 1e-300))

    def take(self, now: Snapshot, row: int, leap: Leap) -> None:
        """Makes a transition happen to one hypothesis, and moves some of its states."""
        bank, tables = now.bank, self._tables
        assert bank
        bank.made += 1
        for state, other in leap.gains.items():
            shear(bank.P[row], state, other, 1.0)
            bank.x[row, state] += bank.x[row, other]
            bank.cross[state] += bank.cross[other]
        hypothesis = (bank.x, bank.P, bank.cross, bank.held, bank.rows, row)
        event = (tables.transitions, tables.resets, leap.transition, now.stamp, bank.made)
        take(*hypothesis, bank.sources, tables.modes, *event, now.pivot)
        if leap.shift:
            step = np.zeros(bank.x.shape[1])
            step[list(leap.shift)] = list(leap.shift.values())
            correct(bank.x[row], step)
        for error in leap.errors:
            states, sigmas = list(error), list(error.values())
            bank.P[row][np.ix_(states, states)] += np.outer(sigmas, sigmas)

    def note(self, now: Snapshot, first: int, occasion: int, leap: Leap = _STEP) -> None:
        """The rows from `first` on have just been made."""
        if self.records and now.bank:
            born = now.bank.rows[first : now.bank.count]
            facts = born[["history", "parent", "transition", "explains"]].tolist()
            for history, parent, transition, explains in facts:
                when, taken = (now.steps, now.stamp, occasion), leap._replace(transition=transition)
                self.noted[history] = Birth(parent, when, taken, bool(explains))
