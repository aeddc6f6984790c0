"""A user's function for the graph: which arguments it takes, and whether it keeps state."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from netsim.channels.topology import FreshRng
from netsim.engine.copying import with_own_state
from netsim.errors import warn
from netsim.scenario.values.functions import require_arguments

_STEPS = 8

GraphFunction = Callable[[int, np.random.Generator, FreshRng], Any]


def with_draw_rng(function: Callable[..., Any]) -> GraphFunction:
    """It gets `draw_rng` if it names that, or if it needs a third argument."""
    if _takes(function, "step", "rng", draw_rng=None) and _names_draw_rng(function):
        return lambda step, rng, fresh: function(step, rng, draw_rng=fresh())
    if _takes(function, "step", "rng"):
        return lambda step, rng, fresh: function(step, rng)
    require_arguments("graph", function, "step", "rng", "draw_rng")
    return lambda step, rng, fresh: function(step, rng, fresh())


def _takes(function: Callable[..., Any], *arguments: object, **keywords: object) -> bool:
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return not keywords
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


def _names_draw_rng(function: Callable[..., Any]) -> bool:
    if isinstance(function, partial) and "draw_rng" in function.keywords:
        return False
    return "draw_rng" in inspect.signature(function).parameters


def warn_of_shared_state(function: Callable[..., Any]) -> None:
    """All draws call the one function in turn, so they would share what it remembers."""
    if _edges_of_last_draw(function, [0]) != _edges_of_last_draw(function, [1, 0]):
        warn(
            "network.graph: a draw gets other graphs alone than among other draws, so the draws "
            "are not repeatable or not independent. Make the graph from its arguments only, or "
            "keep state in a netsim.LinkModel"
        )


def _edges_of_last_draw(function: Callable[..., Any], seeds: list[int]) -> list[set[object]]:
    own = with_draw_rng(with_own_state(function))
    draws = [
        (np.random.default_rng(seed), partial(np.random.default_rng, [seed, 1])) for seed in seeds
    ]
    found = []
    for step in range(1, _STEPS + 1):
        try:
            by_draw = [set(own(step, rng, fresh).edges()) for rng, fresh in draws]
        except Exception:  # it need not serve beyond the scenario's steps
            break
        found.append(by_draw[-1])
    return found
