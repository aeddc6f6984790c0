"""What `netsim check` says of a shared radio: how much air is asked for, and how much there is."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from netsim.agents.payload import estimate_size
from netsim.agents.protocol import BYTES_PER_NUMBER, Method, Protocol
from netsim.channels.links import Links
from netsim.channels.radio.model import RadioModel, slots_without_collisions
from netsim.engine.block import simulate_block
from netsim.engine.plan import Plan
from netsim.errors import counted

_TRIAL_STEPS = 10
_TRIAL_EXCHANGES = 50_000
"""The most node exchanges that a protocol's trial may take."""


class _Air:
    """Nodes within two hops of each other take turns, and the others send at the same time."""

    def __init__(self, radio: RadioModel, links: Links) -> None:
        self._radio = radio
        slots = slots_without_collisions(links) if radio.slots is None else radio.slots
        self.turns = int(slots.max()) + 1
        self.seconds = radio.clock.rounds * radio.clock.tick
        """How long the radios are awake in a step."""

    def round_seconds(self, size: float) -> float:
        """The time in which every node can send a message of so many bytes."""
        return self.turns * self._radio.turn(size) / self._radio.bits_per_second

    def verdict(self, size: float, messages: float) -> str:
        """Of so many messages from each node in a step."""
        seconds = self.round_seconds(size)
        fitting = math.floor(self.seconds / seconds * (1 + 1e-12))
        return (
            f"asks for {messages * seconds / self.seconds:,.0%} of the air. A round takes "
            f"{seconds:.3g} s, so there is room for {counted(fitting, 'round')}"
        )


def air_budget(plan: Plan, links: Links, methods: Sequence[Method]) -> Iterator[tuple[str, str]]:
    radio, rounds = plan.channel.radio, plan.info.clock.rounds
    if radio is None or not rounds:
        return
    air = _Air(radio, links)
    access = "CSMA" if radio.contends else "TDMA"
    caveat = " CSMA loses frames well before the air is full." if radio.contends else ""
    yield (
        "Radio",
        f"{access} at {radio.bits_per_second:,.0f} bit/s, awake for {air.seconds:.4g} s of each "
        f"step. Without collisions, a round needs {counted(air.turns, 'turn')}.{caveat}",
    )
    size = BYTES_PER_NUMBER * estimate_size(plan.system.states)
    yield "Air", f"one estimate of {size:,} bytes an exchange {air.verdict(size, rounds)}"

    steps = min(plan.steps, _TRIAL_STEPS, _TRIAL_EXCHANGES // (len(plan.nodes) * rounds))
    protocols = [method for method in methods if isinstance(method, Protocol)]
    if not (steps and protocols):
        return
    # Only a protocol knows what it sends, so each is tried.
    trial = dataclasses.replace(plan, steps=steps, runs=1, exact=False, events=False)
    for label, outcome in simulate_block(trial, protocols, range(1)).protocols.items():
        messages = float(np.nansum(outcome.arrays["messages_sent"]))
        if messages:
            mean_size = float(np.nansum(outcome.arrays["bytes_sent"])) / messages
            verdict = air.verdict(mean_size, messages / (steps * len(plan.nodes)))
            tried = f"{mean_size:,.0f} bytes a message over {counted(steps, 'step')}"
            yield "", f"{label}, with {tried}, {verdict}"
