"""Hu, Xie and Zhang (2011), section 5: diffusion where agents cannot observe the state."""

from collections.abc import Sequence
from typing import cast

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from netsim.agents.node import Node
from netsim.agents.parts import Once
from netsim.agents.protocol import Exchanges, Protocol
from netsim.agents.protocols.diffusion import CIDKF, DKF, CIDKFGather
from netsim.arrays import Array, Mask
from netsim.experiments.papers import measures
from netsim.experiments.papers.experiment import Claim, Experiment, Measured, Values
from netsim.experiments.papers.measures import among, every, growth, mean, named, number, of, worst
from netsim.experiments.report.style import new_figure
from netsim.experiments.scenario import Scenario
from netsim.experiments.sweeps.running import simulate
from netsim.fusion.gaussian import Gaussian, Information, Measurement
from netsim.scenario.motion.system import System
from netsim.scenario.protocols import Entry
from netsim.scenario.sensing.sensors import Sensor

GRID = np.array([(x, y) for x in range(5, 50, 10) for y in range(5, 50, 10)], dtype=float)
_RANGE, _ATTENUATION = 15.0, 0.02
_GRAMIAN_THRESHOLD, _SHARE_THRESHOLD = 0.01, 0.001

GATHERING_STEPS = 600
"""Gathering alone takes 300 steps to level off, and a trend is judged on a run's second half."""


class NoDiffusion(CIDKF):
    """p + SUM[m]: the neighbours' measurements, but not their estimates."""

    def diffuse(self, predictions: Once[Information], self_sufficient: Mask) -> Information:
        return predictions.value


class GatherOnly(CIDKFGather):
    """p + AVG_L[m] / max ρ: gathered measurements, but not the neighbours' estimates."""

    def diffuse(self, predictions: Once[Information], self_sufficient: Mask) -> Information:
        return predictions.value


class _Predicting(Protocol):
    """Reports the prediction, whose error the paper plots, and carries the posterior itself."""

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        if node.step > 1:
            prediction = node.dynamics.forward(self._posterior, node.step - 1, node.step)
        exchanges = cast("Exchanges[Gaussian]", super().update(node, prediction, measurement))
        self._posterior: Gaussian = yield from exchanges
        return prediction


class PredictingNoDiffusion(_Predicting, NoDiffusion): ...


class PredictingDKF(_Predicting, DKF): ...


class PredictingCIDKF(_Predicting, CIDKF): ...


class PredictingGatherOnly(_Predicting, GatherOnly): ...


class PredictingGather(_Predicting, CIDKFGather): ...


def graph(places: Array) -> nx.Graph:
    return nx.random_geometric_graph(len(places), _RANGE, pos=dict(enumerate(places)))


def scenario(
    places: Array, sources: Array, protocols: Sequence[Entry], rounds: int, steps: int
) -> Scenario:
    """Each agent measures the sum of two sources' intensities, which fade with distance."""
    gains = np.exp(-_ATTENUATION * ((places[:, None] - sources) ** 2).sum(axis=2))
    return Scenario(
        system=System(F=[[1, 0.005], [0, 1]], Q=5, x0=[0, 0], P0=1),
        network=graph(places),
        sensors={agent: Sensor(H=[H], R=20) for agent, H in enumerate(gains.tolist())},
        protocols=protocols,
        rounds=rounds,
        steps=steps,
        exact=True,
    )


def least_shares(network: nx.Graph, rounds: int) -> Array:
    """By agent, the smallest share ρ of any measurement that gathering leaves it (eq. 12)."""
    step = np.eye(len(network)) - nx.laplacian_matrix(network).toarray() / len(network)
    shares: Array = np.linalg.matrix_power(step, rounds).min(axis=1)
    return shares


_RULES = {"ci_dkf, rule 4": "fast", "ci_dkf, rule 5": "best"}
_ALONE, _FIXED = "no diffusion", "dkf, fixed weights"
_FUSED = ("ci_dkf_gather, 3 rounds", "ci_dkf_gather, 6 rounds")
_ALONE_3, _ALONE_6 = _GATHERED = ("no diffusion, 3 rounds", "no diffusion, 6 rounds")


