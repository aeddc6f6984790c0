"""Ill-conditioned problems stay right, or say why they cannot; divergence is a result."""

from decimal import Decimal, localcontext

import networkx as nx
import numpy as np
import pytest
from scenarios import XY, X, Y, tracking

import netsim

INFORMATION = ["hybrid", "ici", "kla", "dhif", "safe_hybrid", "whs"]


def precise_variances(H, q, steps):
    """Trace P of a Kalman filter on one axis, with P0 = 1e12 I and R = 1e-10, in 80 digits."""
    with localcontext(prec=80):
        one = Decimal(1)
        F, H = np.array([[one, one], [0, one]]), np.array([Decimal(h) for h in H])
        Q, P = (
            Decimal(q) * np.array([[one / 3, one / 2], [one / 2, one]]),
            np.diag([one * 10**12] * 2),
        )
        for _ in range(steps):
            P = F @ P @ F.T + Q
            P = P - np.outer(P @ H, P @ H) / (H @ P @ H + Decimal("1e-10"))
            yield float(P[0, 0] + P[1, 1])


def vague_prior(H, q, steps):
    return tracking(
        system=netsim.constant_velocity(q=q, axes=1, P0=1e12),
        network=nx.path_graph(2),
        sensors={0: netsim.Sensor(H=[H], R=1e-10)},
        steps=steps,
        rounds=1,
        runs=20,
    )


def test_a_huge_prior_and_a_tiny_noise_stay_right_for_10000_steps():
    data = netsim.simulate(vague_prior([1, 0], 1.0, 10_000), ["centralized", "hybrid", "whs"]).data
    expected = np.array(list(precise_variances([1, 0], 1.0, 10_000)))
    assert np.abs(data.reported_mse.values / expected[:, None] - 1).max() < 1e-8
    assert data.anees.mean(["draw", "step", "node"]).values == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("H", [[1, 0], [1, 1], [0.3, -2]])
@pytest.mark.parametrize("q", [1.0, 1e-6])
def test_square_root_filters_hold_any_direction(H, q):
    data = netsim.simulate(vague_prior(H, q, 30), ["local", "fhs", "whs"]).data.isel(node=0, draw=0)
    for found in data.reported_mse.values:
        assert found == pytest.approx(list(precise_variances(H, q, 30)), rel=1e-6)


def test_an_information_filter_says_what_it_cannot_hold():
    exact_state = netsim.System(F=np.eye(4), Q=[1, 1, 1, 0], x0=np.zeros(4), P0=[1, 1, 1, 0])
    for scenario in vague_prior([1, 1], 1.0, 5), tracking(system=exact_state):
        with pytest.raises(
            netsim.InputError, match=r"protocols\.ici.*information form.*Give Q or P0"
        ):
            netsim.simulate(scenario, ["ici"])


@pytest.mark.parametrize("weights", ["logdet", "uniform"])
def test_units_do_not_matter(weights):
    def run(units):
        D, back = np.diag(units), np.diag(1 / np.array(units))
        F = np.kron([[1, 1], [0, 1]], np.eye(2)) + 0.1 * np.eye(4, k=1)
        system = netsim.System(F=D @ F @ back, Q=D @ D, x0=np.zeros(4), P0=5 * D @ D)
        sensors = {0: netsim.Sensor(H=X @ back, R=4), 2: netsim.Sensor(H=Y @ back, R=9)}
        scenario = tracking(system=system, sensors=sensors, exact=True, channel={"failure": 0.3})
        tuned = [{"name": name, "weights": weights} for name in INFORMATION if name != "kla"]
        return netsim.simulate(scenario, [*tuned, "kla", "fhs"]).data

    plain, scaled = run([1, 1, 1, 1]), run([1e-4, 1e4, 1e4, 1e-4])
    for name in ("anees", "closeness", "det_ratio", "overconfidence"):
        assert scaled[name].values == pytest.approx(plain[name].values, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "protocols"),
    [
        ({"F": np.diag([1, 1, 0, 0.0])}, INFORMATION),
        ({"Q": [0, 0, 1, 1]}, INFORMATION),
        ({"Q": 0}, INFORMATION),
        ({"P0": 0}, INFORMATION),
        ({"Q": np.ones((4, 4)), "P0": 0, "F": np.eye(4)}, []),
        ({"Q": [1, 0, 0, 0], "P0": [1, 0, 1, 0]}, []),
    ],
)
def test_singular_models_are_filtered_honestly(changes, protocols):
    F = np.kron([[1, 1], [0, 1]], np.eye(2))
    system = {"F": F, "Q": 1, "x0": [1, 2, 3, 4], "P0": 1} | changes
    scenario = tracking(
        system=system, exact=True, runs=400, rounds=100 if protocols else 1, steps=4
    )
    data = netsim.simulate(scenario, ["centralized", "local", "fhs", *protocols]).data
    assert data.overconfidence.max() <= 1 + 1e-6
    assert data.true_mse[:3].values == pytest.approx(data.reported_mse[:3].values)
    assert data.anees[0].mean().item() == pytest.approx(1, abs=4 * np.sqrt(2 / 400))
    assert data.closeness[0].values == pytest.approx(1)


def test_a_diverged_filter_is_marked_and_the_others_go_on():
    class Runaway(netsim.Protocol):
        def update(self, node, prediction, measurement):
            return prediction.with_mean(prediction.mean * 1e60 + 1)

    scenario = tracking(sensors=[netsim.Sensor(nodes="all", H=XY, R=1)], runs=5, exact=True)
    with pytest.warns(netsim.InputWarning, match="runaway diverged: at step 4"):
        result = netsim.simulate(scenario, [Runaway, "kla"])
    assert result.data.diverged.values[:, 0].tolist() == [[False] * 3 + [True] * 5, [False] * 8]
    table = result.summary()
    assert table.diverged.tolist() == [True, False]
    assert table.mse[0] == table.overconfidence[0] == np.inf
    assert table.mse[1] == netsim.simulate(scenario, ["kla"]).summary().mse[0]


def test_a_truth_that_outgrows_floating_point_is_reported():
    system = netsim.System(F=2, Q=1, x0=0, P0=1)
    scenario = tracking(system=system, sensors=[netsim.Sensor(nodes="all", H=1, R=1)], steps=70)
    with pytest.warns(netsim.InputWarning, match="round-off exceeds"):
        netsim.simulate(scenario, ["local"])
    with pytest.raises(netsim.InputError, match="true state overflows"):
        netsim.simulate(scenario.set({"steps": 1100}), ["local"])
