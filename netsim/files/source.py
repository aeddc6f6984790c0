"""How a scenario names a file, and where that file is found."""

import hashlib
import os
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, PlainValidator

from netsim import limits
from netsim.errors import InputError, brief
from netsim.files.content import decode, read_bytes
from netsim.files.tables.frames import frame_text, is_frame
from netsim.settings import Flag, Natural, Settings, listed, plain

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


class File(Settings):
    """A file's path, relative to the scenario file, and what its content leaves open."""

    path: str
    encoding: str | None = None
    delimiter: Annotated[str, AfterValidator(_delimiter)] | None = None
    decimal: Literal[".", ","] | None = None
    header: Flag | None = None
    skip: Natural | None = None
    columns: Annotated[tuple[str | int, ...], PlainValidator(_columns)] | None = None
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    missing: Annotated[tuple[str | float, ...], PlainValidator(_placeholders)] | None = None
    variable: str | None = None
    sheet: str | None = None
    cells: str | None = None
    """The table itself, with tabs between its cells: the copy of a DataFrame or an array."""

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


FileSetting = Annotated[File, BeforeValidator(as_file)]


class Folder:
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
