"""What a fingerprint holds of a user's code: its source, and the user's values that it names.

It does not look into libraries or their objects. A stored trial that is run again covers those.
"""

import dataclasses
import dis
import enum
import itertools
import sys
from contextlib import suppress
from functools import cached_property, partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from netsim.agents.protocol import Method
from netsim.channels.models import LinkModel
from netsim.experiments.provenance import syntax
from netsim.experiments.provenance.user_code import is_users


def parts(value: Any) -> list[Any] | None:
    """A word for the kind of value, and what tells it from others. None if it is not the user's."""
    if isinstance(value, type):
        return ["class", value.__name__, value.__bases__, _members(value), _defaults(value)]
    if isinstance(value, ModuleType):
        own = vars(value) if is_users(vars(value)) else {}
        return ["module", value.__name__, {k: v for k, v in own.items() if k[:2] != "__"}]
    if isinstance(value, FunctionType) and is_users(value.__globals__):
        defaults = value.__defaults__, value.__kwdefaults__
        return ["function", syntax.meaning(value.__code__), defaults, _variables(value)]
    if isinstance(value, FunctionType) and hasattr(value, "__wrapped__"):
        return ["decorated", value.__wrapped__]
    wrapped = wrapped_by(value)
    if wrapped is not None:
        return ["wrapper", *wrapped]
    if library_name(type(value)):
        return None
    if isinstance(value, enum.Enum):
        return ["member", type(value), value.name]
    return ["object", type(value), object.__getstate__(value)]


def _variables(function: FunctionType) -> list[tuple[str, object]]:
    """Its attributes, its closure, and the global variables that it names."""
    code, found = function.__code__, dict(vars(function))
    for inner in syntax.nested(code):
        for step in dis.get_instructions(inner):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                found[step.argval] = function.__globals__[step.argval]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the variable has no value yet
            found[name] = cell.cell_contents
    return [(name, found[name]) for name in sorted(found)]


def _members(kind: type) -> list[tuple[str, object]]:
    """What was written in the class's body. What Python adds depends on its version."""
    found: dict[str, object] = {}
    for name, value in vars(kind).items():
        if isinstance(value, FunctionType):
            if value.__code__.co_qualname.endswith(f"{kind.__name__}.{name}"):
                # The methods of an installed plugin count too, but not the library around them.
                own = is_users(value.__globals__)
                found[name] = value if own else syntax.meaning(value.__code__)
            elif not name.endswith("_"):
                found[name] = value
        elif not (name.startswith("_") and name.endswith("_")):
            found[name] = value
    return [(name, found[name]) for name in sorted(found)]


def _defaults(kind: type) -> list[tuple[str, object]]:
    """Those of the fields that a dataclass adds. With slots, they are not among its members."""
    inherited = [field for base in kind.__bases__ for field in _fields(base)]
    found: list[tuple[str, object]] = []
    for field in _fields(kind):
        if field not in inherited:
            given = field.default, field.default_factory
            found.append((field.name, [own for own in given if own is not dataclasses.MISSING]))
    return found


def _fields(kind: type) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()


def wrapped_by(value: Any) -> list[Any] | None:
    """What one of the usual wrappers of a function holds. None for any other value."""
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
    return None


def library_name(value: Any) -> str | None:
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
