"""A block of draws: the engine's unit of work."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from netsim.agents.protocol import Method, branches, is_built_in
from netsim.channels.traffic import EVENT as EVENT
from netsim.channels.traffic import FATES as FATES
from netsim.engine import probing
from netsim.engine.metrics import Scores
from netsim.engine.passes import Mode, passes
from netsim.engine.passes import block_draws as block_draws
from netsim.engine.plan import Plan
from netsim.engine.simulation import Shared, run_pass
from netsim.errors import SettingError

_BRANCHES = (
    "a run gives other numbers alone than among others, so more than its mean depends on measured "
    "values, it records one number for all runs, or it sends a number for each run outside "
    "netsim.Means"
)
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

    arrays: dict[str, Any]
    notes: list[str]
    """Warnings, such as why a protocol diverged."""
    events: Any = None
    """An array of `EVENT`, if a log was asked for."""


@dataclass(frozen=True, eq=False)
class Block:
    world: Outcome
    protocols: dict[str, Outcome]
    """By label."""


@cache
def _blas() -> Any:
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
    processes = len(plan.nodes) * len(methods)
    with _blas().limit(limits=1), np.errstate(all="ignore"), _collecting_rarely(processes):
        return _Work(plan, methods, draws).run(advance)


class _Work:
    """Methods of one mode share their passes. One that needs a narrower mode starts over."""

    def __init__(self, plan: Plan, methods: Sequence[Method], draws: range) -> None:
        self._plan, self._methods, self._draws = plan, methods, draws
        self._shared = Shared(plan, draws)
        self._waiting = {method: Mode.of(plan, method) for method in methods}
        self._notes = {method: [*probing.misspelt(method)] for method in methods}
        self._scores: dict[Method, Scores] = {}

    def run(self, advance: Callable[[float], None] | None) -> Block:
        plan, left = self._plan, float(len(self._draws))
        while self._waiting:
            mode = next(iter(self._waiting.values()))
            group = [method for method, own in self._waiting.items() if own == mode]
            share = left * len(group) / len(self._waiting)
            left -= share
            self._run(mode, group, advance or (lambda _: None), share)
        protocols = {}
        for method in self._methods:
            scores = self._scores[method]
            notes = [f"{method.label}: {note}" for note in self._notes[method]]
            protocols[str(method.label)] = Outcome(
                scores.arrays(self._shared.arrays["alive"]),
                list(dict.fromkeys([*notes, *scores.notes.values()])),
                scores.events() if plan.events else None,
            )
        return Block(Outcome(self._shared.arrays, list(self._shared.notes.values())), protocols)

    def _run(
        self, mode: Mode, group: list[Method], advance: Callable[[float], None], share: float
    ) -> None:
        plan, own = self._plan, [method for method in group if not is_built_in(type(method))]
        scores = {method: Scores(plan, self._draws) for method in group}
        probes = {method: probing.Probe(plan, method, mode, self._draws) for method in own}
        rng_state, unseeded = probing.global_rng_state() if own else None, set()
        for method in group:
            del self._waiting[method]
        every = list(passes(plan, mode, self._draws))
        amount, told = share / (len(every) * plan.steps), 0

        def on_step() -> None:
            nonlocal told
            told += 1
            advance(amount)

        for trials in every:
            for runner in run_pass(plan, trials, scores, self._shared, on_step) if scores else ():
                if retry := runner.retry:
                    del scores[runner.method]
                    self._retry(runner.method, mode, retry.to, retry.declared)
                elif trials is every[0] and probing.holds_a_generator(runner):
                    unseeded.add(runner.method)
        if untold := len(every) * plan.steps - told:
            advance(amount * untold)
        drawn = rng_state is not None and probing.global_rng_state() != rng_state
        for method in (method for method in own if method in scores):
            if method in unseeded or (drawn and probing.uses_global_rng(plan, method)):
                self._notes[method].append(_UNSEEDED)
                if plan.runs > 1 and not mode.apart:
                    self._retry(method, mode, "run", True)
            elif not probes[method].agrees(scores[method]):
                self._retry(method, mode, "run" if probes[method].branches else "lane", False)
        self._scores |= scores

    def _retry(self, method: Method, mode: Mode, to: str, declared: bool) -> None:
        if to == "lane":
            if not declared:  # then its runs were not to blame
                notes = [note for note in self._notes[method] if not note.startswith(_BRANCHES)]
                self._notes[method] = [*notes, _MIXES]
            self._waiting[method] = Mode(mode.apart, single=True)
            return
        if not declared:
            if self._plan.exact:
                raise SettingError(
                    ("exact",),
                    f"the audit holds for linear protocols, but in {method.label} {_BRANCHES}",
                )
            advice = "Its runs were taken apart, which is right; set branches_on_data = True"
            self._notes[method].append(f"{_BRANCHES}. {advice}")
        self._waiting[method] = Mode(True, mode.single)
