"""The steps of `algebra.py` for any number of states: by whole rows, or by BLAS.

A row is a long loop, which the compiler vectorises.
"""

import numpy as np

from netsim.compiling import Size, exact, reordered
from netsim.fusion.kernels.axes import Matrix, Vector

BLAS_FROM = 12
"""The size from which a BLAS call beats a plain loop."""


@exact
def multiply_by_rows(A: Matrix, B: Matrix, out: Matrix) -> None:
    """A B, term by term. So no column depends on the others, and zeros in A change no digit."""
    for i in range(A.shape[0]):
        for j in range(B.shape[1]):
            out[i, j] = 0.0
        for k in range(A.shape[1]):
            factor = A[i, k]
            if factor != 0:
                for j in range(B.shape[1]):
                    out[i, j] += factor * B[k, j]


def multiply(size: Size, A: Matrix, B: Matrix, out: Matrix) -> None:
    if len(A) >= BLAS_FROM:
        np.dot(A, B, out)
    else:
        multiply_by_rows(A, B, out)


def move(size: Size, x: Matrix, U: Matrix, shift: Matrix, out: Matrix) -> None:
    multiply_by_rows(U, shift, out)
    for i in range(len(x)):
        for j in range(x.shape[1]):
            out[i, j] += x[i, j]


@reordered
def _subtract_rows(M: Matrix, row: int, shares: Vector, first: int, end: int, left: int) -> None:
    """M[row] -= shares[c] M[c] for first ≤ c < end, in the columns from max(c, left) on.

    M is upper triangular. Four rows at a time, from a column that is a multiple of 8, is twice as
    fast as the plain loop at 80 states. An unsigned index needs no check for a negative value.
    """
    n = np.uintp(M.shape[1])
    c = first
    while c + 4 <= end:
        s0, s1, s2, s3 = shares[c], shares[c + 1], shares[c + 2], shares[c + 3]
        for j in range(np.uintp(max(c, left) // 8 * 8), n):
            M[row, j] -= s0 * M[c, j] + s1 * M[c + 1, j] + s2 * M[c + 2, j] + s3 * M[c + 3, j]
        c += 4
    while c < end:
        share = shares[c]
        for j in range(np.uintp(max(c, left) // 8 * 8), n):
            M[row, j] -= share * M[c, j]
        c += 1


def factor(size: Size, A: Matrix, T: Matrix) -> float:
    n = len(A)
    least = 1.0
    for i in range(n):
        for j in range(n):
            T[i, j] = A[i, j]
        _subtract_rows(T, i, T[:, i], 0, i, i)
        pivot = T[i, i]
        least = min(least, pivot / A[i, i]) if 0 < pivot < np.inf else 0.0
        scale = 1 / np.sqrt(pivot)
        for j in range(n):
            T[i, j] = T[i, j] * scale if j >= i else 0.0
    return least


def invert(size: Size, U: Matrix, X: Matrix) -> None:
    n = len(U)
    for i in range(n - 1, -1, -1):
        for j in range(n):
            X[i, j] = 0.0
        X[i, i] = 1.0
        _subtract_rows(X, i, U[i], i + 1, n, 0)
        scale = 1 / U[i, i]
        for j in range(n):
            X[i, j] = X[i, j] * scale if j >= i else 0.0


def triangularise(size: Size, M: Matrix, width: int, U: Matrix) -> None:
    """By Householder reflections, which can skip the zeros of a triangle at the right of M."""
    n = len(U)
    for i in range(n - 1, -1, -1):  # row i of M becomes the reflection's vector
        last = width - n + i
        end = last
        while end > 0 and M[i, end - 1] == 0:
            end -= 1
        vector = M[i]
        squares = vector[last] * vector[last]
        for j in range(end):
            squares += vector[j] * vector[j]
        norm = np.sqrt(squares)
        sign = 1.0 if vector[last] >= 0 else -1.0
        tip = vector[last] + sign * norm
        scale = 1 / (norm * abs(tip)) if norm > 1e-150 else 0.0  # below that it underflows
        for r in range(i):
            row = M[r]
            along = row[last] * tip
            for j in range(end):
                along += row[j] * vector[j]
            along *= scale
            for j in range(end):
                row[j] -= along * vector[j]
            U[r, i] = sign * (along * tip - row[last])
            U[i, r] = 0.0
        U[i, i] = norm
