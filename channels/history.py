"""One link history: every random choice of the channel, step by step, for all protocols alike."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netsim.channels.links import Flags, Floats, Links, LinkState, grouped
from netsim.channels.models import Crashes, Cut, LinkModel, LinksDown, Moment, PerLink
from netsim.channels.topology import Topology
from netsim.errors import InputError, brief

TICK = 10**9
"""Clock units in one tick. The clock counts integers, so nothing drifts."""

SLACK = 1000
"""Times that differ by fewer units than this, a millionth of a tick, count as the same."""


@dataclass(frozen=True)
class Clock:
    dt: float
    tick: float
    rounds: int

    @property
    def slack(self) -> float:
        """SLACK in seconds."""
        return self.tick * SLACK / TICK

    def units(self, step: int, ticks: int = 0) -> int:
        """The clock's count `ticks` after the start of `step`."""
        return step * max(round(self.dt / self.tick * TICK), self.rounds * TICK) + ticks * TICK

    def seconds(self, step: int, ticks: int = 0) -> float:
        return step * self.dt + ticks * self.tick


@dataclass(frozen=True, eq=False)
class Latency:
    """A message takes delay + uniform(0, jitter) + its bytes × seconds_per_byte."""

    delay: PerLink
    jitter: PerLink
    seconds_per_byte: PerLink

    def longest(self, size: int) -> float:
        return self.delay.most + self.jitter.most + size * self.seconds_per_byte.most


@dataclass(frozen=True, eq=False)
class Slot:
    """What becomes of the messages sent at one tick. Each array has an entry per arc that is up."""

    state: LinkState
    lost: Flags | None = None
    delay: Floats | None = None
    seconds_per_byte: Floats | None = None
    lifetime: Floats | None = None
    """Seconds until the link goes down, where that is known in advance."""

    @cached_property
    def heard(self) -> list[list[int]]:
        """For each node, whose message would reach it."""
        state = self.state
        if self.lost is None:
            return state.sources
        return grouped(state.receiver[~self.lost], state.sender[~self.lost], state.count)


@dataclass(frozen=True, eq=False)
class LinkStep:
    """The channel during one step: a slot per exchange, and the links' state once they are over."""

    step: int
    slots: list[Slot]
    after: LinkState
    graph: LinkState
    """The links that are up at any of the step's exchanges."""
    alive: Flags
    anyone_down: bool
    restarted: Flags
    """The nodes that return at this step without their memory."""
    positions: Floats | None
    outage: bool
    """Whether a scheduled outage covers this step."""


@dataclass(frozen=True, eq=False)
class ChannelModel:
    """All that decides a link history but the seed. A model's name selects its random stream."""

    topology: Topology
    clock: Clock
    models: Mapping[str, LinkModel]
    crashes: tuple[Crashes, ...] = ()
    latency: Latency | None = None
    moves_each_tick: bool = False

    def history(
        self, steps: int, stream: Callable[[str], np.random.Generator]
    ) -> Iterator[LinkStep]:
        history = _History(self, stream)
        return (history.advance(step) for step in range(1, steps + 1))


