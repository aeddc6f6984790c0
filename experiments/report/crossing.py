"""The value of a swept key at which a metric crosses a bound, with its 95% interval."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from netsim.errors import InputError, brief, some, warn
from netsim.experiments.report.scales import BEST_AT_ONE, Values
from netsim.experiments.report.tables import check_metric
from netsim.results import selection
from netsim.results.summary import summarise, swept_keys


def crossings(data: xr.Dataset, bound: float, metric: str, along: str | None) -> pd.DataFrame:
    if isinstance(bound, bool) or not isinstance(bound, numbers.Real) or not math.isfinite(bound):
        raise InputError(f"bound: expected a finite number, found {brief(bound)}")
    summary, keys = summarise(data), swept_keys(data)
    check_metric(summary, metric)
    key = _key(data, keys, along)
    sign = -1 if metric in BEST_AT_ONE else 1
    rest, rows = ["protocol", *(other for other in keys if other != key)], []
    for values, curve in summary.groupby(rest, sort=False):
        where, curve = dict(zip(rest, values, strict=True)), curve.sort_values(key)
        x, lost = curve[key].to_numpy(float), curve.diverged.to_numpy(bool)
        mean, *edges = (
            np.where(lost, np.inf, sign * (curve.get(name, x * np.nan) - bound))
            for name in (metric, f"{metric}_low", f"{metric}_high")
        )
        if np.isnan(mean).any():
            raise InputError(
                f"{selection.point_text(where)} has no {metric} at {key} = "
                f"{some(map(selection.value_text, x[np.isnan(mean)].tolist()))}; select the others"
            )
        if np.count_nonzero(np.diff(mean > 0)) > 1:
            warn(
                f"{selection.point_text(where)}: {metric} crosses {bound:g} more than once along "
                f"{key}; this is the first crossing"
            )
        rows.append((*values, *_crossing(x, mean, np.array(edges))))
    return pd.DataFrame(rows, columns=[*rest, "crossing", "crossing_low", "crossing_high", "holds"])


def _key(data: xr.Dataset, keys: list[str], along: str | None) -> str:
    several = [key for key in keys if data.sizes[key] > 1]
    if along is None and len(several) != 1:
        found = f"{' and '.join(several)}; name one with along=" if several else "none"
        raise InputError(f"a crossing needs one key with several swept values, found {found}")
    key = several[0] if along is None else selection.dimension(along, keys)
    if data[key].dtype.kind not in "fiu" or key not in several or not np.isfinite(data[key]).all():
        found = brief(data[key].values.tolist())
        raise InputError(f"{key}: a crossing needs two finite numbers or more, found {found}")
    return key


def _crossing(x: Values, excess: Values, edges: Values) -> tuple[float, float, float, str]:
    """`excess` is positive where the bound is broken, and `edges` are its interval's ends."""
    broken = bool(excess[0] > 0)
    if np.diff(excess > 0).any():
        holds = "above" if broken else "below"
    else:
        holds = "nowhere" if broken else "everywhere"

    def first(curve: Any, unknown: int | None = None) -> float:
        """Where the curve first leaves the side on which the mean starts; ±inf off the grid."""
        across = np.flatnonzero((curve > 0) != broken)
        if np.isnan(curve[: across[0] + 1 if len(across) else None]).any():
            return math.nan
        if not len(across) or across[0] == 0:
            return -math.inf if len(across) else math.inf
        (x0, x1), (y0, y1) = (values[across[0] - 1 : across[0] + 1] for values in (x, curve))
        if math.isinf(y0 - y1):  # no line leads to a divergence, so only the two points are known
            return math.nan if unknown is None else float((x0, x1)[unknown])
        return float(x0 + (x1 - x0) * y0 / (y0 - y1))

    near, far = edges.min(axis=0), edges.max(axis=0)
    near, far = (near, far) if broken else (far, near)
    crossing = first(excess)
    return crossing if math.isfinite(crossing) else math.nan, first(near, 0), first(far, 1), holds
