"""The rows of a table of measurements, as each node's values."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, SettingError, counted, some, unknown, warn
from netsim.files.coordinates.projection import Projection, Source
from netsim.files.logs import columns as matching
from netsim.files.logs.columns import Choice, Label
from netsim.files.logs.id_columns import without_owner
from netsim.files.logs.row_keys import warn_of_row_counter
from netsim.files.tables.splitting import Row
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
    by_node: bool = False
    """Whether `node` is the file's key in `{ id = file }`."""


Target = int | str | None
"""In a team, what is read: another node's index, a landmark's id, or None for the node itself."""


class Reading(NamedTuple):
    row: int
    """The index of its row in the table."""
    node: int
    z: Annotated[Array, "values"]
    target: Target = None


class NodeCells(NamedTuple):
    """One node's part of a table."""

    rows: Sequence[int]
    columns: list[int]
    wide: bool = False


def read_readings(
    table: Table,
    rest: list[int],
    layout: Layout,
    nodes: NodeIndex,
    parts: list[list[Component]],
    projection: Projection,
) -> tuple[list[Reading], dict[int, Label]]:
    """Every reading, and what each column served as. `parts` is what each node measures."""
    sizes = {node: len(own) for node, own in zip(nodes.nodes, parts, strict=True) if own}
    id_column, by_node = _cells_by_node(table, rest, layout, nodes, sizes)
    strangers = {node: cells for node, cells in by_node.items() if node not in sizes}
    if strangers:
        _leave_out(table, strangers, id_column, layout, nodes)
    by_node = {node: cells for node, cells in by_node.items() if node in sizes}
    if not by_node:
        if layout.by_node:
            return [], {}
        raise InputError(f"{table.file.path}: expected rows of {some(sizes)}, found none")

    readings: list[Reading] = []
    uses: dict[int, dict[str, None]] = defaultdict(dict)
    for name, cells in by_node.items():
        node = nodes[name]
        columns, values = values_of(table, name, cells, parts[node], projection)
        for column, part in zip(columns, parts[node], strict=False):
            label = part.label or "a reading"
            uses[column][label if id_column is not None else f"{label} of node {name}"] = None
        kept = np.arange(len(values))
        if id_column is None and len(by_node) > 1:  # most rows may have nothing for this node
            kept = np.flatnonzero(~np.isnan(values).all(axis=1))
        readings += [Reading(cells.rows[index], node, values[index]) for index in kept.tolist()]
    if not readings:
        raise InputError(f"{table.file.path}: expected measured values, found none")
    warn_of_impossible(table, readings, lambda reading: parts[reading.node])

    used: dict[int, Label] = {column: " or ".join(labels) for column, labels in uses.items()}
    offered = {column for cells in by_node.values() for column in cells.columns}
    warn_of_unused(table, sorted(offered - used.keys()))
    if id_column is not None:
        used[id_column] = "node"
    return readings, used


def warn_of_unused(table: Table, columns: list[int]) -> None:
    """Of the columns that no sensor took, those that look like readings."""
    unused = [
        table.title(column)
        for column, label in matching.meanings(table, columns, ()).items()
        if label in (None, "range", "bearing") and _has_values(table, column)
    ]
    if unused:
        warn(f"{table.file.path}: no sensor measures {some(unused)}; it is left out")


def _has_values(table: Table, column: int) -> bool:
    return not all(table.is_empty(row, column) for row in table.rows)


