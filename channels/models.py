"""Link models: each says which links are up at a moment, and how likely a message is to arrive."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.channels.links import Links, locate
from netsim.channels.places import Positions
from netsim.streams import Streams


@dataclass(frozen=True, eq=False)
class Moment:
    """When a link model is asked. `positions` has a row per node, if the network has any."""

    step: int
    time: float
    positions: Array | None


class LinkModel:
    """Your own rule for links. Subclass it, and list an instance in `Channel(models=...)`.

    Override `up`, `delivery` or both. Each link history works on its own deep copy, which may keep
    state.
    """

    every_tick: ClassVar[bool] = False
    """Whether the model is asked before each exchange, and not just once a step."""

    def up(self, links: Links, now: Moment, rng: np.random.Generator) -> Mask | None:
        """For each link, whether it is up; or None for no effect. Nodes notice a link that is down.

        Args:
            links: The network's links now, with their `pairs` of ids and `ends` as node indices.
            now: The `step`, the `time` in seconds, and the nodes' `positions`.
            rng: The only source of random numbers to use.
        """
        return None

    def delivery(self, links: Links, now: Moment) -> Array | None:
        """For each link, the chance that a message arrives; or None. A loss goes unnoticed.

        Args:
            links: The network's links now, with their `pairs` of ids and `ends` as node indices.
            now: The `step`, the `time` in seconds, and the nodes' `positions`.
        """
        return None

    def until(self, links: Links, now: Moment) -> Array | None:
        """For each link, the time at which it next goes down, if that can fall between ticks.

        Args:
            links: The network's links now, with their `pairs` of ids and `ends` as node indices.
            now: The `step`, the `time` in seconds, and the nodes' `positions`.
        """
        return None


class PerLink:
    """A number for every link: `default`, or the last of the `exceptions` that names the link."""

    def __init__(self, default: float, exceptions: Sequence[tuple[Indices, float]] = ()) -> None:
        self.default = default
        self.exceptions = exceptions
        self.values = [default, *(value for _, value in exceptions)]
        self.most = max(self.values)
        self._newest: tuple[Links, Array] | None = None

    def of(self, links: Links) -> Array:
        if self._newest is None or self._newest[0] is not links:
            values = np.full(len(links), self.default, float)
            for ends, value in self.exceptions:
                values[links.among(ends)] = value
            self._newest = (links, values)
        return self._newest[1]


def chance_of_down(
    share: Array | float, burst: Array | float, was_down: Mask, known: Mask | bool, moves: int = 1
) -> Array:
    """After some moves of the Gilbert-Elliott chain that is down `share` of the time, `burst` at
    a time. A burst of 0, or an unknown past, gives an independent draw."""
    with np.errstate(all="ignore"):
        memory = 1 - np.divide(1, burst * np.subtract(1, share))
        chained = share + (was_down - np.asarray(share)) * memory**moves
    return np.where(known & np.greater(burst, 0) & np.less(share, 1), chained, share)


@dataclass(frozen=True, eq=False)
class _Past:
    """The links that were seen last."""

    keys: Annotated[Indices, "links"]
    down: Annotated[Mask, "links lanes"]
    exists: Annotated[Mask, "links lanes"]

    def updated(self, new: _Past) -> _Past:
        """A lane that now has no links at all keeps what it remembered."""
        without_links = ~new.exists.any(axis=0)
        if not without_links.any():
            return new
        keys = np.union1d(self.keys, new.keys)
        old_rows, new_rows = keys.searchsorted(self.keys), keys.searchsorted(new.keys)

        def merged(before: Mask, now: Mask) -> Mask:
            table: Mask = np.zeros((len(keys), new.exists.shape[1]), bool)
            table[old_rows] = before & without_links
            table[new_rows] |= now
            return table

        return _Past(keys, merged(self.down, new.down), merged(self.exists, new.exists))


class Failures(LinkModel):
    """Random failure. One uniform number per link decides, so sweep points share their numbers.

    With a `tick`, in seconds, the chain moves once a tick by the clock, and not once a step.
    """

    def __init__(self, share: PerLink, burst: PerLink, tick: float | None = None) -> None:
        self.share = share
        self.burst = burst
        self.tick = tick
        self._past: _Past | None = None
        self._time = 0.0

    def up_in_lanes(
        self,
        links: Links,
        exists: Annotated[Mask, "links lanes"] | None,
        now: Moment,
        streams: Streams,
    ) -> Annotated[Mask, "links lanes"]:
        down = streams.uniform(len(links), exists) < self._chance_of_down(links, now)
        if self.burst.most:
            seen = _Past(links.keys, down, np.ones(down.shape, bool) if exists is None else exists)
            if self._past is not None:
                self._past = self._past.updated(seen)
            elif len(links):
                self._past = seen
            self._time = now.time
        return ~down

    def _chance_of_down(self, links: Links, now: Moment) -> Array:
        share, past = self.share.of(links)[:, None], self._past
        if past is None or not len(links):
            return share
        rows, found = locate(past.keys, links.keys)
        known = found[:, None] & past.exists[rows]
        moves = max(round((now.time - self._time) / self.tick), 1) if self.tick else 1
        return chance_of_down(share, self.burst.of(links)[:, None], past.down[rows], known, moves)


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
    group: Mask

    def up(self, links: Links, now: Moment, rng: np.random.Generator) -> Mask | None:
        if now.step not in self.steps:
            return None
        same_side: Mask = self.group[links.ends[:, 0]] == self.group[links.ends[:, 1]]
        return same_side


@dataclass(frozen=True, eq=False)
class LinksDown(LinkModel):
    """During `steps`, the links between `ends` are down."""

    steps: Interval
    ends: Indices

    def up(self, links: Links, now: Moment, rng: np.random.Generator) -> Mask | None:
        return ~links.among(self.ends) if now.step in self.steps else None


@dataclass(frozen=True, eq=False)
class Loss(LinkModel):
    chance: PerLink

    def delivery(self, links: Links, now: Moment) -> Array:
        return 1 - self.chance.of(links)


@dataclass(frozen=True, eq=False)
class Fading(LinkModel):
    """Delivery 1 / (1 + (distance / reach)^falloff): one half at `reach`. A reach of 0 is off."""

    reach: PerLink
    falloff: PerLink
    every_tick = True

    def delivery(self, links: Links, now: Moment) -> Array:
        assert now.positions is not None
        return self.delivery_in_lanes(links, now.positions[..., None])[:, 0]

    def delivery_in_lanes(
        self, links: Links, positions: Positions
    ) -> Annotated[Array, "links lanes"]:
        reach, lengths = self.reach.of(links)[:, None], links.lengths(positions)
        ratio = np.divide(lengths, reach, out=np.zeros(lengths.shape), where=reach > 0)
        with np.errstate(over="ignore"):
            delivery: Array = 1 / (1 + ratio ** self.falloff.of(links)[:, None])
        return delivery


class Crashes:
    """Nodes that are down during `steps`: throughout, or at random for `share` of the time."""

    def __init__(
        self, nodes: Indices, steps: Interval, share: float, burst: float, keeps_memory: bool
    ) -> None:
        self.nodes = nodes
        self.steps = steps
        self.share = share
        self.burst = burst
        self.keeps_memory = keeps_memory
        self._down: Mask = np.zeros((len(nodes), 1), bool)

    def down(self, step: int, streams: Streams) -> Mask:
        """These nodes × lanes."""
        chance = chance_of_down(self.share, self.burst, self._down, step > 1)
        self._down = streams.uniform(len(self.nodes)) < chance
        return self._down & (step in self.steps)
