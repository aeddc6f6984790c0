"""The keys of a `[[sensors]]` table that make its simulated readings imperfect."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from netsim.arrays import Array, Mask
from netsim.engine import plan
from netsim.errors import InputError, SettingError, brief, under
from netsim.fusion.roots import covariance_root
from netsim.scenario.links.channel import Scheduled
from netsim.scenario.values import matrices
from netsim.scenario.values.accepted import (
    Keys,
    Matrix,
    MatrixByStep,
    Number,
    Numbers,
    Whole,
)
from netsim.scenario.values.functions import require_arguments
from netsim.scenario.values.timetable import Timetable
from netsim.settings import (
    Count,
    Key,
    NonNegative,
    OptionalKey,
    PlainKey,
    Probability,
    Settings,
    declare,
    scenario_table,
)


@scenario_table("sensors.0.outliers")
class Outliers(Settings):
    """Readings with more noise than the filters expect."""

    share: Key[Probability, Number] = declare("The probability that a reading is an outlier.")
    scale: Key[NonNegative, Number] = declare(
        "The factor by which an outlier's noise is multiplied."
    )


@scenario_table("sensors.0.faults.0")
class Fault(Scheduled):
    """A spell in which a reading z becomes gain · z + offset. The filters are not told."""

    offset: OptionalKey[Any, Numbers] = declare(
        "A number for each component of the reading.", default=None
    )
    gain: OptionalKey[Any, Numbers] = declare(
        "A factor for each component, or one for all.", default=None
    )


@scenario_table()
class FlawKeys(Settings):
    """The keys of a sensor that act on simulated readings only."""

    true_R: OptionalKey[Any, MatrixByStep] = declare(
        "The covariance of the noise that is really drawn, if it is not `R`. It may be 0, or a "
        "function of the step.",
        default=None,
    )
    detection: OptionalKey[Probability, Number] = declare(
        "The probability that there is a reading. As with link failures, the runs of a draw "
        "miss the same readings, so intervals need several `draws`.",
        default=None,
    )
    every: OptionalKey[Count, Whole] = declare(
        "With `every = 5`, there is a reading only on steps 5, 10, and so on.", default=None
    )
    view: OptionalKey[Any, Matrix] = declare(
        "There is a reading only while the true position is inside this polygon, or on its "
        "edge. List its corners in order, as `[[x, y], ...]`. It does not move with the node.",
        default=None,
    )
    outliers: OptionalKey[Outliers, Outliers | Keys] = declare(
        "Readings with more noise: an `Outliers`, or a dict of its keys.", default=None
    )
    resolution: OptionalKey[Any, Numbers] = declare(
        "A reading is rounded to a multiple of this. Give a number for each component, or one "
        "for all.",
        default=None,
    )
    faults: OptionalKey[tuple[Fault, ...], Iterable[Fault | Keys]] = declare(
        "Spells with an offset or a gain, each a `Fault` or a dict.", default=None
    )
    reading: PlainKey[Callable[[Any, Any, int, np.random.Generator], Any] | None] = declare(
        "A function `(z, x, step, rng)` of the reading and the true state. It returns the new "
        "`z`, or `None` for no reading, or a tuple `(z, R)`, whose `R` the filters then use. "
        "Take random numbers from `rng` only.",
        default=None,
    )


def build_flaws(
    keys: FlawKeys, key: tuple[object, ...], size: int, timetable: Timetable
) -> plan.Flaws | None:
    root, resolution, faults = None, None, []
    if keys.true_R is not None:
        noise = timetable.add((*key, "true_R"), keys.true_R, lambda R: _root(R, size))
        root = noise.at
    if keys.resolution is not None:
        with under("resolution"):
            if (resolution := _each(keys.resolution, size)).min() <= 0:
                raise InputError(f"expected a step above 0, found {resolution.min():g}")
    for number, fault in enumerate(keys.faults or ()):
        with under("faults", number):
            faults.append(_fault(fault, size))
    outliers = keys.outliers and (keys.outliers.share, keys.outliers.scale)
    reading = keys.reading and _checked_reading(keys.reading, key, size)
    if root or outliers or faults or reading or resolution is not None:
        return plan.Flaws(root, outliers or None, tuple(faults), resolution, reading or None)
    return None


def _root(given: Array, size: int) -> Array:
    """The root that R has, if there is one, so that true_R = R draws the same noise."""
    R = matrices.covariance(given, size)
    try:
        return np.linalg.cholesky(R).astype(float)
    except np.linalg.LinAlgError:
        return covariance_root(R)


def _each(given: Any, size: int) -> Array:
    """A number for each component, or one for all."""
    values = matrices.array(given)
    return matrices.vector(values, size) if values.ndim else np.full(size, values)


def _fault(fault: Fault, size: int) -> plan.SensorFault:
    if fault.offset is None and fault.gain is None:
        raise InputError("expected an offset or a gain, found neither")
    with under("gain"):
        gain = _each(1 if fault.gain is None else fault.gain, size)
    with under("offset"):
        given = np.zeros(size) if fault.offset is None else matrices.array(fault.offset)
        offset = matrices.vector(given, size)
    return plan.SensorFault(fault._interval(), gain, offset)


def _checked_reading(
    function: Callable[..., Any], key: tuple[object, ...], size: int
) -> Callable[[Array, Array, int, np.random.Generator], Any]:
    require_arguments("reading", function, "z", "x", "step", "rng")

    def reading(z: Array, x: Array, step: int, rng: np.random.Generator) -> Any:
        if (answer := function(z, x, step, rng)) is None:
            return None
        # Two numbers for a sensor of two components are its reading.
        paired = isinstance(answer, tuple) and len(answer) == 2 and np.size(answer[0]) == size
        try:
            found = matrices.vector(matrices.array(answer[0] if paired else answer), size)
            R = matrices.covariance(matrices.array(answer[1]), size, True) if paired else None
        except InputError as error:
            raise SettingError(
                (*key, "reading"),
                f"{error}, in {brief(answer)} at step {step}; return z, (z, R), or None for no "
                "reading",
            ) from None
        return found, R

    return reading


def polygon(corners: Array) -> Array:
    matrices.matrix(corners, None, 2)
    if len(corners) < 3:
        raise InputError(f"expected a polygon of at least 3 corners, found {len(corners)}")
    if np.linalg.matrix_rank(corners - corners[0]) < 2:
        raise InputError("expected a polygon with an area, found corners on one line")
    a, b = corners, np.roll(corners, -1, axis=0)
    splits = _side(a, b, a[:, None]) * _side(a, b, b[:, None]) < 0
    if (crossing := splits & splits.T).any():
        first, second = np.argwhere(crossing)[0]
        raise InputError(
            f"expected the corners in order round the polygon, found that the edges from corners "
            f"{first} and {second} cross"
        )
    return corners


def _side(a: Array, b: Array, points: Array) -> Array:
    """Positive where a point is left of the line from a to b, and 0 on it."""
    along, to = b - a, points - a
    side: Array = along[..., 0] * to[..., 1] - along[..., 1] * to[..., 0]
    return side


def inside(corners: Array, points: Array) -> Mask:
    """For points in rows, by the even-odd rule. The boundary is inside."""
    a, b, p = corners, np.roll(corners, -1, axis=0), points[:, None]
    side, starts_below, ends_below = _side(a, b, p), a[:, 1] <= p[..., 1], b[:, 1] <= p[..., 1]
    crossed = (starts_below != ends_below) & ((side > 0) == starts_below)
    on_edge = (side == 0) & (((p - a) * (p - b)).sum(axis=-1) <= 0)
    found: Mask = (crossed.sum(axis=1) % 2 == 1) | on_edge.any(axis=1)
    return found
