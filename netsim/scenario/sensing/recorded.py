"""The `[measurements]` table: recorded data in place of simulated."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from netsim import limits
from netsim.arrays import Array
from netsim.engine.plan import Recorded, Recording
from netsim.errors import InputError, SettingError, counted, some, under, warn
from netsim.files.coordinates.projection import Ground
from netsim.files.logs.columns import Label, told
from netsim.files.logs.poses import time_column, with_pose_header
from netsim.files.logs.readings import Component, Layout, read_readings
from netsim.files.logs.states import read_truth
from netsim.files.source import DataFolder, FileSetting
from netsim.files.tables.loading import load_table
from netsim.files.tables.table import Table, Times
from netsim.files.times.instants import Start
from netsim.files.times.timeline import LATE, ROUND_OFF, Origin, fitting_step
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
    when: int
    rest: list[int]
    times: Times
    origin: Origin
    dt: float

    def recording(
        self,
        nodes: NodeIndex,
        parts: list[list[Component]],
        names: Sequence[Label],
        timed: bool,
        steps: int | None,
        ground: Ground,
        folder: DataFolder,
    ) -> Recording:
        """`parts` is what each node measures, and `names` what each state is.

        A model that is `timed` can use a reading at its own time, between two steps.
        """
        table, times, dt = self.table, self.times.seconds, self.dt
        with under("file"):
            if sum(map(len, parts)) <= 3:  # else the columns may be those of several nodes
                table = with_pose_header(table)
            layout = Layout(self.settings.node, self.settings.wide, self.settings.ignore_unknown)
            readings, used = read_readings(table, self.rest, layout, nodes, parts, ground)
            # Sorted in full, so that the order of the rows cannot change even the last digit.
            readings.sort(key=lambda own: (times[own.place], own.node, own.z.data.hex()))
            moments = self.origin.in_steps([times[own.place] for own in readings], dt)
            due = np.maximum(np.ceil(moments - LATE - ROUND_OFF), 1) * (moments >= -LATE)
            steps = self._steps(due, steps)
        inside, early = (due >= 1) & (due <= steps), (due - moments) * dt
        rows: dict[int, list[Recorded]] = {}
        for n in np.flatnonzero(inside):
            place, node, z = readings[n]
            row = Recorded(node, z, float(early[n]) if timed else 0.0, table.rows[place].line)
            rows.setdefault(int(due[n]), []).append(row)

        keys = [(times[place], node, z.tobytes()) for place, node, z in readings]
        repeats = [readings[n].place for n in range(1, len(keys)) if keys[n] == keys[n - 1]]
        if lines := sorted({table.rows[place].line for place in repeats}):
            warn(
                f"{table.file.path}, line {some(lines)}: the same time, node and values as an "
                "earlier row; each counts as a measurement of its own"
            )
        if not timed and (off := early[inside] > (LATE + ROUND_OFF) * dt).any():
            stamps = [times[readings[n].place] for n in np.flatnonzero(inside)]
            warn(
                f"{table.file.path}: {off.sum():,} of {len(off):,} readings were taken up to "
                f"{early[inside].max():.3g} s before their steps, but are used as if taken on them"
                f"; {fitting_step(stamps, self.origin.zero, dt)}. A constant-velocity or "
                "constant-acceleration model without an input uses each at its own time"
            )
        unit = f"time in {self.times.unit}" if self.times.kind == "seconds" else "dates"
        folder.notes += [
            ("Columns", told(table, {self.when: unit} | used)),
            ("Timing", self._timing(due[inside], early[inside], steps, timed)),
        ]
        heard = {own.node for own in readings if not np.isnan(own.z).all()}
        if silent := [name for n, name in enumerate(nodes.nodes) if parts[n] and n not in heard]:
            folder.notes.append(
                ("Silent", f"these nodes have sensors but no readings: {some(silent)}")
            )
        if self.settings.truth is None:
            return Recording(steps, rows, None)
        with under("truth"):
            states = load_table(self.settings.truth, folder)
            truth, how = read_truth(states, names, self.origin, ground, dt, steps)
        folder.notes.append(("Truth", how))
        return Recording(steps, rows, truth)

    def _steps(self, due: Array, steps: int | None) -> int:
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

    def _timing(self, due: Array, early: Array, steps: int, timed: bool) -> str:
        counts = np.unique(due, return_counts=True)[1]
        text = (
            f"step 0 is at {self.origin} on the file's clock; {len(counts):,} of "
            f"{counted(steps, 'step')} have readings, at most {counts.max():,} in one; "
            f"of the readings, {(early == 0).sum():,} on their steps"
        )
        for side, offsets in ("before", early[early > 0]), ("after", -early[early < 0]):
            if len(offsets):
                text += f", {len(offsets):,} up to {offsets.max():.3g} s {side}"
        use = "each is used at its own time" if timed else "each is used as if taken on its step"
        return f"{text}; {use}" if early.any() else text


def open_log(measurements: Measurements, dt: float, folder: DataFolder) -> MeasurementLog:
    if measurements.node is not None and measurements.wide:
        raise SettingError(("wide",), "does not go with node, which says that there is only one")
    with under("file"):
        table = load_table(measurements.file, folder)
        when, rest = time_column(table)
        times = table.times(when)
    with under("origin"):
        origin = Origin.of(measurements.origin, times, dt)
    return MeasurementLog(measurements, table, when, rest, times, origin, dt)
