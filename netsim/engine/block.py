"""A block of draws: the engine's unit of work.

Methods that take their trials in the same way share their passes. A method that turns out to need
narrower passes starts over.
"""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from netsim.agents.protocol import Method, RetryUnbatched, branches, is_built_in
from netsim.channels.traffic import Events
from netsim.engine import no_effect, probing
from netsim.engine.metrics import Scores
from netsim.engine.noise import Bookmarks
from netsim.engine.passes import Mode, passes
from netsim.engine.plan import Plan
from netsim.engine.reading_state import try_readings
from netsim.engine.shared import Shared
from netsim.engine.simulation import run_pass
from netsim.errors import SettingError

_BRANCHES = (
    "a run gives other numbers alone than among others, so more than its mean depends on measured "
    "values, it records one number for all runs, or it sends a number for each run outside "
    "netsim.Means"
)
_TAKEN_APART = "Its runs were taken apart, which is right; set branches_on_data = True"
_MIXES = (
    "a trial gives other numbers alone than among others, so it mixes the lanes, as a norm or a "
    "mean without an axis does. Its trials were taken one at a time, which is right but slow"
)
_UNSEEDED = (
    "it uses random numbers that do not come from the scenario's seed, so its trials are not "
    "repeatable or not independent; draw from node.rng"
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Arrays whose first axis is the draw, of one protocol or of the world that all share."""

    arrays: dict[str, NDArray[Any]]
    notes: list[str]
    """Warnings, such as why a protocol diverged."""
    events: Events | None = None
    """The log, if one was asked for."""


@dataclass(frozen=True, eq=False)
class Block:
    world: Outcome
    protocols: dict[str, Outcome]
    """By label."""


def check_audit(plan: Plan, methods: Sequence[Method]) -> None:
    for method in methods:
        if plan.exact and branches(method):
            raise SettingError(
                ("exact",),
                f"the audit holds for linear protocols, and {method.label} branches on data",
            )


def simulate_block(
    plan: Plan,
    methods: Sequence[Method],
    draws: range,
    advance: Callable[[float], None] | None = None,
) -> Block:
    """A draw's numbers depend neither on the other draws nor on the other methods.

    It uses one BLAS thread, so nor do they on the core count. `advance` is called as the work goes
    on, with amounts that add up to the number of draws.
    """
    check_audit(plan, methods)
    with np.errstate(all="ignore"):
        plan, notes_on_readings = try_readings(plan)
    shared = Shared(plan, draws)
    progress = _Progress(advance, len(draws))
    jobs = [_Job(plan, method) for method in methods]
    processes = len(plan.nodes) * len(methods)
    with _blas().limit(limits=1), np.errstate(all="ignore"), _collecting_rarely(processes):
        waiting = jobs
        while waiting:
            together = [job for job in waiting if job.mode == waiting[0].mode]
            others = [job for job in waiting if job not in together]
            progress.begin(share=len(together) / len(waiting))
            _attempt(plan, draws, together, shared, progress)
            waiting = others + [job for job in together if job.scores is None]
        protocols = {str(job.method.label): job.outcome(shared) for job in jobs}
    return Block(Outcome(shared.arrays(), notes_on_readings + shared.notes()), protocols)


class _Job:
    """One method's part of a block."""

    def __init__(self, plan: Plan, method: Method) -> None:
        self._plan = plan
        self.method = method
        self.is_users = not is_built_in(type(method))
        self.mode = Mode.of(plan, method)
        self.notes = list(probing.misspelt(method))
        self._note_on_runs: str | None = None
        self.scores: Scores | None = None
        """None until an attempt has begun, and again if it has failed."""

    def narrow(self, retry: RetryUnbatched) -> None:
        """Drop the scores, and start over with fewer trials at once."""
        self.scores = None
        if retry.to == "lane":
            self.mode = replace(self.mode, single=True)
            if not retry.declared:
                self._note_on_runs = None  # they were not to blame after all
                self.notes.append(_MIXES)
            return

        self.mode = replace(self.mode, apart=True)
        if retry.declared:
            return
        symptom = f". With several runs at once it raised: {retry.error}" if retry.error else ""
        if self._plan.exact:
            problem = (
                f"the audit holds for linear protocols, but in {self.method.label} {_BRANCHES}"
            )
            raise SettingError(("exact",), problem + symptom)
        self._note_on_runs = f"{_BRANCHES}. {_TAKEN_APART}{symptom}"

    def outcome(self, shared: Shared) -> Outcome:
        assert self.scores is not None
        own = [note for note in (*self.notes, self._note_on_runs) if note]
        if self.scores.audit:
            own += self.scores.audit.notes()
        label, arrays = str(self.method.label), self.scores.arrays(shared.alive)
        notes = [f"{label}: {note}" for note in own] + [*self.scores.notes.values()]
        notes += no_effect.of_protocol(self.method, self._plan, arrays)
        return Outcome(
            arrays,
            list(dict.fromkeys(notes)),
            self.scores.events() if self._plan.events else None,
        )


def _attempt(
    plan: Plan, draws: range, jobs: Sequence[_Job], shared: Shared, progress: _Progress
) -> None:
    """Run jobs of one mode, and check that the users' protocols among them can be trusted."""
    mode = jobs[0].mode
    users = [job for job in jobs if job.is_users]
    probes = {job: probing.Probe(plan, job.method, mode, draws) for job in users}
    global_rngs = probing.global_rng_state() if users else None

    with_own_generator = _run_passes(plan, draws, jobs, shared, progress)

    global_rngs_used = bool(users) and probing.global_rng_state() != global_rngs
    for job, probe in probes.items():
        if job.scores is None:
            continue
        if job in with_own_generator or (
            global_rngs_used and probing.uses_global_rng(plan, job.method)
        ):
            job.notes.append(_UNSEEDED)
            if plan.runs > 1 and not mode.apart:
                job.narrow(RetryUnbatched("run"))
        elif not probe.agrees(job.scores):
            job.narrow(RetryUnbatched("run" if probe.blames_runs else "lane", declared=False))


def _run_passes(
    plan: Plan, draws: range, jobs: Sequence[_Job], shared: Shared, progress: _Progress
) -> list[_Job]:
    """Fill in the scores. It returns the jobs whose protocols hold a generator of their own."""
    by_method = {job.method: job for job in jobs}
    for job in jobs:
        job.scores = Scores(plan, draws)
    any_users = any(job.is_users for job in jobs)
    all_passes = list(passes(plan, jobs[0].mode, draws, try_linearity=any_users))
    progress.expect(steps=len(all_passes) * plan.steps)
    bookmarks = Bookmarks()
    with_own_generator = []
    for trials in all_passes:
        taking = [job for job in jobs if job.is_users or trials.kind != "realistic"]
        scores = {job.method: job.scores for job in taking if job.scores is not None}
        if not scores:
            continue
        for runner in run_pass(plan, trials, scores, shared, bookmarks, progress.step):
            job = by_method[runner.method]
            if runner.retry:
                job.narrow(runner.retry)
            elif trials is all_passes[0] and probing.holds_a_generator(runner):
                with_own_generator.append(job)
    progress.finish()
    return with_own_generator


class _Progress:
    """Reports the work of each attempt as a share of the draws that are still unreported."""

    def __init__(self, advance: Callable[[float], None] | None, draws: int) -> None:
        self._advance = advance
        self._unreported = float(draws)
        self._of_attempt = 0.0
        self._per_step = 0.0
        self._steps_left = 0

    def begin(self, share: float) -> None:
        self._of_attempt = self._unreported * share
        self._unreported -= self._of_attempt

    def expect(self, steps: int) -> None:
        self._per_step = self._of_attempt / steps
        self._steps_left = steps

    def step(self) -> None:
        self._steps_left -= 1
        if self._advance:
            self._advance(self._per_step)

    def finish(self) -> None:
        if self._advance and self._steps_left:
            self._advance(self._per_step * self._steps_left)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (the kernels call its BLAS, which must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def _collecting_rarely(processes: int) -> Iterator[None]:
    """Let a step's objects come and go without waking the cycle collector.

    It would walk over every node's state several times a step: 40% of the time at 5,000 nodes.
    """
    usual, wanted = gc.get_threshold(), 200 * processes
    raised = 0 < usual[0] < wanted
    if raised:
        gc.set_threshold(wanted)
    try:
        yield
    finally:
        if raised:
            gc.set_threshold(*usual)
