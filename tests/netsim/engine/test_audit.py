"""The exact audit gives the right number, or none."""

import networkx as nx
import numpy as np
import pytest
from scenarios import tracking

import netsim
from netsim.engine import passes


def walk(F=0.9, x0=0, **settings):
    own = {
        "system": netsim.System(F=[[F]], Q=1, x0=[x0], P0=1),
        "network": nx.complete_graph(3),
        "sensors": [netsim.Sensor(nodes="all", H=[[1]], R=4)],
        "steps": 6,
        "exact": True,
    }
    return netsim.Scenario(**own | settings)


def combining(rule):
    class Mine(netsim.Protocol):
        def update(self, node, prediction, measurement):
            own = prediction.update(measurement)
            heard = yield netsim.Means(own.mean)
            means = np.array([own.mean, *(message.payload.values for message in heard)])
            return own.with_mean(rule(means))

    return Mine


NOT_LINEAR = {
    "the largest": lambda means: means.max(axis=0),
    "a clipped step": lambda means: means[0] + np.clip(means[1] - means[0], -1, 1),
    "a dead zone": lambda means: np.where(abs(means[1] - means[0]) > 1, means[1], means[0]),
    "linear at 1000, but not at 0": lambda means: np.maximum(means.mean(axis=0), 500),
}


@pytest.mark.parametrize("rule", NOT_LINEAR)
@pytest.mark.parametrize("runs", [1, 3])
def test_a_protocol_that_is_not_linear_is_refused(rule, runs):
    with pytest.raises(netsim.InputError, match=r"^exact: .*linear protocols, but in mine"):
        netsim.simulate(walk(F=1, x0=1000, runs=runs), [combining(NOT_LINEAR[rule])])


def test_a_covariance_that_depends_on_measured_values_is_refused():
    class Adaptive(netsim.Protocol):
        def update(self, node, prediction, measurement):
            spread = 1 + measurement.z.flat[0] ** 2
            return netsim.Gaussian.from_covariance(prediction.mean, [[spread]])

    with pytest.raises(netsim.InputError, match=r"^exact: .*linear protocols, but in adaptive"):
        netsim.simulate(walk(), [Adaptive])


@pytest.mark.parametrize("columns", [5, 1000])
def test_a_linear_protocol_with_an_offset_is_audited_in_any_chunks(columns, monkeypatch):
    monkeypatch.setattr(passes, "audit_columns", lambda plan: columns)
    shifted = combining(lambda means: means[0] + 3)
    data = netsim.simulate(walk(F=0, x0=1e7, draws=2), [shifted]).data
    np.testing.assert_allclose(data.true_mse, 0.8 + 3**2)


UNSTABLE = {
    "growth": lambda: walk(F=2, steps=60),
    "growth with changing sign": lambda: walk(F=-3, steps=40),
    "a start far away": lambda: walk(F=0.9, x0=1e15),
    "a growing spiral": lambda: walk(
        system=netsim.System(F=[[1.5, 1.5], [-1.5, 1.5]], Q=1, x0=[0, 0], P0=1),
        sensors=[netsim.Sensor(nodes="all", H=[[1, 0]], R=1)],
        steps=50,
    ),
}


@pytest.mark.parametrize("case", UNSTABLE)
@pytest.mark.filterwarnings("ignore:state . reaches")
def test_round_off_is_not_given_as_the_true_error(case):
    with pytest.warns(netsim.InputWarning, match="local: the exact audit gives no number"):
        result = netsim.simulate(UNSTABLE[case](), ["local"])
    assert result.data.true_mse.isnull().all() and result.data.overconfidence.isnull().all()
    assert result.data.reported_mse.notnull().all() and "local" in str(result)


@pytest.mark.filterwarnings("ignore:.*the exact audit gives no number")
def test_until_then_an_unstable_system_is_audited_rightly():
    found = [netsim.simulate(walk(F=2, steps=n), ["local"]).data for n in (30, 38, 41, 44, 47)]
    audited = [data for data in found if data.true_mse.notnull().any()]
    assert 0 < len(audited) < len(found)
    for data in audited:
        np.testing.assert_allclose(data.overconfidence, 1, rtol=1e-6)
        np.testing.assert_allclose(data.true_mse, data.reported_mse, rtol=1e-6)


def test_map_coordinates_are_not_too_large_for_the_audit():
    system = netsim.constant_velocity(q=0.5, x0=[5e5, 6e6, 1, 1], P0=[100, 100, 10, 10])
    data = netsim.simulate(tracking(system=system, exact=True), ["centralized"]).data
    np.testing.assert_allclose(data.overconfidence, 1, rtol=1e-6)
