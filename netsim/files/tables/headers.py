"""Where a table's data begins, below any title, header and row of units."""

from collections import Counter
from typing import NamedTuple

from netsim.errors import InputError, brief
from netsim.files.source import File
from netsim.files.tables.fields import MISSING, ROLES, column_name, is_unit, looks_numeric
from netsim.files.tables.quantities import quantity
from netsim.files.tables.splitting import Row, Split

_TOP = 100
"""A header is looked for in this many rows."""


class _Top(NamedTuple):
    """How a table starts, as indices of its rows."""

    header: int | None
    data: int


def separate(file: File, split: Split, of_ids: bool) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the data.

    In a table `of_ids`, such as an edge list, a row of data need not hold any number.
    """
    rows = split.rows
    if file.header is False or not rows:
        return None, rows
    body = _Body(rows, of_ids)
    comment = split.comment and _headings(split.comment, split.delimiter)
    legend = comment if comment and _is_legend(comment, body, split.delimiter) else None
    if legend and body.numeric and body.is_units(rows[0]) and len(_roles(rows[0])) < 2:
        return _with_units(legend, rows[0]), rows[1:]
    if file.header and legend and body.is_whole(rows[0]):
        return legend, rows
    top = body.named_header()
    if top is None:
        top = _Top(header=0, data=1) if file.header else body.other_header(file)
    index, first = top
    if index is None:
        if split.delimiter != " " and _may_number_columns(rows):
            raise InputError(
                f"{file.path}, line {rows[0].line}: {brief(' '.join(rows[0].cells))} may be data, "
                f"or columns as pandas numbers them; say which with {file.hint('header = false')} "
                "or header = true"
            )
        return (None, rows[first:]) if first else (legend, rows)
    header = _headings(rows[index], split.delimiter)
    if first < len(rows) and body.is_units(rows[first]):
        header, first = _with_units(header, rows[first]), first + 1
    # Files that were joined repeat their header.
    return header, [row for row in rows[first:] if row.cells != rows[index].cells]


def _with_units(header: Row, units: Row) -> Row:
    cells = [f"{name} ({units.cell(i)})" if name else "" for i, name in enumerate(header.cells)]
    return Row(header.line, [cell.removesuffix(" ()") for cell in cells])


def counts_from_zero(cells: list[str]) -> bool:
    return cells == [str(number) for number in range(len(cells))]


def _may_number_columns(rows: list[Row]) -> bool:
    """A row "0,1" is common as data, so it is in doubt only above cells that all have decimals."""
    if len(rows) < 2 or not counts_from_zero(rows[0].cells):
        return False
    return rows[0].width > 2 or all("." in cell for row in rows[1:_TOP] for cell in row.cells)


def _headings(row: Row, delimiter: str) -> Row:
    """Between spaces, "x (m)" is still one heading."""
    cells: list[str] = []
    for cell in row.cells:
        if delimiter == " " and cells and cell.startswith(("(", "[")):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return Row(row.line, cells)


def _roles(row: Row) -> set[str]:
    return {ROLES[name] for name in map(column_name, row.cells) if name in ROLES}


def _is_legend(comment: Row, body: "_Body", delimiter: str) -> bool:
    """Whether a comment names columns, and is not a sentence with as many words."""
    if comment.width not in (body.width, len(body.rows[-1].cells)):
        return False
    if delimiter != " " and _starts_with_time(comment):
        return True
    known = _roles(comment) | set(filter(None, map(quantity, comment.cells)))
    return len(known) >= 2 and not any(map(looks_numeric, comment.cells))


def _starts_with_time(row: Row) -> bool:
    return column_name(next(filter(None, row.cells), "")) in ("time", "t", "timestamp")


def _mostly_numbers(rows: list[Row], column: int) -> bool:
    cells = [row.cell(column) for row in rows if _filled(row.cell(column))]
    return 2 * sum(map(looks_numeric, cells)) > len(cells)


class _Body:
    """What the rows of data are like, judged by the lower half of the table."""

    def __init__(self, rows: list[Row], of_ids: bool) -> None:
        lower = rows[len(rows) // 2 :]
        lower = lower[:: len(lower) // 50 + 1]
        self.rows, self.of_ids = rows, of_ids
        widths = Counter(row.width for row in lower)
        self.width = max(widths, key=lambda width: (widths[width], width))
        self.numeric = [column for column in range(self.width) if _mostly_numbers(lower, column)]
        self._mentions = Counter(cell for row in rows for cell in row.cells[:2] if of_ids)

    def _recurs(self, row: Row) -> bool:
        """Whether a different row mentions one of this row's ids."""
        if not any(cell and self._mentions[cell] > 1 for cell in row.cells[:2]):
            return False
        ids = set(row.cells[:2]) - {""}
        return any(r.cells != row.cells and not ids.isdisjoint(r.cells[:2]) for r in self.rows)

    def _is_damaged(self, row: Row) -> bool:
        """Whether a row has the ids of other rows, and something like "NaN" for its one number."""
        if self.of_ids or len(self.numeric) != 1:
            return False
        number = row.cell(self.numeric[0])
        id_columns = set(range(self.width)) - set(self.numeric)
        if not id_columns or (_filled(number) and not number[-1:].isdigit()):
            return False
        others = [other for other in self.rows[:_TOP] if other.cells != row.cells]
        seen = {other.cell(column) for other in others for column in id_columns}
        return {row.cell(column) for column in id_columns} <= seen - {""}

    def is_whole(self, row: Row) -> bool:
        cells = [row.cell(column) for column in self.numeric]
        complete = row.width >= self.width and all(map(looks_numeric, filter(_filled, cells)))
        whole = complete and any(map(looks_numeric, cells))
        return whole or self._recurs(row) or self._is_damaged(row)

    def _may_be_data(self, row: Row) -> bool:
        cells = [row.cells[column] for column in self.numeric if column < len(row.cells)]
        blank = len(cells) == len(self.numeric) > 0 and not any(map(_filled, cells))
        ids = row.cells[:2] if self.of_ids else []
        numbered = any(map(looks_numeric, cells + ids))
        return numbered or (blank and (row.width > 1 or any(cells))) or self.is_whole(row)

    def is_units(self, row: Row) -> bool:
        cells = [row.cell(column) for column in self.numeric if row.cell(column)]
        # "n1,-,-" is a node without values.
        named = any(cell != "-" for cell in cells) or set(row.cells) <= {"-", ""}
        return named and all(map(is_unit, cells)) and not self._recurs(row)

    def named_header(self) -> _Top | None:
        """The row above the data that has the most known column names."""
        best: int | None = None
        most = 2
        for index, row in enumerate(self.rows[:_TOP]):
            if self.is_whole(row) or (best is not None and row.cells == self.rows[best].cells):
                break
            # Among text ids, "a b" and "node1 node2" could as well be a link.
            plain = self.numeric or not self.of_ids
            telling = [c for c in row.cells if plain or (len(c) > 1 and c[-1].isalpha())]
            count = len(_roles(Row(row.line, telling)))
            # In a table with a column per node, the other headings may be numbers.
            over = Row(row.line, [row.cell(column) for column in self.numeric])
            timed = "time" in _roles(over) and any(map(looks_numeric, row.cells))
            if not self.of_ids and row.width >= self.width and (timed or _starts_with_time(row)):
                count = max(count, 2)
            if count >= most:
                best, most = index, count
        return None if best is None else _Top(best, best + 1)

    def other_header(self, file: File) -> _Top:
        """Rows with text where the data has numbers are titles, and the last may be a header."""
        top = self.rows[:_TOP]
        if len(self.rows) == 1 or not (self.numeric or self.of_ids):
            return _Top(None, 0)
        first = next((index for index, row in enumerate(top) if self._may_be_data(row)), len(top))
        if not first:
            return _Top(None, 0)
        index = first - 1
        if index > 0 and self.is_units(top[index]):
            index -= 1
        last = top[index]
        if last.width >= max(self.width - 1, min(self.width, 2)):
            if any(last.cell(column) for column in self.numeric):
                return _Top(index, index + 1)
        elif not self.of_ids or " " in last.cells[0]:
            return _Top(None, first)
        raise InputError(
            f"{file.path}, line {top[0].line}: {brief(' '.join(top[0].cells))} may be data, a "
            f"header or a title; say which with {file.hint('header = false')}, header = true "
            f"or skip = {top[0].line}"
        )


def _filled(cell: str) -> bool:
    return cell.lower() not in MISSING
