"""The one reader of text tables."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, some, unknown, warn
from netsim.files.source import File
from netsim.files.tables import fields
from netsim.files.tables.fields import MISSING, NAMES, TimeKind, column_name, looks_numeric, shown
from netsim.files.tables.fixes import lines_without_fix, without_place
from netsim.files.tables.headers import counts_from_zero, separate
from netsim.files.tables.quantities import AXES, DEGREES, NOTE, quantity
from netsim.files.tables.splitting import Row, Split


class Times(NamedTuple):
    seconds: list[Decimal]
    """Each row's time. They are exact, since floats blur times since 1970."""
    kind: TimeKind
    unit: str
    """What the file counts in."""


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of text cells, with readers whose errors name the line."""

    file: File
    header: Row | None
    rows: list[Row]
    delimiter: str
    without_fix: frozenset[int] = frozenset()
    """The lines whose places are missing, because a GPS receiver had no fix."""

    @cached_property
    def decimal(self) -> str:
        every = (cell for row in self.rows for cell in row.cells)
        return self.file.decimal or ("," if fields.has_decimal_comma(every) else ".")

    @cached_property
    def width(self) -> int:
        return max(row.width for row in self.rows)

    @cached_property
    def names(self) -> list[str]:
        """The headings in plain form; none without a header."""
        return list(map(column_name, self.header.cells[: self.header.width])) if self.header else []

    @cached_property
    def quantities(self) -> list[str | None]:
        """What the heading of each column says that it holds, if that is known."""
        count = len(self.file.columns or ()) or max(self.width, len(self.names))
        said = [quantity(self.heading(column)) for column in range(count)]
        if "tx" in self.names and "ty" not in self.names:  # then it is a transmitter
            said[self.names.index("tx")] = None
        return said

    @cached_property
    def _placeholders(self) -> set[str | float]:
        """The `missing` option. A number also stands for its value in single precision."""
        found: set[str | float] = set()
        for item in self.file.missing or ():
            if (text := fields.number_text(str(item), ".", grouped=False)) is None:
                found.add(str(item).strip().lower())
            else:
                with np.errstate(over="ignore"):
                    found |= {float(text), float(np.float32(text))}
        return found

    def heading(self, column: int) -> str:
        return self.header.cell(column) if self.header else ""

    def title(self, column: int) -> str:
        """A column as a message names it."""
        chosen = self.file.columns[column] if self.file.columns else column + 1
        return repr(self.heading(column)) if self.heading(column) else f"column {chosen}"

    def is_empty(self, row: Row, column: int) -> bool:
        cell = row.cell(column).lower()
        return cell in MISSING or cell in self._placeholders

    def error(self, row: Row, problem: str) -> InputError:
        if row.line == self.rows[0].line and self.header is None:
            problem += f". If this line is no data, use {self.file.hint(f'skip = {row.line}')}"
            problem += ", or header = true if it names the columns"
        return InputError(f"{self.file.path}, line {row.line}: {problem}")

    def unclear(self, problem: str, order: str) -> InputError:
        """An error that `columns` settles, by listing the columns in this `order`."""
        found = f" The header is: {some(self.header.cells, 12)}" if self.header else ""
        return InputError(
            f"{self.file.path}: {problem}; list the columns for {order} by name or by number "
            f"from 1, as in {self.file.hint('columns = [...]')}.{found}".removesuffix(".")
        )

    def find(self, role: str) -> int | None:
        """The column that the header names for this role. `columns` overrules the header."""
        names = [] if self.file.columns else self.names
        name = next((name for name in NAMES[role] if name in names), None)
        if name is not None and names.count(name) > 1:
            raise self.unclear(f"two columns are named {name!r}", "this table")
        return None if name is None else names.index(name)

    def arrange(self, *roles: str) -> tuple[list[int], list[int]]:
        """The column of each role, by its name or else by its position; and the other columns."""
        if not self.file.columns:
            self.check_widths()
        found = [self.find(role) for role in roles]
        first_unnamed = found[:1] == [None]
        if first_unnamed and self._may_number_rows(roles[0]):
            problem = f"the first column may hold row numbers or the {roles[0]}"
            raise self.unclear(problem, f"{', '.join(roles)} and any values")
        # pandas and R put a column of row numbers first, with no name.
        row_numbers = self.names[:1] == [""] and not self.file.columns and not first_unnamed
        start = 1 if row_numbers else 0

        chosen = []
        for usual, (role, column) in enumerate(zip(roles, found, strict=True), start):
            # Positions count only while every heading that is known agrees with them.
            clash = self._headed_otherwise(usual, role) if column is None else column != usual
            if clash and None in found:
                lacking = roles[found.index(None)]
                raise self.unclear(f"found no column named {lacking!r}", ", ".join(roles))
            chosen.append(usual if column is None else column)
        width = len(self.file.columns or ()) or max(self.width, len(self.names))
        return chosen, [column for column in range(start, width) if column not in chosen]

    def _headed_otherwise(self, column: int, role: str) -> bool:
        """Whether the column's heading rules out that it has this role."""
        if self.file.columns:
            return False
        other_role = fields.ROLES.get(self.names[column]) if column < len(self.names) else None
        said = self.quantities[column] if column < len(self.quantities) else None
        holds_values = said not in (None, NOTE)
        return other_role in _NEVER.get(role, ()) or (role in ("time", "node") and holds_values)

    def _may_number_rows(self, role: str) -> bool:
        """Whether the first column has no name and counts. Before coordinates it serves as ids."""
        if self.file.columns or self.names[:1] != [""]:
            return False
        if role == "node" and self.quantities[1] in (*AXES, *DEGREES):
            return False
        first = [row.cell(0) for row in self.rows]
        if self.file.cells is not None and all(map(str.isdecimal, first)):
            return True  # a DataFrame keeps its row numbers when it is filtered or sorted
        return counts_from_zero(first) or counts_from_zero(["0", *first])

    def check_widths(self) -> None:
        """Names only mean something if the header lines up with the rows."""
        if self.header is None:
            return
        if self.delimiter == " " and self.header.width > self.width:
            problem = f"the header has {self.header.width} words for {self.width} columns"
            raise self.unclear(problem, "this table")
        size = self.header.width
        for row in self.rows:
            if len(row.cells) > size and row.width > size:
                raise self.error(row, f"expected the header's {size} cells, found {row.width}")

    def values(self, columns: list[int], order: str) -> list[int]:
        """Of these columns, those with a vector's components: named columns of text are notes."""
        if self.header is None or self.file.columns:
            return columns
        columns = [column for column in columns if not self.is_text(column)]
        names = [self.names[column] for column in columns]
        axes = [name for name in names if name in ("x", "y", "z")]
        matches = (re.fullmatch(r"(?P<stem>\D+)(?P<count>\d{1,9})", name) for name in names)
        numbered = [match for match in matches if match]
        counts = [int(own["count"]) for own in numbered if own["stem"] == numbered[0]["stem"]]
        if axes != sorted(axes) or counts != sorted(counts):
            raise self.unclear(f"the columns {some(names)} seem out of order", order)
        return columns

    def is_text(self, column: int) -> bool:
        if self.quantities[column] in AXES or any(looks_numeric(r.cell(column)) for r in self.rows):
            return False
        return not all(self.is_empty(row, column) for row in self.rows)

    def node(self, row: Row, column: int) -> str:
        try:
            return fields.node_id(row.cell(column))
        except InputError as error:
            raise self.error(row, f"column {column + 1}: {error}") from None

    def number(self, row: Row, column: int, missing: bool = False) -> float:
        """A finite number; or NaN for an empty cell or placeholder, if it may be `missing`."""
        if missing and self.is_empty(row, column):
            return math.nan
        value = float(self._number_text(row, column, "a number"))
        if value not in self._placeholders:
            return value
        if missing:
            return math.nan
        raise self.error(row, f"column {column + 1}: expected a number, found a missing one")

    def numbers(
        self, columns: list[int], missing: bool = False
    ) -> Annotated[Array, "rows columns"]:
        """As `number`, for whole columns."""
        cells = [row.cell(column) for row in self.rows for column in columns]
        if self._are_plain(cells) and not self._placeholders:
            return np.array(list(map(float, cells))).reshape(-1, len(columns))
        return np.array([[self.number(row, c, missing) for c in columns] for row in self.rows])

    def _are_plain(self, cells: list[str]) -> bool:
        """Whether they are all finite numbers that need no conversion. Long logs mostly are."""
        if self.decimal != "." or not fields.are_plain_numbers(cells):
            return False
        return all(map(math.isfinite, map(float, cells)))

    def bare_numbers(self) -> list[Array] | None:
        """The first rows, if they are only numbers and nothing says what the columns are."""
        if self.header or self.file.columns:
            return None
        rows = [row.cells[: row.width] for row in self.rows[:100]]
        if not all(fields.number_text(cell, ".", False) == cell for row in rows for cell in row):
            return None
        return [np.array(row, float) for row in rows]

    def probability(self, row: Row, column: int) -> float:
        value = self.number(row, column)
        if not 0 <= value <= 1:
            raise self.error(row, f"expected a probability in [0, 1], found {row.cell(column)}")
        return value

    def _number_text(self, row: Row, column: int, expected: str) -> str:
        cell = row.cell(column)
        text = fields.number_text(cell, self.decimal, grouped=self.file.decimal is not None)
        if text is not None and math.isfinite(float(text)):
            return text
        problem = f"column {column + 1}: expected {expected}, found {shown(cell)}"
        if text is None and any(fields.number_text(cell, mark, grouped=True) for mark in ".,"):
            option = self.file.hint('decimal = ","')
            problem += f'; say which mark is the decimal one, with {option} or "."'
        elif re.search(r"\d[;|,\s]+[+-]?\d", cell) and ":" not in cell:
            problem += "; name the delimiter, as in " + self.file.hint('delimiter = ";"')
        raise self.error(row, problem)

    def has_nanoseconds(self, column: int) -> bool:
        """Whether this column and the next are the two parts of a time, as ROS stores it."""
        pair = f"{self.heading(column)}\n{self.heading(column + 1)}"
        return re.fullmatch(r"(?i)(.*)secs?\n\1n(?:ano)?secs?", pair) is not None

    def _time(self, row: Row, column: int) -> tuple[Decimal, TimeKind]:
        date = fields.date_seconds(row.cell(column))
        if date:
            return date
        text = self._number_text(row, column, "seconds or a date like 2024-01-31T12:00:00")
        return Decimal(text), "seconds"

    def _written_times(self, column: int) -> tuple[list[Decimal], TimeKind]:
        cells = [row.cell(column) for row in self.rows]
        if self._are_plain(cells):
            return list(map(Decimal, cells)), "seconds"
        known: dict[str, tuple[Decimal, TimeKind]] = {}
        first = cells[0]
        for row, cell in zip(self.rows, cells, strict=True):
            if cell in known:
                continue
            known[cell] = self._time(row, column)
            if known[cell][1] != known[first][1]:
                raise self.error(row, f"expected {known[first][1]} as above, found {shown(cell)}")
        return [known[cell][0] for cell in cells], known[first][1]

    def times(self, column: int) -> Times:
        """Numbers are seconds, unless a unit is stated or they are Unix times in a smaller one."""
        stated = self.file.time_unit or fields.time_unit(self.heading(column))
        times, kind = self._written_times(column)
        first = self.rows[0].cell(column)
        if self.has_nanoseconds(column):
            parts = (self._number_text(row, column + 1, "nanoseconds") for row in self.rows)
            times = [t + Decimal(part).scaleb(-9) for t, part in zip(times, parts, strict=True)]
        if not stated and kind == "seconds" and fields.may_be_sheet_dates(times):
            option = self.file.hint('time_unit = "d"')
            raise InputError(
                f"{self.file.path}: times such as {first} may be seconds, or dates that a "
                f'spreadsheet saved as days; say which with {option} or "s"'
            )
        if kind != "seconds":
            return Times(times, kind, "s")
        unit = stated or self._ros_unit(column, times) or fields.unix_unit(times) or "s"
        size = Decimal(repr(fields.SECONDS[unit]))
        return Times([time * size for time in times], kind, unit)

    def _ros_unit(self, column: int, numbers: list[Decimal]) -> str | None:
        """`rostopic echo -p` writes nanoseconds, also on a simulated clock that starts at 0."""
        exported = any(name.startswith("field") for name in self.names)
        if not exported or self.heading(column) not in ("%time", "field.header.stamp"):
            return None
        # A log that would last less than a millisecond has been converted to another unit.
        length = max(numbers) - min(numbers) or max(numbers)
        return "ns" if length >= 10**6 else None


