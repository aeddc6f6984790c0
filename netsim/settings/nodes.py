"""Node ids as users give them, alone, in lists and in pairs; and their indices."""

from collections.abc import Iterable
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from netsim.arrays import Indices
from netsim.errors import InputError, brief, unknown
from netsim.settings.values import listed, plain


def node_id(value: object) -> str:
    """Node ids are labels: 7, 7.0 and "7" name the same node."""
    value = plain(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if (
        value is None
        or isinstance(value, bool | list | dict | set)
        or value == ""
        or value != value
    ):
        raise InputError(f"expected a node id, found {brief(value)}")
    return str(value)


def pair(value: object) -> tuple[str, str]:
    ends = listed(value)
    if not isinstance(ends, list) or len(ends) != 2:
        raise InputError(f"expected a pair of node ids, found {brief(value)}")
    return node_id(ends[0]), node_id(ends[1])


def _selection(value: object) -> tuple[str, ...] | Literal["all"]:
    if isinstance(value, str) and value == "all":
        return "all"
    nodes = listed(value)
    if not isinstance(nodes, list) or not nodes:
        raise InputError(f'expected a list of node ids or "all", found {brief(value)}')
    return _distinct(nodes)


def _distinct(value: object) -> tuple[str, ...]:
    nodes = listed(value)
    if not isinstance(nodes, list):
        raise InputError(f"expected a list of node ids, found {brief(value)}")
    seen: dict[str, None] = {}
    for node in map(node_id, nodes):
        if node in seen:
            raise InputError(f"node {node!r} is listed twice")
        seen[node] = None
    return tuple(seen)


Nodes = Annotated[tuple[str, ...], PlainValidator(_distinct)]
Selection = Annotated[tuple[str, ...] | Literal["all"], PlainValidator(_selection)]
Pairs = Annotated[
    tuple[Annotated[tuple[str, str], PlainValidator(pair)], ...], BeforeValidator(listed)
]


class NodeIndex:
    """The network's nodes, in order, with a lookup that names what it cannot find."""

    def __init__(self, nodes: Iterable[str]) -> None:
        self.nodes = tuple(nodes)
        self._index = {node: index for index, node in enumerate(self.nodes)}

    def __len__(self) -> int:
        return len(self.nodes)

    def __contains__(self, node: str) -> bool:
        return node in self._index

    def __getitem__(self, node: str) -> int:
        if node not in self._index:
            raise InputError(unknown("node", node, self.nodes))
        return self._index[node]

    def select(self, nodes: Iterable[str] | Literal["all"]) -> list[int]:
        return list(range(len(self))) if nodes == "all" else [self[node] for node in nodes]

    def ends(self, pairs: Iterable[tuple[str, str]]) -> Annotated[Indices, "pairs 2"]:
        return np.array([(self[a], self[b]) for a, b in pairs], np.intp).reshape(-1, 2)
