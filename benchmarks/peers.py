"""The tracking workload, three times: in netsim, in a bare FilterPy loop, and in Stone Soup.

Four states, nine nodes on a 4-regular graph, 50 steps. At each step a node predicts, updates with
its own position measurement, and takes the equal-weight covariance intersection of its own and its
neighbours' estimates.
"""

import datetime
from functools import partial

import networkx as nx
import numpy as np
from timing import best_times, repeated, row, versus

import netsim

STEPS, Q_DENSITY, VARIANCE = 50, 0.5, 25.0
F = np.kron([[1.0, 1], [0, 1]], np.eye(2))
Q = Q_DENSITY * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
H, R = np.eye(2, 4), VARIANCE * np.eye(2)
X0, P0 = np.array([0.0, 0, 1, 1]), np.diag([100.0, 100, 10, 10])
GRAPH = nx.circulant_graph(9, [1, 2])
GROUPS = [[node, *GRAPH[node]] for node in GRAPH]


def scenario(graph=GRAPH, steps=STEPS, **settings):
    return netsim.Scenario(
        system=netsim.System(F=F, Q=Q, x0=X0, P0=P0),
        network=graph,
        sensors=[netsim.Sensor(nodes="all", H=H, R=R)],
        steps=steps,
        **settings,
    )


def measurements():
    """The z of netsim's single run, by step and node, as the nodes were given them."""
    z = np.empty((STEPS, len(GRAPH), 2))

    class Tap(netsim.Protocol):
        def update(self, node, prediction, measurement):
            z[node.step - 1, node.index] = measurement.b[:, 0] * VARIANCE**0.5
            return prediction

    netsim.simulate(scenario(), [Tap])
    return z


def with_netsim(prepared):
    return netsim.simulate(prepared, ["kla"]).data.estimate.values[0, 0]


def with_bare_loop(z):
    """No network and no metrics. It inverts once before sending and once after fusing."""
    from filterpy.kalman import KalmanFilter

    filters = [KalmanFilter(4, 2) for _ in GROUPS]
    for kalman in filters:
        kalman.F, kalman.Q, kalman.H, kalman.R = F, Q, H, R
        kalman.x, kalman.P = X0.copy(), P0.copy()
    estimates = np.empty((STEPS, len(GROUPS), 4))
    for step in range(STEPS):
        matrices, vectors = [], []
        for kalman, own in zip(filters, z[step], strict=True):
            kalman.predict()
            kalman.update(own)
            matrices.append(np.linalg.inv(kalman.P))
            vectors.append(matrices[-1] @ kalman.x)
        for node, (kalman, group) in enumerate(zip(filters, GROUPS, strict=True)):
            kalman.P = np.linalg.inv(sum(matrices[j] for j in group) / len(group))
            kalman.x = kalman.P @ (sum(vectors[j] for j in group) / len(group))
            estimates[step, node] = kalman.x
    return estimates


def with_stone_soup(z):
    from stonesoup.mixturereducer.gaussianmixture import CovarianceIntersection
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition import linear
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    order = [0, 2, 1, 3]  # Stone Soup's states are x, vx, y, vy
    axes = [linear.ConstantVelocity(Q_DENSITY) for _ in range(2)]
    predictor = KalmanPredictor(linear.CombinedLinearGaussianTransitionModel(axes))
    model = LinearGaussian(ndim_state=4, mapping=(0, 2), noise_covar=R)
    updater = KalmanUpdater(model)
    now = datetime.datetime(2000, 1, 1)
    states = [GaussianState(X0[order], P0[np.ix_(order, order)], now)] * len(GROUPS)
    estimates = np.empty((STEPS, len(GROUPS), 4))
    for step in range(STEPS):
        now += datetime.timedelta(seconds=1)
        updated = [
            updater.update(
                SingleHypothesis(
                    predictor.predict(state, timestamp=now),
                    Detection(own, timestamp=now, measurement_model=model),
                )
            )
            for state, own in zip(states, z[step], strict=True)
        ]
        states = [
            CovarianceIntersection.merge_components(*(updated[j] for j in group))
            for group in GROUPS
        ]
        estimates[step] = [np.ravel(state.state_vector)[order] for state in states]
    return estimates


def rows():
    z, one, many = measurements(), scenario(), scenario(runs=1000)
    ours = with_netsim(one)
    for peer in (with_bare_loop, with_stone_soup):
        np.testing.assert_allclose(peer(z), ours, rtol=0, atol=1e-9)
    own, bare, soup, thousand = best_times(
        repeated(partial(with_netsim, one), 20),
        repeated(partial(with_bare_loop, z), 20),
        partial(with_stone_soup, z),
        repeated(partial(with_netsim, many), 5),
        repeats=15,
    )
    own, bare, thousand = own / 20, bare / 20, thousand / 5
    yield row("one run, times faster than Stone Soup", soup / own, versus(own, soup), least=20)
    yield row("one run, times the bare loop's time", own / bare, versus(own, bare), most=1.5)
    measure = "1,000 runs, times faster than the bare loop"
    yield row(measure, 1000 * bare / thousand, versus(thousand, 1000 * bare), least=250)
