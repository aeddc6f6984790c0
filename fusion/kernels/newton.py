"""The covariance-intersection weight problem, by Newton's method on the simplex.

Minimise the trace or the log-determinant of P = (sum ω_j Y_j)⁻¹. Derivatives are taken along
D_j = Y_j - P⁻¹, the directions towards the corners, which stay accurate when the Y_j nearly agree.
"""

import numpy as np

from netsim.arrays import Array, Mask
from netsim.fusion.kernels.algebra import (
    copy,
    factor,
    invert,
    multiply,
    square,
    transpose,
    triangles,
)
from netsim.pointer_kernels import SIZE, inner, kernel
from netsim.pointers import BOOL, FLAGS, FLOAT, IN, INT, OUT, Pointer, at, keep, matrix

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


@inner
def _equal(A: Pointer, B: Pointer, n: int) -> bool:
    n = SIZE or n
    for i in range(n):
        unequal, limit = 0, EQUAL * EQUAL * A[i * n + i]
        for j in range(0 if SIZE else i, n):
            gap = A[i * n + j] - B[i * n + j]
            unequal += not gap * gap <= limit * A[j * n + j]
        if unequal:
            return False
    return True


@inner
def _evaluate(
    Y: Pointer, weights: Pointer, m: int, n: int, logdet: bool, least: float,
    fused: Pointer, U: Pointer, work: Pointer,
) -> float:  # fmt: skip
    """The cost, the fused matrix, and U with P = U Uᵀ. A singular sum costs infinity."""
    n = SIZE or n
    total, T = matrix(work, 0), matrix(work, n * n)
    for a in range(n * n):
        total[a] = 0.0
    for j in range(m):
        weight = weights[j]
        if weight > 0:
            for a in range(n * n):
                total[a] += weight * Y[j * n * n + a]
    for a in range(n * n):
        fused[a] = total[a]
    if factor(total, T, n) < least:
        return np.inf
    invert(T, U, n)
    cost = 0.0
    if logdet:
        for a in range(n):
            cost -= 2 * np.log(T[a * n + a])
    else:
        for a in range(n * n):
            cost += U[a] * U[a]
    return cost


@inner
def _hessian(
    Y: Pointer, m: int, n: int, fused: Pointer, Ut: Pointer, V: Pointer, width: int, scale: float,
    H: Pointer, work: Pointer,
) -> None:  # fmt: skip
    """The Gram matrix of the Uᵀ D_j V: V is U for the log-determinant, and P for the trace."""
    n, width = SIZE or n, SIZE or width
    D, half, images = matrix(work, 0), matrix(work, n * n), at(work, 2 * n * n)
    for j in range(m):
        image = at(images, j * n * width)
        for a in range(n * n):
            D[a] = Y[j * n * n + a] - fused[a]
        if SIZE:
            square(D, V, half, n)
            square(Ut, half, image, n)
        else:
            multiply(D, V, half, n, n, width)
            multiply(Ut, half, image, n, n, width)
        for k in range(j + 1):
            total = 0.0
            for a in range(n * width):
                total += image[a] * images[k * n * width + a]
            H[j * m + k] = H[k * m + j] = scale * total


@inner
def _probe(V: Pointer, out: Pointer, n: int) -> None:
    """V's columns added up into PROBES columns (a count sketch).

    The factors are fixed, have mean square 1, and differ in size, so that no symmetry cancels them.
    """
    for a in range(n * PROBES):
        out[a] = 0.0
    for b in range(n):
        sign = 1.0 if (b * b * 2654435761) >> 13 & 1 else -1.0
        weight = sign * np.sqrt(0.5 + b * 0.6180339887 % 1)
        for a in range(n):
            out[a * PROBES + b % PROBES] += weight * V[a * n + b]


