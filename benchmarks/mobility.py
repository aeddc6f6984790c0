"""Nodes that move at random, against a fixed graph of the same mean degree."""

from functools import partial

import networkx as nx
import numpy as np
from jobs import link_failure, sweep
from timing import best_times, row, versus

import netsim

DRAWS = 1000
NODES = 20
RADIUS = 30
"""In a square of 100, two moving nodes are this close 32.1% of the time: a mean degree of 6.1."""


def rows():
    moving = netsim.Network(nodes=NODES, area=[100, 100], speed=[1, 5], radius=RADIUS)
    fixed = nx.gnm_random_graph(NODES, round(0.321 * NODES * (NODES - 1) / 2), seed=1)
    sensors = [netsim.Sensor(nodes=range(0, NODES, 5), H=np.eye(2, 4), R=25)]
    scenarios = [link_failure(DRAWS, network=own, sensors=sensors) for own in (moving, fixed)]
    for protocol, failure in ("kla", 0), ("kla", 0.3), ("ici", 0), ("hybrid", 0), ("whs", 0):
        jobs = [partial(sweep, s, [protocol], {"channel.failure": [failure]}) for s in scenarios]
        own, other = best_times(*jobs, repeats=2)
        measure = f"{protocol} at failure {failure}, moving against fixed"
        yield row(measure, own / other, versus(own, other), most=4)
