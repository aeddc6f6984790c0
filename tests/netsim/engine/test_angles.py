"""States that are angles: nothing may depend on where the circle is cut."""

import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from teams import assert_a_draw_is_the_same_alone

import netsim
from netsim.agents.protocols.catalogue import FOR_ONE_TARGET

TURN = 2 * np.pi
ALONE = netsim.Network(nodes=["a"], edges=[])
METRICS = ["mse", "anees", "closeness", "disagreement", "group_mse"]


def wrapped(angle):
    return (angle + np.pi) % TURN - np.pi


def spinning(start, **settings):
    """A heading and its rate, of which some nodes read the heading."""
    system = {"F": [[1, 1], [0, 1]], "Q": 1e-3, "x0": [start, 0.1], "P0": [0.05, 0.01]}
    own = {
        "system": system | {"angles": [0], "groups": {"heading": [0]}},
        "network": nx.cycle_graph(4),
        "sensors": [netsim.Sensor(nodes=[0, 2], H=[[1, 0]], R=0.02)],
        "steps": 6,
        "rounds": 2,
        "draws": 2,
    }
    return netsim.Scenario(**own | settings)


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_dynamics_that_wrap_a_heading_do_as_well_across_pi_as_away_from_it(kind):
    def run(start):
        system = netsim.System(f=lambda x: wrapped(x + 0.05), Q=1e-3, x0=start, P0=0.01, angles=[0])
        compass = netsim.Sensor(nodes="all", h=wrapped, angles=[0], R=0.01)
        scenario = netsim.Scenario(
            system=system, network=ALONE, sensors=[compass], steps=20, runs=20
        )
        return netsim.simulate(scenario, [{"name": "local", "filter": kind}]).data

    away, across = run(0), run(2.6)
    np.testing.assert_allclose(across.mse, away.mse, rtol=1e-6)
    np.testing.assert_allclose(across.estimate, away.estimate + 2.6, atol=1e-6)


LOGGED = pd.DataFrame({"time": np.arange(7.0), "heading": wrapped(2.9 + 0.1 * np.arange(7))})


@pytest.mark.parametrize("source", ["recording", "rows", "table", "function"])
def test_a_truth_is_interpolated_the_short_way_and_a_linear_compass_wraps(source):
    readings = LOGGED[1:].assign(node="a").rename(columns={"heading": "z"})
    paths = {"rows": LOGGED.values, "table": LOGGED, "function": lambda t: wrapped(2.9 + 0.1 * t)}
    if source == "recording":
        given, sensor = {"measurements": {"file": readings, "truth": LOGGED}}, {}
    else:
        given, sensor = {"truth": {"path": paths[source]}, "steps": 12}, {"true_R": 0}
    system = netsim.System(
        F=1, u=0.05, Q=1e-4, x0=2.9, P0=0.01, names=["heading"], angles=["heading"]
    )
    sensors = [netsim.Sensor(nodes="all", H=1, R=0.01, **sensor)]
    scenario = netsim.Scenario(system=system, dt=0.5, network=ALONE, sensors=sensors, **given)
    data = netsim.simulate(scenario, ["local"]).data
    np.testing.assert_allclose(data.truth.values.ravel(), 2.9 + 0.05 * np.arange(1, 13))
    assert data.mse.max() < 1e-20


OWN_PRIORS = sorted(FOR_ONE_TARGET.keys() - {"sqdf", "channel_filter"})


@pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")  # of messages that come too late
@pytest.mark.parametrize("channel", [{"failure": 0.3}, {"jitter": 1.5}], ids=str)
def test_nodes_that_start_whole_turns_apart_get_the_same_scores(channel):
    def run(turns):
        priors = [{"nodes": [node], "x0": [3 + TURN * own, 0.1]} for node, own in enumerate(turns)]
        scenario = spinning(3, priors=priors, channel=channel)
        return netsim.simulate(scenario, OWN_PRIORS).data

    together, apart = run([0, 0, 0, 0]), run([1, -1, 0, 3])
    for name in OWN_PRIORS:
        for metric in METRICS:
            found, expected = (data[metric].sel(protocol=name) for data in (apart, together))
            np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-9, err_msg=name)


