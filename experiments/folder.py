"""A results folder: its lock, its outputs and its finished cells.

.lock                      held by the one process that writes here
cells/study.json           the grid, and each point's fingerprints and number of draws
cells/KEY/START-STOP.npz   one cell, under the fingerprint of its point and protocol
"""

from __future__ import annotations

import dataclasses
import errno
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from netsim.errors import InputError, tell, warn
from netsim.experiments.format_1 import cells as format_1
from netsim.files.writing import replacing
from netsim.results import archive, dataset, disk
from netsim.results.cell import Cell

if TYPE_CHECKING:
    from filelock import BaseFileLock

_NO_LOCKS = (errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS)
_KEY = re.compile(r"[0-9a-f]{32}")
_SPAN = re.compile(r"(?P<start>\d+)(?:-(?P<stop>\d+))?\.npz")
_PAGE = "report.html"
_OUTPUTS = (disk.RESULTS, disk.SUMMARY, disk.EVENTS, _PAGE)

Content = TypeVar("Content")


class Occupied(InputError):
    """The folder holds, or is receiving, the results of another study."""


class PointKeys(NamedTuple):
    keys: dict[str, str]
    """The fingerprints of its cells, by label."""
    draws: int


class Stored(NamedTuple):
    label: str
    cell: Cell
    versions: dict[str, str]
    """Of the packages that computed it."""


@dataclass(frozen=True)
class Manifest:
    """A study, as far as it is needed to put its cells together and to tell it from another."""

    axes: dict[str, list[Any]]
    points: list[PointKeys]
    """With the last key changing fastest."""
    attrs: dict[str, Any]
    detail: int | None = None
    numerics: dict[str, Any] = field(default_factory=dict)
    """What `corrections.numerics` gave when the cells were computed."""
    files: dict[str, str] = field(default_factory=dict)
    """The digest of each data file, by its name."""
    format_version: int = dataset.FORMAT_VERSION
    scalars: dict[str, dict[str, float]] = field(default_factory=dict)
    """`Shape.scalars` of the points that have any, by the point's number."""
    stopped: dict[str, int] = field(default_factory=dict, compare=False)
    """Likewise, the draws of the points that have reached their precision early."""


