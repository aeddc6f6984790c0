"""The filter's steps for all lanes, each one compiled call. x is n × runs, and P = U Uᵀ."""

import numpy as np

from netsim.arrays import Array
from netsim.fusion.kernels.algebra import (
    add_scaled,
    copy,
    factor,
    fill,
    invert,
    is_regular,
    multiply,
    square,
    transpose,
    triangles,
    triangularise,
)
from netsim.pointer_kernels import RUNS, SIZE, kernel, stride
from netsim.pointers import IN, INT, OUT, at, keep, matrix

LEAST_PIVOT = 1e-13
"""Below this scaled pivot, inverting an information matrix keeps fewer than three digits."""


@kernel(IN, IN, IN, IN, IN, OUT, OUT, INT, INT)
def predict(
    x: Array, U: Array, F: Array, noise: Array, drive: Array, mean: Array, root: Array,
    n: int, runs: int,
) -> None:  # fmt: skip
    """F x + B u, and the root of F P Fᵀ + Q."""
    n, runs = SIZE or n, RUNS or runs
    lanes, work = len(U) // (n * n), np.empty(3 * n * n)
    f, q = stride(len(F), n * n, lanes), stride(len(noise), n * n, lanes)
    u, FU, M = stride(len(drive), n, lanes), matrix(work, 0), matrix(work, n * n)
    for lane in range(lanes):
        moved = at(mean, lane * n * runs)
        multiply(at(F, lane * f), at(x, lane * n * runs), moved, n, n, runs)
        square(at(F, lane * f), at(U, lane * n * n), FU, n)
        for i in range(n):
            push, spread = at(drive, lane * u)[i], at(noise, lane * q + i * n)
            for run in range(runs):
                moved[i * runs + run] += push
            for j in range(n):
                M[2 * n * i + j], M[2 * n * i + n + j] = FU[i * n + j], spread[j]
        triangularise(M, at(root, lane * n * n), n, 2 * n)
    keep(work)


@kernel(IN, IN, IN, IN, OUT, OUT, INT, INT, INT)
def update(
    x: Array, U: Array, A: Array, b: Array, mean: Array, root: Array, n: int, runs: int, m: int
) -> None:
    """The Kalman update on m whitened rows A x = b + unit noise. A zero row is no reading.

    Givens rotations build T with TᵀT = I + (A U)ᵀ(A U), and the new root is U T⁻¹. Nothing is
    subtracted from a covariance and P is never inverted, so P may be singular, and a measurement
    may be 1e22 times more precise than the prior.
    """
    n, runs = SIZE or n, RUNS or runs
    lanes, work = len(U) // (n * n), np.empty(2 * n * n + n + (n + 1) * runs)
    a_step, b_step = stride(len(A), m * n, lanes), stride(len(b), m * runs, lanes)
    T, X, row = at(work, 0), matrix(work, n * n), at(work, 2 * n * n)
    shift, residual = at(row, n), at(row, n + n * runs)
    for lane in range(lanes):
        prior, spread = at(x, lane * n * runs), at(U, lane * n * n)
        posterior, narrowed = at(mean, lane * n * runs), at(root, lane * n * n)
        fill(shift, 0.0, n * runs)
        for j in range(n):
            for k in range(n):
                T[j * n + k] = j == k
        measured = False
        for i in range(m):
            a, seen = at(A, lane * a_step + i * n), False
            for j in range(n):
                row[j] = 0.0
                seen |= a[j] != 0
            if not seen:
                continue
            measured = True
            copy(at(b, lane * b_step + i * runs), residual, runs)
            for j in range(n):
                if a[j] != 0:
                    add_scaled(residual, -a[j], at(prior, j * runs), runs)
                    for k in range(n):
                        row[k] += a[j] * spread[j * n + k]
            for j in range(n):
                if row[j] == 0:
                    continue
                top, low = T[j * n + j], row[j]
                length = np.sqrt(top * top + low * low)
                if length == np.inf:
                    length = np.hypot(top, low)
                c, s = top / length, low / length
                for k in range(j, n):
                    top, low = T[j * n + k], row[k]
                    T[j * n + k], row[k] = c * top + s * low, c * low - s * top
                for run in range(runs):
                    top, low = shift[j * runs + run], residual[run]
                    shift[j * runs + run], residual[run] = c * top + s * low, c * low - s * top
        if measured:
            invert(T, X, n)
            triangles(spread, X, narrowed, n, True, True)
            multiply(narrowed, shift, posterior, n, n, runs)
            add_scaled(posterior, 1.0, prior, n * runs)
        else:
            copy(prior, posterior, n * runs)
            copy(spread, narrowed, n * n)
    keep(work)


@kernel(IN, IN, OUT, INT, INT, INT)
def gram(A: Array, b: Array, packed: Array, n: int, runs: int, m: int) -> None:
    """AᵀA and then Aᵀb, added to zeros."""
    size = n * (n + runs)
    lanes = len(packed) // size
    a_step, b_step = stride(len(A), m * n, lanes), stride(len(b), m * runs, lanes)
    for lane in range(lanes):
        Y = at(packed, lane * size)
        for i in range(m):
            a, reading = at(A, lane * a_step + i * n), at(b, lane * b_step + i * runs)
            for j in range(n):
                if a[j] != 0:
                    add_scaled(at(Y, j * n), a[j], a, n)
                    add_scaled(at(Y, n * n + j * runs), a[j], reading, runs)


@kernel(IN, IN, OUT, INT, INT)
def to_information(x: Array, U: Array, packed: Array, n: int, runs: int) -> bool:
    """P⁻¹ and P⁻¹ x in one vector, or NaN. It returns whether they exist in every lane."""
    n, runs, whole = SIZE or n, RUNS or runs, True
    size, work = n * (n + runs), np.empty(n * (2 * n + runs))
    W, Wt, white = matrix(work, 0), matrix(work, n * n), at(work, 2 * n * n)
    for lane in range(len(U) // (n * n)):
        root, Y = at(U, lane * n * n), at(packed, lane * size)
        if not is_regular(root, n):
            fill(Y, np.nan, size)
            whole = False
            continue
        invert(root, W, n)
        transpose(W, Wt, n)
        triangles(Wt, W, Y, n, False, True)
        multiply(W, at(x, lane * n * runs), white, n, n, runs)
        multiply(Wt, white, at(Y, n * n), n, n, runs)
    keep(work)
    return whole


@kernel(IN, OUT, OUT, INT, INT)
def from_information(packed: Array, mean: Array, root: Array, n: int, runs: int) -> bool:
    """Y⁻¹ y and the root of Y⁻¹, or NaN. It returns whether they exist in every lane."""
    n, runs, whole = SIZE or n, RUNS or runs, True
    size, work = n * (n + runs), np.empty(n * (n + runs))
    T, white = matrix(work, 0), at(work, n * n)
    for lane in range(len(packed) // size):
        Y, x, U = at(packed, lane * size), at(mean, lane * n * runs), at(root, lane * n * n)
        if factor(Y, T, n) < LEAST_PIVOT:
            fill(x, np.nan, n * runs)
            fill(U, np.nan, n * n)
            whole = False
            continue
        invert(T, U, n)
        transpose(U, T, n)
        multiply(T, at(Y, n * n), white, n, n, runs)
        multiply(U, white, x, n, n, runs)
    keep(work)
    return whole
