"""A ledger's update by one sighting, in the lanes that have it. Rows are whitened, so V = I."""

from typing import Annotated

import numpy as np

from netsim.arrays import Array, Indices
from netsim.compiling import OUT, Size, SizedKernel, exact
from netsim.fusion.kernels.algebra import states, triangularise
from netsim.fusion.kernels.axes import Matrices, Matrix, Means
from netsim.fusion.kernels.blocks import Blocks, Chosen
from netsim.fusion.kernels.innovations import (
    Innovations,
    Jacobians,
    Listed,
    divide,
    eliminate,
    normalised_square,
    times_transposed,
)

LEAST_WEIGHT = 1e-6
"""ω stays this far from 0 and 1."""

_PRECISION = 1e-10
_MOST_TRIES = 60


@exact
def _gain(
    covariances: Annotated[Array, "3 components components"],
    crosses: Annotated[Array, "2 states components"],
    own: float,
    other: float,
    D: Matrix,
    K: Matrix,
) -> None:
    """K and the eliminated D, with the residuals inflated by `own` and `other`.

    Each stack has the blocks' part, then the own residual's, and then the other's.
    """
    n, m = K.shape
    for i in range(m):
        for j in range(m):
            D[i, j] = covariances[0, i, j] + own * covariances[1, i, j]
            D[i, j] += other * covariances[2, i, j]
    for i in range(n):
        for j in range(m):
            K[i, j] = crosses[0, i, j] + own * crosses[1, i, j]
    eliminate(D)
    divide(K, D)


@exact
def _new_residual(W: Matrix, G: Matrix, K: Matrix, own: float, other: float, M: Matrix) -> float:
    """Fill M with own · T W and other · K G_j side by side, where G is (H_i W_i, H_j W_j).

    It returns by how much the first outweighs the second, from -1 to 1.
    """
    n, m = K.shape
    first = second = 0.0
    for i in range(n):
        for j in range(n):
            kept, taken = W[i, j], 0.0
            for k in range(m):
                kept -= K[i, k] * G[k, j]
                taken += K[i, k] * G[k, n + j]
            M[i, j], M[i, n + j] = own * kept, other * taken
            first += M[i, j] * M[i, j]
            second += M[i, n + j] * M[i, n + j]
    first, second = np.sqrt(first), np.sqrt(second)
    return (first - second) / (first + second) if first + second > 0 else 0.0


@exact
def _best_weight(
    covariances: Array, crosses: Array, W: Matrix, G: Matrix, D: Matrix, K: Matrix, M: Matrix
) -> float:
    """The ω with the least trace, by false position (the Illinois rule).

    The trace is convex in ω, and falls while |T W| / ω outweighs |K G_j| / (1 - ω).
    """
    low, high = LEAST_WEIGHT, 1 - LEAST_WEIGHT
    at_low = at_high = 0.0
    omega, side = high, 0
    for attempt in range(_MOST_TRIES):
        own, other = 1 / omega, 1 / (1 - omega)
        _gain(covariances, crosses, own, other, D, K)
        excess = _new_residual(W, G, K, own, other, M)
        if excess > 0:
            low, at_low = omega, excess
            at_high *= 0.5 if side > 0 else 1.0
            side = 1
        else:
            high, at_high = omega, excess
            at_low *= 0.5 if side < 0 else 1.0
            side = -1
        if not (abs(excess) > _PRECISION and high - low > _PRECISION):
            break
        omega = low if attempt == 0 else (low * at_high - high * at_low) / (at_high - at_low)
    return omega


