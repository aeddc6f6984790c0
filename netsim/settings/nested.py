"""Tables within tables: a new value at a dotted key, and all values as JSON data."""

import hashlib
import numbers
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.errors import InputError, brief, under
from netsim.settings.tables import Settings
from netsim.settings.values import is_graph, plain


def assign(table: Any, key: list[str], value: object) -> Any:
    """A copy of nested tables and lists with `value` at `key`. Tables come back as dicts."""
    if not key:
        return value
    head, *rest = key
    if isinstance(table, list | tuple | np.ndarray):
        items = list(table)
        if not (head.isdecimal() and int(head) < len(items)):
            raise InputError(f"expected a position from 0 to {len(items) - 1}, found {head!r}")
        with under(head):
            items[int(head)] = assign(items[int(head)], rest, value)
        return items
    if isinstance(table, Settings):
        entries, current = table.given(), dict(table).get(head)
    elif isinstance(table, Mapping) or table is None:
        entries = {str(plain(name)): entry for name, entry in (table or {}).items()}
        current = entries.get(head)
    else:
        raise InputError(f"expected a table to hold {head!r}, found {brief(table)}")
    with under(head):
        return {**entries, head: assign(current, rest, value)}


def describe(value: Any) -> Any:
    """Settings as JSON data, with defaults filled in. Code appears by name only."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value.tolist()
    value = plain(value)
    if isinstance(value, Settings):
        shown = {key: item for key, item in value if key != "folder"}
        if isinstance(cells := shown.get("cells"), str):  # a DataFrame's, which may be large
            shown["cells"] = hashlib.blake2b(cells.encode(), digest_size=8).hexdigest()
        return {key: describe(item) for key, item in shown.items() if item is not None}
    if is_graph(value):
        edges = [[str(a), str(b)] for a, b in value.edges()]
        return {"nodes": list(map(str, value)), "edges": edges, "directed": value.is_directed()}
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return describe(value.tolist())
    if isinstance(value, list | tuple | range):
        return [describe(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | numbers.Real):
        return value
    return f"<{getattr(value, '__qualname__', type(value).__qualname__)}>"
