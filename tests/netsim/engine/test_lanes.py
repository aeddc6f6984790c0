"""A draw's numbers are the same alone or among others, bit for bit."""

import networkx as nx
import numpy as np
import pytest
from scenarios import crowded, hostile, tracking

import netsim
from netsim import streams
from netsim.agents.protocols.catalogue import FOR_ONE_TARGET
from netsim.channels import connectivity
from netsim.channels.links import Links, LinkState
from netsim.engine import noise, passes
from netsim.engine.block import simulate_block

ON_LANES = [name for name, kind in FOR_ONE_TARGET.items() if kind.on_lanes]
VARIANTS = [
    {"name": "kla", "mixing": "uniform", "every": 2},
    {"name": "kla", "mixing": lambda own, other: 0.5 / (own + other)},
    {"name": "kcf", "gain": "posterior", "repeat": True, "epsilon": 0.01},
    {"name": "icf", "epsilon": 0.1},
    {"name": "triggered", "threshold": 0.3, "caution": 0.5, "every": 2},
    {"name": "hcmci", "scale": "sensors", "mixing": "tamjidi"},
    {"name": "ici", "weights": "best", "floor": 0.05},
    {"name": "hybrid", "weights": "logdet", "rounds": 1},
    {"name": "ci", "every": 3, "bytes_per_number": 0.7},
    {"name": "ci_dkf", "threshold": 0.1},
    {"name": "whs", "window": 1, "weights": "fast"},
    {"name": "whs", "window": 2, "every": 2, "save_bytes": False},
    {"name": "sqdf", "variant": "rbp", "process_horizon": {0: 1, 1: 3}},
    {"name": "sqdf", "process_horizon": {1: 0}, "measurement_horizon": {0: 1, 1: 2}, "every": 2},
    {"name": "sqdf", "variant": "no", "process_horizon": 2, "omega": "paper"},
    {"name": "sqdf", "variant": "qb", "process_horizon": 1, "omega": "optimal", "rounds": 1},
    {"name": "sqdf", "variant": "opt"},
]


class Gusts(netsim.LinkModel):
    """It draws a varying count of numbers, and only sometimes speaks of delivery."""

    def up(self, links, now, rng):
        self.windy = rng.random() < 0.5
        return rng.random(len(links)) < 0.8 if self.windy else None

    def delivery(self, links, now):
        return np.full(len(links), 0.7) if self.windy else None


def troubled(seed):
    """`hostile`, with outages, data rates, redrawn graphs, own link models, ranges and liars."""
    base, rng = hostile(seed), np.random.default_rng([seed, 1])
    count, n = len(base.nodes), len(base.system.x0)
    changes = {"steps": 6, "rounds": max(base.rounds, 2), "runs": 1 + seed % 2, "events": True}
    if rng.random() < 0.5:
        changes["channel.outages"] = [netsim.Outage(nodes=[0], first=2, last=3)]
    if rng.random() < 0.3:
        changes["channel.bytes_per_second"] = 600
    if seed % 4 == 1:
        changes["channel.models"] = [Gusts()]
    if seed % 3 == 1:
        network = {"generator": "erdos_renyi_graph", "args": {"n": count, "p": 0.5}, "redraw": True}
        changes["network"] = network
    if seed % 3 == 2 and n > 1:
        kinds = [("range", 0.5, None), ("bearing", 0.05, 9)]
        changes["network.positions"] = dict(enumerate(rng.uniform(-8, 8, (count, 2))))
        changes["exact"], changes["sensors"] = False, [
            netsim.Sensor(nodes="all", kind=kind, R=R, sensing_range=far) for kind, R, far in kinds
        ]  # fmt: skip
    if seed % 4 == 2:
        changes["warmup"] = 2
    if seed % 5 in (0, 3):
        lie = {"offset": rng.normal(size=n), "confidence": 3, "first": 2, "last": 3, "period": 3}
        changes["channel.liars"] = [{"nodes": range(1, count, 2), **lie}]
    return base.set(changes)


