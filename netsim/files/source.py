"""How a scenario names a file, and where that file is found."""

from __future__ import annotations

import hashlib
import os
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, PlainValidator

from netsim import limits
from netsim.errors import InputError, brief
from netsim.files.content import decode, read_bytes
from netsim.files.tables.frames import frame_text, is_frame
from netsim.settings import (
    Flag,
    Natural,
    PlainKey,
    Settings,
    declare,
    listed,
    plain,
    scenario_table,
)

TEXT_OPTIONS = ("encoding", "delimiter", "decimal")
TABLE_OPTIONS = ("delimiter", "decimal", "header", "skip", "columns", "time_unit", "missing")


def _delimiter(value: str) -> str:
    if len(value) != 1 or value.isalnum() or value in '"\r\n':
        raise InputError(f'expected one character such as ";", "\\t" or " ", found {brief(value)}')
    return value


def _columns(value: object) -> tuple[str | int, ...]:
    items = listed(value)
    columns: list[Any] = list(map(plain, items)) if isinstance(items, list) else []
    valid = all(isinstance(c, str) or (type(c) is int and c >= 1) for c in columns)
    if not columns or not valid or len(set(columns)) < len(columns):
        raise InputError(
            f"expected a list of different column names, or numbers from 1, found {brief(value)}"
        )
    return tuple(columns)


def _placeholders(value: object) -> tuple[str | float, ...]:
    items = listed(value)
    found: list[Any] = list(map(plain, items)) if isinstance(items, list) else [None]
    if not all(type(item) in (str, int, float) for item in found):
        raise InputError(
            f"expected a list of numbers or words such as [-9999], found {brief(value)}"
        )
    return tuple(found)


_Columns = Annotated[tuple[str | int, ...], PlainValidator(_columns)]
_Placeholders = Annotated[tuple[str | float, ...], PlainValidator(_placeholders)]


@scenario_table()
class File(Settings):
    """A file's path, relative to the scenario file, and what its content leaves open."""

    path: PlainKey[str] = declare(
        "The file's path, relative to the scenario file; or a DataFrame or an array."
    )
    encoding: PlainKey[str | None] = declare(
        'A Python codec\'s name, such as `"cp1251"`.', default=None
    )
    delimiter: PlainKey[Annotated[str, AfterValidator(_delimiter)] | None] = declare(
        'One character; `" "` is any run of spaces and tabs.', default=None
    )
    decimal: PlainKey[Literal[".", ","] | None] = declare(
        '`"."` or `","`. Once it is given, thousands marks are allowed.', default=None
    )
    header: PlainKey[Flag | None] = declare("Whether the first row holds headings.", default=None)
    skip: PlainKey[Natural | None] = declare("How many lines at the top to ignore.", default=None)
    columns: PlainKey[_Columns | None] = declare(
        "The columns to use, in the order that the format lists them, by name or by number from 1.",
        default=None,
    )
    time_unit: PlainKey[Literal["ns", "us", "ms", "s", "min", "h", "d"] | None] = declare(
        '`"ns"`, `"us"`, `"ms"`, `"s"`, `"min"`, `"h"` or `"d"`.', default=None
    )
    missing: PlainKey[_Placeholders | None] = declare(
        'Numbers or words that mean no value, such as `[-9999, "ERR"]`; for measurements, '
        "truth, positions and waypoints.",
        default=None,
    )
    variable: PlainKey[str | None] = declare(
        "Which matrix or struct of a `.mat` file.", default=None
    )
    sheet: PlainKey[str | None] = declare("Which sheet of a workbook, by name.", default=None)
    cells: PlainKey[str | None] = declare(
        "The table itself, with tabs between its cells; `path` is then only its name. "
        "`scenario.save` writes a DataFrame in this way.",
        default=None,
    )

    def hint(self, option: str) -> str:
        """How to write an option, for a message."""
        if self.cells is not None:
            return f"dict(path=..., {option})"
        return f'{{ path = "{self.path}", {option} }}'

    def text(self, data: bytes) -> str:
        self.refuse(("variable",), "has no effect on a text file")
        advice = "name the right one, as in " + self.hint('encoding = "cp1251"')
        return decode(data, self.path, self.encoding, advice)


def names_file(value: object) -> bool:
    """Whether a setting is a path, or a table with one, and not inline data."""
    if isinstance(value, Mapping):
        return isinstance(value.get("path"), str | os.PathLike)
    return isinstance(value, str | os.PathLike | File)


def as_file(value: object) -> File:
    if isinstance(value, File):
        return value
    table: dict[str, Any] = dict(value) if isinstance(value, Mapping) else {"path": value}
    if isinstance(table.get("path"), os.PathLike):
        table["path"] = os.fspath(table["path"])
    elif is_frame(frame := table.get("path")):
        cells, headed = frame_text(frame)
        name = f"the {'DataFrame' if hasattr(frame, 'columns') else 'array'}"
        table = {"header": headed} | table | {"path": name, "cells": cells}
    return File(**table)


@dataclass(frozen=True)
class SavedAsTable:
    """Marks the type of a key that reads a DataFrame or an array as a table, with its headings.

    At any other key they are saved as plain numbers.
    """

    convert: Callable[[object], object]
    """From the DataFrame or array, perhaps in a dict with options, to what is saved."""


FileSetting = Annotated[File, BeforeValidator(as_file), SavedAsTable(as_file)]


class DataFolder:
    """Where a scenario's files are. It keeps those that were read, and notes on how."""

    def __init__(self, base: Path) -> None:
        self.base = base
        self.read: list[Path] = []
        self.digests: dict[str, str] = {}
        """Of the content of each file that was read, by its path as it was written."""
        self.notes: list[tuple[str, str]] = []

    def data(self, file: File) -> bytes:
        """The file's content, unpacked."""
        name = os.path.expanduser(file.path)
        # Text is read with its accents composed; a name that macOS wrote has them apart.
        for path in self.base / name, self.base / unicodedata.normalize("NFD", name):
            if os.path.isfile(path):
                if path not in self.read:
                    self.read.append(path)
                data = read_bytes(path, file.path, limits.FILE_BYTES)
                self.digests[file.path] = hashlib.sha256(data).hexdigest()
                return data
        raise InputError(f"expected a file at {self.base / name}, found none")