@inner
def _correct(H: Pointer, move: Pointer, change: Pointer, pushed: Pointer, m: int) -> None:
    """The BFGS update of the Hessian, after seeing the gradient `change` over the `move`."""
    expected = seen = 0.0
    for j in range(m):
        pushed[j] = 0.0
        for k in range(m):
            pushed[j] += H[j * m + k] * move[k]
        expected += move[j] * pushed[j]
        seen += move[j] * change[j]
    if expected > 0 and seen > 0:
        for j in range(m):
            for k in range(m):
                H[j * m + k] += change[j] * change[k] / seen - pushed[j] * pushed[k] / expected


@inner
def _minimise_model(
    slope: Pointer, H: Pointer, weights: Pointer, floor: Pointer, m: int, tolerance: float
) -> None:
    """Minimise the quadratic model by moving weight between the pair that gains most."""
    for _ in range(50 * m):
        to = 0
        for j in range(m):
            if slope[j] < slope[to]:
                to = j
        source, best, amount = -1, 0.0, 0.0
        for j in range(m):
            fall, spare = slope[j] - slope[to], weights[j] - floor[j]
            if fall > tolerance and spare > 0:
                curve = max(H[j * m + j] + H[to * m + to] - 2 * H[j * m + to], 0.0)
                move = spare if fall >= spare * curve else fall / curve
                gain = move * (fall - move * curve / 2)
                if gain > best:
                    source, best, amount = j, gain, move
        if source < 0:
            break
        weights[to] += amount
        weights[source] = max(weights[source] - amount, floor[source])
        for j in range(m):
            slope[j] += amount * (H[to * m + j] - H[source * m + j])


@inner
def _descend(
    Y: Pointer, weights: Pointer, floor: Pointer, m: int, n: int, logdet: bool, least: float,
    work: Pointer,
) -> bool:  # fmt: skip
    """Improve `weights` in place. Returns False if their sum's pivot is below `least`."""
    n = SIZE or n
    trial, move, slope, target = work, at(work, m), at(work, 2 * m), at(work, 3 * m)
    g, change, H, room = at(work, 4 * m), at(work, 5 * m), at(work, 6 * m), at(work, m * (m + 6))
    fused, U, Ut = matrix(room, 0), matrix(room, n * n), matrix(room, 2 * n * n)
    P, G, spare = matrix(room, 3 * n * n), matrix(room, 4 * n * n), at(room, 5 * n * n)
    for j in range(m):
        g[j], target[j] = 0.0, weights[j]
    cost, fall, slack = np.inf, 0.0, 0.0
    for iteration in range(300):
        step = 1.0
        while True:  # backtrack towards `target`; the first time, that is the start
            for j in range(m):
                trial[j] = (1 - step) * weights[j] + step * target[j]
                move[j] = trial[j] - weights[j]
            pivot = SINGULAR if iteration else least
            new_cost = _evaluate(Y, trial, m, n, logdet, pivot, fused, U, spare)
            if new_cost <= cost - 1e-4 * step * fall + slack:
                break
            step /= 2
            if not step > 1e-4:
                return iteration > 0
        cost = new_cost
        if cost == np.inf:
            return False

        # The gradient is -tr(G D_j), where G is P for the log-determinant and P² for the trace.
        transpose(U, Ut, n)
        triangles(U, Ut, P, n, True, False)
        if logdet:
            for a in range(n * n):
                G[a], P[a] = P[a], U[a]  # P serves as the Hessian's V from here on
        else:
            square(P, P, G, n)
        size, lowest, gap = float(n) if logdet else cost, np.inf, 0.0  # size is |g·ω|
        for j in range(m):
            total = 0.0
            for a in range(n * n):
                total -= G[a] * (Y[j * n * n + a] - fused[a])
            weights[j], change[j], g[j] = trial[j], total - g[j], total
            lowest = min(lowest, total)
        for j in range(m):
            gap += (weights[j] - floor[j]) * (g[j] - lowest)
        if gap <= GAP * size:
            break

        # With many states an exact Hessian costs several evaluations, so cheaper ones go first.
        scale, exact = 1.0 if logdet else 2.0, n < 2 * PROBES or iteration >= 5
        if exact:
            _hessian(Y, m, n, fused, Ut, P, n, scale, H, spare)
        if not SIZE:
            if not exact and iteration == 0:
                _probe(P, G, n)
                _hessian(Y, m, n, fused, Ut, G, PROBES, scale, H, spare)
            elif not exact:
                _correct(H, move, change, slope, m)
        tolerance = max(0.1 * GAP * size, min(1e-3, gap / size) * min(gap, size))
        for j in range(m):
            slope[j], target[j] = g[j], weights[j]
        _minimise_model(slope, H, target, floor, m, tolerance)
        modest = True  # no weight is halved, so no direction of the sum can collapse unseen
        fall = bend = 0.0
        for j in range(m):
            move[j] = target[j] - weights[j]
            modest &= target[j] >= weights[j] / 2
            fall -= g[j] * move[j]
        for j in range(m):
            for k in range(m):
                bend += move[j] * H[j * m + k] * move[k]
        if bend <= SETTLED * size and (logdet or modest):
            for j in range(m):
                weights[j] = target[j]
            break
        if not fall > 0:
            break
        slack = 1e-14 * (size + abs(cost))  # near the optimum, round-off outweighs the gain
    return True


