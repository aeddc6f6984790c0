"""The `[[priors]]` tables: nodes that start from their own belief."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from netsim.engine.plan import OwnPrior, TeamModel, TruthModel
from netsim.errors import InputError, SettingError, under
from netsim.files.source import DataFolder
from netsim.fusion.gaussian import Gaussian
from netsim.scenario.motion.system import start_from
from netsim.scenario.values.accepted import (
    Boolean,
    Matrix,
    NodeChoice,
)
from netsim.settings import (
    Flag,
    Key,
    NodeIndex,
    OptionalKey,
    Selection,
    Settings,
    declare,
    scenario_table,
)


@scenario_table("priors.0")
class Prior(Settings):
    """A start of their own for some nodes, in place of the system's prior."""

    nodes: Key[Selection, NodeChoice] = declare('A list of node ids, or `"all"`.')
    x0: OptionalKey[Any, Matrix] = declare(
        "The mean that these nodes start from; by default the system's.", default=None
    )
    P0: OptionalKey[Any, Matrix] = declare("Its covariance; by default the system's.", default=None)
    draw: Key[Flag, Boolean] = declare(
        "If true, each node's mean is the true start plus an error drawn from `P0`, anew for "
        "each node and run. A `truth.path` must then include time 0, and `x0` supplies any "
        "states that the path lacks.",
        default=False,
    )


def build_priors(
    tables: Sequence[Prior],
    nodes: NodeIndex,
    common: Gaussian,
    truth: TruthModel,
    folder: DataFolder,
    team: TeamModel | None = None,
) -> dict[int, OwnPrior]:
    priors: dict[int, OwnPrior] = {}
    for number, table in enumerate(tables):
        with under(number):
            own = OwnPrior(_prior(table, common, truth, folder), table.draw)
            with under("nodes"):
                for node in nodes.select(table.nodes):
                    if node in priors:
                        raise InputError(f"node {nodes.nodes[node]!r} has a prior already")
                    priors[node] = own
                    if team and table.x0 is None:
                        start = team.members[node].prior.mean
                        priors[node] = own._replace(prior=own.prior.with_mean(start))
    return dict(sorted(priors.items()))


def _prior(table: Prior, common: Gaussian, truth: TruthModel, folder: DataFolder) -> Gaussian:
    n, path = len(common.root), truth.path
    if table.x0 is None and table.P0 is None and "draw" not in table.model_fields_set:
        raise InputError("expected x0, P0 or draw, found none")
    if table.draw and path is not None and np.isnan(path[0]).any():
        raise SettingError(("draw",), "needs the true start, and truth.path has none at time 0")
    if table.draw and (path is None or path.shape[1] == n):
        table.refuse(("x0",), "has no effect with draw, which starts from the true state")
    x0 = common.mean if table.x0 is None else table.x0
    own = start_from(x0, 0 if table.P0 is None else table.P0, n, folder)
    return common.with_mean(own.mean) if table.P0 is None else own
