"""A radio's settings, and what follows from them before anyone sends."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Indices
from netsim.channels.clock import Clock
from netsim.channels.links import Links, grouped
from netsim.channels.radio.kernels import LONG_PAUSE, SHORT_FRAME, SHORT_PAUSE
from netsim.channels.topology import Topology

_CERTAIN = 1e3
"""An exposure that no frame survives."""


class Power(NamedTuple):
    """In watts."""

    send: float
    listen: float
    sleep: float


@dataclass(frozen=True, eq=False)
class RadioModel:
    """Lengths of time are in bit times, unless they are called seconds."""

    clock: Clock
    bits_per_second: float
    payload: int
    overhead: int
    spread: float
    queue: int
    capture: bool
    power: Power
    slots: Annotated[Indices, "nodes"] | None
    """Each node's slot under TDMA, and None under CSMA."""

    @property
    def contends(self) -> bool:
        """Whether nodes compete for the air at random, as under CSMA."""
        return self.slots is None

    @property
    def frame(self) -> int:
        """The length of a full frame."""
        return 8 * (self.payload + self.overhead)

    @property
    def slot(self) -> int:
        return self.frame + LONG_PAUSE

    @cached_property
    def cycle(self) -> int:
        """0 under CSMA."""
        return 0 if self.slots is None else (int(self.slots.max()) + 1) * self.slot

    @cached_property
    def step(self) -> int:
        return max(self._bit_times(self.clock.dt), self.after(self.clock.rounds))

    def after(self, ticks: int) -> int:
        """The time from a step's start to the end of so many ticks."""
        return self._bit_times(ticks * self.clock.tick)

    def _bit_times(self, seconds: float) -> int:
        """Rounded down, unless only round-off keeps it from the next whole number."""
        return math.floor(seconds * self.bits_per_second * (1 + 1e-14))

    def frames(self, size: float) -> int:
        """How many frames a message of so many bytes needs."""
        return max(math.ceil(size / self.payload), 1)

    def turn(self, size: float) -> float:
        """How long a message of so many bytes needs the air for: its frames and their pauses."""
        frames = self.frames(size)
        if not self.contends:
            return frames * self.slot
        last = size - (frames - 1) * self.payload
        pause = SHORT_PAUSE if last <= SHORT_FRAME else LONG_PAUSE
        return (frames - 1) * self.slot + 8 * (last + self.overhead) + pause

    def longest_seconds(self, size: float) -> float:
        """Until a message has gone out, if none is ahead of it. CSMA promises nothing."""
        if self.contends:
            return math.inf
        longest = self.frames(size) * self.cycle - LONG_PAUSE
        if any(self.after(ticks) % self.cycle for ticks in range(self.clock.rounds)):
            longest += self.slot  # a node may just have missed its slot
        return longest / self.bits_per_second

    def hazards(self, nodes: int) -> Annotated[Array, "audible"]:
        """By the number of frames on the air, -log of the chance that a bit of one is right."""
        hazards = np.zeros(nodes + 1)
        others = np.arange(1, nodes)
        hazards[2:] = -np.log1p(-bit_error_rate(1 / others)) if self.capture else _CERTAIN
        return hazards


def bit_error_rate(ratio: Array) -> Array:
    """Of IEEE 802.15.4's O-QPSK, at a ratio of signal to interference."""
    total = np.zeros_like(ratio)
    for j in range(2, 17):
        total += (-1) ** j * math.comb(16, j) * np.exp(20 * ratio * (1 / j - 1))
    return total / 30


def tdma_slots(topology: Topology) -> Annotated[Indices, "nodes"]:
    """If the graph changes, each node has its own."""
    if topology.fixed is None:
        return np.arange(len(topology.nodes))
    return slots_without_collisions(topology.fixed)


def slots_without_collisions(links: Links) -> Annotated[Indices, "nodes"]:
    """Nodes within two hops get different slots, in whichever direction their links point.

    They choose by falling degree, and each takes the first slot that is free.
    """
    count = len(links.nodes)
    ends = np.unique(np.concatenate([links.ends, links.ends[:, ::-1]]), axis=0)
    neighbours = grouped(ends[:, 0], ends[:, 1], count)
    slots = np.zeros(count, np.intp)
    taken_around = [0] * count  # a bit for each slot of a node or of its neighbours
    for node in sorted(range(count), key=lambda node: -len(neighbours[node])):
        around = [node, *neighbours[node]]
        taken = 0
        for other in around:
            taken |= taken_around[other]
        first_free = ~taken & (taken + 1)
        slots[node] = first_free.bit_length() - 1
        for other in around:
            taken_around[other] |= first_free
    return slots