class Folder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.cells = folder / "cells"
        self._manifest = self.cells / "study.json"
        self._makers: list[dict[str, str]] = []
        self._writing = False

    @contextmanager
    def locked(self, study: Manifest | None = None) -> Iterator[None]:
        """Be the only writer. Waits for another process, unless it runs a different `study`."""
        import filelock

        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(self.folder / ".lock")
            taken = self._taken(lock)
        except (FileExistsError, NotADirectoryError, FileNotFoundError, PermissionError) as error:
            raise InputError(
                f"expected a folder to write to at {self.folder}, found: {error.strerror}"
            ) from None
        if taken:
            if study and (other := self.manifest()) and other.points != study.points:
                raise Occupied(f"{self.folder} is in use by another process; choose another folder")
            tell(f"Waiting for another process that is writing to {self.folder}.")
            lock.acquire()
        try:
            self._writing = True
            yield
        finally:
            self._writing = False
            lock.release()

    def _taken(self, lock: BaseFileLock) -> bool:
        """Acquire the lock if that is possible now. It returns whether another process has it."""
        try:
            lock.acquire(blocking=False)
        except TimeoutError:
            return True
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            warn(
                f"{self.folder} is on a file system without locks, so see to it that no other "
                "process writes there at the same time"
            )
        return False

    def manifest(self) -> Manifest | None:
        """None if there is none, or a damaged one."""
        try:
            fields = json.loads(self._manifest.read_bytes())
            if (version := int(fields["format_version"])) <= dataset.FORMAT_VERSION:
                points = [
                    PointKeys(format_1.keys(keys) if version == 1 else dict(keys), int(draws))
                    for keys, draws in fields.pop("points")
                ]
                return Manifest(points=points, **fields)
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None
        disk.require_version(version, dataset.FORMAT_VERSION, self._manifest)
        return None

    def declare(self, study: Manifest) -> None:
        self.cells.mkdir(exist_ok=True)
        fields = dataclasses.asdict(study)
        for name in "scalars", "stopped":
            if not fields[name]:  # so that earlier releases can read it
                del fields[name]
        with replacing(self._manifest) as file:
            file.write(json.dumps(fields, indent=1).encode())

    def disown(self) -> None:
        """The outputs no longer come from these cells, so no study may replace them unasked."""
        self._manifest.unlink(missing_ok=True)

    def _report_files(self) -> list[Path]:
        if not (page := self.folder / _PAGE).exists():
            return []
        from netsim.experiments.report.page import figure_files

        return [*(path for path in figure_files(self.folder) if path.exists()), page]

    def outputs(self) -> list[Path]:
        named = [path for name in _OUTPUTS if (path := self.folder / name).exists()]
        return list(dict.fromkeys([*self._report_files(), *named]))

    def clear_outputs(self) -> None:
        for path in self.outputs():
            path.unlink()

    def clear_report(self) -> None:
        """Remove the page and its figures, which must not pass for those of new results."""
        for path in self._report_files():
            path.unlink()

    def keys(self) -> list[str]:
        return [path.name for path in self.cells.glob("*/") if _KEY.fullmatch(path.name)]

    def spans(self, key: str) -> dict[Path, range]:
        """The files under a fingerprint and their draws: by the first, and the longest first."""
        if not _KEY.fullmatch(key):
            return {}
        found = {}
        for path in (self.cells / key).glob("*.npz"):
            name = _SPAN.fullmatch(path.name)
            if name:
                start = int(name["start"])
                found[path] = range(start, int(name["stop"] or start + 1))
        order = sorted(found, key=lambda path: (found[path].start, -found[path].stop))
        return {path: found[path] for path in order}

    def provenance(self) -> dict[str, str]:
        """An attribute for the results, if cells were read that other versions had stored."""
        return {"earlier_versions": json.dumps(self._makers)} if self._makers else {}

    def put(
        self, study: Manifest, key: str, cell: Cell, versions: dict[str, str] | None = None
    ) -> None:
        name = [key, cell.draws.start, cell.draws.stop]
        stamp = {
            "cell": name,
            "numerics": study.numerics,
            "versions": versions or dataset.versions(),
        }
        (self.cells / key).mkdir(exist_ok=True)
        archive.write_cell(self.cells / key / f"{name[1]}-{name[2]}.npz", cell, stamp)

    def _read(
        self, path: Path, reader: Callable[[Path], tuple[Content, dict[str, Any]]]
    ) -> tuple[Content, dict[str, Any]] | None:
        """None if the file is damaged."""
        try:
            content, about = reader(path)
            if about["cell"] != [path.parent.name, *map(int, path.stem.split("-"))]:
                raise ValueError("it is another cell's file")
        except (InputError, MemoryError):
            raise
        except Exception as error:  # damage can surface as nearly any error of zipfile or NumPy
            warn(f"{path} is damaged ({error}), and counts as missing")
            if self._writing:
                path.unlink(missing_ok=True)
            return None
        return content, about

    def stored(self, study: Manifest, point: int, within: range | None = None) -> Iterator[Stored]:
        """All cells that serve one of the study's points, and lie `within` some of its draws.

        A label's cells come in the order of their draws, and do not overlap.
        """
        keys, draws = study.points[point]
        within = within or range(draws)
        for label, key in keys.items():
            done = within.start
            for path, span in self.spans(key).items():
                if span.start < done or span.stop > within.stop:
                    continue
                cells, about = self._cells_in(path, label, study)
                if cells and about["versions"] not in (dataset.versions(), *self._makers):
                    self._makers.append(about["versions"])
                for own, cell in cells.items():
                    done = span.stop
                    yield Stored(own, cell, about["versions"])

    def _cells_in(
        self, path: Path, label: str, study: Manifest
    ) -> tuple[dict[str, Cell], dict[str, Any]]:
        if study.format_version == 1:
            return self._read(path, format_1.read) or ({}, {})
        if found := self._read(path, archive.read_cell):
            cell, about = found
            if about["numerics"] == study.numerics and cell.serves(study.detail):
                return {label: cell}, about
        return {}, {}
