"""The sizes that a protocol sets or states."""

import numpy as np
import pytest
from scenarios import tracking

import netsim
from netsim.agents.protocol import Protocol
from netsim.agents.protocols.catalogue import FOR_ONE_TARGET


def test_bytes_per_number_scales_every_protocols_bytes_and_no_estimate():
    names = [name for name, kind in FOR_ONE_TARGET.items() if issubclass(kind, Protocol)]
    scenario = tracking(steps=3, draws=2, channel={"failure": 0.3})
    usual = netsim.simulate(scenario, names).data
    small = netsim.simulate(scenario, [{"name": n, "bytes_per_number": 2} for n in names]).data
    assert (4 * small.bytes_sent).equals(usual.bytes_sent) and small.estimate.equals(usual.estimate)


def test_a_message_is_rounded_up_to_whole_bytes():
    table = [{"name": "ici", "bytes_per_number": size, "label": str(size)} for size in (0.1, 0.5)]
    data = netsim.simulate(tracking(steps=1, rounds=1), table).data
    assert data.bytes_sent.mean(["draw", "step", "node"]).values.tolist() == [2, 7]  # 14 numbers


def sending(make, **attributes):
    """A protocol on lanes that sends what `make` gives, and records what it hears."""

    def update(self, node, prediction, measurement):
        heard = yield make(node, prediction)
        self.heard.append(heard[0])
        return prediction

    heard = []
    members = {"on_lanes": True, "update": update, "heard": property(lambda _: heard)}
    return type("Sending", (netsim.Protocol,), members | attributes), heard


def test_sixteen_quantised_values_cost_sixteen_bytes_and_their_time_on_the_link():
    def make(node, prediction):
        return netsim.Sized(np.ones((*node.lanes, 4, 4), np.int8), 16)

    protocol, heard = sending(make)
    scenario = tracking(steps=1, draws=2, events=True, channel={"bytes_per_second": 160})
    result = netsim.simulate(scenario, [protocol])
    assert (result.data.bytes_sent == 16).all()
    np.testing.assert_allclose(result.events.arrival - result.events.time, 0.1)
    assert heard[-1].size == 16 and heard[-1].payload.shape == (2, 4, 4)
    assert not heard[-1].payload.flags.writeable


def test_a_part_may_state_a_size_for_each_lane_beside_parts_that_are_counted():
    def make(node, prediction):
        return node.degree, (netsim.Sized(prediction, 10.5 * node.degree), 1.0)

    protocol, heard = sending(make)
    outage = {"outages": [{"links": [(0, 1)]}]}
    data = netsim.simulate(tracking(steps=1, draws=2, channel=outage), [protocol]).data
    assert data.bytes_sent.isel(draw=1).values.ravel().tolist() == [27, 27, 37, 37, 37]
    assert isinstance(heard[-1].payload[1][0], netsim.Gaussian)


@pytest.mark.parametrize("size", [-1, np.nan, np.inf, "8", True, [1, 2, 3], None])
def test_a_size_that_is_none_is_refused(size):
    protocol, _ = sending(lambda node, prediction: netsim.Sized(prediction, size))
    with pytest.raises(netsim.InputError, match="Sized: expected bytes from 0"):
        netsim.simulate(tracking(steps=1, draws=2), [protocol])


def test_a_users_own_attribute_of_that_name_is_left_to_them():
    protocol, _ = sending(lambda node, prediction: 1.0, bytes_per_number="mine")
    assert (netsim.simulate(tracking(steps=1), [protocol]).data.bytes_sent == 8).all()
