"""How each lane's estimates compare with the truth and with a reference estimate."""

import math
from typing import Annotated

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.compiling import OUT, Size, SizedKernel, reordered
from netsim.fusion.kernels.algebra import (
    factor,
    invert,
    is_regular,
    load,
    multiply,
    own,
    square,
    states,
    transpose,
    upper_gram,
    upper_product,
)
from netsim.fusion.kernels.axes import Matrices, Matrix, Means, Roots

REGULAR, SINGULAR, BROKEN = -1, -2, -3
"""The kinds of estimate. A broken one has left what floating point can hold."""

MSE, ANEES, CLOSENESS, DISAGREEMENT, FIRST_GROUP = 0, 1, 2, 3, 4
"""The rows of the metrics that differ from run to run. Each group of states has its own mse."""

AllMeans = Annotated[Array, "estimates lanes states runs"]
AllRoots = Annotated[Array, "estimates lanes states states"]
Kinds = Annotated[Indices, "estimates lanes"]


@SizedKernel
def classify(size: Size, means: AllMeans, roots: AllRoots, kinds: Annotated[Kinds, OUT]) -> bool:
    """Mark each estimate REGULAR, SINGULAR or BROKEN. It returns whether all are regular."""
    n = states(size, roots.shape[2])
    root = np.empty((n, n))
    all_regular = True
    for node in range(kinds.shape[0]):
        for lane in range(kinds.shape[1]):
            squares = 0.0
            for a in range(n):
                for b in range(n):
                    root[a, b] = roots[node, lane, a, b]
                    squares += root[a, b] * root[a, b]
            for run in range(means.shape[3]):
                of_run = 0.0
                for a in range(n):
                    of_run += means[node, lane, a, run] * means[node, lane, a, run]
                squares += of_run
            if not squares < np.inf:
                kinds[node, lane] = BROKEN
            else:
                kinds[node, lane] = REGULAR if is_regular(size, root) else SINGULAR
            all_regular &= kinds[node, lane] == REGULAR
    return all_regular


@reordered
def _log_diagonal(size: Size, T: Matrix) -> float:
    """log |det T| of a triangle. A logarithm costs as much as twenty products."""
    total, product = 0.0, 1.0
    for a in range(states(size, len(T))):
        product *= abs(T[a, a])
        if not 1e-100 < product < 1e100:
            total += np.log(product)
            product = 1.0
    return total + float(np.log(product))


@reordered
def _bhattacharyya(size: Size, W: Matrix, B: Matrix, V: Matrix, S: Matrix, T: Matrix) -> float:
    """Fill V and return log det T, for the coefficient exp(-|V gap|² / 4) √(2ⁿ det B) / det T.

    B = W · the other root, and is triangular; TᵀT = S = I + B Bᵀ is twice the mean covariance.
    """
    n = states(size, len(W))
    transpose(size, B, T)
    upper_gram(size, B, T, S)
    for a in range(n):
        S[a, a] += 1
    comparable = factor(size, S, T) > 0  # or else they are too far apart for floating point
    log_determinant = _log_diagonal(size, T)
    invert(size, T, S)
    for a in range(n):
        for b in range(n):
            T[a, b] = S[b, a] if comparable else 0.0
    square(size, T, W, V)
    return log_determinant if comparable else np.inf


@reordered
def _mean_of_alive(size: Size, means: AllMeans, alive: Mask, lane: int, out: Matrix) -> None:
    n, count = states(size, len(out)), 0
    for node in range(len(means)):
        count += alive[node, lane]
    share = 1 / count if count else 0.0
    for run in range(out.shape[1]):
        for a in range(n):
            total = 0.0
            for node in range(len(means)):
                if alive[node, lane]:
                    total += share * means[node, lane, a, run]
            out[a, run] = total


@reordered
def _add(
    by_estimate: Array, by_run: Array, metric: int, lane: int, node: int, run: int, value: float
) -> None:
    by_estimate[metric, lane, node] += value
    by_run[lane, metric, run] += value


