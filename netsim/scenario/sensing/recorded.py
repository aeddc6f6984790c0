"""The `[measurements]` table: recorded data in place of simulated."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import PlainValidator

from netsim import limits
from netsim.arrays import Array
from netsim.engine.plan import Recorded, Recording
from netsim.errors import InputError, SettingError, counted, some, under, warn
from netsim.files.context import FileContext
from netsim.files.logs.columns import Label, told
from netsim.files.logs.poses import time_column, with_pose_header
from netsim.files.logs.readings import Component, Layout, Reading, Target, read_readings
from netsim.files.logs.row_keys import warn_of_coarse_times
from netsim.files.logs.several import LogFile, LogSetting, files_of
from netsim.files.logs.states import read_truth
from netsim.files.tables.loading import load_table
from netsim.files.tables.table import Table, Times
from netsim.files.times.instants import Start
from netsim.files.times.steps import LATE, ROUND_OFF, due_steps, fitting_step, nearest_steps
from netsim.files.times.timeline import Origin, earliest
from netsim.scenario.links.places import PlacesSetting
from netsim.scenario.values.accepted import (
    Boolean,
    ByNode,
    DataLog,
    Time,
)
from netsim.settings import (
    Flag,
    Key,
    NodeIndex,
    OptionalKey,
    Settings,
    declare,
    node_id,
    scenario_table,
)


@scenario_table("measurements")
class Measurements(Settings):
    """Recorded readings, to use in place of simulated ones."""

    file: Key[LogSetting, DataLog] = declare(
        "Rows of time, node and values: a path, a DataFrame or an array. It may also be "
        "[several](files.md#a-log-in-several-files): a list, or `{ id = file }` by node. In a "
        "[team](team-logs.md#readings), the target follows the node."
    )
    truth: OptionalKey[LogSetting, DataLog] = declare(
        "Rows of time and the [true state](files.md#truth), in one file or several. In a team, the "
        "node follows the time. Without it, errors cannot be scored.",
        default=None,
    )
    origin: OptionalKey[Start, Time] = declare(
        'The files\' time at step 0, or `"first"` to put the first row on step 1. It defaults to '
        '0, and to `"first"` for dates and Unix times. Rows outside the run are left out, with '
        'a warning. A team has [its own `"first"`](team-logs.md#the-start-and-the-end).',
        default=None,
    )
    node: OptionalKey[Annotated[str, PlainValidator(node_id)], Hashable] = declare(
        "The node that made the readings, if the table has no node column. It can be left out "
        "if only one node has sensors and the headings say what the values are.",
        default=None,
    )
    wide: OptionalKey[Flag, Boolean] = declare(
        "Whether the table has a column per node. By default this is found from headings that "
        "are ids, such as `A` or `A_range`. With `wide = true`, an id may stand anywhere in a "
        "heading, as in `range_A` or `anchor3`. If the headings do not name all the nodes with "
        "sensors, the columns belong to those nodes in node order.",
        default=None,
    )
    ignore_unknown: OptionalKey[Flag, Boolean] = declare(
        "Leave out the nodes that the network lacks or that have no sensor, with a warning that "
        "counts their rows. In a team, do the same with targets.",
        default=None,
    )
    aliases: OptionalKey[PlacesSetting, ByNode] = declare(
        "In a team, [other names](team-logs.md#targets-with-other-names) for the targets, such as "
        "barcodes: `{ alias = id }`, or a file with rows of `id, alias`.",
        default=None,
    )


class TimedTable(NamedTuple):
    """One file of measurements, read as far as its times."""

    source: LogFile
    table: Table
    time_column: int
    other_columns: list[int]
    times: Times


class _Row(NamedTuple):
    time: Decimal
    reading: Reading
    path: str
    line: int


_Reader = Callable[[Table, list[int], Layout], tuple[list[Reading], dict[int, Label]]]
"""From a table's columns other than the time: its readings, and what each column served as."""

_Use = Literal["own time", "next step", "nearest step"]
"""When a reading that lies between two steps is taken to have been made."""


