"""What a protocol is: its options, what it must know, and one step of one node."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeVar, dataclass_transform

from annotated_types import Ge

from netsim.channels.history import Clock, LinkStep
from netsim.channels.medium import Message
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.gaussian import Gaussian, Measurement
from netsim.fusion.sensors import Reading

if TYPE_CHECKING:
    from netsim.agents.node import Node

Outcome = TypeVar("Outcome")
Exchanges = Generator[Any, list[Message], Outcome]
"""Yields what to broadcast (or None), gets back what arrived a tick later, and returns a result."""

DEFINED: dict[str, type[Method]] = {}
"""Every protocol class defined outside netsim, by name, so that scenario files can name it."""


@dataclass(frozen=True, eq=False)
class Facts:
    """What holds for the whole scenario."""

    nodes: tuple[str, ...]
    states: int
    clock: Clock
    max_degree: int | None
    """The largest in-degree with all links up, or None without a fixed graph."""
    loses_messages: bool
    loses_memory: bool
    longest_delay: Callable[[int], float]
    """The most seconds that a message of so many bytes can take."""


@dataclass(frozen=True, eq=False)
class Frame:
    """One step of the world: the channel, and each node's readings."""

    links: LinkStep
    readings: Sequence[Sequence[Reading]]
    everything: Sequence[Reading]
    """All nodes' readings together, perhaps in fewer pieces."""

    @classmethod
    def of(cls, links: LinkStep, readings: Sequence[Sequence[Reading]]) -> Frame:
        return cls(links, readings, [reading for own in readings for reading in own])


@dataclass_transform(kw_only_default=True, eq_default=False)
class _Options:
    """Makes each subclass a dataclass, whose annotated attributes are its options."""

    def __init_subclass__(cls) -> None:
        dataclass(kw_only=True, eq=False)(cls)


class Method(_Options):
    """The options common to protocols and yardsticks."""

    name: ClassVar[str]
    """The name in scenario files. It defaults to the class's name in lower case."""

    consistent: ClassVar[bool] = False
    """Whether the reported covariance bounds the true one on any graph and channel."""

    branches_on_data: ClassVar[bool] = False
    """Whether anything but a mean depends on measured values. Such runs go one at a time."""

    label: str | None = None
    rounds: Annotated[int, Ge(0)] | None = None
    every: Annotated[int, Ge(1)] = 1

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__.lower()
        if not cls.__module__.startswith("netsim."):
            DEFINED[cls.name] = cls

    def check(self, facts: Facts) -> None:
        """Raise InputError if this scenario is one that the method cannot run."""

    def exchanges(self, clock: Clock, step: int | None = None) -> int:
        """The exchanges at `step`, or at any step that has some."""
        if step is not None and step % self.every:
            return 0
        return clock.rounds if self.rounds is None else self.rounds


class Protocol(Method):
    """A distributed filter. Each node works on its own deep copy, which may keep state."""

    needs: ClassVar[tuple[str, ...]] = ()
    """The global figures that the nodes are told: "node_count", "max_degree"."""

    keeps_late: ClassVar[bool] = False
    """Whether messages from earlier steps are handed over. Otherwise they count as late."""

    def start(self, node: Node) -> None:
        """Set up state as of `node.step`: step 0, or the step before a return without memory."""

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian] | Gaussian:
        """One step. `heard = yield payload` is one exchange; the return value is the posterior.

        `node.rounds` is 0 on a step without exchanges, and while the node is down.
        """
        raise NotImplementedError(f"{type(self).__name__} must define update()")


class Yardstick(Method):
    """An estimator computed outside the network. Each pass works on its own deep copy."""

    consistent = True

    def start(self, dynamics: Dynamics, facts: Facts) -> None:
        raise NotImplementedError

    def advance(self, frame: Frame) -> list[Gaussian]:
        """Every node's posterior after the step."""
        raise NotImplementedError
