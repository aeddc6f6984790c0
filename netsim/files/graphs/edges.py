"""Edge lists and adjacency lists."""

import re

from netsim import limits
from netsim.errors import InputError, brief, some, warn
from netsim.files.graphs.drawing import Drawing
from netsim.files.source import File
from netsim.files.tables import fields
from netsim.files.tables.splitting import Row, Split, split
from netsim.files.tables.table import Table, tabulate

_LINK_LINE = re.compile(r"^[ \t,;|]*+[^\s#%/,;|][^\s,;|]*+[ \t,;|]++[^\s#]", re.MULTILINE)


def check_length(file: File, text: str) -> None:
    """Refuse a list of too many links from its lines, before any is split into cells."""
    if text.count("\n") < limits.LINKS:
        return
    lines = text[: 2**18].split("\n")[:-1]
    top = tabulate(file, split(file, "\n".join(lines)), of_ids=True).rows
    start = sum(len(line) + 1 for line in lines[: top[0].line - 1])
    count = sum(1 for _ in _LINK_LINE.finditer(text, start))
    a, b = (re.escape(top[-1].cell(column)) for column in (0, 1))
    if count > limits.LINKS and re.search(rf'\n[ "]*{b}[ \t,;|"]+{a}\b', text):
        count //= 2  # each link may be listed both ways
    limits.at_most(count, limits.LINKS, f"links in {file.path}", "use a smaller graph")


def without_counts(file: File, parts: Split) -> Split:
    """The rows below a first line or two that count their nodes and links, if there are such."""
    rows = parts.rows
    if file.header is not None or file.skip or len(rows) < 3:
        return parts
    size = 2 if rows[0].width == rows[1].width == 1 else 1
    cells = [cell for row in rows[:size] for cell in row.cells[: row.width]]
    rest = rows[size:]
    if not all(fields.whole(cell) for cell in cells) or any(row.width < 2 for row in rest):
        return parts
    # The counts are the nodes; or the nodes and the links; or a matrix's rows, columns and entries.
    nodes, *more = (fields.whole(cell) or 0 for cell in cells)
    if more not in ([], [len(rest)], [nodes, len(rest)]):
        return parts
    ids = {cell for row in rest for cell in row.cells[:2]}
    numbers = {fields.whole(cell) for cell in ids}
    first = 0 if 0 in numbers else 1
    named = range(first, first + min(nodes, limits.NODES + 1))
    numbered = all(number is not None and number in named for number in numbers)
    links_fit = numbered and bool(more)
    nodes_fit = len(ids) == nodes and (numbered or None in numbers)
    if not (links_fit or nodes_fit):
        return parts
    warn(
        f"{file.path}, line {rows[0].line}: {' '.join(cells)} fits the size of the graph below, "
        f"and is taken for its counts; say so with {file.hint(f'skip = {rows[size - 1].line}')}, "
        "or set header = false if it is data"
    )
    lone = [Row(rows[0].line, [str(node)]) for node in named if numbered and node not in numbers]
    return parts._replace(rows=rest + lone)


def _neighbours(row: Row) -> list[str]:
    """A node and its neighbours. A colon may stand between them."""
    cells = [cell for cell in row.cells if cell not in ("", ":")]
    return [cell.removesuffix(":") for cell in cells[:1]] + cells[1:]


def is_adjacency_list(file: File, rows: list[Row]) -> bool:
    """Whether each node has one row of its neighbours. If that is in doubt, it is an edge list."""
    if file.columns or file.header or len(rows) > limits.NODES or not rows:
        return False
    lists = list(map(_neighbours, rows))
    neighbours = {cells[0]: set(cells[1:]) for cells in lists if cells}
    if len(neighbours) < len(lists) or any(len(set(cells)) < len(cells) for cells in lists):
        return False
    if all(row.cells[0].endswith(":") or row.cell(1) == ":" for row in rows):
        return True
    if all(len(cells) <= 2 for cells in lists):
        return False
    if set().union(*neighbours.values()) <= neighbours.keys():
        ragged = len(set(map(len, lists))) > 1
        if ragged or all(a in neighbours[b] for a in neighbours for b in neighbours[a]):
            return True
    if _may_list_neighbours(lists):
        warn(
            f"{file.path}: read as an edge list, whose links are in the first two columns; say so "
            'with format = "edgelist", or set "adjlist" if a row is a node and its neighbours'
        )
    return False


