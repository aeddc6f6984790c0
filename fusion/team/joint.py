"""One Kalman filter on the states of a whole team, side by side in node order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.gaussian import Gaussian, Measurement, Transition, block_diagonal
from netsim.fusion.roots import joint_root
from netsim.fusion.sensors import Reading, gated, linearise
from netsim.fusion.team.sightings import PairReading


class _Part(NamedTuple):
    """Some readings, and the nodes on whose states they depend."""

    nodes: tuple[int, ...]
    readings: Sequence[Reading]


class JointFilter:
    def __init__(self, dynamics: Sequence[Dynamics], unscented: bool, gate: float | None) -> None:
        self._dynamics = dynamics
        self._unscented = unscented
        self._gate = gate
        self._states = dynamics[0].states
        self._marginals = [own.prior() for own in dynamics]
        mean = np.concatenate([prior.mean for prior in self._marginals], axis=1)
        self._joint = Gaussian._of(mean, block_diagonal([own.root for own in self._marginals]))

    def advance(
        self,
        step: int,
        readings: Sequence[Sequence[Reading]],
        sightings: Sequence[Sequence[PairReading]],
    ) -> list[Gaussian]:
        """Each node's part of the posterior. All readings are linearised at the prediction."""
        self._joint = self._joint.predict(self._transition(step))
        parts = [_Part((node,), own) for node, own in enumerate(readings) if own]
        for own in sightings:
            parts += [_Part((one.observer, one.target), [one.reading]) for one in own]
        if parts:
            self._joint = self._joint.update(self._measurement(parts))
        self._marginals = [self._marginal((node,)) for node in range(len(self._dynamics))]
        return self._marginals

    def _transition(self, step: int) -> Transition:
        pairs = zip(self._dynamics, self._marginals, strict=True)
        moves = [dynamics.into(step).about(estimate) for dynamics, estimate in pairs]
        F = block_diagonal([move.F for move in moves])
        noise = block_diagonal([move.noise for move in moves])
        return Transition(F, noise, np.concatenate([move.drive for move in moves], axis=-1))

    def _states_of(self, nodes: Sequence[int]) -> list[int]:
        n = self._states
        return [node * n + state for node in nodes for state in range(n)]

    def _marginal(self, nodes: Sequence[int]) -> Gaussian:
        states = self._states_of(nodes)
        mean = np.ascontiguousarray(self._joint.mean[:, states])
        return Gaussian._of(mean, joint_root(self._joint.root[:, states]))

    def _measurement(self, parts: Sequence[_Part]) -> Measurement:
        lanes, width, _ = self._joint.mean.shape
        pieces = []
        for nodes, readings in parts:
            prediction = self._marginal(nodes)
            if self._gate is not None:
                readings = gated(readings, prediction, self._unscented, self._gate)
            pieces.append(linearise(readings, prediction, self._unscented))
        b = np.concatenate([piece.b for piece in pieces], axis=1)
        A: Annotated[Array, "lanes rows states"] = np.zeros((lanes, b.shape[1], width))
        start = 0
        for part, piece in zip(parts, pieces, strict=True):
            A[:, start : start + len(piece), self._states_of(part.nodes)] = piece.A
            start += len(piece)
        return Measurement._of(A, b, A, ())
