"""Filters built on average consensus. p is the prediction, m the new information."""

from typing import Literal

import numpy as np

from netsim.agents.node import Node
from netsim.agents.parts import Average, Once, Sum, agree, mix, newest
from netsim.agents.payload import Means
from netsim.agents.protocol import Exchanges
from netsim.agents.protocols.options import Averaging, DegreeBound, Mixing
from netsim.arrays import Array
from netsim.fusion.gaussian import Gaussian, Information, Measurement


class KLA(Averaging):
    """AVG_L[p + m]: consensus on information (Battistelli and Chisci, 2014)."""

    consistent = True

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        both = self.average(node, prediction.information() + measurement.information())
        yield from agree(node, both)
        return both.value.gaussian()


class _Scaling(Averaging):
    needs = ("node_count", "max_degree")

    @staticmethod
    def network_size(node: Node) -> float | Array:
        """N, which turns an average into a sum. Without exchanges, nothing was averaged."""
        return np.where(node.up & (node.rounds > 0), node.node_count, 1.0)


class CM(_Scaling):
    """p + N AVG_L[m]: consensus on measurements."""

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        m = self.average(node, measurement.information())
        yield from agree(node, m)
        return (prediction.information() + m.value * self.network_size(node)).gaussian()


class HCMCI(_Scaling):
    """AVG_L[p] + N AVG_L[m]: hybrid consensus on both (Battistelli et al., 2015)."""

    scale: Literal["nodes", "sensors"] = "nodes"

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        flag = (np.asarray(measurement.count > 0, float),) if self.scale == "sensors" else ()
        parts = self.average(node, (prediction.information(), measurement.information(), flag))
        yield from agree(node, parts)
        p, m, flag = parts.value
        if not flag:
            return (p + m * self.network_size(node)).gaussian()
        return (p + m / np.where(flag[0] > 0, flag[0], np.inf)).gaussian()


class ICF(_Scaling):
    """N AVG_L[p / N + m]: the information-weighted consensus filter (Kamal et al., 2013)."""

    mixing: Mixing = "constant"

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        N = self.network_size(node)
        both = self.average(node, prediction.information() / N + measurement.information())
        yield from agree(node, both)
        return (both.value * N).gaussian()


class GKCF(Averaging):
    """AVG_L[p] + SUM[m]: the generalised Kalman consensus filter (Kamal et al., 2011)."""

    consistent = True

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        p, m = self.average(node, prediction.information()), Sum(measurement.information())
        yield from agree(node, p, m)
        return (p.value + m.total).gaussian()


class DHIWCF(Averaging):
    """AVG_(L-1)[SUM[p] / |J| + SUM[m]]: hybrid information weighted consensus (Liu et al.)."""

    consistent = True

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        own, turns = (prediction.information(), measurement.information()), node.turns()
        first = Sum(own)
        if turns and (heard := (yield own)):
            first.hear([message.payload for message in heard], heard.arrived)
        p, m = first.total
        both: Average[Information] = self.average(node, p / first.weights.sum(axis=0) + m)
        for sends in turns[1:]:
            said = both.say()
            heard = yield said if sends else None
            # A late first message is averaged in whole. Adding its m outright would count it twice.
            pieces = [
                (payload[0] + payload[1], np.zeros(node.lanes)) if exchange == 1 else payload
                for _, _, exchange, payload, _ in heard
            ]
            if pieces:
                both.hear(*newest(heard, pieces))
        return both.value.gaussian()


class KCF(DegreeBound):
    """p + SUM[m], then a pull towards the neighbours' predictions (Olfati-Saber, 2009)."""

    gain: Literal["prior", "posterior"] = "prior"
    repeat: bool = False

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        m, predictions = Sum(measurement.information()), Once(Means(prediction.mean))
        p, epsilon, turns = prediction.information(), self.gain_of(node), node.turns()

        def first_round() -> tuple[Gaussian, Array]:
            """The posterior and the gain G, from the first messages that have arrived so far."""
            posterior = (p + m.total).gaussian()
            if self.gain == "posterior":
                G = epsilon * posterior.covariance
            else:
                P = prediction.covariance
                G = epsilon / (1 + np.linalg.norm(P, axis=(-2, -1), keepdims=True)) * P
            return posterior.with_mean(posterior.mean + G @ _pull(predictions)), G

        yield from agree(
            node, m, predictions, Once(None), turns=turns[: 1 if self.repeat else None]
        )
        (posterior, G), moved = first_round(), np.zeros(prediction.mean.shape)
        for sends in turns[1:] if self.repeat else ():
            means, count = Once(Means(posterior.mean + moved)), len(m.values)
            yield from agree(node, m, predictions, means, turns=[sends])
            if len(m.values) > count:  # a first message was delayed
                posterior, G = first_round()
            moved = moved + G @ _pull(means)
        return posterior.with_mean(posterior.mean + moved)


def _pull(means: Once[Means]) -> Array:
    """Σ (x_j - x_i) over those that were heard."""
    pull: Array = mix(means.weights, [x.values - means.value.values for x in means.values])
    return pull
