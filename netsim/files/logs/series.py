"""A team's logs of `time, node, values...`: each node's true states, or its inputs."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, under
from netsim.files.context import FileContext
from netsim.files.logs.columns import Label, told
from netsim.files.logs.id_columns import node_column, without_owner
from netsim.files.logs.poses import time_column, with_pose_header
from netsim.files.logs.remembering import Memory
from netsim.files.logs.row_keys import warn_of_coarse_times
from netsim.files.logs.several import Log, LogFile, Stretch, files_of
from netsim.files.logs.states import states_in
from netsim.files.tables.loading import load_table
from netsim.files.tables.quantities import NOTE, ORIENTATION
from netsim.files.tables.splitting import Row
from netsim.files.tables.table import Table, Times
from netsim.files.times.steps import without_round_off
from netsim.files.times.timeline import Origin


@dataclass(frozen=True, eq=False)
class Series:
    """One node's rows of one file, in order of time."""

    node: str
    path: str
    first: Times
    """The time of its first row."""
    seconds: Annotated[Array, "rows"]
    """Since the first row."""
    values: Annotated[Array, "rows values"]
    headings: tuple[str, ...]
    """Those of the values; empty if the user has chosen the columns."""

    def on(self, origin: Origin, dt: float) -> Stretch:
        moments = origin.in_steps(self.first.seconds, dt) + self.seconds / dt
        return Stretch(self.path, without_round_off(moments), self.values)


class _Parsed(NamedTuple):
    series: list[Series]
    columns_used: str


_STATES: Memory[_Parsed] = Memory()
_INPUTS: Memory[_Parsed] = Memory()


def read_true_states(log: Log, names: Sequence[Label], files: FileContext) -> list[Series]:
    found = []
    for one in files_of(log):
        parse = partial(_true_states, one, names, files)
        with under(*one.key):
            if files.projection.degrees:  # the values then depend on the other files
                parsed = parse()
            else:
                parsed = _STATES.parsed(one.file, files.folder, (one.owner, *names), parse)
        files.folder.notes.append(("Truth", parsed.columns_used))
        found += parsed.series
    return found


def read_inputs(log: Log, files: FileContext) -> list[Series]:
    found = []
    for one in files_of(log):
        with under(*one.key):
            parsed = _INPUTS.parsed(one.file, files.folder, one.owner, partial(_inputs, one, files))
        files.folder.notes.append(("Inputs", parsed.columns_used))
        found += parsed.series
    return found


class _Keys(NamedTuple):
    """What tells a table's rows apart."""

    time_column: int
    node_column: int | None
    value_columns: list[int]
    nodes: list[str]
    """By row."""


def _keys(table: Table, owner: str | None) -> _Keys:
    when, rest = time_column(table)
    if owner is not None:
        return _Keys(when, None, without_owner(table, rest, owner), [owner] * len(table.rows))
    ids = node_column(table, rest)
    nodes = [table.node(row, ids) for row in table.rows]
    return _Keys(when, ids, [column for column in rest if column != ids], nodes)


def _true_states(one: LogFile, names: Sequence[Label], files: FileContext) -> _Parsed:
    table = load_table(one.file, files.folder)
    if one.owner is not None and names[0]:
        table = with_pose_header(table)
    keys = _keys(table, one.owner)
    table = _with_heading(table, names)
    states = states_in(table, keys.time_column, keys.value_columns, names, files, keys.nodes)
    nodes = [keys.nodes[row] for row in states.rows]
    series = _by_node(table, states.columns, nodes, states.times, states.values)
    return _Parsed(series, states.columns_used)


def _with_heading(table: Table, names: Sequence[Label]) -> Table:
    """A single angle such as theta or yaw is the state named heading."""
    angles = [column for column, said in enumerate(table.quantities) if said == ORIENTATION]
    if table.header is None or "heading" not in names or len(angles) != 1:
        return table
    cells, name = list(table.header.cells), table.names[angles[0]]
    if name in names or name not in ("theta", "θ", "yaw", "psi", "phi"):
        return table
    cells[angles[0]] = re.sub(rf"(?i){name}", "heading", cells[angles[0]], count=1)
    return replace(table, header=Row(table.header.line, cells))


def _inputs(one: LogFile, files: FileContext) -> _Parsed:
    table = load_table(one.file, files.folder)
    keys = _keys(table, one.owner)
    columns = [c for c in keys.value_columns if table.file.columns or table.quantities[c] != NOTE]
    columns = table.values(columns, "time, node and the inputs")
    if not columns:
        raise InputError(f"{table.file.path}: expected a time and inputs, found no inputs")
    times, values = table.times(keys.time_column), table.numbers(columns)
    distinct = set(zip(keys.nodes, times.seconds, map(tuple, values.tolist()), strict=True))
    outcome = "each replaces the one before"
    warn_of_coarse_times(table, [(node, time) for node, time, _ in distinct], "rows", outcome)
    used: dict[int, Label] = dict.fromkeys(columns, "an input")
    used[keys.time_column] = f"time in {times.unit}"
    if keys.node_column is not None:
        used[keys.node_column] = "node"
    return _Parsed(_by_node(table, columns, keys.nodes, times, values), told(table, used))


def _by_node(
    table: Table, columns: list[int], nodes: list[str], times: Times, values: Array
) -> list[Series]:
    """Rows with the same time keep their order."""
    headings = () if table.file.columns else tuple(map(table.heading, columns))
    rows_of: dict[str, list[int]] = defaultdict(list)
    for row, node in enumerate(nodes):
        rows_of[node].append(row)
    found = []
    for node, rows in rows_of.items():
        rows.sort(key=times.seconds.__getitem__)
        first = times.seconds[rows[0]]
        seconds = np.array([float(times.seconds[row] - first) for row in rows])
        start = times._replace(seconds=[first])
        found.append(Series(node, table.file.path, start, seconds, values[rows], headings))
    return found
