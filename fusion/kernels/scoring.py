"""How each lane's estimates compare with the truth and with a reference estimate."""

import math

import numpy as np

from netsim.arrays import Array, Mask
from netsim.fusion.kernels.algebra import (
    add_scaled,
    factor,
    fill,
    invert,
    is_regular,
    multiply,
    square,
    transpose,
    triangles,
)
from netsim.pointer_kernels import RUNS, SIZE, inner, kernel
from netsim.pointers import FLAGS, IN, INDICES, INT, OUT, OUT_INDICES, Pointer, at, keep, matrix

REGULAR, SINGULAR, BROKEN = -1, -2, -3


@kernel(IN, IN, OUT_INDICES, INT, INT)
def classify(means: Array, roots: Array, kinds: Array, n: int, runs: int) -> bool:
    """Mark each estimate REGULAR, SINGULAR or BROKEN. It returns whether all are regular."""
    n, runs, plain = SIZE or n, RUNS or runs, True
    for i in range(len(kinds)):
        mean, root, size = at(means, i * n * runs), at(roots, i * n * n), 0.0
        for a in range(n * n):
            size += root[a] * root[a]
        for a in range(n * runs):
            size += mean[a] * mean[a]
        kinds[i] = BROKEN if not size < np.inf else REGULAR if is_regular(root, n) else SINGULAR
        plain &= kinds[i] == REGULAR
    return plain


@inner
def _log_diagonal(T: Pointer, n: int) -> float:
    """log |det T| of a triangle. A logarithm costs as much as twenty products."""
    n, total, product = SIZE or n, 0.0, 1.0
    for a in range(n):
        product *= abs(T[a * n + a])
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return total + math.log(product)


@inner
def _bhattacharyya(W: Pointer, B: Pointer, V: Pointer, n: int, work: Pointer) -> float:
    """Fill V and return log det T, for the coefficient exp(-|V gap|² / 4) √(2ⁿ det B) / det T.

    B = W · the other root, and is triangular; TᵀT = I + B Bᵀ is twice the mean covariance.
    """
    n = SIZE or n
    S, T = matrix(work, 0), matrix(work, n * n)
    transpose(B, T, n)
    triangles(B, T, S, n, True, False)
    for a in range(n):
        S[a * n + a] += 1
    if not factor(S, T, n) > 0:  # the two are too far apart in size for floating point
        for a in range(n * n):
            V[a] = 0.0
        return np.inf
    logdet: float = _log_diagonal(T, n)
    invert(T, S, n)
    transpose(S, T, n)
    square(T, W, V, n)
    return logdet


@inner
def _squares(columns: Pointer, out: Pointer, rows: int, runs: int) -> None:
    fill(out, 0.0, runs)
    for a in range(rows):
        for run in range(runs):
            out[run] += columns[a * runs + run] * columns[a * runs + run]


@inner
def _subtract(a: Pointer, b: Pointer, out: Pointer, count: int) -> None:
    for i in range(count):
        out[i] = a[i] - b[i]


