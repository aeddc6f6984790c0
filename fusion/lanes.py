"""Lanes: many trials side by side, each with its own covariances.

On lanes, every array of an estimate has the lane as its first axis. Without that axis it is one
trial. A mask has a boolean per lane, and a stack of masks or weights has the lane last.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from netsim.arrays import Array, Mask
from netsim.errors import Breakdown, InputError, Unrepresentable, brief

Value = TypeVar("Value")


class Failure(NamedTuple):
    lanes: Mask
    error: Breakdown


_FAILURES: ContextVar[list[Failure]] = ContextVar("failures")


@contextmanager
def tolerating() -> Iterator[list[Failure]]:
    """Inside, a lane that breaks down turns to NaN and the others go on. The list says why."""
    token = _FAILURES.set([])
    try:
        yield _FAILURES.get()
    finally:
        _FAILURES.reset(token)


def break_down(failed: Mask | np.bool_, error: Breakdown) -> None:
    """Raise the error, unless it concerns lanes and is tolerated."""
    if not failed.any():
        return
    failures = _FAILURES.get(None)
    if failures is None or not failed.ndim:
        raise error
    failures.append(Failure(np.asarray(failed), error))


def not_invertible(failed: Mask, matrices: Array, reason: str) -> None:
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    break_down(failed & finite, Unrepresentable(reason))
    break_down(failed & ~finite, Breakdown("numbers overflowed"))


def as_stack(matrices: Array) -> Array:
    """As kernels take them: in C order, and with a lane axis even for one matrix."""
    return np.ascontiguousarray(matrices if matrices.ndim == 3 else matrices[None])


def as_mask(value: object, lanes: tuple[int, ...]) -> Mask:
    """One boolean for all lanes, or one for each."""
    mask = np.asarray(value)
    if mask.dtype != bool or mask.shape not in ((), lanes):
        wanted = f"a boolean for each of {lanes[0]} lanes" if lanes else "one boolean"
        raise InputError(f"expected {wanted}, found {brief(value)} of shape {mask.shape}")
    return mask


def where(lanes: ArrayLike, this: Value, other: Value) -> Value:
    """Choose between two values, lane by lane.

    Args:
        lanes: A mask, with a boolean for each lane.
        this: The value where the mask is true: an estimate, an array whose first axis is the lane,
            or a tuple of those.
        other: The value in the other lanes.
    """
    mask = as_mask(lanes, np.shape(lanes)[:1])
    count = np.count_nonzero(mask)
    if count == 0:
        return other
    if count == mask.size or this is other:
        return this
    return _blend(mask, this, other)  # type: ignore[no-any-return]


def _blend(mask: Mask, this: Any, other: Any) -> Any:
    if isinstance(this, tuple):
        return tuple(_blend(mask, *pair) for pair in zip(this, other, strict=True))
    if hasattr(this, "_blend"):
        return this._blend(mask, other)
    if dataclasses.is_dataclass(this) and not isinstance(this, type):
        names = [field.name for field in dataclasses.fields(this)]
        own = {name: _blend(mask, getattr(this, name), getattr(other, name)) for name in names}
        return dataclasses.replace(this, **own)
    rank = max(np.ndim(this), np.ndim(other), 1)
    return np.where(mask.reshape(-1, *(1,) * (rank - 1)), this, other)


def total(terms: Array) -> Array:
    """The sum over the first axis, term by term, so that zeros among them change no digit."""
    sums: Array = np.cumsum(terms, axis=0)[-1]
    return sums
