"""A scenario as the floors below `netsim.Scenario` know it: its checked keys, and its plan."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from netsim.agents.protocol import Method
from netsim.engine.plan import Plan
from netsim.errors import InputError, SettingError, unknown
from netsim.files.source import DataFolder
from netsim.scenario import protocols as protocol_entries
from netsim.scenario.building import build_plan
from netsim.scenario.links.channel import Channel
from netsim.scenario.links.network import Network
from netsim.scenario.motion.system import System
from netsim.scenario.protocols import Entries, Entry
from netsim.scenario.tables import FORMAT, Tables
from netsim.settings import assign, describe


class BaseScenario(Tables):
    """`netsim.Scenario` adds saving, checking and plotting, which need the floors above."""

    @classmethod
    def _before_checks(cls, given: dict[str, Any]) -> dict[str, Any]:
        version = given.get("format")
        if isinstance(version, int) and version > FORMAT:
            raise InputError(
                f"format: this netsim reads up to {FORMAT}, found {version}; upgrade it"
            )
        for name, inner in ("channel", Channel), ("network", Network), ("system", System):
            for key in given:
                if key in inner.model_fields and key not in cls.model_fields:
                    raise InputError(f"unknown key {key!r}; did you mean '{name}.{key}'?")
        folder = Path(given.get("folder") or ".").absolute()
        return super()._before_checks(given | {"folder": folder})

    def _after_checks(self) -> None:
        for entry in self.protocols:
            protocol_entries.name_of(entry)
        _ = self.plan

    @cached_property
    def _source(self) -> DataFolder:
        return DataFolder(self.folder or Path.cwd())

    @cached_property
    def plan(self) -> Plan:
        """What the engine runs. Its members are internal."""
        return build_plan(self, self._source)

    @property
    def files(self) -> tuple[Path, ...]:
        """Every data file that was read."""
        return tuple(self._source.read)

    @property
    def nodes(self) -> tuple[str, ...]:
        """The node ids, in node order."""
        return self.plan.nodes

    def set(self, changes: Mapping[str, Any]) -> Self:
        """A copy with new values at dotted keys."""
        raise NotImplementedError

    def _with(self, protocols: Entries | None) -> Self:
        """A copy with other protocols. A bare name that the scenario lists keeps its options."""
        if protocols is None:
            return self
        if isinstance(protocols, str | Mapping | type | Method):
            protocols = [protocols]
        entries: list[Entry] = []
        for entry in protocols:
            protocol_entries.name_of(entry)
            by_label = [own for own in self.protocols if protocol_entries.label_of(own) == entry]
            by_name = [own for own in self.protocols if protocol_entries.name_of(own) == entry]
            entries += by_label or by_name or [entry]
        return self.model_copy(update={"protocols": tuple(entries)})

    def _methods(self) -> list[Method]:
        return protocol_entries.resolve(self.protocols, self.plan.info)

    def _described(self) -> dict[str, Any]:
        """The resolved scenario as JSON data."""
        clock = self.plan.info.clock
        resolved = {"steps": self.plan.steps, "dt": clock.dt, "tick": clock.tick}
        protocols = [protocol_entries.describe_method(method) for method in self._methods()]
        return {**describe(self), **resolved, "protocols": protocols}


def changed(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's tables with new values at dotted keys."""
    result = dict(tables)
    for key, value in changes.items():
        parts = key.split(".")
        if parts[0] == "protocols" and len(parts) > 2:
            entries = [protocol_entries.as_table(entry) for entry in result.get("protocols", ())]
            labels = [protocol_entries.label_of(entry) for entry in result.get("protocols", ())]
            if parts[1] in labels:
                parts[1] = str(labels.index(parts[1]))
            elif not parts[1].isdecimal():
                raise SettingError((key,), unknown("protocol", parts[1], labels))
            result["protocols"] = entries
        if key in ("dt", "system.dt") and getattr(result.get("system"), "dt", None):
            result = assign(result | {"dt": value}, ["system", "dt"], value)
        result = assign(result, parts, value)
    return result
