"""One node's error in one state over time, inside the ±3σ bounds that the node reports."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from netsim.errors import InputError, brief, some
from netsim.experiments.report import scales, style
from netsim.results import selection
from netsim.results.summary import swept_keys
from netsim.settings import plain


def error_series(data: xr.Dataset, select: dict[str, Any]) -> tuple[xr.Dataset, str]:
    """The `error` and the `bound` by protocol and step, of a draw's first run; and their label."""
    state = plain(select.pop("state", 0))
    data = selection.own_steps(selection.select(data, select))
    if "variance" not in data or data.variance.isnull().all():
        raise InputError("error needs each state's variance, which these results lack; run again")
    single = ["node", *swept_keys(data)]
    if "draw" in select:
        single.append("draw")
    for key in single:
        if data.sizes[key] > 1:
            first = data[key].values.tolist()[0]
            raise InputError(
                f"error is drawn for one value of {key}, found {data.sizes[key]}; choose one, as "
                f"in plot('error', **{{{key!r}: {first!r}}})"
            )
    one = data.isel(dict.fromkeys(("node", "draw", *swept_keys(data)), 0))
    names, count = selection.state_names(data), int(one.truth.notnull().any("step").sum())
    if not count:
        raise InputError("error needs a truth file")
    place = names.index(state) if state in names else state
    if type(place) is not int or not 0 <= place < count:
        choices = f", or one of {some(names[:count])}" if names else ""
        raise InputError(f"state: expected 0 to {count - 1}{choices}, found {brief(state)}")
    one = one.isel(state=place)
    error = one.estimate - one.truth
    if place in selection.angles(data):
        error = (error + np.pi) % (2 * np.pi) - np.pi
    series = xr.Dataset({"error": error, "bound": 3 * one.variance**0.5})
    name = names[place] if names else f"state {place}"
    return series, f"error in {name} at node {one.node.item()}"


def draw(series: xr.Dataset, label: str, looks: dict[str, dict[str, Any]], ax: Axes) -> None:
    steps = series.step.values
    ax.axhline(0, color="0.45", linewidth=0.8, zorder=1.5)
    for protocol in selection.labels(series):
        own, colour = series.sel(protocol=protocol), looks[protocol]["color"]
        error, bound = (np.where(abs(part) < 1e100, part, np.nan) for part in own.values())
        ax.plot(steps, error, color=colour, linewidth=1.2, label=scales.wrapped(protocol))
        ax.fill_between(steps, -bound, bound, color=colour, alpha=0.1, linewidth=0)
        ax.plot(steps, np.column_stack([-bound, bound]), "--", color=colour, linewidth=0.8)
    ax.plot([], [], "--", color="0.3", linewidth=0.8, label="±3σ, as reported")
    ax.set(xlabel="step", ylabel=style.literal(label))
    ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
