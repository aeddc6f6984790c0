"""The shared radio against ns-3, against a plain event loop, and against sums done by hand."""

import re

import networkx as nx
import numpy as np
import pytest
from plain_radio import PlainRadio
from scenarios import crowded, real_data, tracking

import netsim
from netsim.agents.protocols.catalogue import FOR_ONE_TARGET
from netsim.experiments.checkup import checkup

pytestmark = pytest.mark.filterwarnings("ignore:.*most of its messages")


class Beacon(netsim.Protocol):
    """It offers so many bytes at each exchange."""

    on_lanes = True
    size: int = 112

    def update(self, node, prediction, measurement):
        for _ in range(node.rounds):
            yield np.zeros((*node.lanes, self.size // 8))
        return prediction


def on_air(graph, radio, **settings):
    own = {"system": netsim.System(F=1, Q=1, x0=0, P0=1), "network": graph, "sensors": []}
    own |= {"steps": 1, "rounds": 1, "events": True}
    return netsim.Scenario(**own | {"channel": {"radio": radio}} | settings)


# From ns-3.44's lr-wpan, with equal powers on all links and no signal elsewhere. Each node offers a
# frame in each of 4,000 periods of 100 ms. The columns are the bytes and the graph; the share
# delivered and the delay in ms, if all offer at once; and the share if each does at a random time.
# The last is the share without capture, from an event model of the same rules.
NS3 = [
    (112, nx.complete_graph(5), 0.732, 13.87, 0.986, 0.671),
    (112, nx.complete_graph(10), 0.464, 16.55, 0.948, 0.382),
    (112, nx.complete_graph(20), 0.237, 19.08, 0.774, 0.171),
    (112, nx.path_graph(3), 0.710, 9.97, 0.974, 0.531),
    (112, nx.path_graph(9), 0.662, 10.34, 0.958, 0.454),
    (32, nx.complete_graph(5), 0.794, 7.70, 0.990, 0.720),
    (32, nx.complete_graph(20), 0.409, 14.33, 0.940, 0.303),
    (32, nx.path_graph(9), 0.741, 5.58, 0.983, 0.572),
]


def share_and_delay(size, graph, **radio):
    """Over some 80,000 frames. Only a run without spread is logged for its delay."""
    logged = radio == {"spread": 0}
    draws = 80_000 // (100 * len(graph))
    scenario = on_air(graph, radio, rounds=100, tick=0.1, dt=11, draws=draws, events=logged)
    result = netsim.simulate(scenario, [Beacon(size=size)])
    share = result.data.messages_received.sum() / result.data.messages_addressed.sum()
    delay = 1000 * (result.events.arrival - result.events.time).mean() if logged else None
    return share.item(), delay


@pytest.mark.parametrize(("size", "graph", "at_once", "delay", "spread", "no_capture"), NS3)
def test_csma_delivers_what_ns3_does(size, graph, at_once, delay, spread, no_capture):
    found = share_and_delay(size, graph, spread=0)
    assert found == (pytest.approx(at_once, abs=0.01), pytest.approx(delay, rel=0.02))
    assert share_and_delay(size, graph, spread=1)[0] == pytest.approx(spread, abs=0.01)
    without = share_and_delay(size, graph, spread=0, capture=False)[0]
    assert without == pytest.approx(no_capture, abs=0.01)


def random_case(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 8))
    network = nx.gnp_random_graph(count, 0.7, seed=seed, directed=rng.random() < 0.5)
    network.add_edge(0, 1)
    if seed % 5 == 2:
        network = {"generator": "erdos_renyi_graph", "args": [count, 0.8], "redraw": True}
    if seed % 5 == 4:
        paths = {n: [[t, *rng.uniform(0, 9, 2)] for t in range(12)] for n in range(count)}
        network = {"waypoints": paths, "radius": 6}
    channel = {
        "failure": rng.choice([0, 0.1]),
        "changes": rng.choice(["step", "tick"]),
        "crashes": [netsim.Crash(nodes="all", failure=0.1)] * (rng.random() < 0.5),
    }
    settings = {"seed": seed, "steps": 10, "rounds": int(rng.integers(1, 5)), "draws": 3}
    scenario = crowded(on_air(network, None, channel=channel, **settings))
    shape = 11, 5, count
    sizes = 8 * rng.integers(1, 30, shape) * (rng.random(shape) < 0.8)
    return scenario, sizes, rng.random((11, count)) < 0.9


@pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")
@pytest.mark.parametrize("seed", range(40))
def test_each_message_has_the_fate_and_the_time_that_a_plain_event_loop_gives_it(seed):
    scenario, sizes, takes_part = random_case(seed)
    every = 2 if seed % 7 == 0 else 1

    class Scripted(netsim.Protocol):
        on_lanes = seed % 3 > 0
        keeps_late = seed % 8 < 5

        def update(self, node, prediction, measurement):
            if takes_part[node.step, node.index]:
                for exchange in range(1, node.rounds + 1):
                    numbers = sizes[node.step, exchange, node.index] // 8
                    yield np.zeros((*node.lanes, numbers)) if numbers else None
            return prediction

    result = netsim.simulate(scenario, [Scripted(every=every)])
    radio = scenario.plan.channel.radio
    for draw in range(scenario.draws):
        plain = PlainRadio(
            scenario,
            draw,
            size=lambda *message: int(sizes[message]) or None,
            awake=lambda step, node: takes_part[step, node] and step % every == 0,
            keeps_late=Scripted.keeps_late,
            slots=None if radio.slots is None else radio.slots.tolist(),
        )
        rows = result.events[result.events.draw == draw]
        assert len(rows) == len(plain.fates) > 0
        alive = result.data.alive.sel(draw=draw).values
        for row in rows.itertuples():
            expected = plain.fates[row.step, row.exchange, int(row.sender), int(row.receiver)]
            if isinstance(expected, str):
                assert row.cause == expected
            elif row.fate == "lost":  # it arrived, but its receiver crashed before taking it
                assert row.cause == "link" and not alive[row.step :, int(row.receiver)].all()
            else:
                assert row.arrival == pytest.approx(expected, rel=1e-12)
        bits = result.data.airtime.sel(draw=draw).values[0] * radio.bits_per_second
        assert {(s + 1, n): round(b) for (s, n), b in np.ndenumerate(bits) if b} == plain.airtime


@pytest.mark.parametrize(
    ("network", "slots"),
    [
        (nx.path_graph(9), 3),
        (nx.ring_of_cliques(3, 3), 4),
        (nx.circulant_graph(9, [1, 2]), 9),
        ({"generator": "random_labeled_tree", "args": [7], "redraw": True}, 7),
    ],
)
def test_a_tdma_cycle_has_the_slots_that_the_graph_needs(network, slots):
    events = netsim.simulate(on_air(network, {"access": "tdma"}), [Beacon]).events
    ends = 0.004896 * np.arange(slots) + 32e-6 * (112 + 17)
    assert np.unique(events.arrival - events.time) == pytest.approx(ends)


@pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")
@pytest.mark.parametrize("seed", range(3, 40, 4))
def test_tdma_never_collides(seed):
    scenario, _, _ = random_case(seed)
    assert scenario.channel.radio.access == "tdma"
    data = netsim.simulate(scenario, [Beacon(size=200), Beacon(label="short", size=8)]).data
    assert data.messages_collided.sum() == 0 < data.messages_received.sum()


def test_with_long_ticks_tdma_gives_the_numbers_of_an_ideal_channel():
    ideal = tracking(network=nx.path_graph(5), steps=5, draws=2, channel={"failure": 0.2})
    scheduled = ideal.set({"channel.radio": netsim.Radio(access="tdma", bits_per_second=1e7)})
    expected, found = (netsim.simulate(s, list(FOR_ONE_TARGET)).data for s in (ideal, scheduled))
    for name in "estimate", "variance", "messages_received", "bytes_sent":
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-12)


