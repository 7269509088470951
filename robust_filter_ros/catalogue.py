"""Classes by name: our own, and those that other packages offer through an entry point."""

import logging
from collections.abc import Iterator, Mapping, MutableMapping
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar, cast

from robust_filter_ros.errors import InputError

Kind = TypeVar("Kind")


class Catalogue(MutableMapping[str, type[Kind]]):
    """A class is imported when it is first asked for, so a broken one stops only those who chose
    it. One of our `own` may be given as "module:Class" too, and no plug-in can take its name."""

    def __init__(self, group: str, base: type, own: Mapping[str, type[Kind] | str]) -> None:
        self._group, self._base, self._known = f"{__package__}.{group}", base, dict(own)
        self.own = tuple(own)

    @cached_property
    def _offered(self) -> dict[str, list[str]]:
        offered: dict[str, list[str]] = {}
        for point in entry_points(group=self._group):
            offered.setdefault(point.name, []).append(point.value)
        return offered

    def __getitem__(self, name: str) -> type[Kind]:
        found = self._known.get(name)
        if not isinstance(found, type):
            found = self._known[name] = self._load(name, [found] if found else self._offered[name])
        return found

    def __contains__(self, name: object) -> bool:
        return name in self._known or name in self._offered

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self._known, *sorted(self._offered)]))

    def __len__(self) -> int:
        return len(self._known.keys() | self._offered.keys())

    def __setitem__(self, name: str, kind: type[Kind]) -> None:
        self._known[name] = kind

    def __delitem__(self, name: str) -> None:
        del self._known[name]

    def working(self) -> dict[str, type[Kind]]:
        """All that load. The others are named in the log."""
        loaded = {}
        for name in self:
            try:
                loaded[name] = self[name]
            except InputError as error:
                logging.getLogger(__name__).warning("%s; it is left out", error)
        return loaded

    def _load(self, name: str, places: list[str]) -> type[Kind]:
        which = f"the plug-in {name!r} ({' and '.join(places)})"
        if len(set(places)) > 1:
            raise InputError(f"{which} is offered by several packages; uninstall all but one")
        try:
            found: Any = EntryPoint(name, places[0], self._group).load()
        except (Exception, SystemExit) as error:
            cause = " ".join(f"{type(error).__name__}: {error}".split())
            raise InputError(f"{which} fails to load: {cause}") from error
        if not (isinstance(found, type) and issubclass(found, self._base)):
            raise InputError(f"{which} is no subclass of plugin.{self._base.__name__}")
        if missing := getattr(found, "__abstractmethods__", ()):
            raise InputError(f"{which} lacks the method {min(missing)}")
        return cast(type[Kind], found)
