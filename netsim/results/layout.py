"""The dimensions of each array that the engine gives."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from netsim.engine.plan import Plan

Values: TypeAlias = NDArray[Any]
"""Numbers, counts or flags. `dimensions` gives the axes of each variable."""

Events: TypeAlias = NDArray[np.void]
"""Rows of the engine's `EVENT`."""

Extent = dict[str, int | list[str]]
"""Each dimension's size, or its labels."""

RECORDED = "recorded_"
"""The start of the name of a user's own metric. Only some protocols and draws have one."""

WARMUP = "warmup_steps"
PRECISION = "precision_asked"
DRAWS_TAKEN = "draws_taken"
"""Variables with one number for each sweep point. They exist only where their feature is used."""

_DIMENSIONS = {
    "truth": ("step", "state"),
    "fiedler": ("step",),
    "outage": ("step",),
    "diverged": ("step",),
    "estimate": ("step", "node", "state"),
    "variance": ("step", "node", "state"),
    "plane_covariance": ("step", "node", "entry"),
    "sighted": ("step", "line_of_sight"),
    "landmark_position": ("landmark", "coordinate"),
}


def dimensions(name: str, in_team: bool = False) -> tuple[str, ...]:
    """Those that follow the draw."""
    if name == "truth" and in_team:
        return ("step", "node", "state")
    if name.startswith(RECORDED):
        return ("step", "node")
    own = _DIMENSIONS.get(name, ("step", "node"))
    if name.endswith("_by_run"):
        own = ("run",)
    return (*own, "group") if name.startswith("group_") else own


def extent(plan: Plan) -> Extent:
    return {
        "step": plan.steps,
        "node": list(plan.nodes),
        "state": plan.system.states,
        "run": plan.runs,
        "entry": ["xx", "xy", "yy"],
        **({"group": list(plan.groups)} if plan.groups else {}),
        **_extent_of_team(plan),
    }


def line_of_sight(observer: str, target: str) -> str:
    """The label of a node's readings of another node or of a landmark."""
    return f"{observer} → {target}"


def _extent_of_team(plan: Plan) -> Extent:
    found: Extent = {}
    if plan.lines_of_sight:
        found["line_of_sight"] = [
            line_of_sight(plan.nodes[node], seen if isinstance(seen, str) else plan.nodes[seen])
            for node, seen in plan.lines_of_sight
        ]
    if plan.team and plan.team.landmarks:
        found["landmark"] = list(plan.team.landmarks)
        found["coordinate"] = len(next(iter(plan.team.landmarks.values())))
    return found
