"""Graph files."""

from typing import Any

import networkx as nx

from netsim.errors import InputError, warn
from netsim.files.source import File, Folder
from netsim.files.table import read_table


def read_graph(
    file: File, folder: Folder, format: str | None, directed: bool | None, weighted: bool
) -> Any:
    """A NetworkX graph. If `weighted`, each edge's "weight" is its delivery probability."""
    if format not in (None, "edgelist"):
        raise InputError(f'expected the format "edgelist", found {format!r}')
    graph = nx.MultiDiGraph() if (weighted if directed is None else directed) else nx.MultiGraph()
    for row in read_table(file, folder):
        if len(row.cells) < 2 + weighted:
            warn(f"{row.where}: skipped; expected {2 + weighted} columns, found {len(row.cells)}")
        else:
            graph.add_edge(*row.cells[:2], weight=row.number(2) if weighted else 1)
    return graph
