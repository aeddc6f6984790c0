"""Message delivery: the only way by which anything passes between nodes."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import simpy

from netsim.channels.history import SLACK, TICK, Clock, LinkStep, Slot
from netsim.channels.links import Floats, LinkState


class Message(NamedTuple):
    """A broadcast. `sender` is a node index, `exchange` counts from 1, `size` is in bytes."""

    sender: int
    step: int
    exchange: int
    payload: Any
    size: int


_message = partial(tuple.__new__, Message)
"""Makes a Message of a tuple without a call in Python."""


class Event(NamedTuple):
    """One message's fate at one receiver. `arrival` is NaN if it never got there."""

    step: int
    exchange: int
    time: float
    sender: int
    receiver: int
    bytes: int
    fate: str
    arrival: float


class Traffic:
    """Counts by step of sending and by node. For each receiver, addressed = the three fates."""

    def __init__(self, steps: int, nodes: int, log: bool) -> None:
        self.counts = np.zeros((6, steps, nodes))
        self.sent, self.bytes, self.addressed, *fates = self.counts
        self.fates = dict(zip(("received", "lost", "late"), fates, strict=True))
        self.events: list[Event] | None = [] if log else None


class _Flight(NamedTuple):
    arrival: int
    number: int
    receiver: int
    message: Message
    seconds: float


class Medium:
    """Carries each tick's broadcasts over the links that are up, and fills the inboxes."""

    def __init__(
        self, env: simpy.Environment, clock: Clock, nodes: int, traffic: Traffic, keeps_late: bool
    ) -> None:
        self._env = env
        self._clock = clock
        self._traffic = traffic
        self._keeps_late = keeps_late
        self._outbox: list[Message | None] = [None] * nodes
        self._flights: list[_Flight] = []
        self._numbers = count()
        self._tick_event: simpy.Event | None = None
        self._links: LinkStep | None = None
        self._step = self._ticks = 0
        self.state: LinkState
        self._inbox: list[list[Message]] = []
        self._counted: tuple[Slot, list[int], Floats] | None = None

    def begin(self, links: LinkStep) -> None:
        """Start a step. The links kept changing while nobody was listening, so catch up first."""
        self._skip_to_end()
        self._links, self._step, self._ticks = links, links.step, 0
        self._enter()

    def send(self, sender: int, payload: object, size: int) -> None:
        self._outbox[sender] = _message((sender, self._step, self._ticks + 1, payload, size))

    def next_tick(self) -> simpy.Event:
        """The event one tick from now, at which what has arrived can be taken."""
        if self._tick_event is None:
            self._tick_event = self._env.timeout(TICK)
            self._tick_event.callbacks.append(self._deliver)
        return self._tick_event

    def take(self, receiver: int) -> list[Message]:
        """What arrived during the last tick, by sender and then oldest first."""
        return self._inbox[receiver]

    def close(self) -> None:
        """End the run. What is still on its way is too late for anyone."""
        self._skip_to_end()
        for flight in self._flights:
            self._settle(flight.message, flight.receiver, "late", flight.seconds)
        self._flights = []

    def _skip_to_end(self) -> None:
        while self._flights and self._ticks < self._clock.rounds:
            self._ticks += 1
            self._enter()

    def _enter(self) -> None:
        """Take on the link state of this tick. A message is lost if its link goes down under it."""
        assert self._links is not None
        slots = self._links.slots
        state = slots[self._ticks].state if self._ticks < len(slots) else self._links.after
        if self._flights and state is not self.state:
            now, survivors = self._clock.units(self._step, self._ticks), []
            for flight in self._flights:
                if flight.arrival <= now or (flight.message.sender, flight.receiver) in state.arcs:
                    survivors.append(flight)
                else:
                    self._settle(flight.message, flight.receiver, "lost")
            self._flights = sorted(survivors)
        self.state = state

    def _deliver(self, _: simpy.Event) -> None:
        assert self._links is not None
        slot, outbox, traffic = self._links.slots[self._ticks], self._outbox, self._traffic
        self._outbox, self._tick_event = [None] * len(outbox), None
        if at_once := slot.delay is None and traffic.events is None:
            self._inbox = [[m for i in senders if (m := outbox[i])] for senders in slot.heard]
        else:
            self._launch(slot, outbox)
            self._land()
        sizes = [message.size if message else -1 for message in outbox]
        if self._counted is None or self._counted[:2] != (slot, sizes):  # most ticks repeat
            self._counted = slot, sizes, self._count(slot, np.array(sizes), at_once)
        traffic.counts[:, self._step - 1] += self._counted[2]
        self._ticks += 1
        self._enter()

    def _count(self, slot: Slot, sizes: Floats, at_once: bool) -> Floats:
        """One tick's share of `Traffic.counts`. Messages in flight get their fates later."""
        counts, sent, state = np.zeros((6, len(sizes))), sizes >= 0, slot.state
        carried = sent[state.sender]
        counts[:3] = sent, sizes * sent, np.bincount(state.receiver, carried, len(sizes))
        if at_once:
            counts[3] = [len(messages) for messages in self._inbox]
            if slot.lost is not None:
                counts[4] = np.bincount(state.receiver, carried & slot.lost, len(sizes))
        return counts

    def _launch(self, slot: Slot, outbox: list[Message | None]) -> None:
        now, tick = self._clock.units(self._step, self._ticks), self._clock.tick
        slack = self._clock.slack
        for sender, receiver, lost, delay, per_byte, lifetime in _arcs(slot):
            if message := outbox[sender]:
                seconds = delay + per_byte * message.size
                if lost or seconds > lifetime + slack:
                    self._settle(message, receiver, "lost")
                else:
                    arrival = now + round(seconds / tick * TICK) - SLACK
                    flight = _Flight(arrival, next(self._numbers), receiver, message, seconds)
                    heapq.heappush(self._flights, flight)

    def _land(self) -> None:
        now = self._clock.units(self._step, self._ticks + 1)
        self._inbox = [[] for _ in self._outbox]
        while self._flights and self._flights[0].arrival <= now:
            _, _, receiver, message, seconds = heapq.heappop(self._flights)
            usable = self._keeps_late or message.step == self._step
            self._settle(message, receiver, "received" if usable else "late", seconds)
            if usable:
                self._inbox[receiver].append(message)
        for messages in self._inbox:
            messages.sort()  # by sender, then oldest first; no two tie on those

    def _settle(self, message: Message, receiver: int, fate: str, seconds: float = np.nan) -> None:
        sender, step, exchange, _, size = message
        self._traffic.fates[fate][step - 1, receiver] += 1
        if self._traffic.events is not None:
            time = self._clock.seconds(step, exchange - 1)
            event = Event(step, exchange, time, sender, receiver, size, fate, time + seconds)
            self._traffic.events.append(event)


def _arcs(slot: Slot) -> Iterator[tuple[int, int, bool, float, float, float]]:
    def column(values: Any, default: float) -> list[Any]:
        return [default] * len(slot.state.sender) if values is None else list(values.tolist())

    return zip(
        slot.state.sender.tolist(),
        slot.state.receiver.tolist(),
        column(slot.lost, False),
        column(slot.delay, 0.0),
        column(slot.seconds_per_byte, 0.0),
        column(slot.lifetime, np.inf),
        strict=True,
    )
