"""The steps of the filter on a whole team, whose covariance is S Sᵀ. `size` is that of one node."""

from typing import Annotated

import numpy as np

from netsim.arrays import Array, Indices
from netsim.compiling import OUT, Size, SizedKernel
from netsim.fusion.kernels.algebra import states, triangularise

Means = Annotated[Array, "nodes lanes states runs"]
Squares = Annotated[Array, "nodes lanes states states"]
Root = Annotated[Array, "lanes all_states columns"]

BATCH = 16
"""The compiled loops take this many numbers at once, and any others one by one. So S has zero
columns up to a multiple of it, which is faster for a small team."""


@SizedKernel
def predict(
    size: Size,
    x: Means,
    F: Squares,
    noise: Squares,
    drive: Annotated[Array, "nodes lanes states"],
    mean: Annotated[Means, OUT],
    S: Annotated[Root, OUT],
) -> None:
    """S becomes the lower-triangular root of (F S, noise), by modified Gram-Schmidt.

    A row has no noise of the later nodes, so the work on it ends with its own node's columns.
    """
    n, nodes = states(size, x.shape[2]), len(x)
    _, rows, width = S.shape
    M, pivot = np.empty((rows, 2 * width)), np.empty(2 * width)
    for lane in range(len(S)):
        M[:] = 0.0
        for node in range(nodes):
            first = node * n
            for i in range(n):
                for run in range(x.shape[3]):
                    total = drive[node, lane, i]
                    for k in range(n):
                        total += F[node, lane, i, k] * x[node, lane, k, run]
                    mean[node, lane, i, run] = total
                for column in range(width):
                    total = 0.0
                    for k in range(n):
                        total += F[node, lane, i, k] * S[lane, first + k, column]
                    M[first + i, column] = total
                for k in range(n):
                    M[first + i, width + first + k] = noise[node, lane, i, k]

        for i in range(rows):
            used = width + ((i // n + 1) * n + BATCH - 1) // BATCH * BATCH
            squares = 0.0
            for j in range(used):
                pivot[j] = M[i, j]
                squares += pivot[j] * pivot[j]
            norm = np.sqrt(squares)
            scale = 1 / squares if squares > 1e-300 else 0.0  # below that it underflows
            S[lane, i, i] = norm
            for column in range(i + 1, rows):
                S[lane, i, column] = 0.0
            for row in range(i + 1, rows):
                along = 0.0
                for j in range(used):
                    along += M[row, j] * pivot[j]
                along *= scale
                for j in range(used):
                    M[row, j] -= along * pivot[j]
                S[lane, row, i] = along * norm


@SizedKernel
def update(
    size: Size,
    lanes: Annotated[Indices, "listed_lanes"],
    nodes: Annotated[Indices, "one_or_two"],
    A: Annotated[Array, "listed_lanes components states_of_those_nodes"],
    innovation: Annotated[Array, "listed_lanes components runs"],
    shift: Annotated[Means, OUT],
    S: Annotated[Root, OUT],
) -> None:
    """Potter's update by whitened rows, one at a time. A zero row changes no digit.

    The innovations are those of the prediction, and `shift` is how far the mean has come from it.
    """
    n, (_, rows, width) = states(size, shift.shape[2]), S.shape
    f, gain = np.empty(width), np.empty(rows)
    for number in range(len(lanes)):
        lane = lanes[number]
        for i in range(A.shape[1]):
            # f = Sᵀ a, and the innovation's variance is 1 + f·f
            f[:] = 0.0
            for place in range(len(nodes)):
                for column in range(width):
                    total = f[column]
                    for k in range(n):
                        total += A[number, i, place * n + k] * S[lane, nodes[place] * n + k, column]
                    f[column] = total
            variance = 1.0
            for column in range(width):
                variance += f[column] * f[column]
            weight, share = 1 / variance, 1 / (variance + np.sqrt(variance))

            for row in range(rows):
                total = 0.0
                for column in range(width):
                    total += S[lane, row, column] * f[column]
                gain[row] = total
            for row in range(rows):
                taken = share * gain[row]
                for column in range(width):
                    S[lane, row, column] -= taken * f[column]
            for run in range(shift.shape[3]):
                rest = innovation[number, i, run]
                for place in range(len(nodes)):
                    for k in range(n):
                        rest -= A[number, i, place * n + k] * shift[nodes[place], lane, k, run]
                rest *= weight
                for node in range(len(shift)):
                    for k in range(n):
                        shift[node, lane, k, run] += gain[node * n + k] * rest


@SizedKernel
def own_roots(
    size: Size, nodes: Annotated[Indices, "nodes"], S: Root, roots: Annotated[Squares, OUT]
) -> None:
    """The upper-triangular root of each listed node's own covariance."""
    n, width = states(size, roots.shape[2]), S.shape[2]
    M, U = np.empty((n, width)), np.empty((n, n))
    for lane in range(len(S)):
        for place in range(len(nodes)):
            for i in range(n):
                for column in range(width):
                    M[i, column] = S[lane, nodes[place] * n + i, column]
            triangularise(size, M, width, U)
            for i in range(n):
                for j in range(n):
                    roots[place, lane, i, j] = U[i, j]
