"""A made-up recording of three unicycles, as real ones come: off the steps, with wrapped angles."""

import networkx as nx
import numpy as np
import pandas as pd

import netsim

DT, STEPS = 0.5, 12
ROBOTS = ["ann", "bob", "cat"]
LANDMARKS = {"mast": [2.0, 2.0], "gate": [-3.0, 1.0]}
Q, R, P0 = [0.004, 0.001, 0.002], [0.01, 0.0009], 0.01
STARTS = {"ann": [0, 0, 2.9], "bob": [4, 0, -3.0], "cat": [0, 5, 1.0]}
TURN_RATES = {"ann": 0.3, "bob": -0.4, "cat": 0.1}


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def pose(robot, time):
    """Each drives on a circle at 0.3 m/s. Two of the headings pass π."""
    (x, y, start), rate = STARTS[robot], TURN_RATES[robot]
    heading, radius = start + rate * time, 0.3 / rate
    east, north = np.sin(heading) - np.sin(start), np.cos(start) - np.cos(heading)
    return np.array([x + radius * east, y + radius * north, heading])


def logs(seed=0):
    """The readings, the truth and the odometry. All times are multiples of 0.01 s."""
    rng = np.random.default_rng(seed)
    readings, truth, odometry = [], [], []
    for robot in ROBOTS:
        for time in np.arange(-0.13, 6.3, 0.2).round(2):
            x, y, heading = pose(robot, time)
            truth.append([time, robot, x, y, wrapped(heading)])
        for time in [-0.2, *np.sort(rng.choice(590, 25, replace=False)) / 100, 6.1]:
            odometry.append([time, robot, *rng.normal([0.3, TURN_RATES[robot]], 0.05)])
        targets = [other for other in ROBOTS if other != robot]
        targets += list(LANDMARKS) if robot != "cat" else []
        for time in rng.choice(np.arange(30, 620, 2), 24, replace=False) / 100:
            target, own = targets[rng.integers(len(targets))], pose(robot, time)
            east, north = (LANDMARKS.get(target) or pose(target, time)[:2]) - own[:2]
            z = rng.normal([np.hypot(east, north), np.arctan2(north, east) - own[2]], np.sqrt(R))
            readings.append([time, robot, target, z[0], wrapped(z[1])])
    return (
        pd.DataFrame(readings, columns=["time", "node", "target", "range", "bearing"]),
        pd.DataFrame(truth, columns=["time", "node", "x", "y", "heading"]),
        pd.DataFrame(odometry, columns=["time", "node", "v", "w"]),
    )


READINGS, TRUTH, ODOMETRY = logs()


def recorded(changes=None):
    tables = {
        "dt": DT,
        "rounds": 3,
        "system": netsim.System(model="unicycle", q=Q, P0=P0),
        "team": netsim.Team(x0="truth", u=ODOMETRY, landmarks=LANDMARKS),
        "network": nx.complete_graph(ROBOTS),
        "sensors": [
            netsim.Sensor(nodes=["ann", "bob"], kind="range_bearing", of="landmarks", R=R),
            netsim.Sensor(nodes="all", kind="range_bearing", of="nodes", R=R),
        ],
        "measurements": netsim.Measurements(file=READINGS, truth=TRUTH),
    }
    return netsim.Scenario(**tables).set(changes or {})


def by_robot(table):
    return {
        robot: rows.drop(columns="node").reset_index(drop=True)
        for robot, rows in table.groupby("node")
    }


def without(table, query):
    return table.query(f"not ({query})").reset_index(drop=True)
