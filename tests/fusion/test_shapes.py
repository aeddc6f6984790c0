"""Kernels trust their shapes, so every mismatch must be refused before it reaches one."""

import dataclasses
import itertools

import numpy as np
import pytest
from scenarios import tracking

import netsim
from netsim.fusion.gaussian import Transition

SHAPES = [(4, 1), (4, 2), (5, 1), (3, 4, 1), (2, 4, 1), (3, 4, 2), (3, 2, 8), (3, 5, 1)]
"""Of means. An Information of (3, 4, 1) has as many numbers as one of (3, 2, 8)."""


def estimate(shape):
    *lanes, n, _ = shape
    return netsim.Gaussian(np.ones(shape), root=np.broadcast_to(np.eye(n), (*lanes, n, n)))


def measurement(shape):
    *lanes, n, runs = shape
    return netsim.Measurement(np.ones((1, n)), np.ones((*lanes, 1, runs)), np.ones((1, n)))


@pytest.mark.parametrize(("own", "other"), list(itertools.permutations(SHAPES, 2)), ids=str)
def test_estimates_of_different_shapes_do_not_combine(own, other):
    a, b = estimate(own).information(), estimate(other).information()
    for combine in (
        lambda: a + b,
        lambda: a - b,
        lambda: netsim.intersect([a, b]),
        lambda: netsim.intersect([a, b], "fast"),
        lambda: netsim.Information.mix([0.5, 0.5], [a, b]),
    ):
        with pytest.raises(netsim.InputError, match="differ in shape"):
            combine()
    if other == own[-2:]:  # all lanes may share a measurement
        assert estimate(own).update(measurement(other)).mean.shape == own
    else:
        with pytest.raises(netsim.InputError, match="cannot update a mean"):
            estimate(own).update(measurement(other))


def test_a_motion_must_fit_the_estimate():
    move = Transition(np.eye(4), np.eye(4), np.zeros(4))
    with pytest.raises(netsim.InputError, match="cannot move a mean"):
        estimate((5, 1)).predict(move)
    with pytest.raises(netsim.InputError, match="cannot move a mean"):
        estimate((3, 4, 1)).predict(dataclasses.replace(move, drive=np.zeros((2, 4))))
    for change in ({"noise": np.eye(3)}, {"drive": np.zeros(3)}, {"F": np.ones((4, 5))}):
        with pytest.raises(netsim.InputError, match="expected an n × n F"):
            dataclasses.replace(move, **change)


@pytest.mark.parametrize("part", ["Intersection", "Average", "Sum"])
def test_on_lanes_a_part_without_the_lane_axis_is_refused(part):
    class OneLane(netsim.Protocol):
        on_lanes = True

        def update(self, node, prediction, measurement):
            first = netsim.Gaussian(prediction.mean[0], root=prediction.root[0]).information()
            own = netsim.Average(node, first) if part == "Average" else getattr(netsim, part)(first)
            yield from netsim.agree(node, own)
            getattr(own, "total", None)
            return prediction

    with pytest.raises(netsim.InputError, match=r"lane|weight for each part"):
        netsim.simulate(tracking(steps=2, draws=20, channel={"failure": 0.3}), [OneLane])


@pytest.mark.parametrize("shape", [(0, 1), (4, 0), (0, 4, 1), (3, 0, 1)], ids=str)
def test_an_estimate_without_states_runs_or_lanes_is_refused(shape):
    square = np.ones((*shape[:-1], shape[-2]))
    for make in (estimate, measurement, lambda shape: netsim.Information(square, np.ones(shape))):
        with pytest.raises(netsim.InputError, match="expected an"):
            make(shape)


@pytest.mark.parametrize("other", [(3, 4, 2), (3, 1, 1), (2, 4, 1)], ids=str)
def test_where_does_not_broadcast_an_estimate(other):
    with pytest.raises(netsim.InputError, match="where: expected"):
        netsim.where([True, False, True], estimate((3, 4, 1)), estimate(other))
