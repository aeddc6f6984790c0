"""The scenario that results came from: what they store of it, and how it is made again."""

from __future__ import annotations

import copy
import itertools
import json
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from netsim.agents.protocol import Method
from netsim.agents.protocols.catalogue import BUILT_IN, LATER
from netsim.errors import InputError, InputWarning, some
from netsim.experiments.grid import with_values
from netsim.experiments.provenance import corrections
from netsim.experiments.scenario import Scenario
from netsim.files.source import DataFolder, File
from netsim.results import selection
from netsim.scenario import protocols as protocol_entries
from netsim.scenario import saving
from netsim.scenario.file_keys import holds_path
from netsim.scenario.links.channel import Channel
from netsim.scenario.links.trace import Trace
from netsim.scenario.scenario import changed

_MOST_BYTES = 8 * 2**20


def settled(scenario: Scenario) -> Scenario:
    """Without its sweep, and safe from later changes to the protocols that it was given."""
    protocols = tuple(copy.copy(p) if isinstance(p, Method) else p for p in scenario.protocols)
    return scenario.model_copy(update={"protocols": protocols, "sweep": {}})


def attribute(base: Scenario, points: list[tuple[Scenario, list[Method]]]) -> dict[str, str]:
    """What results keep of `base`, whose sweep has these points."""
    used = {method.name: type(method) for _, methods in points for method in methods}
    own = {name: kind for name, kind in used.items() if kind is not BUILT_IN.get(name)}
    named = {name: kind for name, kind in own.items() if name in LATER or name not in BUILT_IN}
    files = dict(base._source.digests)
    for scenario, _ in points:
        files |= scenario._source.digests
    try:
        record = {
            "tables": saving.for_results(base, base.nodes, named),
            "own": list(own),
            "numerics": corrections.numerics(),
        }
    except InputError as error:
        return {"origin": json.dumps({"lacks": str(error)})}
    text = json.dumps(record | ({"folder": str(base.folder), "files": files} if files else {}))
    if len(text) > _MOST_BYTES:
        text = json.dumps({"lacks": f"it takes more than {_MOST_BYTES >> 20} MiB"})
    return {"origin": text}


class Origin:
    """The scenario of stored results."""

    def __init__(self, data: xr.Dataset, folder: Path | None) -> None:
        self._data, self._folder = data, folder
        self._described = selection.stored_scenario(data)
        self._axes: dict[str, list[Any]] = self._described["sweep"]
        self._doubts: list[str] = []
        try:
            stored = data.attrs.get("origin")
            self._record = json.loads(stored) if stored else self._of_format_1()
            self.base = self._build()
        except InputError as error:
            raise InputError(f"these results cannot give back their scenario: {error}") from None

    def _build(self) -> Scenario:
        if "lacks" in self._record:
            raise InputError(self._record["lacks"])
        source = DataFolder(self._folder or Path(self._record.get("folder", ".")))
        for name, digest in self._record.get("files", {}).items():
            try:
                source.data(File(path=name))
            except InputError as error:
                raise InputError(f"{error}; if it has moved, give its new folder=") from None
            if source.digests[name] != digest:
                raise InputError(f"the content of {name} has changed")
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            base = Scenario(**self._record["tables"], folder=source.base)
        if not self._axes and not set(self._data.node.values.ravel()) <= set(base.nodes):
            raise InputError("their description of it has other nodes")
        return base

    def at(self, where: Mapping[str, Any]) -> Scenario:
        values = {}
        for key, axis in self._axes.items():  # a selection from the data has fixed the others
            at = where[key] if key in where else self._data[key].item()
            values[key] = self.base.sweep[key][axis.index(at)]
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return with_values(settled(self.base), values)

    def cautions(self, where: Mapping[str, Any] | None, protocols: bool) -> list[str]:
        """Why a point, or any, may not give the stored numbers of the world, or the `protocols`."""
        numerics, found = self._record.get("numerics", {}), list(self._doubts)
        versions = json.loads(self._data.attrs["versions"])
        entries = self._described["protocols"] if protocols else ()
        ours = BUILT_IN.keys() - self._record.get("own", ())
        if own := {entry["name"]: None for entry in entries if entry["name"] not in ours}:
            found.append(f"the results hold the name of your protocol {some(own)}, but no code")
        if numerics != corrections.numerics():
            diverged = protocols and bool(self._data.diverged.any())
            every = itertools.product(*self._axes.values())
            for at in [where] if where else (dict(zip(self._axes, v, strict=True)) for v in every):
                scenario = self.at(at)
                known = [e for e in scenario.protocols if protocol_entries.name_of(e) in ours]
                for method in None, *map(protocol_entries.method_of, known if protocols else ()):
                    case = corrections.Case(scenario, method, diverged)
                    found += corrections.since(numerics, versions, case)
        return list(dict.fromkeys(found))

    def _of_format_1(self) -> dict[str, Any]:
        """There, a description of the first point has every default filled in."""
        tables = {k: v for k, v in copy.deepcopy(self._described).items() if k != "plan"}
        texts = dict(_texts(tables, ""))
        if code := [key for key, text in texts.items() if _is_name(key, text)]:
            raise InputError(f"they hold only the name of {some(code)}")
        channel, network = tables["channel"], tables.get("network", {})
        if channel["per_link"]:
            raise InputError("they do not say which keys of channel.per_link were set")
        for table, kind in (channel, Channel), (channel.get("trace", {}), Trace):
            for key in [key for key in table if table[key] == kind.model_fields[key]]:
                del table[key]
        if graph := network.get("graph"):
            if network.get("weight"):
                raise InputError("they lack the weights of network.graph")
            network["graph"] = _graph(graph)
        self._settle_clock(tables)
        for key, values in self._axes.items():
            if key.startswith("protocols.") and key.endswith(".name"):
                raise InputError(f"they do not say which options were set beside {key}")
            if isinstance(values[0], str) and not _has(tables, key, values[0]):
                raise InputError(f"they hold only the labels of the values of {key}")
        if files := [text for key, text in texts.items() if holds_path(_parts(key))]:
            if self._folder is None:
                raise InputError(
                    f"they do not record the place or the content of {some(files)}; if you know "
                    "that nothing has changed there, give the folder="
                )
            self._doubts.append(f"the results do not record the content of {some(files)}")
        return {"tables": tables, "own": LATER}

    def _settle_clock(self, tables: dict[str, Any]) -> None:
        """A tick that has its default value may have been set, or may follow the sweep."""
        if tables["tick"] == tables["dt"] / (tables["rounds"] + 1) and "tick" not in self._axes:
            del tables["tick"]
            if self._axes.keys() & {"dt", "system.dt", "rounds"}:
                self._doubts.append("the results do not say whether tick was set")
        if "dt" in tables["system"] or "system.dt" in self._axes:
            del tables["dt"]


def _is_name(key: str, text: str) -> bool:
    """Whether the text stands for code, a sparse matrix or the cells of a DataFrame."""
    return key.endswith(".cells") or bool(re.fullmatch("<.*>", text))


def _parts(key: str) -> tuple[str, ...]:
    return tuple(key.split("."))


def _texts(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(item, f"{key}.{name}" if key else str(name))


def _has(tables: dict[str, Any], key: str, text: str) -> bool:
    """Whether the first point has this very text at the key, which is then no mere label."""
    return changed(tables, {key: text}) == tables


def _graph(described: Mapping[str, Any]) -> Any:
    import networkx as nx

    graph = nx.DiGraph() if described["directed"] else nx.Graph()
    graph.add_nodes_from(described["nodes"])
    graph.add_edges_from(described["edges"])
    return graph
