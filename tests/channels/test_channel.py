"""Links fail, and messages are lost and delayed, as the settings say."""

import networkx as nx
import numpy as np
import pytest
from scenarios import crowded, hostile, tracking

import netsim
from netsim.channels import connectivity
from netsim.channels.links import Links, LinkState


def ups(scenario, draw=0):
    """Which links are up, by exchange and link."""
    return np.array(
        [slot.state.up[:, 0] for step in scenario.plan.links(draw) for slot in step.slots]
    )


def heard(scenario):
    """(sent at, heard at, sender, receiver) of every message, with times as (step, exchange)."""
    log = []

    class Probe(netsim.Protocol):
        keeps_late = True

        def update(self, node, prediction, measurement):
            for tick in range(1, node.rounds + 1):
                messages = yield (0.0,) * 10
                assert messages == sorted(messages)
                now = node.step, tick
                log.extend(((m.step, m.exchange), now, m.sender, node.index) for m in messages)
            return prediction

    netsim.simulate(scenario, [Probe])
    return log


def pair(**channel):
    """Node 1 hears node 0. Three exchanges fit in a step, a quarter of a second apart."""
    return tracking(network=nx.DiGraph([(0, 1)]), sensors=[], steps=3, channel=channel)


def near(found, expected, count):
    return abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / count)


def test_failure_has_its_rate_and_sweep_points_share_their_numbers():
    low, high = (ups(tracking(steps=2000, rounds=1, channel={"failure": p})) for p in (0.3, 0.4))
    assert near(1 - low.mean(), 0.3, low.size)
    assert not (high & ~low).any()
    other = ups(tracking(steps=2000, rounds=1, channel={"failure": 0.3}), draw=1)
    assert near((other == low).mean(), 0.3**2 + 0.7**2, low.size)


@pytest.mark.parametrize("changes", ["step", "tick"])
def test_bursts_have_their_length_and_share(changes):
    channel = {"failure": 0.2, "burst": 5, "changes": changes}
    network = nx.complete_graph(12)
    size = {"steps": 3000, "rounds": 1} if changes == "step" else {"steps": 1, "rounds": 3000}
    down = ~ups(tracking(network=network, channel=channel, **size))
    bursts = (down[1:] & ~down[:-1]).sum() + down[0].sum()
    # A geometric length of mean 5 has the deviation √20, and the chain's memory is 7 steps.
    assert down.sum() / bursts == pytest.approx(5, abs=4 * np.sqrt(20 / bursts))
    assert near(down.mean(), 0.2, down.size / 7)


def test_loss_delivery_weights_and_distance_multiply():
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([(0, 1, 0.5), (0, 2, 1.0), (0, 3, 0.0), (0, 4, 1.0)])
    positions = {0: [0, 0], 1: [0, 0], 2: [6, 8], 3: [0, 0], 4: [0, 0]}
    scenario = tracking(
        network={"graph": graph, "weight": "delivery", "positions": positions},
        channel={"loss": 0.2, "reach": 10, "per_link": [{"links": [(0, 4)], "loss": 0.9}]},
        steps=100,
        rounds=30,
    )
    rate = (
        netsim.simulate(scenario, ["kla"]).data.messages_received.mean("step").values.ravel() / 30
    )
    assert near(rate[1], 0.8 * 0.5, 3000) and near(rate[2], 0.8 * 0.5, 3000)
    assert rate[3] == 0 and near(rate[4], 0.1, 3000)


def test_outages_cut_a_group_but_keep_its_inner_links():
    outages = [
        netsim.Outage(nodes=[0, 1], first=2, last=3, period=4),
        netsim.Outage(links=[(3, 2)], first=8),
    ]
    data = netsim.simulate(tracking(steps=9, channel={"outages": outages}), ["kla"]).data
    assert data.component_size.sel(node="0").values.ravel().tolist() == [5, 2, 2, 5, 5, 2, 2, 5, 5]
    assert data.outage.values.ravel().tolist() == [0, 1, 1, 0, 0, 1, 1, 1, 1]
    ring, path = 2 - 2 * np.cos(2 * np.pi / 5), 2 - 2 * np.cos(np.pi / 5)
    assert data.fiedler.values.ravel()[[0, 1, 8]] == pytest.approx([ring, 0, path])


@pytest.mark.parametrize(
    ("channel", "arrival"),
    [
        ({}, (1, 1)),
        ({"delay": 0.25}, (1, 1)),
        ({"delay": 0.26}, (1, 2)),
        ({"delay": 0.75}, (1, 3)),
        ({"delay": 0.8}, (2, 1)),
        ({"delay": 2.5}, (3, 2)),
        ({"bytes_per_second": 160}, (1, 2)),
        ({"bytes_per_second": 159}, (1, 3)),
        ({"delay": 2, "per_link": [{"links": [(0, 1)], "delay": 0.3}]}, (1, 2)),
    ],
)
def test_a_message_is_heard_at_the_first_tick_after_it_arrives(channel, arrival):
    assert heard(pair(**channel))[0] == ((1, 1), arrival, 0, 1)


def test_jitter_reorders_messages_within_its_bounds():
    log = heard(pair(delay=0.3, jitter=1.0).set({"steps": 100}))
    sent = [entry[0] for entry in log]
    assert sent != sorted(sent)
    waits = [(b[0] - a[0]) + (b[1] - a[1] + 1) / 4 for a, b, _, _ in log]
    assert min(waits) == 0.5 and max(waits) == 1.75  # 1.3 s, then the wait for a next tick


