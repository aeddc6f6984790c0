"""One node's reading of another, and its linear form about the estimates of both."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.fusion.gaussian import Gaussian, block_diagonal
from netsim.fusion.sensors import Raw, Reading, Whitened, linearise


class Rows(NamedTuple):
    """A sighting in some lanes, whitened: innovation = A · both errors + unit noise."""

    A: Annotated[Array, "lanes components states_of_observer_and_target"]
    innovation: Annotated[Array, "lanes components runs"]


@dataclass(frozen=True, eq=False)
class PairReading:
    """A reading whose model takes two nodes' states, with the observer's first."""

    observer: int
    target: int
    number: int
    """It tells this reading's noise from that of all others of the step."""
    reading: Reading

    @property
    def size(self) -> int:
        """The number of its components."""
        return len(self.reading.sensor.R)

    def lanes_within(self, lanes: Mask) -> Indices:
        present = self.reading.present
        return np.flatnonzero(lanes if present is None else lanes & present)

    def rows(self, lanes: Indices, pair: Gaussian, unscented: bool) -> Rows:
        """In the listed lanes, which all have it. `pair` has only those."""
        reading = self.reading
        if isinstance(reading, Whitened):
            reading = Whitened(reading.sensor, reading.b[lanes])
        else:
            R = reading.R[lanes] if reading.R.ndim == 3 else reading.R
            reading = Raw(reading.sensor, reading.z[lanes], R)
        measurement = linearise([reading], pair, unscented)
        A = np.empty((len(lanes), *measurement.A.shape[-2:]))
        A[...] = measurement.A
        return Rows(A, measurement.b - A @ pair.mean)


def side_by_side(observer: Gaussian, target: Gaussian) -> Gaussian:
    """Both nodes' states in one estimate on lanes, as if they were independent."""
    means, roots = zip(observer._by_lane(), target._by_lane(), strict=True)
    return Gaussian._of(np.concatenate(means, axis=1), block_diagonal(roots))


def in_lanes(estimate: Gaussian, lanes: Indices) -> Gaussian:
    return Gaussian._of(estimate.mean[lanes], estimate.root[lanes])
