"""Compiled square-root linear algebra.

At a few states the cost of a NumPy call exceeds its arithmetic, so each filter step is one
compiled call. Inputs are C-ordered float64 arrays, and only those typed OUT are changed.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

VECTOR, MATRIX, STACK = (
    numba.types.Array(numba.float64, rank, "C", readonly=True) for rank in (1, 2, 3)
)
OUT = numba.float64[::1]
FLOAT, INT, BOOL = numba.float64, numba.intp, numba.boolean

SINGULAR = 1e-14
"""A root is singular if a state's conditional deviation is below this share of its deviation."""

BLAS_FROM = 12
"""The size from which a BLAS call beats a plain loop."""


def kernel(*arguments: object) -> Callable[[Function], Function]:
    """Compile for one signature, cached on disk. NaN and infinity keep their meaning."""
    compiler = numba.njit(
        arguments,
        cache=True,
        error_model="numpy",
        fastmath={"reassoc", "contract"},
        no_cfunc_wrapper=True,
    )
    return cast(Callable[[Function], Function], compiler)


@kernel(MATRIX, MATRIX)
def product(A: Array, B: Array) -> Array:
    if A.shape[1] != B.shape[0]:
        raise ValueError("the shapes of two matrices do not match")
    if A.shape[1] >= BLAS_FROM:
        return A @ B
    out = np.zeros((A.shape[0], B.shape[1]))
    for i in range(A.shape[0]):
        for k in range(A.shape[1]):
            a = A[i, k]
            for j in range(B.shape[1]):
                out[i, j] += a * B[k, j]
    return out


