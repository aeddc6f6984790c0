"""What a team's robots do and read, what the results keep of it, and what is refused."""

import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scenarios import tracking
from teams import ALL, points, unicycles

import netsim
from netsim.agents.protocols.catalogue import FOR_ONE_TARGET

STILL = {"truth": {"q": [0, 0, 0], "P0": 0}}


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def readings_of(scenario):
    """Of step 1, by observer and target; a node's own go under the target None."""
    found = {}

    class Noting(netsim.Protocol):
        in_teams = True

        def update(self, node, prediction, measurement):
            found[node.index, None] = measurement.z.ravel()
            found.update({(one.observer, one.target): one.z.ravel() for one in node.sightings})
            return prediction

    netsim.simulate(scenario.set({"steps": 1, "draws": 1}), [Noting])
    return found


def pair(**sensor):
    """Two unicycles that stand still, whose sensor has no noise."""
    return netsim.Scenario(
        system=netsim.System(model="unicycle", q=[1, 1, 1], u=[0, 0]),
        team=netsim.Team(x0={0: [1, 1, np.pi / 2], 1: [4, 5, -3]}, landmarks={"mast": [1, -1]}),
        network=nx.path_graph(2),
        sensors=[netsim.Sensor(**{"nodes": "all", "R": 1, "true_R": 0} | sensor)],
        steps=1,
        **STILL,
    )


def test_a_unicycle_without_noise_follows_its_own_inputs():
    table = np.column_stack([np.linspace(1, 2, 8), np.linspace(-1, 3, 8)])
    inputs = {0: table, 1: lambda step: [step, 0.5]}
    scenario = unicycles(STILL | {"team.u": inputs, "dt": 0.5})
    truth = netsim.simulate(scenario, ["local"]).data.truth.values[0]
    for node, u in enumerate([lambda step: table[step - 1], inputs[1], lambda _: [0.15, 0.1]]):
        x, y, heading = scenario.team.x0[str(node)]
        for step in range(1, 9):
            distance, turn = 0.5 * np.array(u(step))
            x += distance * np.cos(heading + turn / 2)
            y += distance * np.sin(heading + turn / 2)
            heading += turn
            np.testing.assert_allclose(truth[step - 1, node], [x, y, heading], atol=1e-12)


@pytest.mark.parametrize("q", [[4, 1, 0.01], [4, 0, 0.01], [0, 1, 0]], ids=str)
def test_a_unicycles_noise_turns_with_it_also_without_a_team(q):
    system = netsim.System(model="unicycle", q=q, u=[1, 0.4], x0=[0, 0, 0.5], P0=0, dt=2)
    scenario = netsim.Scenario(
        system=system, network={"nodes": [0]}, sensors=[], steps=1, draws=4000
    )
    data = netsim.simulate(scenario, ["local"]).data.isel(step=0, node=0, protocol=0)
    turn = np.array([[np.cos(0.9), -np.sin(0.9)], [np.sin(0.9), np.cos(0.9)]])
    Q = turn @ np.diag(2 * np.array(q[:2])) @ turn.T
    np.testing.assert_allclose(data.plane_covariance[0], Q[[0, 0, 1], [0, 1, 1]])
    np.testing.assert_allclose(np.cov(data.truth.values[:, :2].T), Q, rtol=0.1)


BEARING = np.arctan2(4, 3) - np.pi / 2


@pytest.mark.parametrize(
    ("sensor", "of_node", "of_landmark"),
    [
        ({"kind": "offset"}, [3, 4], [0, -2]),
        ({"kind": "range"}, [5], [2]),
        ({"kind": "bearing"}, [BEARING], [-np.pi]),
        ({"kind": "range_bearing"}, [5, BEARING], [2, -np.pi]),
        ({"h": lambda x, other, step: [step + other[-1] * x[0]]}, [-2], [0]),
        ({"kind": "offset", "faults": [{"gain": 2}]}, [6, 8], [0, -4]),
        ({"kind": "range", "true_h": lambda x, other: [other[0]]}, [4], [1]),
    ],
)
def test_each_kind_of_sensor_reads_what_the_manual_says(sensor, of_node, of_landmark):
    found = readings_of(pair(of=[1, "mast"], **sensor))
    np.testing.assert_allclose(found[0, 1], of_node, atol=1e-12)
    np.testing.assert_allclose(found[0, None], of_landmark, atol=1e-12)
    assert (1, 0) not in found and (1, 1) not in found


