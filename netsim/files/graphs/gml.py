"""GML: a list of keys and values, where a value may be such a list in brackets."""

import html
import re

from netsim.errors import InputError, brief
from netsim.files.graphs.drawing import Document
from netsim.files.graphs.values import as_flag, as_id

_TOKEN = re.compile(r'#.*|(?P<token>"[^"]*"|[\[\]]|[^\s\[\]"]+|")')
_DEEPEST = 50

_Entries = list[tuple[str, object]]
"""A key may be repeated. A value is text, or further entries."""


def read_gml(text: str) -> Document:
    graphs = _lists(_parsed(text), "graph")
    if len(graphs) != 1:
        raise InputError(f"expected one graph, found {len(graphs)}")
    graph = graphs[0]
    document = Document(directed=as_flag(dict(graph).get("directed", 0), "directed"))
    for entries in _lists(graph, "node"):
        node = _node_attributes(entries)
        document.add_node(as_id(node.get("id")), node)
    for entries in _lists(graph, "edge"):
        edge = dict(entries)
        document.edges.append((as_id(edge.get("source")), as_id(edge.get("target")), edge))
    return document.by_label()


def _node_attributes(entries: _Entries) -> dict[str, object]:
    """Where the node is drawn counts only if nothing says where it is."""
    graphics = _lists(entries, "graphics")
    attributes = dict(graphics[0]) if graphics else {}
    attributes.update(entries)
    position = [value for key, value in entries if key == "pos"]
    if len(position) > 1:  # NetworkX writes a list by repeating its key
        attributes["pos"] = position
    return attributes


def _lists(entries: _Entries, name: str) -> list[_Entries]:
    """The values of all entries with this key."""
    found = []
    for key, value in entries:
        if key != name:
            continue
        if not isinstance(value, list):
            raise InputError(f"expected [ after {name}, found a plain value")
        found.append(value)
    return found


def _parsed(text: str) -> _Entries:
    open_lists: list[_Entries] = [[]]
    key = None  # that still waits for its value
    for match in _TOKEN.finditer(text):
        token = match["token"]
        if token is None:  # a comment
            continue
        if key is None:
            if token == "]" and len(open_lists) > 1:
                open_lists.pop()
            elif token[0].isalpha():
                key = token.lower()
            else:
                raise _unexpected(match, "a key")
            continue
        if token in ("]", '"') or len(open_lists) > _DEEPEST:
            raise _unexpected(match, f"a value for {brief(key)}")
        if token == "[":
            inner: _Entries = []
            open_lists[-1].append((key, inner))
            open_lists.append(inner)
        else:
            open_lists[-1].append((key, html.unescape(token.strip('"'))))
        key = None
    if key is not None or len(open_lists) > 1:
        raise InputError("expected a closing ], found the end of the file")
    return open_lists[0]


def _unexpected(match: re.Match[str], wanted: str) -> InputError:
    line = match.string.count("\n", 0, match.start()) + 1
    return InputError(f"line {line}: expected {wanted}, found {brief(match['token'])}")
