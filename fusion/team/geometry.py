"""What a robot reads of another robot or of a landmark: an offset, a range or a bearing.

A reading of another robot is a function of the pair's states, with the observer's first.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from netsim.arrays import Array
from netsim.fusion.nonlinear import Function
from netsim.fusion.sensors import SensorModel

Columns = Annotated[Array, "states columns"]


@dataclass(frozen=True, eq=False)
class Geometry:
    """Where the two ends of a line of sight are found."""

    states: int
    """Those of one robot."""
    position: list[int]
    heading: int | None
    place: Annotated[Array, "coordinates"] | None
    """A landmark's. Without it, the target is another robot."""

    @property
    def _width(self) -> int:
        return self.states if self.place is not None else 2 * self.states

    @property
    def _targets_position(self) -> list[int]:
        return [self.states + state for state in self.position]

    def target(self, x: Columns) -> Annotated[Array, "coordinates columns"]:
        if self.place is None:
            return x[self._targets_position]
        return np.broadcast_to(self.place[:, None], (len(self.place), x.shape[1]))

    def offset(self, x: Columns) -> Annotated[Array, "coordinates columns"]:
        return self.target(x) - x[self.position]

    def offset_sensor(self, R: Array) -> SensorModel:
        H = self._by_states(np.eye(len(self.position)))
        return SensorModel(H, R, offset=self.place)

    def polar(self, has_range: bool, has_bearing: bool) -> Function:
        """The range, the bearing, or both in that order."""
        size = has_range + has_bearing

        def h(x: Columns) -> Array:
            offset, values = self.offset(x), np.empty((size, x.shape[1]))
            if has_range:
                values[0] = np.sqrt(sum(offset * offset))
            if has_bearing:
                values[-1] = self._bearing(x, offset)
            return values

        def jacobian(x: Columns) -> Array:
            offset = self.offset(x)
            by_offset = np.zeros((size, *offset.shape))
            if has_range:
                by_offset[0] = offset / np.sqrt(_squared_length(offset))
            if has_bearing:
                squared = _squared_length(offset[:2])
                by_offset[-1, 0], by_offset[-1, 1] = -offset[1] / squared, offset[0] / squared
            H = self._by_states(by_offset)
            if has_bearing and self.heading is not None:
                H[-1, self.heading] = -1
            return H

        return Function(h, size, jacobian, angles=[size - 1] if has_bearing else [])

    def _bearing(self, x: Columns, offset: Array) -> Annotated[Array, "columns"]:
        direction: Array = np.arctan2(offset[1], offset[0])
        if self.heading is None:
            return direction
        return (direction - x[self.heading] + np.pi) % (2 * np.pi) - np.pi

    def _by_states(self, by_offset: Annotated[Array, "components coordinates ..."]) -> Array:
        """A Jacobian by the states, from that by the offset."""
        H = np.zeros((len(by_offset), self._width, *by_offset.shape[2:]))
        H[:, self.position] = -by_offset
        if self.place is None:
            H[:, self._targets_position] = by_offset
        return H


def _squared_length(offset: Annotated[Array, "coordinates columns"]) -> Array:
    """1 in place of 0: on top of the target there is no direction to measure."""
    squared: Array = np.asarray(sum(offset * offset))
    squared[squared == 0] = 1
    return squared
