"""Where to draw nodes: at their own positions, or else so that distances follow the hops."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, shortest_path

from netsim.arrays import Array, Indices

_MOST_REFINED = 250
_PIVOTS = 64


def in_plane(positions: Array) -> Array:
    """Seen from above, or on a line."""
    return np.pad(positions, ((0, 0), (0, 1)))[:, :2]


def matrix_of(count: int, ends: Indices) -> Any:
    return csr_matrix((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))


def spread(count: int, ends: Indices) -> Array:
    """Each connected piece by itself, and the pieces in rows, the largest first."""
    graph = matrix_of(count, ends)
    piece = connected_components(graph, directed=False)[1]
    sizes = np.bincount(piece)
    spots, corner, row_height = np.zeros((count, 2)), np.zeros(2), 0.0
    width = 1.3 * math.sqrt(((np.sqrt(sizes) + 0.5) ** 2).sum())
    for number in np.argsort(-sizes, kind="stable"):
        own = np.flatnonzero(piece == number)
        shape = _piece(graph[own][:, own]) if len(own) > 1 else np.zeros((1, 2))
        shape = (shape - shape.min(axis=0)) / (np.ptp(shape, axis=0).max() or 1)
        shape *= math.sqrt(len(own)) - 0.5
        if corner[0] + shape[:, 0].max() > width:
            corner, row_height = np.array([0, corner[1] + row_height + 1]), 0.0
        spots[own] = corner + shape
        corner[0] += shape[:, 0].max() + 1
        row_height = max(row_height, shape[:, 1].max())
    return spots * (1, -1)


def _piece(graph: Any) -> Array:
    """Kamada and Kawai's layout if the graph is small, or else Brandes and Pich's pivot MDS."""
    if (count := graph.shape[0]) <= _MOST_REFINED:
        import networkx as nx

        found = nx.kamada_kawai_layout(nx.from_scipy_sparse_array(graph), weight=None)
        spots = np.array([found[node] for node in range(count)], float)
        spots -= spots.mean(axis=0)
        lengths, turn = np.linalg.svd(spots, full_matrices=False)[1:]
        return spots @ turn.T if lengths[0] > 1.2 * lengths[1] else spots  # the long side across
    hops, nearest = [], np.full(count, np.inf)
    for _ in range(_PIVOTS):  # each pivot is as far as can be from those before
        start = int(nearest.argmax())
        hops.append(shortest_path(graph, directed=False, unweighted=True, indices=start))
        nearest = np.minimum(nearest, hops[-1])
    squares = np.array(hops).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    directions, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    spots = directions[:, :2] * np.sqrt(lengths[:2])
    # Nodes with the same hops to every pivot, such as the leaves of a star, form a disc.
    _, place, crowd = np.unique(squares, axis=0, return_inverse=True, return_counts=True)
    extent = np.ptp(spots, axis=0).max()
    for shared in np.flatnonzero(crowd > 1):
        turns = np.arange(1, crowd[shared] + 1)
        disc = np.sqrt(turns / count) * np.exp(1j * turns * math.pi * (3 - math.sqrt(5)))
        spots[place.ravel() == shared] += 0.5 * extent * np.column_stack([disc.real, disc.imag])
    return np.asarray(spots)
