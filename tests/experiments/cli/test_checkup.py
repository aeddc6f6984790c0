"""`netsim check` says what was read, and who can and cannot estimate the state."""

import networkx as nx
import pytest
from scenarios import XY, X, Y, real_data, six_nodes, tracking

import netsim
from netsim.engine.coverage import coverage, whole_graph
from netsim.experiments.checkup import checkup


def covered(edges, sensors):
    sensors = {node: netsim.Sensor(H=H, R=1) for node, H in sensors.items()}
    plan = tracking(network=nx.DiGraph(edges), sensors=sensors).plan
    return coverage(plan, whole_graph(plan))


def test_a_node_is_naive_unless_its_neighbourhood_sees_both_axes():
    found = covered(["ab", "ba", "bc", "cd", "ed"], {"a": X, "b": Y, "e": X})
    assert found.jointly_observable
    assert found.naive == ["c", "d", "e"]
    assert found.unreached == ["e"]


def test_two_halves_that_never_meet_form_no_observable_group():
    found = covered(["ac", "bc"], {"a": X, "b": Y})
    assert (found.jointly_observable, found.naive) == (True, ["a", "b"])
    assert found.unreached == ["a", "c", "b"]
    assert not covered(["ab", "ba"], {"a": X, "b": X}).jointly_observable


def test_reached_nodes_stay_bounded_and_the_unreached_one_does_not():
    edges, sensors = ["ab", "bc", "da"], {"a": netsim.Sensor(H=XY, R=1)}
    scenario = tracking(network=nx.DiGraph(edges), sensors=sensors, steps=100)
    variance = netsim.simulate(scenario, ["dhif"]).data.reported_mse[0, 0].to_pandas()
    growing = variance.columns[variance.loc[100] > 1.01 * variance.loc[50]].tolist()
    assert growing == coverage(scenario.plan, whole_graph(scenario.plan)).unreached == ["d"]


def test_the_check_says_which_nodes_are_placed_at_random_and_which_draw_it_describes():
    network = {"nodes": 5, "area": [9, 4], "positions": {0: [1, 1]}, "radius": 20}
    text = " ".join(checkup(tracking(network=network)).split())
    assert "5 nodes, 10 links in draw 0;" in text
    assert "at 1 distinct (x, y); 4 nodes placed in 9 × 4 by each draw; 0 moving" in text
    text = " ".join(checkup(tracking(network=network | {"speed": 1, "mobile": [2, 3]})).split())
    assert "10 links in the first 8 steps of draw 0;" in text and "; 2 moving" in text


def test_the_check_counts_the_network_and_the_work():
    text = checkup(six_nodes({"protocols": ["kla"], "sweep": {"rounds": [1, 2]}, "exact": False}))
    assert "6 nodes, 6 links; 1 component, 0 isolated nodes" in text
    assert f"1 point, 1 draw: {6 * 10 * 4} node steps" in text
    assert f"2 points, 2 draws: {6 * 10 * (2 + 3)} node steps" in text
    with pytest.raises(netsim.InputError, match=r"at channel\.loss = 2"):
        checkup(six_nodes({"protocols": ["kla"], "sweep": {"channel.loss": [0, 2]}}))


@pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")
@pytest.mark.parametrize(
    ("key", "name", "counts"),
    [
        ("file", "Airtel.gml", "16 nodes, 26 links"),
        ("file", "Airtel.graphml", "16 nodes, 26 links"),
        ("file", "Cogentco.gml", "197 nodes, 243 links"),
        ("file", "Cogentco.graphml", "197 nodes, 243 links"),
        ("file", "Abilene.dot", "22 nodes, 50 directed links"),
        ("file", "germany50.json", "50 nodes, 88 links"),
        ("file", "los_adj.csv", "207 nodes, 1,313 links; 2 components, 1 isolated node"),
        ("file", "minnesota.mat", "2,642 nodes, 3,303 links; 2 components"),
        ("file", "as20000102.txt", f"6,474 nodes, {13_895 - 1_323:,} links"),
        ("positions", "mote_locs.txt", "54 nodes in 2 dimensions"),
        ("positions", "strasbourg.csv", "240 nodes in 3 dimensions, at 80 distinct (x, y)"),
        ("trace", "grenoble.k7.gz", "50 nodes, 477 directed links"),
        ("trace", "Haggle3-Infocom5.csv", "22,459 contacts"),
        ("trace", "detailed_list_of_contacts_Hospital.dat_.gz", "75 nodes, 1,139 links"),
    ],
)
def test_the_check_prints_the_counts_of_real_files(key, name, counts):
    path = real_data(name)
    settings = {
        "file": {"network": {"file": path}},
        "positions": {"network": {"positions": path, "nearest": 3}},
        "trace": {"network": None, "channel": {"trace": path}},
    }[key]
    assert counts in checkup(tracking(sensors=[netsim.Sensor(nodes="all", H=XY, R=1)], **settings))


def test_it_says_what_will_be_slow_and_why():
    scenario = netsim.load_scenario("link-failure", {"protocols": ["kla", "fhs"]})
    assert "fhs: one trial at a time, since it is not written for lanes" in checkup(scenario)
    assert "kla: one trial at a time" in checkup(scenario.set({"runs": 10_000}))
    assert "Slow" not in checkup(scenario.set({"protocols": ["kla", "whs"]}))
