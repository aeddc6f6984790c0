"""The optimal ω of `fuse`, against eqs. 7 and 15 of Radtke et al. on a grid of ω."""

import numpy as np
import pytest

from netsim.fusion.ledger import Ledger, Marks
from netsim.fusion.ledger_fusion import fuse


@pytest.mark.parametrize("seed", range(5))
def test_the_optimal_omega_gives_the_least_trace(seed):
    rng, H = np.random.default_rng(seed), np.vstack([np.eye(3)] * 2)
    held = np.ones((1, 3), bool)
    a, b = (
        Ledger(np.zeros((1, 3, 1)), S, np.arange(3), held, np.tril(W), np.tril(U), Marks())
        for S, W, U in rng.normal(size=(2, 3, 1, 3, 3))
    )

    def trace(omega):
        S = np.vstack([a.S[0], b.S[0]])
        J = S @ S.T
        for at, part, share in ((slice(3), a, omega), (slice(3, 6), b, 1 - omega)):
            J[at, at] += part.residual[0] @ part.residual[0].T / share
            J[at, at] += part.independent[0] @ part.independent[0].T
        return np.trace(np.linalg.inv(H.T @ np.linalg.solve(J, H)))

    found = {
        rule: np.trace(fuse(a, b, held[:, 0], rule).gaussian().covariance[0])
        for rule in ("optimal", "paper")
    }
    least = min(map(trace, np.linspace(1e-4, 1 - 1e-4, 2000)))
    assert found["optimal"] == pytest.approx(least, rel=1e-5)
    assert found["optimal"] < found["paper"]
