"""A digest of all that decides a cell's numbers. Stored sweeps depend on it never changing.

It holds what the user wrote, and nothing that a move or an upgrade changes: settings and options
without their defaults, data files by content, the user's code by its syntax, and the code of
netsim and of libraries by name. A pickle will not do: it holds file names and line numbers, orders
sets by chance, and names an importable function without its code.
"""

import copyreg
import dataclasses
import dis
import hashlib
import importlib
import importlib.util
import io
import itertools
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

from netsim.agents.protocol import Method
from netsim.channels.models import LinkModel
from netsim.experiments.provenance import syntax
from netsim.experiments.provenance.user_code import is_users
from netsim.results.cell import WORLD
from netsim.scenario.protocols import option_values
from netsim.scenario.scenario import BaseScenario
from netsim.settings import Settings, is_graph

_ATOMS = {type(None), bool, int, float, complex, str, bytes, range, type(...)}
_LONGEST_LIST = 10_000
_LOADERS = {"import_module", "spec_from_file_location", "run_path", "run_module"}
_BUILT_IN_LOADERS = {"__import__", "eval", "exec", "globals"}
"""These and `_LOADERS` find code by a name that is only known at run time."""
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "__firstlineno__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__static_attributes__"),
    *("__dataclass_fields__", "__dataclass_params__", "__match_args__", "__replace__"),
    *("__repr__", "__orig_bases__", "__parameters__", "__type_params__", "_abc_impl"),
}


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
    ignored = ("format", "draws", "detail", "sweep", "folder", "protocols")
    return _in_order({k: value for k, value in scenario.given().items() if k not in ignored})


def of_cells(
    scenario: BaseScenario, methods: Sequence[Method], files: Mapping[Path, str]
) -> tuple[dict[str, str], dict[str, str]]:
    """The fingerprints of a point's cells, by label; and by fingerprint, what it cannot cover."""
    keys: dict[str, str] = {}
    unseen: dict[str, str] = {}
    parts: dict[str, Any] = {WORLD: [as_data(settings(scenario)), list(files.values())]}
    for label, part in (parts | {str(method.label): method for method in methods}).items():
        walk = Walk(scenario.folder or Path.cwd(), files)
        keys[label] = hashed((keys.get(WORLD, "") + walk.text(part)).encode())
        if found := unseen.get(keys[WORLD]) or next(iter(walk.unseen), None):
            unseen[keys[label]] = found
    return keys, unseen


def as_data(value: Any) -> Any:
    """Settings in one spelling: 1.0 as 1, 0.1 + 0.2 as 0.3, and any array as lists."""
    if isinstance(value, Settings):
        return "settings", as_data(_in_order(value.given()))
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
    return as_data(value.toarray()) if _is_sparse(value) else value


def _rounded(value: float, as_int: bool) -> float:
    """To the 15 digits that survive being written down."""
    near = float(f"{value:.15g}")
    return int(near) if as_int and near.is_integer() else near


def _is_sparse(value: object) -> bool:
    return type(value).__module__.startswith("scipy.sparse")


def digest(value: object) -> str:
    return hashed(Walk(Path(), {}).text(value).encode())


def _in_order(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: table[key] for key in sorted(table)}


