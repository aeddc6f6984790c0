"""The set-ups of Tamjidi et al. The first author's code settles what the text leaves open."""

import itertools
import math
from typing import Any

import networkx as nx
import numpy as np

from netsim.experiments.scenario import Scenario
from netsim.scenario.links.channel import Channel, Outage
from netsim.scenario.links.network import Network
from netsim.scenario.motion import plume
from netsim.scenario.motion.system import dispersion
from netsim.scenario.sensing.sensors import Sensor

Grid = tuple[int, int, int]
QUICK_GRID, SMALL_GRID = (2, 2, 2), (2, 2, 5)

RECEPTORS = (4, 16, 12, 12, 21, 2, 7, 31, 38)
"""The states that his nine receptors read, counted from 1 with x running fastest, then y and z."""
OUTAGES = ((3, 4), (17, 19), (23, 29))

HYBRID = {"name": "hybrid", "weights": "logdet", "mixing": "tamjidi"}
ICI = {"name": "ici", "weights": "logdet"}
RANDOM_CELLS = "Each node reads one grid cell, drawn at random."


def scenario(grid: Grid, nodes: int, **settings: Any) -> Scenario:
    """The nodes read a cell each: his nine on his grid, and otherwise random ones.

    A larger network keeps the random cells of a smaller one.
    """
    cells = np.eye(math.prod(grid))
    places = np.random.default_rng(0).integers(len(cells), size=nodes)
    if (grid, nodes) == (plume.GRID, len(RECEPTORS)):
        places = np.arange(len(cells)).reshape(grid).ravel(order="F")[np.subtract(RECEPTORS, 1)]
    ids = sorted(settings["network"]) if isinstance(settings["network"], nx.Graph) else range(nodes)
    sensors = {at: Sensor(H=cells[[cell]], R=plume.R) for at, cell in zip(ids, places, strict=True)}
    return Scenario(system=dispersion(grid), sensors=sensors, **settings)


def band() -> nx.Graph:
    """Nodes 1 to 9, of which those at most three apart are linked."""
    return nx.Graph((a, b) for a, b in itertools.combinations(range(1, 10), 2) if b - a <= 3)


def cuts(steps: float = math.inf) -> Channel:
    """Each outage that begins within so many steps leaves node 8 alone, and node 9 too."""
    spells = [(first, last) for first, last in OUTAGES if first <= steps]
    return Channel(
        outages=[Outage(nodes=[node], first=a, last=b) for a, b in spells for node in (8, 9)]
    )


def ring(nodes: int = 9, neighbours: int = 2) -> nx.Graph:
    """With so many neighbours a side. By default it is his 4-regular graph."""
    return nx.circulant_graph(nodes, range(1, neighbours + 1))


def regular(nodes: int, degree: int) -> Network:
    return Network(generator="random_regular_graph", args={"d": degree, "n": nodes}, redraw=True)
