"""Decides which new hypotheses are worth making when a measurement surprises.

Two hypotheses are asked what may just have happened to them: the leader, and the *follower*, which
is the best of those that trust every locating sensor. The follower is what a plain filter would be.
It is never dropped and never falls far behind, so whenever it predicts as well as a leader that
blames a sensor, it soon takes over.
"""

import math
from collections.abc import Iterator

from robust_filter_ros.estimation.bank import INERTIAL, MODES, RECORD, WEIGHT, Bank
from robust_filter_ros.estimation.branching import MAX_OFFERS, Offer
from robust_filter_ros.estimation.relocation import Relocator
from robust_filter_ros.estimation.snapshot import Record, Snapshot
from robust_filter_ros.estimation.update import Projection
from robust_filter_ros.models.faults import Change, Observation, Registry, Situation, Source
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.state import POSITION

SURPRISED, SUDDEN = 1.0, 2.0  # log-odds: lately, and in one measurement
_QUICKEST, _USUAL, _SLOWEST, _THOROUGH = 0.09, 0.5, 2.0, 6.0  # s between looks for changes
_WORTH_TRYING = 0.3  # share of a change's cost that the surprise must already have paid
_RAREST = -20.0  # log-odds; rarer changes are tried as readily as this
_MOST_CHANCE = 0.3  # of a change between two measurements
_LONGEST_EXPOSURE = 60.0  # s
_MISFIT = 0.3  # share of distrusted channels from which a relocation is tried
_HEALED = 6  # hypotheses, from the first, whose modes may end


