"""Scenarios that several test files share."""

import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import netsim

SIX_NODES = Path(__file__).with_name("six-nodes.toml")
X, Y, XY = [[1, 0, 0, 0]], [[0, 1, 0, 0]], [[1, 0, 0, 0], [0, 1, 0, 0]]


def six_nodes(changes=None):
    return netsim.load_scenario(SIX_NODES, changes)


def tracking(**settings):
    """A small planar tracking problem on a ring of five; `settings` replace its own."""
    own = {
        "system": netsim.constant_velocity(q=0.5, P0=[100, 100, 10, 10]),
        "network": nx.cycle_graph(5),
        "sensors": {0: netsim.Sensor(H=X, R=4), 2: netsim.Sensor(H=Y, R=9)},
        "steps": 8,
        "rounds": 3,
    }
    return netsim.Scenario(**own | settings)


def real_data(name):
    """A public data file from the folder in NETSIM_DATA. The test is skipped without it."""
    path = Path(os.environ.get("NETSIM_DATA", "")) / name
    if "NETSIM_DATA" not in os.environ or not path.is_file():
        pytest.skip(f"NETSIM_DATA has no {name}")
    return path


def random_covariance(rng, size, rank=None):
    root = rng.normal(size=(size, rank or size + 1))
    return root @ root.T


def crowded(scenario):
    """With a random radio on which a tick holds only a few frames."""
    rng = np.random.default_rng([scenario.seed, 2])
    payload, frames_in_a_tick = int(rng.integers(30, 117)), rng.uniform(2, 9)
    tick = 1 / (scenario.rounds + rng.choice([0, 0.02, 1]))
    csma = {"spread": rng.choice([0, 0.5, 1]), "capture": bool(rng.random() < 0.7)}
    radio = netsim.Radio(
        bits_per_second=8 * (payload + 17) * frames_in_a_tick / tick,
        payload=payload,
        queue=rng.choice([0, 1, 3]),
        **({"access": "tdma"} if scenario.seed % 4 == 3 else csma),
    )
    return scenario.set({"tick": tick, "channel.bytes_per_second": None, "channel.radio": radio})


def hostile(seed):
    """A random system on a random network with every kind of channel trouble, for the audit."""
    rng = np.random.default_rng(seed)
    n, count, rounds = int(rng.integers(1, 4)), int(rng.integers(2, 7)), int(rng.integers(1, 6))
    F = rng.normal(size=(n, n))
    F *= rng.uniform(0.6, 1.15) / np.abs(np.linalg.eigvals(F)).max()
    graph = nx.gnp_random_graph(count, rng.uniform(0.3, 1), seed=seed, directed=rng.random() < 0.6)
    sensors = {}
    for node in range(count):
        if rows := int(rng.integers(0, 3)):
            R = random_covariance(rng, rows) + 0.05 * np.eye(rows)
            sensors[node] = netsim.Sensor(H=rng.normal(size=(rows, n)), R=R)

    def sometimes(value):
        return value if rng.random() < 0.5 else 0.0

    crashes = [
        netsim.Crash(nodes="all", failure=0.15, burst=1.5, memory=memory)
        for memory in (True, False)
        if rng.random() < 0.35
    ]
    channel = netsim.Channel(
        failure=sometimes(rng.uniform(0, 0.6)),
        burst=2 if rng.random() < 0.3 else None,
        changes="tick" if rng.random() < 0.4 else "step",
        loss=sometimes(rng.uniform(0, 0.5)),
        delay=sometimes(rng.uniform(0, 0.5)),
        jitter=sometimes(rng.uniform(0, 2.5)),
        crashes=crashes,
    )
    Q, P0 = (random_covariance(rng, n) + 0.05 * np.eye(n) for _ in range(2))
    return netsim.Scenario(
        system=netsim.System(F=F, Q=Q, x0=rng.normal(size=n), P0=5 * P0),
        network=graph,
        sensors=sensors,
        channel=channel,
        seed=seed,
        steps=9,
        rounds=rounds,
        exact=True,
    )
