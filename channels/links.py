"""A set of links as arrays, and which of them are up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsim.arrays import Array, Indices, Mask
from netsim.channels import kernels


def link_keys(
    ends: Annotated[Indices, "links 2"], count: int, directed: bool
) -> Annotated[Indices, "links"]:
    """One number per link among `count` nodes. Without direction, (a, b) and (b, a) share it."""
    ordered = ends if directed else np.sort(ends, axis=1)
    return ordered[:, 0] * count + ordered[:, 1]


def locate(keys: Indices, wanted: Indices) -> tuple[Indices, Mask]:
    """Where each wanted key stands among the sorted `keys`, and whether it is there at all."""
    if not len(keys):
        return np.zeros(len(wanted), np.intp), np.zeros(len(wanted), bool)
    rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return rows, keys[rows] == wanted


def grouped(owners: Indices, members: Indices, count: int) -> list[list[int]]:
    """For each of `count` owners, its members in the given order."""
    groups: list[list[int]] = [[] for _ in range(count)]
    for owner, member in zip(owners.tolist(), members.tolist(), strict=True):
        groups[owner].append(member)
    return groups


class Arcs(NamedTuple):
    """The one-way connections of some links, sorted by receiver and then by sender."""

    sender: Annotated[Indices, "arcs"]
    receiver: Annotated[Indices, "arcs"]
    link: Annotated[Indices, "arcs"]


class Links:
    """The links of a graph, sorted by their ends, so the order they were given in never matters.

    `ends` holds node indices; on a directed link the second end hears the first. `delivery` is
    each link's chance to carry a message, if the graph says so.
    """

    def __init__(
        self,
        nodes: Sequence[str],
        ends: ArrayLike,
        directed: bool,
        delivery: ArrayLike | None = None,
    ) -> None:
        keys = link_keys(np.asarray(ends, np.intp).reshape(-1, 2), len(nodes), directed)
        self.nodes = nodes
        self.directed = directed
        self.keys, order = np.unique(keys, return_index=True)
        self.ends: Annotated[Indices, "links 2"] = np.column_stack(np.divmod(self.keys, len(nodes)))
        self.all_up: Mask = np.ones(len(self.keys), bool)
        self.delivery = None if delivery is None else np.asarray(delivery, float)[order]

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def pairs(self) -> list[tuple[str, str]]:
        """Each link's two node ids."""
        return [(self.nodes[a], self.nodes[b]) for a, b in self.ends.tolist()]

    @cached_property
    def arcs(self) -> Arcs:
        """A directed link is one arc, and an undirected link is two."""
        sender, receiver, link = self.ends[:, 0], self.ends[:, 1], np.arange(len(self))
        if not self.directed:
            sender, receiver = np.append(sender, receiver), np.append(receiver, sender)
            link = np.append(link, link)
        order = np.lexsort((sender, receiver))
        return Arcs(sender[order], receiver[order], link[order])

    @cached_property
    def arcs_by_sender(self) -> Annotated[Indices, "arcs"]:
        """The order that sorts the arcs by sender."""
        return np.argsort(self.arcs.sender, kind="stable")

    @property
    def max_degree(self) -> int:
        return int(np.bincount(self.arcs.receiver, minlength=1).max())

    def among(self, ends: Indices) -> Mask:
        """Which links are among the given ones."""
        return np.isin(self.keys, link_keys(ends, len(self.nodes), self.directed))

    def lengths(
        self, positions: Annotated[Array, "nodes coordinates"]
    ) -> Annotated[Array, "links"]:
        """If the positions have a last axis of lanes, so have the lengths."""
        lengths: Array = np.linalg.norm(np.diff(positions[self.ends], axis=1)[:, 0], axis=1)
        return lengths


class LinkState:
    """Which links are up, as links × lanes. It is shared for as long as nothing changes.

    `sender`, `receiver`, `sources` and `listeners` are of the arcs that are up in any lane.
    """

    def __init__(self, links: Links, up: Mask) -> None:
        self.links = links
        self.up = up if up.ndim == 2 else up[:, None]
        self.live: Annotated[Mask, "arcs lanes"] = self.up.take(links.arcs.link, axis=0)
        self.count = len(links.nodes)

    @cached_property
    def sender(self) -> Indices:
        return self.links.arcs.sender[self.live.any(axis=1)]

    @cached_property
    def receiver(self) -> Indices:
        return self.links.arcs.receiver[self.live.any(axis=1)]

    @cached_property
    def degrees(self) -> list[Array]:
        """For each node and lane, the incoming links that are up."""
        counts = np.zeros((self.count, self.up.shape[1]), np.int32)
        kernels.tally(self.links.arcs.receiver, self.live, counts)
        degrees = counts.astype(float)
        degrees.setflags(write=False)
        return list(degrees)

    def between(self, sender: Indices, receiver: Indices) -> Annotated[Mask, "arcs lanes"]:
        """For each of these arcs and each lane, whether it is up."""
        if not len(self.live):
            return np.zeros((len(sender), self.up.shape[1]), bool)
        arcs = self.links.arcs
        keys = arcs.receiver * self.count + arcs.sender
        rows, found = locate(keys, receiver * self.count + sender)
        return self.live[rows] & found[:, None]

    def reaching(self, sender: int) -> Mapping[int, Mask]:
        """A node's listeners, each with the lanes in which their link is up."""
        return self._reaching[sender]

    @cached_property
    def _reaching(self) -> list[Mapping[int, Mask]]:
        found: list[dict[int, Mask]] = [{} for _ in range(self.count)]
        live = self.live[self.live.any(axis=1)]
        live.setflags(write=False)
        for a, b, lanes in zip(self.sender.tolist(), self.receiver.tolist(), live, strict=True):
            found[a][b] = lanes
        return [MappingProxyType(own) for own in found]  # all protocols read them

    @cached_property
    def sources(self) -> list[list[int]]:
        """For each node, whom it hears."""
        return grouped(self.receiver, self.sender, self.count)

    @cached_property
    def listeners(self) -> list[list[int]]:
        """For each node, who hears it."""
        return grouped(self.sender, self.receiver, self.count)

    @staticmethod
    def union(states: Sequence[LinkState]) -> LinkState:
        """The arcs that are up in any of the states, of one lane."""
        if all(state is states[0] for state in states):
            return states[0]
        ends = np.concatenate([np.column_stack([s.sender, s.receiver]) for s in states])
        links = Links(states[0].links.nodes, ends, any(s.links.directed for s in states))
        return LinkState(links, links.all_up)
