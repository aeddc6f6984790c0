"""The `[truth]` table: how the target really starts and moves, apart from the filters' model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np

from netsim import limits
from netsim.arrays import Array, Mask
from netsim.engine.plan import Mount, Plan
from netsim.errors import InputError, SettingError
from netsim.files.context import FileContext
from netsim.files.coordinates.projection import Source
from netsim.files.logs.columns import Label
from netsim.files.logs.states import read_states
from netsim.files.source import SavedAsTable, as_file, names_file
from netsim.files.tables.frames import is_frame
from netsim.files.times.steps import Moments, without_round_off
from netsim.fusion.angles import unwrapped
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.nonlinear import Function
from netsim.scenario.motion import kinematics
from netsim.scenario.motion.law import (
    Law,
    MotionKeys,
    linear_motion,
    noise_root,
    own_motion,
    with_input,
)
from netsim.scenario.motion.system import System, named_noise, start_from
from netsim.scenario.values import matrices
from netsim.scenario.values.accepted import (
    Matrix,
)
from netsim.scenario.values.timetable import Timetable
from netsim.settings import OptionalKey, declare, scenario_table

_STEPS_TRIED = 8
"""At so many steps a sensor's function is tried, to see which states it reads."""


def _path_as_file(rows: object) -> object:
    """An array stays rows of numbers, whose times are simulated seconds."""
    return rows if isinstance(rows, np.ndarray) else as_file(rows)


_PathSetting = Annotated[Any, SavedAsTable(_path_as_file)]


@scenario_table("truth")
class Truth(MotionKeys):
    """How the target really starts and moves, where that is not as the filters assume.

    Each key replaces the system's, for the true state only. `x0` without `P0` is the same start in
    every run, and with `Q = 0` there is no process noise.
    """

    path: OptionalKey[_PathSetting, Matrix | Callable[[float], Any]] = declare(
        "In place of all other keys, a script for the leading states. It is either a function "
        "of the time in seconds, or rows of `time, x...` in a list, an array, a DataFrame or a "
        "[file](files.md#recorded-measurements).",
        default=None,
    )


def build_truth(
    truth: Truth,
    system: System,
    prior: Gaussian,
    law: Law,
    dt: float,
    timetable: Timetable,
    has_other_inputs: bool = False,
) -> tuple[Gaussian, Law]:
    n, start = len(prior.root), prior
    if truth.path is not None:
        truth.refuse(MotionKeys.model_fields, "has no effect with path, which scripts every step")
    if system.model == "unicycle":
        truth.refuse(("F", "f", "Q", "B"), 'does not go with model = "unicycle"')
    if truth.x0 is not None or truth.P0 is not None:
        x0 = prior.mean if truth.x0 is None else truth.x0
        start = start_from(x0, 0 if truth.P0 is None else truth.P0, n, timetable.folder)
    motion, noise, Q = law.motion, law.noise, truth.Q
    if truth.f:
        motion = own_motion("truth", truth, None, start.mean[:, 0])
    else:
        truth.refuse(("vectorized",), "has no effect without f")
        if truth.F is not None:
            motion = linear_motion("truth", truth.F, start.mean, timetable, n)
    if system.model != "coordinated_turn":
        truth.refuse(("q_turn",), 'needs model = "coordinated_turn"')
    if system.model not in (*kinematics.ORDERS, "unicycle"):
        truth.refuse(("q",), "needs a named motion model; give Q")
    if truth.q is not None or truth.q_turn is not None:
        truth.refuse(("Q",), "does not go with q or q_turn")
        Q = named_noise(system, truth, dt)
    if Q is not None:
        noise = noise_root("truth", Q, n, timetable)
    law = dataclasses.replace(law, motion=motion, noise=noise)
    return start, with_input(law, "truth", truth, timetable, has_other_inputs)


def path_of(
    given: object, names: Sequence[Label], angles: Sequence[int], steps: int, files: FileContext
) -> Annotated[Array, "steps states"] | None:
    """The leading states at steps 0 to `steps`. A table may leave step 0 open, as NaN."""
    if given is None:
        return None
    limits.at_most(steps * len(names), limits.FILE_VALUES, "true values", "lower steps")
    dt = files.timeline.dt
    is_dataframe = is_frame(given) and hasattr(given, "columns")
    if names_file(given) or isinstance(given, dict) or is_dataframe:
        states = read_states(as_file(given), names, files)
        files.folder.notes.append(("Path", states.columns_used))
        moments = files.timeline.of_path(states.times).in_steps(states.times.seconds, dt)
        values = unwrapped(states.values[states.has_fix], angles)
        return _interpolated(moments[states.has_fix], values, dt, steps)
    if callable(given):
        return unwrapped(_in_metres(_called(given, dt, steps), names, files), angles)
    rows = matrices.array(given)
    if rows.ndim != 2 or rows.shape[1] < 2 or not len(rows):
        raise InputError("expected rows of a time and states, as [[0, x, y], [10, x, y]]")
    values = unwrapped(_in_metres(rows[:, 1:], names, files), angles)
    return _interpolated(without_round_off(rows[:, 0] / dt), values, dt, steps)


