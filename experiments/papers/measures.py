"""What the studies share: running a sweep, reducing its results, and the common criteria."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from netsim.errors import counted
from netsim.experiments.papers.experiment import Claim
from netsim.experiments.report.style import styles
from netsim.experiments.scenario import Scenario
from netsim.experiments.sweeps.running import sweep

CONSISTENT = 1 + 1e-6
"""The largest `overconfidence` that is put down to round-off."""

CLOSE = 0.95
"""The closeness at which a filter counts as very close to another, or as converged."""

# No finite run proves a bound. A random walk's variance doubles over the second half of a run.
LEVEL, GROWING = 1.05, 1.5
LEVELS_OFF = f"grows less than {LEVEL} times over the second half of the run"
KEEPS_GROWING = f"grows more than {GROWING} times over the second half of the run"


def swept(scenario: Scenario, quick: bool, vary: Mapping[str, Sequence[Any]]) -> xr.Dataset:
    """A sweep's data. A quick one is over before workers would have started."""
    return sweep(scenario, vary=vary, workers=1 if quick else None, progress=not quick).data


def _over(values: xr.DataArray, keep: Sequence[str]) -> list[str]:
    return [dim for dim in ("draw", "step", "node") if dim in values.dims and dim not in keep]


def mean(values: xr.DataArray, *keep: str) -> xr.DataArray:
    """The mean over draws, steps and nodes, other than those to `keep`. A NaN is not skipped."""
    return values.mean(_over(values, keep), skipna=False)


def worst(values: xr.DataArray, *keep: str) -> xr.DataArray:
    """As `mean`, for the maximum."""
    return values.max(_over(values, keep), skipna=False)


def growth(values: xr.DataArray) -> xr.DataArray:
    """The value at the last step over that halfway through."""
    last = int(values.step[-1])
    return values.sel(step=last, drop=True) / values.sel(step=last // 2, drop=True)


def every(tests: xr.DataArray) -> bool:
    """Whether a test passed everywhere. An empty one shows nothing, so it has not."""
    return tests.size > 0 and bool(tests.all())


def number(value: Any, digits: int = 3) -> str:
    """To so many significant digits, without an exponent below a million."""
    rounded = float(f"{float(value):.{digits}g}")
    return (
        f"{rounded:.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e6 else f"{rounded:#.{digits}g}"
    )


def plain(values: Any) -> str:
    """Settings in order, as they were given: "1, 5, 0.2"."""
    return ", ".join(f"{value:g}" for value in np.asarray(values))


_PLACES = {
    "step": "at step {}",
    "rounds": "with {} round{s}",
    "iterations": "with {} iteration{s}",
    "nodes": "with {} nodes",
    "states": "with {} states",
    "failure": "at probability {:g}",
    "network": "on the {} network",
    "node": "at node {}",
}


def named(values: xr.DataArray, digits: int = 3, unit: str = "") -> str:
    """Each number with its label, so that it needs no key: "`ici` 0.180 at step 5"."""
    if "protocol" in values.dims:
        return ("; " if values.ndim > 1 else ", ").join(
            f"`{label}` {named(values.sel(protocol=label, drop=True), digits, unit)}"
            for label in values.protocol.values
        )
    if not values.dims:
        return number(values, digits) + unit
    (dim,) = values.dims
    return ", ".join(
        f"{number(value, digits)}{unit} " + _PLACES[str(dim)].format(at, s="s" * int(at != 1))
        for at, value in zip(values[dim].values.tolist(), values.values, strict=True)
    )


def of(values: xr.DataArray, label: str) -> xr.DataArray:
    return values.sel(protocol=label, drop=True)


def among(values: xr.DataArray, *labels: str) -> xr.DataArray:
    return values.sel(protocol=list(labels))


def consistent(section: str, statement: str, audit: xr.DataArray, *labels: str) -> Claim:
    """The claim that these filters never understate their error. `audit` has their worst cases."""
    return Claim(
        section,
        statement,
        "The exact overconfidence is at most 1.000001 at every node and step.",
        f"Largest overconfidence: {named(among(audit, *labels), 7)}.",
        [every(among(audit, *labels) <= CONSISTENT)],
    )


def bounded(section: str, statement: str, rise: xr.DataArray, *labels: str) -> Claim:
    """The claim that these filters' covariance is bounded. `rise` has their largest `growth`."""
    return Claim(
        section,
        statement,
        f"At every node, the trace of the reported covariance {LEVELS_OFF}.",
        f"Largest growth: {named(among(rise, *labels), unit=' times')}.",
        [every(among(rise, *labels) < LEVEL)],
    )


def size_of(data: xr.Dataset) -> str:
    return ", ".join(counted(data.sizes[name], name) for name in ("state", "step", "run", "draw"))


def draw(ax: Axes, values: xr.DataArray, x: str, names: Sequence[str] | None = None) -> None:
    """A line per protocol along `x`. `names` is as in `styles`."""
    every_few = max(1, values[x].size // 10)
    for label, look in styles(values.protocol.values, names).items():
        line = values.sel(protocol=label)
        ax.plot(values[x], line, label=label, markevery=every_few, markersize=4, **look)
    ax.set_xlabel(x)


def legend_above(ax: Axes, columns: int = 7) -> None:
    """One legend for the whole figure, from the lines of `ax`."""
    lines, labels = ax.get_legend_handles_labels()
    ax.figure.legend(lines, labels, loc="outside upper center", ncols=columns, frameon=False)
