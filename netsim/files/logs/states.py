"""Tables of `time, x...`: a recording's true states, or a scripted path."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from netsim import limits
from netsim.arrays import Array, Mask
from netsim.errors import InputError, some, under, warn
from netsim.files.context import FileContext
from netsim.files.coordinates.projection import Source
from netsim.files.logs.columns import (
    Label,
    meanings,
    told,
    warn_of_clashes,
    without_rotation,
)
from netsim.files.logs.poses import time_column, with_pose_header
from netsim.files.logs.row_keys import join_repeats
from netsim.files.logs.several import Log, Stretch, files_of, joined
from netsim.files.source import File
from netsim.files.tables.loading import load_table
from netsim.files.tables.quantities import NOTE
from netsim.files.tables.table import Table, Times
from netsim.files.times.steps import Moments

_PAUSE = 5
"""Rows further apart than this many times the usual spacing have a gap between them."""
_ON_STEP = 1e-3
"""At the edge of a gap, a row within this share of a step from it gives that step."""
_ORDER = "time and the leading states"


@dataclass(frozen=True, eq=False)
class States:
    """The rows of a table of the leading states, one for each time."""

    times: Times
    values: Annotated[Array, "rows states"]
    """NaN is a gap."""
    has_fix: Annotated[Mask, "rows"]
    """False where the gap is that a GPS receiver had no fix."""
    columns_used: str
    """How the columns were understood, for `netsim check`."""
    rows: list[int]
    """Their indices in the table."""
    columns: list[int]


def read_states(file: File, names: Sequence[Label], files: FileContext) -> States:
    """`names` has an entry for each state of the system."""
    table = load_table(file, files.folder)
    if names[0] or len(names) < table.width - 1:  # else its columns may all be states
        table = with_pose_header(table)
    return states_in(table, *time_column(table), names, files)


def states_in(
    table: Table,
    when: int,
    rest: list[int],
    names: Sequence[Label],
    files: FileContext,
    nodes: Sequence[str] | None = None,
) -> States:
    """`when` is the column of times. In a team, `nodes` has the node of each row."""
    columns = _state_columns(table, rest, names)
    times = table.times(when)
    for row in table.rows:
        if row.width > when + 1 and len(row.cells) <= max(columns):
            raise table.error(row, f"expected {len(columns)} states; write NaN for a gap")
    values = table.numbers(columns, missing=True)
    lines = [row.line for row in table.rows]
    keys = times.seconds if nodes is None else list(zip(nodes, times.seconds, strict=True))
    kept = join_repeats(table, lines, keys, values)
    values, lines = values[kept], [lines[index] for index in kept]
    times = times._replace(seconds=[times.seconds[index] for index in kept])
    source = Source(table.file.path, lines)
    files.projection.project_columns(values, table, columns, names[: len(columns)], source)
    for column, numbers in zip(columns, values.T, strict=True):
        if np.isnan(numbers).all():
            raise table.unclear(f"column {column + 1} holds no numbers", _ORDER)
    labels = [name or f"state {state}" for state, name in enumerate(names)]
    used = dict(zip(columns, labels, strict=False))
    has_fix = np.array([line not in table.without_fix for line in lines])
    columns_used = told(table, {when: f"time in {times.unit}", **used})
    return States(times, values, has_fix, columns_used, kept, columns)


def read_truth(
    log: Log, names: Sequence[Label], steps: int, files: FileContext, angles: Sequence[int] = ()
) -> Annotated[Array, "steps states"]:
    """A recording's leading states at steps 1 to `steps`, with NaN where they are unknown.

    The states in `angles` go the short way from row to row.
    """
    if isinstance(log, dict):
        raise InputError(
            "expected one file or a list of files, as all nodes have one target; only a team has "
            f"a truth for each node, found {some(log)}"
        )
    dt, stretches = files.timeline.dt, []
    for key, _, file in files_of(log):
        with under(*key):
            states = read_states(file, names, files)
            origin = files.timeline.of_truth(states.times, file.path)
        stretches.append(
            Stretch(file.path, origin.in_steps(states.times.seconds, dt), states.values)
        )
        files.folder.notes.append(("Truth", states.columns_used))
    rows = joined(stretches, dt)
    path, moments = rows.path, rows.moments
    limits.at_most(steps * rows.values.shape[1], limits.FILE_VALUES, "true values", "lower steps")
    truth = at_steps(rows, 1, steps, angles)
    unknown = np.isnan(truth[:, 0])
    if unknown.all():
        raise InputError(
            f"{path}: expected times within the run's {dt:g} to {steps * dt:g} s, found "
            f"{moments.min() * dt:g} to {moments.max() * dt:g} s, and no step outside a gap; its "
            "clock must be that of the measurements, and time_unit names another unit"
        )
    # A step at either end is the usual overhang.
    if unknown.sum() > 2 or _has_gap(truth):
        warn(
            f"{path}: no truth for {unknown.sum():,} of {steps:,} steps "
            f"({some(np.flatnonzero(unknown) + 1, 3)}); errors omit them"
        )
    return truth


def at_steps(
    rows: Stretch, first: int, last: int, angles: Sequence[int]
) -> Annotated[Array, "steps states"]:
    """The states at these steps and all between. A step that lacks any is NaN throughout."""
    by_state = enumerate(rows.values.T)
    truth = np.column_stack(
        [_interpolated(rows.moments, x, first, last, n in angles) for n, x in by_state]
    )
    truth[np.isnan(truth).any(axis=1)] = np.nan
    return truth


def _has_gap(truth: Annotated[Array, "steps states"]) -> bool:
    return bool((np.diff(np.flatnonzero(~np.isnan(truth[:, 0]))) > 1).any())


def _state_columns(table: Table, rest: list[int], names: Sequence[Label]) -> list[int]:
    """The column of each leading state: the one with its name, or else the one at its position."""
    said, path = meanings(table, rest, names), table.file.path
    ids = table.find("node")
    if ids in said and said[ids] is None:
        raise table.unclear("expected states, found a column of ids", _ORDER)
    columns = [column for column in said if table.file.columns or said[column] != NOTE]
    if not columns:
        raise InputError(f"{path}: expected a time and states, found times alone")
    known = [said[column] for column in columns if said[column]]
    if (
        not table.file.columns
        and names[0]
        and known
        and (set(known) & set(names) or not said[columns[0]])
    ):
        return _by_name(table, {column: said[column] for column in columns}, names)
    if not table.file.columns:
        if len(columns) > len(names):
            columns = without_rotation(said, columns)
        columns = table.values(columns, _ORDER)
        if [name for name in table.names if name in ("vx", "y")] == ["vx", "y"]:
            raise table.unclear("vx comes before y, which needs system.names", _ORDER)
    if len(columns) > len(names):
        raise table.unclear(f"expected at most {len(names)} states, found {len(columns)}", _ORDER)
    warn_of_clashes(table, said, dict(zip(columns, names, strict=False)))
    return columns


def _by_name(table: Table, said: dict[int, Label], names: Sequence[Label]) -> list[int]:
    columns: list[int] = []
    for state, name in enumerate(names):
        hits = [column for column in said if said[column] == name]
        if len(hits) > 1:
            raise table.unclear(f"{some(map(table.title, hits))} may each be {name}", _ORDER)
        if not hits:  # the column at the state's position will do, if its heading says nothing
            hits = [column for column in list(said)[state : state + 1] if said[column] is None]
        if not hits:
            break
        columns += hits
    if not columns:
        raise table.unclear(f"found no column for the first state, {names[0]}", _ORDER)
    guessed = [
        f"{table.title(c)} is scored as {n}"
        for c, n in zip(columns, names, strict=False)
        if not said[c]
    ]
    unused = [c for c in said if c not in columns and said[c] in (None, *names)]
    doubts = guessed + [f"{table.title(column)} is left out" for column in unused]
    if doubts:
        warn(
            f"{table.file.path}: {some(doubts)}; errors cover the first of the states "
            f"{some(names)}. To choose, use {table.file.hint('columns = [...]')}"
        )
    return columns


def _interpolated(
    moments: Moments, values: Annotated[Array, "rows"], first: int, last: int, is_angle: bool
) -> Annotated[Array, "steps"]:
    """One state, interpolated between neighbouring rows that both give it."""
    at, distinct = np.unique(moments, return_index=True)
    states = values[distinct]
    if is_angle:
        known = ~np.isnan(states)
        states[known] = np.unwrap(states[known])
    wanted = np.arange(float(first), last + 1)
    truth: Array = np.interp(wanted, at, states, np.nan, np.nan)
    gaps = np.diff(at)
    if len(gaps):
        # The upper quartile, since rows that come in bursts make most spacings short.
        paused = gaps > _PAUSE * np.quantile(gaps, 0.75, method="lower")
        row_before = (np.searchsorted(at, wanted) - 1).clip(0, len(gaps) - 1)
        truth[paused[row_before]] = np.nan
    near = (np.abs(at - at.round()) <= _ON_STEP) & (at > first - 0.5) & (at < last + 0.5)
    rows = at[near].round().astype(int) - first
    truth[rows] = np.where(np.isnan(truth[rows]), states[near], truth[rows])
    return truth
