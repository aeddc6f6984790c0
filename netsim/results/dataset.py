"""What a result's Dataset says about itself: its format, its scenario and its makers."""

from __future__ import annotations

import json
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import metadata
from typing import Any

from netsim.agents.protocol import Method, branches
from netsim.scenario.position import position_states
from netsim.scenario.scenario import BaseScenario

FORMAT_VERSION = 2

Coordinate = float | bool | str
Axes = Mapping[str, Sequence[Coordinate]]
"""Each swept key's coordinates: all numbers, all booleans or all text."""


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("netsim-fusion", "numpy", "scipy", "simpy", "networkx", "numba", "xarray"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # a checkout that was never installed
            found[package] = "unknown"
    return found


def attributes(
    points: Sequence[tuple[BaseScenario, Sequence[Method]]], axes: Axes
) -> dict[str, Any]:
    """Of a sweep's scenarios, the first is described."""
    linear = (own.plan.affine and not any(map(branches, methods)) for own, methods in points)
    first = points[0][0]
    found = {
        "format_version": FORMAT_VERSION,
        "scenario": json.dumps(first._described() | {"sweep": dict(axes)}),
        "auditable": json.dumps(all(linear)),
        "swept": json.dumps(list(axes)),
        "versions": json.dumps(versions()),
    }
    if first.team:
        found["position_states"] = json.dumps(position_states(first))
    return found


def detail_of(points: Sequence[BaseScenario]) -> int | None:
    """None where every draw is kept in detail."""
    detail = points[0].detail
    if detail is None or all(point.draws <= detail for point in points):
        return None
    return detail
