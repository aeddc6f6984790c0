"""The fingerprints under which releases 0.1 and 0.2 stored their cells. Never change them.

They serve only to find those cells once, and to copy them under today's fingerprints.
"""

import copyreg
import dataclasses
import dis
import importlib
import importlib.util
import itertools
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from netsim.agents.protocol import Method
from netsim.experiments.provenance import fingerprint, syntax
from netsim.experiments.provenance.fingerprint import as_data, hashed, in_order, is_sparse
from netsim.experiments.provenance.source import library_name, wrapped_by
from netsim.experiments.provenance.user_code import is_users
from netsim.results.cell import WORLD
from netsim.scenario.scenario import BaseScenario
from netsim.settings import Settings, is_graph

_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "__firstlineno__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__static_attributes__"),
    *("__dataclass_fields__", "__dataclass_params__", "__match_args__", "__replace__"),
    *("__repr__", "__orig_bases__", "__parameters__", "__type_params__", "_abc_impl"),
}


def of_cells(
    scenario: BaseScenario, methods: Sequence[Method], files: Mapping[Path, str]
) -> dict[str, str]:
    """Those of release 0.2, by label."""
    folder = scenario.folder or Path.cwd()
    settings = [as_data(fingerprint.settings(scenario)), list(files.values())]
    keys = {WORLD: hashed(Walk(folder, files).text(settings).encode())}
    for method in methods:
        keys[str(method.label)] = hashed((keys[WORLD] + Walk(folder, files).text(method)).encode())
    return keys


class Walk(fingerprint.Walk):
    """It goes into every object, as a pickle would."""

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
            return ["settings", in_order(value.given())]
        if isinstance(value, Method):
            return ["protocol", kind, self._options(value)]
        if name := library_name(value):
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
        return self._special_parts(value) or ["object", kind, *_object_parts(value)]

    def _special_parts(self, value: Any) -> list[Any] | None:
        kind = type(value)
        if is_sparse(value):  # its own state has cached flags
            return ["sparse", value.shape, *sys.modules["scipy.sparse"].find(value)]
        if kind in copyreg.dispatch_table:
            return ["object", kind, copyreg.dispatch_table[kind](value)]
        return None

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
        return [code, function.__defaults__, function.__kwdefaults__, in_order(used)]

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
            pass
        return None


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
    return [kind.__name__, kind.__bases__, in_order(own), fields]


def _fields(kind: type) -> Sequence[dataclasses.Field[Any]]:
    return dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()


def _object_parts(value: Any) -> list[Any]:
    wrapped = wrapped_by(value)
    if wrapped is not None:
        return wrapped
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:
        return []
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
