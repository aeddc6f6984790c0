"""The protocols to compare: from names, tables, classes or instances to checked instances."""

from __future__ import annotations

import copy
import dataclasses
import sys
import typing
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from pydantic import ConfigDict, TypeAdapter

from netsim.agents.protocol import Method, ScenarioInfo, declaring
from netsim.agents.protocols.catalogue import BUILT_IN, by_name
from netsim.agents.protocols.teams import check_for_team
from netsim.errors import InputError, SettingError, brief, under, unknown, warn
from netsim.settings import describe, plain, validating

Entry = str | Mapping[str, Any] | type[Method] | Method
"""A protocol: its name, a table of its name and options, its class, or an instance."""
Entries = Iterable[Entry | Any] | Entry
"""One or several. Any is there because mypy takes a mixed list for one of objects."""


def option_values(method: Method) -> dict[str, Any]:
    return {name: getattr(method, name) for name in _option_names(type(method))}


def _option_names(kind: type[Any]) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.init]


def _annotation(owner: type, option: str) -> object:
    """Evaluated alone, so that the option is checked even if another's type is unknown."""
    [written] = [field.type for field in dataclasses.fields(owner) if field.name == option]
    space = {"__annotations__": {option: written}, "__module__": owner.__module__}
    # As for any class, a name of its module hides one of its body.
    names = dict(vars(owner)) | getattr(sys.modules.get(owner.__module__), "__dict__", {})
    try:
        hints = typing.get_type_hints(type("Alone", (), space), None, names, include_extras=True)
    except NameError:  # it names something that only a type checker imports
        return Any
    return hints[option]


@cache
def _validator(kind: type, option: str) -> TypeAdapter[Any]:
    annotation = _annotation(declaring(kind, option), option)
    config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False, strict=True)
    return TypeAdapter(list[annotation], config=config)  # type: ignore[valid-type]


def _checked(kind: type, option: str, value: object) -> object:
    if option not in _option_names(kind):
        raise InputError(unknown("option", option, _option_names(kind)))
    try:
        with validating():
            return _validator(kind, option).validate_python([plain(value)])[0]
    except SettingError as error:
        raise SettingError((option,), error.problem) from None


def name_of(entry: Entry) -> str:
    if isinstance(entry, Mapping):
        entry = entry.get("name")  # type: ignore[assignment]
    if isinstance(entry, Method) or (isinstance(entry, type) and issubclass(entry, Method)):
        return entry.name
    if not isinstance(entry, str):
        raise SettingError(("protocols",), f"expected a protocol's name, found {brief(entry)}")
    return entry


def label_of(entry: Entry) -> str:
    label = entry.get("label") if isinstance(entry, Mapping) else getattr(entry, "label", None)
    return str(label or name_of(entry))


def as_table(entry: Entry) -> dict[str, Any]:
    return dict(entry) if isinstance(entry, Mapping) else {"name": entry}


def method_of(entry: Entry) -> Method:
    options = as_table(entry)
    base = options.pop("name")
    if isinstance(base, str):
        known = by_name()
        if base not in known:
            raise InputError(unknown("protocol", base, known))
        if known[base] is not BUILT_IN.get(base, known[base]):
            warn(f"{base!r} is your own protocol; rename it if you want the built-in one too")
        base = known[base]
    kind = base if isinstance(base, type) else type(base)
    options = {key: _checked(kind, key, value) for key, value in options.items()}
    if isinstance(base, type):
        for field in dataclasses.fields(base):
            required = field.default is field.default_factory is dataclasses.MISSING
            if field.init and required and field.name not in options:
                raise SettingError((field.name,), "this option is required")
        method: Method = base(**options)
    else:
        method = copy.copy(base)
        for key, value in option_values(method).items():
            setattr(method, key, options[key] if key in options else _checked(kind, key, value))
    method.label = label_of(entry if isinstance(entry, Mapping) and "label" in entry else method)
    return method


def resolve(entries: Iterable[Entry], info: ScenarioInfo) -> list[Method]:
    """Checked instances, each with its label set."""
    methods: dict[str, Method] = {}
    for entry in entries:
        name_of(entry)
        with under("protocols", label_of(entry)):
            method = method_of(entry)
            if (method.rounds or 0) > info.clock.rounds:
                raise SettingError(
                    ("rounds",),
                    f"expected at most the scenario's {info.clock.rounds}, found {method.rounds}",
                )
            if info.team:
                check_for_team(method)
            method.check(info)
            if label_of(method) in methods:
                raise InputError("two protocols have this label; give one a label of its own")
        methods[label_of(method)] = method
    if not methods:
        raise InputError("protocols: expected at least one, found none; `netsim list` names them")
    return list(methods.values())


def describe_method(method: Method) -> dict[str, Any]:
    options = {key: value for key, value in option_values(method).items() if value is not None}
    return {"name": method.name, **describe(options)}
