"""Parts of a stored result, and the words for them that figures, tables and findings share."""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from netsim.agents.protocol import Method, Yardstick
from netsim.agents.protocols.catalogue import by_name
from netsim.errors import InputError, brief, counted, some, unknown
from netsim.fusion import unicycle
from netsim.results import all_draws
from netsim.results.layout import RECORDED, WARMUP
from netsim.results.measures import offered, stored
from netsim.results.summary import swept_keys
from netsim.scenario.motion import kinematics

HELD = "held"
"""The attribute of a selection that has the value of each swept key that was fixed."""

TITLES = {
    "mse": "mean squared error",
    "true_mse": "exact mean squared error",
    "reported_mse": "reported mean squared error",
    "anees": "ANEES",
    "nis": "normalised innovation squared",
    "closeness": "closeness to the centralized filter",
    "det_ratio": "determinant ratio",
    "disagreement": "disagreement between nodes",
    "bytes_sent": "bytes sent per node and step",
    "messages_sent": "messages sent per node and step",
    "airtime": "seconds on the air per node and step",
    "energy": "joules per node and step",
    "fiedler": "algebraic connectivity",
}
_KINDS = {"true": "exact", "reported": "reported"}
_KEY_TITLES = {
    "channel.failure": "link failure probability",
    "channel.loss": "message loss probability",
    "channel.delay": "delay in seconds",
    "channel.jitter": "jitter in seconds",
    "tick": "seconds per exchange",
    "rounds": "exchanges per step",
    "warmup": "steps left out of the mean",
}


def title(metric: str) -> str:
    if metric.startswith(RECORDED):
        return metric.removeprefix(RECORDED)
    if metric.endswith("rmse"):  # such as position_true_rmse
        words = metric.removesuffix("rmse").replace("_", " ").split()
        if words and words[-1] in _KINDS:
            words = [_KINDS[words[-1]], *words[:-1]]
        return " ".join([*words, "RMSE"])
    return TITLES.get(metric, metric.replace("_", " "))


def key_title(key: str) -> str:
    return f"{_KEY_TITLES[key]} ({key})" if key in _KEY_TITLES else key


def stored_scenario(data: xr.Dataset) -> dict[str, Any]:
    return dict(json.loads(data.attrs["scenario"]))


def warmup_note(data: xr.Dataset) -> str:
    """A sentence to go with means over steps; empty without a warm-up."""
    if WARMUP not in data:
        return ""
    lengths = np.unique(data[WARMUP].fillna(0))
    if len(lengths) > 1:
        return "Means leave out each point's warm-up."
    return f"Means leave out a warm-up of {counted(int(lengths[0]), 'step')}."


def is_recorded(data: xr.Dataset) -> bool:
    return "measurements" in stored_scenario(data)


def labels(data: xr.Dataset) -> list[str]:
    return [str(label) for label in data.protocol.values]


def protocol_names(data: xr.Dataset) -> dict[str, str]:
    """Each label's protocol, for all that were run, even if `data` is a selection of them."""
    names = {entry["label"]: entry["name"] for entry in stored_scenario(data)["protocols"]}
    return names | {label: label for label in labels(data) if label not in names}


def yardsticks(data: xr.Dataset) -> list[str]:
    known, names = by_name(), protocol_names(data)
    return [
        label for label in labels(data) if issubclass(known.get(names[label], Method), Yardstick)
    ]


def is_audited(data: xr.Dataset) -> bool:
    """Whether the exact audit ran wherever there are results. A sweep can vary that too."""
    return "true_mse" in data and not (data.true_mse.isnull() & data.mse.notnull()).any()


def main_metric(data: xr.Dataset) -> str:
    """The best measure of accuracy there is. Recorded data without truth has no error.

    A large team without truth has no closeness either, but only what its filters report.
    """
    if is_audited(data):
        return "true_mse"
    return next((name for name in ("mse", "closeness") if name in data), "reported_mse")


def in_positions(data: xr.Dataset, metric: str) -> str:
    """The position RMSE that matches `mse` or `true_mse`, if it is known wherever that is."""
    name = "position_" + metric.replace("mse", "rmse")
    known = (
        name in offered(data) and not (stored(data, name).isnull() & data[metric].notnull()).any()
    )
    return name if known else metric


