"""Finding out, by trying it, whether a user's function for the graph keeps state."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from netsim.engine.copying import with_own_state
from netsim.errors import warn

_STEPS = 8

GraphFunction = Callable[[int, np.random.Generator], Any]


def warn_of_shared_state(function: GraphFunction) -> None:
    """All draws call the one function in turn, so they would share what it remembers."""
    if _edges_of_last_draw(function, [0]) != _edges_of_last_draw(function, [1, 0]):
        warn(
            "network.graph: a draw gets other graphs alone than among other draws, so the draws "
            "are not repeatable or not independent. Make the graph from the step and rng only, or "
            "keep state in a netsim.LinkModel"
        )


def _edges_of_last_draw(function: GraphFunction, seeds: list[int]) -> list[set[object]]:
    own = with_own_state(function)
    rngs = [np.random.default_rng(seed) for seed in seeds]
    found = []
    for step in range(1, _STEPS + 1):
        try:
            by_draw = [set(own(step, rng).edges()) for rng in rngs]
        except Exception:  # it need not serve beyond the scenario's steps
            break
        found.append(by_draw[-1])
    return found
