"""The network's `positions` and `waypoints`, inline or from files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from netsim.arrays import Array
from netsim.channels.places import Places
from netsim.errors import InputError, SettingError, brief, under, warn
from netsim.files.context import FileContext
from netsim.files.coordinates.projection import Source
from netsim.files.source import File, SavedAsTable, as_file, names_file
from netsim.files.tables.frames import is_frame
from netsim.scenario.values import matrices
from netsim.settings import NodeIndex, node_id

if TYPE_CHECKING:
    from netsim.scenario.links.network import Network

_FARTHEST = 1e150
"""Beyond it, squared distances overflow."""


def as_places(value: object) -> object:
    """A DataFrame or array as a table, also with options. A node may be named "path" too."""
    if isinstance(value, Mapping) and is_frame(value.get("path")):
        options = len(value) > 1 and value.keys() <= File.model_fields.keys()
        return as_file(value) if options or hasattr(value["path"], "columns") else value
    return as_file(value) if is_frame(value) else value


PlacesSetting = Annotated[Any, BeforeValidator(as_places), SavedAsTable(as_places)]


@dataclass(frozen=True, eq=False)
class Locations:
    """Positions and waypoints by node id, before the node order is settled."""

    positions: dict[str, Annotated[Array, "coordinates"]]
    waypoints: dict[str, Annotated[Array, "waypoints time_and_coordinates"]]
    dimensions: int

    @property
    def nodes(self) -> list[str]:
        return list(self.positions | self.waypoints)

    def places(self, index: NodeIndex) -> Places:
        fixed = np.full((len(index), self.dimensions), np.nan)
        with under("positions"):
            for node, place in self.positions.items():
                fixed[index[node]] = place
        with under("waypoints"):
            moving = {index[node]: rows for node, rows in self.waypoints.items()}
        return Places(fixed, moving)


def read_locations(network: Network, files: FileContext) -> Locations | None:
    """The network's positions and waypoints, checked and projected; None if it has neither."""
    if not names_file(network.waypoints):
        network.refuse(("origin",), "has no effect without a table of waypoints")
    if network.positions is None and network.waypoints is None:
        return None
    with under("positions"):
        positions, source = _positions(network, files)
    with under("waypoints"):
        waypoints, sources = _waypoints(network, files)

    dimensions = None
    for node in positions:
        with under("positions", node):
            positions[node] = matrices.vector(positions[node], dimensions)
            dimensions = len(positions[node])
    for node, rows in waypoints.items():
        with under("waypoints", node):
            dimensions = _check_track(rows, dimensions)
    if dimensions is None:
        raise SettingError(("positions",), "expected at least one node, found none")

    # All fixed positions are projected at once, so that their mean is the origin.
    points = np.array(list(positions.values())).reshape(-1, dimensions)
    with under("positions"):
        files.projection.project(points, source)
    for node, rows in waypoints.items():
        with under("waypoints", node):
            files.projection.project(rows[:, 1:], sources[node])
    return Locations(dict(zip(positions, points, strict=True)), waypoints, dimensions)


def _positions(network: Network, files: FileContext) -> tuple[dict[str, Array], Source]:
    given, source = network.positions, Source("network.positions")
    if names_file(given):
        from netsim.files.coordinates.positions import read_positions

        given, source = read_positions(as_file(given), files)
    return _by_node(given, "[x, y]"), source


def _waypoints(network: Network, files: FileContext) -> tuple[dict[str, Array], dict[str, Source]]:
    """Each node's rows, and where they were written."""
    form = "[[time, x, y], ...]"
    if not names_file(network.waypoints):
        rows = _by_node(network.waypoints, form)
        return rows, {node: Source(f"network.waypoints.{node}") for node in rows}
    from netsim.files.coordinates.positions import read_waypoints

    tracks = read_waypoints(as_file(network.waypoints), network.origin, files)
    rows = _by_node({node: track.rows for node, track in tracks.items()}, form)
    return rows, {node_id(node): track.source for node, track in tracks.items()}


def _check_track(
    rows: Annotated[Array, "waypoints time_and_coordinates"], dimensions: int | None
) -> int:
    """The number of its coordinates, which must equal `dimensions` if that is known."""
    if rows.ndim:
        matrices.matrix(rows, None, None if dimensions is None else 1 + dimensions)
    if not rows.ndim or rows.shape[1] == 1:
        raise InputError("expected rows of a time and coordinates, found times alone")
    times = rows[:, 0]
    if (np.diff(times) <= 0).any():
        raise InputError(f"expected rising times, found {brief(times.tolist())}")
    return int(rows.shape[1]) - 1


def check_span(places: Places | None, end: float) -> None:
    """Warn of waypoints that lie wholly outside a run, which lasts until `end`."""
    if not places:
        return
    tracks = [rows[:, 0] for rows in places.waypoints.values() if len(rows) > 1]
    if not tracks:
        return
    first = min(times[0] for times in tracks)
    last = max(times[-1] for times in tracks)
    if first >= end or last <= 0:
        warn(
            f"network.waypoints: they span {first:g} to {last:g} s, and the run 0 to {end:g} s, so "
            "no node moves; network.origin is a file's time at step 0"
        )


def _by_node(table: object, form: str) -> dict[str, Array]:
    if not isinstance(table, Mapping | None):
        raise InputError(f"expected a file or a table {{ id = {form} }}, found {brief(table)}")
    found: dict[str, Array] = {}
    for node, value in (table or {}).items():
        with under(node):
            if node_id(node) in found:
                raise InputError("this node is listed twice")
            numbers = matrices.array(value)
            largest = np.abs(numbers).max(initial=0)
            if largest > _FARTHEST:
                raise InputError(f"expected numbers up to {_FARTHEST:g}, found {largest:g}")
            found[node_id(node)] = numbers
    return found
