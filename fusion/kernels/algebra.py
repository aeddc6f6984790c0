"""Square-root linear algebra on matrices stored row by row."""

import numba
import numpy as np

from netsim.arrays import Array, Mask
from netsim.pointer_kernels import SIZE, inner, kernel
from netsim.pointers import FLAGS, FLOAT, IN, INT, OUT, Pointer, at, combine, keep, matrix

SINGULAR = 1e-14
"""A root is singular if a state's conditional deviation is below this share of its deviation."""

BLAS_FROM = 12
"""The size from which a BLAS call beats a plain loop."""


@inner
def copy(source: Pointer, target: Pointer, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inner
def fill(target: Pointer, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


@inner
def add_scaled(total: Pointer, weight: float, part: Pointer, count: int) -> None:
    for i in range(count):
        total[i] += weight * part[i]


@inner
def _dot(a: Pointer, b: Pointer, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@inner
def multiply(A: Pointer, B: Pointer, out: Pointer, rows: int, n: int, columns: int) -> None:
    """A is rows × n, and B is n × columns."""
    n = SIZE or n
    if SIZE:
        row = matrix(out, 0)  # a copy, which writing to `out` cannot change
        for i in range(rows):
            for k in range(SIZE):
                row[k] = A[i * SIZE + k]
            for j in range(columns):
                total = -0.0
                for k in range(SIZE):
                    total += row[k] * B[k * columns + j]
                out[i * columns + j] = total
    elif n >= BLAS_FROM:
        left, right = numba.carray(A, (rows, n)), numba.carray(B, (n, columns))
        np.dot(left, right, numba.carray(out, (rows, columns)))
    else:
        fill(out, 0.0, rows * columns)
        for i in range(rows):
            for k in range(n):
                add_scaled(at(out, i * columns), A[i * n + k], at(B, k * columns), columns)


@inner
def square(A: Pointer, B: Pointer, out: Pointer, n: int) -> None:
    """The product of two n × n matrices."""
    if SIZE:
        for i in range(SIZE):
            for j in range(SIZE):
                total = 0.0
                for k in range(SIZE):
                    total += A[i * SIZE + k] * B[k * SIZE + j]
                out[i * SIZE + j] = total
    else:
        multiply(A, B, out, n, n, n)


@inner
def triangles(A: Pointer, B: Pointer, out: Pointer, n: int, upper: bool, times_upper: bool) -> None:
    """The product of two triangles, each upper or else lower."""
    if SIZE:
        for i in range(SIZE):
            for j in range(SIZE):
                total = -0.0
                for k in range(SIZE):
                    if (k >= i if upper else k <= i) and (k <= j if times_upper else k >= j):
                        total += A[i * SIZE + k] * B[k * SIZE + j]
                out[i * SIZE + j] = total
    else:
        multiply(A, B, out, n, n, n)


@inner
def transpose(A: Pointer, out: Pointer, n: int) -> None:
    n = SIZE or n
    for i in range(n):
        for j in range(n):
            out[j * n + i] = A[i * n + j]


@inner
def _subtract_rows(
    row: Pointer, a: Pointer, gap: int, M: Pointer, first: int, end: int, left: int, n: int
) -> None:
    """row -= sum of a[c · gap] M[c] for first ≤ c < end, in the columns from max(c, left) on.

    M is upper-triangular. Four rows at a time, from an aligned column, is what lets the compiler
    vectorise this: it is twice as fast as the plain loop at 80 states.
    """
    c = first
    while c + 4 <= end:
        a0, a1, a2, a3 = a[c * gap], a[(c + 1) * gap], a[(c + 2) * gap], a[(c + 3) * gap]
        m = at(M, c * n)
        for j in range(max(c, left) & ~7, n):
            row[j] -= a0 * m[j] + a1 * m[n + j] + a2 * m[2 * n + j] + a3 * m[3 * n + j]
        c += 4
    for r in range(c, end):
        start = max(r, left)
        add_scaled(at(row, start), -a[r * gap], at(M, r * n + start), n - start)


@inner
def factor(A: Pointer, T: Pointer, n: int) -> float:
    """The upper T with TᵀT = A. Returns the least T_ii² / A_ii: 0 unless A is positive definite."""
    n, least = SIZE or n, 1.0
    for i in range(n):
        row = at(T, i * n)
        for j in range(n):
            row[j] = A[i * n + j]
        if SIZE:
            for c in range(n):
                for j in range(n):
                    if c < i <= j:
                        row[j] -= T[c * n + i] * T[c * n + j]
        else:
            _subtract_rows(row, at(T, i), n, T, 0, i, i, n)
        least = min(least, row[i] / A[i * n + i]) if 0 < row[i] < np.inf else 0.0
        scale = 1 / np.sqrt(row[i])
        for j in range(n):
            row[j] = row[j] * scale if j >= i else 0.0
    return least


@inner
def invert(U: Pointer, X: Pointer, n: int) -> None:
    """The inverse of an upper-triangular matrix."""
    n = SIZE or n
    for back in range(n):
        i = n - 1 - back
        row = at(X, i * n)
        for j in range(n):
            row[j] = j == i
        if SIZE:
            for c in range(n):
                for j in range(n):
                    if i < c <= j:
                        row[j] -= U[i * n + c] * X[c * n + j]
        else:
            _subtract_rows(row, at(U, i * n), 1, X, i + 1, n, 0, n)
        scale = 1 / U[i * n + i]
        for j in range(n):
            row[j] = row[j] * scale if j >= i else 0.0


@inner
def is_regular(U: Pointer, n: int) -> bool:
    """Whether a triangular root has full rank, judged after scaling by the variances."""
    n, regular = SIZE or n, True
    for i in range(n):
        variance = 0.0
        for j in range(n):
            variance += U[i * n + j] * U[i * n + j]
        regular &= U[i * n + i] * U[i * n + i] > SINGULAR * SINGULAR * variance
    return regular


@inner
def triangularise(M: Pointer, U: Pointer, n: int, width: int) -> None:
    """The upper-triangular U with U Uᵀ = M Mᵀ, by Householder reflections. It uses M up."""
    n = SIZE or n
    width = 2 * n if SIZE else width  # Numba 0.60 would turn `2 * SIZE or width` into 1
    for back in range(n):  # row i of M becomes the reflection's vector
        i, last = n - 1 - back, width - 1 - back
        vector, end = at(M, i * width), last
        while not SIZE and end and vector[end - 1] == 0:  # as in a root that is a triangle already
            end -= 1
        norm = np.sqrt(_dot(vector, vector, end) + vector[last] * vector[last])
        sign = 1.0 if vector[last] >= 0 else -1.0
        vector[last] += sign * norm
        scale = 1 / (norm * abs(vector[last])) if norm > 1e-150 else 0.0  # else it underflows
        for r in range(i):
            row = at(M, r * width)
            along = scale * (_dot(row, vector, end) + row[last] * vector[last])
            add_scaled(row, -along, vector, end)
            U[r * n + i], U[i * n + r] = sign * (along * vector[last] - row[last]), 0.0
        U[i * n + i] = norm


@kernel(OUT, OUT, INT, INT)
def roots(M: Array, U: Array, n: int, width: int) -> None:
    for lane in range(len(U) // (n * n)):
        triangularise(at(M, lane * n * width), at(U, lane * n * n), n, width)


@kernel(IN, OUT, INT)
def inverses(U: Array, X: Array, n: int) -> None:
    for start in range(0, len(U), n * n):
        invert(at(U, start), at(X, start), n)


@kernel(IN, OUT, OUT, INT)
def factors(A: Array, T: Array, pivots: Array, n: int) -> None:
    for lane in range(len(pivots)):
        pivots[lane] = factor(at(A, lane * n * n), at(T, lane * n * n), n)


@kernel(OUT, OUT, INT, INT, ordered=True)
def whiten(C: Array, rows: Array, m: int, width: int) -> None:
    """Turn `rows` into L⁻¹ rows, where L is the lower Cholesky factor of C. It uses C up.

    Only whole rows are subtracted, so components that are left out (zero, with a variance of 1)
    change no digit of the others.
    """
    for lane in range(len(C) // (m * m)):
        S, Z = at(C, lane * m * m), at(rows, lane * m * width)
        for i in range(m):
            for r in range(i + 1, m):
                share = -S[i * m + r] / S[i * m + i]
                if share != 0:
                    for j in range(r, m):
                        S[r * m + j] += share * S[i * m + j]
                    for j in range(width):
                        Z[r * width + j] += share * Z[i * width + j]
            for j in range(width):
                Z[i * width + j] /= np.sqrt(S[i * m + i])


GROUP = 5


@inner
def _term(
    weights: Pointer, gap: int, term: int, terms: int, part: Pointer, zeros: Pointer
) -> tuple[float, Pointer]:
    weight = weights[term * gap] if term < terms else 0.0
    return weight, part if weight != 0 else zeros


@kernel(OUT, IN, INT, INT, INT, *[IN] * GROUP, ordered=True)
def mix(
    out: Array, weights: Array, count: int, first: int, lanes: int,
    a: Array, b: Array, c: Array, d: Array, e: Array,
) -> None:  # fmt: skip
    """Add up to GROUP of the `count` terms of a weighted sum, from the `first` on.

    `weights` is count × lanes. A term without weight is not read, and may be NaN.
    """
    if not len(a) == len(b) == len(c) == len(d) == len(e) == len(out):
        raise ValueError("the parts of a sum differ in shape")
    width, terms = len(out) // lanes, count - first
    nothing = np.zeros(width)
    zeros = at(nothing, 0)
    for lane in range(lanes):
        own, start = at(weights, first * lanes + lane), lane * width
        total = at(out, start)
        before = total if first else zeros
        u, A = _term(own, lanes, 0, terms, at(a, start), zeros)
        v, B = _term(own, lanes, 1, terms, at(b, start), zeros)
        w, C = _term(own, lanes, 2, terms, at(c, start), zeros)
        x, D = _term(own, lanes, 3, terms, at(d, start), zeros)
        y, E = _term(own, lanes, 4, terms, at(e, start), zeros)
        for i in range(0, width - 3, 4):
            combine(total, (1.0, u, v, w, x, y), (before, A, B, C, D, E), i)
        for i in range(width & ~3, width):
            total[i] = before[i] + u * A[i] + v * B[i] + w * C[i] + x * D[i] + y * E[i]
    keep(nothing)


@kernel(FLAGS, IN, FLOAT, FLOAT, OUT, INT, ordered=True)
def mixing(
    arrived: Mask, degrees: Array, offset: float, most: float, weights: Array, lanes: int
) -> None:
    """See `weights.mixing_weights`."""
    count, larger = len(arrived) // lanes, np.zeros(lanes)
    mine, rest = at(larger, 0), at(weights, 0)
    for j in range(count):
        came = at(arrived, j * lanes)
        for lane in range(lanes):
            mine[lane] += came[lane]
    for lane in range(lanes):
        mine[lane], rest[lane] = max(mine[lane], degrees[lane] if len(degrees) else 0.0), 1.0
    for j in range(count):
        came, weight = at(arrived, j * lanes), at(weights, (j + 1) * lanes)
        theirs = at(degrees, (j + 1) * lanes) if len(degrees) else mine
        for lane in range(lanes):
            share = 1 / (offset + (mine[lane] if mine[lane] > theirs[lane] else theirs[lane]))
            weight[lane] = share = (share if share < most else most) * came[lane]
            rest[lane] -= share
    for lane in range(lanes):
        rest[lane] = rest[lane] if rest[lane] > 0 else 0.0
    keep(larger)
