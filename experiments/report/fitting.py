"""Legends, labels and titles that fit the room that their axes have, down to a paper's column."""

from __future__ import annotations

import itertools
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.transforms import offset_copy

from netsim.arrays import Array
from netsim.experiments.report import formulas

_LEGEND_ROWS = 16
_LEAST_WIDTH = 3.3
"""In inches, what a legend beside the axes must leave for them and their labels."""
_MARGIN = 0.75
"""In inches, about what the ticks and the label of one axis take."""
_OVERHANG = 0.25
_KEY = re.compile(r" \([a-z_.]+\)$")


def _room(ax: Axes) -> tuple[float, float]:
    """The width and height in inches of the axes' share of their figure."""
    spec = ax.get_subplotspec()
    if spec is None:
        return ax.bbox.width / ax.figure.dpi + _MARGIN, ax.bbox.height / ax.figure.dpi + _MARGIN
    figure = ax.figure.bbox
    across, upward = 1.0, 1.0
    while spec is not None:
        grid = spec.get_gridspec()
        widths, heights = np.array(grid.get_width_ratios()), np.array(grid.get_height_ratios())
        across *= widths[spec.colspan].sum() / widths.sum()
        upward *= heights[spec.rowspan].sum() / heights.sum()
        top = spec.get_topmost_subplotspec()
        spec = None if top is spec else top
    return across * figure.width / ax.figure.dpi, upward * figure.height / ax.figure.dpi


def _inches(artist: Legend | Text) -> tuple[float, float]:
    box, figure = artist.get_window_extent(), artist.figure
    assert figure is not None
    return box.width / figure.dpi, box.height / figure.dpi


def finish(ax: Axes, title: str = "", inside: bool = True) -> None:
    """Place the legend, with this title, and make the words fit.

    The legend goes in the upper left corner if it may and nothing is drawn there, or else beside
    the axes, or else below them.
    """
    count = len(ax.get_legend_handles_labels()[0])
    columns, (width, _) = math.ceil(count / _LEGEND_ROWS), _room(ax)
    ax.autoscale_view()
    corner: dict[str, Any] = {"loc": "upper left", "ncols": columns, "fontsize": 9}
    is_below = False
    if count:
        legend = _legend(ax, title, frameon=True, edgecolor="none", framealpha=1, **corner)
        if not (inside and _is_clear(ax, legend)):
            legend = _legend(ax, title, bbox_to_anchor=(1.01, 1), borderaxespad=0, **corner)
            is_below = width - _inches(legend)[0] < _LEAST_WIDTH
    if is_below:
        _legend_below(ax, title, count)
    if fit_words([ax]) and is_below:  # the x axis may have grown
        _legend_below(ax, title, count)


def _legend(ax: Axes, title: str, **look: Any) -> Legend:
    usual: dict[str, Any] = {"handlelength": 2.6, "frameon": False, "alignment": "left"}
    legend = ax.legend(title=title, title_fontsize=8, **usual | look)
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([60])
    return legend


def _is_clear(ax: Axes, legend: Legend) -> bool:
    """Among unjoined marks, those of a legend inside would pass for data."""
    box = legend.get_window_extent().padded(6)
    drawn = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    for shapes in ax.collections:
        drawn += map(shapes.get_transform().transform_path, shapes.get_paths())
    return not (
        ax.containers
        or box.width > ax.bbox.width / 2
        or box.height > ax.bbox.height / 2
        or any(path.intersects_bbox(box, filled=False) for path in drawn)
        or any(box.count_contains(path.vertices) for path in drawn)
    )


def _legend_below(ax: Axes, title: str, count: int) -> None:
    """Under the x label, in as many columns as there is room for."""
    axis = ax.xaxis.get_tightbbox() if ax.axison else None
    drop = (ax.bbox.y0 - axis.y0) / ax.figure.dpi if axis else 0
    anchor = offset_copy(ax.transAxes, ax.figure.figure, y=-drop)
    look: dict[str, Any] = {"loc": "upper center", "fontsize": 8, "alignment": "center"}
    look |= {"handlelength": 2, "columnspacing": 1, "labelspacing": 0.25, "borderpad": 0}
    look |= {"bbox_to_anchor": (0.5, 0), "bbox_transform": anchor, "handletextpad": 0.5}
    title = title.replace("\n", " ")
    for columns in range(min(count, 6), 0, -1):
        if _inches(_legend(ax, title, ncols=columns, **look))[0] <= _room(ax)[0] - _MARGIN:
            break


def fit_words(axes: Sequence[Axes]) -> bool:
    """Break labels and titles that are longer than their axes, and slant ticks that collide.

    It returns whether any axes were small enough to be looked at.
    """
    if all(map(_is_roomy, axes)):
        return False
    for _ in range(3):  # a label that takes another line leaves less for the others
        axes[0].figure.figure.draw_without_rendering()
        changes = []
        for ax in axes:
            width, height = _label_room(ax)
            changes += [_slant_ticks(ax), _break(ax.xaxis.label, width), _break(ax.title, width)]
            changes += [_thin_log_ticks(ax), _break(ax.yaxis.label, height)]
        if not any(changes):
            break
    return True


def _label_room(ax: Axes) -> Array:
    """In inches. A centred label may overhang its axes a little, but not the figure."""
    box, figure = ax.bbox, ax.figure.bbox
    to_edges = np.minimum(box.p0 - figure.p0, figure.p1 - box.p1) / ax.figure.dpi
    return np.asarray(np.divide(box.size, ax.figure.dpi) + 2 * np.clip(to_edges, 0, _OVERHANG))


def _is_roomy(ax: Axes) -> bool:
    """Laying a figure out takes time, and most have no need of it."""
    (width, height), legend = _room(ax), ax.get_legend()
    width -= _MARGIN + (_inches(legend)[0] if legend else 0)
    longest = max(_inches(ax.xaxis.label)[0], _inches(ax.title)[0], 3)
    return longest < width and max(_inches(ax.yaxis.label)[1], 2) < height - _MARGIN


def _break(text: Text, room: float) -> bool:
    """Whether it was changed. A scenario key after a label's words is the first to go."""
    was, side = text.get_text(), int(text.get_rotation() == 90)
    if _inches(text)[side] <= room or formulas.is_typeset(was):
        return False
    words = _KEY.sub("", was.replace("\n", " "))
    text.set_text(words)
    for lines in range(2, 6):
        if _inches(text)[side] > room:
            text.set_text(_in_lines(words, lines))
    return text.get_text() != was


def _in_lines(words: str, most: int) -> str:
    """In lines of about one length. A word is cut only if it is most of the text."""
    words = words.replace("log scale", "log\N{NO-BREAK SPACE}scale")
    cut = 2 * max(map(len, words.split())) > len(words) > 24
    for letters in itertools.count(math.ceil(len(words) / most)):
        lines = textwrap.wrap(words, letters, break_long_words=cut)
        if len(lines) <= most:
            break
    return "\n".join(lines).replace("\N{NO-BREAK SPACE}", " ")


def _collide(ticks: Sequence[Text]) -> bool:
    boxes = [text.get_window_extent() for text in ticks if text.get_text()]
    return any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def _thin_log_ticks(ax: Axes) -> bool:
    if ax.get_yscale() != "log" or not _collide(ax.get_yticklabels()):
        return False
    low, high = ax.get_ylim()
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    return True


def _slant_ticks(ax: Axes) -> bool:
    ticks = [text for text in ax.get_xticklabels() if not text.get_rotation()]
    if not _collide(ticks):
        return False
    for text in ticks:
        text.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")
    return True
