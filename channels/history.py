"""Link histories: every random choice of the channel, step by step, for all protocols alike.

Each draw is a lane, which is the last axis of every array here.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from netsim.channels.links import Flags, Floats, Links, LinkState
from netsim.channels.models import Crashes, Cut, Failures, LinkModel, LinksDown, Moment, PerLink
from netsim.channels.topology import Topology
from netsim.errors import InputError, brief
from netsim.streams import Streams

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
    """What becomes of the messages sent at one tick. Each array is arcs × lanes, or arcs × 1."""

    state: LinkState
    lost: Flags | None = None
    delay: Floats | None = None
    seconds_per_byte: Floats | None = None
    lifetime: Floats | None = None
    """Seconds until the link goes down, where that is known in advance."""


@dataclass(frozen=True, eq=False)
class LinkStep:
    """The channel during one step: a slot per exchange, and the links' state once they are over."""

    step: int
    slots: list[Slot]
    after: LinkState
    alive: Flags
    """Nodes × lanes."""
    anyone_down: bool
    restarted: Flags | None
    """The nodes that return at this step without their memory, if any do."""
    positions: Floats | None
    outage: bool
    """Whether a scheduled outage covers this step."""

    @property
    def states(self) -> list[LinkState]:
        """What each exchange sees."""
        return [slot.state for slot in self.slots] or [self.after]

    @cached_property
    def graph(self) -> LinkState:
        """The links that are up at any of the step's exchanges, of one lane."""
        return LinkState.union(self.states)

    def repeated(self, times: int) -> LinkStep:
        """With each lane that many times, for runs that share a history but not a lane."""
        if times == 1:
            return self

        def wide(array: Any) -> Any:
            return None if array is None else array.repeat(times, axis=1)

        @cache
        def state(own: LinkState) -> LinkState:
            return LinkState(own.links, wide(own.up))

        @cache
        def slot(own: Slot) -> Slot:
            timing = (own.delay, own.seconds_per_byte, own.lifetime)
            widened = [a if a is None or a.shape[1] == 1 else wide(a) for a in timing]
            return Slot(state(own.state), wide(own.lost), *widened)

        links: dict[str, Any] = {"slots": [*map(slot, self.slots)], "after": state(self.after)}
        return replace(self, **links, alive=wide(self.alive), restarted=wide(self.restarted))


@dataclass(frozen=True, eq=False)
class ChannelModel:
    """All that decides a link history but the seed. A model's name selects its random stream."""

    topology: Topology
    clock: Clock
    models: Mapping[str, LinkModel]
    crashes: tuple[Crashes, ...] = ()
    latency: Latency | None = None
    moves_each_tick: bool = False

    @property
    def redrawn(self) -> bool:
        """Whether each draw has graphs of its own."""
        return self.topology.fixed is None and not self.topology.follows_places

    @property
    def users_models(self) -> list[str]:
        return [name for name in self.models if name.startswith("model")]

    def history(self, steps: int, seed: int, draws: Sequence[int]) -> Iterator[LinkStep]:
        history = _History(self, seed, draws)
        return (history.advance(step) for step in range(1, steps + 1))


_Answer = tuple[Any, Any, Any, Any]
"""Up, delivery and until, each as links × lanes, links × 1 or None; and who gave a delivery."""