def lead_metric(data: xr.Dataset) -> str:
    """What tables, findings and reports lead with: as `main_metric`, but of positions if it can."""
    return in_positions(data, main_metric(data))


def state_names(data: xr.Dataset) -> list[str]:
    """Empty where the states have none, or a sweep may have changed them."""
    system, swept = stored_scenario(data)["system"], json.loads(data.attrs.get("swept", "[]"))
    if {"system", "system.model", "system.axes", "system.names"} & set(swept):
        return []
    if "names" not in system and system.get("model") in kinematics.ORDERS:
        return list(kinematics.state_names(system["model"], system.get("axes", 2)) or ())
    return list(system.get("names", unicycle.NAMES if system.get("model") == "unicycle" else ()))


def independent_runs(data: xr.Dataset) -> xr.DataArray:
    """How many noise realisations each draw of `data.draw` adds. A recording is only one."""
    if is_recorded(data):
        return (data["draw"] == data["draw"][0]).astype(int)
    runs = all_draws.by_run(data, "anees")
    assert runs is not None
    return runs.count("run").max("protocol").isel(draw=slice(data.sizes["draw"]))


def scored_states(data: xr.Dataset) -> xr.DataArray:
    """How many states the errors cover: those that the truth gives."""
    known = data["truth"].notnull()
    return known.any([dim for dim in ("draw", "step", "node") if dim in known.dims]).sum("state")


def is_team(data: xr.Dataset) -> bool:
    """Whether each node has estimated a state of its own."""
    return "node" in data["truth"].dims


def position_states(data: xr.Dataset) -> list[int]:
    """The states that say where a team's robot is."""
    if "position_states" in data.attrs:
        return list(json.loads(data.attrs["position_states"]))
    return list(range(min(data.sizes["state"], 2)))


def angles(data: xr.Dataset) -> list[int]:
    """The states that are angles, unless a sweep may have changed them."""
    system, swept = stored_scenario(data)["system"], json.loads(data.attrs.get("swept", "[]"))
    if {"system", "system.model", "system.angles", "system.names"} & set(swept):
        return []
    names = state_names(data)
    given = [names.index(one) if one in names else one for one in system.get("angles", ())]
    return [*given, unicycle.HEADING] if system.get("model") == "unicycle" else given


def uncertain_states(data: xr.Dataset) -> xr.DataArray:
    """By step, the rank of the covariance over the scored states: ANEES's degrees of freedom.

    A result keeps variances, and the covariance of the first two states. What else is known
    exactly follows from the system, if its matrices are written in the scenario.
    """
    states = int(scored_states(data).max())
    known = data.estimate.notnull()  # the first release kept no variances
    variances = data.get("variance", known).fillna(known).isel(state=slice(states))
    ranks: xr.DataArray = (variances > 0).sum("state")
    if states > 1:
        xx, xy, yy = np.moveaxis(data.plane_covariance.values, -1, 0)
        with np.errstate(all="ignore"):
            ranks = ranks - (np.abs(xy) / xx**0.5 / yy**0.5 > 1 - 1e-14)
    ranks = ranks.max([dim for dim in ranks.dims if dim != "step"])
    swept = json.loads(data.attrs.get("swept", "[]"))
    if "priors" not in stored_scenario(data) and not any(k.startswith("system") for k in swept):
        system, steps = stored_scenario(data)["system"], data.step.values
        with suppress(KeyError, ValueError):  # a named model, a file or a function
            ranks = ranks.clip(max=_reached(system, states, steps.max())[steps - 1])
    return ranks.clip(min=1)


def _reached(system: Mapping[str, Any], states: int, steps: int) -> NDArray[np.intp]:
    """In how many directions P0 and Q have spread the leading states, at each step."""
    F = np.atleast_2d(np.array(system["F"], float))
    Q, P = (np.array(system[key], float) for key in ("Q", "P0"))
    Q, P = (C if C.ndim == 2 else C * np.eye(len(F)) for C in (Q, P))
    ranks = np.full(steps, states)
    for step in range(min(steps, 2 * len(F))):  # by then it has settled
        with np.errstate(all="ignore"):
            P = F @ P @ F.T + Q
            scale = np.sqrt(np.where(np.diag(P) > 0, np.diag(P), 1))
            correlation = (P / scale / scale[:, None])[:states, :states]
        ranks[step:] = np.linalg.matrix_rank(correlation, 1e-13)
    return ranks