def test_air_time_and_energy_are_those_of_the_frames_and_of_the_time_awake():
    radio = {"access": "tdma", "watts": {"send": 3, "listen": 2, "sleep": 0.5}}
    scenario = on_air(nx.path_graph(2), radio, steps=4, rounds=2, tick=0.1)
    scenario = scenario.set({"channel.crashes": [{"nodes": [1], "first": 4}]})
    data = netsim.simulate(scenario, [Beacon(size=240, every=2), "local"]).data.sel(draw=0)
    sending = 2 * 32e-6 * (240 + 3 * 17)
    awake = 3 * sending + 2 * (0.2 - sending) + 0.5 * 0.8
    beacon = data.sel(protocol="beacon")
    assert beacon.airtime.sel(node="0").values == pytest.approx([0, sending, 0, sending])
    assert beacon.energy.sel(node="0").values == pytest.approx([0.5, awake, 0.5, awake])
    assert beacon.energy.sel(node="1").values == pytest.approx([0.5, awake, 0.5, 0])
    assert data.energy.sel(protocol="local").max() <= 0.5


def test_a_frame_that_has_begun_is_finished_and_keeps_both_ends_awake():
    radio = {"access": "tdma", "watts": {"send": 1, "listen": 1, "sleep": 0}}
    result = netsim.simulate(on_air(nx.path_graph(3), radio, tick=0.005), [Beacon])
    end = 0.004896 + 0.004128  # node 1 has the first slot, node 0 the second, and node 2 none
    assert result.data.energy.values.ravel() == pytest.approx([end, end, 0.005])
    fates = dict(zip(result.events.sender, result.events.fate + result.events.cause, strict=True))
    assert fates == {"0": "late", "1": "received", "2": "lostunsent"}


