"""Graphs, places and paths that each draw has for itself."""

import math
import re
from functools import partial, wraps

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scenarios import tracking
from scipy import stats
from scipy.spatial import distance_matrix

import netsim
from netsim.channels.history import link_history
from netsim.channels.mobility import Area

SQUARE = {"nodes": 2, "area": [1, 1], "radius": 0.3}
MOVING = {"nodes": 6, "area": [60, 40], "speed": [2, 9], "pause": 1.5}


def history(network, draws, steps=8, **settings):
    plan = tracking(network=network, sensors=[], steps=steps, **settings).plan
    return list(link_history(plan.channel, steps, plan.seed, range(draws)))


def positions(network, draws, steps=8, **settings):
    """Steps × nodes × coordinates × draws."""
    return np.array([step.positions for step in history(network, draws, steps, **settings)])


def arcs(step, lane, tick=0):
    state = step.slots[tick].state
    live = state.live[:, lane]
    return set(zip(state.links.arcs.sender[live], state.links.arcs.receiver[live], strict=True))


def assert_share(found, expected, count, rounding=0.0):
    """Within four standard errors."""
    allowed = 4 * math.sqrt(expected * (1 - expected) / count) + rounding
    np.testing.assert_allclose(found, expected, atol=allowed, rtol=0)


@pytest.mark.parametrize(
    ("motion", "expected"),
    [
        ({}, math.pi * 0.3**2 - 8 * 0.3**3 / 3 + 0.3**4 / 2),
        ({"speed": [0.01, 0.1]}, 0.321),
        ({"speed": 0.05}, 0.321),
    ],
)
def test_two_nodes_are_linked_as_often_as_theory_says_from_the_first_step_on(motion, expected):
    steps = history(SQUARE | motion, 160_000, steps=20, rounds=1)
    assert_share([step.after.up.mean() for step in steps], expected, 160_000, rounding=0.0005)


def plain_walk(rng, area, low, high, pause, times, count=300_000):
    """One node's random waypoints, from a uniform start."""
    points = rng.uniform(0, area, (count, 2))
    legs = np.linalg.norm(np.diff(points, axis=0), axis=1) / rng.uniform(low, high, count - 1)
    moments = np.cumsum(np.column_stack([np.append(0, legs), np.full(count, pause)]))
    assert moments[-1] > times[-1]
    return np.column_stack([np.interp(times, moments, x) for x in points.repeat(2, axis=0).T])


def test_the_first_step_and_a_late_one_are_like_a_plain_walk_that_has_settled():
    """In place, in speed, and in the share of nodes at rest."""
    network = {"nodes": 1, "area": [90, 30], "speed": [0.5, 8], "pause": 6}
    times = (5000 + 200 * np.arange(20_000)[:, None] + [0, 1]).ravel()
    walk = plain_walk(np.random.default_rng(0), [90, 30], 0.5, 8, 6, times)
    found = positions(network, 20_000, steps=61, rounds=0)[:, 0]
    covered = np.linalg.norm(walk[1::2] - walk[::2], axis=1).round(9)
    for here, then in found[:2], found[-2:]:
        own = np.linalg.norm(then - here, axis=0).round(9)
        for a, b in (here[0], walk[::2, 0]), (here[1], walk[::2, 1]), (own, covered):
            assert stats.ks_2samp(a, b).pvalue > 1e-3


@pytest.mark.parametrize(("area", "expected"), [((1, 1), 0.5214054332), ((3, 1e-9), 1.0)])
def test_the_mean_distance_is_that_of_the_square_and_of_the_line(area, expected):
    assert Area(*area).mean_distance == pytest.approx(expected, rel=1e-9)


def test_a_path_depends_neither_on_other_nodes_nor_on_the_length_of_a_step():
    path = positions(MOVING, 5, steps=30)
    np.testing.assert_array_equal(positions(MOVING | {"nodes": 9}, 5, steps=30)[:, :6], path)
    system = netsim.constant_velocity(dt=10, q=1)
    np.testing.assert_array_equal(positions(MOVING, 5, steps=3, system=system), path[9::10])