def own_steps(data: xr.Dataset) -> xr.Dataset:
    """Without the steps that only other points of a sweep reach."""
    reached = np.flatnonzero(
        data.fiedler.notnull().any("draw") | (data.alive == 1).any(["draw", "node"])
    )
    return data.isel(step=slice(reached[-1] + 1)) if len(reached) else data


def evenly(count: int, most: int) -> NDArray[np.intp]:
    """Up to `most` places among `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "-"
    whole = min(10**digits, 1000) - 0.5 <= abs(value) < 1e7
    return f"{value:,.0f}" if whole else f"{value:.{digits}g}"


def in_a_row(value: float, digits: int = 4) -> str:
    """As `number`, but with its trailing zeros, so that it is as precise as its neighbours."""
    text = number(value, digits)
    return text if "," in text or not abs(value) > 0 else f"{value:#.{digits}g}".rstrip(".")


def with_interval(mean: float, half: float) -> str:
    """The interval to two digits, and the mean to the same place.

    Without the interval where there is none, or where it is round-off.
    """
    if not (math.isfinite(half) and half > 1e-9 * abs(mean)):
        return number(mean)
    place = int(f"{half:.1e}".partition("e")[2]) - 1
    power = int(f"{max(abs(mean), half):.1e}".partition("e")[2])
    if -4 <= power < 7:
        return " ± ".join(f"{round(v, -place):z,.{max(-place, 0)}f}" for v in (mean, half))
    return " ± ".join(f"{v / 10.0**power:z.{power - place}f}e{power:+03d}" for v in (mean, half))


def value_text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def point_text(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in point.items())


def select(data: xr.Dataset, choices: Mapping[str, Any]) -> xr.Dataset:
    """The part with the chosen values, one or a list, of swept keys, protocol, node, step or draw.

    A swept key can go by its last word. One value of it leaves a result that does not sweep it.
    """
    keys = swept_keys(data)
    for given, choice in choices.items():
        key = dimension(given, [*keys, "protocol", "node", "step", "draw"])
        several = isinstance(choice, list | tuple | range | np.ndarray)
        places = [_place(data[key], value) for value in (choice if several else [choice])]
        if not places:
            raise InputError(f"{key}: expected at least one value, found none")
        if key in ("node", "step", "draw"):
            data = all_draws.narrowed(data, key)
        if key in keys and not several:
            held = data.attrs.get(HELD, {}) | {key: data[key].values.tolist()[places[0]]}
            data = data.isel({key: places[0]}, drop=True).assign_attrs({HELD: held})
        else:
            data = data.isel({key: list(dict.fromkeys(places))})
    return data


def one_point(data: xr.Dataset, choices: Mapping[str, Any]) -> dict[str, Any]:
    """The coordinates of the sweep point at which each swept key has its chosen value."""
    keys = swept_keys(data)
    chosen = {dimension(given, keys): value for given, value in choices.items()}
    point = {}
    for key in keys:
        values = data[key].values.tolist()
        if key not in chosen and len(values) > 1:
            raise InputError(
                f"{key} is swept; choose one of its values, as in **{{{key!r}: {values[-1]!r}}}"
            )
        point[key] = values[_place(data[key], chosen[key]) if key in chosen else 0]
    return point


def dimension(given: str, known: list[str]) -> str:
    found = [given] if given in known else [key for key in known if key.endswith(f".{given}")]
    if len(found) > 1:
        raise InputError(f"{given!r} could be {' or '.join(found)}; give the whole key")
    if not found:
        raise InputError(unknown("key to select by", given, known))
    return found[0]


def _place(coordinate: xr.DataArray, wanted: Any) -> int:
    values = coordinate.values.tolist()
    for place, value in enumerate(values):
        if isinstance(value, float) and isinstance(wanted, numbers.Real):
            if math.isclose(value, wanted, rel_tol=1e-12):
                return place
        elif value == wanted or str(value) == str(wanted):
            return place
    choices = some(map(value_text, values), 12)
    raise InputError(f"{coordinate.name}: expected one of {choices}, found {brief(wanted)}")
