"""Liars, against closed forms and against sensors that are wrong by as much."""

from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest
from scenarios import tracking

import netsim
from netsim.agents.protocol import Protocol
from netsim.agents.protocols.catalogue import FOR_ONE_TARGET

SENDERS = [
    name for name, kind in FOR_ONE_TARGET.items() if issubclass(kind, Protocol) and name != "local"
]
OFFSET = np.array([3.0, -2.0, 0.5, 0.0])


def lying(nodes=(0,), **keys):
    return netsim.Channel(liars=[netsim.Liar(nodes=nodes, **{"offset": OFFSET} | keys)])


def test_one_step_of_a_liar_and_its_listener_has_a_closed_form():
    """Both start at variance 1 and read with variance 1, so each has the error variance 1/2."""
    scenario = netsim.Scenario(
        system=netsim.System(F=1, Q=0, x0=[0], P0=1),
        network=nx.DiGraph([(0, 1)]),
        sensors=[netsim.Sensor(nodes="all", H=[[1]], R=1)],
        channel=lying(offset=[3], confidence=4),
        steps=1,
        exact=True,
    )
    data = netsim.simulate(scenario, ["naive", "dhif", "whs"]).data.squeeze().sel(node="1")
    # naive: weights 0.8 and 0.2 on two estimates that share the prior's error (variance 1/4).
    # dhif and whs: the false prior, of information 4, wins the intersection. Readings add 4 + 1.
    naive = (0.8 * 3) ** 2 + 0.25 + (0.8**2 + 0.2**2) * 0.25
    others = (8 / 9 * 3) ** 2 + (4**2 + 4**2 + 1) / 9**2
    np.testing.assert_allclose(data.reported_mse, [1 / 10, 1 / 9, 1 / 9], rtol=1e-9)
    np.testing.assert_allclose(data.true_mse, [naive, others, others], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")
def test_every_protocol_is_lied_to_while_the_liar_keeps_the_truth_and_is_not_scored():
    one_way = nx.DiGraph([(0, 1), (1, 2), (2, 1)])
    honest = tracking(network=one_way, steps=5, rounds=2, draws=2)
    told, true = (
        netsim.simulate(own, SENDERS).data
        for own in (honest.set({"channel": lying(first=3)}), honest)
    )
    np.testing.assert_allclose(told.estimate.sel(node="0"), true.estimate.sel(node="0"), rtol=1e-9)
    before, after = (abs(told.estimate - true.estimate).sel(node="1", step=k) for k in (2, 5))
    assert before.max() < 1e-9 and (after.max(["draw", "state"]) > 0.01).all()
    assert told.mse.sel(node="0").isnull().all() and told.mse.sel(node=["1", "2"]).notnull().all()
    np.testing.assert_allclose(told.mse_by_run.mean("run"), told.mse.mean(["step", "node"]))
    assert (told.messages_sent.sel(node="0").sum("step") > 0).all()


def test_the_audit_has_the_bias_that_sampling_finds():
    channel = {"failure": 0.2, "liars": [{"nodes": [1], "offset": OFFSET, "confidence": 2}]}
    scenario = tracking(channel=channel, steps=4, rounds=2, runs=4000, exact=True)
    result = netsim.simulate(scenario, [name for name in SENDERS if name != "triggered"])
    table, by_run = result.summary(), result.data.mse_by_run.squeeze("draw")
    standard_error = by_run.std("run").values / 4000**0.5
    assert (abs(table.mse - table.true_mse) < 4 * standard_error).all()
    consistent = table[[FOR_ONE_TARGET[name].consistent for name in table.protocol]]
    assert (consistent.overconfidence > 1.5).all()


def test_a_record_that_a_liar_passes_on_is_a_reading_wrong_by_as_much():
    """The prior is exact, so the only data that reach node 2 are node 0's, through node 1."""
    system = netsim.System(F=1, Q=1, x0=[0], P0=1e-30)

    def far_end(sensor, **channel):
        chain = nx.DiGraph([(0, 1), (1, 2)])
        keys = {"network": chain, "sensors": {0: sensor}, "channel": channel}
        scenario = netsim.Scenario(system=system, steps=1, rounds=2, **keys)
        return netsim.simulate(scenario, [{"name": "whs", "weights": "best"}]).data.sel(node="2")

    told = far_end(netsim.Sensor(H=[[2]], R=4), liars=[{"nodes": [1], "offset": [3]}])
    wrong = far_end(netsim.Sensor(H=[[2]], R=4, faults=[{"offset": [6]}]))
    # The two equally good anchors, 0 and the false one, are averaged in each of the two exchanges.
    false_anchor = 3 * 3 / 4
    np.testing.assert_allclose(told.estimate, wrong.estimate + false_anchor / 2, rtol=1e-9)


class Parcel(NamedTuple):
    reading: netsim.Measurement
    mean: netsim.Means
    number: float


def test_all_parts_of_a_users_message_tell_the_same_lie_and_overlapping_lies_add_up():
    sent, got = {}, {}

    class Talker(netsim.Protocol):
        def update(self, node, prediction, measurement):
            message = Parcel(measurement, netsim.Means(prediction.mean), 7.0), prediction
            heard = yield netsim.Sized(message, 5)
            sent[node.index], got[node.index] = message, [one.payload for one in heard]
            return prediction

    liars = [netsim.Liar(nodes=[0], offset=OFFSET / 2, confidence=2)] * 2
    one = tracking(network=nx.path_graph(3), steps=1, channel={"liars": liars})
    netsim.simulate(one, [Talker])
    (true, prediction), (false, estimate) = sent[0], got[1][0]
    np.testing.assert_allclose(false.reading.z, true.reading.z + OFFSET[0])
    np.testing.assert_allclose(false.reading.R, true.reading.R / 4)
    np.testing.assert_allclose(false.reading.b, false.reading.z / false.reading.R**0.5)
    np.testing.assert_allclose(false.reading.A, false.reading.H / false.reading.R**0.5)
    for mean in (false.mean.values, estimate.mean):
        np.testing.assert_allclose(mean, prediction.mean + OFFSET[:, None])
    np.testing.assert_allclose(estimate.covariance, prediction.covariance / 4)
    assert false.number == 7


def test_a_liar_with_nothing_to_falsify_is_named():
    class Flat(netsim.Protocol):
        def update(self, node, prediction, measurement):
            yield prediction.mean.ravel()
            return prediction

    with pytest.warns(netsim.InputWarning, match="flat: channel.liars had no effect"):
        netsim.simulate(tracking(steps=1, channel=lying()), [Flat])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"offset": [1, 2]}, r"channel.liars.0.offset: expected .*4"),
        ({"offset": 1}, r"channel.liars.0.offset: expected .*4"),
        ({"offset": None}, "expected an offset or a confidence"),
        ({"confidence": 0}, "confidence: expected .*greater than 0"),
        ({"nodes": "all"}, "channel.liars: expected at least one honest node"),
        ({"nodes": range(5)}, "every node is a liar"),
        ({"nodes": [9]}, "channel.liars.0.nodes: unknown node '9'"),
    ],
)
def test_a_bad_liar_is_refused_by_name(keys, message):
    with pytest.raises(netsim.InputError, match=message):
        tracking(channel=lying(**keys))