def _measured(setup: Scenario, quick: bool) -> Measured:
    data = simulate(setup, progress=not quick).data
    values = {
        "msd": mean(data.true_mse, "step"),
        "overconfidence": worst(data.overconfidence),
        "growth": worst(growth(data.reported_mse)),
    }
    return Measured(f"{len(setup.nodes)} nodes, {setup.steps} steps; exact audit", values)


def _trend(statement: str, values: Values, *labels: str, bounded: bool) -> Claim:
    msd = among(values["msd"], *labels)
    rise = growth(msd)
    return Claim(
        "5.2",
        statement,
        f"The MSD {measures.LEVELS_OFF if bounded else measures.KEEPS_GROWING}.",
        f"Growth: {named(rise, unit=' times')}. Last MSD: {named(msd.isel(step=-1))}.",
        [every(rise < measures.LEVEL if bounded else rise > measures.GROWING)],
    )


def _figure(values: Values) -> Figure:
    figure, (ax,) = new_figure()
    measures.draw(ax, values["msd"], "step")
    ax.set(ylabel="exact MSD of the prediction", yscale="log")
    measures.legend_above(ax, columns=2)
    return figure


def _partial(quick: bool) -> Measured:
    outsiders = np.random.default_rng(0).uniform(-5, 0, (5, 2))
    protocols: list[Entry] = [
        {"name": PredictingNoDiffusion, "label": _ALONE},
        {"name": PredictingDKF, "label": _FIXED},
    ]
    protocols += [
        {"name": PredictingCIDKF, "label": label, "weights": rule, "threshold": _GRAMIAN_THRESHOLD}
        for label, rule in _RULES.items()
    ]
    places, sources = np.vstack([GRID, outsiders]), np.array([(20, 30), (30, 20)])
    return _measured(scenario(places, sources, protocols, 2, 20 if quick else 300), quick)


def _partial_claims(values: Values) -> list[Claim]:
    last = values["msd"].isel(step=-1)
    fast, best = rules = among(last, *_RULES)
    return [
        measures.consistent(
            "4.1, Theorem 1", "`ci_dkf` predicts consistently.", values["overconfidence"], *_RULES
        ),
        measures.bounded(
            "4.1, Theorem 1", "Its predicted covariance is bounded.", values["growth"], *_RULES
        ),
        _trend("Without diffusion the error diverges.", values, _ALONE, bounded=False),
        Claim(
            "5.2",
            "The error of `dkf` with adaptive weights diverges.",
            "None: the paper does not give the recursion of those weights, and netsim lacks them.",
            f"With fixed weights, of which the paper claims nothing, the MSD grows "
            f"{number(growth(of(values['msd'], _FIXED)))} times over the second half of the run.",
            [],
        ),
        _trend("The error of `ci_dkf` stays bounded.", values, *_RULES, bounded=True),
        Claim(
            "5.2",
            "Diffusion improves the network's mean error.",
            "Every diffusion filter ends with a lower MSD than no diffusion.",
            f"Last MSD: {named(last)}.",
            [every(among(last, _FIXED, *_RULES) < of(last, _ALONE))],
        ),
        Claim(
            "5.2",
            "The weight rules 4 and 5 perform nearly alike.",
            "Their last MSDs differ by at most 10% of the larger.",
            f"Last MSD: {named(rules)}.",
            [every(abs(fast - best) <= 0.1 * np.maximum(fast, best))],
        ),
    ]


