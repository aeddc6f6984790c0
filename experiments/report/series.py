"""The curves of a figure and their looks: one per protocol, or one per protocol and node."""

from __future__ import annotations

from typing import Any

import xarray as xr

from netsim.experiments.report import style
from netsim.results import selection
from netsim.results.layout import RECORDED
from netsim.results.measures import stored
from netsim.results.summary import diverged

Looks = dict[str, dict[str, Any]]


def looks(data: xr.Dataset) -> Looks:
    if "looks" in data.attrs:
        return dict(data.attrs["looks"])
    names = selection.protocol_names(data)
    found = style.styles(names, names.values()) | {"": {"color": "0.2", "marker": "o"}}
    sizes = {"linewidth": 1.4, "markersize": 4.5}
    on_top = {label: {"zorder": 2.5} for label in selection.yardsticks(data)}
    return {label: look | sizes | on_top.get(label, {}) for label, look in found.items()}


def by_node(data: xr.Dataset, metric: str) -> xr.Dataset:
    """A result of one node, whose protocols are the pairs of a protocol and a node of `data`.

    Among several protocols, colour tells the protocol, and line and marker the node.
    """
    shared = "protocol" not in stored(data, metric).dims
    labels, own = selection.labels(data)[: 1 if shared else None], looks(data)
    varying = [name for name, values in data.items() if {"protocol", "node"} & set(values.dims)]
    if shared:  # a metric of the network goes on where a protocol diverges
        data = data.assign(
            {k: xr.zeros_like(data[k]) for k in data if str(k).startswith("diverged")}
        )
    parts, found = [], {}
    for label in labels:
        for place, node in enumerate(data.node.values.tolist()):
            name = f"node {node}" if shared else f"{label}, node {node}"
            colour = {"color": own[label]["color"]} if len(labels) > 1 else {}
            found[name] = own[label] | style.numbered(place) | colour
            part = data.sel(protocol=[label], node=[node]).assign_coords(protocol=[name], node=[""])
            parts.append(part)
    joined = xr.concat(parts, "protocol", data_vars=varying, coords="minimal", compat="override")
    return joined.assign_attrs(looks=found)


def curve_labels(data: xr.Dataset, metric: str) -> list[str]:
    """The protocols, or one nameless series for a metric of the network."""
    values, names = stored(data, metric), selection.labels(data)
    if metric.startswith(RECORDED):  # only some protocols have it
        return [label for label in names if of_curve(values, label).notnull().any()] or names
    return names if "protocol" in values.dims else [""]


def of_curve(values: xr.DataArray, label: str) -> xr.DataArray:
    return values.sel(protocol=label) if "protocol" in values.dims else values


def has_diverged(data: xr.Dataset, label: str) -> xr.DataArray:
    lost = diverged(data)
    return lost.sel(protocol=label) if label else xr.zeros_like(lost.any("protocol"))
