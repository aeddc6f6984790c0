"""How time and memory grow with the nodes and the steps, on the tracking workload."""

import multiprocessing
import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import networkx as nx
import numpy as np
from peers import scenario
from timing import best_times, repeated, row, versus

import netsim
from netsim.agents.protocols.catalogue import FOR_ONE_TARGET
from netsim.engine.block import simulate_block

GRAPHS = {
    "ring": lambda nodes: nx.circulant_graph(nodes, [1, 2]),
    "random": lambda nodes: nx.random_regular_graph(4, nodes, seed=0),
}


def in_new_process(function, *arguments):
    """Call it in a new process, whose peak memory is then its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _per_node_and_step(shape, failure, protocols):
    def run(nodes):  # making the scenario counts, and making the graph does not
        channel = netsim.Channel(failure=failure)
        netsim.simulate(scenario(graphs[nodes], channel=channel), protocols)

    graphs = {nodes: GRAPHS[shape](nodes) for nodes in (300, 1000, 10_000)}
    run(300)
    small, large = best_times(repeated(partial(run, 1000), 10), partial(run, 10_000), repeats=1)
    unit = 1 if sys.platform == "darwin" else 1024
    return small / 500e3, large / 500e3, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def by_nodes():
    """With failures the graph, and so its Fiedler value, is new at every step."""
    peak = 0
    for name, *case in (
        ("ring", "ring", 0.0, ["kla"]),
        ("ring, failures", "ring", 0.02, ["kla"]),
        ("random graph, failures", "random", 0.02, ["kla"]),
        ("centralized and fhs", "ring", 0.0, ["centralized", "fhs"]),
    ):
        small, large, memory = in_new_process(_per_node_and_step, *case)
        peak = max(peak, memory)
        measure = f"10,000 nodes against 1,000: {name}"
        yield row(measure, large / small, versus(large, small), most=1.5)
    yield row("10,000 nodes for 50 steps, peak GB", peak / 1e9, most=2)


def _peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def by_steps():
    """`channel_filter` runs on a tree, which is what it is meant for."""
    times, sizes = {}, {}
    for name in sorted(FOR_ONE_TARGET.keys() - {"fhs", "track_fusion"}):
        graph = {"graph": nx.path_graph(9)} if name == "channel_filter" else {}
        settings = {"rounds": 2, "channel": netsim.Channel(failure=0.2), **graph}
        jobs = [partial(_finish, scenario(steps=n, **settings), name) for n in (50, 500)]
        ten, long = best_times(repeated(jobs[0], 10), jobs[1], repeats=3)
        times[name], sizes[name] = 10 * long / ten, _peak_bytes(jobs[1]) / _peak_bytes(jobs[0])
    for what, ratios in ("time", times), ("memory", sizes):
        worst = max(ratios, key=ratios.get)
        detail = f"{worst}; the median of {len(ratios)} is {np.median([*ratios.values()]):.1f}"
        yield row(f"{what} at 500 steps against 50, worst protocol", ratios[worst], detail, most=11)


def _finish(prepared, name):
    if netsim.simulate(prepared, [name]).data.diverged.any():
        raise RuntimeError(f"{name} diverged, so its time says nothing")


def by_age():
    """The median time of the 200 steps before step 500, and of those before step 5,000."""
    prepared = scenario(steps=5000, rounds=3, channel=netsim.Channel(failure=0.3))
    for name in ("whs", "safe_hybrid"):
        stamps = []
        simulate_block(
            prepared.plan,
            prepared._with([name])._methods(),
            range(1),
            lambda _, stamps=stamps: stamps.append(time.process_time()),
        )
        early, late = (np.median(np.diff(stamps[end - 201 : end])) for end in (500, 5000))
        yield row(f"{name}: a step at 5,000 against one at 500", late / early, versus(late, early))
