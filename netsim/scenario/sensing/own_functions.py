"""A sensor's own `h`, `jacobian` and `true_h`, which may also name the step and the position."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np

from netsim.arrays import Array
from netsim.errors import SettingError, under, warn
from netsim.fusion.nonlinear import Function
from netsim.fusion.sensors import by_lane
from netsim.scenario.values import matrices
from netsim.scenario.values.state_functions import StateFunction

_OFFERED = ("step", "position")


class OwnFunction:
    """A user's function of the state, with the further arguments that it asks for.

    Args:
        key: Its dotted key. An error while it is made has only the last part.
        function: The user's.
        vectorized: Whether it takes many states at once, as columns.
        x0: A state near which it can be tried.
        position: Gives the position of a node that has the sensor, or says why there is none.
        shape: That of the answer for one state; by default a vector as long as the one at `x0`.
    """

    def __init__(
        self,
        key: tuple[object, ...],
        function: Callable[..., Any],
        vectorized: bool,
        x0: Annotated[Array, "states"],
        position: Callable[[], Annotated[Array, "coordinates"]],
        shape: tuple[int, ...] | None = None,
    ) -> None:
        self._function = function
        self._states = len(x0)
        self._names = _asked_for(key, function)
        if "position" in self._names:
            x0 = np.concatenate([x0, position()])
        self.coordinates = len(x0) - self._states
        """How many numbers of the position it depends on."""
        if shape is None:
            with under(key[-1]):
                answer = self._call(1, x0[:, None].copy() if vectorized else x0.copy())
                shape = (len(matrices.vector(matrices.array(answer), None)),)
        self.size = shape[0]
        self._checked = StateFunction(
            key, self._call, shape, vectorized, x0, coordinates=self.coordinates
        )

    def _call(self, step: int, x: Array) -> object:
        """The position stands below the state, so that it is tried and split up along with it."""
        if not self._names:
            return self._function(x)
        offered = {"step": step, "position": x[self._states :]}
        return self._function(x[: self._states], **{name: offered[name] for name in self._names})

    def on_columns(self, step: int, x: Array, place: Array | None = None) -> Array:
        if place is not None and self.coordinates:
            x = np.concatenate([x, np.broadcast_to(place, (len(place), x.shape[1]))])
        return self._checked(step if "step" in self._names else 1, x)


def function_at(
    h: OwnFunction,
    jacobian: OwnFunction | None,
    angles: tuple[int, ...],
    step: int,
    position: Array | None,
) -> Function:
    place = None
    if h.coordinates or (jacobian and jacobian.coordinates):
        assert position is not None
        place = by_lane(position)
    slope = partial(jacobian.on_columns, step) if jacobian else None
    return Function(partial(h.on_columns, step), h.size, slope, angles, place)


def _asked_for(key: tuple[object, ...], function: Callable[..., Any]) -> list[str]:
    """A parameter with a default keeps it: `lambda x, position=anchor` holds a value of its own."""
    try:
        as_called = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        as_called = None
    if as_called and _required(as_called) == len(as_called.parameters) == 1:
        return []  # also a wrapper that supplies the other arguments itself
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return []

    bound = function.keywords if isinstance(function, partial) else {}
    names = []
    for parameter in list(signature.parameters.values())[1:]:
        if parameter.name not in _OFFERED or parameter.name in bound:
            continue
        if parameter.default is parameter.empty:
            names.append(parameter.name)
        else:
            warn(
                f"{'.'.join(map(str, key))}: its parameter {parameter.name} has a default, which "
                f"it keeps. To get the simulation's {parameter.name}, remove the default; to keep "
                "it without this warning, rename the parameter"
            )
    try:
        if as_called:
            as_called.bind("x", **dict.fromkeys(names))
    except TypeError:
        raise SettingError(
            key[-1:],
            "expected a function of x, which may also name step and position, found one of "
            f"({', '.join(signature.parameters)})",
        ) from None
    return names


def _required(signature: inspect.Signature) -> int:
    """How many positional arguments a call needs."""
    return sum(
        p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        for p in signature.parameters.values()
    )
