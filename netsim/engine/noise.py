"""The random numbers of a pass, by lane: sampled, or the audit's unit noises."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain, repeat

import numpy as np

from netsim.arrays import Array
from netsim.engine.passes import Pass, noise_rows
from netsim.engine.plan import Plan
from netsim.streams import Streams, stream

Noise = Iterator[Array]
"""Unit noise as lanes × rows × columns. First the start's: the truth's on top of each drawn
prior's. Then for each step, the state's on top of each sensor's."""


def sensor_names(plan: Plan) -> list[str]:
    seen: Counter[int] = Counter()
    names = []
    for mount in plan.mounts:
        seen[mount.node] += 1
        names.append(f"sensor {seen[mount.node]} of {plan.nodes[mount.node]}")
    return names


def by_lane(numbers: Array, trials: Pass) -> Array:
    """From draws × ... × all runs, to lanes × ... × columns.

    All runs are drawn, so that a run is the same alone or among others.
    """
    own = numbers[..., trials.runs.start : trials.runs.stop]
    if not trials.apart:
        return own
    return np.moveaxis(own, -1, 1).reshape(trials.lanes, *own.shape[1:-1], 1)


def trial_streams(plan: Plan, trials: Pass, name: str) -> list[np.random.Generator]:
    """A stream for each lane, which must be one run. The audit has that of the first run."""
    runs = trials.runs if trials.kind == "sampled" else range(1)
    return [stream(plan.seed, draw, f"{name}, run {run}") for draw in trials.draws for run in runs]


def noise(plan: Plan, trials: Pass) -> Noise:
    return _sampled(plan, trials) if trials.kind == "sampled" else _units(plan, trials)


def _sampled(plan: Plan, trials: Pass) -> Noise:
    def streams(name: str) -> Streams:
        return Streams(plan.seed, trials.draws, name)

    n, truth = plan.system.states, streams("truth")
    drawn = [streams(f"prior of {plan.nodes[i]}") for i, own in plan.priors.items() if own.drawn]
    yield np.concatenate([by_lane(s.normal(n, plan.runs), trials) for s in (truth, *drawn)], axis=1)
    sizes = [n, *(mount.size for mount in plan.mounts)]
    sources = [truth, *map(streams, sensor_names(plan))]
    # A stream gives the same numbers in blocks as one by one, and a call costs more than a number.
    room = min(2**16 * len(trials.draws), 2**20) // (sum(sizes) * plan.runs * len(trials.draws))
    ahead = min(max(room, 64 // plan.runs, 1), plan.steps)
    while True:
        block, start = np.empty((ahead, trials.lanes, sum(sizes), trials.columns)), 0
        for source, rows in zip(sources, sizes, strict=True):
            own = by_lane(source.normal(ahead, rows, plan.runs), trials)
            block[:, :, start : start + rows] = own.swapaxes(0, 1)
            start += rows
        yield from block


def _units(plan: Plan, trials: Pass) -> Noise:
    """Column c + 1 holds a one in the pass's c-th noise, and nothing else."""
    (start, step), done = noise_rows(plan), 0
    for rows in chain([start], repeat(step)):
        units = np.zeros((trials.lanes, rows, trials.columns))
        if trials.kind == "noises":
            units[..., 1:] = np.eye(rows, len(trials.runs), done - trials.runs.start)
        yield units
        done += rows
