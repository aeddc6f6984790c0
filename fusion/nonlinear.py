"""Nonlinear functions of the state, and their linear form near an estimate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Mask
from netsim.errors import InputError
from netsim.fusion.gaussian import Gaussian, Transition
from netsim.fusion.roots import invert_upper, is_regular, joint_root


class Tangent(NamedTuple):
    """g(x') ≈ value + slope (x' - x) + residual · unit noise, in each lane."""

    value: Array
    slope: Array
    residual: Array | None = None


@dataclass(frozen=True, eq=False)
class Function:
    """g maps n × k states to m × k values, and `jacobian` maps them to m × n × k.

    The components in `angles` wrap at ±π.
    """

    g: Callable[..., Array]
    size: int
    jacobian: Callable[..., Array] | None = None
    angles: Sequence[int] = ()
    place: Annotated[Array, "coordinates lanes"] | None = None
    """Where a sensor stands, in one column if all lanes share it. `g` and `jacobian` then get it as
    a second argument: that one column, or one for each state."""

    def __call__(self, x: Array, lanes: Mask | None = None) -> Array:
        """From lanes × n × k to lanes × m × k."""
        return _by_lane(self.g, (self.size,), x, lanes, self.place)

    def difference(self, a: Array, b: Array) -> Array:
        gap = a - b
        angles = list(self.angles)
        if angles:
            gap[..., angles, :] = (gap[..., angles, :] + np.pi) % (2 * np.pi) - np.pi
        return gap

    def near(self, x: Array, root: Array, unscented: bool, lanes: Mask | None = None) -> Tangent:
        """About the means x, lanes × n × 1. It is zero outside `lanes`, where g is not asked."""
        n, value = x.shape[1], self(x, lanes)
        if unscented:
            return self._statistical(x, root, value, lanes)
        if self.jacobian is not None:
            slope = _by_lane(self.jacobian, (self.size, n), x, lanes, self.place)
            return Tangent(value, slope[..., 0])
        # Central differences. A state's scale is 1, or less if it and its deviation are. The step
        # grows only as the cube root of |x|, which balances round-off against curvature when
        # coordinates are large and distances are not.
        scale = np.maximum(np.abs(x), np.sqrt((root * root).sum(axis=-1, keepdims=True)))
        scale = np.where((scale > 0) & (scale < 1), scale, 1)
        steps = scale * np.cbrt(np.finfo(float).eps * np.maximum(np.abs(x) / scale, 1))
        steps = (x + steps) - x
        moves = steps * np.eye(n)
        rise = self.difference(self(x + moves, lanes), self(x - moves, lanes))
        return Tangent(value, rise / (2 * steps.mT))

    def _statistical(self, x: Array, root: Array, centre: Array, lanes: Mask | None) -> Tangent:
        """By the cubature rule: the 2n points x ± √n L, with L the lower Cholesky factor of P.

        With d± the values there less g(x), the slope is D L⁻¹ for D = (d+ - d-) / 2√n. What it
        leaves unexplained has the root ((d+ + d-) / 2 - their mean) / √n: nothing is subtracted
        from a covariance.
        """
        n = x.shape[1]
        reversed_root = joint_root(root[:, ::-1])  # with the states in reverse, upper is lower
        L = reversed_root[:, ::-1, ::-1]
        inverse = invert_upper(reversed_root)[:, ::-1, ::-1]
        singular = ~is_regular(reversed_root) & np.isfinite(L).all(axis=(1, 2))
        if singular.any():
            inverse[singular] = np.linalg.pinv(L[singular], rtol=1e-13)
        plus = self.difference(self(x + n**0.5 * L, lanes), centre)
        minus = self.difference(self(x - n**0.5 * L, lanes), centre)
        middle = (plus + minus) / 2
        shift = middle.mean(axis=-1, keepdims=True)
        slope = (plus - minus) / (2 * n**0.5) @ np.ascontiguousarray(inverse)
        return Tangent(centre + shift, slope, (middle - shift) / n**0.5)


def _by_lane(
    function: Callable[..., Array],
    shape: tuple[int, ...],
    x: Array,
    lanes: Mask | None,
    place: Array | None,
) -> Array:
    """Call a function of columns on every lane's states. One that has broken down stays NaN."""
    count, n, k = x.shape

    def of_lanes(chosen: Mask | slice) -> Array:
        states = x[chosen]
        arguments = [np.ascontiguousarray(states.transpose(1, 0, 2)).reshape(n, -1)]
        if place is not None:
            arguments.append(place if place.shape[1] == 1 else place[:, chosen].repeat(k, axis=1))
        values = function(*arguments).reshape(*shape, len(states), k)
        lane_axis = len(shape)
        return values.transpose(lane_axis, *range(lane_axis), lane_axis + 1)

    if lanes is None and np.isfinite(x.sum()):
        return np.ascontiguousarray(of_lanes(slice(None)))
    finite = np.asarray(np.isfinite(x).all(axis=(1, 2)))
    asked = finite if lanes is None else finite & lanes
    out = np.zeros((count, *shape, k))
    out[~finite] = np.nan
    if asked.any():
        out[asked] = of_lanes(asked)
    return out


@dataclass(frozen=True, eq=False)
class Motion:
    """One step of x(k) = f(x(k-1)) + drive + noise · w, where w is unit noise."""

    f: Function
    noise: Array
    drive: Array
    unscented: bool = False

    def __post_init__(self) -> None:
        self.noise.setflags(write=False)  # all nodes and protocols share them
        self.drive.setflags(write=False)

    @property
    def F(self) -> Array:
        raise InputError(
            "the dynamics are nonlinear and have no F; .about(estimate).F is the slope"
        )

    def about(self, estimate: Gaussian) -> Transition:
        """The linear form near an estimate, by the extended or the unscented filter's rule."""
        x, root = estimate._by_lane()
        value, F, residual = self.f.near(x, root, self.unscented)
        noise, drive = self.noise, (value - F @ x)[..., 0] + self.drive
        if residual is not None:
            noise = joint_root(np.broadcast_to(noise, residual.shape), residual)
        if estimate.mean.ndim == 2:
            return Transition(F[0], noise.reshape(F[0].shape), drive[0])
        return Transition(F, noise, drive)

    def move(self, x: Array) -> Array:
        return self.f(x) + self.drive[:, None]
