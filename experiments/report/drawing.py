"""How a network's nodes, links and names are drawn, in a figure and in a film."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Ellipse, Rectangle

from netsim.arrays import Array, Indices, Mask
from netsim.experiments.report import labels, scales

UP: dict[str, Any] = {"color": "#566070", "linestyle": "-"}
DOWN: dict[str, Any] = {"color": "#D55E00", "linestyle": ":"}
PARTLY: dict[str, Any] = {"color": "#B8860B", "linestyle": "--"}
SIGHTING: dict[str, Any] = {"color": "#CC79A7", "linestyle": "-"}
MOST_NAMED = 40
ELLIPSE_REACH = math.sqrt(-2 * math.log(0.05))
"""Of a 95% ellipse, in standard deviations."""

_ALONG = np.linspace(0, 1, 21)[:, None]
_ARROW_AT = 14


def diameter(count: int) -> float:
    """Of a node's mark, in points."""
    return float(np.clip(50 / math.sqrt(count), 2, 13))


def _passes_a_node(spots: Array, ends: Indices) -> Mask:
    """Which links would run through a third node, and so over that node's own links."""
    if len(spots) > MOST_NAMED:
        return np.zeros(len(ends), bool)
    places = spots[:, 0] + 1j * spots[:, 1]
    start, end = places[ends.T, None]
    with np.errstate(all="ignore"):
        relative = (places - start) / (end - start)  # the link then runs from 0 to 1
    is_between = (relative.real > 0.01) & (relative.real < 0.99) & (abs(relative.imag) < 0.02)
    return np.asarray(is_between.any(axis=1))


def _curve(start: Array, end: Array, extent: float) -> Annotated[Array, "points 2"]:
    """The longer it is, the steeper it starts, so that two from one node do not run together."""
    along = end - start
    slope = 0.25 + 0.5 * np.hypot(*along) / extent
    left = np.array([-along[1], along[0]])
    return np.asarray(start + _ALONG * along + slope * _ALONG * (1 - _ALONG) * left)


def draw_links(
    ax: Axes, spots: Array, ends: Indices, directed: bool, curved: bool = False, **look: Any
) -> None:
    """A directed link has an arrowhead past its middle, which points at the listener.

    A link curves around any node that lies in its way.
    """
    width = look.pop("linewidth", float(np.clip(14 / math.sqrt(len(ends) + 1), 0.3, 1.2)))
    ends = ends if directed else np.sort(ends, axis=1)  # so that a link always curves one way
    paths = list(spots[ends])
    start = spots[ends[:, 0]]
    along = spots[ends[:, 1]] - start
    tips = start + _ALONG[_ARROW_AT] * along
    extent = float(np.ptp(np.nan_to_num(spots), axis=0).max()) or 1
    for link in np.flatnonzero(curved | _passes_a_node(spots, ends)):
        paths[link] = curve = _curve(start[link], spots[ends[link, 1]], extent)
        tips[link], along[link] = curve[_ARROW_AT], curve[_ARROW_AT] - curve[_ARROW_AT - 1]
    ax.add_collection(LineCollection(paths, linewidth=width, zorder=1, **look))
    lengths = np.hypot(*along.T)
    long = lengths > 0
    if directed and long.any():
        tips, directions = tips[long], along[long] / lengths[long, None]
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


def draw_landmarks(ax: Axes, spots: Array, names: Sequence[str], label: str | None = None) -> None:
    if len(spots):
        size = min(diameter(len(spots)), 9)
        ax.scatter(
            spots[:, 0], spots[:, 1], size**2, "#882255", marker="^", label=label, zorder=2.5
        )
    if 0 < len(spots) <= MOST_NAMED:  # of a cluster, only the first is named
        apart = np.linalg.norm(spots[:, None] - spots, axis=-1)
        named = np.flatnonzero(~np.tril(apart < 0.08 * apart.max(), -1).any(axis=1))
        draw_names(ax, spots[named], [names[place] for place in named.tolist()])


def draw_estimates(
    ax: Axes, means: Array, covariances: Array, shades: Array, as_boxes: bool = False
) -> None:
    """Each mean in its 95% ellipse, or in the box around that."""
    for (x, y), (xx, xy, yy), shade in zip(means, covariances, shades, strict=True):
        if not np.isfinite([x, y, xx, xy, yy]).all():
            continue
        if as_boxes:
            width, height = 2 * ELLIPSE_REACH * np.sqrt([xx, yy])
            corner = x - width / 2, y - height / 2
            ax.add_patch(Rectangle(corner, width, height, fill=False, color=shade))
        else:
            variances, axes = np.linalg.eigh([[xx, xy], [xy, yy]])
            width, height = 2 * ELLIPSE_REACH * np.sqrt(variances.clip(0))
            angle = math.degrees(math.atan2(axes[1, 0], axes[0, 0]))
            ax.add_patch(Ellipse((x, y), width, height, angle=angle, fill=False, color=shade))
    ax.scatter(means[:, 0], means[:, 1], min(diameter(len(means)), 4) ** 2, shades, zorder=2.5)


def draw_names(ax: Axes, spots: Array, names: Sequence[str]) -> None:
    if len(names) <= MOST_NAMED:
        above = (0, diameter(len(names)) / 2 + 2)
        box = {"facecolor": "w", "edgecolor": "none", "alpha": 0.7, "pad": 0.6}
        look: dict[str, Any] = {"ha": "center", "va": "bottom", "size": 8, "bbox": box}
        for name, (x, y) in zip(labels.short_names(names, 26), spots, strict=True):
            ax.annotate(scales.wrapped(name), (x, y), above, textcoords="offset points", **look)


def frame(ax: Axes, spots: Array, placed: bool) -> None:
    """To scale around the spots, with axes only if they are real positions."""
    spots = spots if np.isfinite(spots).any() else np.zeros((1, 2))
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
