"""Access to the air through a shared radio. A message may go out long after it was offered."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.channels.access import Transmission, address
from netsim.channels.links import Links, LinkState, locate
from netsim.channels.messages import Outbox
from netsim.channels.radio import kernels
from netsim.channels.radio.model import RadioModel
from netsim.channels.slots import LinkStep, Slot
from netsim.channels.traffic import AirTraffic, Cause, Causes, Traffic

_CAUSE_OF_MISS = np.zeros(3, np.int8)
_CAUSE_OF_MISS[[kernels.COLLIDED, kernels.ASLEEP]] = Cause.COLLIDED, Cause.ASLEEP


@dataclass(eq=False)
class _Offer:
    """An outbox with messages that are still queued. Its arcs are those of its slot."""

    outbox: Outbox
    slot: Slot
    addressed: Annotated[Mask, "arcs lanes"]
    queued: Annotated[Mask, "nodes lanes"]
    causes: Annotated[Causes, "arcs lanes"]
    """What has gone wrong so far."""
    state: LinkState
    """The latest state of the links that `causes` takes into account."""

    def note(self, state: LinkState, missed: Annotated[kernels.Reasons, "arcs lanes"]) -> None:
        """Take in what happened while the links were in that state, whose arcs `missed` has."""
        links = self.slot.state.links
        if state is not self.state:
            self.state = state
            down = ~state.between(links.arcs.sender, links.arcs.receiver)
            np.maximum(self.causes, down * np.int8(Cause.LINK), out=self.causes)
        if not missed.any():
            return
        if state.links is not links:
            # An arc that has vanished gets some other row, but is already lost with its link.
            rows, _ = locate(_arc_keys(state.links), _arc_keys(links))
            missed = missed[rows]
        np.maximum(self.causes, _CAUSE_OF_MISS.take(missed), out=self.causes)


def _arc_keys(links: Links) -> Annotated[Indices, "arcs"]:
    return links.arcs.receiver * len(links.nodes) + links.arcs.sender


class RadioAccess:
    """One protocol's air. Each step takes `begin`, a `transmit` for each tick, and `sleep`.

    Each returns the messages that have left their queues, whether they went out or not.
    """

    def __init__(self, radio: RadioModel, traffic: Traffic, keeps_late: bool) -> None:
        self._radio = radio
        self._traffic = traffic
        self._air = traffic.air = AirTraffic(traffic.messages_sent.shape)
        self._keeps_late = keeps_late
        nodes, lanes = self._shape = traffic.nodes, traffic.lanes

        self._rules = np.zeros(1, kernels.RULES).view(np.recarray)
        self._rules["payload"] = radio.payload
        self._rules["overhead"] = radio.overhead
        self._rules["queue"] = radio.queue
        self._rules["spread"] = int(radio.spread * radio.after(1)) if radio.contends else 0
        self._rules["cycle"] = radio.cycle
        self._rules["step"] = radio.step
        self._hazards = radio.hazards(nodes)

        self._stations = np.zeros((lanes, nodes), kernels.STATION).view(np.recarray)
        self._stations["action"] = kernels.IDLE
        self._stations["locked_on"] = kernels.NOBODY
        if radio.slots is not None:
            self._stations["slot"] = radio.slots * radio.slot
        self._queues = np.zeros((lanes, nodes, 1), kernels.QUEUED).view(np.recarray)
        self._offers: dict[int, _Offer] = {}
        """By their rows in the kernels' arrays, oldest first."""

        self._asleep = np.zeros(self._shape, bool)
        self._awake: Annotated[Mask, "nodes lanes"] = self._asleep
        self._on_air: Annotated[Indices, "nodes lanes"] = np.zeros(self._shape, np.intp)
        """The length of the frames that began at this step."""
        self._links: LinkStep
        self._may_wake: bool

    def begin(self, links: LinkStep, has_exchanges: bool) -> list[Transmission]:
        """Start a step. A crash clears a queue, and so does the step unless late messages count."""
        self._links = links
        self._may_wake = has_exchanges
        self._awake = self._asleep
        for time in "due", "free_at", "deaf_until", "locked_at":
            self._stations[time] = np.maximum(self._stations[time] - self._radio.step, -1)
        self._queues["ready"] = 0
        return self._withdraw(~links.alive if self._keeps_late else ~self._asleep)

    def transmit(
        self, outbox: Outbox, slot: Slot, listening: Annotated[Mask, "nodes"]
    ) -> list[Transmission]:
        """Run one tick. A node that takes a step's first exchange is awake for all its ticks."""
        radio = self._radio
        if outbox.exchange == 1 and self._may_wake:
            self._awake = self._links.alive & listening[:, None]
        start, until = radio.after(outbox.exchange - 1), radio.after(outbox.exchange)
        ended = self._enqueue(outbox, slot, start) if outbox.messages else self._none_ended()
        return self._advance(slot.state, self._awake, start, until, ended)

    def sleep(self) -> list[Transmission]:
        """Run the time from the last tick to the next step, and count the step's energy."""
        radio = self._radio
        bedtime = radio.after(radio.clock.rounds)
        self._count_energy(bedtime)
        if bedtime == radio.step:
            return []
        state = self._links.after
        return self._advance(state, self._asleep, bedtime, radio.step, self._none_ended())

    def close(self) -> list[Transmission]:
        """After the last step, the frames on the air are finished and the rest is never sent."""
        start, state = self._radio.step, self._links.after
        until = start + self._radio.frame
        finished = self._advance(state, self._asleep, start, until, self._none_ended())
        return finished + self._withdraw(~self._asleep)

    def _none_ended(self) -> Annotated[Indices, "offers nodes lanes"]:
        rows = max(self._offers, default=0) + 1
        return np.full((rows, *self._shape), kernels.WAITING)

    def _enqueue(
        self, outbox: Outbox, slot: Slot, now: int
    ) -> Annotated[Indices, "offers nodes lanes"]:
        """It returns the messages that were pushed out."""
        addressed = address(outbox, slot, self._traffic)
        causes = np.zeros(addressed.shape, np.int8)
        row = next(row for row in range(len(self._offers) + 1) if row not in self._offers)
        self._offers[row] = _Offer(outbox, slot, addressed, outbox.sizes >= 0, causes, slot.state)

        if self._queues.shape[-1] < min(len(self._offers), self._radio.queue + 1):
            longer = np.concatenate([self._queues, self._queues], axis=-1)
            self._queues = longer.astype(kernels.QUEUED).view(np.recarray)
        exchange = (outbox.step - 1) * self._radio.clock.rounds + outbox.exchange - 1
        seeds, ended = self._links.radio_seeds, self._none_ended()
        assert seeds is not None
        kernels.enqueue(
            self._rules,
            outbox.sizes,
            seeds,
            exchange,
            row,
            now,
            self._stations,
            self._queues,
            ended,
        )
        return ended

    def _withdraw(self, chosen: Annotated[Mask, "nodes lanes"]) -> list[Transmission]:
        if not self._offers:
            return []
        ended = self._none_ended()
        kernels.withdraw(chosen, 0, self._stations, self._queues, ended)
        return self._release(ended)

    def _advance(
        self,
        state: LinkState,
        awake: Annotated[Mask, "nodes lanes"],
        start: int,
        until: int,
        ended: Annotated[Indices, "offers nodes lanes"],
    ) -> list[Transmission]:
        if not self._offers:
            return []
        links = state.links
        missed = np.zeros((len(ended), *state.live.shape), np.int8)
        kernels.advance(
            self._rules,
            self._hazards,
            links.arcs.sender,
            links.arcs.receiver,
            links.arcs_by_sender,
            state.live,
            awake,
            start,
            until,
            self._stations,
            self._queues,
            ended,
            missed,
            self._on_air,
        )
        for row, offer in self._offers.items():
            offer.note(state, missed[row])
        return self._release(ended)

    def _release(self, ended: Annotated[Indices, "offers nodes lanes"]) -> list[Transmission]:
        """Hand the messages that have left their queues on to the links."""
        transmissions = []
        for row, offer in list(self._offers.items()):
            left = ended[row] != kernels.WAITING
            if not left.any():
                continue
            sender = offer.slot.state.links.arcs.sender
            unsent = (ended[row] == kernels.GIVEN_UP) * np.int8(Cause.UNSENT)
            transmission = Transmission(
                offer.outbox,
                offer.slot,
                carried=offer.addressed & left[sender],
                seconds=self._seconds_since(offer.outbox, ended[row])[sender],
                lost_to=np.maximum(offer.causes, unsent[sender]),
            )
            transmissions.append(transmission)
            offer.queued &= ~left
        self._offers = {row: offer for row, offer in self._offers.items() if offer.queued.any()}
        return transmissions

    def _seconds_since(self, outbox: Outbox, times: Indices) -> Array:
        """From the start of an outbox's exchange to times of this step."""
        clock = self._radio.clock
        offered = (outbox.step - self._links.step) * clock.dt + (outbox.exchange - 1) * clock.tick
        return times / self._radio.bits_per_second - offered

    def _count_energy(self, bedtime: int) -> None:
        """A radio stays awake to finish a frame that it is sending or receiving."""
        radio, row = self._radio, self._links.step - 1
        awake = np.full(self._shape, radio.clock.rounds * radio.clock.tick)
        if self._offers:
            stations = self._stations.T
            sending_until = np.where(stations["action"] == kernels.END, stations["due"], 0)
            locked_on = stations["locked_on"]
            heard_until = np.take_along_axis(sending_until, locked_on, axis=0)
            busy_until = np.maximum(sending_until, heard_until * (locked_on != kernels.NOBODY))
            awake += (busy_until.clip(bedtime, radio.step) - bedtime) / radio.bits_per_second
        awake *= self._awake

        sending = self._on_air / radio.bits_per_second
        self._on_air.fill(0)
        listening = np.maximum(awake - sending, 0)
        sleeping = np.maximum(radio.clock.dt - awake, 0) * self._links.alive
        power = radio.power
        self._air.airtime[row] = sending
        self._air.energy[row] = (
            power.send * sending + power.listen * listening + power.sleep * sleeping
        )
