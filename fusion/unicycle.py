"""The unicycle: a robot with x, y and a heading, whose inputs are its speed and its turn rate.

Over one step it moves straight along φ, which is its heading halfway through the step.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from netsim.arrays import Array
from netsim.compiling import OUT, kernel
from netsim.fusion.gaussian import Gaussian, Transition
from netsim.fusion.nonlinear import Function, Motion
from netsim.fusion.roots import joint_root

NAMES = ("x", "y", "heading")
HEADING = 2

States = Annotated[Array, "lanes 3 1"]

_NO_DRIVE = np.zeros(3)


@dataclass(frozen=True, eq=False, kw_only=True)
class Unicycle(Motion):
    """One step. `noise` is diagonal, in the robot's own frame: along, across and in turn."""

    distance: float
    turn: float

    @classmethod
    def of(cls, distance: float, turn: float, noise: Array) -> Unicycle:
        """`noise` is any root of a diagonal covariance."""

        def f(x: Annotated[Array, "states columns"]) -> Array:
            phi = x[HEADING] + turn / 2
            east, north = distance * np.cos(phi), distance * np.sin(phi)
            return np.array([x[0] + east, x[1] + north, x[HEADING] + turn])

        deviations = np.diag(np.linalg.norm(noise, axis=1))
        return cls(Function(f, 3), deviations, _NO_DRIVE, distance=distance, turn=turn)

    def about(self, estimate: Gaussian) -> Transition:
        x, root = estimate._by_lane()
        F, noise, drive = np.empty((len(x), 3, 3)), np.empty((len(x), 3, 3)), np.empty((len(x), 3))
        _tangent(x, self.distance, self.turn, self.noise, F, noise, drive)
        if self.unscented:
            value, F, residual = self.f.near(x, root, unscented=True)
            assert residual is not None
            noise, drive = joint_root(noise, residual), (value - F @ x)[..., 0]
        if estimate.mean.ndim == 2:
            return Transition(F[0], noise[0], drive[0])
        return Transition(F, noise, drive)

    def drawn(self, x: States, unit: States) -> States:
        """The next true states, from these and from unit noise."""
        moved = np.empty(x.shape)
        _drive(x, self.distance, self.turn, self.noise, np.ascontiguousarray(unit), moved)
        return moved


@kernel
def _tangent(
    x: States,
    distance: float,
    turn: float,
    own_noise: Annotated[Array, "3 3"],
    F: Annotated[Array, "lanes 3 3", OUT],
    noise: Annotated[Array, "lanes 3 3", OUT],
    drive: Annotated[Array, "lanes 3", OUT],
) -> None:
    """F, the root of the noise in the world's frame, and the drive f(x) - F x."""
    along, across = own_noise[0, 0], own_noise[1, 1]
    F[:], noise[:] = 0.0, 0.0
    for lane in range(len(x)):
        heading = x[lane, HEADING, 0]
        cos, sin = np.cos(heading + turn / 2), np.sin(heading + turn / 2)
        east, north = distance * cos, distance * sin
        F[lane, 0, 0] = F[lane, 1, 1] = F[lane, HEADING, HEADING] = 1.0
        F[lane, 0, HEADING], F[lane, 1, HEADING] = -north, east
        noise[lane, 0, 0], noise[lane, 0, 1] = along * cos, -across * sin
        noise[lane, 1, 0], noise[lane, 1, 1] = along * sin, across * cos
        noise[lane, HEADING, HEADING] = own_noise[HEADING, HEADING]
        drive[lane, 0], drive[lane, 1] = east + north * heading, north - east * heading
        drive[lane, HEADING] = turn


@kernel
def _drive(
    x: States,
    distance: float,
    turn: float,
    own_noise: Annotated[Array, "3 3"],
    unit: States,
    moved: Annotated[States, OUT],
) -> None:
    for lane in range(len(x)):
        heading = x[lane, HEADING, 0]
        cos, sin = np.cos(heading + turn / 2), np.sin(heading + turn / 2)
        along = distance + own_noise[0, 0] * unit[lane, 0, 0]
        across = own_noise[1, 1] * unit[lane, 1, 0]
        moved[lane, 0, 0] = x[lane, 0, 0] + along * cos - across * sin
        moved[lane, 1, 0] = x[lane, 1, 0] + along * sin + across * cos
        moved[lane, HEADING, 0] = heading + turn + own_noise[2, 2] * unit[lane, HEADING, 0]
