"""A sweep's grid: its values, their coordinates, and the checked scenario at each point."""

from __future__ import annotations

import itertools
import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from netsim import limits
from netsim.agents.protocol import Method
from netsim.engine import cost
from netsim.engine.block import check_audit
from netsim.errors import InputError, brief
from netsim.experiments.provenance.fingerprint import identity_of
from netsim.scenario.saving import swept
from netsim.scenario.scenario import BaseScenario
from netsim.settings import describe, is_graph, listed, plain

_LONGEST_LABEL = 60
_Scenario = TypeVar("_Scenario", bound=BaseScenario)


@dataclass(frozen=True, eq=False)
class Point(Generic[_Scenario]):
    where: dict[str, Any]
    """Its coordinate on each swept key."""
    scenario: _Scenario
    methods: list[Method]


def shown(where: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in where.items())


def values_of(vary: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each key's values. Nested tables, as TOML makes of an unquoted dotted key, are joined."""
    if not isinstance(vary, Mapping):
        raise InputError(f"vary: expected a dict of keys and their values, found {brief(vary)}")
    grid: dict[str, list[Any]] = {}
    for key, given in swept(vary):
        values = listed(given) if isinstance(given, Sequence) or not _is_one(given) else given
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep.{key}: expected a list of values, found {brief(given)}")
        if key in grid:
            raise InputError(f"sweep.{key}: this key is given twice")
        if key.partition(".")[0] in ("sweep", "folder", "format", "detail"):
            raise InputError(f"sweep.{key}: expected a setting of the simulation, found {key}")
        grid[key] = [plain(value) for value in values]
        _refuse_repeats(key, grid[key])
    if not grid:
        raise InputError(
            "sweep: expected a key to vary, found none; give --vary KEY=A,B,C or a [sweep] table"
        )
    return grid


def _is_one(value: object) -> bool:
    """A graph can be iterated and a set has no order: neither is a list of values."""
    return is_graph(value) or isinstance(value, set | frozenset)


def _is_number(value: object) -> bool:
    """Whether a numeric coordinate can hold it exactly."""
    return type(value) is float or (type(value) is int and abs(value) <= 2**53)


def _refuse_repeats(key: str, values: list[Any]) -> None:
    seen = set()
    for value in values:
        identity = value if _is_number(value) else identity_of(value)
        if identity in seen:
            raise InputError(f"sweep.{key}: expected distinct values, found {brief(value)} twice")
        seen.add(identity)


def coordinates(values: list[Any]) -> list[Any]:
    """Numbers or booleans as they are; anything else as text, with its position if need be."""
    if all(map(_is_number, values)) or all(isinstance(value, bool) for value in values):
        return values
    labels = [_label(value) for value in values]
    counts = Counter(labels)
    return [f"{text} #{at}" if counts[text] > 1 else text for at, text in enumerate(labels)]


def _label(value: Any) -> str:
    if isinstance(value, str):
        return value
    name = getattr(value, "name", None) if is_graph(value) else None
    if name := name or getattr(value, "label", None) or getattr(value, "__name__", None):
        return str(name)
    if is_graph(value):
        return str(value)
    data = describe(value.given() if hasattr(value, "given") else value)
    text = data if isinstance(data, str) else json.dumps(data, ensure_ascii=False, default=str)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 3] + "..."


def with_values(scenario: _Scenario, values: Mapping[str, Any]) -> _Scenario:
    order = sorted(values, key=lambda key: key.count("."))  # a table is set before its keys
    return scenario.set({key: values[key] for key in order}) if values else scenario


def points(
    scenario: _Scenario, grid: Mapping[str, list[Any]], axes: Mapping[str, list[Any]]
) -> list[Point[_Scenario]]:
    """Every point, with the last key changing fastest. Bad input at any of them fails now."""
    count = math.prod(map(len, grid.values()))
    limits.at_most(count * max(1, scenario.draws * ("draws" not in grid)), limits.CELLS, "draws")
    found = []
    for at in itertools.product(*(range(len(values)) for values in grid.values())):
        index = dict(zip(grid, at, strict=True))
        where = {key: axes[key][index[key]] for key in grid}
        try:
            variant = with_values(scenario, {key: grid[key][index[key]] for key in grid})
            methods = variant._methods()
            check_audit(variant.plan, methods)
            limits.at_most(count * variant.draws, limits.CELLS, "draws")
            cost.require_memory(variant.plan, methods, variant.draws, count, variant.detail)
        except InputError as error:
            if not where:
                raise
            raise InputError(f"at {shown(where)}: {error}") from error
        found.append(Point(where, variant, methods))
    return found
