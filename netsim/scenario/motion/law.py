"""How a state moves, from the keys that `[system]` and `[truth]` share."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator, TypeAdapter

from netsim import limits
from netsim.arrays import Array
from netsim.errors import InputError, SettingError, brief, under
from netsim.fusion.angles import continuous
from netsim.fusion.gaussian import Transition
from netsim.fusion.nonlinear import Function, Motion
from netsim.fusion.roots import covariance_root
from netsim.fusion.unicycle import Unicycle
from netsim.scenario.values import matrices
from netsim.scenario.values.accepted import Boolean, Matrix, MatrixByStep, Number, Numbers
from netsim.scenario.values.functions import of_the_step, on_columns, with_step
from netsim.scenario.values.state_functions import StateFunction
from netsim.scenario.values.timetable import Timetable, Varying
from netsim.settings import (
    Flag,
    Key,
    NonNegative,
    OptionalKey,
    Settings,
    declare,
    listed,
    scenario_table,
)


def _function(value: object) -> object:
    if value is not None and not callable(value):
        raise InputError(f"expected a function, found {brief(value)}; did you mean 'F'?")
    return value


_Dynamics = Annotated[Callable[..., Any] | None, BeforeValidator(_function)]

_ONE_DENSITY: TypeAdapter[float] = TypeAdapter(NonNegative, config={"allow_inf_nan": False})


def _densities(value: object) -> float | tuple[float, ...]:
    given = listed(value)
    if isinstance(given, list):
        return tuple(map(_ONE_DENSITY.validate_python, given))
    return _ONE_DENSITY.validate_python(value)


_Densities = Annotated[float | tuple[float, ...], PlainValidator(_densities)]


@scenario_table()
class MotionKeys(Settings):
    """The keys that the system and the truth share."""

    F: OptionalKey[Any, MatrixByStep] = declare(
        "The transition matrix, or a function of the step that returns it.", default=None
    )
    Q: OptionalKey[Any, MatrixByStep] = declare(
        "The covariance of the process noise, or a function of the step.", default=None
    )
    x0: OptionalKey[Any, Matrix] = declare("The mean of the state at step 0.", default=None)
    P0: OptionalKey[Any, Matrix] = declare("The covariance of the state at step 0.", default=None)
    B: OptionalKey[Any, MatrixByStep] = declare(
        "The input matrix, or a function of the step; by default the identity.", default=None
    )
    u: OptionalKey[Any, MatrixByStep] = declare(
        "A known input: a vector, a table with a row for each step, or a function of the step.",
        default=None,
    )
    q: OptionalKey[_Densities, Numbers] = declare(
        'In place of `Q`, the spectral density of a named motion model\'s noise. A `"unicycle"` '
        "has three: along its heading, across it, and in turn.",
        default=None,
    )
    q_turn: OptionalKey[NonNegative, Number] = declare(
        'The spectral density of the turn rate\'s noise, in `"coordinated_turn"`.', default=None
    )
    f: Key[_Dynamics, Callable[..., Any] | None] = declare(
        "[Nonlinear dynamics](world.md#nonlinear-dynamics) in place of `F`: a function `f(x)` "
        "or `f(x, step)`.",
        default=None,
    )
    vectorized: OptionalKey[Flag, Boolean] = declare(
        "Whether `f` and its Jacobian take many states at once, as columns.", default=None
    )


@dataclass(frozen=True)
class Steering:
    """The motion of a unicycle, whose input is no term of a sum."""

    dt: float


@dataclass(frozen=True, eq=False)
class Law:
    """x(k) = F x(k-1), or f of it, + inflow + B u + noise · w. It gives a step's transition."""

    motion: Varying | Callable[[int], Function] | Steering
    noise: Varying
    inflow: Annotated[Array, "states"]
    B: Varying | None = None
    u: Varying | None = None
    horizon: int | None = None
    """The last step for which u is known, if it is a table."""
    angles: tuple[int, ...] = ()

    @property
    def lacks_input(self) -> bool:
        return isinstance(self.motion, Steering) and self.u is None

    @property
    def input_size(self) -> int:
        if isinstance(self.motion, Steering):
            return 2
        return int(self.B.first.shape[1]) if self.B else len(self.inflow)

    def require_inputs(self, steps: int) -> None:
        if self.horizon is not None and self.horizon < steps:
            raise InputError(f"expected a row for each of {steps} steps, found {self.horizon}")

    @property
    def linear(self) -> bool:
        return isinstance(self.motion, Varying)

    @cached_property
    def _constant(self) -> Transition | Motion | None:
        parts = (self.motion, self.noise, self.B, self.u)
        varies = callable(self.motion) or any(getattr(part, "varies", False) for part in parts)
        return None if varies else self._at(1)

    def __call__(self, step: int) -> Transition | Motion:
        return self._constant or self._at(step)

    def _at(self, step: int) -> Transition | Motion:
        if isinstance(self.motion, Steering):
            assert self.u is not None
            distance, turn = self.u.at(step) * self.motion.dt
            return Unicycle.of(distance, turn, self.noise.at(step))
        drive = self.inflow
        if self.u is not None:
            drive = drive + (self.B.at(step) @ self.u.at(step) if self.B else self.u.at(step))
        if isinstance(self.motion, Varying):
            return Transition(self.motion.at(step), self.noise.at(step), drive)
        return Motion(continuous(self.motion(step), self.angles), self.noise.at(step), drive)


