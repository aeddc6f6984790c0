"""Windowed history sharing: flood recent measurements, and intersect only what is older.

A record covers all lanes and is passed on by reference. Bits say in which lanes a node holds it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from annotated_types import Ge

from netsim.agents.lies import Falsifiable, Lie
from netsim.agents.members import bit, everyone_in, has, members, nobody
from netsim.agents.node import Node
from netsim.agents.payload import Count, Sealable, Shape, estimate_size, set_size
from netsim.agents.protocol import Exchanges
from netsim.agents.protocols.about import About
from netsim.agents.protocols.anchors import Anchor, hashed, intersect_anchors
from netsim.agents.protocols.holdings import Held, Holdings, Needs, aged
from netsim.agents.protocols.options import Intersecting
from netsim.arrays import Mask, Words
from netsim.channels.messages import Inbox
from netsim.fusion.gaussian import Gaussian, Measurement
from netsim.fusion.lanes import where
from netsim.fusion.sensors import Reading, linearise, numbers, within


class _Origin(NamedTuple):
    step: int
    node: int


class _Record(NamedTuple):
    """One node's readings at one step."""

    readings: tuple[Reading, ...]
    size: Count
    """Its numbers, with those of its origin."""
    lie: Lie
    """What the liars on its way have done to it, which may differ from lane to lane."""


@dataclass(frozen=True, slots=True, eq=False)
class _Report(Sealable, Falsifiable):
    """A message. It names the anchor and the records that are held, and carries what is needed."""

    anchor: Anchor
    held: Held
    needs: Needs
    records: dict[_Origin, _Record]
    """Those that are needed in any lane."""
    size: Count

    def seal(self, shape: Shape) -> Count:
        return self.size

    def falsified(self, lie: Lie) -> _Report:
        """No listener holds the false anchor, so its numbers always travel."""
        records = {
            origin: record._replace(lie=record.lie.then(lie))
            for origin, record in self.records.items()
        }
        states = self.anchor.estimate.mean.shape[-2]
        size = self.size + np.where(self.needs.anchor, 0, estimate_size(states))
        return _Report(self.anchor.falsified(lie), self.held, self.needs, records, size)

    def turned(self, shift: Lie) -> _Report:
        """The receiver linearises the records at its own estimate, so only the anchor moves."""
        anchor = Anchor(shift.gaussian(self.anchor.estimate), self.anchor.identity)
        return _Report(anchor, self.held, self.needs, self.records, self.size)


def _same_news(heard: Inbox, before: Inbox) -> bool:
    """Whether the very same reports have arrived, in the same lanes."""
    if heard.arrived.tobytes() != before.arrived.tobytes():
        return False
    return [message.payload for message in heard] == [message.payload for message in before]


