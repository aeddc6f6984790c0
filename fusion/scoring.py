"""Scores of estimates × lanes, also where a covariance is singular."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Array, Indices, Mask
from netsim.fusion.angles import near
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.kernels import scoring
from netsim.fusion.lanes import total
from netsim.fusion.roots import invert_upper, is_regular, joint_root

Scalar = TypeVar("Scalar", bound=np.generic)

SAMPLED = ("mse", "anees", "closeness", "disagreement")
"""The metrics that differ from run to run."""


class Stack(NamedTuple):
    """Estimates × lanes. Where all nodes hold one object, it is there once."""

    means: Annotated[Array, "estimates lanes states runs"]
    roots: Annotated[Array, "estimates lanes states states"]
    kinds: Annotated[Indices, "estimates lanes"]
    regular: bool
    """Whether all are."""

    @classmethod
    def of(cls, estimates: Sequence[Gaussian]) -> Stack:
        if estimates[0] is estimates[-1] and len(set(estimates)) == 1:
            estimates = estimates[:1]
        count, (n, runs) = len(estimates), estimates[0].mean.shape[-2:]
        means = np.concatenate([one.mean for one in estimates]).reshape(count, -1, n, runs)
        roots = np.concatenate([one.root for one in estimates]).reshape(count, -1, n, n)
        kinds = np.empty(means.shape[:2], np.intp)
        regular = scoring.classify[n](means, roots, kinds)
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
    singular = ~is_regular(roots)
    W, ranks = invert_upper(roots), np.full(singular.shape, float(roots.shape[-1]))
    deviations = np.linalg.norm(roots[singular], axis=-1)
    if not singular.any():
        return Whiteners(W, ranks, singular, roots[singular], deviations)
    scale = 1 / np.where(deviations > 0, deviations, 1)
    directions, lengths, _ = np.linalg.svd(scale[..., None] * roots[singular])
    rows, kept = directions.mT * scale[:, None], lengths[..., None] > 1e-12
    W[singular] = np.where(kept, rows / np.where(kept, lengths[..., None], 1), 0)
    ranks[singular] = kept.sum(axis=(1, 2))
    return Whiteners(W, ranks, singular, np.where(kept, 0, rows), deviations)


class _Singular(NamedTuple):
    """What the kernel cannot compute of the singular estimates, whose kinds are indices here."""

    kinds: Annotated[Indices, "estimates lanes"]
    W: Annotated[Array, "singular_estimates states states"]
    B: Annotated[Array, "singular_estimates states states"]
    """A root of the reference's covariance where the estimate is white, and I beyond its rank."""
    ranks: Annotated[Array, "singular_estimates"]

    @classmethod
    def of(cls, stack: Stack, reference: Gaussian) -> _Singular:
        n = stack.roots.shape[-1]
        if stack.regular or scoring.SINGULAR not in stack.kinds:
            none = np.empty((0, n, n))
            return cls(stack.kinds, none, none, np.empty(0))
        chosen = stack.kinds == scoring.SINGULAR
        _, lanes = np.nonzero(chosen)
        own = whiteners(stack.roots[chosen])
        beyond_rank = np.eye(n) * (np.arange(n) >= own.ranks[:, None, None])
        kinds = stack.kinds.copy()
        kinds[chosen] = np.arange(len(lanes))
        return cls(kinds, own.W, joint_root(own.W @ reference.root[lanes], beyond_rank), own.ranks)


