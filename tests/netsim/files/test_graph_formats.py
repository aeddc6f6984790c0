"""Adjacency lists, Pajek, GEXF and ns-2, and the finer rules of DOT and GraphML."""

import networkx as nx
import numpy as np
import pytest

from netsim import InputError, InputWarning, limits
from netsim.files.graphs import formats as graphs


def links(graph):
    return {"-".join(sorted(map(str, edge))) for edge in graph.edges}


@pytest.mark.parametrize(
    "graph",
    [
        nx.star_graph(3),
        nx.star_graph(["hub", "a", "b"]),
        nx.balanced_tree(2, 2),
        nx.complete_bipartite_graph(3, 3),
        nx.path_graph(4),
        *(nx.gnp_random_graph(7, 0.4, seed=seed) for seed in range(5)),
    ],
)
def test_an_adjacency_list_keeps_every_link(read, graph):
    both_ways = [f"{node}: {', '.join(map(str, graph[node]))}".replace(",", "") for node in graph]
    for lines in nx.generate_adjlist(graph), both_ways:
        nodes, found = read.graph("# a graph\n" + "\n".join(lines))
        assert (set(nodes), found) == (set(map(str, graph)), links(graph))


def test_rows_that_may_be_neighbours_or_edges_need_their_format(read):
    text = "0 1 2\n1 3 4\n2 5 6\n3 7 8\n"
    with pytest.warns(InputWarning, match='read as an edge list.*"adjlist"'):
        assert read.graph(text) == read.graph(text, format="edgelist")
    assert len(read.graph(text, format="adjlist")[1]) == 8
    assert read.graph("a b c\n", format="adjlist", directed=True)[1] == {"a>b", "a>c"}
    with pytest.raises(InputError, match=r"may be a title.*skip = 1"):
        read.graph("Site plan\n" + text, format="adjlist")


@pytest.mark.parametrize("counts", ["4 3", "4 4 3", "4\n3", "4"])
def test_a_line_of_counts_is_no_link(read, counts):
    with pytest.warns(InputWarning, match="line 1: .* taken for its counts"):
        assert read.graph(f"{counts}\n0 1\n1 2\n2 3\n") == (list("0123"), {"0-1", "1-2", "2-3"})


def test_counts_add_isolated_nodes_and_can_be_declared_data(read):
    with pytest.warns(InputWarning, match="counts"):
        assert read.graph("5 2\n1 2\n2 3\n")[0] == list("12345")
    assert "2-5" in read.graph("5 2\n1 2\n2 3\n", {"header": False})[1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("strict graph { a -- b [weight=0.5]; b -- a [weight=0.9] }", {"a-b": 0.9}),
        ("strict graph { a -- b [weight=0.5]; edge [weight=1]; a -- b }", {"a-b": 0.5}),
        (
            "graph { edge [weight=1]; subgraph s { edge [weight=0.2] } subgraph s { c -- d } }",
            {"c-d": 0.2},
        ),
        (
            "graph { subgraph x {subgraph s {a}} subgraph y {subgraph s {b} -- c [weight=1]} }",
            {"b-c": 1},
        ),
        ("graph { n°1 -- b [weight=1] }", {"b-n°1": 1}),
        (
            '*Vertices 3\n1 "a b" 0.1 0.2\n2 c\n3 d\n*Arcs\n1 2 0.5 c Blue\n*Edges\n2 3 c Red\n',
            {"a b>c": 0.5, "c>d": 1, "d>c": 1},
        ),
        ("*Network n\n*vertices 3\n*Edgeslist\n1 2 3\n", {"1-2": 1, "1-3": 1}),
        ('*Vertices 2\n1 "x"\n2 "x"\n*Matrix\n0 0.5\n0 0\n', {"1>2": 0.5}),
        (
            '<gexf><graph defaultedgetype="directed"><nodes><node id="a"/><node id="b"/>'
            '<node id="c"/></nodes><edges><edge source="a" target="b" weight="0.5"/>'
            '<edge source="b" target="c" type="mutual"/></edges></graph></gexf>',
            {"a>b": 0.5, "b>c": 1, "c>b": 1},
        ),
        ("%MatrixMarket matrix coordinate pattern symmetric\n3 3 1\n3 1", {"0-2": 1}),
    ],
)
def test_a_format_means_what_its_definition_says(read, text, expected):
    assert read.weighted(text)[1] == expected


