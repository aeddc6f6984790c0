"""The anchors of windowed history sharing: estimates from data older than the window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from netsim.agents.lies import Lie
from netsim.agents.protocols.options import Intersecting
from netsim.arrays import Mask, Words
from netsim.fusion.gaussian import Gaussian, Information
from netsim.fusion.weights import intersection_weights


def hashed(identity: Words, *words: int | Words) -> Words:
    """A new identity in each lane, by the finaliser of SplitMix64."""
    for word in words:
        identity = (identity ^ np.asarray(word, np.uint64)) + np.uint64(0x9E3779B97F4A7C15)
        identity = (identity ^ (identity >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        identity = (identity ^ (identity >> 27)) * np.uint64(0x94D049BB133111EB)
        identity ^= identity >> 31
    return identity


@dataclass(frozen=True, eq=False)
class Anchor:
    """An estimate, with an identity that is a hash of how it was made.

    Measured values play no part in that. Two anchors with one identity are the same estimate.
    """

    estimate: Gaussian
    identity: Annotated[Words, "lanes"]

    @cached_property
    def information(self) -> Information:
        return self.estimate.information()

    def falsified(self, lie: Lie) -> Anchor:
        """The identity leaves out the lie's numbers, so the audit's passes all get the same."""
        return Anchor(lie.gaussian(self.estimate), hashed(self.identity, 3, *lie.tables))


def intersect_anchors(
    anchors: Sequence[Anchor], present: Annotated[Mask, "anchors lanes"], options: Intersecting
) -> Anchor:
    """The first anchor, intersected with the others in the lanes where one differs from it.

    They go in the order of their identities, so two nodes that fuse the same get the same bits.
    """
    own = anchors[0]
    identities = np.array([anchor.identity for anchor in anchors])
    lanes = np.flatnonzero((present & (identities != own.identity)).any(axis=0))
    if not len(lanes):
        return own

    # From here on, arrays are anchors × the lanes that differ.
    order = identities[:, lanes].argsort(axis=0, kind="stable")
    identities, present = identities[order, lanes], present[order, lanes]
    parts = Information.picked([anchor.information for anchor in anchors], order, lanes)
    Y = np.array([part.Y for part in parts])
    weights = intersection_weights(Y, options.weights, options.floor, options.solver, present)
    fused = Information.mix(weights, parts).gaussian()

    mean, root, identity = own.estimate.mean.copy(), own.estimate.root.copy(), own.identity.copy()
    mean[lanes], root[lanes] = fused.mean, fused.root
    identity[lanes] = hashed(np.add.reduce(hashed(identities, 1) * present), 2)

    # Where one anchor has all the weight, the result is that anchor and keeps its identity.
    heaviest = weights.argmax(axis=0), np.arange(len(lanes))
    alone = ((weights == 0) | (identities == identities[heaviest])).all(axis=0)
    if alone.any():
        winners, won_lanes = order[heaviest][alone], lanes[alone]
        for number, anchor in enumerate(anchors):
            won = won_lanes[winners == number]
            mean[won], root[won] = anchor.estimate.mean[won], anchor.estimate.root[won]
            identity[won] = anchor.identity[won]
    return Anchor(Gaussian._of(mean, root), identity)
