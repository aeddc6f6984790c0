"""What the report's replay draws: the stored network, joined with the first run's estimates."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import NDArray

from netsim.errors import InputError
from netsim.experiments.report import link_history, replay, style
from netsim.results import selection
from netsim.results.summary import swept_keys
from netsim.scenario.motion.kinematics import ORDERS
from netsim.scenario.motion.plume import GRID, Plume

_MOST_NUMBERS = 250_000
_FEWEST_FRAMES = 12
_MOST_STATES = 100
_LARGEST_TRACKER = 12
"""With more states than this, the first two are not taken for a position."""
_MOST_LAYERS = 5
_BEHIND = 0.9
"""A node has fallen behind if its closeness is under this share of the best node's."""

CLOSENESS_COLOURS, FIELD_COLOURS = "viridis_r", "RdBu_r"


def network_of(data: xr.Dataset) -> dict[str, Any] | None:
    """The stored record of `replay.network_record`, if there is one."""
    if "replay" not in data.attrs:
        return None
    record = dict(json.loads(data.attrs["replay"]))
    if record["version"] > replay.VERSION:
        raise InputError(
            f"this netsim reads replays up to version {replay.VERSION}, "
            f"found {record['version']}; upgrade netsim"
        )
    return record


def replayed_point(data: xr.Dataset) -> dict[str, Any]:
    if "replay_point" in data.attrs:
        return dict(json.loads(data.attrs["replay_point"]))
    return replay.chosen_point({key: data[key].values.tolist() for key in swept_keys(data)})


def first_protocol(data: xr.Dataset) -> int:
    """The place of the protocol to show unless another is chosen."""
    references = selection.yardsticks(data)
    return next((i for i, name in enumerate(selection.labels(data)) if name not in references), 0)


