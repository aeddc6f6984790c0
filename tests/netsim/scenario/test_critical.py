"""The critical failure probability, against closed forms and a search of all cuts."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from one_link import one_link, true_mse
from scenarios import tracking
from scipy.linalg import block_diag
from teams import points

import netsim
from netsim.results.findings import findings


def network(F, graph, rows, Q=1, P0=1, **settings):
    """`rows` has the H of each node that measures."""
    return netsim.Scenario(
        system=netsim.System(F=F, Q=Q, x0=np.zeros(len(np.atleast_2d(F))), P0=P0),
        network=graph,
        sensors={node: netsim.Sensor(H=np.atleast_2d(H), R=1) for node, H in rows.items()},
        steps=3,
        **settings,
    )


def critical(*given, **settings):
    return network(*given, **settings).critical_failure().tolist()


def test_one_link_gives_0_64_where_the_closed_form_loses_its_bound():
    found = one_link(steps=3).critical_failure()
    expected = pd.Series([1, 0.64], pd.Index(["0", "1"], name="node"), name="critical_failure")
    pd.testing.assert_series_equal(found, expected, rtol=1e-12)
    below, above = (true_mse(1.25, p, 1200) / true_mse(1.25, p, 600) for p in (0.63, 0.65))
    assert below < 1.1 and above > 1000


def test_a_cut_of_two_links_gives_the_square_root():
    graph = nx.cycle_graph(4)
    graph.add_edge(2, 4)
    assert critical(1.25, graph, {0: 1}) == pytest.approx([1, 0.8, 0.8, 0.8, 0.64])
    assert critical(1.25, nx.path_graph(3), {0: 1, 2: 1}) == pytest.approx([1, 0.8, 1])


def test_the_narrowest_cut_need_not_be_at_the_node():
    assert critical(-2, nx.barbell_graph(4, 0), {0: 1})[4:] == pytest.approx([0.25] * 4)


def test_directed_links_count_one_way_and_no_path_gives_0():
    graph = nx.DiGraph([(0, 1), (1, 2), (0, 2), (3, 0), (3, 2)])
    assert critical(1.25, graph, {0: 1}) == pytest.approx([1, 0.64, 0.8, 0])
    assert critical(1.25, nx.path_graph(2), {}) == [0, 0]
    assert critical(1.25, nx.path_graph(2), {0: 1}, rounds=0) == [1, 0]


def test_links_that_change_each_tick_must_fail_at_every_exchange():
    by_tick = one_link(steps=3, rounds=2, channel={"changes": "tick"})
    assert by_tick.critical_failure()["1"] == pytest.approx(0.8)
    assert one_link(steps=3, rounds=2).critical_failure()["1"] == pytest.approx(0.64)


TURN = 1.25 * np.array([[0.6, -0.8], [0.8, 0.6]])
JORDAN = np.array([[1.25, 1, 0], [0, 1.25, 1], [0, 0, 1.25]])


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(
    ("F", "rows", "expected"),
    [
        (np.diag([1.25, 2, 0.5]), {0: [1, 0, 0], 2: [0, 1, 0]}, [0.25, 0.25, 0.64]),
        (TURN, {0: [1, 0]}, [1, 0.64, 0.64]),
        (block_diag(TURN, TURN), {0: [1, 0, 0, 0], 2: [0, 0, 0, 1]}, [0.64, 0.64, 0.64]),
        (block_diag(TURN, TURN), {0: [1, 0, 0, 0], 2: [0, 1, 0, 0]}, [0, 0, 0]),
        (JORDAN, {0: [1, 0, 0], 2: [0, 1, 1]}, [1, 0.64, 0.64]),
        (1.25 * np.eye(2), {0: [1, 1], 2: [2, 2]}, [0, 0, 0]),
        (1.25 * np.eye(2), {0: [1, 1], 1: [1, -1], 2: [1, 2]}, [0.64, 0.8, 0.64]),
        (np.diag([1.25, 1.2501, 1.2502]), {0: [1, 1, 1]}, [1, 1.2502**-2, 1.2502**-2]),
        (JORDAN - 0.25 * np.eye(3), {0: [1, 0, 0]}, [1, 1, 1]),
        (JORDAN - 0.25 * np.eye(3), {0: [0, 1, 0]}, [0, 0, 0]),
        (0.9 * np.eye(2), {}, [1, 1, 1]),
    ],
)
def test_complex_repeated_and_marginal_modes_in_any_coordinates(F, rows, expected, mixed):
    T = np.random.default_rng(1).normal(size=F.shape) if mixed else np.eye(len(F))
    moved = {node: np.array(row) @ T for node, row in rows.items()}
    found = critical(np.linalg.solve(T, F @ T), nx.path_graph(3), moved)
    assert found == pytest.approx(expected, rel=1e-9)


def test_a_mode_that_is_known_exactly_or_stays_constant_has_a_bounded_error():
    F, graph, rows = np.diag([1.25, 2]), nx.path_graph(2), {0: [1, 0]}
    assert critical(F, graph, rows, Q=[1, 0], P0=[1, 0]) == pytest.approx([1, 0.64])
    assert critical(F, graph, rows, Q=[1, 0]) == [0, 0]
    assert critical(np.diag([1.25, 1]), graph, rows, Q=[1, 0]) == pytest.approx([1, 0.64])


@pytest.mark.parametrize("seed", range(10))
def test_it_is_the_worst_of_all_groups_of_nodes_that_cannot_detect_a_mode(seed):
    rng = np.random.default_rng(seed)
    growths = np.array([1.2, 1.2, 1.2, 1.5])
    graph = nx.gnp_random_graph(6, 0.7, seed=seed, directed=seed % 2)
    rows = {node: rng.integers(-1, 2, 4) for node in graph}
    rows = {node: row for node, row in rows.items() if row.any()}
    expected = np.ones(6)
    for size in range(1, 7):
        for group in map(list, itertools.combinations(graph, size)):
            cut = sum(a not in group and b in group for a, b in graph.to_directed().edges)
            H = np.array([rows.get(node, np.zeros(4)) for node in group])
            for growth in 1.2, 1.5:
                if np.linalg.matrix_rank(H[:, growths == growth]) < sum(growths == growth):
                    expected[group] = np.minimum(expected[group], cut and growth ** (-2 / cut))
    assert critical(np.diag(growths), graph, rows) == pytest.approx(expected)


CONTACT = {"a": [0], "b": [1], "start": [0], "end": [20]}
RANDOM_GRAPH = {"generator": "erdos_renyi_graph", "args": {"n": 5, "p": 0.5}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network": RANDOM_GRAPH | {"redraw": True}}, "a fixed graph"),
        ({"network": RANDOM_GRAPH | {"redraw": "draw"}}, "a fixed graph"),
        ({"network": {"nodes": range(5), "area": [9, 9], "radius": 5}}, "a fixed graph"),
        ({"network": {"graph": nx.cycle_graph(5), "area": [9, 9]}}, "a fixed graph"),
        ({"channel": {"trace": pd.DataFrame(CONTACT)}}, "a fixed graph"),
        ({"network": lambda step, rng: nx.path_graph(5)}, "a fixed graph"),
        ({"channel": {"failure": 0.2, "burst": 3}}, "channel.burst"),
        ({"channel": {"per_link": [{"links": [(0, 1)], "failure": 0}]}}, "per_link.0.failure"),
        ({"system": netsim.System(f=np.sin, Q=1, x0=np.ones(4), P0=1)}, "nonlinear dynamics"),
        ({"system": netsim.System(F=lambda step: np.eye(4), Q=1, x0=[0] * 4, P0=1)}, "system.F"),
        ({"truth": {"F": 2 * np.eye(4)}}, "a truth that follows the model"),
        ({"sensors": {0: netsim.Sensor(h=lambda x: x[:1] ** 3, R=1)}}, "sensors.0 is nonlinear"),
        ({"sensors": {0: netsim.Sensor(H=lambda step: np.eye(4), R=1)}}, "sensors.0 changes"),
    ],
)
def test_what_the_bound_does_not_cover_is_refused(changes, message):
    with pytest.raises(netsim.InputError, match=f"critical_failure: expected.*{message}"):
        tracking(**changes).critical_failure()


def test_a_team_is_refused():
    with pytest.raises(netsim.InputError, match=r"critical_failure: expected .* found a team"):
        points().critical_failure()


def test_check_gives_it_for_an_unstable_system():
    def said(scenario):
        return " ".join(scenario.check().split())

    assert "probability of 0.64, no filter's mean error is bounded at node 1" in said(
        one_link(steps=3)
    )
    bursts = one_link(steps=3, channel={"failure": 0.2, "burst": 3})
    assert "is unknown: expected independent failures" in said(bursts)
    assert "Critical" not in said(tracking())


def test_a_sweep_of_the_failure_marks_it(tmp_path):
    vary = {"channel.failure": [0.1, 0.3, 0.7], "system.F": [0.5, 1.25, 2]}
    netsim.sweep(one_link(steps=3), vary=vary, workers=1, progress=False, folder=tmp_path)
    result = netsim.load(tmp_path)
    np.testing.assert_allclose(result.data.critical_failure, [[np.nan, 0.64, 0.25]] * 3)
    assert "= 0.25 to 0.64, depending on the point" in findings(result.data)["Critical failure"]

    def marks(**choice):
        ax = result.plot(ax=Figure().subplots(), **choice)
        return [line.get_xdata()[0] for line in ax.lines if line.get_gid() == "critical"]

    assert marks(F=1.25) == pytest.approx([0.64])
    assert marks(F=0.5) == marks(failure=0.3) == []
    assert marks() == [1.5, 0.5]  # between the heat map's cells
