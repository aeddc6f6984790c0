"""A sensor's field of view: a polygon, and the points inside it."""

from typing import Annotated

import numpy as np

from netsim import limits
from netsim.arrays import Array, Mask
from netsim.errors import InputError
from netsim.files.coordinates.projection import Projection, Source
from netsim.files.source import DataFolder
from netsim.scenario.values import matrices

Corners = Annotated[Array, "corners 2"]

_PAIRS = 2**18
"""So many pairs of a point and an edge are looked at together, which bounds the memory."""


def read_view(given: object, key: str, folder: DataFolder, projection: Projection) -> Array:
    """The corners of a sensor's `view`, checked and projected."""
    corners = polygon(matrices.array(given, folder)).copy()
    projection.project_values(corners, ("x", "y"), Source(key))
    return corners


def polygon(corners: Array) -> Corners:
    """The corners, checked."""
    matrices.matrix(corners, None, 2)
    if len(corners) < 3:
        raise InputError(f"expected a polygon of at least 3 corners, found {len(corners)}")
    limits.at_most(len(corners), limits.CORNERS, "corners", "simplify the polygon")
    if np.linalg.matrix_rank(corners - corners[0]) < 2:
        raise InputError("expected a polygon with an area, found corners on one line")
    crossing = _crossing_edges(corners)
    if crossing:
        first, second = crossing
        raise InputError(
            f"expected the corners in order round the polygon, found that the edges from corners "
            f"{first} and {second} cross"
        )
    return corners


def _crossing_edges(corners: Corners) -> list[int] | None:
    """Two edges that cross, each by the corner where it starts.

    Going from left to right, an edge is compared only with those that begin before it ends.
    """
    following = np.roll(corners, -1, axis=0)
    left = np.minimum(corners[:, 0], following[:, 0])
    order = np.argsort(left, kind="stable")
    starts, ends = corners[order], following[order]
    stops = np.searchsorted(left[order], np.maximum(starts[:, 0], ends[:, 0]), side="right")
    for edge, stop in enumerate(stops.tolist()):
        a, b = starts[edge], ends[edge]
        c, d = starts[edge + 1 : stop], ends[edge + 1 : stop]
        crosses = (_side(a, b, c) * _side(a, b, d) < 0) & (_side(c, d, a) * _side(c, d, b) < 0)
        if crosses.any():
            return sorted(order[[edge, edge + 1 + int(crosses.argmax())]].tolist())
    return None


def _side(a: Array, b: Array, points: Array) -> Array:
    """Positive where a point is left of the line from a to b, and 0 on it."""
    along, to = b - a, points - a
    side: Array = along[..., 0] * to[..., 1] - along[..., 1] * to[..., 0]
    return side


def inside(corners: Corners, points: Annotated[Array, "points 2"]) -> Annotated[Mask, "points"]:
    """By the even-odd rule. The boundary is inside."""
    size = max(_PAIRS // len(corners), 1)
    blocks = np.split(points, range(size, len(points), size))
    return np.concatenate([_inside(corners, block) for block in blocks])


def _inside(corners: Corners, points: Annotated[Array, "points 2"]) -> Annotated[Mask, "points"]:
    a, b, p = corners, np.roll(corners, -1, axis=0), points[:, None]
    side = _side(a, b, p)
    starts_below = a[:, 1] <= p[..., 1]
    ends_below = b[:, 1] <= p[..., 1]
    crossed = (starts_below != ends_below) & ((side > 0) == starts_below)
    on_edge = (side == 0) & (((p - a) * (p - b)).sum(axis=-1) <= 0)
    found: Mask = (crossed.sum(axis=1) % 2 == 1) | on_edge.any(axis=1)
    return found
