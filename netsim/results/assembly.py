"""The cells of all sweep points, put together as one xarray Dataset."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from netsim.agents.protocol import Method
from netsim.engine.no_effect import WithoutEffectAnywhere, says_no_effect
from netsim.errors import InputError
from netsim.results import events, reductions
from netsim.results.cell import WORLD, Cell
from netsim.results.crowding import Crowding
from netsim.results.dataset import Axes, Coordinate
from netsim.results.layout import (
    DRAWS_TAKEN,
    PRECISION,
    RECORDED,
    WARMUP,
    Events,
    Extent,
    Values,
    dimensions,
    extent,
)
from netsim.results.reductions import ALL, MOMENTS, Reductions
from netsim.scenario.scenario import BaseScenario


@dataclass(frozen=True)
class Shape:
    """What a sweep point's results will be like."""

    protocols: Sequence[str]
    draws: int
    extent: Extent
    scalars: Mapping[str, float] = field(default_factory=dict)
    """The variables that are one number for the whole point. It has only those that it uses."""
    in_team: bool = False

    @property
    def warmup(self) -> int:
        return int(self.scalars.get(WARMUP, 0))

    @classmethod
    def of(
        cls, scenario: BaseScenario, methods: Sequence[Method], draws: int | None = None
    ) -> Shape:
        """With so many of the scenario's draws; by default all."""
        labels = [str(method.label) for method in methods]
        scalars = {WARMUP: scenario.warmup, PRECISION: scenario.precision}
        used = {name: value for name, value in scalars.items() if value}
        return cls(
            labels, draws or scenario.draws, extent(scenario.plan), used, scenario.team is not None
        )


class _Piece(NamedTuple):
    """An array on its way into the variable `name`."""

    name: str
    source: str
    """The engine's array that it is, or that it is a reduction of."""
    dims: tuple[str, ...]
    values: Values
    start: int = 0
    """Where it begins, along its first axis."""


class _Variable(NamedTuple):
    source: str
    dims: tuple[str, ...]
    values: Values
    """By point, and then along `dims`."""


@dataclass
class _Series:
    """The cells so far of one protocol, or of the world, at one point."""

    done: int = 0
    """The draws below this are in `sums`."""
    sums: Reductions = field(default_factory=dict)
    """The reductions over the draws."""
    early: dict[int, tuple[range, Reductions]] = field(default_factory=dict)
    """Sums wait for those of earlier draws, so that the order of arrival changes no digit."""
    variables: set[frozenset[str]] = field(default_factory=set)
    """The names of each cell's arrays."""
    logs: dict[int, Events] = field(default_factory=dict)
    notes: dict[int, list[str]] = field(default_factory=dict)
    """As `early` and `logs`, by the cell's first draw."""
    crowding: Crowding = field(default_factory=Crowding)

    def add(self, cell: Cell, sums: Reductions) -> None:
        self.early[cell.draws.start] = cell.draws, sums
        while self.done in self.early:
            self._add_next(*self.early.pop(self.done))
        self.variables.add(frozenset(cell.arrays))
        if cell.events is not None:
            self.logs[cell.draws.start] = cell.events
        if cell.notes:
            self.notes[cell.draws.start] = cell.notes

    def _add_next(self, draws: range, sums: Reductions) -> None:
        for key, values in sums.items():
            if key in self.sums:
                self.sums[key] = reductions.joined(key.variable, self.sums[key], values)
            else:
                self.sums[key] = values
        self.done = draws.stop

    def patchy(self) -> set[str]:
        """The variables that cells of an earlier release lack, and others have."""
        names = frozenset.union(*self.variables) - frozenset.intersection(*self.variables)
        return {name for name in names if not name.startswith(RECORDED)}


