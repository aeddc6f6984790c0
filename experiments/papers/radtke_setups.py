"""The set-ups of Radtke, Noack and Hanebeck (2021), section V."""

from typing import Any

import numpy as np

from netsim.agents.node import Node
from netsim.agents.protocols.averaging import CM
from netsim.experiments.scenario import Scenario
from netsim.scenario.links.channel import Channel, Outage
from netsim.scenario.links.network import Network
from netsim.scenario.motion.system import System, constant_velocity
from netsim.scenario.sensing.sensors import Sensor

OPTIMAL = "track_fusion"
OPT, RBP, QB, NO = (f"sqdf {variant}" for variant in ("opt", "rbp", "qb", "no"))
RB1, RB2 = (f"sqdf rb (horizon {steps})" for steps in (5, 2))
SEARCHED = "sqdf rbp (optimal ω)"
_VARIANTS: dict[str, dict[str, Any]] = {
    OPT: {"variant": "opt"},
    RB1: {"variant": "rb", "measurement_horizon": 5},
    RB2: {"variant": "rb", "measurement_horizon": 2},
    RBP: {"variant": "rbp"},
    SEARCHED: {"variant": "rbp", "omega": "optimal"},
    QB: {"variant": "qb"},
    NO: {"variant": "no"},
}
_SYSTEM = System(F=[[1, 0.1], [0, 1]], Q=1, x0=[0, 0], P0=5)


class _GrowingCM(CM):
    """The paper's consensus on measurements, whose factor starts at 2 and rises by 1 a round."""

    name = "cm"

    @staticmethod
    def network_size(node: Node) -> int:
        return min(node.rounds + 1, node.node_count)


def protocol_tables(labels: list[str], horizon: int, period: int = 1) -> list[dict[str, Any]]:
    """The protocols of those labels, with the paper's settings."""
    sqdf = {"name": "sqdf", "omega": "paper", "process_horizon": horizon}
    tables = {label: sqdf | options for label, options in _VARIANTS.items()}
    tables["cm"] = {"name": _GrowingCM}
    return [
        {"label": label, "every": period, **tables.get(label, {"name": label})} for label in labels
    ]


def two_nodes(quick: bool = False) -> Scenario:
    turns = (
        Outage(links=(("B", "A"),), first=1, last=1, period=2),
        Outage(links=(("A", "B"),), first=2, last=2, period=2),
    )
    return Scenario(
        system=_SYSTEM,
        network=Network(edges=(("A", "B"), ("B", "A")), directed=True),
        channel=Channel(outages=turns),
        sensors={"A": Sensor(H=[[1, 0]], R=50), "B": Sensor(H=[[0, 1]], R=50)},
        protocols=protocol_tables(
            [OPTIMAL, RB1, RB2, RBP, SEARCHED, QB, NO, "ci", "naive"], horizon=5
        ),
        steps=40 if quick else 100,
        runs=100 if quick else 1000,
        exact=True,
    )


def ring(quick: bool = False) -> Scenario:
    labels = [OPTIMAL, OPT, RB1, RB2, RBP, "ci", "naive", "cm", "kla", "dhiwcf"]
    return Scenario(
        system=_SYSTEM,
        network=Network(edges=[(i, i % 10 + 1) for i in range(1, 11)]),
        sensors={i: Sensor(H=[[1, 0] if i % 2 else [0, 1]], R=0.2) for i in range(1, 11)},
        protocols=protocol_tables(labels, horizon=11, period=10),
        steps=10,
        runs=100 if quick else 5000,
        exact=True,
    )


def sparse(quick: bool = False) -> Scenario:
    places = np.random.default_rng(0).uniform(0, 10, (25, 2))
    bearing, distance = Sensor(kind="bearing", R=np.radians(2) ** 2), Sensor(kind="range", R=0.01)
    labels = [OPTIMAL, RBP, QB, NO, "ci", "channel_filter", "naive"]
    return Scenario(
        system=constant_velocity(dt=0.1, q=0.1, x0=[5, 5, 0, 0], P0=0.1),
        network=Network(positions=dict(enumerate(places.tolist(), 1)), nearest=3),
        sensors={i: bearing if i % 2 else distance for i in range(1, 26)},
        protocols=protocol_tables(labels, horizon=5, period=5),
        steps=10 if quick else 50,
        runs=2 if quick else 100,
    )
