"""Compiled square-root linear algebra.

At a few states the cost of a NumPy call exceeds its arithmetic, so each filter step is one
compiled call. Inputs are C-ordered float64 arrays, and only those typed OUT are changed. The
steps of every node fill arrays that they are given, since returning one costs more than filling it.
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
OUT, OUT_MATRIX = numba.float64[::1], numba.float64[:, ::1]
FLOAT, INT, BOOL = numba.float64, numba.intp, numba.boolean

SINGULAR = 1e-14
"""A root is singular if a state's conditional deviation is below this share of its deviation."""

BLAS_FROM = 12
"""The size from which a BLAS call beats a plain loop."""


def kernel(*arguments: object, allocates: bool = True) -> Callable[[Function], Function]:
    """Compile for one signature, cached on disk. NaN and infinity keep their meaning.

    A kernel that makes no array can do without reference counts, which at a few states cost as
    much as the arithmetic.
    """
    compiler = numba.njit(
        arguments,
        cache=True,
        error_model="numpy",
        fastmath={"reassoc", "contract"},
        no_cfunc_wrapper=True,
        _nrt=allocates,
    )
    return cast(Callable[[Function], Function], compiler)


@kernel(MATRIX, MATRIX, OUT_MATRIX, allocates=False)
def _multiply_small(A: Array, B: Array, out: Array) -> None:
    (rows, inner), columns = A.shape, B.shape[1]
    if inner != len(B) or out.shape != (rows, columns):
        raise ValueError("the shapes of two matrices do not match")
    for i in range(rows):
        if columns < 8:  # too few to pay for setting up vector instructions
            for j in range(columns):
                total = 0.0
                for k in range(inner):
                    total += A[i, k] * B[k, j]
                out[i, j] = total
        else:
            for j in range(columns):
                out[i, j] = 0.0
            for k in range(inner):
                a = A[i, k]
                for j in range(columns):
                    out[i, j] += a * B[k, j]


@kernel(MATRIX, MATRIX, OUT_MATRIX)
def _multiply_large(A: Array, B: Array, out: Array) -> None:
    np.dot(A, B, out)


@kernel(MATRIX, MATRIX, OUT_MATRIX, allocates=False)
def multiply(A: Array, B: Array, out: Array) -> None:
    if A.shape[1] >= BLAS_FROM:
        _multiply_large(A, B, out)
    else:
        _multiply_small(A, B, out)


@kernel(MATRIX, MATRIX)
def product(A: Array, B: Array) -> Array:
    out = np.empty((A.shape[0], B.shape[1]))
    multiply(A, B, out)
    return out


@kernel(MATRIX, OUT_MATRIX, allocates=False)
def _copy(A: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = A[i, j]


@kernel(MATRIX)
def transposed(A: Array) -> Array:
    out = np.empty((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            out[j, i] = A[i, j]
    return out


@kernel(OUT, FLOAT, VECTOR, allocates=False)
def add_scaled(total: Array, weight: float, part: Array) -> None:
    if len(total) != len(part):
        raise ValueError("the parts of a sum differ in shape")
    for i in range(len(total)):
        total[i] += weight * part[i]


@kernel(OUT, VECTOR, MATRIX, INT, INT, INT, allocates=False)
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
    X, row, own = np.zeros((n, n)), np.empty(n), np.empty(n)
    for i in range(n - 1, -1, -1):
        for j in range(n):
            row[j], own[j] = 0.0, U[i, j]
        row[i] = 1.0
        _subtract_rows(row, own, X, i + 1, n, 0)
        scale = 1 / U[i, i]
        for j in range(i, n):
            X[i, j] = row[j] * scale
    return X


@kernel(MATRIX, allocates=False)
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


@kernel(MATRIX, MATRIX, MATRIX, MATRIX, VECTOR, OUT_MATRIX, OUT_MATRIX)
def predict(
    x: Array, U: Array, F: Array, noise: Array, drive: Array, mean: Array, root: Array
) -> None:
    """F x + B u, and the root of F P Fᵀ + Q."""
    multiply(F, x, mean)
    for i in range(mean.shape[0]):
        for run in range(mean.shape[1]):
            mean[i, run] += drive[i]
    _copy(joint_root(product(F, U), noise), root)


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


@kernel(MATRIX, MATRIX, OUT)
def gram(A: Array, b: Array, packed: Array) -> None:
    """AᵀA and then Aᵀb, flattened into one vector."""
    At, n = transposed(A), A.shape[1]
    multiply(At, A, packed[: n * n].reshape(n, n))
    multiply(At, b, packed[n * n :].reshape(n, b.shape[1]))


@kernel(MATRIX, MATRIX, OUT)
def to_information(x: Array, U: Array, packed: Array) -> bool:
    """P⁻¹ and P⁻¹ x in one vector. It returns whether they exist."""
    W = invert_upper(U)
    gram(W, product(W, x), packed)
    return is_regular(U)


@kernel(VECTOR, OUT_MATRIX, OUT_MATRIX)
def from_information(packed: Array, mean: Array, root: Array) -> float:
    """Y⁻¹ y and the root of Y⁻¹. It returns the least scaled pivot of Y."""
    n = len(root)
    T, pivot = factor(packed[: n * n].reshape(n, n))
    _copy(invert_upper(T), root)
    multiply(root, product(transposed(root), packed[n * n :].reshape(mean.shape)), mean)
    return pivot
