"""GraphML and GEXF."""

from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from netsim.errors import InputError, warn
from netsim.files.graphs.drawing import Document
from netsim.files.graphs.values import as_flag, as_id

_PLACE_ATTRIBUTES = {"x", "pos", "latitude", "lat"}


class _Attribute(NamedTuple):
    """As a file declares it."""

    id: str | None
    owner: str | None
    """"node" or "edge"; in GraphML also "all"."""
    name: str
    default: str | None


def read_graphml(text: str) -> Document:
    root = _parsed(text, "GraphML")
    graph = _only_graph(root)
    if root.find(".//hyperedge") is not None:
        raise InputError("expected edges between two nodes, found a hyperedge")
    declared = {}
    for key in root.findall("key"):
        name = (key.get("attr.name") or key.get("id") or "").lower()
        attribute = _Attribute(key.get("id"), key.get("for", "all"), name, key.findtext("default"))
        declared[attribute.id] = attribute

    document = Document(directed=as_flag(graph.get("edgedefault", "undirected"), "edgedefault"))
    for node in graph.iter("node"):
        is_group = node.find("graph") is not None  # which is only drawn round its nodes
        if not is_group:
            document.add_node(as_id(node.get("id")), _graphml_attributes(node, declared))

    # An edge takes its direction from the innermost graph that states one.
    inherited = {}
    for inner in graph.iterfind(".//graph[@edgedefault]"):
        for edge in inner.iter("edge"):
            inherited[edge] = inner.attrib["edgedefault"]
    edges = []
    for edge in graph.iter("edge"):
        source, target = _ends(edge)
        direction = edge.get("directed", inherited.get(edge, document.directed))
        attributes = _graphml_attributes(edge, declared)
        edges.append((source, target, attributes, as_flag(direction, "directed")))
    document.add_edges(edges)
    return document


def _graphml_attributes(
    element: Element, declared: dict[str | None, _Attribute]
) -> dict[str, object]:
    found: dict[str, object] = {}
    for attribute in declared.values():
        if attribute.default and attribute.owner in (element.tag, "all"):
            found[attribute.name] = attribute.default
    for data in element.findall("data"):
        if data.get("key") in declared:
            found[declared[data.get("key")].name] = data.text
    return found


def read_gexf(text: str) -> Document:
    graph = _only_graph(_parsed(text, "GEXF"))
    if graph.get("mode") == "dynamic":
        warn(
            "a dynamic GEXF graph is read as all the links that it ever has; use a trace for times"
        )
    declared = []
    for group in graph.findall("attributes"):
        for key in group:
            name, default = key.get("title", "").lower(), key.findtext("default")
            declared.append(_Attribute(key.get("id"), group.get("class"), name, default))

    default_type = graph.get("defaultedgetype", "undirected")
    document = Document(directed=_is_one_way(default_type))
    for node in graph.iter("node"):
        document.add_node(as_id(node.get("id")), _gexf_attributes(node, declared))
    edges = []
    for edge in graph.iter("edge"):
        source, target = _ends(edge)
        one_way = _is_one_way(edge.get("type", default_type))
        edges.append((source, target, _gexf_attributes(edge, declared), one_way))
    document.add_edges(edges)
    return document


def _gexf_attributes(element: Element, declared: list[_Attribute]) -> dict[str, object]:
    given = {}
    for entry in element.findall("*/attvalue"):
        given[entry.get("for", entry.get("id"))] = entry.get("value")
    found: dict[str, object] = {"weight": element.get("weight", 1)}
    for attribute in declared:
        value = given.get(attribute.id, attribute.default)
        if attribute.owner == element.tag and value is not None:
            found[attribute.name] = value
    # Where the node is drawn counts only if nothing says where it is.
    drawn = element.find("position")
    if drawn is not None and _PLACE_ATTRIBUTES.isdisjoint(found):
        found["x"], found["y"] = drawn.get("x"), drawn.get("y")
    return found


def _is_one_way(edge_type: str) -> bool:
    return edge_type.lower() != "mutual" and as_flag(edge_type, "an edge's type")


def _parsed(text: str, format: str) -> Element:
    """The root, with tags that have no namespace."""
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
    return root


def _only_graph(root: Element) -> Element:
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"expected one graph, found {len(graphs)}")
    return graphs[0]


def _ends(edge: Element) -> tuple[str, str]:
    return as_id(edge.get("source")), as_id(edge.get("target"))
