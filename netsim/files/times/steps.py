"""Times on the grid of steps. A *moment* is a time in steps: 2.5 lies between steps 2 and 3."""

import math
from collections.abc import Iterable
from decimal import Decimal
from itertools import pairwise
from statistics import median_low
from typing import Annotated

import numpy as np

from netsim.arrays import Array

ROUND_OFF = 1e-6
"""A time within this share of a step from it, as 0.1 + 0.2 is from 0.3, counts as on it."""
LATE = 0.01
"""A reading up to this share of a step after it still belongs to that step."""

Moments = Annotated[Array, "rows"]


def without_round_off(moments: Moments) -> Moments:
    nearest = moments.round()
    return np.where(np.abs(moments - nearest) < ROUND_OFF, nearest, moments)


def due_steps(moments: Moments) -> Annotated[Array, "rows"]:
    """The step that uses each reading: the next, or one that it just missed. 0 before the run."""
    steps = np.maximum(np.ceil(moments - LATE - ROUND_OFF), 1)
    return np.where(moments >= -LATE, steps, 0.0)


def nearest_steps(moments: Moments) -> Annotated[Array, "rows"]:
    """As `due_steps`, but the nearest one. Step 0 takes no readings, so step 1 has its share."""
    steps = np.maximum(np.floor(moments + 0.5 + ROUND_OFF), 1)
    return np.where(moments >= -LATE, steps, 0.0)


def rounding_error(stamps: Iterable[Decimal], dt: float) -> float:
    """How far rounding may have moved a time: just under one unit of the file's last decimal.

    Times with six decimals or more may also carry the noise of floats and clocks.
    """
    decimals = max(0, *(-int(time.normalize().as_tuple().exponent) for time in stamps))
    error = 0.999 * 10.0**-decimals
    return max(error, 1e-3 * dt) if decimals >= 6 else error


def on_ticks(
    seconds: Annotated[Array, "rows"], error: float, dt: float, tick: float
) -> Annotated[Array, "rows"]:
    """Times that only their rounding `error` keeps from a tick or a step are put on it."""
    with np.errstate(invalid="ignore", over="ignore"):  # a contact may last for ever
        step_start = np.floor(seconds / dt) * dt
        nearest_tick = step_start + np.round((seconds - step_start) / tick) * tick
        on_tick = np.abs(seconds - nearest_tick) < min(error, LATE * tick)
        seconds = np.where(on_tick, nearest_tick, seconds)

        nearest_step = np.round(seconds / dt) * dt
        on_step = np.abs(seconds - nearest_step) < min(error, 0.05 * dt, tick / 2)
        return np.where(on_step, nearest_step, seconds)


def fitting_step(times: list[Decimal], zero: Decimal, dt: float) -> str:
    """Advice on the settings that would put these times on steps."""
    distinct = sorted(set(times))
    first, last = distinct[0], distinct[-1]
    since_first = np.array([float(time - first) for time in distinct])
    gaps = [b - a for a, b in pairwise(distinct) if b - a > LATE * dt] or [Decimal(repr(dt))]
    usual = median_low(gaps)
    # The mean of the usual gaps is free of the rounding of each.
    usual_gaps = sum(round(gap / usual) for gap in gaps) or 1
    mean = float(last - first) / usual_gaps or dt
    common_divisor = math.gcd(*(round(gap * 10**6) for gap in gaps)) / 1e6

    def fits(step: float, time_of_first: float) -> bool:
        moments = (since_first + time_of_first) / (step or 1)
        offsets = np.abs(moments - np.maximum(moments.round(), 1))
        return bool(offsets.max() <= LATE) and step >= mean / 20

    for step in dt, float(f"{mean:.3g}"), float(f"{mean:.9g}"), common_divisor:
        if fits(step, float(first - zero)):
            return f"dt = {step:.9g} would fit, with F and Q for that step"
        if fits(step, step):
            return f'dt = {step:.9g} with origin = "first" would fit, with F and Q for that step'
    return f"no dt fits them all, and their usual spacing is {float(usual):.3g} s"
