"""The diffusion Kalman filters of Hu, Xie and Zhang (2011)."""

import math
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Gt

from netsim.agents.members import Shares
from netsim.agents.node import Node
from netsim.agents.parts import Average, Once, Sum, agree
from netsim.agents.payload import Means
from netsim.agents.protocol import Exchanges, ScenarioInfo
from netsim.agents.protocols.about import About
from netsim.agents.protocols.options import Averaging, Intersecting, Mixing
from netsim.arrays import Mask
from netsim.errors import InputError
from netsim.fusion.gaussian import Gaussian, Information, Measurement
from netsim.fusion.lanes import where
from netsim.fusion.observability import least_gramian, observable
from netsim.fusion.roots import factor
from netsim.fusion.weights import Rule


class DKF(Averaging):
    """The diffusion Kalman filter: neighbours share measurements, and then average their means."""

    _about = About(
        equation=r"$p + \mathrm{SUM}[m]$. A second exchange averages the means, so $L \ge 2$",
        message="$e$ first, then $n + d$ once",
        source=(
            'F. Cattivelli and A. Sayed, "Diffusion Strategies for Distributed Kalman Filtering '
            'and Smoothing", *IEEE Transactions on Automatic Control* 55(9), 2069–2084, 2010. As '
            "in Hu et al., Algorithm 1"
        ),
        look=18,
    )

    mixing: Mixing = "uniform"

    def check(self, info: ScenarioInfo) -> None:
        super().check(info)
        rounds = self.exchanges(info.clock)
        if rounds < 2:
            raise InputError(
                f"rounds: dkf has two exchanges, so expected at least 2, found {rounds}"
            )

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        turns = node.turns()
        if not turns:
            return prediction.update(measurement)
        p, m = prediction.information(), Sum(measurement.information())
        others: Once[Any] = Once(None)
        yield from agree(node, m, others, turns=turns[:1])
        means = self.average(node, Means((p + m.total).gaussian().mean))
        others = Once(means.say())
        yield from agree(node, m, others, turns=turns[1:])
        posterior = (p + m.total).gaussian()  # a delayed m may have arrived since
        means.value = Means(posterior.mean)
        if others.arrived is not None:
            means.hear(others.values[1:], others.arrived)
        return posterior.with_mean(means.value.values)


class _Diffusing(Intersecting):
    consistent = True
    weights: Rule = "fast"

    def diffuse(self, predictions: Once[Information], self_sufficient: Mask) -> Information:
        """G[p]: CI_1[p], unless a self-sufficient node would lose in some direction."""
        own, fused = predictions.value, self.intersect(predictions.values, predictions.arrived)
        better = factor(fused.Y - own.Y * (1 + 1e-9))[1] > 0
        return where(better | ~self_sufficient, fused, own)


class CIDKF(_Diffusing):
    """The diffusion Kalman filter with covariance intersection."""

    _about = About(
        equation=r"$\mathrm{DIFF}[p] + \mathrm{SUM}[m]$",
        message="$2e$, once",
        source="Hu et al., Algorithm 2",
        look=19,
    )

    name = "ci_dkf"
    threshold: Annotated[float, Gt(0)] | None = None
    """The state counts as observable if the least eigenvalue of the observability Gramian over n
    steps, without R, exceeds this. Nodes then also send HᵀH. By default its rank decides."""

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        p, m = Once(prediction.information()), Sum(measurement.information())
        # The paper's Gramian is not weighted by R, so with a threshold HᵀH travels too.
        rows, columns = np.triu_indices(node.dynamics.states)
        plain: Sum[Any] = Sum(None)
        if self.threshold:
            unweighted = Measurement(measurement.H, measurement.b, measurement.H).information()
            plain = Sum(unweighted.Y[..., rows, columns])
        yield from agree(node, p, m, plain)
        total = m.total
        seen = total.Y.copy()
        if self.threshold:
            seen[..., rows, columns] = seen[..., columns, rows] = plain.total
        F = np.broadcast_to(node.dynamics.into(node.step).about(node.estimate).F, seen.shape)
        systems = np.stack([F, seen], axis=-3).reshape(-1, 2, *seen.shape[-2:])
        verdicts = [_self_sufficient(own.tobytes(), self.threshold) for own in systems]
        return (self.diffuse(p, np.reshape(verdicts, node.lanes)) + total).gaussian()


@lru_cache(maxsize=256)
def _self_sufficient(system: bytes, threshold: float | None) -> bool:
    """Of F and the information seen, as bytes: most lanes and steps repeat a few of those."""
    numbers = np.frombuffer(system)
    F, seen = numbers.reshape(2, -1, math.isqrt(len(numbers) // 2))
    if not np.isfinite(numbers).all():
        return False
    return least_gramian(F, seen) > threshold if threshold else observable(F, seen)


class CIDKFGather(_Diffusing):
    """Diffusion with covariance intersection, and consensus to gather distant measurements."""

    _about = About(
        equation=(
            r"$\mathrm{DIFF}[p] + \mathrm{AVG}_L[m] / \max \rho$, with the weights $w = 1 / N$"
        ),
        message="$2e + c + s$ first, then $e + c + s$",
        must_know="$N$",
        source="Hu et al., Algorithms 3 and 4",
        look=20,
    )

    name = "ci_dkf_gather"
    needs = ("node_count",)
    threshold: Annotated[float, Ge(0)] = 0.0
    """A node is self-sufficient if every entry of ρ exceeds this."""

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        p = Once(prediction.information())
        news = Average(node, (measurement.information(), Shares.own(node)), 1 / node.node_count)
        yield from agree(node, p, news)
        m, shares = news.value
        return (self.diffuse(p, shares.least > self.threshold) + m / shares.largest).gaussian()
