"""Longitude and latitude as metres east and north of one origin."""

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, warn

_EARTH = 6.371e6
"""The mean radius in metres, for judging how far the plane leaves the ground."""


class Projection:
    """The plane that touches the WGS 84 ellipsoid at the middle of the first points it is given."""

    def __init__(self) -> None:
        self.origin: tuple[float, float] | None = None

    def __call__(self, points: Array) -> Array:
        """Rows of longitude and latitude in degrees. A row that lacks either has no place."""
        from pymap3d import geodetic2enu

        if points.shape[1] != 2:
            raise InputError("degrees = true needs a longitude and a latitude, found one value")
        if (outside := (np.abs(points) > [360, 90]).any(axis=1)).any():
            raise InputError(
                "with degrees = true, expected a longitude and then a latitude within ±90, found "
                f"{points[outside.argmax()].tolist()}"
            )
        metres, known = np.full(points.shape, np.nan), ~np.isnan(points).any(axis=1)
        if not known.any():
            return metres
        longitude, latitude = points[known].T
        if self.origin is None:  # a mean of directions, which also holds across the date line
            middle = np.angle(np.exp(1j * np.radians(longitude)).sum(), deg=True)
            self.origin = float(middle), float(latitude.mean())
        east, north, up = geodetic2enu(latitude, longitude, 0, self.origin[1], self.origin[0], 0)
        if (shrunk := -np.min(up) / _EARTH) > 0.9:
            raise InputError(
                "expected places that a plane can hold, found some all round the globe"
            )
        if shrunk > 0.01:
            warn(f"degrees: this far out, the plane shortens distances by up to {shrunk:.0%}")
        metres[known] = np.column_stack([east, north])
        return metres


class Ground:
    """What the coordinates of all files have in common: the network's `degrees`."""

    def __init__(self, degrees: bool | None) -> None:
        self.degrees = degrees
        self.projection = Projection() if degrees else None
