"""The channel's `trace`: a recorded file of link states over time."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import Literal

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.channels.clock import Clock
from netsim.channels.playback import Contacts
from netsim.errors import InputError, under, warn
from netsim.files.source import DataFolder, FileSetting
from netsim.files.tables.fields import check_ids
from netsim.files.tables.loading import as_table, load
from netsim.files.tables.splitting import below_comments
from netsim.files.tables.table import Times
from netsim.files.times.instants import Instant, seconds, written
from netsim.files.times.timeline import LATE, Origin, is_absolute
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


def load_contacts(
    trace: Trace, clock: Clock, measured: Origin | None, folder: DataFolder
) -> tuple[Contacts, Callable[[int], None]]:
    """All of the file's nodes and contacts, those outside the run too, in simulated seconds.

    The function warns of what does not fit a run of so many steps, which may not be known yet.
    """
    format, log = _read(trace, folder)
    kept = [place for place, (a, b, _, _) in enumerate(log.contacts) if a != b]
    if not kept:
        raise InputError(f"{trace.file.path}: expected contacts between two nodes, found none")
    if loops := len(log.contacts) - len(kept):
        warn(f"{trace.file.path}: left out the contacts of a node with itself ({loops:,})")
    limits.at_most(len(log.nodes), limits.NODES, "nodes", "use a smaller trace")
    check_ids(trace.file.path, log.nodes)
    rows = [log.contacts[place] for place in kept]
    first = min(row[2] for row in rows)
    stamps = {time for row in rows for time in row[2:] if time.is_finite()}
    times = Times(list(stamps), log.kind, log.unit)
    with under("start"):
        zero = first if trace.start is None else seconds(trace.start, times, "start")
    if trace.start is None and trace.scale == 1 and measured and is_absolute(log.kind, first):
        _warn_if_apart(trace, times, measured, clock.dt)
    scale, least = Decimal(repr(trace.scale)), Decimal(repr(trace.min_duration))
    start = np.array([float((row[2] - zero) * scale) for row in rows])
    end = np.array([float((max(row[3], row[2] + least) - zero) * scale) for row in rows])
    if not np.isfinite(start).all():
        raise InputError(f"{trace.file.path}: its times overflow; check start and scale")
    blur = _rounding(stamps, clock.dt / trace.scale) * trace.scale
    start, end = _on_clock(start, blur, clock), _on_clock(end, blur, clock)
    index = NodeIndex(log.nodes)
    contacts = Contacts(
        index.nodes,
        index.ends(row[:2] for row in rows),
        start + clock.dt,
        end + clock.dt,
        log.directed,
        None if log.delivery is None else np.array(log.delivery)[kept],
    )
    if trace.start is not None and end.max() <= 0:
        raise InputError(f"start: the trace ends {-end.max() / trace.scale:g} s before this")

    def check(steps: int) -> None:
        _check_length(contacts, clock, steps)
        if format != "k7":  # whose rows are changes of delivery, and not contacts
            _check_sampling(contacts, clock, steps, trace.scale)

    return contacts, check


def _warn_if_apart(trace: Trace, times: Times, measured: Origin, dt: float) -> None:
    step_one = measured.zero + Decimal(repr(dt))
    if measured.absolute and abs(shift := float(min(times.seconds) - step_one)) > LATE * dt:
        aligned = written(step_one, times.kind)
        if times.kind != "seconds" and not measured.shares_clock(times):
            aligned = "the trace's time at the first step"
        warn(
            f"{trace.file.path}: its first event is put on step 1, but lies {abs(shift):g} s "
            f"{'after' if shift > 0 else 'before'} step 1 of the measurements; "
            f"channel.trace.start = {aligned} puts both on one clock"
        )


def _rounding(stamps: set[Decimal], dt: float) -> float:
    """How far rounding may have moved a time: just under one unit of the file's last decimal.

    Times with six decimals or more may also carry the noise of floats and clocks.
    """
    decimals = max(0, *(-int(time.normalize().as_tuple().exponent) for time in stamps))
    return max(0.999 * 10.0**-decimals, 1e-3 * dt * (decimals >= 6))


def _on_clock(times: Array, blur: float, clock: Clock) -> Array:
    """Times that only their rounding keeps from a tick or a step are put on it."""
    with np.errstate(invalid="ignore", over="ignore"):  # a contact may last for ever
        step = np.floor(times / clock.dt) * clock.dt
        tick = step + np.round((times - step) / clock.tick) * clock.tick
        times = np.where(np.abs(times - tick) < min(blur, LATE * clock.tick), tick, times)
        step = np.round(times / clock.dt) * clock.dt
        most = min(blur, 0.05 * clock.dt, clock.tick / 2)
        return np.where(np.abs(times - step) < most, step, times)


def _read(trace: Trace, folder: DataFolder) -> tuple[str, readers.ContactLog]:
    trace.file.refuse(("missing",), "has no effect on a trace")
    content = load(trace.file, folder)
    text = below_comments(content) if isinstance(content, str) else ""
    format: str | None = trace.format or ("k7" if text.lstrip().startswith("{") else None)
    table = None if format == "k7" else as_table(trace.file, content)
    if table is not None and format is None:
        format = readers.find_format(table, trace.resolution)
    assert format is not None
    foreign = [key for keys in _OWN_KEYS.values() for key in keys if key not in _OWN_KEYS[format]]
    trace.refuse(foreign, f"has no effect on the format {format}")
    if table is None:
        return format, read_k7(trace.file, text, trace.channel)
    if format == "one":
        return format, readers.read_events(table)
    if format == "sociopatterns":
        return format, readers.read_sociopatterns(table, trace.resolution)
    return format, readers.read_intervals(table, trace.directed, trace.weight is not None)


def _check_length(contacts: Contacts, clock: Clock, steps: int) -> None:
    """Warn if the run outlasts the trace, or is over before it begins."""
    last_exchange = clock.seconds(steps, max(clock.rounds - 1, 0))
    if (first := contacts.start.min()) > last_exchange + clock.slack:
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
    if missed := int((exchange >= end).sum()):
        gap = max(clock.tick, clock.dt - (clock.rounds - 1) * clock.tick) / scale
        warn(
            f"channel.trace: no message can use {missed:,} of the run's {len(start):,} contacts, "
            f"too short to meet an exchange; min_duration = {gap:.6g} makes each long enough"
        )
