"""Track-to-track fusion: each node runs its own Kalman filter, and fuses estimates in pairs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.agents.node import Node
from netsim.agents.payload import When, estimate_size
from netsim.agents.protocol import Exchanges, Protocol, ScenarioInfo, StepInputs, Yardstick
from netsim.agents.protocols.about import About
from netsim.agents.protocols.options import Intersecting
from netsim.arrays import Mask
from netsim.errors import InputError
from netsim.fusion.angles import near
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.ellipsoids import largest_ellipsoid
from netsim.fusion.gaussian import Gaussian, Information, Measurement
from netsim.fusion.inverse import inverse_intersection
from netsim.fusion.joint import fuse_jointly
from netsim.fusion.lanes import where
from netsim.fusion.ledger import Ledger, variances


class Pairwise(Protocol):
    """Send the estimate, and fuse those that arrive one by one. A late one is predicted first."""

    keeps_late = True

    def fuse(self, a: Gaussian, b: Gaussian) -> Gaussian:
        raise NotImplementedError

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        estimate = prediction.update(measurement)
        for sends in node.turns():
            heard = yield When(node.has_listeners, estimate) if sends else None
            for message, lanes in zip(heard, heard.arrived, strict=True):
                theirs = node.dynamics.forward(message.payload, message.step, node.step)
                estimate = where(lanes, self.fuse(estimate, theirs), estimate)
        return estimate


class Naive(Pairwise):
    """Tracks are fused as if they were independent."""

    _about = About(
        family="track-to-track",
        equation="$Y_a + Y_b$",
        message="$e$",
        source=(
            'C.-Y. Chong and S. Mori, "Convex Combination and Covariance Intersection Algorithms '
            'in Distributed Fusion", *4th International Conference on Information Fusion*, 2001'
        ),
        look=16,
    )

    on_lanes = True

    def fuse(self, a: Gaussian, b: Gaussian) -> Gaussian:
        return (a.information() + b.information()).gaussian()


class CI(Pairwise, Intersecting):
    """Covariance intersection of two tracks at a time."""

    _about = About(
        family="track-to-track",
        equation=r"$\omega Y_a + (1 - \omega) Y_b$",
        message="$e$",
        source=(
            'S. J. Julier and J. K. Uhlmann, "A Non-Divergent Estimation Algorithm in the '
            'Presence of Unknown Correlations", *American Control Conference*, vol. 4, 2369–2373, '
            "1997. [doi:10.1109/ACC.1997.609105](https://doi.org/10.1109/ACC.1997.609105)"
        ),
        look=13,
    )

    consistent = True
    on_lanes = True

    def check(self, info: ScenarioInfo) -> None:
        if self.floor > 0.5:
            raise InputError(
                f"floor: ci fuses two estimates, so expected at most 0.5, found {self.floor}"
            )

    def fuse(self, a: Gaussian, b: Gaussian) -> Gaussian:
        return self.intersect([a.information(), b.information()]).gaussian()


class InverseCI(Pairwise):
    """Inverse covariance intersection of two tracks at a time."""

    _about = About(
        family="track-to-track",
        equation=(
            r"$Y_a + Y_b - (\omega P_a + (1 - \omega) P_b)^{-1}$, with the $\omega$ that gives the "
            "least trace"
        ),
        message="$e$",
        consistency="only if all correlation comes from shared information",
        source=(
            'B. Noack, J. Sijs, M. Reinhardt and U. D. Hanebeck, "Decentralized Data Fusion with '
            'Inverse Covariance Intersection", *Automatica* 79, 35–41, 2017. '
            "[doi:10.1016/j.automatica.2017.01.019](https://doi.org/10.1016/j.automatica.2017.01.019)"
        ),
        look=15,
    )

    name = "inverse_ci"
    on_lanes = True

    def fuse(self, a: Gaussian, b: Gaussian) -> Gaussian:
        return inverse_intersection(a, b)


class LargestEllipsoid(Pairwise):
    """The largest ellipsoid: in each direction, the track with more information there."""

    _about = About(
        family="track-to-track",
        equation=(
            "in a basis that makes $Y_a$ and $Y_b$ diagonal, each component comes from the track "
            "with more information, or is their mean if they tie"
        ),
        message="$e$",
        consistency="not in general",
        source=(
            'A. R. Benaskeur, "Consistent Fusion of Correlated Data Sources", *28th Annual '
            "Conference of the IEEE Industrial Electronics Society*, 2652–2656, 2002"
        ),
        look=21,
    )

    name = "largest_ellipsoid"
    on_lanes = True

    def fuse(self, a: Gaussian, b: Gaussian) -> Gaussian:
        return largest_ellipsoid(a, b)


class _Common(NamedTuple):
    """What a link's two ends shared after a step."""

    step: int
    estimate: Gaussian


class _Channel:
    """What a link's two ends share during a step."""

    def __init__(self, before: Gaussian) -> None:
        self._before = before
        self._changed = np.zeros(len(before.mean), bool)
        self.common = before.information()

    def carry(self, own: Information, sent: Mask, theirs: Information, arrived: Mask) -> None:
        """After one message it is that message, and after one each way the fusion of both."""
        both = own + theirs - self.common  # in this order, both ends get the same bits
        if_arrived, if_not = where(sent, both, theirs), where(sent, own, self.common)
        self.common = where(arrived, if_arrived, if_not)
        self._changed |= sent | arrived

    def after(self) -> Gaussian:
        return where(self._changed, self.common.gaussian(), self._before)


