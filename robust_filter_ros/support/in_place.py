"""The operations that touch a whole covariance. Compiled, a loop that skips zeros beats BLAS at
these sizes; in plain Python only NumPy is quick enough. No other kernel has two forms."""

import numpy as np

from robust_filter_ros.support.jit import Array, compiled_form

KEPT, GAINED = range(2)  # of a state in a step: the share of itself, and of the next state


def add_product(target: Array, scale: float, A: Array, B: Array) -> None:
    """target += scale × A B. A may lack rows and columns at its end, which count as zeros."""
    target[: len(A), : B.shape[1]] += scale * A @ B[: A.shape[1]]


@compiled_form(add_product)
def _add_product(target: Array, scale: float, A: Array, B: Array) -> None:
    for i in range(A.shape[0]):
        for k in range(A.shape[1]):
            if A[i, k]:
                factor = scale * A[i, k]
                for j in range(B.shape[1]):
                    target[i, j] += factor * B[k, j]


def add_scaled(target: Array, scale: float, line: Array) -> None:
    """target += scale × line"""
    target += scale * line


@compiled_form(add_scaled)
def _add_scaled(target: Array, scale: float, line: Array) -> None:
    for j in range(len(line)):
        target[j] += scale * line[j]


def mirror(P: Array) -> None:
    """Removes the asymmetry that rounding leaves."""
    P[:] = 0.5 * (P + P.T)


@compiled_form(mirror)
def _mirror(P: Array) -> None:
    for i in range(len(P)):
        for j in range(i):
            P[i, j] = P[j, i] = 0.5 * (P[i, j] + P[j, i])


def copy_gaussian(x: Array, P: Array, source: int, to: int) -> None:
    x[to], P[to] = x[source], P[source]


@compiled_form(copy_gaussian)
def _copy_gaussian(x: Array, P: Array, source: int, to: int) -> None:
    for i in range(x.shape[1]):
        x[to, i] = x[source, i]
    for i in range(P.shape[1]):
        for j in range(P.shape[1]):
            P[to, i, j] = P[source, i, j]


def shear(P: Array, i: int, j: int, share: float) -> None:
    """Makes P that of errors in which the i-th has gained a `share` of the j-th."""
    P[i] += share * P[j]
    P[:, i] += share * P[:, j]


@compiled_form(shear)
def _shear(P: Array, i: int, j: int, share: float) -> None:
    for k in range(len(P)):
        P[i, k] += share * P[j, k]
    for k in range(len(P)):
        P[k, i] += share * P[k, j]


def blend(P: Array, other: Array, share: float, apart: Array) -> None:
    """Makes P the covariance of a sum of two Gaussians, whose means are `apart`."""
    P += share * (other - P + (1 - share) * np.outer(apart[: len(P)], apart[: len(P)]))


@compiled_form(blend)
def _blend(P: Array, other: Array, share: float, apart: Array) -> None:
    for i in range(len(P)):
        spread = share * (1 - share) * apart[i]
        for j in range(len(P)):
            P[i, j] += share * (other[i, j] - P[i, j]) + spread * apart[j]


def downdate(P: Array, A: Array, B: Array) -> None:
    """P −= Aᵀ B, for a few rows."""
    P -= A.T @ B


@compiled_form(downdate)
def _downdate(P: Array, A: Array, B: Array) -> None:
    m, n = A.shape
    for a in range(0, m, 3):  # three rows in one pass over P
        b, c = min(a + 1, m - 1), min(a + 2, m - 1)
        for i in range(n):
            first, second, third = A[a, i], A[b, i] * (b > a), A[c, i] * (c > b)
            if first or second or third:
                for j in range(n):
                    P[i, j] -= first * B[a, j] + second * B[b, j] + third * B[c, j]


def sandwich(P: Array, F: Array, drift: Array, work: Array) -> None:
    """P ← T P Tᵀ. T's first rows are F, and each other holds only what `drift` says."""
    T = np.diag(drift[KEPT]) + np.diag(drift[GAINED, :-1], 1)
    T[: len(F), : F.shape[1]] = F
    P[:] = T @ P @ T.T
    mirror(P)


@compiled_form(sandwich)
def _sandwich(P: Array, F: Array, drift: Array, work: Array) -> None:
    n, top = len(P), len(F)
    work.fill(0.0)
    add_product(work, 1.0, F, P)
    for i in range(top):
        for j in range(n):
            P[i, j] = work[i, j]
    for i in range(top, n - 1):
        if drift[GAINED, i]:
            share = drift[GAINED, i] / drift[KEPT, i]
            for j in range(n):
                P[i, j] += share * P[i + 1, j]
            for j in range(n):
                P[j, i] += share * P[j, i + 1]
    for i in range(n):
        kept = drift[KEPT, i]
        for j in range(n):
            P[i, j] *= kept * drift[KEPT, j]
    for i in range(top):
        for j in range(i + 1):
            P[i, j] = 0.0
        for k in range(F.shape[1]):
            if F[i, k]:
                for j in range(i + 1):
                    P[i, j] += work[j, k] * F[i, k]
        for j in range(i):
            P[j, i] = P[i, j]
        for j in range(top, n):
            P[j, i] = P[i, j]
