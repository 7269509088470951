"""Recent events in stamp order, each with the state that it led to, so that a late one can be put
in its place and the rest replayed."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

Event = TypeVar("Event")
State = TypeVar("State")
Key = tuple[Any, ...]  # the stamp, then whatever orders events of equal stamp

MAX_EVENTS = 20_000
_BATCH = 64  # events forgotten at once, since dropping from the front of a list moves all the rest
# Beyond the newest few, one state is kept for each span of time; the others can be replayed.
_DENSE, _SPAN = 32, 10_000_000


class Timeline(Generic[Event, State]):
    """The outcome depends on which events were added, never on the order of adding them."""

    def __init__(self, state: State, step: Callable[[State, Event], State], window: int) -> None:
        self._step, self._window = step, window
        self._keys: list[Key] = []
        self._events: list[Event] = []
        self._states: list[Any] = [state]  # before each event, and after the last
        self._sealed: Key = ()  # of the newest event that is forgotten

    @property
    def state(self) -> State:
        """After the newest event."""
        return self._states[-1]

    def is_open(self, stamp: int) -> bool:
        """Whether an event at `stamp` can still be put in its place."""
        return (stamp,) > self._sealed

    def since(self, stamp: int) -> list[tuple[Key, Event]]:
        """The events at or after `stamp`."""
        start = bisect_left(self._keys, (stamp,))
        return list(zip(self._keys[start:], self._events[start:]))

    def __contains__(self, key: Key) -> bool:
        if not self._keys or key > self._keys[-1]:
            return False
        return self._keys[bisect_left(self._keys, key)] == key

    def add(self, key: Key, event: Event) -> State:
        """Returns the state just after `event`."""
        if self._keys and key < self._keys[-1]:
            return self.rewrite((), [(key, event)])[0]
        state = self._step(self._states[-1], event)
        self._keys.append(key)
        self._events.append(event)
        self._states.append(state)
        self._forget(len(self._keys) - 1)
        return state

    def rewrite(self, removed: Sequence[Key], added: Sequence[tuple[Key, Event]]) -> list[State]:
        """Swaps some events for others. Returns the state just after each of `added`."""
        start = bisect_left(self._keys, min([*removed, *(key for key, _ in added)]))
        while self._states[start] is None:
            start -= 1
        tail = dict(zip(self._keys[start:], self._events[start:]))
        for key in removed:
            del tail[key]
        tail.update(added)
        after, state = {}, self._states[start]
        for key in sorted(tail):  # nothing is stored until every step has succeeded
            after[key] = state = self._step(state, tail[key])
        self._keys[start:] = after
        self._events[start:] = [tail[key] for key in after]
        self._states[start + 1 :] = after.values()
        self._forget(start)
        return [after[key] for key, _ in added]

    def replace(self, state: State) -> None:
        """Sets the newest state from outside. Nothing before it can be replayed any more."""
        self._drop(len(self._keys))
        self._states = [state]

    def _forget(self, changed_from: int) -> None:
        keys, count = self._keys, len(self._keys)
        for i in range(max(changed_from - _DENSE, 1), count - _DENSE):
            if keys[i - 1][0] // _SPAN == keys[i][0] // _SPAN:
                self._states[i] = None
        oldest = keys[-1][0] - self._window
        if count > MAX_EVENTS or (count > _BATCH and keys[_BATCH][0] < oldest):
            cut = max(bisect_left(keys, (oldest,)), _BATCH)
            while self._states[cut] is None:
                cut += 1 if count > MAX_EVENTS else -1
            self._drop(cut)

    def _drop(self, count: int) -> None:
        if count:
            self._sealed = self._keys[count - 1]
            del self._keys[:count], self._events[:count], self._states[:count]
