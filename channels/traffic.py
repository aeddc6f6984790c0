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


class Cause(IntEnum):
    """Why a message was lost. Of several, the highest counts. Stored logs hold these numbers."""

    NONE = 0
    LOSS = 1
    """The link lost it at random."""
    COLLIDED = 2
    """The receiver missed a frame, since it or another node was sending."""
    ASLEEP = 3
    """The receiver's radio was asleep."""
    LINK = 4
    """The link or the receiver went down."""
    UNSENT = 5
    """The sender did not get all its frames on the air."""


CAUSES = tuple("" if cause is Cause.NONE else cause.name.lower() for cause in Cause)

Causes: TypeAlias = NDArray[np.int8]

COUNTERS = (
    "messages_sent",
    "bytes_sent",
    "messages_addressed",
    "messages_received",
    "messages_lost",
    "messages_late",
)
"""The arrays of `Traffic`, by their names there and in the results."""

AIR_COUNTERS = ("messages_collided", "messages_unsent", "airtime", "energy")
"""Those of `AirTraffic`."""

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

RADIO_EVENT = np.dtype([*EVENT.descr, ("cause", "<i1")])

Events: TypeAlias = NDArray[np.void]
"""An array of `EVENT`, or with a radio of `RADIO_EVENT`."""

NOT_LOGGED = -1


class AirTraffic:
    """What is counted only with a radio, by step, node and lane."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.messages_collided: Counts = np.zeros(shape, np.int32)
        self.messages_unsent: Counts = np.zeros(shape, np.int32)
        self.by_cause = {Cause.COLLIDED: self.messages_collided, Cause.UNSENT: self.messages_unsent}
        """Parts of `Traffic.messages_lost`."""
        self.airtime: Array = np.zeros(shape)
        """The seconds of the frames that a node began to send at that step."""
        self.energy: Array = np.zeros(shape)
        """In joules."""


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
        self.air: AirTraffic | None = None
        """A radio puts its own here."""
        self.logged = logged
        """The draw of each lane whose events are logged, and NOT_LOGGED for the others."""
        self.events: list[Events] = []
        self.held = False
        """Whether a message had to wait for a tick at which its receiver listened."""

    def counters(self) -> dict[str, Annotated[Array | Counts, "steps nodes lanes"]]:
        counters = {name: getattr(self, name) for name in COUNTERS}
        if self.air:
            counters |= {name: getattr(self.air, name) for name in AIR_COUNTERS}
        return counters


def in_order_of_sending(pieces: Sequence[Events], event: np.dtype[np.void] = EVENT) -> Events:
    """One log, by draw, step, exchange, sender and receiver."""
    # NumPy copies and compares records field by field, which is many times slower than copying
    # their bytes and sorting by one number.
    raw = np.dtype((np.void, event.itemsize))
    records = np.concatenate([np.empty(0, raw), *(piece.view(raw) for piece in pieces)])
    events = records.view(event)
    rank = np.zeros(len(events), np.int64)
    if len(events):
        for field in ("draw", "step", "exchange", "sender", "receiver"):
            column = events[field].astype(np.int64)
            column -= column.min()
            rank *= column.max() + 1
            rank += column
    return records.take(rank.argsort()).view(event)
