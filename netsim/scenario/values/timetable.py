"""Matrices that may be functions of the step. Each function is asked once for each step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from netsim.arrays import Array
from netsim.errors import InputError, under
from netsim.files.source import DataFolder
from netsim.scenario.values import matrices

Check = Callable[[Array], Array]


class Varying:
    """A checked matrix for each step."""

    def __init__(self, first: Array, varies: bool = False) -> None:
        self.first = first
        self.varies = varies
        self.by_step = [first]

    @classmethod
    def from_rows(cls, rows: Annotated[Array, "steps values"]) -> Varying:
        varying = cls(rows[0], varies=True)
        varying.by_step = list(rows)
        return varying

    def at(self, step: int) -> Array:
        return self.by_step[step - 1] if self.varies else self.first


@dataclass(frozen=True)
class _Waiting:
    """A function that has been asked only for step 1."""

    key: tuple[object, ...]
    function: Callable[[int], object]
    check: Check
    answers: Varying


class Timetable:
    """A plan holds the answers and not the functions, so all protocols and workers see the same."""

    def __init__(self, folder: DataFolder) -> None:
        self.folder = folder
        self._waiting: list[_Waiting] = []

    def add(self, key: tuple[object, ...], value: object, check: Check) -> Varying:
        """The value at step 1 is known at once, and the others after `fill`.

        An error now names only the last part of the key, since the caller is within the others.
        """
        with under(key[-1]):
            first = check(matrices.array(value(1) if callable(value) else value, self.folder))
        answers = Varying(first, varies=callable(value))
        if callable(value):
            self._waiting.append(_Waiting(key, value, check, answers))
        return answers

    def fill(self, steps: int) -> None:
        for waiting in self._waiting:
            _ask(waiting, steps)


def _ask(waiting: _Waiting, steps: int) -> None:
    *table, name = waiting.key
    shape = waiting.answers.first.shape
    checked: dict[object, Array] = {}  # equal answers are checked and kept once
    for step in range(2, steps + 1):
        with under(*table, f"{name}({step})"):
            answer = matrices.array(waiting.function(step))
            content = answer.shape, answer.tobytes()
            if content not in checked:
                checked[content] = waiting.check(answer)
            if checked[content].shape != shape:
                raise InputError(f"expected the shape {shape}, found {checked[content].shape}")
        waiting.answers.by_step.append(checked[content])
