"""The scenario that results came from: what they store of it, and how it is made again."""

from __future__ import annotations

import copy
import itertools
import json
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from netsim.agents.protocol import Method
from netsim.agents.protocols.catalogue import BUILT_IN, LATER
from netsim.errors import InputError, InputWarning, some
from netsim.experiments.format_1.origin import recover
from netsim.experiments.grid import with_values
from netsim.experiments.provenance import corrections
from netsim.experiments.scenario import Scenario
from netsim.files.source import DataFolder, File
from netsim.results import selection
from netsim.scenario import protocols as protocol_entries
from netsim.scenario import saving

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
    # A point of the sweep may read files that the base does not.
    files = dict(base._source.digests)
    for scenario, _ in points:
        files.update(scenario._source.digests)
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
            if data.attrs.get("origin"):
                self._record = json.loads(data.attrs["origin"])
            else:
                versions = json.loads(data.attrs["versions"])
                self._record, self._doubts = recover(self._described, versions, folder is not None)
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
        found = list(self._doubts)
        built_in = BUILT_IN.keys() - self._record.get("own", ())
        if protocols:
            names = dict.fromkeys(entry["name"] for entry in self._described["protocols"])
            own = [name for name in names if name not in built_in]
            if own:
                found.append(f"the results hold the name of your protocol {some(own)}, but no code")
        if self._record["numerics"] != corrections.numerics():
            for point in [where] if where else self._points():
                for case in self._cases(point, built_in if protocols else None):
                    found += corrections.since(self._record["numerics"], case)
        return list(dict.fromkeys(found))

    def _points(self) -> Iterator[dict[str, Any]]:
        for values in itertools.product(*self._axes.values()):
            yield dict(zip(self._axes, values, strict=True))

    def _cases(
        self, point: Mapping[str, Any], names: set[str] | None
    ) -> Iterator[corrections.Case]:
        """That of the world, and those of the protocols with these names."""
        scenario = self.at(point)
        diverged = names is not None and bool(self._data.diverged.any())
        yield corrections.Case(scenario, None, diverged)
        for entry in scenario.protocols:
            if names and protocol_entries.name_of(entry) in names:
                yield corrections.Case(scenario, protocol_entries.method_of(entry), diverged)
