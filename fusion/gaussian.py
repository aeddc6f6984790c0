"""Gaussian estimates in square-root and information form, and whitened measurements.

Each is one trial, or has a first axis of lanes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from netsim.arrays import Array, Indices, Mask
from netsim.errors import Breakdown, InputError
from netsim.fusion.kernels import kalman
from netsim.fusion.lanes import as_stack, break_down, not_invertible
from netsim.fusion.roots import covariance_root, joint_root, weighted_sum

if TYPE_CHECKING:
    from netsim.fusion.nonlinear import Motion
    from netsim.fusion.sensors import Reading

_NO_ROWS = np.empty((1, 0, 0))


@dataclass(frozen=True, slots=True, eq=False)
class Transition:
    """One step of x(k) = F x(k-1) + drive + noise · w, where w is unit noise and drive is B u."""

    F: Array
    noise: Array
    drive: Array
    _by_lane: tuple[Array, Array, Array] = field(init=False, repr=False)
    """The three with a first axis, which has an entry for each lane or one for all."""
    _lanes: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        given = [np.ascontiguousarray(part, float) for part in (self.F, self.noise, self.drive)]
        F, noise, drive = as_stack(given[0]), as_stack(given[1]), np.atleast_2d(given[2])
        for name, array in zip(("F", "noise", "drive"), given, strict=True):
            array.setflags(write=False)  # all nodes and protocols share them
            object.__setattr__(self, name, array)
        n, lanes = F.shape[-1], max(len(F), len(noise), len(drive))
        square = F.shape[1:] == noise.shape[1:] == (n, n) and drive.shape[1:] == (n,)
        if not (square and {len(F), len(noise), len(drive)} <= {1, lanes}):
            raise InputError(
                "expected an n × n F and noise and n numbers as the drive, found "
                f"{self.F.shape}, {self.noise.shape} and {self.drive.shape}"
            )
        object.__setattr__(self, "_by_lane", (F, noise, drive))
        object.__setattr__(self, "_lanes", lanes)

    def about(self, estimate: Gaussian) -> Transition:
        """The linear form near an estimate."""
        return self

    def move(self, x: Array) -> Array:
        """The next state without noise, for states that stand in columns."""
        return self.F @ x + self.drive[:, None]


def _require_pair(vector: Array, matrix: Array, names: str) -> None:
    has_columns = vector.ndim in (2, 3) and vector.size > 0
    if not has_columns or matrix.shape != (*vector.shape[:-1], vector.shape[-2]):
        vector_name, matrix_name = names.split()
        raise InputError(
            f"expected an n × runs {vector_name} and an n × n {matrix_name} (on lanes, one of "
            f"each per lane), found {vector.shape} and {matrix.shape}"
        )


@dataclass(frozen=True, eq=False)
class Gaussian:
    """An estimate: a mean and its covariance P. `Gaussian.from_covariance` makes one from P.

    Args:
        mean: An array of states × runs. On lanes, every array has the lane as its first axis.
        root: A square root of the covariance, with P = root · rootᵀ. It is kept upper triangular.
    """

    mean: Array
    root: Array = field(kw_only=True)

    def __post_init__(self) -> None:
        mean, root = (np.asarray(array, float, order="C") for array in (self.mean, self.root))
        _require_pair(mean, root, "mean root")
        not_upper = np.tril(root, -1).any(axis=(-2, -1), keepdims=True)
        if not_upper.any():
            root = np.ascontiguousarray(np.where(not_upper, joint_root(root), root))
        vars(self).update(mean=mean, root=root)

    @classmethod
    def _of(cls, mean: Array, root: Array) -> Gaussian:
        """Without the checks: both must be C-ordered floats."""
        estimate = object.__new__(cls)
        fields = estimate.__dict__
        fields["mean"], fields["root"] = mean, root
        return estimate

    def _by_lane(self) -> tuple[Array, Array]:
        """The mean and the root, with a lane axis even for one trial."""
        if self.mean.ndim == 3:
            return self.mean, self.root
        return self.mean[None], self.root[None]

    @classmethod
    def from_covariance(cls, mean: ArrayLike, P: ArrayLike) -> Gaussian:
        """Make an estimate from its mean and covariance.

        Args:
            mean: An array of states × runs.
            P: The covariance, which all runs share.
        """
        x, C = np.array(mean, dtype=float, order="C"), np.asarray(P, dtype=float)
        _require_pair(x, C, "mean P")
        finite = np.isfinite(C).all(axis=(-2, -1))
        break_down(~finite, Breakdown("a covariance overflowed"))
        root = covariance_root(np.where(finite[..., None, None], C, 0))
        deviations = np.linalg.norm(root, axis=-1, keepdims=True)
        largest = deviations.max(axis=-2, keepdims=True)
        round_off = 1e-6 * deviations * deviations.mT + 1e-14 * largest**2
        flawed = (np.abs(root @ root.mT - C) > round_off).any(axis=(-2, -1))
        break_down(flawed, Breakdown("a covariance is not symmetric and positive semidefinite"))
        root[flawed | ~finite] = np.nan
        return cls._of(x, root)

    @property
    def covariance(self) -> Array:
        """The covariance P."""
        return self.root @ self.root.mT

    def with_mean(self, mean: ArrayLike) -> Gaussian:
        """An estimate with the same covariance and another mean.

        Args:
            mean: An array of states × runs.
        """
        x = np.array(mean, dtype=float, order="C")
        _require_pair(x, self.root, "mean root")
        return Gaussian._of(x, self.root)

    def predict(self, step: Transition | Motion) -> Gaussian:
        """The Kalman prediction over one step.

        Args:
            step: That step's motion, as `node.dynamics.into(k)` gives it.
        """
        move = step.about(self)
        x, U = self._by_lane()
        F, noise, drive = move._by_lane
        lanes, n, _ = x.shape
        if drive.shape[1] != n or move._lanes not in (1, lanes):
            raise InputError(
                f"a motion with an F of shape {move.F.shape} cannot move a mean of shape "
                f"{self.mean.shape}"
            )
        mean, root = np.empty(x.shape), np.empty(U.shape)
        kalman.predict[n](x, U, F, noise, drive, mean, root)
        return Gaussian._of(mean, root) if x is self.mean else Gaussian._of(mean[0], root[0])

    def update(self, measurement: Measurement) -> Gaussian:
        """The Kalman update, in square-root form.

        Args:
            measurement: The readings to take in.
        """
        if not len(measurement):
            return self
        x, U = self._by_lane()
        A, b = as_stack(measurement.A), as_stack(measurement.b)
        lanes, n, runs = x.shape
        if A.shape[2] != n or b.shape[2] != runs or len(b) not in (1, lanes):
            raise _misfit(measurement, self)
        mean, root = np.empty(x.shape), np.empty(U.shape)
        kalman.update[n](x, U, A, b, mean, root)
        return Gaussian._of(mean, root) if x is self.mean else Gaussian._of(mean[0], root[0])

    def information(self) -> Information:
        """The same estimate in information form."""
        return local_information(self)

    def _blend(self, mask: Mask, other: Gaussian) -> Gaussian:
        shapes = self.mean.shape, other.mean.shape
        lanes = {shape[0] for shape in shapes if len(shape) == 3}
        if shapes[0][-2:] != shapes[1][-2:] or not lanes <= {1, len(mask)}:
            raise InputError(
                f"where: expected two means of one shape, in {len(mask)} lanes, found "
                f"{shapes[0]} and {shapes[1]}"
            )
        chosen = mask[:, None, None]
        mean = np.where(chosen, self.mean, other.mean)
        return Gaussian._of(mean, np.where(chosen, self.root, other.root))


class Information:
    """An estimate in information form. Independent pieces add, and a number scales both parts.

    It cannot be changed. A lane's Y and y share one row of numbers, so a sum is one operation.

    Args:
        Y: The information matrix P⁻¹.
        y: The information vector P⁻¹ x, as an array of states × runs.
    """

    __slots__ = ("_packed", "_shape")
    __array_ufunc__ = None  # so that a NumPy number on the left defers to __rmul__

    def __init__(self, Y: ArrayLike, y: ArrayLike) -> None:
        matrix, vector = np.asarray(Y, float), np.asarray(y, float)
        _require_pair(vector, matrix, "y Y")
        rows = [part.reshape(len(part), -1) for part in (as_stack(matrix), as_stack(vector))]
        self._packed: Array = np.concatenate(rows, axis=1)
        self._shape: tuple[int, ...] = vector.shape
        """That of y."""

    @classmethod
    def _of(cls, packed: Array, shape: tuple[int, ...]) -> Information:
        information = object.__new__(cls)
        information._packed, information._shape = packed, shape
        return information

    @property
    def states(self) -> int:
        return self._shape[-2]

    @property
    def Y(self) -> Array:
        """The information matrix P⁻¹."""
        return self._view(slice(self._shape[-2] ** 2))

    @property
    def y(self) -> Array:
        """The information vector P⁻¹ x, as an array of states × runs."""
        return self._view(slice(self._shape[-2] ** 2, None))

    def _view(self, part: slice) -> Array:
        *lanes, n, _ = self._shape
        view = self._packed[:, part].reshape(*lanes, n, -1)
        view.setflags(write=False)
        return view

    def _require_like(self, other: Information) -> None:
        if other._packed.shape != self._packed.shape or other._shape[-2] != self._shape[-2]:
            raise InputError(
                f"two pieces of Information differ in shape: their y are {self._shape} and "
                f"{other._shape}. On lanes, each has the lane as its first axis"
            )

    def __add__(self, other: Information) -> Information:
        if other._shape != self._shape:
            self._require_like(other)
        return Information._of(self._packed + other._packed, self._shape)

    def __sub__(self, other: Information) -> Information:
        if other._shape != self._shape:
            self._require_like(other)
        return Information._of(self._packed - other._packed, self._shape)

    def __mul__(self, factor: float | Array | Indices) -> Information:
        """On lanes, the factor may be one for each."""
        lanes = self._shape[:-2]
        if lanes and np.shape(factor) == lanes:
            return Information._of(self._packed * np.asarray(factor, float)[:, None], self._shape)
        return Information._of(self._packed * float(factor), self._shape)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float | Array) -> Information:
        return self * (1 / divisor)

    def gaussian(self) -> Gaussian:
        """The same estimate as a mean and a covariance."""
        lanes, n, runs = len(self._packed), self._shape[-2], self._shape[-1]
        mean, root = np.empty((lanes, n, runs)), np.empty((lanes, n, n))
        if not kalman.from_information[n](self._packed, mean, root):
            failed = np.isnan(root[:, 0, 0])
            mean[failed] = root[failed] = np.nan
            reason = "an information matrix is singular to working precision"
            not_invertible(failed.reshape(self._shape[:-2]), self.Y, reason)
        if len(self._shape) == 2:
            return Gaussian._of(mean[0], root[0])
        return Gaussian._of(mean, root)

    @staticmethod
    def mix(weights: ArrayLike, parts: Sequence[Information]) -> Information:
        """The sum of weight × part. On lanes, each weight may be one for each lane."""
        shape, shares = parts[0]._shape, np.asarray(weights, float, "C")
        if shares.ndim != 1 and shares.shape[1:] != shape[:-2]:
            raise InputError(f"expected a weight for each part, found the shape {shares.shape}")
        return Information._of(weighted_sum(shares, Information._rows_of(parts)), shape)

    @staticmethod
    def _rows_of(parts: Sequence[Information]) -> list[Array]:
        """The parts' numbers, once it is checked that they have one shape."""
        first, rows = parts[0], []
        for part in parts:
            if part._shape != first._shape:
                first._require_like(part)
            rows.append(part._packed)
        return rows

    @staticmethod
    def picked(parts: Sequence[Information], which: Indices, lanes: Indices) -> list[Information]:
        """For each row of `which`: in the listed lanes, the parts that it names there."""
        rows = np.array([packed[lanes] for packed in Information._rows_of(parts)])
        shape = len(lanes), *parts[0]._shape[1:]
        return [Information._of(packed, shape) for packed in rows[which, np.arange(len(lanes))]]

    def _blend(self, mask: Mask, other: Information) -> Information:
        return Information.mix(np.array([mask, ~mask]), [self, other])


