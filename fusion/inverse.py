"""Inverse covariance intersection (Noack, Sijs, Reinhardt and Hanebeck)."""

import math

import numpy as np

from netsim.arrays import Array
from netsim.fusion.gaussian import Gaussian, Information

_ODDS = 150.0
"""ω is sought by its log-odds, within ± this, so that both ω and 1 - ω keep their digits."""


def inverse_intersection(a: Gaussian, b: Gaussian) -> Gaussian:
    """P⁻¹ = Pa⁻¹ + Pb⁻¹ - M⁻¹ with M = ω Pa + (1 - ω) Pb, for the ω of the least trace."""
    first, second = a.information(), b.information()
    omega, rest = _weights(a.root, b.root)
    # With N = (1 - ω) Ya + ω Yb, Ya - ω M⁻¹ = (1 - ω) Ya N⁻¹ Ya, and likewise for b. So nothing
    # is subtracted.
    root = Information.mix([rest, omega], [first, second]).gaussian().root
    shares = []
    for part in (first, second):
        half = part.Y.dot(root)
        shares.append(Information(half.dot(half.T), half.dot(root.T.dot(part.y))))
    return Information.mix([rest, omega], shares).gaussian()


def _weights(root_a: Array, root_b: Array) -> tuple[float, float]:
    """ω and 1 - ω.

    In a basis T with Pa = T Tᵀ and Pb = T diag(λ) Tᵀ, the trace is convex in ω, with the slope
    sum_i |T_i|² λ_i² (λ_i - 1) / (ω + (1 - ω) λ_i²)².
    """
    from scipy.optimize import brentq

    directions, lengths, _ = np.linalg.svd(np.linalg.solve(root_a, root_b))
    ratios = np.maximum(lengths**2, 1e-50)
    pulls = (root_a.dot(directions) ** 2).sum(axis=0) * (ratios - 1) * (abs(ratios - 1) > 1e-12)
    if not pulls.any():
        return 0.5, 0.5

    def split(odds: float) -> tuple[float, float]:
        return 1 / (1 + math.exp(-odds)), 1 / (1 + math.exp(odds))

    def slope(odds: float) -> float:
        """The slope as a share of its terms' sizes, so between -1 and 1."""
        omega, rest = split(odds)
        terms = pulls / (omega / ratios + rest * ratios) ** 2
        return float(terms.sum() / abs(terms).sum())

    if slope(-_ODDS) >= 0:
        return 0.0, 1.0
    if slope(_ODDS) <= 0:
        return 1.0, 0.0
    return split(brentq(slope, -_ODDS, _ODDS, xtol=1e-10))
