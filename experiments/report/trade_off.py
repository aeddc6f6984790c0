"""A metric against another, such as what it cost, with a mark for each sweep point."""

from __future__ import annotations

import itertools
import math

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from netsim.experiments.report import fitting, labels, scales
from netsim.experiments.report.marks import draw_bars, legend_entry, mark_edge, ring
from netsim.experiments.report.scales import Values, is_wide, wrapped
from netsim.experiments.report.series import has_diverged, of_curve
from netsim.experiments.report.series import looks as series_looks
from netsim.results import selection
from netsim.results.selection import title
from netsim.results.summary import interval, swept_keys
from netsim.results.tails import carried_by_few

_HUGE = 1e100


def draw(data: xr.Dataset, metric: str, against: str, ax: Axes) -> None:
    keys = swept_keys(data)
    joined = len(keys) == 1 and data[keys[0]].dtype.kind in "fiu"
    if joined:
        data = data.sortby(keys[0])
    parts = xr.broadcast(interval(data, against).mean, *interval(data, metric))
    x_all, y_all, half = (part.transpose(..., *keys) for part in parts)
    series = selection.labels(data) if "protocol" in y_all.dims else [""]
    looks, yardsticks = series_looks(data), selection.yardsticks(data)
    means = [of_curve(y_all, label).values.ravel() for label in series]
    ceiling = scales.scale_y(ax, metric, means)
    grid = itertools.product(*(data[key].values.tolist() for key in keys))
    texts = [", ".join(map(selection.value_text, point)) for point in grid] if keys else []

    heavy = carried_by_few(data, metric).transpose(..., *keys)
    rings = []
    drawn_x = [np.empty(0)]
    ends: list[labels.Point] = []
    between: list[labels.Point] = []
    for label in series:
        look = looks[label]
        x, y, dy = (of_curve(part, label).values.ravel() for part in (x_all, y_all, half))
        lost = has_diverged(data, label).broadcast_like(of_curve(y_all, label)).values.ravel()
        beyond = lost | (y > ceiling) | (x > _HUGE)
        y = np.where(beyond, np.nan, y)
        name = legend_entry(label, lost, beyond)
        if label in yardsticks and not x.any() and np.allclose(y, y[0], rtol=1e-9, atol=0):
            ax.axhline(y[0], label=name, **look).set_marker("")  # it is outside the network
            continue
        line = {} if joined else {"linestyle": "none"}
        draw_bars(ax, metric, np.where(beyond, np.nan, x), y, dy, label=name, **look | line)
        mark_edge(ax, metric, x[beyond & (x <= _HUGE)], look)
        if label:
            rings.append((x, np.where(of_curve(heavy, label).values.ravel(), y, np.nan)))
        drawn_x.append(x[x <= _HUGE])
        if len(x) > 1 and (x == x[0]).all() and (y == y[0]).all():  # no key changes it
            continue
        for at, text in enumerate(texts):
            group = ends if at in (0, len(texts) - 1) else between
            group.append((x[at], y[at], text, look["color"]))

    for places, heights in rings:
        ring(ax, places, heights)
    _scale_x(ax, against, np.concatenate(drawn_x))
    scales.hold_floor(ax, means)
    ax.set_xlabel(title(against))
    fitting.finish(ax, "\n".join(["at each point:", *map(wrapped, keys)]) if ends else "")
    if ends:
        labels.name_points(ax, ends + between)


def _scale_x(ax: Axes, against: str, x: Values) -> None:
    if is_wide(x):
        ax.set_xscale("log")
        scales.log_ticks(ax.xaxis, x)
    elif is_wide(x[x > 0]):
        ax.set_xscale(
            "symlog", linthresh=10 ** math.floor(math.log10(x[x > 0].min())), linscale=0.5
        )
    elif against.endswith("_sent") or against in (
        "airtime",
        "energy",
    ):  # from zero, so that costs compare by their ratio
        most = x.max(initial=0) or 1
        ax.set_xlim(-0.03 * most, 1.05 * most)
        if most >= 1e4:
            ax.xaxis.set_major_formatter(ticker.EngFormatter())
