"""Compiled square-root linear algebra.

At a few states the cost of a NumPy call exceeds its arithmetic, so each filter step is one
compiled call. Inputs are C-ordered float64 arrays and are never changed.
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
FLOAT, BOOL = numba.float64, numba.boolean

SINGULAR = 1e-14
"""A root is singular if a state's conditional deviation is below this share of its deviation."""

BLAS_FROM = 12
"""The size from which a BLAS call beats a plain loop."""


def kernel(*arguments: object) -> Callable[[Function], Function]:
    """Compile for one signature, cached on disk. NaN and infinity keep their meaning."""
    compiler = numba.njit(
        arguments, cache=True, error_model="numpy", fastmath={"reassoc", "contract"}
    )
    return cast(Callable[[Function], Function], compiler)


@kernel(MATRIX, MATRIX)
def product(A: Array, B: Array) -> Array:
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


@kernel(MATRIX)
def cholesky(A: Array) -> tuple[Array, float]:
    """L with L Lᵀ = A, and the least L_ii² / A_ii, which is 0 if A is not positive definite."""
    n = len(A)
    L = np.zeros((n, n))
    least = 1.0
    for j in range(n):
        for i in range(j, n):
            rest = A[i, j]
            for k in range(j):
                rest -= L[i, k] * L[j, k]
            if i > j:
                L[i, j] = rest / L[j, j]
            elif 0 < rest < np.inf:
                least = min(least, rest / A[j, j])
                L[j, j] = np.sqrt(rest)
            else:
                return L, 0.0
    return L, least


@kernel(MATRIX)
def invert_lower(L: Array) -> Array:
    n = len(L)
    X = np.zeros((n, n))
    row = np.empty(n)
    for i in range(n):
        for j in range(i):
            row[j] = 0.0
        for k in range(i):
            a = L[i, k]
            for j in range(k + 1):
                row[j] -= a * X[k, j]
        scale = 1 / L[i, i]
        for j in range(i):
            X[i, j] = row[j] * scale
        X[i, i] = scale
    return X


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
        scale = 1 / (norm * abs(v[last])) if norm > 0 else 0.0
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
    root = product(U, transposed(invert_lower(transposed(T))))
    mean = product(root, shift)
    for i in range(n):
        for run in range(runs):
            mean[i, run] += x[i, run]
    return mean, root


@kernel(MATRIX, MATRIX)
def to_information(x: Array, U: Array) -> tuple[Array, Array, bool]:
    """P⁻¹, P⁻¹ x, and whether they exist."""
    V = invert_lower(transposed(U))
    Y = product(V, transposed(V))
    return Y, product(Y, x), is_regular(U)


@kernel(MATRIX, MATRIX)
def from_information(Y: Array, y: Array) -> tuple[Array, Array, float]:
    """Y⁻¹ y, the root of Y⁻¹, and the least scaled pivot of Y."""
    L, pivot = cholesky(Y)
    W = invert_lower(L)
    U = transposed(W)
    return product(U, product(W, y)), U, pivot
