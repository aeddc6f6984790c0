"""Square-root decomposition fusion: track-to-track fusion that knows the cross-covariances."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Annotated, Literal

from pydantic import PlainValidator

from netsim.agents.node import Node
from netsim.agents.payload import Sealable, freeze, triangle
from netsim.agents.protocol import Exchanges, Protocol, ScenarioInfo
from netsim.agents.protocols.about import About
from netsim.channels.messages import Message
from netsim.errors import InputError, brief, unknown
from netsim.fusion.gaussian import Gaussian, Measurement
from netsim.fusion.ledger import Ledger, Marks, Omega, fuse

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
        if (node := str(key)) in table:
            raise InputError(f"node {node!r} is listed twice")
        table[node] = _steps(steps, f"node {node!r}: {expected}")
    return table


Horizon = Annotated[int | dict[str, int], PlainValidator(_horizon)]


@dataclass(frozen=True, slots=True, eq=False)
class _Track(Sealable):
    """A ledger as it travels: the mean, each block and its key, the marks, Ω and U unless zero."""

    ledger: Ledger

    def seal(self, shape: tuple[int, ...]) -> int:
        ledger = self.ledger
        roots = ledger.residual, ledger.independent
        freeze(ledger.mean, ledger.S, *roots)
        ledger.keys.setflags(write=False)
        matrices = sum(triangle(len(root)) for root in roots if root.any())
        return len(ledger.mean) + ledger.S.size + ledger.block_count + len(ledger.marks) + matrices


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

    variant: Literal["opt", "rb", "rbp", "qb", "no"] = "rb"
    process_horizon: Horizon = HORIZON
    measurement_horizon: Horizon = HORIZON
    omega: Omega = "unitless"

    def __deepcopy__(self, memo: object) -> SQDF:
        """Nothing is changed in place, so the nodes share the tables, which list all of them."""
        return copy.copy(self)

    def check(self, info: ScenarioInfo) -> None:
        info.require(
            linear_dynamics="the blocks of two tracks match only if both were moved by one F",
            common_prior="the prior is the first block that all tracks share",
        )
        known = set(info.nodes)
        for option in ("process_horizon", "measurement_horizon"):
            table = getattr(self, option)
            for node in table if isinstance(table, dict) else ():
                if node not in known:
                    raise InputError(f"{option}: {unknown('node', node, info.nodes)}")

    def _marks(self, node: Node) -> Marks:
        """What is too old to keep at this step."""
        process, measurement = (
            node.step - (horizon if isinstance(horizon, int) else horizon.get(node.id, HORIZON))
            for horizon in (self.process_horizon, self.measurement_horizon)
        )
        if self.variant == "opt":
            return Marks()
        return Marks(process, measurement) if self.variant == "rb" else Marks(process)

    def _fold(self, node: Node, ledger: Ledger) -> Ledger:
        return ledger.fold(self._marks(node), self.variant != "no")

    def start(self, node: Node) -> None:
        # Other nodes hold the recent process noise as blocks, so a restart must rebuild those.
        # Only what would be folded by now can come from the predicted prior in one piece.
        first = max(self._marks(node).process, 0)
        prior = Ledger.open(node.dynamics.prior(first), first)
        self._ledger = self._fold(node, _forward(node, prior, first))

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        source = (node.index, node.step) if self.variant in ("opt", "rb") else None
        ledger = _forward(node, self._ledger, node.step - 1).update(measurement, source)
        ledger = self._fold(node, ledger)
        for exchange, turn in enumerate(node.turns(), 1):
            sends = turn and bool(node.listeners)
            for message in (yield _Track(ledger) if sends else None):
                theirs = self._received(node, message, exchange)
                ledger = fuse(ledger, theirs, self.omega, self.variant != "no")
            if self.variant == "rbp":  # others now hold the senders' U, and this node's if it sent
                ledger = ledger.bound_measurement_blocks()
                ledger = ledger.bound_independent() if sends else ledger
        self._ledger = ledger
        return ledger.gaussian()

    def _received(self, node: Node, message: Message, exchange: int) -> Ledger:
        ledger: Ledger = message.payload.ledger
        if self.variant == "rbp":
            if (message.step, message.exchange) == (node.step, exchange):
                return ledger.independent_as_block(message.sender, message.step)
            ledger = ledger.bound_independent()  # its U may have got here by another way
        return _forward(node, ledger, message.step)


def _forward(node: Node, ledger: Ledger, start: int) -> Ledger:
    for step in range(start + 1, node.step + 1):
        ledger = ledger.predict(node.dynamics.into(step), step)
    return ledger
