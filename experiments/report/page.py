"""The figures of a result as files, and report.html: one page that works offline."""

from __future__ import annotations

import base64
import html
import io
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from netsim.errors import counted
from netsim.experiments.report import (
    figures,
    glossary,
    heat_maps,
    labels,
    marks,
    over_time,
    scenes,
    style,
    tables,
)
from netsim.results import all_draws, precision, selection
from netsim.results.findings import findings
from netsim.results.layout import DRAWS_TAKEN, RECORDED
from netsim.results.measures import offered
from netsim.results.selection import title
from netsim.results.summary import interval, summarise, swept_keys

_MOST_ROWS = 240
_MOST_TRACK_STEPS = 400
"""Longer tracks would cover the map."""
_LONGEST_SETTING = 400
_WIDEST_CELL = 14
_CELL_PADDING = 1.5
_COLUMNS = (
    *("position_rmse", "position_true_rmse", "heading_rmse", "mse", "true_mse"),
    *("anees", "overconfidence", "nis"),
    *("closeness", "disagreement", "bytes_sent", "airtime", "energy"),
)
_SIZES = {"protocol": "", "node": "network", "state": "system", "step": "", "draw": "", "run": ""}
"""Each size, and the table whose keys can change it."""

FIGURES = (
    *("sweep-position-rmse", "sweep-position-rmse-curves", "position-rmse-over-time"),
    *("position-rmse-against-bytes", "position-rmse-against-messages"),
    *("error-against-messages", "closeness-against-messages"),
    *(f"sweep-{name}" for name in ("mse", "anees", "overconfidence", "closeness", "nis", "curves")),
    *(f"{name}-over-time" for name in ("error", "anees", "overconfidence", "closeness")),
    *("nis-over-time", "disagreement-over-time", "error-against-bytes", "closeness-against-bytes"),
    *(f"{name}-against-airtime" for name in ("position-rmse", "error", "closeness")),
    *(f"{name}-against-energy" for name in ("position-rmse", "error", "closeness")),
    *("tracks", "sweep-reported-mse", "reported-mse-over-time"),
    *(f"reported-mse-against-{cost}" for cost in ("messages", "bytes", "airtime", "energy")),
)
"""Every figure that a report can have."""

_WITHOUT_TRUTH = {"closeness": "closeness", "reported_mse": "reported-mse"}
"""What stands in for the error, as the figures' files name it."""


class _Cost(NamedTuple):
    metric: str
    word: str
    """As the figure's file names it."""
    caption: str


_COSTS = (
    _Cost("bytes_sent", "bytes", "against the bytes that it cost"),
    _Cost("airtime", "airtime", "against the time for which each node sent"),
    _Cost("energy", "energy", "against the energy that each node's radio used"),
)

_NOTES = {
    "anees": "Above 1 is overconfident, and below 1 cautious.",
    "overconfidence": "It is the exact audit's largest ratio of true to reported variance, and "
    "at most 1 for a consistent protocol.",
    "nis": "Above 1, the innovations are larger than the filter expects.",
    "closeness": "At 1, a node has that filter's mean and covariance.",
}
_MARKS = {
    marks.BEYOND: "A triangle on the edge marks a divergence, or a value off the scale.",
    marks.FEW_DRAWS: "A ring marks a mean that a few draws carry; its interval cannot be trusted.",
    marks.CRITICAL_LINE: "The dotted line is the critical failure probability, beyond which no "
    "filter's mean error is bounded.",
}
_INTERVALS = "Bands and bars are 95% confidence intervals, where the draws and runs give one."
_PAIRED = "The findings use paired differences, which can tell overlapping bands apart."
_BAND = (
    "An honest node at one step falls in the band 95% of the time, if its covariance has full rank."
)


@dataclass(frozen=True)
class _Plate:
    name: str
    figure: Figure
    caption: str


def figure_files(folder: Path) -> list[Path]:
    return [folder / f"{name}.{suffix}" for name in FIGURES for suffix in ("png", "pdf")]


