"""The warning that a shared radio is too crowded for a protocol."""

from collections import Counter

import numpy as np

from netsim.results.cell import Cell
from netsim.results.reductions import Reduction, after_warmup, of_each_draw

_TROUBLES = {
    "messages_collided": "collided",
    "messages_unsent": "were never sent",
    "messages_late": "came too late",
}
_ALL = "messages_addressed"


class Crowding:
    """What became of one protocol's messages at one sweep point, over all its cells."""

    def __init__(self) -> None:
        self._totals: Counter[str] = Counter()

    def add(self, cell: Cell, warmup: int) -> None:
        if "messages_collided" not in cell.arrays:  # there is no radio
            return
        alive = cell.arrays["alive"]
        counts = alive & after_warmup(alive.shape[1], warmup)[:, None]
        for name in (*_TROUBLES, _ALL):
            by_draw = cell.reductions.get(Reduction(name, "by_draw"))
            if by_draw is None:
                with np.errstate(all="ignore"):
                    by_draw = of_each_draw(name, cell.arrays[name], counts, (-2, -1))
            self._totals[name] += np.nansum(by_draw)

    def notes(self, label: str) -> list[str]:
        """A warning if more than half were of no use for lack of air."""
        totals = self._totals
        if sum(totals[name] for name in _TROUBLES) <= totals[_ALL] / 2:
            return []
        shares = {words: totals[name] / totals[_ALL] for name, words in _TROUBLES.items()}
        parts = [f"{share:.0%} {words}" for words, share in shares.items() if share >= 0.005]
        return [
            f"{label}: most of its messages did not get through in time: {', '.join(parts)}. "
            "Lower rounds or raise tick; netsim check says how many rounds fit"
        ]
