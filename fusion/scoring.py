"""Scores of estimates × lanes, also where a covariance is singular."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, Mask
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.kernels import scoring
from netsim.fusion.roots import invert_upper, is_regular, joint_root

SAMPLED = ("mse", "anees", "closeness", "disagreement")
"""The metrics that differ from run to run."""


class Stack(NamedTuple):
    """Estimates × lanes. Where all nodes hold one object, it is there once."""

    means: Array
    roots: Array
    kinds: np.ndarray[tuple[int, int], np.dtype[np.intp]]
    regular: bool

    @classmethod
    def of(cls, estimates: Sequence[Gaussian]) -> Stack:
        if estimates[0] is estimates[-1] and len(set(estimates)) == 1:
            estimates = estimates[:1]
        count, (n, runs) = len(estimates), estimates[0].mean.shape[-2:]
        means = np.array([estimate.mean for estimate in estimates]).reshape(count, -1, n, runs)
        roots = np.array([estimate.root for estimate in estimates]).reshape(count, -1, n, n)
        kinds = np.empty(means.shape[:2], np.intp)
        regular = scoring.classify[n, runs](means, roots.ravel(), kinds, n, runs)
        return cls(means, roots, kinds, regular)

    @property
    def broken(self) -> Mask:
        """The lanes in which some estimate has left what floating point can hold."""
        lanes: Mask = (self.kinds == scoring.BROKEN).any(axis=0)
        return lanes

    def marginal(self, known: int) -> Whiteners:
        """Of the leading states."""
        n = self.roots.shape[-1]
        roots = np.where((self.kinds == scoring.BROKEN)[..., None, None], np.eye(n), self.roots)
        return whiteners(roots if known == n else joint_root(roots[..., :known, :]))


class Whiteners(NamedTuple):
    """For each root, W with W P Wᵀ = I on the range of P, and the rank. Rows past it are zero."""

    W: Array
    ranks: Array
    singular: Mask
    null: Array
    """For the singular ones: rows that vanish on the range of P."""
    deviations: Array

    def strays(self, means: Array, truth: Array) -> Mask:
        """By root and column: whether the error leaves the range of P by more than round-off."""
        found = np.zeros((*self.singular.shape, means.shape[-1]), bool)
        if len(self.null):
            x, true = means[self.singular], np.broadcast_to(truth, means.shape)[self.singular]
            size, deviations = np.abs(x) + np.abs(true), self.deviations[..., None]
            overall = (size + deviations).max(axis=1, keepdims=True)
            round_off = 1e-6 * deviations + 1e-10 * size + 1e-13 * overall
            outside = np.abs(self.null @ (x - true)) > np.abs(self.null) @ round_off
            found[self.singular] = outside.any(axis=1)
        return found


def whiteners(roots: Array) -> Whiteners:
    n, singular = roots.shape[-1], ~is_regular(roots)
    W, ranks, own = invert_upper(roots), np.full(singular.shape, float(n)), roots[singular]
    deviations = np.linalg.norm(own, axis=-1)
    if not len(own):
        return Whiteners(W, ranks, singular, own, deviations)
    scale = 1 / np.where(deviations > 0, deviations, 1)
    directions, lengths, _ = np.linalg.svd(scale[..., None] * own)
    rows, kept = directions.mT * scale[:, None], lengths[..., None] > 1e-12
    W[singular] = np.where(kept, rows / np.where(kept, lengths[..., None], 1), 0)
    ranks[singular] = kept.sum(axis=(1, 2))
    return Whiteners(W, ranks, singular, np.where(kept, 0, rows), deviations)


def _side_by_side(*parts: Array) -> Array:
    return np.concatenate([part.reshape(len(parts[0]), -1) for part in parts], axis=1).ravel()


def score(
    stack: Stack, truth: Array, reference: Gaussian, alive: Mask, groups: Mask
) -> tuple[Array, Array]:
    """Sums by metric, lane and estimate, and by lane, sampled metric and run; see the kernel.

    Errors and `reported_mse` cover the leading states that `truth` has. Estimates are compared
    with the reference where they are white, which keeps the result exact in any units. An error
    in a direction that is reported as exact has an infinite ANEES.
    """
    (count, lanes, n, runs), known = stack.means.shape, truth.shape[1]
    kinds, singular, marginal, strays = stack.kinds, np.empty(0), np.empty(0), None
    if not stack.regular and (chosen := kinds == scoring.SINGULAR).any():
        own, kinds = whiteners(stack.roots[chosen]), kinds.copy()
        beyond = np.eye(n) * (np.arange(n) >= own.ranks[:, None, None])
        B = joint_root(own.W @ reference.root[np.nonzero(chosen)[1]], beyond)
        singular, kinds[chosen] = _side_by_side(own.W, B, own.ranks), np.arange(len(B))
    if known < n or len(singular):
        leading = stack.marginal(known)
        strays = leading.strays(stack.means[:, :, :known], truth) & alive[..., None]
        padded = np.zeros((count * lanes, n, n))
        padded[:, :known, :known] = leading.W.reshape(-1, known, known)
        marginal = _side_by_side(padded, leading.ranks)
    by_estimate = np.zeros((len(SAMPLED) + 2 * len(groups) + 2, lanes, count))
    by_run = np.zeros((lanes, len(SAMPLED) + len(groups), runs))
    given = stack.means, stack.roots, kinds, singular, marginal, reference.mean, reference.root
    rest = truth.ravel(), alive.ravel(), groups, by_estimate, by_run
    scoring.score[n, runs](*given, *rest, n, runs, lanes)
    if strays is not None:
        by_estimate[1][strays.any(axis=2).T] = by_run[:, 1][strays.any(axis=0)] = np.inf
    return by_estimate, by_run


def spreads(roots: Array) -> tuple[Array, Array]:
    """Each P's diagonal, and its entries xx, xy and yy for the first two states."""
    variances, plane = np.empty(roots.shape[:-1]), np.empty((*roots.shape[:-2], 3))
    scoring.spreads(roots.ravel(), variances, plane, roots.shape[-1])
    return variances, plane