def write_report(data: xr.Dataset, folder: Path) -> list[Path]:
    """Write each figure as PNG and PDF, and the page. The main figure is first, the page last."""
    network, point = scenes.network_of(data), scenes.replayed_point(data)
    at_point = selection.select(data, point)
    written, plates = [], []
    for plate in _plates(data, at_point, point):
        png = style.save_figure(plate.figure, folder / plate.name)
        written += [png, png.with_suffix(".pdf")]
        pdf = _address("application/pdf", png.with_suffix(".pdf").read_bytes())
        wide = plate.figure.get_figwidth() > 7
        plates.append(vars(plate) | {"image": _inline(plate.figure), "pdf": pdf, "wide": wide})
    # Figures of the results that these replace must not pass for theirs.
    for path in figure_files(folder):
        if path not in written:
            path.unlink(missing_ok=True)
    templates = resources.files("netsim.experiments.report") / "templates"
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (templates / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["breakable"] = _with_breaks
    table = _table(data)
    page = environment.get_template("report.html").render(
        study={"name": folder.resolve().name, "question": ""}
        | json.loads(data.attrs.get("study", "{}")),
        facts=_facts(data),
        findings=findings(data),
        plates=plates,
        table=table,
        warmup_note=selection.warmup_note(data),
        glossary=_glossary(data, table["metrics"]),
        is_team=selection.is_team(data),
        has_closeness="closeness" in data,
        point=selection.point_text(point),
        scenes=network and scenes.scenes(at_point, network),
        methods=json.loads(data.attrs.get("methods", "[]")),
        settings=list(_settings(selection.stored_scenario(data))),
        versions=json.loads(data.attrs["versions"]),
    )
    (folder / "report.html").write_text(page, "utf-8")
    return [*written, folder / "report.html"]


def _plates(data: xr.Dataset, at_point: xr.Dataset, point: dict[str, Any]) -> Iterator[_Plate]:
    plates = _Plates(data, at_point, point)
    if plates.keys:
        yield from plates.against_sending_rate()
        yield from plates.against_keys()
    if len(plates.keys) > 1:
        yield from plates.along_each_key()
    yield from plates.against_time()
    yield from plates.tracks()
    for cost in _COSTS:
        yield from plates.against_cost(cost)


def _at(fixed: Mapping[str, Any]) -> str:
    return f", at {selection.point_text(fixed)}" if fixed else ""


class _Plates:
    """The page's figures. Keys that a figure does not show are held at the replayed `point`."""

    def __init__(self, data: xr.Dataset, at_point: xr.Dataset, point: dict[str, Any]) -> None:
        self._data, self._at_point, self._point = data, at_point, point
        self.keys = [key for key in point if data.sizes[key] > 1] or list(point)[:1]
        self._main = selection.main_metric(data)
        self._lead = selection.lead_metric(data)
        honesty = [name for name in ("anees", "overconfidence") if name in data] or ["nis"]
        self._metrics = list(dict.fromkeys([self._lead, self._main, *honesty, "closeness"]))
        if "closeness" not in data:  # a team that is too large for the centralized filter
            self._metrics.remove("closeness")
        elif not point and all_draws.largest(data, "outage").any() and _alike(data, self._main):
            self._metrics.remove("closeness")
            self._metrics.insert(0, "closeness")  # only there do the outages show
        self._errors = {self._lead: "position-rmse"}
        """The measures of accuracy, as their files name them."""
        self._errors[self._main] = _WITHOUT_TRUTH.get(self._main, "error")

    def _held(self, *free: str) -> dict[str, Any]:
        return {key: value for key, value in self._point.items() if key not in free}

    def against_sending_rate(self) -> Iterator[_Plate]:
        key = _sending_option(self._data, self.keys)
        if key:
            held = self._held(key)
            figure = _single(selection.select(self._data, held), self._lead, "messages_sent")
            caption = f"against the sending rate, a mark for each value of {key}{_at(held)}."
            name = f"{self._errors[self._lead]}-against-messages"
            yield _plate(name, figure, self._lead, caption, _INTERVALS)

    def against_keys(self) -> Iterator[_Plate]:
        shown = self.keys[:2]
        held = self._held(*shown)
        part = selection.select(self._data, held)
        caption = f"against {' and '.join(shown)}{_at(held)}."
        for metric in self._metrics:
            notes = []
            if len(shown) == 1:
                figure = _single(part, metric)
                if metric == self._lead:
                    notes = [_INTERVALS, _PAIRED]
            else:
                figure, axes = style.new_figure(*heat_maps.panel_grid(part.sizes["protocol"]))
                heat_maps.draw(part, metric, list(axes), labels.held(part, ()))
            name = metric.removeprefix("true_")
            if metric == self._lead != self._main:
                name = self._errors[metric]
            yield _plate(f"sweep-{name.replace('_', '-')}", figure, metric, caption, *notes)

    def along_each_key(self) -> Iterator[_Plate]:
        rows = math.ceil(len(self.keys) / 2)
        caption = f"along each key, through {selection.point_text(self._point)}."
        for metric, word in self._errors.items():
            figure, axes = style.new_figure(rows, 2)
            figure.set_size_inches(11, 3.4 * rows)
            axes[-1].set_visible(len(self.keys) % 2 == 0)
            for key, ax in zip(self.keys, axes, strict=False):
                figures.plot(selection.select(self._data, self._held(key)), metric, ax)
            name = "sweep-curves" if metric == self._main else f"sweep-{word}-curves"
            yield _plate(name, figure, metric, caption, _INTERVALS)

    def against_time(self) -> Iterator[_Plate]:
        data = self._at_point
        metrics = list(self._metrics)
        if self._main == "closeness" and "disagreement" in data:
            metrics.append("disagreement")
        for metric in metrics:
            over = "averaged over draws and nodes"
            if metric == "overconfidence":
                over = "the worst of all draws and nodes"
            if selection.own_steps(data).sizes["step"] > over_time.MOST_STEPS:
                over += " and blocks of steps"
            notes = [_BAND] if metric == "anees" else []
            if all_draws.largest(data, "outage").any():
                notes.append("Scheduled outages are shaded.")
            if all_draws.in_warmup(data).any():
                notes.append("The warm-up, which means over steps leave out, is hatched.")
            name = f"{self._errors.get(metric, metric)}-over-time"
            caption = f"over time{_at(self._point)}, {over}."
            yield _plate(name, _single(data, metric), metric, caption, *notes)

    def tracks(self) -> Iterator[_Plate]:
        data = self._at_point
        if selection.is_team(data) and len(selection.position_states(data)) > 1:
            span = "the first run"
            if selection.own_steps(data).sizes["step"] > _MOST_TRACK_STEPS:
                data = selection.select(data, {"step": range(1, _MOST_TRACK_STEPS + 1)})
                span = f"the first {_MOST_TRACK_STEPS} steps of {span}"
            caption = (
                f"The robots' tracks in {span}{_at(self._point)}. The estimates' ellipses "
                "and the sightings are those of a few steps, or in a large team of the last."
            )
            yield _Plate("tracks", _single(data, "tracks"), caption)

    def against_cost(self, cost: _Cost) -> Iterator[_Plate]:
        held = self._held(*self.keys[:1])
        part = selection.select(self._data, held)
        has_radio = "energy" in part and part.energy.notnull().any()
        if cost.metric != "bytes_sent" and not has_radio:
            return
        caption, notes = cost.caption, []
        if self.keys:
            caption += f", a mark for each value of {self.keys[0]}{_at(held)}"
        else:
            notes.append(_INTERVALS)
        if selection.yardsticks(self._data):
            notes.append("Yardsticks work outside the network, and send nothing.")
        for metric, word in self._errors.items():
            figure = _single(part, metric, cost.metric)
            yield _plate(f"{word}-against-{cost.word}", figure, metric, f"{caption}.", *notes)


def _sending_option(data: xr.Dataset, keys: list[str]) -> str | None:
    """The first swept option of a protocol that changes how often it sends, such as a threshold."""
    sent = interval(data, "messages_sent")[0]
    options = (key for key in keys if key.startswith("protocols."))
    return next((key for key in options if (sent.max(key) > 1.01 * sent.min(key)).any()), None)


def _alike(data: xr.Dataset, metric: str) -> bool:
    """Whether the curves of several protocols would lie on each other."""
    means = interval(data, metric)[0].values
    return len(means) > 1 and bool(means.max() < 1.05 * means.min())


def _single(data: xr.Dataset, metric: str, against: str | None = None) -> Figure:
    figure, axes = style.new_figure()
    figures.make_room(axes[0], data.sizes["protocol"])
    figures.plot(data, metric, axes[0], against=against)
    return figure


def _plate(name: str, figure: Figure, metric: str, caption: str, *notes: str) -> _Plate:
    parts = [_capital(title(metric)), caption, _NOTES.get(metric, ""), *notes]
    drawn = {line.get_gid() for ax in figure.axes for line in ax.lines}
    parts += [note for mark, note in _MARKS.items() if mark in drawn]
    return _Plate(name, figure, " ".join(filter(None, parts)))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _inline(figure: Figure) -> str:
    """The figure as an image address. Nothing inside an image can run."""
    drawing = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "netsim", "svg.fonttype": "path"}):
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    return _address("image/svg+xml", drawing.getvalue())


