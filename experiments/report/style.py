"""How figures look: a colour, line and marker per protocol, and files fit for a paper."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypedDict

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from netsim.agents.protocols.about import about
from netsim.agents.protocols.catalogue import BUILT_IN
from netsim.experiments.report import formulas

# From the colour-blind safe sets of Okabe and Ito, and of Paul Tol, without their palest members.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#882255", "#999933", "#225522", "#AA4499", "#663333"),
)
_MARKERS = "os^Dv<>PXp*"
_LINES = ("-", "--", "-.", ":")

_GREYS = ("#000000", "#777777", "#555555")
_YARDSTICK_MARKERS = "+x1234"
_YARDSTICK_LINES = ("--", ":", "-.")
_MOST_PAIRS = 100
"""Beyond so many curves, two may share both their colour and their marker."""


class Look(TypedDict):
    """Keywords for `Axes.plot`."""

    color: str
    linestyle: str
    marker: str


def _look(place: int) -> Look:
    """Markers and lines repeat at other periods than colours, so colour is never the only cue."""
    lap, colour = divmod(place, len(_COLOURS))
    first_line = 0 if colour < len(_COLOURS) // 2 else 2
    return Look(
        color=_COLOURS[colour],
        linestyle=_LINES[(first_line + lap) % len(_LINES)],
        marker=_MARKERS[place % len(_MARKERS)],
    )


def _yardstick_look(place: int) -> Look:
    return Look(
        color=_GREYS[place % len(_GREYS)],
        linestyle=_YARDSTICK_LINES[place % len(_YARDSTICK_LINES)],
        marker=_YARDSTICK_MARKERS[place % len(_YARDSTICK_MARKERS)],
    )


def _built_in_looks() -> dict[str, Look]:
    """By name, in the order in which they get their way: yardsticks first, then by place."""
    records = {name: about(kind) for name, kind in BUILT_IN.items()}
    yardsticks, protocols = {}, {}
    for name in sorted(records, key=lambda name: records[name].look):
        if records[name].family == "yardstick":
            yardsticks[name] = _yardstick_look(records[name].look)
        else:
            protocols[name] = _look(records[name].look)
    return yardsticks | protocols


def _distinct(wishes: Mapping[str, str | None], choices: Iterable[str]) -> dict[str, str | None]:
    """Grant each label its wish. If it has none, or that is taken, it gets what nobody wishes."""
    free = [choice for choice in choices if choice not in wishes.values()]
    granted: dict[str, str | None] = {}
    for label, wish in wishes.items():
        if free and (wish is None or wish in granted.values()):
            granted[label] = free.pop(0)
        else:
            granted[label] = wish
    return granted


def styles(labels: Iterable[str], names: Iterable[str] | None = None) -> dict[str, Look]:
    """Each label's look.

    `names` gives each label's protocol, where that is not the label itself. A built-in protocol
    keeps its look from figure to figure, unless an earlier one there has its colour or marker.
    Then it takes a free one, as do its further variants and other protocols.
    """
    labels = list(labels)
    named = dict(zip(labels, labels if names is None else names, strict=True))
    usual: dict[str, Look] = {}
    for name, look in _built_in_looks().items():
        variants = [label for label in labels if named[label] == name]
        if variants:
            usual[name if name in variants else variants[0]] = look
    others = dict.fromkeys(label for label in labels if label not in usual)
    colours = _distinct({label: usual[label]["color"] for label in usual} | others, _COLOURS)
    markers = _distinct({label: usual[label]["marker"] for label in usual} | others, _MARKERS)

    first_spare = 1 + max(about(kind).look for kind in BUILT_IN.values())
    spare_looks = map(_look, itertools.count(first_spare))
    found: dict[str, Look] = {}
    taken: set[tuple[str, str]] = set()
    for label in [*usual, *others]:
        base = usual[label] if label in usual else next(spare_looks)
        look = Look(
            color=colours[label] or base["color"],
            linestyle=base["linestyle"],
            marker=markers[label] or base["marker"],
        )
        # With no colour or marker left, the pair of them is still its own.
        while (look["color"], look["marker"]) in taken and len(taken) < _MOST_PAIRS:
            look = next(spare_looks)
        taken.add((look["color"], look["marker"]))
        found[label] = look
    return {label: found[label] for label in labels}


def numbered(place: int) -> Look:
    """The look of one among several curves that are no protocols."""
    look = _look(place)
    look["linestyle"] = _LINES[place % len(_LINES)]
    return look


def literal(text: object) -> str:
    """Text that Matplotlib shows as written: `$` starts no formula, and `_` hides no label.

    Within `formulas.typesetting`, its formulas stay formulas.
    """
    words = str(text)
    if formulas.is_typeset(words):
        formulas.check_for_matplotlib(words)
        escaped = formulas.around_formulas(words, lambda plain: plain.replace("$", r"\$"))
    else:
        escaped = words.replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + escaped if escaped.startswith("_") else escaped


def lay_out(figure: Figure, rows: int, columns: int) -> NDArray[Any]:
    """Size an empty figure, and give it axes with light grid lines and no box."""
    single = rows == columns == 1
    figure.set_size_inches((6.4, 3.7) if single else (max(6.4, 3.7 * columns), 0.5 + 2.7 * rows))
    figure.set_layout_engine("constrained")
    axes = np.ravel(figure.subplots(rows, columns, squeeze=False))
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="0.9", linewidth=0.6)
        ax.set_axisbelow(True)
        ax.tick_params(which="both", labelsize=9)
    return axes


def new_figure(rows: int = 1, columns: int = 1) -> tuple[Figure, NDArray[Any]]:
    """A figure that pyplot knows nothing of, and its axes as a flat array, row by row."""
    figure = Figure()
    return figure, lay_out(figure, rows, columns)


def pyplot_axes(rows: int = 1, columns: int = 1) -> list[Axes]:
    """Through pyplot, so that a notebook or `pyplot.show` displays them."""
    from matplotlib import pyplot

    return list(lay_out(pyplot.figure(), rows, columns))


def save_figure(figure: Figure, path: Path) -> Path:
    """Write PATH.png and PATH.pdf, and return the first."""
    png, pdf = (path.with_name(f"{path.name}.{suffix}") for suffix in ("png", "pdf"))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(png, dpi=200)
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(pdf, metadata={"CreationDate": None})
    return png
