"""Link models: each says which links are up at a moment, and how likely a message is to arrive."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netsim.channels.links import Flags, Floats, Ints, Links, locate
from netsim.streams import Streams


@dataclass(frozen=True, eq=False)
class Moment:
    """When a link model is asked. `positions` has a row per node, if the network has any."""

    step: int
    time: float
    positions: Floats | None


class LinkModel:
    """Your own rule for links. Subclass it, and list an instance in `Channel(models=...)`.

    Override `up`, `delivery` or both. Each link history works on its own deep copy, which may keep
    state.
    """

    every_tick: ClassVar[bool] = False
    """Whether the model is asked before each exchange, and not just once a step."""

    def up(self, links: Links, now: Moment, rng: np.random.Generator) -> Flags | None:
        """For each link, whether it is up; or None for no effect. Nodes notice a link that is down.

        Args:
            links: The network's links now, with their `pairs` of ids and `ends` as node indices.
            now: The `step`, the `time` in seconds, and the nodes' `positions`.
            rng: The only source of random numbers to use.
        """
        return None

    def delivery(self, links: Links, now: Moment) -> Floats | None:
        """For each link, the chance that a message arrives; or None. A loss goes unnoticed.

        Args:
            links: The network's links now, with their `pairs` of ids and `ends` as node indices.
            now: The `step`, the `time` in seconds, and the nodes' `positions`.
        """
        return None

    def until(self, links: Links, now: Moment) -> Floats | None:
        """For each link, the time at which it next goes down, if that can fall between ticks.

        Args:
            links: The network's links now, with their `pairs` of ids and `ends` as node indices.
            now: The `step`, the `time` in seconds, and the nodes' `positions`.
        """
        return None


class PerLink:
    """A number for every link: `default`, or the last of the `exceptions` that names the link."""

    def __init__(self, default: float, exceptions: Sequence[tuple[Ints, float]] = ()) -> None:
        self.default = default
        self.exceptions = exceptions
        self.most = max([default, *(value for _, value in exceptions)])
        self._newest: tuple[Links, Floats] | None = None

    def of(self, links: Links) -> Floats:
        if self._newest is None or self._newest[0] is not links:
            values = np.full(len(links), self.default, float)
            for ends, value in self.exceptions:
                values[links.among(ends)] = value
            self._newest = (links, values)
        return self._newest[1]


def chance_of_down(
    share: Floats | float, burst: Floats | float, was_down: Flags, known: Any, moves: int = 1
) -> Floats:
    """After some moves of the Gilbert-Elliott chain that is down `share` of the time, `burst` at
    a time. A burst of 0, or an unknown past, gives an independent draw."""
    with np.errstate(all="ignore"):
        memory = 1 - np.divide(1, burst * np.subtract(1, share))
        chained = share + (was_down - np.asarray(share)) * memory**moves
    return np.where(known & np.greater(burst, 0) & np.less(share, 1), chained, share)


class Failures(LinkModel):
    """Random failure. One uniform number per link decides, so sweep points share their numbers.

    With a `tick`, in seconds, the chain moves once a tick by the clock, and not once a step.
    """

    def __init__(self, share: PerLink, burst: PerLink, tick: float | None = None) -> None:
        self.share, self.burst, self.tick = share, burst, tick
        self._past: tuple[Ints, Flags, Flags] | None = None
        """For the links last seen: their keys, and by lane whether they were down and existed."""
        self._time = 0.0

    def up_in_lanes(
        self, links: Links, exists: Flags | None, now: Moment, streams: Streams
    ) -> Flags:
        chance = self.share.of(links)[:, None]
        if self._past is not None and len(links):
            keys, was_down, existed = self._past
            places, known = locate(keys, links.keys)
            moves = max(round((now.time - self._time) / self.tick), 1) if self.tick else 1
            past = was_down[places], known[:, None] & existed[places]
            chance = chance_of_down(chance, self.burst.of(links)[:, None], *past, moves)
        down = streams.uniform(len(links), exists) < chance
        if self.burst.most:
            there = np.ones(down.shape, bool) if exists is None else exists
            self._remember(links.keys, down, there)
            self._time = now.time
        return ~down

    def _remember(self, keys: Ints, down: Flags, exists: Flags) -> None:
        """A lane that has no links at all keeps what it remembered."""
        if self._past is not None and (empty := ~exists.any(axis=0)).any():
            every = np.union1d(self._past[0], keys)
            both: Any = np.zeros((2, len(every), exists.shape[1]), bool)
            both[:, every.searchsorted(self._past[0])] = np.array(self._past[1:]) & empty
            both[:, every.searchsorted(keys)] |= np.array([down, exists])
            keys, (down, exists) = every, both
        if len(keys):
            self._past = keys, down, exists


class TickFailures(Failures):
    every_tick = True


@dataclass(frozen=True)
class Interval:
    """Steps `first` to `last` inclusive, and again every `period` steps."""

    first: int
    last: int | None = None
    period: int | None = None

    def __contains__(self, step: int) -> bool:
        since = step - self.first
        if since >= 0 and self.period:
            since %= self.period
        return since >= 0 and (self.last is None or since <= self.last - self.first)


@dataclass(frozen=True, eq=False)
class Cut(LinkModel):
    """During `steps`, the nodes flagged in `group` lose their links to all others."""

    steps: Interval
    group: Flags

    def up(self, links: Links, now: Moment, rng: np.random.Generator) -> Flags | None:
        if now.step not in self.steps:
            return None
        same_side: Flags = self.group[links.ends[:, 0]] == self.group[links.ends[:, 1]]
        return same_side


@dataclass(frozen=True, eq=False)
class LinksDown(LinkModel):
    """During `steps`, the links between `ends` are down."""

    steps: Interval
    ends: Ints

    def up(self, links: Links, now: Moment, rng: np.random.Generator) -> Flags | None:
        return ~links.among(self.ends) if now.step in self.steps else None


@dataclass(frozen=True, eq=False)
class Loss(LinkModel):
    chance: PerLink

    def delivery(self, links: Links, now: Moment) -> Floats:
        return 1 - self.chance.of(links)


@dataclass(frozen=True, eq=False)
class Fading(LinkModel):
    """Delivery 1 / (1 + (distance / reach)^falloff): one half at `reach`. A reach of 0 is off."""

    reach: PerLink
    falloff: PerLink
    every_tick = True

    def delivery(self, links: Links, now: Moment) -> Floats:
        assert now.positions is not None
        reach = self.reach.of(links)
        ratio = np.zeros(len(links))
        np.divide(links.lengths(now.positions), reach, out=ratio, where=reach > 0)
        with np.errstate(over="ignore"):
            return 1 / (1 + ratio ** self.falloff.of(links))


class Crashes:
    """Nodes that are down during `steps`: throughout, or at random for `share` of the time."""

    def __init__(
        self, nodes: Ints, steps: Interval, share: float, burst: float, keeps_memory: bool
    ) -> None:
        self.nodes = nodes
        self.steps = steps
        self.share = share
        self.burst = burst
        self.keeps_memory = keeps_memory
        self._down: Flags = np.zeros((len(nodes), 1), bool)

    def down(self, step: int, streams: Streams) -> Flags:
        """These nodes × lanes."""
        chance = chance_of_down(self.share, self.burst, self._down, step > 1)
        self._down = streams.uniform(len(self.nodes)) < chance
        return self._down & (step in self.steps)
