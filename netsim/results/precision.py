"""Whether a result has the precision that was asked of it, and words for where it has not."""

from __future__ import annotations

import numpy as np
import xarray as xr

from netsim.errors import counted
from netsim.results import selection, tails
from netsim.results.layout import DRAWS_TAKEN, PRECISION
from netsim.results.points import Points
from netsim.results.summary import interval, varies


def _widest(data: xr.Dataset) -> xr.DataArray:
    """By point, the largest half-width of the leading error's interval, as a share of its mean.

    It is infinite where one sample gives no interval. No number of draws helps a protocol that
    has diverged, so that one does not count.
    """
    mean, half = interval(data, selection.lead_metric(data))
    with np.errstate(all="ignore"):
        share = (half / abs(mean)).where(half != 0, 0).fillna(np.inf)
    return share.where(np.isfinite(mean) & varies(data), 0).max("protocol")


def too_wide(data: xr.Dataset) -> list[int]:
    """The numbers of the points at which some protocol's interval is wider than was asked."""
    if PRECISION not in data:
        return []
    return np.flatnonzero(Points(data).row(_widest(data) > data[PRECISION])).tolist()


def percent(share: float) -> str:
    return f"{selection.number(100 * share, 3)}%"


def draws_text(data: xr.Dataset) -> str:
    """Such as "32 to 256 draws"."""
    least, most = int(data[DRAWS_TAKEN].min()), int(data[DRAWS_TAKEN].max())
    return counted(most, "draw") if least == most else f"{least:,} to {most:,} draws"


def shortfall(data: xr.Dataset) -> str:
    """Sentences on the points at which `draws` ran out; empty if there are none."""
    short = too_wide(data)
    if not short:
        return ""
    points = Points(data)
    widest = points.row(_widest(data))[short]
    asked, taken = (points.row(data[name])[short] for name in (PRECISION, DRAWS_TAKEN))
    text = f"not reached{points.where(short)} within {counted(int(taken.max()), 'draw')}"
    if np.isinf(widest).any():
        return f"{text}. One sample gives no interval; raise draws."
    text += f". The widest interval is ±{percent(widest.max())} of its mean."
    heavy = tails.carried_by_few(data, selection.lead_metric(data)).any("protocol")
    if points.row(heavy)[short].any():
        return f"{text} Where a few draws carry the mean, even far more draws may not do."
    needed = float(f"{(taken * (widest / asked) ** 2).max():.2g}")
    needed = max(needed, taken.max() + 1)
    return f"{text} If the spread holds, about {needed:,.0f} draws would do; raise draws."


def verdict(data: xr.Dataset) -> str:
    """The finding of a result for which a precision was asked."""
    if text := shortfall(data):
        return text
    asked = {share for share in data[PRECISION].values.ravel().tolist() if share > 0}
    within = f"±{percent(*asked)}" if len(asked) == 1 else "the share that was asked for"
    title = selection.title(selection.lead_metric(data))
    return f"every interval of the {title} is within {within}, after {draws_text(data)}."
