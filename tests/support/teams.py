"""Teams that several test files share."""

from pathlib import Path

import networkx as nx
import numpy as np
from scenarios import hostile, random_covariance

import netsim
from netsim.engine.block import simulate_block

FOUR_ROBOTS = Path(__file__).with_name("team.toml")
ALL = ["centralized", "local", "naive", "ci", "dcl", "sqdf"]


def points(count=5, **settings):
    """Each robot reads its offset to the next, and robot 0 also that to a landmark."""
    sensors = [netsim.Sensor(nodes=[0], kind="offset", of="landmarks", R=[0.4, 0.1])]
    for robot in range(count):
        following = [(robot + 1) % count]
        sensors.append(netsim.Sensor(nodes=[robot], kind="offset", of=following, R=[0.02, 0.08]))
    own = {
        "system": netsim.System(F=np.eye(2), Q=0.01, P0=1),
        "team": netsim.Team(x0={i: [i, -i] for i in range(count)}, landmarks={"mast": [1, 2]}),
        "network": nx.complete_graph(count),
        "sensors": sensors,
        "steps": 6,
        "rounds": count,
    }
    return netsim.Scenario(**own | settings)


def unicycles(changes=None):
    """The bundled team, for a short time and with more sightings."""
    short = {"steps": 8, "draws": 3, "sensors.1.detection": 0.5}
    return netsim.load_scenario("robot-team", short | (changes or {}))


def hostile_team(seed):
    """A random linear team on the network and channel of `hostile`."""
    base, rng = hostile(seed), np.random.default_rng([seed, 3])
    n, nodes = len(base.system.x0), base.nodes
    size = min(n, 2)

    def noise(rows):
        return 0.3 * random_covariance(rng, rows) + 0.02 * np.eye(rows)

    sensors = []
    for node in nodes:
        others = [other for other in [*nodes, "mast"] if other != node]
        for _ in range(rng.integers(1, 3)):
            targets = rng.choice(others, rng.integers(1, len(others) + 1), replace=False).tolist()
            sensor = {"kind": "offset", "of": targets, "detection": rng.choice([0.6, 1])}
            sensors.append(netsim.Sensor(nodes=[node], R=noise(size), **sensor))
        if rng.random() < 0.3:
            sensors.append(netsim.Sensor(nodes=[node], H=rng.normal(size=(1, n)), R=noise(1)))
    team = netsim.Team(
        x0={node: 5 * rng.normal(size=n) for node in nodes},
        u={node: rng.normal(size=(base.steps, n)) for node in nodes[1:]},
        landmarks={"mast": rng.normal(size=size)},
    )
    return base.set({"team": team, "sensors": sensors})


def assert_a_draw_is_the_same_alone(scenario, protocols, draw):
    methods = scenario._with(protocols)._methods()
    whole = simulate_block(scenario.plan, methods, range(5))
    part = simulate_block(scenario.plan, methods, range(draw, draw + 1))
    pairs = {"world": (part.world, whole.world)}
    pairs |= {label: (own, whole.protocols[label]) for label, own in part.protocols.items()}
    for label, (alone, among) in pairs.items():
        for name, values in alone.arrays.items():
            np.testing.assert_array_equal(values[0], among.arrays[name][draw], f"{label}: {name}")


def unequal_horizons(scenario):
    """`sqdf` with random horizons by node."""
    rng = np.random.default_rng([scenario.seed, 4])
    process, measurement = ({n: int(rng.integers(0, 5)) for n in scenario.nodes} for _ in range(2))
    horizons = {"process_horizon": process, "measurement_horizon": measurement}
    return {"name": "sqdf", "label": "unequal", **horizons}
