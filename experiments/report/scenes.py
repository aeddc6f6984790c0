"""What the report's replay draws: the stored network, joined with the first run's estimates."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import NDArray

from netsim.arrays import Indices
from netsim.errors import InputError
from netsim.experiments.report import labels, link_history, replay, style, team_map, thinning
from netsim.results import selection
from netsim.results.measures import source
from netsim.results.summary import swept_keys
from netsim.scenario.motion.kinematics import ORDERS
from netsim.scenario.motion.plume import GRID, Plume

_MOST_NUMBERS = 250_000
_FEWEST_FRAMES = 12
_MOST_STATES = 100
_LARGEST_TRACKER = 12
"""With more states than this, the first two are not taken for a position."""
_MOST_LAYERS = 5
_MOST_SPANS = 1000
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
    """The page's data, from the one sweep point that `network` records.

    In a team, `truth` and `centre` have a row for each node in each frame.
    """
    whole = data.isel(draw=0).sel(node=network["nodes"])
    run = whole.sel(step=network["steps"])
    # Other points of a sweep may have more states. If no node was ever up, all of them count.
    states = int(run.estimate.notnull().any(["protocol", "step", "node"]).sum())
    states = states or run.sizes["state"]
    system = selection.stored_scenario(data)["system"]
    sights = team_map.Sights.of(whole, network["nodes"]) if selection.is_team(data) else None
    field = None if sights else _field(data, system)
    estimates = run.sizes["protocol"] * run.sizes["node"]
    room = _MOST_NUMBERS // (_FEWEST_FRAMES * estimates)
    if sights:
        shown = np.array(selection.position_states(data)[:2])
        view = "plane" if len(shown) == 2 else "line"
    elif field:
        view, shown = "field", field.pop("states")
        field["nodes"] = _field_nodes(run, room * run.sizes["node"] // len(shown))
    else:
        view, shown = _view(system, states, room)

    per_frame = estimates * (3 + {"plane": 3, "line": 1}.get(view, 0))
    per_frame += run.sizes["protocol"] * len((field or network)["nodes"]) * len(shown)
    if sights:
        per_frame += 6 * run.sizes["node"] + len(sights.lines)
    most = max(_MOST_NUMBERS // per_frame, _FEWEST_FRAMES)
    frames = thinning.chosen_frames(run.step.values, most, network.get("changes", ()))
    run = run.isel(step=frames, state=slice(states))

    found = _compared(data, run, shown)
    thinned = _thinned(network, frames)
    if sights and view == "plane":
        thinned |= _placed_at(found.centre.values)
    if field:
        sizes = np.abs(found.centre.values[np.isfinite(found.centre.values)])
        field["reach"] = float(f"{np.quantile(sizes, 0.99) if sizes.size else 0:.2g}") or 1
    is_position = bool(sights) or system.get("model") in ORDERS
    history, history_name = _error_history(data, run, found)
    return {
        **thinned,
        "short_names": labels.short_names(network["nodes"]),
        "outage": (run.outage == 1).values.tolist(),
        "outages": _spans(whole.step.values[(whole.outage == 1).values]),
        "view": view,
        "field": field,
        "team": sights and sights.for_frames(thinned["steps"], len(shown)),
        "states": shown.tolist(),
        "state_count": states,
        "state_names": _state_names(data, shown, is_position),
        "is_position": is_position,
        "has_truth": found.has_truth,
        "has_closeness": "closeness" in run,
        "has_ellipses": has_ellipses(shown),
        "history_name": history_name,
        "truth": _compact(run.truth.isel(state=shown).values, 12),
        "centre": _compact(found.centre.values, 12),
        "protocols": list(_protocols(data, run.assign(history=history), found, shown, view, field)),
        "first": first_protocol(data),
        "first_node": _worst_node(run, history, first_protocol(data), field),
        "error_range": _error_range(found.errors.values),
        "colours": _colours(CLOSENESS_COLOURS)[::-1],
    }


class _Compared(NamedTuple):
    has_truth: bool
    centre: xr.DataArray
    """The shown states of the truth, or else of the median of all estimates of it."""
    offsets: xr.DataArray
    """Estimates go as offsets from the centre, so that few digits serve however far it travels."""
    errors: xr.DataArray
    """The distance from the centre: over all states, or in a team between the shown positions."""


def _compared(data: xr.Dataset, run: xr.Dataset, shown: Indices) -> _Compared:
    has_truth, is_team = bool(run.truth.notnull().any()), selection.is_team(data)
    of_one_state = ["protocol"] if is_team else ["protocol", "node"]
    known = run.estimate.notnull().any(of_one_state)
    median = run.estimate.where(known, 0).median(of_one_state).where(known)
    is_angle = run.state.isin(selection.angles(data))

    def minus(centre: xr.DataArray) -> xr.DataArray:
        plain = run.estimate - centre
        wrapped: xr.DataArray = plain.where(~is_angle, (plain + np.pi) % (2 * np.pi) - np.pi)
        return wrapped

    centre = run.truth.fillna(median)
    with np.errstate(over="ignore"):
        misses = minus(run.truth if has_truth else median)
        misses = misses.isel(state=shown) if is_team else misses
        errors = (misses**2).sum("state", min_count=1) ** 0.5
    return _Compared(has_truth, centre.isel(state=shown), minus(centre).isel(state=shown), errors)


def _error_history(data: xr.Dataset, run: xr.Dataset, found: _Compared) -> tuple[xr.DataArray, str]:
    """What a node's curve over time shows, and its name. One run would be too noisy."""
    if "mse" not in run or not found.has_truth:
        return found.errors, "distance from the median"
    metric = selection.lead_metric(data)
    part, variable, is_root = source(run, metric)
    return part[variable] ** 0.5, selection.title(metric if is_root else metric[:-3] + "rmse")