def _in_metres(
    given: Annotated[Array, "rows states"], names: Sequence[Label], files: FileContext
) -> Annotated[Array, "rows states"]:
    values, count = given.copy(), given.shape[1]
    if count > len(names):
        raise InputError(f"expected at most {len(names)} states, found {count}")
    files.projection.project_values(values, names[:count], Source("truth.path"))
    return values


def _called(
    function: Callable[[float], object], dt: float, steps: int
) -> Annotated[Array, "steps states"]:
    rows: list[Array] = []
    for step in range(steps + 1):
        try:
            answer = matrices.array(function(step * dt))
            rows.append(matrices.vector(answer, len(rows[0]) if rows else None))
        except InputError as error:
            raise InputError(f"at {step * dt:g} s, {error}") from None
    return np.array(rows)


def _interpolated(
    moments: Moments, values: Annotated[Array, "rows states"], dt: float, steps: int
) -> Annotated[Array, "steps states"]:
    """Along straight lines between the rows."""
    gaps = np.isnan(values).any(axis=1)
    if gaps.any():
        raise InputError(f"expected every state, found a gap at {moments[gaps][0] * dt:g} s")
    back = np.flatnonzero(np.diff(moments) <= 0)
    if len(back):
        before, after = moments[back[0] : back[0] + 2] * dt
        raise InputError(f"expected rising times, found {after:g} s after {before:g} s")
    if moments[0] > 1 or moments[-1] < steps:
        raise InputError(
            f"expected times that cover the run's {dt:g} to {steps * dt:g} s, found "
            f"{moments[0] * dt:g} to {moments[-1] * dt:g} s"
        )
    return np.column_stack([np.interp(range(steps + 1), moments, x, np.nan) for x in values.T])


def check_measured(plan: Plan) -> None:
    """A path of the leading states must hold all that the sensors depend on."""
    known = plan.scored_states
    if plan.truth.path is None or known == plan.system.states:
        return
    # The nodes of one table share its functions, so the first of them stands for all.
    alike = {(id(mount.model), id(mount.sees)): mount for mount in reversed(plan.mounts)}
    for mount in alike.values():
        state = _missing_state(plan, mount)
        if state is not None:
            name = f" ({plan.system.names[state]})" if plan.system.names else ""
            raise InputError(
                f"expected every measured state, found only the first {known}; a sensor of "
                f"node {plan.nodes[mount.node]!r} needs state {state}{name}"
            )


def _missing_state(plan: Plan, mount: Mount) -> int | None:
    """The first state that the path lacks and the sensor needs."""
    known, places = plan.scored_states, plan.channel.topology.places
    for state in mount.looks_at:
        if state >= known:
            return state
    position = places.at(0.0)[mount.node] if places else None
    true_h = mount.flaws.true_h if mount.flaws else None
    stride = math.ceil(plan.steps / _STEPS_TRIED)
    last_step = 1 if mount.fixed and not callable(true_h) else plan.steps
    for step in range(1, last_step + 1):
        if true_h is None:
            h = mount.model(step, position).h
        else:
            h = true_h(step, position) if callable(true_h) else true_h
        if not isinstance(h, Function):
            reads = h[:, known:].any(axis=0)
        elif (step - 1) % stride == 0:
            reads = _depends_on_missing(plan, h, step)
        else:
            continue
        if reads.any():
            return known + int(reads.argmax())
    return None


def _depends_on_missing(plan: Plan, h: Function, step: int) -> Annotated[Mask, "missing_states"]:
    """Each missing state is moved alone: from 0 as the world has it, and from 1 for products."""
    assert plan.truth.path is not None
    known = plan.scored_states
    missing = plan.system.states - known
    moves = np.eye(known + missing, missing + 1, -known) * 0.7  # the last column moves nothing
    depends = np.zeros(missing, bool)
    for start in 0.0, 1.0:
        state = np.pad(plan.truth.path[step], (0, missing), constant_values=start)
        try:
            values = h((state[:, None] + moves)[None])[0]
        except SettingError:  # it cannot do without them
            return np.ones(missing, bool)
        depends |= ~np.isclose(values[:, :-1], values[:, -1:], rtol=1e-12, atol=0).all(axis=0)
    return depends
