"""Tables of `time, x...`: a recording's true states, or a scripted path."""

import math
from collections.abc import Sequence

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import InputError, some, warn
from netsim.files.coordinates.positions import warn_of_degrees
from netsim.files.coordinates.projection import Ground
from netsim.files.logs.columns import (
    Label,
    in_degrees,
    meanings,
    told,
    warn_of_clashes,
    without_rotation,
)
from netsim.files.logs.poses import time_column, with_pose_header
from netsim.files.tables.quantities import DEGREES, NOTE
from netsim.files.tables.table import Table, Times
from netsim.files.times.timeline import Origin

_PAUSE = 5
"""Rows further apart than this many times the usual spacing have a gap between them."""
_ON_STEP = 1e-3
"""At the edge of a gap, a row within this share of a step from it gives that step."""
_ORDER = "time and the leading states"


def read_states(
    table: Table, names: Sequence[Label], ground: Ground
) -> tuple[Table, Times, Array, str]:
    """The table, its times, its leading states with NaN for a gap, and how it was read.

    `names` has an entry for each state.
    """
    if names[0] or len(names) < table.width - 1:  # else its columns may all be states
        table = with_pose_header(table)
    when, rest = time_column(table)
    columns, times = _state_columns(table, rest, names), table.times(when)
    for row in table.rows:
        if row.width > when + 1 and len(row.cells) <= max(columns):
            raise table.error(row, f"expected {len(columns)} states; write NaN for a gap")
    values = np.array([[table.number(row, c, missing=True) for c in columns] for row in table.rows])
    if ground.projection and (pair := in_degrees(table, columns, names[: len(columns)])):
        values[:, sorted(pair)] = ground.projection(values[:, pair])
    elif any(table.quantities[column] in DEGREES for column in columns):
        warn_of_degrees(table.file, ground.degrees)
    for column, empty in zip(columns, np.isnan(values).all(axis=0), strict=True):
        if empty:
            raise table.unclear(f"column {column + 1} holds no numbers", _ORDER)
    labels = [name or f"state {state}" for state, name in enumerate(names)]
    used = dict(zip(columns, labels, strict=False))
    return table, times, values, told(table, {when: f"time in {times.unit}", **used})


def read_truth(
    table: Table, names: Sequence[Label], origin: Origin, ground: Ground, dt: float, steps: int
) -> tuple[Array, str]:
    """A row per step of the leading states, NaN where they are unknown; and how it was read."""
    path = table.file.path
    table, times, values, how = read_states(table, names, ground)
    limits.at_most(steps * values.shape[1], limits.FILE_VALUES, "true values", "lower steps")
    origin.check(times, path)
    moments = origin.in_steps(times.seconds, dt)
    truth = np.column_stack([_at_steps(table, moments, state, steps) for state in values.T])
    truth[unknown := np.isnan(truth).any(axis=1)] = np.nan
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
    return truth, how


def _has_gap(truth: Array) -> bool:
    return bool((np.diff(np.flatnonzero(~np.isnan(truth[:, 0]))) > 1).any())


def _state_columns(table: Table, rest: list[int], names: Sequence[Label]) -> list[int]:
    """The column of each leading state: the one with its name, or else the one in its place."""
    said, path = meanings(table, rest, names), table.file.path
    if table.find("node") in said and said[table.find("node") or 0] is None:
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
        if not (hits := hits or [c for c in list(said)[state : state + 1] if said[c] is None]):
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
    if doubts := guessed + [f"{table.title(column)} is left out" for column in unused]:
        warn(
            f"{table.file.path}: {some(doubts)}; errors cover the first of the states "
            f"{some(names)}. To choose, use {table.file.hint('columns = [...]')}"
        )
    return columns


def _at_steps(table: Table, moments: Array, values: Array, steps: int) -> Array:
    """One state, interpolated between neighbouring rows that both give it."""
    known: dict[float, float] = {}
    for moment, value, row in zip(moments.tolist(), values.tolist(), table.rows, strict=True):
        if math.isnan(earlier := known.get(moment, math.nan)):
            known[moment] = value
        elif not math.isnan(value) and earlier != value:
            raise table.error(row, "an earlier row gives another state for this time")
    at, states = np.array(sorted(known.items())).T
    wanted = np.arange(1.0, steps + 1)
    truth: Array = np.interp(wanted, at, states, np.nan, np.nan)
    if len(gaps := np.diff(at)):
        # The upper quartile, since rows that come in bursts make most spacings short.
        paused = gaps > _PAUSE * np.quantile(gaps, 0.75, method="lower")
        truth[paused[(np.searchsorted(at, wanted) - 1).clip(0, len(gaps) - 1)]] = np.nan
    near = (np.abs(at - at.round()) <= _ON_STEP) & (at > 0.5) & (at < steps + 0.5)
    rows = at[near].round().astype(int) - 1
    truth[rows] = np.where(np.isnan(truth[rows]), states[near], truth[rows])
    return truth