def _may_list_neighbours(lists: list[list[str]]) -> bool:
    """Whether the cells after the second look like further ids, and not like a link's values."""
    ids = {cell for cells in lists for cell in cells[:2]}
    further = {cell for cells in lists for cell in cells[2:]}
    if len({cell.isdecimal() for cell in ids | further}) > 1:
        return False  # some are numbers and some are words
    if any(fields.looks_numeric(cell) and not cell.isdecimal() for cell in further):
        return False
    if len({len(cells) for cells in lists} - {1}) != 1:
        return False  # an edge list refuses rows of many lengths anyway
    if all(fields.column_name(cell) in fields.ROLES for cell in lists[0][:2]):
        return False  # a header
    if len(lists) == 1:
        return True
    targets = {cells[1] for cells in lists if len(cells) > 1}
    return len(targets) > 1 and (bool(further & ids) or all(map(str.isdecimal, further)))


def adjacency_list(file: File, parts: Split, directed: bool | None) -> Drawing:
    file.refuse(("columns", "decimal"), "has no effect on an adjacency list")
    table = Table(file, None, parts.rows[1:] if file.header else parts.rows, parts.delimiter)
    rows = [Row(row.line, _neighbours(row)) for row in table.rows]
    count = sum(len(row.cells) - 1 for row in rows)
    limits.at_most(count, 2 * limits.LINKS, f"neighbours in {file.path}", "use a smaller graph")
    lists = [[table.node(row, column) for column in range(len(row.cells) or 1)] for row in rows]
    if len(lists) > 2 and file.header is None and not file.skip:
        below = {node for nodes in lists[1:] for node in nodes}
        numbered = all(map(str.isdecimal, below)) and not all(map(str.isdecimal, lists[0]))
        if numbered or (len(lists[0]) > 1 and below.isdisjoint(lists[0])):
            found = brief(" ".join(lists[0]))
            raise table.error(rows[0], f"{found} may be a title; if it is data, set header = false")
    nodes = dict.fromkeys([own[0] for own in lists] + [node for own in lists for node in own])
    fields.check_ids(file.path, nodes)
    edges = [(own[0], other) for own in lists for other in own[1:]]
    return Drawing(list(nodes), edges, True).with_direction(bool(directed))


def is_mirrored(arcs: Drawing) -> bool:
    """Whether every arc has its opposite, with the same weight."""
    listed = set(zip(arcs.edges, arcs.delivery or [1.0] * len(arcs.edges), strict=True))
    return all(((b, a), chance) in listed for (a, b), chance in listed)


def edge_list(table: Table, directed: bool | None, weighted: bool) -> Drawing:
    roles = ("source", "target", "delivery") if weighted else ("source", "target")
    (source, target, *weight), _ = table.arrange(*roles)
    if not table.header and not table.file.columns:
        _check_edge_cells(table, weighted)
        _check_edge_widths(table, weighted)
    nodes: dict[str, None] = {}
    edges, delivery, incomplete = [], [], []
    for row in table.rows:
        if row.width == source + 1 and not row.cell(target):
            nodes[_lone_node(table, row, source)] = None
            continue
        edge = table.node(row, source), table.node(row, target)
        nodes |= dict.fromkeys(edge)
        if weighted and not row.cell(weight[0]):
            incomplete.append(row.line)
            continue
        edges.append(edge)
        delivery += [_weight(table, row, column) for column in weight]
    if not edges:
        raise InputError(f"{table.file.path}: expected rows of {', '.join(roles)}, found none")
    if incomplete:
        lines = "lines" if len(incomplete) > 1 else "line"
        where = f"{table.file.path}, {lines} {some(incomplete)}"
        warn(f"{where}: no delivery probability, so no link")
    fields.check_ids(table.file.path, nodes)
    arcs = Drawing(list(nodes), edges, True, delivery if weighted else None)
    mirrored, listed = is_mirrored(arcs), set(edges)
    if directed is None:
        # Measured links are listed once for each direction, with two different probabilities.
        directed = weighted and not mirrored and any((b, a) in listed for a, b in edges if a != b)
    if directed or mirrored:
        return arcs.with_direction(directed)
    return Drawing(arcs.nodes, edges, False, arcs.delivery)


