"""The filter's steps for all lanes, each one compiled call. x is n × runs, and P = U Uᵀ."""

from typing import Annotated

import numpy as np

from netsim.arrays import Array
from netsim.compiling import OUT, Size, SizedKernel, exact, reordered
from netsim.fusion.kernels.algebra import (
    factor,
    invert,
    is_regular,
    load,
    lower_gram,
    move,
    multiply,
    own,
    square,
    states,
    transpose,
    triangularise,
    upper_product,
)
from netsim.fusion.kernels.axes import Matrix, Means, Packed, Roots, Shared, Vector

LEAST_PIVOT = 1e-13
"""Below this scaled pivot, inverting an information matrix keeps fewer than three digits."""


@SizedKernel
def predict(
    size: Size,
    x: Means,
    U: Roots,
    F: Shared,
    noise: Shared,
    drive: Annotated[Array, "lanes_or_one states"],
    mean: Annotated[Means, OUT],
    root: Annotated[Roots, OUT],
) -> None:
    """F x + B u, and the root of F P Fᵀ + Q from the two roots side by side."""
    n, runs = states(size, x.shape[1]), x.shape[2]
    work = np.empty((3, n, n))
    transition, prior, FU = work[0], work[1], work[2]
    both = np.empty((n, 2 * n))
    is_driven = False
    for lane in range(len(drive)):
        for i in range(n):
            is_driven |= drive[lane, i] != 0
    for lane in range(len(x)):
        if lane < len(F):  # or else all lanes share the first
            load(size, F, lane, transition)
        multiply(size, transition, x[lane], mean[lane])
        if is_driven:
            for i in range(n):
                for run in range(runs):
                    mean[lane, i, run] += drive[own(lane, len(drive)), i]
        load(size, U, lane, prior)
        square(size, transition, prior, FU)
        for i in range(n):
            for j in range(n):
                both[i, j] = FU[i, j]
                both[i, n + j] = noise[own(lane, len(noise)), i, j]
        triangularise(size, both, 2 * n, root[lane])


@exact
def _rotate_in(size: Size, row: Vector, residual: Vector, T: Matrix, shift: Matrix) -> None:
    """Givens rotations that take a row into the triangle T, and its residual into `shift`."""
    n = states(size, len(T))
    for j in range(n):
        top, low = T[j, j], row[j]
        if low == 0:
            continue
        norm = np.sqrt(top * top + low * low)
        if norm == np.inf:
            norm = np.hypot(top, low)
        cos, sin = top / norm, low / norm
        for k in range(n):
            if k >= j:
                top, low = T[j, k], row[k]
                T[j, k] = cos * top + sin * low
                row[k] = cos * low - sin * top
        for run in range(len(residual)):
            top, low = shift[j, run], residual[run]
            shift[j, run] = cos * top + sin * low
            residual[run] = cos * low - sin * top


@SizedKernel
def update(
    size: Size,
    x: Means,
    U: Roots,
    A: Shared,
    b: Shared,
    mean: Annotated[Means, OUT],
    root: Annotated[Roots, OUT],
) -> None:
    """The Kalman update on whitened rows A x = b + unit noise. A zero row is no reading.

    Givens rotations build T with TᵀT = I + (A U)ᵀ(A U), and the new root is U T⁻¹. Nothing is
    subtracted from a covariance and P is never inverted, so P may be singular, and a measurement
    may be 1e22 times more precise than the prior. Where a lane has no reading, T is I and the
    estimate keeps every digit.
    """
    n, runs = states(size, x.shape[1]), x.shape[2]
    prior, T, inverse = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    row, residual, shift = np.empty(n), np.empty(runs), np.empty((n, runs))
    shift_entries = shift.reshape(n * runs)
    for lane in range(len(x)):
        load(size, U, lane, prior)
        for j in range(n):
            for k in range(n):
                T[j, k] = 1.0 if j == k else 0.0
        for entry in range(n * runs):
            shift_entries[entry] = 0.0

        for i in range(A.shape[1]):
            for k in range(n):
                row[k] = 0.0
            for run in range(runs):
                residual[run] = b[own(lane, len(b)), i, run]
            for j in range(n):
                a = A[own(lane, len(A)), i, j]
                if a != 0:
                    for k in range(n):
                        row[k] += a * prior[j, k]
                    for run in range(runs):
                        residual[run] -= a * x[lane, j, run]
            _rotate_in(size, row, residual, T, shift)

        invert(size, T, inverse)
        upper_product(size, prior, inverse, root[lane])
        move(size, x[lane], root[lane], shift, mean[lane])


