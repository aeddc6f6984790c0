"""The metrics of one protocol in some draws, gathered step by step over one or more passes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.arrays import Array, Mask
from netsim.channels.traffic import COUNTERS, Traffic, in_order_of_sending
from netsim.engine.audit import Audit
from netsim.engine.passes import Pass
from netsim.engine.plan import Plan
from netsim.fusion import scoring
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.scoring import SAMPLED, Stack

_WHEN_DIVERGED = {"closeness": 0.0, "det_ratio": 0.0}
_NEED_TRUTH = ("mse", "anees", "group_mse")


class Scores:
    """Monte Carlo metrics by draw, step and node, and each run's mean over steps and nodes."""

    def __init__(self, plan: Plan, draws: range) -> None:
        self._plan, self._draws, n, parts = plan, draws, plan.system.states, len(plan.groups)
        self._shape = (len(draws), plan.steps, len(plan.nodes))
        self._groups = np.zeros((parts, n), bool)
        for members, states in zip(self._groups, plan.groups.values(), strict=True):
            members[list(states)] = True
        # Stored step by step, since that is how they are written.
        by_step = plan.steps, len(draws), len(plan.nodes)
        self._sums = np.zeros((len(SAMPLED) + 2 * parts + 2, *by_step)).swapaxes(1, 2)
        self.by_run = np.zeros((len(draws), len(SAMPLED) + parts, plan.runs))
        self.traffic = np.zeros((len(COUNTERS), plan.steps, len(plan.nodes), len(draws)))
        self.traffic = self.traffic.transpose(0, 3, 1, 2)
        self._with_truth = np.zeros(plan.steps, bool)
        self._first = {
            name: np.empty((plan.steps, len(plan.nodes), len(draws), size)).transpose(2, 0, 1, 3)
            for name, size in (("estimate", n), ("variance", n), ("plane_covariance", 3))
        }
        self._own: dict[str, Array] = {}
        """Further metrics, each as its sum and its count."""
        self.last_own: dict[str, Array] = {}
        """Their values in the last run of the last draw, by step and node."""
        self._events: list[Any] = []
        self.diverged_at = np.full(len(draws), plan.steps + 1)
        self.audit = Audit(plan, self._groups, len(draws)) if plan.exact else None
        self.notes: dict[object, str] = {}

    def places(self, trials: Pass) -> slice:
        return slice(trials.draws.start - self._draws.start, trials.draws.stop - self._draws.start)

    def add(
        self, trials: Pass, step: int, stack: Stack, central: Gaussian, truth: Any, alive: Mask
    ) -> Mask | None:
        """It returns the lanes whose scores overflowed, if any did."""
        row, draws, repeat = step - 1, self.places(trials), trials.repeat
        self._with_truth[row] = known = truth is not None
        if not known:  # errors against this stand-in are never reported
            truth = central.mean[:, : self._plan.scored_states]
        scored: Any = alive if len(stack.means) == len(alive) else alive.any(axis=0, keepdims=True)
        by_node, by_run = scoring.score(stack, truth, central, scored, self._groups)
        if scored is not alive:
            by_run *= alive.sum(axis=0)[:, None, None]
        overflowed = None
        if not math.isfinite(by_run.sum()):  # only an ANEES may be infinite
            overflowed = ~np.isfinite(by_run[:, [0, 2, 3]].sum(axis=(1, 2)))
        if not known:
            by_run[:, :2] = by_run[:, len(SAMPLED) :] = 0
        if trials.apart:
            by_node = by_node.reshape(len(by_node), -1, repeat, by_node.shape[-1]).sum(axis=2)
            by_run = by_run.reshape(-1, repeat, by_run.shape[1]).mT
        if trials.runs.start:
            by_node = by_node + self._sums[:, draws, row]
        self._sums[:, draws, row] = by_node
        self.by_run[draws, :, trials.runs.start : trials.runs.stop] += by_run
        if trials.runs.start == 0:
            found = stack.means[:, ::repeat, :, 0], *scoring.spreads(stack.roots[:, ::repeat])
            for kept, values in zip(self._first.values(), found, strict=True):
                kept[draws, row] = values.swapaxes(0, 1)
        return overflowed

    def add_own(self, trials: Pass, step: int, name: str, by_node: Mapping[int, Any]) -> None:
        """Values by lane and column. NaN is no value."""
        if name not in self._own:
            self._own[name] = np.zeros((2, *self._shape))
            self.last_own[name] = np.full(self._shape[1:], np.nan)
        last = (trials.draws.stop, trials.runs.stop) == (self._draws.stop, self._plan.runs)
        for node, given in by_node.items():
            values = np.broadcast_to(given, (trials.lanes, given.shape[-1]))
            values = np.ascontiguousarray(values).reshape(len(trials.draws), -1)
            if last:
                self.last_own[name][step - 1, node] = values[-1, -1]
            sums = np.nansum(values, axis=1), (~np.isnan(values)).sum(axis=1)
            self._own[name][:, self.places(trials), step - 1, node] += sums

    def add_traffic(self, trials: Pass, traffic: Traffic) -> None:
        counts: Array = np.stack(list(traffic.counters().values()), axis=1, dtype=float)
        if trials.apart:
            counts = counts.reshape(*counts.shape[:3], -1, trials.repeat).sum(axis=-1)
        elif trials.columns > 1:
            counts *= trials.columns
        if trials.draws == self._draws and not trials.runs.start:
            self.traffic = counts.transpose(1, 3, 0, 2)
        else:
            self.traffic[:, self.places(trials)] += counts.transpose(1, 3, 0, 2)
        self._events += traffic.events

    def events(self) -> Any:
        """In order of sending. Those from a divergence on are left out."""
        events = in_order_of_sending(self._events)
        return events[events["step"] < self.diverged_at[events["draw"] - self._draws.start]]

    def arrays(self, alive: Mask) -> dict[str, Any]:
        """NaN where a node was down or truth unknown. From a divergence on, the worst value."""
        plan, parts, runs = self._plan, len(self._groups), self._plan.runs
        if runs > 1:
            self._sums /= runs
            self.traffic /= runs
        sampled, groups, rest = np.split(self._sums, [len(SAMPLED), len(SAMPLED) + 2 * parts])
        metrics = dict(zip((*SAMPLED, "reported_mse", "det_ratio"), (*sampled, *rest), strict=True))
        by_run = dict(zip(SAMPLED, self.by_run.swapaxes(0, 1), strict=False))
        if parts:
            metrics["group_mse"] = np.moveaxis(groups[:parts], 0, -1)
            metrics["group_reported_mse"] = np.moveaxis(groups[parts:], 0, -1)
            by_run["group_mse"] = self.by_run[:, len(SAMPLED) :].mT
        metrics |= self.audit.arrays() if self.audit else {}
        own = {name: total / count for name, (total, count) in self._own.items()}
        if plan.recording:
            metrics["nis"] = own.pop("nis", np.full(self._shape, np.nan))
            if plan.recording.truth is None:
                metrics = {name: kept for name, kept in metrics.items() if name not in _NEED_TRUTH}

        diverged = np.arange(1, plan.steps + 1) >= self.diverged_at[:, None]
        counted = {False: alive, True: alive & self._with_truth[:, None]}
        traffic = dict(zip(COUNTERS, self.traffic, strict=True))
        arrays = metrics | own | self._first
        if diverged.any():
            for name, values in (arrays | traffic).items():
                values[diverged] = _WHEN_DIVERGED.get(name, np.inf) if name in metrics else np.nan
        for name, values in arrays.items() if not counted[True].all() else ():
            values[~counted[name in _NEED_TRUTH]] = np.nan
        for name in by_run.keys() & metrics.keys():
            count = np.where(diverged[:, -1], 0, counted[name in _NEED_TRUTH].sum(axis=(1, 2)))
            by_run[name] = (by_run[name].T / np.where(count, count, np.nan)).T
        means = {f"{name}_by_run": values for name, values in by_run.items() if name in metrics}
        return arrays | means | traffic | {"diverged": diverged}
