"""The tables of a scenario: pydantic dataclasses that are frozen, and name the key in an error."""

from __future__ import annotations

import copy
import dataclasses
import inspect
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, dataclass_transform

import pydantic
from pydantic import ConfigDict, TypeAdapter, ValidatorFunctionWrapHandler, model_validator
from pydantic_core import ArgsKwargs

from netsim.errors import InputError, SettingError, brief, unknown
from netsim.settings import keys
from netsim.settings.values import snapshot, validating

_CONFIG = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False, protected_namespaces=())


class _ShortHelp(type):
    def __dir__(cls) -> list[str]:
        """What `help` lists below the docstring, which has the keys already."""
        hidden = (*getattr(cls, "model_fields", ()), "given", "refuse", "plan")
        names = [name for name in super().__dir__() if not name.startswith(("_", "model_"))]
        return [name for name in names if name not in hidden]


class Settings(metaclass=_ShortHelp):
    """What all tables can do. netsim's subclasses are decorated with `scenario_table`.

    A user's subclass of a table needs no decorator: each of its annotations is a further key.
    """

    model_fields: ClassVar[dict[str, Any]]
    """Each key, with its default."""
    model_fields_set: frozenset[str]
    """The keys that were set, if only to their defaults."""
    _dotted_key: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if not cls.__module__.startswith("netsim."):
            _make_users_table(cls)

    @model_validator(mode="wrap")
    @classmethod
    def _from_any_form(cls, value: object, check_keys: ValidatorFunctionWrapHandler) -> Any:
        """Within another table, a dict of its keys may stand for this one."""
        if isinstance(value, ArgsKwargs):  # the class was called
            return check_keys(value)
        if isinstance(value, cls):
            return value
        if not isinstance(value, Mapping):
            raise InputError(f"expected a table, found {brief(value)}")
        return cls(**{str(key): item for key, item in value.items()})

    @classmethod
    def _before_checks(cls, given: dict[str, Any]) -> dict[str, Any]:
        """From the arguments to the values that pydantic checks."""
        for key in given:
            if key not in cls.model_fields:
                raise SettingError((), unknown("key", key, cls.model_fields))
        return {key: snapshot(value) for key, value in given.items()}

    def _after_checks(self) -> None:
        """Whatever needs all the values, each of which has been checked on its own."""

    def given(self) -> dict[str, Any]:
        """The keys that were set, with their values."""
        return {key: value for key, value in self if key in self.model_fields_set}

    def refuse(self, keys: Iterable[str], reason: str) -> None:
        """Fail if any of `keys` was set: a key that would have no effect is an error."""
        for key in keys:
            if key in self.model_fields_set and getattr(self, key) is not None:
                raise SettingError((key,), reason)

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        values = vars(self)
        return ((key, values[key]) for key in type(self).model_fields)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and type(other) is type(self) and [*self] == [*other]

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        shown = (f"{key}={value!r}" for key, value in self.given().items() if key != "cells")
        return f"{type(self).__name__}({', '.join(shown)})"

    if not TYPE_CHECKING:  # a type checker would take it to allow any attribute

        def __setattr__(self, key, value=None):
            dotted = f"{self._dotted_key}.{key}" if self._dotted_key else key
            raise InputError(
                f"a {type(self).__name__} cannot be changed; scenario.set({{{dotted!r}: ...}}) "
                "returns a changed copy of a scenario"
            )

        __delattr__ = __setattr__

    # The tables of release 0.1 were pydantic models, so programs may call their methods.

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with other values, which are not checked."""
        twin = copy.deepcopy(self) if deep else copy.copy(self)
        changes = snapshot(dict(update or {}))
        vars(twin).update(changes, model_fields_set=self.model_fields_set.union(changes))
        return twin

    def model_dump(self, *, exclude_unset: bool = False, **options: Any) -> Any:
        tables = _dumped(self, exclude_unset, options)
        return TypeAdapter(Any).dump_python(tables, **options)

    def model_dump_json(self, *, exclude_unset: bool = False, **options: Any) -> str:
        tables = _dumped(self, exclude_unset, options)
        return TypeAdapter(Any).dump_json(tables, **options).decode()

    @classmethod
    def model_validate(cls, value: object) -> Self:
        with validating():
            return TypeAdapter(cls).validate_python(value)

    @classmethod
    def model_validate_json(cls, text: str | bytes) -> Self:
        return cls.model_validate(json.loads(text))


def _dumped(value: object, only_set: bool, options: Mapping[str, Any]) -> object:
    """Nested tables as dicts, without the keys that pydantic's options leave out."""
    if isinstance(value, Settings):
        kept = value.given() if only_set else dict(value)
        if options.get("exclude_none"):
            kept = {key: item for key, item in kept.items() if item is not None}
        if options.get("exclude_defaults"):
            defaults = value.model_fields
            kept = {key: item for key, item in kept.items() if not _same(item, defaults[key])}
        value = kept
    if isinstance(value, dict):
        return {key: _dumped(item, only_set, options) for key, item in value.items()}
    if type(value) is list or type(value) is tuple:
        return type(value)(_dumped(item, only_set, options) for item in value)
    return value


def _same(value: object, default: object) -> bool:
    """An array would compare element by element, so the types are compared first."""
    return type(value) is type(default) and value == default


_Table = TypeVar("_Table", bound=Settings)


# Not frozen_default: with it, mypy gives an inherited key the type that it accepts.
@dataclass_transform(eq_default=False, kw_only_default=True, field_specifiers=(keys.declare,))
def scenario_table(dotted_key: str = "") -> Callable[[type[_Table]], type[_Table]]:
    """Make a table from a class that declares keys.

    Args:
        dotted_key: Where a scenario has it, for messages. For one of a list, that of the first.
    """

    def decorate(cls: type[_Table]) -> type[_Table]:
        summary = inspect.cleandoc(cls.__doc__ or "")
        pydantic.dataclasses.dataclass(cls, kw_only=True, eq=False, repr=False, config=_CONFIG)
        assert dataclasses.is_dataclass(cls)
        check_and_store = cls.__init__

        def __init__(self: _Table, /, **given: Any) -> None:
            values = self._before_checks(given)
            with validating():
                check_and_store(self, **values)
            vars(self)["model_fields_set"] = frozenset(values)
            self._after_checks()

        derived = {
            "__init__": __init__,
            "__signature__": keys.signature(cls),
            "__doc__": f"{summary}\n\n{keys.arguments_section(cls)}",
            "_dotted_key": dotted_key,
            "model_fields": {own.name: keys.default_of(own) for own in dataclasses.fields(cls)},
        }
        for name, value in derived.items():
            setattr(cls, name, value)
        return cls

    return decorate


def _make_users_table(cls: type[Settings]) -> None:
    """Its own docstring and `__init__` stay as they are."""
    own = dict(vars(cls))
    for name in inspect.get_annotations(cls):
        if isinstance(own.get(name), list | dict | set):
            setattr(cls, name, dataclasses.field(default_factory=own[name].copy))
    scenario_table(getattr(cls, "_dotted_key", ""))(cls)
    cls.__doc__ = own["__doc__"]
    del cls.__init__  # the inherited one checks the subclass's keys too
    if "__init__" in own:
        cls.__init__ = own["__init__"]  # type: ignore[method-assign]
