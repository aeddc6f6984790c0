"""The NetworkX generators that a scenario may name."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from netsim import limits
from netsim.errors import InputError, SettingError, brief, under, unknown, warn


def _tree_size(branches: float, height: float) -> tuple[float, float]:
    nodes = float(branches) ** min(height, 64) + height
    return nodes, nodes


# Each generator's node and link counts, roughly, so that a huge graph is refused before it is made.
GENERATORS: dict[str, Callable[..., tuple[float, float]]] = {
    "balanced_tree": lambda r, h, **_: _tree_size(r, h),
    "barabasi_albert_graph": lambda n, m, **_: (n, n * m),
    "barbell_graph": lambda m1, m2, **_: (2 * m1 + m2, m1**2 + m2),
    "circulant_graph": lambda n, offsets, **_: (n, n * len(offsets)),
    "complete_graph": lambda n, **_: (n, n * (n - 1) // 2),
    "connected_watts_strogatz_graph": lambda n, k, **_: (n, n * k // 2),
    "cycle_graph": lambda n, **_: (n, n),
    "empty_graph": lambda n=0, **_: (n, 0),
    "erdos_renyi_graph": lambda n, p, **_: (n, round(n * (n - 1) * p / 2)),
    "grid_2d_graph": lambda m, n, **_: (m * n, 2 * m * n),
    "hypercube_graph": lambda n, **_: (2 ** min(n, 64), n * 2 ** min(n, 64) // 2),
    "lollipop_graph": lambda m, n, **_: (m + n, m**2 // 2 + n),
    "path_graph": lambda n, **_: (n, n),
    "random_geometric_graph": lambda n, radius, **_: (n, n**2 * min(math.pi * radius**2, 1) // 2),
    "random_labeled_tree": lambda n, **_: (n, n),
    "random_regular_graph": lambda d, n, **_: (n, n * d // 2),
    "ring_of_cliques": lambda num_cliques, clique_size, **_: (
        num_cliques * clique_size,
        num_cliques * clique_size**2 // 2,
    ),
    "star_graph": lambda n, **_: (n + 1, n),
    "watts_strogatz_graph": lambda n, k, **_: (n, n * k // 2),
    "wheel_graph": lambda n, **_: (n, 2 * n),
}
_ALL_PAIRS = 20_000
_HIDDEN = (
    "create_using",
    "backend",
    "backend_kwargs",
    "initial_graph",
    "default",
    "dim",
    "pos",
    "pos_name",
)


class Generator:
    """A named generator with checked arguments. Its nodes are numbered from 0."""

    def __init__(self, name: str, args: Mapping[str, Any] | list[Any]) -> None:
        self.name = next((known for known in (name, f"{name}_graph") if known in GENERATORS), "")
        if not self.name:
            raise SettingError(("generator",), unknown("generator", name, GENERATORS))
        parameters = inspect.signature(getattr(nx, self.name)).parameters
        known = [key for key in parameters if key not in _HIDDEN]
        with under("args"):
            if not isinstance(args, Mapping) and len(args) > len(known):
                raise InputError(f"expected at most {', '.join(known)}, found {brief(args)}")
            self.args = dict(args if isinstance(args, Mapping) else zip(known, args, strict=False))
            for key in self.args:
                if key not in known:
                    raise InputError(unknown("argument", key, known))
            for key in known:
                if key not in self.args and parameters[key].default is inspect.Parameter.empty:
                    raise InputError(f"{self.name} needs the argument {key!r}")
            if "p" in self.args and self.name != "random_geometric_graph":
                p = self.args["p"]
                if not isinstance(p, int | float) or not 0 <= p <= 1:
                    raise SettingError(("p",), f"expected a probability in [0, 1], found {p!r}")
            nodes, links = self._attempt(GENERATORS[self.name], self.args)
            limits.at_most(nodes, limits.NODES, "nodes")
            limits.at_most(links, limits.LINKS, "links")
        self.random = "seed" in parameters and "seed" not in self.args

    def _attempt(self, function: Callable[..., Any], args: Mapping[str, Any]) -> Any:
        try:
            if any(isinstance(value, str) for value in args.values()):
                raise TypeError("expected numbers")
            return function(**args)
        except (nx.NetworkXException, TypeError, ValueError, IndexError, OverflowError) as error:
            raise InputError(f"{self.name} refuses {brief(self.args)}: {error}") from None

    def draw(self, rng: np.random.Generator) -> Any:
        seed = {"seed": int(rng.integers(2**63))} if self.random else {}
        # The plain generator tries every pair of nodes. The fast one draws the same law in linear
        # time, but gives another graph for a seed of the user's own.
        name = self.name
        if name == "erdos_renyi_graph" and (self.random or self.args["n"] > _ALL_PAIRS):
            name = "fast_gnp_random_graph"
            if not self.random:
                warn(f"network: above {_ALL_PAIRS:,} nodes, a seed gives the graph of {name}")
        with under("args"):
            graph = self._attempt(getattr(nx, name), self.args | seed)
        return nx.convert_node_labels_to_integers(graph, ordering="sorted")
