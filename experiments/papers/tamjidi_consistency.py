"""Tamjidi et al., sections V and VI-G: the two propositions, and the NEES test."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

from netsim.experiments.papers import measures
from netsim.experiments.papers import tamjidi_setups as setups
from netsim.experiments.papers.experiment import Claim, Experiment, Measured, Values
from netsim.experiments.papers.measures import (
    CLOSE,
    CONSISTENT,
    among,
    every,
    mean,
    named,
    number,
    of,
    size_of,
    worst,
)
from netsim.experiments.papers.tamjidi_setups import HYBRID, ICI, QUICK_GRID, SMALL_GRID
from netsim.experiments.report.style import new_figure
from netsim.experiments.sweeps.running import simulate
from netsim.scenario.links.channel import Channel

_OBJECTIVES = {"ici, log determinant": "logdet", "ici, trace": "trace"}
_FEW, _MANY, _RUNS = 10, 60, 50


def _propositions(quick: bool) -> Measured:
    grid, rounds, steps = (QUICK_GRID, 5, 6) if quick else (SMALL_GRID, 200, 32)
    split = setups.scenario(
        grid,
        9,
        network=setups.band(),
        channel=setups.cuts(steps),
        protocols=[HYBRID, "cm"],
        steps=steps,
        rounds=rounds,
        exact=True,
    )
    audit = simulate(split, progress=not quick).data
    late = [{**ICI, "label": label, "weights": rule} for label, rule in _OBJECTIVES.items()]
    protocols = [table | {"every": 5} for table in (*late, {"name": "dhif"})]
    apart = setups.scenario(grid, 9, network=setups.band(), protocols=protocols, steps=5, runs=20)
    counts = [0, 1, 3] if quick else [0, 1, 3, 10, 30, 100, 300]
    fused = measures.swept(apart, quick, {"rounds": counts}).sel(step=5, drop=True)
    values = {
        "overconfidence": worst(audit.overconfidence, "step"),
        "spread of covariances": worst(fused.reported_mse) + worst(-fused.reported_mse),
        "spread of means": mean(fused.disagreement) ** 0.5,
    }
    size = (
        f"{audit.sizes['state']} states. Proposition 1: {apart.runs} runs, up to {counts[-1]} "
        f"rounds. Proposition 2: {split.steps} steps, {rounds} rounds, exact audit"
    )
    return Measured(size, values)


def _left(spread: xr.DataArray) -> xr.DataArray:
    """As a share of the spread without any exchange."""
    return spread / spread.sel(rounds=0, drop=True)


def _proposition_claims(values: Values) -> list[Claim]:
    P, x = (
        among(_left(values[f"spread of {what}"]).isel(rounds=-1), *_OBJECTIVES)
        for what in ("covariances", "means")
    )
    return [
        Claim(
            "V-A, Proposition 1",
            "Iterated covariance intersection brings a connected group to a consensus.",
            "After the last round, the range of the nodes' trace P and the spread of their means "
            "are below 1% of what they were before the first, with either objective.",
            f"Share left of the range: {named(P, 2)}. Of the spread: {named(x, 2)}.",
            [every((P < 0.01) & (x < 0.01))],
        ),
        measures.consistent(
            "V-B, Proposition 2",
            "`hybrid` is consistent once each connected group has reached consensus.",
            worst(values["overconfidence"]),
            "hybrid",
        ),
    ]


def _proposition_figure(values: Values) -> Figure:
    figure, axes = new_figure(1, 3)
    for ax, what in zip(axes, ("covariances", "means"), strict=False):
        left = _left(values[f"spread of {what}"]).drop_sel(rounds=0)
        measures.draw(ax, left, "rounds", ["ici", "ici", "dhif"])
        ax.set(xscale="log", yscale="log", ylabel=f"spread of {what}, share left")
    measures.draw(axes[2], values["overconfidence"], "step")
    axes[2].set(ylabel="exact overconfidence", title="Proposition 2")
    axes[2].set_ylim(top=1.3 * axes[2].get_ylim()[1])  # room for the legend
    for ax in axes[:2]:
        ax.set_title("Proposition 1")
    for ax in axes[::2]:
        ax.legend(frameon=False, fontsize="small")
    return figure


def nees_bounds(states: int, runs: int) -> tuple[float, float]:
    """The 95% interval of an honest filter's NEES, averaged over independent runs."""
    low, high = stats.chi2.ppf([0.025, 0.975], states * runs) / runs
    return low, high


def _after(name: str, rounds: int) -> str:
    return f"{name}, {rounds} round{'s' * (rounds > 1)}"


def _one_round_apart(nodes: int, quick: bool) -> xr.DataArray:
    """How far one round of `hybrid` is from `dhif` on a regular graph, by mixing rule."""
    rules = [{**HYBRID, "mixing": rule, "label": rule} for rule in ("metropolis", "tamjidi")]
    setup = setups.scenario(
        QUICK_GRID if quick else SMALL_GRID,
        nodes,
        network=setups.ring(nodes),
        protocols=[*rules, {"name": "dhif", "weights": "logdet"}],
        steps=4 if quick else 20,
        rounds=1,
    )
    reported = simulate(setup).data.reported_mse
    return worst(abs(reported / of(reported, "dhif") - 1)).drop_sel(protocol="dhif")


