"""The fusion of two ledgers, with the gain that minimises the bound on the fused covariance.

With d = Sa - Sb, and residuals inflated to Ωa' = Ωa / ω and Ωb' = Ωb / (1 - ω):

    B = Sa dᵀ + Ua + Ωa'        D = d dᵀ + Ua + Ub + Ωa' + Ωb'        Fb = B D⁺        Fa = I - Fb
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.fusion.kernels import blocks
from netsim.fusion.ledger import Ledger, variances
from netsim.fusion.roots import factor, invert_upper, joint_root

Omega = Literal["unitless", "paper", "optimal"]

LEAST_WEIGHT = 1e-4
"""ω stays this far from 0 and 1."""

_HALVINGS = 24
"""They find the optimal ω to 6e-8."""

Matrices = Annotated[Array, "lanes states states"]
Numbers = Annotated[Array, "lanes"]


def fuse(
    a: Ledger, b: Ledger, lanes: Mask, omega: Omega = "unitless", bounded: bool = True
) -> Ledger:
    """Fuse b into a, in those lanes."""
    # A noise that is a block in one estimate and residual in the other would pass as independent.
    if not a.marks.equal(b.marks):
        a, b = a.fold(b.marks.within(lanes, a.marks), bounded), b.fold(a.marks, bounded)
    keys = a.keys if a.keys.tobytes() == b.keys.tobytes() else np.union1d(a.keys, b.keys)
    a, b = a.over(keys), b.over(keys)
    held = a.held | (b.held & lanes[:, None])
    fusing = np.flatnonzero(lanes)

    pair = _Pair.of(a, b, held, fusing)
    inflation = pair.inflation(omega)
    Fb = pair.gain(inflation)
    Fa = np.eye(Fb.shape[-1]) - Fb

    # Fb is large where the two nearly agree. Applied to their difference, it adds no round-off.
    mean, S = a.mean.copy(), a.S.copy()
    mean[fusing] -= Fb @ (a.mean[fusing] - b.mean[fusing])
    blocks.pull_towards[S.shape[1]](S, b.S, fusing, Fb)
    residual, independent = a.residual.copy(), a.independent.copy()
    Wa, Wb = pair.Wa * np.sqrt(inflation.a), pair.Wb * np.sqrt(inflation.b)
    residual[fusing] = joint_root(Fa @ Wa, Fb @ Wb)
    if a.independent.any() or b.independent.any():
        independent[fusing] = joint_root(Fa @ a.independent[fusing], Fb @ b.independent[fusing])
    return Ledger(mean, S, keys, held, residual, independent, a.marks)


class _Inflation(NamedTuple):
    """1 / ω and 1 / (1 - ω), which bound any correlation between the two residuals."""

    a: Annotated[Array, "lanes 1 1"]
    b: Annotated[Array, "lanes 1 1"]

    @classmethod
    def of(cls, omega: Numbers, needed: Mask) -> _Inflation:
        a, b = np.where(needed, 1 / omega, 1.0), np.where(needed, 1 / (1 - omega), 1.0)
        return cls(a[:, None, None], b[:, None, None])


def _covariance(root: Array) -> Matrices:
    return root @ np.ascontiguousarray(root.mT)  # twice as fast as with a view


@dataclass(frozen=True, slots=True, eq=False)
class _Pair:
    """What the gain depends on, in the lanes that fuse."""

    B: Matrices
    """Without the residual."""
    D: Matrices
    """Without the residuals."""
    Wa: Matrices
    """A root of Ωa."""
    Wb: Matrices
    units: Annotated[Array, "lanes states"]
    """1 / the diagonal of Pa + Pb, or 0 for a state that both know exactly."""

    @classmethod
    def of(cls, a: Ledger, b: Ledger, held: Mask, lanes: Indices) -> _Pair:
        n = a.S.shape[1]
        B, D = np.empty((2, len(lanes), n, n))
        total = np.empty((len(lanes), n))
        blocks.differences[n](a.S, b.S, held, lanes, B, D, total)
        if a.independent.any() or b.independent.any():
            Ua, Ub = _covariance(a.independent[lanes]), _covariance(b.independent[lanes])
            B, D = B + Ua, D + Ua + Ub
            total += np.diagonal(Ua + Ub, 0, 1, 2)
        Wa, Wb = a.residual[lanes], b.residual[lanes]
        total += variances(Wa) + variances(Wb)
        return cls(B, D, Wa, Wb, np.divide(1, total, out=np.zeros_like(total), where=total > 0))

    def inflation(self, rule: Omega) -> _Inflation:
        """Where either residual is zero, there is nothing to bound."""
        scale = self.units if rule == "unitless" else np.ones_like(self.units)
        ta = np.einsum("li,li->l", variances(self.Wa), scale)
        tb = np.einsum("li,li->l", variances(self.Wb), scale)
        needed = (ta != 0) & (tb != 0)
        if rule == "optimal" and needed.any():
            return _Inflation.of(self._least_trace(needed), needed)
        omega = tb / np.where(needed, ta + tb, 1.0)
        return _Inflation.of(np.minimum(np.maximum(omega, LEAST_WEIGHT), 1 - LEAST_WEIGHT), needed)

    def gain(self, inflation: _Inflation) -> Matrices:
        """Fb = B D⁺"""
        own, other = inflation.a * _covariance(self.Wa), inflation.b * _covariance(self.Wb)
        Fb: Array = (self.B + own) @ _pseudoinverse(self.D + own + other, np.sqrt(self.units))
        return Fb

    def _least_trace(self, needed: Mask) -> Numbers:
        """The ω that minimises the trace of the fused covariance, by bisection.

        The trace is convex in ω, with the slope |Fb Wb|² / (1 - ω)² - |Fa Wa|² / ω².
        """
        low, width = np.full(len(needed), LEAST_WEIGHT), 1 - 2 * LEAST_WEIGHT
        for _ in range(_HALVINGS):
            width /= 2
            inflation = _Inflation.of(low + width, needed)
            Fb = self.gain(inflation)
            own = variances(inflation.a * (self.Wa - Fb @ self.Wa)).sum(axis=1)
            other = variances(inflation.b * (Fb @ self.Wb)).sum(axis=1)
            low = np.where(own > other, low + width, low)
        return np.asarray(low + width / 2)


def _pseudoinverse(D: Matrices, scale: Array) -> Matrices:
    """D⁺ without the directions in which two estimates agree up to round-off, in any units.

    Those have a scaled eigenvalue below max(1e-8, 1e-14 λmax). Most lanes have none, as the traces
    of the matrix and of its inverse show, and need no eigenvectors.
    """
    both_sides = scale[:, :, None] * scale[:, None, :]
    scaled = D * both_sides
    T, pivots = factor(scaled)
    with np.errstate(all="ignore"):
        inverse = _covariance(invert_upper(T))
        cutoff = np.maximum(1e-8, 1e-14 * np.einsum("lii->l", scaled))
        regular = (pivots > 0) & (np.einsum("lii->l", inverse) * cutoff < 1)
    if not regular.all():
        doubtful = ~regular & np.isfinite(scaled).all(axis=(1, 2))  # one NaN would fail them all
        values, vectors = np.linalg.eigh(scaled[doubtful])
        kept = values >= np.maximum(1e-8, 1e-14 * values[:, -1:])
        reciprocals = np.divide(1, values, out=np.zeros_like(values), where=kept)
        inverse[doubtful] = (vectors * reciprocals[:, None, :]) @ vectors.mT
    return inverse * both_sides
