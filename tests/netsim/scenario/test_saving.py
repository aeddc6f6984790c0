"""A saved scenario gives the same numbers, and so does the one that stored results give back."""

import os
import tomllib
from datetime import datetime
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import spread
import xarray as xr

import netsim
from netsim.agents.protocols.catalogue import BUILT_IN
from netsim.scenario.bundle import bundled

pytestmark = pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")
EAST = netsim.Sensor(nodes="all", H=[[1, 0, 0, 0]], R=4)


def small(**keys):
    usual = {"system": netsim.constant_velocity(q=0.1), "network": nx.path_graph(3), "steps": 4}
    return netsim.Scenario(**usual | {"sensors": [EAST], "protocols": ["kla"], "draws": 2} | keys)


def run(scenario):
    if scenario.sweep:
        return netsim.sweep(scenario, workers=1, progress=False)
    return netsim.simulate(scenario)


def assert_same_numbers(found, expected):
    swept = [key for key in expected.data.dims if key in expected.scenario().sweep]
    xr.testing.assert_equal(found.data.drop_vars(swept), expected.data.drop_vars(swept))


def assert_survives(scenario, folder):
    result = run(scenario)
    scenario.save(folder / "saved.toml")
    assert_same_numbers(run(netsim.load_scenario(folder / "saved.toml")), result)
    assert_same_numbers(run(netsim.Result(result.data).scenario()), result)


@pytest.mark.parametrize("name", bundled())
def test_bundled_scenarios(name, tmp_path):
    rounds = 5 if name == "robot-team" else 2  # dcl takes one for each robot
    short = {"steps": 4, "warmup": 1, "rounds": rounds, "runs": 2, "draws": 1}
    scenario = netsim.load_scenario(name, short)
    first = {key: values[-1:] for key, values in scenario.sweep.items()}
    assert_survives(scenario.set({"sweep": first}), tmp_path)


@pytest.mark.parametrize("case", spread.CASES)
def test_the_spread(case, tmp_path):
    assert_survives(spread.scenario(case).set({"protocols": ["kla"], "exact": False}), tmp_path)


@pytest.mark.parametrize("seed", range(24))
def test_random_graphs_and_worlds(seed, tmp_path):
    rng = np.random.default_rng(seed)

    def any_of(*values):
        return values[rng.integers(len(values))]

    def array(values):
        forms = np.array, np.ndarray.tolist, np.float32, pd.DataFrame, scipy.sparse.csr_array
        return any_of(*forms)(values)

    ids = [7, "b", (0, 1), 2.5, 'say "é"\\', 3.0, "path", "R"]
    ids = [ids[at] for at in rng.permutation(len(ids))]
    graph = nx.empty_graph(ids[:7], any_of(nx.Graph, nx.DiGraph, nx.MultiGraph))
    chances = rng.random((6, 6)) * (rng.random((6, 6)) < 0.9)
    for a, b in rng.integers(6, size=(9, 2)):
        graph.add_edge(ids[a], ids[b], weight=(chances[a, b] + chances[b, a]) / 2)
    network = netsim.Network(
        graph=graph,
        weight=any_of(None, "delivery"),
        directed=any_of(None, True, False),
        positions={node: 30 * rng.random(2) for node in ids[: any_of(7, 8)]},
    )
    if seed % 3 == 2:
        motion = {"speed": any_of(np.float32(2.5), np.array([1, 4])), "mobile": ids[2:5]}
        at_random = {"positions": {ids[0]: [1, 2]}, "area": 30 * rng.random(2), "pause": 1}
        network = netsim.Network(**network.given() | at_random | motion)
    flawed = netsim.Sensor(
        H=array(rng.normal(size=(2, 4)) * [1, 1, 0, 0]),
        R=pd.Series(rng.random(2) + 0.1),
        true_R=array(np.diag(rng.random(2))),
        detection=rng.random(),
        **any_of({"every": None}, {"every": np.int64(2)}, {"every": 2, "phase": np.int64(1)}),
        correlation=rng.random(),
        true_h=array(rng.normal(size=(2, 4)) * [1, 1, 0, 0]),
        view=array(50 * np.array([[-1.0, -1], [1, -1], [0, 1]])),
        outliers={"share": rng.random(), "scale": 5},
        faults=[netsim.Fault(first=2, offset=rng.normal(size=2), gain=np.float32(1.1))],
        resolution=rng.random() / 10,
    )
    ranging = netsim.Sensor(kind="range", R=rng.random() + 0.1)
    path = np.column_stack([[0, 2, 4], rng.normal(size=(3, 2))])
    frame = pd.DataFrame(path, columns=["time", "x", "y"])
    truths = {"path": path}, {"path": frame}, {"path": {"path": frame}}, {"q": rng.random()}
    liars = [netsim.Liar(nodes=ids[2:4], offset=np.arange(4) / 3, confidence=2)][: seed % 2]
    scenario = small(
        system=netsim.constant_velocity(1, rng.random(), P0=array(np.diag(rng.random(4) + 1))),
        network=network,
        sensors={ids[3]: flawed, ids[1]: any_of(ranging, [ranging, flawed]), ids[2]: ranging},
        channel={"failure": rng.random() / 2, "reach": 60, "jitter": rng.random(), "liars": liars},
        truth=any_of(*truths, netsim.Truth(x0=rng.normal(size=4), u=rng.normal(size=(4, 4)))),
        priors=[netsim.Prior(nodes=ids[:2], P0=range(1, 5), draw=True)],
        protocols=["centralized", BUILT_IN["kla"](mixing="uniform", label="own"), BUILT_IN["ci"]],
        seed=seed,
        warmup=any_of(None, np.int64(2)),
        precision=any_of(None, np.float32(0.1)),
    )
    assert_survives(scenario, tmp_path)


