"""Long logs are parsed once, although every point of a sweep reads them."""

import warnings
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

from netsim.files.source import DataFolder, File

_Parsed = TypeVar("_Parsed")

_SHORT = 100_000
"""A file with fewer bytes is parsed again in no time."""
_MOST_BYTES = 256 * 2**20
"""Of the files that are remembered. What is kept of them is smaller."""


class _Entry(NamedTuple, Generic[_Parsed]):
    parsed: _Parsed
    warned: list[Warning | str]
    size: int


class Memory(Generic[_Parsed]):
    """What one reader has made of the latest files, by their content."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry[_Parsed]] = {}

    def parsed(
        self, file: File, folder: DataFolder, options: Hashable, parse: Callable[[], _Parsed]
    ) -> _Parsed:
        """`parse` must depend only on the file and the `options`. Its warnings come each time."""
        size = 0 if file.cells is not None else len(folder.data(file))
        if size < _SHORT:
            return parse()
        key = file, folder.digests[file.path], options
        entry = self._entries.pop(key, None)
        if entry is None:
            with warnings.catch_warnings(record=True, action="always") as caught:
                parsed = parse()
            entry = _Entry(parsed, [warning.message for warning in caught or ()], size)
        self._entries[key] = entry
        while sum(own.size for own in self._entries.values()) > _MOST_BYTES:
            del self._entries[next(iter(self._entries))]
        for warning in entry.warned:
            warnings.warn(warning, stacklevel=2)
        return entry.parsed
