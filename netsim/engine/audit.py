"""The exact audit: an estimate's true error, from the effects of single noises and of none."""

from __future__ import annotations

from typing import Any

import numpy as np

from netsim.arrays import Array, Mask
from netsim.engine.passes import Pass, noise_count
from netsim.engine.plan import Plan
from netsim.fusion.scoring import Stack


class Audit:
    """C = b bᵀ + E Eᵀ, where b is the error without any noise and E has a column for each noise.

    The columns come in chunks, after the bias.
    """

    def __init__(self, plan: Plan, groups: Mask, draws: int) -> None:
        self._columns, self._groups = noise_count(plan), groups[:, : plan.scored_states]
        shape = draws, plan.steps, len(plan.nodes)
        self._squares, self._worst = np.zeros((*shape, plan.scored_states)), np.zeros(shape)
        self._bias: dict[int, Array] = {}
        self._whitened: dict[int, Array] = {}

    def add(self, trials: Pass, draws: slice, step: int, stack: Stack, truth: Array) -> Mask | None:
        """It returns the lanes whose scores overflowed, if any did."""
        row, means = step - 1, stack.means[:, :, : truth.shape[1]]
        leading, errors = stack.marginal(truth.shape[1]), means - truth
        self._worst[draws, row] += np.where(leading.strays(means, truth).any(axis=-1), np.inf, 0).T
        if trials.kind == "bias":
            self._bias[row] = errors
            self._whitened.pop(row, None)
            return None
        errors[..., 1:] -= errors[..., :1]
        errors[..., :1] = self._bias.pop(row, 0)
        self._squares[draws, row] += (errors * errors).sum(axis=-1).swapaxes(0, 1)
        white = leading.W @ errors
        total = white @ white.mT + self._whitened.pop(row, 0)
        finite: Any = np.isfinite(total).all(axis=(2, 3))
        if trials.runs.stop < self._columns:
            self._whitened[row] = total
        else:
            largest = np.linalg.eigvalsh(np.where(finite[..., None, None], total, 0))[..., -1]
            self._worst[draws, row] += largest.T
        return None if finite.all() else ~finite.all(axis=0)

    def arrays(self) -> dict[str, Any]:
        arrays = {"true_mse": self._squares.sum(axis=-1), "overconfidence": self._worst}
        if len(self._groups):
            parts = [self._squares[..., states].sum(axis=-1) for states in self._groups]
            arrays["group_true_mse"] = np.stack(parts, axis=-1)
        return arrays