@dataclass(frozen=True, eq=False)
class MeasurementLog:
    """The tables of measurements, read as far as their times: other files share their clock."""

    settings: Measurements
    tables: list[TimedTable]
    origin: Origin
    files: FileContext

    @property
    def _name(self) -> str:
        """For a message about all the tables."""
        first, *others = self.tables
        more = f" and {counted(len(others), 'other file')}" if others else ""
        return first.table.file.path + more

    def recording(
        self,
        nodes: NodeIndex,
        parts: Mapping[tuple[int, Target], list[Component]],
        names: Sequence[Label],
        between_steps: bool,
        steps: int | None,
        angles: Sequence[int] = (),
    ) -> Recording:
        """Read the rest, for nodes that have a common target.

        Args:
            parts: What each node measures.
            names: What each state is.
            between_steps: Whether the model can use a reading at its own time, between two steps.
            steps: The length of the run; by default up to the last reading.
        """
        by_node = [parts.get((node, None), []) for node in range(len(nodes))]

        read = partial(read_readings, nodes=nodes, parts=by_node, projection=self.files.projection)
        log = self
        # With more values, a table's columns may be those of several nodes.
        if isinstance(self.settings.file, dict) or sum(map(len, by_node)) <= 3:
            with under("file"):
                tables = [own._replace(table=with_pose_header(own.table)) for own in self.tables]
            log = replace(self, tables=tables)
        hosts = {node for node, _ in parts}
        use: _Use = "own time" if between_steps else "next step"
        steps, rows = log.by_step(read, nodes, hosts, use, steps)
        if self.settings.truth is None:
            return Recording(steps, rows, None)
        with under("truth"):
            truth = read_truth(self.settings.truth, names, steps, self.files, angles)
        return Recording(steps, rows, truth)

    def by_step(
        self, read: _Reader, nodes: NodeIndex, hosts: Collection[int], use: _Use, steps: int | None
    ) -> tuple[int, dict[int, list[Recorded]]]:
        """The length of the run, and each step's readings. `hosts` are the nodes with sensors."""
        dt, notes = self.files.timeline.dt, self.files.folder.notes
        with under("file"):
            rows = self._rows(read)
            moments = self.origin.in_steps([row.time for row in rows], dt)
            due = nearest_steps(moments) if use == "nearest step" else due_steps(moments)
            steps = self._steps(due, steps)
        in_run = np.flatnonzero((due >= 1) & (due <= steps))
        early = (due - moments) * dt
        by_step: dict[int, list[Recorded]] = {}
        for index in in_run:
            _, reading, path, line = rows[index]
            seconds_early = float(early[index]) if use == "own time" else 0.0
            recorded = Recorded(reading.node, reading.z, seconds_early, path, line, reading.target)
            by_step.setdefault(int(due[index]), []).append(recorded)

        _warn_of_repeats(rows)
        if use == "next step":
            self._warn_if_off_steps([rows[index].time for index in in_run], early[in_run])
        notes.append(("Timing", self._timing(due[in_run], early[in_run], steps, use == "own time")))
        heard = {row.reading.node for row in rows if not np.isnan(row.reading.z).all()}
        if silent := [nodes.nodes[node] for node in sorted(hosts) if node not in heard]:
            notes.append(("Silent", f"these nodes have sensors but no readings: {some(silent)}"))
        return steps, by_step

    def _rows(self, read: _Reader) -> list[_Row]:
        """Those of all tables, in order of time."""
        settings, rows = self.settings, []
        for (key, owner, _), table, when, rest, times in self.tables:
            node, by_node = owner or settings.node, owner is not None
            layout = Layout(node, settings.wide, settings.ignore_unknown, by_node)
            with under(*key):
                readings, used = read(table, rest, layout)
            own = [
                _Row(times.seconds[one.row], one, table.file.path, table.rows[one.row].line)
                for one in readings
            ]
            _warn_if_coarse(table, own)
            if own and all(np.isnan(reading.z).all() for reading in readings):
                warn(f"{table.file.path}: all its measured values are missing")
            unit = f"time in {times.unit}" if times.kind == "seconds" else "dates"
            self.files.folder.notes.append(("Columns", told(table, {when: unit} | used)))
            rows += own
        if not rows:
            raise InputError(f"{self._name}: expected readings of the sensors, found none")
        # Sorted in full, so that the order of the rows cannot change even the last digit.
        return sorted(rows, key=_content)

    def _warn_if_off_steps(self, stamps: list[Decimal], early: Annotated[Array, "rows"]) -> None:
        dt = self.files.timeline.dt
        off = early > (LATE + ROUND_OFF) * dt
        if off.any():
            warn(
                f"{self._name}: {off.sum():,} of {len(off):,} readings were taken up to "
                f"{early.max():.3g} s before their steps, but are used as if taken on them; "
                f"{fitting_step(stamps, self.origin.zero, dt)}. A constant-velocity or "
                "constant-acceleration model without an input uses each at its own time"
            )

    def _steps(self, due: Annotated[Array, "rows"], steps: int | None) -> int:
        """The run's length. `due` is each row's step, or 0 if it lies before the origin."""
        path, mend = self._name, 'set origin = "first" to start at the first row'
        if not due.any():
            raise InputError(
                f"{path}: every row lies before the origin, which is in seconds; {mend}"
            )
        first, last = int(due[due > 0].min()), int(due.max())
        if first > (steps or limits.STEPS):
            raise InputError(
                f"{path}: the first row falls on step {first:,}, past the run; {mend}, or "
                "time_unit if its times are not seconds"
            )
        if steps is None:
            limits.at_most(last, limits.STEPS, f"steps in {path}", "set steps, dt or time_unit")
            steps = last
        if self.settings.origin is None and first > max(100, steps / 2):
            warn(f"{path}: the first row falls on step {first:,}; {mend}, or origin = 0")
        outside = {
            "before the origin": (due < 1).sum(),
            f"after step {steps:,}": (due > steps).sum(),
        }
        if parts := [f"{count:,} {where}" for where, count in outside.items() if count]:
            warn(f"{path}: of {len(due):,} rows, left out {' and '.join(parts)}")
        return steps

    def _timing(
        self,
        due: Annotated[Array, "rows"],
        early: Annotated[Array, "rows"],
        steps: int,
        between_steps: bool,
    ) -> str:
        counts = np.unique(due, return_counts=True)[1]
        text = (
            f"step 0 is at {self.origin} on the file's clock; {len(counts):,} of "
            f"{counted(steps, 'step')} have readings, at most {counts.max():,} in one; "
            f"of the readings, {(early == 0).sum():,} on their steps"
        )
        for side, offsets in ("before", early[early > 0]), ("after", -early[early < 0]):
            if len(offsets):
                text += f", {len(offsets):,} up to {offsets.max():.3g} s {side}"
        if not early.any():
            return text
        if between_steps:
            return f"{text}; each is used at its own time"
        return f"{text}; each is used as if taken on its step"


