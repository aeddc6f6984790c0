"""An estimate that keeps account of where its error came from (Radtke, Noack and Hanebeck).

The error has three independent parts, and P = S Sᵀ + Ω + U:

- S, square-root blocks keyed by noise source, whose correlation with other estimates is known;
- Ω, the residual, correlated with other residuals in an unknown way;
- U, taken as independent of other estimates.

Ω and U are held as roots and carried by recursion, so they have no negative eigenvalues and P is
never inverted. A ledger always has a lane axis, and a block that a lane lacks is zero there.
`ledger_fusion.py` fuses two ledgers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Array, Indices, Mask
from netsim.fusion.gaussian import Gaussian, Measurement, Transition
from netsim.fusion.kernels import blocks
from netsim.fusion.lanes import as_stack, where
from netsim.fusion.nonlinear import Motion
from netsim.fusion.roots import joint_root, product

Keys = NDArray[np.int64]

# A column's key holds, from the high bits down: the step, a bit that is set for measurement noise,
# the number of the node or reading, and the column's index in its block.
_STEP, _SOURCE = 39, 18
_MEASURED = 1 << (_STEP - 1)


class Source(NamedTuple):
    """Whose noise a block is."""

    step: int
    node: int | None = None
    """Whose measurement noise it is. None for the process noise, and for the prior."""
    mover: int = 0
    """In a team, whose process noise or prior it is."""

    def keys(self, width: int) -> Keys:
        source = self.mover << _SOURCE if self.node is None else _MEASURED | self.node << _SOURCE
        first = self.step << _STEP | source
        return np.arange(first, first + width, dtype=np.int64)


class Marks(NamedTuple):
    """The newest steps whose blocks have been folded away: for all lanes, or for each."""

    process: int | Indices = -1
    measurement: int | Indices = -1

    def later(self, other: Marks) -> Marks:
        return Marks(
            np.maximum(self.process, other.process),
            np.maximum(self.measurement, other.measurement),
        )

    def equal(self, other: Marks) -> bool:
        same = np.equal(self.process, other.process) & np.equal(self.measurement, other.measurement)
        return bool(same.all())

    def within(self, lanes: Mask, elsewhere: Marks) -> Marks:
        return Marks(
            np.where(lanes, self.process, elsewhere.process),
            np.where(lanes, self.measurement, elsewhere.measurement),
        )


def variances(root: Array) -> Array:
    """The diagonal of root · rootᵀ."""
    diagonal: Array = np.einsum("...j,...j->...", root, root)
    return diagonal


def _root_beside(S: Array, chosen: Mask, others: Array) -> Array:
    """The triangular root of each lane's chosen columns of S, together with all the others."""
    lanes, n, _ = S.shape
    root = np.empty((lanes, n, n))
    blocks.joint_roots[n](S, np.ascontiguousarray(chosen), others, root)
    return root


