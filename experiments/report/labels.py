"""Words inside a figure: the values that it holds fixed, and the swept value at each point."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from netsim.errors import some
from netsim.experiments.report import formulas
from netsim.experiments.report.style import literal
from netsim.results import selection

Point = tuple[float, float, str, str]
"""x, y, the text and its colour."""

_PLACES = (
    (5, 3, "left", "bottom"),
    (-5, 3, "right", "bottom"),
    (5, -3, "left", "top"),
    (-5, -3, "right", "top"),
)
_MOST_POINTS = 150


def held(data: xr.Dataset, narrowed: Collection[str]) -> str:
    """The swept keys that `selection.select` fixed, and what it kept of the narrowed dimensions."""
    words = [selection.point_text(point)] if (point := data.attrs.get(selection.HELD)) else []
    for dim in (dim for dim in ("node", "step", "draw") if dim in narrowed):
        values = data[dim].values.tolist()
        whole = dim != "node" and len(values) > 2 and (np.diff(values) == 1).all()
        named = f"{values[0]} to {values[-1]}" if whole else some(values, 6)
        words.append(f"{dim}s {named}" if len(values) > 1 else f"{dim} {named}")
    text = "at " + "; ".join(words) if words else ""
    return literal(text if formulas.is_typeset(text) else textwrap.fill(text, 60))


def short_names(names: Sequence[str], letters: int = 12) -> list[str]:
    """Names that fit beside a node and still tell the nodes apart."""
    for room in range(letters, max(map(len, names), default=0)):
        for head in room - 1, 0, room // 2:  # the start, the end, or both
            tail = room - 1 - head
            cut = [
                name if len(name) <= room else f"{name[:head]}…{name[len(name) - tail :]}"
                for name in names
            ]
            if len(set(cut)) == len(set(names)):
                return _at_words(cut)
    return list(names)


def _at_words(names: list[str]) -> list[str]:
    """Without the stump of a word after the ellipsis, if they differ all the same."""
    tidy = [re.sub(r"^…[^\W_]{0,3}[\W_](?=.)", "…", name) for name in names]
    return tidy if len(set(tidy)) == len(set(names)) else names


def name_points(ax: Axes, points: Iterable[Point]) -> None:
    """Each text beside its point, if there is room; the earlier ones come first."""
    points = [point for point in points if math.isfinite(point[0] + point[1])]
    ax.figure.figure.draw_without_rendering()  # the layout decides what fits
    marks = ax.transData.transform(np.reshape([point[:2] for point in points], (-1, 2)))
    reach = 3 * ax.figure.dpi / 72
    taken = [Bbox([mark - reach, mark + reach]) for mark in marks]
    for x, y, words, colour in points[:_MOST_POINTS]:
        for across, up, ha, va in _PLACES:
            look: dict[str, Any] = {"ha": ha, "va": va, "size": 7, "color": colour}
            text = ax.annotate(
                literal(words), (x, y), (across, up), textcoords="offset points", **look
            )
            text.set_in_layout(False)
            box = text.get_window_extent()
            if not box.count_overlaps(taken) and ax.bbox.count_contains(box.corners()) == 4:
                taken.append(box.padded(1))
                break
            text.remove()