def test_recorded_data_in_frames_and_arrays(tmp_path):
    rng, start = np.random.default_rng(0), datetime(2024, 1, 31, 12)
    times = pd.date_range(start, periods=5, freq="1s")
    log = pd.DataFrame({"time": times, "0": rng.random(5), "1": [0.1, np.nan, -1, 1 / 3, 2]})
    scenario = small(
        network=netsim.Network(
            file=pd.DataFrame({"source": [0, 1], "target": [1, 2], "pdr": rng.random(2)}),
            weight="delivery",
            positions=rng.random((3, 2)),
            waypoints=pd.DataFrame({"time": [0, 5], "node": 2, "x": rng.random(2), "y": 0}),
        ),
        sensors=[netsim.Sensor(nodes=[0, 1], kind="range", R=1, scale=1.1, bias=[0.01])],
        channel={"trace": pd.DataFrame({"a": [0, 1], "b": [1, 2], "start": 0, "end": [2, 9]})},
        measurements=netsim.Measurements(
            file={"path": log, "missing": [-1]},
            truth=pd.DataFrame({"time": times, "x": rng.random(5), "y": rng.random(5)}),
            origin=start,
        ),
    )
    assert_survives(scenario, tmp_path)


@pytest.fixture
def with_files(tmp_path):
    (data := tmp_path / "data").mkdir()
    (data / "line.txt").write_text("0 1\n1 2\n")
    (data / "star.txt").write_text("0 1\n0 2\n")
    (data / "places.csv").write_text("id,x,y\n0,0,0\n1,5,0\n2,0,5\n")
    (data / "path.csv").write_text("time,x,y\n0,0,0\n9,3,1\n")
    np.savetxt(data / "H.txt", np.eye(2, 4))
    np.save(data / "P0.npy", 3 * np.eye(4))
    return small(
        system=netsim.constant_velocity(P0={"path": Path("P0.npy")}),
        network={"file": "line.txt", "positions": data / "places.csv"},
        sensors=[netsim.Sensor(nodes=[1], H="H.txt", R=1)],
        truth={"path": "path.csv"},
        sweep={"network": {"file": ["line.txt", Path("star.txt")]}},
        folder=data,
    )


def test_data_files_are_found_from_another_folder_and_through_a_link(with_files, tmp_path):
    (tmp_path / "deep/down").mkdir(parents=True)
    (tmp_path / "link").symlink_to("deep/down")
    assert_survives(with_files, tmp_path / "link")
    network = tomllib.loads((tmp_path / "link/saved.toml").read_text())["network"]
    assert network["file"] == {"path": "../../data/line.txt"}


