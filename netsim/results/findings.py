"""What a result shows: who was most accurate, who was overconfident, and who diverged."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit

from netsim.errors import some
from netsim.results import all_draws, critical, evidence, precision, selection, tails
from netsim.results.evidence import ROUND_OFF
from netsim.results.layout import PRECISION
from netsim.results.measures import source
from netsim.results.points import Points
from netsim.results.selection import number
from netsim.results.summary import diverged, interval, paired, swept_keys

_EXACT = "it errs in a direction that it reports as known exactly"


def findings(data: xr.Dataset) -> dict[str, str]:
    """A sentence or two under each of three headings, and under others where they apply."""
    points = Points(data)
    best = "Most accurate"
    if selection.main_metric(data) == "closeness":
        best = "Closest to the centralized filter"
    found = {
        best: _accuracy(data, points),
        "Overconfident": _overconfidence(data, points),
        "Diverged": _divergence(data, points),
    }
    if critical.is_known(data):
        found["Critical failure"] = critical.finding(data, points)
    if unreliable := _unreliable(data, points):
        found["Unreliable means"] = unreliable
    if PRECISION in data:
        found["Precision"] = precision.verdict(data)
    return found


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _up_to(size: str, points: int) -> str:
    return f"up to {size}" if points > 1 else size


def _accuracy(data: xr.Dataset, points: Points) -> str:
    metric, references = selection.lead_metric(data), selection.yardsticks(data)
    rivals = [label for label in selection.labels(data) if label not in references]
    if not rivals:
        return "nothing to rank; only yardsticks were run."
    if selection.main_metric(data) == "reported_mse":
        return "undecided; the recording has no truth, and no centralized filter stands in for it."
    contest = _Contest(data, points, metric, rivals)
    outcomes: dict[str, list[int]] = {}
    for point in points.ran.tolist():
        outcomes.setdefault(contest.outcome(point), []).append(point)
    ranked = sorted(outcomes.items(), key=lambda item: -len(item[1]))
    listed = 5 if len(ranked) == 5 else 4  # "others" are at least two
    text = "; ".join(outcome + points.where(chosen) for outcome, chosen in ranked[:listed])
    if rest := sum(len(chosen) for _, chosen in ranked[listed:]):
        text += f"; others at {rest} of {points.count} points"
    if not outcomes:
        return "undecided; no node was ever up."
    if len(rivals) == 1 and list(outcomes) == rivals:
        text = f"{rivals[0]}, the only protocol that was run"
        if references:
            text += " besides yardsticks"
    margin = contest.margin() if points.count == 1 else ""
    sentences = [f"{text}.", margin or contest.best_values(), contest.advice()]
    if missing := points.count - len(points.ran):
        sentences.append(f"There are no results at {missing} of {points.count} points.")
    if "mse" not in data:
        sentences.append("The recording has no truth, so errors are unknown.")
    elif selection.is_recorded(data):
        sentences.append("This holds for the one recording.")
    if len(rivals) > 1 and contest.one_history:
        sentences.append("This rests on one random link history; raise draws to generalise.")
    return " ".join(filter(None, sentences))


class _Contest:
    """The protocols' ranks at each point, judged by differences on the same noise and links."""

    def __init__(self, data: xr.Dataset, points: Points, metric: str, rivals: list[str]) -> None:
        self._data, self._points, self._metric, self._rivals = data, points, metric, rivals
        mean = interval(data, metric)[0]
        lost = diverged(data)
        self._means = {label: points.of(mean, label) for label in rivals}
        self._lost = {label: points.of(lost, label) for label in rivals}
        self._errors: dict[tuple[str, str], NDArray[Any]] = {}
        self._comparisons = max(math.comb(len(rivals), 2) * len(points.ran), 1)
        self._needed: list[tuple[int, str]] = []
        draws = (all_draws.by_draw(data, "alive") == 1).sum("draw")
        self.one_history = bool(((data.random_links == 1) & (draws == 1)).any())
        # Given its one link history, a draw's runs are independent and the audit is exact.
        self._random = (data.random_links == 1) & (draws != 1)
        self._draws, self._by_draw = points.row(draws), points.row(self._random)
        self._counts = self._draws
        part, self._variable, _ = source(data, metric)
        if self._variable.endswith("true_mse"):  # on fixed links, node.rng can still differ
            self._by_draw = self._draws > 1
        if (runs := all_draws.by_run(part, self._variable)) is not None:
            pooled = points.row(runs.count(["draw", "run"]).max("protocol"))
            self._counts = np.where(self._by_draw, self._draws, pooled)

    def _order(self, point: int) -> list[str]:
        means = {label: means[point] for label, means in self._means.items()}
        left = [k for k, mean in means.items() if np.isfinite(mean) and not self._lost[k][point]]
        return sorted(left, key=means.__getitem__, reverse=self._metric == "closeness")

    def _gap(self, point: int, a: str, b: str) -> tuple[float, float]:
        """The size of the difference, and its standard error."""
        if (a, b) not in self._errors:
            half = paired(self._data.assign(random_links=self._random), self._metric, a, b)[1]
            error = self._points.row(half) / stdtrit(self._counts - 1, 0.975)
            if self._variable.endswith("true_mse"):
                error = np.where(self._by_draw, error, 0)
            elif selection.is_recorded(self._data):
                error = np.where(self._by_draw, error, np.nan)
            self._errors[a, b] = error
        return abs(self._means[a][point] - self._means[b][point]), self._errors[a, b][point]

    def outcome(self, point: int) -> str:
        if not (order := self._order(point)):
            return "none with a finite result"
        best, count = order[0], int(self._counts[point])
        equal, undecided, needed, unsure = [best], [], 0, False
        for other in order[1:]:
            gap, error = self._gap(point, best, other)
            if gap <= ROUND_OFF * abs(self._means[best][point]):
                equal.append(other)
            elif gap <= evidence.lead_needed(error, count, self._comparisons):
                undecided.append(other)
                needed = max(needed, evidence.samples_needed(gap, error, count, self._comparisons))
            else:
                unsure |= bool(np.isnan(error))
        notes = []
        if len(equal) > 1:
            notes.append("equal")
        if unsure:
            notes.append("one run, so no interval")
        if undecided:
            self._needed.append((needed, self._samples(point)))
            notes.append(f"undecided against {self._in_order(undecided)}")
        text = self._in_order(equal)
        return f"{text} ({'; '.join(notes)})" if notes else text

    def _in_order(self, labels: Sequence[str]) -> str:
        return _listed([label for label in self._rivals if label in labels])

    def _samples(self, point: int) -> str:
        """What counts as a sample at this point."""
        if self._by_draw[point]:
            return "draws"
        return "runs in all" if self._draws[point] > 1 else "runs"

    def advice(self) -> str:
        """What it would take to decide the points that `outcome` left undecided."""
        if not self._needed:
            return ""
        least, most = (f"{n:,} {unit}" for n, unit in (min(self._needed), max(self._needed)))
        rest = "" if least == most else f" the clearest such point, and {most} the closest"
        return f"If the means hold, about {least} would decide{rest}."

    def best_values(self) -> str:
        """The metric and the winner's value; over a sweep, the two ends of the winners' values."""
        best = {
            point: self._means[order[0]][point]
            for point in self._points.ran.tolist()
            if (order := self._order(point))
        }
        if not best:
            return ""
        title = selection.title(self._metric)
        low, high = min(best, key=best.__getitem__), max(best, key=best.__getitem__)
        if number(best[low]) == number(best[high]):
            return f"The {title} is {number(best[low])}."
        ends = (f"{number(best[point])}{self._points.where([point])}" for point in (low, high))
        return f"The best {title} ranges from {' to '.join(ends)}."

    def margin(self) -> str:
        """The lead over the runner-up, where nothing was swept."""
        if len(order := self._order(0)) < 2:
            return ""
        best, second = order[:2]
        gap, error = self._gap(0, best, second)
        first, other = (self._means[label][0] for label in (best, second))
        if gap <= ROUND_OFF * abs(first):
            return ""
        text = (
            f"The {selection.title(self._metric)} is {number(first)} for {best} "
            f"and {number(other)} for {second}"
        )
        if (half := evidence.lead_needed(error, self._counts[0], 1)) > 0:
            text += f"; paired difference {selection.with_interval(gap, half)}"
        return f"{text}."


