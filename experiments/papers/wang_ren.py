"""Wang and Ren (2015), section VII: one exchange a step on a directed graph."""

import networkx as nx
from matplotlib.figure import Figure

from netsim.experiments.papers import measures
from netsim.experiments.papers.experiment import Claim, Experiment, Measured, Values
from netsim.experiments.papers.measures import among, every, growth, mean, named, number, of, worst
from netsim.experiments.report.style import new_figure, styles
from netsim.experiments.scenario import Scenario
from netsim.experiments.sweeps.running import simulate
from netsim.scenario.motion.system import constant_velocity
from netsim.scenario.sensing.sensors import Sensor

# Without a spanning tree there are two groups that hear nobody else. Theorem 2 has each of them
# observe the state, and only agents 1 and 2 measure x, so these two lie in different groups.
EDGES = (
    *((1, 4), (4, 5), (5, 1), (5, 6)),
    *((2, 3), (3, 2), (3, 7), (7, 8), (8, 9), (9, 10), (10, 6)),
)
_X, _Y = [1, 0, 0, 0], [0, 1, 0, 0]
_SHOWN = ["1", "6"]


def scenario(quick: bool) -> Scenario:
    network = nx.empty_graph(range(1, 11), nx.DiGraph)
    network.add_edges_from(EDGES)
    return Scenario(
        system=constant_velocity(dt=4.0, q=5.0, P0=[2500, 2500, 100, 100]),
        network=network,
        sensors={
            1: Sensor(H=[_X, _Y], R=225),
            2: Sensor(H=[_X], R=225),
            3: Sensor(H=[_Y], R=225),
            7: Sensor(H=[_Y], R=225),
        },
        protocols=["centralized", "dhif", {"name": "kla", "mixing": "uniform"}, "icf"],
        steps=30 if quick else 70,
        draws=1 if quick else 20,
        exact=True,
    )


def _measure(quick: bool) -> Measured:
    setup = scenario(quick)
    data = simulate(setup, progress=not quick).data
    sigma = mean(data.plane_covariance.sel(entry="xx", drop=True), "step", "node") ** 0.5
    error = abs(data.estimate - data.truth).sel(state=0, drop=True)
    values = {
        "sigma": sigma.sel(node=_SHOWN),
        "outside": 100 * mean((error > 3 * sigma).sel(node="1")),
        "error of icf": of(error, "icf").sel(node=_SHOWN, draw=0),
        "overconfidence": worst(data.overconfidence),
        "mse": mean(data.true_mse, "step"),
        "growth": worst(growth(data.reported_mse)),
    }
    size = f"{setup.steps} steps; exact audit; sampled trials for the 3σ count: {setup.draws}"
    return Measured(size, values)


def _claims(values: Values) -> list[Claim]:
    last, outside = values["sigma"].isel(step=-1), values["outside"]
    least = among(last.sel(node="1"), "icf", "centralized")
    ratio = of(last, "kla") / of(last, "dhif")
    audit, rmse = values["overconfidence"], mean(values["mse"]) ** 0.5
    return [
        measures.consistent("Theorem 1", "`dhif` is consistent.", audit, "dhif"),
        measures.bounded(
            "Theorem 2", "`dhif` stays bounded without a spanning tree.", values["growth"], "dhif"
        ),
        Claim(
            "VII",
            "With one exchange a step, `icf` can be overconfident.",
            "Its exact overconfidence exceeds 1.000001.",
            f"Largest overconfidence: {number(of(audit, 'icf'))}.",
            [every(of(audit, "icf") > measures.CONSISTENT)],
        ),
        Claim(
            "VII",
            "At node 1, the error of `icf` often leaves its own 3σ bound.",
            "In x, it does at more than 5% of the steps. An honest filter does at 0.27%.",
            f"Steps outside: {named(among(outside, 'icf', 'dhif'), unit='%')}.",
            [every(of(outside, "icf") > 5)],
        ),
        Claim(
            "VII",
            "At node 1, `icf` reports a smaller σ than even the centralized filter.",
            "Its σ of x is smaller at the last step.",
            f"σ: {named(least)}.",
            [every(least[0] < least[1])],
        ),
        Claim(
            "VII",
            "At nodes 1 and 6, `kla` reports about 1.5 times the σ of `dhif`.",
            "For x at the last step, both ratios lie between 1.25 and 1.75.",
            f"Ratio: {named(ratio, 4)}.",
            [every(abs(ratio - 1.5) <= 0.25)],
        ),
        Claim(
            "VII",
            "`dhif` has the lowest RMSE of the distributed filters.",
            "Its exact RMSE over all steps and nodes is below those of `kla` and `icf`.",
            f"RMSE: {named(rmse)}.",
            [every(of(rmse, "dhif") < among(rmse, "kla", "icf"))],
        ),
    ]


def _figure(values: Values) -> Figure:
    figure, axes = new_figure(1, 3)
    for ax, node in zip(axes, _SHOWN, strict=False):
        measures.draw(ax, 3 * values["sigma"].sel(node=node), "step")
        error, colour = values["error of icf"].sel(node=node), styles(["icf"])["icf"]["color"]
        ax.plot(error.step, error, ".", color=colour, alpha=0.5, label="error of icf, one trial")
        ax.set(title=f"node {node}", ylabel="reported 3σ of x", ylim=(0, None))
    measures.draw(axes[2], values["mse"] ** 0.5, "step")
    axes[2].set(title="all nodes", ylabel="exact RMSE", ylim=(0, None))
    measures.legend_above(axes[0])
    return figure


STUDIES = (
    Experiment(
        "wang-ren-directed",
        "Section VII: ten nodes, four with sensors, on a directed graph without a spanning tree.",
        "The graph is drawn to fit the text: the cycle 1→4→5→1 and the pair 2↔3 hear nobody else, "
        "and feed node 6 by 5→6 and 3→7→8→9→10→6. P0 = diag(2500, 2500, 100, 100). The RMSE is "
        "exact and covers all four states, where the paper samples two of them in 500 trials.",
        _measure,
        _claims,
        _figure,
        "The ratio of the two σ depends on the graph, and at node 6 it only just passes.",
    ),
)