class ChannelFilter(Protocol):
    """The channel filter: it adds two tracks' information, and subtracts what they share."""

    _about = About(
        family="track-to-track",
        equation="$Y_a + Y_b - Y_c$, where $Y_c$ is what the two ends of the link already share",
        message="$e$",
        must_know="that each message arrived",
        consistency="not in general; it is meant for trees",
        source=(
            'S. Grime and H. F. Durrant-Whyte, "Data Fusion in Decentralized Sensor Networks", '
            "*Control Engineering Practice* 2(5), 849–863, 1994"
        ),
        look=14,
    )

    name = "channel_filter"
    on_lanes = True

    def check(self, info: ScenarioInfo) -> None:
        info.require(
            linear_dynamics="both ends of a link must predict what they share alike",
            common_prior="what a link's ends share starts as that prior",
        )
        tick = info.clock.tick
        delay = info.longest_delay(math.ceil(self.bytes_per_number * estimate_size(info.states)))
        if info.loses_messages:
            trouble = "this channel can lose a message unnoticed"
        elif delay > tick + info.clock.slack:
            trouble = f"a message can take {delay:g} s here, beyond the tick of {tick:g} s"
        elif info.loses_memory:
            trouble = "a node can lose its memory here"
        else:
            return
        raise InputError(
            f"both ends of a link must know what they share, but {trouble}. Use link failures "
            "and outages, which both ends notice, or use ci or sqdf"
        )

    def start(self, node: Node) -> None:
        self._shared: dict[int, _Common] = {}

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        estimate = prediction.update(measurement)
        if not node.rounds:
            return estimate
        fused = estimate.information()
        nowhere = has_fused = np.zeros(node.lanes, bool)
        channels: dict[int, _Channel] = {}
        for _ in range(node.rounds):
            own, links = fused, node.links
            heard = yield When(node.has_listeners, own)
            inbox = {message.sender: row for row, message in enumerate(heard)}
            for other in sorted(links.keys() | inbox.keys()):
                if other not in channels:
                    channels[other] = _Channel(self._common(node, other))
                channel, theirs, arrived = channels[other], own, nowhere
                if other in inbox:
                    theirs, arrived = heard[inbox[other]].payload, heard.arrived[inbox[other]]
                    fused = where(arrived, fused + (theirs - channel.common), fused)
                    has_fused = has_fused | arrived
                channel.carry(own, links.get(other, nowhere), theirs, arrived)
        for other, channel in channels.items():
            self._shared[other] = _Common(node.step, channel.after())
        return where(has_fused, fused.gaussian(), estimate)

    def _common(self, node: Node, other: int) -> Gaussian:
        """The link's common estimate. It is predicted only when the link is in use."""
        if other not in self._shared:
            return node.dynamics.prior(node.step)
        step, estimate = self._shared[other]
        return node.dynamics.forward(estimate, step, node.step)


class TrackFusion(Yardstick):
    """The optimal fusion of all local tracks, with their exact cross-covariances."""

    _about = About(
        family="yardstick",
        equation="all tracks are fused at once, and every node restarts from the result",
        source=(
            'Y. Bar-Shalom and L. Campo, "The Effect of the Common Process Noise on the '
            'Two-Sensor Fused-Track Covariance", *IEEE Transactions on Aerospace and Electronic '
            "Systems* AES-22(6), 803–805, 1986"
        ),
        look=2,
    )

    name = "track_fusion"

    def check(self, info: ScenarioInfo) -> None:
        info.require(linear_dynamics="the cross-covariances are exact only if all share one F")

    def start(self, dynamics: Dynamics, info: ScenarioInfo) -> None:
        super().start(dynamics, info)
        self._restart(dynamics.prior(), 0)

    def _restart(self, estimate: Gaussian, step: int) -> None:
        self._tracks = [Ledger.open(estimate, step)] * len(self._info.nodes)
        self._largest = [np.zeros(self._info.states)] * len(self._tracks)

    def advance(self, inputs: StepInputs) -> list[Gaussian]:
        step = inputs.links.step
        for node, readings in enumerate(inputs.readings):
            track = self._tracks[node].predict(self._dynamics.into(step), step)
            deviations = np.sqrt(variances(track.S[0]) + variances(track.independent[0]))
            self._largest[node] = np.maximum(self._largest[node], deviations)
            self._tracks[node] = track.update(self._sensing.measure(readings, _estimate(track)))
        if not self.exchanges(self._info.clock, step):
            return [_estimate(track) for track in self._tracks]
        fused = fuse_jointly(_on_one_turn(self._tracks, self._info.angles), self._largest)
        self._restart(fused, step)
        return [fused] * len(self._tracks)


def _on_one_turn(tracks: list[Ledger], angles: Sequence[int]) -> list[Ledger]:
    """With each angle within half a turn of the track that is most certain of it."""
    if not angles:
        return tracks
    best = np.argmin([variances(_estimate(track).root) for track in tracks], axis=0)
    reference = np.array([tracks[node].mean[0, state] for state, node in enumerate(best)])
    return [replace(track, mean=near(track.mean, reference, angles)) for track in tracks]


def _estimate(track: Ledger) -> Gaussian:
    """Of a ledger with one lane, without that axis."""
    estimate = track.gaussian()
    return Gaussian._of(estimate.mean[0], estimate.root[0])
