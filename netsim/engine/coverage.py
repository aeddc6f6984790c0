"""Which nodes can estimate the whole state: from their neighbourhood, or through the network."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.channels.connectivity import components
from netsim.channels.links import Links, LinkState
from netsim.engine.plan import Plan
from netsim.fusion.observability import observable

SAMPLED_STEPS = 100
"""A graph that changes is judged by all links that exist in this many steps of the first draw."""


@dataclass(frozen=True)
class Coverage:
    """With all links up, F of step 1, and nonlinear sensors linearised at the predicted x0."""

    jointly_observable: bool
    naive: list[str]
    """Nodes whose own and neighbours' sensors do not make the state observable."""
    unreached: list[str]
    """Nodes that no strongly connected, jointly observable group holds or has a path to.

    For all others, and a regular F, Wang and Ren's Theorem 2 bounds the covariance of `dhif`.
    """


def whole_graph(plan: Plan, draw: int = 0) -> LinkState:
    """Every link that the topology has, with the channel's failures left aside."""
    fixed = plan.channel.topology.fixed
    steps = itertools.islice(plan.links(draw), SAMPLED_STEPS)
    graphs: list[Links] = [fixed] if fixed is not None else [step.after.links for step in steps]
    return LinkState.union([LinkState(links, links.all_up) for links in graphs])


def _directions(plan: Plan) -> tuple[list[Array], list[set[int]]]:
    """The distinct rows of all H, each of length 1, and those that each node has."""
    x = plan.system.prior.predict(plan.system.transition(1)).mean[:, 0]
    positions = next(plan.links(0)).positions if plan.channel.topology.places else None
    numbers: dict[bytes, int] = {}
    held: list[set[int]] = [set() for _ in plan.nodes]
    for mount in plan.mounts:
        H = mount.model(1, None if positions is None else positions[mount.node]).jacobian(x)
        for row in H[H.any(axis=1)]:
            key = (row / np.linalg.norm(row)).tobytes()
            held[mount.node].add(numbers.setdefault(key, len(numbers)))
    return [np.frombuffer(key) for key in numbers], held


def coverage(plan: Plan, graph: LinkState) -> Coverage:
    F, (rows, held) = plan.system.transition(1).about(plan.system.prior).F, _directions(plan)
    verdicts: dict[frozenset[int], bool] = {frozenset(): False}

    def sees_all(nodes: Iterable[int]) -> bool:
        chosen = frozenset[int]().union(*(held[node] for node in nodes))
        if chosen not in verdicts:
            H = np.array([rows[number] for number in chosen])
            verdicts[chosen] = observable(F, H.T @ H)
        return verdicts[chosen]

    groups: dict[int, list[int]] = {}
    for node, group in enumerate(components(graph).tolist()):
        groups.setdefault(group, []).append(node)
    frontier = [node for nodes in groups.values() if sees_all(nodes) for node in nodes]
    reached = set(frontier)
    while frontier:
        frontier = list({j for i in frontier for j in graph.listeners[i]} - reached)
        reached.update(frontier)
    return Coverage(
        jointly_observable=sees_all(range(graph.count)),
        naive=[node for i, node in enumerate(plan.nodes) if not sees_all([i, *graph.sources[i]])],
        unreached=[node for i, node in enumerate(plan.nodes) if i not in reached],
    )
