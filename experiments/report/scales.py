"""A figure's scales, ticks and legend: what keeps any values and any labels readable."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import NDArray

from netsim.experiments.report import formulas
from netsim.experiments.report.style import literal
from netsim.results.layout import RECORDED
from netsim.results.selection import title, value_text

Values = NDArray[Any]

HONEST_AT_ONE = ("anees", "nis", "overconfidence")
BEST_AT_ONE = ("closeness", "det_ratio")
_LINE = 26


def _is_error(metric: str) -> bool:
    return metric.endswith("mse") and not metric.startswith(RECORDED)


def ceiling(metric: str, series: Sequence[Values]) -> float:
    """Values above this are off the scale, so that one runaway does not flatten the others."""
    peaks = sorted(values[np.isfinite(values)].max(initial=0) for values in series)
    peaks = [peak for peak in peaks if peak > 0]
    if not peaks or not (_is_error(metric) or metric in HONEST_AT_ONE):
        return 1e100
    typical = min(peaks[(len(peaks) - 1) // 2], 1e96)
    return float(1e4 * typical if _is_error(metric) else 100 * max(typical, 1))


def is_wide(values: Values, metric: str = "") -> bool:
    """Whether the values call for a logarithmic scale. Errors compare by ratio, so sooner."""
    if metric in BEST_AT_ONE:
        return False
    values, ratio = values[np.isfinite(values)], 3 if _is_error(metric) else 20
    return bool(values.size and values.min() > 0 and values.max() > ratio * values.min())


def scale_y(ax: Axes, metric: str, series: Sequence[Values]) -> float:
    """Label and scale the y axis, and return its ceiling."""
    top, values = ceiling(metric, series), np.concatenate(series)
    if metric in HONEST_AT_ONE:
        ax.axhline(1, color="0.45", linewidth=0.8, zorder=1.5)
        values = np.append(values, 1)
    if metric in (*HONEST_AT_ONE, *BEST_AT_ONE):  # round-off near 1 must not fill the picture
        ax.update_datalim([(0, 0.95), (0, 1)], updatex=False)
    values = values[values <= top]
    words = literal(title(metric))
    if is_wide(values, metric):
        words += " (log scale)"
        ax.set_yscale("log")
        log_ticks(ax.yaxis, values)
    ax.set_ylabel(words)
    return top


def hold_floor(ax: Axes, series: Sequence[Values]) -> None:
    """An interval that nears zero must not stretch a logarithmic axis."""
    if ax.get_yscale() == "log":
        ax.set_ylim(bottom=max(ax.get_ylim()[0], np.nanmin(np.concatenate(series)) / 2))


def log_ticks(axis: Axis, values: Values) -> None:
    """Over a few decades, plain numbers with some between the powers of ten."""
    low, high = np.nanmin(values), np.nanmax(values)
    if low >= 1e-3 and high <= min(1e5, 1e3 * low):
        between = (1, 1.5, 2, 3, 4, 6, 8) if high < 10 * low else (1, 2, 5)
        axis.set_major_locator(ticker.LogLocator(subs=between))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
        axis.set_minor_locator(ticker.NullLocator())


def name_ticks(axis: Any, values: Values, most: int) -> None:
    """Name the places 0, 1, ... of an axis by the values that they stand for."""
    shown = range(0, len(values), math.ceil(len(values) / most))
    names = [value_text(value) for value in values[shown].tolist()]
    axis.set_ticks(shown, map(wrapped, names))
    if axis.axis_name == "x" and max(map(len, names)) * len(names) > 5 * most:
        for text in axis.get_ticklabels():
            text.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")


def wrapped(text: str) -> str:
    """A user's text as written, in lines short enough to leave room for the plot."""
    if formulas.is_typeset(text):
        return literal(text)
    if len(text) > _LINE and re.fullmatch(r"\w+(\.\w+)+", text):  # a key breaks after a dot
        lines = textwrap.wrap(text.replace(".", ". "), _LINE, max_lines=3, placeholder="…")
        return literal("\n".join(lines).replace(" ", ""))
    return literal(textwrap.fill(text, _LINE, max_lines=3, placeholder="…"))