def _content(row: _Row) -> tuple[Decimal, int, str, str]:
    return row.time, row.reading.node, repr(row.reading.target), row.reading.z.data.hex()


def _warn_of_repeats(rows: list[_Row]) -> None:
    lines: dict[str, set[int]] = {}
    for first, later in pairwise(rows):
        if first.time == later.time and _content(first) == _content(later):
            lines.setdefault(later.path, set()).add(later.line)
    for path, own in lines.items():
        warn(
            f"{path}, line {some(sorted(own))}: the same time, node and values as an "
            "earlier row; each counts as a measurement of its own"
        )


def _warn_if_coarse(table: Table, rows: list[_Row]) -> None:
    # Rows that give different values of a node come from different sensors.
    keys = []
    for time, reading, _, _ in {_content(row): row for row in rows}.values():
        missing = np.isnan(reading.z)
        if not missing.all():
            keys.append((time, reading.node, reading.target, missing.tobytes()))
    warn_of_coarse_times(table, keys, "readings", "are used as if taken at the same moment")


def timed_tables(measurements: Measurements, files: FileContext) -> list[TimedTable]:
    if measurements.node is not None and measurements.wide:
        raise SettingError(("wide",), "does not go with node, which says that there is only one")
    if isinstance(measurements.file, dict):
        measurements.refuse(("node", "wide"), "does not go with a file for each node")
    tables = []
    for source in files_of(measurements.file):
        with under("file", *source.key):
            table = load_table(source.file, files.folder)
            when, rest = time_column(table)
            tables.append(TimedTable(source, table, when, rest, table.times(when)))
    return tables


def open_log(measurements: Measurements, files: FileContext) -> MeasurementLog:
    measurements.refuse(("aliases",), "names the targets of a [team], and there is none")
    tables = timed_tables(measurements, files)
    with under("file"):
        times = earliest([(own.table.file.path, own.times) for own in tables])
    with under("origin"):
        origin = files.timeline.of_measurements(measurements.origin, times)
    return MeasurementLog(measurements, tables, origin, files)
