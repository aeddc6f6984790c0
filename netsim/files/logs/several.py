"""A log in several files: a list of them, or `{ id = file }` with one or more for each node."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from pydantic import PlainValidator

from netsim.arrays import Array
from netsim.errors import InputError, counted, under
from netsim.files.source import File, FileSetting, SavedAsTable, as_file
from netsim.files.times.steps import Moments
from netsim.settings import node_id

Files: TypeAlias = FileSetting | tuple[FileSetting, ...]
Log: TypeAlias = Files | dict[str, Files]


def is_by_node(value: object) -> bool:
    """Whether a setting is `{ id = ... }`, and not one file with its options."""
    return isinstance(value, Mapping) and bool(value) and File.model_fields.keys().isdisjoint(value)


def as_files(value: object) -> Files:
    if not isinstance(value, list | tuple):
        return as_file(value)
    if not value:
        raise InputError("expected at least one file, found an empty list")
    files: list[File] = []
    for number, item in enumerate(value):
        with under(number):
            file = as_file(item)
            if file in files:
                raise InputError(f"{file.path} is listed twice")
            files.append(file)
    return tuple(files)


def as_log(value: object) -> Log:
    if not (isinstance(value, Mapping) and is_by_node(value)):
        return as_files(value)
    by_node: dict[str, Files] = {}
    for node, files in value.items():
        with under(node):
            if node_id(node) in by_node:
                raise InputError("this node is listed twice")
            by_node[node_id(node)] = as_files(files)
    return by_node


LogSetting = Annotated[Log, PlainValidator(as_log), SavedAsTable(as_log)]


class LogFile(NamedTuple):
    key: tuple[object, ...]
    """Where it stands within the log's own key."""
    owner: str | None
    """The node that all its rows belong to, if the log has files by node."""
    file: File


def files_of(log: Log) -> Iterator[LogFile]:
    if isinstance(log, File):
        yield LogFile((), None, log)
    elif isinstance(log, tuple):
        for number, file in enumerate(log):
            yield LogFile((number,), None, file)
    else:
        for node, files in log.items():
            for own in files_of(files):
                yield LogFile((node, *own.key), node, own.file)


class Stretch(NamedTuple):
    """Rows of something that has one value at a time, such as a true state."""

    path: str
    moments: Moments
    values: Annotated[Array, "rows values"]


def joined(stretches: Iterable[Stretch], dt: float) -> Stretch:
    """One after the other. They may share a row where they meet, but must not overlap."""
    ordered = sorted(stretches, key=lambda own: (own.moments.min(), own.moments.max()))
    for earlier, later in pairwise(ordered):
        width, found = earlier.values.shape[1], later.values.shape[1]
        if found != width:
            raise InputError(
                f"{later.path}: expected {counted(width, 'value')} as in {earlier.path}, "
                f"found {found}"
            )
        end, start = earlier.moments.max(), later.moments.min()
        last, first = earlier.values[earlier.moments == end], later.values[later.moments == start]
        if start < end or (start == end and not np.array_equal(last[-1], first[0], equal_nan=True)):
            raise InputError(
                f"{later.path}: expected times after the {end * dt:g} s at which {earlier.path} "
                f"ends, found {start * dt:g} s; there can be only one value at a time"
            )
    return Stretch(
        " and ".join(dict.fromkeys(own.path for own in ordered)),
        np.concatenate([own.moments for own in ordered]),
        np.concatenate([own.values for own in ordered]),
    )
