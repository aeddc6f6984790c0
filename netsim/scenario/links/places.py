"""The network's `positions` and `waypoints`, inline or from files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from netsim.arrays import Array
from netsim.channels.topology import Places
from netsim.errors import InputError, SettingError, brief, some, under, warn
from netsim.files.coordinates.projection import Ground
from netsim.files.source import DataFolder, File, SavedAsTable, as_file, names_file
from netsim.files.tables.frames import is_frame
from netsim.files.times.timeline import Origin, is_absolute
from netsim.scenario.values import matrices
from netsim.settings import NodeIndex, node_id

if TYPE_CHECKING:
    from netsim.scenario.links.network import Network

_FARTHEST = 1e150
"""Beyond it, squared distances overflow."""


def as_places(value: object) -> object:
    """A DataFrame or array as a table, also with options. A node may be named "path" too."""
    if isinstance(value, Mapping) and is_frame(frame := value.get("path")):
        options = len(value) > 1 and value.keys() <= File.model_fields.keys()
        return as_file(value) if options or hasattr(frame, "columns") else value
    return as_file(value) if is_frame(value) else value


PlacesSetting = Annotated[Any, BeforeValidator(as_places), SavedAsTable(as_places)]


@dataclass(frozen=True, eq=False)
class Locations:
    """Positions and waypoints by node id, before the node order is settled."""

    positions: dict[str, Array]
    waypoints: dict[str, Array]
    size: int

    @property
    def nodes(self) -> list[str]:
        return list(self.positions | self.waypoints)

    def places(self, index: NodeIndex) -> Places:
        fixed = np.full((len(index), self.size), np.nan)
        with under("positions"):
            for node, place in self.positions.items():
                fixed[index[node]] = place
        with under("waypoints"):
            moving = {index[node]: rows for node, rows in self.waypoints.items()}
        known = set(self.nodes)
        if unplaced := [node for node in index.nodes if node not in known]:
            warn(f"network: these nodes have no position: {some(unplaced)}")
        return Places(fixed, moving)


def read_locations(
    network: Network, log: Origin | None, dt: float, ground: Ground, folder: DataFolder
) -> Locations | None:
    positions, waypoints = network.positions, network.waypoints
    if not names_file(waypoints):
        network.refuse(("origin",), "has no effect without a table of waypoints")
    if positions is None and waypoints is None:
        return None
    with under("positions"):
        if names_file(positions):
            from netsim.files.coordinates.positions import read_positions

            positions = read_positions(as_file(positions), folder, ground.degrees)
        fixed = _by_node(positions, "[x, y]")
    with under("waypoints"):
        if names_file(waypoints):
            waypoints = _waypoints(as_file(waypoints), network.origin, log, dt, ground, folder)
        moving = _by_node(waypoints, "[[time, x, y], ...]")
    size = None
    for node, place in fixed.items():
        with under("positions", node):
            fixed[node] = matrices.vector(place, size)
            size = len(fixed[node])
    for node, rows in moving.items():
        with under("waypoints", node):
            size = matrices.matrix(rows, None, size and size + 1).shape[1] - 1 if rows.ndim else 0
            if not size:
                raise InputError("expected rows of a time and coordinates, found times alone")
            if (np.diff(rows[:, 0]) <= 0).any():
                raise InputError(f"expected rising times, found {brief(rows[:, 0].tolist())}")
    if size is None:
        raise SettingError(("positions",), "expected at least one node, found none")
    if project := ground.projection:
        with under("positions"):
            points = np.array([place[:2] for place in fixed.values()]).reshape(-1, min(size, 2))
            for place, metres in zip(fixed.values(), project(points), strict=True):
                place[:2] = metres
        for node, rows in moving.items():
            with under("waypoints", node):
                rows[:, 1:3] = project(rows[:, 1:3])
    return Locations(fixed, moving, size)


def _waypoints(
    file: File,
    given: float | str | None,
    log: Origin | None,
    dt: float,
    ground: Ground,
    folder: DataFolder,
) -> dict[str, list[list[float]]]:
    """A file's waypoints in simulated seconds. Absolute times share the clock of the `log`."""
    from netsim.files.coordinates.positions import read_waypoints

    tracks, times = read_waypoints(file, folder, ground.degrees)
    first, last = min(times.seconds), max(times.seconds)
    if given is not None:
        zero = Origin.of(given, times, dt).zero
    elif log and log.absolute and is_absolute(times.kind, first):
        log.check(times, file.path)
        zero = log.zero
    elif times.kind != "seconds":
        raise InputError(f"{file.path}: its times are dates; set network.origin to that of step 0")
    else:
        zero = Decimal(0)
        if log and not log.absolute and log.zero and first < last and log.zero < last:
            warn(
                f"{file.path}: its times are simulated seconds, but step 0 of the measurements is "
                f"at {log}; network.origin = {log} puts both on one clock, and 0 keeps them apart"
            )
    return {
        node: [[float(time - zero), *track[time]] for time in sorted(track)]
        for node, track in tracks.items()
    }


def check_span(places: Places | None, end: float) -> None:
    """Warn of waypoints that lie wholly outside a run, which lasts until `end`."""
    tracks = [rows[:, 0] for rows in places.waypoints.values() if len(rows) > 1] if places else []
    if tracks:
        first, last = min(times[0] for times in tracks), max(times[-1] for times in tracks)
        if first >= end or last <= 0:
            warn(
                f"network.waypoints: they span {first:g} to {last:g} s, and the run 0 to {end:g} "
                "s, so no node moves; network.origin is a file's time at step 0"
            )


def _by_node(table: Any, form: str) -> dict[str, Array]:
    if not isinstance(table, Mapping | None):
        raise InputError(f"expected a file or a table {{ id = {form} }}, found {brief(table)}")
    found: dict[str, Array] = {}
    for node, value in (table or {}).items():
        with under(node):
            if node_id(node) in found:
                raise InputError("this node is listed twice")
            found[node_id(node)] = matrices.array(value)
            if (most := np.abs(found[node_id(node)]).max(initial=0)) > _FARTHEST:
                raise InputError(f"expected numbers up to {_FARTHEST:g}, found {most:g}")
    return found
