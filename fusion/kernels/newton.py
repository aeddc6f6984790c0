"""The covariance-intersection weight problem, by Newton's method on the simplex.

Minimise the trace or the log-determinant of P = (sum ω_j Y_j)⁻¹. Derivatives are taken along
D_j = Y_j - P⁻¹, the directions towards the corners, which stay accurate when the Y_j nearly agree.
"""

from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.compiling import OUT, Size, SizedKernel, reordered, unrolled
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

Stack = Annotated[Array, "estimates lanes entries"]
"""A matrix is the first n² entries, row by row."""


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
    V: Matrix
    """U for the log-determinant, and P for the trace."""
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


@reordered
def _equal(size: Size, A: Vector, B: Vector, n: int) -> bool:
    """Of two matrices, each with its rows one after the other."""
    n, same = states(size, n), True
    for i in range(n):
        if same:
            limit = EQUAL * EQUAL * A[i * n + i]
            for j in range(n):
                if j >= i:
                    gap = A[i * n + j] - B[i * n + j]
                    same &= gap * gap <= limit * A[j * n + j]
    return same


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
    if logdet:
        upper_gram(size, point.U, point.Ut, point.G)
        transpose(size, point.Ut, point.V)
    else:
        upper_gram(size, point.U, point.Ut, point.V)
        square(size, point.V, point.V, point.G)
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
    """The Gram matrix of the Uᵀ D_j V."""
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
    scale: float,
    model: _Model,
    room: _Images,
    iteration: int,
) -> None:
    """With many states an exact Hessian costs several evaluations, so cheaper ones go first."""
    if len(point.V) < 2 * PROBES or iteration >= 5:
        _hessian(size, Y, m, point, point.V, scale, model.hessian, room)
    elif iteration == 0:
        _sketched_hessian(Y, m, point, point.V, scale, model.hessian, room.D)
    else:
        _correct_hessian(model, m)


@unrolled(otherwise=_curvature_of_any_size)
def _curvature(
    size: Size,
    Y: Matrix,
    m: int,
    point: _Point,
    scale: float,
    model: _Model,
    room: _Images,
    iteration: int,
) -> None:
    _hessian(size, Y, m, point, point.V, scale, model.hessian, room)


@reordered
def _move_best_pair(
    H: Matrix, slope: Vector, target: Vector, floors: Vector, m: int, tolerance: float
) -> bool:
    """Move weight between the pair that gains most in the model. Returns whether any gains."""
    to = 0
    for j in range(m):
        if slope[j] < slope[to]:
            to = j
    source, best_gain, amount = to, 0.0, 0.0
    for j in range(m):
        fall, spare = slope[j] - slope[to], target[j] - floors[j]
        if fall > tolerance and spare > 0:
            curve = max(H[j, j] + H[to, to] - 2 * H[j, to], 0.0)
            move = spare if fall >= spare * curve else fall / curve
            gain = move * (fall - move * curve / 2)
            if gain > best_gain:
                source, best_gain, amount = j, gain, move
    target[to] += amount
    target[source] = max(target[source] - amount, floors[source])
    for j in range(m):
        slope[j] += amount * (H[to, j] - H[source, j])
    return source != to


@reordered
def _minimise_model(problem: _Problem, model: _Model, m: int, tolerance: float) -> float:
    """Find the model's `target`. Returns by how much the gradient says the cost falls there."""
    for j in range(m):
        model.spare[j] = model.gradient[j]
        model.target[j] = problem.weights[j]
    moves, gains = 0, True
    while gains & (moves < 50 * m):
        gains = _move_best_pair(
            model.hessian, model.spare, model.target, problem.floors, m, tolerance
        )
        moves += 1
    fall = 0.0
    for j in range(m):
        fall -= model.gradient[j] * (model.target[j] - problem.weights[j])
    return fall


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
def _is_last_step(weights: Vector, model: _Model, m: int, logdet: bool, magnitude: float) -> bool:
    """Whether the step to the target is so small that it can be taken on trust."""
    modest = True  # no weight is halved, so no direction of the sum can collapse unseen
    bend = 0.0
    for j in range(m):
        modest &= model.target[j] >= weights[j] / 2
        for k in range(m):
            moves = (model.target[j] - weights[j]) * (model.target[k] - weights[k])
            bend += moves * model.hessian[j, k]
    return bend <= SETTLED * magnitude and (logdet or modest)


