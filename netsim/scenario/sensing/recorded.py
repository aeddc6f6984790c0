"""The `[measurements]` table: recorded data in place of simulated."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from netsim import limits
from netsim.arrays import Array
from netsim.engine.plan import Recorded, Recording
from netsim.errors import InputError, SettingError, counted, some, under, warn
from netsim.files.context import FileContext
from netsim.files.logs.columns import Label, told
from netsim.files.logs.poses import time_column, with_pose_header
from netsim.files.logs.readings import Component, Layout, Reading, read_readings
from netsim.files.logs.row_keys import warn_of_coarse_times
from netsim.files.logs.states import read_truth
from netsim.files.source import FileSetting
from netsim.files.tables.loading import load_table
from netsim.files.tables.table import Table, Times
from netsim.files.times.instants import Start
from netsim.files.times.steps import LATE, ROUND_OFF, due_steps, fitting_step
from netsim.files.times.timeline import Origin
from netsim.scenario.values.accepted import (
    Boolean,
    DataTable,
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

    file: Key[FileSetting, DataTable] = declare(
        "Rows of time, node and values: a path, a DataFrame or an array."
    )
    truth: OptionalKey[FileSetting, DataTable] = declare(
        "Rows of time and the [true state](files.md#truth). Without it, errors cannot be scored.",
        default=None,
    )
    origin: OptionalKey[Start, Time] = declare(
        'The files\' time at step 0, or `"first"` to put the first row on step 1. It defaults to '
        '0, and to `"first"` for dates and Unix times. Rows outside the run are left out, with '
        "a warning.",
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
        "counts their rows.",
        default=None,
    )


@dataclass(frozen=True, eq=False)
class MeasurementLog:
    """A table of measurements, read as far as its times: other files share its clock."""

    settings: Measurements
    table: Table
    time_column: int
    other_columns: list[int]
    times: Times
    origin: Origin
    files: FileContext

    def recording(
        self,
        nodes: NodeIndex,
        parts: list[list[Component]],
        names: Sequence[Label],
        between_steps: bool,
        steps: int | None,
        angles: Sequence[int] = (),
    ) -> Recording:
        """Read the rest, and put each reading on its step.

        Args:
            parts: What each node measures.
            names: What each state is.
            between_steps: Whether the model can use a reading at its own time, between two steps.
            steps: The length of the run; by default up to the last reading.
        """
        table, dt, notes = self.table, self.files.timeline.dt, self.files.folder.notes
        with under("file"):
            if sum(map(len, parts)) <= 3:  # else the columns may be those of several nodes
                table = with_pose_header(table)
            readings, used = self._readings(table, nodes, parts)
            stamps = [self.times.seconds[reading.row] for reading in readings]
            moments = self.origin.in_steps(stamps, dt)
            due = due_steps(moments)
            steps = self._steps(due, steps)
        in_run = np.flatnonzero((due >= 1) & (due <= steps))
        early = (due - moments) * dt
        by_step: dict[int, list[Recorded]] = {}
        for index in in_run:
            row, node, z = readings[index]
            seconds_early = float(early[index]) if between_steps else 0.0
            recorded = Recorded(node, z, seconds_early, table.rows[row].line)
            by_step.setdefault(int(due[index]), []).append(recorded)

        self._warn_of_repeats(readings)
        if not between_steps:
            self._warn_if_off_steps([stamps[index] for index in in_run], early[in_run])
        unit = f"time in {self.times.unit}" if self.times.kind == "seconds" else "dates"
        notes.append(("Columns", told(table, {self.time_column: unit} | used)))
        notes.append(("Timing", self._timing(due[in_run], early[in_run], steps, between_steps)))
        silent = _silent_nodes(nodes, parts, readings)
        if silent:
            notes.append(("Silent", f"these nodes have sensors but no readings: {some(silent)}"))

        if self.settings.truth is None:
            return Recording(steps, by_step, None)
        with under("truth"):
            truth = read_truth(self.settings.truth, names, steps, self.files, angles)
        return Recording(steps, by_step, truth)

    def _readings(
        self, table: Table, nodes: NodeIndex, parts: list[list[Component]]
    ) -> tuple[list[Reading], dict[int, Label]]:
        """In order of time, and what each column served as."""
        layout = Layout(self.settings.node, self.settings.wide, self.settings.ignore_unknown)
        projection, times = self.files.projection, self.times.seconds
        readings, used = read_readings(table, self.other_columns, layout, nodes, parts, projection)
        # Sorted in full, so that the order of the rows cannot change even the last digit.
        readings.sort(key=lambda own: (times[own.row], own.node, own.z.data.hex()))
        return readings, used

    def _warn_of_repeats(self, readings: list[Reading]) -> None:
        def content(reading: Reading) -> object:
            return self.times.seconds[reading.row], reading.node, reading.z.tobytes()

        repeats = [later for first, later in pairwise(readings) if content(first) == content(later)]
        if repeats:
            lines = sorted({self.table.rows[reading.row].line for reading in repeats})
            warn(
                f"{self.table.file.path}, line {some(lines)}: the same time, node and values as an "
                "earlier row; each counts as a measurement of its own"
            )
        # Rows that give different values of a node come from different sensors.
        distinct = {content(reading): reading for reading in readings}.values()
        keys = [
            (self.times.seconds[row], node, np.isnan(z).tobytes())
            for row, node, z in distinct
            if not np.isnan(z).all()
        ]
        warn_of_coarse_times(self.table, keys)

    def _warn_if_off_steps(self, stamps: list[Decimal], early: Annotated[Array, "rows"]) -> None:
        dt = self.files.timeline.dt
        off = early > (LATE + ROUND_OFF) * dt
        if off.any():
            warn(
                f"{self.table.file.path}: {off.sum():,} of {len(off):,} readings were taken up to "
                f"{early.max():.3g} s before their steps, but are used as if taken on them; "
                f"{fitting_step(stamps, self.origin.zero, dt)}. A constant-velocity or "
                "constant-acceleration model without an input uses each at its own time"
            )

    def _steps(self, due: Annotated[Array, "rows"], steps: int | None) -> int:
        """The run's length. `due` is each row's step, or 0 if it lies before the origin."""
        path, mend = self.table.file.path, 'set origin = "first" to start at the first row'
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


def _silent_nodes(
    nodes: NodeIndex, parts: list[list[Component]], readings: list[Reading]
) -> list[str]:
    heard = {reading.node for reading in readings if not np.isnan(reading.z).all()}
    return [name for node, name in enumerate(nodes.nodes) if parts[node] and node not in heard]


def open_log(measurements: Measurements, files: FileContext) -> MeasurementLog:
    if measurements.node is not None and measurements.wide:
        raise SettingError(("wide",), "does not go with node, which says that there is only one")
    with under("file"):
        table = load_table(measurements.file, files.folder)
        when, rest = time_column(table)
        times = table.times(when)
    with under("origin"):
        origin = files.timeline.of_measurements(measurements.origin, times)
    return MeasurementLog(measurements, table, when, rest, times, origin, files)
