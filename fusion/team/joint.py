"""One square-root Kalman filter on the states of a whole team, side by side in node order.

Each node moves by itself, and a reading concerns one node or two. The kernels make use of that.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Indices
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.gaussian import Gaussian, Measurement, block_diagonal
from netsim.fusion.kernels import team
from netsim.fusion.roots import joint_root, product
from netsim.fusion.sensors import Reading, gated, innovation_square, linearise
from netsim.fusion.team.sightings import PairReading, Rows


class _Part(NamedTuple):
    """Some readings, with the lanes that have them and the nodes that they concern."""

    lanes: Indices
    nodes: Indices
    rows: Rows


class JointFilter:
    def __init__(self, dynamics: Sequence[Dynamics], unscented: bool, gate: float | None) -> None:
        self._dynamics = dynamics
        self._unscented = unscented
        self._gate = gate
        self._states = dynamics[0].states
        priors = [own.prior() for own in dynamics]
        self.means: Annotated[Array, "nodes lanes states runs"] = np.array([p.mean for p in priors])
        self.roots: Annotated[Array, "nodes lanes states states"] = np.array(
            [p.root for p in priors]
        )
        """Of each node's own part of the latest posterior."""
        S = block_diagonal([*self.roots])
        padding = -S.shape[-1] % team.BATCH
        self._S: team.Root = np.pad(S, [(0, 0), (0, 0), (0, padding)])
        """A root of the whole covariance. It is not kept triangular."""

    @property
    def estimates(self) -> list[Gaussian]:
        return [Gaussian._of(*own) for own in zip(self.means, self.roots, strict=True)]

    def advance(
        self,
        step: int,
        readings: Sequence[Sequence[Reading]],
        sightings: Sequence[Sequence[PairReading]],
    ) -> None:
        """All readings are linearised and gated at the prediction."""
        self._predict(step)
        parts = [*self._own_parts(readings), *self._sighted_parts(sightings)]
        shift = np.zeros_like(self.means)
        for lanes, nodes, rows in parts:
            team.update[self._states](lanes, nodes, *rows, shift, self._S)
        self.means = self.means + shift
        self.roots = self._own_roots(np.arange(len(self.means)))

    def _predict(self, step: int) -> None:
        F, noise = np.empty((2, *self.roots.shape))
        drive = np.empty(self.roots.shape[:-1])
        for node, estimate in enumerate(self.estimates):
            move = self._dynamics[node].into(step).about(estimate)
            F[node], noise[node], drive[node] = move.F, move.noise, move.drive
        before, self.means = self.means, np.empty_like(self.means)
        team.predict[self._states](before, F, noise, drive, self.means, self._S)

    def _own_roots(self, nodes: Indices) -> Annotated[Array, "nodes lanes states states"]:
        roots = np.empty((len(nodes), *self.roots.shape[1:]))
        team.own_roots[self._states](nodes, self._S, roots)
        return roots

    def _root_of(self, nodes: Indices, lanes: Indices) -> Array:
        states = (self._states * nodes[:, None] + np.arange(self._states)).ravel()
        return joint_root(self._S[lanes[:, None], states])

    def _own_parts(self, readings: Sequence[Sequence[Reading]]) -> Iterator[_Part]:
        lanes = np.arange(len(self._S))
        for node, own in enumerate(readings):
            if not own:
                continue
            nodes = np.array([node])
            prediction = Gaussian._of(self.means[node], self._own_roots(nodes)[0])
            if self._gate is not None:
                own = gated(own, prediction, self._unscented, self._gate)
            measurement = linearise(own, prediction, self._unscented)
            A = np.empty((len(lanes), len(measurement), self._states))
            A[...] = measurement.A
            yield _Part(lanes, nodes, Rows(A, measurement.b - product(A, prediction.mean)))

    def _sighted_parts(self, sightings: Sequence[Sequence[PairReading]]) -> Iterator[_Part]:
        everywhere = np.ones(len(self._S), bool)
        for sighting in chain(*sightings):
            nodes = np.array([sighting.observer, sighting.target])
            lanes = sighting.lanes_within(everywhere)
            observer, target = self.means[sighting.observer], self.means[sighting.target]
            root = partial(self._root_of, nodes, lanes)
            A, innovation = sighting.rows(lanes, observer, target, root, self._unscented)
            if self._gate is not None:
                no_error = Gaussian._of(np.zeros((len(lanes), A.shape[2], 1)), root())
                square = innovation_square(no_error, Measurement._of(A, innovation, A, ()))
                passed = ~(square > self._gate)
                lanes, A, innovation = lanes[passed], A[passed], innovation[passed]
            yield _Part(lanes, nodes, Rows(A, innovation))
