"""The medium against a plain reading of the manual, message by message."""

import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scenarios import tracking

import netsim

STEPS, DRAWS = 9, 3
pytestmark = pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")


def random_case(seed):
    rng = np.random.default_rng(seed)
    rounds = int(rng.integers(1, 5))
    channel = {
        "failure": rng.choice([0, 0.3]),
        "changes": rng.choice(["step", "tick"]),
        "loss": rng.choice([0, 0.2]),
        "delay": rng.choice([0, 0.15, 0.6, 1.3]),
        "jitter": rng.choice([0, 0.4, 1.5]),
        "crashes": [netsim.Crash(nodes="all", failure=0.25)] * (rng.random() < 0.6),
    }
    scenario = tracking(
        network=nx.gnp_random_graph(4, 0.7, seed=seed, directed=True),
        sensors=[],
        channel=channel,
        seed=seed,
        steps=STEPS,
        rounds=rounds,
        draws=DRAWS,
        tick=rng.choice([1 / (rounds + 1), 0.11]),
    )
    options = {"every": int(rng.integers(1, 4)), "rounds": int(rng.integers(1, rounds + 1))}
    return scenario, options, bool(rng.random() < 0.7)


def by_the_manual(scenario, draw, options, keeps_late):
    """(sent at, handed over at, sender, receiver) of each message, and the count of each fate.

    Only the channel's random choices are taken from netsim.
    """
    tick, history = scenario.plan.info.clock.tick, list(scenario.plan.links(draw))
    exchanges = list(itertools.product(range(1, STEPS + 1), range(1, scenario.rounds + 1)))
    states = [
        (links.step + number * tick, state)
        for links in history
        for number, state in enumerate([*links.states, links.after])
    ]
    handed, fates = set(), Counter()
    for step, exchange in exchanges:
        if step % options["every"] or exchange > options["rounds"]:
            continue
        slot, start = history[step - 1].slots[exchange - 1], step + (exchange - 1) * tick
        for arc, (sender, receiver, _) in enumerate(zip(*slot.state.links.arcs, strict=True)):
            if not slot.state.live[arc, 0]:
                continue
            arrival = start + (0 if slot.timing is None else slot.timing.delay[arc, 0])
            cut = any(start < t < arrival - 1e-9 and not state.live[arc, 0] for t, state in states)
            ends = (e for e in exchanges if e >= (step, exchange))
            end = next((e for e in ends if e[0] + e[1] * tick >= arrival - 1e-9), None)
            down = [not links.alive[receiver, 0] for links in history[step : end and end[0]]]
            if cut or any(down) or (slot.lost is not None and slot.lost[arc, 0]):
                fate = "lost" if keeps_late else "missed"
            elif end is None or (end[0] > step and not keeps_late):
                fate = "late" if keeps_late else "missed"
            else:
                fate = "received"
                handed.add(((step, exchange), end, sender, receiver))
            fates[fate, step, receiver] += 1
    return handed, fates


