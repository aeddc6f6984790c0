"""The exact audit's premise, tried: the errors under realistic noise w must be b + E w."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from netsim.arrays import Array
from netsim.engine.noise import realistic_noise
from netsim.engine.plan import Plan


class NotLinear(Exception):
    """Its text says what was found."""


@dataclass(eq=False)
class _Observed:
    """One step of the pass with realistic noise."""

    unexplained: Annotated[Array, "estimates lanes known columns"]
    """The errors, less the bias and the effects of the noises that have been audited so far."""
    size_of_truth: Annotated[Array, "... lanes 1"]
    variances: Annotated[Array, "estimates lanes states"]
    """Those that the protocol reported."""


class Linearity:
    """It judges only the steps that it has observed, which are none for a built-in protocol."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._observed: dict[int, _Observed] = {}

    @cached_property
    def _noise(self) -> Annotated[Array, "noises columns"]:
        return realistic_noise(self._plan)

    def observe(self, step: int, errors_less_bias: Array, truth: Array, roots: Array) -> None:
        size = np.abs(truth).max(axis=(-2, -1))[..., None]
        self._observed[step] = _Observed(errors_less_bias, size, _variances(roots))

    def explain(
        self, step: int, noises: range, E: Annotated[Array, "estimates lanes known noises"]
    ) -> None:
        """Take off the effect of some noises."""
        observed = self._observed.get(step)
        if observed:
            effect = E @ self._noise[noises.start : noises.stop]
            observed.unexplained = observed.unexplained - effect

    def judge(
        self, step: int, true_variances: Annotated[Array, "nodes lanes known"], roots: Array
    ) -> None:
        """Call it once all noises are explained. `roots` are those reported under unit noises."""
        observed = self._observed.pop(step, None)
        if observed is None:
            return
        round_off = 1e-4 * np.sqrt(true_variances) + 1e-12 * observed.size_of_truth
        if (np.abs(observed.unexplained).max(axis=-1) > round_off).any():
            raise NotLinear(
                f"the error at step {step} is not the sum of the single noises' effects, as "
                "happens with a median, rounding, clipping or a decision on measured values"
            )
        variances = _variances(roots)
        if (np.abs(observed.variances - variances) > 1e-6 * variances).any():
            raise NotLinear(f"the covariance at step {step} depends on measured values")


def _variances(roots: Array) -> Array:
    variances: Array = (roots * roots).sum(axis=-1)
    return variances
