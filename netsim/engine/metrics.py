"""The metrics of one protocol in some draws, gathered step by step over one or more passes.

They are stored as the results lay them out, with the draw first, so that nothing is copied again.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Array, Indices, Mask
from netsim.channels.traffic import EVENT, RADIO_EVENT, Events, Traffic, in_order_of_sending
from netsim.engine.audit import Audit
from netsim.engine.passes import Pass
from netsim.engine.plan import Plan
from netsim.fusion import scoring
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.scoring import SAMPLED, Stack

_NEED_TRUTH = ("mse", "anees", "group_mse")

_NEED_CENTRAL = ("closeness", "det_ratio")

_WHEN_DIVERGED = {"closeness": 0.0, "det_ratio": 0.0}
"""A metric's worst value, where that is not infinity."""

_ALWAYS_FINITE = [row for row, name in enumerate(SAMPLED) if name != "anees"]
"""An ANEES is infinite for an error in a direction that is reported as exact."""


@dataclass(frozen=True, eq=False)
class Reference:
    """What the nodes' estimates of one step are judged against.

    All nodes have the same, except in a team: there each array has the node as a first axis.
    """

    truth: Annotated[Array, "... lanes known runs"] | None
    """The leading states, if the truth is known at this step."""
    central: Gaussian | None
    """The centralized filter's estimate, unless a team is too large for that filter."""

    def central_of(self, node: int) -> Gaussian:
        central = self.central
        assert central is not None
        if central.mean.ndim == 3:
            return central
        return Gaussian._of(central.mean[node], central.root[node])


@dataclass(frozen=True, eq=False)
class LastTrial:
    """What is known of the last run of the last draw by itself."""

    diverged: bool
    sums: Annotated[Array, "metrics"]
    """Over the steps after the warm-up, and the nodes. The first is that of the squared errors."""
    traffic: Annotated[Array, "counters steps nodes"]
    """The sum over the runs of that draw."""
    extras: Mapping[str, Annotated[Array, "steps nodes"]]


class _Extra:
    """A metric that only some nodes have at some steps: one that they record, or the NIS."""

    def __init__(self, draws: int, steps: int, nodes: int) -> None:
        self.total = np.zeros((draws, steps, nodes))
        self.count = np.zeros((draws, steps, nodes))
        self.of_last_trial = np.full((steps, nodes), np.nan)


