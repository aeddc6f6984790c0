"""Windowed history sharing: flood recent measurements, and intersect only what is older.

A record covers all lanes and is passed on by reference. Bits say in which lanes a node holds it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from annotated_types import Ge

from netsim.agents.members import Bits, bit, nobody
from netsim.agents.node import Node
from netsim.agents.payload import Sealable, Shape, estimate_size, set_size
from netsim.agents.protocol import Exchanges
from netsim.agents.protocols.about import About
from netsim.agents.protocols.options import Intersecting
from netsim.arrays import Mask
from netsim.channels.messages import Inbox, Message
from netsim.fusion.gaussian import Gaussian, Information, Measurement
from netsim.fusion.lanes import where
from netsim.fusion.sensors import Reading, linearise, numbers, within
from netsim.fusion.weights import intersection_weights


def _hashed(identity: Bits, *words: Any) -> Bits:
    """A new identity in each lane, by the finaliser of SplitMix64."""
    for word in words:
        identity = (identity ^ np.uint64(word)) + np.uint64(0x9E3779B97F4A7C15)
        identity = (identity ^ identity >> 30) * np.uint64(0xBF58476D1CE4E5B9)
        identity = (identity ^ identity >> 27) * np.uint64(0x94D049BB133111EB)
        identity ^= identity >> 31
    return identity


@dataclass(frozen=True, eq=False)
class _Anchor:
    """An estimate from data older than the window.

    Its identity is a hash of how it was made and never of measured values, so two anchors with
    one identity are the same estimate.
    """

    estimate: Gaussian
    identity: Bits

    @cached_property
    def information(self) -> Information:
        return self.estimate.information()


class _Record(NamedTuple):
    readings: tuple[Reading, ...]
    size: Any
    """With its step and its source, in each lane."""


@dataclass(frozen=True, slots=True, eq=False)
class _Report(Sealable):
    """The anchor's identity and what is held; and what some listener is not known to hold."""

    anchor: _Anchor
    whole: Mask
    """Where the anchor travels with its numbers. Elsewhere the listeners hold the same."""
    held: Bits
    """For each step of the window, oldest first, the nodes whose record is held."""
    lacking: Bits | None
    records: dict[tuple[int, int], _Record]
    size: Any
    links: object
    """For whom it was written. Only its sender looks at this."""

    def seal(self, shape: Shape) -> Any:
        return self.size


class _Told(NamedTuple):
    """What a neighbour last said it holds, in each lane; and when, counted in exchanges."""

    held: Bits
    identity: Bits
    step: Any
    exchange: Any