@dataclass(frozen=True, eq=False)
class Measurement:
    """A node's readings at one step, scaled so that b = A x + unit noise.

    It is false if the node measured nothing. On lanes, a lane that lacks a reading has zero rows
    for it, and A and H have no lane axis where all lanes share them.

    Args:
        A: The whitened measurement matrix R^-½ H.
        b: The whitened readings R^-½ z, as an array of components × runs.
        H: The measurement matrix. A nonlinear sensor is linearised at the prediction.
    """

    A: Array
    b: Array
    H: Array
    _readings: Sequence[Reading] = field(default=(), init=False, repr=False)
    _rows: Mask | None = field(default=None, init=False, repr=False)
    """Lanes × rows: which are readings, unless all are."""

    def __post_init__(self) -> None:
        A, b, H = (np.asarray(array, float) for array in (self.A, self.b, self.H))
        fit = b.ndim in (2, 3) and A.ndim >= 2 and A.shape[:-1] in (b.shape[:-1], b.shape[-2:-1])
        if not fit or 0 in (A.shape[-1], b.shape[-1], *b.shape[:-2]):  # it may have no rows
            raise InputError(
                f"expected an m × n A and an m × runs b, found {A.shape} and {b.shape}"
            )
        vars(self).update(A=A, b=b, H=H)

    @classmethod
    def _of(
        cls, A: Array, b: Array, H: Array, readings: Sequence[Reading], rows: Mask | None = None
    ) -> Measurement:
        measurement = object.__new__(cls)
        own = measurement.__dict__
        own["A"], own["b"], own["H"], own["_readings"], own["_rows"] = A, b, H, readings, rows
        return measurement

    @classmethod
    def nothing(cls, states: int, runs: int) -> Measurement:
        return cls(np.empty((0, states)), np.empty((0, runs)), np.empty((0, states)))

    @classmethod
    def stack(cls, parts: Sequence[Measurement]) -> Measurement:
        """Independent measurements as one. There must be at least one part."""
        A, b, H = (stacked([getattr(part, name) for part in parts]) for name in "AbH")
        rows = None
        if any(part._rows is not None for part in parts):
            rows = np.concatenate([part._flags() for part in parts], axis=-1)
        return cls._of(A, b, H, [reading for part in parts for reading in part._readings], rows)

    def __len__(self) -> int:
        return int(self.b.shape[-2])

    def _flags(self) -> Mask:
        return np.ones(self.b.shape[:-1], bool) if self._rows is None else self._rows

    @property
    def count(self) -> Indices:
        """How many components were measured; on lanes, in each."""
        count: Indices = self._flags().sum(axis=-1)
        return count

    @property
    def z(self) -> Array:
        """The readings as the sensors gave them, components × runs; NaN where a lane has none."""
        if not self._readings:
            return self._unread(self.b)
        z = stacked([reading.z for reading in self._readings])
        return np.where(self._flags()[..., None], z.reshape(self.b.shape), np.nan)

    @property
    def R(self) -> Array:
        """The covariance that the filters assume for the noise of `z`."""
        if not self._readings:
            return self._unread(np.empty((0, 0)))
        R = block_diagonal([reading.R for reading in self._readings])
        return R[0] if R.ndim > self.b.ndim else R

    def _unread(self, empty: Array) -> Array:
        if len(self):
            raise InputError(
                "z and R are known of a node's own measurement, not of one made by you"
            )
        return empty

    def information(self) -> Information:
        """The new information (Hᵀ R⁻¹ H, Hᵀ R⁻¹ z)."""
        b, n = as_stack(self.b), self.A.shape[-1]
        lanes, rows, runs = b.shape
        packed = np.zeros((lanes, n * (n + runs)))
        if rows:
            kalman.gram[n](as_stack(self.A), b, packed)
        return Information._of(packed, (lanes, n, runs) if self.b.ndim == 3 else (n, runs))


