"""The compiled solver and CVXPY reach the same optimum, and the simple rules are as stated."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenarios import random_covariance

from netsim.errors import InputError
from netsim.fusion.weights import intersection_weights

RULES = ["trace", "logdet"]


def cost(Y, weights, rule, rank=None):
    """The trace of the pseudo-inverse, or the geometric mean of its eigenvalues."""
    fused = np.tensordot(weights, Y, 1)
    if rank is not None:
        values = 1 / np.linalg.eigvalsh(fused)[-rank:]
        return values.sum() if rule == "trace" else np.exp(np.log(values).mean())
    scale = np.sqrt(np.diag(fused))
    unit = fused / np.outer(scale, scale)
    if rule == "trace":
        return (np.diag(np.linalg.inv(unit)) / scale**2).sum()
    return np.exp(-(np.linalg.slogdet(unit)[1] + 2 * np.log(scale).sum()) / len(fused))


def problem(seed, kind):
    rng = np.random.default_rng(seed)
    n, m, rank = int(rng.integers(2, 6)), int(rng.integers(2, 7)), None
    Y = np.array([random_covariance(rng, n) for _ in range(m)])
    if kind == "equal":
        Y = Y[rng.integers(0, 2, m + 1)]
    elif kind == "nearly equal":
        Y = Y[0] + 1e-6 * Y
    elif kind == "each singular":
        Y = np.array([random_covariance(rng, n, n - 1) for _ in range(m)])
    elif kind == "sum singular":
        lift, rank = rng.normal(size=(n + 1, n)), n
        Y = lift @ Y @ lift.T
    elif kind == "bad units":
        units = 10.0 ** rng.choice([-4, 0, 4], n)
        Y = Y * np.outer(units, units)
    elif kind == "bad sizes":
        Y = Y * 10.0 ** rng.uniform(-6, 6, (m, 1, 1))
    return Y, rank


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "kind",
    ["plain", "equal", "nearly equal", "each singular", "sum singular", "bad units", "bad sizes"],
)
@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 10**6), floor=st.sampled_from([0.0, 0.0, 0.05]))
def test_both_solvers_reach_the_same_optimum(rule, kind, seed, floor):
    Y, rank = problem(seed, kind)
    ours, theirs = (intersection_weights(Y, rule, floor, solver) for solver in ("newton", "cvxpy"))
    for weights in (ours, theirs):
        assert weights.sum() == pytest.approx(1, abs=1e-12)
        assert weights.min() >= floor - 1e-15
    assert cost(Y, ours, rule, rank) == pytest.approx(cost(Y, theirs, rule, rank), rel=1e-5)
    assert cost(Y, ours, rule, rank) <= cost(Y, theirs, rule, rank) * (1 + 1e-8)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("spread", ["full rank", "rank one", "tiny", "paired states"])
def test_many_states_end_with_a_small_duality_gap(rule, spread):
    """The gap bounds the distance to the optimum, whatever Hessian led there."""
    rng = np.random.default_rng(1)
    for _ in range(5):
        Y = np.array([random_covariance(rng, 48) for _ in range(5)])
        if spread == "rank one":
            Y = Y[0] + 100 * np.array([random_covariance(rng, 48, 1) for _ in range(5)])
        elif spread == "tiny":
            Y = Y[0] + 1e-5 * Y
        elif spread == "paired states":
            pairs = np.eye(48)[:5] + rng.choice([-1, 1], (5, 1)) * np.eye(48)[16:21]
            Y = np.eye(48) + rng.uniform(1, 2, (5, 1, 1)) * np.einsum("ki,kj->kij", pairs, pairs)
        weights = intersection_weights(Y, rule)
        P = np.linalg.inv(np.tensordot(weights, Y, 1))
        gradient = -np.tensordot(Y, P @ P if rule == "trace" else P, 2)
        assert gradient @ weights - gradient.min() <= 1e-5 * abs(gradient @ weights)


def test_mirrored_estimates_have_a_closed_form():
    Y = np.array([np.diag([4.0, 0]), np.diag([0, 1.0])])
    assert intersection_weights(Y, "trace") == pytest.approx([1 / 3, 2 / 3], abs=1e-8)
    assert intersection_weights(Y, "logdet") == pytest.approx([1 / 2, 1 / 2], abs=1e-8)


def test_a_state_of_tiny_variance_is_not_given_up_for_a_large_one():
    Y = np.array([np.diag([1e8, 1e-8]), np.diag([0, 2e-8])])
    assert 0 < intersection_weights(Y, "trace")[0] < 1e-6


@pytest.mark.parametrize("solver", ["newton", "cvxpy"])
@pytest.mark.parametrize("rule", [*RULES, "fast", "best", "uniform"])
def test_equal_matrices_get_equal_weights(rule, solver):
    a, b = np.diag([1.0, 4]), np.diag([3.0, 1])
    weights = intersection_weights(np.array([a, b, a * (1 + 1e-15), a]), rule, solver=solver)
    assert weights[[2, 3]] == pytest.approx(weights[0], rel=1e-12)
    assert weights[0] > 0


def test_the_simple_rules():
    Y = np.array([np.eye(2), 3 * np.eye(2)])
    assert intersection_weights(Y, "fast") == pytest.approx([1 / 4, 3 / 4])
    assert intersection_weights(Y, "best") == pytest.approx([0, 1])
    assert intersection_weights(Y, "best", floor=0.1) == pytest.approx([0.1, 0.9])
    assert intersection_weights(Y, "uniform") == pytest.approx([1 / 2, 1 / 2])
    with pytest.raises(InputError, match=r"floor.*at most 0\.5, found 0\.6"):
        intersection_weights(Y, floor=0.6)
