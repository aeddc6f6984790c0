"""What a protocol is: its options, what it must know, and one step of one node."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, TypeVar, dataclass_transform

from annotated_types import Ge, Gt

from netsim.agents.sightings import Sighting
from netsim.arrays import Mask
from netsim.channels.clock import Clock
from netsim.channels.messages import Inbox
from netsim.channels.radio.model import RadioModel
from netsim.channels.slots import LinkStep
from netsim.errors import InputError
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.gaussian import Gaussian, Measurement
from netsim.fusion.sensors import Reading, gated, linearise

if TYPE_CHECKING:
    from netsim.agents.node import Node

Outcome = TypeVar("Outcome")
Exchanges = Generator[Any, Inbox, Outcome]
"""Yields what to broadcast (or None), gets back what arrived a tick later, and returns a result."""

BYTES_PER_NUMBER = 8

DEFINED: dict[str, type[Method]] = {}
"""Every protocol class defined outside netsim, by name, so that scenario files can name it."""


@dataclass(frozen=True, eq=False)
class ScenarioInfo:
    """What holds for the whole scenario."""

    nodes: tuple[str, ...]
    states: int
    steps: int
    clock: Clock
    max_degree: int | None
    """The largest in-degree with all links up, or None without a fixed graph."""
    loses_messages: bool
    loses_memory: bool
    longest_delay: Callable[[int], float]
    """The most seconds that a message of so many bytes can take."""
    linear_dynamics: bool = True
    common_prior: bool = True
    radio: RadioModel | None = None
    has_liars: bool = False
    team: bool = False
    """Whether each node estimates a state of its own."""
    angles: tuple[int, ...] = ()
    """The states that are angles."""

    @cached_property
    def delayed(self) -> bool:
        """Whether a message can arrive after the exchange in which it was sent."""
        return self.longest_delay(1) > 0

    def require(self, *, linear_dynamics: str = "", common_prior: str = "") -> None:
        """Refuse a scenario that breaks an assumption, with the reason given for it."""
        if linear_dynamics and not self.linear_dynamics:
            raise InputError(f"expected linear dynamics, found nonlinear ones: {linear_dynamics}")
        if common_prior and not self.common_prior:
            raise InputError(f"expected one prior for all nodes, found priors: {common_prior}")


class RetryUnbatched(Exception):
    """A pass carries more than this protocol can take, and must be done again.

    `to` is "run" for one run a lane, or "lane" for one lane a pass. Unless the protocol as good as
    `declared` it, its author is told, also of the `error` that it raised, if any.
    """

    def __init__(self, to: Literal["run", "lane"], declared: bool = True, error: str = "") -> None:
        super().__init__(to, declared, error)
        self.to = to
        self.declared = declared
        self.error = error


@dataclass(frozen=True, eq=False)
class StepInputs:
    """One step of the world: the channel, and each node's readings."""

    links: LinkStep
    readings: Sequence[Sequence[Reading]]
    everything: Sequence[Reading]
    """All nodes' readings together, perhaps in fewer pieces."""
    sightings: Sequence[tuple[Sighting, ...]] = ()
    """In a team, each node's readings of other nodes. They are not among its `readings`."""
    sighted: Mapping[tuple[int, int | str], Mask] = field(default_factory=dict)
    """In a team, the lanes in which a node has read another or a landmark, by index or by id."""

    @classmethod
    def of(cls, links: LinkStep, readings: Sequence[Sequence[Reading]]) -> StepInputs:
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
    """Set it if a covariance, a weight or a decision depends on measured values. Each run then gets
    its own covariances and messages, and the exact audit refuses the protocol."""

    on_lanes: ClassVar[bool] = False
    """Set it to take many trials at once, with the lane as the first axis of every array."""

    label: str | None = None
    rounds: Annotated[int, Ge(0)] | None = None
    every: Annotated[int, Ge(1)] = 1
    filter: Literal["ekf", "ukf"] = "ekf"
    gate: Annotated[float, Gt(0)] | None = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__.lower()
        if not is_built_in(cls):
            DEFINED[cls.name] = cls

    def check(self, info: ScenarioInfo) -> None:
        """Raise InputError if this scenario is one that the method cannot run."""

    def _numbers_kept(self, info: ScenarioInfo, components: int) -> int:
        """Roughly what a node keeps in each lane beside its estimate, if that can be large.

        `components` counts what all the sensors read at one step.
        """
        return 0

    def exchanges(self, clock: Clock, step: int | None = None) -> int:
        """The exchanges at `step`, or at any step that has some."""
        if step is not None and step % self.every:
            return 0
        return clock.rounds if self.rounds is None else self.rounds


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("netsim.")