class _History:
    """Where the draws have graphs of their own, the links are those of all, with a mask."""

    def __init__(self, channel: ChannelModel, seed: int, draws: Sequence[int]) -> None:
        self._channel, self._lanes = channel, len(draws)
        self._models = copy.deepcopy(dict(channel.models))
        self._copies = {
            name: [self._models[name], *(copy.deepcopy(channel.models[name]) for _ in draws[1:])]
            for name in channel.users_models
        }
        self._crashes = copy.deepcopy(channel.crashes)
        self._streams = cache(lambda name: Streams(seed, draws, name))
        self._wiped = np.zeros((len(channel.topology.nodes), len(draws)), bool)
        self._everyone = ~self._wiped
        self._own: list[Links] = []
        self._exists: Flags | None = None
        self._answers: dict[str, _Answer] = {}
        self._state: LinkState | None = None
        self._slot: Slot | None = None
        places = channel.topology.places
        self._moving = channel.moves_each_tick and places is not None and bool(places.waypoints)
        self._restless = self._moving or any(model.every_tick for model in self._models.values())
        fixed = isinstance(channel.topology.links, Links)
        self._steady = fixed and not (self._models or self._crashes or places)
        self._outages = [m.steps for m in self._models.values() if isinstance(m, Cut | LinksDown)]

    def advance(self, step: int) -> LinkStep:
        clock, topology = self._channel.clock, self._channel.topology
        if self._steady and (slot := self._slot):
            slots, alive = [slot] * clock.rounds, self._everyone
            return LinkStep(step, slots, slot.state, alive, False, None, None, False)
        alive, restarted = self._crash(step) if self._crashes else (self._everyone, None)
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
                state, *rest = self._ask(links, now, alive, not tick or links is not before)
            if tick < clock.rounds:
                slots.append(self._draw(state, time, *rest))
        outage = any(step in steps for steps in self._outages)
        return LinkStep(step, slots, state, alive, anyone_down, restarted, start, outage)

    def _crash(self, step: int) -> tuple[Flags, Flags | None]:
        alive = self._everyone.copy()
        for number, crashes in enumerate(self._crashes):
            down = crashes.down(step, self._streams(f"crashes {number}"))
            alive[crashes.nodes] &= ~down
            self._wiped[crashes.nodes] |= down & (not crashes.keeps_memory)
        restarted = self._wiped & alive
        self._wiped &= ~alive
        return alive, restarted if restarted.any() else None

    def _links(self, step: int, positions: Floats | None) -> Links:
        """The links of this moment, and as the first answer what the graphs say of delivery."""
        source, graphs = self._channel.topology.links, self._channel.redrawn
        if isinstance(source, Links):
            own = [source]
        else:
            rngs = self._streams("topology").each
            own = [source(step, positions, rng) for rng in (rngs if graphs else rngs[:1])]
        links = own[0]
        if len(own) > 1:
            links = Links(links.nodes, np.concatenate([o.ends for o in own]), links.directed)
            self._exists = np.zeros((len(links), len(own)), bool)
            for lane, graph in enumerate(own):
                self._exists[links.keys.searchsorted(graph.keys), lane] = True
        delivery, gave = self._gathered([graph.delivery for graph in own], len(links), 1.0)
        self._answers["graph"] = self._exists, delivery, None, gave
        if self._state is not None and _same(links, self._state.links):
            links = self._state.links
        self._own = own if len(own) > 1 else [links] * self._lanes
        return links

    def _gathered(self, answers: Sequence[Any], count: int, neutral: Any) -> tuple[Any, Any]:
        """Each lane's answers on its own links as links × lanes, and which lanes gave any."""
        if all(answer is None for answer in answers):
            return None, False
        if len(answers) == 1:
            return answers[0][:, None], True
        table = np.full((count, len(answers)), neutral)
        for lane, answer in enumerate(answers):
            if answer is not None:
                table[slice(None) if self._exists is None else self._exists[:, lane], lane] = answer
        return table, np.array([answer is not None for answer in answers])

    def _answer(self, name: str, model: LinkModel, links: Links, now: Moment) -> _Answer:
        if isinstance(model, Failures):
            return (
                model.up_in_lanes(links, self._exists, now, self._streams(name)),
                None,
                None,
                False,
            )
        asked: Any = [(model, links, None)]  # netsim's other models say the same in every lane
        if name in self._copies:
            asked = zip(self._copies[name], self._own, self._streams(name).each, strict=True)
        answers = [
            (
                _checked(one.up(own, now, rng), one, "up", own),
                _checked(one.delivery(own, now), one, "delivery", own),
                _checked(one.until(own, now), one, "until", own),
            )
            for one, own, rng in asked
        ]
        up, delivery, until = (
            self._gathered(column, len(links), neutral)
            for column, neutral in zip(zip(*answers, strict=True), (True, 1.0, np.inf), strict=True)
        )
        return up[0], delivery[0], until[0], delivery[1]

    def _ask(self, links: Links, now: Moment, alive: Flags, ask_all: bool) -> tuple[Any, ...]:
        """Combine the answers: the state, each link's delivery and its end, and the lossy lanes."""
        for name, model in self._models.items():
            if ask_all or model.every_tick:
                self._answers[name] = self._answer(name, model, links, now)
        up, delivery, until, lossy = np.ones((len(links), self._lanes), bool), None, None, False
        if self._crashes:
            up &= alive[links.ends[:, 0]] & alive[links.ends[:, 1]]
        for flags, chance, end, gave in self._answers.values():
            if flags is not None:
                up &= flags
            if chance is not None:
                delivery, lossy = chance if delivery is None else delivery * chance, lossy | gave
            if end is not None:
                until = end if until is None else np.minimum(until, end)
        state = self._state
        if state is None or state.links is not links or state.up.tobytes() != up.tobytes():
            self._state = state = LinkState(links, up)
        return state, delivery, until, lossy

    def _draw(
        self, state: LinkState, time: float, delivery: Any, until: Any, lossy: Flags | bool
    ) -> Slot:
        """Every arc gets its random numbers, up or not, so that sweep points share them."""
        latency, links, link = self._channel.latency, state.links, state.links.arcs[2]
        if delivery is None and latency is None:
            if self._slot is None or self._slot.state is not state:
                self._slot = Slot(state)
            return self._slot
        exists = np.ones(state.live.shape, bool) if self._exists is None else self._exists[link]
        lost = None
        if delivery is not None:
            lost = self._streams("messages").uniform(len(link), exists & lossy) < 1 - delivery[link]
        if latency is None:
            return Slot(state, lost)
        delay = latency.delay.of(links)[link, None]
        if latency.jitter.most:
            uniform = self._streams("jitter").uniform(len(link), exists)
            delay = delay + uniform * latency.jitter.of(links)[link, None]
        lifetime = None if until is None else until[link] - time
        return Slot(state, lost, delay, latency.seconds_per_byte.of(links)[link, None], lifetime)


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
