"""The rules that choose weights: of covariance intersection, and of averages."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np

from netsim.arrays import Array, Mask
from netsim.errors import Breakdown, InputError, brief, unknown
from netsim.fusion.gaussian import Information
from netsim.fusion.kernels import algebra, newton
from netsim.fusion.lanes import break_down, total
from netsim.fusion.roots import factor, invert_upper

Rule = Literal["trace", "logdet", "fast", "best", "uniform"]
Solver = Literal["newton", "cvxpy"]
_RULES, _SOLVERS = get_args(Rule), get_args(Solver)


def mixing_weights(arrived: Mask, degrees: Array, offset: float, most: float) -> Array:
    """By lane, the node's own weight and then min(most, 1 / (offset + d)) for those that arrived.

    d is the count of those, or the larger of the two degrees if that is more: delayed messages
    can outnumber the links that are up now. `degrees` starts with the node's own, or is empty.
    """
    weights = np.empty((len(arrived) + 1, *arrived.shape[1:]))
    if degrees.size not in (0, weights.size):
        raise ValueError(f"expected degrees of shape {weights.shape}, found {degrees.shape}")
    lanes = weights.size // len(weights)
    algebra.mixing[0](arrived.ravel(), degrees, offset, most, weights, lanes)
    return weights


def intersection_weights(
    Y: Array,
    rule: Rule = "trace",
    floor: float = 0.0,
    solver: Solver = "newton",
    present: Mask | None = None,
) -> Array:
    """Weights ω ≥ `floor` with sum 1, for a stack of information matrices.

    On lanes the stack is matrices × lanes, and each lane weighs those that are `present` in it.
    """
    present = np.ones(Y.shape[:-2], bool) if present is None else present
    if floor and floor * (most := present.sum(axis=0).max()) > 1 + 1e-12:
        raise InputError(
            f"floor: a node fuses {most} estimates, so expected at most {1 / most:.4g}, "
            f"found {floor}"
        )
    if rule in ("trace", "logdet"):
        return _optimal(Y, present, rule == "logdet", floor, solver)
    count = present.sum(axis=0)
    precision: Any = present * 1.0 if rule == "uniform" else np.where(present, _inverse_trace(Y), 0)
    best = present & (precision >= precision.max(axis=0) * (1 - 1e-12))
    precision = np.where((rule == "best") | ~precision.any(axis=0), best, precision)
    weights = precision / total(precision)
    raised = present * floor + np.maximum(1 - floor * count, 0) * weights
    return np.asarray(np.where((present & (weights < floor)).any(axis=0), raised, weights))


def check_options(weights: Rule, floor: float, solver: Solver) -> None:
    if weights not in _RULES:
        raise InputError(unknown("weights", weights, _RULES))
    if solver not in _SOLVERS:
        raise InputError(unknown("solver", solver, _SOLVERS))
    if not 0 <= floor <= 1:
        raise InputError(f"floor: expected a number in [0, 1], found {floor}")


def intersect(
    parts: Sequence[Information],
    weights: Rule = "trace",
    *,
    floor: float = 0.0,
    solver: Solver = "newton",
    arrived: Mask | None = None,
) -> Information:
    """Covariance intersection: a fusion that is consistent whatever the parts' correlation.

    Args:
        parts: The estimates to fuse, as `Information`.
        weights: How the weights are chosen. "trace" and "logdet" minimise that measure of the fused
            covariance. "fast", "best" and "uniform" need no solver.
        floor: The least weight that any part gets.
        solver: "newton", or the slower "cvxpy".
        arrived: On lanes, a mask for each part after the first, which is the node's own.
    """
    check_options(weights, floor, solver)
    if set(map(type, parts)) != {Information}:
        raise InputError(f"expected some Information, as from .information(), found {brief(parts)}")
    if len(parts) == 1:
        return parts[0]
    shape = len(parts) - 1, *parts[0]._shape[:-2]
    mask = np.ones(shape, bool) if arrived is None else np.ascontiguousarray(arrived, bool)
    if mask.shape != shape:
        raise InputError(f"arrived: expected the shape {shape}, found {mask.shape}")
    return intersected(parts, mask, weights, floor, solver)


def intersected(
    parts: Sequence[Information], arrived: Mask, rule: Rule, floor: float, solver: Solver
) -> Information:
    """`intersect`, for options that are checked already."""
    own, shape = parts[0]._packed, parts[0]._shape
    n, lanes = shape[-2], arrived.size // len(arrived)
    weights = np.empty((len(parts), *shape[:-2]))
    newton.equal_shares[0](arrived.ravel(), weights, lanes)
    alike, agreed = newton.alike[n], not floor and rule in ("trace", "logdet")
    for part in parts[1:]:
        agreed = agreed and alike(own, part._packed, n, lanes)
    if not agreed:  # once they agree, there is nothing to solve
        Y = np.array([part.Y for part in parts])
        weights = intersection_weights(Y, rule, floor, solver, weights > 0)
    return Information.mix(weights, parts)


def _inverse_trace(Y: Array) -> Array:
    """1 / trace P, which is 0 for a singular Y."""
    T, pivots = factor(Y)
    with np.errstate(all="ignore"):
        W = invert_upper(T).reshape(*Y.shape[:-2], -1)
        return np.where(pivots > 0, 1 / (W * W).sum(axis=-1), 0)


def _solve(
    Y: Array, present: Mask, logdet: bool, floor: float, regular: bool
) -> tuple[Array, bool]:
    n, weights = Y.shape[-1], np.empty(present.shape)
    problem = Y.ravel(), present.ravel(), weights, len(Y), n, floor, logdet, regular
    return weights, newton.solve[n](*problem)


def _optimal(Y: Array, present: Mask, logdet: bool, floor: float, solver: Solver) -> Array:
    weights: Any = np.full(present.shape, np.nan)
    if solver == "newton":
        weights, solved = _solve(Y, present, logdet, floor, False)
        if solved:
            return np.asarray(weights)
    # What is left goes lane by lane: it is singular or nearly so, or CVXPY is to solve it.
    finite = (np.isfinite(Y).all(axis=(-2, -1)) | ~present).all(axis=0)
    break_down(~finite, Breakdown("numbers overflowed"))
    for lane in np.argwhere(np.isnan(weights[0]) & finite).tolist():
        column: Any = (slice(None), *lane)
        used: Any = (present[column], *lane)
        own = _on_range(Y[used])
        weights[column] = 0
        if solver == "newton":
            weights[used] = _solve(own, np.ones(len(own), bool), logdet, floor, True)[0]
        else:
            from netsim.fusion import semidefinite

            weights[used] = semidefinite.solve(own, floor, logdet)
    return np.asarray(weights)


def _on_range(Y: Array) -> Array:
    """The matrices in an orthonormal basis of their joint range, whose rank is free of units."""
    summed = Y.sum(axis=0)
    scale = np.sqrt(np.diag(summed))
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(summed / np.outer(safe, safe))
    kept = values > 1e-13 * values[-1]
    if kept.all():
        return Y
    basis = np.linalg.qr(scale[:, None] * vectors[:, kept]).Q
    return np.ascontiguousarray(basis.T @ Y @ basis)
