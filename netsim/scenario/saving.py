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

_TIED_TO_GRAPH = ("graph", "directed", "weight", "positions", "waypoints")
"""The network's keys that mean something else once its graph is written as edges."""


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


def _changed_options(method: Any) -> dict[str, object]:
    """The options of a protocol's instance that differ from their defaults."""
    defaults = {field.name: field.default for field in dataclasses.fields(method)}
    options = protocol_entries.option_values(method)
    return {name: value for name, value in options.items() if repr(value) != repr(defaults[name])}


@dataclasses.dataclass
class _Writer:
    scenario: Tables
    nodes: Sequence[str]
    target: Path | None
    """The folder of the TOML file, if it is for one."""
    named: Mapping[str, Any]
    """The protocols that can be written by their names."""
    problems: dict[str, None] = dataclasses.field(default_factory=dict)
    graph_became_edges: bool = False
    sensors_became_list: bool = False
    prefix: str = ""
    """What goes before a key in a message."""

    def tables(self) -> dict[str, Any]:
        given = self.scenario.given()
        kept = {key: value for key, value in given.items() if key not in ("folder", "sweep")}
        tables = self._table(kept, ())
        grid = self._sweep()
        if self.problems:
            raise InputError(some(self.problems))
        if grid:
            tables["sweep"] = grid
        return tables

    def _sweep(self) -> dict[str, list[object]]:
        self.prefix = "sweep."
        grid = {}
        for name, values in swept(self.scenario.sweep):
            key = tuple(name.split("."))
            if isinstance(values, Iterator | str | Mapping | set) or not np.iterable(values):
                self._refuse(key, "is no list of values")
            else:
                grid[name] = [self._value(value, key) for value in values]
        for name in grid:
            table, *rest = name.split(".")
            if not rest:
                continue
            if table == "network" and self.graph_became_edges and rest[0] in _TIED_TO_GRAPH:
                self._refuse((name,), "needs network to be given as edges")
            if table == "sensors" and self.sensors_became_list:
                self._refuse((name,), "needs sensors to be given as a list")
        return grid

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
                self.graph_became_edges = True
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
        self.sensors_became_list = True
        return [
            {**(sensor.given() if isinstance(sensor, Settings) else sensor), "nodes": [node]}
            for node, own in by_node.items()
            for sensor in (own if isinstance(own, list | tuple) else [own])
        ]

    def _protocol(self, entry: Any, key: DottedKey) -> Any:
        table = protocol_entries.as_table(entry)
        given = table.get("name")
        if not isinstance(given, str | None):  # a class or an instance
            kind = given if isinstance(given, type) else type(given)
            if not issubclass(kind, Method) or self.named.get(kind.name) is not kind:
                self._refuse((key[0], getattr(kind, "name", key[1])), "is code")
                return ""
            options = {} if given is kind else _changed_options(given)
            beside_name = {option: value for option, value in table.items() if option != "name"}
            table = {"name": kind.name} | options | beside_name
        name = table.get("name")
        if name in BUILT_IN and by_name()[name] is BUILT_IN[name]:
            # Where None is the value of one of their options, it is its default.
            table = {option: value for option, value in table.items() if value is not None}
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
