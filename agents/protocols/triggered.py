"""The event-triggered filter. The trigger is that of Battistelli, Chisci, Gao and Selvi (2019)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np
from annotated_types import Ge

from netsim.agents.node import Node
from netsim.agents.payload import When
from netsim.agents.protocol import Exchanges, Protocol
from netsim.agents.protocols.about import About
from netsim.arrays import Mask
from netsim.fusion.ellipsoids import divergence
from netsim.fusion.gaussian import Gaussian, Information, Measurement, local_information
from netsim.fusion.lanes import where


class _Last(NamedTuple):
    """The last estimate that a node is known to have sent, predicted to now, and in which lanes."""

    estimate: Gaussian
    known: Mask


class Triggered(Protocol):
    """Event-triggered consensus on information: a node sends only when it has news."""

    _about = About(
        equation=(
            "the mean of $p + m$ over $J$, taken $L$ times, with [stand-ins for silent "
            "neighbours](#event-triggered-sending)"
        ),
        message="$e$, when it is triggered",
        consistency="not shown",
        source=(
            'G. Battistelli, L. Chisci, L. Gao and D. Selvi, "Event-Triggered Distributed Bayes '
            'Filter", 2019. [arXiv:1902.09825](https://arxiv.org/abs/1902.09825). The trigger is '
            "theirs, and the rest may differ from their filter"
        ),
        look=22,
    )

    on_lanes = True
    branches_on_data = True

    threshold: Annotated[float, Ge(0)] = 1.0
    """A node sends if its Kullback–Leibler divergence from what it last sent is at least this."""
    caution: Annotated[float, Ge(0)] = 0.0
    """The information that stands in for a silent neighbour is divided by 1 + this."""

    def start(self, node: Node) -> None:
        self._last = {node.index: _Last(node.estimate, np.zeros(node.lanes, bool))}

    def forget(self, node: Node, lanes: Mask) -> None:
        self._last = {j: _Last(last, known & ~lanes) for j, (last, known) in self._last.items()}

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        move = node.dynamics.into(node.step)
        self._last = {
            j: _Last(where(known, last, node.estimate).predict(move), known)
            for j, (last, known) in self._last.items()
        }
        a = local_information(prediction, measurement)
        for sends in node.turns():
            own, told = a.gaussian(), self._last[node.index]
            stale = divergence(own, told.estimate)[..., 0] >= self.threshold
            news = sends & node.up & (stale | ~told.known)
            self._note(node.index, own, news)
            linked = node.sources if sends else {}
            heard = yield When(news, own) if sends else None

            fresh: dict[int, Mask] = {}
            for message, lanes in zip(heard, heard.arrived, strict=True):
                self._note(message.sender, message.payload, lanes)
                fresh[message.sender] = fresh.get(message.sender, False) | lanes
            a = self._average(node, a, own, fresh, linked)
        return a.gaussian()

    def _average(
        self,
        node: Node,
        a: Information,
        own: Gaussian,
        fresh: Mapping[int, Mask],
        linked: Mapping[int, Mask],
    ) -> Information:
        """Of `a`, of what has just arrived, and of the last word of each silent neighbour."""
        parts, weights, count = [a], [np.ones(node.lanes)], np.ones(node.lanes)
        heard_before = linked.keys() & self._last.keys()
        for neighbour in sorted(fresh.keys() | heard_before):
            last, arrived = self._last[neighbour], fresh.get(neighbour, np.False_)
            used = arrived | (last.known & linked.get(neighbour, False))
            parts.append(where(used, last.estimate, own).information())
            weights.append(used / np.where(arrived, 1, 1 + self.caution))
            count = count + used
        return Information.mix(np.array(weights) / count, parts)

    def _note(self, sender: int, estimate: Gaussian, lanes: Mask) -> None:
        last, known = self._last.get(sender, (estimate, lanes))
        self._last[sender] = _Last(where(lanes, estimate, last), known | lanes)
