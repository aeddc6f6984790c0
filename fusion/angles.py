"""States that are angles. Estimates of them stay continuous, and differences wrap at ±π."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from netsim.arrays import Array
from netsim.fusion.nonlinear import Function

TURN = 2 * np.pi

States = Annotated[Array, "... states columns"]


def whole_turns(angle: Array) -> Array:
    """The multiple of a turn that is nearest to it."""
    turns: Array = TURN * np.round(angle / TURN)
    return turns


def near(x: States, reference: States, angles: Sequence[int]) -> States:
    """x, with its angles moved by whole turns to within half a turn of the reference's."""
    moved = np.array(np.broadcast_to(x, np.broadcast_shapes(x.shape, reference.shape)), order="C")
    for state in angles:
        if state < moved.shape[-2]:
            moved[..., state, :] += whole_turns(reference[..., state, :] - moved[..., state, :])
    return moved


def continuous(f: Function, angles: Sequence[int]) -> Function:
    """Dynamics whose angles go the short way to their new values, even if `f` wraps them."""
    if not angles:
        return f
    return Function(lambda x: near(f.g(x), x, angles), f.size, f.jacobian, angles)


class LinearInAngles(Function):
    """H x, where some components are angles. Its linear forms differ by whole turns alone."""


def reading_angles(H: Array, angles: Sequence[int]) -> Array | Function:
    """H, as a function whose rows that read angles are angles too, if it has any."""
    rows = np.flatnonzero(H[:, list(angles)].any(axis=1)).tolist()
    if not rows:
        return H

    def h(x: Array) -> Array:  # term by term, since each column is another lane's
        return np.asarray(
            sum(column[:, None] * state for column, state in zip(H.T, x, strict=True))
        )

    return LinearInAngles(h, len(H), lambda x: H[..., None].repeat(x.shape[1], axis=-1), rows)


def unwrapped(rows: Annotated[Array, "rows states"], angles: Sequence[int]) -> Array:
    """A track whose angles go the short way from row to row. NaN stays, and is skipped."""
    track = rows.copy()
    for state in angles:
        if state < track.shape[1]:
            known = ~np.isnan(track[:, state])
            track[known, state] = np.unwrap(track[known, state])
    return track
