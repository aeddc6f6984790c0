"""A digest of what decides a cell's numbers. Stored sweeps depend on it never changing.

It holds what the user wrote, and nothing that a move or an upgrade changes: settings and options
without their defaults, data files by content, the user's code by its source, and the code of
netsim and of libraries by name. No digest of code is complete, so a cell that used any is reused
only after one of its trials has been run again.
"""

import dataclasses
import hashlib
import itertools
import os
import sys
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netsim.agents.protocol import Method
from netsim.experiments.provenance import source
from netsim.files.tables.frames import is_frame
from netsim.results.cell import WORLD
from netsim.scenario.protocols import option_values
from netsim.scenario.scenario import BaseScenario
from netsim.settings import Settings, is_graph

_ATOMS = {type(None), bool, int, float, complex, str, bytes, range, type(...)}
_LONGEST_LIST = 10_000


class Fingerprints(NamedTuple):
    """Those of one point's cells."""

    keys: dict[str, str]
    """By label."""
    with_code: set[str]
    """The labels whose cells use a user's code, or an object that is known only by its type."""


def hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def data_files(scenarios: Iterable[BaseScenario]) -> list[dict[Path, str]]:
    """For each scenario, the digest of each file that it read."""
    read = cache(file_digest)
    return [{path: read(path) for path in scenario.files} for scenario in scenarios]


def settings(scenario: BaseScenario) -> dict[str, Any]:
    """A draw does not depend on how many there are, nor on what is kept of it."""
    ignored = ("format", "draws", "precision", "detail", "sweep", "folder", "protocols")
    return in_order({k: value for k, value in scenario.given().items() if k not in ignored})


def of_cells(
    scenario: BaseScenario,
    methods: Sequence[Method],
    files: Mapping[Path, str],
    where: Mapping[str, Any],
) -> Fingerprints:
    """`where` has the point's coordinates, which tell points apart where nothing else may."""
    found = Fingerprints({}, set())
    parts: dict[str, Any] = {WORLD: [as_data(settings(scenario)), list(files.values())]}
    for label, part in (parts | {str(method.label): method for method in methods}).items():
        walk = Walk(scenario.folder or Path.cwd(), files)
        text = walk.text(part)
        if walk.met_unknown:
            text += walk.text(as_data(in_order(where)))
        found.keys[label] = hashed((found.keys.get(WORLD, "") + text).encode())
        if walk.met_code or WORLD in found.with_code:
            found.with_code.add(label)
    return found


def as_data(value: Any) -> Any:
    """Settings in one spelling: 1.0 as 1, 0.1 + 0.2 as 0.3, and any array as lists."""
    if isinstance(value, Settings):
        return "settings", as_data(in_order(value.given()))
    if type(value) is dict:
        return {key: as_data(item) for key, item in value.items()}
    if type(value) is np.ndarray and value.dtype.kind in "iuf" and value.size > _LONGEST_LIST:
        return value.astype(float)
    if type(value) is np.ndarray or isinstance(value, np.number):
        return as_data(value.tolist()) if value.dtype.kind in "iuf" else value
    if type(value) in (list, tuple):
        return [as_data(item) for item in value]
    if type(value) is float:
        return int(value) if value.is_integer() else _rounded(value, as_int=True)
    return as_data(value.toarray()) if is_sparse(value) else value


def _rounded(value: float, as_int: bool) -> float:
    """To the 15 digits that survive being written down."""
    near = float(f"{value:.15g}")
    return int(near) if as_int and near.is_integer() else near


def is_sparse(value: object) -> bool:
    return type(value).__module__.startswith("scipy.sparse")


def identity_of(value: object) -> str:
    """The same for two values only if they are known to be equal."""
    walk = Walk(Path(), {})
    text = walk.text(value)
    return f"{text} at {id(value)}" if walk.met_unknown else text


def in_order(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: table[key] for key in sorted(table)}


class Walk:
    """Turns a value, with all that it holds, into a short text."""

    def __init__(self, folder: Path, files: Mapping[Path, str]) -> None:
        self._folder, self._files = folder, files
        self.met_code = False
        """Whether it has met anything but data and the names of libraries' functions."""
        self.met_unknown = False
        """Whether it has met an object of which the text has only the type."""
        self._file_names = tuple(path.name for path in files)
        self._open: dict[int, int] = {}
        self._done: dict[int, tuple[object, str]] = {}  # the object keeps its id taken

    def text(self, value: Any) -> str:
        if isinstance(value, Path):
            value = str(value)
        if type(value) is str and value.endswith(self._file_names):
            value = self._files.get(self._folder / os.path.expanduser(value), value)
        if type(value) in _ATOMS:
            return hex(value) if type(value) is int else ascii(value)
        if (known := self._done.get(id(value))) is not None:
            return known[1]
        if id(value) in self._open:
            return f"^{len(self._open) - self._open[id(value)]}"
        self._open[id(value)] = len(self._open)
        text = "#" + hashed(",".join(map(self.text, self._parts(value))).encode())
        del self._open[id(value)]
        self._done[id(value)] = value, text
        return text

    def _parts(self, value: Any) -> Sequence[Any]:
        """A word for the kind of value, and then what tells it from others of that kind."""
        if isinstance(value, Method):
            return ["protocol", type(value), self._options(value)]
        name = source.library_name(value)
        if name:
            return ["library", name]
        content = self._content(value)
        if content is not None and source.library_name(type(value)):
            return content
        self.met_code = True
        code = source.parts(value)
        if code is None:
            self.met_unknown = True
            return ["unknown", type(value).__name__]
        return [*code, content]  # a user's class may extend a tuple, a dict or a graph

    def _content(self, value: Any) -> list[Any] | None:
        """None if it is not data."""
        if isinstance(value, tuple):
            return ["tuple", *value]
        if isinstance(value, list | deque):
            return ["list", *value]
        if isinstance(value, dict):
            return ["dict", *itertools.chain(*value.items())]
        if isinstance(value, set | frozenset):
            return ["set", *sorted(map(self.text, value))]
        if isinstance(value, np.ndarray | np.generic):
            content = value.tolist() if value.dtype.hasobject else hashed(value.tobytes())
            return ["array", str(value.dtype), value.shape, content]
        if isinstance(value, Settings):
            return ["settings", in_order(value.given())]
        if is_graph(value) and hasattr(type(value), "edges"):
            links = list(value.nodes(data=True)), list(value.edges(data=True))
            return ["graph", value.is_directed(), value.graph, *links]
        if is_sparse(value) and hasattr(type(value), "nnz"):
            return ["sparse", value.shape, *sys.modules["scipy.sparse"].find(value)]
        if is_frame(value):
            return ["frame", value.to_csv()]
        return None

    def _options(self, method: Method) -> dict[str, Any]:
        # A user's code can tell 1 from 1.0.
        return {
            k: _rounded(v, False) if type(v) is float else v
            for k, v in self._chosen_options(method).items()
        }

    def _chosen_options(self, method: Method) -> dict[str, Any]:
        """The options that are not at their defaults, and any state that a user's class adds."""
        state = option_values(method) | ({} if source.library_name(type(method)) else vars(method))
        for field in dataclasses.fields(method):
            value = state.get(field.name)
            if type(value) is type(field.default):
                given, default = (type(self)(Path(), {}).text(v) for v in (value, field.default))
                if given == default:
                    state.pop(field.name, None)
        return in_order(state)
