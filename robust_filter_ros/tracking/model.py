"""A function of the state with additive Gaussian noise: a motion or a measurement."""

import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from robust_filter_ros.errors import InputError
from robust_filter_ros.filters.checks import as_array, is_positive_definite
from robust_filter_ros.support.jit import Array


class Model:
    """`function(state)` plus noise of covariance `noise_cov`.

    `jacobian(state)` replaces finite differences where moments are taken by Jacobians. `angles`
    lists the outputs that wrap at ±π. `channels` names a measurement's outputs, for the rules that
    remember them. A `vectorized` function takes and returns one row for each of many states.
    """

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        noise_cov: ArrayLike,
        *,
        jacobian: Callable[[Array], ArrayLike] | None = None,
        angles: Sequence[int] = (),
        channels: Sequence[Hashable] | None = None,
        vectorized: bool = False,
    ) -> None:
        if not callable(function):
            raise InputError(f"function must be callable, not {function!r}")
        self.function, self.jacobian, self.vectorized = function, jacobian, vectorized
        self.noise_cov = checked_covariance("noise_cov", noise_cov)
        self.size = len(self.noise_cov)
        self.angles = list(angles)
        if not all(isinstance(i, (int, np.integer)) and 0 <= i < self.size for i in self.angles):
            raise InputError(f"angles must hold indices from 0 to {self.size - 1}, not {angles!r}")
        self.channels = tuple(range(self.size) if channels is None else channels)
        if not len(self.channels) == len(set(self.channels)) == self.size:
            raise InputError(f"channels must hold {self.size} different ids, not {channels!r}")
        self._is_definite = is_positive_definite(self.noise_cov)

    def __call__(self, states: Array) -> Array:
        """The noiseless outputs, a row for each row of `states`."""
        raw = self.function(states) if self.vectorized else [self.function(x) for x in states]
        values = as_array("the result of function", raw)  # type: ignore[arg-type]
        if values.ndim == 1 and self.size == 1:
            values = values[:, None]
        if values.shape != (len(states), self.size):
            raise InputError(
                f"function must return {self.size} values for each state, to match noise_cov; "
                f"{len(states)} states gave shape {values.shape}"
            )
        return values

    def difference(self, values: Array, reference: Array) -> Array:
        """`values − reference`, with angles taken the short way round."""
        gap = values - reference
        for i in self.angles:
            gap[..., i] = (gap[..., i] + math.pi) % math.tau - math.pi
        return gap

    def jacobians(self, states: Array, scale: Array) -> Array:
        """The derivative at each row of `states`. `scale` is each component's uncertainty."""
        count, n = states.shape
        if self.jacobian is not None:
            given = [np.atleast_2d(as_array("jacobian", self.jacobian(x))) for x in states]
            if given[0].shape != (self.size, n):
                raise InputError(f"jacobian must have shape {(self.size, n)}, not {given[0].shape}")
            return np.array(given)
        steps = np.maximum(1e-3 * scale, 1e-9 * np.abs(states) + 1e-100)[:, :, None]
        offsets = steps * np.eye(n)
        ahead, behind = (self((states[:, None] + d).reshape(-1, n)) for d in (offsets, -offsets))
        slopes = self.difference(ahead, behind).reshape(count, n, self.size) / (2.0 * steps)
        return slopes.transpose(0, 2, 1)

    def require_definite_noise(self) -> None:
        """Refuses singular noise, which a motion may have but a measurement may not."""
        if not self._is_definite:
            raise InputError("noise_cov is not symmetric positive definite")


def checked_vector(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """A finite copy of `value`, or an InputError that names it. A number counts as one value."""
    vector = as_array(name, value).copy()
    if vector.ndim != 1 or not len(vector) or size not in (None, len(vector)):
        count = size or "one or more"
        raise InputError(f"{name} must be a vector of {count} values, not shape {vector.shape}")
    if not math.isfinite(sum(vector.tolist())):  # quicker than NumPy on so few
        raise InputError(f"{name} holds a value that is not finite")
    return vector


def checked_covariance(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """A positive semi-definite copy of `value`, or an InputError that names it."""
    cov = np.atleast_2d(as_array(name, value)).copy()
    if not cov.size or cov.shape != (size or len(cov),) * 2:
        wanted = f"have shape {(size, size)}" if size else "be a square matrix"
        raise InputError(f"{name} must {wanted}, not shape {np.shape(value)}")
    if not math.isfinite(cov.sum()):
        raise InputError(f"{name} holds a value that is not finite")
    if not is_positive_definite(cov + np.diag(1e-9 * cov.diagonal() + 1e-200)):
        raise InputError(f"{name} is not symmetric positive semi-definite")
    return cov