def _address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _facts(data: xr.Dataset) -> list[str]:
    """The study's size. A size that is itself swept appears among the swept keys."""
    keys, facts = swept_keys(data), []
    changing = {key.split(".")[0] for key in keys}
    sizes = dict(data.sizes) | {"draw": all_draws.count(data)}
    for thing, setting in _SIZES.items():
        if thing == "draw" and DRAWS_TAKEN in data:
            facts.append(precision.draws_text(data))
        elif f"{thing}s" not in keys:
            is_robot = thing == "node" and selection.is_team(data)
            text = counted(sizes[thing], "robot" if is_robot else thing)
            if setting in changing:
                text = f"up to {text}"
            facts.append(f"{text} per draw" if thing == "run" else text)
    facts += [f"{data.sizes[key]:,} values of {key}" for key in keys]
    if selection.is_audited(data):
        facts.append("exact audit")
    return facts


def _glossary(data: xr.Dataset, metrics: list[str]) -> list[dict[str, str]]:
    names, references = selection.protocol_names(data), selection.yardsticks(data)
    in_team = selection.is_team(data)
    return [
        {
            own: glossary.protocol(own, names[own], own in references, in_team)
            for own in selection.labels(data)
        },
        {name: glossary.metric(name) for name in metrics},
    ]


