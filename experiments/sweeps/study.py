"""A study: the cells of a scenario over a grid, from the first check to the result."""

from __future__ import annotations

import itertools
import json
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from netsim.engine.passes import block_draws, seconds
from netsim.errors import InputError, brief, some, tell, warn
from netsim.experiments import grid, origins
from netsim.experiments.folder import Folder, Manifest, Occupied, PointKeys
from netsim.experiments.provenance import corrections, fingerprint
from netsim.experiments.result import Result, Source
from netsim.experiments.scenario import Scenario
from netsim.experiments.sweeps import workers
from netsim.experiments.sweeps.failures import FailedDraw, Failure, first_lines, sweep_error
from netsim.experiments.sweeps.progress import progress_bar
from netsim.experiments.sweeps.store import begin
from netsim.experiments.sweeps.workers import BlockError, Job, Task
from netsim.results import critical, dataset, doubling, precision
from netsim.results.assembly import Assembly, Shape
from netsim.results.cell import WORLD, blocks
from netsim.results.doubling import Batch
from netsim.scenario.no_effect import warn_of_settings_without_effect

_WORTH_WORKERS = 3.0
"""About the seconds that starting the workers takes."""

_Spans = dict[str, list[range]]
"""By label, the draws of each cell that a point has."""


@dataclass
class _Missing:
    """A block of draws to compute."""

    task: Task
    points: list[int] = field(default_factory=list)
    """The points that need it. Those that differ only in their number of draws share cells."""