def test_a_folder_moves_with_the_scenario_saved_in_it(with_files, tmp_path):
    result = run(with_files)
    with_files.save(tmp_path / "saved.toml")
    (tmp_path / "moved").mkdir()
    for name in "data", "saved.toml":
        (tmp_path / name).rename(tmp_path / "moved" / name)
    assert_same_numbers(run(netsim.load_scenario(tmp_path / "moved/saved.toml")), result)


@pytest.mark.parametrize(
    "sweep",
    [
        {"network": [nx.path_graph(3), nx.cycle_graph([2, 0, 1], nx.DiGraph)]},
        {"channel.loss": np.linspace(0, 0.3, 2), "rounds": range(1, 3)},
        {"sensors.0.H": [np.eye(1, 4), np.eye(2, 4) / 3], "protocols.kla.mixing": ["uniform"]},
        {"channel": [netsim.Channel(loss=0.5), {"delay": 0.7}]},
    ],
)
def test_swept_values(sweep, tmp_path):
    assert_survives(small(sweep=sweep), tmp_path)


class Mine(netsim.Protocol):
    pass


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"network": lambda step, rng: nx.path_graph(3)}, "network.graph is code"),
        (
            {"truth": {"f": lambda x: x}, "sensors": {1: netsim.Sensor(h=sum, R=lambda k: 1)}},
            "truth.f is code, sensors.1.R is code, sensors.1.h is code",
        ),
        ({"channel": {"models": [netsim.LinkModel()]}}, "channel.models.0 is code"),
        ({"protocols": ["kla", Mine()]}, "protocols.mine is code"),
        ({"protocols": [{"name": "kla", "mixing": max}]}, "protocols.0.mixing is code"),
        ({"sweep": {"truth.f": [abs]}}, "sweep.truth.f is code"),
        ({"sweep": {"channel.burst": [None, 2]}}, "sweep.channel.burst is None"),
        ({"sweep": {"network.directed": [True]}}, "network.directed needs network to be given as"),
        (
            {"sensors": {0: [{"H": np.eye(4), "R": 1}]}, "sweep": {"sensors.0.0.R": [1]}},
            "sensors.0.0.R needs sensors to be given as a list",
        ),
        (
            {"channel": {"burst": 2, "per_link": [{"links": [(0, 1)], "burst": None}]}},
            "channel.per_link.0.burst is None",
        ),
    ],
)
def test_what_cannot_be_saved_is_named_and_nothing_is_written(keys, message, tmp_path):
    with pytest.raises(netsim.InputError, match=message):
        small(**keys).save(tmp_path / "saved.toml")
    assert not os.listdir(tmp_path)


def test_nothing_is_overwritten_unasked(with_files, tmp_path):
    (path := tmp_path / "saved.toml").write_text("mine")
    with pytest.raises(netsim.InputError, match=r"it exists; .* overwrite=True"):
        small().save(path)
    with pytest.raises(netsim.InputError, match="one of the scenario's data files"):
        with_files.save(tmp_path / "data/line.txt", overwrite=True)
    with pytest.raises(netsim.InputError, match="in a folder that exists"):
        small().save(tmp_path / "absent/saved.toml")
    (tmp_path / "data/line.txt").write_text("0 2\n2 1\n")
    with pytest.raises(netsim.InputError, match=r"line\.txt has changed since"):
        with_files.save(path, overwrite=True)
    assert path.read_text() == "mine"
    small().save(path, overwrite=True)
    assert "\n    [1, 0, 0, 0],\n" in path.read_text()


def test_edges_carry_weights_as_a_graph_does():
    graph = nx.Graph([(0, 1, {"weight": 0.3}), (1, 2, {"weight": 0.8})])
    edges = netsim.Network(edges=graph.edges(data="weight"), weight="delivery")
    expected = run(small(network=netsim.Network(graph=graph, weight="delivery")))
    assert expected.data.messages_lost.sum() > 0
    assert_same_numbers(run(small(network=edges)), expected)
    for edge in (0, 1), (0, 1, 1.5), (0, 1, np.nan):
        with pytest.raises(netsim.InputError, match=r"edges\.0: expected .* weight in \[0, 1\]"):
            small(network={"edges": [edge], "weight": "delivery"})
