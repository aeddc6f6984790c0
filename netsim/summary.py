"""The summary table: a row per protocol and sweep point, with 95% confidence intervals."""

import json

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

METRICS = (
    "mse",
    "reported_mse",
    "anees",
    "closeness",
    "det_ratio",
    "disagreement",
    "nis",
    "true_mse",
    "overconfidence",
    "messages_sent",
    "messages_received",
    "messages_lost",
    "messages_late",
    "bytes_sent",
    "component_size",
    "fiedler",
)


def swept_keys(data: xr.Dataset) -> list[str]:
    return list(json.loads(data.attrs.get("swept", "[]")))


def by_draw(data: xr.Dataset, name: str) -> xr.DataArray:
    """A metric's mean over the steps and the nodes that are up."""
    values = data[name].where(data.alive) if "node" in data[name].dims else data[name]
    return values.mean([dim for dim in ("step", "node") if dim in values.dims])


def _half_width(samples: xr.DataArray, dims: list[str]) -> xr.DataArray:
    """Of Student's 95% interval for the mean; NaN for fewer than two samples."""
    count = samples.count(dims)
    freedom = (count - 1).where(count > 1)
    with np.errstate(invalid="ignore"):
        variance = ((samples - samples.mean(dims)) ** 2).sum(dims, min_count=2) / freedom
    quantile: xr.DataArray = xr.apply_ufunc(stdtrit, freedom, 0.975)
    return quantile * (variance / count) ** 0.5


def interval(data: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """A metric's mean, and the half-width of its interval.

    Runs that share a random link history are not independent, so there the draws are the
    samples. Where the links are the same in every draw, each run is a sample.
    """
    draws = by_draw(data, name)
    half = _half_width(draws, ["draw"])
    if (runs := data.get(f"{name}_by_run")) is not None:
        half = half.where(data.random_links, _half_width(runs, ["draw", "run"]))
    return draws.mean("draw"), half


def paired(data: xr.Dataset, name: str, a: str, b: str) -> tuple[xr.DataArray, xr.DataArray]:
    """As `interval`, for protocol a less protocol b on the same noise and links."""
    gaps = {
        key: data[key].sel(protocol=a, drop=True) - data[key].sel(protocol=b, drop=True)
        for key in (name, f"{name}_by_run")
        if key in data
    }
    return interval(data[["alive", "random_links"]].assign(gaps), name)


def summarise(data: xr.Dataset) -> pd.DataFrame:
    """Means over draws, steps and the nodes that are up; `overconfidence` is the worst case."""
    columns = {}
    for name in (name for name in METRICS if name in data):
        if name == "overconfidence":
            columns[name] = data[name].max(["draw", "step", "node"])
        else:
            mean, half = interval(data, name)
            columns |= {name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half}
    columns["diverged"] = data.diverged.any(["draw", "step"])
    return xr.Dataset(columns).to_dataframe(["protocol", *swept_keys(data)]).reset_index()
