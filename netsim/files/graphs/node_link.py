"""Node-link JSON, as NetworkX and D3 write it."""

import json

from netsim.errors import InputError, brief
from netsim.files.graphs.drawing import Document, lowered
from netsim.files.graphs.values import as_flag, as_id


def read_json(text: str) -> Document:
    try:
        top = _entries(json.loads(text, object_pairs_hook=_distinct_keys))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    nodes = top.get("nodes")
    edges = top.get("edges", top.get("links"))
    has_both = "edges" in top and "links" in top
    if has_both or not isinstance(nodes, list) or not isinstance(edges, list):
        raise InputError(
            'expected node-link JSON, with a list "nodes" and one list "edges" or "links", '
            f"found the keys {brief(list(top))}"
        )

    document = Document(directed=as_flag(top.get("directed", False), "directed"))
    described = [_entries(node) if isinstance(node, dict) else {"id": node} for node in nodes]
    has_ids = any("id" in node for node in described)  # without them, D3's links count the nodes
    for number, node in enumerate(described):
        document.add_node(as_id(node.get("id") if has_ids else number), node)
    for number, edge in enumerate(edges):
        own = _entries(edge)
        if "source" not in own or "target" not in own:
            raise InputError(f"edge {number}: expected a source and a target, found {brief(edge)}")
        document.edges.append((as_id(own["source"]), as_id(own["target"]), own))
    return document


def _entries(value: object) -> dict[str, object]:
    """Those of a JSON object, with keys in lower case. Any other value has none."""
    return lowered(value.items()) if isinstance(value, dict) else {}


def _distinct_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    table = dict(pairs)
    if len(table) < len(pairs):
        raise ValueError(f"a key is repeated among {brief([key for key, _ in pairs])}")
    return table