def test_landmarks_with_three_coordinates_give_the_nodes_three_too():
    scenario = pair(kind="offset", of=[1, "mast"]).set(
        {"system": {"F": np.eye(3), "Q": 0, "P0": 0}, "truth": None, "team.landmarks.mast": [0] * 3}
    )
    np.testing.assert_allclose(readings_of(scenario)[0, 1], [3, 4, -3 - np.pi / 2])


def test_a_sensor_without_targets_reads_its_own_node():
    found = readings_of(pair(H=[[1, 0, 0], [0, 1, 0]]))
    np.testing.assert_allclose([found[0, None], found[1, None]], [[1, 1], [4, 5]])


@pytest.mark.parametrize("limit", [{"sensing_range": 4}, {"view": [[0, -2], [2, -2], [1, 3]]}])
def test_only_targets_within_range_or_view_are_read(limit):
    data = netsim.simulate(pair(kind="range", of=[1, "mast"], nodes=[0], **limit), ["local"]).data
    assert data.sighted[0, 0].to_series().to_dict() == {"0 → 1": False, "0 → mast": True}


@pytest.mark.parametrize("with_jacobian", [False, True])
def test_your_own_h_gives_the_estimates_of_the_built_in_kind(with_jacobian):
    def h(x, other):
        east, north = other[0] - x[0], other[1] - x[1]
        return [np.hypot(east, north), wrapped(np.arctan2(north, east) - x[2])]

    def jacobian(x, other):
        east, north = other[0] - x[0], other[1] - x[1]
        r = np.hypot(east, north)
        by_place = np.array([[east / r, north / r], [-north / r**2, east / r**2]])
        return np.hstack([-by_place, [[0], [-1]], by_place, np.zeros((2, len(other) - 2))])

    own = {"kind": "linear", "h": h, "angles": [1], "jacobian": jacobian if with_jacobian else None}
    changes = {f"sensors.{number}.{key}": own[key] for number in (0, 1) for key in own}
    expected, found = (netsim.simulate(unicycles(c), ALL).data for c in ({}, changes))
    np.testing.assert_allclose(found.estimate, expected.estimate, atol=1e-6)


def test_flawed_offsets_to_a_landmark_reach_the_filter_as_they_are():
    same = {"sensors.0.reading": lambda z, x, step, rng: z, "sensors.1.true_R": [0.02, 0.08]}
    expected, found = (netsim.simulate(points().set(c), ALL).data for c in ({}, same))
    np.testing.assert_allclose(found.estimate, expected.estimate, atol=1e-9)


def test_the_audit_agrees_with_sampled_errors_under_inputs_priors_and_a_wrong_model():
    changes = {
        "system.B": [[1], [2]],
        "team.u": {0: [1], 3: lambda step: [-step]},
        "truth": {"Q": 0.05},
        "priors": [{"nodes": [1], "P0": 4, "draw": True}, {"nodes": [2], "x0": [4, 0]}],
    }
    data = netsim.simulate(points(exact=True, runs=4000).set(changes), ALL).data
    np.testing.assert_allclose(data.mse, data.true_mse, rtol=0.1)


