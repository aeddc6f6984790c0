"""Sensors, the readings that they give, and how a filter turns those into whitened rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netsim.arrays import Array, Mask
from netsim.fusion.gaussian import Gaussian, Measurement, block_diagonal, stacked
from netsim.fusion.nonlinear import Function, Tangent, on_lanes
from netsim.fusion.roots import whiten


def shared(array: Array) -> Array:
    """A read-only view: all protocols get the same readings."""
    view = array.view()
    view.setflags(write=False)
    return view


@dataclass(frozen=True, eq=False)
class SensorModel:
    """A sensor at one step and place: z = h(x) + v, with cov v = R. A matrix for h is H."""

    h: Array | Function
    R: Array
    coordinates: int = 0
    """How many numbers say where it stands, if h depends on that."""

    @cached_property
    def root(self) -> Array:
        return np.linalg.cholesky(self.R).astype(float)

    @cached_property
    def H(self) -> Array:
        assert not isinstance(self.h, Function)
        return shared(self.h)

    @cached_property
    def rows(self) -> Array:
        """R^-½ H"""
        return shared(whiten(self.R, self.H))

    def expected(self, x: Array, lanes: Mask | None = None) -> Array:
        """h of lanes × n × runs states."""
        return self.h(x, lanes) if isinstance(self.h, Function) else self.h @ x

    def difference(self, a: Array, b: Array) -> Array:
        return self.h.difference(a, b) if isinstance(self.h, Function) else a - b

    def near(self, x: Array, root: Array, unscented: bool, lanes: Mask | None = None) -> Tangent:
        if isinstance(self.h, Function):
            return self.h.near(x, root, unscented, lanes)
        return Tangent(self.h @ x, self.h)

    def jacobian(self, x: Array) -> Array:
        """H at one state vector."""
        slope = self.near(x[None, :, None], np.eye(len(x))[None], False).slope
        return slope.reshape(-1, len(x))


class Lag(NamedTuple):
    """A reading from between two steps is one of B x + noise, where cov noise = Q."""

    B: Array
    Q: Array


@dataclass(slots=True, eq=False)
class Whitened:
    """The plain reading of a linear sensor, as b = R^-½ z: lanes × components × runs."""

    sensor: SensorModel
    b: Array
    present: Mask | None = None
    """The lanes that have it, unless all do."""

    @property
    def z(self) -> Array:
        return self.sensor.root @ self.b

    @property
    def R(self) -> Array:
        return self.sensor.R


@dataclass(slots=True, eq=False)
class Raw:
    """A reading that is whitened only at an estimate. NaN marks a component that it lacks."""

    sensor: SensorModel
    z: Array
    R: Array
    present: Mask | None = None
    lag: Lag | None = None


Reading = Whitened | Raw


def within(reading: Reading, lanes: Mask) -> Reading:
    """The reading, in those lanes only."""
    present = lanes if reading.present is None else lanes & reading.present
    return dataclasses.replace(reading, present=present)


def numbers(reading: Reading) -> int:
    """How many numbers it takes to pass a reading on: whitened rows, or z, R and the place."""
    sensor = reading.sensor
    if isinstance(reading, Whitened):
        return sensor.H.size + len(sensor.H)
    m = int(np.count_nonzero(~np.isnan(reading.z[..., 0]).all(axis=0)))
    if not isinstance(sensor.h, Function):
        return m * (len(sensor.H.T) + 1)
    return m * (m + 3) // 2 + sensor.coordinates + (reading.lag is not None)


def linearise(
    readings: Sequence[Reading], estimate: Gaussian, unscented: bool = False
) -> Measurement:
    """All the readings as one measurement; nonlinear ones are expanded about the estimate."""
    if not readings:
        *lanes, n, runs = estimate.mean.shape
        none = np.empty((0, n))
        return Measurement._of(none, np.empty((*lanes, 0, runs)), none, ())
    if unscented and (raw := [r for r in readings if isinstance(r, Raw)]):
        plain = [reading for reading in readings if isinstance(reading, Whitened)]
        readings = [*plain, *raw]
        pieces = [*map(_plain, plain), _expanded(raw, estimate, True)]
    else:
        pieces = [
            _plain(r) if isinstance(r, Whitened) else _expanded([r], estimate, unscented)
            for r in readings
        ]
    A, b, H, rows = pieces[0] if len(pieces) == 1 else _joined(pieces)
    if estimate.mean.ndim == 2:  # one trial has no lane axis, and no rows for what it lacks
        kept = slice(None) if rows is None else rows[0]
        A, b, H = (shared(part.reshape(part.shape[-2:])[kept]) for part in (A, b, H))
        return Measurement._of(A, b, H, readings if rows is None else _trimmed(readings))
    if rows is not None:
        A, b, H = (np.where(rows[..., None], part, 0) for part in (A, b, H))
    return Measurement._of(A, b, H, readings, rows)


_Piece = tuple[Array, Array, Array, Mask | None]
"""A, b, H, and which of their rows each lane has."""


def _plain(reading: Whitened) -> _Piece:
    sensor, present = reading.sensor, reading.present
    rows = None if present is None else present[:, None].repeat(len(sensor.H), axis=1)
    return sensor.rows, reading.b, sensor.H, rows


def _joined(pieces: Sequence[_Piece]) -> _Piece:
    A, b, H, rows = zip(*pieces, strict=True)
    flags = None
    if any(own is not None for own in rows):
        every = [
            np.ones(part.shape[:2], bool) if own is None else own
            for part, own in zip(b, rows, strict=True)
        ]
        flags = np.concatenate(every, axis=1)
    return stacked(A), stacked(b), stacked(H), flags


def _has(reading: Raw) -> Mask:
    known: Mask = ~np.isnan(reading.z[..., 0])
    return known if reading.present is None else known & reading.present[:, None]


def _trimmed(readings: Sequence[Reading]) -> list[Reading]:
    """One trial's readings with the components that it has, for `Measurement.z` and `R`."""
    kept: list[Reading] = []
    for reading in readings:
        if isinstance(reading, Raw):
            has = _has(reading)[0]
            kept.append(Raw(reading.sensor, reading.z[:, has], reading.R[..., has, :][..., has]))
        elif reading.present is None or reading.present[0]:
            kept.append(reading)
    return kept


