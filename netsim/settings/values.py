"""Single values as users give them, and pydantic's complaints about them in our own words."""

import copy
from collections.abc import Iterable, Iterator, Mapping, MutableSequence
from contextlib import contextmanager
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError

from netsim.errors import SettingError, brief


@contextmanager
def validating() -> Iterator[None]:
    """Turn pydantic's errors into ones that name the key."""
    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        if isinstance(cause, SettingError):
            raise SettingError((*first["loc"], *cause.key), cause.problem) from None
        raise SettingError(first["loc"], str(cause or _problem(first))) from None


def _problem(error: Mapping[str, Any]) -> str:
    if error["type"] == "missing":
        return "this key is required"
    expected = error["msg"].replace("Input should be", "expected").replace("a valid ", "a ")
    if error["type"] == "dict_type":
        expected = "expected a table"
    if error["type"] in ("tuple_type", "list_type"):
        expected = "expected a list"
    return f"{expected.replace('a integer', 'an integer')}, found {brief(error['input'])}"


def plain(value: object) -> object:
    """A NumPy number as the Python number it holds, also inside a tuple."""
    if type(value) is tuple:
        return tuple(map(plain, value))
    return value.item() if isinstance(value, np.generic) else value


def snapshot(value: Any) -> Any:
    """A copy of whatever holds numbers or nodes, so that later edits do not reach a scenario."""
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    if isinstance(value, dict):
        return {key: snapshot(item) for key, item in value.items()}
    if isinstance(value, np.generic | type):
        return plain(value)
    if isinstance(value, MutableSequence | memoryview):
        return snapshot(value.tolist() if isinstance(value, memoryview) else list(value))
    if is_graph(value) or hasattr(value, "toarray") or hasattr(value, "__array__"):
        if hasattr(value, "copy"):
            return value.copy()
        return copy.copy(value) if hasattr(value, "columns") else np.asarray(value).copy()
    return value


def is_graph(value: object) -> bool:
    return hasattr(value, "is_directed") and not isinstance(value, type)


def listed(value: object) -> Any:
    """Arrays, ranges and NetworkX views as lists."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    # A NetworkX view is both a mapping and a set; a plain dict or a table is left to be refused.
    if isinstance(value, str | bytes | dict) or hasattr(value, "model_fields"):
        return value
    return list(value) if isinstance(value, Iterable) else value


Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1), BeforeValidator(plain)]
Natural = Annotated[int, Field(strict=True, ge=0), BeforeValidator(plain)]
Flag = Annotated[bool, Field(strict=True)]
