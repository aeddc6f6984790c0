"""The mistakes that newcomers make give the right result and a warning; and a protocol's tools."""

import dataclasses
import random

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from scenarios import XY, tracking

import netsim
from netsim.results.findings import findings


def ring(**settings):
    return tracking(**{"sensors": [netsim.Sensor(nodes="all", H=XY, R=25)], "runs": 20} | settings)


def fused(estimate, heard):
    return netsim.intersect([e.information() for e in (estimate, *heard)]).gaussian()


def triggered(rule, **attributes):
    def update(self, node, prediction, measurement):
        estimate = prediction.update(measurement)
        heard = yield estimate if rule(estimate.mean - prediction.mean) else None
        return fused(estimate, [message.payload for message in heard])

    return type("Trigger", (netsim.Protocol,), {"update": update, **attributes})


RULES = {
    "norm": lambda move: np.linalg.norm(move) > 5,
    "first column": lambda move: np.linalg.norm(move[:, 0]) > 5,
    "bare comparison": lambda move: abs(move[0]) > 3,
}


@pytest.mark.parametrize("rule", RULES.values(), ids=list(RULES))
def test_an_undeclared_branch_gives_the_declared_result_and_a_warning(rule):
    expected = netsim.simulate(ring(), [triggered(rule, branches_on_data=True)]).data
    with pytest.warns(netsim.InputWarning, match="trigger: .*set branches_on_data"):
        found = netsim.simulate(ring(), [triggered(rule)]).data
    assert found.equals(expected) and 0.05 < found.messages_sent.mean() < 0.6
    for runs in (1, 20):
        with pytest.raises(netsim.InputError, match=r"exact: .*linear protocols, but in trigger"):
            netsim.simulate(ring(exact=True, runs=runs), [triggered(rule)])


@pytest.mark.parametrize("flag", ["branch_on_data", "keep_late", "on_lane", "Branches_On_Data"])
def test_a_misspelt_flag_is_named(flag):
    with pytest.warns(netsim.InputWarning, match=f"{flag} means nothing to netsim; did you mean"):
        netsim.simulate(ring(), [triggered(lambda move: True, **{flag: True})])


def test_a_protocol_that_mixes_its_lanes_is_taken_one_at_a_time():
    class Mixed(netsim.Protocol):
        branches_on_data = True

        def update(self, node, prediction, measurement):
            estimate = prediction.update(measurement)
            both = netsim.Average(node, estimate.information())
            moved = np.linalg.norm(estimate.mean - prediction.mean)
            yield from netsim.agree(node, both, when=moved > 5)
            return both.value.gaussian()

    expected = netsim.simulate(ring(runs=3, draws=3), [Mixed]).data
    Mixed.on_lanes = True
    with pytest.warns(netsim.InputWarning, match="mixes the lanes"):
        assert netsim.simulate(ring(runs=3, draws=3), [Mixed]).data.equals(expected)


OWN = np.random.default_rng(0)


class Seeded(netsim.Protocol):
    def start(self, node):
        self.rng = np.random.default_rng(node.index)

    def update(self, node, prediction, measurement):
        yield 1.0 if self.rng.random() < 0.3 else None
        return prediction


class Global(netsim.Protocol):
    def update(self, node, prediction, measurement):
        yield 1.0 if OWN.random() < 0.3 else None
        return prediction


@pytest.mark.parametrize("runs", [1, 3])
@pytest.mark.parametrize(
    "protocol",
    [
        Seeded,
        Global,
        triggered(lambda move: np.random.random() < 0.3),
        triggered(lambda move: random.random() < 0.3),
    ],
)
def test_randomness_that_is_not_from_the_seed_is_noticed(protocol, runs):
    with pytest.warns(netsim.InputWarning, match=r"not come from the scenario's seed.*node\.rng"):
        netsim.simulate(ring(runs=runs), [protocol])


class Gossip(netsim.Protocol):
    """Each node tells one of its two neighbours on the ring, at random."""

    def update(self, node, prediction, measurement):
        estimate = prediction.update(measurement)
        side = np.where(node.rng.random() < 0.25, 1, -1)
        heard = yield netsim.To((node.index + side) % 5, estimate.information())
        node.record("heard", heard.arrived.sum(axis=0))
        parts = [estimate.information(), *(message.payload for message in heard)]
        return netsim.intersect(parts, "fast", arrived=heard.arrived).gaussian()


class GossipOnLanes(Gossip):
    on_lanes = True


def test_each_trial_has_its_own_rng_and_a_message_can_go_to_one_node():
    result = netsim.simulate(ring(runs=6, draws=2, events=True), [Gossip, GossipOnLanes])
    single, lanes = (result.data.isel(protocol=place, drop=True) for place in (0, 1))
    for name in ("mse_by_run", "messages_received", "recorded_heard", "bytes_sent"):
        np.testing.assert_allclose(lanes[name], single[name], rtol=1e-12)
    assert lanes.recorded_heard.equals(lanes.messages_received)
    assert lanes.messages_addressed.sum() == pytest.approx(lanes.messages_sent.sum())
    assert (lanes.messages_received % 1 > 0).any()  # so the runs chose differently
    assert not lanes.messages_received[0].equals(lanes.messages_received[1])
    assert len(result.events) == 2 * 2 * 8 * 5


