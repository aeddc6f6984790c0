"""The summary as a Markdown or LaTeX table, with each mean rounded to its interval."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import pandas as pd
import xarray as xr

from netsim.errors import InputError, unknown
from netsim.experiments.report import formulas, latex
from netsim.results import selection
from netsim.results.summary import summarise, swept_keys

Rows = list[list[str]]

_HEADINGS = {
    "mse": "MSE",
    "rmse": "RMSE",
    "true_mse": "exact MSE",
    "reported_mse": "reported MSE",
    "anees": "ANEES",
    "nis": "NIS",
}


def check_metric(summary: pd.DataFrame, name: str) -> None:
    known = [m for m in summary if f"{m}_low" in summary or m == "overconfidence"]
    if name not in known:
        raise InputError(unknown("metric", name, map(str, known)))


def cell(row: Mapping[Any, Any], metric: str) -> str:
    """A metric of one row of the summary, with its interval if it has one."""
    mean = row[metric]
    if row["diverged"] and not metric.startswith(("bytes_", "messages_", "component_", "fiedler")):
        return "diverged"
    if metric == "disagreement" and 0 < mean < 1e-20 * row["reported_mse"]:
        return "≈ 0"  # round-off
    below, above = mean - row.get(f"{metric}_low", mean), row.get(f"{metric}_high", mean) - mean
    return selection.with_interval(mean, math.nan if math.isnan(below) else max(above, below))


def table(
    data: xr.Dataset, metrics: str | Sequence[str] | None, format: str, with_formulas: bool = False
) -> str:
    formulas.check_flag(with_formulas)
    if format not in (writers := {"markdown": _markdown, "latex": _latex}):
        raise InputError(unknown("format", format, writers))
    summary, keys = summarise(data), swept_keys(data)
    if metrics is None:
        honesty = "anees" if "anees" in summary else "nis"
        error = selection.main_metric(data)
        metrics = [error] if keys else [error, honesty, "bytes_sent"]
    names = [metrics] if isinstance(metrics, str) else list(metrics)
    if not names:
        raise InputError("metrics: expected at least one, found none")
    for name in names:
        check_metric(summary, name)
    records, points = summary.to_dict("records"), len(summary) // data.sizes["protocol"]
    by_point = [records[point::points] for point in range(points)]

    def point(row: Mapping[Any, Any]) -> list[str]:
        return [selection.value_text(row[key]) for key in keys]

    if keys and len(names) == 1:
        head = [*keys, *selection.labels(data)]
        body = [[*point(rows[0]), *(cell(row, names[0]) for row in rows)] for rows in by_point]
        return writers[format](head, body, len(keys), with_formulas)
    head = [*keys, "protocol", *map(_heading, names)]
    body = [
        [*point(row), row["protocol"], *(cell(row, name) for name in names)]
        for rows in by_point
        for row in rows
    ]
    return writers[format](head, body, len(keys) + 1, with_formulas)


def _heading(metric: str) -> str:
    return _HEADINGS.get(metric) or re.sub(r"_rmse$", " RMSE", metric).replace("_", " ")


def _padded(rows: Rows, words: int) -> Rows:
    """The first `words` columns to the left, and the numbers to the right."""
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    return [
        [(text.ljust if i < words else text.rjust)(widths[i]) for i, text in enumerate(row)]
        for row in rows
    ]


def _words(text: str, escape: Callable[[str], str], with_formulas: bool) -> str:
    text = " ".join(text.split())
    return formulas.around_formulas(text, escape) if with_formulas else escape(text)


def _markdown(head: list[str], body: Rows, words: int, with_formulas: bool) -> str:
    def escaped(text: str) -> str:
        special = re.compile(r"[\\|*`<\[$]|(?<!\w)_|_(?!\w)")
        text = _words(text, partial(special.sub, r"\\\g<0>"), with_formulas)
        return re.sub(r"(?<!\\)\|", r"\\vert ", text)  # in a formula, it would end the cell

    head, *body = _padded([[*map(escaped, row)] for row in (head, *body)], words)
    rule = ["-" * (len(text) - 1) + ("-" if i < words else ":") for i, text in enumerate(head)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *body))


def _latex(head: list[str], body: Rows, words: int, with_formulas: bool) -> str:
    @cache  # so that a label in many rows is warned of once
    def escaped(text: str) -> str:
        return _words(text, latex.escaped, with_formulas)

    def maths(text: str) -> str:
        if text in ("diverged", "-"):
            return text.replace("-", "--")
        text = re.sub(r"(\S+)e(\S+) ± (\S+)e\2", r"(\1 ± \3)e\2", text)
        text = re.sub(r"e([-+]\d+)", lambda power: rf" \times 10^{{{int(power[1])}}}", text)
        for plain, tex in (",", "{,}"), ("±", r"\pm"), ("≈", r"\approx"), ("inf", r"\infty"):
            text = text.replace(plain, tex)
        return f"${text}$"

    rows = [[*map(escaped, row[:words]), *map(maths, row[words:])] for row in body]
    top, *lines = (
        " & ".join(row) + r" \\" for row in _padded([[*map(escaped, head)], *rows], words)
    )
    begin = rf"\begin{{tabular}}{{{'l' * words}{'r' * (len(head) - words)}}}"
    return "\n".join(
        [begin, r"\toprule", top, r"\midrule", *lines, r"\bottomrule", "\\end{tabular}\n"]
    )
