"""Messages on their links: lost, delayed, cut off when a link goes down, or handed over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.channels import kernels
from netsim.channels.access import Transmission
from netsim.channels.clock import SLACK, TICK, Clock
from netsim.channels.links import LinkState
from netsim.channels.messages import Arrivals, Message, Outbox
from netsim.channels.traffic import EVENT, NOT_LOGGED, Fate, Traffic

_NEVER = 2.0**61
"""More clock units than any run has, and few enough to add to."""


@dataclass(eq=False)
class _Flight:
    """A transmission on its way. It has a row for each arc that carries anything."""

    outbox: Outbox
    sender: Annotated[Indices, "arcs"]
    receiver: Annotated[Indices, "arcs"]
    seconds: Annotated[Array, "arcs lanes"]
    """How long the way takes."""
    arrival: Annotated[Indices, "arcs lanes"]
    """In clock units."""
    earliest: int
    """The first arrival."""
    pending: Annotated[Mask, "arcs lanes"]
    """Where the message has no fate yet."""


class Transit:
    """Gives each message its one fate at each receiver."""

    def __init__(self, clock: Clock, traffic: Traffic, keeps_late: bool) -> None:
        self._clock = clock
        self._traffic = traffic
        self._keeps_late = keeps_late
        self._flights: list[_Flight] = []

    @property
    def busy(self) -> bool:
        """Whether any message is on its way."""
        return bool(self._flights)

    def carry(
        self,
        transmissions: Sequence[Transmission],
        listening: Annotated[Mask, "nodes"],
        step: int,
        exchange: int,
    ) -> Arrivals:
        """Take on what went out during an exchange, and give what has arrived by its end."""
        if len(transmissions) == 1 and self._is_prompt(transmissions[0], listening):
            return self._hand_over(transmissions[0], listening)
        for transmission in transmissions:
            self._launch(transmission)
        return self._land(listening, step, exchange)

    def links_changed(self, state: LinkState, now: int) -> None:
        """A message is lost if its link goes down under it."""
        for flight in self._flights:
            down = ~state.between(flight.sender, flight.receiver)
            self._settle(flight, flight.pending & down & (flight.arrival > now), Fate.LOST)
        self._flights = [flight for flight in self._flights if flight.pending.any()]

    def nodes_crashed(self, alive: Annotated[Mask, "nodes lanes"]) -> None:
        """A message is lost if its receiver goes down before taking it."""
        for flight in self._flights:
            self._settle(flight, flight.pending & ~alive[flight.receiver], Fate.LOST)

    def close(self) -> None:
        """What is still on its way is too late for anyone."""
        for flight in self._flights:
            self._settle(flight, flight.pending.copy(), Fate.LATE)
        self._flights = []

    def _is_prompt(self, transmission: Transmission, listening: Mask) -> bool:
        """Whether every fate is known at once, so that no flight need be kept."""
        takes_time = transmission.seconds is not None or transmission.slot.timing is not None
        if takes_time or self._flights or self._traffic.logged is not None:
            return False
        if not self._keeps_late or listening.all():
            return True
        receiver = transmission.slot.state.links.arcs.receiver
        return not transmission.carried[~listening[receiver]].any()

    def _hand_over(self, transmission: Transmission, listening: Mask) -> Arrivals:
        outbox, slot, carried = transmission.outbox, transmission.slot, transmission.carried
        arcs, traffic, row = slot.state.links.arcs, self._traffic, outbox.step - 1
        if slot.lost is not None:
            kernels.tally(arcs.receiver, carried & slot.lost, traffic.messages_lost[row])
            carried = carried & ~slot.lost
        arrived = np.empty(carried.shape, bool)
        senders = np.empty(len(carried), np.intp)
        bounds = np.empty(traffic.nodes + 1, np.intp)
        kernels.hand_over(
            arcs.sender,
            arcs.receiver,
            carried,
            listening,
            row,
            traffic.messages_received,
            traffic.messages_late,
            arrived,
            senders,
            bounds,
        )
        starts, by_sender = bounds.tolist(), outbox.messages
        messages = [by_sender[sender] for sender in senders[: starts[-1]].tolist()]
        return Arrivals(messages, arrived, starts)

    def _launch(self, transmission: Transmission) -> None:
        outbox, slot, clock = transmission.outbox, transmission.slot, self._clock
        rows = np.flatnonzero(transmission.carried.any(axis=1))
        if not len(rows):
            return
        carried = transmission.carried[rows]
        seconds = np.zeros(carried.shape)
        if transmission.seconds is not None:
            seconds += transmission.seconds[rows]
        if slot.timing is not None:
            seconds += slot.timing.delay[rows]
        units = np.minimum(np.rint(seconds / clock.tick * TICK), _NEVER).astype(np.intp)
        arrival = clock.units(outbox.step, outbox.exchange - 1) - SLACK + units
        arcs = slot.state.links.arcs
        flight = _Flight(
            outbox,
            arcs.sender[rows],
            arcs.receiver[rows],
            seconds,
            arrival,
            earliest=int(arrival[carried].min()),
            pending=carried,
        )
        if slot.lost is not None:
            self._settle(flight, flight.pending & slot.lost[rows], Fate.LOST)
        if slot.timing is not None and slot.timing.lifetime is not None:
            outlasts_link = seconds > slot.timing.lifetime[rows] + clock.slack
            self._settle(flight, flight.pending & outlasts_link, Fate.LOST)
        self._flights.append(flight)

    def _land(self, listening: Mask, step: int, exchange: int) -> Arrivals:
        """Hand over what has arrived to the nodes that listen. For the others, it waits."""
        clock, traffic = self._clock, self._traffic
        now = clock.units(step, exchange)
        if exchange > 1:
            last_chance = clock.units(step, exchange - 1)
        else:
            last_chance = clock.units(step - 1, clock.rounds)

        landed = _Landed(traffic.nodes, traffic.lanes)
        for flight in self._flights:
            if flight.earliest > now:
                continue
            due = flight.pending & (flight.arrival <= now)
            if flight.outbox.step < step and not self._keeps_late:
                self._settle(flight, due, Fate.LATE)
                continue
            due &= listening[flight.receiver, None]
            sent_earlier = (flight.outbox.step, flight.outbox.exchange) != (step, exchange)
            if sent_earlier and (due & (flight.arrival <= last_chance)).any():
                traffic.held = True
            self._settle(flight, due, Fate.RECEIVED)
            landed.add(flight, due)
        self._flights = [
            flight for flight in self._flights if flight.earliest > now or flight.pending.any()
        ]
        return landed.arrivals()

    def _settle(self, flight: _Flight, which: Annotated[Mask, "arcs lanes"], fate: Fate) -> None:
        traffic = self._traffic
        flight.pending &= ~which
        kernels.tally(flight.receiver, which, traffic.by_fate[fate][flight.outbox.step - 1])
        if traffic.logged is not None:
            self._log(flight, which, fate, traffic.logged)

    def _log(self, flight: _Flight, which: Mask, fate: Fate, draws: Indices) -> None:
        outbox = flight.outbox
        rows, lanes = np.nonzero(which & (draws != NOT_LOGGED))
        time = self._clock.seconds(outbox.step, outbox.exchange - 1)
        senders = flight.sender[rows]
        events = np.empty(len(rows), EVENT)
        events["draw"] = draws[lanes]
        events["step"] = outbox.step
        events["exchange"] = outbox.exchange
        events["time"] = time
        events["sender"] = senders
        events["receiver"] = flight.receiver[rows]
        events["bytes"] = outbox.sizes[senders, lanes]
        events["fate"] = fate
        events["arrival"] = np.nan if fate is Fate.LOST else time + flight.seconds[rows, lanes]
        self._traffic.events.append(events)


class _Landed:
    """Gathers what several flights deliver at one exchange, oldest flight first."""

    def __init__(self, nodes: int, lanes: int) -> None:
        self._nodes = nodes
        self._messages: list[Message] = []
        self._arrived: list[Mask] = [np.empty((0, lanes), bool)]
        self._keys: list[Indices] = [np.empty(0, np.intp)]

    def add(self, flight: _Flight, due: Annotated[Mask, "arcs lanes"]) -> None:
        rows = np.flatnonzero(due.any(axis=1))
        senders = flight.sender[rows]
        self._messages += [flight.outbox.messages[sender] for sender in senders.tolist()]
        self._arrived.append(due[rows])
        self._keys.append(flight.receiver[rows] * self._nodes + senders)

    def arrivals(self) -> Arrivals:
        """Sorted by receiver and then by sender."""
        keys = np.concatenate(self._keys)
        order = np.argsort(keys, kind="stable")
        first_keys = np.arange(self._nodes + 1) * self._nodes
        return Arrivals(
            messages=[self._messages[row] for row in order.tolist()],
            arrived=np.concatenate(self._arrived)[order],
            starts=keys[order].searchsorted(first_keys).tolist(),
        )
