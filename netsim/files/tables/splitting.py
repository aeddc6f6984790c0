"""From text to rows of cells: comments, the delimiter and quotes."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

from netsim import limits
from netsim.errors import InputError
from netsim.files import foreign
from netsim.files.source import File
from netsim.files.tables.fields import SHEET_ERROR, is_number

_ROS_HEADER = r"(?i:%time(?:$|\s*[,;\t|]\s*field\.))"
_COMMENT = re.compile(rf"\s*(?!{SHEET_ERROR}|{_ROS_HEADER})(?:#+|%+|//|```)")
# Between spaces: a quoted text, a dict as NetworkX writes it, a date with its time, or a word.
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\{[^{}]*\}|\d{4}-\d\d-\d\d \d\d:\S+|\S+)')
_STATED_DELIMITER = re.compile(r'"?sep=([,;|\t ])"?[,;\s]*')  # a first line that Excel heeds
_ENCLOSED = re.compile(r'"[^"]*"|\{[^{}]*\}|\([^()]*\)')
ABOVE = r"(?:\s|(?:#|%|//|```)[^\n]*+)*?"
"""Any comments above the line by which a format is known, which may look like one itself."""
COMMENTS = r"(?:\s|(?:#|%|//|```)[^\n]*+|/\*.*?\*/)*+"
_FOREIGN = {
    r"%%?(?i:MatrixMarket)": "a Matrix Market file",
    r"\*(?i:vertices|network)\b": "a Pajek file",
    r"\$n(?:ode|s)_": "an ns-2 mobility file, which serves as waypoints",
    r"# Created by Octave": "Octave's text format; save it with -v7 or -ascii",
    r"<(?i:!doctype|html|\?xml)": "XML or a web page",
}


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def width(self) -> int:
        """The number of cells, without empty ones at the end."""
        width = len(self.cells)
        while width and not self.cells[width - 1]:
            width -= 1
        return width


class Split(NamedTuple):
    rows: list[Row]
    comment: Row | None
    """The last comment above the first row. NumPy writes the header there."""
    delimiter: str


def split(file: File, text: str) -> Split:
    """The rows that hold anything. A delimiter of " " stands for any run of spaces and tabs."""
    for start, kind in _FOREIGN.items():
        if not file.skip and re.match(rf"{ABOVE}{start}", text):
            raise InputError(f"{file.path}: expected a table, found {kind}")
    if not file.columns and re.match(foreign.NMEA_SENTENCE, text[:10_000]):
        raise InputError(f"{file.path}: expected a table, found {foreign.NMEA}")
    advice = "use a part of the file"
    limits.at_most(text.count("\n"), limits.FILE_LINES, f"lines in {file.path}", advice)
    delimiter, comment = file.delimiter, None
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if number <= (file.skip or 0) or not line.strip():
            continue
        mark = _COMMENT.match(line)
        stated = None if lines else _STATED_DELIMITER.fullmatch(line)
        if mark:
            if not lines:
                comment = number, line[mark.end() :]
        elif stated:
            delimiter = delimiter or stated[1]
        else:
            lines.append((number, _without_comment(line) if "#" in line else line))
    if delimiter is None:
        sample = lines[:: len(lines) // 200 + 1]
        delimiter = _delimiter([line[:10_000] for _, line in sample], file.decimal)
    count = sum(line.count(delimiter) + 1 for _, line in lines)
    limits.at_most(count, limits.FILE_VALUES, f"cells in {file.path}", advice)
    rows = []
    for number, line in lines:
        cells = _cells(line, delimiter)
        if cells is None:
            raise InputError(f"{file.path}, line {number}: a quote is not closed on this line")
        if any(cells):
            rows.append(Row(number, cells))
    above = Row(comment[0], _cells(comment[1], delimiter) or []) if comment else None
    return Split(rows, above, delimiter)


def below_comments(text: str) -> str:
    """The text with empty lines in place of the comments at its top, and of a code fence."""
    comments = re.match(COMMENTS, text, re.S)
    start = comments.end() if comments else 0
    return "\n" * text.count("\n", 0, start) + text[start:].rstrip().removesuffix("```")


def from_cells(file: File, table: Iterable[list[str]], comments: bool = False) -> Split:
    """The rows of a table that is not text. A row's line is its number, from 1."""
    rows: list[Row] = []
    comment = None
    for number, cells in enumerate(table, 1):
        if number <= (file.skip or 0) or not any(cells):
            continue
        mark = _COMMENT.match(cells[0]) if comments else None
        if not mark:
            rows.append(Row(number, cells))
        elif not rows:
            comment = Row(number, [cells[0][mark.end() :].strip(), *cells[1:]])
    return Split(rows, comment, "\t")


def _without_comment(line: str) -> str:
    """Cut at a # that stands alone outside quotes; "node #1" and #N/A are cells."""
    for mark in re.finditer(r'"[^"]*"|(\s#+(?: |$))', line):
        if mark[1]:
            return line[: mark.start()]
    return line


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The first candidate that at least half of the lines hold, unless spaces do its work."""
    bare = [_ENCLOSED.sub("_", line).strip(" ") for line in lines]
    bare = [line for line in bare if re.search(r"[\s;|,]", line)]
    for mark in ";\t|" if decimal == "," else ";\t|,":
        held = [line for line in bare if mark in line]
        if not held or 2 * len(held) < len(bare):
            continue
        if mark == "\t":
            if all(re.search(r",\s*\t", line) for line in held):
                continue
            cells = (cell.split(" ") for line in bare for cell in line.split("\t"))
            if any(len(words) > 1 and all(map(is_number, words)) for words in cells):
                return " "
        if mark == "," and all(len(line.split()) > 1 for line in held[-20:]):
            words = (word for line in held[len(held) // 2 :] for word in line.split())
            if all(is_number(word) for word in words if "," in word):
                return " "
        return mark
    return " "


def _cells(line: str, delimiter: str) -> list[str] | None:
    if delimiter == " ":
        if '"' in line or "{" in line or ":" in line:
            return [quoted.strip() or word for quoted, word in _WORD.findall(line)]
        return line.split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return None if cells[-1].endswith("\n") else [cell.strip() for cell in cells]
