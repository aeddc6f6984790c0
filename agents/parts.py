"""The three ways to combine what neighbours say: averaging, intersection and sums.

Each is a `Part`: what it adds to a message, and how it takes in the parts that were heard.
`agree` runs several side by side, in one message per exchange. They deal with the lanes' masks.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from netsim.agents.members import Ids, Shares
from netsim.agents.node import Node
from netsim.agents.payload import Means, When
from netsim.agents.protocol import Exchanges
from netsim.arrays import Array, Indices, Mask
from netsim.channels.messages import Inbox
from netsim.errors import InputError, brief
from netsim.fusion.gaussian import Information
from netsim.fusion.lanes import total
from netsim.fusion.roots import weighted_sum
from netsim.fusion.weights import Rule, Solver, check_options, intersected, mixing_weights

Value = TypeVar("Value")
OwnMixing = Callable[[int, int], float]
Degree: TypeAlias = int | Annotated[Array, "lanes"] | None
"""An int if there is only one lane. None, which is not sent, if the weights do not need it."""

_OFFSETS = {"metropolis": 1.0, "uniform": 1.0, "tamjidi": 2.0}
"""Tamjidi counts a node among its own neighbours."""


_MIX_THEMSELVES = (Information, Shares)


class Part(Generic[Value]):
    def __init__(self, value: Value) -> None:
        self.value = value

    def say(self) -> object:
        """This exchange's contribution to the message, or None."""
        return self.value

    def hear(self, pieces: list[Any], arrived: Mask) -> None:
        """Take in the newest contribution of each sender, in the lanes where it arrived."""
        raise NotImplementedError


class Once(Part[Value]):
    """Sent in the first exchange only. `values` is the node's own and those that arrived."""

    def __init__(self, value: Value) -> None:
        super().__init__(value)
        self.values = [value]
        self.arrived: Mask | None = None
        """For each value but the first, the lanes that have it."""
        self._said = False

    def say(self) -> Value | None:
        if self._said:
            return None
        self._said = True
        return self.value

    def hear(self, pieces: list[Value], arrived: Mask) -> None:
        self.values += pieces
        self.arrived = arrived if self.arrived is None else np.concatenate([self.arrived, arrived])

    @property
    def weights(self) -> Array:
        """For each value and lane: 1 where it is there, and 0 where not."""
        if self.arrived is None:
            return np.ones(1)
        return np.concatenate([np.ones((1, *self.arrived.shape[1:])), self.arrived])


class Sum(Once[Value]):
    """A sum over the node and those it hears, from one exchange. After `agree`, read `total`.

    Args:
        value: The node's own term: `Information`, `Means`, an array, or a tuple of those.
    """

    @property
    def total(self) -> Value:
        """The sum of the node's own term and those that arrived."""
        total: Value = mix(self.weights, self.values)
        return total


class Intersection(Part[Information]):
    """Covariance intersection: at each exchange of `agree`, `value` is fused with those heard.

    Args:
        value: The node's own estimate, as `Information`.
        weights: How the weights are chosen. "trace" and "logdet" minimise that measure of the fused
            covariance. "fast", "best" and "uniform" need no solver.
        floor: The least weight that any part gets.
        solver: "newton", or the slower "cvxpy".
    """

    def __init__(
        self,
        value: Information,
        weights: Rule = "trace",
        *,
        floor: float = 0.0,
        solver: Solver = "newton",
    ) -> None:
        super().__init__(value)
        check_options(weights, floor, solver)
        if not isinstance(value, Information):
            raise InputError(f"expected Information, as from .information(), found {brief(value)}")
        self._options = weights, floor, solver

    def hear(self, pieces: list[Information], arrived: Mask) -> None:
        self.value = intersected([self.value, *pieces], arrived, *self._options)


def mix(weights: Annotated[Array, "values lanes"], values: Sequence[Any]) -> Any:
    """The sum of weight × value, for anything that can be averaged. It is of the values' type."""
    first = values[0]
    if isinstance(first, _MIX_THEMSELVES):
        return first.mix(weights, values)
    if isinstance(first, tuple):
        return tuple(mix(weights, column) for column in zip(*values, strict=True))
    if isinstance(first, Means):
        return Means(_mix_arrays(weights, [means.values for means in values]))
    if isinstance(first, np.ndarray | np.number | float | int):
        return _mix_arrays(weights, values)
    raise InputError(
        f"expected Information, Means, arrays or a tuple of those to add, found {brief(first)}"
    )


