"""What a file holds, found from its content; and a table from any of these."""

from typing import NamedTuple

from netsim.files.arrays.binary import binary_rows, is_binary
from netsim.files.source import TEXT_OPTIONS, DataFolder, File
from netsim.files.tables import parquet
from netsim.files.tables.splitting import Split, from_cells, split
from netsim.files.tables.table import Table, tabulate
from netsim.files.tables.workbook import is_workbook, read_sheet

Content = bytes | str | Split
"""A .npy or .mat file; text; or the cells of a sheet, a DataFrame or an array."""


class Loaded(NamedTuple):
    file: File
    """With what its format settles, such as whether there is a header."""
    content: Content


def load(file: File, folder: DataFolder) -> Loaded:
    if file.cells is not None:
        return _frame(file, "a DataFrame or array")
    data = folder.data(file)
    if parquet.is_parquet(data):
        return _frame(parquet.with_cells(file, data), "a Parquet file")
    if is_workbook(data):
        file.refuse(("encoding", "delimiter", "variable"), "has no effect on a workbook")
        return Loaded(file, from_cells(file, read_sheet(file, data), comments=True))
    file.refuse(("sheet",), "has no effect on a file that is no .xlsx workbook")
    return Loaded(file, data if is_binary(data) else file.text(data))


def _frame(file: File, kind: str) -> Loaded:
    assert file.cells is not None
    file.refuse((*TEXT_OPTIONS, "variable", "sheet"), f"has no effect on {kind}")
    rows = ([cell.strip() for cell in line.split("\t")] for line in file.cells.split("\n"))
    return Loaded(file, from_cells(file, rows))


def as_table(
    file: File, content: Content, widths: tuple[int, ...] = (), of_ids: bool = False
) -> Table:
    """Among the matrices of a .mat file, one of these `widths` is preferred."""
    if isinstance(content, bytes):
        file.refuse((*TEXT_OPTIONS, "header"), "has no effect on a .npy or .mat file")
        rows, headed = binary_rows(file, content, widths)
        file, content = file.model_copy(update={"header": headed}), from_cells(file, rows)
    return tabulate(file, split(file, content) if isinstance(content, str) else content, of_ids)


def load_table(file: File, folder: DataFolder, of_ids: bool = False) -> Table:
    """In a table `of_ids`, a row of data need not hold any number."""
    return as_table(*load(file, folder), of_ids=of_ids)
