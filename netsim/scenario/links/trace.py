"""The channel's `trace`: a recorded file of link states over time."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

import numpy as np

from netsim import limits
from netsim.channels.clock import Clock
from netsim.channels.playback import Contacts
from netsim.errors import InputError, warn
from netsim.files.context import FileContext
from netsim.files.source import DataFolder, FileSetting
from netsim.files.tables.fields import check_ids
from netsim.files.tables.loading import as_table, load
from netsim.files.tables.splitting import below_comments
from netsim.files.tables.table import Times
from netsim.files.times.instants import Instant
from netsim.files.times.steps import on_ticks, rounding_error
from netsim.files.traces import contacts as readers
from netsim.files.traces.k7 import read_k7
from netsim.scenario.values.accepted import (
    Boolean,
    DataTable,
    Number,
    Time,
    Whole,
)
from netsim.settings import (
    Flag,
    Key,
    Natural,
    NodeIndex,
    NonNegative,
    OptionalKey,
    PlainKey,
    Positive,
    Settings,
    declare,
    scenario_table,
)


@scenario_table("channel.trace")
class Trace(Settings):
    """Recorded link states. A link is up only while the trace says so."""

    file: Key[FileSetting, DataTable] = declare("A path, a DataFrame or an array.")
    format: PlainKey[Literal["k7", "one", "sociopatterns", "intervals"] | None] = declare(
        '`"intervals"`, `"one"`, `"sociopatterns"` or `"k7"`. By default the content decides.',
        default=None,
    )
    start: OptionalKey[Instant, Time] = declare(
        "The time in the trace that falls on step 1; by default that of its first event. In a "
        "trace of dates, give it as a date, or as seconds after the first event.",
        default=None,
    )
    scale: Key[Positive, Number] = declare(
        "The simulated seconds that each second of the trace lasts.", default=1.0
    )
    min_duration: Key[NonNegative, Number] = declare(
        "Shorter contacts are lengthened to so many seconds of the trace. It does not apply to "
        '`"k7"`.',
        default=0.0,
    )
    channel: OptionalKey[Natural, Whole] = declare(
        'In `"k7"`, the radio channel to use; by default the mean over all.', default=None
    )
    resolution: Key[Positive, Number] = declare(
        'In `"sociopatterns"`, the seconds that each row covers.', default=20.0
    )
    directed: Key[Flag, Boolean] = declare(
        'In `"intervals"`, whether a contact runs one way.', default=False
    )
    weight: PlainKey[Literal["delivery"] | None] = declare(
        'In `"intervals"`, `"delivery"` reads a fifth column as the chance that a message arrives.',
        default=None,
    )


_OWN_KEYS = {
    "k7": ("channel",),
    "one": ("min_duration",),
    "sociopatterns": ("min_duration", "resolution"),
    "intervals": ("min_duration", "directed", "weight"),
}


@dataclass(frozen=True, eq=False)
class LoadedTrace:
    contacts: Contacts
    """All of the file's nodes and contacts, those outside the run too, in simulated seconds."""
    format: str
    scale: float

    def warn_of_misfit(self, clock: Clock, steps: int) -> None:
        """The number of steps may come from other files, so this is apart from the loading."""
        _check_length(self.contacts, clock, steps)
        if self.format != "k7":  # whose rows are changes of delivery, and not contacts
            _check_sampling(self.contacts, clock, steps, self.scale)


