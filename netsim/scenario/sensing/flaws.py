"""The keys of a `[[sensors]]` table that make its simulated readings imperfect."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from netsim.arrays import Array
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
    Natural,
    NonNegative,
    OptionalKey,
    PlainKey,
    Probability,
    Settings,
    declare,
    scenario_table,
)

_Correlation = Annotated[float, Field(strict=True, ge=-1, le=1)]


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

    true_h: OptionalKey[Any, Matrix | Callable[..., Any]] = declare(
        "What is really measured, if it is not the filters' `H`, `h` or `kind`: a matrix, or a "
        "function of the state in the forms of `h`.",
        default=None,
    )
    true_R: OptionalKey[Any, MatrixByStep] = declare(
        "The covariance of the noise that is really drawn, if it is not `R`. It may be 0, or a "
        "function of the step.",
        default=None,
    )
    correlation: OptionalKey[_Correlation, Number] = declare(
        "The correlation of the noise that is drawn with that of the step before, from -1 to 1. "
        "Its covariance stays the same.",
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
    phase: OptionalKey[Natural, Whole] = declare(
        "With `every = 5` and `phase = 2`, there is a reading on steps 2, 7, and so on. It must be "
        "below `every`.",
        default=None,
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


def phase_of(keys: FlawKeys) -> int:
    if keys.phase and keys.every is None:
        raise SettingError(("phase",), "has no effect without every")
    if keys.phase and keys.every and keys.phase >= keys.every:
        problem = f"expected less than every = {keys.every}, found {keys.phase}"
        raise SettingError(("phase",), problem)
    return keys.phase or 0


def build_flaws(
    keys: FlawKeys,
    key: tuple[object, ...],
    size: int,
    true_h: Array | plan.FunctionByStep | None,
    timetable: Timetable,
) -> plan.Flaws | None:
    """None if the sensor's readings are as the filters assume."""
    true_root = None
    if keys.true_R is not None:
        true_root = timetable.add((*key, "true_R"), keys.true_R, lambda R: _root(R, size)).at
    resolution = None
    if keys.resolution is not None:
        with under("resolution"):
            resolution = matrices.one_or_each(keys.resolution, size)
            if resolution.min() <= 0:
                raise InputError(f"expected a step above 0, found {resolution.min():g}")
    faults = []
    for number, fault in enumerate(keys.faults or ()):
        with under("faults", number):
            faults.append(_fault(fault, size))
    outliers = None if keys.outliers is None else (keys.outliers.share, keys.outliers.scale)
    reading = None if keys.reading is None else _checked_reading(keys.reading, key, size)
    correlation = keys.correlation or 0.0
    optional = true_h, true_root, outliers, resolution, reading
    if not correlation and not faults and all(flaw is None for flaw in optional):
        return None
    return plan.Flaws(true_h, true_root, correlation, outliers, tuple(faults), resolution, reading)


def _root(given: Array, size: int) -> Array:
    """The root that R has, if there is one, so that true_R = R draws the same noise."""
    R = matrices.covariance(given, size)
    try:
        return np.linalg.cholesky(R).astype(float)
    except np.linalg.LinAlgError:
        return covariance_root(R)


def _fault(fault: Fault, size: int) -> plan.SensorFault:
    if fault.offset is None and fault.gain is None:
        raise InputError("expected an offset or a gain, found neither")
    with under("gain"):
        gain = matrices.one_or_each(1 if fault.gain is None else fault.gain, size)
    with under("offset"):
        given = np.zeros(size) if fault.offset is None else matrices.array(fault.offset)
        offset = matrices.vector(given, size)
    return plan.SensorFault(fault._interval(), gain, offset)


def _checked_reading(
    function: Callable[..., Any], key: tuple[object, ...], size: int
) -> Callable[[Array, Array, int, np.random.Generator], Any]:
    require_arguments("reading", function, "z", "x", "step", "rng")

    def reading(z: Array, x: Array, step: int, rng: np.random.Generator) -> Any:
        answer = function(z, x, step, rng)
        if answer is None:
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
