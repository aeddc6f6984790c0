"""The stored record of one link history, from which the report replays a run.

The record is JSON, thinned so that it stays small:

    version      1
    nodes        the ids of the nodes kept; `node_count` counts all
    steps        the steps kept, one per frame; `step_count` counts all
    sensors      which of `nodes`, by index, have a sensor
    positions    [x, y] per node, or null for a node that has none
    placed       whether the positions are real, and not a graph layout
    others       [x, y] of the nodes that were not kept, if the layout has them
    moving       for each node that moves, by index: [x, y] per frame
    links        pairs of indices into `nodes`; `link_count` counts all among those nodes
    directed     whether the second of a pair hears the first, and not the reverse
    link_states  per frame, a digit per link: 0 not in that step's graph, 1 down, 2 up
    partly       by frame, the links that are up at only some exchanges; older records lack it
    crashed      per frame, the indices of the nodes that are down
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

from netsim.arrays import Array, Indices
from netsim.channels.links import Links, link_keys, locate
from netsim.channels.slots import LinkStep
from netsim.experiments.report import layout
from netsim.results.selection import evenly

if TYPE_CHECKING:
    from netsim.scenario.scenario import BaseScenario

VERSION = 1
MOST_NODES = 250
MOST_LINKS = 1000
MOST_FRAMES = 200
ABSENT, DOWN, UP, PARTLY = range(4)


def chosen_point(grid: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    """The sweep point to replay: the middle one, since at the ends all or nothing tends to fail."""
    return {key: values[len(values) // 2] for key, values in grid.items()}


def network_record(scenario: BaseScenario) -> str:
    """The network of draw 0, step by step. No filter runs for it."""
    plan = scenario.plan
    steps = (evenly(plan.steps, MOST_FRAMES) + 1).tolist()
    sensing = sorted({mount.node for mount in plan.mounts})
    directed, wanted = plan.channel.topology.directed, set(steps)
    first = next(plan.links(0)).after.links
    kept = _patch(first, sensing[0] if sensing else 0)
    place = np.full(len(plan.nodes), -1)
    place[kept] = np.arange(len(kept))
    every: Indices = np.empty(0, np.intp)
    for step in (step for step in plan.links(0) if step.step in wanted):
        for links in {state.links for state in step.states}:
            arcs = place[np.column_stack(links.arcs[:2])]
            every = np.union1d(every, link_keys(arcs[(arcs >= 0).all(axis=1)], len(kept), directed))
    ends = np.column_stack(np.divmod(every[evenly(len(every), MOST_LINKS)], len(kept)))
    states, crashed, places = [], [], []
    for step in (step for step in plan.links(0) if step.step in wanted):
        states.append(link_states(step, kept[ends], directed))
        crashed.append(np.flatnonzero(~step.alive[kept]).tolist())
        if step.positions is not None:
            places.append(layout.in_plane(step.positions[kept]))
    partly = {str(i): np.flatnonzero(s == PARTLY).tolist() for i, s in enumerate(states)}
    located: Any = np.isfinite(places).all(axis=(0, 2)) if places else np.zeros(len(kept), bool)
    others = np.empty((0, 2))
    if placed := bool(located.mean() > 0.5):
        tracks = np.array(places)
    elif plan.channel.topology.fixed and len(kept) < len(plan.nodes) <= 4 * MOST_NODES:
        spots = layout.spread(len(plan.nodes), first.ends)  # the patch in its place in the whole
        tracks, others, located = spots[None, kept], spots[place < 0], np.ones(len(kept), bool)
    else:
        whole = np.column_stack(np.divmod(every, len(kept)))
        tracks, located = layout.spread(len(kept), whole)[None], np.ones(len(kept), bool)
    tracks[:, located] = _rounded(tracks[:, located])
    moving = np.flatnonzero(located & (tracks != tracks[0]).any(axis=(0, 2)))
    record = {
        "version": VERSION,
        "nodes": [plan.nodes[node] for node in kept],
        "node_count": len(plan.nodes),
        "steps": steps,
        "step_count": plan.steps,
        "sensors": np.flatnonzero(np.isin(kept, sensing)).tolist(),
        "positions": [tracks[0, i].tolist() if located[i] else None for i in range(len(kept))],
        "placed": placed,
        "others": others.round(3).tolist(),
        "moving": {str(node): tracks[:, node].tolist() for node in moving},
        "links": ends.tolist(),
        "link_count": len(every),
        "directed": directed,
        "link_states": ["".join(map(str, np.minimum(state, UP).tolist())) for state in states],
        "partly": {frame: links for frame, links in partly.items() if links},
        "crashed": crashed,
    }
    return json.dumps(record, separators=(",", ":"))


def _patch(links: Links, start: int) -> Indices:
    """The nodes fewest hops from `start`. Nodes picked evenly would share hardly any links."""
    if (count := len(links.nodes)) <= MOST_NODES:
        return np.arange(count)
    graph = layout.matrix_of(count, links.ends)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=start)
    return np.sort(np.argsort(hops, kind="stable")[:MOST_NODES])


def link_states(step: LinkStep, ends: Indices, directed: bool) -> Indices:
    """For each of these links, what the step's exchanges found it to be."""
    states = set(step.states)
    exists, up = np.zeros(len(ends), bool), np.zeros(len(ends), np.intp)
    for state in states:
        keys = link_keys(ends, state.count, directed and state.links.directed)
        exists |= locate(state.links.keys, keys)[1]
        up += state.between(ends[:, 0], ends[:, 1])[:, 0]
    return np.select([up == len(states), up > 0, exists], [UP, PARTLY, DOWN], ABSENT)


def _rounded(tracks: Array) -> Array:
    """To a ten-thousandth of the picture."""
    extent = np.ptp(tracks, axis=(0, 1)).max()
    return tracks.round(4 - int(np.floor(np.log10(extent)))) if extent else tracks
