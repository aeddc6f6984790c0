"""The `[team]` table: nodes that each have a state of their own, and their landmarks."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.engine.plan import Member, SystemModel, TeamModel, TruthModel
from netsim.errors import InputError, SettingError, brief, some, under
from netsim.files.context import FileContext
from netsim.files.coordinates.projection import Source
from netsim.files.source import as_file, names_file
from netsim.fusion.gaussian import Gaussian
from netsim.scenario.links.places import PlacesSetting
from netsim.scenario.motion.input_logs import InputsSetting, OwnInput
from netsim.scenario.motion.law import Law, with_own_input
from netsim.scenario.motion.system import System, build_system
from netsim.scenario.motion.truth import Truth
from netsim.scenario.values import matrices
from netsim.scenario.values.accepted import ByNode, DataTables, Numbers
from netsim.scenario.values.timetable import Timetable
from netsim.settings import NodeIndex, OptionalKey, Settings, declare, node_id, scenario_table


@scenario_table("team")
class Team(Settings):
    """Robots that locate themselves and each other. There is then no common target.

    Each node has a true state of its own, which follows the system with its own start, input and
    noise, and it estimates that state.
    """

    x0: OptionalKey[Any, Mapping[Any, Numbers] | Literal["truth"]] = declare(
        "`{ id = state }`: the mean of each node's start, whose covariance is the system's `P0`. "
        "Without it, all have the system's `x0`. With a [recording](team-logs.md), "
        '`"truth"` takes the true states at step 0.',
        default=None,
    )
    u: OptionalKey[InputsSetting, Mapping[Any, OwnInput] | DataTables] = declare(
        "`{ id = input }`: each node's own input, in any form of the system's `u`. Only that node "
        "knows it. A node that is left out has the system's. It may also be a "
        "[log](team-logs.md#inputs) of `time, node, u...`.",
        default=None,
    )
    landmarks: OptionalKey[PlacesSetting, ByNode] = declare(
        "Places that all nodes know: `{ id = [x, y] }`, or a [file](files.md#positions), a "
        "DataFrame or an array.",
        default=None,
    )


def starts_at_truth(team: Team) -> bool:
    return isinstance(team.x0, str) and team.x0 == "truth"


def nodes_with_starts(team: Team) -> list[str]:
    with under("team", "x0"):
        if starts_at_truth(team):
            raise InputError('"truth" needs a recording, with measurements.truth')
        return list(_by_node(team.x0, "state"))


def system_of_team(
    team: Team, system: System, dt: float, timetable: Timetable
) -> tuple[SystemModel, Law]:
    """The system needs no `x0` or `u` of its own where the team has them."""
    with under("team", "x0"):
        starts = _by_node(team.x0, "state")
    first = next(iter(starts), None) if system.x0 is None and system.model is None else None
    if first is not None:
        system = system.model_copy(update={"x0": starts[first]})
    try:
        with under("system"):
            return build_system(system, dt, timetable, has_other_inputs=team.u is not None)
    except SettingError as error:
        if first is not None and error.key == ("system", "x0"):
            raise SettingError(("team", "x0", first), error.problem) from None
        raise


def build_team(
    team: Team,
    nodes: NodeIndex,
    system: SystemModel,
    law: Law,
    truth: TruthModel,
    timetable: Timetable,
    files: FileContext,
) -> TeamModel:
    """`truth` says how all nodes really start and move, apart from their own starts and inputs."""
    assert isinstance(truth.transition, Law)
    limits.at_most(len(nodes) * system.states, limits.TEAM_STATES, "states of all nodes together")
    with under("x0"):
        starts = _starts(team, nodes, system.prior)
    with under("u"):
        inputs = _by_node(team.u, "input")
        nodes.select(inputs)
    members = []
    for node, start in zip(nodes.nodes, starts, strict=True):
        own = law
        with under("u"):
            if node in inputs:
                own = with_own_input(law, ("team", "u", node), inputs[node], timetable)
            elif law.lacks_input:
                raise InputError(f"expected an input for each node, found none for {node!r}")
        real = dataclasses.replace(truth.transition, u=own.u, horizon=own.horizon)
        own_truth = TruthModel(truth.start.with_mean(start), real, linear=truth.linear)
        members.append(Member(system.prior.with_mean(start), own, own_truth))
    with under("landmarks"):
        return TeamModel(members, _landmarks(team, nodes, files))


def refuse_common_truth(truth: Truth) -> None:
    """The keys that say where one target is, or what drives it."""
    truth.refuse(("x0", "path"), "describes one target; in a team each node starts near team.x0")
    truth.refuse(("u",), "describes one target; in a team each node has its input in team.u")


def check_input_rows(team: TeamModel, nodes: NodeIndex, steps: int) -> None:
    for node, member in zip(nodes.nodes, team.members, strict=True):
        assert isinstance(member.transition, Law)
        with under("team", "u", node):
            member.transition.require_inputs(steps)


def _by_node(table: object, what: str) -> dict[str, Any]:
    if not isinstance(table, Mapping | None):
        raise InputError(f"expected a table {{ id = {what} }}, found {brief(table)}")
    found: dict[str, Any] = {}
    for node, value in (table or {}).items():
        if node_id(node) in found:
            raise InputError(f"{node_id(node)!r} is listed twice")
        found[node_id(node)] = value
    return found


def _starts(team: Team, nodes: NodeIndex, prior: Gaussian) -> list[Annotated[Array, "states 1"]]:
    if team.x0 is None:
        return [prior.mean] * len(nodes)
    given = _by_node(team.x0, "state")
    nodes.select(given)
    if missing := [node for node in nodes.nodes if node not in given]:
        raise InputError(f"expected a start for each node, found none for {some(missing)}")
    starts = []
    for node in nodes.nodes:
        with under(node):
            starts.append(matrices.vector(matrices.array(given[node]), len(prior.root))[:, None])
    return starts


def _landmarks(team: Team, nodes: NodeIndex, files: FileContext) -> dict[str, Array]:
    given, source = team.landmarks, Source("team.landmarks")
    if names_file(given):
        from netsim.files.coordinates.positions import read_positions

        given, source = read_positions(as_file(given), files)
    places = _by_node(given, "[x, y]")
    if both := [name for name in nodes.nodes if name in places]:
        raise InputError(f"expected ids that no node has, found {some(both)}")
    points: list[Array] = []
    for name, place in places.items():
        with under(name):
            size = len(points[0]) if points else None
            points.append(matrices.vector(matrices.array(place), size))
    if not points:
        return {}
    projected = np.array(points)
    files.projection.project(projected, source)
    return dict(zip(places, projected, strict=True))
