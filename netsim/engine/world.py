"""The world of one pass: the true state, what the nodes start from, and what they get to see."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from netsim.agents.protocol import StepInputs
from netsim.arrays import Array
from netsim.channels.slots import LinkStep
from netsim.engine import noise
from netsim.engine.passes import Pass
from netsim.engine.plan import Plan
from netsim.engine.readings import Replayed, Simulated
from netsim.errors import InputError
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.gaussian import Gaussian, Transition
from netsim.fusion.nonlinear import Motion

Snapshot = tuple[Array | None, StepInputs]
"""The truth as lanes × leading states × columns, if it is known; and what the nodes see."""

_Moves = Callable[[int], Transition | Motion]


class World:
    """For the audit's noises every mean, input and offset is zero, so an error is theirs alone."""

    def __init__(self, plan: Plan, trials: Pass) -> None:
        self._plan, self._trials, n = plan, trials, plan.system.states
        self._forced = trials.kind != "noises"
        self._shape = trials.lanes, n, trials.columns
        self._noise = noise.noise(plan, trials)
        unit, start = next(self._noise), self._prior(plan.truth.start)
        self._start = start.mean + start.root @ unit[:, :n]
        if plan.truth.path is not None:
            self._start = self._on_path(0)
        self._priors = {}
        for node, (prior, drawn) in plan.priors.items():
            if drawn:
                unit = unit[:, n:]
                mean = self._start + prior.root @ unit[:, :n]
                mean[:, plan.scored_states :] += self._prior(prior).mean[plan.scored_states :]
            self._priors[node] = Gaussian._of(mean, prior.root) if drawn else self._prior(prior)

    def _prior(self, given: Gaussian) -> Gaussian:
        return given if self._forced else given.with_mean(0 * given.mean)

    def _moves(self, given: _Moves) -> _Moves:
        zero = np.zeros(self._plan.system.states)
        return given if self._forced else lambda step: dataclasses.replace(given(step), drive=zero)

    def dynamics(self, on_lanes: bool, unscented: bool) -> Dynamics:
        system, shape = self._plan.system, self._shape if on_lanes else self._shape[1:]
        return Dynamics(self._prior(system.prior), self._moves(system.transition), shape, unscented)

    def by_node(self, common: Dynamics) -> list[Dynamics]:
        own = {node: common.starting_from(prior) for node, prior in self._priors.items()}
        return [own.get(node, common) for node in range(len(self._plan.nodes))]

    def _on_path(self, step: int) -> Array:
        path, truth = self._plan.truth.path, np.zeros(self._shape)
        assert path is not None
        truth[:, : path.shape[1]] = path[step, :, None] * self._forced
        return truth

    def snapshots(self, history: Iterable[LinkStep]) -> Iterator[Snapshot]:
        return self._recorded(history) if self._plan.recording else self._simulated(history)

    def _simulated(self, history: Iterable[LinkStep]) -> Iterator[Snapshot]:
        plan, truth, n = self._plan, self._start, self._plan.system.states
        sensors, moves = Simulated(plan, self._trials), self._moves(plan.truth.transition)
        for links, unit in zip(history, self._noise, strict=False):
            if plan.truth.path is not None:
                truth = self._on_path(links.step)
            else:
                move = moves(links.step)
                truth = move.move(truth) + move.noise @ unit[:, :n]
            if not math.isfinite(truth.sum()):
                raise InputError(
                    f"system.F: the true state overflows at step {links.step}; lower steps"
                )
            yield truth[:, : plan.scored_states], sensors.inputs(links, truth, unit[:, n:])

    def _recorded(self, history: Iterable[LinkStep]) -> Iterator[Snapshot]:
        assert self._plan.recording is not None
        sensors, table = Replayed(self._plan), self._plan.recording.truth
        for links in history:
            truth = None
            if table is not None and not np.isnan(row := table[links.step - 1]).any():
                truth = np.tile(row[:, None], (self._trials.lanes, 1, 1))
            yield truth, sensors.inputs(links)