_NEVER = {
    "time": ("node",),
    "node": ("time",),
    "source": ("time",),
    "delivery": ("time", "cost"),
    "end": ("duration",),
}
"""A role that no heading names takes its usual position, unless that is headed as one of these."""


def tabulate(file: File, parts: Split, of_ids: bool) -> Table:
    """In a table `of_ids`, such as an edge list, a row of data need not hold any number."""
    header, rows = separate(file, parts, of_ids)
    if not rows:
        found = "only a header" if header else "none"
        raise InputError(f"{file.path}: expected rows of data, found {found}")
    table = Table(file, header, rows, parts.delimiter)
    if not of_ids:
        table = _without_lost_fixes(table)
    if file.columns:
        return _with_columns(table, [_column(table, wanted) for wanted in file.columns])
    # A spreadsheet's table may start some columns in.
    every = [header, *rows] if header else rows
    margin = next(c for c in range(len(rows[0].cells)) if any(row.cell(c) for row in every))
    if margin:
        return _with_columns(table, range(margin, max(len(row.cells) for row in every)))
    return table


def _without_lost_fixes(table: Table) -> Table:
    """This comes before `columns`, which may leave out the column that tells of them."""
    if table.header is None:
        return table
    lines = lines_without_fix(table.header, table.rows)
    if not lines:
        return table
    warn(f"{table.file.path}, line {some(sorted(lines))}: no GPS fix, so the place is left out")
    return replace(table, rows=without_place(table.header, table.rows, lines), without_fix=lines)


def _column(table: Table, wanted: str | int) -> int:
    path = table.file.path
    if isinstance(wanted, int):
        if wanted > (width := max(len(row.cells) for row in table.rows)):
            raise InputError(f"{path}: columns: expected at most {width}, found {wanted}")
        return wanted - 1
    if table.header is None:
        raise InputError(f"{path}: columns: found no header; use numbers, or set header = true")
    headings = table.header.cells
    for form in str, str.lower, column_name:
        found = [index for index, heading in enumerate(headings) if form(heading) == form(wanted)]
        if len(found) > 1:
            raise InputError(f"{path}: columns: two are named {wanted!r}; use numbers")
        if found:
            table.check_widths()
            return found[0]
    raise InputError(f"{path}: columns: {unknown('column', wanted, headings)}")


def _with_columns(table: Table, columns: Sequence[int]) -> Table:
    def chosen(row: Row) -> Row:
        """A short row stays short, so that a cell left out is not taken for an empty one."""
        count = max((n for n, c in enumerate(columns, 1) if c < len(row.cells)), default=0)
        return Row(row.line, [row.cell(column) for column in columns[:count]])

    header = table.header and chosen(table.header)
    return replace(table, header=header, rows=list(map(chosen, table.rows)))
