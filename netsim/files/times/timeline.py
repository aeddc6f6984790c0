"""From each file's own clock to the run's. Every time that a file holds passes through here.

The `Timeline` decides a file's `Origin`, and the origin converts its times.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, under, warn
from netsim.files.tables.fields import TimeKind, is_unix_time
from netsim.files.tables.table import Times
from netsim.files.times.instants import seconds, written
from netsim.files.times.steps import LATE, Moments, without_round_off


def _is_absolute(times: Times) -> bool:
    """Whether a file's times are dates or Unix times, and not the seconds of some stopwatch."""
    return times.kind != "seconds" or is_unix_time(min(times.seconds))


def earliest(by_path: Sequence[tuple[str, Times]]) -> Times:
    """The first time in any of several files, which must have one clock."""
    first_path, first = by_path[0]
    clock = Origin.at(Decimal(0), first)
    for path, times in by_path[1:]:
        if not clock.shares_clock(times) or _is_absolute(times) != clock.absolute:
            raise InputError(
                f"{path}: expected {_clock_name(first)} as in {first_path}, found "
                f"{_clock_name(times)}"
            )
    return first._replace(seconds=[min(min(times.seconds) for _, times in by_path)])


def _clock_name(times: Times) -> str:
    return "Unix times" if times.kind == "seconds" and _is_absolute(times) else times.kind


@dataclass(frozen=True)
class Origin:
    """The time on a file's clock from which its times are counted."""

    zero: Decimal
    kind: TimeKind
    absolute: bool

    @classmethod
    def at(cls, zero: Decimal, times: Times) -> Origin:
        return cls(zero, times.kind, _is_absolute(times))

    def in_seconds(self, times: Iterable[Decimal], scale: float = 1) -> Annotated[Array, "rows"]:
        """Simulated seconds, if each second of the file lasts `scale` of them."""
        factor = Decimal(repr(scale))
        return np.array([float((time - self.zero) * factor) for time in times])

    def in_steps(self, times: Iterable[Decimal], dt: float) -> Moments:
        step = Decimal(repr(dt))
        moments = np.array([float((time - self.zero) / step) for time in times])
        return without_round_off(moments.clip(-1e18, 1e18))

    def shares_clock(self, times: Times) -> bool:
        """A date with a zone is a Unix time. One without a zone may be hours from it."""
        if self.kind == times.kind:
            return True
        return self.absolute and _is_absolute(times) and "dates" not in (self.kind, times.kind)

    def __str__(self) -> str:
        return written(self.zero, self.kind)


class Timeline:
    """The origins of one scenario's files. Measurements are read first, as others follow them."""

    def __init__(self, dt: float) -> None:
        self.dt = dt
        self._measured: Origin | None = None

    def of_measurements(self, given: float | str | None, times: Times) -> Origin:
        self._measured = self._own_origin(given, times)
        return self._measured

    def of_team(self, given: float | str | None, times: Times, all_begun: Decimal) -> Origin:
        """For a team that cannot start before all its logs of inputs or of starts have begun."""
        if given == "first" or (given is None and _is_absolute(times)):
            self._measured = Origin.at(all_begun, times)
            return self._measured
        return self.of_measurements(given, times)

    def of_inputs(self, times: Times, all_begun: Decimal) -> Origin:
        """Those of a simulated team. Times that are not absolute are simulated seconds."""
        return Origin.at(all_begun if _is_absolute(times) else Decimal(0), times)

    def of_truth(self, times: Times, path: str) -> Origin:
        """Recorded true states are on the clock of the measurements."""
        return self._as_measurements(times, path)

    def of_path(self, times: Times) -> Origin:
        return self._own_origin(None, times)

    def of_waypoints(self, given: float | str | None, times: Times, path: str) -> Origin:
        """By default absolute times follow the measurements, and others are simulated seconds."""
        if given is not None:
            return self._own_origin(given, times)
        measured = self._measured
        if measured and measured.absolute and _is_absolute(times):
            return self._as_measurements(times, path)
        if times.kind != "seconds":
            raise InputError(f"{path}: its times are dates; set network.origin to that of step 0")
        first, last = min(times.seconds), max(times.seconds)
        shifted = measured and not measured.absolute and measured.zero != 0
        if measured and shifted and first < last and measured.zero < last:
            warn(
                f"{path}: its times are simulated seconds, but step 0 of the measurements is at "
                f"{measured}; network.origin = {measured} puts both on one clock, and 0 keeps them "
                "apart"
            )
        return Origin.at(Decimal(0), times)

    def of_trace(self, start: float | str | None, scale: float, times: Times, path: str) -> Origin:
        """Unlike the others, this is the file's time at step 1: by default its first event."""
        if start is not None:
            with under("start"):
                return Origin.at(seconds(start, times, "start"), times)
        origin = Origin.at(min(times.seconds), times)
        if origin.absolute and scale == 1:
            self._warn_if_apart(origin, times, path)
        return origin

    def _own_origin(self, given: float | str | None, times: Times) -> Origin:
        """The time at step 0. By default it is 0, and "first" for absolute times."""
        if given == "first" or (given is None and _is_absolute(times)):
            return Origin.at(min(times.seconds) - Decimal(repr(self.dt)), times)
        return Origin.at(seconds(given or 0, times, "origin"), times)

    def _as_measurements(self, times: Times, path: str) -> Origin:
        assert self._measured is not None
        if not self._measured.shares_clock(times):
            raise InputError(
                f"{path}: expected {self._measured.kind} as in the measurements, found {times.kind}"
            )
        return self._measured

    def _warn_if_apart(self, trace: Origin, times: Times, path: str) -> None:
        measured = self._measured
        if measured is None or not measured.absolute:
            return
        step_one = measured.zero + Decimal(repr(self.dt))
        shift = float(trace.zero - step_one)
        if abs(shift) <= LATE * self.dt:
            return
        aligned = written(step_one, times.kind)
        if times.kind != "seconds" and not measured.shares_clock(times):
            aligned = "the trace's time at the first step"
        warn(
            f"{path}: its first event is put on step 1, but lies {abs(shift):g} s "
            f"{'after' if shift > 0 else 'before'} step 1 of the measurements; "
            f"channel.trace.start = {aligned} puts both on one clock"
        )