def users_classes(method: Method) -> list[type]:
    """The method's class and its bases, without those of netsim."""
    return [kind for kind in type(method).__mro__ if kind is not object and not is_built_in(kind)]


def declaring(kind: type, option: str) -> type:
    """The class whose annotation makes the option. On Python 3.14, annotations may not evaluate."""
    [own] = [own for own in fields(kind) if own.name == option]
    having = [base for base in kind.__mro__ if is_dataclass(base) and own in fields(base)]
    return having[-1]


def _is_users_own(method: Method, option: str) -> bool:
    """A user's class may have an attribute or option of that name, which is then left to it."""
    if is_built_in(type(method)):
        return False
    has_attribute = any(option in vars(kind) for kind in users_classes(method))
    return has_attribute or not is_built_in(declaring(type(method), option))


def bytes_per_number(protocol: Protocol) -> float:
    if _is_users_own(protocol, "bytes_per_number"):
        return BYTES_PER_NUMBER
    return protocol.bytes_per_number


def branches(method: Method) -> bool:
    """Whether measured values decide more than its means, by its own word or through a gate."""
    return method.branches_on_data or Sensing.of(method).gate is not None


@dataclass(frozen=True)
class Sensing:
    """How a method turns readings into a measurement: its options `filter` and `gate`."""

    unscented: bool
    gate: float | None

    @classmethod
    def of(cls, method: Method) -> Sensing:
        unscented = not _is_users_own(method, "filter") and method.filter == "ukf"
        return cls(unscented, None if _is_users_own(method, "gate") else method.gate)

    def measure(self, readings: Sequence[Reading], prediction: Gaussian) -> Measurement:
        if self.gate is not None:
            readings = gated(readings, prediction, self.unscented, self.gate)
        return linearise(readings, prediction, self.unscented)


class Protocol(Method):
    """A distributed filter. Subclass it and define `update`, which is one step of one node.

    Each annotated attribute of your class becomes an option, beside those below. Each node works on
    its own deep copy, which may keep state.

    Args:
        label: Its name in results and figures, so that one protocol can appear twice. By default it
            is the protocol's name.
        rounds: The exchanges that it uses in a step; by default all of the scenario's.
        every: With `every = 5`, nodes send only on steps 5, 10, and so on.
        filter: For nonlinear models, the extended ("ekf") or the unscented ("ukf") Kalman filter.
        gate: A node drops a reading of its own if the normalised innovation squared against its
            prediction exceeds this. That value is chi-square, with a degree of freedom for each
            component of the sensor's reading.
        bytes_per_number: The size of each number in a message, such as 4 for single precision.
            Values are not rounded. Yardsticks send nothing, and lack this option.
    """

    bytes_per_number: Annotated[float, Gt(0)] = BYTES_PER_NUMBER

    needs: ClassVar[tuple[str, ...]] = ()
    """The global figures that the nodes are told: "node_count", "max_degree" or both."""

    keeps_late: ClassVar[bool] = False
    """Set it to receive messages from earlier steps too. Otherwise they are dropped as late."""

    in_teams: ClassVar[bool] = False
    """Whether it is written for a team, in which each node estimates a state of its own."""

    def start(self, node: Node) -> None:
        """Set up your state: at step 0, and again when the node restarts without its memory.

        Args:
            node: Its `step` is 0, or the step before it returns from a crash without memory.
        """

    def forget(self, node: Node, lanes: Mask) -> None:
        """On lanes: do as `start` does, but only in the lanes where the node has restarted.

        Without it, a protocol that keeps state takes such scenarios one lane at a time.

        Args:
            node: The node that has lost its memory.
            lanes: A mask of the lanes in which it has.
        """
        raise RetryUnbatched("lane")

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian] | Gaussian:
        """One step of one node. `heard = yield payload` is one exchange of messages.

        Args:
            node: What the node knows. `node.rounds` is 0 on a step without exchanges; and, unless
                on lanes, while the node is down.
            prediction: Its last posterior, predicted to this step.
            measurement: Its own readings at this step.

        Returns:
            The posterior.
        """
        raise NotImplementedError(f"{type(self).__name__} must define update()")


class Yardstick(Method):
    """An estimator computed outside the network. Each pass works on its own deep copy."""

    consistent = True

    def start(self, dynamics: Dynamics, info: ScenarioInfo) -> None:
        self._dynamics, self._info, self._sensing = dynamics, info, Sensing.of(self)

    def _step(self, before: Gaussian, step: int, readings: Sequence[Reading]) -> Gaussian:
        prediction = before.predict(self._dynamics.into(step))
        return prediction.update(self._sensing.measure(readings, prediction))

    def advance(self, inputs: StepInputs) -> list[Gaussian]:
        """Every node's posterior after the step."""
        raise NotImplementedError
