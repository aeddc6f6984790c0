"""Tamjidi et al., sections VI-A to VI-C: nine receptors whose links fail."""

import xarray as xr
from matplotlib.figure import Figure

from netsim.experiments.papers import measures
from netsim.experiments.papers import tamjidi_setups as setups
from netsim.experiments.papers.experiment import Claim, Experiment, Measured, Values
from netsim.experiments.papers.measures import CLOSE, among, every, mean, named, number, of, size_of
from netsim.experiments.papers.tamjidi_setups import HYBRID, ICI, OUTAGES, QUICK_GRID
from netsim.experiments.report.style import new_figure
from netsim.experiments.scenario import Scenario, load_scenario
from netsim.experiments.sweeps.running import simulate
from netsim.scenario.motion import plume
from netsim.scenario.motion.system import System

_PAIR = ("hybrid", "ici")


def _by_failure(setup: Scenario, quick: bool, failures: list[float]) -> xr.Dataset:
    data = measures.swept(setup, quick, {"channel.failure": failures})
    return data.rename({"channel.failure": "failure"})


def _disconnection(quick: bool) -> Measured:
    setup = setups.scenario(
        QUICK_GRID if quick else plume.GRID,
        9,
        network=setups.band(),
        channel=setups.cuts(),
        protocols=["centralized", HYBRID, ICI],
        steps=40,
        rounds=5 if quick else 60,
        runs=5 if quick else 200,
    )
    data = simulate(setup, progress=not quick).data
    values = {
        "closeness": mean(data.closeness, "step"),
        "by node": mean(of(data.closeness, "hybrid").sel(node=["5", "8"]), "step", "node"),
        "determinant ratio": mean(data.det_ratio, "step"),
        "rmse": mean(data.mse, "step") ** 0.5,
    }
    return Measured(f"{size_of(data)}, {setup.rounds} rounds", values)


def _disconnection_claims(values: Values) -> list[Claim]:
    closeness = among(values["closeness"], *_PAIR)
    hybrid, ici = (of(closeness, name) for name in _PAIR)
    before, ends = [first - 1 for first, _ in OUTAGES], [last for _, last in OUTAGES]
    after = [last + 1 for last in ends]
    spells = [slice(a, b) for a, b in zip(after, [*before[1:], None], strict=True)]
    best = xr.concat([closeness.sel(step=spell).max("step") for spell in spells], "spell")
    peaks = {name: ", then ".join(map(number, of(best, name))) for name in _PAIR}
    regained = 1 - (1 - hybrid.sel(step=after)) / (1 - hybrid.sel(step=ends).values)
    fifth, eighth = (values["by node"].sel(node=node, drop=True) for node in ("5", "8"))
    apart = abs(fifth - eighth).sel(step=after)
    ratio, other = (of(values["determinant ratio"], name) for name in _PAIR)
    return [
        Claim(
            "III-C",
            "The uncertainty of `hybrid` lies between those of the centralized filter and `ici`.",
            "At every step, its determinant ratio is above that of `ici` and at most 1.0001.",
            f"Its ratio peaks at {number(ratio.max(), 5)}, and is above that of `ici` at "
            f"{int((ratio > other).sum())} of {ratio.size} steps.",
            [every((ratio > other) & (ratio <= 1.0001))],
        ),
        Claim(
            "VI-A",
            "`hybrid` outperforms `ici`.",
            "Its closeness is higher at every step.",
            f"Higher at {int((hybrid > ici).sum())} of {hybrid.size} steps. "
            f"Mean closeness: {named(mean(closeness))}.",
            [every(hybrid > ici)],
        ),
        Claim(
            "VI-A",
            "Both lose closeness during a disconnection.",
            "Closeness is lower at the last step of each disconnection than just before it.",
            f"Before: {named(closeness.sel(step=before))}. "
            f"At the end: {named(closeness.sel(step=ends))}.",
            [every(closeness.sel(step=ends) < closeness.sel(step=before).values)],
        ),
        Claim(
            "VI-A",
            "After reconnection, `hybrid` comes very close to the centralized filter.",
            f"Its closeness reaches {CLOSE} after each disconnection, before the next one.",
            f"Highest closeness after each: {peaks['hybrid']}.",
            [every(of(best, "hybrid") >= CLOSE)],
        ),
        Claim(
            "VI-A",
            "`hybrid` recovers immediately.",
            f"At the first step after each disconnection, (a) its closeness is at least {CLOSE}; "
            "(b) it has made up more than half of its distance to 1.",
            f"Closeness: {named(hybrid.sel(step=after))}. "
            f"Made up: {named(100 * regained, 2, '%')}.",
            [every(hybrid.sel(step=after) >= CLOSE), every(regained > 0.5)],
        ),
        Claim(
            "VI-A",
            "`ici` stays behind after reconnection.",
            f"Its closeness stays below {CLOSE} after every disconnection.",
            f"Highest closeness after each: {peaks['ici']}.",
            [every(of(best, "ici") < CLOSE)],
        ),
        Claim(
            "VI-A",
            "Cut-off node 8 strays further than node 5, and the two agree again afterwards.",
            "With `hybrid`, node 8 has the lower closeness at the end of each disconnection, and "
            "the two are within 0.01 a step later.",
            f"Node 5: {named(fifth.sel(step=ends))}. Node 8: {named(eighth.sel(step=ends))}. "
            f"A step later they are at most {number(apart.max(), 2)} apart.",
            [every((eighth < fifth).sel(step=ends)) and every(apart <= 0.01)],
        ),
    ]


