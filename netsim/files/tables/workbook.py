"""One sheet of an Excel workbook (.xlsx)."""

import io
import posixpath
import re
import unicodedata
import warnings
import zipfile
from typing import Any

from netsim import limits
from netsim.errors import InputError, some, unknown
from netsim.files.source import File
from netsim.files.tables.frames import cell_text

_NEVER_COMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_sheet(file: File, data: bytes) -> list[list[str]]:
    """The cells of `file.sheet`, or of the only sheet that has any."""
    from openpyxl import load_workbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        size = sum(part.file_size for part in archive.infolist())
        limits.at_most(size, limits.FILE_BYTES, f"bytes unpacked in {file.path}", "use a part")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _chosen(file, {sheet.title: sheet for sheet in book.worksheets})
            formula = _NEVER_COMPUTED.search(_sheet_xml(archive, sheet.title))
            if formula:
                raise InputError(
                    f"{file.path}: the formula in {formula[1].decode()} has no stored value; "
                    "open the workbook in a spreadsheet program and save it"
                )
            return _cells(file, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets those of zipfile, zlib and the XML parser through
        raise InputError(f"{file.path}: a damaged workbook ({error})") from None


def _sheet_xml(archive: zipfile.ZipFile, title: str) -> bytes:
    """The workbook gives each sheet a relationship, which names the part that holds it."""
    from defusedxml.ElementTree import fromstring

    sheets = fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    sheet = next(own for own in sheets if own.get("name") == title)
    wanted = next(value for name, value in sheet.items() if name.endswith("}id"))
    relationships = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(own.attrib["Target"] for own in relationships if own.get("Id") == wanted)
    return archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))


def _chosen(file: File, sheets: dict[str, Any]) -> Any:
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs state a wrong size
    if file.sheet is not None:
        if file.sheet not in sheets:
            raise InputError(f"{file.path}: {unknown('sheet', file.sheet, sheets)}")
        return sheets[file.sheet]
    filled = [
        name
        for name, sheet in sheets.items()
        if any(cell is not None for row in sheet.values for cell in row)
    ]
    if len(filled) > 1:
        option = file.hint(f'sheet = "{filled[0]}"')
        raise InputError(f"{file.path}: has the sheets {some(filled)}; choose one, as in {option}")
    return sheets[next(iter(filled or sheets))]


def _cells(file: File, sheet: Any) -> list[list[str]]:
    rows, count = [], 0
    for row in sheet.values:
        count += len(row) or 1
        limits.at_most(count, limits.FILE_VALUES, f"cells in {file.path}", "use a part")
        rows.append([unicodedata.normalize("NFC", cell_text(cell)) for cell in row])
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]