def _overconfidence(data: xr.Dataset, points: Points) -> str:
    if selection.is_audited(data):
        return _audited(data, points)
    if "anees" in data:
        return _sampled(data, points)
    return f"undecided without truth: {_means(data, 'nis')}. An exact model has a NIS of 1."


def _means(data: xr.Dataset, metric: str) -> str:
    """Each protocol's mean as in the summary; over a sweep, the lowest to the highest."""
    mean, found = interval(data, metric)[0], []
    for label in selection.labels(data):
        values = mean.sel(protocol=label).values.ravel()
        ends = np.sort(values[np.isfinite(values)])
        text = " to ".join(dict.fromkeys(number(end, 3) for end in (*ends[:1], *ends[-1:])))
        found.append(f"{label} ({metric.upper()} {text or 'unknown'})")
    return some(found, 12)


def _audited(data: xr.Dataset, points: Points) -> str:
    worst = all_draws.overconfidence_before_divergence(data)
    found: list[str] = []
    for label in selection.labels(data):
        values = points.of(worst, label)
        chosen = np.flatnonzero(values == np.inf)
        if len(chosen):
            found.append(f"{label}{points.where(chosen)} (without bound: {_EXACT})")
        chosen = np.flatnonzero((values > 1 + ROUND_OFF) & (values < np.inf))
        if len(chosen):
            most = values[chosen].max()
            ratio = number(most, 3 + max(0, -math.ceil(math.log10(min(most - 1, 1)))))
            size = f"up to {ratio} times"
            if not any("true variance" in text for text in found):
                size = f"true variance {size} the reported"
            found.append(f"{label}{points.where(chosen)} ({size})")
    if not found:
        early = " before a divergence" if diverged(data).any() else ""
        return f"none, by the exact audit of every node and step{early}."
    return f"{'; '.join(found)}, by the exact audit."


