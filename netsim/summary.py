"""The summary table: a row per protocol and sweep point."""

import json

import pandas as pd
import xarray as xr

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
_WITHIN = ("draw", "step", "node")


def swept_keys(data: xr.Dataset) -> list[str]:
    return list(json.loads(data.attrs.get("swept", "[]")))


def summarise(data: xr.Dataset) -> pd.DataFrame:
    """Means over draws, steps and the nodes that are up; `overconfidence` is the worst case."""
    columns = {}
    for name in (name for name in METRICS if name in data):
        values = data[name].where(data.alive) if "node" in data[name].dims else data[name]
        within = [dim for dim in _WITHIN if dim in values.dims]
        columns[name] = values.max(within) if name == "overconfidence" else values.mean(within)
    columns["diverged"] = data.diverged.any(["draw", "step"])
    return xr.Dataset(columns).to_dataframe(["protocol", *swept_keys(data)]).reset_index()