def _cells_by_node(
    table: Table, rest: list[int], layout: Layout, nodes: NodeIndex, sizes: dict[str, int]
) -> tuple[int | None, dict[str, NodeCells]]:
    """The column of node ids, if there is one, and each node's rows and columns."""
    every, id_column = range(len(table.rows)), table.find("node")
    if layout.by_node and layout.node is not None:
        return None, {layout.node: NodeCells(every, without_owner(table, rest, layout.node))}
    for key in "node", "wide":
        if getattr(layout, key) and id_column is not None:
            raise InputError(f"{key} is set, but {table.title(id_column)} is a column of nodes")
    if layout.node is not None:
        return None, {layout.node: NodeCells(every, rest)}
    if id_column is None and layout.wide is not False:
        columns_of: dict[str, list[int]] = defaultdict(list)
        for column, node in _wide(table, rest, layout, nodes, sizes).items():
            columns_of[node].append(column)
        if columns_of:
            return None, {node: NodeCells(every, own, True) for node, own in columns_of.items()}
    if id_column is None and not _may_hold_ids(table, rest, nodes):
        if len(sizes) == 1 and table.quantities[rest[0]]:
            return None, {next(iter(sizes)): NodeCells(every, rest)}
        raise InputError(
            f"{table.file.path}: found no column of nodes among {some(table.names)}; set node if "
            "all rows are of one, or wide = true if each has a column, or choose the columns, as "
            f"in {table.file.hint('columns = [...]')}"
        )
    (time_column, id_column), _ = table.arrange("time", "node")
    if table.names[id_column : id_column + 1] == ["id"] and not table.file.columns:
        warn_of_row_counter(table, id_column, time_column)
    rows_of: dict[str, list[int]] = defaultdict(list)
    for index, row in enumerate(table.rows):
        rows_of[table.node(row, id_column)].append(index)
    values = [column for column in rest if column != id_column]
    return id_column, {node: NodeCells(own, values) for node, own in rows_of.items()}


def _wide(
    table: Table, rest: list[int], layout: Layout, nodes: NodeIndex, sizes: dict[str, int]
) -> dict[int, str]:
    """The node of each column, if the table has a column per node."""
    values = list(matching.meanings(table, rest, ()))
    owners = matching.by_node(table, values, nodes)
    if not owners:
        return matching.in_node_order(table, values, sizes) if layout.wide else {}
    if not layout.wide and rest[0] not in owners and _holds_known_ids(table, rest[0], nodes):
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
    by_node: dict[str, NodeCells],
    id_column: int | None,
    layout: Layout,
    nodes: NodeIndex,
) -> None:
    """Nodes that the network lacks, or that have no sensor."""
    name, cells = next(iter(by_node.items()))
    if layout.node is None and not layout.ignore_unknown and _starts_with_ids(table, nodes):
        raise InputError(
            f"{table.file.path}: found a column for each of the nodes {some(table.rows[0].cells)}, "
            'but no column of times; add one, headed "time"'
        )
    has_node_key = layout.node is not None and not layout.by_node
    if has_node_key or not layout.ignore_unknown:
        known = name in nodes.nodes
        problem = f"node {name!r} has no sensor" if known else unknown("node", name, nodes.nodes)
        if has_node_key:
            raise SettingError(("node",), problem)
        problem += " (ignore_unknown = true leaves such nodes out)"
        if layout.by_node:
            raise InputError(problem)
        if id_column is None:
            raise InputError(f"{table.file.path}: a column for each node, but {problem}")
        if not table.header and not _holds_known_ids(table, id_column, nodes):
            problem += ". If the table has no column of nodes, set node or wide"
        raise table.error(table.rows[cells.rows[0]], problem)
    count = sum(len(own.columns if own.wide else own.rows) for own in by_node.values())
    what = counted(count, "column" if cells.wide else "row")
    warn(f"{table.file.path}: left out {what} of other nodes: {some(by_node)}")


def _starts_with_ids(table: Table, nodes: NodeIndex) -> bool:
    """Whether the first row, which was taken for data, is rather a header of node ids alone."""
    first, *below = table.rows
    ids = set(first.cells)
    if table.header or len(ids) < len(first.cells) or not ids <= set(nodes.nodes):
        return False
    return bool(below) and not any(row.cell(1) in nodes.nodes for row in below)


