"""Filters built on average consensus. p is the prediction, m the new information."""

from typing import Literal

import numpy as np

from netsim.agents.node import Node
from netsim.agents.parts import Average, Once, Sum, agree, mix, newest
from netsim.agents.payload import Means
from netsim.agents.protocol import Exchanges
from netsim.agents.protocols.about import About
from netsim.agents.protocols.options import Averaging, DegreeBound, Mixing
from netsim.arrays import Array
from netsim.fusion.gaussian import Gaussian, Information, Measurement, local_information


class KLA(Averaging):
    """The Kullback-Leibler average, or consensus on information: nodes average their posteriors."""

    _about = About(
        equation=r"$\mathrm{AVG}_L[p + m]$",
        message="$e + d$",
        source=(
            'G. Battistelli and L. Chisci, "Kullback–Leibler Average, Consensus on Probability '
            'Densities, and Distributed State Estimation with Guaranteed Stability", *Automatica* '
            "50(3), 707–718, 2014. "
            "[doi:10.1016/j.automatica.2013.11.042](https://doi.org/10.1016/j.automatica.2013.11.042)"
        ),
        look=6,
    )

    consistent = True

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        both = self.average(node, local_information(prediction, measurement))
        yield from agree(node, both)
        return both.value.gaussian()


class _Scaling(Averaging):
    needs = ("node_count", "max_degree")

    @staticmethod
    def network_size(node: Node) -> float | Array:
        """N, which turns an average into a sum. Without exchanges, nothing was averaged."""
        return np.where(node.up & (node.rounds > 0), node.node_count, 1.0)


class CM(_Scaling):
    """Consensus on measurements: nodes average only their new information."""

    _about = About(
        equation=r"$p + N \cdot \mathrm{AVG}_L[m]$",
        message="$e + d$",
        must_know="$N$",
        source=(
            'R. Olfati-Saber, "Distributed Kalman Filter with Embedded Consensus Filters", *44th '
            "IEEE Conference on Decision and Control*, 8179–8184, 2005"
        ),
        look=7,
    )

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        m = self.average(node, measurement.information())
        yield from agree(node, m)
        return (prediction.information() + m.value * self.network_size(node)).gaussian()


class HCMCI(_Scaling):
    """Hybrid consensus on measurements and on information: each is averaged separately."""

    _about = About(
        equation=r"$\mathrm{AVG}_L[p] + N \cdot \mathrm{AVG}_L[m]$",
        message="$2e + d$",
        must_know="$N$",
        consistency='no; yes with `scale = "sensors"`',
        source=(
            'G. Battistelli, L. Chisci, G. Mugnai, A. Farina and A. Graziano, "Consensus-Based '
            'Linear and Nonlinear Filtering", *IEEE Transactions on Automatic Control* 60(5), '
            "1410–1415, 2015. "
            "[doi:10.1109/TAC.2014.2357135](https://doi.org/10.1109/TAC.2014.2357135)"
        ),
        look=8,
    )

    scale: Literal["nodes", "sensors"] = "nodes"
    """With `"sensors"`, the nodes also average a flag that is 1 where there is a measurement, and
    divide by that in place of multiplying by N. It sends one more number."""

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
    """The information-weighted consensus filter."""

    _about = About(
        equation=r"$N \cdot \mathrm{AVG}_L[p / N + m]$",
        message="$e + d$",
        must_know="$N$, the largest in-degree",
        source=(
            'A. T. Kamal, J. A. Farrell and A. K. Roy-Chowdhury, "Information Weighted Consensus '
            'Filters and Their Application in Distributed Camera Networks", *IEEE Transactions on '
            "Automatic Control* 58(12), 3112–3125, 2013. "
            "[doi:10.1109/TAC.2013.2277621](https://doi.org/10.1109/TAC.2013.2277621)"
        ),
        look=9,
    )

    mixing: Mixing = "constant"

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        N = self.network_size(node)
        both = self.average(node, prediction.information() / N + measurement.information())
        yield from agree(node, both)
        return (both.value * N).gaussian()


class GKCF(Averaging):
    """The generalised Kalman consensus filter: it weights predictions by their information."""

    _about = About(
        equation=r"$\mathrm{AVG}_L[p] + \mathrm{SUM}[m]$",
        message="$2e + d$ first, then $e + d$",
        source=(
            'A. T. Kamal, C. Ding, B. Song, J. A. Farrell and A. K. Roy-Chowdhury, "A Generalized '
            'Kalman Consensus Filter for Wide-Area Video Networks", *IEEE Conference on Decision '
            "and Control*, 7863–7869, 2011"
        ),
        look=10,
    )

    consistent = True

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        p, m = self.average(node, prediction.information()), Sum(measurement.information())
        yield from agree(node, p, m)
        return (p.value + m.total).gaussian()


class DHIWCF(Averaging):
    """The distributed hybrid information weighted consensus filter."""

    _about = About(
        equation=r"$\mathrm{AVG}_{L-1}[\mathrm{SUM}[p] / {\lvert J \rvert} + \mathrm{SUM}[m]]$",
        message="$2e$ first, then $e + d$",
        source="Liu et al.",
        look=11,
    )

    consistent = True

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        own, turns = (prediction.information(), measurement.information()), node.turns()
        first = Sum(own)
        if turns:
            heard = yield own
            if heard:
                first.hear([message.payload for message in heard], heard.arrived)
        p, m = first.total
        both: Average[Information] = self.average(node, p / first.weights.sum(axis=0) + m)
        for sends in turns[1:]:
            said = both.say()
            heard = yield said if sends else None
            # A late first message is averaged in whole. Adding its m outright would count it twice.
            pieces = []
            for message in heard:
                if message.exchange == 1:
                    their_p, their_m = message.payload
                    pieces.append(both._without_degree(their_p + their_m))
                else:
                    pieces.append(message.payload)
            if pieces:
                both.hear(*newest(heard, pieces))
        return both.value.gaussian()


class KCF(DegreeBound):
    """The Kalman consensus filter: it pulls the estimate towards the neighbours' predictions."""

    _about = About(
        equation=r"$p + \mathrm{SUM}[m]$, and then the pull below",
        message="$e + n$, once. With `repeat`, $n$ in each later exchange",
        must_know="the largest in-degree",
        source=(
            'R. Olfati-Saber, "Kalman-Consensus Filter: Optimality, Stability, and Performance", '
            "*48th IEEE Conference on Decision and Control*, 7036–7042, 2009. "
            "[doi:10.1109/CDC.2009.5399678](https://doi.org/10.1109/CDC.2009.5399678)"
        ),
        look=17,
    )

    gain: Literal["prior", "posterior"] = "prior"
    """`"posterior"` takes G = ε P with the posterior covariance, and is unstable where that is
    large."""
    repeat: bool = False
    """Whether to repeat the pull in each later round, with the posterior means and the first
    round's G."""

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