def _none(quick: bool) -> Measured:
    protocols = [
        {"name": kind, "label": label, "rounds": rounds, "threshold": _SHARE_THRESHOLD}
        for kind, labels in ((PredictingGather, _FUSED), (PredictingGatherOnly, _GATHERED))
        for rounds, label in zip((3, 6), labels, strict=True)
    ]
    steps = 20 if quick else GATHERING_STEPS
    shares = xr.DataArray(
        [least_shares(graph(GRID), rounds) for rounds in (3, 6)],
        {"rounds": [3, 6], "node": range(len(GRID))},
    )
    setup = scenario(GRID, np.array([(0, 50), (50, 0)]), protocols, 6, steps)
    # Theorem 4 is about the test ρ > 0, with which the corner nodes take far longer to settle.
    as_proved = [{**table, "threshold": 0} for table in protocols[:2]]
    long = setup.set({"protocols": as_proved, "steps": 5 * steps, "exact": False})
    rise = worst(growth(simulate(long, progress=not quick).data.reported_mse))
    short = _measured(setup, quick)
    size = f"{short.size}; {long.steps} steps for Theorem 4"
    return Measured(size, {**short.values, "shares": shares, "growth": rise})


def _none_claims(values: Values) -> list[Claim]:
    last, shares = values["msd"].isel(step=-1), values["shares"].sel(rounds=6)
    return [
        measures.consistent(
            "4.2, Lemma 3",
            "`ci_dkf_gather` predicts consistently.",
            values["overconfidence"],
            *_FUSED,
        ),
        measures.bounded(
            "4.2, Theorem 4", "Its predicted covariance is bounded.", values["growth"], *_FUSED
        ),
        _trend("With 3 rounds, gathering alone is unstable.", values, _ALONE_3, bounded=False),
        _trend("With 3 or 6 rounds, `ci_dkf_gather` is stable.", values, *_FUSED, bounded=True),
        Claim(
            "5.2",
            "6 rounds restore observability for every node.",
            "The test of section 4.2: each node's least share ρ is above 0.",
            f"{int((shares > 0).sum())} of {shares.size} nodes pass, with least shares from "
            f"{number(shares.min())} to {number(shares.max())}. A garbled line of section 5.1 "
            f"also names a threshold of {_SHARE_THRESHOLD}, which "
            f"{int((shares >= _SHARE_THRESHOLD).sum())} nodes reach.",
            [every(shares > 0)],
        ),
        _trend("With 6 rounds, gathering alone is stable.", values, _ALONE_6, bounded=True),
        Claim(
            "5.2",
            "`ci_dkf_gather` is more accurate than gathering alone.",
            "Its last MSD is lower, with 3 rounds and with 6.",
            f"Last MSD: {named(last)}.",
            [every(among(last, *_FUSED) < among(last, *_GATHERED).values)],
        ),
    ]


_CHOSEN = (
    "The 25 nodes stand on a 5 × 5 grid from (5, 5) to (45, 45) m. P0 = I, and the length of the "
    "run is a choice too. The mean square deviation (MSD) is that of the prediction, as in the "
    "paper, but exact where the paper samples 100 trials."
)

STUDIES = (
    Experiment(
        "hu-partial-observability",
        "Section 5, scenario I: 25 nodes around two sources, and five too far to observe them.",
        f'{_CHOSEN} Rules 4 and 5 are the weights `"fast"` and `"best"`. Without diffusion, nodes '
        "still share their measurements.",
        _partial,
        _partial_claims,
        _figure,
        "On this grid only 9 of the 25 nodes pass the paper's test of observability, where the "
        "paper says that all of its nodes observe the state. The two rules may lie closer on its "
        "layout. Its advice to use the simpler rule 5 stands either way.",
    ),
    Experiment(
        "hu-no-observability",
        "Section 5, scenario II: sources in opposite corners, so that no node observes both.",
        f"{_CHOSEN} A node may keep its own prediction if its least share ρ passes a "
        "threshold. That is the 0.001 of section 5.1, and for Theorem 4 the 0 of section 4.2.",
        _none,
        _none_claims,
        _figure,
        "With 6 rounds, gathering alone takes about 300 steps to settle, hence the long run. With "
        "a threshold of 0, `ci_dkf_gather` has not settled after 600.",
    ),
)
