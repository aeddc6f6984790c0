"""Longitude and latitude as metres. Every coordinate that is projected passes through here."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Mask
from netsim.errors import InputError, warn
from netsim.files.source import File
from netsim.files.tables.quantities import DEGREES, as_axis, quantity
from netsim.files.tables.table import Table

_EARTH = 6.371e6
"""The mean radius in metres."""
_REACH = 2e6
"""Numbers that would lie further from the origin than so many metres are not its degrees."""
_CLOSE = 0.5
"""Numbers that are all within this of the origin's degrees are hardly metres."""
_STRAY_METRES, _STRAY_FACTOR = 1e5, 20
"""A stray point is this far from the middle of the others, and so many times as far as most."""

_Points = Annotated[Array, "points 2"]
_Values = Annotated[Array, "rows values"]
_Labels = Sequence[str | None]


class Location(NamedTuple):
    longitude: float
    latitude: float


class Source(NamedTuple):
    """Where some points were written: at a key, or on these lines of a file."""

    name: str
    lines: Sequence[int] | None = None

    def of(self, point: int) -> str:
        return self.name if self.lines is None else f"{self.name}, line {self.lines[point]}"

    def error(self, point: int, problem: str) -> InputError:
        """The caller puts the key in front."""
        return InputError(problem if self.lines is None else f"{self.of(point)}: {problem}")


