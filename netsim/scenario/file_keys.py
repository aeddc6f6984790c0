"""What the declarations of the keys say about files, found by a dotted key."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from types import UnionType
from typing import Annotated, Union, get_args, get_origin, get_type_hints

from netsim.files.source import File, SavedAsTable
from netsim.scenario.tables import Tables
from netsim.settings import Settings

DottedKey = tuple[str, ...]
"""The parts of a key such as "sensors.0.R"."""


def holds_path(key: DottedKey) -> bool:
    """Whether text at this key names a file. The path may stand in a dict, beside its options."""
    if any(File in types.accepted for types in _types_at(key)):
        return True
    return key[-1] == "path" and any(File in types.accepted for types in _types_at(key[:-1]))


def saved_as_table(key: DottedKey) -> SavedAsTable | None:
    """How a DataFrame or an array at this key is saved, unless as plain numbers."""
    marks = (mark for types in _types_at(key) for mark in (*types.held, *types.accepted))
    return next((mark for mark in marks if isinstance(mark, SavedAsTable)), None)


@dataclass(frozen=True)
class _Types:
    """Of one value. Each list has the members of a union, and the marks of annotated types."""

    held: list[object]
    accepted: list[object]


@lru_cache(maxsize=1024)
def _types_at(key: DottedKey) -> list[_Types]:
    """There may be several, as the sensors are either a list or a dict by node."""
    found = [_Types([Tables], [])]
    for part in key:
        entries = [inner for outer in found for inner in _entry(outer, part)]
        found = [inner for outer in found for held in outer.held for inner in _inside(held, part)]
        found += entries
    return found


def _entry(table: _Types, part: str) -> Iterator[_Types]:
    """The value of a node in a table by node, or an item of a list, by what the key accepts."""
    is_file_option = File in table.accepted and part in File.model_fields
    for accepted in table.accepted:
        if get_origin(accepted) is Mapping and not is_file_option:
            yield _Types([], _members(get_args(accepted)[1]))
        elif get_origin(accepted) is Sequence and part.isdecimal():
            yield _Types([], _members(get_args(accepted)[0]))


def _inside(container: object, part: str) -> Iterator[_Types]:
    """The types of a table's key, a list's item or a dict's value."""
    if get_origin(container) is tuple and part.isdecimal():
        yield _Types(_members(get_args(container)[0]), [])
    elif get_origin(container) is dict:
        yield _Types(_members(get_args(container)[1]), [])
    elif isinstance(container, type) and issubclass(container, Settings):
        keys = _keys_of(container)
        if part in keys:
            yield keys[part]


@cache
def _keys_of(table: type[Settings]) -> dict[str, _Types]:
    annotations = get_type_hints(table, include_extras=True)
    found = {}
    for name in table.model_fields:
        held, accepted = get_args(annotations[name])
        found[name] = _Types(_members(held), _members(accepted))
    return found


def _members(annotation: object) -> list[object]:
    if get_origin(annotation) in (Union, UnionType, Annotated):
        return [member for argument in get_args(annotation) for member in _members(argument)]
    return [annotation]