def linear_motion(table: str, F: object, x0: Array, timetable: Timetable, n: int | None) -> Varying:
    def square(F: Array) -> Array:
        size = n or (len(F) if F.ndim == 2 else None)
        limits.at_most(size or 1, limits.STATES, "states")
        return matrices.matrix(F, size, size)

    with of_the_step("F", F, x0) as doubtful:
        if n is None and doubtful:  # a function of the state then fails on its shape
            n = x0.size
        return timetable.add((table, "F"), F, square)


def own_motion(
    table: str, keys: MotionKeys, jacobian: Callable[..., object] | None, x0: Array
) -> Callable[[int], Function]:
    """A user's f, tried at x0."""
    keys.refuse(("F",), "does not go with f")
    n, vectorized = len(x0), bool(keys.vectorized)

    def tried(name: str, own: object, *shape: int) -> StateFunction:
        function = with_step(name, own)
        on_columns((name,), partial(function, 1), shape, vectorized)(x0[:, None])
        return StateFunction((table, name), function, shape, vectorized, x0, table == "truth")

    f = tried("f", keys.f, n)
    if jacobian is None:
        return lambda step: Function(partial(f, step), n)
    slope = tried("jacobian", jacobian, n, n)
    return lambda step: Function(partial(f, step), n, partial(slope, step))


def noise_root(table: str, Q: object, n: int, timetable: Timetable) -> Varying:
    return timetable.add((table, "Q"), Q, lambda Q: covariance_root(matrices.covariance(Q, n)))


def with_input(
    law: Law, table: str, keys: MotionKeys, timetable: Timetable, has_other_inputs: bool = False
) -> Law:
    """With the table's B and u in place of the law's. B defaults to the identity."""
    n = len(law.inflow)
    if keys.u is None and law.u is None and not has_other_inputs:
        keys.refuse(("B",), "has no effect without u")
        if law.lacks_input:
            raise SettingError(("u",), "a unicycle needs its speed and its turn rate")
    if keys.B is not None:
        B = timetable.add((table, "B"), keys.B, lambda B: matrices.matrix(B, n, None))
        law = dataclasses.replace(law, B=B)
    if keys.u is not None:
        return with_own_input(law, (table, "u"), keys.u, timetable)
    if law.u is not None and len(law.u.first) != law.input_size:
        raise SettingError(
            ("B",),
            f"expected {len(law.u.first)} columns for the system's u, found {law.input_size}",
        )
    return law


def with_own_input(law: Law, key: tuple[object, ...], given: object, timetable: Timetable) -> Law:
    """With a vector, a table or a function of the step as u. An error has the key's last part."""
    size = law.input_size
    if callable(given):
        u = timetable.add(key, given, lambda u: matrices.vector(u, size))
        return dataclasses.replace(law, u=u, horizon=None)
    with under(key[-1]):
        rows = matrices.array(given, timetable.folder)
        if rows.ndim < 2 or rows.size == size:
            return dataclasses.replace(law, u=Varying(matrices.vector(rows, size)), horizon=None)
        u = Varying.from_rows(matrices.matrix(rows, None, size))
        return dataclasses.replace(law, u=u, horizon=len(rows))
