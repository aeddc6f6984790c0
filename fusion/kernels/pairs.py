"""The joint update of two nodes that keep their cross-covariance as two factors, for `dcl`."""

from typing import Annotated

import numpy as np

from netsim.arrays import Array
from netsim.compiling import OUT, Size, SizedKernel, exact
from netsim.fusion.kernels.algebra import load, states
from netsim.fusion.kernels.axes import Matrices, Matrix, Means
from netsim.fusion.kernels.innovations import (
    Innovations,
    Jacobians,
    Listed,
    divide,
    eliminate,
    normalised_square,
    times_transposed,
)

Factors = Annotated[Array, "nodes lanes states states"]

_ROUND_OFF = 1e-13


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


@exact
def _multiply_in_lane(size: Size, T: Matrix, factors: Factors, lane: int, work: Matrix) -> None:
    n = states(size, len(T))
    for node in range(len(factors)):
        for i in range(n):
            for j in range(n):
                work[i, j] = factors[node, lane, i, j]
        for i in range(n):
            for j in range(n):
                total = 0.0
                for k in range(n):
                    total += T[i, k] * work[k, j]
                factors[node, lane, i, j] = total


@SizedKernel
def multiply_factors(
    size: Size, T: Annotated[Array, "lanes_or_one states states"], factors: Annotated[Factors, OUT]
) -> None:
    """Each factor becomes T times itself."""
    n = states(size, T.shape[1])
    own, work = np.empty((n, n)), np.empty((n, n))
    for lane in range(factors.shape[1]):
        load(size, T, lane, own)
        _multiply_in_lane(size, own, factors, lane, work)


@SizedKernel
def update(
    size: Size,
    lanes: Listed,
    A: Jacobians,
    own_first: bool,
    innovation: Innovations,
    mean: Annotated[Means, OUT],
    root: Annotated[Matrices, OUT],
    factors: Annotated[Factors, OUT],
    other_mean: Annotated[Means, OUT],
    other_root: Annotated[Matrices, OUT],
    other_factor: Annotated[Matrices, OUT],
    partner: int,
    keeps_cross: bool,
    gate: float,
) -> None:
    """The joint Kalman update of two nodes, in place. Their cross-covariance is σ_ij σ_jiᵀ.

    One of those two factors becomes the new cross-covariance, the own one if `keeps_cross`, and
    the other becomes I. The node's factors for all others are multiplied by P_new P_old⁻¹.
    """
    n, m = states(size, mean.shape[1]), A.shape[1]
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
                    between += factors[partner, lane, i, k] * other_factor[lane, j, k]
                P[own + i, own + j] = old[i, j] = mine
                P[other + i, other + j] = theirs
                P[own + i, other + j] = P[other + j, own + i] = between

        # D = A P Aᵀ + I and K = P Aᵀ D⁻¹
        times_transposed(P, A[number], 2 * n, cross)
        for i in range(m):
            for j in range(m):
                D[i, j] = 1.0 if i == j else 0.0
                for k in range(2 * n):
                    D[i, j] += A[number, i, k] * cross[k, j]
            for k in range(2 * n):
                K[k, i] = cross[k, i]
        eliminate(D)
        if gate < np.inf and normalised_square(innovation[number], D, work) > gate:
            continue
        divide(K, D)

        for i in range(n):
            for k in range(m):
                for run in range(mean.shape[2]):
                    mean[lane, i, run] += K[own + i, k] * innovation[number, k, run]
                    other_mean[lane, i, run] += K[other + i, k] * innovation[number, k, run]
        times_transposed(K, cross, m, new)
        for i in range(2 * n):
            for j in range(2 * n):
                new[i, j] = P[i, j] - new[i, j]
        _root_of_block(new, own, P, root[lane])
        _root_of_block(new, other, P, other_root[lane])

        for i in range(n):
            for j in range(n):
                ratio[i, j] = new[own + i, own + j]
        eliminate(old)
        divide(ratio, old)
        _multiply_in_lane(size, ratio, factors, lane, factor)
        for i in range(n):
            for j in range(n):
                unit = 1.0 if i == j else 0.0
                factors[partner, lane, i, j] = new[own + i, other + j] if keeps_cross else unit
                other_factor[lane, i, j] = unit if keeps_cross else new[other + i, own + j]