def _protocols(
    data: xr.Dataset,
    run: xr.Dataset,
    found: _Compared,
    shown: Indices,
    view: str,
    field: dict[str, Any] | None,
) -> Iterator[dict[str, Any]]:
    names = selection.protocol_names(data)
    looks = style.styles(names, names.values())
    for label in selection.labels(data):
        own, errors = run.sel(protocol=label), found.errors.sel(protocol=label)
        closeness = own.get("closeness", np.nan * errors).where(own.alive == 1)
        behind = closeness < _BEHIND * closeness.fillna(0).max("node")
        if selection.is_team(data):  # its robots have different tasks, so none is behind another
            behind = xr.zeros_like(behind)
        protocol = {
            "label": label,
            "colour": looks[label]["color"],
            "is_centralized": names[label] == "centralized",
            "diverged": (own.diverged == 1).values.tolist(),
            "errors": _compact(errors.values, 3),
            "history": _compact(own.history.values, 3),
            "closeness": _compact(closeness.values.round(4), 3),
            "behind": [np.flatnonzero(row).tolist() for row in behind.values],
        }
        if field:
            cells = own.estimate.isel(state=shown, node=field["nodes"])
            protocol["cells"] = _compact(cells.values, 3)
        else:
            protocol["offsets"] = _compact(found.offsets.sel(protocol=label).values, 4)
            protocol["covariances"] = _compact(covariances(own, shown, view), 4)
        yield protocol


def has_ellipses(shown: Indices) -> bool:
    """Results keep the covariance of the first two states only."""
    return sorted(shown.tolist()) == [0, 1]


def covariances(own: xr.Dataset, shown: Indices, view: str) -> NDArray[Any]:
    """xx, xy and yy in the plane, and xx on a line. Without an ellipse, xy is 0 and not drawn."""
    plane: NDArray[Any] = own.plane_covariance.values
    if view == "profile":
        return plane[..., :0]
    if view == "line":
        return np.take(own.variance.to_numpy(), shown, axis=-1) if shown[0] else plane[..., :1]
    if has_ellipses(shown):
        return plane[..., ::-1] if shown[0] else plane
    return np.asarray(np.insert(own.variance.values[..., shown], 1, 0, axis=-1))


def _field_nodes(run: xr.Dataset, most: int) -> list[int]:
    """The nodes whose estimates of the field are kept: all, or those that are furthest behind."""
    closeness = run.closeness.fillna(1).mean(["protocol", "step"]).values
    return sorted(np.argsort(closeness, kind="stable")[: max(most, 1)].tolist())


def _worst_node(
    run: xr.Dataset, history: xr.DataArray, protocol: int, field: dict[str, Any] | None
) -> int:
    """The node to show unless another is chosen."""
    badness = 1 - run.closeness if "closeness" in run else history
    sums = badness.isel(protocol=protocol).sum("step").values.round(6)
    return int(max(field["nodes"] if field else range(len(sums)), key=sums.__getitem__))


def _state_names(data: xr.Dataset, shown: Indices, is_position: bool) -> list[str] | None:
    if names := selection.state_names(data):
        return labels.short_names([names[state] for state in shown])
    return list("xy"[: len(shown)]) if is_position else None


def _spans(steps: Indices) -> list[list[int]]:
    """The first and last step of each stretch. Very many are joined across their shortest gaps."""
    gaps = np.diff(steps)
    widest = np.sort(np.argsort(-gaps, kind="stable")[: _MOST_SPANS - 1])
    stretches = np.split(steps, widest[gaps[widest] > 1] + 1)
    return [[int(own[0]), int(own[-1])] for own in stretches if len(own)]


def _placed_at(tracks: NDArray[Any]) -> dict[str, Any]:
    """The entries of the record that put a team's network where its robots are."""
    known = tracks.copy()
    for frame in range(1, len(known)):  # a robot that nobody knows of stays where it last was
        known[frame] = np.where(np.isfinite(known[frame]), known[frame], known[frame - 1])
    for frame in reversed(range(len(known) - 1)):
        known[frame] = np.where(np.isfinite(known[frame]), known[frame], known[frame + 1])
    if not (abs(known) < 1e300).all():
        return {}
    by_node = _compact(known.swapaxes(0, 1), 12)
    return {
        "positions": [track[0] for track in by_node],
        "moving": {str(node): track for node, track in enumerate(by_node)},
        "placed": True,
        "others": [],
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
