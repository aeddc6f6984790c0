"""Sensors, the readings that they give, and how a filter turns those into whitened rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Mask
from netsim.fusion.angles import LinearInAngles
from netsim.fusion.gaussian import Gaussian, Measurement, block_diagonal, stacked
from netsim.fusion.nonlinear import Function, Tangent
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
    offset: Annotated[Array, "components"] | None = None
    """What is added to H x, such as a landmark's place."""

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
        if isinstance(self.h, Function):
            return self.h(x, lanes)
        return self.with_offset(self.h @ x)

    def with_offset(self, z: Array) -> Array:
        return z if self.offset is None else z + self.offset[:, None]

    def without_offset(self, z: Array) -> Array:
        return z if self.offset is None else z - self.offset[:, None]

    def whitened(self, z: Array) -> Array:
        """The b of a `Whitened` reading."""
        return shared(whiten(self.R, self.without_offset(z)))

    def needs_spread(self, unscented: bool) -> bool:
        """Whether its linear form near an estimate depends on that estimate's covariance."""
        return isinstance(self.h, Function) and (unscented or self.h.jacobian is None)

    def difference(self, a: Array, b: Array) -> Array:
        return self.h.difference(a, b) if isinstance(self.h, Function) else a - b

    def near(self, x: Array, root: Array, unscented: bool, lanes: Mask | None = None) -> Tangent:
        if isinstance(self.h, Function):
            return self.h.near(x, root, unscented, lanes)
        return Tangent(self.expected(x), self.h)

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
        return self.sensor.with_offset(self.sensor.root @ self.b)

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
    first = readings[0]
    alone_on_lanes = len(readings) == 1 and estimate.mean.ndim == 3
    if alone_on_lanes and isinstance(first, Whitened) and first.present is None:  # the usual case
        return Measurement._of(first.sensor.rows, first.b, first.sensor.H, readings)
    # The unscented filter takes a node's nonlinear sensors together.
    together = [r for r in readings if unscented and isinstance(r, Raw) and not _reads_angles(r)]
    apart = [reading for reading in readings if reading not in together] if together else readings
    pieces = _one_by_one(apart, estimate)
    if together:
        readings = [*apart, *together]
        pieces.append(_expanded(together, estimate, unscented))
    A, b, H, present = pieces[0] if len(pieces) == 1 else _joined(pieces)
    if estimate.mean.ndim == 2:  # one trial has no lane axis, and no rows for what it lacks
        kept = slice(None) if present is None else present[0]
        A, b, H = (shared(part.reshape(part.shape[-2:])[kept]) for part in (A, b, H))
        return Measurement._of(A, b, H, readings if present is None else _trimmed(readings))
    if present is not None:
        A, b, H = (_only(present, part) for part in (A, b, H))
    return Measurement._of(A, b, H, readings, present)


def _reads_angles(reading: Reading) -> bool:
    return isinstance(reading.sensor.h, LinearInAngles)


def _one_by_one(readings: Sequence[Reading], estimate: Gaussian) -> list[_Rows]:
    """The extended filter's rows of each reading.

    A reading of an angle wraps about what the earlier ones say. About a vague prediction of 0,
    readings of 3.1 and -3.1 would be taken for a turn apart, and their mean for 0.
    """
    pieces, guide = [], estimate
    earlier: Reading | None = None
    for reading in readings:
        if isinstance(reading, Whitened):
            pieces.append(_plain(reading))
        elif _reads_angles(reading):
            if earlier is not None:
                guide = guide.update(linearise([earlier], guide))
            pieces.append(_expanded([reading], guide, unscented=False))
            earlier = reading
        else:
            pieces.append(_expanded([reading], estimate, unscented=False))
    return pieces


def _only(present: Annotated[Mask, "lanes rows"], part: Array) -> Array:
    """With zeros for the other rows. NumPy is slow along a short last axis, so they go as one."""
    (lanes, rows), width = present.shape, part.shape[-1]
    kept = np.where(present.repeat(width, axis=1), part.reshape(-1, rows * width), 0)
    return kept.reshape(lanes, rows, width)


class _Rows(NamedTuple):
    """Some rows of a `Measurement`."""

    A: Array
    b: Annotated[Array, "lanes rows runs"]
    H: Array
    present: Annotated[Mask, "lanes rows"] | None
    """None if every lane has them all."""


def _plain(reading: Whitened) -> _Rows:
    sensor, present = reading.sensor, reading.present
    if present is not None:
        present = present[:, None].repeat(len(sensor.H), axis=1)
    return _Rows(sensor.rows, reading.b, sensor.H, present)


def _joined(pieces: Sequence[_Rows]) -> _Rows:
    present = None
    if any(piece.present is not None for piece in pieces):
        masks = [
            np.ones(piece.b.shape[:2], bool) if piece.present is None else piece.present
            for piece in pieces
        ]
        present = np.concatenate(masks, axis=1)
    return _Rows(
        stacked([piece.A for piece in pieces]),
        stacked([piece.b for piece in pieces]),
        stacked([piece.H for piece in pieces]),
        present,
    )


