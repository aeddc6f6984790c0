"""The first stage of a message's way: what its sender makes of what a protocol yields."""

import numpy as np

from netsim.agents.payload import BYTES_PER_NUMBER, Shape, To, When, seal
from netsim.arrays import Indices, Mask
from netsim.channels.medium import Port
from netsim.errors import InputError, brief
from netsim.fusion.lanes import as_mask

_WRAPPERS = (When, To)


class Sender:
    """Takes off the `When` and `To` around a payload, seals it, and gives it its size."""

    __slots__ = ("_lanes", "_node_count", "_port", "_shape")

    def __init__(self, port: Port, shape: Shape, node_count: int) -> None:
        """`shape` is that of the node's mean."""
        self._port = port
        self._shape = shape
        self._lanes = shape[:-2]
        self._node_count = node_count

    def send(self, payload: object) -> None:
        lanes: Mask | None = None
        to: Indices | None = None
        while isinstance(payload, _WRAPPERS):
            if isinstance(payload, When):
                chosen = as_mask(payload.lanes, self._lanes)
                lanes = chosen if lanes is None else lanes & chosen
            else:
                to = self._receiver(payload.listener)
            payload = payload.payload
        size = BYTES_PER_NUMBER * seal(payload, self._shape)
        if type(size) is np.ndarray:  # one for each lane, which all receivers read
            size.setflags(write=False)
        self._port.send(payload, size, lanes, to)

    def _receiver(self, listener: object) -> Indices:
        to = np.asarray(listener)
        valid = to.dtype.kind in "iu" and to.shape in ((), self._lanes)
        if not (valid and ((to >= 0) & (to < self._node_count)).all()):
            raise InputError(
                f"To: expected a node's index below {self._node_count}, as in node.listeners, "
                f"found {brief(listener)}"
            )
        return to
