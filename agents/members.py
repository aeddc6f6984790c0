"""Sets of nodes, and shares of nodes, as they travel in messages."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from netsim.agents.node import Node
from netsim.agents.payload import Count, Sealable, Shape, set_size
from netsim.arrays import Array, Indices, Mask, Words
from netsim.fusion.roots import weighted_sum

Bits = Annotated[Words, "words lanes"]
"""A set of nodes in each lane, with a bit for each node."""

_ALL_LISTED = 64
"""In a network this small, shares list every node, so that no two lists need aligning."""


def _size(node: Node) -> int:
    """The width of a bitmap. It is a matter of addressing, and no filter computes with it."""
    return len(node.info.nodes)


def nobody(node: Node, *sets: int) -> Bits:
    words = math.ceil(_size(node) / 64)
    return np.zeros((*sets, words, *node.lanes), np.uint64)


def bit(index: int) -> tuple[int, np.uint64]:
    """A node's word, and its bit in that word."""
    return index // 64, np.uint64(1 << index % 64)


def everyone_in(lanes: Mask) -> Annotated[Words, "lanes"]:
    """A word with every bit set in those lanes. `bits & this` is quicker than `np.where`."""
    return np.negative(lanes.astype(np.uint64))


def has(bits: Bits, index: int) -> Mask:
    """The lanes whose set has that node."""
    word, flag = bit(index)
    lanes: Mask = (bits[word] & flag) != 0
    return lanes


def members(words: Annotated[Words, "words"]) -> list[int]:
    """The nodes in one set, in order."""
    bits = int.from_bytes(words.astype("<u8").tobytes(), "little")
    found = []
    while bits:
        lowest = bits & -bits
        found.append(lowest.bit_length() - 1)
        bits ^= lowest
    return found


@dataclass(frozen=True, slots=True, eq=False)
class Ids(Sealable):
    bits: Bits

    @classmethod
    def own(cls, node: Node) -> Ids:
        bits, (word, flag) = nobody(node), bit(node.index)
        bits[word] = flag
        return cls(bits)

    @property
    def count(self) -> Indices:
        return np.asarray(np.bitwise_count(self.bits).sum(axis=0, dtype=np.intp))

    def seal(self, shape: Shape) -> Count:
        return 1 if len(self.bits) == 1 else set_size(self.count, 64 * len(self.bits))


@dataclass(frozen=True, slots=True, eq=False)
class Shares(Sealable):
    """ρ: how much of each node's measurement an average holds. The shares travel with their set."""

    nodes: Indices
    values: Array
    """Lanes × the listed nodes; the others have no share."""
    network: int

    @classmethod
    def own(cls, node: Node) -> Shares:
        size = _size(node)
        nodes = np.arange(size) if size <= _ALL_LISTED else np.array([node.index])
        values = np.zeros((*node.lanes, len(nodes)))
        values[..., nodes == node.index] = 1
        return cls(nodes, values, size)

    @staticmethod
    def mix(weights: Array, parts: Sequence[Shares]) -> Shares:
        nodes, network = parts[0].nodes, parts[0].network
        if any(len(part.nodes) < network for part in parts):
            nodes = np.unique(np.concatenate([part.nodes for part in parts]))
        return Shares(nodes, weighted_sum(weights, [part._over(nodes) for part in parts]), network)

    def _over(self, nodes: Indices) -> Array:
        """The values for a list of nodes that has all of its own."""
        if len(nodes) == len(self.nodes):
            return self.values
        values = np.zeros((len(self.values), len(nodes)))
        values[:, nodes.searchsorted(self.nodes)] = self.values
        return values

    @property
    def largest(self) -> Array:
        return np.asarray(self.values.max(axis=-1))

    @property
    def least(self) -> Array:
        least = self.values.min(axis=-1)
        return np.asarray(least if len(self.nodes) == self.network else 0 * least)

    def seal(self, shape: Shape) -> Count:
        count: Indices = np.count_nonzero(self.values, axis=-1)
        return count + set_size(count, self.network)
