"""Sensors out of phase, with coloured noise, or with an h that differs from the filters'."""

from functools import partial, wraps

import networkx as nx
import numpy as np
import pytest
from scenarios import tracking

import netsim

PLACES = {node: [20.0 * node - 40, 30.0 - 7 * node**2] for node in range(5)}


def constant(steps, runs=1, **keys):
    """One node measures a constant of variance 4, with noise of variance 9."""
    return netsim.Scenario(
        system=netsim.System(F=1, Q=0, x0=3, P0=4),
        network=nx.empty_graph(1),
        sensors={0: netsim.Sensor(H=1, R=9, **keys)},
        steps=steps,
        runs=runs,
        exact=True,
    )


@pytest.mark.parametrize("correlation", [-0.7, 0.0, 0.8, 1.0])
@pytest.mark.parametrize(("every", "phase"), [(1, 0), (3, 1)])
def test_coloured_noise_gives_the_closed_form_error_of_a_mean(correlation, every, phase):
    """After m readings, the error is P (e₀ / P₀ + Σ v / R), with 1 / P = 1 / P₀ + m / R."""
    scenario = constant(12, 4000, correlation=correlation, every=every, phase=phase)
    data = netsim.simulate(scenario, ["local"]).data.squeeze()
    expected = []
    for step in range(1, 13):
        read = np.arange(phase or every, step + 1, every)
        noise = 9 * (correlation ** np.abs(read[:, None] - read)).sum()
        expected.append((1 / 4 + noise / 81) / (1 / 4 + len(read) / 9) ** 2)
    np.testing.assert_allclose(data.true_mse, expected, rtol=1e-10)
    np.testing.assert_allclose(data.mse, expected, rtol=4 * (2 / 4000) ** 0.5)


def test_readings_come_at_the_steps_of_their_phase():
    data = netsim.simulate(constant(13, every=5, phase=2), ["local"]).data.squeeze()
    falls = np.diff(data.reported_mse, prepend=4) < -1e-9
    assert data.step[falls].values.tolist() == [2, 7, 12]


def test_a_phase_beyond_the_last_step_gets_one_warning():
    with pytest.warns(netsim.InputWarning, match="no effect as phase = 4, with 3 steps") as found:
        netsim.simulate(constant(3, every=5, phase=4), ["local"])
    assert len(found) == 1


def test_a_wrong_gain_gives_the_closed_form_error():
    scenario = constant(6, 50, true_h=1.5)
    data = netsim.simulate(scenario, ["local"]).data.squeeze()
    m = np.arange(1, 7)
    P = 1 / (1 / 4 + m / 9)
    gain = P * m / 9
    bias, of_the_state = 0.5 * gain * 3, 1.5 * gain - 1
    np.testing.assert_allclose(data.true_mse, bias**2 + 4 * of_the_state**2 + P**2 * m / 9)

    as_function = {"exact": False, "sensors.0.true_h": lambda x: 1.5 * x}
    again = netsim.simulate(scenario.set(as_function), ["local"]).data.squeeze()
    np.testing.assert_allclose(again.mse, data.mse, rtol=1e-12)


def errors(sensor):
    moving = {0: [[0, -40, 30], [8, 40, 50]]}
    network = netsim.Network(graph=nx.cycle_graph(5), positions=PLACES, waypoints=moving)
    scenario = tracking(network=network, sensors=[{"nodes": "all", "R": 1} | sensor], runs=3)
    protocols = ["ci", {"name": "ci", "filter": "ukf", "label": "ukf"}]
    return netsim.simulate(scenario, protocols).data.mse


def distance(x, position):
    return np.linalg.norm(x[:2] - position, axis=0)


def direction(x, *, position):
    return np.concatenate([(x[:2] - position) / distance(x, position), 0 * x[2:]])[None]


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_h_of_the_position_follows_its_node_as_a_range_sensor_does(vectorized):
    own = {"h": distance, "jacobian": direction, "vectorized": vectorized}
    np.testing.assert_allclose(errors(own), errors({"kind": "range"}), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:protocols.ukf.filter has no effect")
def test_an_h_of_the_step_is_a_matrix_that_changes():
    def H(step):
        return np.array([[np.cos(step), np.sin(step), 0, 0]])

    own = {"h": lambda x, step: H(step) @ x, "jacobian": lambda x, step: H(step)}
    np.testing.assert_allclose(errors(own), errors({"H": H}), rtol=1e-8)


def test_a_function_that_supplies_its_own_position_keeps_it():
    anchor = np.array([5.0, 60])
    expected = errors({"h": lambda x: distance(x, anchor)})
    wrapped = wraps(distance)(lambda x: distance(x, anchor))
    for h in partial(distance, position=anchor), wrapped:
        assert errors({"h": h}).equals(expected)
    with pytest.warns(netsim.InputWarning, match="sensors.0.h: its parameter position has a def"):
        assert errors({"h": lambda x, position=anchor: distance(x, position)}).equals(expected)
