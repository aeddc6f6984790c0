"""The rules that choose weights: of covariance intersection, and of averages."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, get_args

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.errors import Breakdown, InputError, brief, unknown
from netsim.fusion.gaussian import Information
from netsim.fusion.kernels import mixing, newton
from netsim.fusion.lanes import break_down, total
from netsim.fusion.roots import factor, invert_upper, weighted_sum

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
    mixing.degree_weights(
        np.ascontiguousarray(arrived).reshape(-1, lanes),
        degrees.reshape(-1, lanes),
        offset,
        most,
        weights.reshape(-1, lanes),
    )
    return weights


def intersection_weights(
    Y: Annotated[Array, "estimates ... states states"],
    rule: Rule = "trace",
    floor: float = 0.0,
    solver: Solver = "newton",
    present: Mask | None = None,
) -> Array:
    """Weights ω ≥ `floor` with sum 1, for a stack of information matrices.

    On lanes the stack is matrices × lanes, and each lane weighs those that are `present` in it.
    """
    if present is None:
        present = np.ones(Y.shape[:-2], bool)
    if present.shape != Y.shape[:-2] or Y.shape[-1] != Y.shape[-2]:
        raise ValueError(f"a mask of shape {present.shape} does not fit matrices of {Y.shape}")
    if floor:
        most = present.sum(axis=0).max()
        if floor * most > 1 + 1e-12:
            raise InputError(
                f"floor: a node fuses {most} estimates, so expected at most {1 / most:.4g}, "
                f"found {floor}"
            )
    if rule in ("trace", "logdet"):
        return _optimal(Y, present, rule == "logdet", floor, solver)
    return _with_floor(_by_precision(Y, present, rule), present, floor)


def _by_precision(Y: Array, present: Mask, rule: Rule) -> Array:
    """The weights of the rules that need no solver."""
    precision = np.where(present, 1.0 if rule == "uniform" else _inverse_trace(Y), 0.0)
    best = present & (precision >= precision.max(axis=0) * (1 - 1e-12))
    all_singular = ~precision.any(axis=0)
    shares = np.where(all_singular | (rule == "best"), best, precision)
    return shares / total(shares)


def _with_floor(weights: Array, present: Mask, floor: float) -> Array:
    """In a lane where some weight is below the floor, each gets it, and a share of the rest."""
    rest = np.maximum(1 - floor * present.sum(axis=0), 0)
    too_low = (present & (weights < floor)).any(axis=0)
    return np.where(too_low, present * floor + rest * weights, weights)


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
        arrived: On lanes, an array of masks with the shape (len(parts) - 1, lanes), such as
            `heard.arrived`. The first part is the node's own, and counts in every lane. Each other
            part counts only where its mask is true. By default all count everywhere.
    """
    check_options(weights, floor, solver)
    if set(map(type, parts)) != {Information}:
        raise InputError(f"expected some Information, as from .information(), found {brief(parts)}")
    if len(parts) == 1:
        return parts[0]
    shape = len(parts) - 1, *parts[0]._shape[:-2]
    mask = np.ones(shape, bool) if arrived is None else np.asarray(arrived, bool)
    if mask.shape != shape:
        raise InputError(f"arrived: expected the shape {shape}, found {mask.shape}")
    return intersected(parts, mask, weights, floor, solver)


def intersected(
    parts: Sequence[Information], arrived: Mask, rule: Rule, floor: float, solver: Solver
) -> Information:
    """`intersect`, for options that are checked already."""
    rows, shape = Information._rows_of(parts), parts[0]._shape
    n, lanes = shape[-2], len(rows[0])
    if arrived.size != (len(parts) - 1) * lanes:
        raise InputError(
            f"on lanes, Information has the lane as its first axis, so expected a length of "
            f"{arrived.shape[-1]}, found a y of shape {shape}"
        )
    weights = np.empty((len(parts), lanes))
    mixing.equal_weights(np.ascontiguousarray(arrived).reshape(-1, lanes), weights)
    solved = False
    if rule in ("trace", "logdet") and not floor:
        Y, places, several = _distinct(rows, n, weights)
        if not several:  # the solver would give equal weights too
            solved = True
        elif solver == "newton":
            solved = newton.solve[n](Y, n, places, 0.0, rule == "logdet", False, weights)
    if not solved:
        Y = np.array([part.Y.reshape(*shape[:-1], n) for part in parts])
        present = np.vstack([np.ones(lanes, bool), arrived.reshape(-1, lanes)])
        weights = intersection_weights(Y, rule, floor, solver, present.reshape(Y.shape[:-2]))
    return Information._of(weighted_sum(weights, rows), shape)


def _distinct(
    rows: Sequence[Array], n: int, shares: Annotated[Array, "estimates lanes"]
) -> tuple[newton.Distinct, Annotated[Indices, "estimates lanes"], bool]:
    """Each lane's distinct matrices, each estimate's place among them, and whether any differ.

    An estimate has a row for each lane, which begins with its matrix.
    """
    count, lanes = shares.shape
    Y, places = np.empty((lanes, count, n * n)), np.empty((count, lanes), np.intp)
    padded, several = [*rows, *[rows[0]] * mixing.GROUP], False
    for first in range(0, count, mixing.GROUP):
        group = padded[first : first + mixing.GROUP]
        several |= newton.find_distinct[n](n, shares, Y, places, first, *group)
    return Y, places, several


def _inverse_trace(Y: Array) -> Array:
    """1 / trace P, which is 0 for a singular Y."""
    T, pivots = factor(Y)
    with np.errstate(all="ignore"):
        W = invert_upper(T).reshape(*Y.shape[:-2], -1)
        return np.where(pivots > 0, 1 / (W * W).sum(axis=-1), 0)


def _newton(Y: Array, present: Mask, logdet: bool, floor: float, regular: bool = False) -> Array:
    """See the kernel: unless a lane's sum is known to be `regular`, its weights may be NaN."""
    count, n = len(Y), Y.shape[-1]
    weights = present.astype(float, order="C").reshape(count, -1)
    rows = np.ascontiguousarray(Y, float).reshape(*weights.shape, n * n)
    distinct, places, _ = _distinct(list(rows), n, weights)
    newton.solve[n](distinct, n, places, float(floor), logdet, regular, weights)
    return weights.reshape(present.shape)


def _optimal(Y: Array, present: Mask, logdet: bool, floor: float, solver: Solver) -> Array:
    count, n = len(Y), Y.shape[-1]
    if solver == "newton":
        weights = _newton(Y, present, logdet, floor)
        if not math.isnan(weights[0].sum()):
            return weights
    else:
        weights = np.full(present.shape, np.nan)

    # What is left goes lane by lane: it is singular or nearly so, or CVXPY is to solve it.
    finite = (np.isfinite(Y).all(axis=(-2, -1)) | ~present).all(axis=0)
    break_down(~finite, Breakdown("numbers overflowed"))
    by_lane = weights.reshape(count, -1)
    for lane in np.flatnonzero(np.isnan(weights[0]) & finite):
        used = present.reshape(count, -1)[:, lane]
        matrices = _on_range(Y.reshape(count, -1, n, n)[used, lane])
        by_lane[:, lane] = 0
        if solver == "newton":
            everyone = np.ones(len(matrices), bool)
            by_lane[used, lane] = _newton(matrices, everyone, logdet, floor, regular=True)
        else:
            from netsim.fusion import semidefinite

            by_lane[used, lane] = semidefinite.solve(matrices, floor, logdet)
    return weights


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
