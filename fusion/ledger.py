"""An estimate that keeps account of where its error came from (Radtke, Noack and Hanebeck).

The error has three independent parts, and P = S Sᵀ + Ω + U:

- S, square-root blocks keyed by noise source, whose correlation with other estimates is known;
- Ω, the residual, correlated with other residuals in an unknown way;
- U, taken as independent of other estimates.

Ω and U are held as roots and carried by recursion, so they have no negative eigenvalues and P is
never inverted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Array
from netsim.fusion.gaussian import Gaussian, Measurement, Transition
from netsim.fusion.nonlinear import Motion
from netsim.fusion.roots import joint_root

Keys = NDArray[np.int64]
Omega = Literal["unitless", "paper", "optimal"]

# A column's key holds, from the high bits down: the step, the source (0 for process noise and the
# prior, node + 1 for measurement noise) and the column's place in its block.
_STEP, _SOURCE = 39, 18
_SOURCE_BITS = (1 << _STEP) - (1 << _SOURCE)

LEAST_WEIGHT = 1e-4
"""ω stays this far from 0 and 1."""


def _block_keys(step: int, source: int, width: int) -> Keys:
    first = step << _STEP | source << _SOURCE
    return np.arange(first, first + width, dtype=np.int64)


def _beside(*parts: Array) -> Array:
    return np.concatenate(parts, axis=1)


def variances(root: Array) -> Array:
    diagonal: Array = np.einsum("ij,ij->i", root, root)
    return diagonal


class Marks(NamedTuple):
    """The newest steps whose process and measurement blocks have been folded away."""

    process: int = -1
    measurement: int = -1

    def later(self, other: Marks) -> Marks:
        return Marks(max(self.process, other.process), max(self.measurement, other.measurement))


@dataclass(frozen=True, slots=True, eq=False)
class Ledger:
    """The blocks stand side by side in S, with a rising key for each column."""

    mean: Array
    S: Array
    keys: Keys
    residual: Array
    """A root of Ω."""
    independent: Array
    """A root of U."""
    marks: Marks

    @classmethod
    def open(cls, estimate: Gaussian, step: int) -> Ledger:
        """A ledger whose whole error is the process block of `step`."""
        root, zero = estimate.root, np.zeros_like(estimate.root)
        return cls(estimate.mean, root, _block_keys(step, 0, len(root)), zero, zero, Marks())

    @property
    def block_count(self) -> int:
        return int(np.count_nonzero(self.keys & (1 << _SOURCE) - 1 == 0))

    def gaussian(self) -> Gaussian:
        return Gaussian._of(np.ascontiguousarray(self.mean), self._root())

    def _root(self) -> Array:
        return joint_root(self.S, _beside(self.residual, self.independent))

    def predict(self, move: Transition | Motion, step: int) -> Ledger:
        """Multiply all parts by F, and add the block √Q of `step`."""
        F = move.F
        return Ledger(
            F.dot(self.mean) + move.drive[:, None],
            _beside(F.dot(self.S), move.noise),
            np.concatenate((self.keys, _block_keys(step, 0, move.noise.shape[1]))),
            F.dot(self.residual),
            F.dot(self.independent),
            self.marks,
        )

    def update(self, measurement: Measurement, source: tuple[int, int] | None = None) -> Ledger:
        """Multiply all parts by I - K H. K √R joins U, or is the block of a (node, step)."""
        if not (rows := len(measurement)):
            return self
        # K √R is what unit readings do to a zero mean. The same matrix moves the mean and all
        # parts, so the ledger stays true even where round-off leaves the gain short of optimal.
        A, zero = measurement.A, np.zeros((len(self.mean), rows))
        unit = Measurement._of(A, np.eye(rows), measurement.H, ())
        K = Gaussian._of(zero, self._root()).update(unit).mean
        mean = self.mean + K.dot(measurement.b - A.dot(self.mean))
        S, residual, U = (E - K.dot(A.dot(E)) for E in (self.S, self.residual, self.independent))
        if source is None:
            return Ledger(mean, S, self.keys, residual, joint_root(U, K), self.marks)
        keys = np.concatenate((self.keys, _block_keys(source[1], source[0] + 1, rows)))
        return Ledger(mean, _beside(S, K), keys, residual, U, self.marks)

    def fold(self, marks: Marks, bounded: bool = True) -> Ledger:
        """Move the blocks up to `marks` into Ω, or into U if they are not to be bounded."""
        marks = self.marks.later(marks)
        newest = np.where(self.keys & _SOURCE_BITS, marks.measurement, marks.process)
        return self._without(self.keys >> _STEP <= newest, bounded, marks)

    def _without(self, old: NDArray[np.bool_], bounded: bool, marks: Marks) -> Ledger:
        S, keys, residual, U = self.S, self.keys, self.residual, self.independent
        if old.any():
            gone, kept = S.compress(old, axis=1), ~old
            S, keys = S.compress(kept, axis=1), keys[kept]
            if bounded:
                residual = joint_root(residual, gone)
            else:
                U = joint_root(U, gone)
        return Ledger(self.mean, S, keys, residual, U, marks)

    def bound_measurement_blocks(self) -> Ledger:
        """Move all measurement blocks into Ω, and leave the marks as they are."""
        return self._without(self.keys & _SOURCE_BITS != 0, True, self.marks)

    def bound_independent(self) -> Ledger:
        """Move U into Ω."""
        residual = joint_root(self.residual, self.independent)
        return replace(self, residual=residual, independent=np.zeros_like(residual))

    def independent_as_block(self, node: int, step: int) -> Ledger:
        """Make U a measurement block, so that its share in a fusion stays apart from the rest."""
        U = self.independent
        keys = np.concatenate((self.keys, _block_keys(step, node + 1, len(U))))
        return replace(self, S=_beside(self.S, U), keys=keys, independent=np.zeros_like(U))


def fuse(a: Ledger, b: Ledger, omega: Omega = "unitless", bounded: bool = True) -> Ledger:
    """Fuse b into a, with the gain that minimises the bound on the fused covariance."""
    # A noise that is a block in one estimate and residual in the other would pass as independent.
    if a.marks != b.marks:
        a, b = a.fold(b.marks, bounded), b.fold(a.marks, bounded)
    keys, Sa, Sb = _aligned(a, b)
    total = variances(_beside(Sa, Sb, a.residual, b.residual, a.independent, b.independent))
    units = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
    d = Sa - Sb

    def fused(weight: float | None) -> Ledger:
        Wa, Wb = _inflated(a.residual, b.residual, weight)
        # B = Sa dᵀ + Ua + Ωa' and D = d dᵀ + Ua + Ub + Ωa' + Ωb', with d = Sa - Sb
        own = _beside(Sa, Wa, a.independent)
        gap = _beside(d, Wa, a.independent, Wb, b.independent)
        Fb = own.dot(gap[:, : own.shape[1]].T).dot(_pseudoinverse(gap.dot(gap.T), np.sqrt(units)))
        Fa = np.eye(len(Fb)) - Fb
        # Fb is large where the two nearly agree. Applied to their difference, it adds no round-off.
        return Ledger(
            a.mean - Fb.dot(a.mean - b.mean),
            Sa - Fb.dot(d),
            keys,
            joint_root(Fa.dot(Wa), Fb.dot(Wb)),
            joint_root(Fa.dot(a.independent), Fb.dot(b.independent)),
            a.marks,
        )

    weight = _weight(a.residual, b.residual, units if omega == "unitless" else np.ones(len(Sa)))
    return fused(_least_trace(fused) if weight and omega == "optimal" else weight)


def _aligned(a: Ledger, b: Ledger) -> tuple[Keys, Array, Array]:
    """Both S over the same keys. A block that an estimate lacks is zero."""
    if a.keys.tobytes() == b.keys.tobytes():
        return a.keys, a.S, b.S
    keys = np.sort(np.concatenate((a.keys, b.keys)))
    keys = keys[np.concatenate(([True], keys[1:] != keys[:-1]))]
    Sa, Sb = np.zeros((2, len(a.S), len(keys)))
    Sa[:, keys.searchsorted(a.keys)] = a.S
    Sb[:, keys.searchsorted(b.keys)] = b.S
    return keys, Sa, Sb


def _weight(Wa: Array, Wb: Array, units: Array) -> float | None:
    """ω from the residuals' sizes, or None if one is zero, so that there is nothing to bound."""
    ta, tb = float(variances(Wa).dot(units)), float(variances(Wb).dot(units))
    return min(max(tb / (ta + tb), LEAST_WEIGHT), 1 - LEAST_WEIGHT) if ta and tb else None


def _least_trace(fused: Callable[[float], Ledger]) -> float:
    """The ω that minimises the trace of the fused covariance, which is convex in it."""
    from scipy.optimize import minimize_scalar

    def trace(weight: float) -> float:
        return float(variances(fused(weight).gaussian().root).sum())

    bounds = LEAST_WEIGHT, 1 - LEAST_WEIGHT
    return float(minimize_scalar(trace, bounds=bounds, options={"xatol": 1e-6}).x)


def _inflated(Wa: Array, Wb: Array, weight: float | None) -> tuple[Array, Array]:
    """The roots of Ωa / ω and Ωb / (1 - ω), which bound any correlation between the two."""
    return (Wa, Wb) if weight is None else (Wa / weight**0.5, Wb / (1 - weight) ** 0.5)


def _pseudoinverse(D: Array, scale: Array) -> Array:
    """D⁺ without the directions in which two estimates agree up to round-off, in any units."""
    values, vectors = np.linalg.eigh(scale[:, None] * D * scale)
    first = values.searchsorted(max(1e-8, 1e-14 * values[-1]))
    kept = scale[:, None] * vectors[:, first:]
    inverse: Array = (kept / values[first:]).dot(kept.T)
    return inverse
