"""The covariance-intersection weight problem, by Newton's method on the simplex.

Minimise the trace or the log-determinant of P = (sum ω_j Y_j)⁻¹. Derivatives are taken along
D_j = Y_j - P⁻¹, the directions towards the corners, which stay accurate when the Y_j nearly agree.
"""

from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Indices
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

Distinct = Annotated[Array, "lanes estimates entries"]
"""A lane's distinct matrices come first. Each has its rows one after the other."""

ABSENT = -1
"""In place of a matrix's place among the distinct ones."""


class _Problem(NamedTuple):
    """Of one lane's distinct matrices. Only the first so many entries of each array are in use."""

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
    V: Matrix
    """The same array as U for the log-determinant, and as P for the trace."""
    G: Matrix
    """The same array as P for the log-determinant, and P² for the trace."""
    G_entries: Vector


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
    D_entries: Vector
    DV: Matrix
    each: Annotated[Array, "estimates states columns"]


def _equal_of_any_size(size: Size, A: Vector, B: Vector, n: int) -> bool:
    limits = np.empty(n)
    for i in range(n):
        limits[i] = EQUAL * A[i * n + i]
    for i in range(n):
        same, row = True, np.uintp(i * n)  # an unsigned index lets the loop vectorise
        for j in range(np.uintp(n)):
            gap = A[row + j] - B[row + j]
            same &= gap * gap <= limits[i] * limits[j]
        if not same:
            return False
    return True


@unrolled(otherwise=_equal_of_any_size)
def _equal(size: Size, A: Vector, B: Vector, n: int) -> bool:
    """Of two matrices, each with its rows one after the other."""
    n, same = states(size, n), True
    for i in range(n):
        for j in range(n):
            if j >= i:
                gap = A[i * n + j] - B[i * n + j]
                same &= gap * gap <= EQUAL * EQUAL * A[i * n + i] * A[j * n + j]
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
    upper_gram(size, point.U, point.Ut, point.P)
    if not logdet:
        square(size, point.P, point.P, point.G)
    for j in range(m):
        slope = 0.0
        for a in range(n * n):
            slope -= point.G_entries[a] * (Y[j, a] - point.entries[a])
        model.change[j] = slope - model.gradient[j]
        model.gradient[j] = slope


@reordered
def _hessian(
    size: Size, Y: Matrix, m: int, point: _Point, V: Matrix, scale: float, H: Matrix, room: _Images
) -> None:
    """The Gram matrix of the Uᵀ D_j V."""
    n, columns = states(size, V.shape[0]), states(size, V.shape[1])
    for j in range(m):
        for a in range(n * n):
            room.D_entries[a] = Y[j, a] - point.entries[a]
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
    Y: Matrix, m: int, point: _Point, V: Matrix, scale: float, H: Matrix, room: _Images
) -> None:
    """An estimate of the Hessian, with V's columns added up into PROBES columns (a count sketch).

    The factors are fixed, have mean square 1, and differ in size, so that no symmetry cancels them.
    """
    n = len(V)
    factors, sketch = np.empty(n), np.zeros((n, PROBES))
    for b in range(n):
        sign = 1.0 if (b * b * 2654435761) >> 13 & 1 else -1.0
        share = b * 0.6180339887
        factors[b] = sign * np.sqrt(0.5 + (share - int(share)))
    for a in range(n):
        for start in range(0, n, PROBES):
            for probe in range(min(PROBES, n - start)):
                column = np.uintp(start + probe)
                sketch[a, probe] += factors[column] * V[a, column]
    narrow = _Images(room.D, room.D_entries, np.empty((n, PROBES)), np.empty((m, n, PROBES)))
    _hessian(None, Y, m, point, sketch, scale, H, narrow)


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
        _sketched_hessian(Y, m, point, point.V, scale, model.hessian, room)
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
def find_distinct(
    size: Size,
    n: int,
    shares: Annotated[Array, "estimates lanes"],
    Y: Annotated[Distinct, OUT],
    places: Annotated[Indices, "estimates lanes", OUT],
    first: int,
    a: Packed,
    b: Packed,
    c: Packed,
    d: Packed,
    e: Packed,
) -> bool:
    """Give the matrices from the `first` on their places in Y, as far as there are any.

    Equal ones get the same place, and one without a share is absent. It returns whether any lane
    has got a second place.
    """
    n, group, several = states(size, n), (a, b, c, d, e), False
    count, lanes = shares.shape
    known = np.zeros(lanes, np.intp)
    for j in range(min(first + len(group), count)):
        if j < first:
            for lane in range(lanes):
                known[lane] = max(known[lane], places[j, lane] + 1)
            continue
        given = group[j - first]
        for lane in range(lanes):
            place = known[lane] if shares[j, lane] > 0 else ABSENT
            for k in range(place):
                near = abs(given[lane, 0] - Y[lane, k, 0]) <= 2 * EQUAL * abs(given[lane, 0])
                if near & (k < place):
                    equal = _equal(size, given[lane], Y[lane, k], n)
                    place = k if equal else place
            places[j, lane] = place
            if place == known[lane]:
                for entry in range(n * n):
                    Y[lane, place, entry] = given[lane, entry]
                known[lane] += 1
                several |= place > 0
    return several


