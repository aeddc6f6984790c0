"""What a node of windowed history sharing knows that its neighbours hold, and need not be sent."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from netsim import limits
from netsim.agents.members import everyone_in
from netsim.arrays import Array, Indices, Mask, Words
from netsim.channels.messages import Message
from netsim.compiling import OUT, kernel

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
        if sender not in self._said:
            never = np.zeros(len(lanes), np.intp)
            self._said[sender] = _Said(np.zeros_like(held), anchor.copy(), never)
        linked_since = self._linked_since[sender]
        _note(held, anchor, message.step, time, lanes, linked_since, *self._said[sender])

    def needs(self, links: Mapping[int, Mask], step: int, held: Held, anchor: Words) -> Needs:
        """Of what this node holds, for the listeners at the far end of those links."""
        needs_anchor, lacking = np.zeros(len(anchor), bool), np.zeros_like(held)
        for listener, up in links.items():
            said = self._said.get(listener)
            if said is None:
                needs_anchor |= up
                lacking |= held & everyone_in(up)
            else:
                _add_needs(held, anchor, _time(step, 0), up, *said, needs_anchor, lacking)
        return Needs(needs_anchor, lacking)


@kernel
def _note(
    held: Held,
    anchor: Annotated[Words, "lanes"],
    step: int,
    time: int,
    arrived: Annotated[Mask, "lanes"],
    linked_since: Annotated[Array, "lanes"],
    said_held: Annotated[Held, OUT],
    said_anchor: Annotated[Words, "lanes", OUT],
    said_time: Annotated[Indices, "lanes", OUT],
) -> None:
    """Bring a `_Said` up to date. Until it restarts, a node only gains records."""
    for lane in range(len(arrived)):
        is_news = arrived[lane] & (time > said_time[lane]) & (step >= linked_since[lane])
        said_anchor[lane] = anchor[lane] if is_news else said_anchor[lane]
        said_time[lane] = time if is_news else said_time[lane]
    for age in range(held.shape[0]):
        for word in range(held.shape[1]):
            for lane in range(len(arrived)):
                said_held[age, word, lane] |= held[age, word, lane] * (said_time[lane] == time)


@kernel
def _add_needs(
    held: Held,
    anchor: Annotated[Words, "lanes"],
    start_of_step: int,
    up: Annotated[Mask, "lanes"],
    said_held: Held,
    said_anchor: Annotated[Words, "lanes"],
    said_time: Annotated[Indices, "lanes"],
    needs_anchor: Annotated[Mask, "lanes", OUT],
    lacking: Annotated[Held, OUT],
) -> None:
    """Add what one listener is not known to hold, in the lanes where its link is up."""
    for lane in range(len(up)):
        unsure = (said_time[lane] < start_of_step) | (said_anchor[lane] != anchor[lane])
        needs_anchor[lane] |= up[lane] & unsure
    for age in range(held.shape[0]):
        for word in range(held.shape[1]):
            for lane in range(len(up)):
                missing = held[age, word, lane] & ~said_held[age, word, lane]
                lacking[age, word, lane] |= missing * up[lane]
