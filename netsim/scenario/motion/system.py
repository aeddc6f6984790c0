"""The `[system]` table: the filters' model, from matrices, a function or a name."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from netsim import limits
from netsim.arrays import Array
from netsim.engine.plan import SystemModel
from netsim.errors import InputError, SettingError, brief, under, unknown
from netsim.files.source import DataFolder
from netsim.fusion import unicycle
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.nonlinear import Function
from netsim.scenario.motion import kinematics, plume
from netsim.scenario.motion.law import (
    Law,
    MotionKeys,
    Steering,
    linear_motion,
    noise_root,
    own_motion,
    with_input,
)
from netsim.scenario.values import matrices
from netsim.scenario.values.accepted import (
    Matrix,
    MatrixByStep,
    Number,
    Whole,
)
from netsim.scenario.values.timetable import Timetable, Varying
from netsim.settings import (
    Count,
    OptionalKey,
    PlainKey,
    Positive,
    declare,
    listed,
    plain,
    scenario_table,
)

_Cells = Annotated[Count, Field(ge=2)]
_Model = Literal[
    "constant_velocity", "constant_acceleration", "coordinated_turn", "dispersion", "unicycle"
]


@scenario_table("system")
class System(MotionKeys):
    """The filters' model: x(k) = F x(k-1) + B u + w, where the noise w has the covariance Q.

    Give `F` (or `f`), `Q`, `x0` and `P0`, or name a `model`. A covariance is a matrix, a list of
    variances, or one variance for all states. Any matrix may be the path of a file.
    """

    model: PlainKey[_Model | None] = declare(
        '`"constant_velocity"`, `"constant_acceleration"`, `"coordinated_turn"` or '
        '`"dispersion"`. The Python functions of these names are short for this. A `"unicycle"` is '
        "a [robot](teams.md#how-the-robots-move) that is driven by its speed and turn rate.",
        default=None,
    )
    jacobian: PlainKey[Callable[..., Any] | None] = declare(
        "The Jacobian of `f`, with the same arguments. Without it, central differences stand in.",
        default=None,
    )
    axes: OptionalKey[Count, Whole] = declare(
        "The dimensions in which a named motion model moves; 2 by default.", default=None
    )
    grid: OptionalKey[tuple[_Cells, _Cells, _Cells], Iterable[Whole]] = declare(
        'The number of grid nodes along x, y and z, in `"dispersion"`.', default=None
    )
    dt: OptionalKey[Positive, Number] = declare(
        "The seconds between steps; by default the scenario's.", default=None
    )
    names: OptionalKey[tuple[str, ...], Iterable[str]] = declare(
        "A name for each state, by which the columns of [recorded data](files.md#values) are "
        "matched.",
        default=None,
    )
    groups: OptionalKey[dict[str, Any], Mapping[str, Iterable[Whole | str]]] = declare(
        "[Sets of states](world.md#groups-of-states) whose errors are scored apart, such as `{ "
        "position = [0, 1] }`.",
        default=None,
    )
    angles: OptionalKey[tuple[Any, ...], Iterable[Whole | str]] = declare(
        "The [states that are angles](world.md#states-that-are-angles) in radians, by index or by "
        "name. Their errors and differences wrap at ±π.",
        default=None,
    )


def constant_velocity(
    dt: Number = 1.0,
    q: Number = 1.0,
    *,
    axes: Whole = 2,
    x0: Matrix | None = None,
    P0: Matrix | None = None,
) -> System:
    """A target with nearly constant velocity. The states are the positions, then the velocities.

    Args:
        dt: The seconds between steps.
        q: The spectral density of the white acceleration that drives it.
        axes: The number of dimensions.
        x0: The mean of the state at step 0; by default zero.
        P0: Its covariance, a list of variances or one variance; by default 1.
    """
    return System(model="constant_velocity", dt=dt, q=q, axes=axes, x0=x0, P0=P0)


def constant_acceleration(
    dt: Number = 1.0,
    q: Number = 1.0,
    *,
    axes: Whole = 2,
    x0: Matrix | None = None,
    P0: Matrix | None = None,
) -> System:
    """A target with nearly constant acceleration.

    The states are the positions, the velocities, and then the accelerations.

    Args:
        dt: The seconds between steps.
        q: The spectral density of the white jerk that drives it.
        axes: The number of dimensions.
        x0: The mean of the state at step 0; by default zero.
        P0: Its covariance, a list of variances or one variance; by default 1.
    """
    return System(model="constant_acceleration", dt=dt, q=q, axes=axes, x0=x0, P0=P0)


def coordinated_turn(
    dt: Number = 1.0,
    q: Number = 1.0,
    *,
    q_turn: Number,
    x0: Matrix | None = None,
    P0: Matrix | None = None,
) -> System:
    """A target that turns in a plane at a nearly constant rate. The model is nonlinear.

    The states are x, y, vx, vy and the turn rate, in radians a second and anticlockwise.

    Args:
        dt: The seconds between steps.
        q: The spectral density of the white noise that drives the velocities.
        q_turn: That of the noise that drives the turn rate.
        x0: The mean of the state at step 0; by default zero.
        P0: Its covariance, a list of variances or one variance; by default 1.
    """
    return System(model="coordinated_turn", dt=dt, q=q, q_turn=q_turn, x0=x0, P0=P0)


def dispersion(
    grid: Iterable[Whole] = plume.GRID, *, Q: MatrixByStep | None = None, P0: Matrix | None = None
) -> System:
    """The gas plume of Tamjidi et al. Each state is the concentration at one node of a grid.

    Args:
        grid: The number of grid nodes along x, y and z.
        Q: The covariance of the process noise; by default 1e-4.
        P0: The covariance of the state at step 0; by default 0.05.
    """
    return System(model="dispersion", grid=grid, Q=Q, P0=P0)


@dataclass(frozen=True, eq=False)
class _Parts:
    """What a named model supplies. Without a model there is none of it."""

    defaults: Mapping[str, object] = field(default_factory=dict)
    """The values of F, Q, x0 and P0, unless the table has its own."""
    motion: Function | Steering | None = None
    """Nonlinear dynamics, in place of F."""
    axes: int | None = None
    inflow: Annotated[Array, "states"] | None = None
    receptor: Callable[[Array], Array] | None = None
    over: Callable[[float], tuple[Array, Array]] | None = None
    """F and Q for any interval."""
    names: tuple[str, ...] | None = None
    groups: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    angles: tuple[int, ...] = ()


def build_system(
    system: System, dt: float, timetable: Timetable, has_other_inputs: bool = False
) -> tuple[SystemModel, Law]:
    if system.f is None:
        system.refuse(("jacobian", "vectorized"), "has no effect without f")
    parts = _parts_of_model(system, dt)
    values = {**parts.defaults, **{key: value for key, value in system if value is not None}}
    if system.model is None:
        for key in ("f" if system.f else "F", "Q", "x0", "P0"):
            if key not in values:
                raise SettingError((key,), "this key is required without a named model")

    with under("x0"):
        x0 = matrices.array(values["x0"], timetable.folder)
    motion, n = _motion(system, parts.motion, values.get("F"), x0, timetable)
    noise = noise_root("system", values["Q"], n, timetable)
    prior = start_from(x0, values["P0"], n, timetable.folder)
    inflow = np.zeros(n) if parts.inflow is None else parts.inflow
    names = _names(system, n, parts.axes) or parts.names
    with under("angles"):
        declared = _states(system.angles, names, n) if system.angles else ()
    angles = tuple(sorted({*parts.angles, *declared}))
    law = Law(motion, noise, inflow, angles=angles)
    law = with_input(law, "system", system, timetable, has_other_inputs)

    groups = dict(parts.groups)
    if parts.axes:
        groups["position"] = tuple(range(parts.axes))
        groups["velocity"] = tuple(range(parts.axes, 2 * parts.axes))
    with under("groups"):
        groups |= _groups(system.groups or {}, names, n)
    # B u is the input's effect over a whole step, and says nothing of a part of one.
    over = None if law.u or has_other_inputs else parts.over
    return SystemModel(prior, law, parts.receptor, over, names, groups, angles), law


def _parts_of_model(system: System, dt: float) -> _Parts:
    if system.model is None:
        system.refuse(("q", "q_turn", "axes", "grid"), "belongs to a named model; set model too")
        return _Parts()
    if system.model == "dispersion":
        return _dispersion_parts(system, dt)
    if system.model == "unicycle":
        return _unicycle_parts(system, dt)
    if system.model == "coordinated_turn":
        _check_keys(system, refused=("F", "f", "Q", "grid", "axes"), required=("q", "q_turn"))
        return _Parts(_motion_defaults(system, dt), motion=kinematics.turn(dt), axes=2)

    _check_keys(system, refused=("F", "f", "Q", "grid", "q_turn"), required=("q",))
    axes = system.axes or 2
    order = kinematics.ORDERS[system.model]
    with under("axes"):
        limits.at_most(order * axes, limits.STATES, "states")
    over = partial(kinematics.polynomial, order, axes, _one_density(system.q))
    F, _ = over(dt)
    return _Parts({"F": F, **_motion_defaults(system, dt)}, axes=axes, over=over)


def _check_keys(system: System, refused: Iterable[str], required: Iterable[str] = ()) -> None:
    system.refuse(refused, f'does not go with model = "{system.model}"')
    for key in required:
        if getattr(system, key) is None:
            raise SettingError((key,), f'this key is required with model = "{system.model}"')


def _motion_defaults(system: System, dt: float) -> dict[str, object]:
    Q = named_noise(system, system, dt)
    return {"Q": Q, "x0": np.zeros(len(Q)), "P0": 1.0}


def _unicycle_parts(system: System, dt: float) -> _Parts:
    _check_keys(system, refused=("F", "f", "Q", "B", "grid", "axes", "q_turn"), required=("q",))
    return _Parts(
        _motion_defaults(system, dt),
        motion=Steering(dt),
        names=unicycle.NAMES,
        groups={"position": (0, 1), "heading": (unicycle.HEADING,)},
        angles=(unicycle.HEADING,),
    )


def _dispersion_parts(system: System, dt: float) -> _Parts:
    _check_keys(system, refused=("F", "f", "q", "q_turn", "axes"))
    grid = system.grid or plume.GRID
    with under("grid"):
        limits.at_most(math.prod(grid), limits.STATES, "states")
    air = plume.Plume(grid)
    F, inflow, x0 = air.model(dt)
    return _Parts({"F": F, "Q": 1e-4, "x0": x0, "P0": 0.05}, inflow=inflow, receptor=air.row)


def _motion(
    system: System, named: Function | Steering | None, F: object, x0: Array, timetable: Timetable
) -> tuple[Varying | Callable[[int], Function] | Steering, int]:
    """The dynamics by step, and the number of states."""
    if isinstance(named, Steering):
        return named, len(unicycle.NAMES)
    if named is not None:
        return (lambda step: named), named.size
    if system.f:
        with under("x0"):
            n = len(matrices.vector(x0, None))
            limits.at_most(n, limits.STATES, "states")
        return own_motion("system", system, system.jacobian, x0.ravel()), n
    matrix = linear_motion("system", F, x0, timetable, None)
    return matrix, len(matrix.first)


def start_from(x0: object, P0: object, n: int, folder: DataFolder) -> Gaussian:
    with under("x0"):
        mean = matrices.vector(matrices.array(x0, folder), n)
    with under("P0"):
        covariance = matrices.covariance(matrices.array(P0, folder), n)
    return Gaussian.from_covariance(mean[:, None], covariance)


def named_noise(system: System, keys: MotionKeys, dt: float) -> Annotated[Array, "states states"]:
    """The Q of the system's motion model, with the densities in `keys` where it has them."""
    q = system.q if keys.q is None else keys.q
    q_turn = system.q_turn if keys.q_turn is None else keys.q_turn
    if system.model == "unicycle":
        if not isinstance(q, tuple) or len(q) != len(unicycle.NAMES):
            problem = "expected three densities: along the heading, across it and in turn"
            raise SettingError(("q",), f"{problem}, found {brief(q)}")
        return dt * np.diag(q)
    if q_turn is not None:
        return kinematics.turn_noise(_one_density(q), q_turn, dt)
    order = kinematics.ORDERS[str(system.model)]
    _, Q = kinematics.polynomial(order, system.axes or 2, _one_density(q), dt)
    return Q


