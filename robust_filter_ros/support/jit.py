"""One source for each numeric kernel: compiled by Numba if that works here, else plain Python."""

import logging
import pickle
import re
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_OLDEST_NUMBA, _KEYS_TUPLES = (0, 57), (0, 61)
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": {"contract"}}
_CURE = f'to mend it: pip install --upgrade numba coverage "numpy=={np.__version__}"'

_log = logging.getLogger(__name__)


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
    _log.warning("Numba cannot be used (%s); running without it, which is slower; %s", fault, _CURE)
    return None


numba = _import_numba()
COMPILED = numba is not None and not getattr(numba.config, "DISABLE_JIT", False)


class _Kernel(partial):
    """Calls the plain or the compiled form of a function. It is a `partial` since that can be
    pointed elsewhere, and adds nothing to the cost of a call."""

    every: ClassVar[list["_Kernel"]] = []
    compiler: ClassVar[str | None] = None  # while it is set, only threads of this name compile
    are_kept: ClassVar[bool] = True  # whether there is a folder for the compiled code
    plain: Any
    compiled: Any
    call: Any  # the compiled form, by whichever way this Numba needs

    def point_at(self, target: Callable[..., Any]) -> None:
        cast(Any, self).__setstate__((target, (), None, self.__dict__))

    def choose(self, *arguments: Any) -> Any:
        if self.compiler not in (None, threading.current_thread().name):
            return self.plain(*arguments)
        try:
            result = self.call(*arguments)
        except (EOFError, pickle.UnpicklingError):  # as a power cut leaves it
            _log.warning("the cache of compiled code is damaged; compiling again")
            _clear_cache()
            result = self.call(*arguments)
        if self.compiler is None:
            has_tuples = any(isinstance(argument, tuple) for argument in arguments)
            self.point_at(self.call if has_tuples else self.compiled)
        return result


def _keyed_here(compiled: Any) -> Callable[..., Any]:
    """Before 0.61, Numba garbles the key by which it knows a large tuple's type. It then works that
    out afresh at many calls, which is slow and leaks. NumPy 1.21 allows no newer Numba."""
    entries: dict[Any, Callable[..., Any]] = {}

    def call(*arguments: Any) -> Any:
        if (entry := entries.get(key := _type_key(arguments))) is None:
            entry = entries[key] = compiled.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return call


def _type_key(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_type_key, value)) if isinstance(value, tuple) else type(value)


if COMPILED:
    from numba import extending

    extending.typeof_impl.register(_Kernel)(lambda kernel, _: numba.typeof(kernel.compiled))


def kernel(function: Function) -> Function:
    """Marks a function of scalars and C-ordered float64 arrays for compilation. The constants that
    it uses must come from files that hold kernels, or the cache will miss a change to them."""
    if not COMPILED:
        return function
    # Numba's cache notices changes to a kernel's own file only, but it goes by this name.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename)):08x}"
    marked = _Kernel(function)
    try:
        marked.compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write a cache, as on a read-only root
        marked.compiled, _Kernel.are_kept = numba.njit(**_OPTIONS)(function), False
    is_old = numba.version_info.short < _KEYS_TUPLES
    marked.plain = function
    marked.call = _keyed_here(marked.compiled) if is_old else marked.compiled
    marked.point_at(marked.choose)
    _Kernel.every.append(marked)
    return cast(Function, marked)


def subroutine(function: Function) -> Function:
    """Marks a part of kernels. It is compiled into them, and stays plain Python for other callers,
    which is quicker to compile than a kernel."""
    if COMPILED:
        extending.register_jitable(forceinline=True, **_OPTIONS)(function)
    return function


def routine(function: Function) -> Function:
    """The same for a large part, or one with several callers, which is compiled only once."""
    if COMPILED:
        extending.register_jitable(_nrt=True, **_OPTIONS)(function)
    return function


def lean(function: Function) -> Function:
    """A routine that makes and returns no array, nor do its subroutines. It counts no references to
    the arrays that it is given, which would otherwise take a third of the time."""
    if COMPILED:
        extending.register_jitable(_nrt=False, **_OPTIONS)(function)
    return function


def compiled_form(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """Marks what kernels are to be compiled with in place of the function `plain`."""

    def mark(loops: Function) -> Function:
        if COMPILED:
            options: Any = {"forceinline": True, **_OPTIONS}
            extending.overload(plain, jit_options=options, strict=False)(lambda *_: loops)
        return loops

    return mark


def compile_only_in(thread: str | None) -> None:
    """From now on, all but the threads of this name run the plain kernels, and so never wait for
    the compiler. None ends that."""
    _Kernel.compiler = thread
    for each in _Kernel.every:
        each.point_at(each.choose)


def is_kept() -> bool:
    """Whether compiled code outlasts this process."""
    return _Kernel.are_kept


def how_often() -> str:
    """A sentence on how often the kernels have to be compiled."""
    if is_kept():
        return "Later starts reuse it."
    return "Every start does so, until NUMBA_CACHE_DIR names a folder that can be written."


def _clear_cache() -> None:
    for folder in {each.compiled.stats.cache_path for each in _Kernel.every} - {None}:
        for file in Path(folder).glob("*.nb[ic]"):
            with suppress(OSError):
                file.unlink()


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
                _log.warning("Compiling the filter, which can take minutes. %s", how_often())

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@cache
def _digest(file: Path) -> int:
    """Of a file that holds kernels, and of all such files that it imports."""
    text = file.read_text(encoding="utf-8") if file.is_file() else ""
    if not re.search(r"^@(kernel|subroutine|routine|lean|compiled_form.*)$", text, re.M):
        return 0
    digest = zlib.crc32(text.encode())
    for module, names in re.findall(rf"^from {_PACKAGE.name}\.(\S+) import (.*)", text, re.M):
        path = _PACKAGE.joinpath(*module.split("."))
        for imported in (path, *(path / name for name in re.findall(r"\w+", names))):
            digest = zlib.crc32(str(_digest(imported.with_suffix(".py"))).encode(), digest)
    return digest
