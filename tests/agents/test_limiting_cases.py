"""Protocols against FilterPy, against brute force, and against each other where they must agree."""

import networkx as nx
import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter
from scenarios import XY, X, Y, hostile, six_nodes, tracking
from scipy.linalg import block_diag

import netsim
from netsim.agents.protocols.catalogue import FOR_ONE_TARGET


def tapped(scenario):
    """Run 0's measurements by (step, node), as the nodes get them."""
    rows = {}

    class Tap(netsim.Protocol):
        def update(self, node, prediction, measurement):
            rows[node.step, node.index] = measurement
            return prediction

    netsim.simulate(scenario.set({"exact": False}), [Tap])
    return rows


def kalman(scenario, rows, known, steps):
    """FilterPy's means and variances, given the measurements whose (step, node) is known."""
    system = scenario.system
    kf = KalmanFilter(len(system.x0), 1)
    kf.x, kf.P = np.array(system.x0, float), np.array(system.P0, float)
    kf.P = np.diag(kf.P) if kf.P.ndim == 1 else kf.P
    for step in range(1, steps + 1):
        kf.predict(F=np.array(system.F), Q=np.array(system.Q))
        parts = [rows[key] for key in sorted(known) if key[0] == step and rows[key]]
        if parts:
            # Undo the whitening with the scenario's own R, which the filter then has to apply.
            R = block_diag(
                *(noise(scenario, key[1]) for key in sorted(known) if key[0] == step and rows[key])
            )
            kf.dim_z = len(R)
            z = np.linalg.cholesky(R) @ np.concatenate([part.b[:, 0] for part in parts])
            kf.update(z, R=R, H=np.vstack([part.H for part in parts]))
        yield kf.x.copy(), np.trace(kf.P)


def noise(scenario, node):
    name, sensors = scenario.nodes[node], scenario.sensors
    own = (
        sensors[name] if isinstance(sensors, dict) else next(s for s in sensors if name in s.nodes)
    )
    return np.atleast_2d(own.R)


def test_local_and_centralized_match_filterpy():
    scenario = six_nodes({"runs": 3})
    rows, data = tapped(scenario), netsim.simulate(scenario, ["local", "centralized"]).data
    for node in range(6):
        own = [key for key in rows if key[1] == node]
        for protocol, known in ("local", own), ("centralized", list(rows)):
            means, traces = zip(*kalman(scenario, rows, known, 10), strict=True)
            found = data.sel(protocol=protocol, draw=0).isel(node=node)
            assert found.estimate.values == pytest.approx(np.array(means), abs=1e-9)
            assert found.reported_mse.values == pytest.approx(traces, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_fhs_is_the_kalman_filter_on_all_that_could_arrive(seed):
    scenario = hostile(seed).set({"channel": {"failure": 0.6}, "exact": False})
    rows, data = tapped(scenario), netsim.simulate(scenario, ["fhs"]).data
    known = [set() for _ in scenario.nodes]
    for links in scenario.plan.links(0):
        graph = nx.DiGraph(list(zip(links.graph.sender, links.graph.receiver, strict=True)))
        graph.add_nodes_from(range(len(known)))
        before = [held | {(links.step, node)} for node, held in enumerate(known)]
        for node in graph:
            known[node] = before[node].union(*(before[j] for j in nx.ancestors(graph, node)))
            *_, (mean, _) = kalman(scenario, rows, known[node], links.step)
            assert data.estimate[0, 0, links.step - 1, node].values == pytest.approx(mean, abs=1e-9)


def test_time_varying_systems_and_inputs_match_filterpy():
    def F(k):
        return [[np.cos(k / 5), 0.5], [-0.5, 0.9]]

    system = netsim.System(
        F=F, Q=lambda k: [0.1 * k, 0.2], B=[[1], [2]], u=lambda k: np.sin(k), x0=[1, 2], P0=3
    )
    sensor = netsim.Sensor(H=lambda k: [[1, k % 2]], R=lambda k: k)
    scenario = tracking(system=system, sensors={0: sensor}, exact=True, runs=4000)
    rows, data = tapped(scenario), netsim.simulate(scenario, ["centralized"]).data
    kf = KalmanFilter(2, 1)
    kf.x, kf.P = np.array([1.0, 2]), 3 * np.eye(2)
    for k in range(1, 9):
        kf.predict(
            np.array([np.sin(k)]), np.array([[1], [2]]), np.array(F(k)), np.diag([0.1 * k, 0.2])
        )
        kf.update(rows[k, 0].b[0, 0] * k**0.5, R=k, H=np.array([[1, k % 2]]))
        assert data.estimate[0, 0, k - 1, 0].values == pytest.approx(kf.x, abs=1e-9)
        assert data.true_mse[0, 0, k - 1, 0].item() == pytest.approx(np.trace(kf.P))
    assert data.anees.mean().item() == pytest.approx(1, abs=4 / np.sqrt(4000))


def test_a_range_sensor_matches_filterpys_extended_filter():
    place, readings = np.array([30.0, -20]), []

    def h(x):
        return np.array([np.linalg.norm(x[:2] - place)])

    def jacobian(x):
        return np.array([[*(x[:2] - place) / h(x), 0, 0]])

    class Tap(netsim.Protocol):
        def update(self, node, prediction, measurement):
            x = prediction.mean[:, 0]
            readings.append(0.5 * measurement.b[:, 0] - jacobian(x) @ x + h(x))
            return prediction

    network = {"nodes": [0], "positions": {0: place}}
    scenario = tracking(network=network, sensors={0: netsim.Sensor(kind="range", R=0.25)})
    found = netsim.simulate(scenario, ["local", Tap]).data.estimate[0, 0, :, 0].values
    ekf = ExtendedKalmanFilter(4, 1)
    ekf.x, ekf.P, ekf.R = np.zeros(4), np.diag([100.0, 100, 10, 10]), 0.25
    ekf.F = np.kron([[1, 1], [0, 1]], np.eye(2))
    ekf.Q = 0.5 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
    for z, mean in zip(readings, found, strict=True):
        ekf.predict()
        ekf.update(z, jacobian, h)
        assert mean == pytest.approx(ekf.x, abs=1e-9)
    # One range cannot fix a position, so this filter magnifies any difference tenfold a step.
    for given, steps, error in ({"jacobian": jacobian}, 8, 1e-9), ({}, 2, 1e-7):
        own = scenario.set({"sensors": {0: netsim.Sensor(h=h, R=0.25, **given)}, "steps": steps})
        data = netsim.simulate(own, ["local"]).data
        assert data.estimate[0, 0, :, 0].values == pytest.approx(found[:steps], abs=error)


def test_a_node_measures_only_within_its_sensing_range():
    system = netsim.constant_velocity(q=0, x0=[0, 0, 1, 0], P0=1e-12)
    scenario = tracking(
        system=system,
        network={"nodes": ["a"], "positions": {"a": [5, 0]}},
        sensors={"a": netsim.Sensor(H=XY, R=1, sensing_range=1.5)},
    )
    assert [step for (step, _), rows in tapped(scenario).items() if rows] == [4, 5, 6]


def same(data, a, b):
    for name in ("estimate", "reported_mse"):
        expected = data[name].sel(protocol=b).values
        assert data[name].sel(protocol=a).values == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "name", ["hybrid", "safe_hybrid", "whs", "fhs", "cm", "hcmci", "icf", "ci_dkf_gather"]
)
def test_enough_rounds_give_the_centralized_filter(name):
    scenario = tracking(network=nx.lollipop_graph(3, 2), rounds=250, steps=3)
    data = netsim.simulate(scenario, [name, "centralized"]).data
    same(data, name, "centralized")
    assert data.closeness.values == pytest.approx(1)


