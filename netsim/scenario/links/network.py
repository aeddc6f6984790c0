"""The `[network]` table: the nodes, and which of them can hear each other."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from netsim import limits
from netsim.channels.links import Links, link_keys
from netsim.channels.places import Places
from netsim.channels.playback import Contacts
from netsim.channels.proximity import Proximity
from netsim.channels.topology import DrawnGraphs, FreshRng, Topology
from netsim.errors import InputError, SettingError, brief, counted, some, under, warn
from netsim.files.graphs.drawing import Drawing
from netsim.files.source import DataFolder, FileSetting
from netsim.files.times.instants import Start
from netsim.scenario.links.graph_functions import GraphFunction, warn_of_shared_state, with_draw_rng
from netsim.scenario.links.places import Locations, PlacesSetting
from netsim.scenario.links.random_places import AreaSetting, SpeedSetting, with_random_places
from netsim.scenario.values.accepted import (
    Boolean,
    ByNode,
    DataTable,
    GraphByStep,
    Keys,
    NodeChoice,
    NodeIds,
    NodePairs,
    Number,
    Numbers,
    Time,
    Whole,
)
from netsim.settings import (
    Count,
    Flag,
    NodeIndex,
    Nodes,
    NonNegative,
    OptionalKey,
    PlainKey,
    Selection,
    Settings,
    declare,
    is_graph,
    listed,
    node_id,
    pair,
    plain,
    scenario_table,
)

_Format = Literal[
    "edgelist", "adjlist", "adjacency", "graphml", "gexf", "gml", "dot", "json", "pajek"
]


def _edge(value: object) -> tuple[Any, ...]:
    """Two node ids, and perhaps a weight."""
    ends = listed(value)
    if not isinstance(ends, list) or len(ends) != 3:
        return pair(ends)
    weight = plain(ends[2])
    if type(weight) not in (int, float):
        raise InputError(f"expected a pair of node ids, found {brief(value)}")
    return *pair(ends[:2]), weight


_Edges = Annotated[
    tuple[Annotated[tuple[Any, ...], PlainValidator(_edge)], ...], BeforeValidator(listed)
]


def _redraw(value: object) -> object:
    if isinstance(value, bool) or (isinstance(value, str) and value == "draw"):
        return value
    raise InputError(f'expected true, false or "draw", found {brief(value)}')


def _numbered(value: object) -> object:
    """A count stands for so many nodes, numbered from 0."""
    if type(value) is not int:
        return value
    if value < 1:
        raise InputError(f"expected a list of node ids, or a count of at least 1, found {value}")
    limits.at_most(value, limits.NODES, "nodes")
    return list(range(value))


_Redraw = Annotated[bool | Literal["draw"], PlainValidator(_redraw)]
_NodesOrCount = Annotated[Nodes, BeforeValidator(_numbered)]


@scenario_table("network")
class Network(Settings):
    """The nodes, and which of them can hear each other.

    The links come from one of `graph`, `edges`, `generator`, `file`, `radius` and `nearest`. Node
    ids are labels: 7 and "7" are the same node.
    """

    graph: OptionalKey[Any, GraphByStep] = declare(
        "A NetworkX graph, or a function that returns one from `(step, rng)` or from "
        "`(step, rng, draw_rng)`.",
        default=None,
    )
    edges: OptionalKey[_Edges, NodePairs] = declare(
        "Pairs of node ids. If `directed`, `[a, b]` means that b hears a. With `weight`, write "
        "`[a, b, weight]`.",
        default=None,
    )
    generator: PlainKey[str | None] = declare(
        'The name of a NetworkX generator from `netsim list`, such as `"cycle_graph"`. Its '
        "nodes are numbered from 0.",
        default=None,
    )
    args: OptionalKey[Any, Keys | Sequence[Any]] = declare(
        "The generator's arguments, as a dict or a list.", default=None
    )
    redraw: OptionalKey[_Redraw, Boolean | Literal["draw"]] = declare(
        'With `"draw"`, a random generator makes [a new graph for each draw](topologies.md). With '
        "`true`, it makes one at each step. Otherwise the graph is the same in all draws.",
        default=None,
    )
    file: OptionalKey[FileSetting, DataTable] = declare(
        "A [graph file](files.md#graphs), or a DataFrame or array of edges or of an adjacency "
        "matrix.",
        default=None,
    )
    format: PlainKey[_Format | None] = declare(
        'The file\'s format, such as `"edgelist"` or `"adjacency"`, if its content leaves doubt.',
        default=None,
    )
    radius: OptionalKey[NonNegative, Number] = declare(
        "Link the nodes that are at most this far apart.", default=None
    )
    nearest: OptionalKey[Count, Whole] = declare(
        "Each node hears so many of its nearest nodes. These links are directed, unless "
        "`directed = false`.",
        default=None,
    )
    nodes: OptionalKey[_NodesOrCount, NodeIds | Whole] = declare(
        "All node ids, in order; by default in the order of first mention. List them to add "
        "isolated nodes, or nodes that a function's first graph lacks. A count gives so many "
        "nodes, numbered from 0.",
        default=None,
    )
    directed: OptionalKey[Flag, Boolean] = declare(
        "Whether links run one way. By default the source of the links decides.", default=None
    )
    weight: PlainKey[Literal["delivery"] | None] = declare(
        'With `"delivery"`, an edge\'s weight is the chance that each message arrives, and 0 is '
        "no link.",
        default=None,
    )
    positions: OptionalKey[PlacesSetting, ByNode] = declare(
        "`{ id = [x, y] }`, or a [file](files.md#positions), a DataFrame or an array.", default=None
    )
    waypoints: OptionalKey[PlacesSetting, ByNode] = declare(
        "For [moving nodes](channels.md#distance-and-motion): `{ id = [[time, x, y], ...] }`, "
        "or a file or a DataFrame.",
        default=None,
    )
    area: OptionalKey[AreaSetting, Numbers] = declare(
        "`[width, height]`. Each draw places the nodes in it "
        "[at random](topologies.md#random-deployments), except those that have a position or "
        "waypoints.",
        default=None,
    )
    speed: OptionalKey[SpeedSetting, Numbers] = declare(
        "`[low, high]`, or one speed, in units of length per second. The nodes that `area` places "
        "then move by [random waypoints](topologies.md#random-motion).",
        default=None,
    )
    pause: OptionalKey[NonNegative, Number] = declare(
        "The seconds that a node rests at each random waypoint; by default none.", default=None
    )
    mobile: OptionalKey[Selection, NodeChoice] = declare(
        "The nodes that move at `speed`, if not all that `area` places.", default=None
    )
    origin: OptionalKey[Start, Time] = declare(
        "The time at step 0 in a [file of waypoints](files.md#one-clock): seconds, a date, or "
        '`"first"`.',
        default=None,
    )
    degrees: OptionalKey[Flag, Boolean] = declare(
        "Whether coordinates are [longitude and latitude](files.md#longitude-and-latitude), to "
        "be projected to metres.",
        default=None,
    )


def _graph_as_network(value: Any) -> object:
    return Network(graph=value) if is_graph(value) or callable(value) else value


NetworkSetting = Annotated[Network, BeforeValidator(_graph_as_network)]
_SOURCES = ("graph", "edges", "generator", "file", "radius", "nearest")


def _links(drawing: Drawing, index: NodeIndex, name: str | None) -> Links:
    """The distinct links. What had to be tidied gets one warning under `name`, if there is one."""
    limits.at_most(len(drawing.edges), limits.LINKS, "links")
    index.select(drawing.nodes)
    ends = index.ends(drawing.edges)
    loops = ends[:, 0] == ends[:, 1]
    delivery = np.ones(len(ends)) if drawing.delivery is None else np.array(drawing.delivery)
    keys = link_keys(ends, len(index), drawing.directed)
    _, first, link = np.unique(keys, return_index=True, return_inverse=True)
    differs = (delivery != delivery[first][link]) & ~loops
    if differs.any():
        edge = differs.argmax()
        advice = "" if drawing.directed else ", or set directed = true"
        raise InputError(
            f"edge {drawing.edges[edge]} has the weights {delivery[first[link[edge]]]:g} and "
            f"{delivery[edge]:g}; give each link one{advice}"
        )
    used = ~loops & (delivery > 0)
    if name:
        parallel = int(used.sum() - used[first].sum())
        self_loops = int((loops & (delivery > 0)).sum())
        opposed = bool((ends[:, 0] != ends[first[link], 0]).any())
        _warn_of_tidying(name, parallel, self_loops, opposed)
    chances = None if drawing.delivery is None else delivery[used]
    return Links(index.nodes, ends[used], drawing.directed, chances)


def _warn_of_tidying(name: str, parallel: int, self_loops: int, opposed: bool) -> None:
    """Edges are `opposed` if one of an undirected link names its ends the other way round."""
    done = []
    if parallel:
        done.append(f"merged {counted(parallel, 'parallel edge')}")
    if self_loops:
        done.append(f"dropped {counted(self_loops, 'self-loop')}")
    if done:
        advice = "; if an edge runs one way only, set directed = true" if opposed else ""
        warn(f"{name}: {' and '.join(done)}{advice}")


def _from_graph(graph: Any, network: Network) -> Drawing:
    if not is_graph(graph):
        raise InputError(f"expected a NetworkX graph, found {brief(graph)}")
    ids = {node: node_id(node) for node in graph}
    if len(set(ids.values())) < len(ids):
        names = list(ids.values())
        raise InputError(f"two nodes have the id {next(n for n in names if names.count(n) > 1)!r}")
    edges = [(ids[a], ids[b]) for a, b in graph.edges()]
    delivery = None
    if network.weight:
        delivery = [weight for _, _, weight in graph.edges(data="weight")]
        for edge, weight in zip(edges, delivery, strict=True):
            if not isinstance(weight, int | float | np.number) or not 0 <= weight <= 1:
                raise InputError(f"edge {edge}: expected a weight in [0, 1], found {weight!r}")
    drawing = Drawing(list(ids.values()), edges, graph.is_directed(), delivery)
    return drawing.with_direction(network.directed)


def _from_edges(edges: Sequence[tuple[Any, ...]], network: Network) -> Drawing:
    for number, edge in enumerate(edges):
        with under("edges", number):
            if network.weight and not (len(edge) == 3 and 0 <= edge[2] <= 1):
                raise InputError(f"expected two node ids and a weight in [0, 1], found {edge}")
            if not network.weight and len(edge) == 3:
                raise InputError(
                    f'expected a pair of node ids, found {edge}; a third needs weight = "delivery"'
                )
    pairs = [edge[:2] for edge in edges]
    delivery = [edge[2] for edge in edges] if network.weight else None
    return Drawing(_mentioned(pairs), pairs, bool(network.directed), delivery)


def _mentioned(pairs: Iterable[tuple[str, str]]) -> list[str]:
    return list(dict.fromkeys(node for ends in pairs for node in ends))


def as_edges(network: Network) -> dict[str, Any]:
    """The keys of a network that is given as a graph, with `edges` in the graph's place."""
    drawing = _from_graph(network.graph, network)
    table = {key: value for key, value in network.given().items() if key != "graph"}
    if network.nodes is None and drawing.nodes != _mentioned(drawing.edges):
        table["nodes"] = drawing.nodes
    edges: list[Any] = drawing.edges
    if drawing.delivery is not None:
        edges = [(*ends, float(p)) for ends, p in zip(edges, drawing.delivery, strict=True)]
    return table | {"directed": drawing.directed, "edges": edges}