def _has(reading: Raw) -> Annotated[Mask, "lanes components"]:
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


class _Linear(NamedTuple):
    """z = H x + noise of covariance R + residual · unit noise, in each lane."""

    H: Array
    z: Array
    R: Array
    residual: Array | None


def _linear_form(reading: Raw, x: Array, root: Array, unscented: bool) -> _Linear:
    """z becomes (z - h(x), angles wrapped) + H x. A lag adds the motion's noise to R."""
    sensor, lag, R = reading.sensor, reading.lag, reading.R
    if lag is None:
        value, H, residual = sensor.near(x, root, unscented, reading.present)
    else:
        value, H, residual = sensor.near(lag.B @ x, lag.B @ root, unscented, reading.present)
        H = H @ lag.B
        R = R + H @ lag.Q @ H.mT
    if isinstance(sensor.h, Function):
        return _Linear(H, sensor.difference(reading.z, value) + H @ x, R, residual)
    H = np.broadcast_to(H, (len(x), *H.shape[-2:]))
    return _Linear(H, sensor.without_offset(reading.z), R, None)


def _expanded(readings: Sequence[Raw], estimate: Gaussian, unscented: bool) -> _Rows:
    """The readings' linear forms about the estimate, whitened together."""
    forms = [_linear_form(reading, *estimate._by_lane(), unscented) for reading in readings]
    H, z, R, _ = forms[0]
    if len(forms) > 1:
        H, z = stacked([form.H for form in forms]), stacked([form.z for form in forms])
        R = block_diagonal([form.R for form in forms])
    if unscented:  # R grows by what the linear form leaves out
        left = stacked([np.zeros(f.H.shape) if f.residual is None else f.residual for f in forms])
        R = R + (left[:, :, None] * left[:, None]).sum(axis=-1)
    H_and_z = np.concatenate((H, z), axis=-1)
    present = np.concatenate([_has(reading) for reading in readings], axis=1)
    complete = present.all()
    if not complete:
        R = np.where(present[:, None] & present[..., None], R, np.eye(present.shape[1]))
        H_and_z = np.where(present[..., None], H_and_z, 0)
    white, n = whiten(R, H_and_z), H.shape[-1]
    return _Rows(white[..., :n], white[..., n:], H, None if complete else present)


def innovation_square(prediction: Gaussian, measurement: Measurement) -> Array:
    """νᵀ S⁻¹ ν of the first run; on lanes, in each.

    Products are written as sums along one row, so that zero rows change no digit of the others.
    """
    A = measurement.A
    AU = (A[..., None, :] * prediction.root.mT[..., None, :, :]).sum(axis=-1)
    S = (AU[..., None, :] * AU[..., None, :, :]).sum(axis=-1) + np.eye(len(measurement))
    innovation = measurement.b[..., 0] - (A * prediction.mean.mT[..., :1, :]).sum(axis=-1)
    white = whiten(S, innovation[..., None])[..., 0]
    return np.cumsum(white**2, axis=-1)[..., -1]


def gated(
    readings: Sequence[Reading], prediction: Gaussian, unscented: bool, gate: float
) -> list[Reading]:
    """Each reading, in the lanes where its squared, whitened innovation is within the gate."""
    kept = []
    for reading in readings:
        square = innovation_square(prediction, linearise([reading], prediction, unscented))
        passed = ~np.atleast_1d(square > gate)
        if passed.all():
            kept.append(reading)
        elif passed.any():
            kept.append(within(reading, passed))
    return kept


def by_lane(place: Array) -> Annotated[Array, "coordinates lanes"]:
    """A position that all lanes share becomes one column."""
    return place.reshape(len(place), -1)


def range_from(place: Array, states: Sequence[int]) -> Function:
    """The distance from `place` to the position held in `states`."""
    axes = list(states)

    def h(x: Array, place: Array) -> Array:
        squares = sum((x[axis] - at) ** 2 for axis, at in zip(axes, place, strict=True))
        distance: Array = np.sqrt(squares)
        return distance[None]

    def jacobian(x: Array, place: Array) -> Array:
        H, distance = np.zeros((1, *x.shape)), h(x, place)
        distance[distance == 0] = 1  # on top of the sensor there is no direction to measure
        H[0, axes] = (x[axes] - place) / distance
        return H

    return Function(h, 1, jacobian, place=by_lane(place))


def bearing_from(place: Array, states: Sequence[int]) -> Function:
    """The direction of the target from `place`: radians anticlockwise from the first axis."""
    first, second = states[:2]

    def h(x: Array, place: Array) -> Array:
        angle: Array = np.arctan2(x[second] - place[1], x[first] - place[0])
        return angle[None]

    def jacobian(x: Array, place: Array) -> Array:
        east, north = x[first] - place[0], x[second] - place[1]
        H, squared = np.zeros((1, *x.shape)), east**2 + north**2
        squared[squared == 0] = 1
        H[0, first], H[0, second] = -north / squared, east / squared
        return H

    return Function(h, 1, jacobian, angles=[0], place=by_lane(place))
