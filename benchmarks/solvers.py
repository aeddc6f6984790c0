"""The covariance-intersection weight problem, as users solve it without netsim."""

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize
from timing import best_times, repeated, row, versus

from netsim.fusion.weights import intersection_weights


def problems(states, count, estimates=5):
    """Stacks of random information matrices, far enough apart that the optimum is not trivial."""
    roots = np.random.default_rng(0).normal(size=(count, estimates, states, states + 2))
    return list(roots @ roots.swapaxes(-1, -2) / states)


def cost(Y, weights):
    return np.trace(np.linalg.inv(np.tensordot(weights, Y, 1)))


def parametrised_cvxpy(states, estimates=5):
    """A solver whose semidefinite program is compiled once, and then only given new numbers."""
    weights = cp.Variable(estimates, nonneg=True)
    bound = cp.Variable((states, states), symmetric=True)
    given = [cp.Parameter((states, states), symmetric=True) for _ in range(estimates)]
    fused, unit = sum(w * Y for w, Y in zip(weights, given, strict=True)), np.eye(states)
    constraints = [cp.sum(weights) == 1, cp.bmat([[fused, unit], [unit, bound]]) >> 0]
    problem = cp.Problem(cp.Minimize(cp.trace(bound)), constraints)

    def solve(Y):
        for parameter, matrix in zip(given, Y, strict=True):
            parameter.value = matrix
        problem.solve(solver=cp.CLARABEL)
        return weights.value

    return solve


def slsqp(Y):
    """SLSQP with the exact gradient, stopped once the cost is settled to about nine digits."""
    flat, start = Y.reshape(len(Y), -1), np.full(len(Y), 1 / len(Y))

    def cost_and_gradient(weights):
        P = np.linalg.inv((weights @ flat).reshape(Y.shape[1:]))
        return np.trace(P), -flat @ (P @ P).ravel()

    total = {"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like}
    bounds, options = [(0, 1)] * len(Y), {"ftol": 1e-9}
    return minimize(
        cost_and_gradient,
        start,
        jac=True,
        method="SLSQP",
        bounds=bounds,
        constraints=total,
        options=options,
    ).x


def rows():
    for states, count, name, peer, least in (
        (4, 100, "CVXPY", parametrised_cvxpy(4), 150),
        (80, 20, "SLSQP", slsqp, 5),
    ):
        own, other = _side_by_side(problems(states, count), peer, least)
        measure = f"weights at {states} states, times faster than {name}"
        yield row(measure, other / own, versus(own / count, other / count), least)


def _side_by_side(stacks, peer, times):
    for Y in stacks:
        np.testing.assert_allclose(cost(Y, intersection_weights(Y)), cost(Y, peer(Y)), rtol=1e-6)
    own, other = best_times(
        repeated(lambda: [intersection_weights(Y) for Y in stacks], times),
        lambda: [peer(Y) for Y in stacks],
    )
    return own / times, other
