"""A user's functions of the state, as functions of many states whose every answer is checked."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, SettingError, brief, under, warn
from netsim.scenario.values import matrices


def on_columns(
    key: tuple[object, ...],
    function: Callable[[Any], Any],
    shape: tuple[int, ...],
    vectorized: bool = False,
    coordinates: int = 0,
) -> Callable[[Array], Array]:
    """From n × k states to answers of that shape × k. A vectorized function takes them at once.

    The last `coordinates` rows are no states, but a sensor's position.
    """

    def one(x: Array) -> Array:
        answer = _numbers(function(x))
        if answer.shape == shape:
            return answer
        if len(shape) == 1:
            return matrices.vector(answer, *shape)
        return matrices.matrix(np.atleast_2d(answer), *shape)

    def many(x: Array) -> Array:
        answer, k = _numbers(function(x)), x.shape[1]
        single_row = shape[0] == 1 and answer.shape == (*shape[1:], k)
        if answer.shape != (*shape, k) and not single_row:
            raise InputError(
                f"with vectorized, expected the shape {(*shape, k)} for the {k} states in the "
                f"columns of x, found {answer.shape}"
            )
        return answer.reshape(*shape, k)

    def checked(x: Array) -> Array:
        with under(*key):
            values = many(x.copy()) if vectorized else np.stack([*map(one, x.T.copy())], axis=-1)
            if not math.isfinite(values.sum()):
                _explain(x, values, coordinates)
        return values

    return checked


def _numbers(answer: object) -> Array:
    try:
        return np.array(answer, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"expected numbers in rows of equal length, found {brief(answer)}"
        ) from None


def _explain(x: Array, values: Array, coordinates: int) -> None:
    """NaN is no missing reading. But where a filter has already run away, it is its divergence."""
    flawed = ~np.isfinite(values).reshape(-1, x.shape[1]).all(axis=0)
    flawed &= np.abs(x).max(axis=0) < 1e30
    if flawed.any():
        column = int(flawed.argmax())
        state, position = np.split(x[:, column], [len(x) - coordinates])
        where = f" and the position {brief(position.tolist())}" if coordinates else ""
        raise InputError(
            f"expected finite numbers, found {brief(values[..., column].tolist())} at the state "
            f"{brief(state.tolist())}{where}; it must also serve where an estimate strays"
        )


def _parameters(function: Any) -> list[inspect.Parameter]:
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p for p in found if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def require_arguments(key: str, function: Any, *names: str) -> None:
    given = _parameters(function)
    try:
        if given:
            inspect.signature(function).bind(*names)
    except TypeError:
        found = ", ".join(parameter.name for parameter in given)
        problem = f"expected a function of ({', '.join(names)}), found one of ({found})"
        raise SettingError((key,), problem) from None


def with_step(key: str, function: Any) -> Callable[[int, Array], Any]:
    """f(x, k) or f(x), as a function of the step and x. An optional argument is left alone."""
    second = _parameters(function)[1:2]
    if second and (second[0].default is second[0].empty or second[0].name in ("k", "step")):
        require_arguments(key, function, "x", "k")
        return lambda step, x: function(x, step)
    return lambda step, x: function(x)


@contextmanager
def of_the_step(key: str, value: Any, x0: Array) -> Iterator[bool]:
    """Around the first use of F or H: notice a function of the state, which is f or h.

    It gives whether the argument's name suggests one.
    """
    first = _parameters(value)[:1] if callable(value) else []
    doubtful = bool(first) and first[0].name in ("x", "state")
    advice = f"a function of the state goes under the key {key.lower()}"
    try:
        yield doubtful
    except Exception as error:
        suspect = doubtful or not isinstance(error, InputError)
        if callable(value) and suspect and _takes_state(value, x0):
            problem = f"expected a matrix or a function of the step; {advice}"
            raise SettingError((key,), problem) from error
        raise
    if doubtful:
        warn(f"{key} is called with the step, though its argument is {first[0].name!r}; {advice}")


def _takes_state(function: Any, x0: Array) -> bool:
    try:
        return np.array(with_step("", function)(1, x0.flatten()), float).ndim <= 1
    except Exception:
        return False
