"""The metrics that a result offers by name, and the stored variable that each comes from."""

from typing import NamedTuple

import xarray as xr

from netsim.results.layout import RECORDED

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
    "messages_collided",
    "messages_unsent",
    "bytes_sent",
    "airtime",
    "energy",
    "component_size",
    "fiedler",
)


class Source(NamedTuple):
    data: xr.Dataset
    """Narrowed to the metric's group, if it has one."""
    variable: str
    rooted: bool
    """Whether the metric is the root of the variable's mean."""


def _roots(data: xr.Dataset) -> dict[str, tuple[str, str | None]]:
    found: dict[str, tuple[str, str | None]] = {
        f"{kind}rmse": (f"{kind}mse", None) for kind in ("", "true_")
    }
    for group in data["group"].values.tolist() if "group" in data.dims else ():
        for kind in "", "true_", "reported_":
            found[f"{group}_{kind}rmse"] = f"group_{kind}mse", group
    return {name: origin for name, origin in found.items() if origin[0] in data}


def offered(data: xr.Dataset) -> list[str]:
    """The stored metrics, the root mean squared errors, and what protocols recorded."""
    own = [str(k) for k, v in data.items() if str(k).startswith(RECORDED) and "draw" in v.dims]
    return [*(name for name in METRICS if name in data), *_roots(data), *own]


def source(data: xr.Dataset, name: str) -> Source:
    if name in data or name not in (roots := _roots(data)):
        return Source(data, name, False)
    variable, group = roots[name]
    return Source(data if group is None else data.sel(group=group, drop=True), variable, True)


def stored(data: xr.Dataset, name: str) -> xr.DataArray:
    """The values by draw and step that the metric is made of."""
    part, variable, _ = source(data, name)
    return part[variable]
