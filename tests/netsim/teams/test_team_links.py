"""A team's `radius`, `nearest` and `reach` follow the robots' true positions."""

import re

import numpy as np
import pytest
from teams import ALL, assert_a_draw_is_the_same_alone, points, unicycles

import netsim


def distances(data):
    """Draws × steps × nodes × nodes, of the first run."""
    places = data.truth.values[..., :2]
    return np.linalg.norm(places[:, :, :, None] - places[:, :, None], axis=-1)


@pytest.mark.parametrize("draws", [1, 3])
def test_a_robot_hears_those_that_are_truly_within_the_radius(draws):
    scenario = points(network={"radius": 2.5}, draws=draws).set({"system.Q": 0.5})
    data = netsim.simulate(scenario, ["ci"]).data
    within = distances(data) <= 2.5
    np.testing.assert_array_equal(data.messages_received[0], within.sum(axis=-1) - 1)
    for draw in range(draws):  # as the pictures of the network have it
        links = [len(step.after.links) for step in scenario.plan.links(draw)]
        assert links == ((within[draw].sum(axis=(1, 2)) - 5) // 2).tolist()


def test_a_robot_hears_its_nearest():
    data = netsim.simulate(points(network={"nearest": 1}, draws=3), ["ci"]).data
    nearest = distances(data).argsort(axis=-1)[..., 1]
    listeners = (nearest[..., None] == np.arange(5)).sum(axis=2)
    np.testing.assert_array_equal(data.messages_sent[0], listeners > 0)
    assert (data.messages_received == 1).all() and (listeners == 0).any()


def test_messages_fade_with_the_true_distance():
    scenario = points(2, channel={"reach": 2, "falloff": 60}, draws=200)
    data = netsim.simulate(scenario, ["ci"]).data
    apart, received = distances(data)[..., 0, 1], data.messages_received.values[0, ..., 0]
    assert received[apart < 1.6].min() == 1 and received[apart > 2.5].max() == 0


def test_each_run_has_links_of_its_own():
    scenario = points(network={"radius": 2.5}, runs=20)
    data = netsim.simulate(scenario, ["ci"]).data
    assert (data.messages_received % 1 != 0).any() and data.random_links
    alone = (distances(data) <= 2.5).sum(axis=-1) == 1
    np.testing.assert_array_equal(data.component_size == 1, alone)


@pytest.mark.parametrize("network", [{"radius": 5}, {"nearest": 2}], ids=str)
def test_a_draw_is_the_same_alone_or_among_others(network):
    channel = {"failure": 0.2, "reach": 6, "jitter": 0.3, "changes": "tick"}
    scenario = unicycles({"network": network, "channel": channel, "runs": 2, "steps": 5})
    assert_a_draw_is_the_same_alone(scenario, ALL, 2)


def test_it_can_be_saved_swept_and_drawn(tmp_path):
    unicycles({"network": {"radius": 5}}).save(tmp_path / "team.toml")
    scenario = netsim.load_scenario(tmp_path / "team.toml")
    vary = {"network.radius": [5, 50]}
    result = netsim.sweep(
        scenario, ["ci"], vary, workers=1, progress=False, folder=tmp_path / "out"
    )
    near, far = result.summary().messages_received
    assert 0 < near < far < 4
    assert scenario.plot().collections


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network.positions": {0: [0, 0]}}, "network.positions: in a team, the nodes are where"),
        ({"network": {"nearest": 5}}, "network.nearest: expected at most 4, found 5"),
        ({"network.radius": 1}, "network: expected links from one key, found graph and radius"),
        ({"network": {"radius": 1}, "team.x0": None}, "network.nodes: this key is required"),
        ({"channel.reach": 1, "exact": True}, "only holds for linear teams on given links"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(netsim.InputError, match=re.escape(message)):
        points().set(changes)
