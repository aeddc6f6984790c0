"""A graph by node id, as a file or a scenario gives it, before the node order is settled."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from netsim.errors import InputError, brief, unknown
from netsim.files.tables import fields

Attributes = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Drawing:
    """Edges may repeat, or join a node to itself."""

    nodes: list[str]
    edges: list[tuple[str, str]]
    directed: bool
    delivery: list[float] | None = None

    def with_direction(self, directed: bool | None) -> Drawing:
        """Made directed, each edge runs both ways. Made undirected, two opposite arcs are one."""
        if directed is None or directed == self.directed:
            return self
        if directed:
            edges = self.edges + [(b, a) for a, b in self.edges if a != b]
            pairs = zip(self.edges, self.delivery or (), strict=False)
            back = [chance for (a, b), chance in pairs if a != b]
            return Drawing(self.nodes, edges, True, self.delivery and self.delivery + back)
        chances = self.delivery or [1.0] * len(self.edges)
        arcs = set(zip(self.edges, chances, strict=True))
        kept = [
            index
            for index, (a, b) in enumerate(self.edges)
            if a <= b or ((b, a), chances[index]) not in arcs
        ]
        delivery = self.delivery and [chances[index] for index in kept]
        return replace(self, edges=[self.edges[k] for k in kept], directed=False, delivery=delivery)


@dataclass(eq=False)
class Document:
    """The nodes and edges of a graph file that is no table, with attributes in lower case."""

    directed: bool = False
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)
    edges: list[tuple[str, str, Attributes]] = field(default_factory=list)

    def add_node(self, node: str, attributes: Attributes) -> None:
        if node in self.nodes:
            raise InputError(f"two nodes have the id {node!r}")
        self.nodes[node] = lowered(attributes.items())

    def add_edges(self, edges: Sequence[tuple[str, str, Attributes, bool]]) -> None:
        """Each edge says whether it runs one way. Beside any that does, the others run both."""
        self.directed |= any(one_way for *_, one_way in edges)
        for a, b, own, one_way in edges:
            self.edges.append((a, b, own))
            if self.directed and not one_way and a != b:
                self.edges.append((b, a, own))

    def by_label(self) -> Document:
        """Where ids are mere counters, labels name the nodes if they tell them all apart."""
        labels = {node: own.get("label") for node, own in self.nodes.items()}
        if not all(isinstance(label, str) and label.strip() for label in labels.values()):
            return self
        names = {node: fields.node_id(" ".join(str(text).split())) for node, text in labels.items()}
        if len(set(names.values())) < len(names):
            return self
        self.drawing(weighted=False)  # an edge to an unknown id must not find a label instead
        return Document(
            self.directed,
            {names[node]: own for node, own in self.nodes.items()},
            [(names[a], names[b], own) for a, b, own in self.edges],
        )

    def drawing(self, weighted: bool) -> Drawing:
        for a, b, _ in self.edges:
            for node in a, b:
                if node not in self.nodes:
                    raise InputError(f"edge {a, b}: {unknown('node', node, self.nodes)}")
        delivery = [_delivery(*edge) for edge in self.edges] if weighted else None
        return Drawing(list(self.nodes), [edge[:2] for edge in self.edges], self.directed, delivery)

    def coordinates(self) -> tuple[dict[str, list[float]], bool]:
        """The positions of the nodes that have one, and whether they are in degrees."""
        for keys in (
            ("x", "y", "z"),
            ("pos",),
            ("longitude", "latitude"),
            ("lon", "lat"),
            ("lng", "lat"),
        ):
            found = {
                node: _position(node, [own[key] for key in keys if key in own])
                for node, own in self.nodes.items()
                if all(own.get(key) is not None for key in keys[:2])
            }
            if found:
                return found, keys[0].startswith("l")
        raise InputError("expected nodes with x and y, pos, or longitude and latitude, found none")


def lowered(attributes: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    return {key.lower(): value for key, value in attributes}


def _number(value: object) -> float:
    text = fields.number_text(str(value).strip(), ".", grouped=False)
    return math.nan if text is None else float(text)


def _delivery(a: str, b: str, attributes: Attributes) -> float:
    given = attributes.get("delivery", attributes.get("weight"))
    if not 0 <= (chance := _number(given)) <= 1:
        found = "none" if given is None else brief(given)
        raise InputError(f"edge {a, b}: expected a weight in [0, 1], found {found}")
    return chance


def _position(node: str, values: list[Any]) -> list[float]:
    if len(values) == 1:
        # DOT writes "1,2" or "1,2!", and a list that was saved as text is "[1, 2]".
        values = values[0] if isinstance(values[0], list) else _PARTS.findall(str(values[0]))
    position = list(map(_number, values))
    if len(position) not in (2, 3) or not all(map(math.isfinite, position)):
        raise InputError(f"node {node!r}: expected 2 or 3 coordinates, found {brief(values)}")
    return position


_PARTS = re.compile(r"[^\s,!()\[\]]+")
