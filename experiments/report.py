"""The figures of a result as files, and report.html: one page that works offline."""

from __future__ import annotations

import base64
import io
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from netsim.experiments import figures, replay, scenes, selection, style
from netsim.experiments.findings import findings
from netsim.experiments.selection import title
from netsim.summary import summarise, swept_keys

_MOST_ROWS = 240
_LONGEST_SETTING = 400
_COLUMNS = (
    *("mse", "true_mse", "anees", "overconfidence", "nis"),
    *("closeness", "disagreement", "bytes_sent"),
)
_FIGURES = (
    *("sweep-mse", "sweep-anees", "sweep-closeness", "sweep-nis", "sweep-curves"),
    *("error-over-time", "anees-over-time", "error-against-bytes"),
    *("closeness-over-time", "nis-over-time", "disagreement-over-time", "closeness-against-bytes"),
)
"""Every figure that a report can have."""


@dataclass(frozen=True)
class _Plate:
    name: str
    figure: Figure
    caption: str


def write_report(data: xr.Dataset, folder: Path) -> list[Path]:
    """Write each figure as PNG and PDF, and the page. The main figure is first, the page last."""
    network, point = scenes.network_of(data), _replayed_point(data)
    at_point = selection.select(data, point)
    written, plates = [], []
    for plate in _plates(data, at_point, point):
        png = style.save_figure(plate.figure, folder / plate.name)
        written += [png, png.with_suffix(".pdf")]
        wide = plate.figure.get_figwidth() > 7
        plates.append(vars(plate) | {"image": _inline(plate.figure), "wide": wide})
    # Figures of the results that these replace must not pass for theirs.
    for path in (folder / f"{name}.{suffix}" for name in _FIGURES for suffix in ("png", "pdf")):
        if path not in written:
            path.unlink(missing_ok=True)
    templates = resources.files("netsim.experiments") / "templates"
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (templates / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.get_template("report.html").render(
        title=folder.resolve().name,
        facts=_facts(data),
        findings=findings(data),
        plates=plates,
        table=_table(data),
        point=selection.point_text(point),
        scenes=network and scenes.scenes(at_point, network),
        settings=list(_settings(selection.stored_scenario(data))),
        versions=json.loads(data.attrs["versions"]),
    )
    (folder / "report.html").write_text(page, "utf-8")
    return [*written, folder / "report.html"]


def _replayed_point(data: xr.Dataset) -> dict[str, Any]:
    if "replay_point" in data.attrs:
        return dict(json.loads(data.attrs["replay_point"]))
    return replay.chosen_point({key: data[key].values.tolist() for key in swept_keys(data)})


def _plates(data: xr.Dataset, at_point: xr.Dataset, point: dict[str, Any]) -> Iterator[_Plate]:
    error, honesty = ("mse", "anees") if "mse" in data else ("closeness", "nis")
    word = "error" if error == "mse" else error
    keys = [key for key in point if data.sizes[key] > 1] or list(point)[:1]

    def held(*free: str) -> dict[str, Any]:
        return {key: value for key, value in point.items() if key not in free}

    def at(fixed: Mapping[str, Any]) -> str:
        return f", at {selection.point_text(fixed)}" if fixed else ""

    def single(part: xr.Dataset, metric: str, against: str | None = None) -> Figure:
        figure, axes = style.new_figure()
        figures.plot(part, metric, axes[0], against=against)
        return figure

    intervals = "Bands and bars are 95% confidence intervals, where the draws and runs give one."
    for metric in (error, honesty) if keys else ():
        part = selection.select(data, held(*keys[:2]))
        caption = (
            f"{_capital(title(metric))} against {' and '.join(keys[:2])}{at(held(*keys[:2]))}."
        )
        if len(keys) == 1:
            yield _Plate(f"sweep-{metric}", single(part, metric), f"{caption} {intervals}")
            continue
        figure, axes = style.new_figure(*figures.panel_grid(data.sizes["protocol"]))
        figures.heat_maps(part, metric, list(axes))
        yield _Plate(f"sweep-{metric}", figure, caption)
    if len(keys) > 1:
        figure, axes = style.new_figure(len(keys), 1)
        for key, ax in zip(keys, axes, strict=True):
            figures.plot(selection.select(data, held(key)), error, ax)
        caption = f"{_capital(title(error))} along each key, through {selection.point_text(point)}."
        yield _Plate("sweep-curves", figure, f"{caption} {intervals}")

    notes = {
        error: "Scheduled outages are shaded." if (at_point.outage == 1).any() else "",
        honesty: "Above 1, the innovations are larger than the filter expects.",
        "anees": "Above 1 is overconfident. An honest node at one step falls in the band 95% of "
        "the time; nodes share their errors, so their mean does not narrow it.",
    }
    for metric in (error, honesty) if error == "mse" else (error, honesty, "disagreement"):
        caption = f"{_capital(title(metric))} over time{at(point)}, averaged over draws and nodes"
        if at_point.sizes["step"] > figures.MOST_STEPS:
            caption += " and over blocks of steps"
        name = f"{word if metric == error else metric}-over-time"
        yield _Plate(name, single(at_point, metric), f"{caption}. {notes.get(metric, '')}")
    part = selection.select(data, held(*keys[:1]))
    each = f", a mark for each value of {keys[0]}{at(held(keys[0]))}" if keys else ""
    caption = f"{_capital(title(error))} against the bytes that it cost{each}."
    if selection.yardsticks(data):
        caption += " Yardsticks work outside the network, and send nothing."
    yield _Plate(f"{word}-against-bytes", single(part, error, "bytes_sent"), caption)


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _inline(figure: Figure) -> str:
    """The figure as an image address. Nothing inside an image can run."""
    drawing = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "netsim", "svg.fonttype": "path"}):
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()


def _facts(data: xr.Dataset) -> list[str]:
    """The study's size. Where a sweep changes it, the largest."""
    keys, facts = swept_keys(data), []
    for thing in ("protocol", "node", "state", "step", "draw", "run"):
        count = data.sizes[thing]
        facts.append(f"{count:,} {thing}{'s' * (count != 1)}")
    facts[-1] += " per draw"
    facts += [f"{data.sizes[key]:,} values of {key}" for key in keys]
    return facts + ["exact audit"] * ("overconfidence" in data)


def _table(data: xr.Dataset) -> dict[str, Any]:
    keys, summary = swept_keys(data), summarise(data)
    metrics = [name for name in _COLUMNS if name in summary]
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
                        "cells": [_cell(row, metric) for metric in metrics],
                    }
                    for row in rows
                ],
            }
        )
    return {"swept": keys, "metrics": metrics, "groups": groups, "points": points}


def _cell(row: Mapping[Any, Any], metric: str) -> list[str]:
    """The value, and its interval if it has one."""
    if row["diverged"] and metric != "bytes_sent":
        return ["diverged"]
    half = row.get(f"{metric}_high", row[metric]) - row[metric]
    return selection.with_interval(row[metric], half).split(" ± ")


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
