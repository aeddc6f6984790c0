"""Windowed history sharing: as good as full sharing, in bounded memory and with few bytes."""

import gc
import pickle

import networkx as nx
import numpy as np
import pytest
from scenarios import hostile, tracking

import netsim
from netsim.agents.protocols.windowed import WHS


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.filterwarnings("ignore:.*never received a message")  # some worlds have no link
def test_the_byte_savings_change_no_estimate(seed):
    scenario = hostile(seed).set({"exact": False, "steps": 14})
    options = {"name": "whs", "window": seed % 4, "every": 1 + (seed % 5 == 0)}
    data = netsim.simulate(
        scenario, [options, {**options, "save_bytes": False, "label": "all"}]
    ).data
    np.testing.assert_array_equal(data.estimate[0], data.estimate[1])
    assert (data.bytes_sent[0] <= data.bytes_sent[1]).all()


def test_it_equals_fhs_when_every_partition_is_shorter_than_the_window():
    outage = {"nodes": [2, 3], "first": 3, "last": 5, "period": 6}
    scenario = tracking(steps=20, rounds=4, channel={"outages": [outage]})
    short = {"name": "whs", "window": 2, "label": "short"}
    data = netsim.simulate(scenario, ["fhs", {"name": "whs", "window": 3}, short]).data
    assert data.estimate[1].values == pytest.approx(data.estimate[0].values, abs=1e-9)
    assert data.reported_mse[2].mean() > data.reported_mse[0].mean() * (1 + 1e-4)


def test_on_the_plume_it_matches_fhs_with_half_the_bytes_of_hybrid():
    changes = {"steps": 9, "rounds": 12, "runs": 5, "channel.failure": 0.6}
    scenario = netsim.load_scenario("dispersion-link-failure", changes)
    table = netsim.simulate(scenario, ["fhs", "whs", "hybrid"]).summary().set_index("protocol")
    assert table.closeness["whs"] == pytest.approx(table.closeness["fhs"], abs=0.01)
    assert table.bytes_sent["whs"] <= table.bytes_sent["hybrid"] / 2


def test_a_nodes_state_is_no_larger_at_step_5000_than_at_step_500():
    sizes = []

    class Weighed(WHS):
        def update(self, node, prediction, measurement):
            if node.index == 0 and node.step % 10 == 0:
                sizes.append(len(pickle.dumps(reachable(vars(self)))))
            return super().update(node, prediction, measurement)

    channel = {"failure": 0.3, "jitter": 1.5}
    scenario = tracking(network=nx.path_graph(3), steps=5000, rounds=1, channel=channel)
    netsim.simulate(scenario, [Weighed])
    assert max(sizes[450:]) <= 1.25 * max(sizes[:50])


def reachable(root):
    """Every array, number and text that can be reached from `root`."""
    seen, todo, leaves = set(), [root], []
    while todo:
        item = todo.pop()
        if id(item) not in seen and not isinstance(item, type):
            seen.add(id(item))
            if isinstance(item, np.ndarray | int | float | str):
                leaves.append(item)
            else:
                todo += gc.get_referents(item)
    return leaves


def test_under_a_data_rate_shorter_messages_arrive_sooner_and_change_the_estimates():
    scenario = tracking(exact=True, channel={"bytes_per_second": 600})
    table = netsim.simulate(scenario, ["whs", {"name": "whs", "save_bytes": False, "label": "all"}])
    assert table.summary().true_mse[0] < 0.99 * table.summary().true_mse[1]
    assert (table.summary().overconfidence <= 1 + 1e-6).all()


def ranges_after_an_outage(protocols):
    """Four precise range sensors, each cut off for four steps."""
    ring = [(0, 1), (1, 3), (3, 2), (2, 0)]
    corners = {0: [0, 0], 1: [60, 0], 2: [0, 60], 3: [60, 60]}
    scenario = netsim.Scenario(
        system=netsim.constant_velocity(q=2, x0=[20, 20, 1, 1], P0=[25, 25, 4, 4]),
        network=netsim.Network(edges=ring, positions=corners),
        sensors=[netsim.Sensor(nodes="all", kind="range", R=0.01)],
        channel={"outages": [{"links": ring, "first": 3, "last": 6}]},
        steps=7,
        rounds=3,
        runs=30,
    )
    return netsim.simulate(scenario, protocols).data


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_with_nonlinear_sensors_it_still_equals_fhs(kind):
    data = ranges_after_an_outage([{"name": name, "filter": kind} for name in ("fhs", "whs")])
    for name in "mse", "anees", "estimate":
        np.testing.assert_allclose(*data[name].values, rtol=1e-6)


def test_tracks_keep_the_linearisation_of_a_node_that_was_cut_off():
    anees = ranges_after_an_outage(["fhs", "sqdf"]).anees.sel(step=7).mean(["draw", "node"])
    assert anees[1] > 5 * anees[0]


def test_a_set_of_nodes_costs_hybrid_and_whs_the_same():
    """Of 130 nodes, one takes one number, and three or more take the bitmap's three."""
    sensors = [netsim.Sensor(nodes="all", H=1, R=1)]
    system, e = netsim.System(F=1, Q=1, x0=0, P0=1), 2
    scenario = tracking(system=system, network=nx.cycle_graph(130), sensors=sensors, steps=1)
    whs = {"name": "whs", "save_bytes": False}
    sent = netsim.simulate(scenario, ["hybrid", whs]).data.bytes_sent.values[:, 0, 0, 0] / 8
    sets, records = 1 + 3 + 3, (1 + 3 + 5) * (2 + 2)
    assert sent.tolist() == [3 * (2 * e + 1) + sets, 3 * (1 + e) + records + sets]


@pytest.mark.parametrize("save_bytes", [True, False])
def test_its_bytes_are_an_identity_the_sets_and_what_is_lacking(save_bytes):
    sensors = {0: netsim.Sensor(H=[[1, 0, 0, 0]], R=4)}
    scenario = tracking(network=nx.path_graph(2), sensors=sensors, steps=2, rounds=3)
    data = netsim.simulate(scenario, [{"name": "whs", "save_bytes": save_bytes}]).data
    anchor, record = 14, 2 + 5  # a record has its step and source, and one whitened row
    if save_bytes:  # the record goes until node 1 has said that it holds it; the anchor once
        expected = [3 * (1 + steps) + anchor + 2 * record for steps in (1, 2)]
    else:
        expected = [3 * (1 + steps + anchor + steps * record) for steps in (1, 2)]
    assert (data.bytes_sent.sel(node="0").values.ravel() / 8).tolist() == expected
