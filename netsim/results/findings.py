"""What a result shows: who was most accurate, who was overconfident, and who diverged."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit

from netsim.errors import some
from netsim.results import all_draws, evidence, selection
from netsim.results.evidence import ROUND_OFF
from netsim.results.measures import source
from netsim.results.selection import number, value_text
from netsim.results.summary import diverged, interval, paired, swept_keys

_EXACT = "it errs in a direction that it reports as known exactly"


def findings(data: xr.Dataset) -> dict[str, str]:
    """A sentence or two under each of three headings."""
    points = _Points(data)
    best = "Most accurate" if "mse" in data else "Closest to the centralized filter"
    return {
        best: _accuracy(data, points),
        "Overconfident": _overconfidence(data, points),
        "Diverged": _divergence(data, points),
    }


class _Points:
    """The sweep's points in a row. Without a sweep there is one."""

    def __init__(self, data: xr.Dataset) -> None:
        self._sizes = {key: data.sizes[key] for key in swept_keys(data)}
        self._values = list(itertools.product(*(data[key].values.tolist() for key in self._sizes)))
        self.count = len(self._values)
        self.ran = np.flatnonzero(self.row((all_draws.by_draw(data, "alive") == 1).any("draw")))
        """The points with results. The others failed, or are unfinished."""

    def row(self, values: xr.DataArray) -> NDArray[Any]:
        missing = {key: size for key, size in self._sizes.items() if key not in values.dims}
        return values.expand_dims(missing).transpose(*self._sizes).values.ravel()

    def of(self, values: xr.DataArray, label: str) -> NDArray[Any]:
        return self.row(values.sel(protocol=label))

    def where(self, chosen: Sequence[int] | NDArray[np.intp]) -> str:
        """Words to follow a label, with their leading space."""
        if self.count == 1:
            return ""
        if len(chosen) == self.count:
            return " at every point"
        if len(chosen) == len(self.ran) > 3:
            return " at every point with results"
        if len(chosen) == 1:
            point = dict(zip(self._sizes, self._values[chosen[0]], strict=True))
            return f" at {selection.point_text(point)}"
        boxes = self._boxes({self._values[place] for place in chosen})
        if len(boxes) == 1 and boxes[0].count(" to ") == 1 == len(self._sizes):
            return f" from {boxes[0]}"
        if len(boxes) <= 3:
            return f" at {', and at '.join(boxes)}"
        return f" at {len(chosen)} of {self.count} points, among them {', and '.join(boxes[:2])}"

    def _boxes(self, chosen: set[tuple[Any, ...]]) -> list[str]:
        """The points as a few products of values, by whichever key first gives the fewest."""
        keys = list(self._sizes)
        axes = [list(dict.fromkeys(values)) for values in zip(*self._values, strict=True)]
        splits = []
        for order in itertools.islice(itertools.permutations(range(len(keys))), 24):
            boxes = [tuple((v,) for v in point) for point in self._values if point in chosen]
            for k in order:
                merged: dict[tuple[Any, ...], tuple[Any, ...]] = {}
                for box in boxes:
                    rest = box[:k] + box[k + 1 :]
                    merged[rest] = merged.get(rest, ()) + box[k]
                boxes = [(*rest[:k], own, *rest[k:]) for rest, own in merged.items()]
            splits.append(boxes)
        return [
            " with ".join(
                f"{key} = {_values_text(own, every)}"
                for key, own, every in zip(keys, box, axes, strict=True)
                if len(own) < len(every)
            )
            for box in min(splits, key=len)
        ]


