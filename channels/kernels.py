"""The channel's compiled loops. Their arrays have the lane as the last axis."""

import numpy as np
from numpy.typing import NDArray

from netsim.pointer_kernels import inner, kernel
from netsim.pointers import FLAGS, IN, INDICES, INT, OUT, OUT_FLAGS, OUT_INDICES, Pointer, at, keep

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]


@kernel(INDICES, INDICES, FLAGS, FLAGS, IN, FLAGS, OUT, OUT_FLAGS, OUT_INDICES, OUT_INDICES)
def carry(
    sender: Ints, receiver: Ints, live: Flags, lost: Flags, sizes: Floats, waiting: Flags,
    counts: Floats, arrived: Flags, senders: Ints, starts: Ints,
) -> None:  # fmt: skip
    """One tick without delays. `sizes` is nodes × lanes, and negative where nothing is sent.

    It adds to the six `counts` of `Traffic`. Each arc that delivers in some lane gets a row of
    `arrived` and an entry of `senders`, and `starts` says where each receiver's begin.
    """
    cells, rows = len(sizes), 0
    lanes = cells // len(waiting)
    for cell in range(cells):
        counts[cell] += sizes[cell] >= 0
        counts[cells + cell] += max(sizes[cell], 0.0)
    for arc in range(len(sender)):
        size, up = at(sizes, sender[arc] * lanes), at(live, arc * lanes)
        out, addressed = at(arrived, rows * lanes), at(counts, 2 * cells + receiver[arc] * lanes)
        for lane in range(lanes):
            out[lane] = up[lane] & (size[lane] >= 0)
            addressed[lane] += out[lane]
        if len(lost):
            gone = at(lost, arc * lanes)
            for lane in range(lanes):
                addressed[2 * cells + lane] += out[lane] & gone[lane]
                out[lane] &= not gone[lane]
        fate, some = at(addressed, cells if waiting[receiver[arc]] else 3 * cells), 0
        for lane in range(lanes):
            fate[lane] += out[lane]
            some |= out[lane]
        if some:
            senders[rows] = sender[arc]
            starts[receiver[arc] + 1] += 1
            rows += 1
    for node in range(len(waiting)):
        starts[node + 1] += starts[node]


@kernel(OUT, INDICES, FLAGS, INT)
def tally(counts: Floats, owners: Ints, flags: Flags, lanes: int) -> None:
    """Add each row of flags to its owner's counts."""
    for row in range(len(owners)):
        total, own = at(counts, owners[row] * lanes), at(flags, row * lanes)
        for lane in range(lanes):
            total[lane] += own[lane]


@inner
def _close(reach: Pointer, count: int) -> None:
    """Warshall's transitive closure, with a node's reach as the bits of a word."""
    for via in range(count):
        for node in range(count):
            reach[node] |= reach[via] & -(reach[node] >> via & 1)


@inner
def _tridiagonalise(A: Pointer, count: int, p: Pointer) -> None:
    """Householder reflections of a symmetric matrix. The subdiagonal is left squared."""
    for i in range(count - 1, 0, -1):
        v, square = at(A, i * count), 0.0
        for j in range(i):
            square += v[j] * v[j]
        if i > 1 and square > 1e-200:
            norm = np.sqrt(square) if v[i - 1] >= 0 else -np.sqrt(square)
            v[i - 1] += norm
            scale, along = 1 / (norm * v[i - 1]), 0.0
            for j in range(i):
                total = 0.0
                for k in range(i):
                    total += A[j * count + k] * v[k]
                p[j] = total * scale
                along += p[j] * v[j]
            for j in range(i):
                p[j] -= along * scale / 2 * v[j]
            for j in range(i):
                for k in range(i):
                    A[j * count + k] -= v[j] * p[k] + p[j] * v[k]
        v[i - 1] = square


@kernel(INDICES, INDICES, FLAGS, OUT, OUT, ordered=True)
def measure(sender: Ints, receiver: Ints, live: Flags, sizes: Floats, fiedler: Floats) -> None:
    """Each node's strong component's size, and the Fiedler value, for at most 62 nodes.

    The value is found by bisection, in all lanes at once: the count of eigenvalues below x is
    that of the negative pivots of T - x I, for the Laplacian's tridiagonal form T.
    """
    lanes = len(fiedler)
    count = len(sizes) // lanes
    work, bits = (
        np.zeros(count * (count + 1) + (2 * count + 3) * lanes),
        np.empty(2 * count, np.intp),
    )
    A, diagonal = at(work, 0), at(work, count * (count + 1))
    beside, width = at(diagonal, count * lanes), at(diagonal, 2 * count * lanes)
    pivot, below, reach, near = at(width, lanes), at(width, 2 * lanes), at(bits, 0), at(bits, count)
    for lane in range(lanes):
        for node in range(count):
            reach[node] = near[node] = 1 << node
        for arc in range(len(sender)):
            a, b, up = sender[arc], receiver[arc], np.intp(live[arc * lanes + lane])
            reach[a] |= up << b
            near[a] |= up << b
            near[b] |= up << a
        for a in range(count):
            degree = -1.0
            for b in range(count):
                A[a * count + b] = -(near[a] >> b & 1)
                degree -= A[a * count + b]
            A[a * count + a] = degree
        _close(reach, count)
        _close(near, count)
        for a in range(count):
            size = 0
            for b in range(count):
                size += reach[a] >> b & reach[b] >> a & 1
            sizes[a * lanes + lane] = size
        fiedler[lane] = 0.0
        if count > 1 and near[0] + 1 == 1 << count:
            _tridiagonalise(A, count, at(A, count * count))
            width[lane] = 64.0
            for a in range(count):
                diagonal[a * lanes + lane] = A[a * count + a]
                beside[a * lanes + lane] = (A[a * count + a - 1] if a else 0.0) + 1e-200
    for _ in range(54):
        for lane in range(lanes):
            width[lane], pivot[lane], below[lane] = width[lane] / 2, np.inf, 0.0
        for a in range(count):
            d, e = at(diagonal, a * lanes), at(beside, a * lanes)
            for lane in range(lanes):
                pivot[lane] = d[lane] - (fiedler[lane] + width[lane] + e[lane] / pivot[lane])
                below[lane] += pivot[lane] < 0
        for lane in range(lanes):
            fiedler[lane] += width[lane] * (below[lane] < 2)
    keep(work)
    keep(bits)