def test_loss_and_delay_act_once_the_last_frame_has_arrived():
    channel = {"radio": {"access": "tdma"}, "loss": 0.3, "delay": 0.02}
    scenario = on_air(nx.path_graph(2), None, channel=channel, draws=1000)
    events = netsim.simulate(scenario, [Beacon(size=232)]).events.query("sender == '0'")
    assert (events.cause == "loss").mean() == pytest.approx(0.3, abs=0.05)
    expected = 2 * 0.004896 + 0.004256 + 0.02
    assert (events.arrival - events.time).dropna().to_numpy() == pytest.approx(expected)


def test_a_message_is_lost_if_a_traced_contact_ends_before_its_last_frame(tmp_path):
    (tmp_path / "contacts.csv").write_text("a,b,start,end\n0,1,0,0.007\n0,1,5,6\n")
    trace = {"file": tmp_path / "contacts.csv", "start": 0}
    scenario = on_air(nx.path_graph(2), None, channel={"radio": {"access": "tdma"}, "trace": trace})
    assert netsim.simulate(scenario, [Beacon]).events.cause.tolist() == ["", "link"]


def test_each_protocol_has_its_own_air_and_all_have_the_same_waits():
    protocols = [Beacon(label="a"), Beacon(label="b"), Beacon(label="long", size=240)]
    scenario = on_air(nx.complete_graph(6), {}, steps=20, tick=0.05)
    lost = netsim.simulate(scenario, protocols).data.messages_lost
    assert (lost[0] == lost[1]).all() and 0 < lost[0].sum() < lost[2].sum()


def test_a_sweep_can_have_points_with_and_without_a_radio(tmp_path):
    scenario = on_air(nx.complete_graph(6), {}, steps=5, tick=0.02)
    netsim.sweep(scenario, ["kla"], vary={"channel.radio": [None, {"queue": 0}]}, workers=1).save(
        tmp_path
    )
    result = netsim.load(tmp_path)
    ideal, shared = (rows for _, rows in result.events.groupby("channel.radio", sort=False))
    assert set(ideal.cause) == {""} and "collided" in set(shared.cause)
    assert result.summary().energy.isna().tolist() == [True, False]


def test_a_result_without_a_radio_has_none_of_its_variables():
    result = netsim.simulate(tracking(events=True), ["kla"])
    assert "energy" not in result.data and "cause" not in result.events


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channel.bytes_per_second": 100}, r"channel\.bytes_per_second: a radio has its own"),
        (
            {"channel.per_link": [{"links": [(0, 1)], "bytes_per_second": 9}]},
            r"per_link\.0\.bytes_per_second",
        ),
        ({"tick": 0.004}, r"channel\.radio: .* tick of at least 0\.004256 s, found 0\.004"),
        ({"channel.radio.bits_per_second": 1e20}, r"radio\.bits_per_second: .* at most"),
        ({"channel.radio.access": "aloha"}, r"radio\.access"),
        ({"channel.radio.queue": -1}, r"radio\.queue"),
        ({"channel.radio.payload": 0}, r"radio\.payload"),
        ({"channel.radio.spread": 2}, r"radio\.spread"),
        ({"channel.radio.watts.sned": 1}, "did you mean 'send'"),
    ],
)
def test_bad_settings_are_refused_by_name(changes, message):
    with pytest.raises(netsim.InputError, match=message):
        tracking(channel={"radio": {}}).set(changes)


@pytest.mark.parametrize(
    ("access", "tick", "message"),
    [("csma", 0.3, "lose a message unnoticed"), ("tdma", 0.02, "beyond the tick")],
)
def test_the_channel_filter_refuses_a_radio_that_may_not_deliver_in_time(access, tick, message):
    scenario = tracking(channel={"radio": {"access": access}}, tick=tick)
    with pytest.raises(netsim.InputError, match=message):
        netsim.simulate(scenario, ["channel_filter"])