def local_information(prediction: Gaussian, measurement: Measurement | None = None) -> Information:
    """p + m, as `prediction.information() + measurement.information()` but in one kernel."""
    x, U = prediction._by_lane()
    lanes, n, runs = x.shape
    A = b = _NO_ROWS
    if measurement is not None:
        A, b = as_stack(measurement.A), as_stack(measurement.b)
        if A.shape[2] != n or b.shape[2] != runs or len(b) != lanes:
            raise _misfit(measurement, prediction)
    packed, shape = np.empty((lanes, n * (n + runs))), prediction.mean.shape
    if not kalman.to_information[n](x, U, A, b, packed):
        failed = np.isnan(packed[:, 0])
        packed[failed] = np.nan
        reason = "a covariance is singular, so it has no inverse"
        not_invertible(failed.reshape(shape[:-2]), prediction.root, reason)
    return Information._of(packed, shape)


def _misfit(measurement: Measurement, estimate: Gaussian) -> InputError:
    return InputError(
        f"a measurement with an A of shape {measurement.A.shape} and a b of shape "
        f"{measurement.b.shape} cannot update a mean of shape {estimate.mean.shape}"
    )


def stacked(blocks: Sequence[Array]) -> Array:
    """Blocks of rows, one below the other. All lanes share a block that has no lane axis."""
    if len({block.ndim for block in blocks}) > 1:
        lanes = max(block.shape[:-2] for block in blocks)
        blocks = [np.broadcast_to(block, (*lanes, *block.shape[-2:])) for block in blocks]
    return np.concatenate(blocks, axis=-2)


def block_diagonal(blocks: Sequence[Array]) -> Array:
    size, start = sum(block.shape[-1] for block in blocks), 0
    whole = np.zeros((*max(block.shape[:-2] for block in blocks), size, size))
    for block in blocks:
        end = start + block.shape[-1]
        whole[..., start:end, start:end] = block
        start = end
    return whole
