"""The three operations that touch a whole covariance. Compiled, a loop that skips zeros beats BLAS
at these sizes; in plain Python only NumPy is quick enough. No other kernel has two forms."""

from robust_filter_ros.numerics.jit import COMPILED, Array, subroutine

if COMPILED:

    @subroutine
    def add_product(target: Array, scale: float, A: Array, B: Array) -> None:
        """target += scale × A B. A may lack rows and columns at its end, which count as zeros."""
        for i in range(A.shape[0]):
            for k in range(A.shape[1]):
                if A[i, k]:
                    factor = scale * A[i, k]
                    for j in range(B.shape[1]):
                        target[i, j] += factor * B[k, j]

    @subroutine
    def transpose(P: Array) -> None:
        for i in range(len(P)):
            for j in range(i):
                P[i, j], P[j, i] = P[j, i], P[i, j]

    @subroutine
    def mirror(P: Array) -> None:
        """Removes the asymmetry that rounding leaves."""
        for i in range(len(P)):
            for j in range(i):
                P[i, j] = P[j, i] = 0.5 * (P[i, j] + P[j, i])

else:

    def add_product(target: Array, scale: float, A: Array, B: Array) -> None:
        target[: len(A)] += scale * A @ B[: A.shape[1]]

    def transpose(P: Array) -> None:
        P[:] = P.T

    def mirror(P: Array) -> None:
        P[:] = 0.5 * (P + P.T)
