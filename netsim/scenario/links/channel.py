"""The `[channel]` table: how links fail, and what happens to messages on the way."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from netsim.arrays import Indices
from netsim.channels import models
from netsim.channels.channel import ChannelModel, Latency
from netsim.channels.clock import Clock
from netsim.channels.links import link_keys
from netsim.channels.models import Interval, LinkModel
from netsim.channels.playback import Contacts, Playback
from netsim.channels.topology import Topology
from netsim.errors import InputError, SettingError, some, under, warn
from netsim.files.source import SavedAsTable, as_file
from netsim.files.tables.frames import is_frame
from netsim.scenario.links.radio import Radio, build_radio
from netsim.scenario.links.trace import Trace
from netsim.scenario.values.accepted import (
    Boolean,
    DataTable,
    Keys,
    NodeChoice,
    NodeIds,
    NodePairs,
    Number,
    Numbers,
    Whole,
)
from netsim.settings import (
    Count,
    Flag,
    Key,
    NodeIndex,
    Nodes,
    NonNegative,
    OptionalKey,
    Pairs,
    PlainKey,
    Positive,
    Probability,
    Selection,
    Settings,
    declare,
    scenario_table,
)

_Burst = Annotated[float, Field(strict=True, ge=1)]


@scenario_table()
class Scheduled(Settings):
    """Steps `first` to `last`, and again every `period` steps."""

    first: Key[Count, Whole] = declare("The first step.", default=1)
    last: OptionalKey[Count, Whole] = declare(
        "The last step, which is included. By default it lasts to the end.", default=None
    )
    period: OptionalKey[Count, Whole] = declare(
        "It repeats every so many steps. This needs `last`.", default=None
    )

    def _interval(self) -> Interval:
        if self.last is not None and self.last < self.first:
            raise SettingError(("last",), f"expected at least {self.first}, found {self.last}")
        if self.period is not None:
            if self.last is None:
                raise SettingError(("last",), "this key is required with period")
            length = self.last - self.first + 1
            if self.period < length:
                raise SettingError(("period",), f"expected at least {length}, found {self.period}")
        return Interval(self.first, self.last, self.period)


@scenario_table("channel.outages.0")
class Outage(Scheduled):
    """A spell in which a group of nodes is cut off, or some links are down."""

    nodes: OptionalKey[Nodes, NodeIds] = declare(
        "The group that is cut off from the other nodes. It keeps the links within it.",
        default=None,
    )
    links: OptionalKey[Pairs, NodePairs] = declare(
        "In place of `nodes`, the links that are down, as pairs of node ids.", default=None
    )


@scenario_table("channel.crashes.0")
class Crash(Scheduled):
    """A spell in which nodes do not measure, send or receive."""

    nodes: Key[Selection, NodeChoice] = declare('A list of node ids, or `"all"`.')
    memory: Key[Flag, Boolean] = declare(
        "If true, a node comes back with its last estimate. If false, it comes back with the "
        "prior of step 0. Either is predicted to the current step.",
        default=True,
    )
    failure: Key[Probability, Number] = declare(
        "The share of the steps from `first` to `last` in which each node is down, "
        "independently of the others.",
        default=1.0,
    )
    burst: OptionalKey[_Burst, Number] = declare(
        "The mean length of a crash in steps, if `failure` is below 1.", default=None
    )


@scenario_table("channel.liars.0")
class Liar(Scheduled):
    """A spell in which nodes falsify every estimate and measurement that they send."""

    nodes: Key[Selection, NodeChoice] = declare("A list of node ids.")
    offset: OptionalKey[Any, Numbers] = declare(
        "A number for each state. What they send is shifted as if the state were so much "
        "further on.",
        default=None,
    )
    confidence: Key[Positive, Number] = declare(
        "The covariance of what they send is divided by this.", default=1.0
    )


@scenario_table()
class LinkKeys(Settings):
    """The keys that can be set for all links, or for some."""

    failure: Key[Probability, Number] = declare(
        "The share of the time that each link is down. Nodes notice such a link. An undirected "
        "link fails in both directions at once.",
        default=0.0,
    )
    burst: OptionalKey[_Burst, Number] = declare(
        "The mean length of a failure, in steps. Without it, each step's failures are independent.",
        default=None,
    )
    loss: Key[Probability, Number] = declare(
        "The probability that one message to one receiver is lost. Nodes do not notice.",
        default=0.0,
    )
    delay: Key[NonNegative, Number] = declare("The seconds that each message takes.", default=0.0)
    jitter: Key[NonNegative, Number] = declare(
        "A further delay, drawn uniformly from 0 to so many seconds.", default=0.0
    )
    bytes_per_second: OptionalKey[Positive, Number] = declare(
        "The data rate; by default there is no limit. A message's size divided by this rate is "
        "added to its delay.",
        default=None,
    )
    reach: OptionalKey[Positive, Number] = declare(
        "The [distance](channels.md#distance-and-motion) at which half the messages arrive. It "
        "needs the nodes' positions.",
        default=None,
    )
    falloff: Key[Positive, Number] = declare(
        "A message arrives with the probability `1 / (1 + (distance / reach) ** falloff)`.",
        default=4.0,
    )


@scenario_table("channel.per_link.0")
class PerLink(LinkKeys):
    """Channel settings for some links only.

    A key that you give replaces the channel's on these links. The others keep the channel's values.
    """

    links: Key[Pairs, NodePairs] = declare("The links, as pairs of node ids.")


def _trace(value: object) -> object:
    return {"file": value} if isinstance(value, str | os.PathLike) or is_frame(value) else value


_TraceSetting = Annotated[
    Trace, BeforeValidator(_trace), SavedAsTable(lambda frame: {"file": as_file(frame)})
]


@scenario_table("channel")
class Channel(LinkKeys):
    """What goes wrong between the nodes. All settings combine."""

    changes: PlainKey[Literal["step", "tick"]] = declare(
        'With `"tick"`, failures are drawn and moving nodes are placed before each exchange, '
        "and not once per step. `burst` then counts ticks, including those between a step's "
        "last exchange and the next step.",
        default="step",
    )
    radio: OptionalKey[Radio, Radio | Keys] = declare(
        "A [shared radio](radio.md), on which messages queue and collide: a `Radio` or a dict of "
        "its keys. It excludes `bytes_per_second`.",
        default=None,
    )
    outages: Key[tuple[Outage, ...], Iterable[Outage | Keys]] = declare(
        "[Scheduled disconnections](channels.md#outages), each an `Outage` or a dict of its keys.",
        default=(),
    )
    crashes: Key[tuple[Crash, ...], Iterable[Crash | Keys]] = declare(
        "[Nodes that go down](channels.md#crashes), each a `Crash` or a dict.", default=()
    )
    liars: Key[tuple[Liar, ...], Iterable[Liar | Keys]] = declare(
        "[Nodes that send false data](channels.md#liars), each a `Liar` or a dict.", default=()
    )
    per_link: Key[tuple[PerLink, ...], Iterable[PerLink | Keys]] = declare(
        "Other settings for some links, each a `PerLink` or a dict.", default=()
    )
    trace: OptionalKey[_TraceSetting, Trace | DataTable] = declare(
        "[Recorded link states](channels.md#traces) to replay: a `Trace`, a path or a DataFrame.",
        default=None,
    )
    models: Key[tuple[LinkModel, ...], Iterable[LinkModel]] = declare(
        "Instances of [your own subclasses](channels.md#your-own-link-model) of `LinkModel`.",
        default=(),
    )


class _Override(NamedTuple):
    """One `per_link` table."""

    ends: Annotated[Indices, "links 2"]
    keys: dict[str, Any]


def build_channel(
    channel: Channel, topology: Topology, clock: Clock, contacts: Contacts | None
) -> ChannelModel:
    index = NodeIndex(topology.nodes)
    overrides = []
    for number, entry in enumerate(channel.per_link):
        with under("per_link", number, "links"):
            overrides.append(_Override(_ends(entry.links, index, topology), entry.given()))

    # A model's name selects its random stream, so another name would give other numbers.
    built_in = _random_models(channel, overrides, topology, clock)
    for number, outage in enumerate(channel.outages):
        with under("outages", number):
            built_in[f"outage {number}"] = _outage(outage, index, topology)
    if contacts is not None:
        with under("trace"):
            built_in["trace"] = _playback(contacts, index, topology, clock)
    users = {f"model {number}": model for number, model in enumerate(channel.models)}

    crashes = []
    for number, crash in enumerate(channel.crashes):
        with under("crashes", number):
            crashes.append(_crashes(crash, index))
    latency = Latency(
        delay=_by_link("delay", channel, overrides),
        jitter=_by_link("jitter", channel, overrides),
        seconds_per_byte=_by_link("bytes_per_second", channel, overrides, inverted=True),
    )
    radio = None
    if channel.radio is not None:
        _refuse_data_rates(channel)
        with under("radio"):
            radio = build_radio(channel.radio, topology, clock)
    # With a radio every message takes time, so a link can go down under it between two ticks.
    takes_time = latency.longest(1) or (radio and (contacts or users))
    return ChannelModel(
        topology=topology,
        clock=clock,
        models=built_in | users,
        crashes=tuple(crashes),
        latency=latency if takes_time else None,
        moves_each_tick=channel.changes == "tick",
        users_models=tuple(users),
        radio=radio,
    )


def _refuse_data_rates(channel: Channel) -> None:
    problem = "a radio has its own data rate; leave this key out, and set radio.bits_per_second"
    if channel.bytes_per_second is not None:
        raise SettingError(("bytes_per_second",), problem)
    for number, entry in enumerate(channel.per_link):
        if entry.bytes_per_second is not None:
            raise SettingError(("per_link", number, "bytes_per_second"), problem)


def _by_link(
    key: str, channel: Channel, overrides: list[_Override], inverted: bool = False
) -> models.PerLink:
    """One key's value on each link, or its reciprocal. A key that is not set counts as 0."""

    def number(value: float | None) -> float:
        if not value:
            return 0.0
        return 1 / value if inverted else value

    own = [(entry.ends, number(entry.keys[key])) for entry in overrides if key in entry.keys]
    return models.PerLink(number(getattr(channel, key)), own)


