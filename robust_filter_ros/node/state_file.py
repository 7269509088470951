"""Keeps the localiser's state in a file, and wakes it from there. It has no ROS in it."""

import fcntl
import json
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import IO, Any

from robust_filter_ros.errors import InputError
from robust_filter_ros.localizer import Localizer

_LARGEST = 1 << 22  # bytes


class StateFile:
    """Wakes `localizer` if the file is there. Troubles go to `warn`, each once. Raises
    InputError if another node has the file."""

    def __init__(self, path: str, localizer: Localizer, warn: Callable[[str], Any]) -> None:
        self._path, self._localizer, self._warn = Path(path).expanduser().resolve(), localizer, warn
        self._writer, self._fault = ThreadPoolExecutor(1), ""
        self._writing: Future[None] | None = None
        self.has_woken, self._may_write = False, True
        if os.path.exists(self._path) and not self._path.is_file():
            raise InputError(f"state_file must name a file; '{path}' is none")
        self._lock = self._locked()
        if os.path.exists(self._path):
            self._read()

    def save(self) -> None:
        """Returns at once. If the disk is still busy with the last state, this one is skipped."""
        is_free = self._may_write and (self._writing is None or self._writing.done())
        if is_free and (state := self._localizer.state()):
            self._writing = self._writer.submit(self._write, state)

    def close(self) -> None:
        """Saves the latest state, and waits until it is on the disk."""
        self._writing = None
        self.save()
        self._writer.shutdown()
        if self._lock:
            self._lock.close()

    def _locked(self) -> IO[str] | None:
        """The state file is replaced at each save, so the lock is on one beside it. The system
        lifts it when this process ends in any way."""
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            lock = self._path.with_name(f".{self._path.name}.lock").open("a")
        except OSError:  # nothing can be written there, which the first save will say
            return None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            raise InputError(
                f"another node uses the state_file '{self._path}'; give each its own"
            ) from None
        return lock

    def _read(self) -> None:
        try:
            with self._path.open("rb") as file:
                self._localizer.wake(json.loads(file.read(_LARGEST)))
            self.has_woken = True
        except InputError as error:
            self._set_aside(str(error))
        except (ValueError, RecursionError):
            self._set_aside("it is damaged, or no state file")
        except OSError as error:
            self._set_aside(f"it cannot be read: {error.strerror}")

    def _set_aside(self, cause: str) -> None:
        names = (self._path.with_name(f"{self._path.name}.aside-{number}") for number in count(1))
        aside = next(name for name in names if not os.path.lexists(name))
        try:
            self._path.rename(aside)
            outcome = f"it is now '{aside}'"
        except OSError as error:
            self._may_write = False
            outcome = f"it cannot be set aside ({error.strerror}), so nothing will be kept"
        self._warn(f"state_file '{self._path}' is not used, since {cause}; {outcome}")

    def _write(self, state: dict[str, Any]) -> None:
        """A power cut at any moment leaves the old file or the new one."""
        partial = self._path.with_name(f".{self._path.name}.partial")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("w", encoding="utf-8") as file:
                json.dump(state, file, indent=1)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._path)
            self._fault = ""
        except OSError as error:
            fault = f"cannot write state_file '{self._path}': {error.strerror}"
            if fault != self._fault:
                self._fault = fault
                self._warn(fault)
