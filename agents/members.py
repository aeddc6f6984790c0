"""Sets of nodes, and shares of nodes, as they travel in messages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.agents.node import Node
from netsim.agents.payload import Sealable, Shape, set_size
from netsim.arrays import Array
from netsim.fusion.roots import weighted_sum

Bits = NDArray[np.uint64]
"""A set of nodes in each lane, as words × lanes."""

_ALL_LISTED = 64
"""In a network this small, shares list every node, so that no two lists need aligning."""


def _size(node: Node) -> int:
    """The width of a bitmap. It is a matter of addressing, and no filter computes with it."""
    return len(node.info.nodes)


def nobody(node: Node, *sets: int) -> Bits:
    return np.zeros((*sets, -(-_size(node) // 64), *node.lanes), np.uint64)


def bit(index: int) -> tuple[int, np.uint64]:
    """A node's word, and its bit in that word."""
    return index // 64, np.uint64(1 << index % 64)


@dataclass(frozen=True, slots=True, eq=False)
class Ids(Sealable):
    bits: Bits

    @classmethod
    def own(cls, node: Node) -> Ids:
        bits, (word, flag) = nobody(node), bit(node.index)
        bits[word] = flag
        return cls(bits)

    @property
    def count(self) -> Array:
        return np.asarray(np.bitwise_count(self.bits).sum(axis=0, dtype=float))

    def seal(self, shape: Shape) -> Any:
        return 1 if len(self.bits) == 1 else set_size(self.count, 64 * len(self.bits))


@dataclass(frozen=True, slots=True, eq=False)
class Shares(Sealable):
    """ρ: how much of each node's measurement an average holds. The shares travel with their set."""

    nodes: NDArray[np.intp]
    values: Array
    """Lanes × the listed nodes; the others have no share."""
    network: int

    @classmethod
    def own(cls, node: Node) -> Shares:
        nodes = np.arange(size) if (size := _size(node)) <= _ALL_LISTED else np.array([node.index])
        return cls(nodes, np.ones((*node.lanes, 1)) * (nodes == node.index), size)

    @staticmethod
    def mix(weights: Array, parts: Sequence[Shares]) -> Shares:
        nodes, network, values = parts[0].nodes, parts[0].network, [part.values for part in parts]
        if any(len(part.nodes) < network for part in parts):
            nodes = np.unique(np.concatenate([part.nodes for part in parts]))
            values = list(np.zeros((len(parts), *values[0].shape[:-1], len(nodes))))
            for wide, part in zip(values, parts, strict=True):
                wide[..., nodes.searchsorted(part.nodes)] = part.values
        mixed = weighted_sum(weights, [own.ravel() for own in values])
        return Shares(nodes, mixed.reshape(values[0].shape), network)

    @property
    def largest(self) -> Array:
        return np.asarray(self.values.max(axis=-1))

    @property
    def least(self) -> Any:
        return self.values.min(axis=-1) * (len(self.nodes) == self.network)

    def seal(self, shape: Shape) -> Any:
        count = np.count_nonzero(self.values, axis=-1)
        return count + set_size(count, self.network)
