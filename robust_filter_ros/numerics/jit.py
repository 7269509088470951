"""One source for each numeric kernel: compiled by Numba if that works here, else plain Python."""

import logging
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_OLDEST_NUMBA = (0, 57)
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_COMPILING = "Compiling the filter, which can take a minute. Later starts reuse it."
_CURE = "running without it, which is slower; to mend it: pip install --upgrade numba coverage"


def _import_numba() -> Any:
    """None if it is missing, too old or broken, as it is beside an old `coverage`."""
    try:
        import numba

        if numba.version_info.short >= _OLDEST_NUMBA:
            return numba
        fault = f"version {numba.__version__} is too old"
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "numba":
            return None
        fault = f"{type(error).__name__}: {error}"
    logging.getLogger(__name__).warning("Numba cannot be used (%s); %s", fault, _CURE)
    return None


numba = _import_numba()
COMPILED = numba is not None and not getattr(numba.config, "DISABLE_JIT", False)


def kernel(function: Function) -> Function:
    """Marks a function of scalars and C-ordered float64 arrays for compilation. The constants that
    it uses must come from files that hold kernels, or the cache will miss a change to them."""
    if not COMPILED:
        return function
    # Numba's cache notices changes to a kernel's own file only, but it goes by this name.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename)):08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write a cache, as on a read-only root
        return cast(Function, numba.njit(**_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Marks a part of kernels. It is compiled into them, and stays plain Python for other callers,
    which is quicker to compile than a kernel."""
    if COMPILED:
        from numba.extending import register_jitable

        register_jitable(**_OPTIONS)(function)
    return function


@contextmanager
def compilation_announced() -> Iterator[None]:
    """Says so, once, if a kernel has to be compiled within the block."""
    if not COMPILED:
        yield
        return
    from numba.core import event

    class Announcer(event.Listener):
        has_spoken = False

        def on_start(self, _: Any) -> None:
            if not self.has_spoken:
                self.has_spoken = True
                logging.getLogger(__name__).warning(_COMPILING)

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@cache
def _digest(file: Path) -> int:
    """Of a file that holds kernels, and of all such files that it imports."""
    text = file.read_text(encoding="utf-8") if file.is_file() else ""
    if not re.search("^ *@(kernel|subroutine)$", text, re.M):
        return 0
    digest = zlib.crc32(text.encode())
    for module, names in re.findall(rf"^from {_PACKAGE.name}\.(\S+) import (.*)", text, re.M):
        path = _PACKAGE.joinpath(*module.split("."))
        for imported in (path, *(path / name for name in re.findall(r"\w+", names))):
            digest = zlib.crc32(str(_digest(imported.with_suffix(".py"))).encode(), digest)
    return digest