def _mix_arrays(weights: Array, values: Sequence[ArrayLike]) -> Array:
    arrays = [np.asarray(value, float) for value in values]
    shape, lanes = arrays[0].shape, weights.shape[1:]
    if shape[: len(lanes)] != lanes:
        raise InputError(f"expected a value for each lane to add, found {brief(values[0])}")
    for array in arrays:
        if array.size != arrays[0].size:
            raise InputError(f"the parts of a sum differ in shape: {shape} and {array.shape}")
    rows = [array.ravel().reshape(lanes[0] if lanes else 1, -1) for array in arrays]
    return weighted_sum(weights, rows).reshape(shape)


def _weights_by_rule(rule: str | float, degrees: Sequence[Degree], arrived: Mask) -> Array:
    """By a rule's name, or by one number for every link."""
    table = np.array([] if degrees[0] is None else degrees, float)
    if isinstance(rule, str):
        return mixing_weights(arrived, table, _OFFSETS[rule], 1.0)
    return mixing_weights(arrived, table, 0.0, float(rule))


@lru_cache(maxsize=4096)
def _weights_of_one_lane(
    rule: str | float, degrees: tuple[int | None, ...], arrived: bytes, shape: tuple[int, ...]
) -> Array:
    """One lane meets the same few degrees again and again, so they are looked up."""
    weights = _weights_by_rule(rule, degrees, np.frombuffer(arrived, bool).reshape(shape))
    weights.setflags(write=False)
    return weights


class _Weights(NamedTuple):
    """The weights of an average, with what they were computed from."""

    values: Annotated[Array, "values lanes"]
    arrived: bytes
    degrees: list[Degree]

    def hold_for(self, arrived: Mask, degrees: list[Degree]) -> bool:
        """While no link changes, the degrees are the very same objects."""
        return arrived.tobytes() == self.arrived and all(map(operator.is_, degrees, self.degrees))


class Average(Part[Value]):
    """Average consensus: at each exchange of `agree`, value += sum_j w_ij (value_j - value).

    The weight of a lost message stays with the node's own value.

    Args:
        node: The node that averages.
        value: Its starting value: `Information`, `Means`, an array, or a tuple of those.
        mixing: The weights w_ij: "metropolis", "tamjidi", "uniform", a function of the two nodes'
            degrees, or one number for every link.
    """

    def __init__(
        self,
        node: Node,
        value: Value,
        mixing: Literal["metropolis", "tamjidi", "uniform"] | OwnMixing | float = "metropolis",
    ) -> None:
        self.value = value
        if isinstance(mixing, (float, int)):
            valid, self._by_degree = 0 <= mixing <= 1, False
        else:
            valid, self._by_degree = callable(mixing) or mixing in _OFFSETS, mixing != "uniform"
        if not valid:
            raise InputError(
                f"mixing: expected one of {', '.join(_OFFSETS)}, a function of the two degrees or "
                f"a weight in [0, 1], found {brief(mixing)}"
            )
        self._node = node
        self._one_lane = node.lanes in ((), (1,))
        self._mixing = mixing
        self._degree: Degree = None
        self._last: _Weights | None = None

    def _without_degree(self, value: Value) -> tuple[Value, Degree]:
        """A value to `hear` that came without its sender's degree."""
        return value, 0 if self._one_lane else np.zeros(self._node.lanes)

    def say(self) -> tuple[Value, Degree]:
        if self._by_degree:
            degree = self._node.degree
            self._degree = degree.item() if self._node.lanes == (1,) else degree
        return self.value, self._degree

    def hear(self, pieces: list[tuple[Value, Degree]], arrived: Mask) -> None:
        values, degrees = [self.value], [self._degree]
        for value, degree in pieces:
            values.append(value)
            degrees.append(degree)
        self.value = mix(self._weights(degrees, arrived), values)

    def _weights(self, degrees: list[Degree], arrived: Mask) -> Array:
        rule = self._mixing
        if self._one_lane and not callable(rule):
            numbers: Any = tuple(degrees)  # in one lane they are ints, and can be a key
            return _weights_of_one_lane(rule, numbers, arrived.tobytes(), arrived.shape)
        if self._last is None or not self._last.hold_for(arrived, degrees):
            if callable(rule):
                table = np.array(degrees, int).reshape(-1, *arrived.shape[1:])
                weights = self._own_weights(rule, table, arrived)
            else:
                weights = _weights_by_rule(rule, degrees, arrived)
            self._last = _Weights(weights, arrived.tobytes(), degrees)
        return self._last.values

    def _own_weights(self, rule: OwnMixing, degrees: Indices, arrived: Mask) -> Array:
        """A user's function is asked once for each pair of degrees that occurs."""
        # Delayed messages can outnumber the links that are up now.
        own = np.broadcast_to(np.maximum(degrees[0], arrived.sum(axis=0)), arrived.shape)
        theirs = degrees[1:]
        weights = np.zeros(arrived.shape)
        for own_degree in np.unique(own[arrived]).tolist():
            with_own = arrived & (own == own_degree)
            for their_degree in np.unique(theirs[with_own]).tolist():
                weights[with_own & (theirs == their_degree)] = float(rule(own_degree, their_degree))
        given_away = total(weights)
        if not (weights.min() >= 0 and given_away.max() <= 1 + 1e-12):
            raise InputError(
                "mixing: expected weights from 0 whose sum is at most 1, found some from "
                f"{weights.min():g} with the sum {given_away.max():g} at node {self._node.id!r}"
            )
        return np.concatenate([np.maximum(1 - given_away, 0)[None], weights])


