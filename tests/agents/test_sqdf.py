"""`sqdf` against its equations, written out with dense matrices and a dict of blocks."""

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim.errors import InputError

F, Q, P0 = np.array([[1, 0.3], [0, 0.9]]), np.array([[1, 0.3], [0.3, 0.5]]), np.diag([5.0, 2.0])
H, R = np.array([[[1.0, 0]], [[0, 1]], [[1, -1]]]), [4.0, 9.0, 2.0]
GRAPH, STEPS, ZERO = nx.path_graph(3), 14, np.zeros((2, 2))


@dataclass(frozen=True)
class Track:
    """Blocks are keyed by (step, node), with no node for process noise."""

    blocks: dict
    residual: np.ndarray
    marks: tuple = (-1, -1)

    def covariance(self):
        return self.residual + sum(S @ S.T for S in self.blocks.values())

    def moved(self, A, key, block):
        blocks = {old: A @ S for old, S in self.blocks.items()} | {key: block}
        return Track(blocks, A @ self.residual @ A.T, self.marks)

    def predicted(self, step):
        return self.moved(F, (step, None), np.linalg.cholesky(Q))

    def updated(self, step, node):
        P = self.covariance()
        K = P @ H[node].T / (H[node] @ P @ H[node].T + R[node])
        return self.moved(np.eye(2) - K @ H[node], (step, node), K * R[node] ** 0.5)

    def folded(self, marks):
        marks = tuple(np.maximum(self.marks, marks))
        kept = {key: S for key, S in self.blocks.items() if key[0] > marks[key[1] is not None]}
        old = sum(S @ S.T for key, S in self.blocks.items() if key not in kept)
        return Track(kept, self.residual + old, marks)


def fused(a, b):
    a, b = a.folded(b.marks), b.folded(a.marks)
    units = 1 / np.diag(a.covariance() + b.covariance())
    ta, tb = (np.diag(each.residual) @ units for each in (a, b))
    Wa, Wb = a.residual, b.residual
    if ta and tb:
        Wa, Wb = Wa * (ta + tb) / tb, Wb * (ta + tb) / ta
    either = a.blocks | b.blocks
    pairs = {k: (a.blocks.get(k, 0 * S), b.blocks.get(k, 0 * S)) for k, S in either.items()}
    B = Wa + sum(Sa @ (Sa - Sb).T for Sa, Sb in pairs.values())
    D = Wa + Wb + sum((Sa - Sb) @ (Sa - Sb).T for Sa, Sb in pairs.values())
    Fb = B @ np.linalg.pinv(D, 1e-9, hermitian=True)
    Fa = np.eye(2) - Fb
    blocks = {key: Fa @ Sa + Fb @ Sb for key, (Sa, Sb) in pairs.items()}
    return replace(a, blocks=blocks, residual=Fa @ Wa @ Fa.T + Fb @ Wb @ Fb.T)


def dense(process, measurement, hears=lambda step, receiver, sender: True, down=()):
    """trace P by step and node. Node 1 is down at the steps `down`, and forgets everything."""
    prior = Track({(0, None): np.linalg.cholesky(P0)}, ZERO)
    tracks, traces = [prior] * 3, []
    for step in range(1, STEPS + 1):
        prior = prior.predicted(step)
        sent = []
        for i, track in enumerate(tracks):
            track = prior if i == 1 and step - 1 in down else track.predicted(step)
            sent.append(track.updated(step, i).folded((step - process[i], step - measurement[i])))
        tracks = list(sent)
        for i in GRAPH:
            for j in sorted(GRAPH[i]):
                if step not in down and hears(step, i, j):
                    tracks[i] = fused(tracks[i], sent[j])
        traces.append([track.covariance().trace() for track in tracks])
        if step in down:
            traces[-1][1] = np.nan
    return np.array(traces)


def simulated(channel=None, network=GRAPH, **options):
    scenario = netsim.Scenario(
        system=netsim.System(F=F, Q=Q, x0=[1, -1], P0=P0),
        network=network,
        sensors={i: netsim.Sensor(H=H[i], R=R[i]) for i in GRAPH},
        channel=channel or netsim.Channel(),
        steps=STEPS,
        exact=True,
    )
    return netsim.simulate(scenario, [{"name": "sqdf", **options}]).data.squeeze()


def assert_same(data, expected):
    np.testing.assert_allclose(data.reported_mse.transpose("step", "node"), expected, rtol=1e-8)
    assert data.overconfidence.max() <= 1 + 1e-6


@pytest.mark.parametrize(
    ("process", "measurement"), [([1, 6, 3], [4, 0, 2]), ([0, 9, 9], [9, 9, 1]), ([4] * 3, [2] * 3)]
)
def test_each_node_follows_its_own_horizons(process, measurement):
    data = simulated(
        process_horizon=dict(enumerate(process)), measurement_horizon=dict(enumerate(measurement))
    )
    assert_same(data, dense(process, measurement))


def test_a_node_that_a_table_leaves_out_has_the_default_horizon():
    data = simulated(process_horizon={"0": 8, 1: 8}, measurement_horizon={2: 7, 1: 7})
    assert_same(data, dense([8, 8, 5], [5, 7, 7]))


@pytest.mark.parametrize(
    ("horizon", "message"),
    [
        ({7: 2}, "process_horizon.*node.*7"),
        ({0: -1}, "node '0': expected a whole number.*found -1"),
        ({0: 1, "0": 2}, "node '0' is listed twice"),
        (2.5, "expected a whole number.*found 2.5"),
        (True, "expected a whole number"),
    ],
)
def test_a_bad_horizon_is_refused(horizon, message):
    with pytest.raises(InputError, match=message):
        simulated(process_horizon=horizon)


def test_every_third_step_alone_has_an_exchange():
    data = simulated(every=3)
    assert_same(data, dense([5] * 3, [5] * 3, lambda step, i, j: step % 3 == 0))
    assert data.step[data.messages_sent.sum("node") > 0].values.tolist() == [3, 6, 9, 12]


def test_periodic_outages_let_the_links_take_turns():
    outages = [
        netsim.Outage(links=[(0, 1), (1, 2)], first=1, last=1, period=2),
        netsim.Outage(links=[(2, 1)], first=2, last=3, period=4),
    ]

    def hears(step, receiver, sender):
        if sender < receiver:
            return step % 2 == 0
        return sender == 1 or step % 4 in (0, 1)

    data = simulated(netsim.Channel(outages=outages), GRAPH.to_directed())
    assert_same(data, dense([5] * 3, [5] * 3, hears))


@pytest.mark.parametrize("down", [(2,), (7, 8, 9)])
@pytest.mark.parametrize(
    ("options", "horizons"),
    [
        ({"variant": "opt"}, ([99] * 3, [99] * 3)),
        ({}, ([5] * 3, [5] * 3)),
        ({"process_horizon": {0: 9, 1: 2, 2: 6}}, ([9, 2, 6], [5] * 3)),
    ],
)
def test_a_node_without_its_memory_rebuilds_its_blocks(down, options, horizons):
    crash = netsim.Crash(nodes=[1], first=down[0], last=down[-1], memory=False)
    data = simulated(netsim.Channel(crashes=[crash]), **options)
    assert_same(data, dense(*horizons, down=down))
