"""The modes of F along which an error grows, and which sensors see them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from netsim.arrays import Array, Mask
from netsim.errors import InputError

Complex: TypeAlias = NDArray[np.complex128]

_ROUND_OFF = 1e-9
_NEAR = 0.02
"""Round-off splits an eigenvalue of a Jordan block of up to eight states by less than this."""

_MOST_DIRECTIONS = 10_000


class Mode(NamedTuple):
    growth: float
    """The size of its eigenvalue: exactly 1 on the unit circle."""
    vectors: Annotated[Complex, "states multiplicity"]
    """An orthonormal basis of the eigenvectors."""


def is_unstable(F: Array) -> bool:
    return any(abs(value) > 1 + _ROUND_OFF for value in _eigenvalues(F))


def growing_modes(F: Array, noise: Array, start: Array) -> list[Mode]:
    """Those along which the error of a prediction has no bound.

    `noise` and `start` have the directions of the process noise and of the first error as columns.
    An unstable mode needs either of them to excite it. One on the unit circle needs the noise.
    """
    unstable = [mode for mode in _modes(F, np.hstack([noise, start])) if mode.growth > 1]
    return unstable + [mode for mode in _modes(F, noise) if mode.growth == 1]


def _modes(F: Array, excited: Array) -> Iterator[Mode]:
    """Those on or outside the unit circle, within the subspace that `excited` reaches."""
    basis = _reached(F, excited)
    within = basis.T @ F @ basis
    for value in _eigenvalues(within):
        if abs(value) < 1 - _ROUND_OFF:
            continue
        _, lengths, directions = np.linalg.svd(within - value * np.eye(len(within)))
        count = max(int((lengths <= _ROUND_OFF * abs(value)).sum()), 1)
        growth = abs(value) if abs(value) > 1 + _ROUND_OFF else 1.0
        yield Mode(growth, basis @ directions[-count:].conj().T)


def _reached(F: Array, excited: Array) -> Array:
    """An orthonormal basis of the columns of `excited`, F times those, and so on."""
    basis = np.empty((len(F), 0))
    new = excited
    while new.size and basis.shape[1] < len(F):
        lengths = np.linalg.norm(new, axis=0)
        new = new[:, lengths > 0] / lengths[lengths > 0]
        for _ in range(2):  # twice is enough to stay orthogonal
            new = new - basis @ (basis.T @ new)
        directions, lengths, _ = np.linalg.svd(new, full_matrices=False)
        found = directions[:, lengths > _ROUND_OFF]
        basis = np.hstack([basis, found])
        new = F @ found
    return np.eye(len(F)) if basis.shape[1] >= len(F) else basis


def _eigenvalues(F: Array) -> list[complex]:
    """The distinct ones that are not well inside the unit circle.

    Round-off scatters a repeated eigenvalue, but leaves the mean of the copies accurate.
    """
    groups: list[list[complex]] = []
    for value in np.linalg.eigvals(F).astype(complex).tolist():
        if abs(value) < 1 - _NEAR:
            continue
        nearest = min(groups, key=lambda group: abs(group[0] - value), default=None)
        if nearest and _are_one(F, nearest[0], value):
            nearest.append(value)
        else:
            groups.append([value])
    return [sum(group) / len(group) for group in groups]


def _are_one(F: Array, a: complex, b: complex) -> bool:
    """Whether a point between two eigenvalues is one too, as far as round-off can tell."""
    if abs(a - b) > _NEAR * abs(a):
        return False
    between = a + (b - a) / math.e  # not the middle, where a third one may well lie
    lengths = scipy.linalg.svdvals(F - between * np.eye(len(F)))
    return bool(lengths[-1] <= 1e-13 * max(lengths[0], abs(a)))


def seeing(mode: Mode, H: Annotated[Array, "rows states"]) -> Iterator[Annotated[Mask, "rows"]]:
    """For each of the mode's least seen eigenvectors v, the rows with H v ≠ 0.

    A repeated eigenvalue has a whole space of eigenvectors. The least seen ones are those to which
    as many independent rows are blind as can be: one fewer than the space has dimensions.
    """
    lengths = np.linalg.norm(H, axis=1, keepdims=True)
    views = H / np.where(lengths > 0, lengths, 1) @ mode.vectors
    multiplicity = mode.vectors.shape[1]
    distinct = np.unique(views[np.linalg.norm(views, axis=1) > _ROUND_OFF], axis=0)
    if np.count_nonzero(np.linalg.svd(distinct, compute_uv=False) > _ROUND_OFF) < multiplicity:
        yield np.zeros(len(H), bool)
        return
    if math.comb(len(distinct), multiplicity - 1) > _MOST_DIRECTIONS:
        raise InputError(
            f"an eigenvalue of F has {multiplicity} independent eigenvectors, and the sensors see "
            f"them in {len(distinct):,} ways, which gives too many directions to try"
        )
    for blind in itertools.combinations(range(len(distinct)), multiplicity - 1):
        _, _, directions = np.linalg.svd(distinct[list(blind)])
        yield np.abs(views @ directions[-1].conj()) > _ROUND_OFF