def _disconnection_figure(values: Values) -> Figure:
    figure, axes = new_figure(1, 3)
    panels = {name: values[name] for name in ("closeness", "determinant ratio")}
    panels["RMSE / centralized RMSE"] = values["rmse"] / of(values["rmse"], "centralized")
    for ax, (label, lines) in zip(axes, panels.items(), strict=True):
        measures.draw(ax, lines, "step")
        ax.set_ylabel(label)
        for first, last in OUTAGES:
            ax.axvspan(first - 0.5, last + 0.5, color="0.92", linewidth=0, zorder=0)
    measures.legend_above(axes[0])
    return figure


def split_share(setup: Scenario, failures: list[float], draws: int, quick: bool) -> xr.DataArray:
    """The share of link histories in which the network falls apart at some step."""
    links_only = Scenario(
        system=System(F=[[1]], Q=1, x0=[0], P0=1),
        sensors=[],
        protocols=["centralized"],
        network=setup.network,
        seed=setup.seed,
        steps=setup.steps,
        draws=draws,
    )
    sizes = _by_failure(links_only, quick, failures).component_size
    return mean((sizes < len(setup.nodes)).any(["step", "node"]))


def _link_failure(quick: bool) -> Measured:
    setup = setups.scenario(
        QUICK_GRID if quick else plume.GRID,
        9,
        network=setups.ring(),
        protocols=["fhs", HYBRID, ICI],
        steps=5 if quick else 50,
        rounds=5 if quick else 60,
        runs=20,
        draws=1 if quick else 3,
    )
    data = _by_failure(setup, quick, [0.0, 0.4, 1.0] if quick else [0.0, 0.2, 0.4, 0.6, 0.8, 1.0])
    histories = 5 if quick else 200
    values = {
        "closeness": mean(data.closeness),
        "determinant ratio": mean(data.det_ratio),
        "split": split_share(setup, [0.2, 0.3, 0.4], histories, quick),
    }
    size = f"{size_of(data)}, {setup.rounds} rounds; {histories} draws for the share that splits"
    return Measured(size, values)


