"""One pass: some protocols in step with the same truth, readings and link histories."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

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
from netsim.agents.protocols.yardsticks import Centralized
from netsim.arrays import Array, Mask
from netsim.channels import connectivity
from netsim.channels.history import link_history
from netsim.channels.slots import LinkStep
from netsim.channels.traffic import Traffic
from netsim.engine.metrics import Scores
from netsim.engine.noise import trial_streams
from netsim.engine.passes import Pass
from netsim.engine.plan import Plan
from netsim.engine.world import World
from netsim.errors import Breakdown, InputError, SettingError, Unrepresentable, under
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.lanes import tolerating
from netsim.fusion.scoring import Stack
from netsim.fusion.sensors import innovation_square, linearise

_CONNECTIVITY = ("component_size", "fiedler")
_INFORMATION_FORM = (
    ". This filter works in information form, which cannot hold a direction that is known exactly, "
    "or 1e13 times better than another that mixes the same states. Give Q or P0 a small variance "
    "in every state, lower a huge P0 or raise a tiny R; or use a square-root filter: local, fhs or "
    "centralized"
)


class Shared:
    """What is the same for all protocols, by draw. The first pass over a draw fills it in."""

    def __init__(self, plan: Plan, draws: range) -> None:
        shape, self._first = (len(draws), plan.steps, len(plan.nodes)), draws.start
        self._seen = np.zeros(len(draws), bool)
        self.notes: dict[object, str] = {}
        self.arrays: dict[str, Any] = {
            "truth": np.full((*shape[:2], plan.system.states), np.nan),
            "alive": np.ones(shape, bool),
            "component_size": np.zeros(shape),
            "fiedler": np.zeros(shape[:2]),
            "outage": np.zeros(shape[:2], bool),
        }

    def _places(self, trials: Pass) -> slice:
        return slice(trials.draws.start - self._first, trials.draws.stop - self._first)

    def measured(self, trials: Pass, history: Iterable[LinkStep]) -> Iterator[LinkStep]:
        """Connectivity is the mean of what the step's exchanges see."""
        draws, state, arrays = self._places(trials), None, self.arrays
        if self._seen[draws].all():
            yield from history
            return
        for row, links in enumerate(history):
            seen: list[tuple[Array, Array]] = []
            for now in links.states:
                if now is not state:
                    state, found = now, connectivity.measure(now)
                seen.append(found)
            for name, (first, *later) in zip(_CONNECTIVITY, zip(*seen, strict=True), strict=True):
                changes = [own - first for own in later if own is not first]
                arrays[name][draws, row] = (
                    first + sum(changes) / len(seen) if changes else first
                ).T
            arrays["alive"][draws, row], arrays["outage"][draws, row] = links.alive.T, links.outage
            if links.step == arrays["outage"].shape[1]:
                self._seen[draws] = True
            yield links

    def add_truth(self, trials: Pass, step: int, truth: Array, central: Gaussian) -> None:
        table, known = self.arrays["truth"], truth.shape[1]
        table[self._places(trials), step - 1, :known] = truth[:: trials.repeat, :, 0]
        if step < table.shape[1]:
            return
        deviations, size = np.linalg.norm(central.root, axis=-1)[:, :known], np.abs(truth).max(-1)
        if (blurred := (size * np.finfo(float).eps > deviations) & (deviations > 0)).any():
            lane, state = np.argwhere(blurred)[0]
            self.notes["precision"] = (
                f"state {state} reaches {size[lane, state]:.1e}, where round-off exceeds the best "
                f"estimate's deviation of {deviations[lane, state]:.1e}, so the sampled errors "
                "are not to be trusted; lower steps"
            )


