"""Square-root decomposition fusion: track-to-track fusion that knows the cross-covariances."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from netsim.agents.lies import Falsifiable, Lie
from netsim.agents.node import Node
from netsim.agents.payload import Count, Sealable, Shape, When, freeze, triangle
from netsim.agents.protocol import Exchanges, Protocol, ScenarioInfo
from netsim.agents.protocols.about import About
from netsim.arrays import Mask
from netsim.channels.messages import Message
from netsim.errors import InputError, brief, unknown
from netsim.fusion.gaussian import Gaussian, Measurement
from netsim.fusion.lanes import where
from netsim.fusion.ledger import Ledger, Marks, Source
from netsim.fusion.ledger_fusion import Omega, fuse

HORIZON = 5
"""The default horizon, which is also that of a node that a table leaves out."""


def _steps(value: object, problem: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{problem}, found {brief(value)}")
    return int(value)


def _horizon(value: object) -> int | dict[str, int]:
    expected = "expected a whole number of steps, 0 or more"
    if not isinstance(value, Mapping):
        return _steps(value, f"{expected}, or a table of those by node")
    table: dict[str, int] = {}
    for key, steps in value.items():
        node = str(key)
        if node in table:
            raise InputError(f"node {node!r} is listed twice")
        table[node] = _steps(steps, f"node {node!r}: {expected}")
    return table


Horizon = Annotated[int | dict[str, int], PlainValidator(_horizon)]


@dataclass(frozen=True, slots=True, eq=False)
class Track(Sealable, Falsifiable):
    """A ledger as it travels: the mean, each block and its key, the marks, Ω and U unless zero."""

    ledger: Ledger

    def seal(self, shape: Shape) -> Count:
        ledger, n = self.ledger, shape[-2]
        freeze(ledger.mean, ledger.S, ledger.keys, ledger.held, ledger.residual, ledger.independent)
        size: Count = n + n * ledger.held.sum(axis=1) + ledger.block_count + len(ledger.marks)
        for root in (ledger.residual, ledger.independent):
            size = size + np.where(root.any(axis=(1, 2)), triangle(n), 0)
        return size

    def falsified(self, lie: Lie) -> Track:
        ledger, scale = self.ledger, np.sqrt(lie.confidence)
        false = replace(
            ledger,
            mean=ledger.mean + lie.offset,
            S=ledger.S / scale,
            residual=ledger.residual / scale,
            independent=ledger.independent / scale,
        )
        return Track(false)


class SQDF(Protocol):
    """Square-root decomposition fusion: nodes reconstruct their tracks' cross-covariances.
    The variants qb and no are not consistent.

    "opt" keeps every block. "rb" bounds old blocks as a residual. "rbp" does so for process noise,
    and bounds measurement noise once it has been sent. "qb" takes all measurement noise as
    independent, and "no" old process noise too.
    """

    _about = About(
        family="track-to-track",
        equation="by the optimal gain, with a bound for older noise",
        message="[its blocks](track-to-track.md#how-sqdf-works)",
        must_know="the square roots of `Q` and `P0` that all nodes use",
        consistency='yes, except for the variants `"qb"` and `"no"`',
        source="Radtke et al.",
        look=12,
    )

    consistent = True
    keeps_late = True
    on_lanes = True

    variant: Literal["opt", "rb", "rbp", "qb", "no"] = "rb"
    """[What is kept in blocks](track-to-track.md#variants-and-horizons)."""
    process_horizon: Horizon = HORIZON
    """For how many steps process noise stays in S. `"opt"` does not use it."""
    measurement_horizon: Horizon = HORIZON
    """For how many steps measurement noise stays in S. Only `"rb"` uses it."""
    omega: Omega = "unitless"
    """How residuals are weighed. `"unitless"` takes the trace of Ω after each state is divided by
    its variance in Pa + Pb, and `"paper"` the plain trace. `"optimal"` searches for the ω that
    minimises the trace of the fused covariance (section III-A of the paper), which is many times
    slower."""

    def __deepcopy__(self, memo: object) -> SQDF:
        """Nothing is changed in place, so the nodes share the tables, which list all of them."""
        return copy.copy(self)

    def check(self, info: ScenarioInfo) -> None:
        if not info.team:
            info.require(
                linear_dynamics="the blocks of two tracks match only if both were moved by one F",
                common_prior="the prior is the first block that all tracks share",
            )
        known = set(info.nodes)
        for option in ("process_horizon", "measurement_horizon"):
            table = getattr(self, option)
            if isinstance(table, dict):
                for node in table:
                    if node not in known:
                        raise InputError(f"{option}: {unknown('node', node, info.nodes)}")

    def start(self, node: Node) -> None:
        self._ledger = self._rebuilt(node)

    def forget(self, node: Node, lanes: Mask) -> None:
        self._ledger = where(lanes, self._rebuilt(node), self._ledger)

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        keeps_measurement_blocks = self.variant in ("opt", "rb")
        source = Source(node.step, node.index) if keeps_measurement_blocks else None
        ledger = _forward(node, self._ledger, node.step - 1).update(measurement, source)
        ledger = ledger.fold(self._marks(node), self._bounded)
        for exchange, sends in enumerate(node.turns(), 1):
            sending = node.has_listeners & sends
            heard = yield When(sending, Track(ledger)) if sends else None
            for message, lanes in zip(heard, heard.arrived, strict=True):
                theirs = self._received(node, message, exchange)
                ledger = fuse(ledger, theirs, lanes, self.omega, self._bounded)
            if self.variant == "rbp":  # others now hold the senders' U, and this node's if it sent
                ledger = ledger.bound_measurement_blocks().bound_independent(sending)
        self._ledger = ledger
        return ledger.gaussian()

    def _numbers_kept(self, info: ScenarioInfo, components: int) -> int:
        def steps(horizon: Horizon) -> int:
            longest = horizon if isinstance(horizon, int) else max([HORIZON, *horizon.values()])
            return info.steps if self.variant == "opt" else min(longest, info.steps)

        columns = info.states * (1 + steps(self.process_horizon))
        if self.variant in ("opt", "rb"):
            columns += components * steps(self.measurement_horizon)
        return info.states * columns

    @property
    def _bounded(self) -> bool:
        """Whether old blocks go into Ω, and not into U."""
        return self.variant != "no"

    def _marks(self, node: Node) -> Marks:
        """What is too old to keep at this step."""
        if self.variant == "opt":
            return Marks()
        process = node.step - _of_node(self.process_horizon, node)
        if self.variant != "rb":
            return Marks(process)
        return Marks(process, node.step - _of_node(self.measurement_horizon, node))

    def _rebuilt(self, node: Node) -> Ledger:
        """The ledger of a node without any measurement.

        Other nodes hold the recent process noise as blocks, so a restart must rebuild those. Only
        what would be folded by now can come from the predicted prior in one piece.
        """
        marks = self._marks(node)
        first = max(int(marks.process), 0)
        prior = Ledger.open(node.dynamics.prior(first), first)
        return _forward(node, prior, first).fold(marks, self._bounded)

    def _received(self, node: Node, message: Message, exchange: int) -> Ledger:
        ledger: Ledger = message.payload.ledger
        if self.variant == "rbp":
            if (message.step, message.exchange) == (node.step, exchange):
                return ledger.independent_as_block(Source(message.step, message.sender))
            # It is late, so its U may have got here by another way.
            ledger = ledger.bound_independent(np.ones(node.lanes, bool))
        return _forward(node, ledger, message.step)


def _of_node(horizon: Horizon, node: Node) -> int:
    return horizon if isinstance(horizon, int) else horizon.get(node.id, HORIZON)


def _forward(node: Node, ledger: Ledger, start: int) -> Ledger:
    for step in range(start + 1, node.step + 1):
        ledger = ledger.predict(node.dynamics.into(step), step)
    return ledger
