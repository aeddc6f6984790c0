"""A network as a figure: its nodes, sensors and links, and who is scheduled to be cut off."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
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
from netsim.experiments.report.replay import MOST_FRAMES
from netsim.results.selection import evenly

UP: dict[str, Any] = {"color": "#566070", "linestyle": "-"}
DOWN: dict[str, Any] = {"color": "#D55E00", "linestyle": ":"}
MOST_NAMED = 40
_GROUP_COLOURS = ("#D55E00", "#009E73", "#CC79A7", "#E69F00", "#332288", "#999933")


def diameter(count: int) -> float:
    """Of a node's mark, in points."""
    return float(np.clip(50 / math.sqrt(count), 2, 13))


def draw_links(ax: Axes, spots: Array, ends: Indices, directed: bool, **look: Any) -> None:
    """A directed link has an arrowhead past its middle, which points at the listener."""
    width = look.pop("linewidth", float(np.clip(14 / math.sqrt(len(ends) + 1), 0.3, 1.2)))
    ax.add_collection(LineCollection(list(spots[ends]), linewidth=width, zorder=1, **look))
    start, along = spots[ends[:, 0]], spots[ends[:, 1]] - spots[ends[:, 0]]
    if directed and (long := np.hypot(*along.T) > 0).any():
        heads = (start + 0.7 * along)[long].T, (along[long] / np.hypot(*along[long].T)[:, None]).T
        size = {"width": 0.012 * width, "scale": 9 / width, "minlength": 0, "headwidth": 6}
        inches: dict[str, Any] = {"units": "inches", "scale_units": "inches", "headlength": 9}
        ax.quiver(*heads[0], *heads[1], color=look["color"], pivot="tip", **size, **inches)


def draw_names(ax: Axes, spots: Array, names: Sequence[str]) -> None:
    if len(names) <= MOST_NAMED:
        above = (0, diameter(len(names)) / 2 + 2)
        box = {"facecolor": "w", "edgecolor": "none", "alpha": 0.7, "pad": 0.6}
        look: dict[str, Any] = {"ha": "center", "va": "bottom", "size": 8, "bbox": box}
        for name, (x, y) in zip(names, spots, strict=True):
            ax.annotate(scales.wrapped(name), (x, y), above, textcoords="offset points", **look)


def frame(ax: Axes, spots: Array, placed: bool) -> None:
    """To scale around the spots, with axes only if they are real positions."""
    low, high = np.nanmin(spots, axis=0), np.nanmax(spots, axis=0)
    margin = 0.06 * (high - low).max() or 1
    ax.update_datalim([low - margin, high + margin])
    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale_view()
    ax.grid(False)
    if placed:
        ax.set(xlabel="x", ylabel="y")
    else:
        ax.set_axis_off()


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
    if (moving := (tracks != spots).any(axis=(0, 2))).any():
        paths = list(tracks[:, moving].swapaxes(0, 1))
        ax.add_collection(LineCollection(paths, color="#56B4E9", linewidth=0.9, label="path"))
    sensing = np.isin(np.arange(count), [mount.node for mount in plan.mounts])
    for chosen, marker, face, words in (
        (sensing, "s", "#0072B2", "with a sensor"),
        (~sensing, "o", "w", "without a sensor"),
    ):
        if chosen.any():
            name = f"{counted(int(chosen.sum()), 'node')} {words}"
            look: dict[str, Any] = {"edgecolors": "0.15", "linewidths": size / 16, "zorder": 3}
            ax.scatter(
                spots[chosen, 0], spots[chosen, 1], size**2, face, marker=marker, label=name, **look
            )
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
        ax.scatter(
            spots[who, 0], spots[who, 1], wide, colour, marker="oX"[kind != "cut off"], **look
        )


def _steps(intervals: Iterable[Interval], steps: int) -> str:
    def text(span: Interval) -> str:
        last = steps if span.last is None else span.last
        once = f"{span.first}–{last}" if last > span.first else str(span.first)
        return f"{once} every {span.period}" if span.period else once

    return some(map(text, intervals), 4)
