"""The summary table: a row per protocol and sweep point, with 95% confidence intervals."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from netsim.arrays import Array
from netsim.errors import InputError, unknown
from netsim.results import all_draws
from netsim.results.all_draws import by_draw, by_run
from netsim.results.layout import DRAWS_TAKEN
from netsim.results.measures import offered, source, stored


class Interval(NamedTuple):
    mean: xr.DataArray
    half: xr.DataArray
    """Half the width of the 95% confidence interval; NaN where there is none."""


class Samples(NamedTuple):
    """A metric's mean in each draw, and in each run if it has one."""

    draws: xr.DataArray
    runs: xr.DataArray | None

    def _each(self, change: Callable[[xr.DataArray], xr.DataArray]) -> Samples:
        return Samples(change(self.draws), None if self.runs is None else change(self.runs))

    def of(self, label: str) -> Samples:
        return self._each(lambda values: values.sel(protocol=label, drop=True))

    def only(self, draws: xr.DataArray) -> Samples:
        return self._each(lambda values: values.where(draws))

    def times(self, factor: xr.DataArray) -> Samples:
        return self._each(lambda values: values * factor)


def swept_keys(data: xr.Dataset) -> list[str]:
    """The swept keys that are still dimensions of `data`."""
    return [key for key in json.loads(data.attrs.get("swept", "[]")) if key in data.dims]


def diverged(data: xr.Dataset) -> xr.DataArray:
    """By protocol and sweep point, whether any draw diverged."""
    return (all_draws.largest(data, "diverged") == 1).any("step")


def varies(data: xr.Dataset) -> xr.DataArray:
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


def _student_of_moments(moments: all_draws.Moments) -> Interval:
    count = moments.draws
    freedom = (count - 1).where(count > 1)
    half = stdtrit(freedom, 0.975) * (moments.scatter / freedom / count) ** 0.5
    return Interval(moments.total / count, half)


@np.errstate(all="ignore")
def _estimate(
    draws: xr.DataArray, runs: xr.DataArray | None, random_links: xr.DataArray
) -> Interval:
    if runs is None:
        found = xr.apply_ufunc(
            _student, draws, input_core_dims=[["draw"]], output_core_dims=[[], []]
        )
    else:
        found = xr.apply_ufunc(
            _student_by_run,
            draws,
            runs,
            random_links,
            input_core_dims=[["draw"], ["draw", "run"], []],
            output_core_dims=[[], []],
        )
    return Interval(*found)


def interval(data: xr.Dataset, name: str) -> Interval:
    """A metric's mean, with its interval.

    Runs that share a random link history are not independent, so there the draws are the
    samples. Where the links are the same in every draw, each run is a sample.
    `overconfidence` has its worst case in place of a mean, and no interval. A root mean
    squared error has the mean square's interval, divided by the slope there (the delta method).
    """
    data, name, rooted = source(data, name)
    if rooted:
        square, half = interval(data, name)
        return Interval(square**0.5, half / (2 * square**0.5).where(square != 0, 1))
    if name == "overconfidence":
        worst = all_draws.largest(data, name).reduce(np.fmax.reduce, ["step", "node"])
        return Interval(worst, worst * np.nan)
    draws = all_draws.by_draw_if_known(data, name)
    if draws is None:
        mean, half = _student_of_moments(all_draws.moments_of_part(data, name))
    else:
        mean, half = _estimate(draws, by_run(data, name), data.random_links)
    return Interval(mean, half.where(varies(data)))


def check_comparable(data: xr.Dataset, name: str) -> None:
    known = [metric for metric in offered(data) if "protocol" in stored(data, metric).dims]
    if name not in known:
        raise InputError(unknown("metric", name, known))


def paired(data: xr.Dataset, name: str, a: str, b: str) -> Interval:
    """As `interval`, for protocol a less protocol b on the same noise and links."""
    check_comparable(data, name)
    labels = data.protocol.values.tolist()
    for label in (a, b):
        if label not in labels:
            raise InputError(unknown("protocol", label, labels))
    part, variable, rooted = source(data, name)
    samples = Samples(by_draw(part, variable), by_run(part, variable))
    mean, half = paired_samples(samples.of(a), samples.of(b), rooted, data.random_links)
    return Interval(mean, half.where(varies(data)))


@np.errstate(all="ignore")
def paired_samples(a: Samples, b: Samples, rooted: bool, random_links: xr.DataArray) -> Interval:
    """The mean of a less that of b; or if `rooted`, the root of the one less that of the other."""
    # Where both diverged there is no difference, and the other draws must not stand in for it.
    defined = ~((a.draws == np.inf) & (b.draws == np.inf)).any("draw")
    if rooted:  # each square counts with the root's slope
        root_a, root_b = (_estimate(own.draws, None, random_links).mean ** 0.5 for own in (a, b))
        a, b = a.times(_slope(root_a)), b.times(_slope(root_b))
    runs = None if a.runs is None or b.runs is None else a.runs - b.runs
    mean, half = _estimate(a.draws - b.draws, runs, random_links)
    if rooted:
        mean = root_a - root_b
    return Interval(mean.where(defined), half.where(defined))


def _slope(root: xr.DataArray) -> xr.DataArray:
    return 1 / (2 * root).where((root > 0) & (root < np.inf), 1)


def interval_columns(name: str, mean: xr.DataArray, half: xr.DataArray) -> dict[str, xr.DataArray]:
    return {name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half}


def as_table(columns: dict[str, xr.DataArray], data: xr.Dataset, keys: list[str]) -> pd.DataFrame:
    values = {name: column.variable for name, column in columns.items()}
    table = xr.Dataset(values, {key: data[key].variable for key in keys})
    if not keys:
        return pd.DataFrame({name: [value.item()] for name, value in table.items()})
    return table.to_dataframe(keys).reset_index()


def summarise(data: xr.Dataset) -> pd.DataFrame:
    """Means over draws, steps and the nodes that are up; `overconfidence` is the worst case."""
    columns: dict[str, xr.DataArray] = {}
    # Aligning labels that are equal anyway would take most of the time.
    bare = data.drop_vars(set(data.coords) - {"group", "moment", "step"})
    for name in offered(data):
        mean, half = interval(bare, name)
        columns |= {name: mean} if name == "overconfidence" else interval_columns(name, mean, half)
        if source(bare, name).rooted:
            columns[f"{name}_low"] = columns[f"{name}_low"].clip(min=0)
    columns["diverged"] = diverged(data)
    if DRAWS_TAKEN in data:
        columns["draws"] = data[DRAWS_TAKEN].fillna(0).astype(int)
    return as_table(columns, data, ["protocol", *swept_keys(data)])


def differences(data: xr.Dataset, name: str, a: str, b: str) -> pd.DataFrame:
    """`paired` as a table, with a row per sweep point."""
    columns = interval_columns(name, *paired(data, name, a, b))
    columns["diverged"] = diverged(data).sel(protocol=[a, b]).any("protocol")
    return as_table(columns, data, swept_keys(data))
