"""The statistics that are kept of the draws beyond `detail`. all_draws.py reads them.

A result with `detail` has its arrays by step for the first draws only, along `draw`. These cover
every draw:

    NAME_by_draw      a draw's mean over the steps and the nodes that are up, along `all_draws`
    NAME_by_run       as without `detail`, but along `all_draws`
    NAME_over_draws   the moments over the draws, at each step and node
    NAME_by_step      those of the draws' means over the nodes
    NAME_by_node      those of the draws' means over the steps

Flags and `overconfidence` have their largest value in place of a mean and of moments. Means over
the steps leave out the warm-up, and largest values do not.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Mask
from netsim.results.layout import Values, dimensions

ALL = "all_draws"
MOMENTS = ("count", "sum", "scatter")
"""The scatter is the sum of squared distances from the mean."""

LARGEST = ("overconfidence", "diverged", "outage")
BEFORE_DIVERGENCE = "overconfidence_before_divergence"
KEPT_AXES = {"over_draws": ("step", "node"), "by_step": ("step",), "by_node": ("node",)}
"""For each reduction over the draws, the axes that it leaves."""

_SUM_ALONG = {-1: "...i->...", -2: "...ij->...j"}


class Reduction(NamedTuple):
    variable: str
    ending: str
    """How it was reduced: "by_draw", or a key of `KEPT_AXES`."""

    @property
    def name(self) -> str:
        return f"{self.variable}_{self.ending}"

    @property
    def dims(self) -> tuple[str, ...]:
        own = dimensions(self.variable)
        rest = [dim for dim in own if dim not in ("step", "node")]
        if self.ending == "by_draw":
            return (ALL, *rest)
        kept = [dim for dim in KEPT_AXES[self.ending] if dim in own]
        if self.variable in LARGEST:
            return (*kept, *rest)
        return ("moment", *kept, *rest)


Reductions = dict[Reduction, Values]


def _sum(values: Array, axes: tuple[int, ...]) -> Array:
    if len(axes) > 1:
        return np.asarray(values.sum(axes))
    # Along one short axis, einsum is several times faster.
    return np.asarray(np.einsum(_SUM_ALONG[axes[0]], values))


def _mean(values: Array, axes: tuple[int, ...]) -> Array:
    """Without NaN. Its digits do not depend on the other draws, as the array is contiguous."""
    total = _sum(values, axes)
    if not np.isnan(total).any():
        return np.asarray(total / (values.size // total.size))
    known = ~np.isnan(values)
    return np.asarray(_sum(np.where(known, values, 0), axes) / known.sum(axes))


def _counted(values: Values, counts: Mask) -> Array:
    """Contiguous, and NaN where a value does not count."""
    if not np.all(counts):
        values = np.where(counts, values, np.nan)
    return np.ascontiguousarray(values, float)


def _moments(values: Annotated[Values, "draws ..."]) -> Annotated[Array, "moments ..."]:
    """Without NaN."""
    total = values.sum(0)
    count = np.full(total.shape, len(values))
    if np.isnan(total).any():
        known = ~np.isnan(values)
        total = np.where(known, values, 0).sum(0)
        count = known.sum(0)
        offsets = np.where(known, values - total / count, 0)
    else:
        offsets = values - total / count
    return np.array([count, total, np.einsum("i...,i...->...", offsets, offsets)])


def largest(values: Values, axis: int | tuple[int, ...]) -> Values:
    """Without NaN."""
    if values.dtype == bool:
        return np.asarray(values.any(axis))
    return np.asarray(np.fmax.reduce(values, axis))


def of_each_draw(name: str, values: Values, counts: Mask, axes: tuple[int, ...]) -> Values:
    """NAME_by_draw. `axes` are those of the steps and nodes, and come last.

    A mean covers the values for which `counts` is true.
    """
    if name in (*LARGEST, BEFORE_DIVERGENCE, "alive"):
        return largest(values, axes)
    return _mean(_counted(values, counts), axes)


def after_warmup(steps: int, warmup: int) -> Annotated[Mask, "steps"]:
    return np.arange(steps) >= warmup


def _of_node_metric(
    values: Annotated[Values, "draws ... steps nodes"],
    alive: Mask,
    settled: Annotated[Mask, "steps"],
) -> dict[str, Values]:
    counted = _counted(values, alive)
    in_means = _counted(counted, settled[:, None])
    return {
        "by_draw": _mean(in_means, (-2, -1)),
        "over_draws": _moments(counted),
        "by_step": _moments(_mean(counted, (-1,))),
        "by_node": _moments(_mean(in_means, (-2,))),
    }


def _of_variable(
    name: str,
    values: Values,
    alive: Annotated[Mask, "draws steps nodes"],
    settled: Annotated[Mask, "steps"],
) -> dict[str, Values]:
    """Its reductions by their endings."""
    dims = dimensions(name)
    if name in LARGEST or name == "alive" or dims == ("step",):
        over_draws = largest(values, 0) if name in LARGEST else _moments(values.astype(float))
        by_draw = of_each_draw(name, values, settled, tuple(range(-len(dims), 0)))
        return {"by_draw": by_draw, "over_draws": over_draws}
    if dims == ("step", "node"):
        return _of_node_metric(values, alive, settled)
    if dims == ("step", "node", "group"):
        parts = _of_node_metric(np.moveaxis(values, -1, 1), alive[:, None], settled)
        return {ending: np.moveaxis(part, 1, -1) for ending, part in parts.items()}
    return {}


@np.errstate(all="ignore")
def reductions_of(arrays: Mapping[str, Values], warmup: int) -> Reductions:
    """Of one block's arrays, among which is `alive`."""
    found: Reductions = {}
    settled = after_warmup(arrays["alive"].shape[1], warmup)
    for name, values in arrays.items():
        for ending, part in _of_variable(name, values, arrays["alive"], settled).items():
            found[Reduction(name, ending)] = part
    if "overconfidence" in arrays:
        before = np.where(arrays["diverged"][..., None], np.nan, arrays["overconfidence"])
        found[Reduction(BEFORE_DIVERGENCE, "by_draw")] = largest(before, (1, 2))
    return found


@np.errstate(all="ignore")
def joined(name: str, a: Values, b: Values) -> Values:
    """What two blocks' reductions over their draws are together (Chan, Golub and LeVeque)."""
    if name in LARGEST:
        return largest(np.array([a, b]), 0)
    count_a, sum_a, scatter_a = a
    count_b, sum_b, scatter_b = b
    count = count_a + count_b
    between = (sum_a / count_a - sum_b / count_b) ** 2 * count_a * count_b / count
    scatter = scatter_a + scatter_b + np.where((count_a > 0) & (count_b > 0), between, 0)
    return np.array([count, sum_a + sum_b, scatter])
