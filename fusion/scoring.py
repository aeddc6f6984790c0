"""How a stack of estimates compares with the truth and with a reference estimate."""

import numpy as np
import scipy.linalg

from netsim.fusion.gaussian import Gaussian, Measurement
from netsim.fusion.kernels import (
    MATRIX,
    STACK,
    Array,
    cholesky,
    invert_lower,
    is_regular,
    joint_root,
    kernel,
    product,
    transposed,
)


@kernel(STACK)
def _invert_roots(roots: Array) -> tuple[Array, Array, bool]:
    count, n = roots.shape[0], roots.shape[1]
    W, ranks, all_regular = np.zeros((count, n, n)), np.zeros(count), True
    for i in range(count):
        if is_regular(roots[i]):
            V = invert_lower(transposed(roots[i]))
            for a in range(n):
                for b in range(a, n):
                    W[i, a, b] = V[b, a]
            ranks[i] = n
        else:
            all_regular = False
    return W, ranks, all_regular


def whiteners(roots: Array) -> tuple[Array, Array]:
    """For each root, W with W P Wᵀ = I on the range of P, and the rank. Rows past it are zero."""
    W, ranks, all_regular = _invert_roots(roots)
    if not all_regular:
        for i in np.flatnonzero(ranks == 0):
            deviations = np.linalg.norm(roots[i], axis=1)
            scale = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)
            directions, lengths, _ = np.linalg.svd(scale[:, None] * roots[i])
            ranks[i] = rank = int((lengths > 1e-12).sum())
            W[i, :rank] = (directions[:, :rank] / lengths[:rank]).T * scale
    return W, ranks


@kernel(STACK, MATRIX)
def squared_distances(means: Array, point: Array) -> Array:
    """|mean - point|², by estimate and run."""
    count, n, runs = means.shape
    out = np.zeros((count, runs))
    for i in range(count):
        for a in range(n):
            for run in range(runs):
                out[i, run] += (means[i, a, run] - point[a, run]) ** 2
    return out


@kernel(MATRIX, MATRIX, MATRIX)
def _whitened_square(W: Array, mean: Array, point: Array) -> Array:
    n, runs = mean.shape
    gap, out = np.empty((n, runs)), np.zeros(runs)
    for a in range(n):
        for run in range(runs):
            gap[a, run] = mean[a, run] - point[a, run]
    white = product(W, gap)
    for a in range(n):
        for run in range(runs):
            out[run] += white[a, run] ** 2
    return out


@kernel(STACK, STACK, MATRIX)
def whitened_distances(W: Array, means: Array, point: Array) -> Array:
    """|W (mean - point)|², by estimate and run."""
    out = np.empty((means.shape[0], means.shape[2]))
    for i in range(len(means)):
        squares = _whitened_square(W[i], means[i], point)
        for run in range(len(squares)):
            out[i, run] = squares[run]
    return out


@kernel(STACK, STACK, STACK, MATRIX)
def _bhattacharyya(W: Array, B: Array, means: Array, point: Array) -> tuple[Array, Array]:
    """Minus the Bhattacharyya distance, and log det B Bᵀ, for the triangular B = W · root."""
    count, n, runs = means.shape
    out, logdet = np.empty((count, runs)), np.zeros(count)
    for i in range(count):
        middle = product(B[i], transposed(B[i]))
        for a in range(n):
            middle[a, a] += 1
        L, pivot = cholesky(middle)  # of twice the mean covariance
        spread = 0.0
        for a in range(n):
            logdet[i] += 2 * np.log(abs(B[i, a, a]))
            spread += np.log(L[a, a] ** 2 / (2 * abs(B[i, a, a]))) / 2
        squares = _whitened_square(product(invert_lower(L), W[i]), means[i], point)
        for run in range(runs):
            out[i, run] = -squares[run] / 4 - spread if pivot > 0 else -np.inf
    return out, logdet


def compare(W: Array, ranks: Array, means: Array, reference: Gaussian) -> tuple[Array, Array]:
    """The Bhattacharyya coefficient by estimate and run, and (det P_reference / det P)^(1/rank).

    Both are taken where each estimate is white, which keeps them exact in any units.
    """
    n = W.shape[1]
    B = W @ reference.root
    if ranks.min() < n or W[:, 1:, 0].any():
        for i, rank in enumerate(ranks.astype(int)):
            on_range = scipy.linalg.rq(B[i, :rank], mode="economic")[0] if rank else 0
            B[i] = np.eye(n)
            B[i, :rank, :rank] = on_range
    exponent, logdet = _bhattacharyya(W, B, means, reference.mean)
    return np.exp(exponent), np.exp(logdet / np.maximum(ranks, 1))


def innovation_square(prediction: Gaussian, measurement: Measurement) -> float:
    """νᵀ S⁻¹ ν per measured component, averaged over the runs."""
    spread = measurement.A @ prediction.root
    root = joint_root(spread, np.eye(len(spread)))
    white = np.linalg.solve(root, measurement.b - measurement.A @ prediction.mean)
    return float(np.mean(white**2))
