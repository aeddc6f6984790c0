"""Square-root linear algebra on one lane's matrices, for kernels to call.

Every loop runs over all n, and an `if` picks the triangle. For a known size, the compiler unrolls
the loops and drops the rest. A sum starts from -0.0, which it drops too. `large.py` has the same
steps for other sizes.

Kernels `load` their inputs into matrices of their own, whose shape the compiler then knows.
"""

import numpy as np

from netsim.compiling import Size, exact, reordered, unrolled
from netsim.fusion.kernels import large
from netsim.fusion.kernels.axes import Matrix, Shared

SINGULAR = 1e-14
"""A root is singular if a state's conditional deviation is below this share of its deviation."""


@exact
def states(size: Size, found: int) -> int:
    """The number of states: as a constant if the kernel is compiled for it, or else as found."""
    if size is None:
        return found
    return len(size)


@exact
def own(lane: int, count: int) -> int:
    """A lane's index in an array that has one entry for each lane, or one for all."""
    return lane if count > 1 else 0


@reordered
def load(size: Size, stack: Shared, lane: int, target: Matrix) -> None:
    """Copy a lane's n × n matrix."""
    n, index = states(size, len(target)), own(lane, len(stack))
    for i in range(n):
        for j in range(n):
            target[i, j] = stack[index, i, j]


@unrolled(otherwise=large.multiply)
def multiply(size: Size, A: Matrix, B: Matrix, out: Matrix) -> None:
    """A B, where A is n × n and B has any number of columns."""
    n = states(size, len(A))
    for j in range(B.shape[1]):
        for i in range(n):
            total = -0.0
            for k in range(n):
                total += A[i, k] * B[k, j]
            out[i, j] = total


@unrolled(otherwise=large.move)
def move(size: Size, x: Matrix, U: Matrix, shift: Matrix, out: Matrix) -> None:
    """x + U shift, where U is upper triangular. No column depends on how many there are."""
    n = states(size, len(U))
    for j in range(x.shape[1]):
        for i in range(n):
            total = x[i, j]
            for k in range(n):
                if k >= i:
                    total += U[i, k] * shift[k, j]
            out[i, j] = total


@unrolled(otherwise=large.multiply)
def square(size: Size, A: Matrix, B: Matrix, out: Matrix) -> None:
    """A B, where both are n × n."""
    n = states(size, len(A))
    for i in range(n):
        for j in range(n):
            total = -0.0
            for k in range(n):
                total += A[i, k] * B[k, j]
            out[i, j] = total


@unrolled(otherwise=large.multiply)
def upper_product(size: Size, A: Matrix, B: Matrix, out: Matrix) -> None:
    """A B, where both are upper triangular."""
    n = states(size, len(A))
    for i in range(n):
        for j in range(n):
            total = -0.0
            for k in range(n):
                if i <= k <= j:
                    total += A[i, k] * B[k, j]
            out[i, j] = total


@unrolled(otherwise=large.multiply)
def upper_gram(size: Size, U: Matrix, Ut: Matrix, out: Matrix) -> None:
    """U Uᵀ, where U is upper triangular."""
    n = states(size, len(U))
    for i in range(n):
        for j in range(n):
            if j <= i:
                total = -0.0
                for k in range(n):
                    if k >= i:
                        total += U[i, k] * U[j, k]
                out[i, j] = out[j, i] = total


@unrolled(otherwise=large.multiply)
def lower_gram(size: Size, Ut: Matrix, U: Matrix, out: Matrix) -> None:
    """Uᵀ U, where U is upper triangular."""
    n = states(size, len(U))
    for i in range(n):
        for j in range(n):
            if j <= i:
                total = -0.0
                for k in range(n):
                    if k <= j:
                        total += U[k, i] * U[k, j]
                out[i, j] = out[j, i] = total


@reordered
def transpose(size: Size, A: Matrix, out: Matrix) -> None:
    n = states(size, len(A))
    for i in range(n):
        for j in range(n):
            out[j, i] = A[i, j]


@unrolled(otherwise=large.factor)
def factor(size: Size, A: Matrix, T: Matrix) -> float:
    """The upper T with TᵀT = A. Returns the least T_ii² / A_ii: 0 unless A is positive definite."""
    n = states(size, len(A))
    for i in range(n):
        for j in range(n):
            T[i, j] = A[i, j] if j >= i else 0.0
    least = 1.0
    for i in range(n):
        pivot = T[i, i]
        least = min(least, pivot / A[i, i]) if 0 < pivot < np.inf else 0.0
        reciprocal = 1 / pivot
        for below in range(n):  # before the row is scaled, so that these need not wait for a root
            for j in range(n):
                if i < below <= j:
                    T[below, j] -= T[i, below] * reciprocal * T[i, j]
        scale = np.sqrt(pivot) * reciprocal
        for j in range(n):
            if j >= i:
                T[i, j] *= scale
    return least


@unrolled(otherwise=large.invert)
def invert(size: Size, U: Matrix, X: Matrix) -> None:
    """The inverse of an upper-triangular matrix."""
    n = states(size, len(U))
    for back in range(n):
        i = n - 1 - back
        scale = 1 / U[i, i]
        for j in range(n):
            rest = 1.0 if j == i else -0.0
            for c in range(n):
                if i < c <= j:
                    rest -= U[i, c] * X[c, j]
            X[i, j] = rest * scale if j >= i else 0.0


@reordered
def is_regular(size: Size, U: Matrix) -> bool:
    """Whether a triangular root has full rank, judged after scaling by the variances."""
    n = states(size, len(U))
    regular = True
    for i in range(n):
        variance = -0.0
        for j in range(n):
            if j >= i:
                variance += U[i, j] * U[i, j]
        regular &= U[i, i] * U[i, i] > SINGULAR * SINGULAR * variance
    return regular


@unrolled(otherwise=large.triangularise)
def triangularise(size: Size, M: Matrix, width: int, U: Matrix) -> None:
    """The upper-triangular U with U Uᵀ = M Mᵀ. It uses M up.

    Only the first `width` columns of M count, and there must be at least n. This is modified
    Gram-Schmidt, whose triangle is as accurate as Householder's (Björck and Paige, 1992).
    """
    n = states(size, len(U))
    for back in range(n):
        i = n - 1 - back
        squares = -0.0
        for j in range(width):
            squares += M[i, j] * M[i, j]
        scale = 1 / squares if squares > 1e-300 else 0.0  # below that it underflows
        norm = np.sqrt(squares)
        for r in range(n):
            if r < i:
                along = -0.0
                for j in range(width):
                    along += M[r, j] * M[i, j]
                along *= scale
                for j in range(width):
                    M[r, j] -= along * M[i, j]
                U[r, i] = along * norm
                U[i, r] = 0.0
        U[i, i] = norm
