"""Makes Ctrl-C and SIGTERM end a command in one way: by a KeyboardInterrupt that unwinds it."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_AGAIN = 0.05  # s between attempts


class _Interrupt(KeyboardInterrupt):
    """Python takes a plain one that passed through `exec` for unhandled, and kills itself."""


class Stopped(BaseException):
    """The command was stopped by a signal, and has cleaned up."""

    def __init__(self, number: int) -> None:
        super().__init__("interrupted" if number == signal.SIGINT else "terminated")
        self.exit_code = 128 + number


@contextmanager
def stoppable() -> Iterator[None]:
    """Raises Stopped if a signal came, whatever the interrupt turned into on its way out.

    Compiled code turns a KeyboardInterrupt into a SystemError, and finalisers and C callbacks
    swallow it. So it is raised again and again, until the block unwinds.
    """
    received: list[int] = []
    is_open, was_blocked = True, _blocks_ctrl_c()

    def stop(number: int, frame: FrameType | None) -> None:
        if not received:
            received.append(number)
            sys.unraisablehook = lambda _: None
            threading.excepthook = lambda _: None  # joblib's may fail as its jobs are cancelled
            replaced[signal.SIGALRM] = signal.signal(signal.SIGALRM, stop)
            signal.setitimer(signal.ITIMER_REAL, _AGAIN, _AGAIN)
        is_put_off = _blocks_ctrl_c() > was_blocked  # as while workers start, or one would be lost
        if is_open and not (is_put_off or _is_unwinding() or _is_in_llvm(frame)):
            raise _Interrupt

    # What the caller ignores, as `nohup` does, stays ignored.
    heeded = [number for number in _SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    hooks = sys.unraisablehook, threading.excepthook
    replaced = {number: signal.signal(number, stop) for number in heeded}
    try:
        yield
    except BaseException as error:
        is_open = False
        if received or isinstance(error, KeyboardInterrupt):
            raise Stopped(received[0] if received else signal.SIGINT) from None
        raise
    finally:
        is_open = False
        if received:
            signal.setitimer(signal.ITIMER_REAL, 0)
        sys.unraisablehook, threading.excepthook = hooks
        for number, handler in replaced.items():
            signal.signal(number, handler)


def _blocks_ctrl_c() -> bool:
    return signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, [])


def _is_unwinding() -> bool:
    """Whether this is a `finally` or an `__exit__` that an earlier interrupt led to."""
    error = sys.exc_info()[1]
    while error is not None and not isinstance(error, (KeyboardInterrupt, GeneratorExit)):
        error = error.__cause__ or error.__context__
    return error is not None


def _is_in_llvm(frame: FrameType | None) -> bool:
    """Numba's compiler calls back into Python, and crashes if such a call fails."""
    while frame and not frame.f_globals.get("__name__", "").startswith("llvmlite.binding"):
        frame = frame.f_back
    return frame is not None
