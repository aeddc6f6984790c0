"""Inverse covariance intersection (Noack, Sijs, Reinhardt and Hanebeck)."""

from typing import Annotated

import numpy as np

from netsim.arrays import Array
from netsim.fusion.gaussian import Gaussian, Information
from netsim.fusion.kernels import inverse
from netsim.fusion.kernels.large import BLAS_FROM
from netsim.fusion.lanes import as_stack
from netsim.fusion.roots import invert_upper


def inverse_intersection(a: Gaussian, b: Gaussian) -> Gaussian:
    """P⁻¹ = Pa⁻¹ + Pb⁻¹ - M⁻¹ with M = ω Pa + (1 - ω) Pb, for the ω of the least trace."""
    first, second = a.information(), b.information()
    odds = _best_odds(as_stack(a.root), as_stack(b.root)).reshape(a.mean.shape[:-2])
    with np.errstate(divide="ignore"):
        weights = np.array([1 / (1 + odds), 1 / (1 + 1 / odds)])  # 1 - ω and ω
    # With N = (1 - ω) Ya + ω Yb, Ya - ω M⁻¹ = (1 - ω) Ya N⁻¹ Ya, and likewise for b. So nothing
    # is subtracted.
    root = Information.mix(weights, [first, second]).gaussian().root
    root_transposed = np.ascontiguousarray(root.mT)
    shares = []
    for part in (first, second):
        half = root_transposed @ part.Y
        half_transposed = np.ascontiguousarray(half.mT)
        y = half_transposed @ (root_transposed @ part.y)
        shares.append(Information(half_transposed @ half, y))
    return Information.mix(weights, shares).gaussian()


@np.errstate(all="ignore")
def _best_odds(root_a: Array, root_b: Array) -> Annotated[Array, "lanes"]:
    """ω / (1 - ω).

    In a basis T with Pa = T Tᵀ and Pb = T diag(λ) Tᵀ, the trace is convex in ω, with the slope
    sum_i |T_i|² λ_i² (λ_i - 1) / (ω + (1 - ω) λ_i²)².
    """
    axes = _principal_axes(invert_upper(root_a) @ root_b)
    ratios = np.maximum(_squared_lengths(axes), 1e-50)
    pulls = _squared_lengths(root_a @ axes) / ratios * (ratios - 1)
    pulls[np.abs(ratios - 1) <= 1e-12] = 0
    odds = np.empty(len(pulls))
    inverse.best_odds(pulls, ratios, odds)
    odds[~pulls.any(axis=1)] = 1  # equal covariances share equally
    return odds


def _squared_lengths(columns: Array) -> Array:
    lengths: Array = np.einsum("lij,lij->lj", columns, columns)
    return lengths


def _principal_axes(M: Array) -> Array:
    """As columns: each matrix's left singular vectors, times its singular values. It uses M up."""
    n = M.shape[-1]
    if n < BLAS_FROM:
        inverse.orthogonalise[n](M)
        return M
    finite = np.isfinite(M).all(axis=(1, 2))  # one NaN would fail them all
    directions, lengths, _ = np.linalg.svd(M[finite])
    M[finite] = directions * lengths[:, None, :]
    return M
