"""A cell: a block of draws of one protocol at one sweep point, as arrays to send and store."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from netsim.engine.block import Block
from netsim.engine.plan import Plan
from netsim.results.layout import Extent, dimensions, extent
from netsim.results.reductions import Reductions, reductions_of

WORLD = ""
"""In place of a protocol's label, for the cell of what all protocols share."""


@dataclass(frozen=True, eq=False)
class Cell:
    draws: range
    extent: Extent
    random_links: bool
    arrays: dict[str, Any]
    """By draw first. Those by step hold the draws kept in detail. Every cell has `alive`."""
    events: Any
    """An array of `EVENT` for the draws kept in detail, or None if no log was asked for."""
    notes: list[str]
    reductions: Reductions = dataclasses.field(default_factory=dict)
    """Empty unless the cell was reduced."""

    def _wanted(self, detail: int | None) -> int:
        return len(self.draws[: None if detail is None else max(detail - self.draws.start, 0)])

    def serves(self, detail: int | None) -> bool:
        """Whether it has kept the draws that `detail` asks for."""
        return len(self.arrays["alive"]) >= self._wanted(detail)

    def reduced(self, detail: int | None) -> Cell:
        """With reductions of all its draws, and arrays by step only for those below `detail`."""
        if detail is None:
            return self
        kept = self._wanted(detail)
        arrays = {  # a copy lets go of the whole
            name: values[:kept].copy() if "step" in dimensions(name) else values.copy()
            for name, values in self.arrays.items()
        }
        events = None if self.events is None else self.events[self.events["draw"] < detail]
        reductions = self.reductions or reductions_of(self.arrays)
        return dataclasses.replace(self, arrays=arrays, events=events, reductions=reductions)


def cells_of(plan: Plan, draws: range, block: Block, detail: int | None) -> dict[str, Cell]:
    """By label, with the world's first."""
    shared = draws, extent(plan), plan.random_links
    alive = {"alive": block.world.arrays["alive"]}
    return {
        label: Cell(*shared, own.arrays | alive, own.events, list(own.notes)).reduced(detail)
        for label, own in ({WORLD: block.world} | block.protocols).items()
    }


def blocks(draws: range, size: int) -> Iterator[range]:
    """The draws, cut at every multiple of `size`."""
    for start in range(draws.start - draws.start % size, draws.stop, size):
        yield range(max(start, draws.start), min(start + size, draws.stop))
