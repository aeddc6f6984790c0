"""The paired difference between two points of a sweep."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from netsim.errors import InputError, brief, some
from netsim.results import all_draws, selection, summary
from netsim.results.measures import source
from netsim.results.summary import Samples


def differences(
    data: xr.Dataset, metric: str, a: Mapping[str, Any], b: Mapping[str, Any]
) -> pd.DataFrame:
    """`a` and `b` each fix the same swept keys, and perhaps the protocol. The rest get rows."""
    summary.check_comparable(data, metric)
    chosen_a, chosen_b = _by_dimension(data, a), _by_dimension(data, b)
    if not chosen_a or chosen_a.keys() != chosen_b.keys():
        found = " and ".join(some(chosen) for chosen in (chosen_a, chosen_b))
        raise InputError(f"difference: expected values of the same keys in a and b, found {found}")
    first, second = _side(data, chosen_a), _side(data, chosen_b)
    samples_a, samples_b = _samples(first, metric), _samples(second, metric)

    # Only draws that both points have are pairs, and likewise only such runs.
    in_both = samples_a.draws.notnull() & samples_b.draws.notnull()
    by_draw = (first.random_links == 1) | (second.random_links == 1)
    if samples_a.runs is not None and samples_b.runs is not None:
        by_draw = by_draw | (
            samples_a.runs.count("run").max("draw") != samples_b.runs.count("run").max("draw")
        )
    gap = summary.paired_samples(
        samples_a.only(in_both), samples_b.only(in_both), source(data, metric).rooted, by_draw
    )
    half = gap.half.where(summary.varies(first) | summary.varies(second))

    columns = summary.interval_columns(metric, gap.mean, half)
    columns["diverged"] = summary.diverged(first) | summary.diverged(second)
    if "draws" not in summary.swept_keys(first):
        columns["draws"] = in_both.sum("draw")
    rows = [] if "protocol" in chosen_a else ["protocol"]
    return summary.as_table(columns, data, [*rows, *summary.swept_keys(first)])


def _by_dimension(data: xr.Dataset, choices: Mapping[str, Any]) -> dict[str, Any]:
    known = [*summary.swept_keys(data), "protocol"]
    return {selection.dimension(str(key), known): value for key, value in choices.items()}


def _side(data: xr.Dataset, chosen: Mapping[str, Any]) -> xr.Dataset:
    for key, value in chosen.items():
        if pd.api.types.is_list_like(value):
            raise InputError(f"difference: expected one value of {key}, found {brief(value)}")
    side = selection.select(data, chosen)
    return side.squeeze("protocol", drop=True) if "protocol" in chosen else side


def _samples(side: xr.Dataset, metric: str) -> Samples:
    part, variable, _ = source(side, metric)
    return Samples(all_draws.by_draw(part, variable), all_draws.by_run(part, variable))
