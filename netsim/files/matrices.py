"""Files of matrices."""

from netsim.files.source import File, Folder
from netsim.files.table import read_table


def read_matrix(file: File, folder: Folder) -> list[list[float]]:
    return [[row.number(i) for i in range(len(row.cells))] for row in read_table(file, folder)]
