"""The options that families of protocols share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Gt, Le

from netsim.agents.node import Node
from netsim.agents.parts import Average, Intersection, Value
from netsim.agents.protocol import Protocol, ScenarioInfo
from netsim.arrays import Mask
from netsim.errors import InputError
from netsim.fusion.gaussian import Information
from netsim.fusion.weights import Rule, Solver, intersect

Mixing = Literal["metropolis", "tamjidi", "uniform", "constant"] | Callable[[int, int], float]


class Intersecting(Protocol):
    """The options of protocols that use covariance intersection."""

    on_lanes = True

    weights: Rule = "trace"
    """The weights of covariance intersection. `"trace"` and `"logdet"` minimise that function of
    the fused covariance. `"fast"` makes each weight proportional to 1 / trace P. `"best"` gives all
    weight to the estimate with the least trace, and `"uniform"` the same to each. Equal matrices
    get equal weights."""
    floor: Annotated[float, Ge(0), Le(1)] = 0.0
    """A lower bound on each of those weights."""
    solver: Solver = "newton"
    """`"newton"` is a compiled Newton method. `"cvxpy"` solves Wang and Ren's semidefinite program,
    and reaches the same optimum more slowly."""

    def intersect(self, parts: Sequence[Information], arrived: Mask | None = None) -> Information:
        return intersect(parts, self.weights, floor=self.floor, solver=self.solver, arrived=arrived)

    def intersection(self, value: Information) -> Intersection:
        return Intersection(value, self.weights, floor=self.floor, solver=self.solver)


class DegreeBound(Protocol):
    """The options of protocols that may use the gain ε, by default 0.65 / largest in-degree."""

    on_lanes = True
    needs: ClassVar[tuple[str, ...]] = ("max_degree",)

    max_degree: Annotated[int, Ge(1)] | None = None
    """The largest in-degree, for `kcf` and for constant mixing; by default the graph's. If the
    graph is not fixed, give this or `epsilon`."""
    epsilon: Annotated[float, Gt(0)] | None = None
    """The gain of `kcf`, and the weight in constant mixing; by default 0.65 / `max_degree`."""

    def check(self, info: ScenarioInfo) -> None:
        if self.epsilon is not None:
            if self.max_degree is not None:
                raise InputError("max_degree: has no effect with epsilon; give one of the two")
        elif self.max_degree is None and info.max_degree is None:
            raise InputError("max_degree: the network has no fixed graph, so give this option")
        elif self.max_degree is not None and self.max_degree < (info.max_degree or 0):
            raise InputError(
                f"max_degree: expected at least the graph's {info.max_degree}, "
                f"found {self.max_degree}"
            )

    def gain_of(self, node: Node) -> float:
        if self.epsilon is not None:
            return self.epsilon
        bound = self.max_degree or max(node.max_degree, 1)
        degree = np.max(node.degree)
        if degree > bound:
            raise InputError(
                f"max_degree: node {node.id!r} has {degree:.0f} links at step {node.step}, "
                f"so expected at least that, found {bound}"
            )
        return 0.65 / bound


class Averaging(DegreeBound):
    """The options of protocols that average."""

    mixing: Mixing = "metropolis"
    """The [weights of an average](protocols.md#mixing-weights)."""

    def check(self, info: ScenarioInfo) -> None:
        if self.mixing == "constant":
            super().check(info)
        elif self.epsilon is not None:
            raise InputError('epsilon: has no effect without mixing = "constant"')

    def average(self, node: Node, value: Value) -> Average[Value]:
        if self.mixing != "constant":
            return Average(node, value, self.mixing)
        weight = self.gain_of(node)
        degree = max(np.max(node.degree), 1)
        if weight * degree > 1 + 1e-12:
            raise InputError(
                f"epsilon: node {node.id!r} has {degree:.0f} links, whose weights must not sum "
                f"above 1, so expected at most {1 / degree:.4g}, found {weight:g}"
            )
        return Average(node, value, weight)
