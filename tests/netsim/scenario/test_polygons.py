"""A field of view may have many corners."""

import tracemalloc

import numpy as np
import pytest

from netsim import InputError, limits
from netsim.scenario.sensing.polygons import inside, polygon


def circle(count):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def test_many_corners_and_many_points_need_little_memory():
    points = np.random.default_rng(0).uniform(-1, 1, (1500, 2))
    tracemalloc.start()
    try:
        found = inside(polygon(circle(3000)), points)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 30e6
    assert found.tolist() == (np.linalg.norm(points, axis=1) < 1).tolist()


@pytest.mark.parametrize("corner", [1, 250, 700])
def test_one_crossing_among_many_edges_is_found(corner):
    corners = circle(1000)
    corners[[corner, corner + 1]] = corners[[corner + 1, corner]]
    with pytest.raises(InputError, match=f"corners {corner - 1} and {corner + 1} cross"):
        polygon(corners)


def test_too_many_corners_are_refused():
    with pytest.raises(InputError, match="at most 50,000 corners"):
        polygon(circle(limits.CORNERS + 1))