def _sampled(data: xr.Dataset, points: Points) -> str:
    """Given the link histories, all runs are independent, so even one draw can be judged."""
    samples = all_draws.by_run(data, "anees")
    assert samples is not None
    if selection.is_recorded(data):
        samples = samples.mean("draw").expand_dims("draw")
    count, mean = samples.count(["draw", "run"]), samples.mean(["draw", "run"])
    freedom = (count - 1).where(count > 1)
    with np.errstate(invalid="ignore"):
        error = (((samples - mean) ** 2).sum(["draw", "run"]) / freedom / count) ** 0.5
        accused = evidence.accused(mean, error, count.where(count > 0), mean.size)
        cleared = evidence.cleared(mean, error, count.where(count > 0))
    lost = diverged(data)
    cleared = cleared | (count == 0) | lost  # without runs, it was not run there or diverged
    found, undecided, broken = [], [], []
    for label in selection.labels(data):
        chosen = points.flagged(accused, label)
        if len(chosen):
            most = points.of(mean, label)[chosen].max()
            size = number(most, 3) if most < np.inf else f"infinity: {_EXACT}"
            found.append(f"{label}{points.where(chosen)} (ANEES {_up_to(size, len(chosen))})")
        elif not points.of(cleared, label).all():
            undecided.append(label)
        elif points.of(lost, label).any():
            broken.append(label)
    if not count.any():
        return "undecided; no run ended with an ANEES."
    sentences = [f"{'; '.join(found)}."] if found else []
    if undecided:
        why = "from one recording" if selection.is_recorded(data) else "for lack of runs"
        means = _means(data.sel(protocol=undecided), "anees")
        word = "Undecided" if found else "undecided"
        sentences.append(f"{word} {why}: {means}.")
    if not sentences:
        sentences.append("none found by mean ANEES.")
    if broken:
        sentences.append(f"This leaves out the draws in which {_listed(broken)} diverged.")
    if not found and data.attrs.get("auditable") == "true":
        sentences.append("The exact audit would check each node and step.")
    return " ".join(sentences)


