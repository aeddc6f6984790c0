"""Which links were down when: the spells of one draw, as a table and as a figure."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from netsim.arrays import Indices
from netsim.channels.links import link_keys
from netsim.engine.plan import Plan
from netsim.errors import InputError, warn
from netsim.experiments.report import scales, style
from netsim.experiments.report.replay import ABSENT, DOWN, PARTLY, UP, link_states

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
        rows, joint = range(0, count, -(-count // _MOST_NAMED) or 1), "–→"[self.directed]
        names = [f"{self.nodes[a]} {joint} {self.nodes[b]}" for a, b in self.ends[rows]]
        ax.set_yticks(rows, map(scales.wrapped, names), size=8)
        ax.set(xlabel="step", xlim=(0.5, self.steps + 0.5), ylim=(max(count, 1) - 0.5, -0.5))
        ax.set_ylabel("link" if len(rows) == count else f"link ({len(rows)} of {count:,} named)")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        if len(self.spells):
            ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
        else:
            ax.text(0.5, 0.5, "No link was down.", transform=ax.transAxes, ha="center")
        return ax


def _spells(ends: Indices, history: Iterable[tuple[Indices, Any]]) -> Indices:
    """From each step's state of every link, and its crashed nodes."""
    found, step = [np.empty((0, 4), np.intp)], 0
    state, since = np.full(len(ends), UP), np.ones(len(ends), np.intp)

    def close(changed: Any, last: int) -> None:
        over = np.flatnonzero(changed & (state != UP))
        found.append(np.column_stack([over, since[over], np.full(len(over), last), state[over]]))

    for step, (now, crashed) in enumerate(history, 1):
        now = np.where((now == DOWN) & np.isin(ends, crashed).any(axis=1), _CRASHED, now)
        close(changed := now != state, step - 1)
        state, since = now, np.where(changed, step, since)
    close(True, step)
    spells = np.concatenate(found)
    return spells[np.lexsort((spells[:, 0], spells[:, 1]))]


def of_plan(plan: Plan, draw: int) -> Downtime:
    count, directed = len(plan.nodes), plan.channel.topology.directed
    keys = np.empty(0, np.intp)
    for step in plan.links(draw):  # a first pass finds the links, so that no step need be kept
        for links in {state.links for state in step.states}:
            keys = np.union1d(keys, link_keys(np.column_stack(links.arcs[:2]), count, directed))
    ends = np.column_stack(np.divmod(keys, count))
    history = (
        (link_states(step, ends, directed), np.flatnonzero(~step.alive))
        for step in plan.links(draw)
    )
    return Downtime(plan.nodes, ends, directed, plan.steps, _spells(ends, history))


def of_record(record: dict[str, Any], rounds: int, advice: str) -> Downtime:
    """From the replay that stored results hold, unless it was thinned."""
    for thing in ("node", "link", "step"):
        if (kept := len(record[f"{thing}s"])) < (count := record[f"{thing}_count"]):
            raise InputError(
                f"these stored results keep the link history of {kept:,} of {count:,} {thing}s "
                f"only; {advice}"
            )
    states = np.array([list(map(int, digits)) for digits in record["link_states"]], np.intp)
    if "partly" not in record and rounds > 1:
        warn("these stored results do not say which links were down for only part of a step")
    for frame, links in record.get("partly", {}).items():
        states[int(frame), links] = PARTLY
    ends = np.array(record["links"], np.intp).reshape(-1, 2)
    spells = _spells(ends, zip(states, record["crashed"], strict=True))
    return Downtime(record["nodes"], ends, record["directed"], record["step_count"], spells)
