"""Graph files: which format a file has, and adjacency matrices."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from netsim import limits
from netsim.errors import InputError, some
from netsim.files.arrays.matrices import stored_matrix, table_matrix
from netsim.files.graphs import edges as lists
from netsim.files.graphs.dot import read_dot
from netsim.files.graphs.drawing import Document, Drawing
from netsim.files.graphs.gml import read_gml
from netsim.files.graphs.node_link import read_json
from netsim.files.graphs.pajek import read_pajek
from netsim.files.graphs.xml_graphs import read_gexf, read_graphml
from netsim.files.source import TABLE_OPTIONS, DataFolder, File
from netsim.files.tables import fields
from netsim.files.tables.loading import as_table, load
from netsim.files.tables.splitting import COMMENTS, Row, Split, below_comments, split
from netsim.files.tables.table import Table, tabulate

_GML_KEY = rf'(?!graph\b)\w++\s++(?:"[^"]*"|[\d.]+){COMMENTS}'


class _Format(NamedTuple):
    """A format that is no table."""

    read: Callable[[str], Document]
    start: str
    """A pattern for how its text starts."""
    link: str
    """A pattern for what marks each of its links, so that they are counted before it is parsed."""


_DOCUMENTS = {
    "gexf": _Format(read_gexf, r"(?:\s|<\?.*?\?>|<!--.*?-->)*+<(?:\w+:)?gexf\b", r"<edge\s"),
    "graphml": _Format(read_graphml, r"<(?:[?!]|(?:\w+:)?graphml\b)", r"<edge\s"),
    "json": _Format(read_json, r"[{\[]", r'"target"\s*:'),
    "dot": _Format(
        read_dot,
        rf'(?:strict\s+)?(?:di)?graph\b\s*+(?:"[^"]*"|[\w.]+)?{COMMENTS}\{{(?![\'])',
        r"-(?:>|(?<!--)-(?!-))",
    ),
    "gml": _Format(read_gml, rf"(?:{_GML_KEY}){{0,9}}graph\s*\[", r"edge\s*\["),
    "pajek": _Format(read_pajek, r"\*(?:vertices|network)\b", r'\n *\d+[ \t]+\d+[^"\n]*+(?!")'),
}


def read_graph(
    file: File, folder: DataFolder, format: str | None, directed: bool | None, weighted: bool
) -> Drawing:
    """If `weighted`, the edges' weights are read, as delivery probabilities."""
    file.refuse(("time_unit", "missing"), "has no effect on a graph")
    file, content = load(file, folder)
    if isinstance(content, bytes) and format == "edgelist":
        return lists.edge_list(as_table(file, content), directed, weighted)
    matrix = stored_matrix(file, content, square=True)
    if matrix is not None:
        if format not in (None, "adjacency"):
            raise InputError(f"{file.path}: expected the format {format}, found a matrix")
        return _adjacency(file, matrix, None, directed, weighted)
    if isinstance(content, str):
        document = read_document(file, content, format)
        if document is not None:
            with named(file):
                return document.drawing(weighted).with_direction(directed)
        lists.check_length(file, content)
        content = split(file, content)
    assert isinstance(content, Split)
    if format in _DOCUMENTS:
        raise InputError(f"{file.path}: expected the format {format}, found a table")
    return _from_rows(file, content, format, directed, weighted)


def _from_rows(
    file: File, parts: Split, format: str | None, directed: bool | None, weighted: bool
) -> Drawing:
    labelled = _labelled_matrix(file, parts) if format in (None, "adjacency") else None
    if labelled:
        return _text_adjacency(labelled, directed, weighted)
    if format in (None, "edgelist"):
        parts = lists.without_counts(file, parts)
    if format == "adjlist" and weighted:
        raise InputError(f"{file.path}: expected weights, but an adjacency list has none")
    if format == "adjlist" or (
        not (format or weighted) and lists.is_adjacency_list(file, parts.rows)
    ):
        return lists.adjacency_list(file, parts, directed)
    table = tabulate(file, parts, of_ids=format != "adjacency")
    if format == "adjacency" or (format is None and _is_matrix(table)):
        return _text_adjacency(table, directed, weighted)
    return lists.edge_list(table, directed, weighted)


def read_document(file: File, text: str, format: str | None = None) -> Document | None:
    """The file in one of the formats that are no table; or None if it is a table."""
    text = below_comments(text)
    format = format or _document_format(text)
    if format not in _DOCUMENTS:
        return None
    file.refuse(TABLE_OPTIONS, f"has no effect on the format {format}")
    with named(file):
        count = sum(1 for _ in re.finditer(_DOCUMENTS[format].link, text))
        limits.at_most(count, limits.LINKS, "links", "use a smaller graph")
        return _DOCUMENTS[format].read(text)


def _document_format(text: str) -> str | None:
    for name, format in _DOCUMENTS.items():
        if re.match(rf"\n*+{format.start}", text, re.IGNORECASE | re.DOTALL):
            return name
    return None


@contextmanager
def named(file: File) -> Iterator[None]:
    """Put the file's name in front of any bad input found inside."""
    try:
        yield
    except InputError as error:
        mark = "," if str(error).startswith("line ") else ":"
        raise InputError(f"{file.path}{mark} {error}") from None


