"""Noticing a user's protocol that is not what it declares, and would give wrong numbers."""

from __future__ import annotations

import dataclasses
import difflib
import random
from collections.abc import Iterator
from types import CellType, FunctionType

import numpy as np

from netsim.agents.group import NodeGroup
from netsim.agents.protocol import Method, users_classes
from netsim.engine.copying import GENERATORS
from netsim.engine.metrics import LastTrial, Scores
from netsim.engine.passes import Mode, Pass
from netsim.engine.plan import Plan
from netsim.engine.runner import Runner
from netsim.engine.simulation import run_pass

_FLAGS = ("branches_on_data", "keeps_late", "on_lanes", "needs", "in_teams")


def misspelt(method: Method) -> Iterator[str]:
    """Attributes of a user's class that nearly have the name of a flag."""
    for kind in users_classes(method):
        for name, value in vars(kind).items():
            near = difflib.get_close_matches(name.lower(), _FLAGS, n=1, cutoff=0.85)
            if near and name not in _FLAGS and isinstance(value, bool | tuple):
                yield f"{name} means nothing to netsim; did you mean {near[0]}?"


def global_rng_state() -> object:
    """The state of the two global generators, to tell later whether something drew from them."""
    _, words, *rest = np.random.get_state()
    return np.asarray(words).tobytes(), rest, random.getstate()


def holds_a_generator(runner: Runner) -> bool:
    """Whether a protocol's state, class or code has random numbers that are not `node.rng`."""
    if not isinstance(runner.estimator, NodeGroup):
        return False
    process = runner.estimator.processes[0]
    return any(
        isinstance(value, GENERATORS) and value not in runner.streams.given
        for value in (*_reachable(process.protocol), *vars(process.node).values())
    )


def _reachable(protocol: Method) -> Iterator[object]:
    """Its attributes, those of its classes, and the variables that their methods name."""
    yield from vars(protocol).values()
    for kind in users_classes(protocol):
        for value in vars(kind).values():
            yield value
            if isinstance(value, FunctionType):
                yield from (value.__globals__.get(name) for name in value.__code__.co_names)
                yield from (_content(cell) for cell in value.__closure__ or ())


def _content(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has no value yet
        return None


def uses_global_rng(plan: Plan, method: Method) -> bool:
    before = global_rng_state()
    _alone(plan, method, 0)
    return global_rng_state() != before


def _alone(plan: Plan, method: Method, draw: int) -> LastTrial:
    """The draw's last run, in a pass of its own."""
    plan = dataclasses.replace(plan, exact=False, events=False)
    draws, last_run = range(draw, draw + 1), range(plan.runs)[-1:]
    scores = Scores(plan, draws)
    run_pass(plan, Pass(draws, last_run, apart=True), {method: scores})
    return scores.last_trial()


class Probe:
    """Takes the last trial alone, to see whether it gives the same as among others.

    It goes first, so that what a protocol leaves behind in a user's variables is the real pass's.
    """

    def __init__(self, plan: Plan, method: Method, mode: Mode, draws: range) -> None:
        self._runs = plan.runs
        self._mode = mode
        several_columns = plan.runs > 1 and not mode.apart
        several_lanes = not mode.single and (len(draws) > 1 or mode.apart)
        self._alone = _alone(plan, method, draws[-1]) if several_columns or several_lanes else None
        self.blames_runs = several_columns
        """Whether a disagreement is first to be put down to the runs that share a lane."""

    def agrees(self, scores: Scores) -> bool:
        alone, among = self._alone, scores.last_trial()
        if alone is None or among.diverged:
            return True
        pairs = [(among.sums, alone.sums)]
        if not self._mode.apart:  # all runs of the draw then have the same traffic
            pairs.append((among.traffic / self._runs, alone.traffic))
        for name in among.extras.keys() & alone.extras.keys():
            pairs.append((among.extras[name], alone.extras[name]))
        floor = 1e-12 * np.abs(among.sums[0])
        return all(np.allclose(a, b, rtol=1e-6, atol=floor, equal_nan=True) for a, b in pairs)