def _one_density(q: float | tuple[float, ...] | None) -> float:
    if q is None or isinstance(q, tuple):
        raise SettingError(("q",), f"expected a number, found {brief(q)}")
    return q


def _names(system: System, n: int, axes: int | None) -> tuple[str, ...] | None:
    names = system.names
    if names is None:
        return kinematics.state_names(str(system.model), axes) if axes else None
    if len(names) != n or len(set(names) - {""}) < len(names):
        raise SettingError(("names",), f"expected {n} different names, found {brief(names)}")
    return names


def _states(members: object, names: tuple[str, ...] | None, n: int) -> tuple[int, ...]:
    """Some states, each given by its index or its name."""

    def state(member: object) -> int:
        if isinstance(member, str) and names:
            if member not in names:
                raise InputError(unknown("state", member, names))
            return names.index(member)
        if type(member) is not int or not 0 <= member < n:
            raise InputError(f"expected states from 0 to {n - 1}, found {brief(member)}")
        return member

    states = listed(members)
    found = tuple(state(plain(m)) for m in states) if isinstance(states, list) else ()
    if not found or len(set(found)) < len(found):
        raise InputError(f"expected a list of different states, found {brief(members)}")
    return found


def _groups(
    given: Mapping[str, Any], names: tuple[str, ...] | None, n: int
) -> dict[str, tuple[int, ...]]:
    groups = {}
    for name, members in given.items():
        with under(name):
            if not name.isidentifier() or re.search(r"(^|_)(true|reported)$|^recorded(_|$)", name):
                raise InputError(
                    "expected a name of letters, digits and underscores that gives a column of its "
                    "own; true, reported and recorded are taken"
                )
            groups[name] = _states(members, names, n)
    return groups
