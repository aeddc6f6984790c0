"""Statistics of all draws of a result, whether or not it keeps every draw in detail.

A result with `detail` has stored them, as reductions.py describes. For any other result they are
computed here when they are needed. Code that speaks of all draws reads them through this file.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from netsim.arrays import Array, Mask
from netsim.results import reductions
from netsim.results.layout import DRAWS_TAKEN, PRECISION, WARMUP
from netsim.results.reductions import ALL, BEFORE_DIVERGENCE, KEPT_AXES, LARGEST, MOMENTS

_STEPS_CHOSEN = "steps_chosen"
"""The attribute of a selection of steps. All of those count, even in the warm-up."""


class Sums(NamedTuple):
    draws: xr.DataArray
    """How many draws have a value."""
    total: xr.DataArray


class Moments(NamedTuple):
    draws: xr.DataArray
    total: xr.DataArray
    scatter: xr.DataArray


def has_detail(data: xr.Dataset) -> bool:
    """Whether the arrays by step hold only some of the draws."""
    return "moment" in data.dims


def count(data: xr.Dataset) -> int:
    return data.sizes.get(ALL, data.sizes["draw"])


def in_warmup(data: xr.Dataset) -> xr.DataArray:
    """By step, and by sweep point if any has a warm-up."""
    return data["step"] <= data.get(WARMUP, 0)


def _in_means(data: xr.Dataset) -> xr.DataArray:
    """Which steps a mean over the steps covers."""
    if data.attrs.get(_STEPS_CHOSEN):
        return xr.ones_like(data["step"], bool)
    return ~in_warmup(data)


def _reduction(data: xr.Dataset, name: str, ending: str) -> xr.DataArray | None:
    """NAME_by_draw or NAME_over_draws. None if it was stored, and `narrowed` had to drop it."""
    if has_detail(data):
        return data.get(f"{name}_{ending}")
    compute = {"by_draw": _computed_by_draw, "over_draws": _computed_over_draws}[ending]
    with np.errstate(all="ignore"):
        return compute(data, name)


def _required(data: xr.Dataset, name: str, ending: str) -> xr.DataArray:
    found = _reduction(data, name, ending)
    if found is None:
        raise KeyError(f"{name}_{ending}")
    return found


def _computed_by_draw(data: xr.Dataset, name: str) -> xr.DataArray:
    if name == BEFORE_DIVERGENCE:
        values = data["overconfidence"].where(data.diverged != 1)
    else:
        values = data[name]
    dims = [dim for dim in ("step", "node") if dim in values.dims]
    axes = tuple(range(-len(dims), 0))

    def reduced(values: Array, counts: Mask) -> Array:
        return reductions.of_each_draw(name, values, counts, axes)

    counts = data.alive if "node" in dims else _in_means(data)
    if "node" in dims and WARMUP in data:
        counts = (counts == 1) & _in_means(data)
    found: xr.DataArray = xr.apply_ufunc(reduced, values, counts, input_core_dims=[dims, dims])
    return found


def _computed_over_draws(data: xr.Dataset, name: str) -> xr.DataArray:
    """Without the scatter, which `by_draw` makes needless where every draw is kept."""
    values = data[name]
    if name in LARGEST:
        return values.reduce(reductions.largest, "draw")
    if "node" in values.dims:
        values = values.where(data.alive == 1)
    moment = xr.DataArray(["count", "sum"], dims="moment")
    return xr.concat([values.count("draw"), values.sum("draw")], moment)


def _along_draw(values: xr.DataArray) -> xr.DataArray:
    return values.rename({ALL: "draw"}) if ALL in values.dims else values


def by_draw(data: xr.Dataset, name: str) -> xr.DataArray:
    """Each draw's mean over the steps and the nodes that are up, or its largest value.

    A mean leaves out the warm-up.
    """
    return _along_draw(_required(data, name, "by_draw"))


def by_draw_if_known(data: xr.Dataset, name: str) -> xr.DataArray | None:
    """None for some steps or nodes of a result with `detail`. Then use `moments_of_part`."""
    found = _reduction(data, name, "by_draw")
    return None if found is None else _along_draw(found)


def by_run(data: xr.Dataset, name: str) -> xr.DataArray | None:
    """Each run's mean over the steps and the nodes, if the metric has one."""
    values = data.get(f"{name}_by_run")
    if values is None or "run" not in values.dims:
        return None
    return _along_draw(values)


def largest(data: xr.Dataset, name: str) -> xr.DataArray:
    """A flag or `overconfidence` by step (and node), at its largest over all draws."""
    return _required(data, name, "over_draws")


def overconfidence_before_divergence(data: xr.Dataset) -> xr.DataArray:
    """The worst case by protocol and sweep point; 0 where there is none."""
    return by_draw(data, BEFORE_DIVERGENCE).fillna(0).max("draw")


def sums(data: xr.Dataset, name: str) -> Sums:
    """Over the draws, by step (and node)."""
    moments = _required(data, name, "over_draws").fillna(0)
    return Sums(moments.sel(moment="count", drop=True), moments.sel(moment="sum", drop=True))


def mean_by_step(data: xr.Dataset, name: str) -> xr.DataArray:
    """Over the draws and the nodes that are up."""
    draws, total = sums(data, name)
    with np.errstate(all="ignore"):
        if "node" in total.dims:
            return total.sum("node") / draws.sum("node")
        return total / draws


def moments_of_part(data: xr.Dataset, name: str) -> Moments:
    """Of the draws' means over the steps and nodes to which `data` was narrowed.

    They were kept for one node, one step, or one of each. Otherwise the scatter is unknown, and
    the values of all draws are pooled.
    """
    for ending, axes in KEPT_AXES.items():
        stored = data.get(f"{name}_{ending}")
        if stored is None:
            continue
        dims = [dim for dim in axes if dim in stored.dims]
        if all(data.sizes[dim] == 1 for dim in dims):
            stored = stored.squeeze(dims, drop=True)
            return Moments(*(stored.sel(moment=moment, drop=True) for moment in MOMENTS))
    dims = [dim for dim in ("step", "node") if dim in data[name].dims]
    draws, total = (part.where(_in_means(data), 0).sum(dims) for part in sums(data, name))
    return Moments(draws, total, total * np.nan)


def narrowed(data: xr.Dataset, dim: str) -> xr.Dataset:
    """Without what has `dim` (step, node or draw) averaged in, and would not fit a part of it."""
    if dim == "draw":
        return _detailed_draws(data)
    if dim == "step" and WARMUP in data:
        data = data.assign_attrs({_STEPS_CHOSEN: 1})
    other = "node" if dim == "step" else "step"
    unfit = [f"{BEFORE_DIVERGENCE}_by_draw"]
    for name, values in data.data_vars.items():
        if "run" in values.dims:
            unfit.append(str(name))
        elif dim in values.dims and "draw" in values.dims:
            unfit += [f"{name}_by_draw", f"{name}_by_{other}"]
    return data.drop_vars(unfit, errors="ignore")


def _detailed_draws(data: xr.Dataset) -> xr.Dataset:
    """The result as if no other draws had been run."""
    first = data.isel({ALL: slice(data.sizes["draw"])}, missing_dims="ignore")
    runs = {name: _along_draw(values) for name, values in first.items() if "run" in values.dims}
    rest = data.drop_dims([ALL, "moment"], errors="ignore")
    rest = rest.drop_vars([PRECISION, DRAWS_TAKEN], errors="ignore")
    return rest.drop_vars([f"{name}_over_draws" for name in LARGEST], errors="ignore").assign(runs)
