"""A scenario with every file read and every value checked: all that a simulation needs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netsim.agents.lies import Spell
from netsim.agents.protocol import ScenarioInfo
from netsim.arrays import Array, Mask
from netsim.channels.channel import ChannelModel
from netsim.channels.history import link_history
from netsim.channels.models import Failures, Interval, LinkModel
from netsim.channels.playback import Contacts
from netsim.channels.slots import LinkStep
from netsim.channels.traffic import AIR_COUNTERS, COUNTERS
from netsim.fusion.gaussian import Gaussian, Transition
from netsim.fusion.nonlinear import Function, Motion
from netsim.fusion.sensors import SensorModel


@dataclass(frozen=True, eq=False)
class SystemModel:
    """A system with every matrix checked."""

    prior: Gaussian
    transition: Callable[[int], Transition | Motion]
    receptor: Callable[[Any], Array] | None
    """For a field, the row of H that reads it at a place."""
    over: Callable[[float], tuple[Array, Array]] | None = None
    """F(t) and Q(|t|) for any interval t in seconds, if the model has them."""
    names: tuple[str, ...] | None = None
    groups: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """Named sets of states, whose errors are scored apart."""
    angles: tuple[int, ...] = ()
    """The states that are angles."""

    @property
    def states(self) -> int:
        return len(self.prior.root)


@dataclass(frozen=True, eq=False)
class TruthModel:
    """How the true state really starts and moves."""

    start: Gaussian
    transition: Callable[[int], Transition | Motion]
    path: Array | None = None
    """In place of those: the leading states, with a row per step from step 0."""
    linear: bool = True


@dataclass(frozen=True, eq=False)
class Member:
    """One node of a team: what it knows of its own start and motion, and what they really are."""

    prior: Gaussian
    transition: Callable[[int], Transition | Motion]
    truth: TruthModel


@dataclass(frozen=True, eq=False)
class TeamModel:
    members: Sequence[Member]
    """In node order."""
    landmarks: Mapping[str, Array]


MOST_CENTRAL_STATES = 100
"""A team with more states in all is not compared with the centralized filter. That filter's time
grows with the cube of their number, and all else only with the number itself."""


class OwnPrior(NamedTuple):
    prior: Gaussian
    drawn: bool
    """Whether its mean is the true start plus a draw from its covariance."""


class SensorFault(NamedTuple):
    """On these steps z becomes gain · z + offset, component by component."""

    steps: Interval
    gain: Array
    offset: Array


UsersReading = Callable[[Array, Array, int, np.random.Generator], tuple[Array, Array | None] | None]
"""Of one trial's z and true state, the step and a generator. It gives None, or z and perhaps R."""


FunctionByStep = Callable[[int, Array | None], Function]
"""A sensor's h at a step, given where its node then is."""


@dataclass(frozen=True, eq=False)
class Flaws:
    """How a sensor's readings differ from what the filters assume. They apply in this order."""

    true_h: Array | FunctionByStep | None = None
    """What is really measured."""
    true_root: Callable[[int], Array] | None = None
    """A root of the covariance of the noise that is drawn, by step."""
    correlation: float = 0.0
    """Of that noise with the previous step's."""
    outliers: tuple[float, float] | None = None
    """The share of readings whose noise is multiplied, and by what."""
    faults: tuple[SensorFault, ...] = ()
    resolution: Array | None = None
    reading: UsersReading | None = None

    @property
    def affine(self) -> bool:
        """Whether a reading is still an affine function of the state and of Gaussian noise."""
        if callable(self.true_h):
            return False
        return self.outliers is None and self.resolution is None and self.reading is None


@dataclass(frozen=True, eq=False)
class Mount:
    """One sensor on one node."""

    node: int
    size: int
    model: Callable[[int, Array | None], SensorModel]
    """The sensor at a step, given its node's position: coordinates, or coordinates × lanes."""
    bias: Array
    linear: bool
    """False if anything but a mean depends on the state."""
    sees: Callable[[Array, Array | None], Mask] | None
    """For states in rows, which it can see from the node's position; None if it sees all."""
    every: int = 1
    phase: int = 0
    """It reads on the steps that leave this remainder when divided by `every`."""
    detection: float = 1.0
    flaws: Flaws | None = None
    looks_at: Sequence[int] = ()
    """The states that `sees` depends on."""
    key: str = "sensors"
    """The dotted key of its table."""
    copies_reading: bool = False
    """Whether each trial has its own copy of a user's `reading`, because that keeps state."""
    target: int | None = None
    """In a team, the other node that it reads. Its model then takes both states, its own first."""
    landmark: str | None = None
    """In a team, the landmark that it reads."""

    @property
    def reads(self) -> int | str | None:
        """The other node or the landmark that it reads, if any."""
        return self.landmark if self.target is None else self.target

    @property
    def line_of_sight(self) -> tuple[int, int | str] | None:
        """Its node, and the other node or the landmark that it reads."""
        return None if self.reads is None else (self.node, self.reads)

    @property
    def first_step(self) -> int:
        """The first on which it may read."""
        return self.phase or self.every

    @property
    def fixed(self) -> SensorModel | None:
        """The sensor, if it is linear and the same at every step."""
        return self.model.sensor if isinstance(self.model, Fixed) else None


@dataclass(frozen=True, eq=False)
class Fixed:
    sensor: SensorModel

    def __call__(self, step: int, position: Array | None) -> SensorModel:
        return self.sensor


