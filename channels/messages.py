"""Messages, and the boxes at the two ends of their way."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from netsim.arrays import Array, Indices, Mask

Size: TypeAlias = int | Annotated[Indices, "lanes"]
"""A message's bytes: one number, or one for each lane."""

SILENT = -1.0
"""In place of a size, where nothing is sent."""

EVERYONE = -1
"""In place of a receiver, for a broadcast."""


class Message(NamedTuple):
    """A broadcast. `sender` is a node index, `exchange` counts from 1, `size` is in bytes."""

    sender: int
    step: int
    exchange: int
    payload: Any
    size: Size


class Outbox:
    """What all the nodes offer at one exchange: at most one message each."""

    __slots__ = ("exchange", "messages", "receivers", "sizes", "step")

    def __init__(self, step: int, exchange: int, nodes: int, lanes: int) -> None:
        self.step = step
        self.exchange = exchange
        self.messages: dict[int, Message] = {}
        """By sender."""
        self.sizes: Annotated[Array, "nodes lanes"] = np.empty((nodes, lanes))
        self.sizes.fill(SILENT)
        self.receivers: Annotated[Indices, "nodes lanes"] | None = None
        """Whom each message is for. None if all are broadcasts."""

    def address(self, sender: int, receiver: Indices) -> None:
        if self.receivers is None:
            self.receivers = np.full(self.sizes.shape, EVERYONE)
        self.receivers[sender] = receiver


class Inbox(list[Message]):
    """What arrived in any lane, by sender and then oldest first."""

    __slots__ = ("arrived",)
    arrived: Mask
    """Messages × lanes."""


@dataclass(slots=True, eq=False)
class Arrivals:
    """All the nodes' inboxes at one exchange, end to end."""

    messages: list[Message]
    arrived: Annotated[Mask, "messages lanes"]
    starts: list[int]
    """Node i's messages are those from starts[i] up to starts[i + 1]."""