def sources_of(network: Network) -> list[str]:
    """The keys that give it links."""
    return [key for key in _SOURCES if getattr(network, key) is not None]


def build_topology(
    network: Network,
    locations: Locations | None,
    contacts: Contacts | None,
    rng: FreshRng,
    folder: DataFolder,
) -> Topology:
    """`rng` makes the stream that draws a random graph which then stays fixed."""
    sources = sources_of(network)
    if len(sources) > 1:
        raise InputError(f"expected links from one key, found {' and '.join(sources)}")
    source = sources[0] if sources else None
    if source != "generator":
        network.refuse(("args", "redraw"), "has no effect without generator")
    if source != "file":
        network.refuse(("format",), "has no effect without file")
    if source not in ("file", "graph", "edges"):
        network.refuse(("weight",), "needs a file, a graph or edges that have weights")

    changing = _changing_graph(network)
    if source is None and contacts is None and network.nodes is None:
        raise InputError(f"expected links from one of {', '.join(_SOURCES[1:])}, found none")
    key = [source] if source in ("graph", "file") else []  # the others name their keys themselves
    with under(*key):
        drawing = _first_drawing(network, changing, contacts, rng, folder)
    index = _node_order(network, drawing, locations, source in ("radius", "nearest"))
    places = _places(network, index, locations)
    if source in ("radius", "nearest"):
        return by_distance(network, index, places)
    if changing is None:
        with under(source or "nodes"):
            fixed = _links(drawing, index, network.file.path if network.file else "network")
        return Topology(index.nodes, fixed, drawing.directed, places)

    def links(step: int, rng: np.random.Generator, fresh: FreshRng) -> Links:
        graph = changing(step, rng, fresh)
        with under(f"network (the graph of step {step})"):
            return _links(_from_graph(graph, network), index, "network" if step == 1 else None)

    graphs = DrawnGraphs(links, each_step=network.redraw != "draw")
    return Topology(index.nodes, graphs, drawing.directed, places)