@reordered
def _add_gram(size: Size, A: Shared, b: Shared, lane: int, packed: Packed) -> None:
    """Add a lane's AᵀA and Aᵀb."""
    n, runs = states(size, A.shape[2]), b.shape[2]
    rows, readings = own(lane, len(A)), own(lane, len(b))
    for i in range(A.shape[1]):
        for j in range(n):
            a = A[rows, i, j]
            if a != 0:
                for k in range(n):
                    packed[lane, j * n + k] += a * A[rows, i, k]
                y = np.uintp(n * n + j * runs)  # an unsigned index lets the loop vectorise
                for run in range(np.uintp(runs)):
                    packed[lane, y + run] += a * b[readings, i, run]


@SizedKernel
def gram(size: Size, A: Shared, b: Shared, packed: Annotated[Packed, OUT]) -> None:
    """AᵀA and Aᵀb, added to zeros."""
    for lane in range(len(packed)):
        _add_gram(size, A, b, lane, packed)


@SizedKernel
def to_information(
    size: Size, x: Means, U: Roots, A: Shared, b: Shared, packed: Annotated[Packed, OUT]
) -> bool:
    """Y = WᵀW + AᵀA with W = U⁻¹, and y = WᵀW x + Aᵀb. It returns whether they exist in every lane.

    Where they do not, Y's first entry is NaN and the rest is left for the caller to fill.
    """
    n, runs = states(size, x.shape[1]), x.shape[2]
    work = np.empty((4, n, n))
    root, W, Wt, Y = work[0], work[1], work[2], work[3]
    y = np.empty((n, runs))
    y_entries = y.reshape(n * runs)
    everywhere = True
    for lane in range(len(x)):
        load(size, U, lane, root)
        invert(size, root, W)
        transpose(size, W, Wt)
        lower_gram(size, Wt, W, Y)
        multiply(size, Y, x[lane], y)
        for i in range(n):
            for j in range(n):
                packed[lane, i * n + j] = Y[i, j]
        for entry in range(np.uintp(n * runs)):
            packed[lane, np.uintp(n * n) + entry] = y_entries[entry]
        _add_gram(size, A, b, lane, packed)
        if not is_regular(size, root):
            packed[lane, 0] = np.nan
            everywhere = False
    return everywhere


@SizedKernel
def from_information(
    size: Size, packed: Packed, mean: Annotated[Means, OUT], root: Annotated[Roots, OUT]
) -> bool:
    """U = T⁻¹ with TᵀT = Y, and x = U Uᵀ y. It returns whether they exist in every lane.

    Where they do not, U's first entry is NaN and the rest is left for the caller to fill.
    """
    n, runs = states(size, mean.shape[1]), mean.shape[2]
    work = np.empty((4, n, n))
    Y, T, U, Ut = work[0], work[1], work[2], work[3]
    white, y = np.empty((n, runs)), np.empty((n, runs))
    y_entries = y.reshape(n * runs)
    everywhere = True
    for lane in range(len(packed)):
        for i in range(n):
            for j in range(n):
                Y[i, j] = packed[lane, i * n + j]
        for entry in range(np.uintp(n * runs)):
            y_entries[entry] = packed[lane, np.uintp(n * n) + entry]
        pivot = factor(size, Y, T)
        invert(size, T, U)
        transpose(size, U, Ut)
        multiply(size, Ut, y, white)
        multiply(size, U, white, mean[lane])
        for i in range(n):
            for j in range(n):
                root[lane, i, j] = U[i, j]
        if pivot < LEAST_PIVOT:
            root[lane, 0, 0] = np.nan
            everywhere = False
    return everywhere
