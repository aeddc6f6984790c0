"""What the protocols do in a team, where each node estimates a state of its own.

`sqdf`, `ci` and `naive` are cases of one update (`fusion/team/ledger_update.py`). A node takes in
its own readings, broadcasts once, and then uses the sightings between it and each node it hears.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

from netsim.agents.node import Node
from netsim.agents.payload import When
from netsim.agents.protocol import Exchanges, Method, Protocol, ScenarioInfo, Sensing, is_built_in
from netsim.agents.protocols.intersection import Local
from netsim.agents.protocols.sqdf import SQDF, Track
from netsim.agents.protocols.tracks import CI, Naive
from netsim.agents.protocols.yardsticks import Centralized
from netsim.errors import InputError
from netsim.fusion.gaussian import Gaussian, Measurement
from netsim.fusion.ledger import Ledger, Source
from netsim.fusion.team.ledger_update import Encounter, Rule, updated


def _with_sightings(
    node: Node, ledger: Ledger, sent: object, ledger_of: Callable[[Any], Ledger], rule: Rule
) -> Exchanges[Ledger]:
    """Broadcast `sent` with the node's sightings, and listen for as long as anything can arrive."""
    turns = len(node.turns()) if node.info.delayed else min(node.rounds, 1)
    for turn in range(turns):
        sends = turn == 0 and node.rounds > 0
        heard = yield When(node.has_listeners, (sent, node.sightings)) if sends else None
        encounters = []
        for message, arrived in zip(heard, heard.arrived, strict=True):
            theirs, their_sightings = message.payload
            for sighting in (*node.sightings, *their_sightings):
                if sighting.joins(node.index, message.sender):
                    lanes = sighting.lanes_within(arrived)
                    if len(lanes):
                        encounters.append(Encounter(sighting, ledger_of(theirs), lanes))
        ledger = updated(ledger, node.index, node.step, encounters, rule)
    return ledger


class _InTeam(Protocol):
    """Sightings serve only in their own step, so a message of an earlier step is of no use."""

    keeps_late = False
    keeps_blocks: ClassVar[bool] = False
    inflates: ClassVar[bool] = True

    def __post_init__(self) -> None:
        sensing = Sensing.of(self)
        self._rule = Rule(self.keeps_blocks, self.inflates, sensing.unscented, sensing.gate)


class _Folded(_InTeam):
    """Every block is folded at once, so that the ledger is no more than an estimate."""

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        estimate = prediction.update(measurement)
        ledger = yield from _with_sightings(
            node, Ledger.folded(estimate), estimate, Ledger.folded, self._rule
        )
        return Gaussian._of(ledger.mean, ledger.residual)


class _TeamCI(_Folded, CI):
    pass


class _TeamNaive(_Folded, Naive):
    inflates = False


class _TeamSQDF(_InTeam, SQDF):
    """Each node's prior and motion are sources of their own, as is each reading."""

    keeps_blocks = True

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        marks, motion = self._marks(node), Source(node.step, mover=node.index)
        ledger = self._ledger.fold_and_predict(marks, node.transition, motion)
        ledger = ledger.update(measurement, Source(node.step, node.index)).fold(marks)
        self._ledger = yield from _with_sightings(
            node, ledger, Track(ledger), lambda track: track.ledger, self._rule
        )
        return self._ledger.gaussian()

    def _numbers_kept(self, info: ScenarioInfo, components: int) -> int:
        return super()._numbers_kept(info, components + len(info.nodes) * info.states)

    def _rebuilt(self, node: Node) -> Ledger:
        marks, dynamics = self._marks(node), node.dynamics
        first = max(int(marks.process), 0)
        ledger = Ledger.open(dynamics.prior(first), first, mover=node.index)
        for step in range(first + 1, node.step + 1):
            move = dynamics.into(step).about(dynamics.prior(step - 1))
            ledger = ledger.predict(move, step, mover=node.index)
        return ledger.fold(marks)


_IN_A_TEAM: dict[type[Method], type[Method]] = {CI: _TeamCI, Naive: _TeamNaive, SQDF: _TeamSQDF}

_BUILT_IN = "local, centralized, naive, ci, sqdf or dcl"

_ALLOWED: dict[str, tuple[object, ...]] = {
    "weights": ("trace",),
    "floor": (0,),
    "solver": ("newton",),
    "variant": ("rb", "opt"),
    "omega": ("unitless", "optimal"),
}
"""The options of `ci` and `sqdf` that have fewer values in a team."""


def as_run(method: Method, info: ScenarioInfo) -> Method:
    """The method itself; or in a team, the one that stands in for it, with the same options."""
    if not info.team or type(method) not in _IN_A_TEAM:
        return method
    options = {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}
    return _IN_A_TEAM[type(method)](**options)


def check_for_team(method: Method) -> None:
    """Refuse a method that takes all nodes to estimate one state."""
    kind = type(method)
    if kind in _IN_A_TEAM:
        for option, allowed in _ALLOWED.items():
            value = getattr(method, option, allowed[0])
            if value not in allowed:
                raise InputError(
                    f"{option}: in a team, {method.name} bounds all that it does not keep, with "
                    f"the weight that minimises the trace; so expected "
                    f"{' or '.join(map(repr, allowed))}, found {value!r}"
                )
    elif kind not in (Local, Centralized) and getattr(method, "in_teams", False) is not True:
        cure = f"Use {_BUILT_IN}"
        if not is_built_in(kind):
            cure = "If it is written for teams, give its class in_teams = True"
        raise InputError(
            f"{method.name} needs a state that all nodes have in common, but in a team each node "
            f"estimates its own. {cure}"
        )
