"""Asking the graph and the link models about the links, in all lanes at once."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Annotated, TypeVar

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Array, Mask
from netsim.channels.links import Links
from netsim.channels.models import Fading, Failures, LinkModel, Moment
from netsim.channels.places import Positions
from netsim.errors import InputError, brief
from netsim.streams import Streams

Scalar = TypeVar("Scalar", np.float64, np.bool_)


@dataclass(frozen=True, eq=False)
class Answer:
    """What is said of the links. None has no effect, and one column holds for all lanes."""

    up: Annotated[Mask, "links lanes"] | None = None
    delivery: Annotated[Array, "links lanes"] | None = None
    until: Annotated[Array, "links lanes"] | None = None
    lossy: Annotated[Mask, "lanes"] | bool = False
    """The lanes in which a delivery was given. Only those draw random numbers for losses."""

    def and_also(self, other: Answer) -> Answer:
        """A link is up if both say so, and a message must get past both."""
        return Answer(
            _combined(self.up, other.up, np.logical_and),
            _combined(self.delivery, other.delivery, np.multiply),
            _combined(self.until, other.until, np.minimum),
            self.lossy | other.lossy,
        )


def _combined(
    first: NDArray[Scalar] | None, second: NDArray[Scalar] | None, operation: np.ufunc
) -> NDArray[Scalar] | None:
    if first is None:
        return second
    if second is None:
        return first
    both: NDArray[Scalar] = operation(first, second)
    return both


@dataclass(frozen=True, eq=False)
class Graphs:
    """The graph of each lane at one moment."""

    links: Links
    """The links that any lane has."""
    exists: Annotated[Mask, "links lanes"] | None = None
    """Which lanes have which link. None if all have all."""
    delivery: Sequence[Array | None] = ()
    """For each lane, the chances on its own links, if its graph has any."""

    @classmethod
    def of(cls, own: Sequence[Links]) -> Graphs:
        """From each lane's graph, or from one that all share."""
        first, delivery = own[0], [graph.delivery for graph in own]
        if len(own) == 1:
            return cls(first, None, delivery)
        links = Links(first.nodes, np.concatenate([graph.ends for graph in own]), first.directed)
        exists = np.zeros((len(links), len(own)), bool)
        for lane, graph in enumerate(own):
            exists[links.keys.searchsorted(graph.keys), lane] = True
        return cls(links, exists, delivery)

    def of_lane(self, lane: int) -> Links:
        return self.links if self.exists is None else self._by_lane[lane]

    @cached_property
    def _by_lane(self) -> list[Links]:
        assert self.exists is not None
        links = self.links
        return [
            Links(links.nodes, links.ends[own], links.directed, delivery)
            for own, delivery in zip_longest(self.exists.T, self.delivery)
        ]

    def answer(self) -> Answer:
        """What the graphs themselves say: which links exist, and their chances of delivery."""
        if not self.delivery:
            return Answer(self.exists)
        return Answer(self.exists, self.table(self.delivery, 1.0), None, _given(self.delivery))

    def table(
        self, columns: Sequence[NDArray[Scalar] | None], neutral: float
    ) -> Annotated[NDArray[Scalar], "links lanes"] | None:
        """Put together what each lane says of its own links. The rest is `neutral`."""
        given = {lane: column for lane, column in enumerate(columns) if column is not None}
        if not given:
            return None
        if len(columns) == 1:
            return given[0][:, None]
        table = np.full((len(self.links), len(columns)), neutral)
        for lane, column in given.items():
            rows = slice(None) if self.exists is None else self.exists[:, lane]
            table[rows, lane] = column
        return table


def _given(columns: Sequence[Array | None]) -> Annotated[Mask, "lanes"] | bool:
    if len(columns) == 1:
        return columns[0] is not None
    return np.array([column is not None for column in columns])


@dataclass(frozen=True, eq=False)
class Moments:
    """One moment in all lanes."""

    step: int
    time: float
    positions: Positions | None

    def of_lane(self, lane: int) -> Moment:
        if self.positions is None:
            return Moment(self.step, self.time, None)
        shared = self.positions.shape[-1] == 1
        return Moment(self.step, self.time, self.positions[..., 0 if shared else lane])


Asking = Callable[[Graphs, Moments], Answer]
"""Gives one model's answer. It works on copies of the model, which may keep state."""


def asking_built_in(model: LinkModel, streams: Streams) -> Asking:
    """Of netsim's own models, only random failure and fading differ from lane to lane."""
    own = copy.deepcopy(model)

    def ask(graphs: Graphs, moments: Moments) -> Answer:
        positions = moments.positions
        if isinstance(own, Fading) and positions is not None and positions.shape[-1] > 1:
            return Answer(delivery=own.delivery_in_lanes(graphs.links, positions), lossy=True)
        now = moments.of_lane(0)
        if isinstance(own, Failures):
            return Answer(up=own.up_in_lanes(graphs.links, graphs.exists, now, streams))
        return _ask(graphs, [_Copy(own, graphs.links, now, _NEVER_USED)])

    return ask


def asking_users(model: LinkModel, streams: Streams) -> Asking:
    """A user's model knows nothing of lanes, so each lane has a copy and a generator."""
    copies = [copy.deepcopy(model) for _ in streams.each]

    def ask(graphs: Graphs, moments: Moments) -> Answer:
        by_lane = [
            _Copy(own, graphs.of_lane(lane), moments.of_lane(lane), streams.each[lane])
            for lane, own in enumerate(copies)
        ]
        return _ask(graphs, by_lane)

    return ask


_NEVER_USED = np.random.default_rng(0)
"""For the models that draw nothing."""


@dataclass(slots=True)
class _Copy:
    """A copy of a model, with what it is asked about."""

    model: LinkModel
    links: Links
    now: Moment
    rng: np.random.Generator


def _ask(graphs: Graphs, copies: Sequence[_Copy]) -> Answer:
    up, delivery, until = [], [], []
    for own in copies:
        up.append(_checked_up(own.model.up(own.links, own.now, own.rng), own))
        delivery.append(_checked_delivery(own.model.delivery(own.links, own.now), own))
        until.append(_checked_until(own.model.until(own.links, own.now), own))
    return Answer(
        graphs.table(up, True),
        graphs.table(delivery, 1.0),
        graphs.table(until, np.inf),
        _given(delivery),
    )


def _checked_up(answer: object, asked: _Copy) -> Annotated[Mask, "links"] | None:
    if answer is None:
        return None
    values = np.asarray(answer)
    _require(values.dtype == bool or not values.size, values, asked, "up", "booleans")
    return values.astype(bool, copy=False)


def _checked_delivery(answer: object, asked: _Copy) -> Annotated[Array, "links"] | None:
    if answer is None:
        return None
    values = np.asarray(answer)
    valid = values.dtype.kind in "fiu" and bool(((values >= 0) & (values <= 1)).all())
    _require(valid, values, asked, "delivery", "numbers in [0, 1]")
    return values.astype(float, copy=False)


def _checked_until(answer: object, asked: _Copy) -> Annotated[Array, "links"] | None:
    if answer is None:
        return None
    values = np.asarray(answer)
    valid = values.dtype.kind in "fiu" and not np.isnan(values).any()
    _require(valid, values, asked, "until", "times")
    return values.astype(float, copy=False)


def _require(
    valid: bool, values: NDArray[np.generic], asked: _Copy, method: str, wanted: str
) -> None:
    if not valid or values.shape != (len(asked.links),):
        raise InputError(
            f"{type(asked.model).__name__}.{method}: expected {len(asked.links)} {wanted}, "
            f"one per link, found {brief(values.tolist())}"
        )
