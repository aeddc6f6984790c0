"""The exact audit: an estimate's true error, from the effects of single noises and of none."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from netsim.arrays import Array, Mask
from netsim.engine.passes import Pass, noise_count
from netsim.engine.plan import Plan
from netsim.fusion.scoring import Stack


class Audit:
    """C = b bᵀ + E Eᵀ, where b is the error without any noise and E has a column for each noise.

    The columns come in chunks, after the bias.
    """

    def __init__(self, plan: Plan, groups: Annotated[Mask, "groups states"], draws: int) -> None:
        self._columns = noise_count(plan)
        self._groups = groups[:, : plan.scored_states]
        shape = draws, plan.steps, len(plan.nodes)
        self._squares = np.zeros((*shape, plan.scored_states))
        """The diagonal of C."""
        self._worst = np.zeros(shape)
        """The largest eigenvalue of W C Wᵀ, where W whitens the reported covariance."""
        # By step, what the earlier passes over the same draws have left for the next.
        self._bias: dict[int, Array] = {}
        self._whitened: dict[int, Array] = {}

    def add(
        self,
        trials: Pass,
        draws: slice,
        step: int,
        stack: Stack,
        truth: Annotated[Array, "lanes known columns"],
    ) -> Annotated[Mask, "lanes"] | None:
        """It returns the lanes whose scores overflowed, if any did."""
        row, known = step - 1, truth.shape[1]
        means, leading = stack.means[:, :, :known], stack.marginal(known)
        errors = means - truth
        wrongly_certain = leading.strays(means, truth).any(axis=-1)
        self._worst[draws, row] += np.where(wrongly_certain, np.inf, 0).T
        if trials.kind == "bias":
            self._bias[step] = errors
            self._whitened.pop(step, None)
            return None

        # Column 0 has no noise, so it shows what the protocol adds by itself. Take that off the
        # others. The first chunk then holds the bias there, and later chunks hold zeros.
        errors[..., 1:] -= errors[..., :1]
        errors[..., :1] = self._bias.pop(step, 0)
        self._squares[draws, row] += (errors * errors).sum(axis=-1).swapaxes(0, 1)
        white = leading.W @ errors
        total = white @ white.mT + self._whitened.pop(step, 0)
        finite = np.asarray(np.isfinite(total).all(axis=(2, 3)))
        if trials.runs.stop < self._columns:
            self._whitened[step] = total
        else:
            largest = np.linalg.eigvalsh(np.where(finite[..., None, None], total, 0))[..., -1]
            self._worst[draws, row] += largest.T
        return None if finite.all() else ~np.asarray(finite.all(axis=0))

    def arrays(self) -> dict[str, Array]:
        arrays = {"true_mse": self._squares.sum(axis=-1), "overconfidence": self._worst}
        if len(self._groups):
            parts = [self._squares[..., states].sum(axis=-1) for states in self._groups]
            arrays["group_true_mse"] = np.stack(parts, axis=-1)
        return arrays
