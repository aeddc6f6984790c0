"""The unicycle: a robot with x, y and a heading, whose inputs are its speed and its turn rate.

Over one step it moves straight along φ, which is its heading halfway through the step.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from netsim.arrays import Array
from netsim.fusion.gaussian import Gaussian, Transition
from netsim.fusion.nonlinear import Function, Motion
from netsim.fusion.roots import joint_root

NAMES = ("x", "y", "heading")
HEADING = 2

_NO_DRIVE = np.zeros(3)


@dataclass(frozen=True, eq=False, kw_only=True)
class Unicycle(Motion):
    """One step. `noise` is in the robot's own frame: along, across and in turn."""

    distance: float
    turn: float

    @classmethod
    def of(cls, distance: float, turn: float, noise: Array) -> Unicycle:
        def f(x: Annotated[Array, "states columns"]) -> Array:
            phi = x[HEADING] + turn / 2
            east, north = distance * np.cos(phi), distance * np.sin(phi)
            return np.array([x[0] + east, x[1] + north, x[HEADING] + turn])

        return cls(Function(f, 3), noise, _NO_DRIVE, distance=distance, turn=turn)

    def noise_at(self, x: Annotated[Array, "lanes states 1"]) -> Annotated[Array, "lanes 3 3"]:
        """The root of the noise in the world's frame."""
        phi = x[:, HEADING, 0] + self.turn / 2
        return self._turned(np.cos(phi), np.sin(phi))

    def _turned(self, cos: Array, sin: Array) -> Array:
        along, across, in_turn = self.noise.diagonal()
        noise = np.zeros((len(cos), 3, 3))
        noise[:, 0, 0], noise[:, 0, 1] = along * cos, -across * sin
        noise[:, 1, 0], noise[:, 1, 1] = along * sin, across * cos
        noise[:, HEADING, HEADING] = in_turn
        return noise

    def about(self, estimate: Gaussian) -> Transition:
        x, root = estimate._by_lane()
        if self.unscented:
            value, F, residual = self.f.near(x, root, unscented=True)
            assert residual is not None
            noise, drive = joint_root(self.noise_at(x), residual), (value - F @ x)[..., 0]
        else:
            F, noise, drive = self._tangent(x[:, HEADING, 0])
        if estimate.mean.ndim == 2:
            return Transition(F[0], noise[0], drive[0])
        return Transition(F, noise, drive)

    def _tangent(self, heading: Annotated[Array, "lanes"]) -> tuple[Array, Array, Array]:
        """F, the noise, and the drive f(x) - F x."""
        phi = heading + self.turn / 2
        cos, sin = np.cos(phi), np.sin(phi)
        east, north = self.distance * cos, self.distance * sin
        F, drive = np.zeros((len(phi), 3, 3)), np.empty((len(phi), 3))
        F[:, 0, 0] = F[:, 1, 1] = F[:, HEADING, HEADING] = 1
        F[:, 0, HEADING], F[:, 1, HEADING] = -north, east
        drive[:, 0], drive[:, 1] = east + north * heading, north - east * heading
        drive[:, HEADING] = self.turn
        return F, self._turned(cos, sin), drive
