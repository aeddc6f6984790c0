"""One method in one pass: its steps, their scores, and what to do when it fails."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from netsim.agents.group import NodeGroup
from netsim.agents.protocol import (
    Method,
    Protocol,
    RetryUnbatched,
    Sensing,
    StepInputs,
    Yardstick,
    is_built_in,
)
from netsim.agents.protocols.teams import as_run
from netsim.agents.protocols.yardsticks import Centralized
from netsim.arrays import Array, Indices, Mask
from netsim.channels.traffic import NOT_LOGGED, Traffic
from netsim.engine.linearity import NotLinear
from netsim.engine.metrics import Reference, Scores
from netsim.engine.noise import trial_streams
from netsim.engine.passes import Pass
from netsim.engine.plan import Plan
from netsim.engine.world import World
from netsim.errors import Breakdown, InputError, SettingError, Unrepresentable, under
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.lanes import tolerating
from netsim.fusion.scoring import Stack
from netsim.fusion.sensors import innovation_square, linearise
from netsim.fusion.team.joint import JointFilter

_INFORMATION_FORM = (
    ". This filter works in information form, which cannot hold a direction that is known exactly, "
    "or 1e13 times better than another that mixes the same states. Give Q or P0 a small variance "
    "in every state, lower a huge P0 or raise a tiny R; or use a square-root filter: local, fhs or "
    "centralized"
)
_HELD = (
    "messages arrived while it was not listening, and had to wait for its next exchange. To hear "
    "them at once, loop over node.turns(), and yield None where that says not to send"
)
_NOTHING_TO_FALSIFY = (
    "channel.liars had no effect, as no message held a Gaussian, Information, a Measurement, or "
    "Means in the shape of a mean"
)
_AUDIT_OF_RANDOM_CHOICES = (
    "the audit is exact for the random choices of each draw's first run, so only several draws "
    "average over node.rng"
)


class _NodeStreams:
    """Makes a node's generators when it first asks for them."""

    def __init__(self, plan: Plan, trials: Pass) -> None:
        self._plan = plan
        self._trials = trials
        self.given: list[np.random.Generator] = []

    def __call__(self, node: str) -> list[np.random.Generator]:
        if self._trials.kind == "sampled" and self._trials.columns > 1:
            raise RetryUnbatched("run")  # each run makes its own random choices
        rngs = trial_streams(self._plan, self._trials, f"protocol at {node}")
        self.given += rngs
        return rngs


