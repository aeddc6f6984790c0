"""The `[truth]` table: how the target really starts and moves, apart from the filters' model."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.engine.plan import Mount, Plan
from netsim.errors import InputError, SettingError
from netsim.files.coordinates.projection import Ground
from netsim.files.logs.columns import Label
from netsim.files.logs.states import read_states
from netsim.files.source import DataFolder, SavedAsTable, as_file, names_file
from netsim.files.tables.frames import is_frame
from netsim.files.tables.loading import load_table
from netsim.files.times.timeline import ROUND_OFF, Origin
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
    truth: Truth, system: System, prior: Gaussian, law: Law, dt: float, timetable: Timetable
) -> tuple[Gaussian, Law]:
    n, start = len(prior.root), prior
    if truth.path is not None:
        truth.refuse(MotionKeys.model_fields, "has no effect with path, which scripts every step")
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
    if system.model not in kinematics.ORDERS:
        truth.refuse(("q",), "needs a named motion model; give Q")
    if truth.q is not None or truth.q_turn is not None:
        truth.refuse(("Q",), "does not go with q or q_turn")
        Q = named_noise(system, truth, dt)
    if Q is not None:
        noise = noise_root("truth", Q, n, timetable)
    law = dataclasses.replace(law, motion=motion, noise=noise)
    return start, with_input(law, "truth", truth, timetable)


def path_of(
    given: Any, names: Sequence[Label], ground: Ground, dt: float, steps: int, folder: DataFolder
) -> Array | None:
    """The leading states at steps 0 to `steps`. A table may leave step 0 open, as NaN."""
    if given is None:
        return None
    limits.at_most(steps * len(names), limits.FILE_VALUES, "true values", "lower steps")
    if callable(given):
        path = _called(given, dt, steps)
    elif (
        names_file(given)
        or isinstance(given, dict)
        or (is_frame(given) and hasattr(given, "columns"))
    ):
        _, times, values, how = read_states(load_table(as_file(given), folder), names, ground)
        folder.notes.append(("Path", how))
        moments = Origin.of(None, times, dt).in_steps(times.seconds, dt)
        path = _interpolated(moments, values, dt, steps)
    else:
        rows = matrices.array(given)
        if rows.ndim != 2 or rows.shape[1] < 2 or not len(rows):
            raise InputError("expected rows of a time and states, as [[0, x, y], [10, x, y]]")
        path = _interpolated(rows[:, 0] / dt, rows[:, 1:], dt, steps)
    if path.shape[1] > len(names):
        raise InputError(f"expected at most {len(names)} states, found {path.shape[1]}")
    return path


def _called(function: Callable[[float], Any], dt: float, steps: int) -> Array:
    rows: list[Array] = []
    for step in range(steps + 1):
        try:
            answer = matrices.array(function(step * dt))
            rows.append(matrices.vector(answer, len(rows[0]) if rows else None))
        except InputError as error:
            raise InputError(f"at {step * dt:g} s, {error}") from None
    return np.array(rows)


def _interpolated(moments: Array, values: Array, dt: float, steps: int) -> Array:
    """Along straight lines between the rows. `moments` are their times, in steps."""
    moments = np.where(np.abs(moments - moments.round()) < ROUND_OFF, moments.round(), moments)
    if (gaps := np.isnan(values).any(axis=1)).any():
        raise InputError(f"expected every state, found a gap at {moments[gaps][0] * dt:g} s")
    if len(back := np.flatnonzero(np.diff(moments) <= 0)):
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
    if plan.truth.path is None or (known := plan.scored_states) == plan.system.states:
        return
    alike = {(id(mount.model), id(mount.sees)): mount for mount in reversed(plan.mounts)}
    for mount in alike.values():
        beyond = [state for state in mount.looks_at if state >= known]
        for step in range(1, 2 if mount.fixed else plan.steps + 1):
            if beyond := beyond or _read_beyond(plan, mount, step):
                name = f" ({plan.system.names[beyond[0]]})" if plan.system.names else ""
                raise InputError(
                    f"expected every measured state, found only the first {known}; a sensor of "
                    f"node {plan.nodes[mount.node]!r} needs state {beyond[0]}{name}"
                )


def _read_beyond(plan: Plan, mount: Mount, step: int) -> list[int]:
    """The states that the path lacks and the sensor reads. A function is tried at a few steps."""
    assert plan.truth.path is not None
    n, known, places = plan.system.states, plan.scored_states, plan.channel.topology.places
    place = places.at(0.0)[mount.node] if places and not mount.linear else None
    if not isinstance(h := mount.model(step, place).h, Function):
        return [known + state for state in np.flatnonzero(h[:, known:].any(axis=0)).tolist()]
    if (step - 1) % -(-plan.steps // 8):
        return []
    # Each missing state is moved alone, from 0 as the world has it, and from 1 for products.
    moved = np.eye(n, n - known + 1, -known) * 0.7
    start = np.pad(plan.truth.path[step], (0, n - known))[:, None]
    changed = np.zeros(n - known, bool)
    for base in start, start + (np.arange(n) >= known)[:, None]:
        try:
            values = h.g(base + moved)
        except SettingError:
            return [known]
        changed |= ~np.isclose(values[:, :-1], values[:, -1:], rtol=1e-12, atol=0).all(axis=0)
    return [known + state for state in np.flatnonzero(changed).tolist()]
