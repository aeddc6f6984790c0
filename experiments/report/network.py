"""A network as a figure: its nodes, sensors and links, and who is scheduled to be cut off."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection

from netsim.arrays import Array, Indices, Mask
from netsim.channels.models import Cut, Interval, LinksDown
from netsim.engine.coverage import SAMPLED_STEPS, whole_graph
from netsim.engine.plan import Plan
from netsim.errors import counted, some
from netsim.experiments.report import layout, scales, style
from netsim.experiments.report.drawing import (
    UP,
    diameter,
    draw_links,
    draw_names,
    draw_nodes,
    frame,
)
from netsim.experiments.report.replay import MOST_FRAMES
from netsim.results.selection import evenly

_GROUP_COLOURS = ("#D55E00", "#009E73", "#CC79A7", "#E69F00", "#332288", "#999933")


def plot_plan(plan: Plan, ax: Axes | None) -> Axes:
    ax = style.pyplot_axes()[0] if ax is None else ax
    topology, count = plan.channel.topology, len(plan.nodes)
    links, tracks = whole_graph(plan).links, _tracks(plan)
    ends = links.ends
    if links.directed and not topology.directed:
        ends = np.unique(np.sort(ends, axis=1), axis=0)
    placed = tracks is not None
    tracks = layout.spread(count, ends)[None] if tracks is None else tracks
    spots, size = tracks[0], diameter(count)
    name = counted(len(ends), "link")
    if topology.fixed is None:
        name += f", at some time in\nsteps 1 to {min(plan.steps, SAMPLED_STEPS)} of draw 0"
    draw_links(ax, spots, ends, topology.directed, label=name, gid="links", **UP)
    moving = (tracks != spots).any(axis=(0, 2))
    if moving.any():
        paths = list(tracks[:, moving].swapaxes(0, 1))
        ax.add_collection(LineCollection(paths, color="#56B4E9", linewidth=0.9, label="path"))
    sensing = np.isin(np.arange(count), [mount.node for mount in plan.mounts])
    if sensing.any():
        label = f"{counted(int(sensing.sum()), 'node')} with a sensor"
        draw_nodes(ax, spots[sensing], size, True, "#0072B2", label)
    if not sensing.all():
        label = f"{counted(int((~sensing).sum()), 'node')} without a sensor"
        draw_nodes(ax, spots[~sensing], size, False, "w", label)
    _draw_schedule(ax, plan, spots, ends)
    draw_names(ax, spots, plan.nodes)
    frame(ax, tracks.reshape(-1, 2), placed)
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([70])
    return ax


def _tracks(plan: Plan) -> Array | None:
    """Times × nodes × 2, if every node has a position."""
    if not (places := plan.channel.topology.places):
        return None
    steps = evenly(plan.steps, MOST_FRAMES if places.waypoints else 1) + 1
    tracks = np.array([layout.in_plane(places.at(plan.info.clock.seconds(k))) for k in steps])
    return tracks if np.isfinite(tracks).all() else None


def _draw_schedule(ax: Axes, plan: Plan, spots: Array, ends: Indices) -> None:
    """Each group that is cut off gets a halo and a colour, which its broken links share."""
    groups: dict[tuple[str, bytes], tuple[Any, list[Interval]]] = {}
    for model in plan.channel.models.values():
        if isinstance(model, Cut | LinksDown):
            kind, who = ("cut off", model.group) if isinstance(model, Cut) else ("down", model.ends)
            groups.setdefault((kind, who.tobytes()), (who, []))[1].append(model.steps)
    for crash in plan.channel.crashes:
        kind = "crashed" if crash.share == 1 else "may crash"
        groups.setdefault((kind, crash.nodes.tobytes()), (crash.nodes, []))[1].append(crash.steps)
    size, halos = diameter(len(spots)), np.zeros(len(spots))
    for ((kind, _), (who, when)), colour in zip(groups.items(), itertools.cycle(_GROUP_COLOURS)):
        name = scales.wrapped(f"{kind} on steps {_steps(when, plan.steps)}")
        broken: dict[str, Any] = {"color": colour, "linewidth": size / 4, "alpha": 0.45}
        if kind == "down":
            draw_links(ax, spots, who, False, label=name, **broken)
            continue
        halos[who] += 1
        look: dict[str, Any] = {"linewidths": 0, "alpha": 0.4, "zorder": 2, "label": name}
        if kind == "cut off":
            group: Mask = who
            draw_links(ax, spots, ends[group[ends[:, 0]] != group[ends[:, 1]]], False, **broken)
        wide = (size * (1.4 + 0.6 * halos[who])) ** 2
        marker = "o" if kind == "cut off" else "X"
        ax.scatter(spots[who, 0], spots[who, 1], wide, colour, marker=marker, **look)


def _steps(intervals: Iterable[Interval], steps: int) -> str:
    def text(span: Interval) -> str:
        last = steps if span.last is None else span.last
        once = f"{span.first}–{last}" if last > span.first else str(span.first)
        return f"{once} every {span.period}" if span.period else once

    return some(map(text, intervals), 4)
