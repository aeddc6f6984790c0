"""The one declaration of a key: its name, types, default and sentence.

    @scenario_table("channel")
    class Channel(Settings):
        loss: Key[Probability, Number] = declare("The chance of packet loss.", default=0.0)

A user may pass any `Number`. Pydantic checks it, and the table then holds a `Probability`. An
`OptionalKey` may also be None, and a `PlainKey` has one type for both. A key can name a file if the
type that it accepts includes `File`, as `Matrix` and `DataTable` do.

The signature, `help`, the API reference and the manual's tables all come from this declaration. The
sentence is Markdown, and its links start in `docs/`. After a change, run `docs/site/key_tables.py`.
"""

from __future__ import annotations

import ast
import dataclasses
import inspect
import re
import textwrap
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar, get_args

from pydantic import GetCoreSchemaHandler

Held = TypeVar("Held")
Accepted = TypeVar("Accepted")

REQUIRED = ...
"""In place of a default."""


class ReadOnlyTable:
    """No table is one. So a type checker refuses to assign to a key, and names this class."""


class Key(Generic[Held, Accepted]):
    """The annotation of a key: the type that it holds, and the type that it accepts.

    Type checkers take it for a descriptor: the argument has the type that `__set__` takes, and the
    attribute the one that `__get__` returns. It has no instances, so neither is ever called.
    """

    def __get__(self, table: object, owner: object = None) -> Held:
        raise NotImplementedError

    def __set__(self, table: ReadOnlyTable, value: Accepted) -> None:
        raise NotImplementedError

    @classmethod
    def __get_pydantic_core_schema__(cls, annotation: object, handler: GetCoreSchemaHandler) -> Any:
        held, _ = get_args(annotation)
        return handler.generate_schema(held)


OptionalKey: TypeAlias = Key[Held | None, Accepted | None]
PlainKey: TypeAlias = Key[Held, Held]


def declare(sentence: str, *, default: object = REQUIRED) -> Any:
    """Declare a key. Without a default it is required."""
    metadata = {"description": sentence}
    if default is REQUIRED:
        return dataclasses.field(metadata=metadata)
    if isinstance(default, dict):  # each table gets a copy
        return dataclasses.field(default_factory=default.copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Declaration:
    """A key as its readers see it."""

    name: str
    accepts: str
    """The type of the argument, as it is written in the source."""
    default: object
    sentence: str


def declared_in(table: type) -> list[Declaration]:
    """The keys that this very class declares, without those that it inherits."""
    if not dataclasses.is_dataclass(table):
        return []
    own = inspect.get_annotations(table)
    return [_declaration(field) for field in dataclasses.fields(table) if field.name in own]


def default_of(field: dataclasses.Field[object]) -> object:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return REQUIRED if field.default is dataclasses.MISSING else field.default


def _declaration(field: dataclasses.Field[object]) -> Declaration:
    if "description" not in field.metadata:  # a bare annotation in a user's subclass
        return Declaration(field.name, inspect.formatannotation(field.type), default_of(field), "")
    accepts = str(field.type)
    match ast.parse(accepts, mode="eval").body:
        case ast.Subscript(ast.Name("Key"), ast.Tuple([_, accepted])):
            accepts = ast.unparse(accepted)
        case ast.Subscript(ast.Name("OptionalKey"), ast.Tuple([_, accepted])):
            accepts = f"{ast.unparse(accepted)} | None"
        case ast.Subscript(ast.Name("PlainKey"), accepted):
            accepts = ast.unparse(accepted)
    return Declaration(field.name, accepts, default_of(field), field.metadata["description"])


def declarations(table: type) -> list[Declaration]:
    """All keys, with the table's own before those that it shares with others."""
    return [declaration for base in table.__mro__ for declaration in declared_in(base)]


def signature(table: type) -> inspect.Signature:
    parameters = [
        inspect.Parameter(
            declared.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=inspect.Parameter.empty if declared.default is REQUIRED else declared.default,
            annotation=declared.accepts,
        )
        for declared in declarations(table)
    ]
    return inspect.Signature(parameters, return_annotation=None)


def arguments_section(table: type) -> str:
    """The part of a docstring that lists the keys. A link is reduced to its text."""
    lines = ["Args:"]
    for declared in declarations(table):
        sentence = re.sub(r"\[([^][]+)\]\([^)]+\)", r"\1", declared.sentence)
        entry = f"{declared.name}: {sentence}"
        lines += textwrap.wrap(entry, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
    return "\n".join(lines)
