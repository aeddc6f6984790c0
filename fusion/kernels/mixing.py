"""Weighted sums of what a node holds and hears, and the weights of averages."""

from typing import Annotated

from netsim.arrays import Array, Mask
from netsim.compiling import OUT, kernel
from netsim.fusion.kernels.axes import Packed

GROUP = 5
"""The terms that one call adds: a node's own, and four neighbours'."""

Weights = Annotated[Array, "terms lanes"]
Arrived = Annotated[Mask, "messages lanes"]


@kernel
def add_group(
    out: Annotated[Packed, OUT],
    weights: Weights,
    first: int,
    a: Packed,
    b: Packed,
    c: Packed,
    d: Packed,
    e: Packed,
) -> bool:
    """Add the terms of a weighted sum from the `first` on, as far as there are weights.

    It returns whether the sum has a NaN.
    """
    terms, has_nan = len(weights) - first, False
    for lane in range(len(out)):
        wa = weights[first, lane]
        wb = weights[first + 1, lane] if terms > 1 else 0.0
        wc = weights[first + 2, lane] if terms > 2 else 0.0
        wd = weights[first + 3, lane] if terms > 3 else 0.0
        we = weights[first + 4, lane] if terms > 4 else 0.0
        for i in range(out.shape[1]):
            total = out[lane, i] if first else 0.0
            total += wa * a[lane, i]
            total += wb * b[lane, i]
            total += wc * c[lane, i]
            total += wd * d[lane, i]
            total += we * e[lane, i]
            out[lane, i] = total
            has_nan |= total != total
    return has_nan


@kernel
def degree_weights(
    arrived: Arrived,
    degrees: Annotated[Array, "terms_or_none lanes"],
    offset: float,
    most: float,
    weights: Annotated[Weights, OUT],
) -> None:
    """See `weights.mixing_weights`."""
    messages, lanes = arrived.shape
    for lane in range(lanes):
        own_degree = 0.0
        for j in range(messages):
            own_degree += arrived[j, lane]
        if len(degrees) and degrees[0, lane] > own_degree:
            own_degree = degrees[0, lane]
        rest = 1.0
        for j in range(messages):
            degree = max(own_degree, degrees[j + 1, lane]) if len(degrees) else own_degree
            weight = min(1 / (offset + degree), most) * arrived[j, lane]
            weights[j + 1, lane] = weight
            rest -= weight
        weights[0, lane] = max(rest, 0.0)


@kernel
def equal_weights(arrived: Arrived, weights: Annotated[Weights, OUT]) -> None:
    """The same weight for a node's own value and for each that arrived."""
    messages, lanes = arrived.shape
    for lane in range(lanes):
        weights[0, lane] = 1.0
    for j in range(messages):
        for lane in range(lanes):
            weights[0, lane] += arrived[j, lane]
    for lane in range(lanes):
        weights[0, lane] = 1 / weights[0, lane]
    for j in range(messages):
        for lane in range(lanes):
            weights[j + 1, lane] = weights[0, lane] * arrived[j, lane]
