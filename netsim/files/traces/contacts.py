"""Trace files: the ONE's connection events, SocioPatterns contacts, and tables of intervals."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from netsim.errors import InputError, some, warn
from netsim.files.tables.fields import TimeKind, is_number, shown, time_unit
from netsim.files.tables.table import Table

FOREVER = Decimal("Infinity")


class Contact(NamedTuple):
    """A link that is up from `start` until just before `end`."""

    source: str
    target: str
    start: Decimal
    end: Decimal


@dataclass(eq=False)
class ContactLog:
    """Contacts on the file's own clock, in seconds."""

    kind: TimeKind
    unit: str
    """What the file counts in."""
    directed: bool = False
    nodes: dict[str, None] = field(default_factory=dict)
    contacts: list[Contact] = field(default_factory=list)
    delivery: list[float] | None = None

    def pair(self, table: Table, index: int, columns: list[int]) -> tuple[str, str]:
        """The two ends in one row, which are nodes from now on."""
        a, b = (table.node(table.rows[index], column) for column in columns)
        self.nodes[a] = self.nodes[b] = None
        return a, b


def find_format(table: Table, resolution: float) -> str:
    rows, width = table.rows, table.width
    if any(cell.upper() == "CONN" for row in rows[:1000] for cell in row.cells):
        return "one"
    if table.find("start") is not None:
        return "intervals"
    timed = table.find("time") is not None
    numbers = [is_number(cell) or cell[:4].isdigit() for cell in rows[0].cells[:width]]
    if not timed and width == 4 and numbers[2:] == [True, True]:
        return "intervals"
    states = {cell.lower() for row in rows[:1000] for cell in row.cells[3:]} & {"up", "down"}
    # SocioPatterns would pass over these columns.
    more = any(table.find(role) is not None for role in ("end", "duration", "channel"))
    if not (states or more) and width >= 3 and (timed or (numbers[0] and not any(numbers[3:]))):
        times = table.times(table.arrange("time", "source", "target")[0][0]).seconds
        ticks = [float(time - times[0]) / resolution for time in times]
        if all(abs(tick - round(tick, 0)) < 1e-6 for tick in ticks):
            return "sociopatterns"
    raise InputError(
        f'{table.file.path}: cannot tell the kind of trace; set format = "intervals" for rows of '
        'a, b, start, end, or "sociopatterns" for rows of time, a, b (with resolution, if a row '
        f"does not stand for {resolution:g} s). A K7 file starts with its line of JSON"
    )


def read_intervals(table: Table, directed: bool, weighted: bool) -> ContactLog:
    lasting = table.find("end") is None and table.find("duration") is not None
    end_role = "duration" if lasting else "end"
    roles = ["source", "target", "start", end_role]
    if weighted:
        roles.append("delivery")
    columns, _ = table.arrange(*roles)
    starts, kind, unit = table.times(columns[2])
    ends, end_kind, end_unit = table.times(columns[3])
    wanted = "seconds" if lasting else kind
    if end_kind != wanted:
        raise table.error(table.rows[0], f"{end_role}: expected {wanted}, found {end_kind}")
    if end_unit != unit and not any(time_unit(table.heading(column)) for column in columns[2:4]):
        raise InputError(
            f"{table.file.path}: the start seems to be in {unit}, and the {end_role} in {end_unit}"
            f"; give their units in the headings, or as in {table.file.hint('time_unit = ...')}"
        )
    log = ContactLog(kind, unit, directed)
    for index, (row, start, end) in enumerate(zip(table.rows, starts, ends, strict=True)):
        if lasting:
            end += start
        if end < start:
            found = f"{row.cell(columns[2])} and {row.cell(columns[3])}"
            raise table.error(row, f"expected a start and then its {end_role}, found {found}")
        log.contacts.append(Contact(*log.pair(table, index, columns[:2]), start, end))
    if weighted:
        log.delivery = [table.probability(row, columns[4]) for row in table.rows]
    return log


def read_sociopatterns(table: Table, resolution: float) -> ContactLog:
    """A row stands for the `resolution` seconds up to its time. Rows in a run are one contact."""
    (when, *ends), _ = table.arrange("time", "source", "target")
    times, kind, unit = table.times(when)
    log, length = ContactLog(kind, unit), Decimal(repr(resolution))
    pairs = [log.pair(table, index, ends) for index in range(len(times))]
    latest: dict[frozenset[str], int] = {}
    for time, pair in sorted(zip(times, pairs, strict=True)):
        index = latest.get(frozenset(pair))
        if index is not None and time - length <= log.contacts[index].end:
            log.contacts[index] = log.contacts[index]._replace(end=time)
        else:
            latest[frozenset(pair)] = len(log.contacts)
            log.contacts.append(Contact(*pair, time - length, time))
    return log


def read_events(table: Table) -> ContactLog:
    """Rows of `time CONN a b up` or `down`, and perhaps an interface.

    As in the ONE, a down ends the link on its interface, whichever end it names first. A contact
    that never goes down lasts for ever.
    """
    times, kind, unit = table.times(0)
    log, events = ContactLog(kind, unit), []
    skipped: dict[str, list[int]] = {}
    for index, row in enumerate(table.rows):
        if row.cell(1).upper() in ("C", "S", "DE", "A", "DR", "R"):
            skipped.setdefault("message events", []).append(row.line)
        elif row.cell(1).upper() != "CONN" or row.cell(4).lower() not in ("up", "down"):
            found = shown(" ".join(row.cells[1:]))
            raise table.error(row, f"expected CONN, two nodes and up or down, found {found}")
        else:
            events.append((times[index], index, log.pair(table, index, [2, 3])))
    host, overlapped = _hosts(table, log), False
    since: dict[tuple[str, str, str], Decimal] = {}
    for time, index, ends in sorted(events):
        row = table.rows[index]
        a, b = host[ends[0]], host[ends[1]]
        link, back = (a, b, row.cell(5)), (b, a, row.cell(5))
        if row.cell(4).lower() == "up":
            if link in since:
                skipped.setdefault("an up of a link that is up", []).append(row.line)
            since.setdefault(link, time)
        elif ended := sorted(since.keys() & {link, back}):
            log.contacts += [Contact(*own[:2], since.pop(own), time) for own in ended]
            overlapped |= len(ended) > 1
        else:
            skipped.setdefault("a down of a link that is down", []).append(row.line)
    log.contacts += [Contact(a, b, start, FOREVER) for (a, b, _), start in since.items()]
    if skipped:
        parts = [f"{what} (line {some(lines, 3)})" for what, lines in skipped.items()]
        rule = "; as in the ONE, the first down from either end closes a link" if overlapped else ""
        warn(f"{table.file.path}: left out {' and '.join(parts)}{rule}")
    return log


def _hosts(table: Table, log: ContactLog) -> dict[str, str]:
    """The node of each id. The ONE knows a host by its number, so p1 and 1 are the same one."""
    first: dict[str, str] = {}
    host = {node: first.setdefault(re.sub(r"^\D+(?=\d+$)", "", node), node) for node in log.nodes}
    if twins := [f"{node} is {name}" for node, name in host.items() if node != name]:
        warn(f"{table.file.path}: the ONE knows a host by its number, so {some(twins, 3)}")
    log.nodes = dict.fromkeys(host.values())
    return host
