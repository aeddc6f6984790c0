"""The critical failure probability in a sweep of `channel.failure`: its variable, and its words."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import xarray as xr

from netsim.errors import InputError
from netsim.results.points import Points
from netsim.results.selection import number
from netsim.scenario.critical import critical_failures, is_unstable
from netsim.scenario.scenario import BaseScenario

FAILURE = "channel.failure"
CRITICAL = "critical_failure"
"""By sweep point, the least of any node. Only sweeps of `FAILURE` on an unstable system have it."""


def scalars(scenario: BaseScenario) -> dict[str, float]:
    """For `Shape.scalars`; empty where there is nothing to mark."""
    if is_unstable(scenario.plan):
        with suppress(InputError):
            least = float(critical_failures(scenario).min())
            if least < 1:
                return {CRITICAL: least}
    return {}


def is_known(data: xr.Dataset) -> bool:
    """Whether `data` sweeps the failure, and has a critical value at some point."""
    if CRITICAL not in data or FAILURE not in data.dims or data[FAILURE].dtype.kind not in "fi":
        return False
    return bool(data[CRITICAL].notnull().any())


def is_reached(data: xr.Dataset) -> xr.DataArray:
    """By sweep point."""
    if not is_known(data):
        return xr.zeros_like(data["random_links"], bool)
    reached: xr.DataArray = data[FAILURE] >= data[CRITICAL] * (1 - 1e-12)
    return reached


def finding(data: xr.Dataset, points: Points) -> str:
    least, most = (number(float(end), 3) for end in (data[CRITICAL].min(), data[CRITICAL].max()))
    value = least if least == most else f"{least} to {most}, depending on the point"
    text = f"from {FAILURE} = {value}, no filter can keep every node's mean error bounded."
    beyond = np.flatnonzero(points.row(is_reached(data)))
    if len(beyond):
        text += f" So more steps would raise the means{points.where(beyond)}, yardsticks aside."
    return text