def test_without_links_or_exchanges_every_node_is_on_its_own():
    told_the_size = ["cm", "hcmci", "icf"]
    names = [name for name in FOR_ONE_TARGET if name not in ("centralized", "track_fusion")]
    with pytest.warns(netsim.InputWarning, match="never received a message"):
        cut = netsim.simulate(tracking(channel={"failure": 1}), names).data
    with pytest.warns(netsim.InputWarning, match="never received a message: every is 99"):
        mute = netsim.simulate(tracking(), [{"name": name, "every": 99} for name in names]).data
    for name in names:
        same(mute, name, "local")
        if name not in told_the_size:
            same(cut, name, "local")


def test_one_exchange_filters_send_once_and_listen_to_the_last_tick():
    names = ["dhif", "kcf", "ci_dkf"]
    prompt = netsim.simulate(tracking(), names).data
    delayed = netsim.simulate(tracking(channel={"delay": 0.7}), names).data
    assert delayed.estimate.values == pytest.approx(prompt.estimate.values)
    assert (delayed.messages_sent == 1).all()


def test_bytes_count_one_run_and_a_triangle():
    sensors = {0: netsim.Sensor(H=X, R=4), 1: netsim.Sensor(H=Y, R=4)}
    scenario = tracking(network=nx.path_graph(2), sensors=sensors, runs=7, rounds=2)
    n, e, d = 4, 14, 1  # the sizes of docs/protocols.md; c is 1 and then 2, and a set is 1
    expected = {
        "local": 0,
        **dict.fromkeys(["ici", "icf", "ci", "inverse_ci", "channel_filter", "naive"], 2 * e),
        **dict.fromkeys(["dhif", "ci_dkf", "largest_ellipsoid"], 2 * e),
        # The mean, two marks, and blocks with a key each: prior, process noise, readings.
        "sqdf": 2 * (n + 2 + 2 * (n * n + 1)) + (1 + 2) * (n + 1),
        **dict.fromkeys(["kla", "cm"], 2 * (e + d)),
        "hybrid": 2 * (2 * e + d) + 1 + 1,
        "safe_hybrid": 2 * (2 * e + d) + (1 + 2) + (1 + 1),
        "hcmci": 2 * (2 * e + d),
        "gkcf": (2 * e + d) + (e + d),
        "dhiwcf": 2 * e + (e + d),
        "kcf": e + n,
        "dkf": e + n,
        "ci_dkf_gather": 3 * e + (1 + 2) + (1 + 1),
    }
    sent = netsim.simulate(scenario, list(expected)).data.bytes_sent[:, 0, 0, 0] / 8
    assert sent.to_series().to_dict() == expected
    protocols = {name for name, kind in FOR_ONE_TARGET.items() if issubclass(kind, netsim.Protocol)}
    assert protocols - expected.keys() == {"triggered", "whs"}  # counted in tests of their own