def _expanded(readings: Sequence[Raw], estimate: Gaussian, unscented: bool) -> _Piece:
    """z becomes (z - h(x), angles wrapped) + H x, and R grows by what that form leaves out."""
    x, root = on_lanes(estimate)
    slopes, values, noises, residuals = [], [], [], []
    for reading in readings:
        sensor, lag, R = reading.sensor, reading.lag, reading.R
        then = (x, root) if lag is None else (lag.B @ x, lag.B @ root)
        value, H, residual = sensor.near(*then, unscented, reading.present)
        if lag is not None:
            H = H @ lag.B
            R = R + H @ lag.Q @ H.mT
        linear = not isinstance(sensor.h, Function)
        values.append(reading.z if linear else sensor.difference(reading.z, value) + H @ x)
        slopes.append(np.broadcast_to(H, (len(x), *H.shape[-2:])) if linear else H)
        noises.append(R)
        residuals.append(np.zeros(slopes[-1].shape) if residual is None and unscented else residual)
    H, z, C = slopes[0], values[0], noises[0]
    if len(readings) > 1:
        H, z, C = stacked(slopes), stacked(values), block_diagonal(noises)
    if unscented:
        left = stacked(residuals)  # type: ignore[arg-type]
        C = C + (left[:, :, None] * left[:, None]).sum(axis=-1)
    both, rows = np.concatenate((H, z), axis=-1), np.concatenate([*map(_has, readings)], axis=1)
    if not (whole := rows.all()):
        C = np.where(rows[:, None] & rows[..., None], C, np.eye(rows.shape[1]))
        both = np.where(rows[..., None], both, 0)
    white, n = whiten(C, both), H.shape[-1]
    return white[..., :n], white[..., n:], H, None if whole else rows


def innovation_square(prediction: Gaussian, measurement: Measurement) -> Any:
    """νᵀ S⁻¹ ν of the first run; on lanes, in each."""
    A = measurement.A[..., None]
    spread = (A.mT * prediction.root.mT[..., None, :, :]).sum(axis=-1)
    S = (spread[..., None, :] * spread[..., None, :, :]).sum(axis=-1) + np.eye(len(measurement))
    gap = measurement.b[..., 0] - (measurement.A * prediction.mean.mT[..., :1, :]).sum(axis=-1)
    return np.cumsum(whiten(S, gap[..., None])[..., 0] ** 2, axis=-1)[..., -1]


def gated(
    readings: Sequence[Reading], prediction: Gaussian, unscented: bool, gate: float
) -> list[Reading]:
    """Each reading, in the lanes where its squared, whitened innovation is within the gate."""
    kept = []
    for reading in readings:
        square = innovation_square(prediction, linearise([reading], prediction, unscented))
        if (lanes := ~np.atleast_1d(square > gate)).any():
            kept.append(reading if lanes.all() else within(reading, lanes))
    return kept


def range_from(place: Array, states: Sequence[int]) -> Function:
    """The distance from `place` to the position held in `states`."""
    axes = list(states)

    def h(x: Array) -> Array:
        squares: Any = sum((x[axis] - at) ** 2 for axis, at in zip(axes, place, strict=True))
        distance: Array = np.sqrt(squares)
        return distance[None]

    def jacobian(x: Array) -> Array:
        H, distance = np.zeros((1, *x.shape)), h(x)
        distance[distance == 0] = 1  # on top of the sensor there is no direction to measure
        H[0, axes] = (x[axes] - place[:, None]) / distance
        return H

    return Function(h, 1, jacobian)


def bearing_from(place: Array, states: Sequence[int]) -> Function:
    """The direction of the target from `place`: radians anticlockwise from the first axis."""
    first, second = states[:2]

    def h(x: Array) -> Array:
        angle: Array = np.arctan2(x[second] - place[1], x[first] - place[0])
        return angle[None]

    def jacobian(x: Array) -> Array:
        east, north = x[first] - place[0], x[second] - place[1]
        H, squared = np.zeros((1, *x.shape)), east**2 + north**2
        squared[squared == 0] = 1
        H[0, first], H[0, second] = -north / squared, east / squared
        return H

    return Function(h, 1, jacobian, angles=[0])
