"""Whether a few draws carry a mean, so that neither it nor its interval can be trusted."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr
from scipy.special import betaincinv

from netsim.arrays import Array
from netsim.results import all_draws
from netsim.results.layout import RECORDED
from netsim.results.measures import source
from netsim.results.summary import diverged, varies

NO_VARIANCE = 0.5
"""From this Pareto shape on, a distribution has no variance; from 1 on, it has no mean."""

_LEAST_FOR_A_SHAPE = 20
_LEAST_SHARE = 0.05
"""A draw that adds less to the mean does not carry it, however much it stands out."""

_CHANCE = 0.005


def is_error(metric: str) -> bool:
    return metric.endswith("mse") and not metric.startswith(RECORDED)


def carried_by_few(data: xr.Dataset, metric: str) -> xr.DataArray:
    """By protocol and sweep point, for a measure of error. It judges the interval's own samples."""
    lost = diverged(data)
    part, variable, _ = source(data, metric)
    draws = all_draws.by_draw_if_known(part, variable) if is_error(metric) else None
    if draws is None:
        return xr.zeros_like(lost)
    heavy = _judged(draws, ["draw"])
    runs = all_draws.by_run(part, variable)
    if runs is not None and (data.random_links == 0).any():
        # On fixed links a linear filter's error is Gaussian, and no tail is heavy.
        is_gaussian = data.attrs.get("auditable") == "true"
        on_fixed_links = False if is_gaussian else _judged(runs, ["draw", "run"])
        heavy = heavy.where(data.random_links == 1, on_fixed_links)
    return heavy & varies(data) & ~lost


def _judged(samples: xr.DataArray, dims: list[str]) -> xr.DataArray:
    found: xr.DataArray = xr.apply_ufunc(
        is_heavy, samples, input_core_dims=[dims], vectorize=True, output_dtypes=[bool]
    )
    return found


@np.errstate(all="ignore")
def is_heavy(samples: Array) -> bool:
    """Whether the largest of some squared errors have a heavy tail, or one of them stands out."""
    ordered = np.sort(samples[np.isfinite(samples)])
    if len(ordered) < 2 or ordered[-1] <= 0:
        return False
    ordered = ordered / ordered[-1]
    if _one_stands_out(ordered):
        return True
    return len(ordered) >= _LEAST_FOR_A_SHAPE and pareto_shape(ordered) > NO_VARIANCE


def _one_stands_out(ordered: Array) -> bool:
    """Cochran's test, against squares of single normals: no Gaussian error varies more."""
    count = len(ordered)
    by_chance = betaincinv(0.5, (count - 1) / 2, 1 - _CHANCE / count)
    return bool(ordered[-1] / ordered.sum() > max(by_chance, _LEAST_SHARE))


def pareto_shape(ordered: Array) -> float:
    """Of the largest of some sorted samples: the lesser of two estimates.

    Hill's takes any wide spread for a heavy tail, and the generalised Pareto fit any long tail,
    even one that adds nothing to the mean. The tail's length is that of Vehtari et al. (2024).
    """
    length = int(min(len(ordered) / 5, 3 * math.sqrt(len(ordered))))
    threshold, tail = ordered[-length - 1], ordered[-length:]
    hill = float(np.log(tail / threshold).mean())
    excess = tail[tail > threshold] - threshold
    if len(excess) < length:  # equal draws leave no curve to fit
        return hill
    return min(hill, _generalised_pareto_shape(excess))


def _generalised_pareto_shape(excess: Array) -> float:
    """Zhang and Stephens' (2009) estimate, from sorted values.

    It averages shape / scale over a grid, weighted by the profile likelihood.
    """
    count = len(excess)
    grid_size = 30 + math.isqrt(count)
    quartile = excess[int(count / 4 + 0.5) - 1]
    offsets = np.sqrt(grid_size / (np.arange(grid_size) + 0.5)) - 1
    ratios = offsets / (3 * quartile) - 1 / excess[-1]
    shapes = np.log1p(ratios[:, None] * excess).mean(axis=1)
    log_likelihood = count * (np.log(ratios / shapes) - shapes - 1)
    weights = np.nan_to_num(np.exp(log_likelihood - np.nanmax(log_likelihood)))
    return float(np.log1p(weights @ ratios / weights.sum() * excess).mean())