def _values_text(own: Sequence[Any], every: Sequence[Any]) -> str:
    """A range only if it holds no other swept value."""
    low, high = min(own), max(own)
    numeric = len(own) > 3 and not isinstance(low, str)
    if numeric and sum(low <= value <= high for value in every) == len(own):
        return f"{value_text(low)} to {value_text(high)}"
    return some(map(value_text, own))


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _accuracy(data: xr.Dataset, points: _Points) -> str:
    metric, references = selection.lead_metric(data), selection.yardsticks(data)
    rivals = [label for label in selection.labels(data) if label not in references]
    if not rivals:
        return "nothing to rank; only yardsticks were run."
    contest = _Contest(data, points, metric, rivals)
    outcomes: dict[str, list[int]] = {}
    for point in points.ran.tolist():
        outcomes.setdefault(contest.outcome(point), []).append(point)
    ranked = sorted(outcomes.items(), key=lambda item: -len(item[1]))
    text = "; ".join(outcome + points.where(chosen) for outcome, chosen in ranked[:4])
    if rest := sum(len(chosen) for _, chosen in ranked[4:]):
        text += f"; others at {rest} of {points.count} points"
    if not outcomes:
        return "undecided; no node was ever up."
    if len(rivals) == 1 and list(outcomes) == rivals:
        text = f"{rivals[0]}, the only protocol that was run" + " besides yardsticks" * bool(
            references
        )
    sentences = [f"{text}.", contest.margin() if points.count == 1 else "", contest.advice()]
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

    def __init__(self, data: xr.Dataset, points: _Points, metric: str, rivals: list[str]) -> None:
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
        if undecided:
            unit = (
                "draws"
                if self._by_draw[point]
                else "runs" + " in all" * int(self._draws[point] > 1)
            )
            self._needed.append((needed, unit))
        text = _listed([label for label in self._rivals if label in equal])
        notes = ["equal"] * (len(equal) > 1) + ["one run, so no interval"] * unsure
        if undecided:
            notes.append(
                f"undecided against {_listed([k for k in self._rivals if k in undecided])}"
            )
        return f"{text} ({'; '.join(notes)})" if notes else text

    def advice(self) -> str:
        """What it would take to decide the points that `outcome` left undecided."""
        if not self._needed:
            return ""
        least, most = (f"{n:,} {unit}" for n, unit in (min(self._needed), max(self._needed)))
        rest = f" the clearest such point, and {most} the closest" * (least != most)
        return f"If the means hold, about {least} would decide{rest}."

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


def _overconfidence(data: xr.Dataset, points: _Points) -> str:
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


def _audited(data: xr.Dataset, points: _Points) -> str:
    worst = all_draws.overconfidence_before_divergence(data)
    found: list[str] = []
    for label in selection.labels(data):
        values = points.of(worst, label)
        if len(chosen := np.flatnonzero(values == np.inf)):
            found.append(f"{label}{points.where(chosen)} (without bound: {_EXACT})")
        if len(chosen := np.flatnonzero((values > 1 + ROUND_OFF) & (values < np.inf))):
            most = values[chosen].max()
            ratio = number(most, 3 + max(0, -math.ceil(math.log10(min(most - 1, 1)))))
            size = f"up to {ratio} times"
            if not any("true variance" in text for text in found):
                size = f"true variance {size} the reported"
            found.append(f"{label}{points.where(chosen)} ({size})")
    if not found:
        early = " before a divergence" * bool(diverged(data).any())
        return f"none, by the exact audit of every node and step{early}."
    return f"{'; '.join(found)}, by the exact audit."


def _sampled(data: xr.Dataset, points: _Points) -> str:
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
        if len(chosen := np.flatnonzero(points.of(accused, label))):
            most = points.of(mean, label)[chosen].max()
            size = number(most, 3) if most < np.inf else f"infinity: {_EXACT}"
            found.append(
                f"{label}{points.where(chosen)} (ANEES {'up to ' * (len(chosen) > 1)}{size})"
            )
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
        sentences.append(f"{'U' if found else 'u'}ndecided {why}: {means}.")
    if not sentences:
        sentences.append("none found by mean ANEES.")
    if broken:
        sentences.append(f"This leaves out the draws in which {_listed(broken)} diverged.")
    if not found and data.attrs.get("auditable") == "true":
        sentences.append("The exact audit would check each node and step.")
    return " ".join(sentences)


def _divergence(data: xr.Dataset, points: _Points) -> str:
    lost, found = all_draws.largest(data, "diverged") == 1, []
    for label in selection.labels(data):
        if len(chosen := np.flatnonzero(points.of(diverged(data), label))):
            own = lost.sel(protocol=label)
            first = data.step.values[own.any(set(own.dims) - {"step"}).values][0]
            found.append(f"{label}{points.where(chosen)} (first at step {first})")
    text = "; ".join(found) or "none"
    if growing := _growing(data, points):
        text += f"{'. The' if found else ', but the'} error was still growing at the end: {growing}"
    return f"{text}."


def _growing(data: xr.Dataset, points: _Points) -> str:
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
    for label in selection.labels(data):
        if len(chosen := np.flatnonzero(own := points.of(ratios, label))):
            size = f"{'up to ' * (len(chosen) > 1)}{number(own.max(), 2)} times"
            span = " from the second quarter of the steps to the last" * (not found)
            found.append(f"{label}{points.where(chosen)} ({size}{span})")
    return "; ".join(found)
