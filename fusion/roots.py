"""Triangular square roots and weighted sums, of one matrix or of a stack of them."""

import math
from collections.abc import Sequence

import numpy as np

from netsim.arrays import Array, Mask
from netsim.fusion.kernels import algebra, mixing, stacks
from netsim.fusion.lanes import as_stack


def _flattened(matrices: Array) -> Array:
    """With all axes but the last two as one. It is a view of an array in C order."""
    *lanes, rows, columns = matrices.shape
    return np.ascontiguousarray(matrices, float).reshape(math.prod(lanes), rows, columns)


def joint_root(*roots: Array) -> Array:
    """The upper-triangular U whose U Uᵀ is the sum of every root · rootᵀ."""
    M = np.ascontiguousarray(np.concatenate(roots, axis=-1, dtype=float))
    n, width = M.shape[-2:]
    if width < n:
        return joint_root(M, np.zeros((*M.shape[:-1], n - width)))
    U = np.empty((*M.shape[:-1], n))
    stacks.roots(_flattened(M), _flattened(U))
    return U


def covariance_root(P: Array) -> Array:
    """The upper-triangular U with U Uᵀ = P, for a positive semidefinite P in any units."""
    deviations = np.sqrt(np.maximum(np.diagonal(P, 0, -2, -1), 0))[..., None]
    scale = np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(P / scale / scale.mT)
    values[values < P.shape[-1] * np.finfo(float).eps * values[..., -1:]] = 0
    return joint_root(deviations * vectors * np.sqrt(values)[..., None, :])


def factor(A: Array) -> tuple[Array, Array]:
    """The upper T with TᵀT = A, and the least T_ii² / A_ii: 0 if A is not positive definite."""
    T, pivots = np.empty(A.shape), np.empty(A.shape[:-2])
    stacks.factors[A.shape[-1]](_flattened(A), _flattened(T), pivots.reshape(-1))
    return T, pivots


def invert_upper(U: Array) -> Array:
    X = np.empty(U.shape)
    stacks.inverses[U.shape[-1]](_flattened(U), _flattened(X))
    return X


def is_regular(U: Array) -> Mask:
    """Whether a triangular root has full rank, judged after scaling by the variances."""
    variances = (U * U).sum(axis=-1)
    regular = np.diagonal(U, 0, -2, -1) ** 2 > algebra.SINGULAR**2 * variances
    return np.asarray(regular.all(axis=-1))


def whiten(C: Array, rows: Array) -> Array:
    """L⁻¹ rows, where L is the lower Cholesky factor of the covariance C."""
    white = np.array(rows, float, order="C")
    covariances = np.empty((*rows.shape[:-1], rows.shape[-2]))
    covariances[...] = C
    stacks.whiten(_flattened(covariances), _flattened(white))
    return white


def product(A: Array, B: Array) -> Array:
    """A B in each lane of B, summed term by term.

    Unlike NumPy's product, its digits do not depend on zero rows or on other columns. So it suits
    matrices whose size depends on the other lanes.
    """
    A, B = as_stack(A), as_stack(B)
    if A.shape[2] != B.shape[1] or len(A) not in (1, len(B)):
        raise ValueError(f"cannot multiply the shapes {A.shape} and {B.shape}")
    out = np.empty((len(B), A.shape[1], B.shape[2]))
    stacks.products(A, B, out)
    return out


def weighted_sum(weights: Array, parts: Sequence[Array]) -> Array:
    """Parts of one shape, lanes × numbers, each with its row of `weights`.

    A row is one number, or one for each lane. A part without weight may be NaN.
    """
    count, out = len(parts), np.empty(parts[0].shape)
    if weights.ndim == 1:
        weights = weights[:, None].repeat(len(out), axis=1)
    if weights.shape != (count, len(out)):
        raise ValueError(f"expected weights of shape {(count, len(out))}, found {weights.shape}")
    weights = np.ascontiguousarray(weights)
    if count <= mixing.GROUP:  # the group is filled up with a part that is in the cache anyway
        padding = [parts[0]] * (mixing.GROUP - count)
        has_nan = mixing.add_group(out, weights, 0, *parts, *padding)
    else:
        has_nan = _add_groups(out, weights, parts, padding=parts[-1])
    if has_nan:  # rare, and testing each weight in the kernel would double its time
        used = [
            np.where(own[:, None] != 0, part, 0) for own, part in zip(weights, parts, strict=True)
        ]
        _add_groups(out, weights, used, padding=np.zeros(out.shape))
    return out


def _add_groups(out: Array, weights: Array, parts: Sequence[Array], padding: Array) -> bool:
    """Fill `out`, and return whether it has a NaN. The `padding` gets no weight."""
    padded = [*parts, *[padding] * mixing.GROUP]
    for first in range(0, len(parts), mixing.GROUP):
        has_nan = mixing.add_group(out, weights, first, *padded[first : first + mixing.GROUP])
    return has_nan
