"""Finding out, by trying it, whether a user's `reading` keeps state from one call to the next."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.engine.copying import with_own_state
from netsim.engine.noise import Bookmarks
from netsim.engine.passes import Pass
from netsim.engine.plan import Mount, Plan, UsersReading
from netsim.engine.world import World
from netsim.fusion.sensors import Raw

_DRAWS = range(3)
_MOST_STEPS = 200
_MOST_NODES = 8

_SHARED = (
    "a trial gets other readings alone than among other trials, so the trials are not repeatable "
    "or not independent. Take random numbers from rng only, and keep state in an attribute or a "
    "closure, and not in a global variable"
)


class Tried(NamedTuple):
    plan: Plan
    """In it, each trial has its own copy of every reading that keeps state."""
    notes: list[str]


def try_readings(plan: Plan) -> Tried:
    """The verdict depends on the plan alone, so all blocks come to the same."""
    tables: dict[str, list[Mount]] = defaultdict(list)
    for mount in plan.mounts:
        if mount.flaws and mount.flaws.reading:
            tables[mount.key].append(mount)
    with_state, notes = set(), []
    for key, all_mounts in tables.items():
        mounts = all_mounts[:_MOST_NODES]
        assert mounts[0].flaws and mounts[0].flaws.reading
        one_copy = with_own_state(mounts[0].flaws.reading)
        separate = [_reading_by(mount, one_copy, copied=True) for mount in mounts]
        sharing = [_reading_by(mount, one_copy, copied=False) for mount in mounts]
        alone = _last_trial(plan, separate, _DRAWS[-1:])
        if not _same(alone, _last_trial(plan, separate, _DRAWS)):
            notes.append(f"{key}.reading: {_SHARED}")
        elif not _same(alone, _last_trial(plan, sharing, _DRAWS)):
            with_state.add(key)
    if with_state:
        mounts = [replace(mount, copies_reading=mount.key in with_state) for mount in plan.mounts]
        plan = replace(plan, mounts=mounts)
    return Tried(plan, notes)


def _reading_by(mount: Mount, reading: UsersReading, copied: bool) -> Mount:
    assert mount.flaws
    return replace(mount, flaws=replace(mount.flaws, reading=reading), copies_reading=copied)


def _last_trial(plan: Plan, mounts: Sequence[Mount], draws: range) -> Array:
    """All that these sensors give in the last of the draws, as one vector."""
    plan = replace(plan, mounts=list(mounts), runs=1)
    world = World(plan, Pass(draws, range(1)), Bookmarks())
    history = islice(world.history(), _MOST_STEPS)
    numbers: list[float] = []
    for step, snapshot in enumerate(world.snapshots(history)):
        for reading in snapshot.inputs.everything:
            assert isinstance(reading, Raw)
            if reading.present is None or reading.present[-1]:
                numbers += [step, *reading.z[-1].flat, *reading.R[-1].flat]
    return np.array(numbers)


def _same(a: Array, b: Array) -> bool:
    if a.shape != b.shape:
        return False
    return np.allclose(a, b, rtol=1e-9, atol=1e-12 * np.abs(a).max(initial=0))
