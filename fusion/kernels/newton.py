"""The covariance-intersection weight problem, by Newton's method on the simplex.

Minimise the trace or the log-determinant of P = (sum ω_j Y_j)⁻¹. Derivatives are taken along
D_j = Y_j - P⁻¹, the directions towards the corners, which stay accurate when the Y_j nearly agree.
"""

from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Mask
from netsim.compiling import OUT, Size, SizedKernel, exact, reordered, unrolled
from netsim.fusion.kernels.algebra import (
    factor,
    invert,
    square,
    states,
    transpose,
    upper_gram,
)
from netsim.fusion.kernels.axes import Matrix, Packed, Vector

GAP = 1e-9
"""The solver stops when the duality gap is below this share of |g·ω|."""

SETTLED = 1e-10
"""A step that bends the cost by less than this share is taken on trust, and is the last."""

PROBES = 16
"""From twice this many states on, the Hessian is first estimated along this many directions."""

SINGULAR, DOUBTFUL = 1e-15, 1e-7
"""Scaled pivots. Round-off can leave a singular matrix with a pivot far above the first."""

EQUAL = 1e-12
"""Matrices that agree to this share of their diagonals count as equal."""


class _Problem(NamedTuple):
    """One lane's distinct matrices. Only the first so many entries of each array are in use."""

    Y: Annotated[Array, "estimates entries"]
    """Each with its rows one after the other."""
    weights: Vector
    floors: Vector


class _Point(NamedTuple):
    """The matrices at the weights that were evaluated last."""

    fused: Matrix
    entries: Vector
    """Those of `fused`, in one row."""
    T: Matrix
    """TᵀT = fused."""
    U: Matrix
    """U Uᵀ = P."""
    Ut: Matrix
    P: Matrix
    G: Matrix
    """P for the log-determinant, and P² for the trace."""


class _Model(NamedTuple):
    """The cost as a quadratic function of the weights, and the search along its best step."""

    gradient: Vector
    hessian: Matrix
    target: Vector
    """The weights that minimise the model."""
    trial: Vector
    move: Vector
    """The last change of the weights."""
    change: Vector
    """That of the gradient."""
    spare: Vector


class _Images(NamedTuple):
    """Room to compute Uᵀ D_j V in."""

    D: Matrix
    DV: Matrix
    each: Annotated[Array, "estimates states columns"]


@exact
def _equal(size: Size, A: Vector, B: Vector, n: int) -> bool:
    """Of two matrices, each with its rows one after the other."""
    n = states(size, n)
    for i in range(n):
        limit = EQUAL * EQUAL * A[i * n + i]
        for j in range(n):
            if j >= i:
                gap = A[i * n + j] - B[i * n + j]
                if not gap * gap <= limit * A[j * n + j]:
                    return False
    return True


@reordered
def _cost(
    size: Size, Y: Matrix, weights: Vector, m: int, logdet: bool, least_pivot: float, point: _Point
) -> float:
    """The cost, which is infinite for a singular sum. It sets the point's `fused`, T and U."""
    n = states(size, len(point.fused))
    for a in range(n * n):
        point.entries[a] = 0.0
    for j in range(m):
        weight = weights[j]
        if weight > 0:
            for a in range(n * n):
                point.entries[a] += weight * Y[j, a]
    if factor(size, point.fused, point.T) < least_pivot:
        return np.inf
    invert(size, point.T, point.U)
    cost = 0.0
    for a in range(n):
        if logdet:
            cost -= 2 * np.log(point.T[a, a])
        else:
            for b in range(n):
                cost += point.U[a, b] * point.U[a, b]
    return cost


@reordered
def _gradient(size: Size, Y: Matrix, m: int, logdet: bool, point: _Point, model: _Model) -> None:
    """-tr(G D_j). It sets the rest of the point, and the model's `gradient` and `change`."""
    n = states(size, len(point.fused))
    transpose(size, point.U, point.Ut)
    upper_gram(size, point.U, point.Ut, point.P)
    if logdet:
        for a in range(n):
            for b in range(n):
                point.G[a, b] = point.P[a, b]
    else:
        square(size, point.P, point.P, point.G)
    for j in range(m):
        slope = 0.0
        for a in range(n):
            for b in range(n):
                slope -= point.G[a, b] * (Y[j, a * n + b] - point.fused[a, b])
        model.change[j] = slope - model.gradient[j]
        model.gradient[j] = slope


