"""The rows of a table of measurements, as each node's values."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, SettingError, counted, some, under, unknown, warn
from netsim.files.coordinates.positions import warn_of_degrees
from netsim.files.coordinates.projection import Ground
from netsim.files.logs import columns as matching
from netsim.files.logs.columns import Choice, Label
from netsim.files.tables.quantities import AXES, DEGREES
from netsim.files.tables.table import Table
from netsim.settings import NodeIndex


class Component(NamedTuple):
    """One of the values that a node records."""

    kind: str
    label: str | None
    """What it is, if that is known: "range", "bearing", or the name of the one state it reads."""
    scale: float


class Layout(NamedTuple):
    """The keys of `[measurements]` that say whose readings a table holds."""

    node: str | None
    wide: bool | None
    ignore_unknown: bool | None


class Reading(NamedTuple):
    place: int
    """The position of its row in the table."""
    node: int
    z: Array


class Share(NamedTuple):
    """One node's part of a table."""

    places: Sequence[int]
    columns: list[int]
    wide: bool = False


def read_readings(
    table: Table,
    rest: list[int],
    settings: Layout,
    nodes: NodeIndex,
    parts: list[list[Component]],
    ground: Ground,
) -> tuple[list[Reading], dict[int, Label]]:
    """Every reading, and what each column served as. `parts` is what each node measures."""
    sizes = {node: len(own) for node, own in zip(nodes.nodes, parts, strict=True) if own}
    who, shares = _shares(table, rest, settings, nodes, sizes)
    if strangers := [node for node in shares if node not in sizes]:
        _leave_out(table, {node: shares.pop(node) for node in strangers}, who, settings, nodes)
    if not shares:
        raise InputError(f"{table.file.path}: expected rows of {some(sizes)}, found none")
    readings: list[Reading] = []
    uses: dict[int, dict[str, None]] = defaultdict(dict)
    for name, share in shares.items():
        own = parts[node := nodes[name]]
        columns, values = _values(table, name, share, own, ground)
        for column, part in zip(columns, own, strict=False):
            label = part.label or "a reading"
            uses[column][label if who is not None else f"{label} of node {name}"] = None
        # In a table with a column per node, most rows may have nothing for this one.
        kept = ~np.isnan(values).all(axis=1) | (who is not None or len(shares) == 1)
        readings += [
            Reading(share.places[n], node, values[n]) for n in np.flatnonzero(kept).tolist()
        ]
    if not readings:
        raise InputError(f"{table.file.path}: expected measured values, found none")
    _warn_of_impossible(table, readings, parts)
    used: dict[int, Label] = {column: " or ".join(labels) for column, labels in uses.items()}
    offered = {column for share in shares.values() for column in share.columns} - used.keys()
    said = matching.meanings(table, sorted(offered), ())
    if odd := [c for c in said if said[c] in (None, "range", "bearing") and _has_values(table, c)]:
        warn(f"{table.file.path}: no sensor measures {some(map(table.title, odd))}; it is left out")
    return readings, used | ({} if who is None else {who: "node"})


def _has_values(table: Table, column: int) -> bool:
    return not all(table.is_empty(row, column) for row in table.rows)


def _shares(
    table: Table, rest: list[int], settings: Layout, nodes: NodeIndex, sizes: dict[str, int]
) -> tuple[int | None, dict[str, Share]]:
    """The column of node ids, if there is one, and each node's rows and columns."""
    every, who = range(len(table.rows)), table.find("node")
    for key in "node", "wide":
        if getattr(settings, key) and who is not None:
            raise InputError(f"{key} is set, but {table.title(who)} is a column of nodes")
    if settings.node is not None:
        return None, {settings.node: Share(every, rest)}
    if (
        who is None
        and settings.wide is not False
        and (owners := _wide(table, rest, settings, nodes, sizes))
    ):
        return None, {
            node: Share(every, [column for column in owners if owners[column] == node], True)
            for node in dict.fromkeys(owners.values())
        }
    if who is None and not _may_hold_ids(table, rest, nodes):
        if len(sizes) == 1 and table.quantities[rest[0]]:
            return None, {next(iter(sizes)): Share(every, rest)}
        raise InputError(
            f"{table.file.path}: found no column of nodes among {some(table.names)}; set node if "
            "all rows are of one, or wide = true if each has a column, or choose the columns, as "
            f"in {table.file.hint('columns = [...]')}"
        )
    who = table.arrange("time", "node")[0][1]
    places: dict[str, list[int]] = defaultdict(list)
    for place, row in enumerate(table.rows):
        places[table.node(row, who)].append(place)
    values = [column for column in rest if column != who]
    return who, {node: Share(own, values) for node, own in places.items()}


def _wide(
    table: Table, rest: list[int], settings: Layout, nodes: NodeIndex, sizes: dict[str, int]
) -> dict[int, str]:
    """The node of each column, if the table has a column per node."""
    values = list(matching.meanings(table, rest, ()))
    owners = matching.by_node(table, values, nodes)
    if not owners:
        return matching.in_node_order(table, values, sizes) if settings.wide else {}
    if not settings.wide and rest[0] not in owners and _holds_known_ids(table, rest[0], nodes):
        return {}
    if (
        table.find("time") is None
        and not table.file.columns
        and matching.by_node(table, [0], nodes)
    ):
        raise table.unclear("found no column named 'time'", "the time and each node")
    return {column: owners.get(column) or table.title(column).strip("'") for column in values}