class Assembly:
    """Takes cells in any order, and holds on to none.

    Points go by their number, with the last key changing fastest; one without a shape has no
    results. Where a point has fewer nodes, steps, draws, ... than another, the rest is NaN or
    False.
    """

    def __init__(self, axes: Axes, shapes: Sequence[Shape | None], detail: int | None) -> None:
        self._axes = axes
        self._detail = detail
        self._point_count = len(shapes)
        self._shapes = {point: shape for point, shape in enumerate(shapes) if shape}
        if len({shape.in_team for shape in self._shapes.values()}) > 1:
            raise InputError("team: expected one at every point of a sweep, or at none")
        self._sizes, self._labels = _dimensions(list(self._shapes.values()), detail)
        self._variables: dict[str, _Variable] = {}
        self._random_links = np.zeros(len(shapes), bool)
        self._series = {
            point: {label: _Series() for label in (WORLD, *shape.protocols)}
            for point, shape in self._shapes.items()
        }
        self.without_effect = WithoutEffectAnywhere()

    def extend(self, draws: Mapping[int, int]) -> None:
        """Expect more draws at some points: by point, how many in all."""
        for point, count in draws.items():
            self._shapes[point] = replace(self._shapes[point], draws=count)
        self._sizes |= _draw_sizes(list(self._shapes.values()), self._detail)
        for name, variable in self._variables.items():
            old = variable.values
            shape = (self._point_count, *(self._sizes[dim] for dim in variable.dims))
            if shape != old.shape:
                grown = _blank(old, shape)
                grown[tuple(map(slice, old.shape))] = old
                self._variables[name] = variable._replace(values=grown)

    def draws(self, point: int) -> int:
        """How many are expected."""
        return self._shapes[point].draws

    def add(self, point: int, label: str, cell: Cell) -> None:
        self.without_effect.add(label, cell.notes)
        warmup = self._shapes[point].warmup
        cell = cell.reduced(self._detail, warmup)
        self._series[point][label].crowding.add(cell, warmup)
        start = cell.draws.start
        self._random_links[point] = cell.random_links
        for name, values in cell.arrays.items():
            dims = dimensions(name, self._shapes[point].in_team)
            draw = "draw" if self._detail is None or "step" in dims else ALL
            self._put(point, label, _Piece(name, name, (draw, *dims), values, start))
        sums = {}
        for key, values in cell.reductions.items():
            if key.ending == "by_draw":
                self._put(point, label, _Piece(key.name, key.variable, key.dims, values, start))
            else:
                sums[key] = values
        self._series[point][label].add(cell, sums)

    def _put(self, point: int, label: str, piece: _Piece) -> None:
        if piece.source == "alive" and label != WORLD:
            return
        values = piece.values
        moved = self._moved_labels(point, piece.dims)
        if piece.name not in self._variables:
            for dim, size in zip(piece.dims, values.shape, strict=True):
                self._sizes.setdefault(dim, size)
            dims = piece.dims if label == WORLD else ("protocol", *piece.dims)
            shape = (self._point_count, *(self._sizes[dim] for dim in dims))
            is_whole = values.size == math.prod(shape) and not moved
            array = _adopted(piece, shape) if is_whole else _blank(values, shape)
            self._variables[piece.name] = _Variable(piece.source, dims, array)
            if is_whole:
                return
        target = self._slot(piece.name, point, label)[piece.start :]
        if not moved:
            target[tuple(map(slice, values.shape))] = values
        elif values.size:
            sizes = zip(piece.dims, values.shape, strict=True)
            target[np.ix_(*(moved.get(dim, range(size)) for dim, size in sizes))] = values

    def _slot(self, name: str, point: int, label: str) -> Values:
        values = self._variables[name].values[point]
        return np.asarray(values if label == WORLD else values[self._labels["protocol"][label]])

    def _moved_labels(self, point: int, dims: Sequence[str]) -> dict[str, Sequence[int]]:
        """By dimension, the positions of the point's labels, unless they are the first ones."""
        moved: dict[str, Sequence[int]] = {}
        for dim in dims:
            own = self._shapes[point].extent.get(dim)
            if isinstance(own, list) and own != list(self._labels[dim])[: len(own)]:
                moved[dim] = [self._labels[dim][name] for name in own]
        return moved

    def complete(self) -> list[int]:
        """The points that have all their cells. The draws that survive are no fair sample."""
        return [
            point
            for point, shape in self._shapes.items()
            if all(series.done == shape.draws for series in self._series[point].values())
        ]

    def notes(self, point: int) -> list[str]:
        """The warnings of a point's cells, in the order of their draws."""
        every = self._series[point].values()
        starts = sorted({start for series in every for start in series.notes})
        notes = [note for at in starts for series in every for note in series.notes.get(at, ())]
        for label, series in self._series[point].items():
            notes += series.crowding.notes(label)
        return [note for note in dict.fromkeys(notes) if not says_no_effect(note)]

    def dataset(self, attrs: Mapping[str, object]) -> xr.Dataset:
        """A point that still lacks cells loses those that it has. The arrays are not copied."""
        complete = self.complete()
        for point in complete:
            for label in self._series[point]:
                self._finish(point, label)
        self._variables["random_links"] = _Variable("random_links", (), self._random_links)
        self._variables |= self._scalars()
        incomplete = sorted(set(range(self._point_count)) - set(complete))
        grid = tuple(map(len, self._axes.values()))
        variables = {}
        for name in sorted(self._variables):
            _, dims, values = self._variables[name]
            if incomplete:
                values[incomplete] = False if values.dtype == bool else np.nan
            if name == "component_size" and (values == values.round()).all():
                values = values.astype(np.int32)
            variables[name] = (*self._axes, *dims), values.reshape(grid + values.shape[1:])
        return xr.Dataset(variables, self._indexes(), dict(attrs))

    def _scalars(self) -> dict[str, _Variable]:
        found: dict[str, Values] = defaultdict(lambda: np.full(self._point_count, np.nan))
        for point, shape in self._shapes.items():
            for name, value in shape.scalars.items():
                found[name][point] = value
        if PRECISION in found:
            for point, shape in self._shapes.items():
                found[DRAWS_TAKEN][point] = shape.draws
        return {name: _Variable(name, (), values) for name, values in found.items()}

    def _finish(self, point: int, label: str) -> None:
        series = self._series[point][label]
        for key, values in series.sums.items():
            self._put(point, label, _Piece(key.name, key.variable, key.dims, values))
        patchy = series.patchy()
        for name, variable in self._variables.items():
            if variable.source in patchy:  # a mean of the newer draws must not pass for one of all
                self._slot(name, point, label)[...] = np.nan

    def _indexes(self) -> dict[str, pd.Index]:
        coordinates = {key: _coordinate(values) for key, values in self._axes.items()}
        for dim, size in self._sizes.items():
            if dim in self._labels:
                coordinates[dim] = np.array(list(self._labels[dim]), object)
            elif dim == "step":
                coordinates[dim] = np.arange(1, size + 1)
            else:
                coordinates[dim] = np.arange(size)
        return {dim: pd.Index(values, dtype=values.dtype) for dim, values in coordinates.items()}

    def event_log(self) -> pd.DataFrame | None:
        """A row per message and receiver, or None if no cell kept a log."""
        grid = list(itertools.product(*map(_coordinate, self._axes.values())))
        tables = []
        for point in self.complete():
            logs = [
                events.Log(label, series.logs[start])
                for label, series in self._series[point].items()
                for start in sorted(series.logs)
            ]
            nodes = self._shapes[point].extent["node"]
            assert isinstance(nodes, list)
            if logs:
                where = dict(zip(self._axes, grid[point], strict=True))
                tables.append(events.table(logs, nodes, where))
        return events.joined(tables) if tables else None


