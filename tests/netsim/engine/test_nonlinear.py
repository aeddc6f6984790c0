"""Nonlinear dynamics and sensors, under the extended and the unscented filter."""

from datetime import datetime, timedelta

import networkx as nx
import numpy as np
import pytest
from scenarios import tracking

import netsim
from netsim.agents.protocols.catalogue import FOR_ONE_TARGET
from netsim.scenario.motion import kinematics

X0, P0, PLACE = np.array([100, 50, -8, 6, 0.05]), np.array([25, 16, 4, 4, 1e-3]), [130, 40]
NOISE, DT = {"bearing": 1e-3, "range": 4.0}, 0.5


def turning(**settings):
    own = {
        "system": netsim.coordinated_turn(DT, 0.3, q_turn=1e-3, x0=X0, P0=P0),
        "network": netsim.Network(edges=[], nodes=[0], positions={0: PLACE}),
        "sensors": [netsim.Sensor(nodes="all", kind=kind, R=R) for kind, R in NOISE.items()],
        "steps": 30,
    }
    return netsim.Scenario(**own | settings)


def stone_soup(kind, readings):
    """Its states are x, vx, y, vy and the turn rate. Its Cholesky factor depends on that order."""
    pytest.importorskip("stonesoup")
    from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
    from stonesoup.models.transition.nonlinear import ConstantTurn
    from stonesoup.predictor import kalman as predictors
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.updater import kalman as updaters

    order = [0, 2, 1, 3, 4]

    class Reordered(ConstantTurn):
        def function(self, state, noise=False, **kwargs):
            theirs = type("State", (), {"state_vector": state.state_vector[order]})
            return super().function(theirs, noise, **kwargs)[order]

        def covar(self, **kwargs):
            return super().covar(**kwargs)[order][:, order]

    class Radar(CartesianToBearingRange):
        """In plain floats: its cubature filter takes a circular mean from raw second moments."""

        def function(self, state, noise=False, **kwargs):
            return super().function(state, noise, **kwargs).astype(float)

    offset, start = np.array([PLACE], float).T, datetime(2020, 1, 1)
    sensor = Radar(5, (0, 1), np.diag([*NOISE.values()]), translation_offset=offset)
    predictor = getattr(predictors, f"{kind}KalmanPredictor")(Reordered([0.3, 0.3], 1e-3))
    updater = getattr(updaters, f"{kind}KalmanUpdater")(sensor)
    state, track = GaussianState(X0, np.diag(P0), start), []
    for step, z in enumerate(readings, 1):
        prediction = predictor.predict(state, timestamp=start + timedelta(seconds=step * DT))
        detection = Detection(z, timestamp=prediction.timestamp, measurement_model=sensor)
        state = updater.update(SingleHypothesis(prediction, detection))
        track.append([np.ravel(state.state_vector).astype(float), np.diag(state.covar)])
    return np.swapaxes(track, 0, 1)


@pytest.mark.parametrize(("option", "kind"), [("ekf", "Extended"), ("ukf", "Cubature")])
def test_one_node_is_stone_soups_filter(option, kind):
    readings = []

    def kept(z, x, step, rng):
        readings.append(z[0])
        return z

    sensors = [netsim.Sensor(nodes="all", kind=k, R=R, reading=kept) for k, R in NOISE.items()]
    entries = [{"name": name, "filter": option} for name in ("local", "centralized")]
    data = netsim.simulate(turning(sensors=sensors), entries).data.squeeze()
    means, variances = stone_soup(kind, np.reshape(readings, (-1, 2)))
    # Stone Soup's extended filter takes one-sided differences for the turn's Jacobian.
    close = 1e-9 if option == "ukf" else 1e-4
    for label in data.protocol:
        own = data.sel(protocol=label)
        np.testing.assert_allclose((own.estimate - means) / variances**0.5, 0, atol=close)
        np.testing.assert_allclose(own.variance, variances, rtol=close)


@pytest.mark.parametrize("option", ["ekf", "ukf"])
def test_a_bearing_may_wrap(option):
    def errors(side):
        """Half a turn about the sensor takes bearings near 0 to bearings near ±π."""
        x0 = np.array([100 * side, -3 * side, 0, side, 0.01])
        scenario = turning(truth={"x0": x0, "Q": 0}, steps=12).set(
            {"system.x0": x0, "network.positions": {0: [0, 0]}}
            | {f"sensors.{number}.true_R": 0 for number in (0, 1)}
            | {"sensors.0.faults": [{"offset": 0.02}]}
        )
        return netsim.simulate(scenario, [{"name": "local", "filter": option}]).data.mse

    np.testing.assert_allclose(errors(-1), errors(1), rtol=1e-7)


