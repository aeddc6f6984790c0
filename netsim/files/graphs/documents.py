"""GraphML, GEXF, GML and node-link JSON.

NetworkX's readers refuse many published files (parallel edges, repeated labels, accents in GML),
make up the nodes that a damaged edge names, and expand XML entities.
"""

import html
import json
import re
import unicodedata
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from netsim.errors import InputError, brief, warn
from netsim.files.graphs.drawing import Document, lowered
from netsim.files.tables import fields


def _id(value: object) -> str:
    if isinstance(value, list) and all(isinstance(part, int | float | str) for part in value):
        return str(tuple(value))  # as NetworkX names the nodes of a grid
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"expected a node id, found {'none' if value is None else brief(value)}")
    return fields.node_id(unicodedata.normalize("NFC", str(value).strip()))  # it may be escaped


def _xml(text: str, format: str) -> tuple[Element, Element]:
    """The root and its one graph, with tags that have no namespace."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise InputError("expected plain XML, found entities, which are never expanded") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"not valid XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != format.lower():
        raise InputError(f"expected {format}, found XML that starts with <{root.tag}>")
    if len(graphs := root.findall("graph")) != 1:
        raise InputError(f"expected one graph, found {len(graphs)}")
    return root, graphs[0]


def read_graphml(text: str) -> Document:
    root, graph = _xml(text, "GraphML")
    if root.find(".//hyperedge") is not None:
        raise InputError("expected edges between two nodes, found a hyperedge")
    keys = {key.get("id"): key for key in root.findall("key")}
    names = {name: (key.get("attr.name") or name or "").lower() for name, key in keys.items()}
    defaults = [
        (key.get("for", "all"), names[n], key.findtext("default")) for n, key in keys.items()
    ]

    def attributes(element: Element) -> dict[str, Any]:
        own = {name: text for kind, name, text in defaults if text and kind in (element.tag, "all")}
        return own | {names.get(d.get("key"), ""): d.text for d in element.findall("data")}

    document = Document(directed=_flag(graph.get("edgedefault", "undirected"), "edgedefault"))
    for node in graph.iter("node"):
        if node.find("graph") is None:  # else it is a group, drawn round its nodes
            document.add_node(_id(node.get("id")), attributes(node))
    # An edge takes its direction from the innermost graph that states one.
    default = {
        edge: inner.attrib["edgedefault"]
        for inner in graph.iterfind(".//graph[@edgedefault]")
        for edge in inner.iter("edge")
    }
    ways = {e: e.get("directed", default.get(e, document.directed)) for e in graph.iter("edge")}
    document.add_edges([(*_ends(e), attributes(e), _flag(w, "directed")) for e, w in ways.items()])
    return document


def read_gexf(text: str) -> Document:
    _, graph = _xml(text, "GEXF")
    if graph.get("mode") == "dynamic":
        warn(
            "a dynamic GEXF graph is read as all the links that it ever has; use a trace for times"
        )
    declared = {
        (group.get("class"), key.get("id")): ((key.get("title") or "").lower(), key)
        for group in graph.findall("attributes")
        for key in group
    }

    def attributes(element: Element) -> dict[str, Any]:
        given = {v.get("for", v.get("id")): v.get("value") for v in element.findall("*/attvalue")}
        own = {
            title: given.get(name, key.findtext("default"))
            for (kind, name), (title, key) in declared.items()
            if kind == element.tag
        }
        own = {title: value for title, value in own.items() if value is not None}
        # Where the node is drawn counts only if nothing says where it is.
        if (drawn := element.find("position")) is not None and not own.keys() & _PLACED:
            own |= {axis: drawn.get(axis) for axis in "xy"}
        return {"weight": element.get("weight", 1)} | own

    def one_way(kind: str) -> bool:
        return kind.lower() != "mutual" and _flag(kind, "an edge's type")

    default = graph.get("defaultedgetype", "undirected")
    document = Document(directed=one_way(default))
    for node in graph.iter("node"):
        document.add_node(_id(node.get("id")), attributes(node))
    document.add_edges(
        [(*_ends(e), attributes(e), one_way(e.get("type", default))) for e in graph.iter("edge")]
    )
    return document


_PLACED = {"x", "pos", "latitude", "lat"}


def _ends(edge: Element) -> tuple[str, str]:
    return _id(edge.get("source")), _id(edge.get("target"))


def _flag(value: object, key: str) -> bool:
    word = str(value).lower()
    if word not in ("true", "1", "directed", "false", "0", "undirected"):
        raise InputError(f"{key}: expected true or false, found {brief(value)}")
    return word in ("true", "1", "directed")


def read_json(text: str) -> Document:
    try:
        top = json.loads(text, object_pairs_hook=_distinct_keys)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    top = lowered(top.items()) if isinstance(top, dict) else {}
    lists = [top[key] for key in ("edges", "links") if key in top]
    if len(lists) != 1 or not all(isinstance(v, list) for v in (top.get("nodes"), *lists)):
        raise InputError(
            'expected node-link JSON, with a list "nodes" and one list "edges" or "links", '
            f"found the keys {brief(list(top))}"
        )
    document = Document(directed=_flag(top.get("directed", False), "directed"))
    nodes = [lowered(n.items()) if isinstance(n, dict) else {"id": n} for n in top["nodes"]]
    numbered = not any("id" in node for node in nodes)  # D3's links count the nodes
    for number, node in enumerate(nodes):
        document.add_node(_id(number if numbered else node.get("id")), node)
    for number, edge in enumerate(lists[0]):
        own = lowered(edge.items()) if isinstance(edge, dict) else {}
        if "source" not in own or "target" not in own:
            raise InputError(f"edge {number}: expected a source and a target, found {brief(edge)}")
        document.edges.append((_id(own["source"]), _id(own["target"]), own))
    return document


def _distinct_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) < len(pairs):
        raise ValueError(f"a key is repeated among {brief([key for key, _ in pairs])}")
    return table


_GML_TOKEN = re.compile(r'#.*|("[^"]*"|[\[\]]|[^\s\[\]"]+|")')
_Entries = list[tuple[str, Any]]


def _gml_entries(text: str) -> _Entries:
    """GML is a list of keys and values, where a value may be such a list in brackets."""
    open_lists: list[_Entries] = [[]]
    key = None
    for match in _GML_TOKEN.finditer(text):
        if (token := match[1]) is None:
            continue
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and token[0].isalpha():
            key = token.lower()
        elif key is None or token in ("]", '"') or len(open_lists) > 50:
            line = text.count("\n", 0, match.start()) + 1
            wanted = f"a value for {brief(key)}" if key else "a key"
            raise InputError(f"line {line}: expected {wanted}, found {brief(token)}")
        else:
            value: Any = [] if token == "[" else html.unescape(token.strip('"'))
            open_lists[-1].append((key, value))
            open_lists += [value] if token == "[" else []
            key = None
    if key is not None or len(open_lists) > 1:
        raise InputError("expected a closing ], found the end of the file")
    return open_lists[0]


def read_gml(text: str) -> Document:
    def tables(entries: _Entries, name: str) -> list[_Entries]:
        found = [value for key, value in entries if key == name]
        if not all(isinstance(value, list) for value in found):
            raise InputError(f"expected [ after {name}, found a plain value")
        return found

    if len(graphs := tables(_gml_entries(text), "graph")) != 1:
        raise InputError(f"expected one graph, found {len(graphs)}")
    document = Document(directed=_flag(dict(graphs[0]).get("directed", 0), "directed"))
    for entries in tables(graphs[0], "node"):
        node = dict(*tables(entries, "graphics")[:1]) | dict(entries)
        if len(position := [value for key, value in entries if key == "pos"]) > 1:
            node["pos"] = position  # NetworkX writes a list by repeating its key
        document.add_node(_id(node.get("id")), node)
    for edge in map(dict, tables(graphs[0], "edge")):
        document.edges.append((_id(edge.get("source")), _id(edge.get("target")), edge))
    return document.by_label()
