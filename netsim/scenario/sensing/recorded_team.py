"""A team's recording: its readings, true states and inputs, all on one clock."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.engine.plan import Recording, SystemModel, TeamModel
from netsim.errors import InputError, SettingError, brief, counted, some, under, unknown, warn
from netsim.files.context import FileContext
from netsim.files.logs.columns import Label
from netsim.files.logs.readings import Component, Target
from netsim.files.logs.series import Series, read_true_states
from netsim.files.logs.several import Stretch, joined
from netsim.files.logs.sightings import TeamSensors, read_aliases, read_team_readings
from netsim.files.logs.states import at_steps
from netsim.files.source import as_file, names_file
from netsim.files.times.steps import nearest_steps
from netsim.files.times.timeline import earliest
from netsim.scenario.motion import input_logs
from netsim.scenario.motion.input_logs import InputLogs
from netsim.scenario.motion.law import Law
from netsim.scenario.motion.system import System, build_system
from netsim.scenario.motion.team import Team, starts_at_truth
from netsim.scenario.sensing.recorded import MeasurementLog, Measurements, timed_tables
from netsim.scenario.values.timetable import Timetable
from netsim.settings import NodeIndex, node_id


@dataclass(frozen=True, eq=False)
class TeamOnSteps:
    """What a team's logs say, apart from the readings."""

    keys: Team
    """With a state for `x0 = "truth"`, and with a row for each step in place of a log of inputs."""
    steps: int
    truth: Annotated[Array, "steps nodes states"] | None