@SizedKernel
def solve(
    size: Size,
    distinct: Distinct,
    n: int,
    places: Annotated[Indices, "estimates lanes"],
    floor: float,
    logdet: bool,
    regular: bool,
    weights: Annotated[Array, "estimates lanes", OUT],
) -> bool:
    """The best weights. Matrices with one place count as one, and share its weight equally.

    Unless a lane's sum is known to be `regular`, its weights are NaN if the sum may be singular.
    It returns whether every lane was solved.
    """
    n = states(size, n)
    count, lanes = places.shape
    v, M = np.empty((9, count)), np.empty((8, n, n))
    flat = M.reshape(8, n * n)
    V, G = (2, 4) if logdet else (4, 5)
    problem = _Problem(v[0], v[1])
    point = _Point(M[0], flat[0], M[1], M[2], M[3], M[4], M[V], M[G], flat[G])
    model = _Model(v[2], np.empty((count, count)), v[3], v[4], v[5], v[6], v[7])
    room = _Images(M[6], flat[6], M[7], np.empty((count, n, n)))
    members, all_solved = v[8], True
    for lane in range(lanes):
        total = m = 0
        for j in range(count):
            total += places[j, lane] != ABSENT
            m = max(m, places[j, lane] + 1)
        if m <= 1:  # as in most lanes, once the nodes agree
            share = 1 / total
            for j in range(count):
                weights[j, lane] = share if places[j, lane] != ABSENT else 0.0
            continue

        # The m distinct matrices start from equal shares.
        Y = distinct[lane]
        for k in range(m):
            members[k] = 0
            for j in range(count):
                members[k] += places[j, lane] == k
            problem.weights[k] = model.target[k] = members[k] / total
            problem.floors[k] = members[k] * floor

        # Newton's method. In a function of its own, Numba would count references for every lane.
        solved = True
        cost, fall, slack, step, iteration = np.inf, 0.0, 0.0, 1.0, 0
        while floor * total < 1 and iteration < 300:
            # Try a step towards the target, which at first is the start. Halve it if it fails.
            for j in range(m):
                model.trial[j] = (1 - step) * problem.weights[j] + step * model.target[j]
            pivot = SINGULAR if regular or iteration else DOUBTFUL
            found = _cost(size, Y, model.trial, m, logdet, pivot, point)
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

            _gradient(size, Y, m, logdet, point, model)
            magnitude = float(n) if logdet else cost  # |g·ω|
            gap = _duality_gap(problem, model.gradient, m)
            if gap <= GAP * magnitude:
                break

            _curvature(size, Y, m, point, 1.0 if logdet else 2.0, model, room, iteration)
            aim = min(1e-3, gap / magnitude) * min(gap, magnitude)
            fall = _minimise_model(problem, model, m, max(aim, 0.1 * GAP * magnitude))
            if _is_last_step(problem.weights, model, m, logdet, magnitude):
                for j in range(m):
                    problem.weights[j] = model.target[j]
                break
            if not fall > 0:
                break
            # Near the optimum, round-off outweighs the gain.
            slack = 1e-14 * (magnitude + abs(cost))
            step, iteration = 1.0, iteration + 1

        for j in range(count):
            place = places[j, lane]
            weights[j, lane] = problem.weights[place] / members[place] if place != ABSENT else 0.0
            if not solved:
                weights[j, lane] = np.nan
        all_solved &= solved
    return all_solved
