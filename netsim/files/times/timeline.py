"""Where the times of a file fall in the run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from statistics import median_low

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError
from netsim.files.tables.fields import TimeKind, is_unix_time
from netsim.files.tables.table import Times
from netsim.files.times.instants import seconds, written

ROUND_OFF = 1e-6
"""A time within this share of a step from it, as 0.1 + 0.2 is from 0.3, counts as on it."""
LATE = 0.01
"""A reading up to this share of a step after it still belongs to that step."""


def is_absolute(kind: TimeKind, first: Decimal) -> bool:
    """Whether a file's times are dates or Unix times, and not the seconds of some stopwatch."""
    return kind != "seconds" or is_unix_time(first)


@dataclass(frozen=True)
class Origin:
    """A file's time at step 0."""

    zero: Decimal
    kind: TimeKind
    absolute: bool

    @classmethod
    def of(cls, given: float | str | None, times: Times, dt: float) -> Origin:
        """By default it is 0, and "first" for absolute times."""
        first = min(times.seconds)
        absolute = is_absolute(times.kind, first)
        if given == "first" or (given is None and absolute):
            return cls(first - Decimal(repr(dt)), times.kind, absolute)
        return cls(seconds(given or 0, times, "origin"), times.kind, absolute)

    def shares_clock(self, times: Times) -> bool:
        """A date with a zone is a Unix time. One without a zone may be hours from it."""
        if self.kind == times.kind:
            return True
        both = self.absolute and is_absolute(times.kind, min(times.seconds))
        return both and "dates" not in (self.kind, times.kind)

    def check(self, times: Times, path: str) -> None:
        if not self.shares_clock(times):
            raise InputError(
                f"{path}: expected {self.kind} as in the measurements, found {times.kind}"
            )

    def in_steps(self, times: list[Decimal], dt: float) -> Array:
        step = Decimal(repr(dt))
        moments = np.array([float((time - self.zero) / step) for time in times]).clip(-1e18, 1e18)
        return np.where(np.abs(moments - moments.round()) < ROUND_OFF, moments.round(), moments)

    def __str__(self) -> str:
        return written(self.zero, self.kind)


def fitting_step(times: list[Decimal], zero: Decimal, dt: float) -> str:
    """Advice on the settings that would put these times on steps."""
    distinct = sorted(set(times))
    since, span = np.array([float(t - distinct[0]) for t in distinct]), distinct[-1] - distinct[0]
    gaps = [b - a for a, b in pairwise(distinct) if b - a > LATE * dt] or [Decimal(repr(dt))]
    usual = median_low(gaps)
    # The mean of the usual gaps is free of the rounding of each.
    mean = float(span) / (sum(round(gap / usual) for gap in gaps) or 1) or dt
    common = math.gcd(*(round(gap * 10**6) for gap in gaps)) / 1e6
    for step in dt, float(f"{mean:.3g}"), float(f"{mean:.9g}"), common:
        for start, more in (float(distinct[0] - zero), ""), (step, ' with origin = "first"'):
            moments = (since + start) / (step or 1)
            on_steps = np.abs(moments - np.maximum(moments.round(), 1)).max() <= LATE
            if on_steps and step >= mean / 20:
                return f"dt = {step:.9g}{more} would fit, with F and Q for that step"
    return f"no dt fits them all, and their usual spacing is {float(usual):.3g} s"
