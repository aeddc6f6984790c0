"""The world of one pass: the true state, what the nodes start from, and what they get to see."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Annotated

import numpy as np

from netsim.agents.lies import Spell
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

_Moves = Callable[[int], Transition | Motion]


@dataclasses.dataclass(frozen=True, eq=False)
class Snapshot:
    """The world at one step."""

    truth: Annotated[Array, "lanes known columns"] | None
    """The leading states, if the truth is known."""
    inputs: StepInputs
    """What the nodes get to see."""


class World:
    """For the audit's noises every mean, input and offset is zero, so an error is theirs alone."""

    def __init__(self, plan: Plan, trials: Pass, bookmarks: noise.Bookmarks) -> None:
        self._plan = plan
        self._trials = trials
        self._only_noise = trials.kind == "noises"
        n = plan.system.states
        self._shape = trials.lanes, n, trials.columns
        self._noise = noise.noise(plan, trials, bookmarks)
        self.sensors = Replayed(plan) if plan.recording else Simulated(plan, trials, bookmarks)

        unit = next(self._noise)
        if plan.truth.path is None:
            start = self._prior(plan.truth.start)
            self._start = start.mean + start.root @ unit[:, :n]
        else:
            self._start = self._on_path(0)
        self._priors: dict[int, Gaussian] = {}
        for node, own in plan.priors.items():
            if own.drawn:
                unit = unit[:, n:]
                self._priors[node] = self._drawn_prior(own.prior, unit[:, :n])
            else:
                self._priors[node] = self._prior(own.prior)

    def _drawn_prior(
        self, given: Gaussian, unit: Annotated[Array, "lanes states columns"]
    ) -> Gaussian:
        """About the true start; and about the given mean in the states that the truth lacks."""
        known = self._plan.scored_states
        mean = self._start + given.root @ unit
        mean[:, known:] += self._prior(given).mean[known:]
        return Gaussian._of(mean, given.root)

    @property
    def liars(self) -> Mapping[int, Sequence[Spell]]:
        if not self._only_noise:
            return self._plan.liars
        return {
            node: [spell.without_offset() for spell in spells]
            for node, spells in self._plan.liars.items()
        }

    def _prior(self, given: Gaussian) -> Gaussian:
        return given.with_mean(0 * given.mean) if self._only_noise else given

    def _moves(self, given: _Moves) -> _Moves:
        if not self._only_noise:
            return given
        zero = np.zeros(self._plan.system.states)
        return lambda step: dataclasses.replace(given(step), drive=zero)

    def dynamics(self, on_lanes: bool, unscented: bool) -> Dynamics:
        system = self._plan.system
        shape = self._shape if on_lanes else self._shape[1:]
        return Dynamics(self._prior(system.prior), self._moves(system.transition), shape, unscented)

    def by_node(self, common: Dynamics) -> list[Dynamics]:
        own = {node: common.starting_from(prior) for node, prior in self._priors.items()}
        return [own.get(node, common) for node in range(len(self._plan.nodes))]

    def _on_path(self, step: int) -> Annotated[Array, "lanes states columns"]:
        path, truth = self._plan.truth.path, np.zeros(self._shape)
        assert path is not None
        if not self._only_noise:
            truth[:, : path.shape[1]] = path[step, :, None]
        return truth

    def snapshots(self, history: Iterable[LinkStep]) -> Iterator[Snapshot]:
        if isinstance(self.sensors, Replayed):
            return self._recorded(history, self.sensors)
        return self._simulated(history, self.sensors)

    def _simulated(self, history: Iterable[LinkStep], sensors: Simulated) -> Iterator[Snapshot]:
        plan, truth, n = self._plan, self._start, self._plan.system.states
        moves = self._moves(plan.truth.transition)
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
            yield Snapshot(
                truth[:, : plan.scored_states], sensors.inputs(links, truth, unit[:, n:])
            )

    def _recorded(self, history: Iterable[LinkStep], sensors: Replayed) -> Iterator[Snapshot]:
        assert self._plan.recording is not None
        table = self._plan.recording.truth
        for links in history:
            truth = None
            if table is not None and not np.isnan(table[links.step - 1]).any():
                truth = np.tile(table[links.step - 1, :, None], (self._trials.lanes, 1, 1))
            yield Snapshot(truth, sensors.inputs(links))