@pytest.mark.filterwarnings("ignore:probe never received a message")
def test_a_message_is_lost_if_its_link_goes_down_on_the_way():
    outage = {"links": [(0, 1)], "first": 2, "last": 2}
    scenario = pair(delay=0.6, outages=[outage]).set({"steps": 4})
    assert [entry[0] for entry in heard(scenario) if entry[0][0] < 3] == [(1, 1), (1, 2)]
    assert [entry[0] for entry in heard(scenario.set({"channel.delay": 2.1}))] == []


@pytest.mark.filterwarnings("ignore:.*(most of its messages|never received a message)")
@pytest.mark.parametrize("radio", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_every_message_has_one_fate_and_the_log_agrees(seed, radio):
    scenario = hostile(seed).set({"exact": False})
    if radio:
        scenario = crowded(scenario)
    protocols = ["hybrid", "dhif", "whs", {"name": "kla", "rounds": 1, "every": 2}]
    data = netsim.simulate(scenario, protocols).data
    fates = data.messages_received + data.messages_lost + data.messages_late
    assert (fates == data.messages_addressed).all()

    logged = netsim.simulate(scenario.set({"events": True}), protocols)
    assert logged.data.mse.equals(data.mse)
    for fate in ("received", "lost", "late"):
        assert (logged.events.fate == fate).sum() == data[f"messages_{fate}"].sum()
    message = ["protocol", "step", "exchange", "sender", "receiver"]
    assert not logged.events.duplicated(message).any()
    if radio:
        assert ((logged.events.cause != "") == (logged.events.fate == "lost")).all()
        for cause in ("collided", "unsent"):
            assert (logged.events.cause == cause).sum() == data[f"messages_{cause}"].sum()


@pytest.mark.filterwarnings("ignore:kla never received a message")
def test_a_message_from_an_earlier_step_is_late_unless_the_protocol_can_use_it():
    data = netsim.simulate(tracking(channel={"delay": 1.0}), ["kla", "whs", "local"]).data
    assert data.messages_received.sel(protocol="kla").sum() == 0
    assert data.messages_late.sel(protocol="kla").sum() == 8 * 3 * 10
    assert data.mse.sel(protocol="kla").values == pytest.approx(
        data.mse.sel(protocol="local").values
    )
    assert data.messages_received.sel(protocol="whs").sum() == 7 * 3 * 10


@pytest.mark.parametrize("memory", [True, False])
def test_a_crashed_node_is_silent_and_left_out(memory):
    crash = netsim.Crash(nodes=[0], first=3, last=5, memory=memory)
    result = netsim.simulate(tracking(channel={"crashes": [crash]}), ["kla", "local"])
    node = result.data.sel(node="0", draw=0)
    assert np.isnan(node.mse.sel(step=[3, 4, 5])).all() and np.isfinite(node.mse).sum() == 10
    assert node.messages_sent.sel(protocol="kla").values.tolist() == [3, 3, 0, 0, 0, 3, 3, 3]
    assert result.summary().mse[0] == pytest.approx(np.nanmean(result.data.mse[0]))

    F, Q = np.array([[1, 1], [0, 1]]), 0.5 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    seen = unseen = np.diag([100.0, 10])
    for step in range(1, 7):
        seen, unseen = F @ seen @ F.T + Q, F @ unseen @ F.T + Q
        if step == 6 or (memory and step < 3):
            seen = seen - np.outer(seen[0], seen[0]) / (seen[0, 0] + 4)
    expected = np.trace(seen) + np.trace(unseen)
    assert node.reported_mse.sel(protocol="local", step=6).item() == pytest.approx(expected)


def test_moving_nodes_link_while_within_the_radius():
    network = {"positions": {0: [0, 0]}, "waypoints": {2: [[0, 20, 0], [4, -20, 0]]}, "radius": 6}
    by_step = tracking(network=network, steps=3)
    assert [entry[0] for entry in heard(by_step) if entry[3] == 0] == [(2, 1), (2, 2), (2, 3)]
    by_tick = heard(by_step.set({"channel.changes": "tick"}))
    assert [entry[0] for entry in by_tick if entry[3] == 0] == [(1, 3), (2, 1), (2, 2), (2, 3)]


def test_a_users_link_model_is_asked_and_checked():
    class Blinking(netsim.LinkModel):
        def up(self, links, now, rng):
            return np.array([(now.step + int(a)) % 2 == 0 for a, _ in links.pairs])

    class Careless(netsim.LinkModel):
        def up(self, links, now, rng):
            return True

    assert {entry[0][0] for entry in heard(pair(models=[Blinking()]))} == {2}
    with pytest.raises(netsim.InputError, match=r"Careless\.up: expected 1 booleans"):
        heard(pair(models=[Careless()]))


@pytest.mark.parametrize(
    "graph",
    [
        nx.random_regular_graph(4, 400, seed=1),
        nx.cycle_graph(500),
        nx.star_graph(300),
        nx.complete_graph(210),
        nx.barabasi_albert_graph(400, 2, seed=1),
        nx.path_graph(300, nx.DiGraph),
    ],
    ids=["expander", "ring", "star", "complete", "hubs", "directed path"],
)
def test_the_sparse_fiedler_value_matches_the_dense_one(graph):
    links = Links([str(node) for node in graph], list(graph.edges), graph.is_directed())
    sizes, fiedler = connectivity.measure(LinkState(links, np.ones(len(links), bool)))
    expected = nx.laplacian_spectrum(graph.to_undirected())[1]
    assert fiedler[0] == pytest.approx(expected, rel=1e-8)
    assert set(sizes[:, 0]) == {1 if graph.is_directed() else len(graph)}
