"""The first stage of a message's way: what its sender makes of what a protocol yields."""

import math
from collections.abc import Sequence

import numpy as np

from netsim.agents.lies import Spell, falsified, lie_at
from netsim.agents.payload import Shape, Stated, To, When, seal, without_sizes
from netsim.arrays import Indices, Mask
from netsim.channels.medium import Port
from netsim.channels.messages import Size
from netsim.errors import InputError, brief
from netsim.fusion.lanes import as_mask

_WRAPPERS = (When, To)


class Sender:
    """Takes off the `When` and `To` around a payload, perhaps lies, seals it, and sizes it."""

    def __init__(
        self,
        port: Port,
        shape: Shape,
        node_count: int,
        bytes_per_number: float,
        spells: Sequence[Spell],
    ) -> None:
        """`shape` is that of the node's mean. An honest node has no `spells`."""
        self._port = port
        self._shape = shape
        self._lanes = shape[:-2]
        self._node_count = node_count
        self._bytes_per_number = bytes_per_number
        self._spells = spells
        self.meant_to_lie = False
        self.lied = False
        """Whether any message held something that a lie changes."""

    def send(self, payload: object, step: int) -> None:
        lanes: Mask | None = None
        to: Indices | None = None
        while isinstance(payload, _WRAPPERS):
            if isinstance(payload, When):
                chosen = as_mask(payload.lanes, self._lanes)
                lanes = chosen if lanes is None else lanes & chosen
            else:
                to = self._receiver(payload.listener)
            payload = payload.payload
        if self._spells:
            payload = self._as_told(payload, step)

        count = seal(payload, self._shape)
        if isinstance(count, Stated):
            payload = without_sizes(payload)
            size: float | np.ndarray = count.numbers * self._bytes_per_number + count.bytes
        else:
            size = count * self._bytes_per_number
        self._port.send(payload, size if type(size) is int else _whole(size), lanes, to)

    def _as_told(self, payload: object, step: int) -> object:
        lie = lie_at(self._spells, step)
        if lie is None:
            return payload
        false = falsified(payload, lie, self._shape)
        self.meant_to_lie = True
        self.lied |= false is not payload
        return false

    def _receiver(self, listener: object) -> Indices:
        to = np.asarray(listener)
        valid = to.dtype.kind in "iu" and to.shape in ((), self._lanes)
        if not (valid and ((to >= 0) & (to < self._node_count)).all()):
            raise InputError(
                f"To: expected a node's index below {self._node_count}, as in node.listeners, "
                f"found {brief(listener)}"
            )
        return to


def _whole(size: float | np.ndarray) -> Size:
    """A message is rounded up to whole bytes, but not for round-off."""
    if not isinstance(size, np.ndarray):
        return math.ceil(size - 1e-9)
    whole: Indices = size if size.dtype == np.intp else np.ceil(size - 1e-9).astype(np.intp)
    whole.setflags(write=False)  # all receivers read it
    return whole
