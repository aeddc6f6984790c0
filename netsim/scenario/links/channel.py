"""The `[channel]` table: how links fail, and what happens to messages on the way."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from netsim.channels import models
from netsim.channels.history import ChannelModel, Clock, Latency
from netsim.channels.links import Ints, link_keys
from netsim.channels.models import Interval, LinkModel
from netsim.channels.playback import Contacts, Playback
from netsim.channels.topology import Topology
from netsim.errors import InputError, SettingError, some, under, warn
from netsim.files.tables.frames import is_frame
from netsim.scenario.links.trace import Trace
from netsim.scenario.values.accepted import (
    Boolean,
    DataTable,
    Keys,
    NodeChoice,
    NodeIds,
    NodePairs,
    Number,
    Whole,
)
from netsim.settings import (
    Count,
    Flag,
    NodeIndex,
    Nodes,
    NonNegative,
    Pairs,
    Positive,
    Probability,
    Selection,
    Settings,
    signature_only,
)

_Burst = Annotated[float, Field(strict=True, ge=1)]


class Scheduled(Settings):
    """Steps `first` to `last`, and again every `period` steps."""

    first: Count = 1
    last: Count | None = None
    period: Count | None = None

    def _interval(self) -> Interval:
        if self.last is not None and self.last < self.first:
            raise SettingError(("last",), f"expected at least {self.first}, found {self.last}")
        if self.period is not None:
            if self.last is None:
                raise SettingError(("last",), "this key is required with period")
            if self.period < (length := self.last - self.first + 1):
                raise SettingError(("period",), f"expected at least {length}, found {self.period}")
        return Interval(self.first, self.last, self.period)


class Outage(Scheduled):
    """A spell in which a group of nodes is cut off, or some links are down.

    Args:
        nodes: The group that is cut off from the rest. It keeps its inner links.
        links: In place of `nodes`, the links that are down, as pairs of node ids.
        first: The first step.
        last: The last step, which is included. By default it lasts to the end.
        period: It repeats every so many steps. This needs `last`.
    """

    nodes: Nodes | None = None
    links: Pairs | None = None

    _place = "channel.outages.0"

    @signature_only
    def __init__(
        self,
        *,
        nodes: NodeIds | None = None,
        links: NodePairs | None = None,
        first: Whole = 1,
        last: Whole | None = None,
        period: Whole | None = None,
    ) -> None: ...


class Crash(Scheduled):
    """A spell in which nodes do not measure, send or receive.

    Args:
        nodes: A list of node ids, or "all".
        first: The first step.
        last: The last step, which is included. By default it lasts to the end.
        period: It repeats every so many steps. This needs `last`.
        memory: Whether a node returns with its estimate. Otherwise it starts again from the prior.
        failure: The share of those steps in which each node is down, independently of the others.
        burst: The mean length of a crash in steps, if `failure` is below 1.
    """

    nodes: Selection
    memory: Flag = True
    failure: Probability = 1.0
    burst: _Burst | None = None

    _place = "channel.crashes.0"

    @signature_only
    def __init__(
        self,
        *,
        nodes: NodeChoice,
        first: Whole = 1,
        last: Whole | None = None,
        period: Whole | None = None,
        memory: Boolean = True,
        failure: Number = 1.0,
        burst: Number | None = None,
    ) -> None: ...


class _Quality(Settings):
    failure: Probability = 0.0
    burst: _Burst | None = None
    loss: Probability = 0.0
    delay: NonNegative = 0.0
    jitter: NonNegative = 0.0
    bytes_per_second: Positive | None = None
    reach: Positive | None = None
    falloff: Positive = 4.0


class PerLink(_Quality):
    """Channel settings for some links only.

    A key that you give replaces the channel's on these links. The others keep the channel's values.

    Args:
        links: The links, as pairs of node ids.
        failure: The share of the time that a link is down. Nodes notice such a link.
        burst: The mean length of a failure, in steps. Without it, each step is independent.
        loss: The chance that one message to one receiver is lost. Nodes do not notice.
        delay: The seconds that each message takes.
        jitter: A further delay, drawn uniformly from 0 to so many seconds.
        bytes_per_second: The data rate. A message also takes its size over this rate.
        reach: The distance at which half the messages arrive. It needs the nodes' positions.
        falloff: A message arrives with the chance 1 / (1 + (distance / reach) ** falloff).
    """

    links: Pairs

    _place = "channel.per_link.0"

    @signature_only
    def __init__(
        self,
        *,
        links: NodePairs,
        failure: Number = 0.0,
        burst: Number | None = None,
        loss: Number = 0.0,
        delay: Number = 0.0,
        jitter: Number = 0.0,
        bytes_per_second: Number | None = None,
        reach: Number | None = None,
        falloff: Number = 4.0,
    ) -> None: ...


def _trace(value: object) -> object:
    return {"file": value} if isinstance(value, str | os.PathLike) or is_frame(value) else value


class Channel(_Quality):
    """What goes wrong between the nodes. All settings combine.

    Args:
        failure: The share of the time that a link is down. Nodes notice such a link.
        burst: The mean length of a failure, in steps. Without it, each step is independent.
        loss: The chance that one message to one receiver is lost. Nodes do not notice.
        delay: The seconds that each message takes.
        jitter: A further delay, drawn uniformly from 0 to so many seconds.
        bytes_per_second: The data rate. A message also takes its size over this rate.
        reach: The distance at which half the messages arrive. It needs the nodes' positions.
        falloff: A message arrives with the chance 1 / (1 + (distance / reach) ** falloff).
        changes: Whether failures are drawn once a "step", or at each "tick", which is before each
            exchange. `burst` then counts ticks.
        outages: Scheduled disconnections, each an `Outage` or a dict of its keys.
        crashes: Nodes that go down, each a `Crash` or a dict.
        per_link: Other settings for some links, each a `PerLink` or a dict.
        trace: Recorded link states to replay: a `Trace`, a path or a DataFrame.
        models: Instances of your own subclasses of `LinkModel`.
    """

    changes: Literal["step", "tick"] = "step"
    outages: tuple[Outage, ...] = ()
    crashes: tuple[Crash, ...] = ()
    per_link: tuple[PerLink, ...] = ()
    trace: Annotated[Trace, BeforeValidator(_trace)] | None = None
    models: tuple[LinkModel, ...] = ()

    _place = "channel"

    @signature_only
    def __init__(
        self,
        *,
        failure: Number = 0.0,
        burst: Number | None = None,
        loss: Number = 0.0,
        delay: Number = 0.0,
        jitter: Number = 0.0,
        bytes_per_second: Number | None = None,
        reach: Number | None = None,
        falloff: Number = 4.0,
        changes: Literal["step", "tick"] = "step",
        outages: Iterable[Outage | Keys] = (),
        crashes: Iterable[Crash | Keys] = (),
        per_link: Iterable[PerLink | Keys] = (),
        trace: Trace | DataTable | None = None,
        models: Iterable[LinkModel] = (),
    ) -> None: ...


def build_channel(
    channel: Channel, topology: Topology, clock: Clock, contacts: Contacts | None
) -> ChannelModel:
    index = NodeIndex(topology.nodes)
    exceptions = []
    for number, entry in enumerate(channel.per_link):
        with under("per_link", number, "links"):
            exceptions.append((_ends(entry.links, index, topology), entry.given()))

    def per_link(key: str, inverted: bool = False) -> models.PerLink:
        def number(value: float | None) -> float:
            return 1 / value if value and inverted else value or 0.0

        own = [(ends, number(given[key])) for ends, given in exceptions if key in given]
        return models.PerLink(number(getattr(channel, key)), own)

    chosen: dict[str, LinkModel] = {}
    if (failure := per_link("failure")).most:
        _check_bursts(channel, exceptions, topology)
        kind, tick = models.Failures, None
        if channel.changes == "tick":
            kind, tick = models.TickFailures, clock.tick
        chosen["failure"] = kind(failure, per_link("burst"), tick)
    if (loss := per_link("loss")).most:
        chosen["loss"] = models.Loss(loss)
    if (reach := per_link("reach")).most:
        if topology.places is None or np.isnan(topology.places.at(0.0)).any():
            raise SettingError(("reach",), "needs a position for every node")
        chosen["fading"] = models.Fading(reach, per_link("falloff"))
    else:
        channel.refuse(("falloff",), "has no effect without reach")
    for number, outage in enumerate(channel.outages):
        with under("outages", number):
            chosen[f"outage {number}"] = _outage(outage, index, topology)
    if contacts is not None:
        with under("trace"):
            chosen["trace"] = _playback(contacts, index, topology, clock)
    chosen |= {f"model {number}": model for number, model in enumerate(channel.models)}

    crashes = []
    for number, crash in enumerate(channel.crashes):
        with under("crashes", number):
            _check_burst(crash.failure, crash.burst)
            steps = crash._interval()
            with under("nodes"):
                nodes = np.array(index.select(crash.nodes))
            crashes.append(
                models.Crashes(nodes, steps, crash.failure, crash.burst or 0, crash.memory)
            )
    latency = Latency(per_link("delay"), per_link("jitter"), per_link("bytes_per_second", True))
    slow = latency if latency.longest(1) else None
    return ChannelModel(topology, clock, chosen, tuple(crashes), slow, channel.changes == "tick")


def _ends(pairs: Pairs, index: NodeIndex, topology: Topology) -> Ints:
    ends = index.ends(pairs)
    if (fixed := topology.fixed) is not None:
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
    if burst is not None and share < 1 and burst < (least := share / (1 - share)) * (1 - 1e-12):
        raise SettingError(
            ("burst",),
            f"to be down {share:g} of the time, expected at least {least:.4g}, found {burst:g}",
        )


def _check_bursts(
    channel: Channel, exceptions: list[tuple[Ints, dict[str, Any]]], topology: Topology
) -> None:
    _check_burst(channel.failure, channel.burst)
    merged: dict[int, dict[str, Any]] = {}
    for ends, given in exceptions:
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
    if strangers := [node for node in contacts.nodes if node not in known]:
        warn(f"channel.trace: left out nodes that the network lacks: {some(strangers)}")
    ends = np.array([index[node] if node in known else -1 for node in contacts.nodes])[
        contacts.ends
    ]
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
