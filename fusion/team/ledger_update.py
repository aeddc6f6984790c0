"""The update of a node's ledger by sightings between it and other nodes, whose ledgers it heard.

For node i and another node j, with the innovation ν and a root V of the sighting's noise:

    N = H_i S_i + H_j S_j + V           with blocks matched by their sources
    D = N Nᵀ + H_i Ω_i H_iᵀ / ω + H_j Ω_j H_jᵀ / (1 - ω)
    K = (S_i Nᵀ + Ω_i H_iᵀ / ω) D⁻¹     T = I - K H_i
    x_i += K ν      S_i -= K N          Ω_i = T Ω_i Tᵀ / ω + K H_j Ω_j H_jᵀ Kᵀ / (1 - ω)

ω minimises the trace of the new covariance. Only node i changes, so it needs no reply.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.fusion.gaussian import block_diagonal
from netsim.fusion.kernels import bounded
from netsim.fusion.ledger import Ledger, Source
from netsim.fusion.team.sightings import PairReading


class Encounter(NamedTuple):
    """A sighting between the node and another, with the ledger that the other has sent."""

    sighting: PairReading
    theirs: Ledger
    lanes: Indices
    """Those that have both."""


@dataclass(frozen=True)
class Rule:
    """How a protocol treats its sightings."""

    keeps_blocks: bool
    """Whether a sighting's noise becomes a block. Otherwise it joins the residual at once."""
    inflates: bool
    """Whether the residuals may be correlated. Otherwise they are taken as independent."""
    unscented: bool
    gate: float | None


def updated(
    ledger: Ledger, node: int, step: int, encounters: Sequence[Encounter], rule: Rule
) -> Ledger:
    """The node's ledger after these sightings, in their order."""
    if not encounters:
        return ledger
    noises = [Source(step, one.sighting.number).keys(one.sighting.size) for one in encounters]
    keys = ledger.keys
    if rule.keeps_blocks:
        keys = np.unique(np.concatenate([keys, *noises, *(one.theirs.keys for one in encounters)]))
    ledger = ledger.copy_over(keys)
    for (sighting, theirs, lanes), noise in zip(encounters, noises, strict=True):
        if rule.keeps_blocks and not ledger.marks.equal(theirs.marks):
            ledger, theirs = _equally_folded(ledger, theirs, lanes)
        own_first = sighting.observer == node
        observer, target = (ledger, theirs) if own_first else (theirs, ledger)
        root = partial(_independent_root, lanes, observer, target)
        A, innovation = sighting.rows(lanes, observer.mean, target.mean, root, rule.unscented)
        bounded.update[ledger.mean.shape[1]](
            lanes,
            A,
            own_first,
            innovation,
            ledger.mean,
            ledger.S,
            ledger.held,
            ledger.residual,
            theirs.S,
            theirs.held,
            theirs.residual,
            keys.searchsorted(theirs.keys),
            int(keys.searchsorted(noise[0])) if rule.keeps_blocks else -1,
            rule.inflates,
            np.inf if rule.gate is None else float(rule.gate),
        )
        if np.any(ledger.marks.measurement >= step):  # the new block is too old already
            ledger = ledger.fold(ledger.marks).copy_over(keys)
    return ledger


def _equally_folded(ledger: Ledger, theirs: Ledger, lanes: Indices) -> tuple[Ledger, Ledger]:
    """A noise that is a block in one ledger and residual in the other would pass as independent."""
    chosen: Mask = np.zeros(len(ledger.mean), bool)
    chosen[lanes] = True
    own = ledger.fold(theirs.marks.within(chosen, ledger.marks))
    theirs = theirs.fold(own.marks)
    return own.copy_over(ledger.keys), theirs


def _independent_root(lanes: Indices, *ledgers: Ledger) -> Array:
    """Of the ledgers side by side in the listed lanes, as if they were independent."""
    return block_diagonal([ledger.gaussian().root[lanes] for ledger in ledgers])
