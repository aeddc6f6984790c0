"""Files of node positions: tables, matrices, and the coordinates that a graph file holds."""

import math
from decimal import Decimal
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, warn
from netsim.files import foreign
from netsim.files.context import FileContext
from netsim.files.coordinates.mobility import is_mobility, read_mobility
from netsim.files.coordinates.projection import Projection, Source
from netsim.files.graphs.formats import named, read_document
from netsim.files.logs.row_keys import join_repeats, warn_of_row_counter
from netsim.files.source import TABLE_OPTIONS, File
from netsim.files.tables import fields
from netsim.files.tables.loading import as_table, load
from netsim.files.tables.quantities import AXES, DEGREES, NOTE
from netsim.files.tables.splitting import Row
from netsim.files.tables.table import Table, Times


class Positions(NamedTuple):
    points: dict[str, list[float]]
    source: Source
    """With the line of each point, if the format has lines."""


class Track(NamedTuple):
    """One node's waypoints, in order of time, which is in simulated seconds."""

    rows: Annotated[Array, "waypoints time_and_coordinates"]
    source: Source


class _Waypoint(NamedTuple):
    point: list[float]
    line: int = 0
    """0 if no one line gives it, as in an ns-2 file."""


_Tracks = dict[str, dict[Decimal, _Waypoint]]
"""By node and by time on the file's clock."""


def read_positions(file: File, files: FileContext) -> Positions:
    """By node, its coordinates. Rows without ids are the nodes 0, 1, 2 and so on."""
    file.refuse(("time_unit",), "has no effect on positions")
    file, content = load(file, files.folder)
    document = read_document(file, content) if isinstance(content, str) else None
    if document:
        with named(file):
            positions, in_degrees = document.coordinates()
        if in_degrees:
            files.projection.warn_if_undecided(file)
        return Positions(positions, Source(file.path))
    table = as_table(file, content, widths=(2, 3))
    numbers = isinstance(content, bytes) or file.cells is not None
    if numbers and not (table.header or file.columns or _starts_with_ids(table)):
        axes = list(range(len(table.rows[0].cells)))
        if len(axes) not in (2, 3):
            raise table.unclear(f"expected 2 or 3 coordinates, found {len(axes)}", "node, x, y")
        return _points(table, list(map(str, range(len(table.rows)))), axes)
    return _table_positions(table, files.projection)


def _starts_with_ids(table: Table) -> bool:
    """Whether the first column of a matrix holds ids. Among whole numbers only, they must count."""
    ids = [fields.whole(row.cell(0)) for row in table.rows]
    known = sorted({node for node in ids if node is not None and node >= 0})
    if not all(fields.is_number(row.cell(0)) or table.is_empty(row, 0) for row in table.rows):
        return True
    if table.width < 3 or len(known) < len(ids):
        return False
    cells = (cell for row in table.rows for cell in row.cells[1:] if fields.is_number(cell))
    if table.width > 3 or any(fields.whole(cell) is None for cell in cells):
        return True
    counts = known[-1] - known[0] < len(known) == len({tuple(r.cells[1:]) for r in table.rows})
    warn(
        f"{table.file.path}: the rows may be id, x, y or x, y, z, and are read as the "
        f"{'first' if counts else 'second'}; {table.file.hint('columns = [1, 2, 3]')} says that "
        "they start with ids, and x, y, z are certain after a column of ids"
    )
    return counts


def _table_positions(table: Table, projection: Projection) -> Positions:
    axes = _named_axes(table)
    others = [column for column in range(len(table.names)) if column not in axes]
    if axes and table.find("node") is None and others[:1] != [0]:
        if others:
            raise table.unclear("found no column named 'node'", "node, x, y")
        table.arrange()
        nodes = list(map(str, range(len(table.rows))))
    else:
        (column,), rest = table.arrange("node")
        axes = axes or _other_axes(table, rest, "node, x, y")
        nodes = [table.node(row, column) for row in table.rows]
        fractions = any(fields.is_number(node) and not node.isdigit() for node in nodes)
        if table.header is None and not table.file.columns and (fractions or len(axes) == 1):
            raise table.unclear(
                'the first column may hold ids or coordinates. Add the header "x y" if it holds '
                "coordinates",
                "node, x, y",
            )
    return _points(table, nodes, projection.longitude_first(table, axes))


