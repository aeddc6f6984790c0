"""The `[network]` table: the nodes, and which of them can hear each other."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from netsim import limits
from netsim.channels.links import Floats, Links, link_keys
from netsim.channels.replay import Contacts
from netsim.channels.topology import Topology, nearest, within_radius
from netsim.errors import InputError, brief, some, warn
from netsim.files.source import FileSetting, Folder
from netsim.places import Locations, read_locations
from netsim.settings import (
    Count,
    Flag,
    NodeIndex,
    Nodes,
    NonNegative,
    Pairs,
    SettingError,
    Settings,
    node_id,
    under,
)


class Network(Settings):
    """Links come from one of `graph`, `edges`, `generator`, `file`, `radius` and `nearest`.

    `graph` is a NetworkX graph, or a function (step, rng) that returns one.
    """

    graph: Any = None
    edges: Pairs | None = None
    generator: str | None = None
    args: Any = None
    redraw: Flag | None = None
    file: FileSetting | None = None
    format: str | None = None
    radius: NonNegative | None = None
    nearest: Count | None = None
    nodes: Nodes | None = None
    directed: Flag | None = None
    weight: Literal["delivery"] | None = None
    positions: Any = None
    waypoints: Any = None


def _is_graph(value: object) -> bool:
    return hasattr(value, "is_directed") and not isinstance(value, type)


NetworkSetting = Annotated[
    Network, BeforeValidator(lambda v: Network(graph=v) if _is_graph(v) or callable(v) else v)
]
_SOURCES = ("graph", "edges", "generator", "file", "radius", "nearest")


@dataclass(frozen=True, eq=False)
class _Drawing:
    """A graph by node id, before the node order is settled."""

    nodes: Iterable[str]
    edges: list[tuple[str, str]]
    directed: bool
    delivery: list[float] | None = None

    def links(self, index: NodeIndex, quiet: bool = False) -> Links:
        limits.at_most(len(self.edges), limits.LINKS, "links")
        index.select(self.nodes)
        ends = index.ends(self.edges)
        loops = ends[:, 0] == ends[:, 1]
        keys = link_keys(ends[~loops], len(index), self.directed)
        if not quiet and (repeats := len(keys) - len(np.unique(keys))) + loops.sum():
            warn(f"network: merged {repeats} parallel edges and dropped {loops.sum()} self-loops")
        if self.delivery is None:
            return Links(index.nodes, ends[~loops], self.directed)
        delivery = np.array(self.delivery)[~loops]
        if len(set(zip(keys.tolist(), delivery.tolist(), strict=True))) > len(np.unique(keys)):
            raise InputError("parallel edges have different weights; give each link one")
        used = delivery > 0
        return Links(index.nodes, ends[~loops][used], self.directed, delivery[used])


def _from_graph(graph: Any, network: Network) -> _Drawing:
    if not _is_graph(graph):
        raise InputError(f"expected a NetworkX graph, found {brief(graph)}")
    ids = {node: node_id(node) for node in graph}
    if len(set(ids.values())) < len(ids):
        names = list(ids.values())
        raise InputError(f"two nodes have the id {next(n for n in names if names.count(n) > 1)!r}")
    if network.directed is not None and network.directed != graph.is_directed():
        graph = graph.to_directed() if network.directed else graph.to_undirected()
    edges, delivery = [(ids[a], ids[b]) for a, b in graph.edges()], None
    if network.weight:
        delivery = [weight for _, _, weight in graph.edges(data="weight")]
        for edge, weight in zip(edges, delivery, strict=True):
            if not isinstance(weight, int | float | np.number) or not 0 <= weight <= 1:
                raise InputError(f"edge {edge}: expected a weight in [0, 1], found {weight!r}")
    return _Drawing(ids.values(), edges, graph.is_directed(), delivery)


def build_topology(
    network: Network,
    contacts: Contacts | None,
    rng: Callable[[], np.random.Generator],
    folder: Folder,
) -> Topology:
    """`rng` makes the stream that draws a random graph which then stays fixed."""
    sources = [key for key in _SOURCES if getattr(network, key) is not None]
    if len(sources) > 1:
        raise InputError(f"expected links from one key, found {' and '.join(sources)}")
    source = sources[0] if sources else None
    if source != "generator":
        network.refuse(("args", "redraw"), "has no effect without generator")
    if source != "file":
        network.refuse(("format",), "has no effect without file")
    if source not in ("file", "graph"):
        network.refuse(("weight",), "needs a file or a graph, whose edges have weights")
    locations = read_locations(network.positions, network.waypoints, folder)

    changing = _changing_graph(network)
    if source is None and contacts is None and network.nodes is None:
        raise InputError(f"expected links from one of {', '.join(_SOURCES[1:])}, found none")
    with under(*([source] if source in ("graph", "file") else [])):
        drawing = _first_drawing(network, changing, contacts, rng, folder)
    index = _node_order(network, drawing, locations, source in ("radius", "nearest"))
    places = locations.places(index) if locations else None
    if source in ("radius", "nearest"):
        return _by_distance(network, index, locations)
    if changing is None:
        with under(source or "nodes"):
            return Topology(index.nodes, drawing.links(index), drawing.directed, places)

    def links(step: int, _: Floats | None, rng: np.random.Generator) -> Links:
        graph = changing(step, rng)
        with under(f"network (the graph of step {step})"):
            return _from_graph(graph, network).links(index, quiet=step > 1)

    return Topology(index.nodes, links, drawing.directed, places)


def _generator(network: Network) -> Any:
    from netsim.generators import Generator

    if not isinstance(network.args, dict | list | tuple | None):
        raise SettingError(("args",), f"expected a table or a list, found {brief(network.args)}")
    args = list(network.args) if isinstance(network.args, tuple) else network.args
    return Generator(network.generator or "", args or {})


def _changing_graph(network: Network) -> Callable[[int, np.random.Generator], Any] | None:
    if network.redraw:
        generator = _generator(network)
        if not generator.random:
            raise SettingError(("redraw",), "needs a random generator, without a seed of its own")
        return lambda step, rng: generator.draw(rng)
    return network.graph if callable(network.graph) else None


def _first_drawing(
    network: Network,
    changing: Callable[[int, np.random.Generator], Any] | None,
    contacts: Contacts | None,
    rng: Callable[[], np.random.Generator],
    folder: Folder,
) -> _Drawing:
    if changing is not None:
        return _from_graph(changing(1, rng()), network)
    if network.graph is not None:
        return _from_graph(network.graph, network)
    if network.generator is not None:
        return _from_graph(_generator(network).draw(rng()), network)
    if network.file is not None:
        from netsim.files.graphs import read_graph

        weighted = network.weight is not None
        graph = read_graph(network.file, folder, network.format, network.directed, weighted)
        return _from_graph(graph, network)
    if network.edges is not None:
        nodes = dict.fromkeys(node for edge in network.edges for node in edge)
        return _Drawing(nodes, list(network.edges), bool(network.directed))
    if contacts is None or network.radius is not None or network.nearest is not None:
        return _Drawing((), [], bool(network.directed))
    pairs = contacts.ends if contacts.directed else np.sort(contacts.ends, axis=1)
    edges = [(contacts.nodes[a], contacts.nodes[b]) for a, b in np.unique(pairs, axis=0).tolist()]
    if network.directed and not contacts.directed:
        edges += [(b, a) for a, b in edges]
    return _Drawing(contacts.nodes, edges, contacts.directed or bool(network.directed))


def _node_order(
    network: Network, drawing: _Drawing, locations: Locations | None, by_distance: bool
) -> NodeIndex:
    nodes = dict.fromkeys(drawing.nodes if network.nodes is None else network.nodes)
    if locations and network.nodes is None:
        extra = [node for node in locations.nodes if node not in nodes]
        if extra and not by_distance:
            warn(f"network: these nodes have a position but no links: {some(extra)}")
        nodes |= dict.fromkeys(extra)
    limits.at_most(len(nodes), limits.NODES, "nodes")
    if not nodes and not by_distance:
        raise InputError("expected at least one node, found none")
    return NodeIndex(nodes)


def _by_distance(network: Network, index: NodeIndex, locations: Locations | None) -> Topology:
    key = "radius" if network.nearest is None else "nearest"
    if locations is None:
        raise SettingError((key,), "needs positions or waypoints")
    places = locations.places(index)
    start = places.at(0.0)
    if unplaced := [node for node, at in zip(index.nodes, start, strict=True) if np.isnan(at[0])]:
        raise SettingError((key,), f"these nodes have no position: {some(unplaced)}")
    if network.nearest is None:
        from scipy.spatial import KDTree

        tree = KDTree(start)
        count = (tree.count_neighbors(tree, network.radius) - len(index)) // 2
    elif network.nearest >= len(index):
        raise SettingError((key,), f"expected at most {len(index) - 1}, found {network.nearest}")
    else:
        count = network.nearest * len(index)
    with under(key):
        limits.at_most(count, limits.LINKS, "links")
    # "Each node hears its k nearest" is one-way by nature.
    directed = network.nearest is not None if network.directed is None else network.directed

    def links(step: int, positions: Floats | None, _: object) -> Links:
        assert positions is not None
        if network.nearest is not None:
            return nearest(index.nodes, positions, network.nearest, directed)
        both_ways = within_radius(index.nodes, positions, network.radius or 0.0)
        if not directed:
            return both_ways
        return Links(index.nodes, np.column_stack(both_ways.arcs[:2]), directed=True)

    if places.waypoints:
        return Topology(index.nodes, links, directed, places, follows_places=True)
    return Topology(index.nodes, links(1, start, None), directed, places)
