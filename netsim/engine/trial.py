"""One trial by itself, to be compared with a stored result."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.agents.protocol import Method
from netsim.engine.metrics import Scores
from netsim.engine.passes import Pass
from netsim.engine.plan import Plan
from netsim.engine.reading_state import try_readings
from netsim.engine.shared import Shared
from netsim.engine.simulation import run_pass

_OF_THE_FIRST_RUN = ("estimate", "variance", "plane_covariance")


def first_trial(plan: Plan, method: Method, draw: int) -> dict[str, NDArray[Any]]:
    """Those of a draw's arrays that its first run decides. One by run has that run only."""
    draws = range(draw, draw + 1)
    with np.errstate(all="ignore"):
        plan = try_readings(dataclasses.replace(plan, exact=False, events=False)).plan
        scores, shared = Scores(plan, draws), Shared(plan, draws)
        run_pass(plan, Pass(draws, range(1), apart=True), {method: scores}, shared)
        arrays = scores.arrays(shared.alive)
    found = {name: values[0] for name, values in shared.arrays().items()}
    for name, values in arrays.items():
        if name.endswith("_by_run"):
            found[name] = values[0, :1]
        elif name in _OF_THE_FIRST_RUN or plan.runs == 1:
            found[name] = values[0]
    return found
