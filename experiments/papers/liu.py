"""Liu et al. (2019): the stated properties of `dhiwcf`, on a sparse network with naive nodes."""

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from netsim.agents.node import Node
from netsim.agents.protocol import Exchanges
from netsim.agents.protocols.averaging import DHIWCF
from netsim.experiments.papers import measures
from netsim.experiments.papers.experiment import Claim, Experiment, Measured, Values
from netsim.experiments.papers.measures import among, every, growth, mean, named, number, of, worst
from netsim.experiments.report.style import new_figure
from netsim.experiments.scenario import Scenario
from netsim.fusion.gaussian import Gaussian, Measurement
from netsim.scenario.motion.system import constant_velocity
from netsim.scenario.sensing.sensors import Sensor

_RIVALS = ("kcf", "gkcf", "icf", "cm", "hcmci", "kla")
_FEW = 3
OFFSET = np.array([100.0, 100.0, 10.0, 10.0])


class WrongStart(DHIWCF):
    """`dhiwcf` from a first prediction that is off by OFFSET."""

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        if node.step == 1:
            prediction = prediction.with_mean(prediction.mean + OFFSET[:, None])
        return super().update(node, prediction, measurement)


def scenario(quick: bool) -> Scenario:
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(*(2, 4) if quick else (4, 5)))
    return Scenario(
        system=constant_velocity(dt=1.0, q=1.0, P0=100),
        network=grid,
        sensors={
            0: Sensor(H=[[1, 0, 0, 0]], R=100),
            len(grid) - 1: Sensor(H=[[0, 1, 0, 0]], R=100),
        },
        protocols=[
            "centralized",
            *({"name": name, "scale": "sensors"} if name == "hcmci" else name for name in _RIVALS),
        ],
        steps=20 if quick else 100,
        exact=True,
    )


def remaining_bias(setup: Scenario, quick: bool, rounds: list[int]) -> xr.DataArray:
    """The share of a wrong start that is left at the worst node, by rounds and step.

    The filter is linear, so on the same noise two starts differ by just that bias.
    """
    pair = setup.set({"protocols": ["dhiwcf", WrongStart], "exact": False})
    right, wrong = measures.swept(pair, quick, {"rounds": rounds}).estimate.transpose(
        "protocol", ...
    )
    length = ((wrong - right) ** 2).sum("state", skipna=False) ** 0.5
    return worst(length / float(np.linalg.norm(OFFSET)), "step")


def _measure(quick: bool) -> Measured:
    setup, counts = scenario(quick), [1, 3] if quick else [1, 2, 3, 5, 10]
    # The paper's L leaves out the first exchange of `dhiwcf`.
    longer = [count + 1 for count in counts]
    own = measures.swept(setup.set({"protocols": ["dhiwcf"]}), quick, {"rounds": longer})
    rivals = measures.swept(setup, quick, {"rounds": counts})

    def by_iterations(values: xr.DataArray) -> xr.DataArray:
        return values.rename(rounds="iterations").assign_coords(iterations=counts)

    mse, audit, reported = (
        xr.concat([by_iterations(data[name]) for data in (own, rivals)], "protocol")
        for name in ("true_mse", "overconfidence", "reported_mse")
    )
    values = {
        "rmse": mean(mse) ** 0.5,
        "overconfidence": worst(audit),
        "growth": worst(growth(reported)),
        "bias": by_iterations(remaining_bias(setup, quick, longer)),
    }
    size = f"{len(setup.nodes)} nodes, {setup.steps} steps; {measures.plain(counts)} iterations"
    return Measured(f"{size}; exact audit", values)


def _more_accurate(rmse: xr.DataArray, rival: str) -> Claim:
    pair = among(rmse, "dhiwcf", rival).sel(iterations=slice(_FEW))
    ahead = of(pair, "dhiwcf") < of(pair, rival)
    return Claim(
        "1",
        f"With few iterations, `dhiwcf` is more accurate than `{rival}`.",
        "Its exact RMSE is lower (a) with one iteration, the only count that the text names; "
        f"(b) with each count up to {_FEW}.",
        f"RMSE: {named(pair)}.",
        [every(ahead.sel(iterations=1)), every(ahead)],
    )


def _claims(values: Values) -> list[Claim]:
    audit, rise = (
        values[name].max("iterations", skipna=False) for name in ("overconfidence", "growth")
    )
    left = values["bias"].isel(step=-1).max(skipna=False)
    return [
        measures.consistent("5.1, Theorem 1", "`dhiwcf` is consistent.", audit, "dhiwcf"),
        measures.bounded(
            "5.2, Theorem 2",
            "Its covariance is bounded if the network as a whole observes the state.",
            rise,
            "dhiwcf",
        ),
        Claim(
            "5.3, Theorem 3",
            "It is asymptotically unbiased.",
            "At the last step, every node keeps less than 0.1% of an error in the initial mean.",
            f"At most {number(100 * left, 2)}% is left.",
            [every(left < 1e-3)],
        ),
        *(_more_accurate(values["rmse"], rival) for rival in _RIVALS),
    ]


def _figure(values: Values) -> Figure:
    figure, (errors, audits, biases) = new_figure(1, 3)
    bias = values["bias"]
    measures.draw(errors, values["rmse"], "iterations")
    errors.set(ylabel="exact RMSE", yscale="log", xticks=bias.iterations)
    measures.draw(audits, values["overconfidence"], "iterations")
    audits.set(ylabel="exact overconfidence", xticks=bias.iterations)
    measures.legend_above(errors, 8)
    for count, grey in zip(bias.iterations.values, np.linspace(0.7, 0, len(bias)), strict=True):
        biases.semilogy(bias.step, bias.sel(iterations=count), color=str(grey), label=str(count))
    biases.set(xlabel="step", ylabel="dhiwcf: share of initial bias left")
    biases.legend(title="iterations", frameon=False, fontsize="small")
    return figure


STUDIES = (
    Experiment(
        "liu-naive-nodes",
        "Sections 1 and 5: the theorems and comparisons, on a sparse network with naive nodes.",
        "The whole set-up: the three scenarios of section 6 are not reproduced. On a 4 × 5 grid, "
        "one corner measures x and the opposite one y (R = 100) of a constant-velocity target "
        "(q = 1, P0 = 100 I). Iterations are counted as in the paper, which leaves out the first "
        "exchange of `dhiwcf`: it has one round more than its rivals. `hcmci` has the "
        'normalisation that section 1 describes (`scale = "sensors"`), and each filter has its '
        "default weights.",
        _measure,
        _claims,
        _figure,
        "The figure goes on to more iterations, about which the paper claims no lead. `icf` and "
        "`cm` must know the number of nodes, and both are overconfident here.",
    ),
)