def _random_models(
    channel: Channel, overrides: list[_Override], topology: Topology, clock: Clock
) -> dict[str, LinkModel]:
    found: dict[str, LinkModel] = {}
    failure = _by_link("failure", channel, overrides)
    if failure.most:
        _check_bursts(channel, overrides, topology)
        burst = _by_link("burst", channel, overrides)
        if channel.changes == "tick":
            found["failure"] = models.TickFailures(failure, burst, clock.tick)
        else:
            found["failure"] = models.Failures(failure, burst, None)
    loss = _by_link("loss", channel, overrides)
    if loss.most:
        found["loss"] = models.Loss(loss)
    reach = _by_link("reach", channel, overrides)
    if reach.most:
        if topology.places is None or np.isnan(topology.places.at(0.0)).any():
            raise SettingError(("reach",), "needs a position for every node")
        found["fading"] = models.Fading(reach, _by_link("falloff", channel, overrides))
    else:
        channel.refuse(("falloff",), "has no effect without reach")
    return found


def _crashes(crash: Crash, index: NodeIndex) -> models.Crashes:
    _check_burst(crash.failure, crash.burst)
    steps = crash._interval()
    with under("nodes"):
        nodes = np.array(index.select(crash.nodes))
    return models.Crashes(nodes, steps, crash.failure, crash.burst or 0, crash.memory)


