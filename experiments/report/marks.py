"""What the figures of curves share: intervals, and the marks for what left the scale."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from netsim.experiments.report import scales
from netsim.experiments.report.scales import Values, wrapped
from netsim.results import all_draws
from netsim.results.layout import RECORDED

BEYOND = "beyond"
"""The `gid` of the marks for what diverged or left the scale."""

FEW_DRAWS = "few-draws"
"""The `gid` of the rings round the means that a few draws carry."""

CRITICAL_LINE = "critical"
"""The `gid` of the line at the critical failure probability."""


def interval_ends(metric: str, y: Values, half: Values) -> tuple[Values, Values]:
    """The ends of an interval, within the values that the metric can take."""
    if metric.startswith(RECORDED):
        return y - half, y + half
    most = np.maximum(y, 1) if metric == "closeness" else np.inf
    return np.maximum(y - half, np.minimum(y, 0)), np.minimum(y + half, most)


def draw_bars(ax: Axes, metric: str, x: Values, y: Values, half: Values, **look: Any) -> None:
    low, high = interval_ends(metric, y, half)
    look["markersize"] = 6
    ax.errorbar(x, y, (y - low, high - y), elinewidth=0.8, **look)


def legend_entry(label: str, lost: Values, beyond: Values) -> str:
    if lost.any():
        return f"{wrapped(label)} (diverged)"
    if beyond.any():
        return f"{wrapped(label)} (off the scale)"
    return wrapped(label)


def shade_warmup(ax: Axes, data: xr.Dataset) -> None:
    """On a figure over time, of one sweep point. The hatching tells it from an outage."""
    steps = data.step.values[all_draws.in_warmup(data).values.ravel()]
    if len(steps):
        look: dict[str, Any] = {"facecolor": "0.96", "edgecolor": "0.8", "hatch": "//"}
        span = steps.min() - 0.5, steps.max() + 0.5
        ax.axvspan(*span, linewidth=0, zorder=0.4, label="warm-up", **look)


def ring(ax: Axes, x: Values, y: Values) -> None:
    """Round the means that a few draws carry, with one entry in the legend for all curves."""
    shown = np.isfinite(y)
    if shown.any():
        is_first = all(line.get_gid() != FEW_DRAWS for line in ax.lines)
        look: dict[str, Any] = {"color": "0.15", "markerfacecolor": "none", "markersize": 11}
        label = "a few draws carry it" if is_first else None
        ax.plot(x[shown], y[shown], "o", markeredgewidth=0.9, label=label, gid=FEW_DRAWS, **look)


def mark_edge(ax: Axes, metric: str, x: Values, look: dict[str, Any]) -> None:
    """Triangles on the bad edge stand for values that diverged or left the scale."""
    if len(x):
        y, marker = (0, "v") if metric in scales.BEST_AT_ONE else (1, "^")
        edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(x, np.full(len(x), y), marker, color=look["color"], ms=7, gid=BEYOND, **edge)
