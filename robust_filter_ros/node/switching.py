"""Compiles a filter beside the running node, which carries on meanwhile with the filter that it
has, or at the start with the plain kernels."""

import sys
import time
from collections.abc import Callable
from threading import Thread

from robust_filter_ros.localizer import Localizer
from robust_filter_ros.node import COMPILER_THREAD
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.support.jit import compile_only_in

_GRACE = 0.03  # s; enough for a filter that is loaded already, which then applies at once
_TURN = 1e-4  # s for which the compiler may keep the interpreter from a message; Python's is 5 ms


class Switch:
    """Calls `apply` with the config last asked for, from `request` or `poll`, once it is warm."""

    def __init__(self, apply: Callable[[Config], None]) -> None:
        self._apply = apply
        self._wanted: Config | None = None
        self._warming: Thread | None = None
        self._warm: Config | None = None
        self._error: Exception | None = None
        self._usual_turn = sys.getswitchinterval()

    def request(self, config: Config, grace: float = _GRACE) -> bool:
        """Waits `grace` seconds at most, and returns whether it has been applied."""
        self._wanted = config
        self.poll()
        deadline = time.monotonic() + grace
        while self._warming and (left := deadline - time.monotonic()) > 0:
            self._warming.join(left)
            self.poll()
        return self._wanted is None

    def poll(self) -> None:
        """Raises what went wrong in warming up; the old filter then stays."""
        if self._wanted is None or (self._warming and self._warming.is_alive()):
            return
        wanted = self._wanted
        if self._warm is not wanted:
            sys.setswitchinterval(_TURN)
            self._warming = Thread(None, self._warm_up, COMPILER_THREAD, [wanted], daemon=True)
            self._warming.start()
            return
        sys.setswitchinterval(self._usual_turn)
        self._wanted = self._warming = None
        compile_only_in(None)
        if self._error:
            raise self._error
        self._apply(wanted)

    def _warm_up(self, config: Config) -> None:
        self._error = None
        try:
            Localizer(config).warm_up()
        except Exception as error:
            self._error = error
        self._warm = config