@SizedKernel
def score(
    size: Size,
    means: AllMeans,
    roots: AllRoots,
    kinds: Kinds,
    singular_W: Matrices,
    singular_B: Matrices,
    singular_ranks: Annotated[Array, "singular_estimates"],
    marginal_W: AllRoots,
    marginal_ranks: Annotated[Array, "estimates lanes"],
    reference_mean: Means,
    reference_root: Roots,
    truth: Annotated[Array, "lanes known_states runs"],
    alive: Annotated[Mask, "estimates lanes"],
    groups: Annotated[Mask, "groups states"],
    by_estimate: Annotated[Array, "metrics lanes estimates", OUT],
    by_run: Annotated[Array, "lanes sampled_metrics runs", OUT],
) -> None:
    """Add the scores of the estimates that are alive and not BROKEN.

    W whitens an estimate's errors. A kind from 0 up is an index of the `singular` arrays. If the
    truth lacks states, the `marginal` arrays are those of the others, padded to n × n.
    `by_run` gets the sum over the estimates. `by_estimate` gets the sum over the runs, and in its
    further rows each group's reported mse, reported_mse and det_ratio.
    """
    n, runs, known = states(size, means.shape[2]), means.shape[3], truth.shape[1]
    first_reported = FIRST_GROUP + len(groups)
    reported_mse, det_ratio = first_reported + len(groups), first_reported + len(groups) + 1
    root, other, W, B = np.empty((n, n)), np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    V, S, T = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    gap, white_gap = np.empty((n, runs)), np.empty((n, runs))
    error, white_error = np.empty((n, runs)), np.empty((n, runs))
    centre, variances = np.empty((n, runs)), np.empty(n)
    for lane in range(kinds.shape[1]):
        load(size, reference_root, lane, other)
        _mean_of_alive(size, means, alive, lane, centre)
        for node in range(kinds.shape[0]):
            kind = kinds[node, lane]
            if kind == BROKEN or not alive[node, lane]:
                continue

            # What the covariance alone decides
            for a in range(n):
                for b in range(n):
                    root[a, b] = roots[node, lane, a, b]
            if kind == REGULAR:
                rank = float(n)
                invert(size, root, W)
                upper_product(size, W, other, B)
            else:
                rank = singular_ranks[kind]
                load(size, singular_W, kind, W)
                load(size, singular_B, kind, B)
            log_ratio = _log_diagonal(size, B)
            spread = _bhattacharyya(size, W, B, V, S, T) - (log_ratio + n * math.log(2.0)) / 2
            by_estimate[det_ratio, lane, node] = runs * np.exp(2 * log_ratio / max(rank, 1.0))
            if known < n:
                rank = marginal_ranks[node, lane]
                load(size, marginal_W[node], lane, W)
            total = 0.0
            for a in range(n):
                variance = 0.0
                for b in range(n):
                    variance += runs * root[a, b] * root[a, b]
                variances[a] = variance if a < known else 0.0
                total += variances[a]
            by_estimate[reported_mse, lane, node] = total
            for group in range(len(groups)):
                of_group = 0.0
                for a in range(n):
                    of_group += variances[a] if groups[group, a] else 0.0
                by_estimate[first_reported + group, lane, node] = of_group

            # What differs from run to run
            for run in range(runs):
                for a in range(n):
                    x = means[node, lane, a, run]
                    gap[a, run] = x - reference_mean[lane, a, run]
                    error[a, run] = x - truth[lane, a, run] if a < known else 0.0
            multiply(size, V, gap, white_gap)
            multiply(size, W, error, white_error)
            for run in range(runs):
                mse = nees = distance = disagreement = 0.0
                for a in range(n):
                    mse += error[a, run] ** 2
                    nees += white_error[a, run] ** 2
                    distance += white_gap[a, run] ** 2
                    disagreement += (means[node, lane, a, run] - centre[a, run]) ** 2
                _add(by_estimate, by_run, MSE, lane, node, run, mse)
                _add(by_estimate, by_run, ANEES, lane, node, run, nees / max(rank, 1.0))
                _add(
                    by_estimate, by_run, CLOSENESS, lane, node, run, np.exp(-distance / 4 - spread)
                )
                _add(by_estimate, by_run, DISAGREEMENT, lane, node, run, disagreement)
                for group in range(len(groups)):
                    of_group = 0.0
                    for a in range(n):
                        of_group += error[a, run] ** 2 if groups[group, a] else 0.0
                    _add(by_estimate, by_run, FIRST_GROUP + group, lane, node, run, of_group)


@SizedKernel
def keep(
    size: Size,
    means: AllMeans,
    roots: AllRoots,
    repeat: int,
    first_draw: int,
    estimates: Annotated[Array, "nodes draws states", OUT],
    variances: Annotated[Array, "nodes draws states", OUT],
    plane: Annotated[Array, "nodes draws xx_xy_yy", OUT],
) -> None:
    """Of each draw's first run: the mean, P's diagonal, and P's entries for the first two states.

    A draw has `repeat` lanes. One estimate stands for all nodes. With one state, xy and yy are NaN.
    """
    n = states(size, roots.shape[2])
    for node in range(len(estimates)):
        given = own(node, len(means))
        for number in range(means.shape[1] // repeat):
            lane, draw = number * repeat, np.uintp(first_draw + number)
            for a in range(n):
                variance = 0.0
                for b in range(n):
                    variance += roots[given, lane, a, b] * roots[given, lane, a, b]
                variances[node, draw, a] = variance
                estimates[node, draw, a] = means[given, lane, a, 0]
            across = 0.0
            for b in range(1, n):
                across += roots[given, lane, 0, b] * roots[given, lane, 1, b]
            plane[node, draw, 0] = variances[node, draw, 0]
            plane[node, draw, 1] = across if n > 1 else np.nan
            plane[node, draw, 2] = variances[node, draw, 1] if n > 1 else np.nan
