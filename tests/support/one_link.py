"""Two nodes on one link, of which one measures a scalar state; and its error in closed form."""

import networkx as nx
import numpy as np

import netsim

Q, R, P0 = 1.0, 2.5, 1.0


def one_link(F=1.25, failure=0.0, **settings):
    own = {
        "system": netsim.System(F=F, Q=Q, x0=[0], P0=P0),
        "network": nx.path_graph(2),
        "sensors": {0: netsim.Sensor(H=[[1]], R=R)},
        "channel": {"failure": failure},
        "protocols": ["ci"],
    }
    return netsim.Scenario(**own | settings)


def true_mse(F, failure, steps, warmup=0):
    """The mean over steps and both nodes.

    Of two scalar estimates, covariance intersection takes the better. So the second node has the
    first's estimate if the link is up, and otherwise predicts.
    """
    measuring = listening = P0
    by_step = []
    for _ in range(steps):
        measuring = 1 / (1 / (F**2 * measuring + Q) + 1 / R)
        listening = failure * (F**2 * listening + Q) + (1 - failure) * measuring
        by_step.append((measuring + listening) / 2)
    return float(np.mean(by_step[warmup:]))
