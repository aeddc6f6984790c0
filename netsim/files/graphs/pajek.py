"""Pajek's .net files.

NetworkX's reader merges vertices that share a label, and knows neither lists of neighbours nor
files with both arcs and edges.
"""

import re
from typing import Any

from netsim import limits
from netsim.errors import InputError, brief
from netsim.files.graphs.drawing import Document
from netsim.files.tables import fields

_SECTIONS = ("*vertices", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")


def read_pajek(text: str) -> Document:
    limits.at_most(text.count("\n"), limits.FILE_LINES, "lines", "use a smaller graph")
    document, section, row = Document(), "", 0
    edges: list[tuple[str, str, dict[str, Any], bool]] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or word for quoted, word in re.findall(r'"([^"]*)"|([^\s"]+)', line)]
        if not words or words[0].startswith(("%", "#")) or words[0].lower() == "*network":
            continue
        try:
            if words[0].startswith("*"):
                section, row = _section(words, document), 0
            elif section in ("", "*vertices"):
                own = document.nodes[_vertex(words[0], document)]
                # A third coordinate is only the depth of a drawing, which Pajek fills with 0.5.
                own.update(zip(("label", "x", "y"), words[1:], strict=False))
            else:
                row += 1
                edges += _edges(section, words, row, document)
                limits.at_most(len(edges), limits.LINKS, "links", "use a smaller graph")
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
    document.add_edges(edges)
    return document.by_label()


def _section(words: list[str], document: Document) -> str:
    section = words[0].lower()
    expected = _SECTIONS[1:] if document.nodes else _SECTIONS[:1]
    if section not in expected:
        raise InputError(f"expected {' or '.join(expected)}, found {brief(words[0])}")
    if section == "*vertices":
        count = fields.whole(words[1]) if len(words) > 1 else None
        if not count:
            raise InputError(f"expected the number of vertices, found {brief(words[1:])}")
        limits.at_most(count, limits.NODES, "nodes", "use a smaller graph")
        document.nodes.update({str(node): {} for node in range(1, count + 1)})
    return section


def _vertex(word: str, document: Document) -> str:
    node = str(fields.whole(word))
    if node not in document.nodes:
        raise InputError(f"expected a vertex from 1 to {len(document.nodes)}, found {brief(word)}")
    return node


def _edges(
    section: str, words: list[str], row: int, document: Document
) -> list[tuple[str, str, dict[str, Any], bool]]:
    """The edges of one line. A weight that is not given is 1."""
    if section == "*matrix":
        if len(words) != len(document.nodes) or not all(map(fields.is_number, words)):
            raise InputError(f"expected {len(document.nodes)} numbers, found {brief(words)}")
        a = _vertex(str(row), document)
        ends = [(str(b), w) for b, w in enumerate(words, 1) if float(w.replace(",", "."))]
    elif section.endswith("list"):
        a, ends = _vertex(words[0], document), [(b, "1") for b in words[1:]]
    else:
        first, b, weight, *_ = *words, "", ""
        a, ends = _vertex(first, document), [(b, weight if fields.looks_numeric(weight) else "1")]
    one_way = not section.startswith("*edges")
    return [(a, _vertex(b, document), {"weight": weight}, one_way) for b, weight in ends]
