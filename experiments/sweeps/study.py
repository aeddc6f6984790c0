"""A study: the cells of a scenario over a grid, from the first check to the result."""

from __future__ import annotations

import itertools
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from netsim.engine.block import block_draws
from netsim.engine.passes import seconds
from netsim.errors import InputError, brief, some, tell, warn
from netsim.experiments import grid, origins
from netsim.experiments.folder import Folder, Manifest, Occupied
from netsim.experiments.provenance import corrections, fingerprint
from netsim.experiments.result import Result
from netsim.experiments.scenario import Scenario
from netsim.experiments.sweeps import workers
from netsim.experiments.sweeps.progress import progress_bar
from netsim.experiments.sweeps.store import begin
from netsim.experiments.sweeps.workers import BlockError, Job, Task
from netsim.results import dataset
from netsim.results.cell import WORLD, blocks
from netsim.results.dataset import Assembly, Shape
from netsim.scenario.no_effect import warn_of_settings_without_effect

_MOST_LINES = 10
_WORTH_WORKERS = 3.0
"""About the seconds that starting the workers takes."""


@dataclass(frozen=True)
class Failure:
    point: dict[str, Any]
    draw: int
    message: str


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


class Study:
    """Making one checks every point. Without `vary` it has the one point of a plain run."""

    def __init__(self, scenario: Scenario, vary: Mapping[str, Any] | None) -> None:
        values = {} if vary is None else grid.values_of(vary)
        self.axes = {key: grid.coordinates(own) for key, own in values.items()}
        scenario = origins.settled(scenario)
        self.points = grid.points(scenario, values, self.axes)
        self._base = scenario.model_copy(update={"sweep": values})
        pairs = [(point.scenario, point.methods) for point in self.points]
        warn_of_settings_without_effect(pairs)
        self._attrs = dataset.attributes(pairs, self.axes) | origins.attribute(self._base, pairs)
        self._detail = dataset.detail_of([point.scenario for point in self.points])
        self._unseen: dict[str, str] = {}

    @cached_property
    def manifest(self) -> Manifest:
        entries, files = [], fingerprint.data_files(point.scenario for point in self.points)
        for point, own in zip(self.points, files, strict=True):
            keys, unseen = fingerprint.of_cells(point.scenario, point.methods, own)
            entries.append((keys, point.scenario.draws))
            self._unseen |= unseen
        names = {path.name: content for own in files for path, content in own.items()}
        return Manifest(
            self.axes, entries, self._attrs, self._detail, corrections.numerics(), names
        )

    @contextmanager
    def stored_in(self, folder: Path, overwrite: bool, numbered: bool = False) -> Iterator[Folder]:
        """Hold the folder. If `numbered`, the first of NAME, NAME-2, ... that is free or ours."""
        for number in itertools.count(1):
            store = Folder(folder if number == 1 else folder.with_name(f"{folder.name}-{number}"))
            with ExitStack() as stack:
                try:
                    stack.enter_context(store.locked(self.manifest))
                    begin(store, self.manifest, self.points, self._unseen, overwrite)
                except Occupied:
                    if not numbered:
                        raise
                    continue
                yield store
                return

    def is_small(self) -> bool:
        """Whether workers would gain nothing: it is one block, or done before they had started."""
        work, count = 0.0, 0.0
        for point in self.points:
            plan, draws = point.scenario.plan, point.scenario.draws
            own = -(-draws // block_draws(plan, point.methods))
            per_block, per_draw = seconds(plan, point.methods)
            work, count = work + own * per_block + draws * per_draw, count + own
        return work < _WORTH_WORKERS or count == 1

    def run(self, store: Folder | None, count: int | None, executor: Any, progress: bool) -> Result:
        """Compute the cells that `store` lacks, on `count` workers or else on `executor`."""
        shapes = [Shape.of(point.scenario, point.methods) for point in self.points]
        assembly = Assembly(self.axes, shapes, self._detail)
        tasks = self._missing(store, assembly, progress)
        faults: list[tuple[int, range, BlockError]] = []
        if tasks:
            with closing(self._compute(list(tasks), count, executor, progress)) as computed:
                for task, outcome in computed:
                    if isinstance(outcome, BlockError):
                        faults += [(number, task.draws, outcome) for number in tasks[task]]
                        continue
                    for label in task.labels:
                        cell = outcome.pop(label)  # so that no block outlives its turn
                        if store:
                            keys, _ = self.manifest.points[tasks[task][0]]
                            store.put(self.manifest, keys[label], cell)
                        for number in tasks[task]:
                            assembly.add(number, label, cell)
        by_draw = {(number, draw): fault for number, draws, fault in faults for draw in draws}
        failures = [
            (Failure(self.points[number].where, draw, fault.message), fault)
            for (number, draw), fault in sorted(by_draw.items())
        ]
        attrs = self._attrs | (store.provenance() if store else {})
        if failures:
            attrs["failed"] = json.dumps([vars(failure) for failure, _ in failures])
        result = self._result(assembly, attrs)
        if store and result:
            if tasks:
                store.clear_report()
            result._write(store)
        if failures or result is None:
            raise _error(failures, sum(shape.draws for shape in shapes), result)
        return result

    def _missing(
        self, store: Folder | None, assembly: Assembly, progress: bool
    ) -> dict[Task, list[int]]:
        """Hand the stored cells to `assembly`. Returns the other blocks, each with its points.

        Blocks end at multiples of a size that the engine gives, whatever the workers.
        """
        tasks: dict[tuple[Any, ...], tuple[Task, list[int]]] = {}
        reused, total = defaultdict[str, int](int), defaultdict[str, int](int)
        for number, point in enumerate(self.points):
            plan, draws = point.scenario.plan, point.scenario.draws
            kept: dict[str, list[range]] = {WORLD: []} | {str(m.label): [] for m in point.methods}
            for label, cell, _ in store.stored(self.manifest, number) if store else ():
                assembly.add(number, label, cell)
                kept[label].append(cell.draws)
            size, lacking = block_draws(plan, point.methods), defaultdict(list)
            for label, spans in kept.items():
                total[label] += draws
                reused[label] += sum(map(len, spans))
                for block in (block for gap in _gaps(spans, draws) for block in blocks(gap, size)):
                    lacking[block].append(label)
            job = Job(plan, point.methods)
            for block, labels in lacking.items():
                # Points that differ only in their draws share cells.
                keys = [self.manifest.points[number][0][k] for k in labels] if store else [number]
                task = Task(job, block, tuple(labels), self._detail)
                tasks.setdefault((block, *keys), (task, []))[1].append(number)
        if progress and store and any(reused[label] for label in total if label != WORLD):
            shares = defaultdict(list)
            for label in (label for label in total if label != WORLD):
                shares[f"{reused[label]:,} of {total[label]:,} draws"].append(label)
            text = "; ".join(f"{share} of {some(own)}" for share, own in shares.items())
            tell(f"Reusing {text if len(shares) > 1 else next(iter(shares))} from {store.folder}.")
        return dict(tasks.values())

    def _compute(
        self, tasks: list[Task], count: int | None, executor: Any, progress: bool
    ) -> workers.Outcomes:
        if executor is None and count is None:
            import loky

            count = loky.cpu_count()
        if executor is None and count != 1:
            for task in tasks:
                task.job.pack()  # what cannot be sent fails before any work
        with progress_bar(sum(len(task.draws) for task in tasks), progress) as bar:
            if count is None:
                source = workers.on_executor(tasks, workers.as_executor(executor))
            elif count == 1:
                source = workers.here(tasks, bar.advance)
            else:
                source = workers.on_cores(tasks, count)
            with closing(source):
                for task, outcome in source:
                    yield task, outcome
                    bar.finish(len(task.draws))

    def _result(self, assembly: Assembly, attrs: Mapping[str, Any]) -> Result | None:
        notes = [
            (f"at {grid.shown(point.where)}: " if point.where else "") + note
            for number, point in enumerate(self.points)
            for note in assembly.notes(number)
        ]
        for line in _first_lines(notes, "warnings"):
            warn(line)
        sources = [(self.points[k].where, self.points[k].scenario) for k in assembly.complete()]
        return Result._of(assembly, attrs, sources, self._base) if sources else None


def _gaps(spans: Iterable[range], draws: int) -> Iterator[range]:
    """The draws before, between and after the spans."""
    start = 0
    for span in (*spans, range(draws, draws)):
        if start < span.start:
            yield range(start, span.start)
        start = span.stop


def check_workers(count: object, executor: object) -> None:
    if executor is not None:
        workers.as_executor(executor)
        if count is not None:
            raise InputError("expected either a number of workers or an executor, found both")
    if count is not None and (type(count) is not int or count < 1):
        raise InputError(f"workers: expected a whole number from 1, found {brief(count)}")


def _first_lines(lines: list[str], what: str) -> list[str]:
    rest = len(lines) - _MOST_LINES
    return lines if rest <= 1 else [*lines[:_MOST_LINES], f"and {rest} more {what}"]


def _error(
    faults: list[tuple[Failure, BlockError]], total: int, result: Result | None
) -> SweepError:
    draws: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for failure, _ in faults:
        draws[failure.message][grid.shown(failure.point)].append(failure.draw)
    lines = []
    for message, points in draws.items():
        places = [
            f"{where}{', ' * bool(where)}draw{'s' * (len(own) > 1)} {some(own)}"
            for where, own in points.items()
        ]
        lines.append("\n    at ".join([message, *_first_lines(places, "points")]))
    heading = f"{len(faults):,} of {total:,} draws failed:"
    text = "\n  ".join([heading, *_first_lines(lines, "errors")])
    alone = total == 1 and not faults[0][0].point
    error = SweepError(faults[0][0].message if alone else text, [f for f, _ in faults], result)
    error._bad_input = all(fault.bad_input for _, fault in faults)
    if first := faults[0][1].traceback:
        error.add_note(f"\nIn the first block that failed:\n{first}")
    return error
