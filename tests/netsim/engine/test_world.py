"""The truth, the priors and the sensors' flaws: what they do, and that they do nothing else."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scenarios import XY, X, Y, hostile, random_covariance, tracking

import netsim
from netsim.agents.protocols.catalogue import FOR_ONE_TARGET
from netsim.engine.block import simulate_block
from netsim.scenario.sensing.polygons import inside


def readings(steps=8, runs=1, truth=None, **keys):
    """By step, the z of a sensor of R = 4 that watches a target at rest at (1, 2)."""
    seen = {}

    def keep(z, x, step, rng):
        seen.setdefault(step, []).append(z)
        return z

    sensor = netsim.Sensor(H=XY, R=4, reading=keep, **keys)
    truth = truth or netsim.Truth(x0=[1, 2, 0, 0], Q=0)
    netsim.simulate(tracking(truth=truth, sensors={0: sensor}, steps=steps, runs=runs), ["local"])
    return {step: np.array(z) for step, z in seen.items()}


def test_flaws_apply_in_their_order():
    faults = [{"first": 2, "last": 3, "gain": [2, -1], "offset": [0.3, 0]}, {"first": 3, "gain": 3}]
    found = readings(4, true_R=0, faults=faults, resolution=[0.25, 4])
    assert np.concatenate([*found.values()]).tolist() == [[1, 0], [2.25, 0], [7, -8], [3, 8]]


def test_outliers_scale_that_share_of_the_same_noise():
    plain, wild = (readings(2, 1000, outliers=o) for o in (None, {"share": 0.2, "scale": 10}))
    ratios = np.concatenate([(wild[k] - [1, 2]) / (plain[k] - [1, 2]) for k in plain])
    hit = ratios[:, 0] > 2
    np.testing.assert_allclose(ratios, np.where(hit, 10, 1)[:, None].repeat(2, 1), rtol=1e-6)
    assert abs(hit.mean() - 0.2) < 4 * (0.2 * 0.8 / 2000) ** 0.5


def test_every_detection_and_view_decide_when_there_is_a_reading():
    assert list(readings(every=3)) == [3, 6]
    with pytest.warns(netsim.InputWarning, match="never gave a reading"):
        assert not readings(detection=0)
    few, more = (set(readings(300, detection=chance)) for chance in (0.3, 0.6))
    assert few < more
    assert abs(len(few) - 90) < 4 * (300 * 0.3 * 0.7) ** 0.5
    notched = [(2, -1), (7, -1), (7, 3), (5.5, 3), (4.5, 0), (3.5, 3), (2, 3)]
    walk = netsim.Truth(path=lambda time: (time, 2))
    assert list(readings(view=notched, truth=walk)) == [2, 3, 6, 7]


def test_a_view_holds_the_points_that_matplotlib_finds_in_it():
    from matplotlib.path import Path

    rng = np.random.default_rng(0)
    angles, points = np.sort(rng.uniform(0, 2 * np.pi, 12)), rng.uniform(-2, 2, (2000, 2))
    corners = (rng.uniform(0.3, 2, 12) * [np.cos(angles), np.sin(angles)]).T
    for own in corners, corners[::-1]:
        np.testing.assert_equal(inside(own, points), Path(own).contains_points(points))


def test_a_reading_may_bring_its_own_noise_or_be_withheld():
    def run(**keys):
        scenario = tracking(sensors={0: netsim.Sensor(H=XY, **keys)}, runs=3)
        data = netsim.simulate(scenario, ["ici", "whs", "centralized"]).data
        return data.mse, data.reported_mse

    own = run(R=4, reading=lambda z, x, step, rng: None if step % 2 else (z, [step, 7]))
    np.testing.assert_allclose(own, run(R=lambda k: [k, 7], true_R=4, every=2), rtol=1e-7)
    np.testing.assert_allclose(run(R=4, reading=lambda z, *_: (z[0], z[1])), run(R=4), rtol=1e-7)


def test_keys_that_repeat_the_model_change_nothing():
    R = [[4, 1], [1, 3]]
    plain = tracking(sensors=[netsim.Sensor(nodes=[0], H=XY, R=R)], runs=3)
    same = {"sensors.0.true_R": R, "sensors.0.detection": 1, "sensors.0.faults": [{"gain": 1}]}
    same |= {
        "truth": {"q": 0.5, "P0": [100, 100, 10, 10]},
        "priors": [{"nodes": [1], "x0": [0] * 4}],
    }
    before, after = (netsim.simulate(s, ["ici"]).data.mse for s in (plain, plain.set(same)))
    np.testing.assert_allclose(after, before, rtol=1e-9)


def test_the_true_input_replaces_the_systems():
    system = netsim.System(F=1, Q=0, x0=0, P0=0, B=2, u=[[1], [2], [3]])
    scenario = netsim.Scenario(system=system, network=nx.path_graph(1), sensors=[], steps=3)
    for truth, expected in ({"B": 1}, [1, 3, 6]), ({"u": 0}, [0, 0, 0]), ({"F": 2}, [2, 8, 22]):
        data = netsim.simulate(scenario.set({"truth": truth}), ["local"]).data.squeeze()
        assert (data.truth.values.tolist(), data.estimate.values.tolist()) == (expected, [2, 6, 12])


def test_a_path_is_the_same_from_a_file_a_frame_rows_or_a_function(tmp_path):
    rows = [[0, 0, 5], [0.5, 1, 4.5], [1, 2, 4], [1.5, 3, 3.5], [2, 4, 3], [40, 80, -35]]
    frame = pd.DataFrame(rows, columns=["time", "x", "y"])
    frame[["y", "time", "x"]].to_csv(tmp_path / "path.csv", index=False)
    for path in rows, np.array(rows), frame, tmp_path / "path.csv", lambda t: (2 * t, 5 - t):
        scenario = tracking(system=netsim.constant_velocity(dt=2), truth={"path": path})
        truth = netsim.simulate(scenario, ["local"]).data.truth[0]
        np.testing.assert_allclose(truth[:, :2], [(4 * k, 5 - 2 * k) for k in range(1, 9)])
        assert truth[:, 2:].isnull().all()


def test_nodes_start_from_their_own_priors_and_yardsticks_from_the_systems():
    priors = [{"nodes": [1], "x0": 7}, {"nodes": [2, 3], "P0": 9, "draw": True}]
    scenario = netsim.Scenario(
        system=netsim.System(F=1, Q=0, x0=1, P0=4),
        truth={"x0": 3}, priors=priors, network=nx.path_graph(4), sensors=[], steps=1, exact=True,
    )  # fmt: skip
    data = netsim.simulate(scenario, ["local", "centralized"]).data.squeeze()
    np.testing.assert_allclose(data.true_mse, [[4, 16, 9, 9], [4] * 4])
    np.testing.assert_allclose(data.reported_mse, [[4, 4, 9, 9], [4] * 4])
    assert data.estimate[0, 2] != data.estimate[0, 3]


@pytest.mark.parametrize("name", ["sqdf", "channel_filter"])
def test_a_protocol_that_needs_a_common_prior_says_so(name):
    with pytest.raises(netsim.InputError, match=f"protocols.{name}: expected one prior for all"):
        netsim.simulate(tracking(priors=[{"nodes": [1], "P0": 3}]), [name])


def test_a_gate_drops_a_reading_beyond_it():
    # The innovation is 5 and its variance 3 + 1, so its square is 6.25.
    scenario = netsim.Scenario(
        system=netsim.System(F=1, Q=0, x0=0, P0=3), truth={"x0": 5}, network=nx.path_graph(1),
        sensors={0: netsim.Sensor(H=1, R=1, true_R=0)}, steps=1, runs=2,
    )  # fmt: skip
    for name in "ici", "whs", "centralized":
        entries = [{"name": name, "gate": gate, "label": str(gate)} for gate in (6.2, 6.3)]
        np.testing.assert_allclose(
            netsim.simulate(scenario, entries).data.estimate.squeeze(), [0, 3.75]
        )


def test_a_function_of_the_step_is_called_once_for_each():
    rng, calls = np.random.default_rng(0), []

    def Q(step):
        calls.append(step)
        return rng.choice([0.01, 100])

    scenario = netsim.Scenario(
        system=netsim.System(F=1, Q=Q, x0=0, P0=1), truth={"P0": 1}, network=nx.path_graph(2),
        sensors={0: netsim.Sensor(H=1, R=100)}, steps=10, draws=2, exact=True,
    )  # fmt: skip
    data = netsim.simulate(scenario, ["centralized", "whs", "fhs"]).data
    assert calls == list(range(1, 11))
    np.testing.assert_allclose(data.true_mse, data.reported_mse)


def flaws(rng, size, n):
    every = {
        "true_R": random_covariance(rng, size),
        "detection": 0.7,
        "every": 2,
        "outliers": {"share": 0.3, "scale": 5},
        "resolution": 0.3,
        "faults": [
            {"first": 2, "last": 3, "period": 3, "gain": 1.1, "offset": rng.normal(size=size)}
        ],
        "reading": lambda z, x, k, rng: None if rng.random() < 0.2 else (z, 1 + x[0] ** 2),
        "correlation": 0.6,
        "true_h": lambda x, step: np.full(size, x[0] + 0.1 * step),
    }
    return every | ({"view": [(-4, -5), (6, -3), (0, 7)]} if n > 1 else {})


def strange(seed):
    """A hostile channel, in a world with a random choice of all that can differ from the model."""
    base, rng = hostile(seed), np.random.default_rng([seed, 1])
    F, n = base.system.F, len(base.system.F)

    def some(keys, share=0.4):
        return {key: value for key, value in keys.items() if rng.random() < share}

    def f(x, step):
        return np.cumsum(F[..., None] * x, axis=1)[:, -1] + 0.1 * np.sin(x + step)

    system = base.system.given() | {"groups": {"first": [0], "all": range(n)}}
    if rng.random() < 0.4:
        system |= {"F": None, "f": f, "vectorized": True}
    truth = some({"x0": rng.normal(size=n), "P0": 2, "Q": 0.5, "u": rng.normal(size=n)})
    truth |= [{}, {"F": 0.9 * F}, {"f": np.tanh}][rng.integers(3)]
    if "u" in truth:
        truth["B"] = 2 * np.eye(n)
    if rng.random() < 0.2:
        truth = {"path": lambda time: np.sin(time + np.arange(n))}
    sensors = {}
    for node, sensor in base.sensors.items():
        keys = sensor.given() | some(flaws(rng, len(sensor.H), n), 0.25)
        if "every" in keys:
            keys["phase"] = seed % 2
        if rng.random() < 0.2:
            keys |= {"H": None, "h": lambda x, H=sensor.H: H @ x + 0.1 * np.cos(H @ x)}
        sensors[node] = keys
    priors = [{"nodes": [0], "x0": rng.normal(size=n)}, {"nodes": [1], "P0": 3, "draw": True}]
    changes = {"system": system, "truth": truth, "sensors": sensors, "exact": False, "steps": 6}
    return base.set(changes | {"runs": int(rng.integers(1, 4))} | some({"priors": priors}, 0.6))


def manoeuvring(seed):
    """As `strange`, for a named model with a sensor of each kind."""
    base, rng = strange(seed), np.random.default_rng([seed, 2])
    system, truth = [
        (netsim.constant_acceleration(q=0.1), {"q": 0.5}),
        (netsim.coordinated_turn(q=0.1, q_turn=1e-4, P0=0.1), {"q": 0.3, "q_turn": 1e-3}),
    ][seed % 2]
    sensors = [
        {"nodes": [0], "kind": "range", "R": 1} | flaws(rng, 1, 2),
        {"nodes": "all", "kind": "bearing", "R": 0.1, "detection": 0.8},
        {"nodes": [1], "h": lambda x: np.sin(x[2]), "vectorized": True, "R": 1},
        {"nodes": "all", "h": lambda x, step, position: x[0] * position[1] / step, "R": 9},
    ]
    places = dict(zip(base.nodes, rng.uniform(20, 40, (len(base.nodes), 2)), strict=True))
    changes = {"system": system, "truth": truth, "sensors": sensors, "network.positions": places}
    return base.set(changes | {"priors": [{"nodes": [1], "draw": True}]})


class Whisper(netsim.Protocol):
    """It tells one node at random, and records how much it measured."""

    on_lanes = True
    needs = ("node_count",)

    def update(self, node, prediction, measurement):
        own = prediction.update(measurement).information()
        heard = yield netsim.To(node.rng.integers(node.node_count), own)
        node.record("readings", measurement.count)
        parts = [own, *(message.payload for message in heard)]
        return netsim.intersect(parts, arrived=heard.arrived).gaussian()


OPTIONS = [{}, {"filter": "ukf"}, {"gate": 6}, {"filter": "ukf", "gate": 6}]
LEFT_OUT = ("ici", "sqdf", "channel_filter")  # ici is in every case; the others refuse most worlds
OTHERS = [
    *(
        {"name": name}
        for name, kind in FOR_ONE_TARGET.items()
        if kind.on_lanes and name not in LEFT_OUT
    ),
    {"name": "triggered", "caution": 0.5, "label": "cautious"},
    {"name": "kcf", "gain": "posterior", "repeat": True, "epsilon": 0.01, "label": "repeated"},
    {"name": "kla", "mixing": lambda own, other: 0.5 / (own + other), "label": "own weights"},
    {"name": Whisper},
]


@pytest.mark.parametrize(
    ("world", "seed"),
    [*((strange, seed) for seed in (*range(10), 21, 28)), (manoeuvring, 10), (manoeuvring, 11)],
)
def test_a_draw_is_the_same_alone_and_among_others(world, seed):
    """Each seed takes a fifth of the other protocols, with options that change in turn."""
    tables = [{"name": "ici"}, *OTHERS[seed % 5 :: 5]]
    entries = [table | OPTIONS[(seed + place) % 4] for place, table in enumerate(tables)]
    scenario = world(seed)
    if scenario.plan.info.linear_dynamics and scenario.plan.info.common_prior:
        entries.append({"name": "sqdf"} | OPTIONS[seed % 4])
    scenario = scenario.set({"rounds": max(scenario.rounds, 2)})._with(entries)
    methods = scenario._methods()
    together = simulate_block(scenario.plan, methods, range(5))
    alone = simulate_block(scenario.plan, methods[::-1], range(3, 4))
    pairs = [(together.protocols[label], own) for label, own in alone.protocols.items()]
    for among, own in (together.world, alone.world), *pairs:
        for name, values in own.arrays.items():
            np.testing.assert_array_equal(among.arrays[name][3], values[0], name)
    assert np.isfinite(together.protocols["ici"].arrays["mse"]).any()


@pytest.mark.parametrize("seed", range(10))
def test_a_flaw_of_one_sensor_changes_no_other_number(seed):
    scenario = strange(seed)
    n = scenario.plan.system.states
    key, value = [*flaws(np.random.default_rng(seed), 1, n).items()][seed % (9 + (n > 1))]
    sensor = {"H": np.ones((1, n)), "R": 1}
    others = {node: own for node, own in scenario.sensors.items() if node != "0"}
    before, after = (
        netsim.simulate(scenario.set({"sensors": {"0": own} | others, "draws": 3}), ["local"]).data
        for own in (sensor, sensor | {key: value})
    )
    for name in "truth", "alive", "fiedler", "mse", "estimate", "reported_mse":
        rest = {"node": slice(1, None)} if "node" in before[name].dims else {}
        np.testing.assert_allclose(after[name][rest], before[name][rest], rtol=1e-7, err_msg=name)
    assert not np.allclose(after.mse[..., 0], before.mse[..., 0], equal_nan=True)


def test_a_drawn_prior_changes_no_other_node():
    sensors = {0: netsim.Sensor(H=X, R=4), 1: netsim.Sensor(H=Y, R=4)}
    before, after = (
        netsim.simulate(tracking(sensors=sensors, priors=[{"nodes": k, "draw": True}]), ["local"])
        for k in ([1], [0, 1])
    )
    np.testing.assert_array_equal(after.data.mse[..., 1:], before.data.mse[..., 1:])