def _adopted(piece: _Piece, shape: tuple[int, ...]) -> Values:
    """A piece that is the whole variable. Arrays by step are large, and keep the engine's order.

    Means by run are made contiguous, so that their sums have the same digits as in any sweep.
    """
    needs = ["WRITEABLE"] if "step" in piece.dims else ["WRITEABLE", "C_CONTIGUOUS"]
    dtype = bool if piece.values.dtype == bool else float
    return np.require(piece.values, dtype, needs).reshape(shape)  # type: ignore[arg-type]


def _blank(like: Values, shape: tuple[int, ...]) -> Values:
    return np.zeros(shape, bool) if like.dtype == bool else np.full(shape, np.nan)


def _draw_sizes(shapes: Sequence[Shape], detail: int | None) -> dict[str, int]:
    draws = max(shape.draws for shape in shapes)
    return {"draw": draws} if detail is None else {"draw": min(draws, detail), ALL: draws}


def _dimensions(
    shapes: Sequence[Shape], detail: int | None
) -> tuple[dict[str, int], dict[str, dict[str, int]]]:
    """The size that each dimension needs for all points; and the position of each of its labels."""
    sizes = _draw_sizes(shapes, detail)
    lists: dict[str, list[Sequence[str]]] = defaultdict(list)
    lists["protocol"] = [shape.protocols for shape in shapes]
    if detail is not None:
        lists["moment"] = [MOMENTS]
    for shape in shapes:
        for dim, own in shape.extent.items():
            if isinstance(own, int):
                sizes[dim] = max(own, sizes.get(dim, 0))
            else:
                lists[dim].append(own)
    labels = {dim: _merged(own) for dim, own in lists.items()}
    return sizes | {dim: len(positions) for dim, positions in labels.items()}, labels


def _merged(lists: Iterable[Sequence[str]]) -> dict[str, int]:
    """The position of every id: in the order of the longest list, then as they are met."""
    ids = dict.fromkeys(name for own in sorted(lists, key=len, reverse=True) for name in own)
    return {name: position for position, name in enumerate(ids)}


def _coordinate(values: Sequence[Coordinate]) -> Values:
    return np.array(values, object if isinstance(values[0], str) else None)
