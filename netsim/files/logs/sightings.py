"""A team's tables of `time, node, target, z...`, and the other names that targets have there."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from netsim.errors import InputError, counted, some, warn
from netsim.files.coordinates.projection import Projection
from netsim.files.logs.columns import Label
from netsim.files.logs.id_columns import named_target, next_ids, node_column, without_owner
from netsim.files.logs.readings import (
    Component,
    Layout,
    NodeCells,
    Reading,
    Target,
    read_readings,
    values_of,
    warn_of_impossible,
    warn_of_unused,
)
from netsim.files.source import DataFolder, File
from netsim.files.tables.loading import load_table
from netsim.files.tables.table import Table
from netsim.settings import NodeIndex


class _NoSensor(InputError):
    """Some rows are of no sensor of the scenario."""


@dataclass(frozen=True, eq=False)
class TeamSensors:
    """What the rows of a team's log may refer to."""

    nodes: NodeIndex
    landmarks: Sequence[str]
    aliases: Mapping[str, str]
    parts: Mapping[tuple[int, Target], list[Component]]
    """What each node measures of each target."""

    @cached_property
    def _aliased(self) -> set[str]:
        return set(self.aliases.values())

    def find(self, node: str, written: str | None) -> tuple[int, Target]:
        """A key of `parts`, from the names in a row."""
        if node not in self.nodes:
            raise _NoSensor(f"unknown node {node!r}")
        name = node if written is None else self._id_of(written)
        target: Target = name
        if name in self.nodes:
            target = None if name == node else self.nodes[name]
        if (self.nodes[node], target) in self.parts:
            return self.nodes[node], target
        what = "its own state" if target is None else repr(name)
        raise _NoSensor(f"node {node!r} has no sensor of {what}")

    def _id_of(self, written: str) -> str:
        # A misread barcode must not pass for the id that happens to be the same number.
        if written in self._aliased and written not in self.aliases:
            raise _NoSensor(f"unknown target {written!r} (that id goes by its alias here)")
        name = self.aliases.get(written, written)
        if name not in self.nodes and name not in self.landmarks:
            alias = "" if name == written else f" (the alias of {name!r})"
            raise _NoSensor(f"unknown target {written!r}{alias}")
        return name


def read_team_readings(
    table: Table, rest: list[int], layout: Layout, sensors: TeamSensors, projection: Projection
) -> tuple[list[Reading], dict[int, Label]]:
    """Every reading, and what each column served as."""
    columns = _columns(table, rest, layout, sensors)
    if columns is None:
        own = [sensors.parts.get((node, None), []) for node in range(len(sensors.nodes))]
        return read_readings(table, rest, layout, sensors.nodes, own, projection)

    readings: list[Reading] = []
    uses: dict[int, dict[str, None]] = defaultdict(dict)
    for (node, target), rows in _rows_by_sensor(table, columns, layout, sensors).items():
        parts, cells = sensors.parts[node, target], NodeCells(rows, columns.values)
        taken, values = values_of(table, sensors.nodes.nodes[node], cells, parts, projection)
        for column, part in zip(taken, parts, strict=False):
            uses[column][part.label or "a reading"] = None
        readings += [Reading(row, node, z, target) for row, z in zip(rows, values, strict=True)]
    warn_of_impossible(table, readings, lambda own: sensors.parts[own.node, own.target])
    if readings:
        warn_of_unused(table, [column for column in columns.values if column not in uses])
    used: dict[int, Label] = {column: " or ".join(labels) for column, labels in uses.items()}
    used[columns.target] = "target"
    if columns.node is not None:
        used[columns.node] = "node"
    return readings, used


class _Columns(NamedTuple):
    node: int | None
    target: int
    values: list[int]


def _columns(
    table: Table, rest: list[int], layout: Layout, sensors: TeamSensors
) -> _Columns | None:
    """None for a table without targets, in which the nodes read their own states."""
    targets = [
        target for node, target in sensors.parts if layout.node in (None, sensors.nodes.nodes[node])
    ]
    target = named_target(table, rest)
    if target is None and (layout.wide or (targets and set(targets) == {None})):
        return None
    if layout.wide:
        raise InputError(f"{table.file.path}: wide does not go with a column of targets")
    rest = [column for column in rest if column != target]
    node = None
    if layout.node is None:
        node = node_column(table, rest)
        rest.remove(node)
    else:
        rest = without_owner(table, rest, layout.node, may_be_targets=target is None)
    if target is None:
        target = next_ids(table, rest)
    if target is not None:
        return _Columns(node, target, [column for column in rest if column != target])
    if None in targets:
        return None
    raise table.unclear("found no column of targets", "time, node, target and the values")


def _rows_by_sensor(
    table: Table, columns: _Columns, layout: Layout, sensors: TeamSensors
) -> dict[tuple[int, Target], list[int]]:
    by_names: dict[tuple[str, str | None], list[int]] = defaultdict(list)
    for index, row in enumerate(table.rows):
        node = layout.node if columns.node is None else table.node(row, columns.node)
        assert node is not None
        is_own = table.is_empty(row, columns.target)
        by_names[node, None if is_own else table.node(row, columns.target)].append(index)

    found: dict[tuple[int, Target], list[int]] = defaultdict(list)
    unusable: dict[str, list[int]] = defaultdict(list)
    for (node, target), rows in by_names.items():
        try:
            found[sensors.find(node, target)] += rows
        except _NoSensor as reason:
            unusable[str(reason)] += rows
    if unusable:
        _leave_out(table, unusable, layout)
    return found


def _leave_out(table: Table, rows_by_reason: dict[str, list[int]], layout: Layout) -> None:
    count = counted(sum(map(len, rows_by_reason.values())), "row")
    reason, rows = next(iter(rows_by_reason.items()))
    if not layout.ignore_unknown:
        cure = "ignore_unknown = true leaves them out"
        if reason.startswith("unknown target"):
            cure += ", and aliases maps other names to ids"
        raise table.error(table.rows[rows[0]], f"{reason}. No sensor takes {count} here; {cure}")
    # What the scenario does not know at all goes first, as that is the more likely to surprise.
    reasons = sorted(rows_by_reason, key=lambda reason: not reason.startswith("unknown"))
    listed = (f"{reason} in {len(rows_by_reason[reason]):,}" for reason in reasons)
    warn(f"{table.file.path}: left out {count} of {len(table.rows):,}: {some(listed, 3)}")


def read_aliases(file: File, folder: DataFolder) -> dict[str, str]:
    """From rows of an id and another name for it, the id of each such name."""
    table = load_table(file, folder, of_ids=True)
    names = [] if file.columns else table.names
    id_column = table.find("node")
    alias_column = next((names.index(name) for name in ("alias", "barcode") if name in names), None)
    if id_column is None or alias_column is None:
        if table.width != 2:
            raise table.unclear(f"expected two columns, found {table.width}", "id and alias")
        id_column, alias_column = (1, 0) if id_column == 1 or alias_column == 0 else (0, 1)
    table.check_widths()
    aliases: dict[str, str] = {}
    for row in table.rows:
        name, alias = table.node(row, id_column), table.node(row, alias_column)
        if aliases.setdefault(alias, name) != name:
            raise table.error(row, f"{alias!r} is already an alias of {aliases[alias]!r}")
    return aliases
