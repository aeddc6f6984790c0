"""Which steps of a long run the replay shows, so that no outage falls between two frames."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from netsim.arrays import Indices
from netsim.channels.models import Cut, LinksDown
from netsim.engine.plan import Plan
from netsim.results.selection import evenly


def scheduled_changes(plan: Plan) -> list[int]:
    """The steps at which a scheduled outage or crash begins, or has just ended."""
    models = plan.channel.models.values()
    intervals = {model.steps for model in models if isinstance(model, Cut | LinksDown)}
    intervals |= {crash.steps for crash in plan.channel.crashes}
    return [
        step
        for step in range(2, plan.steps + 1)
        if any((step in interval) != (step - 1 in interval) for interval in intervals)
    ]


def chosen_frames(steps: Indices, most: int, changes: Iterable[int]) -> Indices:
    """Up to `most` places in `steps`: at the changes, just before them, and evenly in between.

    The changes take at most three quarters of the frames.
    """
    if len(steps) <= most:
        return np.arange(len(steps))
    room = 3 * most // 4
    at = np.flatnonzero(np.isin(steps, list(changes)))
    if len(at) > room:  # beginnings and ends take turns, so pairs keep some of each
        firsts = 2 * evenly(len(at) // 2, room // 2)
        wanted = np.union1d(at[firsts], at[firsts + 1])
    else:
        before = np.setdiff1d(at[at > 0] - 1, at)
        wanted = np.union1d(at, before[evenly(len(before), room - len(at))])
    return np.union1d(wanted, evenly(len(steps), most - len(wanted)))
