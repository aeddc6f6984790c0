"""A user's f, h or Jacobian, tried alone against among others, and twice on the same state."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import SettingError, warn
from netsim.scenario.values.functions import on_columns

_DISTANCES = (0.1, 0.1, 1, 1, 3, 3)
"""How far from x0 the states lie on which a new function is tried."""

_FIRST_CALLS = 32
_THEN_EVERY = 8
"""In a simulation, the first calls are all checked, and later ones at this interval."""

_MIXES = (
    "it answers differently for a state alone than among others, so it mixes the columns of x, as "
    "a norm, a mean or a max without axis=0 does"
)
_VARIES = "it gave two different answers for the same state, so it keeps state or is random"


class _Sample(NamedTuple):
    """An answer at step 1."""

    x: Annotated[Array, "states 1"]
    answer: Array


class StateFunction:
    """From the step and n × k states, to answers of `shape` × k.

    Args:
        key: Its dotted key. An error while it is made has only the last part.
        function: The user's, of the step and the state.
        shape: That of the answer for one state.
        vectorized: Whether it takes many states at once, as columns.
        x0: A state near which it can be tried.
        may_be_random: Whether two answers for one state are worth a warning only.
        coordinates: How many of the last rows of `x0` and of the states are a sensor's position.
    """

    def __init__(
        self,
        key: tuple[object, ...],
        function: Callable[[int, Array], object],
        shape: tuple[int, ...],
        vectorized: bool,
        x0: Annotated[Array, "states"],
        may_be_random: bool = False,
        coordinates: int = 0,
    ) -> None:
        self._key = key
        self._function = function
        self._shape = shape
        self._vectorized = vectorized
        self._coordinates = coordinates
        self._one_at_a_time = False
        self._calls = 0
        self._samples = self._sampled_near(x0)

        name = ".".join(map(str, key))
        if not all(map(self._repeats, self._samples)):
            if not may_be_random:
                raise SettingError(key[-1:], f"{_VARIES}; expected a function of its arguments")
            warn(f"{name}: {_VARIES}. The trials are not repeatable or not independent")
            self._samples = []
        elif vectorized and self._mixes_samples():
            warn(f"{name}: {_MIXES}. It gets one state at a time, which is right but slow")
            self._one_at_a_time = True

    def __call__(self, step: int, x: Annotated[Array, "states columns"]) -> Array:
        if self._one_at_a_time:
            columns = np.hsplit(x, x.shape[1])
            answers = np.concatenate([self._answers(step, one) for one in columns], axis=-1)
        else:
            answers = self._answers(step, x)
        self._calls += 1
        if self._samples and (self._calls <= _FIRST_CALLS or self._calls % _THEN_EVERY == 0):
            self._check(step, x, answers)
        return answers

    def _check(self, step: int, x: Array, answers: Array) -> None:
        """What shows only now may have spoilt earlier steps, so it is an error."""
        turn = self._calls + self._calls // _THEN_EVERY  # each sample and column has its turn
        if not self._repeats(self._samples[turn % len(self._samples)]):
            raise SettingError(self._key, f"{_VARIES}; expected a function of its arguments")
        if self._vectorized and not self._one_at_a_time and x.shape[1] > 1:
            column = [turn % x.shape[1]]
            if _differ(self._if_any(step, x[:, column]), answers[..., column], x[:, column]):
                raise SettingError(self._key, f"{_MIXES}; mend that, or leave out vectorized")

    def _answers(self, step: int, x: Array) -> Array:
        function = partial(self._function, step)
        return on_columns(self._key, function, self._shape, self._vectorized, self._coordinates)(x)

    def _if_any(self, step: int, x: Array) -> Array | None:
        """None if the function fails. It need not serve where no simulation asks it."""
        try:
            with np.errstate(all="ignore"):
                return self._answers(step, x)
        except Exception:
            return None

    def _sampled_near(self, x0: Array) -> list[_Sample]:
        rng = np.random.default_rng(0)
        samples = []
        for distance in (0, *_DISTANCES):
            x = (x0 + distance * rng.standard_normal(len(x0)))[:, None]
            with warnings.catch_warnings(action="ignore"):
                answer = self._if_any(1, x)
            if answer is not None:
                samples.append(_Sample(x, answer))
        return samples

    def _repeats(self, sample: _Sample) -> bool:
        return not _differ(self._if_any(1, sample.x), sample.answer, sample.x)

    def _mixes_samples(self) -> bool:
        if not self._samples:
            return False
        x = np.hstack([sample.x for sample in self._samples])
        alone = np.concatenate([sample.answer for sample in self._samples], axis=-1)
        return _differ(self._if_any(1, x), alone, x)


def _differ(found: Array | None, expected: Array, x: Array) -> bool:
    """By more than round-off. Numbers that have overflowed say nothing."""
    if found is None:
        return False
    with np.errstate(all="ignore"):
        size = max(np.abs(x).max(), np.abs(expected).max())
        return bool((np.abs(found - expected) > 1e-6 * np.abs(expected) + 1e-10 * size).any())