class _History:
    def __init__(self, channel: ChannelModel, stream: Callable[[str], np.random.Generator]) -> None:
        self._channel = channel
        self._models = copy.deepcopy(dict(channel.models))
        self._crashes = copy.deepcopy(channel.crashes)
        self._stream = stream
        self._streams: dict[str, np.random.Generator] = {}
        self._wiped = np.zeros(len(channel.topology.nodes), bool)
        self._no_crashes = ~self._wiped, self._wiped
        self._answers: dict[str, tuple[Flags | None, Floats | None, Floats | None]] = {}
        self._state: LinkState | None = None
        self._slot: Slot | None = None
        places = channel.topology.places
        self._moving = channel.moves_each_tick and places is not None and bool(places.waypoints)
        self._restless = self._moving or any(model.every_tick for model in self._models.values())
        self._outages = [m.steps for m in self._models.values() if isinstance(m, Cut | LinksDown)]

    def _rng(self, name: str) -> np.random.Generator:
        if name not in self._streams:
            self._streams[name] = self._stream(name)
        return self._streams[name]

    def advance(self, step: int) -> LinkStep:
        clock, topology = self._channel.clock, self._channel.topology
        alive, restarted = self._crash(step) if self._crashes else self._no_crashes
        anyone_down = bool(self._crashes) and not alive.all()
        start = positions = topology.places.at(clock.seconds(step)) if topology.places else None
        links = self._links(step, positions)
        slots = []
        for tick in range(clock.rounds + 1):
            time = clock.seconds(step, tick)
            # With no time left after the last exchange, that moment belongs to the next step.
            if tick == 0 or (self._restless and clock.units(step, tick) < clock.units(step + 1)):
                before = links
                if tick and self._moving and topology.places:
                    positions = topology.places.at(time)
                    links = self._links(step, positions) if topology.follows_places else links
                now = Moment(step, time, positions)
                state, delivery, until = self._ask(
                    links, now, alive, not tick or links is not before
                )
            if tick < clock.rounds:
                slots.append(self._draw(state, delivery, None if until is None else until - time))
        outage = any(step in steps for steps in self._outages)
        graph = (
            LinkState.union([slot.state for slot in slots]) if self._restless and slots else state
        )
        return LinkStep(step, slots, state, graph, alive, anyone_down, restarted, start, outage)

    def _crash(self, step: int) -> tuple[Flags, Flags]:
        alive = np.ones(len(self._wiped), bool)
        for number, crashes in enumerate(self._crashes):
            down = crashes.down(step, self._rng(f"crashes {number}"))
            alive[down] = False
            self._wiped[down] |= not crashes.keeps_memory
        restarted = self._wiped & alive
        self._wiped &= ~alive
        return alive, restarted

    def _links(self, step: int, positions: Floats | None) -> Links:
        links = self._channel.topology.links
        if not isinstance(links, Links):
            links = links(step, positions, self._rng("topology"))
        if self._state is not None and _same(links, self._state.links):
            return self._state.links
        return links

    def _ask(
        self, links: Links, now: Moment, alive: Flags, ask_all: bool
    ) -> tuple[LinkState, Floats | None, Floats | None]:
        """Combine the models' answers: the state, each link's delivery, and its end."""
        up = alive[links.ends[:, 0]] & alive[links.ends[:, 1]] if self._crashes else links.all_up
        delivery, until = links.delivery, None
        for name, model in self._models.items():
            if ask_all or model.every_tick:
                self._answers[name] = (
                    _checked(model.up(links, now, self._rng(name)), model, "up", links),
                    _checked(model.delivery(links, now), model, "delivery", links),
                    _checked(model.until(links, now), model, "until", links),
                )
            flags, chance, end = self._answers[name]
            if flags is not None:
                up = up & flags
            if chance is not None:
                delivery = chance if delivery is None else delivery * chance
            if end is not None:
                until = end if until is None else np.minimum(until, end)
        state = self._state
        if state is None or state.links is not links or state.up.tobytes() != up.tobytes():
            self._state = state = LinkState(links, up)
        return state, delivery, until

    def _draw(self, state: LinkState, delivery: Floats | None, lifetime: Floats | None) -> Slot:
        """Every arc gets its random numbers, up or not, so that sweep points share them."""
        latency, links, arcs = self._channel.latency, state.links, len(state.live)
        if delivery is None and latency is None:
            if self._slot is None or self._slot.state is not state:
                self._slot = Slot(state)
            return self._slot
        lost = None
        if delivery is not None:
            lost = self._rng("messages").random(arcs)[state.live] < 1 - delivery[state.link]
        if latency is None:
            return Slot(state, lost)
        spread = self._rng("jitter").random(arcs)[state.live] * latency.jitter.of(links)[state.link]
        return Slot(
            state,
            lost,
            latency.delay.of(links)[state.link] + spread,
            latency.seconds_per_byte.of(links)[state.link],
            None if lifetime is None else lifetime[state.link],
        )


def _same(a: Links, b: Links) -> bool:
    plain = a.delivery is None and b.delivery is None and a.directed == b.directed
    return a is b or (plain and np.array_equal(a.keys, b.keys))


def _checked(answer: object, model: LinkModel, method: str, links: Links) -> Any:
    if answer is None:
        return None
    values = np.asarray(answer)
    if method == "up":
        wanted, valid = "booleans", values.dtype == bool or not values.size
    else:
        wanted, valid = "times", values.dtype.kind in "fiu" and not np.isnan(values).any()
    if method == "delivery":
        wanted, valid = "numbers in [0, 1]", valid and bool(((values >= 0) & (values <= 1)).all())
    if not valid or values.shape != (len(links),):
        raise InputError(
            f"{type(model).__name__}.{method}: expected {len(links)} {wanted}, one per link, "
            f"found {brief(values.tolist())}"
        )
    return values.astype(bool if method == "up" else float, copy=False)
