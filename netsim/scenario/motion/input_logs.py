"""A team's inputs as logs of `time, node, u...`, in which each row holds until the next."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from netsim import limits
from netsim.arrays import Array
from netsim.errors import InputError, counted, under, unknown, warn
from netsim.files.context import FileContext
from netsim.files.logs.series import Series, read_inputs
from netsim.files.logs.several import Stretch, as_files, joined
from netsim.files.source import File, SavedAsTable, as_file, names_file
from netsim.files.tables.fields import NAMES, column_name, heading_words
from netsim.files.tables.frames import is_frame
from netsim.files.tables.loading import load_table
from netsim.files.times.steps import LATE
from netsim.files.times.timeline import Origin, earliest
from netsim.scenario.motion.law import Law, Steering
from netsim.scenario.values.accepted import DataTable, MatrixByStep
from netsim.settings import NodeIndex, node_id

_TURN_RATE = re.compile(r"\b(w|ω|omega|turn|yaw|angular|yawrate|turnrate)\b")


def _is_table(value: object) -> bool:
    """Whether it is a file, or a DataFrame or an array that is given as one."""
    if isinstance(value, Mapping):
        return names_file(value) or _has_options(value)
    return names_file(value) or _has_times(value)


def _has_options(value: Mapping[Any, Any]) -> bool:
    return is_frame(value.get("path")) and value.keys() <= File.model_fields.keys()


def _has_times(value: Any) -> bool:
    if not (is_frame(value) and hasattr(value, "columns")):
        return False
    return any(column_name(str(name)) in NAMES["time"] for name in (*value, *value.index.names))


def _is_list_of_tables(value: object) -> bool:
    return isinstance(value, list | tuple) and any(map(_is_table, value))


def _as_own_input(value: object) -> object:
    """A path stays as it is written. Numbers, also in an array, are inputs by step."""
    if _is_list_of_tables(value):
        return as_files(value)
    return as_file(value) if _is_table(value) and not names_file(value) else value


def _as_inputs(value: object) -> object:
    if is_frame(value) or _is_table(value) or _is_list_of_tables(value):
        return as_files(value)
    if not isinstance(value, Mapping):
        return value
    by_node = {}
    for node, own in value.items():
        with under(node):
            by_node[node] = _as_own_input(own)
    return by_node


InputsSetting = Annotated[Any, BeforeValidator(_as_inputs), SavedAsTable(_as_inputs)]
_OwnTable = Annotated[DataTable, SavedAsTable(_as_own_input)]
OwnInput = MatrixByStep | _OwnTable | Sequence[_OwnTable]


@dataclass(frozen=True, eq=False)
class InputLogs:
    """What `team.u` holds."""

    series: list[Series]
    others: Any
    """The inputs that are no logs, as they were given."""


def open_inputs(u: object, files: FileContext, size: int | None = None) -> InputLogs:
    """Without the `size` of an input, every file is a log. With it, some may be rows by step."""
    if isinstance(u, File) or _is_list_of_tables(u):
        return InputLogs(read_inputs(as_files(u), files), None)
    if not isinstance(u, Mapping):
        return InputLogs([], u)
    logs, others = {}, {}
    for node, own in u.items():
        with under(node):
            if node_id(node) in logs or node_id(node) in others:
                raise InputError("this node is listed twice")
            if _is_list_of_tables(own) or (names_file(own) and _is_log(as_file(own), files, size)):
                logs[node_id(node)] = as_files(own)
            else:
                others[node_id(node)] = own
    return InputLogs(read_inputs(logs, files), others)


def _is_log(file: File, files: FileContext, size: int | None) -> bool:
    if size is None or file.cells is not None or file.time_unit:
        return True
    try:
        table = load_table(file, files.folder)
    except InputError:  # it may still be a vector, and else that reader says what is wrong
        return False
    return table.find("time") is not None or (table.width > size and len(table.rows) > 1)


def all_begun(series: Iterable[Series]) -> Decimal:
    """The time from which every node has rows."""
    firsts: dict[str, list[Decimal]] = defaultdict(list)
    for own in series:
        firsts[own.node] += own.first.seconds
    return max(map(min, firsts.values()))


def own_origin(series: list[Series], files: FileContext) -> Origin:
    """For inputs that drive a simulated team."""
    times = earliest([(own.path, own.first) for own in series])
    return files.timeline.of_inputs(times, all_begun(series))


def of_known_nodes(series: list[Series], nodes: NodeIndex, ignore: bool | None) -> list[Series]:
    """`ignore` is the recording's `ignore_unknown`, or None without a recording."""
    for own in series:
        if own.node in nodes:
            continue
        if not ignore:
            cure = "" if ignore is None else " (ignore_unknown = true leaves such nodes out)"
            raise InputError(f"{own.path}: {unknown('node', own.node, nodes.nodes)}{cure}")
        warn(f"{own.path}: left out {counted(len(own.values), 'row')} of node {own.node!r}")
    return [own for own in series if own.node in nodes]


