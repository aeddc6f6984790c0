"""A metric against the one swept key."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from netsim.experiments.report import scales
from netsim.experiments.report.marks import (
    CRITICAL_LINE,
    draw_bars,
    interval_ends,
    legend_entry,
    mark_edge,
    ring,
)
from netsim.experiments.report.scales import Values, is_wide
from netsim.experiments.report.series import curve_labels, has_diverged, of_curve
from netsim.experiments.report.series import looks as series_looks
from netsim.experiments.report.style import literal
from netsim.results import critical
from netsim.results.selection import key_title, number
from netsim.results.summary import interval, swept_keys
from netsim.results.tails import carried_by_few


def _number_axis(ax: Axes, x: Values) -> None:
    if len(x) > 2 and is_wide(x) and np.median(x) < 0.25 * x.max():
        ax.set_xscale("log")
        scales.log_ticks(ax.xaxis, x)
    elif x.dtype.kind != "f":
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))


def _mark_critical(ax: Axes, value: float, x: Values) -> None:
    """A value outside the swept range is named in the legend, and does not stretch the axis."""
    look: dict[str, Any] = {"color": "0.25", "linestyle": ":", "linewidth": 1.2}
    label = f"critical: {number(value, 3)}"
    if x.min() <= value <= x.max():
        ax.axvline(value, label=label, gid=CRITICAL_LINE, **look)
    else:
        ax.plot([], [], label=f"{label} (off the axis)", **look)


def draw(data: xr.Dataset, metric: str, ax: Axes) -> None:
    [key] = swept_keys(data)
    numeric = data[key].dtype.kind in "fiu" and data.sizes[key] > 1
    if numeric:
        data = data.sortby(key)
        x = data[key].values
        _number_axis(ax, x)
    else:
        x = np.arange(data.sizes[key])
        scales.name_ticks(ax.xaxis, data[key].values, 10)
        ax.set_xlim(-0.5, len(x) - 0.5)
    mean, half = interval(data, metric)
    series, looks = curve_labels(data, metric), series_looks(data)
    means = [of_curve(mean, label).values for label in series]
    ceiling = scales.scale_y(ax, metric, means)
    heavy = carried_by_few(data, metric)
    rings = []
    banded = False
    band: dict[str, Any] = {"alpha": min(0.13, 0.6 / len(series)), "linewidth": 0}
    for place, label in enumerate(series):
        look = looks[label]
        y, dy = of_curve(mean, label).values, of_curve(half, label).values
        lost = has_diverged(data, label).values
        beyond = lost | (y > ceiling)
        y = np.where(beyond, np.nan, y)
        name = legend_entry(label, lost, beyond)
        at = x if numeric else x + 0.5 * ((place + 0.5) / len(series) - 0.5)
        if label:
            rings.append((at, np.where(of_curve(heavy, label), y, np.nan)))
        if numeric:
            ax.plot(x, y, label=name, markevery=math.ceil(len(x) / 25), **look)
            mark_edge(ax, metric, x[beyond], look)
            ax.fill_between(x, *interval_ends(metric, y, dy), color=look["color"], **band)
            banded |= bool((dy > 1e-9 * abs(y)).any())
        else:  # nothing lies between two names, so no line joins them
            draw_bars(ax, metric, at, y, dy, label=name, **look | {"linestyle": "none"})
            mark_edge(ax, metric, at[beyond], look)
    if banded:
        ax.fill_between([], [], [], color="0.3", label="95% interval", alpha=0.13, linewidth=0)
    for places, heights in rings:
        ring(ax, places, heights)
    if numeric and critical.is_known(data):
        _mark_critical(ax, float(data[critical.CRITICAL].min()), x)
    scales.hold_floor(ax, means)
    ax.set_xlabel(literal(key_title(key)))