def _labelled_matrix(file: File, parts: Split) -> Table | None:
    """A matrix whose first row and column both list the nodes. They may well be numbers."""
    if file.columns or file.header is False:
        return None
    rows = parts.rows
    for top, header in enumerate(rows[:10]):
        count = len(rows) - top - 1
        if count < 2 or header.width not in (count, count + 1):
            continue
        headings = header.cells[header.width - count : header.width]
        below = rows[top + 1 :]
        # A symmetric matrix's first row and column agree too, even if its first cell is damaged.
        corner = header.cells[0] if header.width > count else ""
        cornered = not corner or not (
            fields.looks_numeric(corner) or corner.lower() in fields.MISSING
        )
        if any(fields.is_number(cell) and fields.whole(cell) is None for cell in headings):
            continue
        listed = set(map(fields.likeness, headings)) == {fields.likeness(r.cells[0]) for r in below}
        if cornered and listed and all(row.width == count + 1 for row in below):
            return Table(file, Row(header.line, ["", *headings]), below, parts.delimiter)
    return None


def _is_matrix(table: Table) -> bool:
    """Tell a matrix from an edge list. A very small file can be both, and a damaged one neither."""
    rows, width = table.rows, table.width
    ends = [table.find("source"), table.find("target")]
    if width < 2 or all(end is not None and len(table.names[end]) > 1 for end in ends):
        return False
    top = [cell for row in rows[:50] for cell in row.cells[:50] if cell]
    if 2 * sum(map(fields.is_number, top)) <= len(top):
        return False
    pairs = [(fields.whole(row.cell(0)), fields.whole(row.cell(1))) for row in rows]
    links = {(a, b) for a, b in pairs if a != b and a is not None and b is not None}
    if len(rows) == width and all(len(row.cells) >= width for row in rows):
        diagonal = {fields.whole(row.cells[index]) for index, row in enumerate(rows)}
        matrix, edges = diagonal in ({0}, {1}), len(links) == len(rows)
        if matrix != edges or (width > 3 and not edges):
            return not edges
        if width < 4 and not any(fields.is_number(row.cells[0]) for row in rows):
            return False
    else:
        # The columns of a matrix, taken for ids, name hardly any node but 0 and 1.
        plain = sum(
            fields.is_number(r.cell(1)) and pair[1] in (0, 1, None)
            for r, pair in zip(rows, pairs, strict=True)
        )
        if min(width, len(rows)) < 3 or plain < len(rows) or 2 * width < len(rows):
            return False
        if width < 4 and len(links) == len(rows):
            return False
    raise InputError(
        f"{table.file.path}: {len(rows)} rows of {width} cells may be an edge list or a matrix; "
        'set format = "edgelist" or "adjacency"'
    )


def _text_adjacency(table: Table, directed: bool | None, weighted: bool) -> Drawing:
    header = table.header
    labelled = table.width == len(table.rows) + 1 and table.names[:1] == [""]
    first = 1 if labelled else 0
    matrix = table_matrix(table, first)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{table.file.path}: expected a square matrix, found {len(matrix)} × {matrix.shape[1]}"
        )
    nodes = None
    if header is not None:
        nodes = [table.node(header, column) for column in range(first, header.width)]
        if len(set(nodes)) != len(nodes) or len(nodes) != len(matrix):
            raise table.error(header, f"expected {len(matrix)} different ids, found {some(nodes)}")
        if labelled:
            row_of = {table.node(row, 0): index for index, row in enumerate(table.rows)}
            if row_of.keys() != set(nodes):
                raise table.error(header, f"expected the first column's ids, found {some(nodes)}")
            matrix = matrix[[row_of[node] for node in nodes]]
    return _adjacency(table.file, matrix, nodes, directed, weighted)


def _adjacency(
    file: File, matrix: Any, nodes: list[str] | None, directed: bool | None, weighted: bool
) -> Drawing:
    """Row i, column j says that j hears i."""
    limits.at_most(matrix.shape[0], limits.NODES, f"nodes in {file.path}", "use a smaller graph")
    count = matrix.nnz if hasattr(matrix, "nnz") else int(np.count_nonzero(matrix))
    limits.at_most(count, 2 * limits.LINKS, f"entries in {file.path}", "use a smaller graph")
    with np.errstate(all="ignore"):
        entries = coo_array(matrix.astype(float))
        entries.sum_duplicates()
    entries.eliminate_zeros()
    nodes = nodes or list(map(str, range(matrix.shape[0])))
    edges = [(nodes[i], nodes[j]) for i, j in zip(entries.row, entries.col, strict=True)]
    valid = (entries.data > 0) & (entries.data <= (1 if weighted else np.finfo(float).max))
    if not valid.all():
        wanted = "a probability in [0, 1]" if weighted else "a finite number, 0 or more"
        raise InputError(
            f"{file.path}: entry {edges[valid.argmin()]}: expected {wanted}, "
            f"found {entries.data[valid.argmin()]:g}"
        )
    arcs = Drawing(nodes, edges, True, entries.data.tolist() if weighted else None)
    above, below = (entries.row < entries.col).any(), (entries.row > entries.col).any()
    if directed is None and above != below:
        raise InputError(
            f"{file.path}: only one triangle of the matrix is filled; set directed = false if "
            "its links run both ways, or directed = true"
        )
    return arcs.with_direction(not lists.is_mirrored(arcs) if directed is None else directed)
