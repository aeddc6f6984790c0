"""Gaussian estimates in square-root and information form, and whitened measurements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from netsim.errors import Breakdown, Unrepresentable
from netsim.fusion import kernels
from netsim.fusion.kernels import Array

LEAST_PIVOT = 1e-13
"""Below this scaled pivot, inverting an information matrix keeps fewer than three digits."""


def covariance_root(P: Array) -> Array:
    """The upper-triangular U with U Uᵀ = P, for a positive semidefinite P in any units."""
    deviations = np.sqrt(np.maximum(np.diag(P), 0))
    scale = np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(P / np.outer(scale, scale))
    values[values < len(P) * np.finfo(float).eps * values[-1]] = 0
    root = np.ascontiguousarray(deviations[:, None] * vectors * np.sqrt(values))
    return kernels.joint_root(root, np.empty((len(P), 0)))


@dataclass(frozen=True, slots=True, eq=False)
class Transition:
    """One step of x(k) = F x(k-1) + drive + noise · w, where w is unit noise and drive is B u."""

    F: Array
    noise: Array
    drive: Array


@dataclass(frozen=True, slots=True, eq=False)
class Gaussian:
    """An estimate: `mean` is states × runs, and P = root · rootᵀ with an upper-triangular root."""

    mean: Array
    root: Array = field(kw_only=True)

    @classmethod
    def from_covariance(cls, mean: Array, P: Array) -> Gaussian:
        if not np.isfinite(P).all():
            raise Breakdown("a covariance overflowed")
        return cls(np.array(mean, dtype=float, order="C"), root=covariance_root(P))

    @property
    def covariance(self) -> Array:
        return self.root @ self.root.T

    def with_mean(self, mean: Array) -> Gaussian:
        return Gaussian(np.array(mean, dtype=float, order="C"), root=self.root)

    def predict(self, step: Transition) -> Gaussian:
        mean, root = kernels.predict(self.mean, self.root, step.F, step.noise, step.drive)
        return Gaussian(mean, root=root)

    def update(self, measurement: Measurement) -> Gaussian:
        """The Kalman update, in square-root form."""
        if not measurement:
            return self
        mean, root = kernels.update(self.mean, self.root, measurement.A, measurement.b)
        return Gaussian(mean, root=root)

    def information(self) -> Information:
        Y, y, regular = kernels.to_information(self.mean, self.root)
        if not regular:
            raise _failure(self.root, "a covariance is singular, so it has no inverse")
        return Information(Y, y)


@dataclass(frozen=True, slots=True, eq=False)
class Information:
    """(Y, y) = (P⁻¹, P⁻¹ x). Independent pieces add, and a number scales both parts."""

    Y: Array
    y: Array

    __array_ufunc__ = None  # so that a NumPy number on the left defers to __rmul__

    def __add__(self, other: Information) -> Information:
        return Information(self.Y + other.Y, self.y + other.y)

    def __sub__(self, other: Information) -> Information:
        return Information(self.Y - other.Y, self.y - other.y)

    def __mul__(self, factor: float) -> Information:
        return Information(self.Y * factor, self.y * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Information:
        return self * (1 / divisor)

    def gaussian(self) -> Gaussian:
        Y, y = np.ascontiguousarray(self.Y), np.ascontiguousarray(self.y)
        if Y.shape != (len(y), len(y)):
            raise ValueError(f"Y of shape {Y.shape} does not go with y of shape {y.shape}")
        mean, root, pivot = kernels.from_information(Y, y)
        if pivot < LEAST_PIVOT:
            raise _failure(Y, "an information matrix is singular to working precision")
        return Gaussian(mean, root=root)

    @staticmethod
    def mix(weights: Sequence[float] | Array, parts: Sequence[Information]) -> Information:
        """The sum of weight × part."""
        return Information(
            weighted_sum(weights, [part.Y for part in parts]),
            weighted_sum(weights, [part.y for part in parts]),
        )


@dataclass(frozen=True, slots=True, eq=False)
class Measurement:
    """Whitened rows (A, b) = (R^-½ H, R^-½ z), so b = A x + unit noise. False without rows."""

    A: Array
    b: Array
    H: Array

    @classmethod
    def nothing(cls, states: int, runs: int) -> Measurement:
        rows = np.empty((0, states))
        return cls(rows, np.empty((0, runs)), rows)

    @classmethod
    def stack(cls, parts: Sequence[Measurement]) -> Measurement:
        """Independent measurements as one. There must be at least one part."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.A for part in parts]),
            np.concatenate([part.b for part in parts]),
            np.concatenate([part.H for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.A)

    def linearised(self, mean: Array) -> Measurement:
        return self

    def information(self) -> Information:
        """(Hᵀ R⁻¹ H, Hᵀ R⁻¹ z)"""
        At = self.A.T
        return Information(At.dot(self.A), At.dot(self.b))


def weighted_sum(weights: Sequence[float] | Array, arrays: Sequence[Array]) -> Array:
    total: Array = np.dot(weights, np.array(arrays).reshape(len(arrays), -1))
    return total.reshape(arrays[0].shape)


def _failure(matrix: Array, reason: str) -> Breakdown:
    return Unrepresentable(reason) if np.isfinite(matrix).all() else Breakdown("numbers overflowed")