def _check_edge_widths(table: Table, weighted: bool) -> None:
    """Rows of many lengths are an adjacency list, or ids with spaces in them."""
    needed = 3 if weighted else 2
    widths = [row.width for row in table.rows if row.width >= needed]
    usual = max(set(widths), key=widths.count, default=0)
    # A row may lack its last cell, but an adjacency list is known by one row for each node.
    sources_repeat = len({row.cells[0] for row in table.rows}) < len(table.rows)
    least = usual - 1 if sources_repeat else usual
    for row in table.rows:
        if row.width > usual > 0 or (1 < row.width < least and not weighted):
            raise table.error(
                row,
                f"expected {usual} cells as in most rows, found {row.width}; quote ids with "
                f"spaces, or choose the columns, as in {table.file.hint('columns = [1, 2]')}, or "
                'set format = "adjlist" if a row is a node and its neighbours',
            )


def _check_edge_cells(table: Table, weighted: bool) -> None:
    """Refuse other notations for links, whose first cells would pass for ids and a weight."""
    rows = [row for row in table.rows if row.width > 1]
    ids = {row.cells[0] for row in rows}
    for row in rows:
        a, b, third = map(row.cell, range(3))
        if not a and row is table.rows[0]:
            problem = (
                "expected a node id, found an empty cell; if this is a matrix's header, its first "
                "column must list the same ids, and every other cell needs a number"
            )
        elif re.fullmatch(r"[-<=>→↔]+", b) or (third in ids and not fields.looks_numeric(third)):
            option = table.file.hint("columns = [1, 3]")
            problem = f"the link's ends may be {a!r} and {third!r}; say which, as in {option}"
        elif re.fullmatch(r"[(\[][^)\]]*|.*[^:]:", a):
            problem = f"expected two plain or quoted node ids, found {brief(' '.join(row.cells))}"
        else:
            continue
        raise InputError(f"{table.file.path}, line {row.line}: {problem}")
    if weighted and table.delimiter == "," and table.width == 4:
        halves = [f"{row.cells[2]},{row.cells[3]}" for row in rows if row.width == 4]
        if all(re.fullmatch(r"0,\d+|1,0+", number) for number in halves):
            raise table.unclear(
                f"{halves[0]} may be one number, or two", "source, target, delivery"
            )


def _lone_node(table: Table, row: Row, column: int) -> str:
    if table.file.delimiter is None and re.search(r"[\s,;|:]|->|--|^\d+-\d+$", row.cells[column]):
        raise table.error(
            row,
            f"expected two node ids, found {brief(row.cells[column])}; if that is one node "
            "without links, name the delimiter, as in " + table.file.hint('delimiter = ","'),
        )
    return table.node(row, column)


def _weight(table: Table, row: Row, column: int) -> float:
    # NetworkX writes an edge's attributes as a dict.
    cell = row.cells[column]
    if given := re.match(r"\{.*?'(?:weight|delivery)': (?:np\.\w+\()?([^,)}]+)", cell):
        row = Row(row.line, [*row.cells[:column], given[1]])
    return table.probability(row, column)