def test_a_nested_graphml_graph_has_its_own_direction(read):
    text = """<graphml><graph edgedefault="undirected"><node id="c"/><node id="g">
        <graph edgedefault="directed"><node id="a"/><node id="b"/><edge source="a" target="b"/>
        </graph></node><edge source="b" target="c"/></graph></graphml>"""
    assert read.graph(text)[1] == {"a>b", "b>c", "c>b"}


def test_gexf_and_pajek_give_positions(read):
    graph = nx.Graph([("a", "b")])
    drawn = {"a": {"x": 1.5, "y": 2.0, "z": 0.0}, "b": {"x": 3.0, "y": -4.0, "z": 0.0}}
    nx.set_node_attributes(graph, {node: {"position": at} for node, at in drawn.items()}, "viz")
    gexf = "\n".join(nx.generate_gexf(graph))
    pajek = '*Vertices 2\n1 "a" 1.5 2 0.5\n2 "b" 3 -4 0.5\n'
    assert read.positions(gexf) == read.positions(pajek) == {"a": [1.5, 2], "b": [3, -4]}


@pytest.mark.parametrize(
    "write", [nx.generate_edgelist, nx.generate_graphml, nx.generate_gml, nx.generate_pajek]
)
def test_too_many_links_are_refused_before_the_file_is_parsed(read, monkeypatch, write):
    text = "\n".join(write(nx.path_graph("abcde"))) + "\n"
    monkeypatch.setattr(limits, "LINKS", 4)
    assert len(read.graph(text)[1]) == 4
    monkeypatch.setattr(limits, "LINKS", 3)
    monkeypatch.setattr(graphs, "split", None)
    unread = {name: own._replace(read=None) for name, own in graphs._DOCUMENTS.items()}
    monkeypatch.setattr(graphs, "_DOCUMENTS", unread)
    with pytest.raises(InputError, match=r"at most 3 links.*found 4"):
        read.graph(text)


NS2 = """# made by setdest
$node_(0) set X_ 0.0
$node_(0) set Y_ 10
$node_(0) set Z_ 0.0
$god_ set-dist 0 1 1
$ns_ at 1.0 "$node_(0) setdest 100.0 10.0 10.0"
$ns_ at 3.0 "$node_(0) setdest 20.0 20.0 5.0"
$ns_ at 7.0 "$node_(0) set X_ -5"
"""


def test_an_ns2_node_waits_turns_before_its_goal_stops_and_jumps(read):
    plan = read.scenario(network={"waypoints": read.file(NS2), "radius": 1}).plan
    expected = [[0, 10], [10, 10], [20, 10], [20, 15], [20, 20], [20, 20], [-5, 20], [-5, 20]]
    np.testing.assert_allclose([step.positions[0, :, 0] for step in plan.links(0)], expected)
    with pytest.raises(InputError, match="line 6: expected ns-2's set"):
        read.waypoints(NS2.replace("100.0 ", ""))


def test_a_seeded_generator_gives_the_graph_of_networkx(read):
    network = {"generator": "erdos_renyi_graph", "args": {"n": 9, "p": 0.4, "seed": 1}}
    found = read.scenario(network=network).plan.channel.topology.fixed.ends.tolist()
    assert found == sorted(map(list, nx.erdos_renyi_graph(9, 0.4, seed=1).edges))


def test_numpy_integers_in_an_id_name_the_same_node(read):
    cell = tuple(np.array([0, 1]))
    network = {"edges": [((0, 0), cell), ((0, 1), (1, 1))]}
    assert read.scenario(network=network).nodes == ("(0, 0)", "(0, 1)", "(1, 1)")
