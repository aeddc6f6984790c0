"""What is kept of the draws beyond `detail`, and how to read all draws with or without it.

A result with `detail` has its arrays by step for the first draws only, along `draw`. These cover
every draw:

    NAME_by_draw      a draw's mean over the steps and the nodes that are up, along `all_draws`
    NAME_by_run       as without `detail`, but along `all_draws`
    NAME_over_draws   the moments over the draws, at each step and node
    NAME_by_step      those of the draws' means over the nodes
    NAME_by_node      those of the draws' means over the steps

Flags and `overconfidence` have their largest value in place of a mean and of moments. Code that
speaks of all draws reads them through the functions at the end of this file.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from netsim.results.layout import dimensions

Array = NDArray[Any]

ALL = "all_draws"
MOMENTS = ("count", "sum", "scatter")
"""The scatter is the sum of squared distances from the mean."""

_LARGEST = ("overconfidence", "diverged", "outage")
_UNBROKEN = "overconfidence_before_divergence"
_ALONG = {-1: "...i->...", -2: "...ij->...j"}
_KEPT = {"over_draws": ("step", "node"), "by_step": ("step",), "by_node": ("node",)}

Reductions = dict[tuple[str, str], Array]
"""By a variable's name, and the ending that says how it was reduced."""


def reduced_dimensions(name: str, ending: str) -> tuple[str, ...]:
    own = dimensions(name)
    rest = [dim for dim in own if dim not in ("step", "node")]
    if ending == "by_draw":
        return (ALL, *rest)
    kept = [dim for dim in _KEPT[ending] if dim in own]
    return (*["moment"] * (name not in _LARGEST), *kept, *rest)