def _ends(pairs: Pairs, index: NodeIndex, topology: Topology) -> Annotated[Indices, "links 2"]:
    ends = index.ends(pairs)
    fixed = topology.fixed
    if fixed is not None:
        exists = np.isin(link_keys(ends, len(index), fixed.directed), fixed.keys)
        if not exists.all():
            raise InputError(f"the network has no link {list(pairs[exists.argmin()])}")
    return ends


def _outage(outage: Outage, index: NodeIndex, topology: Topology) -> LinkModel:
    if outage.links is not None and outage.nodes is None:
        steps = outage._interval()
        with under("links"):
            return models.LinksDown(steps, _ends(outage.links, index, topology))
    if outage.nodes is None or outage.links is not None:
        raise InputError("expected exactly one of nodes and links")
    group = np.zeros(len(index), bool)
    with under("nodes"):
        group[index.select(outage.nodes)] = True
    return models.Cut(outage._interval(), group)


def _check_burst(share: float, burst: float | None) -> None:
    """Time up lasts at least one step, so short bursts cannot fill a large share of the time."""
    if burst is None or share == 1:
        return
    least = share / (1 - share)
    if burst < least * (1 - 1e-12):
        raise SettingError(
            ("burst",),
            f"to be down {share:g} of the time, expected at least {least:.4g}, found {burst:g}",
        )


def _check_bursts(channel: Channel, overrides: list[_Override], topology: Topology) -> None:
    _check_burst(channel.failure, channel.burst)
    merged: dict[int, dict[str, Any]] = {}
    for ends, given in overrides:
        for key in link_keys(ends, len(topology.nodes), topology.directed).tolist():
            merged[key] = {**merged.get(key, {}), **given}
    with under("per_link"):
        for given in merged.values():
            _check_burst(given.get("failure", channel.failure), given.get("burst", channel.burst))


def _playback(contacts: Contacts, index: NodeIndex, topology: Topology, clock: Clock) -> Playback:
    if contacts.directed and not topology.directed:
        raise InputError(
            "the trace is directed and the network is not; set network.directed = true"
        )
    known = set(index.nodes)
    strangers = [node for node in contacts.nodes if node not in known]
    if strangers:
        warn(f"channel.trace: left out nodes that the network lacks: {some(strangers)}")
    in_network = np.array([index[node] if node in known else -1 for node in contacts.nodes])
    ends = in_network[contacts.ends]
    kept = (ends >= 0).all(axis=1)
    if not kept.any():
        raise InputError("none of its contacts is between two nodes of the network")
    own = dataclasses.replace(
        contacts,
        nodes=index.nodes,
        ends=ends[kept],
        start=contacts.start[kept],
        end=contacts.end[kept],
        delivery=None if contacts.delivery is None else contacts.delivery[kept],
    )
    return Playback(own, clock.slack)