def test_a_draw_is_the_same_alone_or_among_others_that_are_turns_apart():
    """Each draw has its own priors, so only some of them move a message."""
    priors = [{"nodes": "all", "P0": [30, 0.01], "draw": True}]
    liars = [{"nodes": [1], "offset": [0.1, 0]}]
    scenario = spinning(3, priors=priors, channel={"failure": 0.3, "liars": liars}, steps=4)
    assert_a_draw_is_the_same_alone(scenario, ["whs", "hybrid", "ci", "triggered"], 2)


def test_readings_on_both_sides_of_pi_are_fused_to_pi():
    """The prior says nothing, so the two outer nodes end up a turn apart."""
    readings = pd.DataFrame({"time": 1, "node": [0, 2], "z": [3.1, -3.1]})
    scenario = netsim.Scenario(
        system=netsim.System(F=1, Q=0, x0=0, P0=1e4, angles=[0]),
        network=nx.path_graph(3),
        sensors=[netsim.Sensor(nodes=[0, 2], H=1, R=0.01)],
        measurements=netsim.Measurements(file=readings),
        rounds=3,
    )
    names = ["naive", "ci", "sqdf", "kla", "ici", "hybrid", "channel_filter", "track_fusion"]
    names += ["centralized", "fhs", "whs", {"name": "whs", "filter": "ukf", "label": "ukf"}]
    estimates = netsim.simulate(scenario, names).data.estimate
    assert np.abs(wrapped(estimates - np.pi)).max() < 0.05, estimates.squeeze().to_pandas()


def test_a_users_protocol_hears_estimates_on_its_own_turn():
    class Midpoint(netsim.Protocol):
        def update(self, node, prediction, measurement):
            heard = yield netsim.Means(prediction.mean)
            return prediction.with_mean((prediction.mean + heard[0].payload.values) / 2)

    priors = [{"nodes": [0], "x0": [3, 0]}, {"nodes": [1], "x0": [-3, 0]}]
    scenario = spinning(3, network=nx.path_graph(2), sensors=[], priors=priors, steps=1)
    data = netsim.simulate(scenario, [Midpoint]).data
    np.testing.assert_allclose(data.estimate.sel(state=0, draw=0).squeeze(), [np.pi, -np.pi])


def test_errors_wrap_in_every_metric_and_figure():
    priors = [{"nodes": "all", "x0": [-3, 0.1]}]
    scenario = spinning(3, priors=priors, sensors=[], truth={"P0": 0, "Q": 0}, steps=1)
    result = netsim.simulate(scenario, ["local"])
    for metric in "mse", "group_mse":
        np.testing.assert_allclose(result.data[metric], (TURN - 6) ** 2)
    assert result.data.closeness.min() > 0.8
    drawn = result.plot("error", node="0").lines[1].get_ydata()
    np.testing.assert_allclose(drawn, TURN - 6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system.angles": [2]}, "system.angles: expected states from 0 to 1, found 2"),
        ({"system.angles": [0, 0]}, "system.angles: expected a list of different states"),
        ({"sensors.0.H": [[57.3, 0]]}, "sensors.0.H: expected whole multiples of the states that"),
        ({"exact": True}, "only holds for linear models; system.angles wrap"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(netsim.InputError, match=re.escape(message)):
        spinning(0).set(changes)


@pytest.mark.parametrize("in_a_team", [False, True])
def test_an_angle_beyond_the_components_of_h_is_refused(in_a_team):
    sensor = {"nodes": [0], "h": lambda x: [x[0]], "angles": [1], "R": 1}
    if in_a_team:
        sensor |= {"h": lambda x, other: [other[0] - x[0]], "of": [1]}
    scenario = netsim.load_scenario("robot-team" if in_a_team else "link-failure")
    with pytest.raises(netsim.InputError, match="angles: expected components below 1, found 1"):
        scenario.set({"sensors": [sensor]})
