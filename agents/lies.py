"""Liars: nodes that falsify every estimate and measurement that they send."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np

from netsim.agents.payload import Means, Sized, rebuilt
from netsim.arrays import Array, Mask
from netsim.channels.models import Interval
from netsim.errors import InputError
from netsim.fusion.gaussian import Gaussian, Information, Measurement
from netsim.fusion.sensors import Raw


@dataclass(frozen=True, eq=False)
class Lie:
    """As if the state were `offset` further on, with the covariance divided by `confidence`.

    What has passed several liars may have a lie for each lane.
    """

    offset: Annotated[Array, "... states 1"]
    confidence: Annotated[Array, "... 1 1"]
    tables: tuple[int, ...] = ()
    """The numbers of the tables that it comes from, which tell one lie from another."""

    @classmethod
    def of(cls, offset: Annotated[Array, "states"], confidence: float, table: int) -> Lie:
        return cls(offset[:, None], np.full((1, 1), confidence), (table,))

    def then(self, other: Lie) -> Lie:
        offset, confidence = self.offset + other.offset, self.confidence * other.confidence
        return Lie(offset, confidence, self.tables + other.tables)

    @classmethod
    def none(cls, states: int) -> Lie:
        return cls(np.zeros((states, 1)), np.ones((1, 1)))

    def within(self, lanes: Mask, elsewhere: Lie) -> Lie:
        chosen = lanes[:, None, None]
        offset = np.where(chosen, self.offset, elsewhere.offset)
        return Lie(offset, np.where(chosen, self.confidence, elsewhere.confidence))

    def gaussian(self, estimate: Gaussian) -> Gaussian:
        self._require_states(estimate.mean.shape[-2])
        return Gaussian._of(estimate.mean + self.offset, estimate.root / np.sqrt(self.confidence))

    def information(self, estimate: Information) -> Information:
        self._require_states(estimate.states)
        Y, y = estimate.Y, estimate.y
        return Information(self.confidence * Y, self.confidence * (y + Y @ self.offset))

    def rows(self, measurement: Measurement) -> Measurement:
        """Only the whitened rows, which are all that a filter needs."""
        self._require_states(measurement.A.shape[-1])
        A, b, scale = measurement.A, measurement.b, np.sqrt(self.confidence)
        shift = (A * self.offset.mT).sum(axis=-1, keepdims=True)
        return Measurement._of(scale * A, scale * (b + shift), measurement.H, (), measurement._rows)

    def measurement(self, measurement: Measurement) -> Measurement:
        """With z and R too, if it has them."""
        false = self.rows(measurement)
        if not measurement._readings:
            return false
        z, R = measurement.z + measurement.H @ self.offset, measurement.R / self.confidence
        reading = Raw(measurement._readings[0].sensor, z, R)
        return Measurement._of(false.A, false.b, false.H, [reading], false._rows)

    def _require_states(self, found: int) -> None:
        expected = self.offset.shape[-2]
        if found != expected:
            raise InputError(
                f"a liar's offset has {expected} states, but it sends an estimate of {found}"
            )


class Spell(NamedTuple):
    """The steps at which a node tells one lie."""

    steps: Interval
    lie: Lie

    def without_offset(self) -> Spell:
        return Spell(self.steps, replace(self.lie, offset=np.zeros_like(self.lie.offset)))


def lie_at(spells: Sequence[Spell], step: int) -> Lie | None:
    """Spells that overlap add their offsets, and multiply their confidences."""
    total = None
    for spell in spells:
        if step in spell.steps:
            total = spell.lie if total is None else total.then(spell.lie)
    return total


class Falsifiable:
    """A payload of a built-in protocol that holds estimates or measurements."""

    __slots__ = ()

    def falsified(self, lie: Lie) -> object:
        raise NotImplementedError

    def turned(self, shift: Lie) -> object:
        """The same payload for a receiver whose angles are whole turns further on."""
        return self.falsified(shift)


def falsified(payload: object, lie: Lie, shape: tuple[int, ...]) -> object:
    """A false copy; or the payload itself, if nothing in it speaks of the state.

    `shape` is that of a mean. `Means` of that shape are taken for one.
    """
    if isinstance(payload, Gaussian):
        return lie.gaussian(payload)
    if isinstance(payload, Information):
        return lie.information(payload)
    if isinstance(payload, Measurement):
        return lie.measurement(payload)
    if isinstance(payload, Means) and np.shape(payload.values) == shape:
        return Means(payload.values + lie.offset)
    if isinstance(payload, Falsifiable):
        return payload.falsified(lie)
    if isinstance(payload, Sized):
        false = falsified(payload.payload, lie, shape)
        return payload if false is payload.payload else Sized(false, payload.bytes)
    if isinstance(payload, tuple):
        return rebuilt(payload, [falsified(part, lie, shape) for part in payload])
    return payload
