"""The ways to describe a network and a system agree, and random streams are independent."""

import networkx as nx
import numpy as np
import pytest
from scenarios import XY, X, hostile, tracking

import netsim
from netsim.scenario.links.generators import GENERATORS

LINE = {0: [0, 0], 1: [1, 0], 2: [2.5, 0], 3: [4.5, 0]}


def arcs(network, step=1):
    scenario = tracking(network=network, sensors=[])
    links = list(scenario.plan.links(0))[step - 1]
    ends = zip(links.graph.sender, links.graph.receiver, strict=True)
    return {(scenario.nodes[a], scenario.nodes[b]) for a, b in ends}


def test_every_way_to_give_a_graph_gives_the_same_results():
    ring = [[2, 1], ["0", 1], [2, 3], [4, 3], [4.0, 0]]
    corners = {i: [np.cos(a), np.sin(a)] for i, a in enumerate(np.arange(5) * 2 * np.pi / 5)}
    networks = [
        {"edges": ring, "nodes": range(5)},
        {"generator": "cycle_graph", "args": {"n": 5}},
        {"generator": "cycle", "args": [5]},
        lambda step, rng: nx.cycle_graph(5),
        {"positions": corners, "radius": 1.5},
        {"positions": corners, "nearest": 2, "directed": False},
    ]
    expected = netsim.simulate(tracking(channel={"failure": 0.4}), ["hybrid"]).data
    for network in networks:
        found = netsim.simulate(
            tracking(network=network, channel={"failure": 0.4}), ["hybrid"]
        ).data
        assert found.mse.equals(expected.mse)


def test_a_directed_edge_is_heard_at_its_far_end():
    sensors = {"a": netsim.Sensor(H=XY, R=1)}
    for edge, informed in (["a", "b"], True), (["b", "a"], False):
        scenario = tracking(network={"edges": [edge], "directed": True}, sensors=sensors)
        variance = netsim.simulate(scenario, ["kla"]).data.reported_mse.sel(node="b", step=8)
        assert (variance.item() < 100) == informed


def test_each_node_hears_its_nearest():
    assert arcs({"positions": LINE, "nearest": 1}) == {
        ("1", "0"),
        ("0", "1"),
        ("1", "2"),
        ("2", "3"),
    }
    assert arcs({"positions": LINE, "radius": 1.5}) == {
        ("1", "0"),
        ("0", "1"),
        ("1", "2"),
        ("2", "1"),
    }


def test_a_redrawn_graph_changes_each_step_and_keeps_its_law():
    network = {"generator": "random_regular_graph", "args": {"d": 4, "n": 9}}
    assert arcs(network, 1) == arcs(network, 2)
    first, second = (arcs(network | {"redraw": True}, step) for step in (1, 2))
    assert first != second and len(first) == len(second) == 36


@pytest.mark.parametrize("name", GENERATORS)
def test_every_listed_generator_makes_a_graph_of_the_foreseen_size(name):
    args = {
        "circulant_graph": [8, [1, 2]],
        "erdos_renyi_graph": [8, 0.5],
        "random_geometric_graph": [8, 0.5],
        "random_regular_graph": [2, 8],
        "balanced_tree": [2, 3],
    }.get(name, [6, 2, 0.1] if "watts" in name else [4, 3])
    one_argument = "complete cycle empty hypercube path random_labeled star wheel"
    args = args[:1] if name.rsplit("_", 1)[0] in one_argument.split() else args
    scenario = tracking(network={"generator": name, "args": args}, sensors=[])
    assert scenario.nodes == tuple(map(str, range(len(scenario.nodes))))
    assert len(scenario.nodes) / 2 <= GENERATORS[name](*args[:2])[0] <= len(scenario.nodes)


def test_constant_velocity_follows_a_changed_step():
    for key in ("dt", "system.dt"):
        step = tracking().set({key: 0.5}).plan.system.transition(1)
        assert step.F[0].tolist() == [1, 0, 0.5, 0]
        assert (step.noise @ step.noise.T)[0] == pytest.approx([0.5 / 24, 0, 0.5 / 8, 0])


def test_one_setting_does_not_shift_the_random_numbers_of_another():
    base = tracking(runs=3, draws=2)
    changed = base.set({"channel.loss": 0.5, "sensors.4": netsim.Sensor(H=X, R=1), "steps": 12})
    a, b = (netsim.simulate(s, ["local"]).data.sel(step=range(1, 9)) for s in (base, changed))
    assert a.truth.equals(b.truth)
    assert a.mse.sel(node=["0", "2"]).equals(b.mse.sel(node=["0", "2"]))
    assert not a.truth[0].equals(a.truth[1].assign_coords(draw=0))
    assert not netsim.simulate(base.set({"seed": 1}), ["local"]).data.truth.equals(a.truth)


def test_two_sensors_on_a_node_have_independent_noise():
    twice = tracking(sensors=[netsim.Sensor(nodes=[0], H=X, R=4)] * 2, exact=True)
    once = tracking(sensors={0: netsim.Sensor(H=X, R=2)})
    a, b = (netsim.simulate(scenario, ["local"]).data for scenario in (twice, once))
    assert a.true_mse.values == pytest.approx(b.reported_mse.values)


def test_a_scenario_keeps_the_values_it_was_made_with():
    H = np.array(X, float)
    scenario = tracking(sensors={0: netsim.Sensor(H=H, R=4)})
    before = netsim.simulate(scenario, ["local"]).data.mse
    H[0, 0] = 7
    assert netsim.simulate(scenario.set({"seed": 0}), ["local"]).data.mse.equals(before)


@pytest.mark.parametrize("seed", range(4))
def test_adding_or_reordering_protocols_changes_no_digit(seed):
    scenario = hostile(seed).set({"runs": 3, "draws": 2})
    few = netsim.simulate(scenario, ["hybrid", "ici"]).data
    more = netsim.simulate(scenario, ["whs", "ici", "centralized", "sqdf", "hybrid"]).data
    assert more.sel(protocol=["hybrid", "ici"]).equals(few)
