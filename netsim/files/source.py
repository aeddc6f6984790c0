"""How a scenario names a file, and where that file is found."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from netsim.errors import InputError
from netsim.settings import Settings


class File(Settings):
    """A file's path, relative to the scenario file."""

    path: str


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
    return File(**table)


FileSetting = Annotated[File, BeforeValidator(as_file)]


class Folder:
    """Where a scenario's files are. It keeps the list of those that were read."""

    def __init__(self, base: Path) -> None:
        self.base = base
        self.read: list[Path] = []

    def locate(self, file: File) -> Path:
        path = self.base / Path(file.path).expanduser()
        if not path.is_file():
            raise InputError(f"expected a file at {path}, found none")
        self.read.append(path)
        return path
