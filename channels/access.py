"""Access to the air: when the messages that nodes offer go out, and on which arcs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from netsim.arrays import Array, Mask
from netsim.channels import kernels
from netsim.channels.messages import EVERYONE, Outbox
from netsim.channels.slots import Slot
from netsim.channels.traffic import Traffic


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


class ImmediateAccess:
    """Every node has the air to itself, so nothing waits and nothing collides."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic

    def transmit(self, outbox: Outbox, slot: Slot) -> list[Transmission]:
        """What goes out during this exchange. It is counted as sent and as addressed."""
        arcs, usable, traffic = slot.state.links.arcs, slot.state.live, self._traffic
        if outbox.receivers is not None:
            wanted = outbox.receivers[arcs.sender]
            usable = usable & ((wanted == arcs.receiver[:, None]) | (wanted == EVERYONE))
        carried = np.empty(usable.shape, bool)
        kernels.broadcast(
            arcs.sender,
            arcs.receiver,
            usable,
            outbox.sizes,
            outbox.step - 1,
            traffic.messages_sent,
            traffic.bytes_sent,
            traffic.messages_addressed,
            carried,
        )
        seconds = None
        if slot.timing is not None:
            seconds = slot.timing.seconds_per_byte * outbox.sizes[arcs.sender]
        return [Transmission(outbox, slot, carried, seconds)]
