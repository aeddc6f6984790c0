"""K7 traces: a line of JSON, then measured delivery ratios by link, radio channel and time."""

import json
import math
from collections import defaultdict
from decimal import Decimal
from itertools import groupby
from operator import itemgetter
from typing import Any

from netsim import limits
from netsim.errors import InputError, SettingError, brief, some, warn
from netsim.files.source import File
from netsim.files.tables.fields import date_seconds
from netsim.files.tables.loading import as_table
from netsim.files.traces.contacts import FOREVER, Contact, ContactLog

_BURST = 60
"""Receivers report one burst of packets at slightly different times, within this many seconds."""

_Samples = list[tuple[Decimal, str, float]]
"""Time, receiver and delivery ratio, for one sender on one channel."""


def read_k7(file: File, text: str, channel: int | None) -> ContactLog:
    """A link's delivery is that on `channel`, or else its mean over all channels, as if hopping."""
    about, rest = _first_line(file, text)
    table = as_table(file, rest)
    columns, _ = table.arrange("time", "source", "target", "channel", "delivery")
    if table.header is None and not file.columns:
        raise table.error(table.rows[0], "expected the header datetime,src,dst,channel,...,pdr")
    times, kind, unit = table.times(columns[0])
    log = ContactLog(kind, unit, directed=True)
    samples: dict[str, dict[float | None, _Samples]] = defaultdict(lambda: defaultdict(list))
    for index, row in enumerate(table.rows):
        sender, receiver = log.pair(table, index, columns[1:3])
        own = table.number(row, columns[3]) if row.cell(columns[3]) else None  # None: on all
        samples[sender][own].append((times[index], receiver, table.probability(row, columns[4])))
    # A channel that the first line lists was measured, even if nothing was ever heard on it.
    listed = about.get("channels") or []
    if not isinstance(listed, list) or not all(
        type(own) is int and abs(own) < 1e9 for own in listed
    ):
        raise InputError(f"{file.path}, line 1: expected a list of channels, found {brief(listed)}")
    heard = {own for sent in samples.values() for own in sent if own is not None}
    channels = sorted(heard | set(listed))
    if channel is not None and channels and channel not in channels:
        known = some((f"{own:g}" for own in channels), 20)
        raise SettingError(("channel",), f"expected one of {known}, found {channel}")
    used = [channel] if channel is not None else channels or [0]
    limits.at_most(len(used), 256, f"radio channels in {file.path}", "choose one with channel")

    first, last = min(times), max(times)
    if (stop := date_seconds(str(about.get("stop_date")))) and stop[1] == kind:
        last = max(last, stop[0])
    log.delivery = []
    for sender, sent in samples.items():
        bursts = [_bursts(sent[own] + sent[None], first) for own in used]
        for receiver, start, end, chance in _pieces(bursts, last if last > first else FOREVER):
            log.contacts.append(Contact(sender, receiver, start, end))
            log.delivery.append(chance)
    _add_silent_nodes(log, about.get("node_count"), file)
    return log


def _first_line(file: File, text: str) -> tuple[dict[str, Any], str]:
    """The JSON object, and the text with an empty line in its place."""
    start = len(text) - len(text.lstrip())
    try:
        about, end = json.JSONDecoder().raw_decode(text, start)
    except (ValueError, RecursionError):
        about = None
    if not isinstance(about, dict):
        raise InputError(f"{file.path}, line 1: expected the JSON object that starts a K7 file")
    return about, "\n" * text.count("\n", 0, end) + text[end:]


def _bursts(samples: _Samples, first: Decimal) -> list[tuple[Decimal, dict[str, float]]]:
    """When the sender was measured, and who heard it. The earliest holds from the trace's start."""
    bursts: list[tuple[Decimal, dict[str, float]]] = []
    for time, rows in groupby(sorted(samples, key=itemgetter(0)), itemgetter(0)):
        heard = {receiver: ratio for _, receiver, ratio in rows}
        if bursts and time - bursts[-1][0] <= _BURST and heard.keys().isdisjoint(bursts[-1][1]):
            bursts[-1][1].update(heard)
        else:
            bursts.append((time, heard))
    return [(time if number else first, heard) for number, (time, heard) in enumerate(bursts)]


def _pieces(
    bursts: list[list[tuple[Decimal, dict[str, float]]]], last: Decimal
) -> list[tuple[str, Decimal, Decimal, float]]:
    """Each receiver's spans of constant delivery. One that a burst does not list heard nothing."""
    events = [(time, c, heard) for c, own in enumerate(bursts) for time, heard in own]
    current: list[dict[str, float]] = [{} for _ in bursts]
    running: dict[str, tuple[Decimal, float]] = {}
    pieces = []
    for time, group in groupby(sorted(events, key=itemgetter(0, 1)), itemgetter(0)):
        touched: dict[str, float] = {}
        for _, channel, heard in group:
            touched |= current[channel] | heard
            current[channel] = heard
        for receiver in touched:
            chance = math.fsum([heard.get(receiver, 0) for heard in current]) / len(current)
            start, before = running.get(receiver, (time, 0.0))
            if chance != before:
                pieces += [(receiver, start, time, before)] if before else []
                running[receiver] = time, chance
    return pieces + [(node, start, last, p) for node, (start, p) in running.items() if p]


def _add_silent_nodes(log: ContactLog, count: object, file: File) -> None:
    """Nodes are numbered from 0, and one that nobody heard and that heard nobody has no row."""
    if type(count) is not int or count <= len(log.nodes):
        return
    limits.at_most(count, limits.NODES, f"nodes in {file.path}", "mend its node_count")
    numbered = dict.fromkeys(map(str, range(count)))
    if log.nodes.keys() <= numbered.keys():
        log.nodes |= numbered
    else:
        warn(f"{file.path}: node_count is {count}, but the rows name {len(log.nodes)} nodes")
