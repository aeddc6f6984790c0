"""Nodes that each draw places at random in an area, where they stay or move by random waypoints.

Each node has its own random stream. So its path depends neither on the other nodes, nor on the
times at which it is asked for.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from netsim.arrays import Array, Mask
from netsim.streams import Streams


@dataclass(frozen=True)
class Area:
    """A rectangle with a corner at the origin."""

    width: float
    height: float

    @property
    def diagonal(self) -> float:
        return math.hypot(self.width, self.height)

    @property
    def mean_distance(self) -> float:
        """Between two uniform points, in a form that stays exact for a thin rectangle."""
        a, b, d = self.width, self.height, self.diagonal
        logarithms = b * b / a * math.asinh(a / b) + a * a / b * math.asinh(b / a)
        return (3 * d - a * a / (a + d) - b * b / (b + d)) / 15 + logarithms / 6

    def points(self, shares: Annotated[Array, "2 nodes lanes"]) -> Array:
        points: Array = shares * np.array([self.width, self.height])[:, None, None]
        return points


@dataclass(frozen=True)
class Pace:
    """Each leg has a uniform speed between `slowest` and `fastest`, and ends with a pause."""

    slowest: float
    fastest: float
    pause: float

    def seconds_per_leg(self, area: Area) -> float:
        """On average, with its pause."""
        spread = self.fastest - self.slowest
        slowness = math.log1p(spread / self.slowest) / spread if spread else 1 / self.slowest
        return area.mean_distance * slowness + self.pause


def scattered(
    area: Area, nodes: Sequence[str], seed: int, draws: Sequence[int]
) -> Annotated[Array, "2 nodes lanes"]:
    """A uniform place for each node."""
    shares = [Streams(seed, draws, f"place of {node}").uniform(2) for node in nodes]
    return area.points(np.stack(shares, axis=1))


class RandomWaypoints:
    """Nodes that go straight to a uniform point, pause there, and choose the next.

    They start in the stationary state of this process (Navidi and Camp, 2004). Started from uniform
    places and speeds, they would drift to the middle and slow down as the run goes on.
    """

    def __init__(
        self, area: Area, pace: Pace, nodes: Sequence[str], seed: int, draws: Sequence[int]
    ) -> None:
        self._area = area
        self._pace = pace
        self._streams = [Streams(seed, draws, f"waypoints of {node}") for node in nodes]
        everyone = np.ones((len(nodes), len(draws)), bool)
        numbers = self._uniform(5, everyone)
        paused = numbers[0] < pace.pause / pace.seconds_per_leg(area)
        done, speed_share, resting_place = numbers[1], numbers[2], area.points(numbers[3:])

        # A moment is more likely to fall in a leg that takes long: a long one, or a slow one.
        origin, target = self._legs_by_length(everyone)
        speed = pace.slowest * (pace.fastest / pace.slowest) ** speed_share
        duration = _distance(origin, target) / speed

        # Each node's current leg. One that starts paused has just ended a leg.
        self._origin: Annotated[Array, "2 nodes lanes"] = origin
        self._target: Annotated[Array, "2 nodes lanes"] = np.where(paused, resting_place, target)
        self._duration: Annotated[Array, "nodes lanes"] = duration
        self._arrival: Annotated[Array, "nodes lanes"] = np.where(
            paused, -done * pace.pause, (1 - done) * duration
        )

    def at(self, time: float) -> Annotated[Array, "2 nodes lanes"]:
        """The time must not be before the one that was asked for last."""
        while (leaving := self._arrival + self._pace.pause < time).any():
            self._set_off(leaving)
        share_left = np.maximum(self._arrival - time, 0) / self._duration
        return self._target + share_left * (self._origin - self._target)

    def _set_off(self, leaving: Annotated[Mask, "nodes lanes"]) -> None:
        pace, numbers = self._pace, self._uniform(3, leaving)
        target = self._area.points(numbers[:2])
        speed = pace.slowest + (pace.fastest - pace.slowest) * numbers[2]
        duration = _distance(self._target, target) / speed
        np.copyto(self._origin, self._target, where=leaving)
        np.copyto(self._target, target, where=leaving)
        np.copyto(self._duration, duration, where=leaving)
        np.copyto(self._arrival, self._arrival + pace.pause + duration, where=leaving)

    def _legs_by_length(self, wanted: Annotated[Mask, "nodes lanes"]) -> tuple[Array, Array]:
        """Pairs of uniform points, each kept with a probability in proportion to its distance."""
        origin, target = np.zeros((2, 2, *wanted.shape))
        while wanted.any():
            numbers = self._uniform(5, wanted)
            np.copyto(origin, self._area.points(numbers[:2]), where=wanted)
            np.copyto(target, self._area.points(numbers[2:4]), where=wanted)
            kept = numbers[4] * self._area.diagonal < _distance(origin, target)
            wanted = wanted & ~kept
        return origin, target

    def _uniform(
        self, count: int, wanted: Annotated[Mask, "nodes lanes"]
    ) -> Annotated[Array, "count nodes lanes"]:
        """A stream moves on only where its numbers are wanted."""
        numbers = np.ones((count, *wanted.shape))
        for node in np.flatnonzero(wanted.any(axis=1)).tolist():
            numbers[:, node] = self._streams[node].uniform(count, wanted[node])
        return numbers


def _distance(a: Annotated[Array, "2 nodes lanes"], b: Annotated[Array, "2 nodes lanes"]) -> Array:
    gap = a - b
    distance: Array = np.sqrt(gap[0] * gap[0] + gap[1] * gap[1])
    return distance
