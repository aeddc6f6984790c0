"""The columns of a team's logs that say whose row it is, and what that node has read."""

from netsim.errors import InputError, some
from netsim.files.tables.fields import NAMES
from netsim.files.tables.quantities import NOTE
from netsim.files.tables.table import Table

_NODE = ["robot", "robotid", "observer", "agent", "vehicle", "source", "from", *NAMES["node"]]
_TARGET = ["target", "targetid", "barcode", "landmark", "landmarkid", "subject", "other", "to"]


def _named(table: Table, rest: list[int], headings: list[str]) -> int | None:
    names = [] if table.file.columns else table.names
    found = (c for heading in headings for c in rest if names[c : c + 1] == [heading])
    return next(found, None)


def named_target(table: Table, rest: list[int]) -> int | None:
    return _named(table, rest, _TARGET)


def next_ids(table: Table, rest: list[int]) -> int | None:
    """The first of these columns, unless its heading says that it holds values."""
    if table.file.columns:
        return next(iter(rest), None)
    first = next((column for column in rest if table.quantities[column] != NOTE), None)
    return None if first is None or table.quantities[first] else first


def node_column(table: Table, rest: list[int]) -> int:
    """For a table with the rows of several nodes."""
    column = _named(table, rest, _NODE)
    if column is None:
        column = next_ids(table, rest)
    if column is None or len(rest) < 2:
        among = f" among {some(table.names)}" if table.names else ""
        raise InputError(
            f"{table.file.path}: found no column of nodes{among}; if all rows are of one node, "
            "give the log as { id = file }"
        )
    return column


def without_owner(
    table: Table, rest: list[int], owner: str, may_be_targets: bool = False
) -> list[int]:
    """The other columns of one node's file, which may repeat that node's id in every row."""
    column = _named(table, rest, _NODE)
    if column is None:
        return rest
    stranger = next((row for row in table.rows if table.node(row, column) != owner), None)
    if stranger is None:
        return [other for other in rest if other != column]
    if may_be_targets:
        return rest
    found = table.node(stranger, column)
    raise table.error(
        stranger,
        f"this is the file of node {owner!r}, but the row has {found!r}; if {table.title(column)} "
        f"holds no nodes, choose the other columns, as in {table.file.hint('columns = [...]')}",
    )