class Runner:
    """A numerical failure is the method's result, unless the scenario is to blame."""

    def __init__(
        self, plan: Plan, trials: Pass, world: World, method: Method, scores: Scores
    ) -> None:
        self._plan = plan
        self._trials = trials
        self._scores = scores
        self.method = method
        self.retry: RetryUnbatched | None = None
        """Why the method gave up this pass, if it did."""
        self.estimator: NodeGroup | Yardstick | JointFilter | None = None
        """None if it gave up while its nodes were starting."""

        self._sensing = Sensing.of(method)
        is_plain_central = type(method) is Centralized and self._sensing == Sensing(False, None)
        self._is_reference = is_plain_central and plan.has_central
        common = world.dynamics(method.on_lanes, self._sensing.unscented)
        self._dynamics = [common] * len(plan.nodes)
        """By node. A yardstick of a common target does not take the nodes' own priors."""
        if plan.team or isinstance(method, Protocol):
            self._dynamics = world.by_node(common)
        self._previous: Sequence[Gaussian] | None = None
        self._all_diverged_at = int(scores.diverged_at(trials).max())
        if isinstance(method, Yardstick) and plan.team:
            self.estimator = JointFilter(
                self._dynamics, self._sensing.unscented, self._sensing.gate
            )
        elif isinstance(method, Yardstick):
            self.estimator = copy.deepcopy(method)
            self.estimator.start(common, plan.info)
        else:
            protocol = as_run(method, plan.info)
            assert isinstance(protocol, Protocol)
            self._traffic = Traffic(plan.steps, len(plan.nodes), trials.lanes, self._logged_draws())
            self.streams = _NodeStreams(plan, trials)
            self._start_nodes(protocol, world)

    def _logged_draws(self) -> Annotated[Indices, "lanes"] | None:
        """The events of each draw's first run are logged."""
        trials = self._trials
        if not (self._plan.events and trials.has_first_run):
            return None
        draws = np.full(trials.lanes, NOT_LOGGED)
        draws[:: trials.repeat] = trials.draws
        return draws

    def _start_nodes(self, protocol: Protocol, world: World) -> None:
        try:
            with under("protocols", protocol.label):
                info = self._plan.info
                self.estimator = NodeGroup(
                    protocol, self._dynamics, info, self._traffic, self.streams, world.liars
                )
        except RetryUnbatched as retry:
            self.retry = retry

    def step(self, inputs: StepInputs, reference: Reference) -> None:
        step = inputs.links.step
        if self.retry or step >= self._all_diverged_at:
            return
        try:
            with tolerating() as breakdowns:
                broken = self._score(inputs, reference, self._estimates(inputs, reference))
        except RetryUnbatched as retry:
            self.retry = retry
        except NotLinear as found:
            problem = f"the audit holds for linear protocols, but in {self.method.label} {found}"
            raise SettingError(("exact",), problem) from None
        except (Breakdown, np.linalg.LinAlgError, OverflowError) as error:
            if self._trials.lanes > 1:  # it does not say which lane is at fault
                self.retry = RetryUnbatched("lane")
            else:
                only_lane = np.ones(1, bool)
                self._diverge(step, only_lane, [(only_lane, error)], reference)
        except SettingError:
            raise
        except InputError as error:
            raise SettingError(("protocols", self.method.label), str(error)) from None
        except ValueError as error:
            # That is how an `if` fails on an array with a column for each run. So try the runs
            # apart: an error with another cause comes again there, and is raised.
            if is_built_in(type(self.method)) or self._trials.columns == 1:
                raise
            self.retry = RetryUnbatched("run", declared=False, error=str(error))
        else:
            if broken is not None:
                self._diverge(step, broken, breakdowns, reference)

    def finish(self) -> None:
        if not isinstance(self.estimator, NodeGroup):
            return
        self.estimator.close()
        if self.retry:
            return
        notes, label = self._scores.notes, self.method.label
        if self.streams.given and self._plan.exact and not self._plan.random_links:
            notes["rng"] = f"{label}: {_AUDIT_OF_RANDOM_CHOICES}"
        if self.estimator.lies_had_no_effect:
            notes["liars"] = f"{label}: {_NOTHING_TO_FALSIFY}"
        if self._trials.kind == "sampled":
            self._scores.add_traffic(self._trials, self._traffic)
            if self._traffic.held:
                notes["held"] = f"{label}: {_HELD}"

    def _estimates(self, inputs: StepInputs, reference: Reference) -> list[Gaussian]:
        nodes = range(len(self._plan.nodes))
        if self._is_reference:
            return [reference.central_of(node) for node in nodes]
        if isinstance(self.estimator, JointFilter):
            self.estimator.advance(inputs.links.step, inputs.readings, inputs.sightings)
            return self.estimator.estimates
        assert self.estimator is not None
        return self.estimator.advance(inputs)

    def _score(
        self, inputs: StepInputs, reference: Reference, estimates: list[Gaussian]
    ) -> Annotated[Mask, "lanes"] | None:
        """It returns the lanes whose estimates or scores have overflowed, if any have."""
        trials, scores, step = self._trials, self._scores, inputs.links.step
        stack = Stack.of(estimates)
        if trials.kind == "sampled":
            overflowed = scores.add(trials, step, stack, reference, inputs.links.alive)
            if isinstance(self.estimator, NodeGroup):
                for name, values in self.estimator.recorded.items():
                    scores.add_extra(trials, step, f"recorded_{name}", values)
            if self._plan.recording:
                scores.add_extra(trials, step, "nis", self._innovations(inputs))
                self._previous = estimates
        else:
            overflowed = scores.add_audit(trials, step, stack, reference)

        if stack.regular or not stack.broken.any():
            return overflowed
        return stack.broken if overflowed is None else stack.broken | overflowed

    def _innovations(self, inputs: StepInputs) -> dict[int, Annotated[Array, "lanes 1"]]:
        """By node, the normalised innovation squared per measured component."""
        found = {}
        for node, readings in enumerate(inputs.readings):
            if readings:
                prediction = self._prediction(node, inputs.links.step)
                measurement = linearise(readings, prediction, self._sensing.unscented)
                square = innovation_square(prediction, measurement) / measurement.count
                found[node] = np.reshape(square, (-1, 1))
        return found

    def _prediction(self, node: int, step: int) -> Gaussian:
        if isinstance(self.estimator, NodeGroup):  # the node may have lost its memory
            return self.estimator.processes[node].prediction
        dynamics = self._dynamics[node]
        previous = dynamics.prior() if self._previous is None else self._previous[node]
        return previous.predict(dynamics.into(step))

    def _diverge(
        self,
        step: int,
        lanes: Annotated[Mask, "lanes"],
        causes: Sequence[tuple[Mask, Exception]],
        reference: Reference,
    ) -> None:
        """Mark the draws of these lanes as diverged, and note why."""
        trials, label = self._trials, self.method.label
        diverged_at = self._scores.diverged_at(trials)
        newly = lanes & (diverged_at > step).repeat(trials.repeat)
        # A protocol may work on some lanes apart, and a mask of those says nothing of a lane.
        causes = [(mask, error) for mask, error in causes if len(mask) == len(lanes)]
        for lane in np.flatnonzero(newly).tolist():
            cause = next((error for mask, error in causes if mask[lane]), "numbers overflowed")
            reason = f"at step {step}, {cause}"
            if isinstance(cause, Unrepresentable):
                reason += _INFORMATION_FORM
                if step == 1 or not _has_information_form(reference, lane):
                    raise SettingError(("protocols", label), reason) from None
            row = lane // trials.repeat
            diverged_at[row] = step
            self._scores.notes[trials.draws[row]] = f"{label} diverged: {reason}"
        self._all_diverged_at = int(diverged_at.max())


def _has_information_form(reference: Reference, lane: int) -> bool:
    """Whether the centralized estimate has one, as far as that is known."""
    if reference.central is None:
        return True
    estimate = reference.central_of(0)
    try:
        Gaussian(estimate.mean[lane], root=estimate.root[lane]).information().gaussian()
    except Breakdown:
        return False
    return True
