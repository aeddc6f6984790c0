"""Access to the air: when the messages that nodes offer go out, and on which arcs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from netsim.arrays import Array, Mask
from netsim.channels import kernels
from netsim.channels.messages import EVERYONE, Outbox
from netsim.channels.slots import Slot
from netsim.channels.traffic import Causes, Traffic


@dataclass(slots=True, eq=False)
class Transmission:
    """Messages of one outbox that have gone out, and are now up to the links."""

    outbox: Outbox
    slot: Slot
    """Its links' arcs are the rows of the arrays here."""
    carried: Annotated[Mask, "arcs lanes"]
    """Where an arc carries its sender's message."""
    seconds: Annotated[Array, "arcs lanes"] | None
    """From the start of the outbox's exchange until the last byte is out. None if at once."""
    lost_to: Annotated[Causes, "arcs lanes"] | None = None
    """From a radio: why a message has not got through, or Cause.NONE."""


class ImmediateAccess:
    """Every node has the air to itself, so nothing waits and nothing collides."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic

    def transmit(
        self, outbox: Outbox, slot: Slot, listening: Annotated[Mask, "nodes"]
    ) -> list[Transmission]:
        """What goes out during this exchange, whoever listens."""
        carried = address(outbox, slot, self._traffic)
        seconds = None
        if slot.timing is not None:
            senders = slot.state.links.arcs.sender
            seconds = slot.timing.seconds_per_byte * outbox.sizes[senders]
        return [Transmission(outbox, slot, carried, seconds)]


def address(outbox: Outbox, slot: Slot, traffic: Traffic) -> Annotated[Mask, "arcs lanes"]:
    """The arcs that the messages are meant for. They are counted as sent and as addressed."""
    arcs, usable = slot.state.links.arcs, slot.state.live
    if outbox.receivers is not None:
        wanted = outbox.receivers[arcs.sender]
        usable = usable & ((wanted == arcs.receiver[:, None]) | (wanted == EVERYONE))
    addressed = np.empty(usable.shape, bool)
    kernels.broadcast(
        arcs.sender,
        arcs.receiver,
        usable,
        outbox.sizes,
        outbox.step - 1,
        traffic.messages_sent,
        traffic.bytes_sent,
        traffic.messages_addressed,
        addressed,
    )
    return addressed