class Suspects:
    """Holds settings only."""

    def __init__(self, registry: Registry, relocator: Relocator) -> None:
        self._sources, self._modes, self._relocator = registry.sources, registry.modes, relocator
        self._faults = frozenset(i for i, mode in enumerate(self._modes) if mode.cause)
        self._of_platform = frozenset(i for i in self._faults if not self._modes[i].source)
        self.distrusting = frozenset(registry.distrusting)
        self._of_motion = [MODES + i for i in self._faults - self._of_platform - self.distrusting]

    @staticmethod
    def is_due(
        observation: Observation, projection: Projection, record: Record, stamp: int
    ) -> bool:
        """Whether to look for changes, given when the source last led to that."""
        since = 1e-9 * (stamp - record.branched)
        if observation.upheaval or (since >= _QUICKEST and projection.surprise > SUDDEN):
            return True
        if since >= _USUAL and (record.surprise > SURPRISED or observation.cue):
            return True
        return since >= _SLOWEST and projection.is_disputed

    def _is_witness(self, bank: Bank, observation: Observation) -> bool:
        """Whether a sensor of motion is on trial, and this one testifies. A fair trial suspects
        the witness too, even if its fault has been too slow to surprise."""
        locates = self._sources[observation.measurement.source].locates
        return locates and len(bank.x) > 1 and bool(bank.table[:, self._of_motion].any())

    def offers(
        self, now: Snapshot, observation: Observation, projection: Projection, gap: float
    ) -> list[Offer]:
        """Changes of the measurement's own source, of every source of motion, and of the estimate.
        It may raise the weights of the followers in the bank."""
        assert now.bank
        bank, own = now.bank, self._sources[observation.measurement.source]
        record, modes = now.records[own.index], bank.modes()
        surprise = record.surprise
        live = [s for s in self._sources[1:] if s is own or now.is_live(s.index)]
        suspects = [self._sources[0], *(s for s in live if s.drives or s is own)]
        since = 1e-9 * (now.stamp - record.branched)
        span = max(min(since, _SLOWEST), min(gap, _LONGEST_EXPOSURE), observation.upheaval, 1e-3)
        if observation.cue:
            surprise = math.inf
        elif modes[0] & self._faults:  # its residuals look fine, so they cannot be waited for
            is_thorough = now.stamp // (1e9 * _THOROUGH) != record.branched // (1e9 * _THOROUGH)
            surprise = math.inf if is_thorough else max(surprise, 2 * SURPRISED)
        elif self._is_witness(bank, observation):
            surprise = max(surprise, 2 * SURPRISED)

        follower, floor = self._lift_followers(now, bank, modes, observation)
        offers: list[Offer] = []
        for row in dict.fromkeys((0, follower)):
            worse = projection.scores[0] - projection.scores[row]
            situation = Situation(
                state=bank.x[row],
                covariance=bank.P[row],
                modes=modes[row],
                observation=observation,
                residual=projection.e[row].tolist(),
                spread=projection.spread,
                is_sudden=worse + projection.surprise > SUDDEN,
                moving=now.moving,
                gap=gap,
                is_inertial=bank.table[row, INERTIAL] > 0,
                is_aided=len(live) > 1,
            )
            offers += self._onsets(row, situation, suspects, span, surprise + max(2 * worse, 0.0))
            if own.locates and (situation.is_sudden or (not row and record.misfit > _MISFIT)):
                # A follower that has lost the sensor takes it up again at the floor.
                behind = floor - max(projection.surprise, 0.0) if row else -math.inf
                offers += self._relocation(now, bank, row, situation, span, behind)
        offers += self._endings(bank, modes, suspects, span, projection)
        return offers[: MAX_OFFERS - 1]

    def _onsets(
        self, row: int, situation: Situation, suspects: list[Source], span: float, surprise: float
    ) -> Iterator[Offer]:
        """The rarer a change, the more surprise it takes to try it. A follower stays one."""
        locates = isinstance(situation.observation.measurement, Locating)
        for change in (change for source in suspects for change in source.changes(situation)):
            odds = math.log(min(change.rate * span, _MOST_CHANCE) + 1e-300)
            is_fitted = situation.is_sudden and bool(change.shifted)
            is_worth_trying = is_fitted or surprise >= -_WORTH_TRYING * max(odds, _RAREST)
            if is_worth_trying and (not row or self.distrusting.isdisjoint(change.modes or ())):
                yield Offer(row, change, odds, locates and self._sources[change.source].drives)

    def _relocation(
        self, now: Snapshot, bank: Bank, row: int, situation: Situation, span: float, least: float
    ) -> Iterator[Offer]:
        """After the update, the hypothesis will weigh about `least` or more."""
        spread = situation.spread
        if change := self._relocator.propose(now, bank, row, situation.observation, spread):
            vagueness = math.log1p(change.widened[POSITION] ** 2 / spread) - 1
            odds = math.log(change.rate * span + 1e-300)
            yield Offer(row, change, max(odds, least - bank.table[row, WEIGHT] + vagueness))

    def _endings(
        self,
        bank: Bank,
        modes: list[frozenset[int]],
        suspects: list[Source],
        span: float,
        projection: Projection,
    ) -> Iterator[Offer]:
        for row, held in enumerate(modes if projection.surprise > SUDDEN else modes[:_HEALED]):
            for source in suspects if held else ():
                own = [i for i in held if self._modes[i].source == source.index]
                for mode in set(own) - self._faults:
                    rate = 1 / self._modes[mode].duration
                    yield Offer(
                        row, Change(source.index, rate, ended=(mode,)), math.log(rate * span)
                    )
                if faults := self._faults.intersection(own):
                    rate = max(1 / self._modes[mode].duration for mode in faults)
                    ease = source.ease_of_ending(bank.x[row], bank.P[row], projection.spread)
                    change = Change(source.index, rate, (), cleared=source.fault_states)
                    yield Offer(row, change, math.log(min(rate * span, 1.0) * ease))

    def _lift_followers(
        self, now: Snapshot, bank: Bank, modes: list[frozenset[int]], observation: Observation
    ) -> tuple[int, float]:
        """The followers are at least as likely as that the leader has been led astray. Returns the
        best one's row, which is 0 if it leads or there is none, and that floor."""
        # One that leaves out wheels, or the limit of speed, could follow anything. But an IMU's
        # errors may have been learnt wrongly, and then only one that leaves it out can follow.
        added = {i for i in self._faults - modes[0] if self._modes[i].source != now.driver}
        excluded = self.distrusting | added
        followers = [row for row, held in enumerate(modes) if not held & excluded]
        if not (followers and followers[0] and isinstance(observation.measurement, Locating)):
            return 0, -math.inf
        best = max(followers, key=lambda row: bank.table[row, WEIGHT])
        floor = bank.table[0, WEIGHT] + self._relocator.odds(now, bank, observation)
        if (lift := floor - bank.table[best, WEIGHT]) > 0:
            for column in (WEIGHT, RECORD):
                bank.table[followers, column] += lift
        return best, floor
