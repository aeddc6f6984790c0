"""The medium: the only way by which anything passes between nodes.

At each exchange, a message goes through these stages:

1. Its sender puts it in the `Outbox`, through its `Port`.
2. Access to the air decides when it goes out, and on which arcs (`access.py`, or `radio/`).
3. The link loses it, delays it or delivers it (`transit.py`).
4. Its receiver takes it from the `Arrivals`, through its `Port`, as part of an `Inbox`.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
import simpy

from netsim.arrays import Indices, Mask
from netsim.channels.access import ImmediateAccess
from netsim.channels.clock import TICK, Clock
from netsim.channels.links import LinkState
from netsim.channels.messages import SILENT, Arrivals, Inbox, Message, Outbox, Size
from netsim.channels.radio.access import RadioAccess
from netsim.channels.radio.model import RadioModel
from netsim.channels.slots import LinkStep
from netsim.channels.traffic import Traffic
from netsim.channels.transit import Transit


class Medium:
    """One protocol's air and links. It moves the messages on at the end of each exchange."""

    def __init__(
        self,
        env: simpy.Environment,
        clock: Clock,
        traffic: Traffic,
        keeps_late: bool,
        radio: RadioModel | None = None,
    ) -> None:
        self._env = env
        self._clock = clock
        self._nodes = traffic.nodes
        self._lanes = traffic.lanes
        self._radio = None if radio is None else RadioAccess(radio, traffic, keeps_late)
        self._access = self._radio or ImmediateAccess(traffic)
        self._transit = Transit(clock, traffic, keeps_late)
        self._has_begun = False
        self._ticks = 0
        """The exchanges of this step that are over."""
        self.links: LinkStep
        self.state: LinkState
        """The links that are up now."""
        self.outbox: Outbox
        self.listening: Annotated[Mask, "nodes"]
        self.end_of_exchange: simpy.Event | None = None
        """None until a node listens: an exchange that nobody takes costs nothing."""
        self.arrivals: Arrivals
        """Of the exchange that has just ended."""

    def begin(self, links: LinkStep, has_exchanges: bool) -> None:
        """Start a step. Radios sleep through one at which the protocol has no exchanges."""
        self._finish_step()
        self._has_begun = True
        self.links = links
        self._ticks = 0
        self._follow_links()
        if links.anyone_down:
            self._transit.nodes_crashed(links.alive)
        if self._radio:
            self._transit.launch(self._radio.begin(links, has_exchanges))
        self._open_exchange()

    def close(self) -> None:
        """End the run, so that every message has its fate."""
        self._finish_step()
        if self._radio and self._has_begun:
            self._transit.launch(self._radio.close())
        self._transit.close()

    def schedule_end_of_exchange(self) -> simpy.Event:
        """The event one tick from now. The messages have moved on before any node resumes."""
        self.end_of_exchange = self._env.timeout(TICK)
        self.end_of_exchange.callbacks.append(self._end_exchange)
        return self.end_of_exchange

    def _open_exchange(self) -> None:
        self.outbox = Outbox(self.links.step, self._ticks + 1, self._nodes, self._lanes)
        self.listening = np.zeros(self._nodes, bool)
        self.end_of_exchange = None

    def _end_exchange(self, _: simpy.Event) -> None:
        links, outbox = self.links, self.outbox
        if links.anyone_down:
            outbox.sizes[~links.alive] = SILENT
        transmissions = self._access.transmit(outbox, links.slots[self._ticks], self.listening)
        self.arrivals = self._transit.carry(
            transmissions, self.listening, outbox.step, outbox.exchange
        )
        self._ticks += 1
        self._follow_links()
        self._open_exchange()

    def _finish_step(self) -> None:
        """The links go on changing under the messages while nobody listens."""
        if self._radio and self._has_begun:
            self._finish_step_on_air(self._radio)
        while self._transit.busy and self._ticks < self._clock.rounds:
            self._ticks += 1
            self._follow_links()

    def _finish_step_on_air(self, radio: RadioAccess) -> None:
        """The radios work off their queues until the last tick, and then they sleep."""
        for slot in self.links.slots[self._ticks :]:
            self._transit.launch(radio.transmit(self.outbox, slot, self.listening))
            self._ticks += 1
            self._follow_links()
            self._open_exchange()
        self._transit.launch(radio.sleep())

    def _follow_links(self) -> None:
        links, ticks = self.links, self._ticks
        state = links.slots[ticks].state if ticks < len(links.slots) else links.after
        if self._transit.busy and state is not self.state:
            self._transit.links_changed(state, self._clock.units(links.step, ticks))
        self.state = state


class Port:
    """One node's end of the medium."""

    __slots__ = ("_medium", "_node")

    def __init__(self, medium: Medium, node: int) -> None:
        self._medium = medium
        self._node = node

    @property
    def state(self) -> LinkState:
        """The links that are up now."""
        return self._medium.state

    @property
    def up(self) -> Annotated[Mask, "lanes"]:
        """Whether this node is running."""
        running: Mask = self._medium.links.alive[self._node]
        return running

    def send(
        self, payload: object, size: Size, lanes: Mask | None = None, to: Indices | None = None
    ) -> None:
        """Offer a message in the given lanes or else in all, and to one node or else to all."""
        outbox, node = self._medium.outbox, self._node
        outbox.messages[node] = Message(node, outbox.step, outbox.exchange, payload, size)
        outbox.sizes[node] = size if lanes is None else np.where(lanes, size, SILENT)
        if to is not None:
            outbox.address(node, to)

    def listen(self) -> simpy.Event:
        """The end of this exchange, at which the node can `take` what has arrived."""
        medium = self._medium
        medium.listening[self._node] = True
        return medium.end_of_exchange or medium.schedule_end_of_exchange()

    def take(self) -> Inbox:
        arrivals = self._medium.arrivals
        start, stop = arrivals.starts[self._node], arrivals.starts[self._node + 1]
        inbox = Inbox(arrivals.messages[start:stop])
        inbox.arrived = arrivals.arrived[start:stop]
        return inbox