class Walk:
    def __init__(self, folder: Path, files: Mapping[Path, str]) -> None:
        self._folder, self._files = folder, files
        self.unseen: list[str] = []
        """What could change without changing the text."""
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
        kind = type(value)
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (dict, MappingProxyType):
            return ["dict", *itertools.chain(*value.items())]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self.text, value))]
        if kind is np.ndarray or isinstance(value, np.generic):
            content = value.tolist() if value.dtype.hasobject else hashed(value.tobytes())
            return ["array", str(value.dtype), value.shape, content]
        if isinstance(value, Settings):
            return ["settings", _in_order(value.given())]
        if isinstance(value, Method):
            return ["protocol", kind, self._options(value)]
        if name := _library_name(value):
            return ["library", name]
        if isinstance(value, type):
            return ["class", *_class_parts(value)]
        if isinstance(value, ModuleType):
            own = vars(value) if is_users(vars(value)) else {}
            return ["module", value.__name__, {k: v for k, v in own.items() if k[:2] != "__"}]
        if isinstance(value, FunctionType):
            return ["function", *self._function_parts(value)]
        if isinstance(value, CodeType):
            return ["code", syntax.meaning(value)]
        if is_graph(value) and hasattr(kind, "edges"):  # its own state also has cached views
            links = list(value.nodes(data=True)), list(value.edges(data=True))
            return ["graph", value.is_directed(), value.graph, *links]
        return self._special_parts(value) or self._other_parts(value)

    def _special_parts(self, value: Any) -> list[Any] | None:
        kind = type(value)
        if _is_sparse(value):  # its own state has cached flags
            return ["sparse", value.shape, *sys.modules["scipy.sparse"].find(value)]
        if kind in copyreg.dispatch_table:
            return ["object", kind, copyreg.dispatch_table[kind](value)]
        return None

    def _other_parts(self, value: Any) -> list[Any]:
        kind = type(value)
        home = sys.modules.get(str(getattr(value, "__module__", None)))
        if isinstance(value, BuiltinFunctionType) and home and is_users(vars(home)):
            self.unseen.append(f"the compiled function {value.__name__}")
        if (parts := _object_parts(value)) is None and not _is_inert(value):
            self.unseen.append(f"a value of type {kind.__qualname__}")
        return ["object", kind, *(parts or ())]

    def _options(self, method: Method) -> dict[str, Any]:
        # A user's code can tell 1 from 1.0.
        return {
            k: _rounded(v, False) if type(v) is float else v
            for k, v in chosen_options(method).items()
        }

    def _function_parts(self, function: FunctionType) -> list[Any]:
        code, space, used = function.__code__, function.__globals__, {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                used[f"closure {name}"] = cell.cell_contents
            except ValueError:  # a variable that is not bound yet
                continue
        if is_users(space):
            used["attributes"] = vars(function)
            steps = [s for inner in syntax.nested(code) for s in dis.get_instructions(inner)]
            steps = [step for step in steps if step.opname != "EXTENDED_ARG"]
            for at, step in enumerate(steps):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in space:
                    used[f"global {step.argval}"] = space[step.argval]
                elif step.opname == "IMPORT_NAME":
                    level, members = steps[at - 2].argval, steps[at - 1].argval
                    used |= self._import(step.argval, level, members, space)
                names = _LOADERS | (_BUILT_IN_LOADERS if step.opname == "LOAD_GLOBAL" else set())
                if step.opname != "LOAD_CONST" and str(step.argval) in names:
                    self.unseen.append(f"what {code.co_name} reaches through {step.argval}")
        return [code, function.__defaults__, function.__kwdefaults__, _in_order(used)]

    def _import(
        self, module: str, level: int, members: Sequence[str] | None, space: Mapping[str, Any]
    ) -> dict[str, Any]:
        name = "." * level + module
        return {f"import {name} {members}": self._imported(name, members, space)}

    def _imported(self, name: str, members: Sequence[str] | None, space: Mapping[str, Any]) -> Any:
        """What an import inside a function gives, if it is the user's."""
        with suppress(ImportError):
            name = importlib.util.resolve_name(name, space.get("__package__"))
        if (module := self._users_module(name)) is None:
            return None
        if not members:
            return sys.modules[name.partition(".")[0]]
        return [
            getattr(module, member, None)
            if member in vars(module) or not hasattr(module, "__path__")
            else self._users_module(f"{name}.{member}")
            for member in members
        ]

    def _users_module(self, name: str) -> ModuleType | None:
        """A module of the user's that a function imports when it runs."""
        try:
            if (spec := importlib.util.find_spec(name.partition(".")[0])) is None:
                raise ImportError(name)
            if is_users({"__name__": name, "__file__": spec.origin}):
                return importlib.import_module(name)
        except (ImportError, ValueError):  # the function may find it, after changing the path
            self.unseen.append(f"the module {name}")
        return None


def chosen_options(method: Method) -> dict[str, Any]:
    """The options that are not at their defaults, and any state that a user's class adds."""
    state = option_values(method) | ({} if _library_name(type(method)) else vars(method))
    for field in dataclasses.fields(method):
        value = state.get(field.name)
        if type(value) is type(field.default) and digest(value) == digest(field.default):
            state.pop(field.name, None)
    return _in_order(state)


def _library_name(value: Any) -> str | None:
    """The lasting name of an installed class or function: without modules that may be moved."""
    if isinstance(value, np.ufunc) and value == vars(np).get(value.__name__):
        return f"numpy.{value.__name__}"  # older ones do not know their module
    name = getattr(value, "__qualname__", None) if callable(value) else None
    home = str(getattr(value, "__module__", None)) if name else ""
    # Under a profiler or a debugger, __main__ is that tool, while the name is still the script's.
    if home == "__main__" or home not in sys.modules or is_users(space := vars(sys.modules[home])):
        return None
    path = home.split(".")
    if not isinstance(value, type) and space.get(str(name)) is not value:
        return None
    if path[0] == "netsim":
        is_method = isinstance(value, type) and issubclass(value, Method)
        return f"netsim.{getattr(value, 'name', name) if is_method else name}"
    if isinstance(value, type) and issubclass(value, Method | LinkModel):
        return None  # an installed plugin is still a plugin
    public = itertools.takewhile(lambda part: not part.startswith("_"), path[1:])
    return ".".join([path[0], *public, str(name)])


def _class_parts(kind: type) -> list[Any]:
    def generated(value: object) -> bool:  # by `dataclass`, from the inherited options too
        return isinstance(value, FunctionType) and "__create_fn__" in value.__code__.co_qualname

    own = {k: v for k, v in vars(kind).items() if k not in _BOOKKEEPING and not generated(v)}
    inherited = [f for base in kind.__bases__ for f in _fields(base)]
    fields = [
        (
            field.name,
            None if field.default_factory is dataclasses.MISSING else field.default_factory,
        )
        for field in _fields(kind)
        if field not in inherited
    ]
    return [kind.__name__, kind.__bases__, _in_order(own), fields]


def _fields(kind: type) -> Sequence[dataclasses.Field[Any]]:
    return dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()


def _is_inert(value: object) -> bool:
    """Whether no number can come out of it: a lock, a file being written, a slot's descriptor."""
    if isinstance(value, io.IOBase):
        return value.closed or not value.readable() or value in (sys.stdout, sys.stderr)
    return type(value).__name__ in ("lock", "RLock", "member_descriptor", "getset_descriptor")


def _object_parts(value: Any) -> list[Any] | None:
    """None if only its type can be known."""
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, cached_property):
        return [value.func]
    if isinstance(value, classmethod | staticmethod):
        return [value.__func__]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    wrapper = callable(value) and type(value).__module__.startswith(("functools", "numba"))
    if wrapper and hasattr(value, "__wrapped__"):
        return [value.__wrapped__]  # its cache, or its compiled code, says nothing new
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:
        return None
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
