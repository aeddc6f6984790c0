"""Files of node positions."""

from netsim.files.source import File, Folder
from netsim.files.table import read_table


def read_positions(file: File, folder: Folder) -> dict[str, list[float]]:
    """Rows of a node and its coordinates."""
    rows = read_table(file, folder)
    return {row.cells[0]: [row.number(i) for i in range(1, len(row.cells))] for row in rows}


def read_waypoints(file: File, folder: Folder) -> dict[str, list[list[float]]]:
    """Rows of a time, a node and its coordinates; by node, rows of time and coordinates."""
    tracks: dict[str, list[list[float]]] = {}
    for row in read_table(file, folder):
        columns = [0, *range(2, len(row.cells))]
        tracks.setdefault(row.cells[1], []).append([row.number(i) for i in columns])
    return {node: sorted(rows) for node, rows in tracks.items()}
