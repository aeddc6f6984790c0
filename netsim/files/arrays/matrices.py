"""Files of matrices: tables, Matrix Market, .npy and .mat."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import InputError
from netsim.files.arrays.binary import dense, read_binary
from netsim.files.source import TABLE_OPTIONS, DataFolder, File
from netsim.files.tables.headers import counts_from_zero
from netsim.files.tables.loading import Content, as_table, load
from netsim.files.tables.splitting import ABOVE
from netsim.files.tables.table import Table

_MARKET = re.compile(rf"{ABOVE}%%?MatrixMarket([^\n]*)", re.IGNORECASE)
_WHOLE = r"\+?\d+"
_WHOLE_VALUE = r"[+-]?\d+(?:\.0*)?"
_REAL = r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d+)?"


def read_matrix(file: File, folder: DataFolder) -> Array:
    file, content = load(file, folder)
    if (matrix := stored_matrix(file, content, square=False)) is not None:
        return dense(matrix, file)
    table = as_table(file, content)
    top, *rest = table.rows
    if rest and table.header is None and not top.cell(0) and counts_from_zero(top.cells[1:]):
        table = replace(table, header=top, rows=rest)  # pandas has numbered the rows and columns
    has_row_labels = table.names[:1] == [""]
    return table_matrix(table, first=1 if has_row_labels else 0)


def stored_matrix(file: File, content: Content, square: bool) -> Any:
    """The array of a .npy, .mat or Matrix Market file; or None if the file is none of these."""

    def fits(shape: tuple[int, ...]) -> bool:
        return not square or (len(shape) == 2 and shape[0] == shape[1] > 1)

    if isinstance(content, bytes):
        file.refuse(("encoding", *TABLE_OPTIONS), "has no effect on a matrix in this format")
        return read_binary(file, content, "square matrix" if square else "matrix", fits)
    if not isinstance(content, str) or file.skip:
        return None
    banner = _MARKET.match(content)
    if not banner:
        return None
    file.refuse(TABLE_OPTIONS, "has no effect on a Matrix Market file")
    above = "%\n" * content.count("\n", 0, banner.end())  # so that lines keep their numbers
    body = content[banner.end() :].lstrip("\n").rstrip().removesuffix("```")
    kind = " ".join(banner[1].lower().split())
    matrix = _read_market(f"%%MatrixMarket {kind}\n{above}{body}\n", file.path)
    if not fits(matrix.shape):
        raise InputError(f"{file.path}: expected a square matrix, found the shape {matrix.shape}")
    return matrix


def _read_market(text: str, name: str) -> Any:
    from scipy.io import mminfo, mmread

    data = re.sub(r"(?<!\S)\+(?=[\d.])", "", text).encode()  # SciPy takes no plus sign
    try:
        rows, columns, entries, layout, kind, _ = mminfo(io.BytesIO(data))
        limits.at_most(max(rows, columns), limits.NODES, f"rows in {name}", "use a smaller one")
        limits.at_most(entries, 2 * limits.LINKS, f"entries in {name}", "use a smaller one")
        if kind == "complex" or not rows * columns:
            raise InputError(f"{name}: expected a real matrix, found a complex or empty one")
        _check_entries(text, name, layout, kind)
        return mmread(io.BytesIO(data))
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{name}: a damaged Matrix Market file: {error}") from None


def _check_entries(text: str, name: str, layout: str, kind: str) -> None:
    """SciPy reads a line as far as it can, so it would take 0,5 for 0, and "1 2" for 1."""
    cells = [_WHOLE, _WHOLE] if layout == "coordinate" else []
    if kind != "pattern":
        cells.append(_WHOLE_VALUE if "integer" in kind else _REAL)
    entry = r"[ \t]+".join(cells)
    if kind == "pattern":  # some collections keep weights there, which the format ignores
        entry += rf"(?:[ \t]+{_REAL})?"
    sizes = re.search(r"(?m)^[ \t]*[^%\s].*", text)
    assert sizes is not None
    odd = re.compile(rf"(?m)^(?!%)(?![ \t]*(?:{entry})?[ \t]*$).*").search(text, sizes.end())
    if odd:
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(
            f"{name}, line {line}: expected numbers and spaces for one {kind} entry, found "
            f"{odd[0][:40]!r}"
        )


def table_matrix(table: Table, first: int) -> Array:
    """The numbers from column `first` on."""
    width = table.rows[0].width
    for row in table.rows:
        if row.width != width:
            raise table.error(row, f"expected {width} cells as in the first row, found {row.width}")
    if len(table.names) > width and table.delimiter != " ":
        raise table.error(table.rows[0], f"expected {len(table.names)} cells, found {width}")
    return np.array([[table.number(row, c) for c in range(first, width)] for row in table.rows])