def _table(data: xr.Dataset) -> dict[str, Any]:
    keys, summary = swept_keys(data), summarise(data)
    metrics = [name for name in _COLUMNS if name in summary]
    if selection.main_metric(data) == "reported_mse":
        metrics.insert(0, "reported_mse")
    metrics += [name for name in offered(data) if name.startswith(RECORDED)]
    names, references = selection.protocol_names(data), selection.yardsticks(data)
    looks, count = style.styles(names, names.values()), data.sizes["protocol"]
    points = len(summary) // count
    shown = selection.evenly(points, max(_MOST_ROWS // count, 2))
    groups = []
    for point in shown:
        rows = summary.iloc[point::points].to_dict("records")
        groups.append(
            {
                "point": [selection.value_text(rows[0][key]) for key in keys],
                "rows": [
                    {
                        "label": row["protocol"],
                        "colour": looks[row["protocol"]]["color"],
                        "yardstick": row["protocol"] in references,
                        "cells": [tables.cell(row, metric).split(" ± ") for metric in metrics],
                    }
                    for row in rows
                ],
            }
        )
    table = {"swept": keys, "metrics": metrics, "groups": groups, "points": points}
    return table | {"least_width": _least_width(keys, metrics, groups)}


def _least_width(keys: list[str], metrics: list[str], groups: list[dict[str, Any]]) -> int:
    """In digits, what the table needs if headings and cells break wherever they may."""
    rows = [row for group in groups for row in group["rows"]]
    columns = [[group["point"][i] for group in groups] for i in range(len(keys))]
    columns.append([f"•{row['label']}" for row in rows])
    for place in range(len(metrics)):
        cells = [row["cells"][place] for row in rows]
        columns.append([cell[0] for cell in cells] + [f"±{cell[1]}" for cell in cells if cell[1:]])
    width = 0.0
    for heading, cells in zip([*keys, "protocol", *metrics], columns, strict=True):
        widest_word = max(map(len, _breakable(heading)))
        width += max(1.1 * widest_word, min(max(map(len, cells)), _WIDEST_CELL)) + _CELL_PADDING
    return math.ceil(width)


def _with_breaks(heading: str) -> str:
    """As HTML. A soft hyphen is a break of its own."""
    parts = [html.escape(part) for part in _breakable(heading)]
    return "<wbr>".join(parts).replace("\N{SOFT HYPHEN}<wbr>", "&shy;")


def _breakable(heading: str) -> list[str]:
    """The parts between which a line may break."""
    heading = re.sub(
        r"^(over|dis|close)(?=confidence|agreement|ness)", "\\1\N{SOFT HYPHEN}", heading
    )
    return re.split("(?<=[_.\N{SOFT HYPHEN}])", heading)


def _settings(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Dotted keys and their values. results.nc has in full what is cut short here."""
    if isinstance(value, list) and 0 < len(value) <= 30 and all(isinstance(v, dict) for v in value):
        for place, table in enumerate(value):
            yield from _settings(json.dumps(table, ensure_ascii=False), f"{key}.{place}")
    elif isinstance(value, dict) and len(value) <= 30:
        for name, item in value.items():
            yield from _settings(item, f"{key}.{name}" if key else name)
    elif value != []:
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        rest = len(text) - _LONGEST_SETTING
        yield key, f"{text[:_LONGEST_SETTING]} … ({rest:,} more characters)" if rest > 0 else text
