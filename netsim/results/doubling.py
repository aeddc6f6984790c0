"""Which draws to run: all at once, or in batches that double until a precision is reached.

A point stops after the first batch that makes its intervals narrow enough. The batches depend on
the scenarios alone, so neither the workers nor what a folder already holds changes where it stops.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from netsim.errors import InputError
from netsim.results.assembly import Assembly
from netsim.results.precision import too_wide
from netsim.scenario.scenario import BaseScenario

FIRST_SAMPLES = 32
"""Fewer samples too often have a small spread by chance, and would stop a point too early."""

Batch = dict[int, range]
"""By the number of each point that goes on, its next draws."""


def check_precision(scenarios: Sequence[BaseScenario], swept: Mapping[str, object]) -> None:
    """`scenarios` are the points of one study."""
    plans = [scenario.plan for scenario in scenarios if scenario.precision]
    if plans and "draws" in swept:
        raise InputError("sweep.draws: precision chooses the draws; leave out one of the two")
    if plans and all(plan.recording and not plan.random_links for plan in plans):
        raise InputError(
            "precision: one recording on fixed links is the same in every draw, so it has no "
            "interval; leave precision out, or make the links random"
        )


def first_draws(scenarios: Sequence[BaseScenario]) -> list[int]:
    """At each point of a study.

    Runs count as samples only if they do at every point. Otherwise a point on fixed links would
    have too few draws to be paired with the others.
    """
    by_run = not any(own.plan.random_links or own.exact for own in scenarios)
    firsts = []
    for scenario in scenarios:
        enough = math.ceil(FIRST_SAMPLES / scenario.runs) if by_run else FIRST_SAMPLES
        firsts.append(min(enough, scenario.draws) if scenario.precision else scenario.draws)
    return firsts


def batches(
    scenarios: Sequence[BaseScenario], assembly: Assembly, attrs: Mapping[str, object]
) -> Iterator[Batch]:
    """Add each batch's cells to `assembly` before asking for the next.

    The assembly starts with `first_draws` at each point, and grows here.
    """
    batch = {point: range(draws) for point, draws in enumerate(first_draws(scenarios))}
    while batch:
        yield batch
        done = {point: draws.stop for point, draws in batch.items()}
        may_go_on = [
            point
            for point in assembly.complete()
            if point in done and done[point] < scenarios[point].draws
        ]
        if not may_go_on:
            return
        short = set(too_wide(assembly.dataset(attrs)))
        batch = {
            point: range(done[point], min(2 * done[point], scenarios[point].draws))
            for point in may_go_on
            if point in short
        }
        assembly.extend({point: draws.stop for point, draws in batch.items()})
