"""Where the nodes are: as given, or as each draw places them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, TypeAlias

import numpy as np

from netsim.arrays import Array
from netsim.channels.mobility import Area, Pace, RandomWaypoints, scattered

Positions: TypeAlias = Annotated[Array, "nodes coordinates lanes"]
"""There is one lane if all share them."""


@dataclass(frozen=True, eq=False)
class RandomPlaces:
    """The nodes that each draw places anew. They go by their index, and have their id."""

    area: Area
    standing: Mapping[int, str]
    mobile: Mapping[int, str]
    pace: Pace | None
    """None if no node is mobile."""

    @property
    def nodes(self) -> list[int]:
        return [*self.standing, *self.mobile]


@dataclass(frozen=True, eq=False)
class Places:
    """Node positions, a row per node; NaN where a node has none.

    `waypoints` gives a moving node its rows of (time, coordinates...). It moves in straight lines,
    and stands still before the first row and after the last. For a node that is placed at random,
    `fixed` has one possible place, at which its sensors can be tried.
    """

    fixed: Annotated[Array, "nodes coordinates"]
    waypoints: Mapping[int, Array] = field(default_factory=dict)
    random: RandomPlaces | None = None
    true_states: tuple[int, ...] = ()
    """In a team, the states that hold each node's position. `fixed` then has the mean starts."""

    @property
    def moving(self) -> list[int]:
        if self.true_states:
            return list(range(len(self.fixed)))
        return [*self.waypoints, *(self.random.mobile if self.random else ())]

    def at(self, time: float) -> Annotated[Array, "nodes coordinates"]:
        """What all draws share. `Tracks` also has the nodes that are placed at random."""
        if not self.waypoints:
            return self.fixed
        positions = self.fixed.copy()
        for node, rows in self.waypoints.items():
            positions[node] = [np.interp(time, rows[:, 0], column) for column in rows.T[1:]]
        return positions


class Tracks:
    """All nodes' positions in some draws, as time goes on."""

    def __init__(self, places: Places, seed: int, draws: Sequence[int]) -> None:
        self._places = places
        self._lanes = len(draws)
        self._standing: Array | None = None
        self._mobile: RandomWaypoints | None = None
        random = places.random
        if random and random.standing:
            self._standing = scattered(random.area, [*random.standing.values()], seed, draws)
        if random and random.pace:
            nodes = [*random.mobile.values()]
            self._mobile = RandomWaypoints(random.area, random.pace, nodes, seed, draws)

    def at(self, time: float) -> Positions:
        """The time must not be before the one that was asked for last."""
        shared, random = self._places.at(time)[..., None], self._places.random
        if random is None:
            return shared
        positions = shared.repeat(self._lanes, axis=-1)
        if self._standing is not None:
            positions[list(random.standing)] = self._standing.swapaxes(0, 1)
        if self._mobile is not None:
            positions[list(random.mobile)] = self._mobile.at(time).swapaxes(0, 1)
        return positions
