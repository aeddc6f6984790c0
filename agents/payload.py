"""What a message may carry. Sealing a payload makes it read-only and counts its numbers."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netsim.arrays import Array, Indices
from netsim.errors import InputError, brief
from netsim.fusion.gaussian import Gaussian, Information, Measurement

Shape = tuple[int, ...]
"""That of a mean: states × runs, after the lanes if there are any."""

Count: TypeAlias = int | Annotated[Indices, "lanes"]
"""The numbers that one run sends: the same in all lanes, or in each."""


@dataclass(frozen=True, slots=True, eq=False)
class To:
    """Yield it to send a message to one node only.

    Args:
        listener: That node's index, as in `node.listeners`. On lanes it may be one for each.
        payload: What to send.
    """

    listener: ArrayLike
    payload: Any


@dataclass(frozen=True, slots=True, eq=False)
class When:
    """Yield it to send a message in some lanes only.

    Args:
        lanes: A mask: for each lane, whether to send.
        payload: What to send.
    """

    lanes: ArrayLike
    payload: Any


@dataclass(frozen=True, slots=True, eq=False)
class Sized:
    """A payload, or a part of one, whose size its sender states. Receivers get only the payload.

    Args:
        payload: What to send. It may hold arrays of any shape, with the lane first on lanes.
        bytes: Its size for one run. On lanes it may be one for each.
    """

    payload: Any
    bytes: ArrayLike


@dataclass(frozen=True, slots=True, eq=False)
class Stated:
    """In place of a count, for a payload with `Sized` parts: their bytes, and the other numbers."""

    numbers: Count
    bytes: Array

    __array_ufunc__ = None  # so that an array of counts on the left defers to __radd__

    def __add__(self, other: Count | Stated) -> Stated:
        if isinstance(other, Stated):
            return Stated(self.numbers + other.numbers, self.bytes + other.bytes)
        return Stated(self.numbers + other, self.bytes)

    __radd__ = __add__


class Sealable:
    """A payload that knows its own size."""

    __slots__ = ()

    def seal(self, shape: Shape) -> Count:
        """Freeze the contents, and count the numbers."""
        raise NotImplementedError


@dataclass(frozen=True, slots=True, eq=False)
class Means(Sealable):
    """Marks an array in a message as having a column for each run. One column counts as sent.

    Args:
        values: The array, such as `estimate.mean`. A receiver finds it in `payload.values`.
    """

    values: Array

    def seal(self, shape: Shape) -> int:
        count, runs = _numbers(self.values, shape), shape[-1]
        has_runs = self.values.ndim >= len(shape) and self.values.shape[-1] == runs
        return count // runs if has_runs else count


def freeze(*arrays: NDArray[np.generic]) -> None:
    for array in arrays:
        array.setflags(write=False)
        if isinstance(array.base, np.ndarray):  # a view could be changed through it
            array.base.setflags(write=False)


def triangle(n: int) -> int:
    """The numbers in a symmetric or triangular n × n matrix."""
    return n * (n + 1) // 2


def estimate_size(n: int) -> int:
    """The numbers in one estimate of n states: a triangle and a vector."""
    return n * (n + 3) // 2


def set_size(members: Indices, nodes: int) -> Indices:
    """The numbers in a set of nodes: the shorter of a list of ids and a bitmap of all nodes."""
    return np.minimum(members, math.ceil(nodes / 64))


def _numbers(array: Array, shape: Shape) -> int:
    """The count in one lane."""
    if array.dtype.hasobject:
        raise InputError("a message holds an array of objects, which could change once sent")
    if len(shape) == 3 and array.shape[:1] != shape[:1]:
        raise InputError(
            f"on lanes, an array in a message has the lane as its first axis, so expected a length "
            f"of {shape[0]}, found the shape {array.shape}"
        )
    freeze(array)
    count = array.size // (shape[0] if len(shape) == 3 else 1)
    return 2 * count if array.dtype.kind == "c" else count


def _array(array: Array, shape: Shape) -> int:
    if array.shape == shape[:-2] and array.dtype.kind == "f":  # one number a lane
        freeze(array)
        return 1
    if array.ndim >= len(shape):
        raise InputError(
            f"a message holds an array of shape {array.shape}, whose size is ambiguous: "
            "send netsim.Means(array) if it has a column per run, and flatten it if not"
        )
    return _numbers(array, shape)


def _number(number: object, shape: Shape) -> int:
    return 1


def _information(part: Information, shape: Shape) -> int:
    return estimate_size(part.states)


def _gaussian(estimate: Gaussian, shape: Shape) -> int:
    freeze(estimate.root, estimate.mean)
    return estimate_size(estimate.mean.shape[-2])


def _measurement(rows: Measurement, shape: Shape) -> Count:
    freeze(rows.A, rows.b, rows.H)
    count: Count = rows.count if len(shape) == 3 else len(rows)
    per_row: int = rows.A.shape[-1] + 1
    return per_row * count


def _parts(parts: tuple[object, ...] | frozenset[object], shape: Shape) -> Count | Stated:
    total: Count | Stated = 0
    for part in parts:
        total = total + _SEALS.get(type(part), _other)(part, shape)
    return total


def _sized(part: Sized, shape: Shape) -> Stated:
    size = np.asarray(part.bytes)
    is_size = size.dtype.kind in "iuf" and size.shape in ((), shape[:-2])
    if not (is_size and ((size >= 0) & (size < 2**40)).all()):
        raise InputError(
            "Sized: expected bytes from 0, as one number or on lanes one for each, "
            f"found {brief(part.bytes)}"
        )
    _seal_any_shape(part.payload, shape)
    return Stated(0, size.astype(float))


def _seal_any_shape(payload: object, shape: Shape) -> None:
    if isinstance(payload, Sized):
        raise InputError("Sized: found one inside another; state each size once")
    if isinstance(payload, tuple):
        for part in payload:
            _seal_any_shape(part, shape)
    elif isinstance(payload, np.ndarray):
        _numbers(payload, shape)
    else:
        seal(payload, shape)


def rebuilt(parts: tuple[object, ...], new: Sequence[object]) -> tuple[object, ...]:
    """A tuple of the same kind with the new parts; or that very one, if none has changed."""
    if all(map(operator.is_, parts, new)):
        return parts
    is_named = hasattr(parts, "_fields")
    return type(parts)(*new) if is_named else tuple(new)  # type: ignore[arg-type]


def without_sizes(payload: object) -> object:
    if isinstance(payload, Sized):
        return payload.payload
    if isinstance(payload, tuple):
        return rebuilt(payload, [without_sizes(part) for part in payload])
    return payload


_Seal = Callable[[Any, Shape], Count | Stated]
_SEALS: dict[type, _Seal] = {
    Information: _information,
    Gaussian: _gaussian,
    Measurement: _measurement,
    np.ndarray: _array,
    Sized: _sized,
    tuple: _parts,
    frozenset: _parts,
    type(None): lambda part, _: 0,
    **dict.fromkeys((int, float, bool, str), _number),
}


def seal(payload: object, shape: Shape) -> Count | Stated:
    """Make a payload read-only, and count the numbers."""
    return _SEALS.get(type(payload), _other)(payload, shape)


def _other(payload: object, shape: Shape) -> Count | Stated:
    if isinstance(payload, Sealable):
        return payload.seal(shape)
    if isinstance(payload, tuple):
        return _parts(payload, shape)
    if isinstance(payload, np.number | np.bool_):
        return 1
    if isinstance(payload, np.ndarray):
        return _array(payload, shape)
    if isinstance(payload, To | When):
        raise InputError(f"{type(payload).__name__} goes around a whole payload, not inside one")
    raise InputError(
        f"a message holds a {type(payload).__name__}, which could change once sent; expected "
        "Gaussian, Information, Measurement, Means, a number, a vector, or a tuple of those"
    )
