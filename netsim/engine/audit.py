"""The exact audit: an estimate's true error, from the effects of single noises and of none."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from netsim.arrays import Array, Mask
from netsim.engine.linearity import Linearity
from netsim.engine.passes import Pass, noise_count
from netsim.engine.plan import Plan
from netsim.fusion.scoring import Stack

_ROUND_OFF = 4 * np.finfo(float).eps
"""An error is the difference of two numbers of the truth's size, and has this share of it wrong."""

_PRECISION = 1e-6
"""The audit gives no number that round-off may have changed by a larger share."""


class Audit:
    """C = b bᵀ + E Eᵀ, where b is the error without any noise and E has a column for each noise.

    The columns come in chunks, after the bias.
    """

    def __init__(self, plan: Plan, groups: Annotated[Mask, "groups states"], draws: int) -> None:
        self._columns = noise_count(plan)
        self._groups = groups[:, : plan.scored_states]
        self._linearity = Linearity(plan)
        shape = draws, plan.steps, len(plan.nodes)
        self._squares = np.zeros((*shape, plan.scored_states))
        """The diagonal of C."""
        self._worst = np.zeros(shape)
        """The largest eigenvalue of W C Wᵀ, where W whitens the reported covariance."""
        self._doubt = np.zeros(shape)
        """How much round-off may have changed that eigenvalue."""
        # By step, what the earlier passes over the same draws have left for the next.
        self._bias: dict[int, Array] = {}
        self._whitened: dict[int, Array] = {}

    def add(
        self,
        trials: Pass,
        draws: slice,
        step: int,
        stack: Stack,
        truth: Annotated[Array, "... lanes known columns"],
    ) -> Annotated[Mask, "lanes"] | None:
        """It returns the lanes whose scores overflowed, if any did.

        Raises NotLinear if there was a pass of realistic noise, and the audit does not predict it.
        """
        row, known = step - 1, truth.shape[-2]
        means = stack.means[:, :, :known]
        errors = means - truth
        if trials.kind == "realistic":
            self._linearity.observe(step, errors - self._bias[step], truth, stack.roots)
            return None

        leading = stack.marginal(known)
        wrongly_certain = leading.strays(means, truth).any(axis=-1)
        self._worst[draws, row] += np.where(wrongly_certain, np.inf, 0).T
        if trials.kind == "bias":
            self._add_doubt(draws, row, leading.W, errors, truth)
            self._bias[step] = errors
            self._whitened.pop(step, None)
            return None

        # Column 0 has no noise, so it shows what the protocol adds by itself. Take that off the
        # others. The first chunk then holds the bias there, and later chunks hold zeros.
        errors[..., 1:] -= errors[..., :1]
        errors[..., :1] = self._bias.pop(step, 0)
        self._add_doubt(draws, row, leading.W, errors, truth)
        self._squares[draws, row] += (errors * errors).sum(axis=-1).swapaxes(0, 1)
        self._linearity.explain(step, trials.runs, errors[..., 1:])
        white = leading.W @ errors
        total = white @ white.mT + self._whitened.pop(step, 0)
        finite = np.asarray(np.isfinite(total).all(axis=(2, 3)))
        if trials.runs.stop < self._columns:
            self._whitened[step] = total
        else:
            largest = np.linalg.eigvalsh(np.where(finite[..., None, None], total, 0))[..., -1]
            self._worst[draws, row] += largest.T
            self._linearity.judge(step, self._squares[draws, row].swapaxes(0, 1), stack.roots)
        return None if finite.all() else ~np.asarray(finite.all(axis=0))

    def _add_doubt(self, draws: slice, row: int, W: Array, errors: Array, truth: Array) -> None:
        """A whitened error e that is off by d has a square that is off by d (2 |e| + d)."""
        if _ROUND_OFF * np.abs(truth).max() * np.abs(W).max() < 1e-6 * _PRECISION:
            return
        blur = np.abs(W) @ (_ROUND_OFF * np.abs(truth))
        doubt = blur * (2 * np.abs(W @ errors) + blur)
        self._doubt[draws, row] += doubt.sum(axis=(2, 3)).T

    def _blurred(self) -> Annotated[Mask, "draws steps"]:
        # An estimate without any error is not refused for the round-off in its zero.
        allowed = _PRECISION * np.maximum(self._worst, 1e-3)
        return np.asarray((self._doubt > allowed).any(axis=-1))

    def notes(self) -> list[str]:
        rows = np.flatnonzero(self._blurred().any(axis=0))
        if not len(rows):
            return []
        return [
            f"the exact audit gives no number, because from step {rows[0] + 1} the state is so "
            "large that round-off hides the error; lower steps, or start nearer to the origin"
        ]

    def arrays(self) -> dict[str, Array]:
        """A draw that round-off has spoilt is NaN at all steps, so that no mean covers a part."""
        arrays = {"true_mse": self._squares.sum(axis=-1), "overconfidence": self._worst.copy()}
        if len(self._groups):
            parts = [self._squares[..., states].sum(axis=-1) for states in self._groups]
            arrays["group_true_mse"] = np.stack(parts, axis=-1)
        spoilt = self._blurred().any(axis=1)
        for values in arrays.values():
            values[spoilt] = np.nan
        return arrays
