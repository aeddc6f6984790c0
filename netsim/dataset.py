"""The layout of results: draws and sweep points as one xarray Dataset."""

from __future__ import annotations

import json
import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from netsim.lineup import label_of
from netsim.scenario import Scenario
from netsim.simulation import Draw

FORMAT_VERSION = 1

_DIMENSIONS = {
    "truth": ("draw", "step", "state"),
    "alive": ("draw", "step", "node"),
    "component_size": ("draw", "step", "node"),
    "fiedler": ("draw", "step"),
    "outage": ("draw", "step"),
    "diverged": ("protocol", "draw", "step"),
    "estimate": ("protocol", "draw", "step", "node", "state"),
    "plane_covariance": ("protocol", "draw", "step", "node", "entry"),
}


def dimensions(name: str) -> tuple[str, ...]:
    if name.endswith("_by_run"):
        return ("protocol", "draw", "run")
    return _DIMENSIONS.get(name, ("protocol", "draw", "step", "node"))


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("netsim-fusion", "numpy", "scipy", "simpy", "networkx", "numba", "xarray"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # a checkout that was never installed
            found[package] = "unknown"
    return found


def attributes(scenario: Scenario) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "scenario": json.dumps(scenario._described()),
        "versions": json.dumps(versions()),
    }


def assemble(scenario: Scenario, draws: Sequence[Draw]) -> xr.Dataset:
    """The draws of one scenario, without attributes."""
    plan = scenario._plan
    variables: dict[str, Any] = {"random_links": ((), plan.random_links)}
    for name in draws[0].arrays:
        dims = dimensions(name)
        variables[name] = dims, np.stack([d.arrays[name] for d in draws], dims.index("draw"))
    coordinates = {
        "protocol": np.array([label_of(entry) for entry in scenario.protocols], object),
        "draw": np.arange(len(draws)),
        "step": np.arange(1, plan.steps + 1),
        "node": np.array(plan.nodes, object),
        "state": np.arange(plan.system.states),
        "run": np.arange(plan.runs),
        "entry": np.array(["xx", "xy", "yy"], object),
    }
    return xr.Dataset(variables, coordinates)
