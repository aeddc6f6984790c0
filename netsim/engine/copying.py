"""A copy of a user's function that has its own state."""

import copy
import random
from contextlib import suppress
from functools import partial
from types import CellType, FunctionType
from typing import Any, TypeVar

import numpy as np

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)

Value = TypeVar("Value")


def with_own_state(function: Value) -> Value:
    """Attributes, closures and defaults are copied. Global variables stay shared.

    A function that holds a random generator is not copied: all copies would draw the same numbers.
    """
    copies: dict[int, Any] = {}
    twin: Value = _copied(function, copies)
    return function if any(isinstance(own, GENERATORS) for own in copies.values()) else twin


def _copied(value: Any, copies: dict[int, Any]) -> Any:
    """As `copy.deepcopy`, which however takes every function as it is."""
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, FunctionType):
        return _function(value, copies)
    if isinstance(value, partial):
        args, keywords = _copied(value.args, copies), _copied(value.keywords, copies)
        return partial(_copied(value.func, copies), *args, **keywords)
    try:
        return copy.deepcopy(value, copies)
    except Exception:  # such as a module, a lock or an open file
        copies[id(value)] = value
        return value


def _function(function: FunctionType, copies: dict[int, Any]) -> FunctionType:
    cells = function.__closure__ or ()
    own_cells = tuple(copies.setdefault(id(cell), CellType()) for cell in cells)
    twin = FunctionType(function.__code__, function.__globals__, closure=own_cells)
    copies[id(function)] = twin  # before the closure, which may hold the function itself
    for cell, own in zip(cells, own_cells, strict=True):
        with suppress(ValueError):  # the variable has no value yet
            own.cell_contents = _copied(cell.cell_contents, copies)
    twin.__defaults__ = _copied(function.__defaults__, copies)
    twin.__kwdefaults__ = _copied(function.__kwdefaults__, copies)
    vars(twin).update(_copied(vars(function), copies))
    return twin
