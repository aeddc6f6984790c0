"""Which links were down when: the spells of one draw, as a table and as a figure."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from netsim.arrays import Indices, Mask
from netsim.engine.plan import Plan
from netsim.errors import InputError, warn
from netsim.experiments.report import fitting, scales, style
from netsim.experiments.report.link_history import (
    ABSENT,
    DOWN,
    PARTLY,
    UP,
    Frame,
    View,
    decoded,
    stored_ends,
)

_CRASHED = 4
_STATES = {
    DOWN: ("down", "#D55E00"),
    PARTLY: ("partly down", "#F2C08A"),
    _CRASHED: ("node crashed", "#332288"),
    ABSENT: ("absent", "#C3C9D1"),
}
_MOST_NAMED = 30


@dataclass(frozen=True, eq=False)
class Downtime:
    nodes: Sequence[str]
    ends: Indices
    directed: bool
    steps: int
    spells: Indices
    """A row for each time that a link was not up: the link, first step, last step and state."""

    def table(self) -> pd.DataFrame:
        link, first, last, state = self.spells.T
        source, target = np.array(self.nodes, object)[self.ends[link].T]
        words = [_STATES[code][0] for code in state]
        columns = {"source": source, "target": target, "first": first, "last": last}
        return pd.DataFrame(columns | {"state": np.array(words, object)})

    def plot(self, ax: Axes | None) -> Axes:
        count = len(self.ends)
        if ax is None:
            ax = style.pyplot_axes()[0]
            height = np.clip(1.2 + 0.16 * count, 2.4, 6)
            ax.get_figure().set_figheight(height)  # type: ignore[union-attr]
        half = 0.4 if count <= 2 * _MOST_NAMED else 0.5
        for code, (name, colour) in _STATES.items():
            link, first, last, _ = self.spells[self.spells[:, 3] == code].T
            if len(link):
                x = np.column_stack([first - 0.5, last + 0.5, last + 0.5, first - 0.5])
                y = link[:, None] + half * np.array([-1, -1, 1, 1])
                look: dict[str, Any] = {"linewidth": 0, "rasterized": len(link) > 5000}
                bars = list(np.stack([x, y], axis=-1))
                ax.add_collection(PolyCollection(bars, facecolor=colour, label=name, **look))
        rows = range(0, count, math.ceil(count / _MOST_NAMED) or 1)
        joint = "→" if self.directed else "–"
        names = [f"{self.nodes[a]} {joint} {self.nodes[b]}" for a, b in self.ends[rows]]
        ax.set_yticks(rows, map(scales.wrapped, names), size=8)
        ax.set(xlabel="step", xlim=(0.5, self.steps + 0.5), ylim=(max(count, 1) - 0.5, -0.5))
        ax.set_ylabel("link" if len(rows) == count else f"link ({len(rows)} of {count:,} named)")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        if not len(self.spells):
            ax.text(0.5, 0.5, "No link was down.", transform=ax.transAxes, ha="center")
        fitting.finish(ax, inside=False)
        return ax


def _spells(ends: Indices, history: Iterable[Frame]) -> Indices:
    found = [np.empty((0, 4), np.intp)]
    state = np.full(len(ends), UP)
    since = np.ones(len(ends), np.intp)

    def close(links: Mask, last: int) -> None:
        over = np.flatnonzero(links & (state != UP))
        found.append(np.column_stack([over, since[over], np.full(len(over), last), state[over]]))

    step = 0
    for step, frame in enumerate(history, 1):
        has_crashed_end = np.isin(ends, frame.crashed).any(axis=1)
        now = np.where((frame.states == DOWN) & has_crashed_end, _CRASHED, frame.states)
        changed = now != state
        close(changed, step - 1)
        state = now
        since[changed] = step
    close(np.ones(len(ends), bool), step)
    spells = np.concatenate(found)
    link, first = spells[:, 0], spells[:, 1]
    return spells[np.lexsort((link, first))]


def of_plan(plan: Plan, draw: int) -> Downtime:
    """A first pass finds the links, so that no step need be kept."""
    view = View.of(plan.links(draw), np.arange(len(plan.nodes)), plan.channel.topology.directed)
    spells = _spells(view.ends, map(view.frame, plan.links(draw)))
    return Downtime(plan.nodes, view.ends, view.directed, plan.steps, spells)


def of_record(record: dict[str, Any], rounds: int, advice: str) -> Downtime:
    """From the replay that stored results hold, unless it was thinned."""
    for thing in ("node", "link", "step"):
        kept, count = len(record[f"{thing}s"]), record[f"{thing}_count"]
        if kept < count:
            raise InputError(
                f"these stored results keep the link history of {kept:,} of {count:,} {thing}s "
                f"only; {advice}"
            )
    if "partly" not in record and rounds > 1:
        warn("these stored results do not say which links were down for only part of a step")
    ends = stored_ends(record)
    spells = _spells(ends, decoded(record))
    return Downtime(record["nodes"], ends, record["directed"], record["step_count"], spells)
