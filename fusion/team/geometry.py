"""What a robot reads of another robot or of a landmark: an offset, a range or a bearing.

A reading of another robot is a function of the pair's states, with the observer's first.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.compiling import OUT, kernel
from netsim.fusion.nonlinear import Function, Tangent
from netsim.fusion.sensors import SensorModel

Columns = Annotated[Array, "states columns"]
States = Annotated[Array, "lanes states columns"]

_NONE = -1
"""In place of the heading's index."""

_NO_PLACE, _NO_JACOBIANS = np.empty(0), np.empty((0, 0, 0))


@dataclass(frozen=True, eq=False)
class Geometry:
    """Where the two ends of a line of sight are found."""

    states: int
    """Those of one robot."""
    position: Annotated[Indices, "coordinates"]
    heading: int | None
    place: Annotated[Array, "coordinates"] | None
    """A landmark's. Without it, the target is another robot."""

    @property
    def width(self) -> int:
        """The number of states that a reading depends on."""
        return self.states if self.place is not None else 2 * self.states

    def target(self, x: Columns) -> Annotated[Array, "coordinates columns"]:
        if self.place is None:
            return x[self.states + self.position]
        return np.broadcast_to(self.place[:, None], (len(self.place), x.shape[1]))

    def offset(self, x: Columns) -> Annotated[Array, "coordinates columns"]:
        return self.target(x) - x[self.position]

    def offset_sensor(self, R: Array) -> SensorModel:
        unit, H = np.eye(len(self.position)), np.zeros((len(self.position), self.width))
        H[:, self.position] = -unit
        if self.place is None:
            H[:, self.states + self.position] = unit
        return SensorModel(H, R, offset=self.place)


class Polar(Function):
    """The range, the bearing, or both in that order. It is compiled, as teams ask it so often."""

    def __init__(self, geometry: Geometry, has_range: bool, has_bearing: bool) -> None:
        size = has_range + has_bearing
        super().__init__(self._values, size, self._slopes, [size - 1] if has_bearing else [])
        self._geometry = geometry
        self._constants = (
            _NO_PLACE if geometry.place is None else np.ascontiguousarray(geometry.place),
            geometry.position,
            _NONE if geometry.heading is None else geometry.heading,
            has_range,
            has_bearing,
        )

    def between(self, lanes: Indices, observer: States, target: States) -> Tangent:
        """In the listed lanes only, from the means of two robots."""
        values = np.empty((len(lanes), self.size, 1))
        H = np.zeros((len(lanes), self.size, self._geometry.width))
        _polar(lanes, observer, target, 0, *self._constants, values, H)
        return Tangent(values, H)

    def __call__(self, x: States, lanes: Mask | None = None) -> Array:
        return self._in_lanes(x, lanes, with_slope=False).value

    def near(self, x: States, root: Array, unscented: bool, lanes: Mask | None = None) -> Tangent:
        if unscented:
            return super().near(x, root, unscented, lanes)
        return self._in_lanes(x, lanes, with_slope=True)

    def _in_lanes(self, x: States, lanes: Mask | None, with_slope: bool) -> Tangent:
        """It is zero outside `lanes`."""
        x = np.ascontiguousarray(x)
        listed = np.arange(len(x)) if lanes is None else np.flatnonzero(lanes)
        values = np.empty((len(listed), self.size, x.shape[2]))
        H = np.zeros((len(listed), self.size, x.shape[1])) if with_slope else _NO_JACOBIANS
        _polar(listed, x, x, self._geometry.states, *self._constants, values, H)
        if lanes is None:
            return Tangent(values, H)
        return Tangent(
            _spread(values, listed, len(x)), _spread(H, listed, len(x)) if with_slope else H
        )

    def _values(self, x: Columns) -> Annotated[Array, "components columns"]:
        values: Array = self(x[None])[0]
        return values

    def _slopes(self, x: Columns) -> Annotated[Array, "components states columns"]:
        return self._in_lanes(x.T[..., None], None, with_slope=True).slope.transpose(1, 2, 0)


def _spread(listed: Array, lanes: Indices, count: int) -> Array:
    everywhere = np.zeros((count, *listed.shape[1:]))
    everywhere[lanes] = listed
    return everywhere


@kernel
def _polar(
    lanes: Annotated[Indices, "listed_lanes"],
    observer: States,
    target: States,
    first_of_target: int,
    place: Annotated[Array, "coordinates_or_none"],
    position: Annotated[Indices, "coordinates"],
    heading: int,
    has_range: bool,
    has_bearing: bool,
    values: Annotated[Array, "listed_lanes components columns", OUT],
    H: Annotated[Array, "listed_lanes_or_none components states", OUT],
) -> None:
    """The target is at `place`, or else its states are those from `first_of_target` on.

    H must be zero at first. On top of the target there is no direction, and it stays zero.
    """
    offset, last = np.empty(len(position)), values.shape[1] - 1
    for number in range(len(lanes)):
        lane = lanes[number]
        for column in range(values.shape[2]):
            square = 0.0
            for axis, state in enumerate(position):
                there = place[axis] if len(place) else target[lane, first_of_target + state, column]
                offset[axis] = there - observer[lane, state, column]
                square += offset[axis] * offset[axis]
            distance = math.sqrt(square)
            if has_range:
                values[number, 0, column] = distance
            if has_bearing:
                bearing = math.atan2(offset[1], offset[0])
                if heading != _NONE:
                    bearing -= observer[lane, heading, column]
                    bearing -= math.tau * np.floor(bearing / math.tau + 0.5)
                values[number, last, column] = bearing
        if not len(H):
            continue

        if has_range and distance != 0:
            for axis, state in enumerate(position):
                H[number, 0, state] = -offset[axis] / distance
        if has_bearing:
            square = offset[0] * offset[0] + offset[1] * offset[1]
            if square != 0:
                H[number, last, position[0]] = offset[1] / square
                H[number, last, position[1]] = -offset[0] / square
        if not len(place):
            for row in range(last + 1):
                for state in position:
                    H[number, row, H.shape[2] // 2 + state] = -H[number, row, state]
        if has_bearing and heading != _NONE:
            H[number, last, heading] -= 1