@pytest.mark.parametrize(
    ("radio", "settings", "words"),
    [
        ({"spread": 0, "capture": False}, {"network": nx.star_graph(9)}, r"\d+% collided"),
        ({"access": "tdma"}, {"tick": 0.005}, "78% were never sent, 11% came too late"),
        ({}, {"channel": {"radio": {}, "jitter": 0.9}}, r"\d+% came too late"),
    ],
)
@pytest.mark.parametrize("detail", [None, 1])
def test_a_run_says_when_most_messages_are_of_no_use(radio, settings, words, detail):
    scenario = on_air(nx.complete_graph(9), radio, steps=5, draws=3, detail=detail, **settings)
    with pytest.warns(netsim.InputWarning, match=f"beacon: most of its messages .*{words}") as seen:
        netsim.simulate(scenario, [Beacon])
    assert len(seen) == 1


@pytest.mark.filterwarnings("error")
def test_a_run_with_room_on_the_air_says_nothing():
    netsim.simulate(on_air(nx.complete_graph(9), {}, steps=5, tick=0.1), [Beacon])


@pytest.mark.parametrize(("access", "rounds"), [("csma", 23), ("tdma", 22)])
def test_check_says_how_much_air_is_asked_for_and_how_many_rounds_fit(access, rounds):
    """Nine nodes take turns of 4,768 µs, or slots of 4,896 µs."""
    scenario = tracking(network=nx.circulant_graph(9, [1, 2]), rounds=10, tick=0.1)
    scenario = scenario.set({"channel.radio.access": access, "protocols": [Beacon(size=1160)]})
    text = " ".join(checkup(scenario).split())
    assert re.search(rf"112 bytes an exchange asks for 4[34]% [^,]*, .* {rounds} rounds", text)
    assert re.search(r"beacon, with 1,160 bytes .* asks for 441% .* room for 2 rounds", text)


def test_what_only_csma_uses_is_said_to_have_no_effect_under_tdma():
    with pytest.warns(netsim.InputWarning, match=r"radio\.spread has no effect"):
        netsim.simulate(on_air(nx.path_graph(2), {"access": "tdma", "spread": 1}), [Beacon])


def test_the_bundled_scenario_turns_the_ranking_round():
    scenario = netsim.load_scenario("shared-radio", {"steps": 12, "draws": 6, "runs": 20})
    ideal = netsim.simulate(scenario.set({"channel.radio": None}), ["whs", "ici"])
    shared = netsim.simulate(scenario, ["whs", "ici"])
    assert ideal.summary().mse.argmin() == 0 and shared.summary().mse.argmin() == 1


def test_a_report_shows_the_error_against_air_time_and_energy(tmp_path):
    result = netsim.simulate(on_air(nx.path_graph(2), {}, steps=2), ["kla"])
    written = {path.name for path in result.report(tmp_path).parent.iterdir()}
    assert {"error-against-airtime.png", "error-against-energy.png"} <= written


@pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")
def test_on_the_intel_lab_network_what_survives_the_air_arrives_with_its_links_probability():
    network = netsim.Network(file=real_data("connectivity.txt"), directed=True, weight="delivery")
    scenario = on_air(network, {}, steps=10, tick=0.5)
    events = netsim.simulate(scenario, [Beacon]).events
    assert {"collided", "loss"} <= set(events.cause)
    links = scenario.plan.channel.topology.fixed
    delivery = dict(zip(links.pairs, links.delivery, strict=True))
    survivors = events[events.cause.isin(["", "loss"])]
    chances = np.array(
        [delivery[pair] for pair in survivors[["sender", "receiver"]].itertuples(False)]
    )
    deviation = np.sqrt(np.sum(chances * (1 - chances)))
    assert (survivors.cause == "").sum() == pytest.approx(chances.sum(), abs=4 * deviation)


def test_a_size_for_each_lane_gives_each_lane_its_own_frames():
    class Varying(netsim.Protocol):
        on_lanes = True

        def update(self, node, prediction, measurement):
            yield netsim.Sized(prediction, np.where(node.degree > 0, 300, 16))
            return prediction

    channel = {"radio": {"access": "tdma"}, "failure": 0.5}
    scenario = on_air(nx.path_graph(2), None, channel=channel, draws=12)
    data = netsim.simulate(scenario, [Varying]).data
    assert set(data.bytes_sent.values.ravel()) == {16, 300}
    expected = np.where(data.bytes_sent == 300, 300 + 3 * 17, 16 + 17) * 32e-6
    assert data.airtime.values == pytest.approx(expected)
