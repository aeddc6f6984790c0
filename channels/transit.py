"""Messages on their links: lost, delayed, cut off when a link goes down, or handed over."""

from __future__ import annotations

import bisect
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
from netsim.channels.traffic import EVENT, NOT_LOGGED, RADIO_EVENT, Cause, Fate, Traffic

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
    """Nothing arrives before this."""
    pending: Annotated[Mask, "arcs lanes"]
    """Where the message has no fate yet."""

    def offered_at(self) -> tuple[int, int]:
        return self.outbox.step, self.outbox.exchange

    def join(self, later: _Flight) -> None:
        """Take in more of the same outbox, on the same arcs."""
        self.seconds = np.where(later.pending, later.seconds, self.seconds)
        self.arrival = np.where(later.pending, later.arrival, self.arrival)
        self.earliest = min(self.earliest, later.earliest)
        self.pending |= later.pending


class Transit:
    """Gives each message its one fate at each receiver."""

    def __init__(self, clock: Clock, traffic: Traffic, keeps_late: bool) -> None:
        self._clock = clock
        self._traffic = traffic
        self._keeps_late = keeps_late
        self._flights: list[_Flight] = []
        self._last_landing = 0
        """In clock units."""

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
        self.launch(transmissions)
        return self._land(listening, step, exchange)

    def launch(self, transmissions: Sequence[Transmission]) -> None:
        """Take on what went out, and hand nothing over yet."""
        for transmission in transmissions:
            if transmission.carried.any():
                self._launch(transmission)

    def links_changed(self, state: LinkState, now: int) -> None:
        """A message is lost if its link goes down under it."""
        for flight in self._flights:
            down = ~state.between(flight.sender, flight.receiver)
            self._lose(flight, down & (flight.arrival > now), Cause.LINK)
        self._flights = [flight for flight in self._flights if flight.pending.any()]

    def nodes_crashed(self, alive: Annotated[Mask, "nodes lanes"]) -> None:
        """A message is lost if its receiver goes down before taking it."""
        for flight in self._flights:
            self._lose(flight, ~alive[flight.receiver], Cause.LINK)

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
        # A radio sends an outbox in parts. Each keeps all the arcs, so that they can be joined.
        lost_to = transmission.lost_to
        rows = np.flatnonzero(transmission.carried.any(axis=1)) if lost_to is None else slice(None)
        carried = transmission.carried[rows]
        if transmission.seconds is None:
            seconds = np.zeros(carried.shape)
        else:
            seconds = transmission.seconds[rows]
        if slot.timing is not None:
            seconds = seconds + slot.timing.delay[rows]
        arrival = _in_units(seconds, clock)
        arrival += clock.units(outbox.step, outbox.exchange - 1) - SLACK
        if lost_to is None:
            earliest = int(arrival[carried].min())
        else:  # a bit time can be shorter than the slack
            earliest = self._last_landing + 1
            np.maximum(arrival, earliest, out=arrival)
        arcs = slot.state.links.arcs
        sender, receiver = arcs.sender[rows], arcs.receiver[rows]
        flight = _Flight(outbox, sender, receiver, seconds, arrival, earliest, pending=carried)
        if lost_to is not None:
            for cause in Cause.UNSENT, Cause.LINK, Cause.ASLEEP, Cause.COLLIDED:
                self._lose(flight, lost_to == cause.value, cause)
        if slot.timing is not None and slot.timing.lifetime is not None:
            outlasts_link = seconds > slot.timing.lifetime[rows] + clock.slack
            self._lose(flight, outlasts_link, Cause.LINK)
        if slot.lost is not None:
            self._lose(flight, slot.lost[rows], Cause.LOSS)
        self._keep(flight)

    def _keep(self, flight: _Flight) -> None:
        """There is one flight for each outbox, and the oldest comes first."""
        place = bisect.bisect_left(self._flights, flight.offered_at(), key=_Flight.offered_at)
        if place < len(self._flights) and self._flights[place].outbox is flight.outbox:
            self._flights[place].join(flight)
        else:
            self._flights.insert(place, flight)

    def _land(self, listening: Mask, step: int, exchange: int) -> Arrivals:
        """Hand over what has arrived to the nodes that listen. For the others, it waits."""
        clock, traffic = self._clock, self._traffic
        now = self._last_landing = clock.units(step, exchange)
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
            sent_earlier = flight.offered_at() != (step, exchange)
            if sent_earlier and (due & (flight.arrival <= last_chance)).any():
                traffic.held = True
            self._settle(flight, due, Fate.RECEIVED)
            landed.add(flight, due)
        self._flights = [
            flight for flight in self._flights if flight.earliest > now or flight.pending.any()
        ]
        return landed.arrivals()

    def _lose(self, flight: _Flight, where: Annotated[Mask, "arcs lanes"], cause: Cause) -> None:
        lost, air = flight.pending & where, self._traffic.air
        if not lost.any():
            return
        self._settle(flight, lost, Fate.LOST, cause)
        if air and cause in air.by_cause:
            kernels.tally(flight.receiver, lost, air.by_cause[cause][flight.outbox.step - 1])

    def _settle(
        self,
        flight: _Flight,
        which: Annotated[Mask, "arcs lanes"],
        fate: Fate,
        cause: Cause = Cause.NONE,
    ) -> None:
        traffic = self._traffic
        flight.pending &= ~which
        kernels.tally(flight.receiver, which, traffic.by_fate[fate][flight.outbox.step - 1])
        if traffic.logged is not None:
            self._log(flight, which, fate, cause, traffic.logged)

    def _log(self, flight: _Flight, which: Mask, fate: Fate, cause: Cause, draws: Indices) -> None:
        outbox = flight.outbox
        rows, lanes = np.nonzero(which & (draws != NOT_LOGGED))
        time = self._clock.seconds(outbox.step, outbox.exchange - 1)
        senders = flight.sender[rows]
        events = np.empty(len(rows), RADIO_EVENT if self._traffic.air else EVENT)
        events["draw"] = draws[lanes]
        events["step"] = outbox.step
        events["exchange"] = outbox.exchange
        events["time"] = time
        events["sender"] = senders
        events["receiver"] = flight.receiver[rows]
        events["bytes"] = outbox.sizes[senders, lanes]
        events["fate"] = fate
        events["arrival"] = np.nan if fate is Fate.LOST else time + flight.seconds[rows, lanes]
        if self._traffic.air:
            events["cause"] = cause
        self._traffic.events.append(events)


def _in_units(seconds: Array, clock: Clock) -> Indices:
    """In place, since each new array of this size costs more than the arithmetic."""
    units = seconds / clock.tick
    units *= TICK
    np.minimum(units, _NEVER, out=units)
    return np.rint(units, out=units).astype(np.intp)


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
