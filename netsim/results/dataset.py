"""The cells of all sweep points, put together as one xarray Dataset."""

from __future__ import annotations

import json
import platform
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from netsim.agents.protocol import Method, branches
from netsim.engine.block import FATES
from netsim.results import reductions
from netsim.results.cell import WORLD, Cell
from netsim.results.layout import RECORDED, Extent, dimensions, extent
from netsim.results.reductions import ALL, MOMENTS, Reductions
from netsim.scenario.scenario import BaseScenario

FORMAT_VERSION = 2

Axes = Mapping[str, Sequence[Any]]
"""Each swept key's coordinates: all numbers, all booleans or all text."""


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("netsim-fusion", "numpy", "scipy", "simpy", "networkx", "numba", "xarray"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # a checkout that was never installed
            found[package] = "unknown"
    return found


def attributes(
    points: Sequence[tuple[BaseScenario, Sequence[Method]]], axes: Axes
) -> dict[str, Any]:
    """Of a sweep's scenarios, the first is described."""
    linear = (own.plan.affine and not any(map(branches, methods)) for own, methods in points)
    return {
        "format_version": FORMAT_VERSION,
        "scenario": json.dumps(points[0][0]._described() | {"sweep": dict(axes)}),
        "auditable": json.dumps(all(linear)),
        "swept": json.dumps(list(axes)),
        "versions": json.dumps(versions()),
    }


@dataclass(frozen=True)
class Shape:
    """What a sweep point's results will be like."""

    protocols: Sequence[str]
    draws: int
    extent: Extent

    @classmethod
    def of(cls, scenario: BaseScenario, methods: Sequence[Method]) -> Shape:
        return cls([str(method.label) for method in methods], scenario.draws, extent(scenario.plan))


def detail_of(points: Sequence[BaseScenario]) -> int | None:
    """None where every draw is kept in detail."""
    detail = points[0].detail
    return detail if detail is not None and any(p.draws > detail for p in points) else None


@dataclass
class _Series:
    """The cells so far of one protocol, or of the world, at one point."""

    done: int = 0
    """The draws below this are in `sums`."""
    sums: Reductions = field(default_factory=dict)
    early: dict[int, tuple[int, Reductions]] = field(default_factory=dict)
    """Sums wait for those of earlier draws, so that the order of arrival changes no digit."""
    given: list[set[str]] = field(default_factory=list)
    """The variables of each cell."""
    events: dict[int, Any] = field(default_factory=dict)
    notes: dict[int, list[str]] = field(default_factory=dict)

    def add(self, cell: Cell, sums: Reductions) -> None:
        self.early[cell.draws.start] = cell.draws.stop, sums
        while self.done in self.early:
            self.done, sums = self.early.pop(self.done)
            for key, new in sums.items():
                old = self.sums.get(key)
                self.sums[key] = new if old is None else reductions.joined(key[0], old, new)
        if (names := set(cell.arrays)) not in self.given:
            self.given.append(names)
        if cell.events is not None:
            self.events[cell.draws.start] = cell.events
        if cell.notes:
            self.notes[cell.draws.start] = cell.notes

    def patchy(self) -> set[str]:
        """The variables that cells of an earlier release lack, and others have."""
        names = set.union(*self.given) - set.intersection(*self.given)
        return {name for name in names if not name.startswith(RECORDED)}


class Assembly:
    """Takes cells in any order, and holds on to none.

    Points go by their number, with the last key changing fastest; one without a shape has no
    results. Where a point has fewer nodes, steps, draws, ... than another, the rest is NaN or
    False.
    """

    def __init__(self, axes: Axes, shapes: Sequence[Shape | None], detail: int | None) -> None:
        self._axes, self._shapes, self._detail = axes, shapes, detail
        known = [shape for shape in shapes if shape]
        draws = max(shape.draws for shape in known)
        self._sizes = {"draw": min(draws, detail or draws)}
        lists = defaultdict(list, protocol=[list(shape.protocols) for shape in known])
        if detail is not None:
            self._sizes[ALL], lists["moment"] = draws, [list(MOMENTS)]
        for shape in known:
            for dim, own in shape.extent.items():
                if isinstance(own, int):
                    self._sizes[dim] = max(own, self._sizes.get(dim, 0))
                else:
                    lists[dim].append(own)
        self._labels = {dim: _merged(own) for dim, own in lists.items()}
        self._sizes |= {dim: len(ids) for dim, ids in self._labels.items()}
        self._arrays: dict[str, tuple[tuple[str, ...], Any]] = {}
        self._sources: dict[str, str] = {}
        self._random_links = np.zeros(len(shapes), bool)
        self._series: list[dict[str, _Series]] = [
            {label: _Series() for label in (WORLD, *shape.protocols)} if shape else {}
            for shape in shapes
        ]

    def add(self, point: int, label: str, cell: Cell) -> None:
        cell = cell.reduced(self._detail)
        self._random_links[point] = cell.random_links
        by_run = "draw" if self._detail is None else ALL
        for name, values in cell.arrays.items():
            dims = ("draw" if "step" in dimensions(name) else by_run, *dimensions(name))
            self._put(point, label, name, name, dims, values, cell.draws.start)
        kept = {} if self._detail is None else cell.reductions
        self._put_reductions(
            point, label, {k: v for k, v in kept.items() if k[1] == "by_draw"}, cell.draws.start
        )
        self._series[point][label].add(cell, {k: v for k, v in kept.items() if k[1] != "by_draw"})

    def _put_reductions(self, point: int, label: str, part: Reductions, start: int) -> None:
        for (name, ending), values in part.items():
            dims = reductions.reduced_dimensions(name, ending)
            self._put(point, label, f"{name}_{ending}", name, dims, values, start)

    def _put(
        self,
        point: int,
        label: str,
        name: str,
        source: str,
        dims: tuple[str, ...],
        values: Any,
        start: int,
    ) -> None:
        """Copy `values` into the variable `name`, from `start` on along their first axis."""
        if source == "alive" and label != WORLD:
            return
        lead = () if label == WORLD else ("protocol",)
        places = self._places(point, dims)
        if name not in self._arrays:
            for dim, size in zip(dims, values.shape, strict=True):
                self._sizes.setdefault(dim, size)
            shape = (len(self._shapes), *(self._sizes[dim] for dim in (*lead, *dims)))
            kind, self._sources[name] = bool if values.dtype == bool else float, source
            if values.size == np.prod(shape) and not any(places):  # nothing else will come
                self._arrays[name] = (
                    (*lead, *dims),
                    np.require(values, kind, ("C", "W")).reshape(shape),
                )
                return
            self._arrays[name] = (
                (*lead, *dims),
                np.full(shape, np.nan if kind is float else 0, kind),
            )
        target = self._slot(name, point, label)[start:]
        if not any(places):
            target[tuple(map(slice, values.shape))] = values
        elif values.size:
            spans = [own or range(size) for own, size in zip(places, values.shape, strict=True)]
            target[np.ix_(*spans)] = values

    def _slot(self, name: str, point: int, label: str) -> Any:
        values = self._arrays[name][1][point]
        return values if label == WORLD else values[self._labels["protocol"][label]]

    def _places(self, point: int, dims: Sequence[str]) -> list[list[int] | None]:
        """Along each dimension, where the point's labels are, unless they are the first ones."""
        shape = self._shapes[point]
        assert shape is not None
        found: list[list[int] | None] = []
        for dim in dims:
            own, merged = shape.extent.get(dim, 0), self._labels.get(dim, {})
            in_place = isinstance(own, int) or own == list(merged)[: len(own)]
            found.append(None if isinstance(own, int) or in_place else [merged[k] for k in own])
        return found

    def complete(self) -> list[int]:
        """The points that have all their cells. The draws that survive are no fair sample."""
        return [
            point
            for point, (shape, own) in enumerate(zip(self._shapes, self._series, strict=True))
            if shape and all(series.done == shape.draws for series in own.values())
        ]

    def notes(self, point: int) -> list[str]:
        """The warnings of a point's cells."""
        found = [notes for own in self._series[point].values() for notes in own.notes.items()]
        found.sort(key=lambda pair: pair[0])
        return list(dict.fromkeys(note for _, notes in found for note in notes))

    def dataset(self, attrs: Mapping[str, Any]) -> xr.Dataset:
        """Call it once, after the last cell."""
        lacking = np.ones(len(self._shapes), bool)
        lacking[complete := self.complete()] = False
        for point in complete:
            for label, series in self._series[point].items():
                self._put_reductions(point, label, series.sums, 0)
                patchy = series.patchy()  # a mean over the newer draws must not pass for one of all
                for name in (name for name, source in self._sources.items() if source in patchy):
                    self._slot(name, point, label)[...] = np.nan
        self._arrays["random_links"] = (), self._random_links
        grid, variables = tuple(map(len, self._axes.values())), {}
        for name, (dims, values) in sorted(self._arrays.items()):
            values[lacking] = np.nan if values.dtype.kind == "f" else False
            if name == "component_size" and (values == values.round()).all():
                values = values.astype(np.int32)  # as in the first release
            variables[name] = (*self._axes, *dims), values.reshape(grid + values.shape[1:])
        coordinates = {
            **{key: _coordinate(values) for key, values in self._axes.items()},
            **{dim: np.arange(size) + (dim == "step") for dim, size in self._sizes.items()},
            **{dim: np.array(list(ids), object) for dim, ids in self._labels.items()},
        }
        indexes = {dim: pd.Index(values, values.dtype) for dim, values in coordinates.items()}
        return xr.Dataset(variables, indexes, dict(attrs))

    def event_log(self) -> pd.DataFrame | None:
        """A row per message and receiver, or None if no cell kept a log."""
        tables, axes = [], {key: _coordinate(values) for key, values in self._axes.items()}
        for point in self.complete():
            shape, series = self._shapes[point], self._series[point]
            logs = [(k, own.events[at]) for k, own in series.items() for at in sorted(own.events)]
            if not (shape and logs):
                continue
            rows = np.concatenate([log for _, log in logs])
            labels = np.array([label for label, _ in logs], object)
            order = np.argsort(rows["draw"], kind="stable")
            columns = {name: rows[name][order] for name in rows.dtype.names or ()}
            nodes = shape.extent["node"]
            for name, words in {"sender": nodes, "receiver": nodes, "fate": FATES}.items():
                columns[name] = np.array(words, object)[columns[name]]
            at = np.unravel_index(point, [len(own) for own in axes.values()]) if axes else ()
            where = {key: axes[key][i] for key, i in zip(axes, at, strict=True)}
            protocol = labels.repeat([len(log) for _, log in logs])[order]
            tables.append(pd.DataFrame({"protocol": protocol, **where, **columns}))
        if not tables:
            return None
        return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _merged(lists: Iterable[Sequence[str]]) -> dict[str, int]:
    """The position of every id: in the order of the longest list, then as they are met."""
    ids = dict.fromkeys(name for own in sorted(lists, key=len, reverse=True) for name in own)
    return {name: position for position, name in enumerate(ids)}


def _coordinate(values: Sequence[Any]) -> Any:
    return np.array(values, object if isinstance(values[0], str) else None)