@SizedKernel
def group_equal(
    size: Size,
    Y: Stack,
    n: int,
    present: Annotated[Mask, "estimates lanes"],
    leaders: Annotated[Indices, "estimates lanes", OUT],
) -> None:
    """For each matrix, the first one in its lane that equals it; -1 if it is not present."""
    count, lanes = present.shape
    for j in range(count):
        for lane in range(lanes):
            leaders[j, lane] = j if present[j, lane] else -1
        for k in range(j):
            for lane in range(lanes):
                # One test for all three, as the first two are hard for the processor to predict.
                near = abs(Y[j, lane, 0] - Y[k, lane, 0]) <= 2 * EQUAL * abs(Y[j, lane, 0])
                if (leaders[j, lane] == j) & (leaders[k, lane] == k) & near:
                    equal = _equal(size, Y[j, lane], Y[k, lane], n)
                    leaders[j, lane] = k if equal else j


@SizedKernel
def solve(
    size: Size,
    Y: Stack,
    n: int,
    leaders: Annotated[Indices, "estimates lanes"],
    floor: float,
    logdet: bool,
    regular: bool,
    weights: Annotated[Array, "estimates lanes", OUT],
) -> None:
    """The best weights. Matrices with one leader count as one, and share its weight equally.

    Unless a lane's sum is known to be `regular`, its weights are NaN if the sum may be singular.
    """
    n = states(size, n)
    count, lanes = leaders.shape
    v, M = np.empty((9, count)), np.empty((8, n, n))
    problem = _Problem(np.empty((count, n * n)), v[0], v[1])
    point = _Point(M[0], M[0].reshape(n * n), M[1], M[2], M[3], M[4], M[5])
    model = _Model(v[2], np.empty((count, count)), v[3], v[4], v[5], v[6], v[7])
    room = _Images(M[6], M[7], np.empty((count, n, n)))
    members = v[8]
    for lane in range(lanes):
        # The m distinct matrices, starting from equal shares
        total = m = 0
        for j in range(count):
            members[j] = 0
            if leaders[j, lane] >= 0:
                members[leaders[j, lane]] += 1
                total += 1
        for j in range(count):
            if members[j]:
                for a in range(n * n):
                    problem.Y[m, a] = Y[j, lane, a]
                problem.weights[m] = model.target[m] = members[j] / total
                problem.floors[m] = members[j] * floor
                m += 1

        # Newton's method. In a function of its own, Numba would count references for every lane.
        solved = True
        cost, fall, slack, step, iteration = np.inf, 0.0, 0.0, 1.0, 0
        while m > 1 and floor * total < 1 and iteration < 300:
            # Try a step towards the target, which at first is the start. Halve it if it fails.
            for j in range(m):
                model.trial[j] = (1 - step) * problem.weights[j] + step * model.target[j]
            pivot = SINGULAR if regular or iteration else DOUBTFUL
            found = _cost(size, problem.Y, model.trial, m, logdet, pivot, point)
            if not (found < np.inf and found <= cost - 1e-4 * step * fall + slack):
                step /= 2
                if iteration and step > 1e-4:
                    continue
                solved = regular or iteration > 0
                break
            cost = found
            for j in range(m):
                model.move[j] = model.trial[j] - problem.weights[j]
                problem.weights[j] = model.trial[j]

            _gradient(size, problem.Y, m, logdet, point, model)
            magnitude = float(n) if logdet else cost  # |g·ω|
            gap = _duality_gap(problem, model.gradient, m)
            if gap <= GAP * magnitude:
                break

            _curvature(size, problem.Y, m, point, 1.0 if logdet else 2.0, model, room, iteration)
            aim = min(1e-3, gap / magnitude) * min(gap, magnitude)
            fall = _minimise_model(problem, model, m, max(aim, 0.1 * GAP * magnitude))
            if _is_last_step(problem.weights, model, m, logdet, magnitude):
                for j in range(m):
                    problem.weights[j] = model.target[j]
                break
            if not fall > 0:
                break
            slack = 1e-14 * (
                magnitude + abs(cost)
            )  # near the optimum, round-off outweighs the gain
            step, iteration = 1.0, iteration + 1

        m = 0
        for j in range(count):
            leader = leaders[j, lane]
            if leader == j:
                weights[j, lane] = problem.weights[m] / members[j]
                m += 1
            else:
                weights[j, lane] = weights[leader, lane] if leader >= 0 else 0.0
            if not solved:
                weights[j, lane] = np.nan


@SizedKernel
def alike(size: Size, first: Packed, second: Packed, n: int) -> bool:
    """Whether two estimates have equal matrices in every lane."""
    for lane in range(len(first)):  # noqa: SIM110 (Numba cannot compile all())
        if not _equal(size, second[lane], first[lane], n):
            return False
    return True
