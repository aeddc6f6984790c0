"""Which links exist, and where the nodes are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from netsim.arrays import Array
from netsim.channels.links import Links


@dataclass(frozen=True, eq=False)
class Places:
    """Node positions, a row per node; NaN where a node has none.

    `waypoints` gives a moving node its rows of (time, coordinates...). It moves in straight lines,
    and stands still before the first row and after the last.
    """

    fixed: Array
    waypoints: Mapping[int, Array] = field(default_factory=dict)

    def at(self, time: float) -> Array:
        if not self.waypoints:
            return self.fixed
        positions = self.fixed.copy()
        for node, rows in self.waypoints.items():
            positions[node] = [np.interp(time, rows[:, 0], column) for column in rows.T[1:]]
        return positions


@dataclass(frozen=True, eq=False)
class Topology:
    """Fixed links, or a function (step, positions, rng) that gives them.

    The function is called once a step; `follows_places` has it called whenever the nodes move.
    """

    nodes: tuple[str, ...]
    links: Links | Callable[[int, Array | None, np.random.Generator], Links]
    directed: bool
    places: Places | None = None
    follows_places: bool = False

    @property
    def fixed(self) -> Links | None:
        return self.links if isinstance(self.links, Links) else None


def within_radius(nodes: tuple[str, ...], positions: Array, radius: float) -> Links:
    """An undirected link between every two nodes at most `radius` apart."""
    from scipy.spatial import KDTree

    pairs = KDTree(positions).query_pairs(radius * (1 + 1e-12), output_type="ndarray")
    return Links(nodes, pairs, directed=False)


def nearest(nodes: tuple[str, ...], positions: Array, count: int, directed: bool) -> Links:
    """Each node hears its `count` nearest. Without direction, they hear it too."""
    from scipy.spatial import KDTree

    found = KDTree(positions).query(positions, count + 1)[1]
    # Among nodes at one spot, a node need not be its own first hit.
    ends = [
        (other, node)
        for node, row in enumerate(found.tolist())
        for other in [other for other in row if other != node][:count]
    ]
    return Links(nodes, ends, directed)
