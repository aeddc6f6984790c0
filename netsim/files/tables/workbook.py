"""One sheet of an Excel workbook (.xlsx)."""

import io
import posixpath
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

from netsim import limits
from netsim.errors import InputError, some, unknown
from netsim.files.source import File
from netsim.files.tables.fields import NEVER_COMPUTED, column_name
from netsim.files.tables.frames import cell_text

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_NOTES = ("readme", "notes", "about", "info", "instructions", "description", "legend", "metadata")
_SENTENCE = re.compile(r"(?:[^\W\d_]{2,}[,:]? ){2}[^\W\d_]{2,}")


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_sheet(file: File, data: bytes) -> list[list[str]]:
    """The cells of `file.sheet`, or of the only sheet that holds a table."""
    from openpyxl import load_workbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        size = sum(part.file_size for part in archive.infolist())
        limits.at_most(size, limits.FILE_BYTES, f"bytes unpacked in {file.path}", "use a part")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _chosen(file, {sheet.title: sheet for sheet in book.worksheets})
            rows = _cells(file, sheet)
        for cell_range in _never_computed(archive, sheet.title):
            _mark_as_never_computed(rows, cell_range)
        return rows
    except InputError:
        raise
    except Exception as error:  # openpyxl lets those of zipfile, zlib and the XML parser through
        raise InputError(f"{file.path}: a damaged workbook ({error})") from None


def _never_computed(archive: zipfile.ZipFile, title: str) -> Iterator[str]:
    """The cells, or ranges of cells, whose formulas no spreadsheet program has computed.

    A library that writes a formula stores no value or 0, and asks for a calculation on loading.
    """
    from defusedxml.ElementTree import fromstring, iterparse

    xml = _sheet_xml(archive, title)
    if not re.search(rb"<(?:\w+:)?f[ >/]", xml):
        return
    calculation = fromstring(archive.read("xl/workbook.xml")).find("{*}calcPr")
    pending = calculation is not None and calculation.get("fullCalcOnLoad") in ("1", "true")
    for _, element in iterparse(io.BytesIO(xml)):
        formula = element.find("{*}f")
        if formula is not None and "r" in element.attrib:
            value = element.findtext("{*}v")
            lacks_value = not value and element.get("t") not in ("str", "inlineStr")
            if lacks_value or (pending and value == "0"):
                is_array = formula.get("t") == "array"
                yield formula.attrib["ref"] if is_array else element.attrib["r"]
        if element.tag.endswith("}row"):
            element.clear()


def _mark_as_never_computed(rows: list[list[str]], cell_range: str) -> None:
    """Such a cell is refused only if it is used."""
    from openpyxl.utils import get_column_letter, range_boundaries

    left, top, right, bottom = range_boundaries(cell_range)
    for number, row in enumerate(rows[top - 1 : bottom], top):
        for column in range(left, min(right, len(row)) + 1):
            row[column - 1] = f"{NEVER_COMPUTED}{get_column_letter(column)}{number}"


def _sheet_xml(archive: zipfile.ZipFile, title: str) -> bytes:
    """The workbook gives each sheet a relationship, which names the part that holds it."""
    from defusedxml.ElementTree import fromstring

    sheets = fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    sheet = next(own for own in sheets if own.get("name") == title)
    wanted = next(value for name, value in sheet.items() if name.endswith("}id"))
    relationships = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(own.attrib["Target"] for own in relationships if own.get("Id") == wanted)
    return archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))


def _chosen(file: File, sheets: dict[str, "Worksheet"]) -> "Worksheet":
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs state a wrong size
    if file.sheet is not None:
        if file.sheet not in sheets:
            raise InputError(f"{file.path}: {unknown('sheet', file.sheet, sheets)}")
        return sheets[file.sheet]
    filled = [name for name, sheet in sheets.items() if any(_filled_rows(sheet))]
    tables = [name for name in filled if not _holds_notes(sheets[name])] or filled
    if len(tables) > 1:
        option = file.hint(f'sheet = "{tables[0]}"')
        raise InputError(f"{file.path}: has the sheets {some(tables)}; choose one, as in {option}")
    return sheets[next(iter(tables or sheets))]


def _filled_rows(sheet: "Worksheet") -> Iterator[list[object]]:
    """Each row without its empty cells."""
    return ([cell for cell in row if cell is not None] for row in sheet.values)


def _holds_notes(sheet: "Worksheet") -> bool:
    """By its name, or because it is one column of text with some sentence in it."""
    if column_name(sheet.title) in _NOTES:
        return True
    has_sentence = False
    for row in filter(None, _filled_rows(sheet)):
        if len(row) > 1 or not isinstance(row[0], str):
            return False
        has_sentence |= _SENTENCE.search(row[0]) is not None
    return has_sentence


def _cells(file: File, sheet: "Worksheet") -> list[list[str]]:
    rows, count = [], 0
    for row in sheet.values:
        count += len(row) or 1
        limits.at_most(count, limits.FILE_VALUES, f"cells in {file.path}", "use a part")
        rows.append([unicodedata.normalize("NFC", cell_text(cell)) for cell in row])
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]
