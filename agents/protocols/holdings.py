"""What a node of windowed history sharing knows that its neighbours hold, and need not be sent."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from netsim import limits
from netsim.agents.members import everyone_in
from netsim.arrays import Array, Indices, Mask, Words
from netsim.channels.messages import Message

Held: TypeAlias = Annotated[Words, "steps words lanes"]
"""For each step of the window, oldest first, the set of nodes whose record is held."""


def aged(held: Held, steps: int) -> Held:
    """A window's sets as they stand that many steps later."""
    if not steps:
        return held
    return np.concatenate([held[steps:], np.zeros_like(held[:steps])])


class Needs(NamedTuple):
    """What some listener is not known to hold."""

    anchor: Annotated[Mask, "lanes"]
    records: Held


class _Said(NamedTuple):
    """What a neighbour last said that it holds, and when. Time 0 means that nothing is known."""

    held: Held
    anchor: Annotated[Words, "lanes"]
    time: Annotated[Indices, "lanes"]


def _time(step: int, exchange: int) -> int:
    """One number that orders all exchanges."""
    return step * (limits.ROUNDS + 1) + exchange


class Holdings:
    """A neighbour that restarted has lost what it held, and was down for a whole step.

    So what it said is trusted only if its link has been up at the start of every step since.
    """

    def __init__(self) -> None:
        self._said: dict[int, _Said] = {}
        self._linked_since: dict[int, Annotated[Array, "lanes"]] = {}
        """The first of those steps; infinity where the link is down."""

    def begin_step(self, step: int, links: Mapping[int, Mask]) -> None:
        said, linked_since = {}, {}
        for neighbour, up in links.items():
            since = np.minimum(self._linked_since.get(neighbour, step), step)
            linked_since[neighbour] = np.where(up, since, np.inf)
            last = self._said.get(neighbour)
            if last is not None:
                said[neighbour] = last._replace(
                    held=aged(last.held, 1) & everyone_in(up), time=last.time * up
                )
        self._said, self._linked_since = said, linked_since

    def note(self, message: Message, held: Held, anchor: Words, lanes: Mask) -> None:
        """Keep what a sender says that it holds, where that is news and can be trusted."""
        sender, time = message.sender, _time(message.step, message.exchange)
        if sender not in self._linked_since:
            return
        last = self._said.get(sender)
        if last is None:
            last = _Said(np.zeros_like(held), anchor, np.zeros(len(lanes), np.intp))
        news = lanes & (time > last.time) & (message.step >= self._linked_since[sender])
        new = everyone_in(news)
        self._said[sender] = _Said(
            last.held | (held & new),  # until it restarts, a node only gains records
            (anchor & new) | (last.anchor & ~new),
            np.maximum(time * news, last.time),
        )

    def needs(self, links: Mapping[int, Mask], step: int, held: Held, anchor: Words) -> Needs:
        """Of what this node holds, for the listeners at the far end of those links."""
        needs_anchor, lacking = np.zeros(len(anchor), bool), np.zeros_like(held)
        for listener, up in links.items():
            said = self._said.get(listener)
            if said is None:
                needs_anchor |= up
                lacking |= everyone_in(up)
            else:
                needs_anchor |= up & ((said.time < _time(step, 0)) | (said.anchor != anchor))
                lacking |= ~said.held & everyone_in(up)
        return Needs(needs_anchor, lacking & held)