class Recorded(NamedTuple):
    """One node's readings at one time."""

    node: int
    z: Array
    """The values of the node's sensors, joined in order and scaled. NaN is a missing one."""
    early: float
    """Seconds before its step, negative if it is late. It is 0 without `SystemModel.over`."""
    path: str
    line: int
    target: int | str | None = None
    """In a team, what it has read. `z` is then of those sensors alone that read it."""

    def by_mount(self, mounts: Sequence[Mount]) -> Iterator[tuple[Mount, Array]]:
        """Those of the node's sensors that have any value here, each with z less its bias."""
        start = 0
        for mount in mounts:
            if mount.reads != self.target:
                continue
            z = self.z[start : start + mount.size] - mount.bias
            start += mount.size
            if not np.isnan(z).all():
                yield mount, z


@dataclass(frozen=True, eq=False)
class Recording:
    steps: int
    rows: dict[int, list[Recorded]]
    """By step, in order of time."""
    truth: Array | None
    """The leading states by step, and in a team by step and node; NaN outside the recorded time."""


@dataclass(frozen=True, eq=False)
class Plan:
    seed: int
    steps: int
    runs: int
    exact: bool
    events: bool
    system: SystemModel
    mounts: list[Mount]
    channel: ChannelModel
    info: ScenarioInfo
    contacts: Contacts | None
    recording: Recording | None
    truth: TruthModel
    priors: Mapping[int, OwnPrior] = field(default_factory=dict)
    """By node, where it is not the system's."""
    liars: Mapping[int, Sequence[Spell]] = field(default_factory=dict)
    """By node, for those that lie at any step."""
    warmup: int = 0
    """How many of the first steps are left out of means over steps."""
    team: TeamModel | None = None

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.info.nodes

    @cached_property
    def truths(self) -> list[TruthModel]:
        """That of the common target, or of each node of a team."""
        return [member.truth for member in self.team.members] if self.team else [self.truth]

    @property
    def has_central(self) -> bool:
        """Whether estimates are compared with that of the centralized filter."""
        return not self.team or len(self.nodes) * self.system.states <= MOST_CENTRAL_STATES

    @cached_property
    def lines_of_sight(self) -> list[tuple[int, int | str]]:
        """Each node and what it can read of the others and of the landmarks, in a team."""
        lines = (mount.line_of_sight for mount in self.mounts)
        return list(dict.fromkeys(line for line in lines if line is not None))

    @cached_property
    def linear(self) -> bool:
        """Whether the filters are linear, so that all runs of a draw share their covariances."""
        if self.system.angles or self.channel.topology.follows_truth:
            return False
        return self.info.linear_dynamics and all(mount.linear for mount in self.mounts)

    @property
    def affine(self) -> bool:
        """Whether the filters' errors are affine in Gaussian noises, as the exact audit needs."""
        flaws = (mount.flaws.affine for mount in self.mounts if mount.flaws)
        return self.recording is None and self.linear and self.truth.linear and all(flaws)

    @property
    def scored_states(self) -> int:
        """How many leading states the truth has."""
        table = self.recording.truth if self.recording else self.truth.path
        return self.system.states if table is None else int(table.shape[-1])

    @cached_property
    def groups(self) -> dict[str, tuple[int, ...]]:
        """The groups of states that the truth covers."""
        groups = self.system.groups.items()
        return {name: states for name, states in groups if max(states) < self.scored_states}

    @property
    def random_links(self) -> bool:
        """Whether two draws can differ in their links, positions or missed readings."""
        channel = self.channel
        shares = [crashes.share for crashes in channel.crashes]
        for model in channel.models.values():
            if isinstance(model, Failures):
                shares += model.share.values
        return bool(
            channel.topology.differs_by_draw
            or channel.topology.random_places
            or any(0 < mount.detection < 1 for mount in self.mounts)
            or any(0 < share < 1 for share in shares)
            or channel.users_models
            or may_lose(channel, self.contacts)
            or (channel.latency and channel.latency.jitter.most)
            or (channel.radio and channel.radio.contends)
        )

    @property
    def counters(self) -> tuple[str, ...]:
        """The names of what is counted of the traffic."""
        return COUNTERS + AIR_COUNTERS if self.channel.radio else COUNTERS

    def mounts_by_node(self) -> list[list[Mount]]:
        on_node: list[list[Mount]] = [[] for _ in self.nodes]
        for mount in self.mounts:
            on_node[mount.node].append(mount)
        return on_node

    def links(self, draw: int) -> Iterator[LinkStep]:
        """The link history of one draw's first run. It is the same at every call."""
        if self.channel.topology.follows_truth:
            from netsim.engine.world import links_of_first_run  # it imports this module

            return links_of_first_run(self, draw)
        return link_history(self.channel, self.steps, self.seed, [draw])


def overridden(channel: ChannelModel, method: str, but: str = "") -> bool:
    """Whether any link model, but the one of that name, has its own version of the method."""
    models = [model for name, model in channel.models.items() if name != but]
    return any(getattr(type(model), method) is not getattr(LinkModel, method) for model in models)


def may_lose(channel: ChannelModel, contacts: Contacts | None) -> bool:
    """Whether a message on a link that is up can be lost at random."""
    fixed = channel.topology.fixed
    chances = (None if fixed is None else fixed.delivery, contacts.delivery if contacts else None)
    lossy_data = any(chance is not None and (chance < 1).any() for chance in chances)
    return lossy_data or overridden(channel, "delivery", but="trace")