@kernel(IN, IN, INDICES, IN, IN, IN, IN, IN, FLAGS, FLAGS, OUT, OUT, INT, INT, INT)
def score(
    means: Array, roots: Array, kinds: Array, singular: Array, marginal: Array,
    centre_mean: Array, centre_root: Array, truth: Array, alive: Mask, groups: Mask,
    by_estimate: Array, by_run: Array, n: int, runs: int, lanes: int,
) -> None:  # fmt: skip
    """Score estimates × lanes. Those that are BROKEN, or not alive, are left out.

    A kind from 0 up is the place in `singular` of that estimate's W, B and rank. If the truth
    lacks states, `marginal` has each estimate's W, padded to n × n, and rank for the others.
    `by_run` is lanes × sampled metrics × runs, and gets the sum over the estimates: mse, anees,
    closeness, disagreement and each group's mse. `by_estimate` is metrics × lanes × estimates, and
    gets the sum over the runs: those, each group's reported mse, reported_mse and det_ratio.
    """
    n, runs = SIZE or n, RUNS or runs
    count, known, parts = len(kinds) // lanes, len(truth) // (lanes * runs), len(groups) // n
    sampled, size, cells = 4 + parts, n * runs, len(kinds)
    work = np.empty(5 * n * n + 3 * size + sampled * runs)
    W, B, V = matrix(work, 0), matrix(work, n * n), matrix(work, 2 * n * n)
    spare, centre = at(work, 3 * n * n), at(work, 5 * n * n)
    gap, white, values = at(centre, size), at(centre, 2 * size), at(centre, 3 * size)
    for lane in range(lanes):
        up = 0
        fill(centre, 0.0, size)
        for node in range(count):
            up += alive[node * lanes + lane]
        for node in range(count):
            if alive[node * lanes + lane]:
                add_scaled(centre, 1 / up, at(means, (node * lanes + lane) * size), size)
        for node in range(count):
            i = node * lanes + lane
            if not alive[i] or kinds[i] == BROKEN:
                continue
            mean, root, rank = at(means, i * size), at(roots, i * n * n), float(n)
            out = at(by_estimate, lane * count + node)
            if kinds[i] == REGULAR:
                invert(root, W, n)
                triangles(W, at(centre_root, lane * n * n), B, n, True, True)
            else:
                given = at(singular, kinds[i] * (2 * n * n + 1))
                for a in range(n * n):
                    W[a], B[a] = given[a], given[n * n + a]
                rank = given[2 * n * n]
            logdet = _log_diagonal(B, n)
            spread = _bhattacharyya(W, B, V, n, spare) - (logdet + n * np.log(2.0)) / 2
            out[(sampled + parts + 1) * cells] = runs * np.exp(2 * logdet / max(rank, 1.0))

            _subtract(mean, at(centre_mean, lane * size), gap, size)
            multiply(V, gap, white, n, n, runs)
            _squares(white, at(values, 2 * runs), n, runs)
            _subtract(mean, centre, gap, size)
            _squares(gap, at(values, 3 * runs), n, runs)
            _subtract(mean, at(truth, lane * known * runs), gap, known * runs)
            if known < n:
                given = at(marginal, i * (n * n + 1))
                for a in range(n * n):
                    W[a] = given[a]
                rank = given[n * n]
            multiply(W, gap, white, n, n, runs)
            _squares(white, at(values, runs), n, runs)
            _squares(gap, values, known, runs)
            fill(at(values, 4 * runs), 0.0, parts * runs)
            for a in range(known):
                variance = 0.0
                for b in range(n):
                    variance += runs * root[a * n + b] * root[a * n + b]
                out[(sampled + parts) * cells] += variance
                for part in range(parts):
                    if groups[part * n + a]:
                        out[(sampled + part) * cells] += variance
                        for run in range(runs):
                            error = gap[a * runs + run]
                            values[(4 + part) * runs + run] += error * error
            for run in range(runs):
                values[runs + run] /= max(rank, 1.0)
                values[2 * runs + run] = np.exp(-values[2 * runs + run] / 4 - spread)
            sums = at(by_run, lane * sampled * runs)
            for metric in range(sampled):
                total = 0.0
                for run in range(metric * runs, (metric + 1) * runs):
                    sums[run] += values[run]
                    total += values[run]
                out[metric * cells] = total
    keep(work)


@kernel(IN, OUT, OUT, INT)
def spreads(roots: Array, variances: Array, plane: Array, n: int) -> None:
    """Each P's diagonal; and its entries xx, xy and yy, NaN where there is only one state."""
    for i in range(len(plane) // 3):
        root, own, across = at(roots, i * n * n), at(variances, i * n), 0.0
        for a in range(n):
            total = 0.0
            for b in range(a, n):
                total += root[a * n + b] * root[a * n + b]
            own[a] = total
        for b in range(1, n):
            across += root[b] * root[n + b]
        corner = at(plane, 3 * i)
        corner[0] = own[0]
        corner[1], corner[2] = (across, own[1]) if n > 1 else (np.nan, np.nan)
