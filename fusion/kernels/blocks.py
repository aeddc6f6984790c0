"""The work on a ledger's square-root blocks, which stand side by side in S.

S has a column for each noise that any lane holds. Sums over columns take only the lane's own, so
that its digits do not depend on the others.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Array, Indices, Mask
from netsim.compiling import OUT, Size, SizedKernel, kernel, unrolled
from netsim.fusion.kernels.algebra import load, states, triangularise
from netsim.fusion.kernels.axes import Matrices, Matrix, Roots, Shared
from netsim.fusion.kernels.large import BLAS_FROM, multiply_by_rows

Blocks = Annotated[Array, "lanes states columns"]
Chosen = Annotated[Mask, "lanes columns"]
Fusing = Annotated[Indices, "fusing_lanes"]
ByFusingLane = Annotated[Array, "fusing_lanes states states"]


@SizedKernel
def pick_columns(
    size: Size,
    S: Blocks,
    held: Chosen,
    sources: Annotated[Indices, "columns"],
    new_S: Annotated[Blocks, OUT],
    new_held: Annotated[Chosen, OUT],
) -> None:
    """Each new column is the one that `sources` names. If that is negative, no lane holds it."""
    n = states(size, S.shape[1])
    for lane in range(len(S)):
        for column in range(len(sources)):
            source = sources[column]
            if source < 0:
                new_held[lane, column] = False
                for i in range(n):
                    new_S[lane, i, column] = 0.0
            else:
                new_held[lane, column] = held[lane, source]
                for i in range(n):
                    new_S[lane, i, column] = S[lane, i, source]


@SizedKernel
def move_columns(
    size: Size,
    S: Blocks,
    held: Chosen,
    sources: Annotated[Indices, "kept_columns"],
    F: Shared,
    new_S: Annotated[Blocks, OUT],
    new_held: Annotated[Chosen, OUT],
) -> None:
    """The first new columns are F times those that `sources` names, or zero where not held."""
    n = states(size, S.shape[1])
    own = np.empty((n, n))
    for lane in range(len(S)):
        load(size, F, lane, own)
        for column in range(len(sources)):
            source = sources[column]
            new_held[lane, column] = held[lane, source]
            for i in range(n):
                total = 0.0
                for k in range(n):
                    total += own[i, k] * S[lane, k, source]
                new_S[lane, i, column] = total if held[lane, source] else 0.0


@kernel
def count_blocks(
    held: Chosen,
    sources: Annotated[NDArray[np.int64], "columns"],
    count: Annotated[Indices, "lanes", OUT],
) -> None:
    """How many blocks each lane holds any column of."""
    for lane in range(len(held)):
        blocks, last = 0, -1
        for column in range(len(sources)):
            source = sources[column] if held[lane, column] else last
            blocks += source != last
            last = source
        count[lane] = blocks


@SizedKernel
def joint_roots(
    size: Size, S: Blocks, chosen: Chosen, others: Matrices, out: Annotated[Roots, OUT]
) -> None:
    """The triangular root of the chosen columns beside n or more others."""
    n = states(size, S.shape[1])
    M = np.empty((n, S.shape[2] + others.shape[2]))
    for lane in range(len(S)):
        width = 0
        for column in range(S.shape[2]):
            if chosen[lane, column]:
                for i in range(n):
                    M[i, width] = S[lane, i, column]
                width += 1
        for column in range(others.shape[2]):
            for i in range(n):
                M[i, width] = others[lane, i, column]
            width += 1
        triangularise(size, M, width, out[lane])


def _gram_of_any_size(size: Size, A: Matrix, B: Matrix, width: int, out: Matrix) -> None:
    left, right = np.ascontiguousarray(A[:, :width]), np.ascontiguousarray(B[:, :width].T)
    if len(A) >= BLAS_FROM and width:
        np.dot(left, right, out)
    else:
        multiply_by_rows(left, right, out)


@unrolled(otherwise=_gram_of_any_size)
def _gram(size: Size, A: Matrix, B: Matrix, width: int, out: Matrix) -> None:
    """A Bᵀ, of the first `width` columns."""
    n = states(size, len(A))
    for i in range(n):
        for j in range(n):
            total = 0.0
            for column in range(width):
                total += A[i, column] * B[j, column]
            out[i, j] = total


@SizedKernel
def differences(
    size: Size,
    Sa: Blocks,
    Sb: Blocks,
    held: Chosen,
    lanes: Fusing,
    B: Annotated[ByFusingLane, OUT],
    D: Annotated[ByFusingLane, OUT],
    variances: Annotated[Array, "fusing_lanes states", OUT],
) -> None:
    """With d = Sa - Sb: B = Sa dᵀ, D = d dᵀ, and the diagonal of Sa Saᵀ + Sb Sbᵀ."""
    n, columns = states(size, Sa.shape[1]), Sa.shape[2]
    a, d = np.empty((n, columns)), np.empty((n, columns))
    for number in range(len(lanes)):
        lane, width = lanes[number], 0
        for i in range(n):
            variances[number, i] = 0.0
        for column in range(columns):
            if held[lane, column]:
                for i in range(n):
                    own, other = Sa[lane, i, column], Sb[lane, i, column]
                    a[i, width] = own
                    d[i, width] = own - other
                    variances[number, i] += own * own + other * other
                width += 1
        _gram(size, a, d, width, B[number])
        _gram(size, d, d, width, D[number])


@SizedKernel
def pull_towards(
    size: Size, S: Annotated[Blocks, OUT], Sb: Blocks, lanes: Fusing, gains: ByFusingLane
) -> None:
    """S -= gain (S - Sb), in the listed lanes."""
    n, columns = states(size, S.shape[1]), S.shape[2]
    d, pull = np.empty((n, columns)), np.empty((n, columns))
    for number in range(len(lanes)):
        lane = lanes[number]
        for i in range(n):
            for column in range(columns):
                d[i, column] = S[lane, i, column] - Sb[lane, i, column]
        multiply_by_rows(gains[number], d, pull)
        for i in range(n):
            for column in range(columns):
                S[lane, i, column] -= pull[i, column]