def load_trace(trace: Trace, clock: Clock, files: FileContext) -> LoadedTrace:
    path = trace.file.path
    format, log = _read(trace, files.folder)
    kept = [index for index, own in enumerate(log.contacts) if own.source != own.target]
    if not kept:
        raise InputError(f"{path}: expected contacts between two nodes, found none")
    loops = len(log.contacts) - len(kept)
    if loops:
        warn(f"{path}: left out the contacts of a node with itself ({loops:,})")
    limits.at_most(len(log.nodes), limits.NODES, "nodes", "use a smaller trace")
    check_ids(path, log.nodes)
    rows = [log.contacts[index] for index in kept]

    stamps = {time for row in rows for time in (row.start, row.end) if time.is_finite()}
    times = Times(list(stamps), log.kind, log.unit)
    step_one = files.timeline.of_trace(trace.start, trace.scale, times, path)
    shortest = Decimal(repr(trace.min_duration))
    start = step_one.in_seconds((row.start for row in rows), trace.scale)
    end = step_one.in_seconds((max(row.end, row.start + shortest) for row in rows), trace.scale)
    if not np.isfinite(start).all():
        raise InputError(f"{path}: its times overflow; check start and scale")
    error = rounding_error(stamps, clock.dt / trace.scale) * trace.scale
    start = on_ticks(start, error, clock.dt, clock.tick)
    end = on_ticks(end, error, clock.dt, clock.tick)
    if trace.start is not None and end.max() <= 0:
        raise InputError(f"start: the trace ends {-end.max() / trace.scale:g} s before this")

    nodes = NodeIndex(log.nodes)
    contacts = Contacts(
        nodes=nodes.nodes,
        ends=nodes.ends((row.source, row.target) for row in rows),
        start=start + clock.dt,
        end=end + clock.dt,
        directed=log.directed,
        delivery=None if log.delivery is None else np.array(log.delivery)[kept],
    )
    return LoadedTrace(contacts, format, trace.scale)


def _read(trace: Trace, folder: DataFolder) -> tuple[str, readers.ContactLog]:
    """The file's format and its contacts."""
    trace.file.refuse(("missing",), "has no effect on a trace")
    file, content = load(trace.file, folder)
    text = below_comments(content) if isinstance(content, str) else ""
    if trace.format == "k7" or (trace.format is None and text.lstrip().startswith("{")):
        _refuse_keys_of_other_formats(trace, "k7")
        return "k7", read_k7(trace.file, text, trace.channel)
    table = as_table(file, content)
    format = trace.format or readers.find_format(table, trace.resolution)
    _refuse_keys_of_other_formats(trace, format)
    if format == "one":
        return format, readers.read_events(table)
    if format == "sociopatterns":
        return format, readers.read_sociopatterns(table, trace.resolution)
    return format, readers.read_intervals(table, trace.directed, trace.weight is not None)


def _refuse_keys_of_other_formats(trace: Trace, format: str) -> None:
    others = [key for keys in _OWN_KEYS.values() for key in keys if key not in _OWN_KEYS[format]]
    trace.refuse(others, f"has no effect on the format {format}")


def _check_length(contacts: Contacts, clock: Clock, steps: int) -> None:
    """Warn if the run outlasts the trace, or is over before it begins."""
    last_exchange = clock.seconds(steps, max(clock.rounds - 1, 0))
    first = contacts.start.min()
    if first > last_exchange + clock.slack:
        warn(
            f"channel.trace: the first contact is at {first:g} s, after the last step; "
            "raise steps or start"
        )
    closed = np.isfinite(contacts.end)
    last = max(contacts.start.max(), contacts.end[closed].max(initial=-np.inf))
    if last <= last_exchange + clock.slack and (closed.any() or last > first):
        fate = "every link is down" if closed.all() else "no link changes"
        warn(
            f"channel.trace: the trace ends at {last:g} s, and step {steps} starts at "
            f"{clock.seconds(steps):g} s; {fate} from its end on. Lower steps, or raise scale"
        )


def _check_sampling(contacts: Contacts, clock: Clock, steps: int, scale: float) -> None:
    """Links are looked at when messages are sent, so a contact between two exchanges is lost."""
    if not clock.rounds:
        return
    during = (contacts.start >= clock.dt) & (contacts.start < clock.seconds(steps, clock.rounds))
    start, end = contacts.start[during] - clock.slack, contacts.end[during] - clock.slack
    step = np.floor(start / clock.dt)
    tick = np.ceil((start - step * clock.dt) / clock.tick)
    exchange = np.where(
        tick < clock.rounds, step * clock.dt + tick * clock.tick, (step + 1) * clock.dt
    )
    missed = np.count_nonzero(exchange >= end)
    if missed:
        gap = max(clock.tick, clock.dt - (clock.rounds - 1) * clock.tick) / scale
        warn(
            f"channel.trace: no message can use {missed:,} of the run's {len(start):,} contacts, "
            f"too short to meet an exchange; min_duration = {gap:.6g} makes each long enough"
        )
