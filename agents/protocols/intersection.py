"""Filters built on covariance intersection. p is the prediction, m the new information."""

from netsim.agents.members import Shares
from netsim.agents.node import Node
from netsim.agents.parts import Census, Once, Sum, agree
from netsim.agents.protocol import Exchanges, Protocol
from netsim.agents.protocols.about import KALMAN_1960, About
from netsim.agents.protocols.options import Averaging, Intersecting
from netsim.fusion.gaussian import Gaussian, Measurement, local_information


class Local(Protocol):
    """Each node's own Kalman filter, with no messages."""

    _about = About(
        equation="$p + m$",
        source=KALMAN_1960,
        look=4,
    )

    consistent = True
    on_lanes = True

    def update(self, node: Node, prediction: Gaussian, measurement: Measurement) -> Gaussian:
        return prediction.update(measurement)


class ICI(Intersecting):
    """Iterative covariance intersection, not inverse CI: neighbours intersect again and again."""

    _about = About(
        equation=r"$\mathrm{CI}_L[p + m]$",
        message="$e$",
        source="Tamjidi et al., Section III-B",
        look=1,
    )

    consistent = True

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        both = self.intersection(local_information(prediction, measurement))
        yield from agree(node, both)
        return both.value.gaussian()


class Hybrid(Averaging, Intersecting):
    """The Hybrid filter: covariance intersection on predictions, consensus on measurements."""

    _about = About(
        equation=(
            r"$\mathrm{CI}_L[p] + c \cdot \mathrm{AVG}_L[m]$, where $c$ counts the nodes heard of "
            "in this step, the node itself included"
        ),
        message="$2e + d + s$",
        consistency="only under the conditions below",
        source="Tamjidi et al., Algorithm 1",
        look=0,
    )

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        p = self.intersection(prediction.information())
        m = self.average(node, measurement.information())
        census = Census(node)
        yield from agree(node, p, m, census)
        return (p.value + m.value * census.value.count).gaussian()


class SafeHybrid(Averaging, Intersecting):
    """The Hybrid filter, scaled so that no measurement counts more than once."""

    _about = About(
        equation=r"$\mathrm{CI}_L[p] + \mathrm{AVG}_L[m] / \max \rho$ ([why](whs.md#safe_hybrid))",
        message="$2e + d + c + s$",
        source="netsim's own; see [its page](whs.md#safe_hybrid)",
        look=3,
    )

    name = "safe_hybrid"
    consistent = True

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        p = self.intersection(prediction.information())
        news = self.average(node, (measurement.information(), Shares.own(node)))
        yield from agree(node, p, news)
        m, shares = news.value
        return (p.value + m / shares.largest).gaussian()


class DHIF(Intersecting):
    """Distributed hybrid information fusion: one intersection, plus neighbours' measurements."""

    _about = About(
        equation=r"$\mathrm{CI}_1[p] + \mathrm{SUM}[m]$",
        message="$2e$, once",
        source="Wang and Ren, Algorithm 1",
        look=5,
    )

    consistent = True

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        p, m = Once(prediction.information()), Sum(measurement.information())
        yield from agree(node, p, m)
        return (self.intersect(p.values, p.arrived) + m.total).gaussian()
