"""Longitude and latitude as metres. Every coordinate that is projected passes through here."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, under, warn
from netsim.files.source import File
from netsim.files.tables.quantities import AXES, DEGREES, quantity
from netsim.files.tables.table import Table

_EARTH = 6.371e6
"""The mean radius in metres, for judging how far the plane leaves the ground."""


class Location(NamedTuple):
    longitude: float
    latitude: float


class Projection:
    """What `network.degrees` does to the coordinates of one scenario.

    If it is true, they are projected to the plane that touches the WGS 84 ellipsoid at the middle
    of the first points that are given. Otherwise they stay as they are.
    """

    def __init__(self, degrees: bool | None) -> None:
        self.degrees = degrees
        self.origin: Location | None = None

    def project(self, points: Annotated[Array, "points coordinates"]) -> None:
        """Replace the first two coordinates, longitude and latitude, by metres east and north."""
        if self.degrees:
            points[:, :2] = self._to_metres(points[:, :2])

    def project_columns(
        self,
        values: Annotated[Array, "rows values"],
        table: Table,
        columns: Sequence[int],
        labels: Sequence[str | None],
        *,
        east_first: bool,
    ) -> bool:
        """Project the longitude and latitude among a table's values, and say whether it was done.

        Args:
            values: The numbers of the table's `columns`. They are changed in place.
            labels: What each of the values serves as.
            east_first: Whether east goes before north, even if the labels have y before x.
        """
        pair = _longitude_and_latitude(table, columns, labels) if self.degrees else None
        if pair is None:
            if headed_in_degrees(table, columns):
                self.warn_if_undecided(table.file)
            return False
        follow_labels = not east_first and labels[pair[0]] == AXES[0]
        east_and_north = pair if follow_labels else sorted(pair)
        with under(table.file.path):
            values[:, east_and_north] = self._to_metres(values[:, pair])
        return True

    def longitude_first(self, table: Table, axes: list[int]) -> list[int]:
        """The columns of a point in the order for `project`, in whatever order they were chosen."""
        if headed_in_degrees(table, axes):
            self.warn_if_undecided(table.file)
        headings = [table.quantities[column] for column in axes[:2]]
        if self.degrees and headings == list(reversed(DEGREES)):
            return [axes[1], axes[0], *axes[2:]]
        return axes

    def warn_if_undecided(self, file: File) -> None:
        """For a file that says that it holds longitude and latitude."""
        if self.degrees is None:
            warn(
                f"{file.path}: longitude and latitude serve as coordinates, so distances are in "
                "degrees; network.degrees = true projects them to metres, and false keeps them"
            )

    def _to_metres(self, points: Annotated[Array, "points 2"]) -> Annotated[Array, "points 2"]:
        """A row that lacks its longitude or its latitude comes back as NaN."""
        from pymap3d import geodetic2enu

        if points.shape[1] != 2:
            raise InputError("degrees = true needs a longitude and a latitude, found one value")
        outside = (np.abs(points) > [360, 90]).any(axis=1)
        if outside.any():
            raise InputError(
                "with degrees = true, expected a longitude and then a latitude within ±90, found "
                f"{points[outside.argmax()].tolist()}"
            )
        metres = np.full(points.shape, np.nan)
        known = ~np.isnan(points).any(axis=1)
        if not known.any():
            return metres
        longitude, latitude = points[known].T
        if self.origin is None:  # a mean of directions, which also holds across the date line
            middle = np.angle(np.exp(1j * np.radians(longitude)).sum(), deg=True)
            self.origin = Location(float(middle), float(latitude.mean()))
        origin = self.origin
        east, north, up = geodetic2enu(latitude, longitude, 0, origin.latitude, origin.longitude, 0)
        shortening = -np.min(up) / _EARTH
        if shortening > 0.9:
            raise InputError(
                "expected places that a plane can hold, found some all round the globe"
            )
        if shortening > 0.01:
            warn(f"degrees: this far out, the plane shortens distances by up to {shortening:.0%}")
        metres[known] = np.column_stack([east, north])
        return metres


def headed_in_degrees(table: Table, columns: Sequence[int]) -> bool:
    return any(table.quantities[column] in DEGREES for column in columns)


def _longitude_and_latitude(
    table: Table, columns: Sequence[int], labels: Sequence[str | None]
) -> list[int] | None:
    """Their indices among the columns: those that are headed so, or else those used as x and y."""
    headings = [table.quantities[column] for column in columns]
    if all(name in headings for name in DEGREES):
        return [headings.index(name) for name in DEGREES]
    uses = [label and quantity(label) for label in labels]
    if all(name in uses for name in AXES[:2]):
        return [uses.index(name) for name in AXES[:2]]
    return None
