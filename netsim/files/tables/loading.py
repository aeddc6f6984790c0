"""What a file holds, found from its content; and a table from any of these."""

from netsim.files.arrays.binary import binary_rows, is_binary
from netsim.files.source import TEXT_OPTIONS, DataFolder, File
from netsim.files.tables.splitting import Split, from_cells, split
from netsim.files.tables.table import Table, tabulate
from netsim.files.tables.workbook import is_workbook, read_sheet

Content = bytes | str | Split
"""A .npy or .mat file; text; or the cells of a sheet, a DataFrame or an array."""


def load(file: File, folder: DataFolder) -> Content:
    if file.cells is not None:
        file.refuse((*TEXT_OPTIONS, "variable", "sheet"), "has no effect on a DataFrame or array")
        lines = file.cells.split("\n")
        return from_cells(file, ([cell.strip() for cell in line.split("\t")] for line in lines))
    if is_workbook(data := folder.data(file)):
        file.refuse(("encoding", "delimiter", "variable"), "has no effect on a workbook")
        return from_cells(file, read_sheet(file, data), comments=True)
    file.refuse(("sheet",), "has no effect on a file that is no .xlsx workbook")
    return data if is_binary(data) else file.text(data)


def as_table(file: File, content: Content, widths: tuple[int, ...] = ()) -> Table:
    """Among the matrices of a .mat file, one of these `widths` is preferred."""
    if isinstance(content, bytes):
        file.refuse((*TEXT_OPTIONS, "header"), "has no effect on a .npy or .mat file")
        rows, headed = binary_rows(file, content, widths)
        file, content = file.model_copy(update={"header": headed}), from_cells(file, rows)
    return tabulate(file, split(file, content) if isinstance(content, str) else content, False)


def load_table(file: File, folder: DataFolder) -> Table:
    return as_table(file, load(file, folder))
