"""The weight of inverse covariance intersection."""

from typing import Annotated

import numpy as np

from netsim.arrays import Array
from netsim.compiling import OUT, Size, SizedKernel, exact, kernel
from netsim.fusion.kernels.algebra import states
from netsim.fusion.kernels.axes import Matrices, Vector

MOST_ODDS = np.exp(150.0)
"""ω is sought by its odds ω / (1 - ω), so that both ω and 1 - ω keep their digits."""

HALVINGS = 42
"""They find the logarithm of the odds to 1e-10."""

ByDirection = Annotated[Array, "lanes directions"]


@SizedKernel
def orthogonalise(size: Size, M: Annotated[Matrices, OUT]) -> None:
    """Rotate each matrix's columns until they are orthogonal (Hestenes' Jacobi method).

    They are then its left singular vectors, each times its singular value.
    """
    n = states(size, M.shape[1])
    for lane in range(len(M)):
        for _ in range(30):
            rotated = False
            for p in range(n):
                for q in range(p + 1, n):
                    pp = qq = pq = 0.0
                    for i in range(n):
                        pp += M[lane, i, p] * M[lane, i, p]
                        qq += M[lane, i, q] * M[lane, i, q]
                        pq += M[lane, i, p] * M[lane, i, q]
                    if not pq * pq > 1e-30 * pp * qq:
                        continue
                    rotated = True
                    half_gap = (qq - pp) / 2
                    radius = np.sqrt(half_gap * half_gap + pq * pq)
                    tan = pq / (half_gap + radius if half_gap >= 0 else half_gap - radius)
                    cos = 1 / np.sqrt(1 + tan * tan)
                    for i in range(n):
                        first, second = M[lane, i, p], M[lane, i, q]
                        M[lane, i, p] = cos * (first - tan * second)
                        M[lane, i, q] = cos * (second + tan * first)
            if not rotated:
                break


@exact
def _slope(pulls: Vector, ratios: Vector, odds: float) -> float:
    """Of the trace, but for a positive factor."""
    slope = 0.0
    for i in range(len(pulls)):
        spread = odds / ratios[i] + ratios[i]
        slope += pulls[i] / (spread * spread)
    return slope


@kernel
def best_odds(
    pulls: ByDirection, ratios: ByDirection, odds: Annotated[Array, "lanes", OUT]
) -> None:
    """Where the slope changes its sign, by bisection; 0 or infinity if it does not."""
    for lane in range(len(pulls)):
        low, high = 1 / MOST_ODDS, MOST_ODDS
        if _slope(pulls[lane], ratios[lane], low) >= 0:
            odds[lane] = 0.0
        elif _slope(pulls[lane], ratios[lane], high) <= 0:
            odds[lane] = np.inf
        else:
            for _ in range(HALVINGS):
                middle = np.sqrt(low * high)
                if _slope(pulls[lane], ratios[lane], middle) < 0:
                    low = middle
                else:
                    high = middle
            odds[lane] = np.sqrt(low * high)