def methods_on_lanes(scenario):
    redrawn = scenario.plan.info.max_degree is None
    names = [name for name in ON_LANES if name != "channel_filter"]  # it refuses lossy channels
    tables = [{"name": name} for name in names] + VARIANTS[scenario.seed // 3 % 2 :: 2]
    bound = {"max_degree": len(scenario.nodes)} if redrawn else {}
    tables = [t | (bound if t in ({"name": "icf"}, {"name": "kcf"}) else {}) for t in tables]
    chosen = [table | {"label": f"{table['name']} {at}"} for at, table in enumerate(tables)]
    if scenario.exact:
        chosen = [table for table in chosen if not FOR_ONE_TARGET[table["name"]].branches_on_data]
    return scenario._with(chosen)._methods()


def assert_same(part, whole, draw):
    outcomes = {"world": (part.world, whole.world)}
    outcomes |= {label: (own, whole.protocols[label]) for label, own in part.protocols.items()}
    for label, (alone, among) in outcomes.items():
        for name, values in alone.arrays.items():
            np.testing.assert_array_equal(values[0], among.arrays[name][draw], f"{label}: {name}")
        if alone.events is not None:
            assert alone.events.tobytes() == among.events[among.events["draw"] == draw].tobytes()


@pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")  # of settings without effect
@pytest.mark.parametrize("seed", range(16))
def test_a_draw_is_the_same_alone_or_among_others(seed):
    scenario = troubled(seed)
    if seed >= 12:
        scenario = crowded(scenario).set({"steps": 4, "exact": False})
    methods, draw = methods_on_lanes(scenario), seed % 7
    whole = simulate_block(scenario.plan, methods, range(7))
    assert_same(simulate_block(scenario.plan, methods, range(draw, draw + 1)), whole, draw)


def roaming(seed):
    """`troubled`, with a graph, places or paths that each draw has for itself."""
    base = troubled(seed)
    count = len(base.nodes)
    area = {"nodes": count, "area": [16, 12], "positions": {0: [8, 6]}}
    moving = area | {"speed": [2, 12], "pause": 0.5}
    network = [
        moving | {"radius": 7},
        moving | {"nearest": 1, "directed": seed % 8 == 1, "mobile": [1]},
        area | {"generator": "erdos_renyi_graph", "args": [count, 0.6], "redraw": "draw"},
        area | {"radius": 8, "directed": True},
    ][seed % 4]
    changes = {"network": network, "channel.reach": 9, "steps": 4}
    return base.set(changes | {"channel.changes": "step" if seed % 3 == 1 else "tick"})


@pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")
@pytest.mark.parametrize("seed", range(10))
def test_so_it_is_where_each_draw_places_and_moves_its_own_nodes(seed):
    scenario = roaming(seed)
    if seed >= 7:
        scenario = crowded(scenario).set({"exact": False})
    methods, draw = methods_on_lanes(scenario)[seed % 3 :: 3], seed % 7
    whole = simulate_block(scenario.plan, methods, range(7))
    assert_same(simulate_block(scenario.plan, methods, range(draw, draw + 1)), whole, draw)


def test_so_it_is_with_the_kernels_for_four_states_and_the_streams_for_many_draws():
    scenario = tracking(steps=5, channel={"failure": 0.4, "loss": 0.1})
    methods = methods_on_lanes(scenario)
    whole = simulate_block(scenario.plan, methods, range(70))
    for draw in (0, 37, 69):
        assert_same(simulate_block(scenario.plan, methods, range(draw, draw + 1)), whole, draw)


@pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")
@pytest.mark.parametrize("seed", range(8))
def test_so_it_is_with_the_channel_filter(seed):
    reliable = {"loss": 0, "delay": 0, "jitter": 0, "bytes_per_second": None, "models": []}
    changes = {f"channel.{key}": value for key, value in reliable.items()}
    crashes = [netsim.Crash(nodes="all", failure=0.2)] if seed % 2 else []
    changes |= {"channel.crashes": crashes, "channel.failure": 0.4, "channel.burst": None}
    scenario = troubled(seed).set(changes)
    methods = scenario._with({"name": "channel_filter", "every": 1 + seed // 6})._methods()
    whole = simulate_block(scenario.plan, methods, range(7))
    for draw in range(7):
        assert_same(simulate_block(scenario.plan, methods, range(draw, draw + 1)), whole, draw)


@pytest.mark.parametrize("n", [4, 13])
def test_so_it_is_with_ledgers_whose_lanes_miss_different_readings(n):
    rng = np.random.default_rng(n)
    sensors = [
        netsim.Sensor(nodes=[0, 2], H=rng.normal(size=(rows, n)), R=1, detection=0.5)
        for rows in (1, 2, 3)
    ]
    system = netsim.System(F=np.linalg.qr(rng.normal(size=(n, n))).Q, Q=0.2, x0=[0] * n, P0=4)
    scenario = tracking(system=system, sensors=sensors, steps=4, channel={"failure": 0.3})
    rbp = {"name": "sqdf", "variant": "rbp", "label": "rbp", "process_horizon": 2}
    methods = scenario._with(["sqdf", rbp, "inverse_ci"])._methods()
    whole = simulate_block(scenario.plan, methods, range(5))
    for draw in range(5):
        assert_same(simulate_block(scenario.plan, methods, range(draw, draw + 1)), whole, draw)


def test_ledgers_that_grow_large_get_fewer_lanes():
    def lanes(steps, variant):
        scenario = netsim.load_scenario("link-failure", {"runs": 1, "steps": steps})
        (method,) = scenario._with({"name": "sqdf", "variant": variant})._methods()
        return passes.most_lanes(scenario.plan, passes.Mode.of(scenario.plan, method), 1)

    assert lanes(30, "opt") == lanes(1000, "rb") == passes.MOST_LANES
    assert 8 * 9 * 4 * 8004 * lanes(1000, "opt") < 300e6  # the bytes of all nodes' blocks


def test_what_the_manual_puts_on_lanes_is_on_lanes():
    one_at_a_time = {"fhs", "track_fusion"}
    assert FOR_ONE_TARGET.keys() - ON_LANES == one_at_a_time
    scenario = netsim.load_scenario("link-failure", {"runs": 1})
    mode = passes.Mode.of(scenario.plan, scenario._with("whs")._methods()[0])
    assert [one.lanes for one in passes.passes(scenario.plan, mode, range(1000))] == [1000]


def test_runs_cut_into_several_passes_give_the_same(monkeypatch):
    network = {"graph": nx.path_graph(3), "positions": {0: [9, 0], 1: [0, 9], 2: [-9, -9]}}
    sensors = [netsim.Sensor(nodes="all", kind="range", R=1)]
    scenario = tracking(network=network, sensors=sensors, runs=7, draws=2, channel={"loss": 0.3})
    whole = netsim.simulate(scenario, ["kla", "whs"]).data
    monkeypatch.setattr(passes, "MOST_LANES", 3)
    cut = netsim.simulate(scenario, ["kla", "whs"]).data
    assert cut.mse_by_run.equals(whole.mse_by_run) and cut.estimate.equals(whole.estimate)
    for name in ("mse", "anees", "bytes_sent", "messages_lost"):
        np.testing.assert_allclose(cut[name], whole[name], rtol=1e-12)


def test_a_large_network_takes_fifty_draws_in_one_pass():
    scenario = netsim.load_scenario("link-failure", {"runs": 1, "network.args.n": 1000})
    methods = scenario._with("kla")._methods()
    mode = passes.Mode.of(scenario.plan, methods[0])
    assert passes.block_draws(scenario.plan, methods) >= 50
    assert [one.lanes for one in passes.passes(scenario.plan, mode, range(50))] == [50]


def gated_runs(runs, draws=1):
    sensors = [netsim.Sensor(nodes=[0], H=np.eye(2, 4), R=1, outliers={"share": 0.2, "scale": 9})]
    scenario = tracking(network=nx.path_graph(2), sensors=sensors, steps=3, runs=runs, draws=draws)
    return netsim.simulate(scenario, [{"name": "local", "gate": 9}]).data


def test_each_random_number_of_many_runs_is_drawn_at_most_twice(monkeypatch):
    drawn, normal = [], streams.Streams.normal

    def counting(self, *shape):
        numbers = normal(self, *shape)
        drawn.append(numbers.size)
        return numbers

    monkeypatch.setattr(streams.Streams, "normal", counting)
    runs = 20 * passes.MOST_LANES
    gated_runs(runs)
    needed = runs * (4 + 3 * (4 + 2))
    assert needed <= sum(drawn) <= 2 * needed


def test_bookmarks_in_the_streams_change_no_run(monkeypatch):
    marked = gated_runs(3000, draws=2)
    monkeypatch.setattr(noise, "_FEW_RUNS", 3000)
    assert marked.equals(gated_runs(3000, draws=2))


@pytest.mark.parametrize("seed", [0, 7, 2**32 + 5, 2**130 + 1])
def test_streams_seeded_together_are_numpys(seed):
    draws = [*range(70), 999_999]
    found = streams.Streams(seed, draws, "failure").uniform(3)
    expected = [streams.stream(seed, draw, "failure").random(3) for draw in draws]
    np.testing.assert_array_equal(found.T, expected)


@pytest.mark.parametrize("draws", [range(3), range(20)])
def test_normal_numbers_are_numpys_far_into_the_tails(draws):
    own = streams.Streams(5, draws, "truth")
    found = np.hstack([own.normal(1), own.normal(7, 9999).reshape(len(draws), -1)])
    expected = [streams.stream(5, draw, "truth").standard_normal(found.shape[1]) for draw in draws]
    assert found.min() < -3.66 and found.max() > 3.66  # where the ziggurat's tail begins
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("count", "directed"), [(1, False), (2, True), (9, True), (62, False), (63, False), (70, True)]
)
def test_connectivity_by_lane_is_that_of_networkx(count, directed):
    graph = nx.complete_graph(count, nx.DiGraph if directed else nx.Graph)
    links = Links([str(node) for node in graph], list(graph.edges), directed)
    up = np.random.default_rng(count).random((len(links), 9)) < np.linspace(0, 1, 9) ** 3
    sizes, fiedler = connectivity.measure(LinkState(links, up))
    for lane in range(9):
        own = nx.empty_graph(count, type(graph))
        own.add_edges_from(links.ends[up[:, lane]].tolist())
        for nodes in nx.strongly_connected_components(own.to_directed()):
            assert (sizes[list(nodes), lane] == len(nodes)).all()
        expected = nx.laplacian_spectrum(own.to_undirected())[1] if count > 1 else 0
        assert fiedler[lane] == pytest.approx(expected, abs=1e-12)


class Brittle(netsim.Protocol):
    """It claims certainty once it has no link, and then has no information form."""

    def update(self, node, prediction, measurement):
        estimate = prediction.update(measurement).information().gaussian()
        yield estimate
        cut_off = np.asarray(node.degree == 0)[..., None, None]
        return netsim.Gaussian(estimate.mean, root=np.where(cut_off, np.inf, estimate.root))


class BrittleOnLanes(Brittle):
    on_lanes = True


def test_a_lane_that_diverges_takes_no_other_along_and_has_no_traffic_from_then_on():
    scenario = tracking(draws=12, channel={"failure": 0.15})
    with pytest.warns(netsim.InputWarning, match="diverged: at step"):
        data = netsim.simulate(scenario, [Brittle, BrittleOnLanes]).data
    single, lanes = (data.isel(protocol=place, drop=True) for place in (0, 1))
    assert 0 < lanes.diverged.any("step").sum() < 12
    assert lanes.equals(single)
    assert (np.isnan(lanes.bytes_sent) == lanes.diverged).all()
    assert lanes.messages_sent.mean() == 1


class BrittleApart(netsim.Protocol):
    """It loses all information in the lanes where it has no link, which it computes apart."""

    on_lanes = True

    def update(self, node, prediction, measurement):
        alone, mean = node.degree == 0, prediction.mean.copy()
        if alone.any():
            own = prediction.information()
            mean[alone] = netsim.Information(0 * own.Y[alone], own.y[alone]).gaussian().mean
        return prediction.with_mean(mean)


def test_a_breakdown_in_lanes_that_a_protocol_took_apart_is_a_divergence():
    scenario = tracking(draws=12, steps=2, runs=1, channel={"failure": 0.3})
    with pytest.warns(netsim.InputWarning, match="diverged: at step"):
        data = netsim.simulate(scenario, [BrittleApart]).data
    isolated = (data.component_size == 1).any(["step", "node"])
    assert 0 < isolated.sum() < 12
    assert (data.diverged.any("step") == isolated).all()