@dataclass(frozen=True, eq=False)
class TeamLog:
    """A team's files, read as far as that needs neither the network nor the system."""

    team: Team
    readings: MeasurementLog
    truth: list[Series]
    inputs: InputLogs

    @property
    def _dt(self) -> float:
        return self.readings.files.timeline.dt

    def rough_team(self) -> Team:
        """With each node's first true state for `x0 = "truth"`, which settles ids and sizes."""
        if not starts_at_truth(self.team):
            return self.team
        firsts = {own.node: np.nan_to_num(own.values[0]) for own in self.truth}
        return self.team.model_copy(update={"x0": firsts})

    def on_steps(
        self, nodes: NodeIndex, system: SystemModel, law: Law, steps: int | None
    ) -> TeamOnSteps:
        ignore = bool(self.readings.settings.ignore_unknown)
        with under("team", "u"):
            series = input_logs.of_known_nodes(self.inputs.series, nodes, ignore)
            commands = input_logs.commands_by_node(series, law, self.readings.origin, self._dt)
        with under("measurements", "truth"):
            tracks = self._tracks(nodes, system) if self.truth else {}
        steps = steps or self._default_steps(commands, tracks)
        with under("team", "u"):
            u = input_logs.with_means(self.inputs, commands, steps, self._dt)
        keys = self.team.model_copy(update={"u": u})
        if not tracks:
            return TeamOnSteps(keys, steps, None)

        with under("measurements", "truth"):
            truth = self._truth(tracks, steps, system.angles)
        if starts_at_truth(self.team):
            with under("team", "x0"):
                starts = {node: _start(node, own, system, self._dt) for node, own in tracks.items()}
            keys = keys.model_copy(update={"x0": starts})
        return TeamOnSteps(keys, steps, truth)

    def _default_steps(self, commands: Mapping[str, Stretch], tracks: Mapping[str, Stretch]) -> int:
        """To the last reading. With logs of inputs, on until one of them or of the truth ends."""
        last_times = [max(own.times.seconds) for own in self.readings.tables]
        last_reading = int(nearest_steps(self.readings.origin.in_steps(last_times, self._dt)).max())
        ends = [own.moments[-1] for own in (*commands.values(), *tracks.values())]
        steps = max(last_reading, math.floor(min(ends)) if commands else 0, 1)
        with under("measurements"):
            limits.at_most(steps, limits.STEPS, "steps in the logs", "set steps, dt or time_unit")
        return steps

    def _tracks(self, nodes: NodeIndex, system: SystemModel) -> dict[str, Stretch]:
        """In node order."""
        ignore = bool(self.readings.settings.ignore_unknown)
        series = input_logs.of_known_nodes(self.truth, nodes, ignore)
        by_node: dict[str, list[Stretch]] = defaultdict(list)
        for own in series:
            _check_states(own, series[0], system)
            by_node[own.node].append(own.on(self.readings.origin, self._dt))
        if missing := [node for node in nodes.nodes if node not in by_node]:
            raise InputError(f"expected true states of each node, found none of {some(missing)}")
        return {node: joined(by_node[node], self._dt) for node in nodes.nodes}

    def _truth(
        self, tracks: Mapping[str, Stretch], steps: int, angles: Sequence[int]
    ) -> Annotated[Array, "steps nodes states"]:
        count = steps * sum(own.values.shape[1] for own in tracks.values())
        limits.at_most(count, limits.FILE_VALUES, "true values", "lower steps")
        for node, own in tracks.items():
            end = own.moments[-1]
            if end < steps - 1:  # one step is the usual overhang
                cure = (
                    f"set steps = {math.floor(end)}" if end >= 1 else "check origin and time_unit"
                )
                raise InputError(
                    f"{own.path}: expected the truth of node {node!r} until {steps * self._dt:g} "
                    f"s, but its log ends at {end * self._dt:g} s; {cure}, or add a last row of "
                    "NaN to leave the rest unscored"
                )
        truth = np.stack([at_steps(own, 1, steps, angles) for own in tracks.values()], axis=1)
        lacks = np.isnan(truth[..., 0])
        unscored = np.asarray(lacks.any(axis=1))
        lacking = some(node for node, gaps in zip(tracks, lacks.T, strict=True) if gaps.any())
        if unscored.all():
            raise InputError(f"no step has the truth of all nodes; there are gaps for {lacking}")
        if unscored[1:-1].any():
            warn(
                f"measurements.truth: {unscored.sum():,} of {steps:,} steps "
                f"({some(np.flatnonzero(unscored) + 1, 3)}) lack the truth of some of the nodes "
                f"{lacking}; the errors of all nodes omit them"
            )
        truth[unscored] = np.nan
        return truth

    def recording(
        self,
        on_steps: TeamOnSteps,
        nodes: NodeIndex,
        team: TeamModel,
        parts: Mapping[tuple[int, Target], list[Component]],
    ) -> Recording:
        log = self.readings
        with under("aliases"):
            aliases = _aliases(log.settings, log.files, [*nodes.nodes, *team.landmarks])
        sensors = TeamSensors(nodes, list(team.landmarks), aliases, parts)
        read = partial(read_team_readings, sensors=sensors, projection=log.files.projection)
        hosts = {node for node, _ in parts}
        steps, rows = log.by_step(read, nodes, hosts, "nearest step", on_steps.steps)
        return Recording(steps, rows, on_steps.truth)


def open_team_log(
    measurements: Measurements, team: Team, system: System, files: FileContext
) -> TeamLog:
    with under("measurements"):
        tables = timed_tables(measurements, files)
    truth = []
    if measurements.truth is not None:
        names = _state_names(system, files)
        with under("measurements", "truth"):
            truth = read_true_states(measurements.truth, names, files)
    elif starts_at_truth(team):
        raise SettingError(("team", "x0"), '"truth" needs measurements.truth')
    with under("team", "u"):
        inputs = input_logs.open_inputs(team.u, files)

    clocks = [(own.table.file.path, own.times) for own in tables]
    needed = [inputs.series, truth if starts_at_truth(team) else []]
    beginnings = [input_logs.all_begun(series) for series in needed if series]
    with under("measurements"):
        earliest(clocks + [(own.path, own.first) for own in (*truth, *inputs.series)])
    with under("measurements", "origin"):
        if beginnings:
            origin = files.timeline.of_team(measurements.origin, earliest(clocks), max(beginnings))
        else:
            origin = files.timeline.of_measurements(measurements.origin, earliest(clocks))
    return TeamLog(team, MeasurementLog(measurements, tables, origin, files), truth, inputs)


