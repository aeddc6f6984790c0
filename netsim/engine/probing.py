"""Noticing a user's protocol that is not what it declares, and would give wrong numbers."""

from __future__ import annotations

import dataclasses
import difflib
import random
from collections.abc import Iterator
from types import FunctionType
from typing import Any

import numpy as np

from netsim.agents.group import NodeGroup
from netsim.agents.protocol import Method, is_built_in
from netsim.engine.metrics import Scores
from netsim.engine.passes import Mode, Pass
from netsim.engine.plan import Plan
from netsim.engine.simulation import Runner, run_pass

_FLAGS = ("branches_on_data", "keeps_late", "on_lanes", "needs")
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def misspelt(method: Method) -> Iterator[str]:
    """Attributes of a user's class that nearly have the name of a flag."""
    for kind in type(method).__mro__[:-1]:
        for name, value in () if is_built_in(kind) else vars(kind).items():
            near = difflib.get_close_matches(name.lower(), _FLAGS, n=1, cutoff=0.85)
            if near and name not in _FLAGS and isinstance(value, bool | tuple):
                yield f"{name} means nothing to netsim; did you mean {near[0]}?"


def global_rng_state() -> Any:
    """The state of the two global generators, to tell later whether something drew from them."""
    _, words, *rest = np.random.get_state()
    return np.asarray(words).tobytes(), rest, random.getstate()


def holds_a_generator(runner: Runner) -> bool:
    """Whether a protocol's state, class or code has random numbers that are not `node.rng`."""
    if runner.retry or not isinstance(runner.inner, NodeGroup):
        return False
    process = runner.inner.processes[0]
    node = process.node
    return any(
        isinstance(value, _GENERATORS) and value is not vars(node).get("rng")
        for value in (*_reachable(process.protocol), *vars(node).values())
    )


def _reachable(protocol: Method) -> Iterator[object]:
    yield from vars(protocol).values()
    for kind in type(protocol).__mro__[:-1]:
        for value in () if is_built_in(kind) else vars(kind).values():
            yield value
            if isinstance(value, FunctionType):
                yield from (value.__globals__.get(name) for name in value.__code__.co_names)
                yield from (cell.cell_contents for cell in value.__closure__ or () if _bound(cell))


def _bound(cell: Any) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True


def uses_global_rng(plan: Plan, method: Method) -> bool:
    before = global_rng_state()
    _alone(plan, method, 0)
    return bool(global_rng_state() != before)


def _alone(plan: Plan, method: Method, draw: int) -> Scores:
    """The draw's last run, in a pass of its own."""
    plan, draws = dataclasses.replace(plan, exact=False, events=False), range(draw, draw + 1)
    scores = Scores(plan, draws)
    run_pass(plan, Pass(draws, range(plan.runs)[-1:], apart=True), {method: scores})
    return scores


class Probe:
    """Takes the last trial alone, to see whether it gives the same as among others.

    It goes first, so that what a protocol leaves behind in a user's variables is the real pass's.
    """

    def __init__(self, plan: Plan, method: Method, mode: Mode, draws: range) -> None:
        self._plan, self._mode, self._alone, self._failed = plan, mode, None, False
        if plan.exact and plan.runs == 1:  # the audit has columns, so try with some
            plan, last = dataclasses.replace(plan, runs=8, exact=False, events=False), draws[-1:]
            probe, scores = Probe(plan, method, mode, last), Scores(plan, last)
            retry = run_pass(plan, Pass(last, range(8)), {method: scores})[0].retry
            self._failed = not (retry.declared if retry else probe.agrees(scores))
        several_lanes = not mode.single and (len(draws) > 1 or mode.apart)
        if several_lanes or (self._plan.runs > 1 and not mode.apart):
            self._alone = _alone(self._plan, method, draws[-1])

    @property
    def branches(self) -> bool:
        """Whether a disagreement is first to be put down to the runs in a lane."""
        return self._failed or (self._plan.runs > 1 and not self._mode.apart)

    def agrees(self, scores: Scores) -> bool:
        plan, alone = self._plan, self._alone
        if self._failed or alone is None or scores.diverged_at[-1] <= plan.steps:
            return not self._failed
        pairs = [(scores.by_run[-1, :, -1], alone.by_run[0, :, -1])]
        if not self._mode.apart:
            pairs.append((scores.traffic[:, -1] / plan.runs, alone.traffic[:, 0]))
        for name in scores.last_own.keys() & alone.last_own.keys():
            pairs.append((scores.last_own[name], alone.last_own[name]))
        floor = 1e-12 * np.abs(pairs[0][0][0])
        return all(np.allclose(a, b, rtol=1e-6, atol=floor, equal_nan=True) for a, b in pairs)
