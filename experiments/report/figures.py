"""Figures of a result: a metric against a swept key, two keys, time, or what it cost."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from scipy.special import chdtri

from netsim.errors import InputError, unknown
from netsim.experiments.report import bounds, labels, scales, style
from netsim.experiments.report.scales import Values, is_wide, wrapped
from netsim.experiments.report.series import by_node
from netsim.experiments.report.series import looks as series_looks
from netsim.experiments.report.style import literal
from netsim.results import all_draws, selection
from netsim.results.layout import RECORDED
from netsim.results.measures import offered, source, stored
from netsim.results.selection import key_title, title
from netsim.results.summary import diverged, interval, swept_keys

MOST_STEPS = 500
"""Longer runs are drawn as means over blocks of steps."""

BEYOND = "beyond"
"""The `gid` of the marks for what diverged or left the scale."""

_MOST_NUMBERED_CELLS = 8
_NEEDS = {
    "true_mse": "the exact audit",
    "overconfidence": "the exact audit",
    "nis": "recorded measurements",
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
        series, label = bounds.error_series(data, select)
        bounds.draw(series, label, series_looks(data), ax := ax or style.pyplot_axes()[0])
        _say_held(ax, labels.held(selection.select(data, select), select.keys() - {"node"}))
        return ax
    for name in (metric, against or metric):
        _check_metric(data, name)
    if metric == "anees":  # counted first, since choosing a node or step drops the runs
        data = data.assign(noises=selection.independent_runs(data))
    data = selection.select(data, select)
    keys = swept_keys(data)
    if len(keys) > 1:
        data = selection.select(data, {k: data[k].item() for k in keys[::-1] if data[k].size == 1})
        keys = swept_keys(data)
    whole, named = data, set(select)
    if "node" in select and data.sizes["node"] > 1 and not average:
        if "node" in stored(data, metric).dims:
            data = by_node(data, metric)
        named.remove("node")
    held = labels.held(whole, named if keys or against else named - {"step"})
    if len(keys) > 2 and not against:
        raise InputError(
            f"a figure has room for two swept keys, found {', '.join(keys)}; fix one, as in "
            f"plot({metric!r}, **{{{keys[-1]!r}: {data[keys[-1]].values.tolist()[0]!r}}})"
        )
    if len(keys) == 2 and not against:
        panels = len(_series(data, metric))
        if ax is not None and panels > 1:
            raise InputError(
                f"one axes holds one protocol's heat map, found {panels} protocols; choose one, "
                f"as in protocol={selection.labels(data)[-1]!r}, or fix {keys[0]} or {keys[1]}"
            )
        axes = style.pyplot_axes(*panel_grid(panels)) if ax is None else [ax]
        heat_maps(data, metric, axes, held)
        return axes[0]
    if ax is None:
        make_room(ax := style.pyplot_axes()[0], len(_series(data, metric)))
    _say_held(ax, held)
    if against:
        _trade_off(data, metric, against, ax)
        return ax
    if keys:
        _curves(data, metric, ax)
    else:
        data = selection.own_steps(data)
        _over_time(data, metric, ax)
        if metric == "anees":
            _anees_band(selection.own_steps(whole), ax)
    scales.legend(ax)
    return ax


def make_room(ax: Axes, curves: int) -> None:
    if curves > 14:  # for a legend of two columns
        ax.figure.figure.set_size_inches(9, 4.4)


def _say_held(ax: Axes, held: str) -> None:
    if held and not ax.get_title():
        ax.set_title(held, fontsize=9)


def _check_metric(data: xr.Dataset, name: str) -> None:
    known = offered(data)
    known += ["messages_addressed"] * ("messages_addressed" in data)
    if name in _NEEDS and name not in known:
        raise InputError(f"{name} needs {_NEEDS[name]}; this result has {', '.join(known)}")
    if name not in known:
        raise InputError(unknown("metric", name, known))


def panel_grid(panels: int) -> tuple[int, int]:
    columns = 2 if panels == 4 else min(panels, 3)
    return math.ceil(panels / columns), columns


def _series(data: xr.Dataset, metric: str) -> list[str]:
    """The protocols, or one nameless series for a metric of the network."""
    values, names = stored(data, metric), selection.labels(data)
    if metric.startswith(RECORDED):  # only some protocols have it
        return [label for label in names if _of(values, label).notnull().any()] or names
    return names if "protocol" in values.dims else [""]


def _of(values: xr.DataArray, label: str) -> xr.DataArray:
    return values.sel(protocol=label) if "protocol" in values.dims else values


def _lost(data: xr.Dataset, label: str) -> xr.DataArray:
    lost = diverged(data)
    return lost.sel(protocol=label) if label else xr.zeros_like(lost.any("protocol"))


def _bounds(metric: str, y: Values, half: Values) -> tuple[Values, Values]:
    """The ends of an interval, within the values that the metric can take."""
    if metric.startswith(RECORDED):
        return y - half, y + half
    most = np.maximum(y, 1) if metric == "closeness" else np.inf
    return np.maximum(y - half, np.minimum(y, 0)), np.minimum(y + half, most)


def _bars(ax: Axes, metric: str, x: Values, y: Values, half: Values, **look: Any) -> None:
    low, high = _bounds(metric, y, half)
    look["markersize"] = 6
    ax.errorbar(x, y, (y - low, high - y), elinewidth=0.8, **look)


def _name(label: str, lost: Values, beyond: Values) -> str:
    note = " (diverged)" if lost.any() else " (off the scale)" if beyond.any() else ""
    return wrapped(label) + note


def _mark_edge(ax: Axes, metric: str, x: Values, look: dict[str, Any]) -> None:
    """Triangles on the bad edge stand for values that diverged or left the scale."""
    if len(x):
        y, marker = (0, "v") if metric in scales.BEST_AT_ONE else (1, "^")
        edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(x, np.full(len(x), y), marker, color=look["color"], ms=7, gid=BEYOND, **edge)


def _curves(data: xr.Dataset, metric: str, ax: Axes) -> None:
    [key] = swept_keys(data)
    if numeric := data[key].dtype.kind in "fiu" and data.sizes[key] > 1:
        data = data.sortby(key)
        x = data[key].values
        if len(x) > 2 and is_wide(x) and np.median(x) < 0.25 * x.max():
            ax.set_xscale("log")
            scales.log_ticks(ax.xaxis, x)
        elif x.dtype.kind != "f":
            ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    else:
        x = np.arange(data.sizes[key])
        scales.name_ticks(ax.xaxis, data[key].values, 10)
        ax.set_xlim(-0.5, len(x) - 0.5)
    mean, half = interval(data, metric)
    series, looks = _series(data, metric), series_looks(data)
    means = [_of(mean, label).values for label in series]
    ceiling, banded = scales.scale_y(ax, metric, means), False
    band: dict[str, Any] = {"alpha": min(0.13, 0.6 / len(series)), "linewidth": 0}
    for place, label in enumerate(series):
        look, y, dy = looks[label], _of(mean, label).values, _of(half, label).values
        lost = _lost(data, label).values
        beyond = lost | (y > ceiling)
        y, name = np.where(beyond, np.nan, y), _name(label, lost, beyond)
        if numeric:
            ax.plot(x, y, label=name, markevery=math.ceil(len(x) / 25), **look)
            _mark_edge(ax, metric, x[beyond], look)
            ax.fill_between(x, *_bounds(metric, y, dy), color=look["color"], **band)
            banded |= bool((dy > 1e-9 * abs(y)).any())
        else:  # nothing lies between two names, so no line joins them
            at = x + 0.5 * ((place + 0.5) / len(series) - 0.5)
            _bars(ax, metric, at, y, dy, label=name, **look | {"linestyle": "none"})
            _mark_edge(ax, metric, at[beyond], look)
    if banded:
        ax.fill_between([], [], [], color="0.3", label="95% interval", alpha=0.13, linewidth=0)
    scales.hold_floor(ax, means)
    ax.set_xlabel(literal(key_title(key)))


def _blocks(values: xr.DataArray) -> Any:
    size = math.ceil(values.sizes["step"] / MOST_STEPS)
    return values.astype(float).coarsen(step=size, boundary="pad")


def _over_time(data: xr.Dataset, metric: str, ax: Axes) -> None:
    with np.errstate(over="ignore"):
        if metric == "overconfidence":
            values = _blocks(all_draws.largest(data, metric).max("node")).max()
        else:
            own, variable, rooted = source(data, metric)
            nodes = ["node"] * ("node" in own[variable].dims)
            count, total = (part.sum(nodes) for part in all_draws.sums(own, variable))
            values = _blocks(total / count).mean() ** (0.5 if rooted else 1)
    x, series, looks = values.step.values, _series(data, metric), series_looks(data)
    ceiling = scales.scale_y(ax, metric, [_of(values, label).values for label in series])
    every = math.ceil(len(x) / 10)
    thin: dict[str, Any] = {"linewidth": 0.9} if len(x) > 150 else {}
    for place, label in enumerate(series):
        y = _of(values, label).values
        lost = np.zeros(len(x), bool)
        if label:
            lost = _blocks(_of(all_draws.largest(data, "diverged"), label) == 1).max().values > 0
        beyond = lost | (y > ceiling)
        ax.plot(
            x,
            np.where(beyond, np.nan, y),
            label=_name(label, lost, beyond),
            markevery=(place * every // len(series), every),
            **looks[label] | thin,
        )
        _mark_edge(ax, metric, x[beyond][:1], looks[label])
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


def _anees_band(data: xr.Dataset, ax: Axes) -> None:
    """Where an honest node's ANEES at one step lies 95% of the time.

    Only runs count as samples. Nodes share their errors, so their mean narrows nothing.
    """
    runs = (data.noises * (data.alive == 1)).sum("draw")
    if all_draws.has_detail(data) and not selection.is_recorded(data):
        runs = data.noises.max("draw") * all_draws.sums(data, "alive")[1]
    runs = runs.where((runs > 0) & (all_draws.sums(data, "anees")[0] > 0).any("protocol"))
    terms = _blocks(runs.min("node") * selection.uncertain_states(data)).min().values
    low, high = (np.repeat(chdtri(terms, tail) / terms, 2) for tail in (0.975, 0.025))
    steps = _blocks(data.step)
    x = np.column_stack([steps.min() - 0.5, steps.max() + 0.5]).ravel()
    ax.fill_between(x, low, high, color="#DDCC77", alpha=0.3, linewidth=0, label="95% band")


def _trade_off(data: xr.Dataset, metric: str, against: str, ax: Axes) -> None:
    keys = swept_keys(data)
    if joined := len(keys) == 1 and data[keys[0]].dtype.kind in "fiu":
        data = data.sortby(keys[0])
    x_all, y_all, half = xr.broadcast(interval(data, against)[0], *interval(data, metric))
    x_all, y_all, half = (part.transpose(..., *keys) for part in (x_all, y_all, half))
    series = selection.labels(data) if "protocol" in y_all.dims else [""]
    looks, references = series_looks(data), selection.yardsticks(data)
    means = [_of(y_all, label).values.ravel() for label in series]
    ceiling, drawn = scales.scale_y(ax, metric, means), [np.empty(0)]
    grid = itertools.product(*(data[key].values.tolist() for key in keys))
    texts = [", ".join(map(selection.value_text, point)) for point in grid] if keys else []
    points: list[tuple[int, labels.Point]] = []
    for label in series:
        x, y, dy = (_of(part, label).values.ravel() for part in (x_all, y_all, half))
        lost = _lost(data, label).broadcast_like(_of(y_all, label)).values.ravel()
        look, beyond = looks[label], lost | (y > ceiling) | (x > 1e100)
        y, name = np.where(beyond, np.nan, y), _name(label, lost, beyond)
        if label in references and not x.any() and np.allclose(y, y[0], rtol=1e-9, atol=0):
            ax.axhline(y[0], label=name, **look).set_marker("")  # it is outside the network
            continue
        line = {} if joined else {"linestyle": "none"}
        _bars(ax, metric, np.where(beyond, np.nan, x), y, dy, label=name, **look | line)
        drawn.append(x[x <= 1e100])
        fixed = len(x) > 1 and (x == x[0]).all() and (y == y[0]).all()  # no key changes it
        for at, text in enumerate([] if fixed else texts):  # the ends of a curve are named first
            points.append((0 < at < len(texts) - 1, (x[at], y[at], text, look["color"])))
        _mark_edge(ax, metric, x[beyond & (x <= 1e100)], look)
    x = np.concatenate(drawn)
    if is_wide(x):
        ax.set_xscale("log")
        scales.log_ticks(ax.xaxis, x)
    elif is_wide(x[x > 0]):
        ax.set_xscale(
            "symlog", linthresh=10 ** math.floor(math.log10(x[x > 0].min())), linscale=0.5
        )
    elif against.endswith("_sent"):  # from zero, so that costs compare by their ratio
        most = x.max(initial=0) or 1
        ax.set_xlim(-0.03 * most, 1.05 * most)
        if most >= 1e4:
            ax.xaxis.set_major_formatter(ticker.EngFormatter())
    scales.hold_floor(ax, means)
    ax.set_xlabel(title(against))
    scales.legend(ax)
    if points and (legend := ax.get_legend()):
        legend.set_title("\n".join(["at each point:", *map(wrapped, keys)]))
        legend.get_title().set_fontsize(8)
        legend.set_alignment("left")
    if points:
        labels.name_points(ax, (point for _, point in sorted(points, key=lambda pair: pair[0])))


def heat_maps(data: xr.Dataset, metric: str, axes: Sequence[Axes], held: str = "") -> None:
    """A panel per protocol on one colour scale. A cross marks a point that diverged."""
    across, upward = keys = swept_keys(data)
    data = data.sortby([key for key in keys if data[key].dtype.kind in "fiu"] or "draw")
    mean, series = interval(data, metric)[0], _series(data, metric)
    lost = [_lost(data, label).transpose(upward, across).values for label in series]
    grids = [
        np.where(crossed, np.nan, _of(mean, label).transpose(upward, across).values)
        for label, crossed in zip(series, lost, strict=True)
    ]
    ceiling, values = scales.ceiling(metric, grids), np.ravel(grids)
    shown = values[values <= ceiling]
    ends = (shown.min(), shown.max()) if len(shown) else (0, 1)
    norm, name = LogNorm(*ends) if is_wide(shown, metric) else Normalize(*ends), "viridis"
    if metric in scales.HONEST_AT_ONE and ends[0] > 0:  # white is honest, and red overconfident
        reach = max(ends[1], 1 / ends[0], 1.8)
        norm, name = LogNorm(1 / reach, reach), "RdBu_r"
    colours = colormaps[name].with_extremes(bad="0.8")
    for ax, label, grid, crossed in zip(axes, series, grids, lost, strict=False):
        image = ax.imshow(
            np.minimum(grid, ceiling),
            colours,
            norm,
            aspect="auto",
            origin="lower",
            interpolation="none",
        )
        if max(grid.shape) <= _MOST_NUMBERED_CELLS:
            for row, column in np.argwhere(np.isfinite(grid)):
                shade = np.dot(colours(norm(grid[row, column]))[:3], (0.3, 0.6, 0.1))
                ink, size = "k" if shade > 0.5 else "w", 9 - len(grid.T) / 2.5
                text = selection.in_a_row(grid[row, column], 3)
                ax.text(column, row, text, ha="center", va="center", color=ink, size=size)
        if crossed.any():
            ax.scatter(*np.nonzero(crossed)[::-1], marker="x", color="0.2")
        scales.name_ticks(ax.xaxis, data[across].values, 6)
        scales.name_ticks(ax.yaxis, data[upward].values, 9)
        ax.grid(False)
        ax.set(xlabel=literal(across), ylabel=literal(upward))
        ax.set_title(wrapped(label) + " (× diverged)" * bool(crossed.any()), fontsize=10)
    if held and len(series) > 1:
        axes[0].figure.suptitle(held, fontsize=9)
    elif held:
        axes[0].set_title(f"{axes[0].get_title()} {held}".strip(), fontsize=10)
    for ax in axes[len(series) :]:
        ax.set_visible(False)
    extend = "max" if (values > ceiling).any() else "neither"
    words = literal(title(metric)) + " (log scale)" * isinstance(norm, LogNorm)
    bar = axes[0].figure.colorbar(image, ax=list(axes), label=words, extend=extend, aspect=30)
    if isinstance(norm, LogNorm):
        scales.log_ticks(bar.ax.yaxis, np.array([norm.vmin, norm.vmax]))
