"""A scenario as plain data, which gives the same numbers when it is read again."""

from __future__ import annotations

import dataclasses
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from netsim.agents.protocol import Method
from netsim.agents.protocols.catalogue import BUILT_IN, by_name
from netsim.errors import InputError, brief, some
from netsim.files.tables.frames import is_frame
from netsim.scenario import protocols as protocol_entries
from netsim.scenario.file_keys import DottedKey, holds_path, saved_as_table
from netsim.scenario.links.network import Network, as_edges
from netsim.scenario.tables import Tables
from netsim.settings import Settings, is_graph, node_id, plain

_UPSET = {"network": ("graph", "directed", "weight", "positions", "waypoints"), "sensors": ()}
"""By table: the keys that mean something else once it is rewritten, or () for all."""


def for_results(scenario: Tables, nodes: Sequence[str], code: Mapping[str, Any]) -> dict[str, Any]:
    """For JSON. Paths stay as they are, and the protocols in `code` go by their names."""
    return _Writer(scenario, nodes, None, BUILT_IN | dict(code)).tables()


def for_file(scenario: Tables, nodes: Sequence[str], folder: Path) -> dict[str, Any]:
    """For a TOML file in `folder`."""
    return _Writer(scenario, nodes, folder, BUILT_IN).tables()


