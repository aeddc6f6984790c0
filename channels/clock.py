"""Simulated time. The clock counts integers, so nothing drifts."""

from dataclasses import dataclass

TICK = 10**9
"""Clock units in one tick."""

SLACK = 1000
"""Times that differ by fewer units than this, a millionth of a tick, count as the same."""


@dataclass(frozen=True)
class Clock:
    """A step every `dt` seconds, which begins with `rounds` exchanges of `tick` seconds each."""

    dt: float
    tick: float
    rounds: int

    @property
    def slack(self) -> float:
        """SLACK in seconds."""
        return self.tick * SLACK / TICK

    def units(self, step: int, ticks: int = 0) -> int:
        """The clock's count `ticks` after the start of `step`."""
        per_step = max(round(self.dt / self.tick * TICK), self.rounds * TICK)
        return step * per_step + ticks * TICK

    def seconds(self, step: int, ticks: int = 0) -> float:
        return step * self.dt + ticks * self.tick
