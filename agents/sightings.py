"""A sighting as a protocol sees it: one node's reading of another, which can be sent."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from netsim.agents.lies import Falsifiable, Lie
from netsim.agents.payload import Count, Sealable, Shape, estimate_size
from netsim.arrays import Array, Indices, Mask
from netsim.errors import InputError, brief
from netsim.fusion.gaussian import Gaussian, block_diagonal
from netsim.fusion.sensors import Raw, Whitened, linearise
from netsim.fusion.team.sightings import PairReading


class Linearised(NamedTuple):
    """A sighting as innovation = sum of H[node] · that node's error + noise of covariance R.

    An error is the true state less the estimate. On lanes every array has the lane first, and a
    lane without the sighting has zeros for the innovation and for each H.
    """

    innovation: Annotated[Array, "components runs"]
    H: Mapping[int, Annotated[Array, "components states"]]
    R: Annotated[Array, "components components"]


@dataclass(frozen=True, eq=False)
class Sighting(PairReading, Sealable, Falsifiable):
    """A node's reading of another node at one step. It can be sent in a message.

    Args:
        observer: The index of the node that took it.
        target: The index of the node that was seen.
        number: Internal: it tells its noise from that of all other readings of the step.
        reading: Internal: the values and the model, which takes both nodes' states.
        on_lanes: Internal: whether its arrays have the lane as their first axis.
    """

    on_lanes: bool = True

    @property
    def z(self) -> Array:
        """The reading, as components × runs; NaN in a lane that lacks it."""
        z = np.where(self._present[:, None, None], self.reading.z, np.nan)
        return z if self.on_lanes else z[0]

    @property
    def taken(self) -> Mask:
        """On lanes: a mask of the lanes that have it."""
        return self._present.copy() if self.on_lanes else self._present[0]

    @property
    def _values(self) -> Annotated[Array, "lanes components runs"]:
        return self.reading.b if isinstance(self.reading, Whitened) else self.reading.z

    @property
    def _present(self) -> Annotated[Mask, "lanes"]:
        present = self.reading.present
        return np.ones(len(self._values), bool) if present is None else present

    def joins(self, one: int, other: int) -> bool:
        """Whether it was taken between these two nodes, by either of them.

        Args:
            one: A node's index.
            other: Another's.
        """
        return (self.observer, self.target) in ((one, other), (other, one))

    def linearised(self, estimates: Mapping[int, Gaussian]) -> Linearised:
        """The extended Kalman filter's `innovation`, Jacobians `H[node]` and noise covariance `R`.

        On lanes, a lane without the sighting has zeros for the innovation and for each `H`.

        Args:
            estimates: Those of the observer and of the target, by their indices.
        """
        for node in self.observer, self.target:
            if not (isinstance(estimates, Mapping) and isinstance(estimates.get(node), Gaussian)):
                raise InputError(
                    f"linearised: expected a dict with a Gaussian for the nodes {self.observer} "
                    f"and {self.target}, found {brief(estimates)}"
                )
        both = (estimates[node]._by_lane() for node in (self.observer, self.target))
        means, roots = zip(*both, strict=True)
        pair = Gaussian._of(np.concatenate(means, axis=1), block_diagonal(roots))
        measurement = linearise([self.reading], pair)
        lanes, width, _ = pair.mean.shape
        R = np.broadcast_to(self.reading.R, (lanes, self.size, self.size))
        known = measurement._flags()
        R = np.where(known[:, None] & known[..., None], R, R * np.eye(self.size))
        innovation = np.linalg.cholesky(R) @ (measurement.b - measurement.A @ pair.mean)
        H = np.broadcast_to(measurement.H, (lanes, self.size, width))
        if not self.on_lanes:
            innovation, H, R = innovation[0], H[0], R[0]
        by_observer, by_target = np.split(H, 2, axis=-1)
        return Linearised(innovation, {self.observer: by_observer, self.target: by_target}, R)

    @cached_property
    def _numbers(self) -> Annotated[Indices, "lanes"]:
        return self._present * (1 + estimate_size(self.size))

    def seal(self, shape: Shape) -> Count:
        """The target's id, z and R. They are read-only already."""
        return self._numbers if self.on_lanes else int(self._numbers[0])

    def falsified(self, lie: Lie) -> Sighting:
        """It is relative, so it would be the same if all states were further on. Only R changes."""
        true = self.reading
        return replace(
            self, reading=Raw(true.sensor, true.z, true.R / lie.confidence, true.present)
        )
