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
    changes      the kept steps at which a scheduled outage or crash begins or has just ended
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from netsim.arrays import Array, Indices, Mask
from netsim.channels.links import Links
from netsim.channels.slots import LinkStep
from netsim.experiments.report import layout, thinning
from netsim.experiments.report.link_history import View, encoded
from netsim.results.selection import evenly

if TYPE_CHECKING:
    from netsim.scenario.scenario import BaseScenario

VERSION = 1
MOST_NODES = 250
MOST_LINKS = 1000
MOST_FRAMES = 200


def chosen_point(grid: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    """The sweep point to replay: the middle one, since at the ends all or nothing tends to fail."""
    return {key: values[len(values) // 2] for key, values in grid.items()}


class _Placement(NamedTuple):
    tracks: Annotated[Array, "frames nodes 2"]
    """Of the kept nodes. It has one frame if it is a graph layout."""
    located: Annotated[Mask, "nodes"]
    is_real: bool
    others: Annotated[Array, "nodes 2"]


def network_record(scenario: BaseScenario) -> str:
    """The network of draw 0, step by step. No filter runs for it."""
    plan = scenario.plan
    changes = thinning.scheduled_changes(plan)
    every_step = np.arange(1, plan.steps + 1)
    steps = every_step[thinning.chosen_frames(every_step, MOST_FRAMES, changes)].tolist()
    wanted = set(steps)

    def history() -> Iterator[LinkStep]:
        return (step for step in plan.links(0) if step.step in wanted)

    sensing = sorted({mount.node for mount in plan.mounts})
    first = next(history()).after.links
    kept = _patch(first, sensing[0] if sensing else 0)
    whole = View.of(history(), kept, plan.channel.topology.directed)
    view = whole._replace(ends=whole.ends[evenly(len(whole.ends), MOST_LINKS)])
    frames, positions = [], []
    for step in history():
        frames.append(view.frame(step))
        if step.positions is not None:
            positions.append(layout.in_plane(step.positions[kept, :, 0]))

    fixed = first if plan.channel.topology.fixed else None
    tracks, located, is_real, others = _placement(positions, whole, fixed)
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
        "placed": is_real,
        "others": others.round(3).tolist(),
        "moving": {str(node): tracks[:, node].tolist() for node in moving},
        "links": view.ends.tolist(),
        "link_count": len(whole.ends),
        "directed": view.directed,
        **encoded(frames),
        "changes": [step for step in changes if step in wanted],
    }
    return json.dumps(record, separators=(",", ":"))


def _placement(positions: list[Array], view: View, fixed: Links | None) -> _Placement:
    """The real positions if most nodes have one, and otherwise a graph layout."""
    count, nobody = len(view.nodes), np.empty((0, 2))
    if positions:
        located = np.asarray(np.isfinite(positions).all(axis=(0, 2)))
        if located.mean() > 0.5:
            return _Placement(np.array(positions), located, True, nobody)
    everybody = np.ones(count, bool)
    if fixed is not None and count < len(fixed.nodes) <= 4 * MOST_NODES:
        spots = layout.spread(len(fixed.nodes), fixed.ends)  # the patch in its place in the whole
        others = np.delete(spots, view.nodes, axis=0)
        return _Placement(spots[None, view.nodes], everybody, False, others)
    return _Placement(layout.spread(count, view.ends)[None], everybody, False, nobody)


def _patch(links: Links, start: int) -> Indices:
    """The nodes fewest hops from `start`. Nodes picked evenly would share hardly any links."""
    if (count := len(links.nodes)) <= MOST_NODES:
        return np.arange(count)
    graph = layout.matrix_of(count, links.ends)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=start)
    return np.sort(np.argsort(hops, kind="stable")[:MOST_NODES])


def _rounded(tracks: Array) -> Array:
    """To a ten-thousandth of the picture."""
    extent = np.ptp(tracks, axis=(0, 1)).max()
    return tracks.round(4 - int(np.floor(np.log10(extent)))) if extent else tracks