def _unreliable(data: xr.Dataset, points: Points) -> str:
    heavy = tails.carried_by_few(data, selection.lead_metric(data))
    labels_by_place: dict[str, list[str]] = {}
    for label in selection.labels(data):
        if len(chosen := points.flagged(heavy, label)):
            labels_by_place.setdefault(points.where(chosen), []).append(label)
    if not labels_by_place:
        return ""
    found = "; ".join(_listed(labels) + place for place, labels in labels_by_place.items())
    return (
        f"a few draws carry the mean error of {found}. The true mean may lie far above its "
        "interval, and a ranking that rests on it may be wrong."
    )


def _divergence(data: xr.Dataset, points: Points) -> str:
    lost, found = all_draws.largest(data, "diverged") == 1, []
    for label in selection.labels(data):
        chosen = points.flagged(diverged(data), label)
        if len(chosen):
            own = lost.sel(protocol=label)
            first = data.step.values[own.any(set(own.dims) - {"step"}).values][0]
            found.append(f"{label}{points.where(chosen)} (first at step {first})")
    text = "; ".join(found) or "none"
    if growing := _growing(data, points):
        text += f"{'. The' if found else ', but the'} error was still growing at the end: {growing}"
    return f"{text}."


def _may_hide_growth(data: xr.Dataset, growing: xr.DataArray) -> xr.DataArray:
    """Where no growth was seen, but rare link histories that no draw had may well bring it."""
    suspect = tails.carried_by_few(data, selection.lead_metric(data)) | critical.is_reached(data)
    for key in swept_keys(data):
        if data[key].dtype.kind in "fiu":
            values = data[key].where(growing)
            suspect = suspect | ((data[key] > values.min(key)) & (data[key] < values.max(key)))
    hidden: xr.DataArray = suspect & (data.random_links == 1) & ~growing & ~diverged(data)
    return hidden


def _growing(data: xr.Dataset, points: Points) -> str:
    """A sampled error must grow beyond chance, or together with the reported one."""

    def growth(metric: str) -> xr.DataArray:
        means = all_draws.mean_by_step(data, metric)
        with np.errstate(all="ignore"):
            found: xr.DataArray = xr.apply_ufunc(
                evidence.growth, means, input_core_dims=[["step"]], vectorize=True
            )
        return found.where(~diverged(data), 0)

    metric = selection.main_metric(data).replace("closeness", "reported_mse")
    ratios, found = growth(metric), list[str]()
    if metric == "mse" and (runs := all_draws.by_run(data, metric)) is not None:
        count = 1 if selection.is_recorded(data) else runs.count(["draw", "run"])
        beyond_chance = ratios > evidence.ratio_by_chance(count, ratios.size)
        ratios = ratios.where(beyond_chance | (growth("reported_mse") > 0), 0)
    hidden = _may_hide_growth(data, ratios > 0)
    for label in selection.labels(data):
        chosen = points.flagged(ratios, label)
        if len(chosen):
            size = _up_to(f"{number(points.of(ratios, label).max(), 2)} times", len(chosen))
            span = "" if found else " from the second quarter of the steps to the last"
            if len(unseen := points.flagged(hidden, label)):
                span += f"; too few draws to tell{points.where(unseen)}"
            found.append(f"{label}{points.where(chosen)} ({size}{span})")
    return "; ".join(found)