class Runner:
    """One method in one pass. A numerical failure is its result, if not the problem's fault."""

    def __init__(
        self, plan: Plan, trials: Pass, world: World, method: Method, scores: Scores
    ) -> None:
        self._plan, self._trials, self.method, self._scores = plan, trials, method, scores
        self._sensing = Sensing.of(method)
        self._dynamics = world.dynamics(method.on_lanes, self._sensing.unscented)
        self._before = [self._dynamics.prior()] * len(plan.nodes)
        self._end = int(scores.diverged_at[scores.places(trials)].max())
        self.retry: RetryUnbatched | None = None
        self.inner: NodeGroup | Yardstick
        logged = None
        if plan.events and trials.kind == "sampled" and trials.runs.start == 0:
            logged = np.full(trials.lanes, -1)
            logged[:: trials.repeat] = trials.draws
        if isinstance(method, Yardstick):
            self.inner = copy.deepcopy(method)
            self.inner.start(self._dynamics, plan.info)
            return
        assert isinstance(method, Protocol)
        self._traffic = Traffic(plan.steps, len(plan.nodes), trials.lanes, logged)
        try:
            with under("protocols", method.label):
                own = world.by_node(self._dynamics)
                self.inner = NodeGroup(method, own, plan.info, self._traffic, self._rngs_of)
        except RetryUnbatched as retry:
            self.retry = retry

    def _rngs_of(self, node: str) -> list[np.random.Generator]:
        if self._trials.kind == "sampled" and self._trials.columns > 1:
            raise RetryUnbatched("run")
        if self._plan.exact and not self._plan.random_links:
            self._scores.notes["rng"] = (
                f"{self.method.label}: the audit is exact for the random choices of each draw's "
                "first run, so only several draws average over node.rng"
            )
        return trial_streams(self._plan, self._trials, f"protocol at {node}")

    def step(self, inputs: StepInputs, truth: Array | None, centrals: list[Gaussian]) -> None:
        if self.retry or inputs.links.step >= self._end:
            return
        lanes, method = self._trials.lanes, self.method
        same = type(method) is Centralized and self._sensing == Sensing(False, None)
        try:
            with tolerating() as breakdowns:
                estimates = centrals if same else self.inner.advance(inputs)
                broken = self._score(inputs, truth, centrals[0], estimates)
        except RetryUnbatched as retry:
            self.retry = retry
        except (Breakdown, np.linalg.LinAlgError, OverflowError) as error:
            if lanes > 1:
                self.retry = RetryUnbatched("lane")
            else:
                self._diverge(inputs, np.ones(1, bool), [(np.ones(1, bool), error)], centrals[0])
        except InputError as error:
            if isinstance(error, SettingError):
                raise
            raise SettingError(("protocols", method.label), str(error)) from None
        except ValueError as error:
            # An `if` on an array with a column per run
            branched = "truth value of an array" in str(error) and not is_built_in(type(method))
            if not (branched and self._trials.columns > 1):
                raise
            self.retry = RetryUnbatched("run", declared=False)
        else:
            if broken is not None:
                self._diverge(inputs, broken, breakdowns, centrals[0])

    def _score(
        self, inputs: StepInputs, truth: Array | None, central: Gaussian, estimates: list[Gaussian]
    ) -> Mask | None:
        trials, scores, step, stack = (
            self._trials,
            self._scores,
            inputs.links.step,
            Stack.of(estimates),
        )
        if trials.kind != "sampled":
            assert scores.audit is not None and truth is not None
            broken = scores.audit.add(trials, scores.places(trials), step, stack, truth)
        else:
            broken = scores.add(trials, step, stack, central, truth, inputs.links.alive)
            for name, values in (
                self.inner.recorded.items() if isinstance(self.inner, NodeGroup) else ()
            ):
                scores.add_own(trials, step, f"recorded_{name}", values)
            if self._plan.recording:
                scores.add_own(trials, step, "nis", dict(self._innovations(inputs)))
                self._before = estimates
        if not stack.regular and stack.broken.any():
            return stack.broken if broken is None else stack.broken | broken
        return broken

    def _innovations(self, inputs: StepInputs) -> Iterator[tuple[int, Any]]:
        """Per measured component. A yardstick has no memory to lose."""
        for node, readings in enumerate(inputs.readings):
            if readings:
                if isinstance(self.inner, NodeGroup):
                    prediction = self.inner.processes[node].prediction
                else:
                    prediction = self._before[node].predict(self._dynamics.into(inputs.links.step))
                measurement = linearise(readings, prediction, self._sensing.unscented)
                square = innovation_square(prediction, measurement) / measurement.count
                yield node, np.reshape(square, (-1, 1))

    def _diverge(
        self,
        inputs: StepInputs,
        lanes: Mask,
        causes: Sequence[tuple[Mask, Exception]],
        central: Gaussian,
    ) -> None:
        trials, step, label = self._trials, inputs.links.step, self.method.label
        diverged_at = self._scores.diverged_at[self._scores.places(trials)]
        for lane in np.flatnonzero(lanes & (diverged_at > step).repeat(trials.repeat)).tolist():
            cause = next((error for mask, error in causes if mask[lane]), "numbers overflowed")
            reason = f"at step {step}, {cause}"
            if isinstance(cause, Unrepresentable):
                reason += _INFORMATION_FORM
                if step == 1 or not _representable(central, lane):
                    raise SettingError(("protocols", label), reason) from None
            diverged_at[lane // trials.repeat] = step
            self._scores.notes[trials.draws[lane // trials.repeat]] = f"{label} diverged: {reason}"
        self._end = int(diverged_at.max())

    def finish(self) -> None:
        if not self.retry and isinstance(self.inner, NodeGroup) and self._trials.kind == "sampled":
            self._scores.add_traffic(self._trials, self._traffic)
            if self._traffic.held:
                self._scores.notes["held"] = (
                    f"{self.method.label}: messages arrived while it was not listening, and had to "
                    "wait for its next exchange. To hear them at once, loop over node.turns(), "
                    "and yield None where that says not to send"
                )


def _representable(estimate: Gaussian, lane: int) -> bool:
    try:
        Gaussian._of(estimate.mean[lane], estimate.root[lane]).information().gaussian()
    except Breakdown:
        return False
    return True


def run_pass(
    plan: Plan,
    trials: Pass,
    scores: Mapping[Method, Scores],
    shared: Shared | None = None,
    on_step: Callable[[], None] | None = None,
) -> list[Runner]:
    """Add to each method's scores. A runner that is `retry` gave up, and spoilt its scores."""
    world, history = (
        World(plan, trials),
        link_history(plan.channel, plan.steps, plan.seed, trials.draws),
    )
    runners = [Runner(plan, trials, world, method, own) for method, own in scores.items()]
    reference = Centralized()
    reference.start(world.dynamics(on_lanes=True, unscented=False), plan.info)
    if shared is None or trials.kind != "sampled" or trials.runs.start:
        shared = None
    else:
        history = shared.measured(trials, history)
    for truth, inputs in world.snapshots(links.repeated(trials.repeat) for links in history):
        centrals = reference.advance(inputs)
        if shared and truth is not None:
            shared.add_truth(trials, inputs.links.step, truth, centrals[0])
        for runner in runners:
            runner.step(inputs, truth, centrals)
        if on_step:
            on_step()
        if all(runner.retry for runner in runners):
            break
    for runner in runners:
        if isinstance(inner := getattr(runner, "inner", None), NodeGroup):
            inner.close()
        runner.finish()
    return runners
