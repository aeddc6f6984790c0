"""The small algebra on an innovation's covariance D, which the updates by a sighting share."""

from typing import Annotated

from netsim.arrays import Array, Indices
from netsim.compiling import exact
from netsim.fusion.kernels.axes import Matrix

Listed = Annotated[Indices, "listed_lanes"]
Jacobians = Annotated[Array, "listed_lanes components states_of_both"]
Innovations = Annotated[Array, "listed_lanes components runs"]


@exact
def times_transposed(A: Matrix, B: Matrix, width: int, out: Matrix) -> None:
    """A Bᵀ, of the first `width` columns."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(width):
                total += A[i, k] * B[j, k]
            out[i, j] = total


@exact
def eliminate(D: Matrix) -> None:
    """D = L diag(d) Lᵀ in place: d on the diagonal, and the rest of the unit triangle L below."""
    for i in range(len(D)):
        for below in range(i + 1, len(D)):
            share = D[i, below] / D[i, i] if D[i, i] != 0 else 0.0
            for j in range(below, len(D)):
                D[below, j] -= share * D[i, j]
            D[below, i] = share


@exact
def divide(B: Matrix, D: Matrix) -> None:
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
def normalised_square(innovation: Matrix, D: Matrix, work: Matrix) -> float:
    """νᵀ D⁻¹ ν of the first run, where D has been eliminated."""
    for i in range(len(D)):
        work[0, i] = innovation[i, 0]
    divide(work, D)
    total = 0.0
    for i in range(len(D)):
        total += work[0, i] * innovation[i, 0]
    return total