def _mean(values: Array, axes: tuple[int, ...]) -> Array:
    """Without NaN. Its digits do not depend on the other draws, as the array is contiguous."""

    def summed(terms: Array) -> Array:  # along one short axis, einsum is several times faster
        return np.asarray(terms.sum(axes) if len(axes) > 1 else np.einsum(_ALONG[axes[0]], terms))

    total = summed(values)
    if not np.isnan(total).any():
        return np.asarray(total / (values.size // total.size))
    known = ~np.isnan(values)
    return np.asarray(summed(np.where(known, values, 0)) / known.sum(axes))


def _counted(values: Array, alive: Any) -> Array:
    """Contiguous, and NaN where a node is down."""
    return np.ascontiguousarray(values if np.all(alive) else np.where(alive, values, np.nan), float)


def _moments(values: Array) -> Array:
    """Over the first axis, without NaN."""
    total = values.sum(0)
    count = np.full(total.shape, len(values))
    if np.isnan(total).any():
        known = ~np.isnan(values)
        total, count = np.where(known, values, 0).sum(0), known.sum(0)
        offsets = np.where(known, values - total / count, 0)
    else:
        offsets = values - total / count
    return np.array([count, total, np.einsum("i...,i...->...", offsets, offsets)])


def _largest(values: Array, axes: tuple[int, ...]) -> Array:
    return np.asarray(values.any(axes) if values.dtype == bool else np.fmax.reduce(values, axes))


@np.errstate(all="ignore")
def reductions_of(arrays: Mapping[str, Array]) -> Reductions:
    """Of one block's arrays, among which is `alive`."""
    found: Reductions = {}
    alive = arrays["alive"]
    for name, values in arrays.items():
        dims = dimensions(name)
        if not set(dims) <= {"step", "node", "group"}:
            continue
        if name in _LARGEST:
            found[name, "by_draw"] = _largest(values, tuple(range(1, values.ndim)))
            found[name, "over_draws"] = _largest(values, (0,))
        elif name == "alive":
            found[name, "by_draw"] = _largest(values, (1, 2))
            found[name, "over_draws"] = _moments(values.astype(float))
        elif dims == ("step",):
            found[name, "by_draw"] = _mean(_counted(values, True), (-1,))
            found[name, "over_draws"] = _moments(values)
        else:
            if grouped := "group" in dims:
                values = np.moveaxis(values, -1, 1)
            values = _counted(values, alive[:, None] if grouped else alive)
            parts = {
                "by_draw": _mean(values, (-2, -1)),
                "over_draws": _moments(values),
                "by_step": _moments(_mean(values, (-1,))),
                "by_node": _moments(_mean(values, (-2,))),
            }
            for ending, part in parts.items():
                found[name, ending] = np.moveaxis(part, 1, -1) if grouped else part
    if "overconfidence" in arrays:
        unbroken = np.where(arrays["diverged"][..., None], np.nan, arrays["overconfidence"])
        found[_UNBROKEN, "by_draw"] = _largest(unbroken, (1, 2))
    return found


@np.errstate(all="ignore")
def joined(name: str, a: Array, b: Array) -> Array:
    """What two blocks' reductions over their draws are together (Chan, Golub and LeVeque)."""
    if name in _LARGEST:
        return _largest(np.array([a, b]), (0,))
    both = np.asarray(a + b)
    between = (a[1] / a[0] - b[1] / b[0]) ** 2 * a[0] * b[0] / both[0]
    both[2] += np.where((a[0] > 0) & (b[0] > 0), between, 0)
    return both


def has_detail(data: xr.Dataset) -> bool:
    """Whether the arrays by step hold only some of the draws."""
    return "moment" in data.dims


def _along_draw(values: xr.DataArray) -> xr.DataArray:
    return values.rename({ALL: "draw"}) if ALL in values.dims else values


def by_draw(data: xr.Dataset, name: str) -> xr.DataArray:
    """Each draw's mean over the steps and the nodes that are up, or its largest value."""
    if has_detail(data):
        return _along_draw(data[f"{name}_by_draw"])
    values = data[name]
    dims = [dim for dim in ("step", "node") if dim in values.dims]
    axes = tuple(range(-len(dims), 0))

    def reduced(values: Array, alive: Any = True) -> Array:
        if name == "alive" or name in _LARGEST:
            return _largest(values, axes)
        return _mean(_counted(values, alive), axes)

    given = [values, data.alive] if "node" in dims else [values]
    with np.errstate(all="ignore"):
        found: xr.DataArray = xr.apply_ufunc(reduced, *given, input_core_dims=[dims] * len(given))
    return found


def by_run(data: xr.Dataset, name: str) -> xr.DataArray | None:
    values = data.get(f"{name}_by_run")
    return _along_draw(values) if values is not None and "run" in values.dims else None


def largest(data: xr.Dataset, name: str) -> xr.DataArray:
    """A flag or `overconfidence` by step (and node), at its largest over all draws."""
    if has_detail(data):
        return data[f"{name}_over_draws"]
    return data[name].reduce(lambda values, axis: _largest(values, axis), "draw")


def overconfidence_before_divergence(data: xr.Dataset) -> xr.DataArray:
    """The worst case by protocol and sweep point; 0 where there is none."""
    if has_detail(data):
        return by_draw(data, _UNBROKEN).fillna(0).max("draw")
    return data["overconfidence"].where(data.diverged != 1).fillna(0).max(["draw", "step", "node"])


def sums(data: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """By step (and node): how many draws have a value, and the sum of those values."""
    if has_detail(data):
        moments = data[f"{name}_over_draws"].fillna(0)
        return moments.sel(moment="count", drop=True), moments.sel(moment="sum", drop=True)
    values = data[name].where(data.alive == 1) if "node" in data[name].dims else data[name]
    with np.errstate(over="ignore"):
        return values.count("draw"), values.sum("draw")


def moments_of_part(data: xr.Dataset, name: str) -> tuple[xr.DataArray, ...]:
    """`MOMENTS` of the draws' means over the steps and nodes to which `data` was narrowed.

    They were kept for one node, one step, or one of each. Otherwise the scatter is unknown, and
    the values of all draws are pooled.
    """
    for ending, dims in _KEPT.items():
        if (moments := data.get(f"{name}_{ending}")) is not None:
            own = [dim for dim in dims if dim in moments.dims]
            if all(data.sizes[dim] == 1 for dim in own):
                return tuple(
                    moments.squeeze(own, drop=True).sel(moment=m, drop=True) for m in MOMENTS
                )
    dims = tuple(dim for dim in ("step", "node") if dim in data[name].dims)
    count, total = (part.sum(dims) for part in sums(data, name))
    return count, total, total * np.nan


def narrowed(data: xr.Dataset, dim: str) -> xr.Dataset:
    """Without what has `dim` (step, node or draw) averaged in, and would not fit a part of it."""
    if dim == "draw" and has_detail(data):
        first = data.isel({ALL: slice(data.sizes["draw"])}, missing_dims="ignore")
        runs = {name: _along_draw(v) for name, v in first.data_vars.items() if "run" in v.dims}
        flags = [f"{name}_over_draws" for name in _LARGEST]
        rest = data.drop_dims([ALL, "moment"], errors="ignore").drop_vars(flags, errors="ignore")
        return rest.assign(runs)
    if dim == "draw":
        return data
    unfit = [name for name, values in data.data_vars.items() if "run" in values.dims]
    for name, values in data.data_vars.items():
        if dim in values.dims and "draw" in values.dims:
            unfit += [f"{name}_by_draw", f"{name}_by_{'node' if dim == 'step' else 'step'}"]
    return data.drop_vars([*unfit, f"{_UNBROKEN}_by_draw"], errors="ignore")
