"""The updates by one sighting, in the lanes that have it. Rows are whitened, so V = I."""

from typing import Annotated

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.compiling import OUT, exact, kernel

Matrix = Annotated[Array, "rows columns"]
Listed = Annotated[Indices, "listed_lanes"]
Jacobians = Annotated[Array, "listed_lanes components states_of_both"]
Innovations = Annotated[Array, "listed_lanes components runs"]
Means = Annotated[Array, "lanes states runs"]
Squares = Annotated[Array, "lanes states states"]
Blocks = Annotated[Array, "lanes states columns"]
Held = Annotated[Mask, "lanes columns"]

LEAST_WEIGHT = 1e-6
"""ω stays this far from 0 and 1."""

_PRECISION = 1e-10
_MOST_TRIES = 60
_ROUND_OFF = 1e-13


@exact
def _times_transposed(A: Matrix, B: Matrix, width: int, out: Matrix) -> None:
    """A Bᵀ, of the first `width` columns."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(width):
                total += A[i, k] * B[j, k]
            out[i, j] = total


@exact
def _eliminate(D: Matrix) -> None:
    """D = L diag(d) Lᵀ in place: d on the diagonal, and the rest of the unit triangle L below."""
    for i in range(len(D)):
        for below in range(i + 1, len(D)):
            share = D[i, below] / D[i, i] if D[i, i] != 0 else 0.0
            for j in range(below, len(D)):
                D[below, j] -= share * D[i, j]
            D[below, i] = share


@exact
def _divide(B: Matrix, D: Matrix) -> None:
    """B D⁻¹ in place, where D has been eliminated. A pivot of zero is left out."""
    m = len(D)
    for row in range(len(B)):
        for i in range(m):
            for j in range(i):
                B[row, i] -= D[i, j] * B[row, j]
        for back in range(m):
            i = m - 1 - back
            value = B[row, i] / D[i, i] if D[i, i] != 0 else 0.0
            for j in range(i + 1, m):
                value -= D[j, i] * B[row, j]
            B[row, i] = value


@exact
def _normalised_square(innovation: Matrix, D: Matrix, work: Matrix) -> float:
    """νᵀ D⁻¹ ν of the first run, where D has been eliminated."""
    for i in range(len(D)):
        work[0, i] = innovation[i, 0]
    _divide(work, D)
    total = 0.0
    for i in range(len(D)):
        total += work[0, i] * innovation[i, 0]
    return total


@exact
def _triangle(M: Matrix, width: int, U: Matrix) -> None:
    """The upper U with U Uᵀ = M Mᵀ, of the first `width` columns, by Gram-Schmidt. It uses M up."""
    n = len(U)
    for back in range(n):
        i = n - 1 - back
        squares = 0.0
        for j in range(width):
            squares += M[i, j] * M[i, j]
        U[i, i] = np.sqrt(squares)
        for r in range(i):
            along = 0.0
            for j in range(width):
                along += M[r, j] * M[i, j]
            along = along / squares if squares > 1e-300 else 0.0
            for j in range(width):
                M[r, j] -= along * M[i, j]
            U[r, i], U[i, r] = along * U[i, i], 0.0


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
    _eliminate(D)
    _divide(K, D)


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


@kernel
def bounded_update(
    lanes: Listed,
    A: Jacobians,
    own_first: bool,
    innovation: Innovations,
    mean: Annotated[Means, OUT],
    S: Annotated[Blocks, OUT],
    held: Annotated[Held, OUT],
    W: Annotated[Squares, OUT],
    other_S: Blocks,
    other_held: Held,
    other_W: Squares,
    places: Annotated[Indices, "other_columns"],
    noise_column: int,
    inflates: bool,
    gate: float,
) -> None:
    """Update one ledger in place. `ledger_update.py` has the equations.

    `places` has the own column for each of the other's. The sighting's noise becomes the block that
    starts at `noise_column`, or else joins the residual if that is negative.
    """
    n, m, columns = mean.shape[1], A.shape[1], S.shape[2]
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
        _times_transposed(N, N, width, covariances[0])
        _times_transposed(own_S, N, own_width, crosses[0])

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
        _times_transposed(G, G, n, covariances[1])
        _times_transposed(G[:, n:], G[:, n:], n, covariances[2])
        _times_transposed(W[lane], G, n, crosses[1])

        if gate < np.inf:
            _gain(covariances, crosses, 1.0, 1.0, D, K)
            if _normalised_square(innovation[number], D, work) > gate:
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
        _triangle(M, 2 * n + m if noise_column < 0 else 2 * n, W[lane])


@exact
def _root_of_block(P: Matrix, first: int, floor: Matrix, U: Matrix) -> None:
    """The upper U with U Uᵀ = the diagonal block of P from `first`; NaN if that has no root.

    A pivot counts as zero if it is round-off beside that variance in `floor`.
    """
    n = len(U)
    for back in range(n):
        j = n - 1 - back
        for up in range(j + 1):
            i = j - up
            rest = P[first + i, first + j]
            for k in range(j + 1, n):
                rest -= U[i, k] * U[j, k]
            if i == j:
                is_zero = abs(rest) <= _ROUND_OFF * floor[first + j, first + j]
                U[j, j] = 0.0 if is_zero else np.sqrt(rest)
            else:
                U[i, j] = rest / U[j, j] if U[j, j] != 0 else 0.0
                U[j, i] = 0.0


@kernel
def pair_update(
    lanes: Listed,
    A: Jacobians,
    own_first: bool,
    innovation: Innovations,
    mean: Annotated[Means, OUT],
    root: Annotated[Squares, OUT],
    factors: Annotated[Array, "lanes states nodes states", OUT],
    other_mean: Annotated[Means, OUT],
    other_root: Annotated[Squares, OUT],
    other_factor: Annotated[Squares, OUT],
    partner: int,
    keeps_cross: bool,
    gate: float,
) -> None:
    """The joint Kalman update of two nodes, in place. Their cross-covariance is σ_ij σ_jiᵀ.

    One of those two factors becomes the new cross-covariance, the own one if `keeps_cross`, and
    the other becomes I. The node's factors for all others are multiplied by P_new P_old⁻¹.
    """
    n, m = mean.shape[1], A.shape[1]
    own, other = (0, n) if own_first else (n, 0)
    P, new = np.empty((2 * n, 2 * n)), np.empty((2 * n, 2 * n))
    cross, K = np.empty((2 * n, m)), np.empty((2 * n, m))
    D, work = np.empty((m, m)), np.empty((1, m))
    old, ratio, factor = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    for number in range(len(lanes)):
        lane = lanes[number]
        for i in range(n):
            for j in range(n):
                mine = theirs = between = 0.0
                for k in range(n):
                    mine += root[lane, i, k] * root[lane, j, k]
                    theirs += other_root[lane, i, k] * other_root[lane, j, k]
                    between += factors[lane, i, partner, k] * other_factor[lane, j, k]
                P[own + i, own + j] = old[i, j] = mine
                P[other + i, other + j] = theirs
                P[own + i, other + j] = P[other + j, own + i] = between

        # D = A P Aᵀ + I and K = P Aᵀ D⁻¹
        _times_transposed(P, A[number], 2 * n, cross)
        for i in range(m):
            for j in range(m):
                D[i, j] = 1.0 if i == j else 0.0
                for k in range(2 * n):
                    D[i, j] += A[number, i, k] * cross[k, j]
            for k in range(2 * n):
                K[k, i] = cross[k, i]
        _eliminate(D)
        if gate < np.inf and _normalised_square(innovation[number], D, work) > gate:
            continue
        _divide(K, D)

        for i in range(n):
            for k in range(m):
                for run in range(mean.shape[2]):
                    mean[lane, i, run] += K[own + i, k] * innovation[number, k, run]
                    other_mean[lane, i, run] += K[other + i, k] * innovation[number, k, run]
        _times_transposed(K, cross, m, new)
        for i in range(2 * n):
            for j in range(2 * n):
                new[i, j] = P[i, j] - new[i, j]
        _root_of_block(new, own, P, root[lane])
        _root_of_block(new, other, P, other_root[lane])

        for i in range(n):
            for j in range(n):
                ratio[i, j] = new[own + i, own + j]
        _eliminate(old)
        _divide(ratio, old)
        for node in range(factors.shape[2]):
            for i in range(n):
                for j in range(n):
                    factor[j, i] = factors[lane, i, node, j]
            _times_transposed(ratio, factor, n, factors[lane, :, node])
        for i in range(n):
            for j in range(n):
                unit = 1.0 if i == j else 0.0
                factors[lane, i, partner, j] = new[own + i, other + j] if keeps_cross else unit
                other_factor[lane, i, j] = unit if keeps_cross else new[other + i, own + j]
