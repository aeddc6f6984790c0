"""The square-root filter steps and the scores, against the textbook formulas."""

import numpy as np
import pytest
from scenarios import random_covariance

from netsim.errors import InputError, Unrepresentable
from netsim.fusion import scoring
from netsim.fusion.gaussian import Gaussian, Information, Measurement, Transition
from netsim.fusion.nonlinear import Function
from netsim.fusion.observability import least_gramian, observable
from netsim.fusion.roots import covariance_root
from netsim.fusion.sensors import Raw, SensorModel, bearing_from, linearise, range_from
from netsim.scenario.motion.plume import RECEPTORS, Plume

inv = np.linalg.inv


@pytest.mark.parametrize("n", [1, 2, 4, 5, 13, 30])
@pytest.mark.parametrize("singular", [False, True])
def test_predict_and_update_follow_the_textbook(n, singular):
    rng = np.random.default_rng(n)
    P, Q = (random_covariance(rng, n, 1 if singular else None) for _ in range(2))
    x, F, drive = rng.normal(size=(n, 3)), rng.normal(size=(n, n)), rng.normal(size=n)
    A, b = rng.normal(size=(4, n)), rng.normal(size=(4, 3))

    predicted = Gaussian.from_covariance(x, P).predict(Transition(F, covariance_root(Q), drive))
    x, P = F @ x + drive[:, None], F @ P @ F.T + Q
    assert predicted.mean == pytest.approx(x)
    assert predicted.covariance == pytest.approx(P)

    K = P @ A.T @ inv(A @ P @ A.T + np.eye(4))
    updated = predicted.update(Measurement(A, b, A))
    assert updated.mean == pytest.approx(x + K @ (b - A @ x), abs=1e-8)
    assert updated.covariance == pytest.approx(P - K @ A @ P, abs=1e-8)
    if not singular:
        added = (predicted.information() + Measurement(A, b, A).information()).gaussian()
        assert added.mean == pytest.approx(updated.mean, abs=1e-8)
        assert added.covariance == pytest.approx(updated.covariance, abs=1e-8)
        assert pytest.approx(inv(P)) == predicted.information().Y


