"""Nodes that estimate one angle may be whole turns apart, since each keeps its own continuous.

So a message is moved by whole turns on its arrival, to where the receiver counts from. It travels
with a guess of the state for that purpose, which adds nothing to its size.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from netsim.agents.lies import Falsifiable, Lie, falsified
from netsim.agents.payload import rebuilt
from netsim.arrays import Array, Indices, Mask
from netsim.channels.medium import Medium, Port
from netsim.channels.messages import Inbox, Message, Size
from netsim.fusion.angles import whole_turns
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.ledger import variances


class _Guess(NamedTuple):
    """The most certain value of each angle that a node has measured or heard at this step."""

    estimate: Gaussian
    """On lanes. Its root is that of the node's own estimate."""
    variances: Annotated[Array, "lanes states 1"]


class _Marked(NamedTuple):
    payload: object
    guess: _Guess


class TurningPort(Port):
    """A node's end of the medium, in a scenario whose common state has angles."""

    __slots__ = ("_dynamics", "_guess", "_is_angle", "_step")

    def __init__(
        self, medium: Medium, node: int, dynamics: Dynamics, angles: Sequence[int]
    ) -> None:
        super().__init__(medium, node)
        self._dynamics = dynamics
        self._is_angle = np.isin(np.arange(dynamics.states), angles)[:, None]

    def begin(self, step: int, own: Gaussian) -> None:
        """`own` is the node's prediction, updated with its own readings."""
        mean, root = own._by_lane()
        self._step = step
        self._guess = _Guess(Gaussian._of(mean, root), variances(root)[..., None])

    def send(
        self, payload: object, size: Size, lanes: Mask | None = None, to: Indices | None = None
    ) -> None:
        super().send(_Marked(payload, self._guess), size, lanes, to)

    def take(self) -> Inbox:
        inbox = super().take()
        for row, (message, arrived) in enumerate(zip(inbox, inbox.arrived, strict=True)):
            inbox[row] = message._replace(payload=self._turned(message, arrived))
        return inbox

    def _turned(self, message: Message, arrived: Annotated[Mask, "lanes"]) -> object:
        payload, guess = message.payload
        theirs = self._dynamics.forward(guess.estimate, message.step, self._step).mean
        own, counts = self._guess.estimate, self._is_angle & arrived[:, None, None]
        offset = np.where(counts, np.nan_to_num(whole_turns(own.mean - theirs)), 0)

        better = counts & (guess.variances < self._guess.variances)
        self._guess = _Guess(
            Gaussian._of(np.where(better, theirs + offset, own.mean), own.root),
            np.where(better, guess.variances, self._guess.variances),
        )
        if not offset.any():
            return payload
        shape = self._dynamics.shape
        return _moved(payload, Lie(offset.reshape(shape), np.ones((1, 1))), shape)


def _moved(payload: object, shift: Lie, shape: tuple[int, ...]) -> object:
    if isinstance(payload, tuple):
        return rebuilt(payload, [_moved(part, shift, shape) for part in payload])
    if isinstance(payload, Falsifiable):
        return payload.turned(shift)
    return falsified(payload, shift, shape)
