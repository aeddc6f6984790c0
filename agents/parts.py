"""The three ways to combine what neighbours say: averaging, intersection and sums.

Each is a `Part`: what it adds to a message, and how it takes in the parts that were heard.
`agree` runs several side by side, in one message per exchange. They deal with the lanes' masks.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from netsim.agents.members import Ids, Shares
from netsim.agents.node import Node
from netsim.agents.payload import Means, When
from netsim.agents.protocol import Exchanges
from netsim.arrays import Array, Mask
from netsim.channels.messages import Inbox
from netsim.errors import InputError, brief
from netsim.fusion.gaussian import Information
from netsim.fusion.lanes import total
from netsim.fusion.roots import weighted_sum
from netsim.fusion.weights import Rule, Solver, check_options, intersected, mixing_weights

Value = TypeVar("Value")
OwnMixing = Callable[[int, int], float]

_OFFSETS = {"metropolis": 1.0, "uniform": 1.0, "tamjidi": 2.0}
"""Tamjidi counts a node among its own neighbours."""


class Part(Generic[Value]):
    def __init__(self, value: Value) -> None:
        self.value = value

    def say(self) -> Any:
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
        said, self._said = self._said, True
        return None if said else self.value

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
        return mix(self.weights, self.values)  # type: ignore[no-any-return]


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


def mix(weights: Array, values: Sequence[Any]) -> Any:
    """The sum of weight × value, for anything that can be averaged. `weights` is values × lanes."""
    first = values[0]
    if isinstance(first, (Information, Shares)):
        return first.mix(weights, values)
    if isinstance(first, tuple):
        return tuple(mix(weights, column) for column in zip(*values, strict=True))
    if isinstance(first, Means):
        return Means(mix(weights, [means.values for means in values]))
    if not isinstance(first, np.ndarray | np.number | float | int):
        raise InputError(
            f"expected Information, Means, arrays or a tuple of those to add, found {brief(first)}"
        )
    arrays = [np.asarray(value, float) for value in values]
    if arrays[0].shape[: weights.ndim - 1] != weights.shape[1:]:
        raise InputError(f"expected a value for each lane to add, found {brief(first)}")
    return weighted_sum(weights, [array.ravel() for array in arrays]).reshape(arrays[0].shape)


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
        self.value, self._node, self._mixing, self._degree = value, node, mixing, None
        number = isinstance(mixing, (float, int))
        if not (0 <= mixing <= 1 if number else callable(mixing) or mixing in _OFFSETS):  # type: ignore[operator]
            raise InputError(
                f"mixing: expected one of {', '.join(_OFFSETS)}, a function of the two degrees or "
                f"a weight in [0, 1], found {brief(mixing)}"
            )
        self._by_degree = not number and mixing != "uniform"

    def say(self) -> tuple[Value, Any]:
        if self._by_degree:
            self._degree = self._node.degree
        return self.value, self._degree

    def hear(self, pieces: list[tuple[Value, Any]], arrived: Mask) -> None:
        values, degrees = [self.value], [self._degree]
        for value, degree in pieces:
            values.append(value)
            degrees.append(degree)
        # While no link changes, the degrees are the very same objects, and so are the weights.
        node, key = self._node, (self._mixing, arrived.tobytes(), *map(id, degrees))
        if node._mixed[0] != key:
            node._mixed = key, self._weights(degrees, arrived), degrees
        self.value = mix(node._mixed[1], values)

    def _weights(self, degrees: Sequence[Any], arrived: Mask) -> Array:
        rule = self._mixing
        table = np.array(degrees, float) if self._by_degree else np.zeros(0)
        if isinstance(rule, str):
            return mixing_weights(arrived, table, _OFFSETS[rule], 1.0)
        if not callable(rule):
            return mixing_weights(arrived, table, 0.0, float(rule))
        # Delayed messages can outnumber the links that are up now.
        pairs = np.broadcast_arrays(np.maximum(table[0], arrived.sum(axis=0)), table[1:])
        distinct, places = np.unique((pairs[0] + 1j * pairs[1])[arrived], return_inverse=True)
        weights = np.zeros(arrived.shape)
        weights[arrived] = np.array([float(rule(int(d.real), int(d.imag))) for d in distinct])[
            places
        ]
        if not (weights.min() >= 0 and (most := total(weights)).max() <= 1 + 1e-12):
            raise InputError(
                "mixing: expected weights from 0 whose sum is at most 1, found some from "
                f"{weights.min():g} with the sum {total(weights).max():g} at node {self._node.id!r}"
            )
        return np.concatenate([np.maximum(1 - most, 0)[None], weights])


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
    arrived = heard.arrived[rows]
    for place in range(len(rows) - 2, -1, -1):
        later = place + 1
        while later < len(rows) and heard[rows[later]].sender == heard[rows[place]].sender:
            arrived[place] &= ~arrived[later]
            later += 1
    return [pieces[row] for row in rows], arrived


def agree(
    node: Node, *parts: Part[Any], when: Any = None, turns: Sequence[bool] | None = None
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
    for sends in node.turns() if turns is None else turns:
        said = tuple([part.say() for part in parts])
        silent = not sends or (said[0] is None and all(piece is None for piece in said))
        if silent and not delayed:
            return
        heard = yield None if silent else said if when is None else When(when, said)
        for slot, part in enumerate(parts if heard else ()):
            pieces, arrived = [message.payload[slot] for message in heard], heard.arrived
            if delayed or said[slot] is None:
                pieces, arrived = newest(heard, pieces)
            if pieces:
                part.hear(pieces, arrived)
