"""What a shared radio costs for each offered frame, beside a plain Python event loop."""

import heapq
import math
import os
import random

import networkx as nx
import numpy as np
from jobs import intel_lab
from timing import best_times, row, versus

import netsim

SIZE, TICK, ROUNDS = 112, 0.05, 8
BIT = 4e-6
FRAME = 8 * (SIZE + 17)
END, OFFER, SENSE, START = range(4)


def bit_error_rate(others):
    terms = (
        (-1) ** j * math.comb(16, j) * math.exp(20 / others * (1 / j - 1)) for j in range(2, 17)
    )
    return sum(terms) / 30


def plain_loop(graph, ticks):
    """CSMA for one frame a node and tick, in bit times. It returns the share that arrives.

    It is spared what netsim's radio also does: longer messages, sleep, changing links and energy.
    """
    rng, count, tick = random.Random(0), len(graph), round(TICK / BIT)
    neighbours = [list(graph[node]) for node in graph]
    hazard = [0, 0] + [-math.log1p(-bit_error_rate(k)) for k in range(1, count)]
    audible, deaf_until, backoffs = [0] * count, [0] * count, [0] * count
    locked, exposure, since = [None] * count, [0.0] * count, [0] * count
    queued, received = [0] * count, 0
    events = [(rng.randrange(tick // 2), OFFER, node) for node in graph]
    heapq.heapify(events)

    def back_off(node, now):
        wait = 80 * rng.getrandbits(min(3 + backoffs[node], 5))
        heapq.heappush(events, (now + wait + 32, SENSE, node))

    def next_frame(node, now):
        queued[node] -= 1
        backoffs[node] = 0
        if queued[node]:
            back_off(node, now)

    while events:
        now, kind, node = heapq.heappop(events)
        if kind == OFFER:
            if (following := now // tick + 1) < ticks:
                heapq.heappush(events, (following * tick + rng.randrange(tick // 2), OFFER, node))
            queued[node] += 1
            if queued[node] == 1:
                back_off(node, now)
        elif kind == SENSE:
            if not audible[node]:
                deaf_until[node] = now + 48 + FRAME + 48
                heapq.heappush(events, (now + 48, START, node))
            elif backoffs[node] < 4:
                backoffs[node] += 1
                back_off(node, now)
            else:
                next_frame(node, now)
        elif kind == START:
            for other in neighbours[node]:
                if locked[other] is not None:
                    exposure[other] += hazard[audible[other]] * (now - since[other])
                elif audible[other] <= 3 and now >= deaf_until[other]:
                    locked[other], exposure[other] = node, 0.0
                since[other] = now
                audible[other] += 1
            heapq.heappush(events, (now + FRAME, END, node))
        else:
            for other in neighbours[node]:
                if locked[other] is not None:
                    exposure[other] += hazard[audible[other]] * (now - since[other])
                    since[other] = now
                    if locked[other] == node:
                        locked[other] = None
                        received += rng.random() < math.exp(-exposure[other])
                audible[other] -= 1
            next_frame(node, now + 160)
    return received / (ticks * 2 * graph.number_of_edges())


class Beacon(netsim.Protocol):
    """It offers one frame at each exchange, and computes nothing."""

    on_lanes = True

    def update(self, node, prediction, measurement):
        frame = np.zeros((*node.lanes, SIZE // 8))
        for _ in range(node.rounds):
            yield frame
        return prediction


def beacons(nodes, draws, steps, radio):
    return netsim.Scenario(
        system=netsim.System(F=1, Q=1, x0=0, P0=1),
        network=nx.circulant_graph(nodes, [1, 2]),
        sensors=[],
        channel=netsim.Channel(radio=radio),
        steps=steps,
        rounds=ROUNDS,
        tick=TICK,
        draws=draws,
    )


def with_and_without(nodes, draws, steps):
    scenarios = [beacons(nodes, draws, steps, radio) for radio in (netsim.Radio(), None)]
    return [lambda own=own: netsim.simulate(own, [Beacon]) for own in scenarios]


def nine_nodes():
    graph, ticks, steps = nx.circulant_graph(9, [1, 2]), 5000, 10
    shared, ideal = with_and_without(9, 1000, steps)
    data = shared().data
    share = float(data.messages_received.sum() / data.messages_addressed.sum())
    times = best_times(shared, ideal, lambda: plain_loop(graph, ticks), repeats=5)
    ours, plain = (times[0] - times[1]) / (9 * 1000 * steps * ROUNDS), times[2] / (9 * ticks)
    detail = f"{versus(ours, plain)}; they deliver {share:.3f} and {plain_loop(graph, ticks):.3f}"
    return row("9 nodes, 1,000 draws: times faster than a Python loop", plain / ours, detail, 8)


def growth():
    """Both take as many frames, ten draws at a time."""
    draws, per_frame = 10, []
    for nodes, steps in (10_000, 1), (100, 100):
        shared, ideal = best_times(*with_and_without(nodes, draws, steps), repeats=3)
        per_frame.append((shared - ideal) / (nodes * draws * steps * ROUNDS))
    measure = "time per frame, 10,000 nodes over 100"
    return row(measure, per_frame[0] / per_frame[1], versus(*per_frame), most=1.5)


def lab():
    """It needs the Intel lab's connectivity.txt and mote_locs.txt in the folder NETSIM_DATA."""
    scenario = intel_lab(20).set({"channel": {"radio": {}}, "tick": 0.3})
    results = []
    (seconds,) = best_times(lambda: results.append(netsim.simulate(scenario, ["ici"])), repeats=1)
    data = results[0].data
    shares = {
        fate: float(data[f"messages_{fate}"].sum() / data.messages_addressed.sum())
        for fate in ("received", "collided", "unsent")
    }
    detail = ", ".join(f"{share:.0%} {fate}" for fate, share in shares.items())
    return row("Intel lab under CSMA, 20 draws of ici: seconds", seconds, detail)


def rows():
    yield nine_nodes()
    yield growth()
    if "NETSIM_DATA" in os.environ:
        yield lab()
