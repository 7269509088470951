"""Recent events in stamp order, with copies of the state between some of them, so that a late
event can be put in its place and the rest replayed."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from robust_filter_ros.estimation.snapshot import NEVER, Snapshot

Event = TypeVar("Event")
Result = TypeVar("Result")
Key = tuple[Any, ...]  # the stamp, then whatever orders events of equal stamp

MAX_EVENTS = 20_000
_SPARSEST = 48  # events from one copy to the next
_DENSEST = 10_000_000  # ns from one to the next, unless that many events come sooner


class Timeline(Generic[Event, Result]):
    """The outcome depends on which events were added, never on the order of adding them."""

    def __init__(
        self, state: Snapshot, step: Callable[[Snapshot, Event], Result], window: int
    ) -> None:
        self.state = state  # after the newest event
        self.sealed = NEVER  # an event at or before this stamp can no longer be put in its place
        self.newest: Key = ()
        self._step, self._window = step, window
        self._keys: list[Key] = []
        self._events: list[Event] = []
        self._copies: dict[Key, Snapshot] = {}  # of the state before the first event, and others
        self._uncopied, self._copied = _SPARSEST, NEVER  # events since the last copy; its stamp
        self._calm = self._last_calm = _SPARSEST**2  # events since the last late one, and before it

    def since(self, stamp: int) -> list[tuple[Key, Event]]:
        """The events at or after `stamp`."""
        start = bisect_left(self._keys, (stamp,))
        return list(zip(self._keys[start:], self._events[start:]))

    def __contains__(self, key: Key) -> bool:
        index = bisect_left(self._keys, key)
        return index < len(self._keys) and self._keys[index] == key

    def append(self, key: Key, event: Event) -> Result:
        """Takes an event that is later than the `newest`."""
        uncopied = self._uncopied
        # A copy costs about as much as replaying an event, so this spacing costs least.
        is_due = uncopied * uncopied >= self._last_calm and uncopied * uncopied >= self._calm
        if uncopied >= _SPARSEST or (is_due and key[0] >= self._copied + _DENSEST):
            self._forget(key[0] - self._window)
            self._keep(key, self.state.copy())
        self._uncopied, self._calm, self.newest = self._uncopied + 1, self._calm + 1, key
        self._keys.append(key)
        self._events.append(event)
        return self._step(self.state, event)

    def rewrite(self, removed: Sequence[Key], added: Sequence[tuple[Key, Event]]) -> list[Result]:
        """Swaps some events for others. Returns the result of each of `added`."""
        keys, base = self._keys, None
        start = bisect_left(keys, min([*removed, *(key for key, _ in added)]))
        if start < len(keys):
            while (base := self._copies.get(keys[start])) is None:
                start -= 1
        tail = dict(zip(keys[start:], self._events[start:]))
        for key in tail:
            self._copies.pop(key, None)
        for key in removed:
            del tail[key]
        tail.update(added)
        del keys[start:], self._events[start:]
        order = sorted(tail)
        if base:
            self.state, self._last_calm, self._calm = base.copy(), max(self._calm, 1), -len(order)
            self._keep(order[0], base)
        results = {key: self.append(key, tail[key]) for key in order}
        return [results[key] for key, _ in added]

    def seal(self) -> None:
        """For a state that is changed from outside: nothing before that can be replayed."""
        self._drop(len(self._keys))
        self._uncopied = _SPARSEST

    def restart(self) -> None:
        """The same, for a state whose stamp has gone back."""
        self.seal()
        self.sealed, self.newest, self._copied = NEVER, (), NEVER

    def _keep(self, key: Key, state: Snapshot) -> None:
        self._copies[key], self._uncopied, self._copied = state, 0, key[0]

    def _forget(self, oldest: int) -> None:
        keys, cut = self._keys, _SPARSEST
        if len(keys) > cut and (keys[cut][0] < oldest or len(keys) > MAX_EVENTS):
            while keys[cut] not in self._copies:
                cut -= 1
            self._drop(cut)

    def _drop(self, count: int) -> None:
        for key in self._keys[:count]:
            self._copies.pop(key, None)
            self.sealed = key[0]
        del self._keys[:count], self._events[:count]