def test_intervals_cover_the_mean_over_a_protocols_own_numbers():
    class Coin(netsim.Protocol):
        """It is off by 10 in a quarter of its trials, so its mean squared error is 25."""

        on_lanes = True

        def update(self, node, prediction, measurement):
            return prediction.with_mean(10.0 * (node.rng.random() < 0.25)[:, None, None])

    system = netsim.System(F=1, Q=1e-12, x0=0, P0=1e-12)
    base = netsim.Scenario(system=system, network=nx.path_graph(1), sensors=[], steps=1, runs=200)
    rows = [netsim.simulate(base.set({"seed": s}), [Coin]).summary().iloc[0] for s in range(40)]
    assert sum(row.mse_low <= 25 <= row.mse_high for row in rows) >= 34


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda node: netsim.To("1", 0.0), "To: expected a node's index below 5"),
        (lambda node: netsim.To(5, 0.0), "To: expected a node's index below 5"),
        (lambda node: (netsim.To(1, 0.0),), "To goes around a whole payload"),
        (lambda node: netsim.When([True, False], 0.0), "expected one boolean"),
        (lambda node: node.record("a b", 1), "record: expected a name"),
        (lambda node: node.record("a", [1, 2, 3]), r"record\('a'\): expected a number"),
        (lambda node: netsim.Average(node, 1.0, "metropolis-hastings"), "mixing: expected one of"),
        (lambda node: np.array([None]), "array of objects"),
    ],
)
def test_the_tools_refuse_what_they_cannot_mean(act, message):
    class Trying(netsim.Protocol):
        def update(self, node, prediction, measurement):
            yield act(node)
            return prediction

    with pytest.raises(netsim.InputError, match=message):
        netsim.simulate(ring(runs=1), [Trying])


def test_a_dict_in_the_class_body_is_each_nodes_own():
    class Board(netsim.Protocol):
        board = {}  # noqa: RUF012

        def update(self, node, prediction, measurement):
            self.board[node.index] = measurement
            for own in self.board.values():
                prediction = prediction.update(own)
            return prediction

    data = netsim.simulate(ring(), [Board, "local"]).data
    np.testing.assert_allclose(data.mse[0], data.mse[1])
    assert Board.board == {}


def test_a_users_own_gate_and_filter_are_left_to_it():
    class Own(netsim.Protocol):
        gate: float = 1e-9
        filter = "mine"

        def update(self, node, prediction, measurement):
            return prediction.update(measurement)

    data = netsim.simulate(ring(exact=True), [Own(gate=-1.0), "local"]).data
    np.testing.assert_allclose(data.mse[0], data.mse[1])


class Remembering(netsim.Protocol):
    """It reports its age as an offset, and does not say how to forget in some lanes."""

    def start(self, node):
        self.age = 0

    def update(self, node, prediction, measurement):
        self.age += 1
        return prediction.with_mean(prediction.mean + self.age)


def test_state_that_cannot_be_forgotten_by_lane_still_is_on_a_restart():
    crashes = [netsim.Crash(nodes="all", failure=0.3, memory=False)]
    on_lanes = type("OnLanes", (Remembering,), {"on_lanes": True})
    data = netsim.simulate(
        ring(draws=4, channel={"crashes": crashes}), [Remembering, on_lanes]
    ).data
    np.testing.assert_allclose(data.mse[0], data.mse[1], rtol=1e-12)


@pytest.mark.parametrize("offset", [0.0, 2.0])
def test_the_audit_includes_the_bias_of_a_forgotten_input_or_an_added_constant(offset):
    class Forgetful(netsim.Protocol):
        def update(self, node, prediction, measurement):
            return prediction.with_mean(node.estimate.mean + offset)

    system = netsim.System(F=1, Q=0.1, x0=7, P0=1, u=[5.0])
    scenario = tracking(system=system, sensors=[], exact=True)
    data = netsim.simulate(scenario, [Forgetful]).data.isel(protocol=0, draw=0, node=0)
    k = np.arange(1, 9)
    expected = 1 + 0.1 * k + ((5 - offset) * k) ** 2
    np.testing.assert_allclose(data.true_mse, expected)
    np.testing.assert_allclose(data.overconfidence, expected / (1 + 0.1 * k))


@pytest.mark.parametrize("kept", [[0, 0, 0, 0], [1, 1, 1, 0]])
def test_error_where_a_filter_claims_certainty_is_infinite_overconfidence(kept):
    class Certain(netsim.Protocol):
        def update(self, node, prediction, measurement):
            return netsim.Gaussian.from_covariance(prediction.mean, 1e9 * np.diag(kept))

    row = netsim.simulate(ring(exact=True), [Certain]).summary().iloc[0]
    assert row.overconfidence == row.anees == np.inf and np.isfinite(row.true_mse)