def test_given_nodes_keep_their_places_and_only_mobile_ones_move():
    given = {"positions": {0: [-5, 7]}, "waypoints": {1: [[0, 0, 0], [8, 8, 0]]}}
    found = positions(MOVING | given | {"mobile": [4, 5], "pause": 0}, 4)
    assert (np.array([[-5], [7]]) == found[:, 0].T).all()
    assert (np.arange(1, 9) == found[:, 1, 0].T).all()
    moves = (found != found[0]).any(axis=(0, 2))
    assert moves.tolist() == [[own] * 4 for own in (False, True, False, False, True, True)]
    assert len(np.unique(found[0, 2:])) == 4 * 2 * 4
    assert (found[:, 2:] >= 0).all() and (found[:, 2:] <= [[60], [40]]).all()


@pytest.mark.parametrize("count", [7, 70])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("rule", [{"radius": 14}, {"nearest": 2}])
def test_each_draw_has_the_links_of_its_own_positions(rule, directed, count):
    for step in history(MOVING | rule | {"nodes": count, "directed": directed}, 3, steps=3):
        for lane in range(3):
            distances = distance_matrix(*[step.positions[..., lane]] * 2) + 1e9 * np.eye(count)
            hears = distances <= rule.get("radius", np.sort(distances, axis=1)[:, 1:2])
            hears = hears if directed else hears | hears.T
            assert arcs(step, lane) == set(zip(*np.nonzero(hears.T), strict=True))


def scripted(scenario, draw):
    """The same scenario, with that draw's positions as every draw's waypoints."""
    path = np.array([step.positions[..., 0] for step in scenario.plan.links(draw)])
    times = np.arange(1, len(path) + 1)
    waypoints = {i: np.column_stack([times, path[:, i]]) for i in range(path.shape[1])}
    return scenario.set({"network": {"waypoints": waypoints, "radius": scenario.network.radius}})


class Short(netsim.LinkModel):
    def up(self, links, now, rng):
        return links.lengths(now.positions) < 25


def test_sensors_and_link_models_follow_each_draws_own_positions():
    sensors = [
        {"nodes": [0, 1, 2], "kind": "range", "R": 1, "sensing_range": 45},
        {"nodes": [3], "kind": "bearing", "R": 0.01},
        {"nodes": [4], "h": lambda x, position: x[0] * position[1] / 20, "R": 1},
    ]
    channel = {"reach": 20, "failure": 0.2, "models": [Short()]}
    network = MOVING | {"radius": 30}
    scenario = tracking(network=network, sensors=sensors, channel=channel, draws=3, runs=2)
    protocols = ["centralized", "ci", {"name": "kla", "filter": "ukf"}]
    together = netsim.simulate(scenario, protocols).data
    for draw in 0, 2:
        expected = netsim.simulate(scripted(scenario, draw), protocols).data
        for name in "mse", "messages_lost", "fiedler":
            np.testing.assert_allclose(together[name].sel(draw=draw), expected[name].sel(draw=draw))


def test_with_changes_by_tick_nodes_move_between_exchanges():
    network = MOVING | {"radius": 20}
    by_tick = history(network, 20, steps=2, channel={"changes": "tick"})[0]
    finer = history(network, 20, steps=6, system=netsim.constant_velocity(dt=0.25, q=1))[3:]
    found = [[arcs(by_tick, lane, tick) for lane in range(20)] for tick in range(3)]
    assert found == [[arcs(step, lane) for lane in range(20)] for step in finer]
    assert found[0] != found[2]


def test_random_places_make_the_draw_the_unit_of_intervals():
    network = {"graph": nx.cycle_graph(5), "area": [9, 9]}
    assert netsim.simulate(tracking(network=network), ["local"]).data.random_links


def test_a_graph_for_each_draw_stays_within_it_and_has_its_generators_law():
    network = {"generator": "erdos_renyi_graph", "args": [8, 0.3]}
    first, *later = history(network | {"redraw": "draw"}, 300)
    assert all(step.after is first.after for step in later)
    assert len({frozenset(arcs(first, lane)) for lane in range(300)}) > 290
    assert_share(first.after.up.sum() / (300 * 28), 0.3, 300 * 28)
    assert arcs(first, 0) == arcs(history(network, 1)[0], 0)


def star(step, rng, draw_rng):
    """Its hub stays, and it has one more link that changes."""
    hub = int(draw_rng.integers(40))
    graph = nx.empty_graph(42)
    graph.add_edges_from([(hub, 40), (int(rng.integers(40)), 41)])
    return graph


def ends(steps, node, lanes=4):
    return [[a for s in steps for a, b in arcs(s, lane) if b == node] for lane in range(lanes)]


