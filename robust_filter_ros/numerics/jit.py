"""One source for each numeric kernel: compiled by Numba if it is installed, else plain Python."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import numpy.typing as npt

try:
    import numba
except ImportError:
    numba = None  # type: ignore[assignment]

Array = npt.NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

COMPILED = numba is not None and not getattr(numba.config, "DISABLE_JIT", False)


def kernel(function: Function) -> Function:
    """Marks a function of scalars and C-ordered float64 arrays for compilation.

    Numba's cache notices changes to a kernel's own file only: after editing one that other files
    call, run `make clean`.
    """
    if not COMPILED:
        return function
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # nowhere to write a cache, as on a read-only root
        return cast(Function, numba.njit(error_model="numpy")(function))
