"""One node's reading of another, and its linear form about the estimates of both."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.compiling import OUT, kernel
from netsim.fusion.gaussian import Gaussian, block_diagonal
from netsim.fusion.sensors import Raw, Reading, Whitened, linearise
from netsim.fusion.team.geometry import Polar

Means = Annotated[Array, "lanes states runs"]


class Rows(NamedTuple):
    """Readings in some lanes, whitened: innovation = A · the errors + unit noise."""

    A: Annotated[Array, "listed_lanes components states"]
    innovation: Annotated[Array, "listed_lanes components runs"]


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
        return (lanes if present is None else lanes & present).nonzero()[0]

    def rows(
        self,
        lanes: Indices,
        observer: Means,
        target: Means,
        root: Callable[[], Array],
        unscented: bool,
    ) -> Rows:
        """In the listed lanes, which all have it. `root` gives that of the pair in those lanes.

        It is only called if the linear form depends on it.
        """
        reading, sensor = self.reading, self.reading.sensor
        if isinstance(sensor.h, Polar) and self._is_plain and not unscented:
            values, H, _ = sensor.h.between(lanes, observer, target)
            _to_rows(lanes, self._z, sensor.root, bool(sensor.h.angles), values, H)
            return Rows(H, values)

        if isinstance(reading, Whitened):
            reading = Whitened(sensor, reading.b[lanes])
        else:
            R = reading.R[lanes] if reading.R.ndim == 3 else reading.R
            reading = Raw(sensor, reading.z[lanes], R)
        mean = np.concatenate((observer[lanes], target[lanes]), axis=1)
        spread = root() if sensor.needs_spread(unscented) else np.empty(0)
        measurement = linearise([reading], Gaussian._of(mean, spread), unscented)
        A = np.empty((len(lanes), *measurement.A.shape[-2:]))
        A[...] = measurement.A
        return Rows(A, measurement.b - A @ mean)

    @cached_property
    def _z(self) -> Annotated[Array, "lanes components runs"]:
        return np.ascontiguousarray(self.reading.z)

    @cached_property
    def _is_plain(self) -> bool:
        """Whether it has every component, and its sensor's own R."""
        return self.reading.R is self.reading.sensor.R and not math.isnan(self._z.sum())


@kernel
def _to_rows(
    lanes: Annotated[Indices, "listed_lanes"],
    z: Annotated[Array, "lanes components 1"],
    root: Annotated[Array, "components components"],
    last_is_angle: bool,
    values: Annotated[Array, "listed_lanes components 1", OUT],
    H: Annotated[Array, "listed_lanes components states", OUT],
) -> None:
    """Turn the expected values into innovations, and whiten those and H by the lower root of R."""
    m = len(root)
    for number in range(len(lanes)):
        for i in range(m):
            innovation = z[lanes[number], i, 0] - values[number, i, 0]
            if last_is_angle and i == m - 1:
                innovation -= math.tau * np.floor(innovation / math.tau + 0.5)
            for above in range(i):
                innovation -= root[i, above] * values[number, above, 0]
                for state in range(H.shape[2]):
                    H[number, i, state] -= root[i, above] * H[number, above, state]
            scale = 1 / root[i, i]
            values[number, i, 0] = innovation * scale
            for state in range(H.shape[2]):
                H[number, i, state] *= scale


def independent_root(lanes: Indices, observer: Gaussian, target: Gaussian) -> Array:
    """The root of two estimates side by side in the listed lanes, as if they were independent."""
    return block_diagonal([observer.root[lanes], target.root[lanes]])