@pytest.mark.parametrize(
    "function",
    [star, lambda k, a, b: star(k, a, b), lambda k, a, *, draw_rng: star(k, a, draw_rng)],
)
def test_draw_rng_gives_the_same_numbers_at_every_step_of_a_draw(function):
    steps = history(function, 4)
    assert [len(set(hubs)) for hubs in ends(steps, 40)] == [1] * 4
    assert len({hubs[0] for hubs in ends(steps, 40)}) > 1
    assert all(len(set(others)) > 1 for others in ends(steps, 41))


def test_a_third_argument_that_a_function_supplies_itself_is_left_alone():
    def path(step, rng, draw_rng):
        return nx.path_graph(draw_rng)

    wrapped = wraps(path)(lambda step, rng: path(step, rng, 3))
    for function in partial(path, draw_rng=3), wrapped, lambda k, rng, n=3: nx.path_graph(n):
        assert tracking(network=function).nodes == ("0", "1", "2")


def test_recorded_ranges_cannot_come_from_a_random_place():
    log = {"file": pd.DataFrame({"time": [1.0, 2.0], "node": [0, 0], "z": [5.0, 6.0]})}
    network = MOVING | {"radius": 20}
    recorded = partial(tracking, steps=2, measurements=log, draws=2)
    ranging = {0: netsim.Sensor(kind="range", R=1)}
    with pytest.raises(netsim.InputError, match="area: the recorded readings of node '0'"):
        recorded(network=network, sensors=ranging)

    anchored = recorded(network=network | {"positions": {0: [3, 4]}}, sensors=ranging)
    still = recorded(network={"nodes": 1, "positions": {0: [3, 4]}}, sensors=ranging)
    found, expected = (netsim.simulate(own, ["local"]).data.estimate for own in (anchored, still))
    np.testing.assert_array_equal(found.sel(node="0"), expected.sel(node="0"))


BAD = [
    ({"speed": 0}, "network.speed: expected numbers above 0, found 0"),
    ({"speed": [0, 5]}, "network.speed: expected numbers above 0, found 0"),
    ({"speed": [5, 1]}, "network.speed: expected [low, high] with low at most high"),
    ({"speed": [1, 2, 3]}, "network.speed: expected a speed, or [low, high]"),
    ({"speed": [1, math.inf]}, "network.speed: expected a speed, or [low, high]"),
    ({"speed": True}, "network.speed: expected a speed, or [low, high]"),
    ({"speed": 1e6, "pause": 0}, "network.speed: expected at most 1,000 waypoints in a step"),
    ({"speed": None}, "network.pause: has no effect without speed"),
    ({"speed": None, "pause": None, "mobile": [1]}, "network.mobile: has no effect without speed"),
    ({"pause": -1}, "network.pause: expected greater than or equal to 0"),
    ({"area": None}, "network.speed: needs an area"),
    ({"area": 100}, "network.area: expected [width, height], found 100"),
    ({"area": [100, -1]}, "network.area: expected numbers above 0, found -1"),
    ({"area": [1e200, 1]}, "network.area: expected numbers from 1e-50 to 1e+50"),
    ({"positions": {0: [1, 2, 3]}}, "network.area: needs positions with 2 coordinates, found 3"),
    ({"nodes": None, "positions": {0: [1, 2]}}, "network.area: has no effect, as every node has"),
    ({"nodes": None}, "network.nodes: this key is required with area"),
    ({"nodes": 0}, "network.nodes: expected a list of node ids, or a count of at least 1"),
    ({"nodes": 10**9}, "network.nodes: expected at most 200,000 nodes"),
    ({"mobile": [9]}, "network.mobile: unknown node '9'"),
    ({"mobile": [0], "positions": {0: [1, 2]}}, "network.mobile: a mobile node starts at a random"),
    ({"redraw": "draw"}, "network.redraw: has no effect without generator"),
    ({"redraw": "run"}, 'network.redraw: expected true, false or "draw", found'),
    ({"radius": None, "graph": lambda step: 0}, "network.graph: expected a function of (step, rng"),
]


@pytest.mark.parametrize(("changes", "message"), BAD, ids=[message[8:50] for _, message in BAD])
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(netsim.InputError, match=re.escape(message)):
        tracking(network=MOVING | {"radius": 20} | changes)
