"""Triangular square roots and weighted sums, of one matrix or of a stack of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.fusion.kernels import algebra


def joint_root(*roots: Array) -> Array:
    """The upper-triangular U whose U Uᵀ is the sum of every root · rootᵀ."""
    M = np.ascontiguousarray(np.concatenate(roots, axis=-1, dtype=float))
    n, width = M.shape[-2:]
    if width < n:
        return joint_root(M, np.zeros((*M.shape[:-1], n - width)))
    U = np.empty((*M.shape[:-1], n))
    if n:
        algebra.roots(M, U, n, width)
    return U


def covariance_root(P: Array) -> Array:
    """The upper-triangular U with U Uᵀ = P, for a positive semidefinite P in any units."""
    deviations = np.sqrt(np.maximum(np.diagonal(P, 0, -2, -1), 0))[..., None]
    scale = np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(P / scale / scale.mT)
    values[values < P.shape[-1] * np.finfo(float).eps * values[..., -1:]] = 0
    return joint_root(deviations * vectors * np.sqrt(values)[..., None, :])


def factor(A: Array) -> tuple[Array, Any]:
    """The upper T with TᵀT = A, and the least T_ii² / A_ii: 0 if A is not positive definite."""
    T, pivots = np.empty(A.shape), np.empty(A.shape[:-2])
    algebra.factors[A.shape[-1]](A.ravel(), T, pivots, A.shape[-1])
    return T, pivots


def invert_upper(U: Array) -> Array:
    X = np.empty(U.shape)
    algebra.inverses[U.shape[-1]](U.ravel(), X, U.shape[-1])
    return X


def is_regular(U: Array) -> Any:
    """Whether a triangular root has full rank, judged after scaling by the variances."""
    return (np.diagonal(U, 0, -2, -1) ** 2 > algebra.SINGULAR**2 * (U * U).sum(-1)).all(-1)


def whiten(C: Array, rows: Array) -> Array:
    """L⁻¹ rows, where L is the lower Cholesky factor of the covariance C."""
    white, (m, width) = np.array(rows, order="C"), rows.shape[-2:]
    covariances = np.empty((*rows.shape[:-1], m))
    covariances[...] = C
    algebra.whiten(covariances, white, m, width)
    return white


def weighted_sum(weights: Array, parts: Sequence[Array]) -> Array:
    """Flat arrays, each with its row of `weights`: a number, or one for each lane."""
    count, flat, out = len(parts), weights.ravel(), np.empty(len(parts[0]))
    if len(weights) != count:
        raise ValueError(f"expected {count} weights, found {len(weights)}")
    mix, lanes = algebra.mix[0], len(flat) // count
    padded = [*parts, *[parts[0]] * algebra.GROUP]
    for first in range(0, count, algebra.GROUP):
        mix(out, flat, count, first, lanes, *padded[first : first + algebra.GROUP])
    return out