def _places(network: Network, index: NodeIndex, locations: Locations | None) -> Places | None:
    if network.area is not None and not len(index):
        raise SettingError(("nodes",), "this key is required with area; give their ids or count")
    given = locations.places(index) if locations else None
    places = with_random_places(given, network, index)
    if places and (unplaced := _unplaced(index, places)):
        warn(f"network: these nodes have no position: {some(unplaced)}")
    return places


def _unplaced(index: NodeIndex, places: Places) -> list[str]:
    return [index.nodes[node] for node in np.flatnonzero(np.isnan(places.at(0.0)[:, 0]))]


def _generator(network: Network) -> Any:
    from netsim.scenario.links.generators import Generator

    if not isinstance(network.args, dict | list | tuple | None):
        raise SettingError(("args",), f"expected a table or a list, found {brief(network.args)}")
    args = list(network.args) if isinstance(network.args, tuple) else network.args
    return Generator(network.generator or "", args or {})


def _changing_graph(network: Network) -> GraphFunction | None:
    if network.redraw:
        generator = _generator(network)
        if not generator.random:
            raise SettingError(("redraw",), "needs a random generator, without a seed of its own")
        if network.redraw == "draw":
            return lambda step, rng, fresh: generator.draw(fresh())
        return lambda step, rng, fresh: generator.draw(rng)
    if not callable(network.graph):
        return None
    function = with_draw_rng(network.graph)
    warn_of_shared_state(network.graph)
    return function


