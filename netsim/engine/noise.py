"""The random numbers of a pass, by lane: sampled, or the audit's unit noises."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Annotated, TypeAlias

import numpy as np

from netsim.arrays import Array
from netsim.engine.passes import REALISTIC_COLUMNS, Pass, noise_count, noise_rows
from netsim.engine.plan import Plan
from netsim.streams import Streams, stream

Noise: TypeAlias = Iterator[Annotated[Array, "lanes rows columns"]]
"""Unit noise. First the start's: the truth's on top of each drawn prior's. Then for each step, the
state's on top of each sensor's. In a team, the truth's and the state's are those of each node."""

Sampler: TypeAlias = Callable[[Streams, int], Annotated[Array, "draws numbers"]]
"""Takes the next so many numbers of each draw's stream."""

_FEW_RUNS = 2048
"""Up to here, drawing a whole row again costs less than keeping a bookmark in it."""

_NUMBERS_AHEAD = 2**20
_NUMBERS_AHEAD_PER_DRAW = 2**16
_NUMBERS_WORTH_A_CALL = 64


def normal(streams: Streams, count: int) -> Annotated[Array, "draws numbers"]:
    return streams.normal(count)


def uniform(streams: Streams, count: int) -> Annotated[Array, "draws numbers"]:
    return streams.uniform(count).T


@dataclass(eq=False)
class _Bookmark:
    streams: Streams
    """A copy of the stream, whose next number is that of `run`."""
    run: int = 0


class _MarkedStream:
    """A stream with a bookmark in each row. Within a row, runs must be asked for in order."""

    def __init__(self, streams: Streams, sampler: Sampler, all_runs: int) -> None:
        self._next_row = streams
        self._sampler = sampler
        self._all_runs = all_runs
        self._marks: list[_Bookmark] = []

    def take(self, row: int, runs: range) -> Annotated[Array, "draws runs"]:
        while len(self._marks) <= row:
            self._marks.append(_Bookmark(copy.deepcopy(self._next_row)))
            self._sampler(self._next_row, self._all_runs)
        mark = self._marks[row]
        assert mark.run <= runs.start
        if mark.run < runs.start:
            self._sampler(mark.streams, runs.start - mark.run)
        mark.run = runs.stop
        return self._sampler(mark.streams, len(runs))


class Bookmarks:
    """Where the passes over one draw's runs have got to, in each of its streams.

    A stream cannot jump ahead. Without bookmarks, every pass would draw the numbers of all runs,
    and the time would grow with the square of the runs.
    """

    def __init__(self) -> None:
        self._draws = range(0)
        self._streams: dict[str, _MarkedStream] = {}

    def stream(self, plan: Plan, draws: range, name: str, sampler: Sampler) -> _MarkedStream:
        if draws != self._draws:
            self._draws, self._streams = draws, {}
        if name not in self._streams:
            self._streams[name] = _MarkedStream(Streams(plan.seed, draws, name), sampler, plan.runs)
        return self._streams[name]


class RunNumbers:
    """One purpose's numbers for the runs of a pass.

    A draw's stream is read in rows, each with a number for every run of the scenario. So a run is
    the same alone or among others.
    """

    def __init__(
        self, plan: Plan, trials: Pass, bookmarks: Bookmarks, name: str, sampler: Sampler
    ) -> None:
        self._trials = trials
        self._all_runs = plan.runs
        self._sampler = sampler
        self._rows_taken = 0
        self._source: Streams | _MarkedStream
        if plan.runs > max(len(trials.runs), _FEW_RUNS):
            self._source = bookmarks.stream(plan, trials.draws, name, sampler)
        else:
            self._source = Streams(plan.seed, trials.draws, name)

    def take(self, rows: int) -> Annotated[Array, "lanes rows columns"]:
        trials, runs, first = self._trials, self._trials.runs, self._rows_taken
        self._rows_taken += rows
        if isinstance(self._source, _MarkedStream):
            by_row = [self._source.take(row, runs) for row in range(first, first + rows)]
            by_draw = np.stack(by_row, axis=1)
        else:
            numbers = self._sampler(self._source, rows * self._all_runs)
            by_draw = numbers.reshape(-1, rows, self._all_runs)[..., runs.start : runs.stop]
        return by_draw.mT.reshape(trials.lanes, rows, 1) if trials.apart else by_draw


def sensor_names(plan: Plan) -> list[str]:
    """The name of each mount's stream."""
    seen: Counter[int] = Counter()
    names = []
    for mount in plan.mounts:
        seen[mount.node] += 1
        names.append(f"sensor {seen[mount.node]} of {plan.nodes[mount.node]}")
    return names


def trial_streams(plan: Plan, trials: Pass, name: str) -> list[np.random.Generator]:
    """A stream for each lane, which must be one run. The audit has that of the first run."""
    runs = trials.runs if trials.kind == "sampled" else range(1)
    return [stream(plan.seed, draw, f"{name}, run {run}") for draw in trials.draws for run in runs]


def noise(plan: Plan, trials: Pass, bookmarks: Bookmarks) -> Noise:
    if trials.kind == "sampled":
        return _sampled(plan, trials, bookmarks)
    return _audited(plan, trials)


def _sampled(plan: Plan, trials: Pass, bookmarks: Bookmarks) -> Noise:
    def numbers(name: str) -> RunNumbers:
        return RunNumbers(plan, trials, bookmarks, name, normal)

    n = plan.system.states
    truths = (
        [numbers(f"truth of {node}") for node in plan.nodes] if plan.team else [numbers("truth")]
    )
    priors = [numbers(f"prior of {plan.nodes[i]}") for i, own in plan.priors.items() if own.drawn]
    yield np.concatenate([source.take(n) for source in (*truths, *priors)], axis=1)

    sources = [*truths, *map(numbers, sensor_names(plan))]
    sizes = [n] * len(truths) + [mount.size for mount in plan.mounts]
    steps = _steps_ahead(plan, len(trials.draws))
    while True:
        block = np.empty((steps, trials.lanes, sum(sizes), trials.columns))
        start = 0
        for source, rows in zip(sources, sizes, strict=True):
            own = source.take(steps * rows).reshape(trials.lanes, steps, rows, trials.columns)
            block[:, :, start : start + rows] = own.swapaxes(0, 1)
            start += rows
        yield from block


def _steps_ahead(plan: Plan, draws: int) -> int:
    """How many steps' noise to draw at once. The numbers are the same, but calls cost time."""
    room = min(_NUMBERS_AHEAD_PER_DRAW * draws, _NUMBERS_AHEAD)
    per_step = noise_rows(plan).step * plan.runs * draws
    steps = max(room // per_step, _NUMBERS_WORTH_A_CALL // plan.runs, 1)
    return min(steps, plan.steps)


def realistic_noise(plan: Plan) -> Annotated[Array, "noises columns"]:
    """The same in every draw."""
    return stream(plan.seed, 0, "audit").standard_normal((noise_count(plan), REALISTIC_COLUMNS))


def _audited(plan: Plan, trials: Pass) -> Noise:
    """With unit noises, column c + 1 holds a one in the pass's c-th noise, and nothing else."""
    counts, done = noise_rows(plan), 0
    realistic = realistic_noise(plan) if trials.kind == "realistic" else None
    for rows in chain([counts.start], repeat(counts.step)):
        units = np.zeros((trials.lanes, rows, trials.columns))
        if trials.kind == "noises":
            units[..., 1:] = np.eye(rows, len(trials.runs), done - trials.runs.start)
        elif realistic is not None:
            units[:] = realistic[done : done + rows]
        yield units
        done += rows