@reordered
def _hessian(
    size: Size, Y: Matrix, m: int, point: _Point, V: Matrix, scale: float, H: Matrix, room: _Images
) -> None:
    """The Gram matrix of the Uᵀ D_j V: V is U for the log-determinant, and P for the trace."""
    n, columns = states(size, V.shape[0]), states(size, V.shape[1])
    for j in range(m):
        for a in range(n):
            for b in range(n):
                room.D[a, b] = Y[j, a * n + b] - point.fused[a, b]
        square(size, room.D, V, room.DV)
        square(size, point.Ut, room.DV, room.each[j])
        for k in range(j + 1):
            total = 0.0
            for a in range(n):
                for b in range(columns):
                    total += room.each[j, a, b] * room.each[k, a, b]
            H[j, k] = scale * total
            H[k, j] = scale * total


@reordered
def _sketched_hessian(
    Y: Matrix, m: int, point: _Point, V: Matrix, scale: float, H: Matrix, D: Matrix
) -> None:
    """An estimate of the Hessian, with V's columns added up into PROBES columns (a count sketch).

    The factors are fixed, have mean square 1, and differ in size, so that no symmetry cancels them.
    """
    n = len(V)
    sketch = np.zeros((n, PROBES))
    for b in range(n):
        sign = 1.0 if (b * b * 2654435761) >> 13 & 1 else -1.0
        weight = sign * np.sqrt(0.5 + b * 0.6180339887 % 1)
        for a in range(n):
            sketch[a, b % PROBES] += weight * V[a, b]
    room = _Images(D, np.empty((n, PROBES)), np.empty((m, n, PROBES)))
    _hessian(None, Y, m, point, sketch, scale, H, room)


@reordered
def _correct_hessian(model: _Model, m: int) -> None:
    """The BFGS update, after seeing the gradient's `change` over the `move`."""
    H, move, change, pushed = model.hessian, model.move, model.change, model.spare
    expected = seen = 0.0
    for j in range(m):
        pushed[j] = 0.0
        for k in range(m):
            pushed[j] += H[j, k] * move[k]
        expected += move[j] * pushed[j]
        seen += move[j] * change[j]
    if expected > 0 and seen > 0:
        for j in range(m):
            for k in range(m):
                H[j, k] += change[j] * change[k] / seen - pushed[j] * pushed[k] / expected


def _curvature_of_any_size(
    size: Size,
    Y: Matrix,
    m: int,
    point: _Point,
    V: Matrix,
    scale: float,
    model: _Model,
    room: _Images,
    iteration: int,
) -> None:
    """With many states an exact Hessian costs several evaluations, so cheaper ones go first."""
    if len(V) < 2 * PROBES or iteration >= 5:
        _hessian(size, Y, m, point, V, scale, model.hessian, room)
    elif iteration == 0:
        _sketched_hessian(Y, m, point, V, scale, model.hessian, room.D)
    else:
        _correct_hessian(model, m)


@unrolled(otherwise=_curvature_of_any_size)
def _curvature(
    size: Size,
    Y: Matrix,
    m: int,
    point: _Point,
    V: Matrix,
    scale: float,
    model: _Model,
    room: _Images,
    iteration: int,
) -> None:
    _hessian(size, Y, m, point, V, scale, model.hessian, room)


@reordered
def _minimise_model(problem: _Problem, model: _Model, m: int, tolerance: float) -> None:
    """Find the model's `target`, by moving weight between the pair that gains most."""
    H, target, slope = model.hessian, model.target, model.spare
    for j in range(m):
        slope[j] = model.gradient[j]
        target[j] = problem.weights[j]
    for _ in range(50 * m):
        to = 0
        for j in range(m):
            if slope[j] < slope[to]:
                to = j
        source, best_gain, amount = -1, 0.0, 0.0
        for j in range(m):
            fall, spare = slope[j] - slope[to], target[j] - problem.floors[j]
            if fall > tolerance and spare > 0:
                curve = max(H[j, j] + H[to, to] - 2 * H[j, to], 0.0)
                move = spare if fall >= spare * curve else fall / curve
                gain = move * (fall - move * curve / 2)
                if gain > best_gain:
                    source, best_gain, amount = j, gain, move
        if source < 0:
            break
        target[to] += amount
        target[source] = max(target[source] - amount, problem.floors[source])
        for j in range(m):
            slope[j] += amount * (H[to, j] - H[source, j])


@reordered
def _duality_gap(problem: _Problem, gradient: Vector, m: int) -> float:
    """A bound on how far the cost is above its least value."""
    lowest, gap = np.inf, 0.0
    for j in range(m):
        lowest = min(lowest, gradient[j])
    for j in range(m):
        gap += (problem.weights[j] - problem.floors[j]) * (gradient[j] - lowest)
    return gap


