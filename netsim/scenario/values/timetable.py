"""Matrices that may be functions of the step. Each function is asked once for each step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from netsim.arrays import Array
from netsim.errors import InputError, under
from netsim.files.source import DataFolder
from netsim.scenario.values import matrices

Check = Callable[[Array], Array]


class Varying:
    """A checked matrix for each step."""

    def __init__(self, first: Array, varies: bool = False) -> None:
        self.first, self.varies, self.by_step = first, varies, [first]

    def at(self, step: int) -> Array:
        return self.by_step[step - 1] if self.varies else self.first


class Timetable:
    """A plan holds the answers and not the functions, so all protocols and workers see the same."""

    def __init__(self, folder: DataFolder) -> None:
        self.folder = folder
        self._waiting: list[tuple[tuple[object, ...], Callable[[int], Any], Check, Varying]] = []

    def add(self, key: tuple[object, ...], value: Any, check: Check) -> Varying:
        """It knows step 1 at once, and the others after `fill`. Errors now have the key's end."""
        with under(key[-1]):
            first = check(matrices.array(value(1) if callable(value) else value, self.folder))
        varying = Varying(first, callable(value))
        if callable(value):
            self._waiting.append((key, value, check, varying))
        return varying

    def fill(self, steps: int) -> None:
        for (*table, name), function, check, varying in self._waiting:
            checked: dict[object, Array] = {}  # equal answers are checked and kept once
            for step in range(2, steps + 1):
                with under(*table, f"{name}({step})"):
                    answer = matrices.array(function(step))
                    if (content := (answer.shape, answer.tobytes())) not in checked:
                        checked[content] = check(answer)
                    if (found := checked[content]).shape != (shape := varying.first.shape):
                        raise InputError(f"expected the shape {shape}, found {found.shape}")
                varying.by_step.append(found)
