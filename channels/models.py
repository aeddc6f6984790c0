"""Link models: each says which links are up at a moment, and how likely a message is to arrive."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netsim.channels.links import Flags, Floats, Ints, Links, locate


@dataclass(frozen=True, eq=False)
class Moment:
    """When a link model is asked. `positions` has a row per node, if the network has any."""

    step: int
    time: float
    positions: Floats | None


class LinkModel:
    """Override `up`, `delivery` or both. Each link history works on its own deep copy."""

    every_tick: ClassVar[bool] = False
    """Whether the model is asked before each exchange, and not just once a step."""

    def up(self, links: Links, now: Moment, rng: np.random.Generator) -> Flags | None:
        """One boolean per link. The nodes notice a link that is down."""
        return None

    def delivery(self, links: Links, now: Moment) -> Floats | None:
        """For each link, the chance that one message arrives. A loss goes unnoticed."""
        return None

    def until(self, links: Links, now: Moment) -> Floats | None:
        """For each link, the time at which it next goes down, if that can fall between ticks."""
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
    share: Floats | float, burst: Floats | float, was_down: Flags, known: Flags | bool
) -> Floats:
    """One move of the Gilbert-Elliott chain that is down `share` of the time, `burst` at a time.

    A burst of 0, or an unknown past, gives an independent draw.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        recover = np.divide(1, burst)
        chained = np.where(was_down, 1 - recover, recover * share / np.subtract(1, share))
    return np.where(known & np.greater(burst, 0) & np.less(share, 1), chained, share)


class Failures(LinkModel):
    """Random failure. One uniform number per link decides, so sweep points share their luck."""

    def __init__(self, share: PerLink, burst: PerLink) -> None:
        self.share = share
        self.burst = burst
        self._keys: Ints = np.empty(0, np.intp)
        self._down: Flags = np.zeros(1, bool)

    def up(self, links: Links, now: Moment, rng: np.random.Generator) -> Flags:
        chance = self.share.of(links)
        if self.burst.most and len(links):
            places, known = locate(self._keys, links.keys)
            chance = chance_of_down(chance, self.burst.of(links), self._down[places], known)
        down = rng.random(len(links)) < chance
        if len(links):
            self._keys, self._down = links.keys, down
        return ~down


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
        self._down: Flags = np.zeros(len(nodes), bool)

    def down(self, step: int, rng: np.random.Generator) -> Ints:
        chance = chance_of_down(self.share, self.burst, self._down, step > 1)
        self._down = rng.random(len(self.nodes)) < chance
        return self.nodes[self._down & (step in self.steps)]
