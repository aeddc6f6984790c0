"""Inverse covariance intersection, against its formula as printed."""

import numpy as np
import pytest
from numpy.linalg import inv
from scenarios import random_covariance
from scipy.optimize import minimize_scalar

from netsim.fusion.gaussian import Gaussian
from netsim.fusion.inverse import inverse_intersection


def fused(xa, Pa, xb, Pb):
    estimate = inverse_intersection(
        Gaussian.from_covariance(xa, Pa), Gaussian.from_covariance(xb, Pb)
    )
    return estimate.mean, estimate.covariance


def direct(xa, Pa, xb, Pb):
    def at(omega):
        common = inv(omega * Pa + (1 - omega) * Pb)
        P = inv(inv(Pa) + inv(Pb) - common)
        return P @ ((inv(Pa) - omega * common) @ xa + (inv(Pb) - (1 - omega) * common) @ xb), P

    search = minimize_scalar(
        lambda omega: at(omega)[1].trace(), bounds=(0, 1), options={"xatol": 1e-10}
    )
    return min(map(at, (0, search.x, 1)), key=lambda estimate: estimate[1].trace())


@pytest.mark.parametrize("seed", range(30))
def test_random_estimates_match_the_direct_formula(seed):
    rng, n = np.random.default_rng(seed), 1 + seed % 5
    xa, xb = rng.normal(size=(2, n, 3))
    Pa, Pb = (random_covariance(rng, n) + 0.1 * np.eye(n) for _ in range(2))
    for found, expected in zip(fused(xa, Pa, xb, Pb), direct(xa, Pa, xb, Pb), strict=True):
        assert found == pytest.approx(expected, abs=1e-5)


def test_equal_covariances_gain_nothing_and_share_the_mean():
    P = random_covariance(np.random.default_rng(0), 3)
    x, found = fused(np.zeros((3, 1)), P, np.full((3, 1), 2.0), P)
    assert found == pytest.approx(P)
    assert x == pytest.approx(np.ones((3, 1)))


def test_variances_sixteen_orders_apart_keep_their_digits():
    Pa, Pb = np.diag([1e-8, 1e8]), np.diag([1e8, 1e-8])
    x, P = fused(np.array([[1.0], [5.0]]), Pa, np.array([[7.0], [2.0]]), Pb)
    np.testing.assert_allclose(P, 1e-8 * np.eye(2), rtol=0, atol=1e-14)
    assert x.ravel() == pytest.approx([1, 2])


@pytest.mark.parametrize("seed", range(10))
def test_shared_information_never_makes_it_overconfident(seed):
    rng = np.random.default_rng(seed)
    shared, *own = (random_covariance(rng, 3) for _ in range(3))
    # A column for each unit noise: the shared one, then each estimate's own.
    noises = np.split(np.eye(9), 3)
    y0, ya, yb = (np.linalg.cholesky(Y) @ e for Y, e in zip([shared, *own], noises, strict=True))
    Pa, Pb = (inv(shared + Y) for Y in own)
    error, P = fused(Pa @ (y0 + ya), Pa, Pb @ (y0 + yb), Pb)
    assert np.linalg.eigvals(inv(P) @ error @ error.T).real.max() <= 1 + 1e-9
