"""The covariance-intersection weight problem as a semidefinite program (Wang and Ren, eq. 7)."""

import warnings
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from netsim.arrays import Array
from netsim.errors import Breakdown
from netsim.fusion.kernels.newton import EQUAL
from netsim.fusion.roots import factor, invert_upper


@lru_cache(maxsize=64)
def _problem(count: int, states: int, logdet: bool) -> Any:
    """One parametrised problem per size, so that CVXPY compiles it once."""
    weights = cp.Variable(count, name="weights")
    Y = cp.Parameter((states * states, count), name="Y")
    fused = cp.reshape(Y @ weights, (states, states), order="C")
    fused = (fused + fused.T) / 2
    constraints = [weights >= cp.Parameter(name="floor"), cp.sum(weights) == 1]
    if logdet:
        return cp.Problem(cp.Maximize(cp.log_det(fused)), constraints)
    # By the Schur complement, bound ⪰ unitsᵀ fused⁻¹ units.
    bound = cp.Variable((states, states), symmetric=True)
    units = cp.Parameter((states, states), name="units")
    constraints.append(cp.bmat([[fused, units], [units.T, bound]]) >> 0)
    return cp.Problem(cp.Minimize(cp.trace(bound)), constraints)


def solve(Y: Array, floor: float, logdet: bool) -> Array:
    """The best weights for matrices whose sum is regular. Equal ones share equally."""
    count, states = Y.shape[:2]
    scale = np.sqrt(np.diagonal(Y, 0, 1, 2))[..., None]
    first = (np.abs(Y[:, None] - Y) <= (EQUAL * scale * scale.mT)[:, None]).all((2, 3)).argmax(1)
    if not first.any():
        return np.full(count, 1 / count)
    # An interior-point solver needs numbers near 1: whiten by the mean matrix.
    W = invert_upper(factor(Y.mean(axis=0))[0]).T
    problem = _problem(count, states, logdet)
    values = {
        "Y": (W @ Y @ W.T).reshape(count, -1).T,
        "floor": floor,
        "units": W / np.linalg.norm(W),
    }
    for name, parameter in problem.param_dict.items():
        parameter.value = values[name]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL, warm_start=False)
    except cp.SolverError as error:
        raise Breakdown(f"CVXPY found no weights: {error}") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise Breakdown(f"CVXPY found no weights: the problem is {problem.status}")
    # Any weights on the simplex are consistent, so put the solver's exactly on it.
    excess = np.maximum(problem.var_dict["weights"].value - floor, 0)
    excess = np.bincount(first, excess)[first] / np.bincount(first)[first]
    weights: Array = floor + (1 - floor * count) * excess / excess.sum()
    return weights
