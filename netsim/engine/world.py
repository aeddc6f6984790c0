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
from netsim.engine.plan import Plan, TruthModel
from netsim.engine.readings import Replayed, Simulated, SimulatedTeam
from netsim.errors import InputError
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.gaussian import Gaussian, Transition
from netsim.fusion.nonlinear import Motion
from netsim.fusion.unicycle import Unicycle

_Moves = Callable[[int], Transition | Motion]


@dataclasses.dataclass(frozen=True, eq=False)
class Snapshot:
    """The world at one step."""

    truth: Annotated[Array, "... lanes known columns"] | None
    """The leading states, if the truth is known. In a team, the node is the first axis."""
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
        simulated = SimulatedTeam if plan.team else Simulated
        self.sensors = Replayed(plan) if plan.recording else simulated(plan, trials, bookmarks)

        unit = next(self._noise)
        self._starts: list[Annotated[Array, "lanes states columns"]] = []
        """Of the common target, or of each node of a team."""
        for truth in plan.truths:
            if truth.path is None:
                start = self._prior(truth.start)
                self._starts.append(start.mean + start.root @ unit[:, :n])
            else:
                self._starts.append(self._on_path(truth.path[0]))
            unit = unit[:, n:]
        self._priors: dict[int, Gaussian] = {}
        for node, own in plan.priors.items():
            if own.drawn:
                true_start = self._starts[node if plan.team else 0]
                self._priors[node] = self._drawn_prior(own.prior, true_start, unit[:, :n])
                unit = unit[:, n:]
            else:
                self._priors[node] = self._prior(own.prior)

    def _drawn_prior(
        self, given: Gaussian, true_start: Array, unit: Annotated[Array, "lanes states columns"]
    ) -> Gaussian:
        """About the true start; and about the given mean in the states that the truth lacks."""
        known = self._plan.scored_states
        mean = true_start + given.root @ unit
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
        if self._plan.team:
            return [
                Dynamics(
                    self._priors.get(node) or self._prior(member.prior),
                    self._moves(member.transition),
                    common.shape,
                    common.unscented,
                )
                for node, member in enumerate(self._plan.team.members)
            ]
        own = {node: common.starting_from(prior) for node, prior in self._priors.items()}
        return [own.get(node, common) for node in range(len(self._plan.nodes))]

    def _on_path(self, row: Annotated[Array, "known"]) -> Annotated[Array, "lanes states columns"]:
        truth = np.zeros(self._shape)
        if not self._only_noise:
            truth[:, : len(row)] = row[:, None]
        return truth

    def _moved(self, truth: TruthModel, x: Array, step: int, unit: Array) -> Array:
        """The true state at `step`, from the one before."""
        if truth.path is not None:
            return self._on_path(truth.path[step])
        move = self._moves(truth.transition)(step)
        root = move.noise_at(x) if isinstance(move, Unicycle) else move.noise
        return move.move(x) + root @ unit

    def snapshots(self, history: Iterable[LinkStep]) -> Iterator[Snapshot]:
        if isinstance(self.sensors, Replayed):
            return self._recorded(history, self.sensors)
        return self._simulated(history, self.sensors)

    def _simulated(self, history: Iterable[LinkStep], sensors: Simulated) -> Iterator[Snapshot]:
        plan, states, n = self._plan, list(self._starts), self._plan.system.states
        for links, unit in zip(history, self._noise, strict=False):
            for number, model in enumerate(plan.truths):
                states[number] = self._moved(model, states[number], links.step, unit[:, :n])
                unit = unit[:, n:]
            truth = np.array(states) if plan.team else states[0]
            if not math.isfinite(truth.sum()):
                raise InputError(
                    f"system.F: the true state overflows at step {links.step}; lower steps"
                )
            yield Snapshot(truth[..., : plan.scored_states, :], sensors.inputs(links, truth, unit))

    def _recorded(self, history: Iterable[LinkStep], sensors: Replayed) -> Iterator[Snapshot]:
        assert self._plan.recording is not None
        table = self._plan.recording.truth
        for links in history:
            truth = None
            if table is not None and not np.isnan(table[links.step - 1]).any():
                truth = table[links.step - 1, ..., None, :, None].repeat(
                    self._trials.lanes, axis=-3
                )
            yield Snapshot(truth, sensors.inputs(links))