def test_information_cannot_be_changed_or_misshapen():
    Y = np.eye(2)
    information = Information(Y, np.ones((2, 1)))
    Y[0, 0] = 5
    assert information.Y[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        information.y[0] = 2
    with pytest.raises(InputError, match=r"n × runs y .* found \(2,\) and \(2, 2\)"):
        Information(Y, np.ones(2))
    with pytest.raises(ValueError, match="differ in shape"):
        Information.mix([1, 1], [information, Information(Y, np.ones((2, 3)))])
    with pytest.raises(Unrepresentable):
        Gaussian.from_covariance(np.zeros((2, 1)), np.ones((2, 2))).information()


def textbook_scores(means, covariances, truth, reference):
    rows, n = [], len(truth)
    for x, P in zip(means, covariances, strict=True):
        e, d, Pc = x - truth, x - reference.mean, reference.covariance
        middle = (P + Pc) / 2
        det = np.linalg.det
        distance = (d * (inv(middle) @ d)).sum(0) / 8
        distance += np.log(det(middle) / np.sqrt(det(P) * det(Pc))) / 2
        rows.append(
            [
                (e**2).sum(0).mean(),
                (e * (inv(P) @ e)).sum(0).mean() / n,
                np.exp(-distance).mean(),
                ((x - means.mean(0)) ** 2).sum(0).mean(),
                np.trace(P),
                (det(Pc) / det(P)) ** (1 / n),
            ]
        )
    return np.array(rows)


@pytest.mark.parametrize("lift", ["none", "units", "singular"])
def test_scores_follow_their_definitions_in_any_units_and_on_the_range(lift):
    rng = np.random.default_rng(0)
    means, truth = rng.normal(size=(4, 3, 5)), rng.normal(size=(3, 5))
    covariances = [random_covariance(rng, 3) for _ in means]
    reference = Gaussian.from_covariance(rng.normal(size=(3, 5)), random_covariance(rng, 3))
    expected = textbook_scores(means, covariances, truth, reference)

    T = {
        "none": np.eye(3),
        "units": np.diag([1e-8, 1, 1e8]),
        "singular": np.diag([1e-6, 1, 1, 1e6, 0]) @ rng.normal(size=(5, 3)),
    }[lift]
    roots = np.array([covariance_root(T @ P @ T.T) for P in covariances])
    lifted = Gaussian.from_covariance(T @ reference.mean, T @ reference.covariance @ T.T)
    stack = scoring.Stack.of([Gaussian(x, root=U) for x, U in zip(T @ means, roots, strict=True)])
    on_a_lane = Gaussian(lifted.mean[None], root=lifted.root[None])
    everyone, no_groups = np.ones((4, 1), bool), np.zeros((0, len(T)), bool)
    found, (by_run,) = scoring.score(stack, (T @ truth)[None], on_a_lane, everyone, no_groups)
    found = found[:, 0].T
    free_of_units = slice(None) if lift == "none" else [1, 2, 5]
    assert found[:, free_of_units] / 5 == pytest.approx(expected[:, free_of_units], rel=1e-7)
    assert by_run.sum(axis=1) == pytest.approx(found[:, :4].sum(axis=0))


@pytest.mark.parametrize("make", [range_from, bearing_from])
@pytest.mark.parametrize("origin", [0.0, 5e6])
def test_analytic_jacobians_agree_with_differences(make, origin):
    h = make(np.array([1.0, -2]) + origin, [0, 1])
    sensor = SensorModel(h, np.eye(1))
    numeric = SensorModel(Function(h.g, 1, angles=h.angles, place=h.place), np.eye(1))
    for x in np.array([[4.0, 3, 1, 1], [-9, -2, 0, 0]]):  # the second lies where bearings wrap
        x[:2] += origin
        assert numeric.jacobian(x) == pytest.approx(sensor.jacobian(x), abs=1e-6)


def test_a_bearing_innovation_takes_the_short_way_round():
    sensor = SensorModel(bearing_from(np.zeros(2), [0, 1]), np.eye(1))
    mean = np.array([[-10.0], [0.1]])
    reading = Raw(sensor, np.array([[[-np.pi + 0.01]]]), sensor.R)
    rows = linearise([reading], Gaussian(mean, root=np.eye(2)))
    assert (rows.b - rows.A @ mean).item() == pytest.approx(0.02, abs=1e-5)


def test_observability():
    F = np.kron([[1.0, 1], [0, 1]], np.eye(2))
    assert observable(F, np.diag([1e-9, 1e9, 0, 0]))
    assert not observable(F, np.diag([1.0, 0, 1, 1]))
    assert not observable(F, np.zeros((4, 4)))
    assert observable(np.array([[1, 1e-8], [0, 1]]), np.diag([1.0, 0]))
    assert observable(np.eye(40, k=1), np.diag(np.eye(40)[0]))
    assert not observable(np.eye(40, k=1), np.diag(np.eye(40)[1]))
    assert least_gramian(np.array([[1.0, 1], [0, 1]]), np.diag([1.0, 0])) == pytest.approx(
        (3 - np.sqrt(5)) / 2
    )


def test_the_plume_has_the_published_spectrum_and_any_grid_is_stable():
    moduli = np.abs(np.linalg.eigvals(Plume().model(1.0)[0]))
    assert (moduli.min(), moduli.max()) == pytest.approx((0.8069, 0.9870), abs=5e-5)
    assert np.flatnonzero(Plume().row(RECEPTORS[0])).tolist() == [5]  # (400, 100, 0)
    F, inflow, x0 = Plume((5, 6, 14)).model(3.0)
    assert np.abs(np.linalg.eigvals(F)).max() < 1
    assert F.min() >= 0 and inflow.sum() > 0 and x0.min() >= 0


def test_any_square_root_of_a_covariance_serves():
    P = random_covariance(np.random.default_rng(0), 3)
    estimate = Gaussian(np.ones((3, 2)), root=np.linalg.cholesky(P))
    np.testing.assert_allclose(estimate.information().Y, np.linalg.inv(P))
    with pytest.raises(InputError, match=r"found \(3, 2\) and \(3, 2\)"):
        Gaussian(estimate.mean, root=estimate.root[:, :2])
    with pytest.raises(InputError, match=r"found \(3,\) and \(3, 3\)"):
        estimate.with_mean(np.ones(3))