@dataclass(frozen=True, slots=True, eq=False)
class Ledger:
    """The blocks stand side by side in S, with a rising key for each column."""

    mean: Annotated[Array, "lanes states runs"]
    S: Annotated[Array, "lanes states columns"]
    keys: Annotated[Keys, "columns"]
    held: Annotated[Mask, "lanes columns"]
    """Which columns each lane has. The others are zero."""
    residual: Annotated[Array, "lanes states states"]
    """A root of Ω."""
    independent: Annotated[Array, "lanes states states"]
    """A root of U."""
    marks: Marks

    @classmethod
    def open(cls, estimate: Gaussian, step: int, mover: int = 0) -> Ledger:
        """A ledger whose whole error is the process block of `step`."""
        mean, root = estimate._by_lane()
        lanes, n, _ = root.shape
        held, zero = np.ones((lanes, n), bool), np.zeros_like(root)
        return cls(mean, root, Source(step, mover=mover).keys(n), held, zero, zero, Marks())

    @classmethod
    def folded(cls, estimate: Gaussian) -> Ledger:
        """A ledger without blocks, whose whole error is its residual."""
        mean, root = estimate._by_lane()
        lanes, n, _ = root.shape
        S, keys, held = np.empty((lanes, n, 0)), np.empty(0, np.int64), np.empty((lanes, 0), bool)
        return cls(mean, S, keys, held, root, np.zeros(root.shape), Marks())

    @property
    def block_count(self) -> Annotated[Indices, "lanes"]:
        count = np.empty(len(self.held), np.intp)
        blocks.count_blocks(np.ascontiguousarray(self.held), self.keys >> _SOURCE, count)
        return count

    def gaussian(self) -> Gaussian:
        rest = np.concatenate((self.residual, self.independent), axis=2)
        return Gaussian._of(self.mean, _root_beside(self.S, self.held, rest))

    def predict(self, move: Transition | Motion, step: int, mover: int = 0) -> Ledger:
        """Multiply all parts by F, and add the block √Q of `step`."""
        F = move.F
        moved = replace(
            self,
            mean=F @ self.mean + move.drive[..., None],
            S=product(F, self.S),
            residual=F @ self.residual,
            independent=F @ self.independent,
        )
        return moved._with_block(Source(step, mover=mover), move.noise)

    def update(self, measurement: Measurement, source: Source | None = None) -> Ledger:
        """Multiply all parts by I - K H. K √R is the block of its source, or else joins U."""
        rows = len(measurement)
        if not rows:
            return self
        # K √R is what unit readings do to a zero mean. The same matrix moves the mean and all
        # parts, so the ledger stays true even where round-off leaves the gain short of optimal.
        lanes, n, _ = self.mean.shape
        A = measurement.A
        unit_readings = Measurement._of(A, np.eye(rows), measurement.H, ())
        zero_mean = Gaussian._of(np.zeros((lanes, n, rows)), self.gaussian().root)
        K = zero_mean.update(unit_readings).mean

        def narrowed(error: Array) -> Array:
            return error - product(K, product(A, error))

        updated = replace(
            self,
            mean=self.mean + product(K, measurement.b - product(A, self.mean)),
            S=narrowed(self.S),
            residual=narrowed(self.residual),
            independent=narrowed(self.independent),
        )
        measured = measurement._flags().reshape(lanes, rows)
        if source is not None:
            return updated._with_block(source, K, measured)
        return replace(updated, independent=_joined(updated.independent, K, measured))

    def fold(self, marks: Marks, bounded: bool = True) -> Ledger:
        """Move the blocks up to `marks` into Ω, or into U if they are not to be bounded."""
        marks = self.marks.later(marks)
        return replace(self._without(self._up_to(marks), bounded), marks=marks)

    def _up_to(self, marks: Marks) -> Annotated[Mask, "lanes_or_one columns"]:
        process, measurement = (
            np.reshape(marks.process, (-1, 1)),
            np.reshape(marks.measurement, (-1, 1)),
        )
        return self.keys >> _STEP <= np.where(self.keys & _MEASURED, measurement, process)

    def fold_and_predict(self, marks: Marks, move: Transition, source: Source) -> Ledger:
        """As `fold` and then `predict`, in one pass over S.

        The new block is kept, even if the marks are later.
        """
        marks = self.marks.later(marks)
        leaving = self.held & self._up_to(marks)
        residual = _joined(self.residual, self.S, leaving)
        held = self.held & ~leaving
        kept = np.flatnonzero(held.any(axis=0))
        (lanes, n, _), width = self.S.shape, len(kept)
        S, new_held = np.empty((lanes, n, width + n)), np.ones((lanes, width + n), bool)
        F = as_stack(move.F)
        blocks.move_columns[n](self.S, held, kept, F, S, new_held)
        S[..., width:] = move.noise
        keys = np.concatenate((self.keys[kept], source.keys(n)))
        mean = product(F, self.mean) + move.drive[..., None]
        return Ledger(
            mean, S, keys, new_held, product(F, residual), product(F, self.independent), marks
        )

    def bound_measurement_blocks(self) -> Ledger:
        """Move all measurement blocks into Ω, and leave the marks as they are."""
        return self._without(self.keys & _MEASURED != 0, bounded=True)

    def bound_independent(self, lanes: Mask) -> Ledger:
        """Move U into Ω, in those lanes."""
        both = joint_root(self.residual, self.independent)
        return replace(
            self,
            residual=where(lanes, both, self.residual),
            independent=where(lanes, np.zeros_like(both), self.independent),
        )

    def independent_as_block(self, source: Source) -> Ledger:
        """Make U a measurement block, so that its share in a fusion stays apart from the rest."""
        ledger = self._with_block(source, self.independent)
        return replace(ledger, independent=np.zeros_like(self.independent))

    def over(self, keys: Keys) -> Ledger:
        """With a column for each of these rising keys: its own, or else zero."""
        if keys.tobytes() == self.keys.tobytes():
            return self
        sources = np.full(len(keys), -1, np.intp)
        _, new, own = np.intersect1d(keys, self.keys, assume_unique=True, return_indices=True)
        sources[new] = own
        lanes, n, _ = self.S.shape
        S, held = np.empty((lanes, n, len(keys))), np.empty((lanes, len(keys)), bool)
        blocks.pick_columns[n](self.S, np.ascontiguousarray(self.held), sources, S, held)
        return replace(self, S=S, keys=keys, held=held)

    def copy_over(self, keys: Keys) -> Ledger:
        """As `over`, with arrays of its own that can be updated in place."""
        wide = self.over(keys)
        if wide is self:
            wide = replace(self, S=self.S.copy(), held=self.held.copy())
        return replace(wide, mean=self.mean.copy(), residual=self.residual.copy())

    def _blend(self, lanes: Mask, other: Ledger) -> Ledger:
        """For `where`."""
        keys = np.union1d(self.keys, other.keys)
        a, b = self.over(keys), other.over(keys)
        return Ledger(
            where(lanes, a.mean, b.mean),
            where(lanes, a.S, b.S),
            keys,
            where(lanes, a.held, b.held),
            where(lanes, a.residual, b.residual),
            where(lanes, a.independent, b.independent),
            a.marks.within(lanes, b.marks),
        )

    def _with_block(self, source: Source, block: Array, held: Mask | None = None) -> Ledger:
        """The source must be later than all that are here. By default all lanes hold the block."""
        (lanes, n, columns), width = self.S.shape, block.shape[-1]
        S = np.empty((lanes, n, columns + width))
        S[..., :columns], S[..., columns:] = self.S, block
        if held is None:
            held = np.ones((lanes, width), bool)
        return replace(
            self,
            S=S,
            keys=np.concatenate((self.keys, source.keys(width))),
            held=np.concatenate((self.held, held), axis=1),
        )

    def _without(self, old: Mask, bounded: bool) -> Ledger:
        """Move the old columns, of all lanes or of each, into Ω or else into U."""
        leaving = self.held & old
        if not leaving.any():
            return self
        if bounded:
            ledger = replace(self, residual=_joined(self.residual, self.S, leaving))
        else:
            ledger = replace(self, independent=_joined(self.independent, self.S, leaving))
        held = self.held & ~leaving
        still_held = held.any(axis=0)
        if leaving[:, still_held].any():  # other lanes keep such a column
            ledger = replace(ledger, S=np.where(leaving[:, None], 0.0, self.S))
        return replace(ledger, held=held).over(self.keys[still_held])


def _joined(root: Array, S: Array, chosen: Mask) -> Array:
    """The root with each lane's chosen columns of S added. A lane without any keeps every digit."""
    return where(chosen.any(axis=1), _root_beside(S, chosen, root), root)
