"""Tamjidi et al., sections VI-D to VI-F: larger networks, more states, and convergence."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from netsim.experiments.papers import measures
from netsim.experiments.papers import tamjidi_setups as setups
from netsim.experiments.papers.experiment import Claim, Experiment, Measured, Values
from netsim.experiments.papers.measures import (
    CLOSE,
    among,
    every,
    mean,
    named,
    number,
    of,
    plain,
    size_of,
)
from netsim.experiments.papers.tamjidi_setups import HYBRID, ICI, QUICK_GRID, RANDOM_CELLS, Grid
from netsim.experiments.report.style import new_figure
from netsim.experiments.sweeps.running import simulate
from netsim.scenario.links.channel import Channel
from netsim.scenario.motion import plume

_SOLVER_FLOOR = 1e-9


def _joined(parts: Mapping[Any, xr.Dataset], dim: str, *metrics: str) -> xr.Dataset:
    """The means of set-ups that differ in their nodes or states, along a new dimension."""
    means = [data[list(metrics)].map(mean) for data in parts.values()]
    return xr.concat(means, dim).assign_coords({dim: list(parts)})


def _scaled(dim: str, cases: Mapping[int, tuple[Grid, int]], quick: bool) -> Measured:
    """Closeness and RMSE along `dim`, for a grid and a number of nodes at each of its values."""
    steps, rounds, runs = (4, 5, 5) if quick else (20, 60, 20)
    parts = {}
    for at, (grid, nodes) in cases.items():
        setup = setups.scenario(
            grid,
            nodes,
            network=setups.regular(nodes, 4),
            channel=Channel(failure=0.2),
            protocols=["fhs", HYBRID, ICI],
            steps=steps,
            rounds=rounds,
            runs=runs,
        )
        parts[at] = simulate(setup, progress=not quick).data
    means = _joined(parts, dim, "closeness", "mse")
    fixed = f"{math.prod(grid)} states" if dim == "nodes" else f"{nodes} nodes"
    return Measured(
        f"{plain(list(cases))} {dim}; {fixed}, {steps} steps, {runs} runs, {rounds} rounds",
        {"closeness": means.closeness, "rmse": means.mse**0.5},
    )


def _network_size(quick: bool) -> Measured:
    grid, sizes = (QUICK_GRID, (6, 12)) if quick else (plume.GRID, (10, 20, 50, 100))
    return _scaled("nodes", {nodes: (grid, nodes) for nodes in sizes}, quick)


def _state_size(quick: bool) -> Measured:
    grids = [QUICK_GRID, (2, 2, 3)] if quick else [(2, 2, 5), (4, 2, 5), (4, 4, 5), (6, 4, 5)]
    return _scaled("states", {math.prod(grid): (grid, 10) for grid in grids}, quick)


def _network_size_claims(values: Values) -> list[Claim]:
    closeness, rmse = values["closeness"], among(values["rmse"], "hybrid", "ici")
    kept = among(closeness.isel(nodes=-1) / closeness.isel(nodes=0), "hybrid", "ici")
    gap = of(closeness, "fhs") - of(closeness, "hybrid")
    return [
        Claim(
            "VI-D",
            "`hybrid` outperforms `ici` at every network size.",
            "Its mean closeness is higher.",
            f"Closeness: {named(among(closeness, 'hybrid', 'ici'))}.",
            [every(of(closeness, "hybrid") > of(closeness, "ici"))],
        ),
        Claim(
            "VI-D",
            "It also scales better.",
            "From the smallest network to the largest, it keeps the larger share of its closeness.",
            f"Share kept: {named(kept)}.",
            [every(kept[0] > kept[1])],
        ),
        Claim(
            "VI-D",
            "It matches `fhs` on a small network.",
            "On the smallest network, its closeness is within 0.01 of that of `fhs`.",
            f"It trails by {named(gap[:1], 2)}.",
            [every(abs(gap[0]) <= 0.01)],
        ),
        Claim(
            "VI-D",
            "It degrades gracefully as the network grows.",
            "It trails `fhs` by more on the largest network than on the smallest, but never by "
            "more than 0.05, the margin of “very close” elsewhere.",
            f"It trails by {named(gap, 2)}.",
            [every(gap[-1] > gap[0]) and every(gap <= 1 - CLOSE)],
        ),
        Claim(
            "VI-D",
            "In absolute terms, more sensors give both filters better estimates.",
            "The RMSE of each falls from size to size.",
            f"RMSE: {named(rmse)}.",
            [every(rmse.diff("nodes") < 0)],
        ),
    ]


def _state_size_claims(values: Values) -> list[Claim]:
    gap = of(values["closeness"], "fhs") - of(values["closeness"], "hybrid")
    return [
        Claim(
            "VI-D",
            "`hybrid` scales with the number of states.",
            "At every number of states, its closeness is within 0.05 of that of `fhs`.",
            f"It trails by {named(gap, 2)}.",
            [every(abs(gap) <= 1 - CLOSE)],
        )
    ]


def _scaling_figure(values: Values) -> Figure:
    figure, axes = new_figure(1, 2)
    dim = "nodes" if "nodes" in values["rmse"].dims else "states"
    for ax, label in zip(axes, ("closeness", "RMSE"), strict=True):
        measures.draw(ax, values[label.lower()], dim)
        ax.set(ylabel=label, xticks=values["rmse"][dim])
    measures.legend_above(axes[0])
    return figure


def rounds_needed(gap: xr.DataArray) -> float:
    """Where 1 - closeness first falls to 0.05, interpolated on a log scale; NaN if it does not."""
    reached = np.flatnonzero(gap.values <= 1 - CLOSE)
    if not reached.size:
        return np.nan
    span = gap.isel(rounds=[reached[0], max(reached[0] - 1, 0)]).clip(min=_SOLVER_FLOOR)
    return float(np.interp(np.log(1 - CLOSE), np.log(span), span.rounds))


def decay_fits(gap: xr.DataArray) -> tuple[float, float, float]:
    """R² of an exponential, a power law and a straight line, each on the axes that straighten it.

    Gaps below the solver's tolerance are left out. Fewer than three points give NaN.
    """
    gap = gap.sel(rounds=~(gap <= _SOLVER_FLOOR))
    if gap.size < 3:
        return np.nan, np.nan, np.nan
    x, y = gap.rounds.values, gap.values
    pairs = (x, np.log(y)), (np.log(x), np.log(y)), (x, y)
    exponential, power, line = (float(np.corrcoef(*pair)[0, 1] ** 2) for pair in pairs)
    return exponential, power, line


def decays_exponentially(gap: xr.DataArray) -> bool:
    exponential, power, line = decay_fits(gap)
    return exponential > power and exponential > line and bool(gap[-1] < gap[0] / 100)


def _convergence(quick: bool) -> Measured:
    sizes, rounds = ((6, 10, 14), [1, 3, 6]) if quick else ((10, 30, 60), [1, 5, 10, 20, 40])
    parts = {}
    for nodes, degree in [*((nodes, 4) for nodes in sizes), (sizes[1], 8)]:
        setup = setups.scenario(
            QUICK_GRID if quick else plume.GRID,
            nodes,
            network=setups.regular(nodes, degree),
            protocols=[HYBRID],
            steps=3 if quick else 20,
            runs=20,
        )
        data = measures.swept(setup, quick, {"rounds": rounds})
        parts[f"{nodes}-node, degree-{degree}"] = data
    means = _joined(parts, "network", "closeness", "fiedler").sel(protocol="hybrid", drop=True)
    values = {"gap": 1 - means.closeness, "fiedler": means.fiedler.mean("rounds")}
    return Measured(f"{size_of(data)}; {plain(rounds)} rounds", values)


def _needed(gaps: xr.DataArray) -> xr.DataArray:
    return xr.DataArray([rounds_needed(gap) for gap in gaps], {"network": gaps.network})


def _convergence_claims(values: Values) -> list[Claim]:
    gaps, fiedler, needed = values["gap"], values["fiedler"], _needed(values["gap"])
    fits, alike = np.array([decay_fits(gap) for gap in gaps]), [1, 3]
    return [
        Claim(
            "VI-E",
            "`hybrid` converges at an exponential rate.",
            "On each network, 1 − closeness falls at least a hundredfold with the rounds, and an "
            "exponential fits it better than a power law or a straight line does.",
            f"So on {sum(map(decays_exponentially, gaps))} of {len(gaps)} networks. R² is at least "
            f"{number(fits[:, 0].min())} for the exponential, and at most "
            f"{number(fits[:, 1].max())} for the power law and {number(fits[:, 2].max())} for the "
            "line.",
            [all(map(decays_exponentially, gaps))],
        ),
        Claim(
            "VI-E",
            "A larger network needs more rounds.",
            f"At degree 4, the rounds needed for a closeness of {CLOSE} rise with the size.",
            f"Rounds: {named(needed[:3])}.",
            [every(needed[:3].diff("network") > 0)],
        ),
        Claim(
            "VI-F",
            "It converges faster where the Fiedler value is higher.",
            "Of two networks of one size, that with the higher value needs fewer rounds.",
            f"Fiedler value: {named(fiedler[alike])}. Rounds: {named(needed[alike])}.",
            [every(fiedler[alike].diff("network") * needed[alike].diff("network") < 0)],
        ),
    ]


def _convergence_figure(values: Values) -> Figure:
    gaps, needed = values["gap"], _needed(values["gap"])
    figure, (decay, speed) = new_figure(1, 2)
    # Blues darken with the size, and the denser network is orange: safe for any colour vision.
    colours = ("#56B4E9", "#0072B2", "#332288", "#E69F00")
    for at, (marker, colour) in enumerate(zip("os^D", colours, strict=True)):
        shown, label = gaps[at].where(gaps[at] > _SOLVER_FLOOR), gaps.network.values[at]
        decay.plot(gaps.rounds, shown, marker=marker, markersize=4, color=colour, label=label)
        speed.plot(values["fiedler"][at], needed[at], marker, color=colour)
    decay.set(xlabel="rounds", ylabel="1 − closeness of hybrid", yscale="log")
    speed.set(xlabel="mean Fiedler value", ylabel=f"rounds to a closeness of {CLOSE}")
    speed.margins(0.2)
    speed.set(xlim=(0, None), ylim=(0, None))
    measures.legend_above(decay, columns=2)
    return figure


_REDRAWN = (
    f"A new 4-regular graph at each step. {RANDOM_CELLS} Closeness is to the centralized filter, "
    "with `fhs` beside it, where the paper measures it to `fhs`."
)

STUDIES = (
    Experiment(
        "tamjidi-network-size",
        "Section VI-D: networks of up to 100 nodes, with a link failure probability of 0.2.",
        _REDRAWN,
        _network_size,
        _network_size_claims,
        _scaling_figure,
    ),
    Experiment(
        "tamjidi-state-size",
        "Section VI-D: the same plume on coarser and finer grids, with 20 to 120 states.",
        f"The grids, and ten nodes whose links fail with probability 0.2. {_REDRAWN}",
        _state_size,
        _state_size_claims,
        _scaling_figure,
    ),
    Experiment(
        "tamjidi-convergence",
        "Sections VI-E and VI-F: the rounds that `hybrid` needs, against size and Fiedler value.",
        "A new regular graph at each step: of degree 4 with 10, 30 and 60 nodes, and of degree 8 "
        f"with 30. No link fails, so the limit is the centralized filter. {RANDOM_CELLS}",
        _convergence,
        _convergence_claims,
        _convergence_figure,
    ),
)
