"""How a network's nodes, links and names are drawn, in a figure and in a film."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from netsim.arrays import Array, Indices
from netsim.experiments.report import scales

UP: dict[str, Any] = {"color": "#566070", "linestyle": "-"}
DOWN: dict[str, Any] = {"color": "#D55E00", "linestyle": ":"}
MOST_NAMED = 40


def diameter(count: int) -> float:
    """Of a node's mark, in points."""
    return float(np.clip(50 / math.sqrt(count), 2, 13))


def draw_links(ax: Axes, spots: Array, ends: Indices, directed: bool, **look: Any) -> None:
    """A directed link has an arrowhead past its middle, which points at the listener."""
    width = look.pop("linewidth", float(np.clip(14 / math.sqrt(len(ends) + 1), 0.3, 1.2)))
    ax.add_collection(LineCollection(list(spots[ends]), linewidth=width, zorder=1, **look))
    if not directed:
        return
    start = spots[ends[:, 0]]
    along = spots[ends[:, 1]] - start
    lengths = np.hypot(*along.T)
    long = lengths > 0
    if long.any():
        tips = (start + 0.7 * along)[long]
        directions = along[long] / lengths[long, None]
        ax.quiver(
            *tips.T,
            *directions.T,
            color=look["color"],
            pivot="tip",
            units="inches",
            scale_units="inches",
            width=0.012 * width,
            scale=9 / width,
            minlength=0,
            headwidth=6,
            headlength=9,
        )


def draw_nodes(
    ax: Axes,
    spots: Array,
    size: float,
    sensing: bool,
    face: str | Array,
    label: str | None = None,
) -> None:
    """Squares for nodes with a sensor, and circles for the others."""
    x, y = spots.T
    marker = "s" if sensing else "o"
    edge = size / 16
    ax.scatter(
        x,
        y,
        size**2,
        face,
        marker=marker,
        label=label,
        edgecolors="0.15",
        linewidths=edge,
        zorder=3,
    )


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
