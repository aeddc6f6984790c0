"""The channel's compiled loops. The lane is the last axis, so the innermost loops vectorise."""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Array, Indices, Mask
from netsim.compiling import OUT, kernel

Counts: TypeAlias = NDArray[np.int32]

MOST_NODES = 62
"""The kernels for connectivity keep a set of nodes as the bits of one word."""

_FIEDLER_BOUND = 64.0
"""A Fiedler value is at most the number of nodes."""

_BISECTIONS = 54
_TINY = 1e-200


@kernel
def broadcast(
    sender: Annotated[Indices, "arcs"],
    receiver: Annotated[Indices, "arcs"],
    usable: Annotated[Mask, "arcs lanes"],
    sizes: Annotated[Array, "nodes lanes"],
    row: int,
    messages_sent: Annotated[Counts, "steps nodes lanes", OUT],
    bytes_sent: Annotated[Array, "steps nodes lanes", OUT],
    messages_addressed: Annotated[Counts, "steps nodes lanes", OUT],
    carried: Annotated[Mask, "arcs lanes", OUT],
) -> None:
    """Put each node's message on its usable arcs. A negative size means that it sends nothing."""
    nodes, lanes = sizes.shape
    for node in range(nodes):
        for lane in range(lanes):
            messages_sent[row, node, lane] += sizes[node, lane] >= 0
            bytes_sent[row, node, lane] += max(sizes[node, lane], 0.0)
    for arc in range(len(sender)):
        source, target = sender[arc], receiver[arc]
        for lane in range(lanes):
            carries = usable[arc, lane] & (sizes[source, lane] >= 0)
            carried[arc, lane] = carries
            messages_addressed[row, target, lane] += carries


@kernel
def hand_over(
    sender: Annotated[Indices, "arcs"],
    receiver: Annotated[Indices, "arcs"],
    carried: Annotated[Mask, "arcs lanes"],
    listening: Annotated[Mask, "nodes"],
    row: int,
    messages_received: Annotated[Counts, "steps nodes lanes", OUT],
    messages_late: Annotated[Counts, "steps nodes lanes", OUT],
    arrived: Annotated[Mask, "arcs lanes", OUT],
    senders: Annotated[Indices, "arcs", OUT],
    starts: Annotated[Indices, "bounds", OUT],
) -> None:
    """Fill the inboxes with what the arcs carry. For a node that does not listen, it is late.

    Each arc that carries a message in some lane gets an entry of `arrived` and of `senders`. Those
    of node i are from starts[i] up to starts[i + 1]. The arcs must be sorted by receiver.
    """
    arcs, lanes = carried.shape
    arc = entries = 0
    starts[0] = 0
    for node in range(len(listening)):
        fate = messages_received if listening[node] else messages_late
        while arc < arcs and receiver[arc] == node:
            lanes_reached = 0
            for lane in range(lanes):
                carries = carried[arc, lane]
                arrived[entries, lane] = carries
                fate[row, node, lane] += carries
                lanes_reached += carries
            if lanes_reached:
                senders[entries] = sender[arc]
                entries += 1
            arc += 1
        starts[node + 1] = entries


@kernel
def tally(
    receiver: Annotated[Indices, "arcs"],
    chosen: Annotated[Mask, "arcs lanes"],
    counts: Annotated[Counts, "nodes lanes", OUT],
) -> None:
    """Count each chosen arc for its receiver."""
    arcs, lanes = chosen.shape
    for arc in range(arcs):
        node = receiver[arc]
        for lane in range(lanes):
            counts[node, lane] += chosen[arc, lane]


@kernel
def link_sets(
    sender: Annotated[Indices, "arcs"],
    receiver: Annotated[Indices, "arcs"],
    live: Annotated[Mask, "arcs lanes"],
    listeners: Annotated[Indices, "nodes lanes", OUT],
    neighbours: Annotated[Indices, "nodes lanes", OUT],
) -> None:
    """Add to each node's sets those that hear it, and those that it is linked with either way."""
    for arc in range(len(sender)):
        i, j = sender[arc], receiver[arc]
        for lane in range(live.shape[1]):
            up = 1 if live[arc, lane] else 0
            listeners[i, lane] |= up << j
            neighbours[i, lane] |= up << j
            neighbours[j, lane] |= up << i