class WHS(Intersecting):
    """Windowed history sharing: nodes pass on recent measurements, and intersect what is older."""

    _about = About(
        equation=(
            "[a Kalman filter on the measurements of recent steps](whs.md#whs), with CI for what "
            "is older"
        ),
        message=(
            "1, plus $s$ for each step of the window, plus [what a neighbour "
            "lacks](whs.md#what-it-sends)"
        ),
        source="netsim's own; see [its page](whs.md#whs)",
        look=2,
    )

    consistent = True
    keeps_late = True

    window: Annotated[int, Ge(0)] = 5
    """For how many steps measurements are passed on."""
    save_bytes: bool = True
    """Whether to send only what some neighbour is not known to hold. If false, every message has
    the anchor and all records."""

    def start(self, node: Node) -> None:
        self._started = np.full(node.lanes, node.step)
        self._anchor = self._prior(node)
        self._held: Held = nobody(node, min(self.window, node.info.steps) + 1)
        self._records: dict[_Origin, _Record] = {}
        self._neighbours = Holdings()
        self._after_oldest: Gaussian | None = None
        """The last posterior's first step from the anchor, which is the next anchor."""

    def forget(self, node: Node, lanes: Mask) -> None:
        """What the neighbours said is gone already, since the links were down."""
        self._started = np.where(lanes, node.step, self._started)
        self._anchor = where(lanes, self._prior(node), self._anchor)
        self._held = self._held & everyone_in(~lanes)
        self._after_oldest = None

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        self._slide(node)
        self._keep_own(node, measurement)
        yield from self._share(node)
        estimate = self._anchor.estimate
        oldest = self._anchor_step(node.step) + 1
        for step in range(oldest, node.step + 1):
            age = node.step - step
            estimate = self._filter(node, estimate, step, self._held[-1 - age])
            if step == oldest:
                self._after_oldest = estimate
        return estimate

    def _anchor_step(self, step: int) -> int:
        """The step that the anchor estimates, when the window ends at `step`."""
        return max(step - self.window - 1, 0)

    def _prior(self, node: Node) -> Anchor:
        step = self._anchor_step(node.step)
        owner = 0 if node.info.common_prior else node.index + 1
        identity = hashed(np.full(node.lanes, owner, np.uint64), step)
        return Anchor(node.dynamics.prior(step), identity)

    def _slide(self, node: Node) -> None:
        """Move the anchor one step on, and forget all that has left the window."""
        step = self._anchor_step(node.step)
        if step > 0:
            oldest = self._held[0]
            estimate = self._after_oldest
            if estimate is None:
                estimate = self._filter(node, self._anchor.estimate, step, oldest)
            self._anchor = Anchor(estimate, hashed(self._anchor.identity, step, *oldest))
            self._records = {
                origin: record for origin, record in self._records.items() if origin.step > step
            }
        self._held = aged(self._held, 1)
        self._neighbours.begin_step(node.step, node.links)

    def _filter(self, node: Node, estimate: Gaussian, step: int, sources: Words) -> Gaussian:
        """One step of the Kalman filter, on the records of those nodes.

        Nonlinear readings are linearised here, at this node's own estimate.
        """
        prediction = estimate.predict(node.dynamics.into(step))
        unscented = node.dynamics.unscented
        in_all_lanes = set(members(np.bitwise_and.reduce(sources, axis=-1)))
        readings: list[Reading] = []
        as_told: list[Measurement] = []
        for source in members(np.bitwise_or.reduce(sources, axis=-1)):
            record = self._records[_Origin(step, source)]
            own: Sequence[Reading] = record.readings
            if source not in in_all_lanes:
                lanes = has(sources, source)
                own = [within(reading, lanes) for reading in own]
            if node.info.has_liars:
                as_told.append(record.lie.rows(linearise(own, prediction, unscented)))
            readings += own
        if as_told:
            return prediction.update(Measurement.stack(as_told))
        return prediction.update(linearise(readings, prediction, unscented))

    def _keep_own(self, node: Node, measurement: Measurement) -> None:
        readings = tuple(measurement._readings)
        if not readings:
            return
        size: Count = len(_Origin._fields)
        for reading in readings:
            if reading.present is None:
                size = size + numbers(reading)
            else:
                size = size + np.where(reading.present, numbers(reading), 0)
        truthful = Lie.none(node.dynamics.states)
        self._records[_Origin(node.step, node.index)] = _Record(readings, size, truthful)
        word, flag = bit(node.index)
        self._held[-1, word] = flag * (measurement.count > 0)

    def _share(self, node: Node) -> Exchanges[None]:
        """The step's exchanges. Once the nodes agree, each repeats the last and costs no work."""
        report, links, settled = None, None, False
        heard_before, anchor_before = None, None
        for sends in node.turns():
            if not sends:
                report = None
            elif not (settled and node.links is links):
                report, links = self._report(node, report), node.links
            heard = yield report

            settled = (
                not node.info.delayed
                and self._anchor is anchor_before
                and heard_before is not None
                and _same_news(heard, heard_before)
            )
            heard_before, anchor_before = heard, self._anchor
            if not settled:
                self._hear(node, heard)

    def _report(self, node: Node, last: _Report | None) -> _Report:
        """Reuse the last report if nothing has changed, so that listeners can tell."""
        anchor, held = self._anchor, self._held
        needs = self._neighbours.needs(node.links, node.step, held, anchor.identity)
        if not self.save_bytes:
            needs = Needs(np.ones(node.lanes, bool), held & everyone_in(node.has_listeners))
        carries_records = needs.records.any()
        if last is not None and not (carries_records or last.records):
            same_state = last.anchor is anchor and last.held is held
            if same_state and (last.needs.anchor == needs.anchor).all():
                return last

        held_counts = np.bitwise_count(held).sum(axis=1, dtype=np.intp)
        size = 1 + set_size(held_counts, 64 * held.shape[1]).sum(axis=0)
        size += needs.anchor * estimate_size(node.dynamics.states)
        records = {}
        if carries_records:
            in_any_lane = np.bitwise_or.reduce(needs.records, axis=-1)
            for age in range(len(held)):
                for source in members(in_any_lane[-1 - age]):
                    origin = _Origin(node.step - age, source)
                    records[origin] = self._records[origin]
                    size += records[origin].size * has(needs.records[-1 - age], source)
        return _Report(anchor, held, needs, records, size)

    def _hear(self, node: Node, heard: Inbox) -> None:
        """Take the union of the records, and intersect each sender's newest anchor with ours."""
        anchors, senders, present = [self._anchor], [node.index], [np.ones(node.lanes, bool)]
        for message, lanes in zip(heard, heard.arrived, strict=True):
            report: _Report = message.payload
            age = node.step - message.step
            if age:
                # Leave out what is older than the window, or was meant for a memory that is gone.
                too_old = np.maximum(self._started, self._anchor_step(node.step))
                lanes = lanes & (message.step > too_old)
                if not lanes.any():
                    continue
            if report.records:
                self._take(
                    node, report.records, aged(report.needs.records, age) & everyone_in(lanes)
                )
            self._neighbours.note(message, aged(report.held, age), report.anchor.identity, lanes)

            for earlier in range(1, len(senders)):
                if senders[earlier] == message.sender:
                    present[earlier] = present[earlier] & ~lanes
            anchors.append(self._up_to_date(node, report.anchor, message.step))
            senders.append(message.sender)
            present.append(lanes)
        if len(anchors) > 1:
            self._anchor = intersect_anchors(anchors, np.array(present), self)

    def _take(self, node: Node, records: dict[_Origin, _Record], arrived: Held) -> None:
        """Where there are liars, each lane keeps a record as it first heard it."""
        if node.info.has_liars:
            records, new = dict(records), arrived & ~self._held
            for origin in records.keys() & self._records.keys():
                age = node.step - origin.step
                if age >= len(new):  # it came too late, and is never used
                    continue
                lanes = has(new[-1 - age], origin.node)
                lie = records[origin].lie.within(lanes, self._records[origin].lie)
                records[origin] = records[origin]._replace(lie=lie)
        self._held = self._held | arrived
        self._records |= records

    def _up_to_date(self, node: Node, anchor: Anchor, sent: int) -> Anchor:
        """An anchor that was sent at an earlier step, predicted to where ours stands."""
        theirs, ours = self._anchor_step(sent), self._anchor_step(node.step)
        if theirs == ours:
            return anchor
        estimate = node.dynamics.forward(anchor.estimate, theirs, ours)
        return Anchor(estimate, hashed(anchor.identity, 0, ours))
