"""The ids and flags of graph files that are no tables.

These formats have readers of their own. NetworkX's refuse many published files (parallel edges,
repeated labels, accents in GML), make up the nodes that a damaged edge names, and expand XML
entities.
"""

import unicodedata

from netsim.errors import InputError, brief
from netsim.files.tables import fields

_TRUE = ("true", "1", "directed")
_FALSE = ("false", "0", "undirected")


def as_id(value: object) -> str:
    if isinstance(value, list) and all(isinstance(part, int | float | str) for part in value):
        return str(tuple(value))  # as NetworkX names the nodes of a grid
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"expected a node id, found {'none' if value is None else brief(value)}")
    # An accent may have been escaped, and so have been missed when the text was decoded.
    return fields.node_id(unicodedata.normalize("NFC", str(value).strip()))


def as_flag(value: object, key: str) -> bool:
    word = str(value).lower()
    if word not in _TRUE + _FALSE:
        raise InputError(f"{key}: expected true or false, found {brief(value)}")
    return word in _TRUE
