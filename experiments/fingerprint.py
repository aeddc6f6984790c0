"""A digest of all that decides a cell's numbers. It is the same in every process.

A pickle will not do: it holds file names and line numbers, orders sets by chance, and names
an importable function without its code.
"""

import dis
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from netsim.agents.protocol import Method
from netsim.channels.models import LinkModel
from netsim.experiments.faults import is_users
from netsim.scenario import Scenario
from netsim.settings import Settings

_ENGINE = ("", ".files", ".agents", ".channels", ".fusion")
_ATOMS = {type(None), bool, int, float, complex, str, bytes, range, type(...)}
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "__firstlineno__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__static_attributes__"),
    *("__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
}


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


@cache
def engine() -> str:
    """The version of netsim, by its source: in a checkout that changes without the number."""
    folders = [importlib.import_module(f"netsim{part}").__path__[0] for part in _ENGINE]
    files = [path for folder in folders for path in sorted(Path(folder).glob("*.py"))]
    return _hashed("".join(p.read_text("utf-8") for p in files).encode())


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def of_point(scenario: Scenario, methods: Sequence[Method], files: Sequence[str]) -> str:
    """`files` are the digests of the data files. A draw does not depend on how many there are."""
    ignored = ("draws", "sweep", "folder", "protocols")
    settings = {key: value for key, value in scenario if key not in ignored}
    return digest([engine(), settings, list(methods), list(files)])


def digest(value: object) -> str:
    return _hashed(_Walk().text(value).encode())


class _Walk:
    def __init__(self) -> None:
        self._open: dict[int, int] = {}
        self._done: dict[int, tuple[object, str]] = {}  # the object keeps its id taken

    def text(self, value: Any) -> str:
        if type(value) in _ATOMS:
            return hex(value) if type(value) is int else repr(value)
        if (known := self._done.get(id(value))) is not None:
            return known[1]
        if id(value) in self._open:
            return f"^{len(self._open) - self._open[id(value)]}"
        self._open[id(value)] = len(self._open)
        parts = [type(value).__name__, *map(self.text, self._parts(value))]
        del self._open[id(value)]
        text = "#" + _hashed(",".join(parts).encode())
        self._done[id(value)] = value, text
        return text

    def _parts(self, value: Any) -> Sequence[Any]:
        kind = type(value)
        if kind in (list, tuple):
            return list(value)
        if kind in (dict, MappingProxyType):
            return [part for item in value.items() for part in item]
        if kind in (set, frozenset):
            return sorted(map(self.text, value))
        if kind is np.ndarray:
            content = value.tolist() if value.dtype.hasobject else _hashed(value.tobytes())
            return [str(value.dtype), value.shape, content]
        if isinstance(value, Settings):
            return sorted(value.given().items(), key=lambda item: item[0])
        if isinstance(value, type):
            return _class_parts(value)
        if isinstance(value, ModuleType):
            own = vars(value) if is_users(vars(value)) else {}
            return [value.__name__, {k: v for k, v in own.items() if not k.startswith("__")}]
        if isinstance(value, FunctionType):
            return _function_parts(value)
        if isinstance(value, CodeType):
            shape = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            names = value.co_names, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_consts, value.co_exceptiontable, shape, names]
        return _object_parts(value)


def _class_parts(kind: type) -> list[Any]:
    module = sys.modules.get(kind.__module__)
    extends = issubclass(kind, Method | LinkModel) and not kind.__module__.startswith("netsim.")
    if module is not None and not extends and not is_users(vars(module)):
        return [kind.__module__, kind.__qualname__]
    own = {key: value for key, value in vars(kind).items() if key not in _BOOKKEEPING}
    return [kind.__name__, kind.__bases__, sorted(own.items(), key=lambda item: item[0])]


def _function_parts(function: FunctionType) -> list[Any]:
    closure = []
    for cell in function.__closure__ or ():
        try:
            closure.append(cell.cell_contents)
        except ValueError:  # a variable that is not bound yet
            closure.append(None)
    parts: list[Any] = [function.__code__, function.__defaults__, function.__kwdefaults__, closure]
    space = function.__globals__
    if not is_users(space):
        return parts
    for step in _instructions(function.__code__):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in space:
            parts.append(space[step.argval])
        elif step.opname == "IMPORT_NAME":
            parts.append(_users_module(step.argval))
    return [*parts, vars(function)]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _users_module(name: str) -> ModuleType | None:
    """A module of the user's that a function imports when it runs."""
    try:
        spec = importlib.util.find_spec(name.partition(".")[0])
        if spec is not None and is_users({"__name__": name, "__file__": spec.origin}):
            return importlib.import_module(name)
    except (ImportError, ValueError):
        pass
    return None


def _object_parts(value: Any) -> list[Any]:
    kind = type(value)
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, cached_property):
        return [value.func]
    if hasattr(kind, "is_directed") and hasattr(kind, "edges"):  # a graph also caches views
        return [kind, value.graph, list(value.nodes(data=True)), list(value.edges(data=True))]
    if isinstance(value, classmethod | staticmethod):
        return [value.__func__]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    wrapper = callable(value) and kind.__module__.startswith(("functools", "numba"))
    if wrapper and not isinstance(value, partial) and hasattr(value, "__wrapped__"):
        return [kind, value.__wrapped__]  # its cache, or its compiled code, says nothing new
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # a lock or an open file: only its type can be known
        return [kind]
    if isinstance(reduced, str):
        return [kind, reduced]
    return [kind, *(list(part) if isinstance(part, Iterator) else part for part in reduced)]
