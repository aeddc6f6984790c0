"""The system model that all nodes share."""

from collections.abc import Callable

import numpy as np

from netsim.fusion.gaussian import Gaussian, Transition


class Dynamics:
    """The common prior at step 0, and the transition into each later step."""

    def __init__(self, prior: Gaussian, transition: Callable[[int], Transition], runs: int) -> None:
        self.states = len(prior.root)
        self.runs = runs
        self._transition = transition
        self._newest = (0, transition(1))
        self._priors = {0: prior}

    def into(self, step: int) -> Transition:
        """The transition from `step - 1` to `step`."""
        if self._newest[0] != step:
            self._newest = (step, self._transition(step))
        return self._newest[1]

    def forward(self, estimate: Gaussian, start: int, end: int) -> Gaussian:
        """Predict an estimate of step `start` to step `end`."""
        for step in range(start + 1, end + 1):
            estimate = estimate.predict(self.into(step))
        return estimate

    def prior(self, step: int = 0) -> Gaussian:
        """What is known of `step` without any measurement."""
        if step not in self._priors:
            start = max(known for known in self._priors if known < step)
            self._priors[step] = self.forward(self._priors[start], start, step)
            if len(self._priors) > 64:  # steps are asked for in nearly rising order
                del self._priors[min(self._priors.keys() - {0, step})]
        prior = self._priors[step]
        return Gaussian(np.repeat(prior.mean, self.runs, axis=1), root=prior.root)
