"""Recent events in stamp order, each with the state that it led to, so that a late one can be put
in its place and the rest replayed."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

Event = TypeVar("Event")
State = TypeVar("State")
Key = tuple[Any, ...]  # the stamp, then whatever orders events of equal stamp

MAX_EVENTS = 20_000


class Timeline(Generic[Event, State]):
    """The outcome depends on which events were added, never on the order of adding them."""

    def __init__(self, state: State, step: Callable[[State, Event], State], window: int) -> None:
        self._step, self._window = step, window
        self._keys: list[Key] = []
        self._events: list[Event] = []
        self._states = [state]  # before each event, and after the last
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
        self._forget()
        return state

    def rewrite(self, removed: Sequence[Key], added: Sequence[tuple[Key, Event]]) -> list[State]:
        """Swaps some events for others. Returns the state just after each of `added`."""
        start = bisect_left(self._keys, min([*removed, *(key for key, _ in added)]))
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
        self._forget()
        return [after[key] for key, _ in added]

    def replace(self, state: State) -> None:
        """Sets the newest state from outside. Nothing before it can be replayed any more."""
        self._drop(len(self._keys))
        self._states = [state]

    def _forget(self) -> None:
        # In batches, since dropping from the front of a list moves all the rest.
        newest, count = self._keys[-1][0], len(self._keys)
        if count > MAX_EVENTS or (count > 64 and newest - self._keys[63][0] > self._window):
            self._drop(max(bisect_right(self._keys, (newest - self._window,)), 64))

    def _drop(self, count: int) -> None:
        if count:
            self._sealed = self._keys[count - 1]
            del self._keys[:count], self._events[:count], self._states[:count]
