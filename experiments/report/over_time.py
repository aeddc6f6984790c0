"""A metric against the step, with the outages and the band of an honest ANEES."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy.special import chdtri

from netsim.experiments.report import scales
from netsim.experiments.report.marks import legend_entry, mark_edge, shade_warmup
from netsim.experiments.report.series import curve_labels, of_curve
from netsim.experiments.report.series import looks as series_looks
from netsim.results import all_draws, selection
from netsim.results.measures import source

MOST_STEPS = 500
"""Longer runs are drawn as means over blocks of steps."""


def _blocks(values: xr.DataArray) -> Any:
    size = math.ceil(values.sizes["step"] / MOST_STEPS)
    return values.astype(float).coarsen(step=size, boundary="pad")


def _by_step(data: xr.Dataset, metric: str) -> xr.DataArray:
    """Over draws, nodes and each block of steps: the mean, or the worst `overconfidence`."""
    if metric == "overconfidence":
        worst: xr.DataArray = _blocks(all_draws.largest(data, metric).max("node")).max()
        return worst
    own, variable, rooted = source(data, metric)
    with np.errstate(over="ignore"):
        values: xr.DataArray = _blocks(all_draws.mean_by_step(own, variable)).mean()
    return values**0.5 if rooted else values


def draw(data: xr.Dataset, metric: str, ax: Axes) -> None:
    values = _by_step(data, metric)
    x = values.step.values
    series, looks = curve_labels(data, metric), series_looks(data)
    ceiling = scales.scale_y(ax, metric, [of_curve(values, label).values for label in series])
    every = math.ceil(len(x) / 10)
    thin: dict[str, Any] = {"linewidth": 0.9} if len(x) > 150 else {}
    for place, label in enumerate(series):
        y = of_curve(values, label).values
        lost = np.zeros(len(x), bool)
        if label:
            lost = (
                _blocks(of_curve(all_draws.largest(data, "diverged"), label) == 1).max().values > 0
            )
        beyond = lost | (y > ceiling)
        ax.plot(
            x,
            np.where(beyond, np.nan, y),
            label=legend_entry(label, lost, beyond),
            markevery=(place * every // len(series), every),
            **looks[label] | thin,
        )
        mark_edge(ax, metric, x[beyond][:1], looks[label])
    shade_warmup(ax, data)
    _shade_outages(data, ax)
    steps = data.step.values
    ax.set(xlabel="step", xlim=(steps.min() - 0.5, steps.max() + 0.5))
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )


def _shade_outages(data: xr.Dataset, ax: Axes) -> None:
    steps = data.step.values[(all_draws.largest(data, "outage") == 1).values]
    if len(steps):
        spans = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
        ax.broken_barh(
            [(span[0] - 0.5, len(span)) for span in spans],
            (0, 1),
            transform=ax.get_xaxis_transform(),
            color="0.5",
            alpha=0.18,
            linewidth=0,
            antialiased=True,
            rasterized=len(spans) > MOST_STEPS,  # or the file would grow with the run
            label="outage",
        )


def draw_anees_band(data: xr.Dataset, ax: Axes) -> None:
    """Where an honest node's ANEES at one step lies 95% of the time.

    Only runs count as samples. Nodes share their errors, so their mean narrows nothing.
    """
    runs = (data.noises * (data.alive == 1)).sum("draw")
    if all_draws.has_detail(data) and not selection.is_recorded(data):
        runs = data.noises.max("draw") * all_draws.sums(data, "alive").total
    runs = runs.where((runs > 0) & (all_draws.sums(data, "anees").draws > 0).any("protocol"))
    terms = _blocks(runs.min("node") * selection.uncertain_states(data)).min().values
    low, high = (np.repeat(chdtri(terms, tail) / terms, 2) for tail in (0.975, 0.025))
    steps = _blocks(data.step)
    x = np.column_stack([steps.min() - 0.5, steps.max() + 0.5]).ravel()
    ax.fill_between(x, low, high, color="#DDCC77", alpha=0.3, linewidth=0, label="95% band")
