"""The summary table: a row per protocol and sweep point, with 95% confidence intervals."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit

from netsim.errors import InputError, unknown
from netsim.results import reductions
from netsim.results.measures import offered, source, stored
from netsim.results.reductions import by_draw, by_run

Array = NDArray[Any]


def swept_keys(data: xr.Dataset) -> list[str]:
    """The swept keys that are still dimensions of `data`."""
    return [key for key in json.loads(data.attrs.get("swept", "[]")) if key in data.dims]


def diverged(data: xr.Dataset) -> xr.DataArray:
    """By protocol and sweep point, whether any draw diverged."""
    return (reductions.largest(data, "diverged") == 1).any("step")


def _varies(data: xr.Dataset) -> xr.DataArray:
    """Whether there is a sample: one recording on fixed links is the same in every draw."""
    recorded = "measurements" in json.loads(data.attrs.get("scenario", "{}"))
    return (data["random_links"] == 1) | (not recorded)


def _student(samples: Array) -> tuple[Array, Array]:
    """Along the last axis, without NaN: the mean, and half of Student's 95% interval for it."""
    count = (~np.isnan(samples)).sum(axis=-1)
    mean = np.nansum(samples, axis=-1) / count
    variance = np.nansum((samples - mean[..., None]) ** 2, axis=-1) / (count - 1)
    half = stdtrit(count - 1, 0.975) * np.sqrt(variance / count)
    return mean, np.where((count > 1) & np.isfinite(mean), half, np.nan)


def _student_by_run(draws: Array, runs: Array, random_links: Array) -> tuple[Array, Array]:
    mean, half = _student(draws)
    if random_links.all():
        return mean, half
    # A draw that diverged has a value, but no runs; the others alone would flatter.
    whole = (np.isnan(runs).all(axis=-1) == np.isnan(draws)).all(axis=-1)
    pooled = _student(runs.reshape(*runs.shape[:-2], -1))[1]
    return mean, np.where(whole & (random_links == 0), pooled, half)


def _estimate(
    draws: xr.DataArray, runs: xr.DataArray | None, random_links: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    arguments = (_student, draws) if runs is None else (_student_by_run, draws, runs, random_links)
    dims = [["draw"]] if runs is None else [["draw"], ["draw", "run"], []]
    with np.errstate(all="ignore"):
        mean, half = xr.apply_ufunc(*arguments, input_core_dims=dims, output_core_dims=[[], []])
    return mean, half


def interval(data: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """A metric's mean, and the half-width of its interval: NaN where there is none.

    Runs that share a random link history are not independent, so there the draws are the
    samples. Where the links are the same in every draw, each run is a sample.
    `overconfidence` has its worst case in place of a mean, and no interval. A root mean
    squared error has the mean square's interval, divided by the slope there (the delta method).
    """
    data, name, rooted = source(data, name)
    if rooted:
        square, half = interval(data, name)
        return square**0.5, half / (2 * square**0.5).where(square != 0, 1)
    if name == "overconfidence":
        worst = reductions.largest(data, name).reduce(np.fmax.reduce, ["step", "node"])
        return worst, worst * np.nan
    if reductions.has_detail(data) and f"{name}_by_draw" not in data:
        count, total, scatter = reductions.moments_of_part(data, name)
        freedom = (count - 1).where(count > 1)
        mean, half = total / count, stdtrit(freedom, 0.975) * (scatter / freedom / count) ** 0.5
    else:
        mean, half = _estimate(by_draw(data, name), by_run(data, name), data.random_links)
    return mean, half.where(_varies(data))


def paired(data: xr.Dataset, name: str, a: str, b: str) -> tuple[xr.DataArray, xr.DataArray]:
    """As `interval`, for protocol a less protocol b on the same noise and links."""
    if name not in (known := [m for m in offered(data) if "protocol" in stored(data, m).dims]):
        raise InputError(unknown("metric", name, known))
    for label in (a, b):
        if label not in (labels := data.protocol.values.tolist()):
            raise InputError(unknown("protocol", label, labels))

    def gap(values: xr.DataArray) -> xr.DataArray:
        with np.errstate(invalid="ignore"):
            return values.sel(protocol=a, drop=True) - values.sel(protocol=b, drop=True)

    roots = interval(data, name)[0] if source(data, name).rooted else None
    data, name, _ = source(data, name)
    draws, runs = by_draw(data, name), by_run(data, name)
    if roots is not None:  # each square counts with the root's slope
        slope = 1 / (2 * roots).where((roots > 0) & (roots < np.inf), 1)
        draws, runs = draws * slope, None if runs is None else runs * slope
    # Where both diverged there is no difference, and the other draws must not stand in for it.
    defined = ~(draws.sel(protocol=[a, b]) == np.inf).all("protocol").any("draw")
    mean, half = _estimate(gap(draws), None if runs is None else gap(runs), data.random_links)
    mean = mean if roots is None else gap(roots)
    return mean.where(defined), half.where(defined & _varies(data))


def _columns(name: str, mean: xr.DataArray, half: xr.DataArray) -> dict[str, xr.DataArray]:
    return {name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half}


def _table(columns: dict[str, xr.DataArray], data: xr.Dataset, keys: list[str]) -> pd.DataFrame:
    values = {name: column.variable for name, column in columns.items()}
    table = xr.Dataset(values, {key: data[key].variable for key in keys})
    if not keys:
        return pd.DataFrame({name: [value.item()] for name, value in table.items()})
    return table.to_dataframe(keys).reset_index()


def summarise(data: xr.Dataset) -> pd.DataFrame:
    """Means over draws, steps and the nodes that are up; `overconfidence` is the worst case."""
    columns: dict[str, xr.DataArray] = {}
    # Aligning labels that are equal anyway would take most of the time.
    bare = data.drop_vars(set(data.coords) - {"group", "moment"})
    for name in offered(data):
        mean, half = interval(bare, name)
        columns |= {name: mean} if name == "overconfidence" else _columns(name, mean, half)
        if source(bare, name).rooted:
            columns[f"{name}_low"] = columns[f"{name}_low"].clip(min=0)
    columns["diverged"] = diverged(data)
    return _table(columns, data, ["protocol", *swept_keys(data)])


def differences(data: xr.Dataset, name: str, a: str, b: str) -> pd.DataFrame:
    """`paired` as a table, with a row per sweep point."""
    columns = _columns(name, *paired(data, name, a, b))
    columns["diverged"] = diverged(data).sel(protocol=[a, b]).any("protocol")
    return _table(columns, data, swept_keys(data))