class _Reuse:
    """Counts the draws that a folder supplies, and tells of them once if `folder` is given."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._found, self._total = Counter[str](), Counter[str]()

    def count(self, batch: Batch, reused: Mapping[int, _Spans]) -> None:
        for number, spans in reused.items():
            for label in spans:
                if label != WORLD:
                    self._found[label] += sum(map(len, spans[label]))
                    self._total[label] += len(batch[number])

    def tell(self) -> None:
        if self._folder is None or not self._found.total():
            return
        labels_by_share = defaultdict(list)
        for label, total in self._total.items():
            labels_by_share[f"{self._found[label]:,} of {total:,} draws"].append(label)
        if len(labels_by_share) == 1:
            [text] = labels_by_share
        else:
            text = "; ".join(f"{share} of {some(own)}" for share, own in labels_by_share.items())
        tell(f"Reusing {text} from {self._folder}.")
        self._folder = None


class _Computer:
    """Computes batches of tasks on `count` workers, or else on `executor`."""

    def __init__(self, count: int | None, executor: object, progress: bool) -> None:
        if executor is None and count is None:
            import loky

            count = loky.cpu_count()
        self._executor = executor
        self._cores = workers.Cores(count) if count and count > 1 else None
        self._progress = progress

    def outcomes(self, tasks: list[Task]) -> workers.Outcomes:
        if self._cores:
            for task in tasks:
                task.job.pack()  # what cannot be sent fails before any work
        with progress_bar(sum(len(task.draws) for task in tasks), self._progress) as bar:
            if self._cores:
                source = self._cores.outcomes(tasks)
            elif self._executor is None:
                source = workers.here(tasks, bar.advance)
            else:
                source = workers.on_executor(tasks, workers.as_executor(self._executor))
            with closing(source):
                for task, outcome in source:
                    yield task, outcome
                    bar.finish(len(task.draws))

    def close(self) -> None:
        if self._cores:
            self._cores.close()


class Study:
    """Making one checks every point. Without `vary` it has the one point of a plain run."""

    def __init__(self, scenario: Scenario, vary: Mapping[str, Any] | None) -> None:
        values = {} if vary is None else grid.values_of(vary)
        self.axes = {key: grid.coordinates(own) for key, own in values.items()}
        scenario = origins.settled(scenario)
        self.points = grid.points(scenario, values, self.axes)
        self._scenarios = [point.scenario for point in self.points]
        doubling.check_precision(self._scenarios, values)
        self._base = scenario.model_copy(update={"sweep": values})
        pairs = [(point.scenario, point.methods) for point in self.points]
        warn_of_settings_without_effect(pairs)
        self._attrs = dataset.attributes(pairs, self.axes) | origins.attribute(self._base, pairs)
        self._detail = dataset.detail_of(self._scenarios)

    @cached_property
    def _shapes(self) -> list[Shape]:
        shapes = []
        by_line: dict[str, dict[str, float]] = {}  # the critical value is the same at any failure
        for point, draws in zip(self.points, doubling.first_draws(self._scenarios), strict=True):
            shape = Shape.of(point.scenario, point.methods, draws)
            if critical.FAILURE in point.where:
                line = grid.shown(point.where | {critical.FAILURE: None})
                if line not in by_line:
                    by_line[line] = critical.scalars(point.scenario)
                shape = replace(shape, scalars={**shape.scalars, **by_line[line]})
            shapes.append(shape)
        return shapes

    @cached_property
    def _files(self) -> list[dict[Path, str]]:
        return fingerprint.data_files(self._scenarios)

    @cached_property
    def _fingerprints(self) -> list[fingerprint.Fingerprints]:
        return [
            fingerprint.of_cells(point.scenario, point.methods, files, point.where)
            for point, files in zip(self.points, self._files, strict=True)
        ]

    @cached_property
    def manifest(self) -> Manifest:
        entries = [
            PointKeys(own.keys, point.scenario.draws)
            for point, own in zip(self.points, self._fingerprints, strict=True)
        ]
        digests = {path.name: digest for files in self._files for path, digest in files.items()}
        scalars = {str(at): dict(own.scalars) for at, own in enumerate(self._shapes) if own.scalars}
        numerics = corrections.numerics()
        return Manifest(
            self.axes, entries, self._attrs, self._detail, numerics, digests, scalars=scalars
        )

    @contextmanager
    def stored_in(self, folder: Path, overwrite: bool, numbered: bool = False) -> Iterator[Folder]:
        """Hold the folder. If `numbered`, the first of NAME, NAME-2, ... that is free or ours."""
        with_code = [own.with_code for own in self._fingerprints]
        for number in itertools.count(1):
            store = Folder(folder if number == 1 else folder.with_name(f"{folder.name}-{number}"))
            with ExitStack() as stack:
                try:
                    stack.enter_context(store.locked(self.manifest))
                    begin(store, self.manifest, self.points, with_code, overwrite)
                except Occupied:
                    if not numbered:
                        raise
                    continue
                yield store
                return

    def is_small(self) -> bool:
        """Whether workers would gain nothing: it is one block, or done before they had started."""
        work = 0.0
        block_count = 0
        for point in self.points:
            plan, draws = point.scenario.plan, point.scenario.draws
            own_blocks = math.ceil(draws / block_draws(plan, point.methods))
            per_block, per_draw = seconds(plan, point.methods)
            work += own_blocks * per_block + draws * per_draw
            block_count += own_blocks
        return work < _WORTH_WORKERS or block_count == 1

    def run(
        self, store: Folder | None, count: int | None, executor: object, progress: bool
    ) -> Result:
        """Compute the cells that `store` lacks, on `count` workers or else on `executor`."""
        assembly = Assembly(self.axes, self._shapes, self._detail)
        reuse = _Reuse(store.folder if store and progress else None)
        failed: list[FailedDraw] = []
        computed = False
        with closing(_Computer(count, executor, progress)) as computer:
            for batch in doubling.batches(self._scenarios, assembly, self._attrs):
                if store:
                    self._note_stopped(store, assembly, batch)
                reused = {
                    at: self._reuse(at, draws, store, assembly) for at, draws in batch.items()
                }
                reuse.count(batch, reused)
                missing = self._missing(batch, reused, share=store is not None)
                if missing:
                    reuse.tell()
                    computed = True
                    with closing(computer.outcomes(list(missing))) as outcomes:
                        failed += self._collect(outcomes, missing, store, assembly)
        reuse.tell()
        if store:
            self._note_stopped(store, assembly, {})

        attrs = self._attrs | (store.provenance() if store else {})
        if failed:
            attrs["failed"] = json.dumps([vars(draw.failure) for draw in failed])
        result = self._result(assembly, attrs)
        if store and result:
            if computed:
                store.clear_report()
            result._write(store)
        if failed or result is None:
            raise sweep_error(failed, sum(map(assembly.draws, range(len(self.points)))), result)
        return result

    def _note_stopped(self, store: Folder, assembly: Assembly, going_on: Batch) -> None:
        """So that an unfinished sweep can show the points that have reached their precision."""
        stopped = {
            str(number): assembly.draws(number)
            for number in assembly.complete()
            if number not in going_on and assembly.draws(number) < self._scenarios[number].draws
        }
        if stopped:
            store.declare(replace(self.manifest, stopped=stopped))

    def _reuse(self, number: int, draws: range, store: Folder | None, assembly: Assembly) -> _Spans:
        """Hand a point's stored cells among `draws` to `assembly`, and return their draws."""
        labels = [WORLD, *(str(method.label) for method in self.points[number].methods)]
        spans: _Spans = {label: [] for label in labels}
        if store:
            for label, cell, _ in store.stored(self.manifest, number, draws):
                assembly.add(number, label, cell)
                spans[label].append(cell.draws)
        return spans

    def _missing(
        self, batch: Batch, reused: Mapping[int, _Spans], share: bool
    ) -> dict[Task, list[int]]:
        """The blocks to compute, each with its points. With `share`, equal cells are made once."""
        missing: dict[Hashable, _Missing] = {}
        for number, draws in batch.items():
            point = self.points[number]
            job = Job(point.scenario.plan, point.methods)
            for block, labels in _lacking(point, draws, reused[number]).items():
                identity: Hashable = block, number
                if share:
                    keys = self.manifest.points[number].keys
                    identity = block, *(keys[label] for label in labels)
                if identity not in missing:
                    missing[identity] = _Missing(Task(job, block, tuple(labels), self._detail))
                missing[identity].points.append(number)
        return {block.task: block.points for block in missing.values()}

    def _collect(
        self,
        outcomes: workers.Outcomes,
        points: Mapping[Task, list[int]],
        store: Folder | None,
        assembly: Assembly,
    ) -> list[FailedDraw]:
        """Store and assemble each cell as it comes. Returns the draws that failed, in order."""
        errors: dict[tuple[int, int], BlockError] = {}
        for task, outcome in outcomes:
            if isinstance(outcome, BlockError):
                errors |= dict.fromkeys(itertools.product(points[task], task.draws), outcome)
                continue
            for label in task.labels:
                cell = outcome.pop(label)  # so that no block outlives its turn
                if store:
                    keys = self.manifest.points[points[task][0]].keys
                    store.put(self.manifest, keys[label], cell)
                for number in points[task]:
                    assembly.add(number, label, cell)
        return [
            FailedDraw(Failure(self.points[number].where, draw, error.message), error)
            for (number, draw), error in sorted(errors.items())
        ]

    def _result(self, assembly: Assembly, attrs: Mapping[str, Any]) -> Result | None:
        notes = assembly.without_effect.notes()
        for number, point in enumerate(self.points):
            place = f"at {grid.shown(point.where)}: " if point.where else ""
            notes += [place + note for note in assembly.notes(number)]
        for line in first_lines(notes, "warnings"):
            warn(line)
        complete = [self.points[number] for number in assembly.complete()]
        if not complete:
            return None
        sources = [Source(point.where, point.scenario) for point in complete]
        result = Result._of(assembly, attrs, sources, self._base)
        if shortfall := precision.shortfall(result.data):
            warn(f"precision: {shortfall}")
        return result


def _lacking(point: grid.Point[Scenario], draws: range, reused: _Spans) -> dict[range, list[str]]:
    """The blocks that a point lacks, each with the labels that lack it.

    Blocks end at multiples of a size that the engine gives, whatever the workers.
    """
    size = block_draws(point.scenario.plan, point.methods)
    labels = defaultdict(list)
    for label, spans in reused.items():
        for gap in _gaps(spans, draws):
            for block in blocks(gap, size):
                labels[block].append(label)
    return labels


def _gaps(spans: Iterable[range], draws: range) -> Iterator[range]:
    """The draws before, between and after the spans."""
    start = draws.start
    for span in (*spans, range(draws.stop, draws.stop)):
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
