"""A cell: a block of draws of one protocol at one sweep point, as arrays to send and store."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

from netsim.engine.block import Block
from netsim.engine.plan import Plan
from netsim.results.layout import Events, Extent, Values, dimensions, extent
from netsim.results.reductions import Reduction, Reductions, reductions_of

WORLD = ""
"""In place of a protocol's label, for the cell of what all protocols share."""


@dataclass(frozen=True, eq=False)
class Cell:
    draws: range
    extent: Extent
    random_links: bool
    arrays: dict[str, Values]
    """By draw first. Those by step hold the draws kept in detail. Every cell has `alive`."""
    events: Events | None
    """Those of the draws kept in detail, or None if no log was asked for."""
    notes: list[str]
    reductions: Reductions = dataclasses.field(default_factory=dict)
    """Empty unless the cell was reduced."""

    def _wanted(self, detail: int | None) -> int:
        """How many of its draws are to be kept in detail."""
        if detail is None:
            return len(self.draws)
        return len(range(self.draws.start, min(self.draws.stop, detail)))

    @property
    def diverged(self) -> bool:
        """Whether a protocol diverged in any of its draws."""
        flags = self.reductions.get(Reduction("diverged", "by_draw"), self.arrays.get("diverged"))
        return flags is not None and bool(flags.any())

    def serves(self, detail: int | None) -> bool:
        """Whether it has kept the draws that `detail` asks for."""
        return len(self.arrays["alive"]) >= self._wanted(detail)

    def reduced(self, detail: int | None, warmup: int) -> Cell:
        """With reductions of all its draws, and arrays by step only for those below `detail`.

        Without `detail` it has no reductions, even if it was stored with them.
        """
        if detail is None:
            return dataclasses.replace(self, reductions={})
        kept = self._wanted(detail)
        arrays = {  # a copy lets go of the whole
            name: values[:kept].copy() if "step" in dimensions(name) else values.copy()
            for name, values in self.arrays.items()
        }
        events = None if self.events is None else self.events[self.events["draw"] < detail]
        reductions = self.reductions or reductions_of(self.arrays, warmup)
        return dataclasses.replace(self, arrays=arrays, events=events, reductions=reductions)


def cells_of(plan: Plan, draws: range, block: Block, detail: int | None) -> dict[str, Cell]:
    """By label, with the world's first."""
    cells = {}
    for label, outcome in ({WORLD: block.world} | block.protocols).items():
        arrays = outcome.arrays | {"alive": block.world.arrays["alive"]}
        notes = list(outcome.notes)
        cell = Cell(draws, extent(plan), plan.random_links, arrays, outcome.events, notes)
        cells[label] = cell.reduced(detail, plan.warmup)
    return cells


def blocks(draws: range, size: int) -> Iterator[range]:
    """The draws, cut at every multiple of `size`."""
    for start in range(draws.start - draws.start % size, draws.stop, size):
        yield range(max(start, draws.start), min(start + size, draws.stop))