def _points(table: Table, nodes: list[str], axes: list[int]) -> Positions:
    positions: dict[str, list[float]] = {}
    lines: dict[str, int] = {}
    for node, row in zip(nodes, table.rows, strict=True):
        if _has_no_point(table, row, axes):
            continue  # the network warns of the nodes that have no position
        point = _point(table, row, axes)
        if positions.setdefault(node, point) != point:
            raise table.error(row, f"node {node!r} already has another position")
        lines.setdefault(node, row.line)
    fields.check_ids(table.file.path, positions)
    return Positions(positions, Source(table.file.path, list(lines.values())))


def _has_no_point(table: Table, row: Row, axes: list[int]) -> bool:
    return all(math.isnan(table.number(row, axis, missing=True)) for axis in axes)


def _point(table: Table, row: Row, axes: list[int]) -> list[float]:
    return [table.number(row, axis) for axis in axes]


def _named_axes(table: Table) -> list[int]:
    said = [] if table.file.columns else table.quantities
    for names in AXES, DEGREES:
        # A plain x goes before a heading that only ends in it, and an altitude is no z.
        found = [table.find(name) for name in names]
        if None in found[:2]:
            found = [said.index(name) if said.count(name) == 1 else None for name in names]
        if None not in found[:2]:
            return [column for column in found if column is not None]
    return []


def _other_axes(table: Table, rest: list[int], order: str) -> list[int]:
    said = [] if table.file.columns else table.quantities
    others = [c for c, what in enumerate(said) if what not in (None, NOTE, *AXES, *DEGREES)]
    axes = table.values([column for column in rest if column not in others], order)
    partly_named = any(table.find(role) is not None for role in ("y", "z", "latitude", "longitude"))
    too_few = len(axes) < (2 if others else 1)
    too_many = len(axes) > 3 and not table.file.columns
    if too_few or too_many or partly_named:
        raise table.unclear(f"expected x, y and perhaps z, found {len(axes)} other columns", order)
    return axes


def read_waypoints(file: File, origin: float | str | None, files: FileContext) -> dict[str, Track]:
    file, content = load(file, files.folder)
    if isinstance(content, str) and is_mobility(content):
        tracks, times = _mobility_tracks(file, content)
    else:
        tracks, times = _table_tracks(as_table(file, content), files.projection)
    clock = files.timeline.of_waypoints(origin, times, file.path)
    waypoints = {}
    for node, track in tracks.items():
        stamps = sorted(track)
        points, lines = zip(*(track[time] for time in stamps), strict=True)
        rows = np.column_stack([clock.in_seconds(stamps), points])
        waypoints[node] = Track(rows, Source(file.path, lines if all(lines) else None))
    return waypoints


def _mobility_tracks(file: File, text: str) -> tuple[_Tracks, Times]:
    file.refuse(TABLE_OPTIONS, "has no effect on an ns-2 mobility file")
    tracks: _Tracks = {}
    with named(file):
        for node, rows in read_mobility(text).items():
            tracks[node] = {Decimal(repr(time)): _Waypoint(point) for time, *point in rows}
    if not tracks:
        raise InputError(f"{file.path}: expected ns-2's commands, found only comments")
    return tracks, Times([time for track in tracks.values() for time in track], "seconds", "s")


def _table_tracks(table: Table, projection: Projection) -> tuple[_Tracks, Times]:
    numbers = table.bare_numbers()
    if numbers and table.width > 5 and foreign.is_bonnmotion(numbers):
        raise InputError(f"{table.file.path}: expected a table, found {foreign.BONNMOTION}")
    (time_column, node_column), rest = table.arrange("time", "node")
    axes = _named_axes(table) or _other_axes(table, rest, "time, node, x, y")
    axes = projection.longitude_first(table, axes)
    times = table.times(time_column)
    keys, points, lines = [], [], []
    for time, row in zip(times.seconds, table.rows, strict=True):
        if row.line in table.without_fix or (
            table.file.missing and _has_no_point(table, row, axes)
        ):
            continue
        keys.append((table.node(row, node_column), time))
        points.append(_point(table, row, axes))
        lines.append(row.line)
    tracks: _Tracks = {}
    for index in join_repeats(table, lines, keys, np.array(points)):
        node, time = keys[index]
        tracks.setdefault(node, {})[time] = _Waypoint(points[index], lines[index])
    warn_of_row_counter(table, node_column, time_column)
    fields.check_ids(table.file.path, tracks)
    return tracks, times
