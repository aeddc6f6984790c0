"""Jobs that run alike under this netsim and under its last release.

`python jobs.py NAME DRAWS REPEATS` prints the least processor time of one, in seconds.
"""

import os
import sys
import time
from functools import partial

import networkx as nx
import numpy as np
from peers import scenario
from timing import best_times

import netsim

POINT = {"channel.failure": [0.3]}


def link_failure(draws, **changes):
    return netsim.load_scenario("link-failure", {"runs": 1, "draws": draws, **changes})


def sweep(prepared, protocols, vary=POINT, **options):
    return netsim.sweep(prepared, protocols, vary, workers=1, progress=False, **options)


def intel_lab(draws, rounds=3):
    """The links and delivery probabilities measured there; every ninth mote has a sensor."""
    folder = os.environ["NETSIM_DATA"]
    network = netsim.Network(
        file=f"{folder}/connectivity.txt",
        positions=f"{folder}/mote_locs.txt",
        directed=True,
        weight="delivery",
    )
    sensors = [netsim.Sensor(nodes=range(1, 55, 9), H=np.eye(2, 4), R=4)]
    return link_failure(draws, network=network, sensors=sensors, steps=20, rounds=rounds)


LAB = ["sqdf", "ci", "whs"], {"channel.failure": [0, 0.5, 0.8, 0.9, 0.95]}


def job(name, draws):
    """With one draw, a job is small: that only compiles the kernels."""
    match name:
        case "inverse_ci" | "channel_filter":
            return partial(sweep, link_failure(draws, rounds=1), [name])
        case _ if name.startswith("sqdf"):
            table = {"name": "sqdf", "variant": name.split()[1]}
            return partial(sweep, link_failure(draws, rounds=1), [table])
        case "thousand nodes":
            nodes = {"network.args.n": 1000 if draws > 1 else 70}
            return partial(sweep, link_failure(draws, detail=1, **nodes), ["kla"])
        case "gate":  # here the count is that of the runs
            gated = {"name": "local", "gate": 9}
            return partial(sweep, link_failure(1, steps=2).set({"runs": draws}), [gated])
        case "events":
            return partial(sweep, link_failure(draws, events=True), ["kla"])
        case "single":
            return partial(netsim.simulate, scenario(), ["kla"])
        case "nodes":
            graph = nx.circulant_graph(10_000 if draws > 1 else 100, [1, 2])
            return lambda: netsim.simulate(scenario(graph), ["kla"])
        case "dispersion":
            changes = {} if draws > 1 else {"steps": 1}
            return partial(
                sweep, netsim.load_scenario("dispersion-link-failure", changes), None, None
            )
        case "lab":
            return partial(sweep, intel_lab(draws, rounds=1), *LAB)
    return partial(sweep, link_failure(draws), [name])


if __name__ == "__main__":
    name, draws, repeats = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    if name == "first":  # from an empty cache to a first result, with the imports
        netsim.simulate(netsim.load_scenario("link-failure", {"steps": 8, "draws": 1}))
        print(time.process_time())
    else:
        job(name, 1)()
        print(best_times(job(name, draws), repeats=repeats)[0])