def _aged(bits: Bits, steps: int) -> Bits:
    """A window's sets as they stand that many steps later."""
    return np.concatenate([bits[steps:], np.zeros_like(bits[:steps])]) if steps else bits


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
    save_bytes: bool = True

    def start(self, node: Node) -> None:
        self._started = np.full(node.lanes, node.step)
        self._anchor = self._prior(node)
        self._held = nobody(node, min(self.window, node.info.steps) + 1)
        self._records: dict[tuple[int, int], _Record] = {}
        self._linked_since: dict[int, Any] = {}
        self._told: dict[int, _Told] = {}

    def forget(self, node: Node, lanes: Mask) -> None:
        """What the neighbours told is gone already, since the links were down."""
        self._started = np.where(lanes, node.step, self._started)
        self._anchor = where(lanes, self._prior(node), self._anchor)
        self._held = self._held * ~lanes

    def _prior(self, node: Node) -> _Anchor:
        step, own = self._anchor_step(node.step), not node.info.common_prior
        origin = np.full(node.lanes, own * (node.index + 1), np.uint64)
        return _Anchor(node.dynamics.prior(step), _hashed(origin, step))

    def _anchor_step(self, step: int) -> int:
        return max(step - self.window - 1, 0)

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        self._slide(node)
        self._keep_own(node, measurement)
        report, before, self._settled = None, None, False
        for sends in node.turns():
            report = self._report(node, report) if sends else None
            heard = yield report
            # Once the nodes agree, each exchange repeats the last, and changes nothing.
            now = self._anchor, heard.arrived.tobytes(), [m.payload for m in heard]
            self._settled = not node.info.delayed and now == before
            if not self._settled:
                self._hear(node, heard)
            before = now
        estimate = self._anchor.estimate
        for step in range(self._anchor_step(node.step) + 1, node.step + 1):
            estimate = self._filter(node, estimate, step, self._held[step - node.step - 1])
        return estimate

    def _filter(self, node: Node, estimate: Gaussian, step: int, held: Bits) -> Gaussian:
        """Nonlinear readings are linearised here, at this node's own estimate."""
        readings: list[Reading] = []
        everywhere = set(_members(np.bitwise_and.reduce(held, axis=-1)))
        for source in _members(np.bitwise_or.reduce(held, axis=-1)):
            own = self._records[step, source].readings
            if source in everywhere:
                readings += own
            else:
                word, flag = bit(source)
                readings += [within(reading, held[word] & flag > 0) for reading in own]
        prediction = estimate.predict(node.dynamics.into(step))
        return prediction.update(linearise(readings, prediction, node.dynamics.unscented))

    def _keep_own(self, node: Node, measurement: Measurement) -> None:
        if readings := tuple(measurement._readings):
            size = sum(numbers(r) * (1 if r.present is None else r.present) for r in readings)
            self._records[node.step, node.index] = _Record(readings, 2 + size)
            word, flag = bit(node.index)
            self._held[-1, word] = flag * (measurement.count > 0)

    def _slide(self, node: Node) -> None:
        """Move the anchor one step on, and forget all that has left the window."""
        if oldest := self._anchor_step(node.step):
            moved = self._filter(node, self._anchor.estimate, oldest, self._held[0])
            self._anchor = _Anchor(moved, _hashed(self._anchor.identity, oldest, *self._held[0]))
            self._records = {key: kept for key, kept in self._records.items() if key[0] > oldest}
        self._held = _aged(self._held, 1)
        # A neighbour that restarted was down for a whole step. So trust what it said it holds only
        # if its link has been up at the start of every step since.
        links, before = node.links, self._linked_since
        self._linked_since = {
            j: np.where(up, np.minimum(before.get(j, node.step), node.step), np.inf)
            for j, up in links.items()
        }
        self._told = {
            j: told._replace(held=_aged(told.held, 1) * links[j], step=told.step * links[j])
            for j, told in self._told.items()
            if j in links
        }

    def _report(self, node: Node, last: _Report | None) -> _Report:
        """One that says the same as the `last` of this step is that one."""
        anchor, held = self._anchor, self._held
        if last and self._settled and node.links is last.links:
            return last
        whole, lacking = np.full(node.lanes, not self.save_bytes), np.zeros_like(held)
        for listener, up in node.links.items():
            if told := self._told.get(listener) if self.save_bytes else None:
                lacking |= ~told.held * up
                whole |= up & ((told.step != node.step) | (told.identity != anchor.identity))
            else:
                lacking |= held * up
                whole |= up
        lacking &= held
        quiet = last and last.lacking is None and not lacking.any() and node.links is last.links
        if (
            last
            and quiet
            and (last.anchor is anchor and last.held is held)
            and (last.whole == whole).all()
        ):
            return last
        sets = set_size(np.bitwise_count(held).sum(axis=1, dtype=np.intp), 64 * held.shape[1])
        size = 1 + whole * estimate_size(node.dynamics.states) + sets.sum(axis=0)
        records: dict[tuple[int, int], _Record] = {}
        if not lacking.any():
            return _Report(anchor, whole, held, None, records, size, node.links)
        for age, sources in enumerate(np.bitwise_or.reduce(lacking, axis=-1)[::-1]):
            for source in _members(sources):
                word, flag = bit(source)
                key = node.step - age, source
                records[key] = self._records[key]
                size = size + records[key].size * (lacking[-1 - age, word] & flag > 0)
        return _Report(anchor, whole, held, lacking, records, size, node.links)

    def _hear(self, node: Node, heard: Inbox) -> None:
        base, anchors = self._anchor_step(node.step), [self._anchor]
        senders: list[int] = []
        masks: list[Mask] = []
        for message, arrived in zip(heard, heard.arrived, strict=True):
            report, age = message.payload, node.step - message.step
            # Leave out what is older than the window, or was written for a memory that is gone.
            lanes = arrived & (message.step > np.maximum(self._started, base)) if age else arrived
            if age and not lanes.any():
                continue
            if report.lacking is not None:
                self._held = self._held | _aged(report.lacking, age) * lanes
                self._records |= report.records
            self._note(message, age, lanes)
            anchor = report.anchor
            if (since := self._anchor_step(message.step)) < base:
                moved = node.dynamics.forward(anchor.estimate, since, base)
                anchor = _Anchor(moved, _hashed(anchor.identity, 0, base))
            for place, sender in enumerate(senders):
                if sender == message.sender:  # only its newest anchor counts
                    masks[place] = masks[place] & ~lanes
            anchors.append(anchor)
            senders.append(message.sender)
            masks.append(lanes)
        if masks:
            self._anchor = self._fuse(anchors, np.array([np.ones(node.lanes, bool), *masks]))

    def _note(self, message: Message, age: int, lanes: Mask) -> None:
        """Keep what the sender says it holds, where that is news and can be trusted."""
        sender, step, exchange, report, _ = message
        if sender not in self._linked_since:
            return
        held, identity = _aged(report.held, age), report.anchor.identity
        old = self._told.get(sender) or _Told(np.zeros_like(held), identity, 0, 0)
        newer = (step > old.step) | ((step == old.step) & (exchange > old.exchange))
        news = lanes & newer & (step >= self._linked_since[sender])
        pairs: Any = zip((held, identity, step, exchange), old, strict=True)
        self._told[sender] = _Told(*(np.where(news, new, kept) for new, kept in pairs))

    def _fuse(self, anchors: list[_Anchor], present: Mask) -> _Anchor:
        """Intersect in the lanes where the anchors differ, in the order of their identities.

        So two nodes that fuse the same anchors get the same bits.
        """
        own, identities = anchors[0], np.array([anchor.identity for anchor in anchors])
        if not len(lanes := np.flatnonzero((present & (identities != own.identity)).any(axis=0))):
            return own
        order = identities[:, lanes].argsort(axis=0, kind="stable")
        identities, present = identities[order, lanes], present[order, lanes]
        parts = Information.picked([anchor.information for anchor in anchors], order, lanes)
        Y = np.array([part.Y for part in parts])
        weights = intersection_weights(Y, self.weights, self.floor, self.solver, present)
        fused = Information.mix(weights, parts).gaussian()

        # Where one anchor has all the weight, the result is that anchor and keeps its identity.
        best, each = weights.argmax(axis=0), np.arange(len(lanes))
        alone = ((weights == 0) | (identities == identities[best, each])).all(axis=0)
        made = _hashed(np.add.reduce(_hashed(identities, 1) * present), 2)
        mean, root = own.estimate.mean.copy(), own.estimate.root.copy()
        identity = own.identity.copy()
        mean[lanes], root[lanes] = fused.mean, fused.root
        identity[lanes] = np.where(alone, identities[best, each], made)
        for place, anchor in enumerate(anchors if alone.any() else ()):
            taken = lanes[alone & (order[best, each] == place)]
            mean[taken], root[taken] = anchor.estimate.mean[taken], anchor.estimate.root[taken]
        return _Anchor(Gaussian._of(mean, root), identity)


def _members(words: Bits) -> list[int]:
    """The nodes in one set."""
    bits, found = int.from_bytes(words.astype("<u8").tobytes(), "little"), []
    while bits:
        found.append((bits & -bits).bit_length() - 1)
        bits &= bits - 1
    return found
