"""A scenario with every file read and every value checked: all that a simulation needs."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from netsim import limits
from netsim.agents.protocol import Facts
from netsim.channel import build_channel
from netsim.channels.history import ChannelModel, Clock, LinkStep
from netsim.channels.models import LinkModel
from netsim.channels.replay import Contacts
from netsim.errors import InputError
from netsim.files.source import Folder
from netsim.network import Network, build_topology
from netsim.recorded import Recording, load_recording
from netsim.sensors import Mount, build_sensors
from netsim.settings import NodeIndex, SettingError, under
from netsim.system import SystemModel, build_system
from netsim.trace import load_contacts

if TYPE_CHECKING:
    from netsim.scenario import Scenario


def stream(seed: int, draw: int, name: str) -> np.random.Generator:
    """The random stream of one purpose. It is found by name, so no stream shifts another."""
    key = int.from_bytes(hashlib.blake2b(name.encode(), digest_size=16).digest())
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(draw, key))))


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
    facts: Facts
    contacts: Contacts | None
    recording: Recording | None
    files: tuple[Path, ...]
    """Every file that was read."""

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.facts.nodes

    @property
    def linear(self) -> bool:
        return all(mount.linear for mount in self.mounts)

    @property
    def random_links(self) -> bool:
        """Whether two draws can have different link histories."""
        channel, topology = self.channel, self.channel.topology
        failure = getattr(channel.models.get("failure"), "share", None)
        shares = [failure.default, *(share for _, share in failure.exceptions)] if failure else []
        return bool(
            (topology.fixed is None and not topology.follows_places)
            or any(0 < share < 1 for share in shares + [c.share for c in channel.crashes])
            or any(name.startswith("model") for name in channel.models)
            or _may_lose(channel, self.contacts)
            or (channel.latency and channel.latency.jitter.most)
        )

    def links(self, draw: int) -> Iterator[LinkStep]:
        """The link history of one draw. It is the same at every call."""
        return self.channel.history(self.steps, lambda name: stream(self.seed, draw, name))


def build_plan(scenario: Scenario) -> Plan:
    folder = Folder(scenario.folder or Path.cwd())
    clock = _clock(scenario)
    for key, limit in ("steps", limits.STEPS), ("runs", limits.RUNS), ("draws", limits.CELLS):
        with under(key):
            limits.at_most(getattr(scenario, key) or 0, limit, key)
    if scenario.steps is None and scenario.measurements is None:
        raise SettingError(("steps",), "this key is required without recorded measurements")

    contacts, check_trace = None, None
    if scenario.channel.trace is not None:
        with under("channel", "trace"):
            contacts, check_trace = load_contacts(scenario.channel.trace, clock, folder)
    elif scenario.network is None:
        raise SettingError(("network",), "this table is required without channel.trace")
    with under("network"):
        topology = build_topology(
            scenario.network or Network(),
            contacts,
            lambda: stream(scenario.seed, 0, "graph"),
            folder,
        )
    nodes = NodeIndex(topology.nodes)
    with under("system"):
        system = build_system(scenario.system, clock.dt, folder)
    with under("sensors"):
        mounts = build_sensors(scenario.sensors, nodes, system, topology.places, folder)
    with under("channel"):
        channel = build_channel(scenario.channel, topology, clock, contacts)
    recording = _recording(scenario, nodes, mounts, system, clock, folder)
    steps = recording.steps if recording else scenario.steps or 0
    if check_trace:
        check_trace(steps)
    if system.horizon is not None and system.horizon < steps:
        raise SettingError(
            ("system", "u"), f"expected a row for each of {steps} steps, found {system.horizon}"
        )

    latency = channel.latency
    facts = Facts(
        nodes=nodes.nodes,
        states=system.states,
        clock=clock,
        max_degree=None if topology.fixed is None else topology.fixed.max_degree,
        loses_messages=_may_lose(channel, contacts)
        or (
            scenario.network is not None
            and scenario.network.weight is not None
            and topology.fixed is None
        )
        or (latency is not None and _overridden(channel, "until")),
        loses_memory=any(not crash.keeps_memory and crash.share for crash in channel.crashes),
        longest_delay=latency.longest if latency else lambda size: 0.0,
    )
    plan = Plan(
        scenario.seed,
        steps,
        scenario.runs,
        scenario.exact,
        scenario.events,
        system,
        mounts,
        channel,
        facts,
        contacts,
        recording,
        tuple(folder.read),
    )
    if plan.exact and not plan.linear:
        node = nodes.nodes[next(mount.node for mount in mounts if not mount.linear)]
        raise SettingError(
            ("exact",),
            f"the audit adds up the effects of single noises, which only holds for linear sensors; "
            f"node {node!r} has a nonlinear one or a sensing range. Judge by anees over many runs",
        )
    return plan


def _overridden(channel: ChannelModel, method: str, but: str = "") -> bool:
    default = getattr(LinkModel, method)
    return any(
        getattr(type(m), method) is not default for k, m in channel.models.items() if k != but
    )


def _may_lose(channel: ChannelModel, contacts: Contacts | None) -> bool:
    """Whether a message on a link that is up can be lost at random."""
    fixed = channel.topology.fixed
    chances = (None if fixed is None else fixed.delivery, contacts.delivery if contacts else None)
    lossy_data = any(chance is not None and (chance < 1).any() for chance in chances)
    return lossy_data or _overridden(channel, "delivery", but="trace")


def _clock(scenario: Scenario) -> Clock:
    dt = scenario.dt or scenario.system.dt or 1.0
    if scenario.system.dt not in (None, dt):
        raise SettingError(("dt",), f"expected the system's {scenario.system.dt:g}, found {dt:g}")
    with under("rounds"):
        limits.at_most(scenario.rounds, limits.ROUNDS, "rounds")
    tick = scenario.tick or dt / (scenario.rounds + 1)
    if scenario.rounds * tick > dt * (1 + 1e-12):
        raise SettingError(
            ("tick",),
            f"{scenario.rounds} rounds must fit in dt = {dt:g}, so expected at most "
            f"{dt / scenario.rounds:g}, found {tick:g}",
        )
    return Clock(dt, tick, scenario.rounds)


def _recording(
    scenario: Scenario,
    nodes: NodeIndex,
    mounts: list[Mount],
    system: SystemModel,
    clock: Clock,
    folder: Folder,
) -> Recording | None:
    if scenario.measurements is None:
        return None
    if scenario.runs != 1:
        raise SettingError(("runs",), f"recorded data is one run; found {scenario.runs}. Use draws")
    if scenario.exact:
        raise SettingError(("exact",), "the audit needs simulated noise, not recorded measurements")
    if any(mount.sees for mount in mounts):
        raise SettingError(("sensors",), "sensing_range has no effect on recorded measurements")
    sizes = [0] * len(nodes)
    for mount in mounts:
        sizes[mount.node] += mount.size
    with under("measurements"):
        recording = load_recording(
            scenario.measurements, nodes, sizes, clock.dt, scenario.steps, folder
        )
        if recording.truth is not None and (found := recording.truth.shape[1]) > system.states:
            raise InputError(f"truth: expected at most {system.states} states, found {found}")
    return recording