@reordered
def _descend(
    size: Size,
    problem: _Problem,
    m: int,
    logdet: bool,
    least_pivot: float,
    point: _Point,
    model: _Model,
    room: _Images,
) -> bool:
    """Improve the weights in place. Returns False if their sum's pivot is below `least_pivot`."""
    n = states(size, len(point.fused))
    Y, weights, target, move = problem.Y, problem.weights, model.target, model.move
    for j in range(m):
        model.gradient[j] = 0.0
        target[j] = weights[j]
    cost, fall, slack = np.inf, 0.0, 0.0
    for iteration in range(300):
        # Backtrack towards the target. The first time, that is the start.
        step = 1.0
        while True:
            for j in range(m):
                model.trial[j] = (1 - step) * weights[j] + step * target[j]
            pivot = SINGULAR if iteration else least_pivot
            new_cost = _cost(size, Y, model.trial, m, logdet, pivot, point)
            if new_cost <= cost - 1e-4 * step * fall + slack:
                break
            step /= 2
            if not step > 1e-4:
                return iteration > 0
        cost = new_cost
        if cost == np.inf:
            return False
        for j in range(m):
            move[j] = model.trial[j] - weights[j]
            weights[j] = model.trial[j]

        _gradient(size, Y, m, logdet, point, model)
        magnitude = float(n) if logdet else cost  # |g·ω|
        gap = _duality_gap(problem, model.gradient, m)
        if gap <= GAP * magnitude:
            break

        V, scale = (point.U, 1.0) if logdet else (point.P, 2.0)
        _curvature(size, Y, m, point, V, scale, model, room, iteration)
        tolerance = max(0.1 * GAP * magnitude, min(1e-3, gap / magnitude) * min(gap, magnitude))
        _minimise_model(problem, model, m, tolerance)

        modest = True  # no weight is halved, so no direction of the sum can collapse unseen
        fall = bend = 0.0
        for j in range(m):
            move[j] = target[j] - weights[j]
            modest &= target[j] >= weights[j] / 2
            fall -= model.gradient[j] * move[j]
        for j in range(m):
            for k in range(m):
                bend += move[j] * model.hessian[j, k] * move[k]
        if bend <= SETTLED * magnitude and (logdet or modest):
            for j in range(m):
                weights[j] = target[j]
            break
        if not fall > 0:
            break
        slack = 1e-14 * (magnitude + abs(cost))  # near the optimum, round-off outweighs the gain
    return True


@SizedKernel
def solve(
    size: Size,
    Y: Annotated[Array, "estimates lanes entries"],
    n: int,
    present: Annotated[Mask, "estimates lanes"],
    floor: float,
    logdet: bool,
    regular: bool,
    weights: Annotated[Array, "estimates lanes", OUT],
) -> None:
    """The best weights for the matrices that are present; equal ones share equally.

    A matrix has its rows one after the other. Unless a lane's sum is known to be `regular`, its
    weights are NaN if the sum may be singular.
    """
    n = states(size, n)
    m, lanes = present.shape
    v, M = np.empty((10, m)), np.empty((8, n, n))
    problem = _Problem(np.empty((m, n * n)), v[0], v[1])
    point = _Point(M[0], M[0].reshape(n * n), M[1], M[2], M[3], M[4], M[5])
    model = _Model(v[2], np.empty((m, m)), v[3], v[4], v[5], v[6], v[7])
    room = _Images(M[6], M[7], np.empty((m, n, n)))
    group_of, members = v[8], v[9]
    least_pivot = SINGULAR if regular else DOUBTFUL
    for lane in range(lanes):
        distinct = total = 0
        for j in range(m):
            if present[j, lane]:
                k = 0
                while k < distinct and not _equal(size, Y[j, lane], problem.Y[k], n):
                    k += 1
                if k == distinct:
                    for a in range(n * n):
                        problem.Y[k, a] = Y[j, lane, a]
                    members[k] = 0
                    distinct += 1
                group_of[j] = k
                members[k] += 1
                total += 1
        for k in range(distinct):
            problem.weights[k] = members[k] / total
            problem.floors[k] = members[k] * floor

        solved = True
        if distinct > 1 and floor * total < 1:
            solved = _descend(size, problem, distinct, logdet, least_pivot, point, model, room)
            solved |= regular
        for j in range(m):
            share = 0.0
            if present[j, lane]:
                k = int(group_of[j])
                share = problem.weights[k] / members[k]
            weights[j, lane] = share if solved else np.nan


@SizedKernel
def alike(size: Size, first: Packed, second: Packed, n: int) -> bool:
    """Whether two estimates have equal matrices in every lane."""
    for lane in range(len(first)):  # noqa: SIM110 (Numba cannot compile all())
        if not _equal(size, second[lane], first[lane], n):
            return False
    return True
