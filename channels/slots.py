"""What a link history says of one exchange, and of one step. All protocols get the same."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, TypeVar

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Array, Mask, Words
from netsim.channels.links import LinkState
from netsim.channels.places import Positions

Scalar = TypeVar("Scalar", np.float64, np.bool_, np.uint64)


@dataclass(frozen=True, eq=False)
class Timing:
    """How long messages take, in seconds. An array has one column if all lanes share it."""

    delay: Annotated[Array, "arcs lanes"]
    seconds_per_byte: Annotated[Array, "arcs lanes"]
    lifetime: Annotated[Array, "arcs lanes"] | None
    """The time until the link goes down, where that is known in advance."""


@dataclass(frozen=True, eq=False)
class Slot:
    """What the links do to the messages of one exchange."""

    state: LinkState
    lost: Annotated[Mask, "arcs lanes"] | None = None
    timing: Timing | None = None
    """None if messages take no time."""


@dataclass(frozen=True, eq=False)
class LinkStep:
    """The channel during one step: a slot per exchange, and the links' state once they are over."""

    step: int
    slots: list[Slot]
    after: LinkState
    alive: Annotated[Mask, "nodes lanes"]
    anyone_down: bool = False
    restarted: Annotated[Mask, "nodes lanes"] | None = None
    """The nodes that return at this step without their memory, if any do."""
    positions: Positions | None = None
    outage: bool = False
    """Whether a scheduled outage covers this step."""
    radio_seeds: Annotated[Words, "nodes lanes"] | None = None
    """They decide the radios' random waits and bit errors."""

    @property
    def states(self) -> list[LinkState]:
        """What each exchange sees."""
        return [slot.state for slot in self.slots] or [self.after]

    @cached_property
    def graph(self) -> LinkState:
        """The links that are up at any of the step's exchanges, of one lane."""
        return LinkState.union(self.states)

    def repeated(self, times: int) -> LinkStep:
        """With each lane that many times, for runs that share a history but not a lane."""
        if times == 1:
            return self
        # Exchanges that share a state or a slot go on sharing it.
        states = {
            state: LinkState(state.links, state.up.repeat(times, axis=1))
            for state in {*self.states, self.after}
        }
        slots = {
            slot: Slot(states[slot.state], _repeated(slot.lost, times), _timing(slot.timing, times))
            for slot in set(self.slots)
        }
        return replace(
            self,
            slots=[slots[slot] for slot in self.slots],
            after=states[self.after],
            alive=self.alive.repeat(times, axis=1),
            restarted=_repeated(self.restarted, times),
            positions=None if self.positions is None else _widened(self.positions, times),
            radio_seeds=_repeated(self.radio_seeds, times),
        )


def _repeated(by_lane: NDArray[Scalar] | None, times: int) -> NDArray[Scalar] | None:
    return None if by_lane is None else by_lane.repeat(times, axis=1)


def _widened(values: Array, times: int) -> Array:
    """One lane that all share stays one."""
    return values if values.shape[-1] == 1 else values.repeat(times, axis=-1)


def _timing(timing: Timing | None, times: int) -> Timing | None:
    if timing is None:
        return None
    lifetime = None if timing.lifetime is None else _widened(timing.lifetime, times)
    return Timing(_widened(timing.delay, times), _widened(timing.seconds_per_byte, times), lifetime)