@kernel
def component_sizes(
    reach: Annotated[Indices, "nodes lanes", OUT], sizes: Annotated[Array, "nodes lanes", OUT]
) -> None:
    """Add the size of each node's strong component to zeros.

    Each node's set has itself and those that hear it. Warshall's transitive closure turns that into
    all the nodes to which a path leads.
    """
    nodes, lanes = reach.shape
    for via in range(nodes):
        for node in range(nodes):
            for lane in range(lanes):
                if reach[node, lane] >> via & 1:
                    reach[node, lane] |= reach[via, lane]
    for i in range(nodes):
        for j in range(nodes):
            for lane in range(lanes):
                both_ways = (reach[i, lane] >> j) & (reach[j, lane] >> i) & 1
                sizes[i, lane] += 1.0 if both_ways else 0.0


@kernel
def laplacian(
    neighbours: Annotated[Indices, "nodes lanes"], L: Annotated[Array, "nodes nodes lanes", OUT]
) -> None:
    """Write its lower triangle over zeros."""
    nodes, lanes = neighbours.shape
    for i in range(nodes):
        for j in range(i):
            for lane in range(lanes):
                L[i, j, lane] = -1.0 if neighbours[i, lane] >> j & 1 else 0.0
            for lane in range(lanes):
                L[i, i, lane] -= L[i, j, lane]
                L[j, j, lane] -= L[i, j, lane]


@kernel
def tridiagonalise(
    A: Annotated[Array, "nodes nodes lanes", OUT],
    p: Annotated[Array, "nodes lanes", OUT],
    square: Annotated[Array, "lanes", OUT],
    scale: Annotated[Array, "lanes", OUT],
    along: Annotated[Array, "lanes", OUT],
) -> None:
    """Householder reflections of symmetric matrices, of which only the lower triangles are used.

    They leave the subdiagonal squared. The other arrays are room to work in.
    """
    nodes, _, lanes = A.shape
    for i in range(nodes - 1, 0, -1):
        # Row i becomes the reflection's vector v. Then A -= v pᵀ + p vᵀ.
        for lane in range(lanes):
            square[lane] = along[lane] = 0.0
        for j in range(i):
            for lane in range(lanes):
                square[lane] += A[i, j, lane] * A[i, j, lane]
                p[j, lane] = 0.0
        for lane in range(lanes):
            norm = np.copysign(np.sqrt(square[lane]), A[i, i - 1, lane])
            A[i, i - 1, lane] += norm
            reflects = (i > 1) & (square[lane] > _TINY)
            scale[lane] = 1 / (norm * A[i, i - 1, lane]) if reflects else 0.0
        for j in range(i):
            for k in range(i):
                row, column = (j, k) if j > k else (k, j)
                for lane in range(lanes):
                    p[j, lane] += A[row, column, lane] * A[i, k, lane]
            for lane in range(lanes):
                p[j, lane] *= scale[lane]
                along[lane] += p[j, lane] * A[i, j, lane]
        for j in range(i):
            for lane in range(lanes):
                p[j, lane] -= along[lane] * scale[lane] / 2 * A[i, j, lane]
            for k in range(j + 1):
                for lane in range(lanes):
                    A[j, k, lane] -= A[i, j, lane] * p[k, lane] + p[j, lane] * A[i, k, lane]
        for lane in range(lanes):
            A[i, i - 1, lane] = square[lane]


@kernel
def second_eigenvalues(
    T: Annotated[Array, "nodes nodes lanes"],
    pivot: Annotated[Array, "lanes", OUT],
    below: Annotated[Array, "lanes", OUT],
    found: Annotated[Array, "lanes", OUT],
) -> None:
    """Of what `tridiagonalise` leaves, by bisection from `found` = 0.

    T has as many eigenvalues below x as T - x I has negative pivots.
    """
    nodes, _, lanes = T.shape
    width = _FIEDLER_BOUND
    for _ in range(_BISECTIONS):
        width /= 2
        for lane in range(lanes):
            pivot[lane] = T[0, 0, lane] - (found[lane] + width)
            below[lane] = 1.0 if pivot[lane] < 0 else 0.0
        for i in range(1, nodes):
            for lane in range(lanes):
                shift = found[lane] + width + (T[i, i - 1, lane] + _TINY) / pivot[lane]
                pivot[lane] = T[i, i, lane] - shift
                below[lane] += pivot[lane] < 0
        for lane in range(lanes):
            found[lane] += width if below[lane] < 2 else 0.0