@SizedKernel
def update(
    size: Size,
    lanes: Listed,
    A: Jacobians,
    own_first: bool,
    innovation: Innovations,
    mean: Annotated[Means, OUT],
    S: Annotated[Blocks, OUT],
    held: Annotated[Chosen, OUT],
    W: Annotated[Matrices, OUT],
    other_S: Blocks,
    other_held: Chosen,
    other_W: Matrices,
    places: Annotated[Indices, "other_columns"],
    noise_column: int,
    inflates: bool,
    gate: float,
) -> None:
    """Update one ledger in place. `team/ledger_update.py` has the equations.

    `places` has the own column for each of the other's. The sighting's noise becomes the block that
    starts at `noise_column`, or else joins the residual if that is negative.
    """
    n, m, columns = states(size, mean.shape[1]), A.shape[1], S.shape[2]
    own, other = (0, n) if own_first else (n, 0)
    G, M = np.empty((m, 2 * n)), np.empty((n, 2 * n + m))
    covariances, crosses = np.empty((3, m, m)), np.empty((2, n, m))
    D, K, work = np.empty((m, m)), np.empty((n, m)), np.empty((1, m))
    used, slot = np.empty(columns, np.intp), np.empty(columns, np.intp)
    N, own_S = np.empty((m, columns)), np.empty((n, columns))
    for number in range(len(lanes)):
        lane = lanes[number]

        # N, in the columns that either of the two holds. The own ones come first.
        width = 0
        for column in range(columns):
            if held[lane, column]:
                used[width], slot[column] = column, width
                for k in range(n):
                    own_S[k, width] = S[lane, k, column]
                for i in range(m):
                    total = 0.0
                    for k in range(n):
                        total += A[number, i, own + k] * own_S[k, width]
                    N[i, width] = total
                width += 1
        own_width = width
        for source in range(len(places)):
            if other_held[lane, source]:
                column = places[source]
                if not held[lane, column]:
                    used[width], slot[column] = column, width
                    for i in range(m):
                        N[i, width] = 0.0
                    width += 1
                for i in range(m):
                    total = 0.0
                    for k in range(n):
                        total += A[number, i, other + k] * other_S[lane, k, source]
                    N[i, slot[column]] += total
        times_transposed(N, N, width, covariances[0])
        times_transposed(own_S, N, own_width, crosses[0])

        own_size = other_size = 0.0
        for j in range(n):
            for k in range(n):
                own_size += abs(W[lane, k, j])
                other_size += abs(other_W[lane, k, j])
            for i in range(m):
                G[i, j] = G[i, n + j] = 0.0
                for k in range(n):
                    G[i, j] += A[number, i, own + k] * W[lane, k, j]
                    G[i, n + j] += A[number, i, other + k] * other_W[lane, k, j]
        for i in range(m):
            covariances[0, i, i] += 1
        times_transposed(G, G, n, covariances[1])
        times_transposed(G[:, n:], G[:, n:], n, covariances[2])
        times_transposed(W[lane], G, n, crosses[1])

        if gate < np.inf:
            _gain(covariances, crosses, 1.0, 1.0, D, K)
            if normalised_square(innovation[number], D, work) > gate:
                continue
        own_factor = other_factor = 1.0
        if inflates and own_size > 0 and other_size > 0:
            omega = _best_weight(covariances, crosses, W[lane], G, D, K, M)
            own_factor, other_factor = 1 / omega, 1 / (1 - omega)
        _gain(covariances, crosses, own_factor, other_factor, D, K)
        _new_residual(W[lane], G, K, np.sqrt(own_factor), np.sqrt(other_factor), M)

        for i in range(n):
            for k in range(m):
                for run in range(mean.shape[2]):
                    mean[lane, i, run] += K[i, k] * innovation[number, k, run]
                if noise_column < 0:
                    M[i, 2 * n + k] = K[i, k]
                else:
                    S[lane, i, noise_column + k] = -K[i, k]
                    held[lane, noise_column + k] = True
        for place in range(width):
            held[lane, used[place]] = True
            for i in range(n):
                total = 0.0
                for k in range(m):
                    total += K[i, k] * N[k, place]
                S[lane, i, used[place]] -= total
        triangularise(size, M, 2 * n + m if noise_column < 0 else 2 * n, W[lane])
