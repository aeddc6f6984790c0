"""Figures of a result: a metric against a swept key, two keys, time, or what it cost."""

from __future__ import annotations

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from netsim.errors import InputError, unknown
from netsim.experiments.report import (
    along_key,
    bounds,
    fitting,
    heat_maps,
    labels,
    marks,
    over_time,
    style,
    tracks,
    trade_off,
)
from netsim.experiments.report.series import by_node, curve_labels
from netsim.experiments.report.series import looks as series_looks
from netsim.results import selection
from netsim.results.measures import offered, stored
from netsim.results.summary import swept_keys

_NEEDS = {
    "true_mse": "the exact audit",
    "overconfidence": "the exact audit",
    "nis": "recorded measurements",
    "airtime": "channel.radio",
    "energy": "channel.radio",
    "messages_collided": "channel.radio",
    "messages_unsent": "channel.radio",
    "mse": "a truth file",
    "anees": "a truth file",
    "rmse": "a truth file",
    "true_rmse": "the exact audit",
    "position_rmse": "a truth, and a named motion model or system.groups",
    "position_true_rmse": "the exact audit, and a named motion model or system.groups",
}


def plot(
    data: xr.Dataset,
    metric: str = "mse",
    ax: Axes | None = None,
    *,
    against: str | None = None,
    average: bool = False,
    **select: Any,
) -> Axes:
    """Draw a metric against the swept key, as heat maps of two keys, or else over time.

    `against` names another metric for the x axis, such as "bytes_sent". `select` narrows the
    result first, as in `selection.select`. Without `ax`, heat maps get a panel per protocol, and
    the first is returned. Each chosen node is drawn apart, unless `average` is set.
    """
    if metric == "error" and not against:
        return _plot_error(data, ax, select)
    if metric == "tracks" and not against:
        return _plot_tracks(data, ax, select)
    for name in (metric, against or metric):
        _check_metric(data, name)
    if metric == "anees":  # counted first, since choosing a node or step drops the runs
        data = data.assign(noises=selection.independent_runs(data))
    chosen = _without_single_values(selection.select(data, select))
    keys = swept_keys(chosen)

    curves, named = chosen, set(select)
    if "node" in select and chosen.sizes["node"] > 1 and not average:
        named.remove("node")
        if "node" in stored(chosen, metric).dims:
            curves = by_node(chosen, metric)
    if not (keys or against):
        named.discard("step")
    held = labels.held(chosen, named)
    if len(keys) > 1 and not against:
        return _plot_heat_maps(curves, metric, ax, held)

    if ax is None:
        ax = style.pyplot_axes()[0]
        make_room(ax, len(curve_labels(curves, metric)))
    _say_held(ax, held)
    if against:
        trade_off.draw(curves, metric, against, ax)
        return ax
    if keys:
        along_key.draw(curves, metric, ax)
    else:
        over_time.draw(selection.own_steps(curves), metric, ax)
        if metric == "anees":
            over_time.draw_anees_band(selection.own_steps(chosen), ax)
    fitting.finish(ax)
    return ax


def _without_single_values(data: xr.Dataset) -> xr.Dataset:
    """Among several swept keys, those with one value need no axis."""
    keys = swept_keys(data)
    if len(keys) < 2:
        return data
    single = {key: data[key].item() for key in reversed(keys) if data[key].size == 1}
    return selection.select(data, single)


def _plot_error(data: xr.Dataset, ax: Axes | None, select: dict[str, Any]) -> Axes:
    series, label = bounds.error_series(data, select)
    ax = ax or style.pyplot_axes()[0]
    chosen = selection.select(data, select)
    marks.shade_warmup(ax, chosen)
    bounds.draw(series, label, series_looks(data), ax)
    _say_held(ax, labels.held(chosen, select.keys() - {"node"}))
    fitting.finish(ax)
    return ax


def _plot_tracks(data: xr.Dataset, ax: Axes | None, select: dict[str, Any]) -> Axes:
    run = tracks.one_run(data, select)
    if ax is None:
        ax = style.pyplot_axes()[0]
        ax.figure.figure.set_figheight(4.8)
    tracks.draw(run, ax)
    _say_held(ax, labels.held(selection.select(data, select), select.keys() - {"node"}))
    fitting.finish(ax, inside=False)
    return ax


def _plot_heat_maps(data: xr.Dataset, metric: str, ax: Axes | None, held: str) -> Axes:
    keys = swept_keys(data)
    if len(keys) > 2:
        raise InputError(
            f"a figure has room for two swept keys, found {', '.join(keys)}; fix one, as in "
            f"plot({metric!r}, **{{{keys[-1]!r}: {data[keys[-1]].values.tolist()[0]!r}}})"
        )
    panels = len(curve_labels(data, metric))
    if ax is not None and panels > 1:
        raise InputError(
            f"one axes holds one protocol's heat map, found {panels} protocols; choose one, "
            f"as in protocol={selection.labels(data)[-1]!r}, or fix {keys[0]} or {keys[1]}"
        )
    axes = style.pyplot_axes(*heat_maps.panel_grid(panels)) if ax is None else [ax]
    heat_maps.draw(data, metric, axes, held)
    return axes[0]


def make_room(ax: Axes, curves: int) -> None:
    if curves > 14:  # for a legend of two columns
        ax.figure.figure.set_size_inches(9, 4.4)


def _say_held(ax: Axes, held: str) -> None:
    if held and not ax.get_title():
        ax.set_title(held, fontsize=9)


def _check_metric(data: xr.Dataset, name: str) -> None:
    known = offered(data)
    if "messages_addressed" in data:
        known.append("messages_addressed")
    if name in _NEEDS and name not in known:
        raise InputError(f"{name} needs {_NEEDS[name]}; this result has {', '.join(known)}")
    if name not in known:
        raise InputError(unknown("metric", name, known))
