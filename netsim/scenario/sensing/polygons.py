"""A sensor's field of view: a polygon, and the points inside it."""

from typing import Annotated

import numpy as np

from netsim.arrays import Array, Mask
from netsim.errors import InputError
from netsim.scenario.values import matrices

Corners = Annotated[Array, "corners 2"]


def polygon(corners: Array) -> Corners:
    """The corners, checked."""
    matrices.matrix(corners, None, 2)
    if len(corners) < 3:
        raise InputError(f"expected a polygon of at least 3 corners, found {len(corners)}")
    if np.linalg.matrix_rank(corners - corners[0]) < 2:
        raise InputError("expected a polygon with an area, found corners on one line")
    a, b = corners, np.roll(corners, -1, axis=0)
    splits = _side(a, b, a[:, None]) * _side(a, b, b[:, None]) < 0
    crossing = splits & splits.T
    if crossing.any():
        first, second = np.argwhere(crossing)[0]
        raise InputError(
            f"expected the corners in order round the polygon, found that the edges from corners "
            f"{first} and {second} cross"
        )
    return corners


def _side(a: Array, b: Array, points: Array) -> Array:
    """Positive where a point is left of the line from a to b, and 0 on it."""
    along, to = b - a, points - a
    side: Array = along[..., 0] * to[..., 1] - along[..., 1] * to[..., 0]
    return side


def inside(corners: Corners, points: Annotated[Array, "points 2"]) -> Annotated[Mask, "points"]:
    """By the even-odd rule. The boundary is inside."""
    a, b, p = corners, np.roll(corners, -1, axis=0), points[:, None]
    side = _side(a, b, p)
    starts_below = a[:, 1] <= p[..., 1]
    ends_below = b[:, 1] <= p[..., 1]
    crossed = (starts_below != ends_below) & ((side > 0) == starts_below)
    on_edge = (side == 0) & (((p - a) * (p - b)).sum(axis=-1) <= 0)
    found: Mask = (crossed.sum(axis=1) % 2 == 1) | on_edge.any(axis=1)
    return found