def swept(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each key and its values. Nested tables, as TOML makes of a bare dotted key, are joined."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from swept(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


@dataclasses.dataclass
class _Writer:
    scenario: Tables
    nodes: Sequence[str]
    target: Path | None
    """The folder of the TOML file, if it is for one."""
    named: Mapping[str, Any]
    problems: dict[str, None] = dataclasses.field(default_factory=dict)
    rewritten: set[str] = dataclasses.field(default_factory=set)
    prefix: str = ""

    def tables(self) -> dict[str, Any]:
        given = self.scenario.given()
        tables = self._table({k: given[k] for k in given if k not in ("folder", "sweep")}, ())
        self.prefix, grid = "sweep.", {}
        for name, values in swept(self.scenario.sweep):
            key = tuple(name.split("."))
            if isinstance(values, Iterator | str | Mapping | set) or not np.iterable(values):
                self._refuse(key, "is no list of values")
            else:
                grid[name] = [self._value(value, key) for value in values]
        for table, *rest in (name.split(".") for name in grid):
            if table in self.rewritten and rest and rest[0] in (_UPSET[table] or rest):
                form = "edges" if table == "network" else "a list"
                self._refuse((table, *rest), f"needs {table} to be given as {form}")
        if self.problems:
            raise InputError(some(self.problems))
        return tables | ({"sweep": grid} if grid else {})

    def _refuse(self, key: DottedKey, problem: str) -> None:
        self.problems[f"{self.prefix}{'.'.join(key)} {problem}"] = None

    def _value(self, value: Any, key: DottedKey) -> Any:
        if type(value) is tuple and all(type(item) in (str, int, float) for item in value):
            return list(value)  # such as an edge, of which there may be millions
        value = self._reshaped(plain(value), key)
        if isinstance(value, str | os.PathLike):
            return self._path(os.fspath(value)) if holds_path(key) else os.fspath(value)
        if value is None and self.target:
            self._refuse(key, "is None, which TOML cannot hold")
        if value is None or isinstance(value, int):
            return value
        if isinstance(value, numbers.Real):
            return float(value)
        if isinstance(value, date):
            return value.isoformat()
        if isinstance(value, Settings | Mapping):
            return self._table(value.given() if isinstance(value, Settings) else value, key)
        if callable(value) and not np.iterable(value):
            return self._refuse(key, "is code")
        if hasattr(value, "toarray") or hasattr(value, "__array__"):
            array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
            if array.dtype.kind in "biuf":
                return (array.astype(float) if array.dtype.kind == "f" else array).tolist()
            return self._value(array.tolist(), key)
        if is_graph(value):
            return self._refuse(key, "is a graph, which can only be swept as network")
        if isinstance(value, Iterable) and not isinstance(value, Iterator):
            return [self._value(item, (*key, str(at))) for at, item in enumerate(value)]
        return self._refuse(key, f"is code ({brief(type(value).__name__)})")

    def _reshaped(self, value: Any, key: DottedKey) -> Any:
        """What has no form of its own in a file, in one that has."""
        if key == ("network",) and (is_graph(value) or isinstance(value, Network | Mapping)):
            table = value.given() if isinstance(value, Network) else value
            table = {"graph": table} if is_graph(table) else table
            if is_graph(table.get("graph")):
                self.rewritten.add("network")
                edges = as_edges(Network(**table))
                if "nodes" in edges and value is self.scenario.network:
                    edges["nodes"] = self.nodes  # with those that only have a position
                return edges
        if key == ("sensors",) and self.target and isinstance(value, Mapping):
            return self._sensors(value)
        if key[0] == "protocols" and len(key) == 2:
            return self._protocol(value, key)
        if is_frame(value.get("path") if isinstance(value, Mapping) else value):
            as_table = saved_as_table(key)
            return as_table.convert(value) if as_table else value
        return value

    def _sensors(self, by_node: Mapping[Any, Any]) -> Any:
        """In TOML a node's list of sensors would go before the others, and change their order."""
        if not any(isinstance(own, list | tuple) for own in by_node.values()):
            return by_node
        self.rewritten.add("sensors")
        return [
            {**(sensor.given() if isinstance(sensor, Settings) else sensor), "nodes": [node]}
            for node, own in by_node.items()
            for sensor in (own if isinstance(own, list | tuple) else [own])
        ]

    def _protocol(self, entry: Any, key: DottedKey) -> Any:
        table = protocol_entries.as_table(entry)
        if not isinstance(base := table.get("name"), str | None):
            kind = base if isinstance(base, type) else type(base)
            if not issubclass(kind, Method) or self.named.get(kind.name) is not kind:
                self._refuse((key[0], getattr(kind, "name", key[1])), "is code")
                return ""
            own = {} if base is kind else protocol_entries.option_values(base)
            defaults = {field.name: field.default for field in dataclasses.fields(kind)}
            own = {k: v for k, v in own.items() if repr(v) != repr(defaults[k])}
            table = {"name": kind.name} | own | table | {"name": kind.name}
        if (name := table.get("name")) in BUILT_IN and by_name()[name] is BUILT_IN[name]:
            # Where None is the value of one of their options, it is its default.
            table = {name: value for name, value in table.items() if value is not None}
        return table["name"] if table.keys() == {"name"} else table

    def _table(self, table: Mapping[Any, Any], key: DottedKey) -> dict[str, Any]:
        found = {}
        for given, value in table.items():
            name = given if isinstance(given, str) else node_id(given)
            if name == "path" and isinstance(table.get("cells"), str):
                found[name] = value  # what messages call the cells
            elif value is not None or not self.target or self._none_matters((*key, name)):
                found[name] = self._value(value, (*key, name))
        return found

    def _none_matters(self, key: DottedKey) -> bool:
        """Whether None there is not the same as leaving the key out."""
        if key[:2] == ("channel", "per_link"):
            tables = (self.scenario.channel, *self.scenario.channel.per_link)
            varied = any(name.startswith("channel") for name, _ in swept(self.scenario.sweep))
            return varied or any(getattr(table, key[-1], None) for table in tables)
        return key[0] == "protocols" or key[:-1] == ("network", "args")

    def _path(self, name: str) -> str:
        """As seen from the new file. An absolute path to somewhere else stays as it is."""
        if self.target is None:
            return name
        given = Path(os.path.expanduser(name))
        path = (self.scenario.folder or Path.cwd()) / given
        path, target = path.parent.resolve() / path.name, self.target.resolve()
        if given.is_absolute() and not path.is_relative_to(target):
            return name
        return Path(
            os.path.relpath(path, target) if path.anchor == target.anchor else path
        ).as_posix()