def _nees(quick: bool) -> Measured:
    nodes, parts = 11 if quick else 15, []
    stopped: list[dict[str, Any]] = [
        {**table, "label": _after(table["name"], rounds), "rounds": min(rounds, 4 if quick else 60)}
        for table in (HYBRID, ICI)
        for rounds in (1, _FEW, _MANY)
    ]
    for neighbours in (2, 5):
        setup = setups.scenario(
            QUICK_GRID if quick else SMALL_GRID,
            nodes,
            network=setups.ring(nodes, neighbours),
            channel=Channel(failure=0.2),
            protocols=["fhs", {"name": "dhif", "weights": "logdet"}, *stopped],
            steps=4 if quick else 20,
            rounds=4 if quick else _MANY,
            runs=_RUNS,
            exact=True,
        )
        parts.append(simulate(setup, progress=not quick).data)
    data = xr.concat(parts, "network").assign_coords(network=["sparse", "dense"])
    values = {
        "nees": mean(data.anees.sel(node="0", drop=True), "step") * data.sizes["state"],
        "bounds": xr.DataArray(list(nees_bounds(data.sizes["state"], _RUNS)), dims="end"),
        "closeness": mean(data.closeness),
        "overconfidence": worst(data.overconfidence),
        "fiedler": mean(data.fiedler),
        "from dhif": _one_round_apart(nodes, quick),
    }
    return Measured(f"{nodes} nodes, {size_of(data)}; exact audit", values)


def _nees_claims(values: Values) -> list[Claim]:
    nees, (low, high) = values["nees"], values["bounds"].values
    one, early, late = (_after("hybrid", rounds) for rounds in (1, _FEW, _MANY))
    inside = of(100 * mean((nees >= low) & (nees <= high)), late)
    below = among(100 * mean(nees < low), *(_after("ici", n) for n in (1, _FEW, _MANY)))
    sparse, dense = closeness = of(values["closeness"], early)
    audit, apart = among(values["overconfidence"], one, early), values["from dhif"]
    return [
        Claim(
            "VI-G",
            "Once converged, `hybrid` has its NEES within the 95% bounds.",
            f"With {_MANY} rounds, the NEES is between {number(low)} and {number(high)} at 80% of "
            "the steps or more, on both networks.",
            f"Steps within the bounds: {named(inside, unit='%')}.",
            [every(inside >= 80)],
        ),
        Claim(
            "VI-G",
            "`ici` is too conservative: its NEES lies below the bounds.",
            f"It does at 80% of the steps or more, with 1, {_FEW} and {_MANY} rounds, on both "
            "networks.",
            f"It does at {number(below.min())}% of the steps in the worst of these cases.",
            [every(below >= 80)],
        ),
        Claim(
            "VI-G",
            f"{_FEW} rounds bring `hybrid` to converge only on the better connected network.",
            f"With {_FEW} rounds, its mean closeness reaches {CLOSE} on the dense network alone.",
            f"Closeness: {named(closeness)}.",
            [every((sparse < CLOSE) & (dense >= CLOSE))],
        ),
        Claim(
            "VI-E",
            "Stopped early, `hybrid` can be inconsistent.",
            f"Its exact overconfidence exceeds 1.000001 with {_FEW} rounds on some network.",
            f"Largest overconfidence: {named(audit)}.",
            [bool((of(audit, early) > CONSISTENT).any())],
        ),
        Claim(
            "Fig. 11",
            "`dhif` is `hybrid` with a single round.",
            "On a regular graph without failures, and with ordinary Metropolis weights, their "
            "trace P agrees to one part in a million at every node and step.",
            f"They differ by {'less' if of(apart, 'metropolis') <= 1e-6 else 'more'} than that. "
            f"With the weights of the paper's eqs. 2 and 7 they differ by up to "
            f"{number(100 * of(apart, 'tamjidi'), 2)}%.",
            [every(of(apart, "metropolis") <= 1e-6)],
        ),
    ]


def _nees_figure(values: Values) -> Figure:
    figure, axes = new_figure(1, 2)
    shown = values["nees"].drop_sel(protocol=_after("hybrid", 1))
    names = [label.split(",")[0] for label in shown.protocol.values]
    for ax, network in zip(axes, shown.network.values, strict=True):
        measures.draw(ax, shown.sel(network=network), "step", names)
        ax.axhspan(*values["bounds"].values, color="0.88", lw=0, zorder=0, label="95% bounds")
        fiedler = number(values["fiedler"].sel(network=network), 2)
        ax.set(title=f"{network}: Fiedler value {fiedler}", ylabel="mean NEES of node 0")
    axes[1].sharey(axes[0])
    axes[0].autoscale(axis="y")
    measures.legend_above(axes[0], columns=4)
    return figure


STUDIES = (
    Experiment(
        "tamjidi-propositions",
        "Section V: intersection reaches consensus, and `hybrid` is then consistent.",
        f"The network of `tamjidi-disconnection`, on a 2 × 2 × 5 grid. {setups.RANDOM_CELLS} For "
        "Proposition 1, the nodes filter alone and first exchange at step 5. For Proposition 2, "
        "the network splits as in that study.",
        _propositions,
        _proposition_claims,
        _proposition_figure,
        "The figure also shows a filter that fails each criterion: `dhif` exchanges only once, and "
        "`cm` takes the whole network to be connected.",
    ),
    Experiment(
        "tamjidi-nees",
        "Section VI-G: NEES with 95% bounds, for 20 states and 15 nodes on two networks.",
        "A 2 × 2 × 5 grid, and rings with two (sparse) and five (dense) neighbours a side, whose "
        f"links fail with probability 0.2. {setups.RANDOM_CELLS} The NEES is that of node 0.",
        _nees,
        _nees_claims,
        _nees_figure,
        "The NEES averages over all directions, so a filter can pass its test and still be "
        "overconfident in one. `dhif` and one round of `hybrid` differ where degrees differ, as "
        "they do once links fail.",
    ),
)
