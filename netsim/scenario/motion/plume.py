"""The atmospheric dispersion model of Tamjidi et al.: advection and diffusion on a grid."""

import math
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError

GRID = (4, 4, 5)
R = 5e-4
RECEPTORS = np.array(
    [
        (60, 130, 0),
        (76, 70, 10),
        (267, -21, 10),
        (331, 308, 1),
        (514, 182, 15),
        (904, 75, 2),
        (1288, 116, 3),
        (1254, 383, 12),
        (972, 507, 12),
    ],
    dtype=float,
)
_SOURCES = np.array(  # x, y, z in metres; tonnes a year
    [
        (280, 75, 15, 35),
        (300, 205, 35, 80),
        (900, 25, 15, 5),
        (1100, 185, 15, 5),
        (500, 250, 10, 10),
        (1300, 230, 10, 5),
        (500, 330, 10, 5),
        (1700, 170, 10, 10),
        (1400, 240, 15, 5),
        (700, 200, 20, 10),
    ],
    dtype=float,
)
_WIND = 4.0
_SPIN_UP = 400.0


def _diffusivity(x: Array, a: float, b: float) -> Array:
    return _WIND * a**2 / 2 * x * (2 + b * x) / (1 + b * x) ** 2


class Plume:
    """The same 1600 × 400 × 50 m of air at any grid size. States run over x, then y, then z."""

    def __init__(self, grid: tuple[int, int, int] = GRID) -> None:
        self.grid = grid
        self.spacing = dx, dy, dz = 1600 / grid[0], 400 / grid[1], 50 / grid[2]
        self.axes: tuple[Any, ...] = (
            dx * np.arange(1, grid[0] + 1),
            -100 + dy * np.arange(1, grid[1] + 1),
            dz * np.arange(grid[2]),
        )

    def row(self, place: Array) -> Array:
        """The row of H that reads the grid node nearest to `place`."""
        if len(place) != 3:
            raise InputError(f"expected a position (x, y, z), found {place.tolist()}")
        cell = [np.abs(axis - at).argmin() for axis, at in zip(self.axes, place, strict=True)]
        row = np.zeros(self.grid)
        row[tuple(cell)] = 1
        return row.ravel()

    def model(self, dt: float) -> tuple[Array, Array, Array]:
        """F and B u for a step of `dt`, in as many sub-steps as stability needs, and x0."""
        (nx, ny, nz), (dx, dy, dz) = self.grid, self.spacing
        rate_y = _diffusivity(self.axes[0], 0.08, 1e-4) / dy**2
        rate_z = _diffusivity(self.axes[0], 0.06, 1.5e-3) / dz**2
        # With this many, a cell never gives away more than it holds.
        parts = math.ceil(dt * (2 * rate_y + 2 * rate_z + 2 * _WIND / dx).max())
        h = dt / parts
        C = _WIND * h / dx
        along = (1 - C - C**2) * np.eye(nx) + (C + C**2 / 2) * np.eye(nx, k=-1)
        along += C**2 / 2 * np.eye(nx, k=1)
        across, upward = (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n) for n in (ny, nz))
        upward[0, 1] = 2  # the ground reflects
        step = (
            np.kron(along, np.eye(ny * nz))
            + np.kron(np.diag(h * rate_y), np.kron(across, np.eye(nz)))
            + np.kron(np.diag(h * rate_z), np.kron(np.eye(ny), upward))
        )
        emitted = h * sum(self.row(source[:3]) * source[3] / 31536 for source in _SOURCES)
        # The input rides along as one more state, so that a matrix power takes many steps.
        whole = np.eye(len(step) + 1)
        whole[:-1, :-1], whole[:-1, -1] = step, emitted
        one = np.linalg.matrix_power(whole, parts)
        x0 = np.linalg.matrix_power(whole, round(_SPIN_UP / h))[:-1, -1]
        return one[:-1, :-1].copy(), one[:-1, -1].copy(), x0.copy()
