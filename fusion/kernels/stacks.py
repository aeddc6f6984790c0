"""Linear algebra on a stack of matrices, one for each lane."""

from typing import Annotated

import numpy as np

from netsim.arrays import Array
from netsim.compiling import OUT, Size, SizedKernel, kernel
from netsim.fusion.kernels.algebra import factor, invert, load, own, states, triangularise
from netsim.fusion.kernels.axes import Matrices, Roots, Shared
from netsim.fusion.kernels.large import multiply_by_rows


@kernel
def roots(M: Annotated[Matrices, OUT], U: Annotated[Roots, OUT]) -> None:
    """U Uᵀ = M Mᵀ. It uses M up."""
    for lane in range(len(M)):
        triangularise(None, M[lane], M.shape[2], U[lane])


@SizedKernel
def inverses(size: Size, U: Roots, X: Annotated[Roots, OUT]) -> None:
    n = states(size, U.shape[1])
    given = np.empty((n, n))
    for lane in range(len(U)):
        load(size, U, lane, given)
        invert(size, given, X[lane])


@SizedKernel
def factors(
    size: Size, A: Matrices, T: Annotated[Matrices, OUT], pivots: Annotated[Array, "lanes", OUT]
) -> None:
    n = states(size, A.shape[1])
    given = np.empty((n, n))
    for lane in range(len(A)):
        load(size, A, lane, given)
        pivots[lane] = factor(size, given, T[lane])


@kernel
def products(A: Shared, B: Matrices, out: Annotated[Matrices, OUT]) -> None:
    for lane in range(len(B)):
        multiply_by_rows(A[own(lane, len(A))], B[lane], out[lane])


@kernel
def whiten(C: Annotated[Matrices, OUT], Z: Annotated[Matrices, OUT]) -> None:
    """Turn Z into L⁻¹ Z, where L is the lower Cholesky factor of C. It uses C up.

    Only whole rows are subtracted, so components that are left out (zero, with a variance of 1)
    change no digit of the others.
    """
    lanes, rows, columns = Z.shape
    for lane in range(lanes):
        for i in range(rows):
            for below in range(i + 1, rows):
                share = -C[lane, i, below] / C[lane, i, i]
                if share != 0:
                    for j in range(below, rows):
                        C[lane, below, j] += share * C[lane, i, j]
                    for j in range(columns):
                        Z[lane, below, j] += share * Z[lane, i, j]
            deviation = np.sqrt(C[lane, i, i])
            for j in range(columns):
                Z[lane, i, j] /= deviation
