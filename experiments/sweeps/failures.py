"""The draws of a sweep that failed, and the one error that tells of them all."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from netsim.errors import some
from netsim.experiments import grid
from netsim.experiments.result import Result
from netsim.experiments.sweeps.workers import BlockError

_MOST_LINES = 10


@dataclass(frozen=True)
class Failure:
    point: dict[str, Any]
    draw: int
    message: str


class FailedDraw(NamedTuple):
    failure: Failure
    """What the user is shown."""
    cause: BlockError


class SweepError(RuntimeError):
    """Some draws of a sweep failed, and all the others have finished.

    Args:
        message: What went wrong, and where.
        failures: The `point`, `draw` and `message` of each draw that failed.
        result: The results of the points whose draws all finished, or None if there are none.
    """

    def __init__(
        self, message: str, failures: list[Failure] | None = None, result: Result | None = None
    ) -> None:
        super().__init__(message)
        self.failures = failures or []
        self.result = result
        self._bad_input = False


def first_lines(lines: list[str], what: str) -> list[str]:
    rest = len(lines) - _MOST_LINES
    return lines if rest <= 1 else [*lines[:_MOST_LINES], f"and {rest} more {what}"]


def _place(point: str, draws: Sequence[int]) -> str:
    text = f"draw {draws[0]}" if len(draws) == 1 else f"draws {some(draws)}"
    return f"{point}, {text}" if point else text


def _message(failures: Sequence[Failure], total: int) -> str:
    """Each distinct message once, with the points and draws at which it occurred."""
    if total == 1 and not failures[0].point:
        return failures[0].message
    draws: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for failure in failures:
        draws[failure.message][grid.shown(failure.point)].append(failure.draw)
    paragraphs = []
    for message, by_point in draws.items():
        places = [_place(point, own) for point, own in by_point.items()]
        paragraphs.append("\n    at ".join([message, *first_lines(places, "points")]))
    heading = f"{len(failures):,} of {total:,} draws failed:"
    return "\n  ".join([heading, *first_lines(paragraphs, "errors")])


def sweep_error(failed: Sequence[FailedDraw], total: int, result: Result | None) -> SweepError:
    """`total` counts the draws of all points."""
    failures = [draw.failure for draw in failed]
    error = SweepError(_message(failures, total), failures, result)
    error._bad_input = all(draw.cause.bad_input for draw in failed)
    if failed[0].cause.traceback:
        error.add_note(f"\nIn the first block that failed:\n{failed[0].cause.traceback}")
    return error