class Scores:
    """Monte Carlo metrics by draw, step and node, and each run's mean over steps and nodes."""

    def __init__(self, plan: Plan, draws: range) -> None:
        self._plan = plan
        self._draws = draws
        self._shape = len(draws), plan.steps, len(plan.nodes)
        n, groups = plan.system.states, len(plan.groups)
        self._groups: Annotated[Mask, "groups states"] = np.zeros((groups, n), bool)
        for members, states in zip(self._groups, plan.groups.values(), strict=True):
            members[list(states)] = True

        # The metrics are in the order in which `scoring.score` gives them.
        self._by_node = np.zeros((len(SAMPLED) + 2 * groups + 2, *self._shape))
        self._by_run = np.zeros((len(draws), len(SAMPLED) + groups, plan.runs))
        self._traffic = np.zeros((len(plan.counters), *self._shape))
        self._honest = np.ones(len(plan.nodes), bool)
        self._honest[list(plan.liars)] = False
        self._truth_known = np.zeros(plan.steps, bool)
        self._diverged_at = np.full(len(draws), plan.steps + 1)
        self._extras: dict[str, _Extra] = {}
        self._events: list[Events] = []
        self.audit = Audit(plan, self._groups, len(draws)) if plan.exact else None
        self._first_runs = scoring.FirstRuns(*self._shape, n)

        self.notes: dict[str | int, str] = {}
        """Warnings, by their topic or their draw."""

    def diverged_at(self, trials: Pass) -> Annotated[Indices, "draws"]:
        """A view of the step at which each draw of the pass diverged; past the end if none."""
        return self._diverged_at[trials.within(self._draws)]

    def add(
        self,
        trials: Pass,
        step: int,
        stack: Stack,
        reference: Reference,
        alive: Annotated[Mask, "nodes lanes"],
    ) -> Annotated[Mask, "lanes"] | None:
        """Score one step. It returns the lanes whose scores overflowed, if any did."""
        row, draws, runs = step - 1, trials.within(self._draws), trials.runs
        if self._plan.liars:
            alive = alive & self._honest[:, None]
        by_node, by_run = self._score(stack, reference, alive)
        overflowed = None
        if not math.isfinite(by_run.sum()):
            overflowed = ~np.isfinite(by_run[:, _ALWAYS_FINITE].sum(axis=(1, 2)))

        self._truth_known[row] = reference.truth is not None
        if reference.truth is None:
            by_run[:, SAMPLED.index("mse")] = 0
            by_run[:, SAMPLED.index("anees")] = 0
            by_run[:, len(SAMPLED) :] = 0
        if trials.apart:  # from a lane for each run to a lane for each draw
            metrics, _, nodes = by_node.shape
            by_node = by_node.reshape(metrics, -1, len(runs), nodes).sum(axis=2)
            by_run = by_run.reshape(len(trials.draws), len(runs), -1).mT

        if step > self._plan.warmup:
            self._by_run[draws, :, runs.start : runs.stop] += by_run
        if trials.has_first_run:
            self._by_node[:, draws, row] = by_node
            self._first_runs.keep(step, stack, draws.start, trials.repeat)
        else:
            self._by_node[:, draws, row] += by_node
        return overflowed

    def _score(self, stack: Stack, reference: Reference, alive: Mask) -> tuple[Array, Array]:
        """Sums as metrics × lanes × nodes, and as lanes × metrics × columns."""
        plan, truth = self._plan, reference.truth
        # What is scored against either of these stand-ins is never reported.
        central = reference.central or Gaussian._of(stack.means, stack.roots)
        if truth is None:
            truth = central.mean[..., : plan.scored_states, :]
        angles = plan.system.angles
        if plan.team:
            return scoring.score_each(stack, truth, central, alive, self._groups, angles)
        score = partial(scoring.score_with_angles, angles=angles) if angles else scoring.score
        if len(stack.means) == len(alive):
            return score(stack, truth, central, alive, self._groups)
        # All nodes hold the same estimate, so it is scored once.
        anyone_alive = np.atleast_2d(alive.any(axis=0))
        by_node, by_run = score(stack, truth, central, anyone_alive, self._groups)
        return by_node, by_run * alive.sum(axis=0)[:, None, None]

    def add_audit(
        self, trials: Pass, step: int, stack: Stack, reference: Reference
    ) -> Annotated[Mask, "lanes"] | None:
        """As `add`, for a pass of the exact audit."""
        assert self.audit is not None and reference.truth is not None
        return self.audit.add(trials, trials.within(self._draws), step, stack, reference.truth)

    def add_extra(self, trials: Pass, step: int, name: str, by_node: Mapping[int, Array]) -> None:
        """Each node's values broadcast to lanes × columns. NaN is no value."""
        if name not in self._extras:
            self._extras[name] = _Extra(*self._shape)
        extra, row, draws = self._extras[name], step - 1, trials.within(self._draws)
        has_last = trials.draws.stop == self._draws.stop and trials.runs.stop == self._plan.runs
        for node, given in by_node.items():
            by_lane = np.broadcast_to(given, (trials.lanes, given.shape[-1]))
            by_draw = np.ascontiguousarray(by_lane).reshape(len(trials.draws), -1)
            extra.total[draws, row, node] += np.nansum(by_draw, axis=1)
            extra.count[draws, row, node] += np.count_nonzero(~np.isnan(by_draw), axis=1)
            if has_last:
                extra.of_last_trial[row, node] = by_draw[-1, -1]

    def add_traffic(self, trials: Pass, traffic: Traffic) -> None:
        """Add that of a whole pass."""
        totals = self._traffic[:, trials.within(self._draws)]
        for total, counts in zip(totals, traffic.counters().values(), strict=True):
            if trials.apart:
                steps, nodes, _ = counts.shape
                counts = counts.reshape(steps, nodes, -1, trials.repeat).sum(axis=-1, dtype=float)
            elif trials.columns > 1:  # the runs of a lane have the same traffic
                counts = counts.astype(float) * trials.columns
            if trials.has_first_run:
                total[:] = counts.transpose(2, 0, 1)
            else:
                total += counts.transpose(2, 0, 1)
        self._events += traffic.events

    def last_trial(self) -> LastTrial:
        return LastTrial(
            diverged=bool(self._diverged_at[-1] <= self._plan.steps),
            sums=self._by_run[-1, :, -1],
            traffic=self._traffic[:, -1],
            extras={name: extra.of_last_trial for name, extra in self._extras.items()},
        )

    def events(self) -> Events:
        """In order of sending. Those from a divergence on are left out."""
        events = in_order_of_sending(
            self._events, RADIO_EVENT if self._plan.channel.radio else EVENT
        )
        if (self._diverged_at > self._plan.steps).all():
            return events
        before: Mask = events["step"] < self._diverged_at[events["draw"] - self._draws.start]
        return events[before]

    def arrays(self, alive: Annotated[Mask, "draws steps nodes"]) -> dict[str, NDArray[Any]]:
        """The results by name. It turns the sums into means in place, so call it only once.

        They are NaN where a node was down or the truth unknown. From a divergence on, a metric
        has its worst value, and the rest is NaN.
        """
        plan = self._plan
        if plan.runs > 1:
            self._by_node /= plan.runs
            self._traffic /= plan.runs
        metrics = self._metrics()
        others = {name: extra.total / extra.count for name, extra in self._extras.items()}
        if plan.recording:
            metrics["nis"] = others.pop("nis", np.full(self._shape, np.nan))
        judged = [*metrics.values(), *others.values()]
        others |= self._first_runs.arrays()
        traffic = dict(zip(plan.counters, self._traffic, strict=True))

        diverged = np.arange(1, plan.steps + 1) >= self._diverged_at[:, None]
        if diverged.any():
            for name, values in metrics.items():
                values[diverged] = _WHEN_DIVERGED.get(name, np.inf)
            for values in (others | traffic).values():
                values[diverged] = np.nan

        if plan.liars:  # their estimates and traffic are kept, but no mean may cover their errors
            for values in judged:
                values[:, :, ~self._honest] = np.nan

        alive_with_truth = alive & self._truth_known[:, None]
        if not alive_with_truth.all():
            for name, values in (metrics | others).items():
                counted = alive_with_truth if name in _NEED_TRUTH else alive
                values[~counted] = np.nan

        by_run = {}
        in_means = self._honest & (np.arange(plan.steps) >= plan.warmup)[:, None]
        for name, sums in self._sums_by_run().items():
            if name in metrics:
                counted = alive_with_truth if name in _NEED_TRUTH else alive
                by_run[f"{name}_by_run"] = _means(sums, counted & in_means, diverged[:, -1])
        return metrics | others | by_run | traffic | {"diverged": diverged}

    def _metrics(self) -> dict[str, Array]:
        rows, groups = self._by_node, len(self._groups)
        metrics = dict(zip(SAMPLED, rows[: len(SAMPLED)], strict=True))
        metrics["reported_mse"], metrics["det_ratio"] = rows[-2:]
        if groups:
            by_group = np.moveaxis(rows[len(SAMPLED) : -2], 0, -1)
            metrics["group_mse"] = by_group[..., :groups]
            metrics["group_reported_mse"] = by_group[..., groups:]
        if self.audit:
            metrics |= self.audit.arrays()
        plan, left_out = self._plan, set[str]()
        if plan.recording and plan.recording.truth is None:
            left_out.update(_NEED_TRUTH)
        if plan.team:  # no two nodes estimate the same
            left_out.add("disagreement")
        if not plan.has_central:
            left_out.update(_NEED_CENTRAL)
        return {name: values for name, values in metrics.items() if name not in left_out}

    def _sums_by_run(self) -> dict[str, Array]:
        """Each is draws × runs, and for the groups draws × runs × groups."""
        sums = {name: self._by_run[:, row] for row, name in enumerate(SAMPLED)}
        sums["group_mse"] = self._by_run[:, len(SAMPLED) :].mT
        return sums


def _means(
    sums: Array, counted: Annotated[Mask, "draws steps nodes"], diverged: Annotated[Mask, "draws"]
) -> Array:
    """Divide each draw's sums by the number of its terms. NaN if it has none, or diverged."""
    terms = np.count_nonzero(counted, axis=(1, 2)).astype(float)
    terms[diverged | (terms == 0)] = np.nan
    means: Array = (sums.T / terms).T
    return means