@pytest.mark.parametrize("rate", [0, 1e-9, -0.0199, 0.0201, 0.7, -3])
def test_the_turn_and_its_slope_are_those_of_the_matrix_exponential(rate):
    from scipy.linalg import expm, expm_frechet

    spin, x = np.pad([[0, -1], [1, 0]], (2, 0)), np.array([3, 4, -8, 6.0])
    F, by_rate = expm_frechet(DT * (np.eye(4, k=2) + rate * spin), DT * spin)
    turn, state = kinematics.turn(DT), np.array([[*x, rate]]).T
    np.testing.assert_allclose(turn.g(state)[:, 0], [*F @ x, rate], atol=1e-13)
    expected = np.block([[F, by_rate @ x[:, None]], [np.eye(5)[4]]])
    np.testing.assert_allclose(turn.jacobian(state)[..., 0], expected, atol=1e-11)

    # Van Loan's method gives the noise of the linear models.
    A, density = np.eye(6, k=2), np.diag([0, 0, 0, 0, 2, 2])
    both = expm(abs(rate) * np.block([[-A, density], [0 * A, A.T]]))
    F, Q = kinematics.polynomial(3, 2, 2, rate)
    np.testing.assert_allclose(F, expm(rate * A), atol=1e-12)
    np.testing.assert_allclose(Q, both[6:, 6:].T @ both[:6, 6:], atol=1e-11)


F = np.eye(4) + np.eye(4, k=2)


@pytest.mark.parametrize("name", FOR_ONE_TARGET)
def test_a_linear_f_gives_the_linear_filter_or_a_refusal(name):
    keys = {"Q": 0.3, "x0": [1, 2, 3, 4], "P0": 10, "u": [0, 0, 0.1, 0]}
    linear = tracking(system=netsim.System(F=F, **keys), runs=2, steps=4)
    curved = linear.set({"system": netsim.System(f=lambda x: F @ x, vectorized=True, **keys)})
    try:
        entries = [{"name": name, "filter": k, "label": k} for k in ("ekf", "ukf")]
        found = netsim.simulate(curved, entries).data
    except netsim.InputError as error:
        assert name in ("sqdf", "channel_filter", "track_fusion"), error
        assert "expected linear dynamics, found nonlinear ones: " in str(error)
        return
    expected = netsim.simulate(linear, [name]).data
    for metric in "mse", "reported_mse":
        np.testing.assert_allclose(found[metric], expected[metric].values.repeat(2, 0), rtol=1e-5)


def test_f_gets_the_step_only_if_it_asks_for_it():
    def truth(f, **more):
        system = netsim.System(f=f, Q=0, x0=1, P0=1, **more)
        scenario = netsim.Scenario(
            system=system, truth={"x0": 1}, network=nx.path_graph(1), sensors=[], steps=3
        )
        data = netsim.simulate(scenario, ["local"]).data
        return data.truth.values.ravel().tolist(), data.reported_mse.values.ravel()

    path, variances = truth(lambda x, k: k * x, jacobian=lambda x, k: k)
    assert path == [1, 2, 6]
    np.testing.assert_allclose(variances, [1, 4, 36])
    assert truth(lambda x, gain=2: gain * x)[0] == [2, 4, 8]
    assert truth(np.negative)[0] == [-1, 1, -1]


def test_vectorized_functions_change_no_number():
    def run(vectorized):
        system = netsim.System(
            f=lambda x: np.array([x[0] + 0.1 * x[1], x[1] - 0.1 * np.sin(x[0])]),
            Q=0.01, x0=[1, 0], P0=0.1, vectorized=vectorized,
        )  # fmt: skip
        sensor = netsim.Sensor(h=lambda x: x[0] * x[0] * x[0], R=0.1, vectorized=vectorized)
        scenario = tracking(system=system, sensors={0: sensor}, runs=3, steps=4)
        return netsim.simulate(scenario, ["ici", {"name": "local", "filter": "ukf"}]).data.mse

    np.testing.assert_allclose(run(True), run(False), rtol=1e-9)


def scalar(sensor, **system):
    system = netsim.System(**{"F": 1, "Q": 0, "x0": 1, "P0": 100, "u": -2} | system)
    return netsim.Scenario(system=system, network=nx.path_graph(1), sensors={0: sensor}, steps=3)


@pytest.mark.parametrize(
    ("keys", "culprit"),
    [
        ({"h": lambda x: np.sqrt(x[0])}, "h"),
        ({"h": lambda x: x[0] if x[0] > 0 else None}, "h"),
        ({"h": lambda x: x, "jacobian": lambda x: np.nan}, "jacobian"),
        ({"h": np.sqrt, "vectorized": True}, "h"),
        ({"H": 1, "reading": lambda z, x, step, rng: np.nan}, "reading"),
    ],
)
def test_nan_from_a_function_is_no_missing_reading(keys, culprit):
    with pytest.raises(netsim.InputError, match=f"sensors.0.{culprit}: expected finite numbers"):
        netsim.simulate(scalar(netsim.Sensor(R=0.01, **keys)), ["centralized"])


@pytest.mark.parametrize("x0", [2e-12, 2e-6, 2e-3, 2, 2e6])
def test_the_difference_step_follows_the_states_size(x0):
    P0, R = (x0 / 20) ** 2, 1e-4
    scenario = scalar(netsim.Sensor(h=np.log, R=R), x0=x0, P0=P0, u=0)
    found = netsim.simulate(scenario, ["centralized"]).data.reported_mse.values.flat[0]
    assert found == pytest.approx(1 / (1 / P0 + 1 / (x0**2 * R)), rel=1e-5, abs=0)
