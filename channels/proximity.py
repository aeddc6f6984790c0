"""Links that follow from the nodes' positions, in one lane or in each of many."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from netsim.arrays import Array, Mask
from netsim.channels.answers import Graphs
from netsim.channels.links import Links
from netsim.channels.places import Positions

_ALL_PAIRS_NODES = 64
"""Up to here, measuring all pairs in all lanes is faster than a search tree for each lane."""

_SLACK = 1 + 1e-12
"""Nodes that are exactly a radius apart are linked, whatever the round-off."""


@dataclass(frozen=True, eq=False)
class Proximity:
    """Nodes hear those within `radius`, or else so many of their `nearest`."""

    nodes: tuple[str, ...]
    directed: bool
    radius: float = 0.0
    nearest: int | None = None

    def links(self, positions: Annotated[Array, "nodes coordinates"]) -> Links:
        from scipy.spatial import KDTree

        tree = KDTree(positions)
        if self.nearest is None:
            pairs = tree.query_pairs(self.radius * _SLACK, output_type="ndarray")
            return Links(self.nodes, np.concatenate([pairs, pairs[:, ::-1]]), self.directed)
        found = tree.query(positions, self.nearest + 1)[1]
        # Among nodes at one spot, a node need not be its own first hit.
        ends = [
            (other, node)
            for node, row in enumerate(found.tolist())
            for other in [other for other in row if other != node][: self.nearest]
        ]
        return Links(self.nodes, ends, self.directed)

    def graphs(self, positions: Positions) -> Graphs:
        """Each lane's own links. The node count picks the method, so no lane affects a tie."""
        count, _, lanes = positions.shape
        if count > _ALL_PAIRS_NODES:
            return Graphs.of([self.links(positions[..., lane]) for lane in range(lanes)])
        candidates = ~np.eye(count, dtype=bool)
        sender, receiver = np.nonzero(candidates if self.directed else np.triu(candidates))
        if self.nearest is None:
            squares = _squares(positions[sender], positions[receiver])
            exists = squares <= (self.radius * _SLACK) ** 2
        else:
            hears = self._hears(positions)
            exists = hears[receiver, sender]
            if not self.directed:
                exists |= hears[sender, receiver]
        anywhere = exists.any(axis=1)
        links = Links(self.nodes, np.column_stack([sender, receiver])[anywhere], self.directed)
        return Graphs(links, exists[anywhere] if lanes > 1 else None)

    def _hears(self, positions: Positions) -> Annotated[Mask, "receivers senders lanes"]:
        """Of two nodes at the same distance, the earlier one counts as nearer."""
        count, _, lanes = positions.shape
        hears = np.zeros((count, count, lanes), bool)
        for node in range(count):
            squares = _squares(positions, positions[node, None])
            squares[node] = np.inf
            nearest = np.argsort(squares, axis=0, kind="stable")[: self.nearest]
            np.put_along_axis(hears[node], nearest, True, axis=0)
        return hears


def _squares(a: Positions, b: Positions) -> Annotated[Array, "nodes lanes"]:
    """The squared distances."""
    gaps = a - b
    gaps *= gaps
    squares: Array = gaps.sum(axis=1)
    return squares