def _choose_columns(table: Table, name: str, cells: NodeCells, wanted: list[Label]) -> Choice:
    rows = [table.rows[index] for index in cells.rows]
    said = matching.meanings(table, cells.columns, wanted, name if cells.wide else None)
    choice = matching.choose(table, said, wanted)
    # Nodes with different sensors may all write their values into the first columns.
    leading, others = list(said)[: len(wanted)], list(said)[len(wanted) :]
    filled = [column for column in said if not all(table.is_empty(row, column) for row in rows)]
    if filled == leading and set(filled).isdisjoint(choice.columns):
        choice = Choice(leading, others)
    matching.warn_of_clashes(table, said, dict(zip(choice.columns, wanted, strict=False)))
    return choice


def _check_count(
    table: Table, row: Row, name: str, cells: NodeCells, choice: Choice, size: int
) -> None:
    """A row must have a cell for each of the node's values, and no further number."""
    found = sum(column < len(row.cells) for column in choice.columns)
    if table.header is None and cells.columns:  # whose last columns may be empty throughout
        found += max(len(row.cells) - cells.columns[-1] - 1, 0)
    extra = sum(not math.isnan(table.number(row, c, missing=True)) for c in choice.surplus)
    if found >= size and not extra:
        return
    advice = "leave a missing one empty, or write NaN"
    if extra or (table.header and len(choice.columns) < size):
        advice = f"to choose them, use {table.file.hint('columns = [...]')}"
    problem = f"node {name!r} measures {counted(size, 'value')}, found {found + extra}"
    raise table.error(row, f"{problem}; {advice}")


def values_of(
    table: Table, name: str, cells: NodeCells, parts: list[Component], projection: Projection
) -> tuple[list[int], Annotated[Array, "rows values"]]:
    """A node's columns, and its values, scaled and projected."""
    labels = [part.label for part in parts]
    choice = _choose_columns(table, name, cells, labels)
    columns = choice.columns
    values = np.full((len(cells.rows), len(parts)), np.nan)
    for index, z in zip(cells.rows, values, strict=True):
        row = table.rows[index]
        _check_count(table, row, name, cells, choice, len(parts))
        z[: len(columns)] = [table.number(row, column, missing=True) for column in columns]
    values *= [part.scale for part in parts]

    source = Source(table.file.path, [table.rows[index].line for index in cells.rows])
    projection.project_columns(values, table, columns, labels, source)
    for column, part in zip(columns, parts, strict=False):
        _warn_of_angle_in_degrees(table, column, part)
    return columns, values


def _warn_of_angle_in_degrees(table: Table, column: int, part: Component) -> None:
    heading = table.heading(column)
    is_angle = part.label == "bearing" or re.search(r"(?i)bearing|azimuth|angle|aoa", heading)
    if is_angle and part.scale == 1 and re.search(r"(?i)deg|°", heading):
        warn(
            f"{table.file.path}: {table.title(column)} is used as written, but bearings are in "
            f"radians; give the sensor scale = {math.pi / 180:.9g}"
        )


def warn_of_impossible(
    table: Table, readings: list[Reading], parts_of: Callable[[Reading], list[Component]]
) -> None:
    found: dict[str, list[tuple[int, float]]] = defaultdict(list)
    for reading in readings:
        index = reading.row
        for part, value in zip(parts_of(reading), reading.z.tolist(), strict=True):
            if part.kind == "range" and value < 0:
                found["a negative range"].append((table.rows[index].line, value))
            elif part.kind == "bearing" and abs(value) > 2 * math.pi + 0.01:
                found["a bearing beyond 2π radians"].append((table.rows[index].line, value))
    for what, hits in found.items():
        warn(
            f"{table.file.path}, line {some(sorted({line for line, _ in hits}))}: {what}, such as "
            f"{min(hits)[1]:g}, is used as written; name a placeholder as in "
            f"{table.file.hint('missing = [...]')}, or convert a unit with the sensor's scale"
        )