class Census(Part[Ids]):
    """The ids heard of at this step, relayed ones and the node's own included."""

    def __init__(self, node: Node) -> None:
        super().__init__(Ids.own(node))

    def hear(self, pieces: list[Ids], arrived: Mask) -> None:
        own = self.value.bits.tobytes()
        if all(ids.bits.tobytes() == own for ids in pieces):
            return
        heard = np.array([ids.bits for ids in pieces]) * arrived[:, None]
        self.value = Ids(self.value.bits | np.bitwise_or.reduce(heard))


def newest(heard: Inbox, pieces: list[Any]) -> tuple[list[Any], Mask]:
    """Of the pieces that are not None, each sender's newest in each lane, and those lanes."""
    rows = [row for row, piece in enumerate(pieces) if piece is not None]
    senders = [heard[row].sender for row in rows]
    arrived = heard.arrived[rows]
    for older in range(len(rows)):  # a sender's messages stand together, oldest first
        for newer in range(older + 1, len(rows)):
            if senders[newer] != senders[older]:
                break
            arrived[older] &= ~arrived[newer]
    return [pieces[row] for row in rows], arrived


def agree(
    node: Node,
    *parts: Part[Any],
    when: ArrayLike | None = None,
    turns: Sequence[bool] | None = None,
) -> Exchanges[None]:
    """Run the step's exchanges for some parts. Write `yield from netsim.agree(node, part)`.

    Args:
        node: The node that sends and listens.
        *parts: Each an `Average`, an `Intersection` or a `Sum`. They share one message an exchange.
        when: A mask of the lanes in which the node sends. It listens in all.
        turns: A part of `node.turns()`, for a protocol that has several phases.
    """
    if not parts:
        raise InputError("agree: expected the node and at least one part, found no part")
    delayed = node.info.delayed
    only_part = parts[0] if len(parts) == 1 else None
    if turns is None:
        turns = node.turns()
    for sends in turns:
        said = (only_part.say(),) if only_part else tuple([part.say() for part in parts])
        has_news = said[0] is not None or any(piece is not None for piece in said)
        message: object = None
        if sends and has_news:
            message = said if when is None else When(when, said)
        elif not delayed:
            return  # all nodes are silent, and nothing is on its way

        heard = yield message
        if not heard:
            continue
        for slot, part in enumerate(parts):
            pieces, arrived = [other.payload[slot] for other in heard], heard.arrived
            if delayed or said[slot] is None:
                pieces, arrived = newest(heard, pieces)
            if pieces:
                part.hear(pieces, arrived)
