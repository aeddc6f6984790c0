"""DataFrames and arrays, as the text of their cells."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
    headings, rows = _array_cells(frame) if isinstance(frame, np.ndarray) else _frame_cells(frame)
    lines = [headings, *rows] if headings else rows
    return "\n".join("\t".join(map(cell_text, row)) for row in lines), headings is not None


class _Cells(NamedTuple):
    headings: list[object] | None
    rows: Iterable[Iterable[object]]


def _array_cells(array: NDArray[np.generic]) -> _Cells:
    """The fields of a structured array are its columns."""
    names = array.dtype.names
    if array.ndim != (1 if names else 2):
        raise InputError(f"expected an array of rows and columns, found {array.shape}")
    return _Cells(list(names) if names else None, array.tolist())


def _frame_cells(frame: Any) -> _Cells:
    """An index counts as the first columns, unless it is 0, 1, 2, ... without a name."""
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([" ".join(map(str, parts)) for parts in frame.columns], axis=1)
    names, types = list(frame.columns), list(frame.dtypes)
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    index_names = [name or "" for name in frame.index.names]
    if any(index_names) or list(frame.index) != list(range(len(frame))):
        index = frame.index.to_frame()
        names = index_names + names
        types = list(index.dtypes) + types
        index_rows = index.astype(object).to_numpy().tolist()
        rows = (own + row for own, row in zip(index_rows, rows, strict=True))
    elif names == list(range(len(names))):
        return _Cells(None, rows)
    # A span of time is written in seconds, whatever unit its heading has kept.
    headings = [
        f"{name} (s)" if dtype.kind == "m" and time_unit(str(name)) else name
        for name, dtype in zip(names, types, strict=True)
    ]
    return _Cells(headings, rows)
