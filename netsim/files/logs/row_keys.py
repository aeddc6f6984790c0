"""Whether the time and the node of a table's rows tell them apart."""

from collections.abc import Hashable, Sequence
from typing import Annotated

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, some, warn
from netsim.files.tables.table import Table

_FEW = 0.1
"""Up to this share of the rows may repeat a time by accident."""
_CAUSE = "its times cannot tell the rows apart, as when they were saved with too few digits"


def _are_many(repeats: int, rows: int) -> bool:
    return repeats > max(1, _FEW * rows)


def join_repeats(
    table: Table,
    lines: Sequence[int],
    keys: Sequence[Hashable],
    values: Annotated[Array, "rows values"],
) -> list[int]:
    """The index of the first row of each key, for values of which there is only one at a time.

    A later row that agrees with the first fills its gaps in `values`. One that differs is left out.
    """
    first_of: dict[Hashable, int] = {}
    differing = []
    for index, key in enumerate(keys):
        first = first_of.setdefault(key, index)
        if first == index:
            continue
        if (np.abs(values[first] - values[index]) > 0).any():
            differing.append(lines[index])
        else:
            values[first] = np.fmax(values[first], values[index])
    if _are_many(len(differing), len(keys)):
        raise InputError(
            f"{table.file.path}, line {differing[0]}: {_CAUSE}; {len(differing):,} of "
            f"{len(keys):,} rows have the time of an earlier one, and other values"
        )
    if differing:
        warn(
            f"{table.file.path}, line {some(differing)}: an earlier row has the same time and "
            "other values, so this one is left out"
        )
    return list(first_of.values())


def warn_of_coarse_times(table: Table, keys: Sequence[Hashable], rows: str, outcome: str) -> None:
    """For rows that are all used, with this `outcome`. A key is a row's time and its source."""
    repeats = len(keys) - len(set(keys))
    if _are_many(repeats, len(keys)):
        warn(
            f"{table.file.path}: {_CAUSE}; {repeats:,} of {len(keys):,} {rows} have the time "
            f"and the node of an earlier one, and {outcome}"
        )


def warn_of_row_counter(table: Table, node_column: int, time_column: int) -> None:
    """In a log over time, nodes come back. A column in which none does may count the rows."""
    count = len(table.rows)
    ids = {row.cell(node_column) for row in table.rows}
    times = {row.cell(time_column) for row in table.rows}
    if count > 2 and len(ids) == count and len(times) > 1:
        warn(
            f"{table.file.path}: {table.title(node_column)} is used as the node, but may count the "
            f"rows, as each of its {count:,} nodes has only one; choose the time, the node and the "
            f"values, as in {table.file.hint('columns = [...]')}"
        )