def test_errors_are_those_of_each_robots_own_state():
    data = netsim.simulate(unicycles(), ["sqdf", "centralized"]).data
    assert data.truth.dims == ("draw", "step", "node", "state")
    np.testing.assert_allclose(data.mse, ((data.estimate - data.truth) ** 2).sum("state"))
    np.testing.assert_allclose(data.closeness[1], 1)
    assert data.closeness[0].mean() < 0.99 and "disagreement" not in data
    assert data.landmark_position.sel(draw=0, landmark="gate").values.tolist() == [10, 0]
    assert data.sighted.sel(line_of_sight="0 → mast").all()
    assert 0.4 < data.sighted.isel(line_of_sight=slice(2, None)).mean() < 0.6


def test_a_large_team_is_not_compared_with_the_centralized_filter(tmp_path):
    ring = {"network": nx.cycle_graph(51), "rounds": 1, "steps": 2}
    with pytest.warns(netsim.InputWarning, match="closeness and det_ratio are left out.* 102"):
        result = netsim.simulate(points(51, **ring), ["ci", "centralized"])
    assert not {"closeness", "det_ratio", "closeness_by_run"} & set(result.data)
    assert result.summary().reported_mse.is_monotonic_decreasing and "anees" in str(result)
    assert "closeness-over-time.png" not in {
        path.name for path in result.report(tmp_path).parent.iterdir()
    }
    assert (
        "closeness"
        in netsim.simulate(points(50, **ring | {"network": nx.cycle_graph(50)}), ["ci"]).data
    )


def test_a_team_can_be_saved_swept_stored_and_reported(tmp_path):
    frame = pd.DataFrame({"id": ["mast", "gate"], "x": [0.0, 10], "y": [0.0, 0]})
    scenario = unicycles({"team.landmarks": frame, "team.u": {1: np.ones((8, 2))}, "detail": 2})
    scenario.save(tmp_path / "team.toml")
    again = netsim.load_scenario(tmp_path / "team.toml")
    vary = {"sensors.1.of": [[0, 1], "nodes"], "team.x0.0.0": [4, 5]}
    swept = netsim.sweep(
        again, ["ci", "dcl"], vary, folder=tmp_path / "out", workers=1, progress=False
    )
    alone = netsim.simulate(scenario, ["ci", "dcl"]).data
    point = swept.data.isel({"sensors.1.of": 1, "team.x0.0.0": 0}, drop=True)
    for name in "estimate", "truth", "sighted", "mse_by_draw":
        xr.testing.assert_equal(point[name], alone[name])
    stored = netsim.load(tmp_path / "out")
    xr.testing.assert_equal(stored.data, swept.data)


def test_a_file_of_inputs_is_found_from_where_the_team_is_saved(tmp_path):
    (tmp_path / "u.txt").write_text("0.5 0.1\n" * 8)
    (tmp_path / "elsewhere").mkdir()
    scenario = unicycles().set({"team.u": {1: "u.txt"}, "folder": tmp_path})
    scenario.save(tmp_path / "elsewhere/team.toml")
    assert netsim.load_scenario(tmp_path / "elsewhere/team.toml").team.u == {"1": "../u.txt"}


