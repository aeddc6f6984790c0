"""A metric against two swept keys."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LogNorm, Normalize

from netsim.experiments.report import fitting, scales
from netsim.experiments.report.marks import CRITICAL_LINE
from netsim.experiments.report.scales import Values, is_wide, wrapped
from netsim.experiments.report.series import curve_labels, has_diverged, of_curve
from netsim.experiments.report.style import literal
from netsim.results import critical, selection
from netsim.results.critical import FAILURE
from netsim.results.selection import title
from netsim.results.summary import interval, swept_keys
from netsim.results.tails import carried_by_few

_MOST_NUMBERED_CELLS = 8


def panel_grid(panels: int) -> tuple[int, int]:
    columns = 2 if panels == 4 else min(panels, 3)
    return math.ceil(panels / columns), columns


def _colour_scale(metric: str, shown: Values) -> tuple[Colormap, Normalize]:
    low, high = (shown.min(), shown.max()) if len(shown) else (0, 1)
    name = "viridis"
    norm = LogNorm(low, high) if is_wide(shown, metric) else Normalize(low, high)
    if metric in scales.HONEST_AT_ONE and low > 0:
        name = "RdBu_r"  # white is honest, and red overconfident
        reach = max(high, 1 / low, 1.8)
        norm = LogNorm(1 / reach, reach)
    return colormaps[name].with_extremes(bad="0.8"), norm


def _number_cells(ax: Axes, grid: Values, colours: Colormap, norm: Normalize) -> None:
    size = 9 - grid.shape[1] / 2.5
    for row, column in np.argwhere(np.isfinite(grid)):
        brightness = np.dot(colours(norm(grid[row, column]))[:3], (0.3, 0.6, 0.1))
        ink = "k" if brightness > 0.5 else "w"
        text = selection.in_a_row(grid[row, column], 3)
        ax.text(column, row, text, ha="center", va="center", color=ink, size=size)


def _mark_critical(ax: Axes, data: xr.Dataset) -> None:
    """In each row or column, a line between the cells below and beyond the critical failure."""
    keys = swept_keys(data)
    if not critical.is_known(data):
        return
    below = (~critical.is_reached(data)).sum(FAILURE).values
    for place, count in enumerate(below):
        if 0 < count < data.sizes[FAILURE]:
            edge, side = [count - 0.5] * 2, [place - 0.5, place + 0.5]
            x, y = (edge, side) if keys[0] == FAILURE else (side, edge)
            ax.plot(
                x, y, ":", color="r", linewidth=2, gid=CRITICAL_LINE, scalex=False, scaley=False
            )


def draw(data: xr.Dataset, metric: str, axes: Sequence[Axes], held: str = "") -> None:
    """A panel per protocol on one colour scale. A cross marks a point that diverged."""
    across, upward = swept_keys(data)
    data = data.sortby([key for key in (across, upward) if data[key].dtype.kind in "fiu"] or "draw")
    mean = interval(data, metric).mean
    series = curve_labels(data, metric)
    lost = [has_diverged(data, label).transpose(upward, across).values for label in series]
    grids = [
        np.where(crossed, np.nan, of_curve(mean, label).transpose(upward, across).values)
        for label, crossed in zip(series, lost, strict=True)
    ]
    heavy = carried_by_few(data, metric).transpose(..., upward, across)
    ceiling = scales.ceiling(metric, grids)
    values = np.ravel(grids)
    colours, norm = _colour_scale(metric, values[values <= ceiling])

    for ax, label, grid, crossed in zip(axes, series, grids, lost, strict=False):
        capped = np.minimum(grid, ceiling)
        image = ax.imshow(
            capped, colours, norm, aspect="auto", origin="lower", interpolation="none"
        )
        if max(grid.shape) <= _MOST_NUMBERED_CELLS:
            _number_cells(ax, grid, colours, norm)
        heading = wrapped(label)
        if crossed.any():
            rows, columns = np.nonzero(crossed)
            ax.scatter(columns, rows, marker="x", color="0.2")
            heading += " (× diverged)"
        if label and of_curve(heavy, label).any():
            rows, columns = np.nonzero(of_curve(heavy, label).values)
            ax.scatter(columns + 0.35, rows + 0.35, 16, "w", edgecolors="0.15", linewidths=0.9)
            heading += "\n(○ a few draws carry it)"
        _mark_critical(ax, data)
        scales.name_ticks(ax.xaxis, data[across].values, 6)
        scales.name_ticks(ax.yaxis, data[upward].values, 9)
        ax.grid(False)
        ax.set(xlabel=literal(across), ylabel=literal(upward))
        ax.set_title(heading, fontsize=10)
    if held and len(series) > 1:
        axes[0].figure.suptitle(held, fontsize=9)
    elif held:
        axes[0].set_title(f"{axes[0].get_title()} {held}".strip(), fontsize=10)
    for ax in axes[len(series) :]:
        ax.set_visible(False)

    extend = "max" if (values > ceiling).any() else "neither"
    words = literal(title(metric))
    if isinstance(norm, LogNorm):
        words += " (log scale)"
    bar = axes[0].figure.colorbar(image, ax=list(axes), label=words, extend=extend, aspect=30)
    if isinstance(norm, LogNorm):
        scales.log_ticks(bar.ax.yaxis, np.array([norm.vmin, norm.vmax]))
    fitting.fit_words([*axes[: len(series)], bar.ax])