class Projection:
    """What `network.degrees` does to the coordinates of one scenario.

    If it is true, they are projected to the plane that touches the WGS 84 ellipsoid at the middle
    of the first points that are given. Otherwise they stay as they are. Arrays change in place.
    """

    def __init__(self, degrees: bool | None) -> None:
        self.degrees = degrees
        self.origin: Location | None = None

    def project(self, points: Annotated[Array, "points coordinates"], source: Source) -> None:
        """Replace the first two coordinates, longitude and latitude, by metres east and north."""
        if self.degrees:
            points[:, :2] = self._to_metres(points[:, :2], source)

    def project_values(self, values: _Values, labels: _Labels, source: Source) -> None:
        """Project each x and y among values that have no headings, unless they must be metres."""
        if self.degrees:
            self._project_by_use(values, dict(enumerate(_axes(labels))), source, certain=False)

    def project_columns(
        self, values: _Values, table: Table, columns: Sequence[int], labels: _Labels, source: Source
    ) -> None:
        """Project the columns that are headed as longitude and latitude, or used as x and y.

        Args:
            values: The numbers of the table's `columns`.
            labels: What each of the values serves as.
        """
        if not self.degrees:
            if _headed_in_degrees(table, columns):
                self.warn_if_undecided(table.file)
            return
        headings = {index: table.quantities[column] for index, column in enumerate(columns)}
        uses = dict(enumerate(_axes(labels)))
        headed = _pairs(headings, *DEGREES)
        for pair in headed:
            serve_as = {uses.pop(index): index for index in pair}
            named = serve_as.keys() == {"x", "y"}
            east_and_north = [serve_as["x"], serve_as["y"]] if named else sorted(pair)
            values[:, east_and_north] = self._to_metres(values[:, pair], source)
        paired = {index for pair in _pairs(uses, "x", "y") for index in pair}
        for index in uses.keys() - paired:
            if headings.get(index) in DEGREES:
                raise InputError(
                    f"{source.name}: degrees = true needs both longitude and latitude, found "
                    f"{table.title(columns[index])} alone"
                )
        self._project_by_use(values, uses, source, certain=not headed)

    def _project_by_use(
        self, values: _Values, uses: dict[int, str | None], source: Source, certain: bool
    ) -> None:
        """With `certain`, the first x and y are degrees, wherever that puts them."""
        for number, pair in enumerate(_pairs(uses, "x", "y")):
            if (certain and number == 0) or self._may_be_degrees(values[:, pair]):
                values[:, pair] = self._to_metres(values[:, pair], source)
            else:
                warn(
                    f"{source.name}: degrees = true, but {values[-1, pair].tolist()} and the like "
                    "are no longitude and latitude near the origin, and are taken as metres"
                )
            uses = {index: use for index, use in uses.items() if index not in pair}
        suspects = self._like_the_origin(values, uses)
        if suspects:
            raise InputError(
                f"{source.name}: values such as {np.nanmax(values[:, suspects[0]]):g} look like "
                "degrees, which are projected only in pairs: as columns headed longitude and "
                "latitude, or as the states that system.names calls x and y"
            )

    def refuse_degrees(self, state: Annotated[Array, "states"], names: _Labels) -> None:
        """For a state that must be in metres."""
        suspects = self._like_the_origin(state[None], dict(enumerate(_axes(names))))
        if len(suspects) == 2:
            place = state[suspects]
            east, north, _ = self._from_origin(place[None])[0]
            raise InputError(
                f"expected metres, also with degrees = true, found {place.tolist()}, which look "
                f"like degrees; that place is {east:.2f} m east and {north:.2f} m north of the "
                "origin"
            )

    def _like_the_origin(self, values: _Values, uses: dict[int, str | None]) -> list[int]:
        """The indices of the values that stay close to the origin's longitude and latitude."""
        if self.origin is None:
            return []
        origin = {"x": self.origin.longitude, "y": self.origin.latitude}
        candidates = [{use: index for index, use in uses.items() if use in origin}]
        if all(uses.get(index, "") is None for index in (0, 1)):  # nothing says what they are
            candidates += [{"x": 0, "y": 1}, {"x": 1, "y": 0}]
        for found in candidates:
            axes = sorted(found)
            indices = [found[axis] for axis in axes]
            degrees = np.array([origin[axis] for axis in axes])
            offsets = np.abs(values[:, indices] - degrees)
            offsets = offsets[~np.isnan(offsets).any(axis=1)]
            # Near longitude 0 and latitude 0, small numbers of metres look the same.
            if offsets.size and offsets.max() < _CLOSE and np.abs(degrees).max() > 2:
                return indices
        return []

    def longitude_first(self, table: Table, axes: list[int]) -> list[int]:
        """The columns of a point in the order for `project`, in whatever order they were chosen."""
        if _headed_in_degrees(table, axes):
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

    def _may_be_degrees(self, points: _Points) -> bool:
        points = points[~np.isnan(points).any(axis=1)]
        if _out_of_range(points).any():
            return False
        if self.origin is None or not len(points):
            return True
        return bool(np.linalg.norm(self._from_origin(points), axis=1).max() < _REACH)

    def _from_origin(self, points: _Points) -> Annotated[Array, "points east_north_up"]:
        from pymap3d import geodetic2enu

        origin = self.origin
        assert origin is not None
        longitude, latitude = points.T
        enu = geodetic2enu(latitude, longitude, 0, origin.latitude, origin.longitude, 0)
        return np.column_stack(enu)

    def _to_metres(self, points: _Points, source: Source) -> _Points:
        """A row that lacks its longitude or its latitude comes back as NaN."""
        if points.shape[1] != 2:
            raise InputError("degrees = true needs a longitude and a latitude, found one value")
        outside = np.flatnonzero(_out_of_range(points))
        if len(outside):
            raise source.error(
                outside[0],
                "with degrees = true, expected a longitude and then a latitude within ±90, found "
                f"{points[outside[0]].tolist()}",
            )
        metres = np.full(points.shape, np.nan)
        known = np.flatnonzero(~np.isnan(points).any(axis=1))
        if not len(known):
            return metres
        if self.origin is None:  # a mean of directions, which also holds across the date line
            longitude, latitude = points[known].T
            middle = np.angle(np.exp(1j * np.radians(longitude)).sum(), deg=True)
            self.origin = Location(float(middle), float(latitude.mean()))
        places = self._from_origin(points[known])
        metres[known] = places[:, :2]

        # The plane leaves the ground by `up`, and foreshortens it in proportion.
        shortening = -places[:, 2].min() / _EARTH
        stray = _stray(places)
        odd = known[places[:, 2].argmin() if stray is None else stray]
        place = points[odd].tolist()
        if shortening > 0.9:
            problem = f"expected places that a plane can hold, found {place} far round the globe"
            raise source.error(odd, problem)
        if stray is not None:
            warn(f"{source.of(odd)}: {place} is far from the other points, but is used as written")
        if shortening > 0.01:
            warn(
                f"{source.of(odd)}: as far from the origin as {place}, the plane shortens "
                f"distances by up to {shortening:.0%}"
            )
        return metres


def _stray(places: Annotated[Array, "points east_north_up"]) -> int | None:
    """The index of the point that is furthest from the others, if it is very far."""
    distances = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    if distances.max() > max(_STRAY_METRES, _STRAY_FACTOR * float(np.median(distances))):
        return int(distances.argmax())
    return None


def _out_of_range(points: _Points) -> Annotated[Mask, "points"]:
    return np.asarray((np.abs(points) > [360, 90]).any(axis=1))


def _headed_in_degrees(table: Table, columns: Sequence[int]) -> bool:
    return any(table.quantities[column] in DEGREES for column in columns)


def _axes(labels: _Labels) -> list[str | None]:
    """What each label means, with x for east or longitude, and y for north or latitude."""
    return [label and as_axis(quantity(label)) for label in labels]


def _pairs(meanings: dict[int, str | None], first: str, second: str) -> list[list[int]]:
    """The indices of each `first` and the `second` that goes with it."""
    firsts = [index for index, meaning in meanings.items() if meaning == first]
    seconds = [index for index, meaning in meanings.items() if meaning == second]
    return [list(pair) for pair in zip(firsts, seconds, strict=False)]
