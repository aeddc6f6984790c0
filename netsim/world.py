"""The true state and the sensors' readings, step by step: simulated, recorded, or unit noises."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from netsim.agents.protocol import Frame
from netsim.channels.history import LinkStep
from netsim.errors import InputError
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.kernels import Array, product
from netsim.fusion.sensors import Reading
from netsim.plan import Plan, stream
from netsim.sensors import Mount

Noise = Callable[[int, int], Array]
"""(source, rows) gives the next unit noise, a column per run. Source 0 is the state's; then one
source per sensor."""

Scene = tuple[Array | None, Frame]
"""The truth, if it is known, and what the nodes get to see."""


def random_noise(plan: Plan, draw: int, runs: slice) -> Noise:
    """Some runs of one draw. All runs are drawn, so a run is the same alone or among others."""
    seen: Counter[int] = Counter()
    names = ["truth"]
    for mount in plan.mounts:
        seen[mount.node] += 1
        names.append(f"sensor {seen[mount.node]} of {plan.nodes[mount.node]}")
    sizes = [plan.system.states, *(mount.size for mount in plan.mounts)]
    # A stream gives the same numbers in blocks as one by one, and a call costs more than a number.
    ahead = min(max(2**16 // (sum(sizes) * plan.runs), 4 if plan.runs < 16 else 1), plan.steps + 1)

    def blocks(name: str, rows: int) -> Iterator[Array]:
        rng = stream(plan.seed, draw, name)
        while True:
            yield from np.ascontiguousarray(
                rng.standard_normal((ahead, rows, plan.runs))[..., runs]
            )

    sources = [blocks(name, rows) for name, rows in zip(names, sizes, strict=True)]
    return lambda source, rows: next(sources[source])


def noise_count(plan: Plan) -> int:
    """The independent unit noises of a whole run."""
    n = plan.system.states
    return n + plan.steps * (n + sum(mount.size for mount in plan.mounts))


def unit_noise(columns: slice) -> Noise:
    """The audit's noise: column c holds a one in the c-th noise asked for, and nothing else."""
    asked = 0

    def noise(source: int, rows: int) -> Array:
        nonlocal asked
        asked += rows
        return np.eye(rows, columns.stop - columns.start, asked - rows - columns.start)

    return noise


def simulated(
    plan: Plan, dynamics: Dynamics, history: Iterable[LinkStep], noise: Noise
) -> Iterator[Scene]:
    n, prior = dynamics.states, dynamics.prior()
    truth = prior.mean + product(prior.root, noise(0, n))
    for links in history:
        move = dynamics.into(links.step)
        truth = product(move.F, truth) + move.drive[:, None] + product(move.noise, noise(0, n))
        if not math.isfinite(truth.sum()):
            raise InputError(
                f"system.F: the true state overflows at step {links.step}; lower steps"
            )
        readings: list[list[Reading]] = [[] for _ in plan.nodes]
        alive, positions = links.alive.tolist(), links.positions
        for source, mount in enumerate(plan.mounts, 1):
            unit = noise(
                source, mount.size
            )  # drawn even if unused, so that later steps keep theirs
            place = None if positions is None else positions[mount.node]
            if alive[mount.node] and (
                mount.sees is None or place is None or mount.sees(truth[:, 0], place)
            ):
                readings[mount.node].append(mount.model(links.step, place).simulate(truth, unit))
        yield truth, Frame(links, readings)


def recorded(plan: Plan, history: Iterable[LinkStep]) -> Iterator[Scene]:
    recording = plan.recording
    assert recording is not None
    on_node: list[list[Mount]] = [[] for _ in plan.nodes]
    for mount in plan.mounts:
        on_node[mount.node].append(mount)
    for links in history:
        readings: list[list[Reading]] = [[] for _ in plan.nodes]
        for node, row in recording.rows.get(links.step, ()):
            place = None if links.positions is None else links.positions[node]
            for mount in on_node[node] if links.alive[node] else ():
                z, row = row[: mount.size] - mount.bias, row[mount.size :]
                if not np.isnan(z).all():
                    readings[node].append(mount.model(links.step, place).recorded(z))
        truth = None if recording.truth is None else recording.truth[links.step - 1, :, None].copy()
        yield None if truth is None or np.isnan(truth).any() else truth, Frame(links, readings)