def _first_drawing(
    network: Network,
    changing: GraphFunction | None,
    contacts: Contacts | None,
    rng: FreshRng,
    folder: DataFolder,
) -> Drawing:
    if changing is not None:
        return _from_graph(changing(1, rng(), rng), network)
    if network.graph is not None:
        return _from_graph(network.graph, network)
    if network.generator is not None:
        return _from_graph(_generator(network).draw(rng()), network)
    if network.file is not None:
        from netsim.files.graphs.formats import read_graph

        weighted = network.weight is not None
        return read_graph(network.file, folder, network.format, network.directed, weighted)
    if network.edges is not None:
        return _from_edges(network.edges, network)
    if contacts is None or network.radius is not None or network.nearest is not None:
        return Drawing([], [], bool(network.directed))
    if contacts.directed and network.directed is False:
        raise SettingError(("directed",), "the trace is directed; leave this key out")
    pairs = contacts.ends if contacts.directed else np.sort(contacts.ends, axis=1)
    edges = [(contacts.nodes[a], contacts.nodes[b]) for a, b in np.unique(pairs, axis=0).tolist()]
    # A list of nodes picks a part of the trace; the channel warns of the rest.
    kept = set(contacts.nodes if network.nodes is None else network.nodes)
    nodes = [node for node in contacts.nodes if node in kept]
    drawing = Drawing(nodes, [edge for edge in edges if kept.issuperset(edge)], contacts.directed)
    return drawing.with_direction(network.directed)


def _node_order(
    network: Network, drawing: Drawing, locations: Locations | None, from_places: bool
) -> NodeIndex:
    nodes = dict.fromkeys(drawing.nodes if network.nodes is None else network.nodes)
    if locations and network.nodes is None:
        extra = [node for node in locations.nodes if node not in nodes]
        if extra and not from_places:
            warn(f"network: these nodes have a position but no links: {some(extra)}")
        nodes |= dict.fromkeys(extra)
    limits.at_most(len(nodes), limits.NODES, "nodes")
    if not nodes and not from_places:
        raise InputError("expected at least one node, found none")
    return NodeIndex(nodes)


def by_distance(network: Network, index: NodeIndex, places: Places | None) -> Topology:
    key = "radius" if network.nearest is None else "nearest"
    if places is None:
        raise SettingError((key,), "needs positions or waypoints, or an area")
    start, unplaced = places.at(0.0), _unplaced(index, places)
    if unplaced:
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
    rule = Proximity(index.nodes, directed, network.radius or 0.0, network.nearest)
    if places.waypoints or places.random or places.true_states:
        return Topology(index.nodes, rule, directed, places)
    return Topology(index.nodes, rule.links(start), directed, places)
