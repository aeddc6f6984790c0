"""DataFrames and arrays, as the text of their cells."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import Any

import numpy as np

from netsim import limits
from netsim.errors import InputError
from netsim.files.tables.fields import time_unit


def is_frame(value: object) -> bool:
    return hasattr(value, "itertuples") or isinstance(value, np.ndarray)


def cell_text(value: object) -> str:
    """Floats keep every digit, dates are ISO 8601, and a span of time is in seconds."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return "" if value is None else " ".join(str(value).split())


def frame_text(frame: Any) -> tuple[str, bool]:
    """A line per row with tabs between the cells, and whether the first line is a header."""
    limits.at_most(frame.size, limits.FILE_VALUES, "cells", "use a part of the table")
    headings: list[Any] | None
    rows: Iterable[Iterable[Any]]
    if isinstance(frame, np.ndarray):
        headings = list(frame.dtype.names) if frame.dtype.names else None
        if frame.ndim != (1 if headings else 2):
            raise InputError(f"expected an array of rows and columns, found {frame.shape}")
        rows = frame.tolist()
    else:
        if frame.columns.nlevels > 1:
            frame = frame.set_axis([" ".join(map(str, parts)) for parts in frame.columns], axis=1)
        labels = [name or "" for name in frame.index.names]
        indexed = any(labels) or list(frame.index) != list(range(len(frame)))
        numbered = list(frame.columns) == list(range(frame.shape[1]))
        headings = None if numbered and not indexed else [*labels * indexed, *frame.columns]
        cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        index = frame.index.to_frame().astype(object).to_numpy().tolist()
        rows = ([*own * indexed, *row] for own, row in zip(index, cells, strict=True))
        # A span of time is written in seconds, whatever unit its heading has kept.
        kinds = [*frame.index.to_frame().dtypes] * indexed + [*frame.dtypes]
        headings = headings and [
            f"{name} (s)" if kind.kind == "m" and time_unit(str(name)) else name
            for name, kind in zip(headings, kinds, strict=True)
        ]
    lines = [headings, *rows] if headings else rows
    return "\n".join("\t".join(map(cell_text, row)) for row in lines), headings is not None
