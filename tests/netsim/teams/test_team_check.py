"""`netsim check` names the robots that can never be located."""

import re

import networkx as nx
import numpy as np
import pytest
from recorded_team import READINGS, recorded, without
from teams import points, unicycles

import netsim


def named(scenario, heading):
    row = re.search(rf"^{heading} +(.*(\n {{15}}.*)*)", scenario.check(), re.MULTILINE)[1]
    return set(re.findall(r"\w+", row.partition(":")[2].partition("(")[0]))


@pytest.mark.parametrize("seed", range(8))
def test_the_robots_named_are_those_whose_variance_grows_without_bound(seed):
    rng = np.random.default_rng(seed)
    sensors = [netsim.Sensor(nodes=[0], kind="offset", of="landmarks", R=0.1)]
    for observer, target in nx.gnm_random_graph(6, 5, seed=seed, directed=True).edges:
        sensors.append(netsim.Sensor(nodes=[observer], kind="offset", of=[target], R=0.1))
    links = nx.gnp_random_graph(6, 0.6, seed=int(rng.integers(1000)), directed=True)
    system = netsim.System(F=np.eye(2), Q=1, P0=1)
    scenario = points(6, system=system, sensors=sensors, network=links, steps=40, rounds=1)
    variances = netsim.simulate(scenario, ["centralized", "ci"]).data.variance.isel(draw=0, state=0)
    growing = variances.sel(step=40) > 1.5 * variances.sel(step=20)
    central, own = ({str(node) for node in np.flatnonzero(row)} for row in growing.values)
    assert named(scenario, "Unlocated") == central
    assert named(scenario, "Unreached") == own - central


@pytest.mark.parametrize(
    ("reading", "locates"),
    [
        ({"H": [[1, 0, 0], [0, 1, 0]]}, True),
        ({"H": [[0, 0, 1]]}, False),  # a compass
        ({"h": lambda x: [(x[0] - 4) ** 2 + x[1] ** 2]}, True),  # it has no slope at the start
        ({"kind": "range_bearing", "of": ["mast"], "detection": 0}, False),
    ],
)
@pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")
def test_only_a_sensor_that_tells_the_position_anchors_a_team(reading, locates):
    sensors = [
        netsim.Sensor(nodes=[0], R=1, **reading),
        netsim.Sensor(nodes=[1], kind="range_bearing", of=[0, 2], R=1),
    ]
    lost = named(unicycles().set({"sensors": sensors}), "Unlocated")
    assert lost == ({"3", "4"} if locates else set("01234"))


def test_in_a_recording_only_the_sightings_that_it_has_count():
    assert named(recorded(), "Unlocated") == set()
    alone = without(READINGS, "node == 'cat' or target == 'cat'")
    assert named(recorded({"measurements.file": alone}), "Unlocated") == {"cat"}
