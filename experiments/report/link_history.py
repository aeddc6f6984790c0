"""The state of each link at each step of one draw: from the channel, or from a stored record."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from netsim.arrays import Indices
from netsim.channels.links import link_keys, locate
from netsim.channels.slots import LinkStep

ABSENT, DOWN, UP, PARTLY = range(4)
"""Not in that step's graph; down; up; and up at only some of the step's exchanges."""


class Frame(NamedTuple):
    states: Annotated[Indices, "links"]
    crashed: Indices
    """The nodes that are down."""


class View(NamedTuple):
    """Some of a network's nodes, and some links among them. Nodes go by their place in `nodes`."""

    nodes: Indices
    ends: Annotated[Indices, "links 2"]
    directed: bool

    @classmethod
    def of(cls, steps: Iterable[LinkStep], nodes: Indices, directed: bool) -> View:
        """With every link that these nodes have among them at any of the steps."""
        keys: Indices = np.empty(0, np.intp)
        for step in steps:
            for links in {state.links for state in step.states}:
                place = np.full(len(links.nodes), -1)
                place[nodes] = np.arange(len(nodes))
                arcs = place[np.column_stack(links.arcs[:2])]
                inside = arcs[(arcs >= 0).all(axis=1)]
                keys = np.union1d(keys, link_keys(inside, len(nodes), directed))
        return cls(nodes, np.column_stack(np.divmod(keys, len(nodes))), directed)

    def frame(self, step: LinkStep) -> Frame:
        states = _states(step, self.nodes[self.ends], self.directed)
        return Frame(states, np.flatnonzero(~step.alive[self.nodes]))


def _states(step: LinkStep, ends: Indices, directed: bool) -> Indices:
    """For each of these links, what the step's exchanges found it to be."""
    states = set(step.states)
    exists, up = np.zeros(len(ends), bool), np.zeros(len(ends), np.intp)
    for state in states:
        keys = link_keys(ends, state.count, directed and state.links.directed)
        exists |= locate(state.links.keys, keys)[1]
        up += state.between(ends[:, 0], ends[:, 1])[:, 0]
    return np.select([up == len(states), up > 0, exists], [UP, PARTLY, DOWN], ABSENT)


def encoded(frames: Sequence[Frame]) -> dict[str, object]:
    """The entries of a stored record that hold its frames. replay.py describes them."""
    digits, partly = [], {}
    for number, frame in enumerate(frames):
        is_partly = frame.states == PARTLY
        digits.append("".join(map(str, np.where(is_partly, UP, frame.states).tolist())))
        if is_partly.any():
            partly[str(number)] = np.flatnonzero(is_partly).tolist()
    crashed = [frame.crashed.tolist() for frame in frames]
    return {"link_states": digits, "partly": partly, "crashed": crashed}


def decoded(record: Mapping[str, Any]) -> list[Frame]:
    frames = [
        Frame(np.array(list(digits), np.intp), np.array(crashed, np.intp))
        for digits, crashed in zip(record["link_states"], record["crashed"], strict=True)
    ]
    for number, links in record.get("partly", {}).items():
        frames[int(number)].states[links] = PARTLY
    return frames


def stored_ends(record: Mapping[str, Any]) -> Annotated[Indices, "links 2"]:
    return np.array(record["links"], np.intp).reshape(-1, 2)
