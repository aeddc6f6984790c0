"""The named motion models (Bar-Shalom, Li and Kirubarajan, sections 6.2 and 11.7)."""

from __future__ import annotations

from math import factorial

import numpy as np

from netsim.arrays import Array
from netsim.fusion.nonlinear import Function

ORDERS = {"constant_velocity": 2, "constant_acceleration": 3, "coordinated_turn": 2}
"""For each axis, how many states there are: the position and its derivatives."""


def polynomial(order: int, axes: int, q: float, interval: float) -> tuple[Array, Array]:
    """F(t) and Q(|t|) where white noise of density q drives the last of `order` derivatives."""
    t, (F, Q) = abs(interval), np.zeros((2, order, order))
    for i, j in np.ndindex(order, order):
        a, b = order - 1 - i, order - 1 - j
        F[i, j] = interval ** (j - i) / factorial(j - i) if j >= i else 0
        Q[i, j] = t ** (a + b + 1) / (factorial(a) * factorial(b) * (a + b + 1))
    return np.kron(F, np.eye(axes)).astype(float), q * np.kron(Q, np.eye(axes))


def turn_noise(q: float, q_turn: float, dt: float) -> Array:
    Q = np.pad(polynomial(2, 2, q, dt)[1], (0, 1))
    Q[4, 4] = q_turn * dt
    return Q


def turn(dt: float) -> Function:
    """One step along a circle, for the states x, y, vx, vy and the turn rate ω."""

    def parts(rate: Array) -> tuple[Array, Array, Array, Array]:
        """sin ωt, cos ωt, sin ωt / ω and (1 - cos ωt) / ω, in forms that hold at ω = 0."""
        angle = rate * dt
        across = dt * angle / 2 * np.sinc(angle / (2 * np.pi)) ** 2
        return np.sin(angle), np.cos(angle), dt * np.sinc(angle / np.pi), across

    def f(state: Array) -> Array:
        x, y, vx, vy, rate = state
        sin, cos, along, across = parts(rate)
        place = x + along * vx - across * vy, y + across * vx + along * vy
        return np.array([*place, cos * vx - sin * vy, sin * vx + cos * vy, rate])

    def jacobian(state: Array) -> Array:
        *_, vx, vy, rate = state
        (sin, cos, along, across), a = parts(rate), rate * dt
        small = np.abs(a) < 1e-2  # there the quotients cancel, and their series are exact
        rate = np.where(small, 1, rate)
        d_along = np.where(
            small, dt**2 * (-a / 3 + a**3 / 30 - a**5 / 840), (dt * cos - along) / rate
        )
        d_across = np.where(
            small, dt**2 * (1 / 2 - a**2 / 8 + a**4 / 144), (dt * sin - across) / rate
        )
        F = np.eye(5)[..., None].repeat(len(a), axis=-1)
        F[0, 2:] = along, -across, d_along * vx - d_across * vy
        F[1, 2:] = across, along, d_across * vx + d_along * vy
        F[2, 2:] = cos, -sin, -dt * (sin * vx + cos * vy)
        F[3, 2:] = sin, cos, dt * (cos * vx - sin * vy)
        return F

    return Function(f, 5, jacobian)


def state_names(model: str, axes: int) -> tuple[str, ...] | None:
    if axes > 3:
        return None
    names = [rate + axis for rate in ("", "v", "a")[: ORDERS[model]] for axis in "xyz"[:axes]]
    return (*names, "turn_rate") if model == "coordinated_turn" else tuple(names)