def _holds_known_ids(table: Table, column: int, nodes: NodeIndex) -> bool:
    try:
        return not {table.node(row, column) for row in table.rows}.isdisjoint(nodes.nodes)
    except InputError:
        return False


def _may_hold_ids(table: Table, rest: list[int], nodes: NodeIndex) -> bool:
    """Whether the column after the time can be that of the nodes, though no heading says so."""
    if not rest:
        raise InputError(f"{table.file.path}: expected a time and values, found times alone")
    if table.header is None or table.file.columns:
        return True
    stems = [re.sub(r"\d+$", "", name) for name in table.names[rest[0] :]]
    if len(rest) == 1 or table.quantities[rest[0]] or (stems[1:] and stems[0] == stems[1]):
        return False
    return table.is_text(rest[0]) or _holds_known_ids(table, rest[0], nodes)


def _leave_out(
    table: Table,
    shares: dict[str, Share],
    who: int | None,
    settings: Layout,
    nodes: NodeIndex,
) -> None:
    """Nodes that the network lacks, or that have no sensor."""
    name, share = next(iter(shares.items()))
    if settings.node is not None or not settings.ignore_unknown:
        known = name in nodes.nodes
        problem = f"node {name!r} has no sensor" if known else unknown("node", name, nodes.nodes)
        if settings.node is not None:
            raise SettingError(("node",), problem)
        problem += " (ignore_unknown = true leaves such nodes out)"
        if who is None:
            raise InputError(f"{table.file.path}: a column for each node, but {problem}")
        if not table.header and not _holds_known_ids(table, who, nodes):
            problem += ". If the table has no column of nodes, set node or wide"
        raise table.error(table.rows[share.places[0]], problem)
    count = sum(len(own.columns if who is None else own.places) for own in shares.values())
    what = counted(count, "column" if who is None else "row")
    warn(f"{table.file.path}: left out {what} of other nodes: {some(shares)}")


def _values(
    table: Table, name: str, share: Share, parts: list[Component], ground: Ground
) -> tuple[list[int], Array]:
    """A node's columns, and its scaled values with a row for each of its rows."""
    rows, wanted = [table.rows[place] for place in share.places], [part.label for part in parts]
    said = matching.meanings(table, share.columns, wanted, name if share.wide else None)
    choice = matching.choose(table, said, wanted)
    filled = [column for column in said if not all(table.is_empty(row, column) for row in rows)]
    if filled == list(said)[: len(parts)] and set(filled).isdisjoint(choice.columns):
        # Nodes with different sensors may all write their values into the first columns.
        choice = Choice(list(said)[: len(parts)], list(said)[len(parts) :])
    columns = choice.columns
    matching.warn_of_clashes(table, said, dict(zip(columns, wanted, strict=False)))

    values = np.full((len(rows), len(parts)), np.nan)
    for row, z in zip(rows, values, strict=True):
        found = sum(column < len(row.cells) for column in columns)
        if table.header is None and share.columns:  # whose last columns may be empty throughout
            found += max(len(row.cells) - share.columns[-1] - 1, 0)
        extra = sum(not math.isnan(table.number(row, c, missing=True)) for c in choice.surplus)
        if found < len(parts) or extra:
            option = table.file.hint("columns = [...]")
            advice = (
                f"to choose them, use {option}"
                if extra or (table.header and len(columns) < len(parts))
                else "leave a missing one empty, or write NaN"
            )
            size = counted(len(parts), "value")
            raise table.error(
                row, f"node {name!r} measures {size}, found {found + extra}; {advice}"
            )
        z[: len(columns)] = [table.number(row, column, missing=True) for column in columns]
    values *= [part.scale for part in parts]

    if ground.projection and (pair := matching.in_degrees(table, columns, wanted)):
        with under(table.file.path):
            values[:, pair if wanted[pair[0]] == AXES[0] else sorted(pair)] = ground.projection(
                values[:, pair]
            )
    elif any(table.quantities[column] in DEGREES for column in columns):
        if ground.projection:
            raise InputError(
                f"degrees = true needs node {name!r} to measure longitude and latitude"
            )
        warn_of_degrees(table.file, ground.degrees)
    for column, part in zip(columns, parts, strict=False):
        angle = part.label == "bearing" or re.search(
            r"(?i)bearing|azimuth|angle|aoa", table.heading(column)
        )
        if angle and part.scale == 1 and re.search(r"(?i)deg|°", table.heading(column)):
            warn(
                f"{table.file.path}: {table.title(column)} is used as written, but bearings are in "
                f"radians; give the sensor scale = {math.pi / 180:.9g}"
            )
    return columns, values


def _warn_of_impossible(
    table: Table, readings: list[Reading], parts: list[list[Component]]
) -> None:
    found: dict[str, list[tuple[int, float]]] = defaultdict(list)
    for place, node, z in readings:
        for part, value in zip(parts[node], z.tolist(), strict=True):
            if part.kind == "range" and value < 0:
                found["a negative range"].append((table.rows[place].line, value))
            elif part.kind == "bearing" and abs(value) > 2 * math.pi + 0.01:
                found["a bearing beyond 2π radians"].append((table.rows[place].line, value))
    for what, hits in found.items():
        warn(
            f"{table.file.path}, line {some(sorted({line for line, _ in hits}))}: {what}, such as "
            f"{min(hits)[1]:g}, is used as written; name a placeholder as in "
            f"{table.file.hint('missing = [...]')}, or convert a unit with the sensor's scale"
        )
