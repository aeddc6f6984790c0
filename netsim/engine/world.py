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
from netsim.channels.history import link_history
from netsim.channels.places import Positions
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
        self._latest: Array | None = None
        """The last truth that was known."""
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
        if isinstance(move, Unicycle):
            return move.drawn(x, unit)
        return move.move(x) + move.noise @ unit

    def history(self) -> Iterator[LinkStep]:
        """The links for `snapshots`: of each draw, or of each lane if they follow the truth."""
        plan, trials = self._plan, self._trials
        if not plan.channel.topology.follows_truth:
            return link_history(plan.channel, plan.steps, plan.seed, trials.draws)
        draws = [draw for draw in trials.draws for _ in range(trials.repeat)]
        return link_history(plan.channel, plan.steps, plan.seed, draws, self._positions)

    def _positions(self) -> Positions:
        """Where the nodes of a team are, as far as the truth has got."""
        places = self._plan.channel.topology.places
        assert places is not None and self._trials.columns == 1
        latest = np.array(self._starts) if self._latest is None else self._latest
        return np.ascontiguousarray(latest[..., list(places.true_states), 0].mT)

    def snapshots(self, history: Iterable[LinkStep]) -> Iterator[Snapshot]:
        """The truth moves first at each step, since the links may depend on it."""
        known, lanes = self._plan.scored_states, self._trials.lanes
        for (truth, unit), links in zip(self.truths(), history, strict=False):
            links = links.repeated(lanes // links.alive.shape[1])
            if isinstance(self.sensors, Replayed):
                yield Snapshot(truth, self.sensors.inputs(links))
            else:
                assert truth is not None
                yield Snapshot(truth[..., :known, :], self.sensors.inputs(links, truth, unit))

    def truths(self) -> Iterator[tuple[Array | None, Array]]:
        """By step: the true states if they are known, and the unit noise of the sensors."""
        for truth, unit in self._recorded() if self._plan.recording else self._simulated():
            if truth is not None:
                self._latest = truth
            yield truth, unit

    def _simulated(self) -> Iterator[tuple[Array | None, Array]]:
        plan, states, n = self._plan, list(self._starts), self._plan.system.states
        for step, unit in zip(range(1, plan.steps + 1), self._noise, strict=False):
            for number, model in enumerate(plan.truths):
                states[number] = self._moved(model, states[number], step, unit[:, :n])
                unit = unit[:, n:]
            truth = np.array(states) if plan.team else states[0]
            if not math.isfinite(truth.sum()):
                raise InputError(f"system.F: the true state overflows at step {step}; lower steps")
            yield truth, unit

    def _recorded(self) -> Iterator[tuple[Array | None, Array]]:
        assert self._plan.recording is not None
        table, no_noise = self._plan.recording.truth, np.empty(0)
        for row in range(self._plan.steps):
            truth = None
            if table is not None and not np.isnan(table[row]).any():
                truth = table[row, ..., None, :, None].repeat(self._trials.lanes, axis=-3)
            yield truth, no_noise


def links_of_first_run(plan: Plan, draw: int) -> Iterator[LinkStep]:
    world = World(plan, Pass(range(draw, draw + 1), range(1), apart=True), noise.Bookmarks())
    return (links for _, links in zip(world.truths(), world.history(), strict=True))
