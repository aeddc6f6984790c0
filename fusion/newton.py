"""The covariance-intersection weight problem, by Newton's method on the simplex.

Minimise the trace or the log-determinant of P = (sum ω_j Y_j)⁻¹. Derivatives are taken along
D_j = Y_j - P⁻¹, the directions towards the corners, which stay accurate when the Y_j nearly agree.
"""

import numpy as np

from netsim.fusion.kernels import (
    BOOL,
    FLOAT,
    MATRIX,
    STACK,
    VECTOR,
    Array,
    cholesky,
    invert_lower,
    kernel,
    product,
    transposed,
)

GAP = 1e-9
"""The solver stops when the duality gap is below this share of |g·ω|."""

EQUAL = 1e-12
"""Matrices that agree to this share of their diagonals count as equal."""


@kernel(MATRIX, MATRIX)
def _inner(A: Array, B: Array) -> float:
    total = 0.0
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            total += A[i, j] * B[i, j]
    return total


@kernel(MATRIX, MATRIX)
def _equal(A: Array, B: Array) -> bool:
    for i in range(len(A)):
        for j in range(i + 1):
            if not (A[i, j] - B[i, j]) ** 2 <= EQUAL**2 * A[i, i] * A[j, j]:
                return False
    return True


@kernel(STACK)
def first_equal(Y: Array) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
    """For each matrix, the index of the first one that equals it."""
    first = np.arange(len(Y))
    for j in range(len(Y)):
        for k in range(j):
            if first[k] == k and _equal(Y[j], Y[k]):
                first[j] = k
                break
    return first


@kernel(STACK, VECTOR, BOOL)
def _evaluate(Y: Array, weights: Array, logdet: bool) -> tuple[float, Array, Array]:
    """The cost, the fused matrix, and W with P = WᵀW. A singular sum costs infinity."""
    n = Y.shape[1]
    fused = np.zeros((n, n))
    for j in range(len(Y)):
        if weights[j] > 0:
            for a in range(n):
                for b in range(n):
                    fused[a, b] += weights[j] * Y[j, a, b]
    L, pivot = cholesky(fused)
    if pivot < 1e-15:
        return np.inf, fused, L
    W = invert_lower(L)
    if not logdet:
        return _inner(W, W), fused, W
    cost = 0.0
    for a in range(n):
        cost -= 2 * np.log(L[a, a])
    return cost, fused, W


@kernel(STACK, MATRIX, MATRIX, BOOL)
def _hessian(Y: Array, fused: Array, P: Array, logdet: bool) -> Array:
    """With A_j = P D_j: tr(A_j A_k) for the log-determinant, 2 tr(A_j A_k P) for the trace."""
    m, n = Y.shape[0], Y.shape[1]
    D = np.empty((n, n))
    left = []
    H = np.empty((m, m))
    for j in range(m):
        for a in range(n):
            for b in range(n):
                D[a, b] = Y[j, a, b] - fused[a, b]
        A = product(P, D)
        left.append(A)
        right = transposed(A) if logdet else product(A, P)
        for k in range(j + 1):
            H[j, k] = H[k, j] = _inner(left[k], right) * (1 if logdet else 2)
    return H


@kernel(VECTOR, MATRIX, VECTOR, VECTOR, FLOAT)
def _minimise_model(g: Array, H: Array, start: Array, floor: Array, tolerance: float) -> Array:
    """Minimise the quadratic model by moving weight between the pair that gains most."""
    m = len(g)
    weights, slope = start.copy(), g.copy()
    for _ in range(50 * m):
        to = 0
        for j in range(m):
            if slope[j] < slope[to]:
                to = j
        source, best, amount = -1, 0.0, 0.0
        for j in range(m):
            fall, spare = slope[j] - slope[to], weights[j] - floor[j]
            if fall > tolerance and spare > 0:
                curve = max(H[j, j] + H[to, to] - 2 * H[j, to], 0.0)
                move = spare if fall >= spare * curve else fall / curve
                gain = move * (fall - move * curve / 2)
                if gain > best:
                    source, best, amount = j, gain, move
        if source < 0:
            break
        weights[to] += amount
        weights[source] = max(weights[source] - amount, floor[source])
        for j in range(m):
            slope[j] += amount * (H[to, j] - H[source, j])
    return weights


@kernel(STACK, VECTOR, VECTOR, BOOL)
def _descend(Y: Array, start: Array, floor: Array, logdet: bool) -> tuple[Array, bool]:
    m, n = Y.shape[0], Y.shape[1]
    weights, g, trial = start.copy(), np.empty(m), np.empty(m)
    cost, fused, W = _evaluate(Y, weights, logdet)
    if cost == np.inf:
        return weights, False
    for _ in range(300):
        P = product(transposed(W), W)
        G = P if logdet else product(P, P)
        size = float(n) if logdet else cost  # |g·ω|
        least = np.inf
        for j in range(m):
            slope = 0.0
            for a in range(n):
                for b in range(n):
                    slope -= G[a, b] * (Y[j, a, b] - fused[a, b])
            g[j] = slope
            least = min(least, slope)
        gap = 0.0
        for j in range(m):
            gap += (weights[j] - floor[j]) * (g[j] - least)
        if gap <= GAP * size:
            break
        tolerance = max(0.1 * GAP * size, min(1e-3, gap / size) * min(gap, size))
        target = _minimise_model(g, _hessian(Y, fused, P, logdet), weights, floor, tolerance)
        fall = 0.0
        for j in range(m):
            fall -= g[j] * (target[j] - weights[j])
        # Near the optimum the cost changes by less than its round-off, hence the slack.
        slack = 1e-14 * (size + abs(cost))
        step = 1.0
        while step > 1e-4 and fall > 0:
            for j in range(m):
                trial[j] = (1 - step) * weights[j] + step * target[j]
            new_cost, fused, W = _evaluate(Y, trial, logdet)
            if new_cost <= cost - 1e-4 * step * fall + slack:
                break
            step /= 2
        else:
            break
        cost = new_cost
        weights, trial = trial, weights
    return weights, True


@kernel(STACK, FLOAT, BOOL)
def solve(Y: Array, floor: float, logdet: bool) -> tuple[Array, bool]:
    """The best weights, and False if the matrices share a null space. Equal ones share equally."""
    m, n = Y.shape[0], Y.shape[1]
    first = first_equal(Y)
    group, counts, distinct = np.empty(m, np.intp), np.zeros(m), 0
    for j in range(m):
        group[j] = distinct if first[j] == j else group[first[j]]
        distinct += first[j] == j
        counts[group[j]] += 1
    weights = np.full(m, 1 / m)
    if distinct == 1:
        return weights, True
    kinds, start, floors = np.empty((distinct, n, n)), np.empty(distinct), np.empty(distinct)
    for j in range(m):
        if first[j] == j:
            k = group[j]
            start[k], floors[k] = counts[k] / m, counts[k] * floor
            for a in range(n):
                for b in range(n):
                    kinds[k, a, b] = Y[j, a, b]
    shares, solved = _descend(kinds, start, floors, logdet)
    for j in range(m):
        weights[j] = shares[group[j]] / counts[group[j]]
    return weights, solved
