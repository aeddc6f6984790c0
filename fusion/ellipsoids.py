"""Two estimates, compared in the basis where one of them is white."""

import numpy as np

from netsim.arrays import Array
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.lanes import not_invertible
from netsim.fusion.roots import invert_upper, is_regular, joint_root

_TIE = 1e-9
"""Deviations that differ by less than this share are equal."""


def largest_ellipsoid(a: Gaussian, b: Gaussian) -> Gaussian:
    """In a basis T with Ya = I and Yb = diag(s²), each component from the better informed one."""
    for root in a.root, b.root:
        not_invertible(~is_regular(root), root, "a covariance is singular, so it has no inverse")
    with np.errstate(all="ignore"):
        ratio = invert_upper(b.root) @ a.root
        finite = np.isfinite(ratio).all(axis=(-2, -1), keepdims=True)
        _, s, turn = np.linalg.svd(np.where(finite, ratio, 0))  # one NaN lane would fail them all
        T, s = np.where(finite, a.root @ turn.mT, np.nan), s[..., None, :]
        from_b = np.where(np.abs(s - 1) < _TIE, 0.5, s > 1)
        mean = a.mean + (T * from_b) @ (turn @ (invert_upper(a.root) @ (b.mean - a.mean)))
        return Gaussian._of(mean, joint_root(T / np.maximum(s, 1)))


@np.errstate(all="ignore")
def divergence(a: Gaussian, b: Gaussian) -> Array:
    """KL(a ‖ b) = (trace(Yb Pa) - n - log det(Yb Pa) + |xa - xb|² in Yb) / 2, for each run."""
    W = invert_upper(b.root)
    ratio, offset = W @ a.root, W @ (a.mean - b.mean)
    logdet = np.log(np.diagonal(ratio, 0, -2, -1) ** 2).sum(axis=-1)
    spread = (ratio**2).sum(axis=-1).sum(axis=-1) - a.root.shape[-1] - logdet
    return np.asarray(np.maximum(spread[..., None] + (offset.mT**2).sum(axis=-1), 0) / 2)
