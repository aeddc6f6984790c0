"""Positions and waypoints from files, and the links that they give."""

import io

import numpy as np
import pytest
from scipy.io import savemat

import netsim
from netsim import InputError, InputWarning

POINTS = {"0": [1.5, 2], "1": [3, -4]}


@pytest.mark.parametrize(
    "text",
    [
        "0 1.5 2\n1 3 -4\n",
        "x,y\n1.5,2\n3,-4\n",
        ",x,y\n0,1.5,2\n1,3,-4\n",
        'graph { 0 [pos="1.5,2!"]; 1 [pos="3,-4"] }',
        "graph [ node [ id 0 graphics [ x 1.5 y 2 ] ] node [ id 1 x 3 y -4 ] ]",
        '{"nodes": [{"id": 0, "pos": [1.5, 2]}, {"id": 1, "pos": [3, -4]}], "edges": []}',
    ],
)
def test_positions_come_from_tables_and_from_graph_files(read, text):
    assert read.positions(text) == POINTS


def test_one_mat_file_gives_both_the_graph_and_the_positions(read):
    buffer = io.BytesIO()
    points = np.arange(8.0).reshape(4, 2)
    savemat(buffer, {"A": np.eye(4)[::-1], "xy": points})
    file = read.file(buffer.getvalue())
    topology = read.scenario(network={"file": file, "positions": file}).plan.channel.topology
    assert topology.fixed.ends.tolist() == [[0, 3], [1, 2]]
    assert topology.places.fixed.tolist() == points.tolist()


def test_height_keeps_stacked_nodes_apart(read):
    file = read.file("mac,x,y,z\n05-43-aa,0,0,0\n05-43-ab,0,0,1\n05-43-ac,0,0,2.5\n")
    scenario = read.scenario(network={"positions": file, "radius": 1})
    assert scenario.nodes == ("05-43-aa", "05-43-ab", "05-43-ac")
    assert scenario.plan.channel.topology.fixed.ends.tolist() == [[0, 1]]


def test_longitude_is_x_and_gets_a_warning(read):
    with pytest.warns(InputWarning, match="distances are in degrees"):
        assert read.positions("id,lat,lon\n0,2,1.5\n1,-4,3\n") == POINTS


def test_nodes_without_a_position_or_without_links_are_kept_and_named(read):
    network = {"edges": [["a", "b"]], "positions": read.file("a,1,2\nb,,\nc,3,4\n")}
    with pytest.warns(InputWarning) as caught:
        assert read.scenario(network=network).nodes == ("a", "b", "c")
    assert [str(warning.message) for warning in caught] == [
        "network: these nodes have a position but no links: c",
        "network: these nodes have no position: b",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5 2 0\n3 -4 0\n", "may hold ids or coordinates"),
        ("1 2\n3 4\n", "may hold ids or coordinates"),
        ("a,1,2\nb,3,4\na,1,3\n", "line 3: node 'a' already has another position"),
        ("a,1,2\nb,3,1e308\n", "positions.b: expected numbers up to 1e.150"),
        ("a,1,2\nb,3,4,5\n", "line 1: column 4: expected a number"),
    ],
)
def test_unclear_positions_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read.positions(text)


def test_a_node_moves_along_its_table_and_is_linked_while_in_range(read):
    network = {
        "positions": {"base": [0, 0]},
        "waypoints": read.file("time (ms),node,x,y\n7000,rover,-3,0\n1000,rover,3,0\n"),
        "radius": 1.5,
    }
    scenario = read.scenario(network=network, rounds=1)
    history = scenario.plan.links(0)
    assert [step.positions[1, 0, 0] for step in history] == [3, 2, 1, 0, -1, -2, -3, -3]
    sizes = netsim.simulate(scenario, ["local"]).data.component_size.sel(node="base")
    assert sizes.values.ravel().tolist() == [1, 1, 2, 2, 2, 1, 1, 1]


def test_a_node_cannot_be_in_two_places_at_once(read):
    with pytest.raises(InputError, match="line 2: its times cannot tell the rows apart"):
        read.waypoints("0,a,1,2\n0,a,1,3\n0,a,1,4\n")