def test_results_without_a_team_have_nothing_of_one():
    data = netsim.simulate(tracking(), ["local"]).data
    assert not {"sighted", "landmark_position", "line_of_sight"} & set(data.variables)
    assert data.truth.dims == ("draw", "step", "state")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors.1.of": ["gaet"]}, "sensors.1.of: unknown target 'gaet'; did you mean 'gate'?"),
        ({"sensors.1.of": "node"}, 'sensors.1.of: expected "nodes", "landmarks" or a list'),
        ({"sensors.1.of": [1, "1"]}, "sensors.1.of: expected different ids"),
        ({"sensors.0.of": [0]}, "sensors.0.of: expected a target other than node '0' itself"),
        ({"sensors.1.of": None}, 'sensors.1.kind: in a team, "range_bearing" needs something'),
        ({"sensors.1.kind": "linear"}, "sensors.1.kind: with of, expected one of"),
        ({"sensors.1.H": [[1, 0, 0]]}, "sensors.1.H: does not go with of"),
        ({"sensors.1.R": [1, 2, 3]}, "sensors.1.R: expected a 2 × 2 matrix"),
        (
            {"sensors.1.kind": "linear", "sensors.1.h": lambda x: x},
            "sensors.1.h: expected a function of (x, other)",
        ),
        (
            {"sensors": [{"nodes": "all", "h": lambda x, position: x, "R": 1}]},
            "sensors.0.h: in a team, a node's position is part of its state x",
        ),
        ({"team.landmarks": None}, "sensors.0.of: there are no landmarks"),
        ({"team.landmarks": {"a": [1, 2, 3]}}, "sensors.0.states: landmarks have 3 coordinates"),
        ({"team.landmarks": {"a": [1, 2], "b": [1]}}, "team.landmarks.b: expected a list of 2"),
        ({"team.landmarks": {3: [1, 2]}}, "team.landmarks: expected ids that no node has, found 3"),
        ({"team.u": {1: [1, 2, 3]}}, "team.u.1: expected a list of 2 numbers, found a list of 3"),
        ({"team.u": {1: np.ones((7, 2))}}, "team.u.1: expected a row for each of 8 steps, found 7"),
        ({"team.u": {1: lambda step: [0] * (1 + step)}}, "team.u.1(2): expected a list of 2"),
        ({"team.u": {7: [1, 2]}}, "team.u: unknown node '7'"),
        ({"team.u": [1, 2]}, "team.u: expected a table { id = input }"),
        ({"team.u": {0: [1, 0]}, "system.u": None}, "team.u: expected an input for each node"),
        ({"system.u": None}, "system.u: a unicycle needs its speed and its turn rate"),
        ({"system.q": 0.1}, "system.q: expected three densities"),
        ({"system.q": [1, -1, 1]}, "system.q: expected greater than or equal to 0"),
        ({"system.B": np.eye(3)}, 'system.B: does not go with model = "unicycle"'),
        ({"team.x0": {0: [0, 0, 0]}}, "team.x0: expected a start for each node, found none for 1"),
        ({"team.x0.2": [0, 0]}, "team.x0.2: expected a list of 3 numbers, found a list of 2"),
        ({"truth.x0": [0, 0, 0]}, "truth.x0: describes one target"),
        ({"truth.u": [0, 0]}, "truth.u: describes one target"),
        ({"exact": True}, "exact: the audit adds up the effects of single noises"),
        ({"team": None}, "sensors.0.of: needs a [team]"),
        ({"rounds": 4}, "protocols.dcl: rounds: each pair of nodes talks in one of 5 exchanges"),
        ({"protocols.dcl.rounds": 2}, "so expected at least 5, found 2"),
        ({"protocols.ci.weights": "fast"}, "protocols.ci: weights: in a team"),
        ({"protocols.sqdf.variant": "rbp"}, "expected 'rb' or 'opt', found 'rbp'"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(netsim.InputError, match=re.escape(message)):
        netsim.simulate(unicycles(changes))


def test_a_start_that_stands_in_for_the_systems_is_named_if_it_is_wrong():
    with pytest.raises(netsim.InputError, match=r"team\.x0\.0: expected a list of 2 numbers"):
        points().set({"team.x0.0": [1, 2, 3]})


def test_protocols_that_need_a_common_state_refuse_a_team_and_dcl_needs_one():
    class Unaware(netsim.Protocol):
        pass

    team = points()
    for name in FOR_ONE_TARGET.keys() - ALL:
        with pytest.raises(netsim.InputError, match=f"{name} needs a state that all nodes have"):
            netsim.simulate(team, [name])
    with pytest.raises(netsim.InputError, match="give its class in_teams = True"):
        netsim.simulate(team, [Unaware])
    with pytest.raises(netsim.InputError, match=r"dcl is for robots .* give a \[team\]"):
        netsim.simulate(tracking(), ["dcl"])
