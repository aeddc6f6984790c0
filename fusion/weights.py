"""Covariance intersection: the rules that choose its weights."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from netsim.errors import Breakdown, InputError
from netsim.fusion import kernels
from netsim.fusion.gaussian import Information, weighted_sum
from netsim.fusion.kernels import Array

Rule = Literal["trace", "logdet", "fast", "best", "uniform"]
Solver = Literal["newton", "cvxpy"]


def intersection_weights(
    Y: Array, rule: Rule = "trace", floor: float = 0.0, solver: Solver = "newton"
) -> Array:
    """Weights ω ≥ `floor` with sum 1, for a stack of information matrices."""
    count = len(Y)
    spare = 1 - floor * count
    if spare < -1e-12:
        raise InputError(
            f"floor: a node fuses {count} estimates, so expected at most {1 / count:.4g}, "
            f"found {floor}"
        )
    if rule == "uniform" or count == 1 or spare <= 0:
        return np.full(count, 1 / count)
    if rule in ("trace", "logdet"):
        return _optimal(Y, rule == "logdet", floor, solver)
    precision = np.array([_inverse_trace(matrix) for matrix in Y])
    if rule == "best" or not precision.any():
        precision = (precision >= precision.max() * (1 - 1e-12)).astype(float)
    weights: Array = precision / precision.sum()
    return weights if weights.min() >= floor else floor + spare * weights


def intersect(
    parts: Sequence[Information],
    rule: Rule = "trace",
    floor: float = 0.0,
    solver: Solver = "newton",
) -> Information:
    """Covariance intersection: consistent whatever the correlation between the parts."""
    if len(parts) == 1:
        return parts[0]
    Y = np.array([part.Y for part in parts])
    weights = intersection_weights(Y, rule, floor, solver)
    fused = weights.dot(Y.reshape(len(Y), -1)).reshape(Y.shape[1:])
    return Information(fused, weighted_sum(weights, [part.y for part in parts]))


def _inverse_trace(Y: Array) -> float:
    """1 / trace P, which is 0 for a singular Y."""
    L, pivot = kernels.cholesky(Y)
    if not pivot:
        return 0.0
    W = kernels.invert_lower(L).ravel()
    return float(1 / W.dot(W))


def _optimal(Y: Array, logdet: bool, floor: float, solver: Solver) -> Array:
    if solver == "cvxpy":
        from netsim.fusion import semidefinite

        return semidefinite.solve(_on_range(Y), floor, logdet)
    from netsim.fusion import newton

    weights, solved = newton.solve(Y, floor, logdet)
    return weights if solved else newton.solve(_on_range(Y), floor, logdet)[0]


def _on_range(Y: Array) -> Array:
    """The matrices in an orthonormal basis of their joint range, whose rank is free of units."""
    total = Y.sum(axis=0)
    if not np.isfinite(total).all():
        raise Breakdown("numbers overflowed")
    scale = np.sqrt(np.diag(total))
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(total / np.outer(safe, safe))
    kept = values > 1e-13 * values[-1]
    if kept.all():
        return Y
    basis = np.linalg.qr(scale[:, None] * vectors[:, kept]).Q
    return np.ascontiguousarray(basis.T @ Y @ basis)