@pytest.mark.filterwarnings("ignore:.*outside netsim.Means:netsim.errors.InputWarning")
@pytest.mark.parametrize("runs", [1, 4, 7])
@pytest.mark.parametrize(
    ("make", "numbers"),
    [
        (lambda e: netsim.Means(e.mean), 4),
        (lambda e: netsim.Means(e.covariance), 16),
        (lambda e: e.mean[0], 1),
        (lambda e: e.mean.ravel(), 4),
        (lambda e: np.zeros(3, complex), 6),
    ],
)
def test_bytes_are_those_of_one_run(make, numbers, runs):
    class Sender(netsim.Protocol):
        def update(self, node, prediction, measurement):
            yield make(prediction)
            return prediction

    assert (netsim.simulate(ring(runs=runs), [Sender]).data.bytes_sent == 8 * numbers).all()


def test_estimates_take_arrays_in_any_order_and_of_integers():
    P = np.array([[2.0, 1], [1, 3]])
    mean = scipy.linalg.cho_solve(scipy.linalg.cho_factor(P), np.arange(6).reshape(2, 3))
    for root in scipy.linalg.cholesky(P), np.diag([5, 5]), np.linalg.cholesky(P).T[::-1]:
        information = netsim.Gaussian(mean, root=root).information()
        np.testing.assert_allclose(information.y, np.linalg.solve(root @ root.T, mean))
    rows = netsim.Measurement(np.array([[1, 2], [0, 1]]).T, np.ones((3, 2), int).T, np.eye(2))
    prior = dataclasses.replace(netsim.Gaussian(mean, root=np.eye(2)), mean=0 * mean.astype(int))
    expected = np.linalg.solve(np.eye(2) + rows.A.T @ rows.A, rows.A.T @ rows.b)
    np.testing.assert_allclose(prior.update(rows).mean, expected, atol=1e-15)


@pytest.mark.parametrize("on_lanes", [False, True])
def test_a_protocol_sees_the_readings_z_and_r(on_lanes):
    R = np.array([[4e-12, 1e-12], [1e-12, 9e-12]])
    sensors = [netsim.Sensor(H=XY, R=R), netsim.Sensor(h=lambda x: x[0] ** 2, R=1e-12)]
    seen = []

    class Tap(netsim.Protocol):
        def update(self, node, prediction, measurement):
            if measurement:
                seen.append((measurement.z.ravel(), measurement.R))
            return prediction.update(measurement)

    Tap.on_lanes = on_lanes
    truth = netsim.simulate(tracking(sensors={0: sensors}), [Tap]).data.truth.values[0]
    for (z, found), (x, y, *_) in zip(seen, truth, strict=True):
        np.testing.assert_allclose(z, [x, y, x**2], atol=1e-4)
        np.testing.assert_array_equal(found, scipy.linalg.block_diag(R, 1e-12))


def recording(value, **attributes):
    def update(self, node, prediction, measurement):
        estimate = prediction.update(measurement)
        node.record("own", value(estimate.mean - prediction.mean))
        return estimate

    kind = type("Recording", (netsim.Protocol,), {"update": update, **attributes})
    return netsim.simulate(ring(steps=3, runs=4, draws=2), [kind]).data.recorded_own


@pytest.mark.parametrize(
    ("on_lanes", "told"), [(False, "records one number for all runs"), (True, "mixes the lanes")]
)
def test_a_recorded_norm_without_an_axis_is_still_each_trials_own(on_lanes, told):
    with pytest.warns(netsim.InputWarning, match=told):
        found = recording(np.linalg.norm, on_lanes=on_lanes, branches_on_data=on_lanes)
    np.testing.assert_allclose(found, recording(lambda moved: np.linalg.norm(moved, axis=0)))


def test_a_run_that_records_nan_leaves_the_mean_of_the_others():
    found = recording(lambda moved: np.where(moved[0] > 0, moved[0], np.nan))
    total, count = recording(lambda moved: moved[0].clip(0)), recording(lambda moved: moved[0] > 0)
    assert ((count > 0) & (count < 1)).any()
    np.testing.assert_allclose(found, total / count.where(count > 0))


def test_the_audit_of_a_protocols_rng_is_not_taken_for_certain():
    class Other(Gossip):
        def start(self, node):
            node.rng.random()  # the same protocol, with other random numbers

    with pytest.warns(netsim.InputWarning, match="only several draws average over node.rng"):
        data = netsim.simulate(ring(runs=1, draws=3, exact=True), [Gossip, Other]).data
    text = findings(data)["Most accurate"]
    assert "undecided against" in text and "draws would decide" in text


def test_an_error_that_one_run_alone_raises_too_is_not_put_down_to_the_runs():
    class Faulty(netsim.Protocol):
        def update(self, node, prediction, measurement):
            if node.step == 2 and node.degree == 0:
                raise ValueError("no neighbours")
            return prediction

    scenario = ring().set({"runs": 3, "draws": 6, "channel.failure": 0.5})
    with pytest.raises(ValueError, match="no neighbours"):
        netsim.simulate(scenario, [Faulty])
