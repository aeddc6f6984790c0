"""The rules that hold for a user's own protocol."""

import sys

import networkx as nx
import numpy as np
import pytest
from scenarios import X, tracking

import netsim


def sending(make):
    class Sender(netsim.Protocol):
        def update(self, node, prediction, measurement):
            yield make(node, prediction)
            return prediction

    return Sender


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda node, prediction: [1, 2], "holds a list, which could change once sent"),
        (lambda node, prediction: (1, {"a": 2}), "holds a dict"),
        (lambda node, prediction: prediction.mean, r"shape \(4, 1\).*netsim\.Means"),
        (lambda node, prediction: node.node_count, "node_count is a global figure"),
    ],
)
def test_what_cannot_be_sent_or_known_is_refused(make, message):
    with pytest.raises(netsim.InputError, match=f"protocols.sender: .*{message}"):
        netsim.simulate(tracking(), [sending(make)])


@pytest.mark.parametrize("side", ["sender", "receiver"])
def test_a_message_cannot_be_changed_once_sent(side):
    class Tamperer(netsim.Protocol):
        def update(self, node, prediction, measurement):
            mine = np.zeros((2, 3))
            heard = yield (prediction, mine[0])
            (mine if side == "sender" else heard[0].payload[0].mean)[0] += 1
            return prediction

    with pytest.raises(ValueError, match="read-only"):
        netsim.simulate(tracking(), [Tamperer])


def test_a_protocol_keeps_to_its_rounds_and_returns_a_gaussian():
    with pytest.raises(netsim.InputError, match=r"exchange 1 at step 1, where node\.rounds is 0"):
        netsim.simulate(tracking(), [sending(lambda *_: 1)(every=2)])

    class Careless(netsim.Protocol):
        def update(self, node, prediction, measurement):
            return prediction.information()

    with pytest.raises(netsim.InputError, match="must return a Gaussian"):
        netsim.simulate(tracking(), [Careless])


def test_nodes_share_no_state_and_know_their_links():
    seen = {}

    class Diary(netsim.Protocol):
        needs = ("node_count", "max_degree")

        def __post_init__(self):
            self.steps = []

        def update(self, node, prediction, measurement):
            self.steps.append(node.step)
            seen[node.id] = (
                self.steps,
                node.degree,
                node.listeners,
                node.node_count,
                node.max_degree,
            )
            return prediction

    network = nx.DiGraph([(0, 1), (2, 1), (1, 2)])
    outage = {"links": [(2, 1)], "first": 2}
    netsim.simulate(tracking(network=network, steps=2, channel={"outages": [outage]}), [Diary])
    assert seen == {
        "0": ([1, 2], 0, (1,), 3, 2),
        "1": ([1, 2], 1, (2,), 3, 2),
        "2": ([1, 2], 1, (), 3, 2),
    }


def test_a_protocol_that_branches_on_data_takes_the_same_runs_one_at_a_time():
    class Single(netsim.Protocol):
        branches_on_data = True

        def update(self, node, prediction, measurement):
            assert prediction.mean.shape == (4, 1)
            return prediction.update(measurement)

    data = netsim.simulate(tracking(runs=6), [Single, "local"]).data
    for name in ("mse", "anees", "closeness", "mse_by_run", "estimate", "reported_mse"):
        assert data[name][0].values == pytest.approx(data[name][1].values)
    with pytest.raises(netsim.InputError, match="single branches on data"):
        netsim.simulate(tracking(exact=True), [Single])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: netsim.intersect([p.information()] * 2, "tarce"), "did you mean 'trace'"),
        (lambda p: netsim.intersect([p.information()] * 2, solver="x"), "unknown solver"),
        (lambda p: netsim.intersect([p.information()] * 2, floor=-1), "floor: expected"),
        (lambda p: netsim.intersect([p, p]), "expected some Information"),
        (lambda p: netsim.intersect([]), "expected some Information"),
        (lambda p: netsim.Gaussian.from_covariance(p.mean[:, 0], p.covariance), r"found \(4,\)"),
        (lambda p: netsim.Gaussian.from_covariance(p.mean, 1.0), r"\(4, 1\) and \(\)"),
    ],
)
def test_the_tools_of_a_protocol_refuse_bad_arguments(call, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.simulate(tracking(), [sending(lambda node, prediction: call(prediction))])


@pytest.mark.parametrize("flaw", [np.diag([0, 0, 0, -20]), np.eye(4, k=1), 500 * np.eye(4)[::-1]])
def test_a_matrix_that_is_no_covariance_is_not_repaired(flaw):
    class Flawed(netsim.Protocol):
        def update(self, node, prediction, measurement):
            return netsim.Gaussian.from_covariance(prediction.mean, prediction.covariance + flaw)

    with pytest.warns(netsim.InputWarning, match="flawed diverged: at step 1, .* not symmetric"):
        assert netsim.simulate(tracking(), [Flawed]).data.diverged.all()


@pytest.mark.parametrize("part", ["A", "b", "H"])
def test_a_protocol_cannot_change_what_the_others_measure(part):
    class Tamperer(netsim.Protocol):
        def update(self, node, prediction, measurement):
            getattr(measurement, part)[:] = 0
            return prediction

    for R in (4, lambda step: 4):
        scenario = tracking(sensors=[netsim.Sensor(nodes="all", H=X, R=R)])
        with pytest.raises(ValueError, match="read-only"):
            netsim.simulate(scenario, [Tamperer])


@pytest.mark.parametrize("future", ["from __future__ import annotations", ""])
def test_an_annotation_may_name_what_only_a_type_checker_imports(future):
    if not future and sys.version_info < (3, 14):
        pytest.skip("annotations are deferred from Python 3.14 on")
    code = """
class Deferred(netsim.Protocol):
    weights: Sequence[float] = (1.0,)
    gate: Threshold = 1e-9
    shift: int = 0

    def update(self, node: Node, prediction: Gaussian, measurement: Measurement) -> Gaussian:
        return prediction.update(measurement)

class Later(netsim.Scenario):
    novelty: int = 0
"""
    space = {"netsim": netsim, "__name__": "__main__"}
    exec(future + code, space)
    scenario = space["Later"](**tracking(steps=2).given(), novelty=1)
    np.testing.assert_allclose(*netsim.simulate(scenario, [space["Deferred"], "local"]).data.mse)
    for option in ("shift", "every"):
        with pytest.raises(netsim.InputError, match=f"protocols.deferred.{option}: "):
            netsim.simulate(scenario, [{"name": space["Deferred"], option: "two"}])
