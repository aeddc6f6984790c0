"""Components and the Fiedler value of the links that are up."""

from typing import Annotated, NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, eigsh

from netsim.arrays import Array, Indices
from netsim.channels import kernels
from netsim.channels.links import LinkState

_FEW_NODES = 32
"""Up to here, squaring a dense matrix finds the components faster than SciPy does."""

_DENSE_NODES = 200
"""Up to here, all eigenvalues of a dense Laplacian cost less than one of a sparse one."""


class Connectivity(NamedTuple):
    component_size: Annotated[Array, "nodes lanes"]
    """The size of each node's strongly connected component."""
    fiedler: Annotated[Array, "lanes"]
    """The Laplacian's second smallest eigenvalue, with directions left aside."""


def adjacency(state: LinkState) -> sparse.csr_array:
    """A sparse matrix with a one at (receiver, sender)."""
    return _matrix(state.sender, state.receiver, state.count)


def _matrix(sender: Indices, receiver: Indices, count: int) -> sparse.csr_array:
    """Of arcs that are sorted by receiver."""
    starts = np.zeros(count + 1, np.int32)
    np.cumsum(np.bincount(receiver, minlength=count), out=starts[1:])
    entries = (np.ones(len(sender)), sender.astype(np.int32), starts)
    return sparse.csr_array(entries, shape=(count, count))


def components(state: LinkState) -> Indices:
    """Each node's strongly connected component, as a number below the node count."""
    if state.count <= _FEW_NODES:
        reach = np.eye(state.count)
        reach[state.sender, state.receiver] = 1
        for _ in range((state.count - 1).bit_length()):
            reach = reach.dot(reach)  # path counts, which stay below 32^32
        labels: Indices = np.logical_and(reach, reach.T).argmax(axis=1)
    else:
        labels = csgraph.connected_components(adjacency(state), connection="strong")[1]
    return labels


def measure(state: LinkState) -> Connectivity:
    return _measure_small(state) if state.count <= kernels.MOST_NODES else _measure_large(state)


def _measure_small(state: LinkState) -> Connectivity:
    nodes, lanes, arcs = state.count, state.up.shape[1], state.links.arcs
    listeners = (1 << np.arange(nodes))[:, None].repeat(lanes, axis=1)
    neighbours = listeners.copy()
    kernels.link_sets(arcs.sender, arcs.receiver, state.live, listeners, neighbours)
    sizes = weak_sizes = np.zeros((nodes, lanes))
    kernels.component_sizes(listeners, sizes)
    if state.links.directed:
        weak_sizes = np.zeros((nodes, lanes))
        kernels.component_sizes(neighbours.copy(), weak_sizes)

    fiedler, L = np.zeros(lanes), np.zeros((nodes, nodes, lanes))
    if nodes > 1:
        # A graph in pieces gets the matrix of zeros, so that its value is exactly 0.
        kernels.laplacian(neighbours * (weak_sizes[0] == nodes), L)
        work = np.empty((3, lanes))
        kernels.tridiagonalise(L, np.empty((nodes, lanes)), *work)
        kernels.second_eigenvalues(L, work[0], work[1], fiedler)
    return Connectivity(sizes, fiedler)


def _measure_large(state: LinkState) -> Connectivity:
    nodes, lanes = state.count, state.up.shape[1]
    graph = _side_by_side(state)
    sizes = _component_sizes(graph, "strong").reshape(lanes, nodes)
    if state.links.directed:
        connected = _component_sizes(graph, "weak")[::nodes] == nodes
    else:
        connected = sizes[:, 0] == nodes
    fiedler = np.zeros(lanes)
    known: dict[bytes, float] = {}  # lanes with the same links have the same value
    for lane in np.flatnonzero(connected):
        up = state.up[:, lane]
        key = up.tobytes()
        if key not in known:
            known[key] = _fiedler(LinkState(state.links, up))
        fiedler[lane] = known[key]
    return Connectivity(sizes.T.astype(float), fiedler)


def _side_by_side(state: LinkState) -> sparse.csr_array:
    """The adjacency matrix of one graph that holds every lane's nodes, lane after lane."""
    arcs, count = state.links.arcs, state.count * state.up.shape[1]
    lane, arc = np.nonzero(state.live.T)
    sender = lane * state.count + arcs.sender[arc]
    receiver = lane * state.count + arcs.receiver[arc]
    return _matrix(sender, receiver, count)


def _component_sizes(graph: sparse.csr_array, connection: str) -> Annotated[Indices, "nodes"]:
    labels = csgraph.connected_components(graph, connection=connection)[1]
    sizes: Indices = np.bincount(labels)[labels]
    return sizes


def _fiedler(state: LinkState) -> float:
    count = state.count
    if count <= _DENSE_NODES:
        dense = np.zeros((count, count))
        dense[state.sender, state.receiver] = dense[state.receiver, state.sender] = -1
        np.fill_diagonal(dense, -dense.sum(axis=1))
        return float(np.linalg.eigvalsh(dense)[1])
    arcs = adjacency(state)
    laplacian = sparse.csr_array(csgraph.laplacian(arcs.maximum(arcs.T)))
    start = np.random.default_rng(0).standard_normal(count)
    # Each method is near-linear where the other is not. Lanczos converges fast on a graph of few
    # hops and even degrees, where a factorisation fills in; a long or hub-shaped graph is the
    # other way round.
    hops = csgraph.shortest_path(arcs, directed=False, unweighted=True, indices=0).max()
    degrees = laplacian.diagonal()
    top = 2 * degrees.max()
    if hops <= 2.5 * np.log2(count) and degrees.max() <= 50 * degrees.mean():

        def flipped(v: Array) -> Array:  # its largest eigenvalue is top less the Fiedler value
            return np.asarray(top * (v - v.mean()) - laplacian @ v)

        operator = LinearOperator((count, count), flipped, dtype=float)
        return float(top - eigsh(operator, 1, which="LA", v0=start, tol=1e-7, ncv=24)[0][0])
    factors = sparse.linalg.splu(
        sparse.csc_array(laplacian[1:, 1:]), "MMD_AT_PLUS_A", options={"SymmetricMode": True}
    )

    def pseudo_inverse(v: Array) -> Array:
        solution = np.append(0.0, factors.solve(v[1:] - v.mean()))
        return np.asarray(solution - solution.mean())

    operator = LinearOperator((count, count), pseudo_inverse, dtype=float)
    return float(1 / eigsh(operator, 1, which="LA", v0=start, tol=1e-8)[0][0])