def _state_names(system: System, files: FileContext) -> Sequence[Label]:
    """The truth may be all that says how many states there are, so any number may be unnamed."""
    names = system.names
    if system.model is not None:
        with under("system"):
            timetable = Timetable(files.folder)
            names = build_system(system, files.timeline.dt, timetable, True)[0].names
    return names or [None] * limits.STATES


def _check_states(series: Series, first: Series, system: SystemModel) -> None:
    found, width = series.values.shape[1], first.values.shape[1]
    if found > system.states:
        raise InputError(
            f"{series.path}: expected at most {counted(system.states, 'state')}, found {found}; "
            "choose them with columns"
        )
    if found != width:
        raise InputError(
            f"{series.path}: expected {counted(width, 'state')} as in {first.path}, found {found}"
        )
    for state, heading in enumerate(series.headings):
        if state in system.angles and ("deg" in heading.lower() or "°" in heading):
            raise InputError(f"{series.path}: expected an angle in radians, found {heading!r}")


def _start(node: str, track: Stretch, system: SystemModel, dt: float) -> Annotated[Array, "states"]:
    start: Array = at_steps(track, 0, 0, system.angles)[0]
    if len(start) < system.states:
        raise InputError(
            f'"truth" needs all {system.states} states, but {track.path} has only the first '
            f"{len(start)}"
        )
    if np.isnan(start).any():
        begins = track.moments[0] * dt
        found = f"begins {begins:g} s later" if begins > 0 else "has a gap there"
        raise InputError(
            f'"truth" needs the state of node {node!r} at step 0, but {track.path} {found}; set '
            'measurements.origin to "first" or to another time'
        )
    return start


def _aliases(measurements: Measurements, files: FileContext, ids: list[str]) -> dict[str, str]:
    given = measurements.aliases
    if given is None:
        return {}
    if names_file(given):
        given = read_aliases(as_file(given), files.folder)
    if not isinstance(given, Mapping):
        raise InputError(f"expected a table {{ alias = id }} or a file, found {brief(given)}")
    aliases: dict[str, str] = {}
    for alias, name in given.items():
        with under(alias):
            if node_id(alias) in aliases:
                raise InputError("this alias is listed twice")
            aliases[node_id(alias)] = node_id(name)
    known = set(ids)
    strangers = [name for name in aliases.values() if name not in known]
    if strangers and not measurements.ignore_unknown:
        raise InputError(
            f"{unknown('id', strangers[0], ids)}. A table is {{ alias = id }}, and a file has rows "
            "of id, alias; ignore_unknown = true allows ids that the scenario lacks"
        )
    if len(strangers) > len(aliases) / 2 and known.issuperset(aliases):
        raise InputError(f"expected aliases of ids, but the ids {some(aliases, 3)} are the aliases")
    return aliases


def check_true_positions(recording: Recording, position: Sequence[int]) -> None:
    """For `radius`, `nearest` and `reach`, which follow the states in `position`."""
    keys = "radius, nearest or reach"
    if recording.truth is None:
        raise InputError(f"this key is required for {keys}, which follow true positions")
    found = recording.truth.shape[-1]
    if max(position) >= found:
        raise InputError(f"{keys} need the states {list(position)}, found only the first {found}")
    unknown_steps = np.isnan(recording.truth[:, 0, 0])
    if unknown_steps[0]:
        raise InputError(f"{keys} need the true positions from step 1 on; set a later origin")
    if unknown_steps[:-1].any():
        warn(
            f"measurements.truth: on the {counted(int(unknown_steps.sum()), 'step')} without "
            f"truth, {keys} go by the last true positions"
        )