def scenes(data: xr.Dataset, network: dict[str, Any]) -> dict[str, Any]:
    """The page's data, from the one sweep point that `network` records. A team has none."""
    if selection.is_team(data):
        return {}
    run = data.isel(draw=0).sel(node=network["nodes"], step=network["steps"])
    # Other points of a sweep may have more states. If no node was ever up, all of them count.
    states = int(run.estimate.notnull().any(["protocol", "step", "node"]).sum())
    states = states or run.sizes["state"]
    system = selection.stored_scenario(data)["system"]
    estimates = run.sizes["protocol"] * run.sizes["node"]
    view, shown = _view(system, states, _MOST_NUMBERS // (_FEWEST_FRAMES * estimates))
    entries = {"plane": 3, "line": 1}.get(view, 0)  # of the covariance: xx, xy, yy
    per_frame = estimates * (len(shown) + entries + 2)
    if field := _field(data, system):
        view, shown = "field", field.pop("states")
        per_frame = 2 * estimates + (run.sizes["protocol"] + 2) * len(shown)
    frames = selection.evenly(run.sizes["step"], max(_MOST_NUMBERS // per_frame, _FEWEST_FRAMES))
    run = run.isel(step=frames, state=slice(states), entry=slice(entries))

    has_truth = bool(run.truth.notnull().any())
    known = run.estimate.notnull().any(["protocol", "node"])
    median = run.estimate.where(known, 0).median(["protocol", "node"]).where(known)
    with np.errstate(over="ignore"):
        misses = run.estimate - (run.truth if has_truth else median)
        is_angle = run.state.isin(selection.angles(data))
        misses = misses.where(~is_angle, (misses + np.pi) % (2 * np.pi) - np.pi)
        errors = (misses**2).sum("state", min_count=1) ** 0.5
    centre = run.truth.fillna(median).isel(state=shown)
    # Estimates go as offsets from the centre, so that few digits serve however far it travels.
    offsets = run.estimate.isel(state=shown) - centre
    offsets = offsets.where(~is_angle.isel(state=shown), (offsets + np.pi) % (2 * np.pi) - np.pi)
    names = selection.protocol_names(data)
    looks = style.styles(names, names.values())
    labels = selection.labels(data)
    closeness = run.closeness.where(run.alive == 1)
    behind = closeness < _BEHIND * closeness.fillna(0).max("node")
    last = closeness.fillna(2).round(6).argmin("node")

    def estimated(label: str) -> dict[str, Any]:
        """Of a field, only the estimate of the node that is furthest behind."""
        if field:
            nodes = last.sel(protocol=label)
            cells = run.estimate.sel(protocol=label).isel(state=shown).isel(node=nodes)
            return {"last": nodes.values.tolist(), "cells": _compact(cells.values, 3)}
        return {
            "offsets": _compact(offsets.sel(protocol=label).values, 4),
            "covariances": _compact(run.plane_covariance.sel(protocol=label).values, 4),
        }

    if field:
        sizes = np.abs(centre.values[np.isfinite(centre.values)])
        field["reach"] = float(f"{np.quantile(sizes, 0.99) if sizes.size else 0:.2g}") or 1
    protocols = [
        {
            "label": label,
            "colour": looks[label]["color"],
            "diverged": (run.diverged.sel(protocol=label) == 1).values.tolist(),
            "errors": _compact(errors.sel(protocol=label).values, 3),
            "closeness": _compact(closeness.sel(protocol=label).values.round(4), 3),
            "behind": [np.flatnonzero(row).tolist() for row in behind.sel(protocol=label).values],
            **estimated(label),
        }
        for label in labels
    ]
    return {
        **_thinned(network, frames),
        "outage": (run.outage == 1).values.tolist(),
        "view": view,
        "field": field,
        "states": shown.tolist(),
        "state_count": states,
        "is_position": system.get("model") in ORDERS,
        "has_truth": has_truth,
        "truth": _compact(run.truth.isel(state=shown).values, 12),
        "centre": _compact(centre.values, 12),
        "protocols": protocols,
        "first": first_protocol(data),
        "error_range": _error_range(errors.values),
        "colours": _colours(CLOSENESS_COLOURS)[::-1],
    }


def _colours(name: str) -> list[str]:
    return [to_hex(colour) for colour in colormaps[name](np.linspace(0, 1, 33))]


def _field(data: xr.Dataset, system: dict[str, Any]) -> dict[str, Any] | None:
    """The plume's grid, and the states of the layers that are shown. A swept grid is not stored."""
    swept = {"system", "system.grid", "system.model"} & {
        ".".join(key.split(".")[:2]) for key in json.loads(data.attrs.get("swept", "[]"))
    }
    if system.get("model") != "dispersion" or swept:
        return None
    air = Plume(system.get("grid") or GRID)
    layers = selection.evenly(air.grid[2], _MOST_LAYERS)
    states = np.arange(math.prod(air.grid)).reshape(air.grid)[..., layers]
    sides = zip(air.axes[:2], air.spacing, strict=False)
    return {
        "states": states.ravel(),
        "shape": states.shape,
        "layer_count": air.grid[2],
        "heights": air.axes[2][layers].tolist(),
        "extent": [end for axis, d in sides for end in (axis[0] - d / 2, axis[-1] + d / 2)],
        "colours": _colours(FIELD_COLOURS),
    }


def _view(system: dict[str, Any], states: int, room: int) -> tuple[str, NDArray[np.intp]]:
    """A track in the plane, the first state over time, or a profile across the states."""
    if system.get("model") in ORDERS:
        return ("line", np.arange(1)) if system.get("axes") == 1 else ("plane", np.arange(2))
    if system.get("model") == "dispersion" or states > _LARGEST_TRACKER:
        return "profile", selection.evenly(states, min(max(room, _LARGEST_TRACKER), _MOST_STATES))
    return ("line", np.arange(1)) if states == 1 else ("plane", np.arange(2))


def _thinned(network: dict[str, Any], frames: NDArray[np.intp]) -> dict[str, Any]:
    history = link_history.decoded(network)
    return network | {
        "steps": [network["steps"][i] for i in frames],
        "moving": {node: [track[i] for i in frames] for node, track in network["moving"].items()},
        **link_history.encoded([history[i] for i in frames]),
    }


def _compact(values: NDArray[Any], digits: int) -> Any:
    """Nested lists of short numbers, with None for what is not finite."""
    short = [float(f"{v:.{digits}g}") if abs(v) < 1e300 else None for v in values.ravel().tolist()]
    return np.array(short, object).reshape(values.shape).tolist()


def _error_range(errors: NDArray[Any]) -> list[float]:
    """The ends of one logarithmic colour scale for all protocols: one to four decades."""
    errors = errors[np.isfinite(errors) & (errors > 0)]
    low, high = np.quantile(errors, [0.05, 0.98]) if errors.size else (1, 10)
    return [float(low), float(np.clip(high, 10 * low, 1e4 * low))]
