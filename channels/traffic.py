"""The count of messages and bytes, and the log of each message's fate."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Array, Indices
from netsim.channels.kernels import Counts


class Fate(IntEnum):
    """What became of a message at one receiver. Stored logs hold these numbers."""

    RECEIVED = 0
    LOST = 1
    LATE = 2


FATES = tuple(fate.name.lower() for fate in Fate)

COUNTERS = (
    "messages_sent",
    "bytes_sent",
    "messages_addressed",
    "messages_received",
    "messages_lost",
    "messages_late",
)
"""The arrays of `Traffic`, by their names there and in the results."""

EVENT = np.dtype(
    [
        ("draw", "<i8"),
        ("step", "<i8"),
        ("exchange", "<i8"),
        ("time", "<f8"),
        ("sender", "<i4"),
        ("receiver", "<i4"),
        ("bytes", "<i8"),
        ("fate", "<i1"),
        ("arrival", "<f8"),
    ]
)
"""One message's fate at one receiver. Nodes are given by their index."""

Events: TypeAlias = NDArray[np.void]
"""An array of `EVENT`."""

NOT_LOGGED = -1


class Traffic:
    """One protocol's counters, each by the step of sending, node and lane.

    What is sent counts for the sender, and the rest for the receiver. Each message that is
    addressed to a node has exactly one fate there.
    """

    def __init__(
        self, steps: int, nodes: int, lanes: int, logged: Annotated[Indices, "lanes"] | None = None
    ) -> None:
        self.nodes = nodes
        self.lanes = lanes
        shape = steps, nodes, lanes
        self.messages_sent: Counts = np.zeros(shape, np.int32)
        self.bytes_sent: Array = np.zeros(shape)
        self.messages_addressed: Counts = np.zeros(shape, np.int32)
        self.messages_received: Counts = np.zeros(shape, np.int32)
        self.messages_lost: Counts = np.zeros(shape, np.int32)
        self.messages_late: Counts = np.zeros(shape, np.int32)
        self.by_fate = {
            Fate.RECEIVED: self.messages_received,
            Fate.LOST: self.messages_lost,
            Fate.LATE: self.messages_late,
        }
        self.logged = logged
        """The draw of each lane whose events are logged, and NOT_LOGGED for the others."""
        self.events: list[Events] = []
        self.held = False
        """Whether a message had to wait for a tick at which its receiver listened."""

    def counters(self) -> dict[str, Annotated[Array | Counts, "steps nodes lanes"]]:
        return {name: getattr(self, name) for name in COUNTERS}


def in_order_of_sending(pieces: Sequence[Events]) -> Events:
    """One log, by draw, step, exchange, sender and receiver."""
    # NumPy copies and compares records field by field, which is many times slower than copying
    # their bytes and sorting by one number.
    raw = np.dtype((np.void, EVENT.itemsize))
    records = np.concatenate([np.empty(0, raw), *(piece.view(raw) for piece in pieces)])
    events = records.view(EVENT)
    rank = np.zeros(len(events), np.int64)
    if len(events):
        for field in ("draw", "step", "exchange", "sender", "receiver"):
            column = events[field].astype(np.int64)
            column -= column.min()
            rank *= column.max() + 1
            rank += column
    return records.take(rank.argsort()).view(EVENT)