@pytest.mark.parametrize("on_lanes", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_each_message_is_handed_over_at_the_tick_that_the_manual_states(seed, on_lanes):
    scenario, options, keeps_late = random_case(seed)
    logs = []

    class Listener(netsim.Protocol):
        def start(self, node):
            if node.index == 0:
                logs.append([set() for _ in range(*node.lanes or [1])])

        def update(self, node, prediction, measurement):
            for exchange, sends in enumerate(node.turns(), 1):
                heard = yield 1.0 if sends else None
                for m, lanes in zip(heard, heard.arrived, strict=True):
                    for lane in np.flatnonzero(lanes):
                        entry = (m.step, m.exchange), (node.step, exchange), m.sender, node.index
                        logs[-1][lane].add(entry)
            return prediction

    Listener.on_lanes, Listener.keeps_late = on_lanes, keeps_late
    data = netsim.simulate(scenario, [Listener(**options)]).data.isel(protocol=0)
    found = list(itertools.chain(*logs))[-DRAWS:]
    counts = {fate: data[f"messages_{fate}"].values for fate in ("received", "lost", "late")}
    if not keeps_late:  # it need not listen to learn which of the two a useless message is
        counts["missed"] = counts.pop("lost") + counts.pop("late")
    for draw in range(DRAWS):
        handed, fates = by_the_manual(scenario, draw, options, keeps_late)
        assert found[draw] == handed
        assert fates == {
            (fate, step + 1, node): count
            for fate, table in counts.items()
            for (step, node), count in np.ndenumerate(table[draw])
            if count
        }


@pytest.mark.parametrize("name", ["ci", "whs", "sqdf", "naive"])
def test_a_protocol_that_rarely_sends_hears_a_delayed_message_at_the_next_step(name):
    sensors = {0: netsim.Sensor(H=np.eye(2, 4), R=1)}
    scenario = tracking(network=nx.path_graph(2), sensors=sensors, steps=12, rounds=1)
    data = netsim.simulate(scenario.set({"channel.delay": 0.6}), [{"name": name, "every": 10}]).data
    spread = data.reported_mse.sel(node="1").values.ravel()
    assert spread[10] < spread[9] / 100


def test_a_filter_with_fewer_rounds_listens_to_the_last_tick():
    protocols = [{"name": name, "rounds": 1} for name in ("kla", "ici", "hybrid", "whs")]
    prompt, delayed = (
        netsim.simulate(tracking(channel={"delay": delay}), protocols).data for delay in (0, 0.7)
    )
    np.testing.assert_allclose(delayed.estimate, prompt.estimate, rtol=1e-9)
    assert delayed.messages_late.sum() == 0


def test_a_protocol_that_does_not_listen_is_told_that_its_messages_waited():
    class Deaf(netsim.Protocol):
        keeps_late = True

        def update(self, node, prediction, measurement):
            for _ in range(node.rounds):
                yield 1.0
            return prediction

    with pytest.warns(netsim.InputWarning, match=r"deaf: .* not listening.*node\.turns"):
        netsim.simulate(tracking(channel={"delay": 0.9}), [Deaf(every=3)])


def test_bursts_by_tick_run_on_between_the_steps():
    channel = {"failure": 0.3, "burst": 60, "changes": "tick"}
    scenario = tracking(network=nx.complete_graph(12), steps=300, tick=0.01, channel=channel)
    down = ~np.array([links.slots[0].state.up for links in scenario.plan.links(0)])
    expected = 0.3 + 0.7 * (1 - 1 / 60 / 0.7) ** 100
    assert (down[1:] & down[:-1]).sum() / down[:-1].sum() == pytest.approx(expected, abs=0.025)


def test_connectivity_is_the_mean_of_what_the_exchanges_see():
    scenario = tracking(steps=3, rounds=6, channel={"failure": 0.5, "changes": "tick"})
    data = netsim.simulate(scenario, ["local"]).data.sel(draw=0)
    for links in scenario.plan.links(0):
        graphs = [nx.empty_graph(5) for _ in links.slots]
        for graph, slot in zip(graphs, links.slots, strict=True):
            graph.add_edges_from(zip(slot.state.sender, slot.state.receiver, strict=True))
        sizes = [len(nx.node_connected_component(graph, 0)) for graph in graphs]
        fiedler = np.mean([nx.laplacian_spectrum(graph)[1] for graph in graphs])
        assert data.component_size.sel(step=links.step, node="0") == pytest.approx(np.mean(sizes))
        assert data.fiedler.sel(step=links.step) == pytest.approx(fiedler, abs=1e-12)


@pytest.mark.parametrize(
    ("settings", "random"),
    [
        ({"channel": {}}, False),
        ({"channel": {"failure": 1.0, "delay": 0.3, "outages": [{"nodes": [0]}]}}, False),
        ({"channel": {"crashes": [{"nodes": [0], "first": 2, "last": 3}]}}, False),
        ({"channel": {"failure": 0.3}}, True),
        ({"channel": {"loss": 0.3}}, True),
        ({"channel": {"per_link": [{"links": [(0, 1)], "loss": 0.3}]}}, True),
        ({"channel": {"jitter": 0.9}}, True),
        ({"channel": {"crashes": [{"nodes": [0, 1], "failure": 0.3}]}}, True),
        ({"network": {"generator": "random_labeled_tree", "args": [5], "redraw": True}}, True),
        ({"network": {"generator": "random_labeled_tree", "args": [5], "redraw": "draw"}}, True),
        ({"network": {"nodes": 5, "area": [9, 9], "radius": 5}}, True),
        ({"network": {"positions": 9 * np.eye(5, 2), "radius": 20}, "channel": {"reach": 9}}, True),
    ],
)
@pytest.mark.filterwarnings("ignore:kla never received a message")
def test_links_are_called_random_exactly_if_draws_differ_in_them(settings, random):
    data = netsim.simulate(tracking(draws=4, **settings), ["kla"]).data
    differ = (data.messages_received != data.messages_received.sel(draw=0)).any()
    assert bool(data.random_links) == bool(differ) == random


@pytest.mark.parametrize(("burst", "nested"), [(1.2, False), (1 / 0.6, True), (4, True)])
def test_failures_are_nested_across_a_sweep_unless_bursts_are_short(burst, nested):
    low, high = (
        np.array([links.after.up for links in scenario.plan.links(0)])
        for failure in (0.3, 0.4)
        for scenario in [tracking(steps=400, channel={"failure": failure, "burst": burst})]
    )
    assert (not (high & ~low).any()) == nested