@kernel(MATRIX)
def transposed(A: Array) -> Array:
    out = np.empty((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            out[j, i] = A[i, j]
    return out


@kernel(OUT, FLOAT, VECTOR)
def add_scaled(total: Array, weight: float, part: Array) -> None:
    if len(total) != len(part):
        raise ValueError("the parts of a sum differ in shape")
    for i in range(len(total)):
        total[i] += weight * part[i]


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _subtract_rows(row: Array, a: Array, M: Array, first: int, end: int, left: int) -> None:
    """row -= sum of a[c] M[c] for first ≤ c < end, in the columns from max(c, left) on.

    M is upper-triangular. Four rows at a time, from an aligned and unsigned column, is what lets
    the compiler vectorise this: it is twice as fast as the plain loop at 80 states.
    """
    n, c = np.uint64(len(row)), first
    while c + 4 <= end:
        a0, a1, a2, a3 = a[c], a[c + 1], a[c + 2], a[c + 3]
        for j in range(np.uint64(max(c, left) & ~7), n):
            row[j] -= a0 * M[c, j] + a1 * M[c + 1, j] + a2 * M[c + 2, j] + a3 * M[c + 3, j]
        c += 4
    for r in range(c, end):
        a0 = a[r]
        for j in range(np.uint64(max(r, left)), n):
            row[j] -= a0 * M[r, j]


@kernel(MATRIX)
def factor(A: Array) -> tuple[Array, float]:
    """The upper T with TᵀT = A, and the least T_ii² / A_ii: 0 if A is not positive definite."""
    n = len(A)
    T, row, column = np.zeros((n, n)), np.empty(n), np.empty(n)
    least = 1.0
    for i in range(n):
        for j in range(n):
            row[j], column[j] = A[i, j], T[j, i]
        _subtract_rows(row, column, T, 0, i, i)
        if not 0 < row[i] < np.inf:
            return T, 0.0
        least = min(least, row[i] / A[i, i])
        scale = 1 / np.sqrt(row[i])
        for j in range(i, n):
            T[i, j] = row[j] * scale
    return T, least


@kernel(MATRIX)
def invert_upper(U: Array) -> Array:
    n = len(U)
    X, row = np.zeros((n, n)), np.empty(n)
    for i in range(n - 1, -1, -1):
        for j in range(n):
            row[j] = 0.0
        row[i] = 1.0
        _subtract_rows(row, U[i], X, i + 1, n, 0)
        scale = 1 / U[i, i]
        for j in range(i, n):
            X[i, j] = row[j] * scale
    return X


def cholesky(A: Array) -> tuple[Array, float]:
    T, pivot = factor(A)
    return transposed(T), pivot


def invert_lower(L: Array) -> Array:
    return transposed(invert_upper(transposed(L)))


@kernel(MATRIX)
def is_regular(U: Array) -> bool:
    """Whether U is upper-triangular and of full rank, judged after scaling by the variances."""
    for i in range(len(U)):
        variance = 0.0
        for j in range(len(U)):
            if j < i and U[i, j] != 0:
                return False
            variance += U[i, j] ** 2
        if not U[i, i] ** 2 > SINGULAR**2 * variance:
            return False
    return True


@kernel(MATRIX, MATRIX)
def joint_root(A: Array, B: Array) -> Array:
    """The upper-triangular U with U Uᵀ = A Aᵀ + B Bᵀ, by Householder reflections."""
    n, left, right = A.shape[0], A.shape[1], B.shape[1]
    spare = max(left + right - n, 0)
    M = np.zeros((n, spare + n))
    for i in range(n):
        for j in range(left):
            M[i, j] = A[i, j]
        for j in range(right):
            M[i, left + j] = B[i, j]
    U = np.zeros((n, n))
    v = np.empty(spare + n)
    for i in range(n - 1, -1, -1):
        last = spare + i
        norm = 0.0
        for j in range(last + 1):
            v[j] = M[i, j]
            norm += v[j] ** 2
        norm = np.sqrt(norm)
        sign = 1.0 if v[last] >= 0 else -1.0
        v[last] += sign * norm
        scale = 1 / (norm * abs(v[last])) if norm > 1e-150 else 0.0  # else it underflows
        for r in range(i):
            along = 0.0
            for j in range(last + 1):
                along += M[r, j] * v[j]
            along *= scale
            for j in range(last + 1):
                M[r, j] -= along * v[j]
            U[r, i] = -sign * M[r, last]
        U[i, i] = norm
    return U


@kernel(MATRIX, MATRIX, MATRIX, MATRIX, VECTOR)
def predict(x: Array, U: Array, F: Array, noise: Array, drive: Array) -> tuple[Array, Array]:
    """F x + B u, and the root of F P Fᵀ + Q."""
    mean = product(F, x)
    for i in range(mean.shape[0]):
        for run in range(mean.shape[1]):
            mean[i, run] += drive[i]
    return mean, joint_root(product(F, U), noise)


@kernel(MATRIX, MATRIX, MATRIX, MATRIX)
def update(x: Array, U: Array, A: Array, b: Array) -> tuple[Array, Array]:
    """The Kalman update on whitened rows A x = b + unit noise.

    Givens rotations build T with TᵀT = I + (A U)ᵀ(A U), and the new root is U T⁻¹. Nothing is
    subtracted from a covariance and P is never inverted, so P may be singular, and a measurement
    may be 1e22 times more precise than the prior.
    """
    n, runs = x.shape
    if b.shape != (len(A), runs):
        raise ValueError("a measurement and an estimate differ in their runs")
    rows, expected = product(A, U), product(A, x)
    T, shift, residual = np.zeros((n, n)), np.zeros((n, runs)), np.empty(runs)
    for j in range(n):
        T[j, j] = 1.0
    for i in range(len(A)):
        for run in range(runs):
            residual[run] = b[i, run] - expected[i, run]
        for j in range(n):
            if rows[i, j] == 0:
                continue
            length = np.hypot(T[j, j], rows[i, j])
            c, s = T[j, j] / length, rows[i, j] / length
            for k in range(j, n):
                T[j, k], rows[i, k] = c * T[j, k] + s * rows[i, k], c * rows[i, k] - s * T[j, k]
            for run in range(runs):
                old = shift[j, run]
                shift[j, run] = c * old + s * residual[run]
                residual[run] = c * residual[run] - s * old
    root = product(U, invert_upper(T))
    mean = product(root, shift)
    for i in range(n):
        for run in range(runs):
            mean[i, run] += x[i, run]
    return mean, root


@kernel(MATRIX, MATRIX)
def gram(A: Array, b: Array) -> Array:
    """AᵀA and then Aᵀb, flattened into one vector."""
    At = transposed(A)
    Y, y = product(At, A).ravel(), product(At, b).ravel()
    packed = np.empty(len(Y) + len(y))
    for i in range(len(Y)):
        packed[i] = Y[i]
    rest = packed[len(Y) :]
    for i in range(len(y)):
        rest[i] = y[i]
    return packed


@kernel(MATRIX, MATRIX)
def to_information(x: Array, U: Array) -> tuple[Array, bool]:
    """P⁻¹ and P⁻¹ x in one vector, and whether they exist."""
    W = invert_upper(U)
    return gram(W, product(W, x)), is_regular(U)


@kernel(VECTOR, INT)
def from_information(packed: Array, n: int) -> tuple[Array, Array, float]:
    """Y⁻¹ y, the root of Y⁻¹, and the least scaled pivot of Y."""
    T, pivot = factor(packed[: n * n].reshape(n, n))
    U, y = invert_upper(T), packed[n * n :].reshape(n, len(packed) // n - n)
    return product(U, product(transposed(U), y)), U, pivot