def _link_failure_claims(values: Values) -> list[Claim]:
    hybrid, ici = (of(values["closeness"], name) for name in _PAIR)
    mild, lead = {"failure": slice(0, 0.4)}, (hybrid / ici).sel(failure=hybrid.failure < 1)
    return [
        Claim(
            "VI-B",
            "Up to a failure probability of 0.4, `hybrid` is much like the centralized filter.",
            "Its mean closeness is at least 0.9 there.",
            f"Closeness: {named(hybrid.sel(mild))}.",
            [every(hybrid.sel(mild) >= 0.9)],
        ),
        Claim(
            "VI-B",
            "In that range it outperforms `ici` drastically.",
            "It has at least twice the closeness of `ici`.",
            f"At least {number(lead.sel(mild).min())} times the closeness.",
            [every(lead.sel(mild) >= 2)],
        ),
        Claim(
            "I",
            "It outperforms `ici` at any failure probability.",
            "Its closeness is higher at every probability below 1. At 1 no link is left.",
            f"At least {number(lead.min())} times the closeness.",
            [every(lead > 1)],
        ),
        Claim(
            "VI-B",
            "From a failure probability of 0.2 on, the network almost certainly splits at times.",
            "It splits at some step in at least 95% of link histories, at 0.2, 0.3 and 0.4.",
            f"It splits in {named(100 * values['split'], unit='%')}.",
            [every(values["split"] >= 0.95)],
        ),
    ]


def _failure_figure(values: Values) -> Figure:
    shown = [name for name in ("closeness", "determinant ratio") if name in values]
    figure, axes = new_figure(1, len(shown))
    for ax, name in zip(axes, shown, strict=True):
        measures.draw(ax, values[name], "failure")
        ax.set(xlabel="link failure probability", ylabel=name, xticks=values[name].failure)
    measures.legend_above(axes[0])
    return figure


def _full_history(quick: bool) -> Measured:
    changes = {"network": setups.ring(), "steps": 20, "rounds": 20, "draws": 10}
    small = {"system.grid": QUICK_GRID, "rounds": 5, "runs": 5, "steps": 5, "draws": 1}
    setup = load_scenario("dispersion-link-failure", changes | small if quick else changes)
    data = _by_failure(setup, quick, [0.2, 0.4, 0.6, 0.8])
    return Measured(f"{size_of(data)}, {setup.rounds} rounds", {"closeness": mean(data.closeness)})


def _full_history_claims(values: Values) -> list[Claim]:
    closeness = among(values["closeness"], "fhs", *_PAIR)
    return [
        Claim(
            "VI-C",
            "`hybrid` pays a price for not keeping the full history, and `ici` a larger one.",
            "At every failure probability, mean closeness falls from `fhs` to `hybrid` to `ici`.",
            f"Closeness over all probabilities: {named(closeness.mean('failure'))}. The order "
            f"holds at {int((closeness.diff('protocol') < 0).all('protocol').sum())} of "
            f"{closeness.failure.size} probabilities.",
            [every(closeness.diff("protocol") < 0)],
        )
    ]


STUDIES = (
    Experiment(
        "tamjidi-disconnection",
        "Section VI-A: a network of nine receptors falls apart three times.",
        "As in the first author's code: nodes at most 3 apart in number are linked, and nodes 8 "
        "and 9 are each left alone at steps 3-4, 17-19 and 23-29. The text names nodes 7, 8 and 9, "
        "and the intervals 17-20 and 23-30. The receptors' cells are his too, and the noise values "
        "are inferred from his scripts. `hybrid` has his Metropolis weights, and intersections "
        "minimise the log determinant.",
        _disconnection,
        _disconnection_claims,
        _disconnection_figure,
    ),
    Experiment(
        "tamjidi-link-failure",
        "Section VI-B: nine receptors on a 4-regular graph whose links fail.",
        "As in the first author's code, the graph is always the ring with two neighbours a side. "
        "Receptors and weights are those of `tamjidi-disconnection`, and the 60 rounds are those "
        "of section VI-D.",
        _link_failure,
        _link_failure_claims,
        _failure_figure,
    ),
    Experiment(
        "tamjidi-full-history",
        "Section VI-C: `hybrid` and `ici` against full history sharing (`fhs`), as links fail.",
        "The bundled scenario `dispersion-link-failure` on the ring with two neighbours a side, "
        "with ordinary Metropolis weights. The paper runs a reduced model of 40 states for 80 "
        "steps, and does not have `whs`.",
        _full_history,
        _full_history_claims,
        _failure_figure,
        "A test holds these curves to those of an independent implementation of this set-up.",
    ),
)
