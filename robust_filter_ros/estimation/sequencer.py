"""Feeds events to the estimator in stamp order: each once, and ranges of one epoch together."""

from collections.abc import Sequence
from typing import cast

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.estimator import Estimator, Event
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.estimation.timeline import Key, Timeline
from robust_filter_ros.estimation.update import Verdict
from robust_filter_ros.models.measurement import MAX_CHANNELS, Locating

Group = tuple[Event, ...]  # fused as one, at the stamp of the last


class Sequencer:
    """Events of equal stamp are taken in the order of their sources."""

    def __init__(self, estimator: Estimator, window: int) -> None:
        self._estimator = estimator
        self.timeline = Timeline[Group, Verdict | None](estimator.first(), self._step, window)

    def add(self, event: Event, epoch: int) -> tuple[Verdict | None, int]:
        """The verdict on `event`, and where its channels begin in that."""
        timeline, key = self.timeline, event.key()
        if event.stamp <= timeline.sealed:
            raise Unusable("older than the history that is kept")
        if epoch:
            return self._add_to_epoch(cast(Locating, event), key, epoch)
        if key > timeline.newest:
            return timeline.append(key, (event,)), 0
        if key in timeline:
            raise _duplicate()
        return timeline.rewrite((), [(key, (event,))])[0], 0

    def _add_to_epoch(self, event: Locating, key: Key, epoch: int) -> tuple[Verdict | None, int]:
        """Groups afresh all that `event` can affect, as in-order arrival would have."""
        nearby = self.timeline.since(event.stamp - epoch)
        old = {at: group for at, group in nearby if group[0].source == event.source}
        members = {member.key(): member for group in old.values() for member in group}
        if key in members:
            raise _duplicate()
        members[key] = event
        groups = _grouped([cast(Locating, members[at]) for at in sorted(members)], epoch)
        new = {group[-1].key(): group for group in groups}
        kept = {at for at in old if list(map(id, old[at])) == list(map(id, new.get(at, ())))}
        added = [(at, group) for at, group in new.items() if at not in kept]
        verdicts = self.timeline.rewrite([at for at in old if at not in kept], added)
        return next(
            (verdict, sum(len(earlier.channels) for earlier in group[:index]))
            for (_, group), verdict in zip(added, verdicts)
            for index, member in enumerate(group)
            if member is event
        )

    def _step(self, now: Snapshot, group: Group) -> Verdict | None:
        if len(group) == 1:
            return self._estimator.take(now, group[0])
        first, *rest = cast(Sequence[Locating], group)
        return self._estimator.take(now, first.merged(rest))


def _grouped(members: list[Locating], epoch: int) -> list[tuple[Locating, ...]]:
    groups: list[tuple[Locating, ...]] = []
    channels: set[str] = set()
    for member in members:
        fits = channels.isdisjoint(member.channels)
        fits = fits and len(channels) + len(member.channels) <= MAX_CHANNELS
        if groups and fits and member.stamp - groups[-1][0].stamp < epoch:
            groups[-1] += (member,)
            channels.update(member.channels)
        else:
            groups.append((member,))
            channels = set(member.channels)
    return groups


def _duplicate() -> Unusable:
    return Unusable("a duplicate, which was fused before", outlier=0.0)