def commands_by_node(
    series: list[Series], law: Law, origin: Origin, dt: float
) -> dict[str, Stretch]:
    stretches: dict[str, list[Stretch]] = defaultdict(list)
    for own in series:
        values = _in_order(own, law)
        stretches[own.node].append(own.on(origin, dt)._replace(values=values))
    return {node: joined(own, dt) for node, own in stretches.items()}


def _in_order(series: Series, law: Law) -> Annotated[Array, "rows inputs"]:
    size, found = law.input_size, series.values.shape[1]
    hint = File(path=series.path).hint("columns = [...]")
    if found != size:
        cure = f"; to choose them, use {hint}" if found > size else ""
        raise InputError(
            f"{series.path}: expected {counted(size, 'input')} beside each time of node "
            f"{series.node!r}, found {found}{cure}"
        )
    if not (isinstance(law.motion, Steering) and series.headings):
        return series.values
    for heading in series.headings:
        if re.search(r"(?i)deg|°", heading):
            raise InputError(f"{series.path}: expected radians per second, found {heading!r}")
    turns = [bool(_TURN_RATE.search(" ".join(heading_words(h)))) for h in series.headings]
    return series.values[:, ::-1] if turns == [True, False] else series.values


def last_step(commands: Stretch) -> int:
    """The last row holds until the end of the step in which it is given."""
    return math.floor(float(commands.moments[-1])) + 1


def mean_inputs(
    node: str, commands: Stretch, steps: int, dt: float
) -> Annotated[Array, "steps inputs"]:
    """For each step, the mean of the commands that were held during it."""
    path, moments, values = commands
    if moments[0] > LATE:
        raise InputError(
            f"{path}: expected an input of node {node!r} from step 0 on, but its log begins "
            f"{moments[0] * dt:g} s later; add a row for the start, or with a recording set origin "
            '= "first"'
        )
    if last_step(commands) < steps:
        cure = f"set steps = {last_step(commands)}" if last_step(commands) > 0 else "set origin"
        raise InputError(
            f"{path}: expected inputs of node {node!r} until {steps * dt:g} s, but its log ends at "
            f"{moments[-1] * dt:g} s; {cure}, or add a row for the end"
        )
    limits.at_most(steps * values.shape[1], limits.FILE_VALUES, "inputs", "lower steps")
    # Between two edges, both the step and the command stay the same.
    edges = np.union1d(np.arange(steps + 1), moments[(moments > 0) & (moments < steps)])
    in_force = (np.searchsorted(moments, edges[:-1], side="right") - 1).clip(0)
    means = np.zeros((steps, values.shape[1]))
    np.add.at(means, edges[:-1].astype(int), values[in_force] * np.diff(edges)[:, None])
    return means


def with_means(logs: InputLogs, commands: Mapping[str, Stretch], steps: int, dt: float) -> Any:
    """`team.u`, with a row for each step in place of each log."""
    means = {node: mean_inputs(node, own, steps, dt) for node, own in commands.items()}
    return {**(logs.others or {}), **means} if means else logs.others


def simulated_inputs(
    u: object, nodes: NodeIndex, law: Law, steps: int, files: FileContext
) -> object:
    """`team.u` without a recording."""
    logs, dt = open_inputs(u, files, law.input_size), files.timeline.dt
    if not logs.series:
        return u
    series = of_known_nodes(logs.series, nodes, None)
    commands = commands_by_node(series, law, own_origin(series, files), dt)
    return with_means(logs, commands, steps, dt)