def score(
    stack: Stack, truth: Array, reference: Gaussian, alive: Mask, groups: Mask
) -> tuple[Array, Array]:
    """Sums by metric, lane and estimate, and by lane, sampled metric and run; see the kernel.

    Errors and `reported_mse` cover the leading states that `truth` has. Estimates are compared
    with the reference where they are white, which keeps the result exact in any units. An error
    in a direction that is reported as exact has an infinite ANEES.
    """
    (count, lanes, n, runs), known = stack.means.shape, truth.shape[1]
    singular = _Singular.of(stack, reference)
    marginal_W, marginal_ranks, strays = np.empty((0, 0, n, n)), np.empty((0, 0)), None
    if known < n or len(singular.W):
        leading = stack.marginal(known)
        strays = leading.strays(stack.means[:, :, :known], truth) & alive[..., None]
        marginal_W, marginal_ranks = np.zeros((count, lanes, n, n)), leading.ranks
        marginal_W[..., :known, :known] = leading.W
    by_estimate = np.zeros((len(SAMPLED) + 2 * len(groups) + 2, lanes, count))
    by_run = np.zeros((lanes, len(SAMPLED) + len(groups), runs))
    scoring.score[n](
        stack.means,
        stack.roots,
        *singular,
        marginal_W,
        marginal_ranks,
        reference.mean,
        reference.root,
        np.ascontiguousarray(truth),
        np.ascontiguousarray(alive),
        groups,
        by_estimate,
        by_run,
    )
    if strays is not None:
        by_estimate[scoring.ANEES][strays.any(axis=2).T] = np.inf
        by_run[:, scoring.ANEES][strays.any(axis=0)] = np.inf
    return by_estimate, by_run


def score_each(
    stack: Stack,
    truth: Annotated[Array, "... lanes known runs"],
    reference: Gaussian,
    alive: Mask,
    groups: Mask,
    angles: Sequence[int],
) -> tuple[Array, Array]:
    """As `score`, where each estimate may have a truth and a reference of its own.

    Those have a first axis for the estimates if they differ. The disagreement is left at zero.
    """
    count, lanes = stack.kinds.shape
    truth = near(truth, stack.means[:, :, : truth.shape[-2]], angles)
    mean = near(reference.mean, stack.means, angles)
    root = np.ascontiguousarray(np.broadcast_to(reference.root, stack.roots.shape))

    def as_lanes(array: NDArray[Scalar]) -> NDArray[Scalar]:
        return array.reshape(count * lanes, *array.shape[2:])

    means, roots, kinds = as_lanes(stack.means), as_lanes(stack.roots), as_lanes(stack.kinds)
    by_estimate, by_run = score(
        Stack(means[None], roots[None], kinds[None], stack.regular),
        as_lanes(truth),
        Gaussian._of(as_lanes(mean), as_lanes(root)),
        as_lanes(alive)[None],
        groups,
    )
    by_estimate = by_estimate.reshape(-1, count, lanes).swapaxes(1, 2)
    return by_estimate, total(by_run.reshape(count, lanes, *by_run.shape[1:]))


def score_with_angles(
    stack: Stack,
    truth: Array,
    reference: Gaussian,
    alive: Mask,
    groups: Mask,
    angles: Sequence[int],
) -> tuple[Array, Array]:
    """As `score`, with every difference of angles taken the short way round."""
    by_estimate, by_run = score_each(stack, truth, reference, alive, groups, angles)
    together = stack._replace(means=near(stack.means, reference.mean, angles))
    apart_by_estimate, apart_by_run = score(together, truth, reference, alive, groups)
    by_estimate[scoring.DISAGREEMENT] = apart_by_estimate[scoring.DISAGREEMENT]
    by_run[:, scoring.DISAGREEMENT] = apart_by_run[:, scoring.DISAGREEMENT]
    return by_estimate, by_run


class FirstRuns:
    """The estimates of each draw's first run, which lie in memory as the steps give them."""

    def __init__(self, draws: int, steps: int, nodes: int, states: int) -> None:
        self._estimate = np.empty((steps, nodes, draws, states))
        self._variance = np.empty((steps, nodes, draws, states))
        self._plane_covariance = np.empty((steps, nodes, draws, 3))

    def keep(self, step: int, stack: Stack, first_draw: int, repeat: int) -> None:
        """The stack has `repeat` lanes for each draw from the `first_draw` on."""
        row, n = step - 1, stack.roots.shape[-1]
        kept = self._estimate[row], self._variance[row], self._plane_covariance[row]
        scoring.keep[n](stack.means, stack.roots, repeat, first_draw, *kept)

    def arrays(self) -> dict[str, Annotated[Array, "draws steps nodes entries"]]:
        return {
            "estimate": self._estimate.transpose(2, 0, 1, 3),
            "variance": self._variance.transpose(2, 0, 1, 3),
            "plane_covariance": self._plane_covariance.transpose(2, 0, 1, 3),
        }