@kernel(IN, FLAGS, OUT, INT, INT, FLOAT, BOOL, BOOL)
def solve(
    Y: Array, present: Mask, weights: Array, m: int, n: int, floor: float,
    logdet: bool, regular: bool,
) -> bool:  # fmt: skip
    """The best weights for the matrices that are present; equal ones share equally.

    All arrays are m × lanes. Unless a lane's sum is known to be `regular`, its weights are NaN if
    the sum may be singular. It returns whether every lane was solved.
    """
    n, lanes, whole = SIZE or n, len(weights) // m, True
    small, places = np.empty(3 * m), np.empty(2 * m, np.intp)
    shares, floors, counts = at(small, 0), at(small, m), at(small, 2 * m)
    group, firsts, work = at(places, 0), at(places, m), np.empty(0)
    for lane in range(lanes):
        distinct = total = 0
        for j in range(m):
            if present[j * lanes + lane]:
                own, k = (j * lanes + lane) * n * n, 0
                while k < distinct and not _equal(at(Y, own), at(Y, firsts[k]), n):
                    k += 1
                if k == distinct:
                    firsts[k], counts[k] = own, 0.0
                    distinct += 1
                group[j] = k
                counts[k] += 1
                total += 1
        for k in range(distinct):
            shares[k], floors[k] = counts[k] / total, counts[k] * floor
        solved, least = True, SINGULAR if regular else DOUBTFUL
        if distinct > 1 and floor * total < 1:
            if not len(work):
                work = np.empty(m * (m + 6) + (2 * m + 7) * n * n)
            kinds, room = at(work, 0), at(work, m * n * n)
            for k in range(distinct):
                copy(at(Y, firsts[k]), at(kinds, k * n * n), n * n)
            solved = _descend(kinds, shares, floors, distinct, n, logdet, least, room) or regular
        whole &= solved
        for j in range(m):
            share = shares[group[j]] / counts[group[j]] if present[j * lanes + lane] else 0.0
            weights[j * lanes + lane] = share if solved else np.nan
    keep(work)
    keep(small)
    keep(places)
    return whole


@kernel(IN, IN, INT, INT)
def alike(first: Array, second: Array, n: int, lanes: int) -> bool:
    """Whether two packed estimates have equal matrices in every lane."""
    if len(first) != len(second):
        return False
    for start in range(0, len(first), len(first) // lanes):
        if not _equal(at(second, start), at(first, start), n):
            return False
    return True


@kernel(FLAGS, OUT, INT, ordered=True)
def equal_shares(arrived: Mask, weights: Array, lanes: int) -> None:
    """The weights that `solve` gives to equal matrices: a node's own, and those that arrived."""
    for lane in range(lanes):
        total = 1
        for place in range(lane, len(arrived), lanes):
            total += arrived[place]
        weights[lane] = 1 / total
        for place in range(lane, len(arrived), lanes):
            weights[lanes + place] = arrived[place] / total
