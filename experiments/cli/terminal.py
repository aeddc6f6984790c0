"""Results as the terminal shows them: one short table, and the findings."""

from __future__ import annotations

import itertools
import textwrap

import xarray as xr
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from netsim.results import selection
from netsim.results.findings import findings
from netsim.results.summary import diverged, interval, swept_keys

Rows = list[list[str]]

_GAP = 2


def show(data: xr.Dataset) -> None:
    """Print a row per protocol. A narrow terminal gets fewer sweep points, never cut text."""
    console = Console(soft_wrap=True, highlight=False)
    width = min(console.width, 120)

    def say(text: str, bold: int = 0) -> None:
        if console.options.ascii_only:
            encoded = text.replace("±", "~").encode(console.encoding, "backslashreplace")
            text = encoded.decode(console.encoding)
        line = Text(text)
        line.stylize("bold", 0, bold)
        console.print(line)

    def paragraph(text: str, bold: int = 0) -> None:
        whole = {"break_long_words": False, "break_on_hyphens": False}
        for line in textwrap.wrap(_printable(text), width, subsequent_indent="  ", **whole):  # type: ignore[arg-type]
            say(line, bold)
            bold = 0

    caption, head, body = _by_point(data, width) if swept_keys(data) else _by_metric(data)
    paragraph(f"{caption} {selection.warmup_note(data)}")
    for place, line in enumerate(_aligned(head + body)):
        say(line, len(line) if place < len(head) else 0)
    say("")
    for heading, text in findings(data).items():
        paragraph(f"{heading}: {text}", len(heading) + 1)


def _printable(text: str) -> str:
    """A label cannot move the cursor or change the colours."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _aligned(rows: Rows) -> list[str]:
    rows = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [pad + cell for pad, cell in zip(pads[1:], row[1:], strict=True)]
        lines.append((" " * _GAP).join([row[0] + pads[0], *cells]))
    return lines


def _row_names(data: xr.Dataset) -> tuple[list[str], str]:
    references = selection.yardsticks(data)
    names = [f"{label} *" if label in references else label for label in selection.labels(data)]
    return names, " * is a yardstick." if references else ""


def _by_metric(data: xr.Dataset) -> tuple[str, Rows, Rows]:
    if "true_mse" in data:
        metrics = ["mse", "true_mse", "anees", "overconfidence", "bytes_sent"]
    elif "mse" in data:
        metrics = ["mse", "anees", "closeness", "bytes_sent"]
    else:
        metrics = ["nis", "disagreement", "closeness", "bytes_sent"]
    metrics = [selection.in_positions(data, metric) for metric in metrics if metric in data]
    names, key = _row_names(data)
    lost = diverged(data).values
    body = [[name] for name in names]
    for metric in metrics:
        mean, half = (part.values for part in interval(data, metric))
        cells = [
            selection.with_interval(m, h) if metric in metrics[:3] else selection.number(m)
            for m, h in zip(mean, half, strict=True)
        ]
        for row, cell, broken in zip(body, cells, lost, strict=True):
            row.append("diverged" if broken and metric != "bytes_sent" else cell)
    intervals = ", ± their 95% intervals" * any("±" in cell for row in body for cell in row[1:])
    return f"Means over steps and nodes{intervals}.{key}", [["protocol", *metrics]], body


def _by_point(data: xr.Dataset, width: int) -> tuple[str, Rows, Rows]:
    keys, metric = swept_keys(data), selection.lead_metric(data)
    names, key = _row_names(data)
    points = list(itertools.product(*(data[key].values.tolist() for key in keys)))
    means, lost = (
        values.transpose("protocol", *keys).values.reshape(len(names), -1)
        for values in (interval(data, metric)[0], diverged(data))
    )
    for most in range(min(len(points), 12), 0, -1):
        shown = selection.evenly(len(points), most)
        head = [
            [key, *(selection.value_text(points[i][place]) for i in shown)]
            for place, key in enumerate(keys)
        ]
        body = [
            [
                name,
                *("diverged" if lost[row, i] else selection.in_a_row(means[row, i]) for i in shown),
            ]
            for row, name in enumerate(names)
        ]
        if most <= 2 or cell_len(_aligned(head + body)[0]) <= width:
            break
    part = f" at {len(shown)} of {len(points)} points" if len(shown) < len(points) else ""
    title = selection.title(metric)
    return f"{title[0].upper()}{title[1:]}{part}; summary.csv has more.{key}", head, body
