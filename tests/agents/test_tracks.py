"""Track-to-track fusion: the channel filter's conditions, schedules and nonlinear sensors."""

import networkx as nx
import numpy as np
import pytest
from scenarios import tracking

import netsim
from netsim.errors import InputError

TREE = nx.Graph([(0, 1), (1, 2), (1, 3), (3, 4)])
RULES = [
    *({"name": name} for name in ("naive", "ci", "inverse_ci", "channel_filter", "track_fusion")),
    *({"name": "sqdf", "variant": v, "label": v} for v in ("opt", "rb", "rbp", "qb", "no")),
]


@pytest.mark.parametrize(
    ("channel", "reason"),
    [
        ({"loss": 0.01}, "lose a message unnoticed"),
        ({"per_link": [{"links": [(3, 4)], "loss": 0.5}]}, "lose a message unnoticed"),
        ({"delay": 0.3}, "can take 0.3 s here, beyond the tick of 0.25 s"),
        ({"delay": 0.2, "jitter": 0.1}, "can take 0.3 s"),
        ({"bytes_per_second": 224}, "can take 0.5 s"),
        ({"crashes": [{"nodes": [1], "first": 2, "last": 3, "memory": False}]}, "lose its memory"),
    ],
)
def test_channel_filter_refuses_a_channel_that_hides_what_arrived(channel, reason):
    with pytest.raises(InputError, match=f"channel_filter.*{reason}.*use ci or sqdf"):
        netsim.simulate(tracking(network=TREE, channel=channel), ["channel_filter"])


def test_channel_filter_refuses_links_with_a_delivery_probability():
    network = nx.Graph()
    network.add_edges_from(TREE.edges, weight=0.9)
    scenario = tracking(network=netsim.Network(graph=network, weight="delivery"))
    with pytest.raises(InputError, match="lose a message unnoticed"):
        netsim.simulate(scenario, ["channel_filter"])


@pytest.mark.parametrize("channel", [{}, {"delay": 0.25}, {"delay": 0.1, "jitter": 0.15}])
def test_channel_filter_is_the_centralized_filter_on_a_tree(channel):
    scenario = tracking(network=TREE, channel=channel)
    found, best = netsim.simulate(scenario, ["channel_filter", "centralized"]).data.estimate
    np.testing.assert_allclose(found, best, atol=1e-8)


@pytest.mark.parametrize(
    "channel",
    [
        {"failure": 0.4},
        {"failure": 0.4, "changes": "tick", "delay": 0.2},
        {"crashes": [{"nodes": "all", "failure": 0.3}]},
    ],
)
def test_channel_filter_counts_nothing_twice_on_a_tree_whose_links_fail(channel):
    still = netsim.System(F=np.eye(4), Q=0, x0=np.zeros(4), P0=10)
    scenario = tracking(system=still, network=TREE, channel=channel, exact=True)
    data = netsim.simulate(scenario, ["channel_filter", "local"]).data
    assert data.overconfidence.max() <= 1 + 1e-6
    found, alone = data.true_mse.mean(["draw", "step", "node"])
    assert found < 0.9 * alone


def test_channel_filter_is_overconfident_on_a_ring():
    data = netsim.simulate(tracking(exact=True), ["channel_filter"]).data
    assert data.overconfidence.max() > 1.5


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.get("label", rule["name"]))
def test_every_is_local_filtering_between_exchanges(rule):
    scenario = tracking(network=TREE, rounds=2, steps=7)
    found, alone = netsim.simulate(scenario, [rule | {"every": 3}, "local"]).data.estimate
    np.testing.assert_allclose(found.sel(step=[1, 2]), alone.sel(step=[1, 2]), atol=1e-9)
    assert abs(found - alone).sel(step=3, node="1").max() > 0.1
    if rule["name"] != "track_fusion":  # which needs no links
        pause = {"links": list(TREE.edges), "first": 1, "last": 2, "period": 3}
        (paused,) = netsim.simulate(
            scenario.set({"channel.outages": [pause]}), [rule]
        ).data.estimate
        np.testing.assert_allclose(found, paused, atol=1e-9)


def test_distant_range_and_bearing_sensors_act_as_their_jacobians():
    # The target lies due west of node 0, so its bearing keeps crossing from π to -π.
    far = 1e6
    network = netsim.Network(
        edges=[(0, 1), (1, 2)], positions={0: [far, 0], 1: [-0.6 * far, -0.8 * far], 2: [far, 0]}
    )
    nonlinear = {
        0: netsim.Sensor(kind="bearing", R=4 / far**2),
        1: netsim.Sensor(kind="range", R=1),
        2: netsim.Sensor(kind="range", R=9),
    }
    linear = {
        0: netsim.Sensor(H=[[0, -1, 0, 0]], R=4),
        1: netsim.Sensor(H=[[0.6, 0.8, 0, 0]], R=1),
        2: netsim.Sensor(H=[[-1, 0, 0, 0]], R=9),
    }
    system = netsim.constant_velocity(q=0.1, x0=[0, 0, 0, 0], P0=[4, 2, 0.2, 0.1])
    settings = {"system": system, "network": network, "rounds": 1, "runs": 3}
    found, expected = (
        netsim.simulate(tracking(sensors=sensors, **settings), RULES).data
        for sensors in (nonlinear, linear)
    )
    assert not found.diverged.any()
    for name in ("mse", "reported_mse", "anees"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-3)
