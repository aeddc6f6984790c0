"""The protocols of a team give the values of independent implementations, and keep their word."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scenarios import crowded
from teams import (
    ALL,
    FOUR_ROBOTS,
    assert_a_draw_is_the_same_alone,
    hostile_team,
    points,
    unequal_horizons,
    unicycles,
)

import netsim
from netsim.agents.protocol import DEFINED

without_warnings = pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")


def test_four_robots_give_the_exact_values_of_an_independent_implementation():
    expected = pd.read_csv(FOUR_ROBOTS.with_suffix(".expected.csv"), index_col="protocol")
    found = netsim.simulate(netsim.load_scenario(FOUR_ROBOTS)).summary().set_index("protocol")
    for name, values in expected.iterrows():
        tolerance = 1e-4 if name in ("ci", "sqdf") else 1e-6  # those two optimise a weight
        own = found.loc[name, values.index].astype(float)
        np.testing.assert_allclose(own, values, rtol=tolerance, err_msg=name)


def test_a_ring_of_points_has_the_known_exact_errors():
    table = netsim.simulate(points(steps=100, exact=True), ALL).summary()
    assert table.true_rmse.round(3).tolist() == [0.258, 1.558, 0.403, 0.354, 0.349, 0.296]
    assert table.overconfidence.round(1).tolist() == [1, 1, 11.9, 1, 5.4, 1]


def test_unicycles_have_the_errors_of_an_independent_implementation():
    scenario = netsim.load_scenario("robot-team", {"draws": 150})
    table = netsim.simulate(scenario, ALL).summary()
    expected = [0.091, 0.494, 0.126, 0.147, 0.123, 0.132]
    np.testing.assert_allclose(table.position_rmse, expected, rtol=0.05)
    assert table.anees[0] == pytest.approx(1, abs=0.05)


@without_warnings
@pytest.mark.parametrize("seed", range(24))
def test_sqdf_and_ci_are_consistent_on_any_channel(seed):
    scenario = hostile_team(seed).set({"draws": 2})
    if seed >= 18:
        scenario = crowded(scenario)
    protocols = ["ci", "sqdf", unequal_horizons(scenario), "local"]
    table = netsim.simulate(scenario, protocols).summary()
    assert (table.overconfidence <= 1 + 1e-8).all(), table.overconfidence


@without_warnings
def test_those_random_teams_hold_every_kind_of_trouble_and_can_expose_a_filter():
    channels = [hostile_team(seed).channel for seed in range(24)]
    memories = [crash.memory for channel in channels for crash in channel.crashes]
    assert min(memories.count(True), memories.count(False)) >= 5
    assert min(sum(getattr(c, key) > 0 for c in channels) for key in ("loss", "delay")) >= 6
    naive = [netsim.simulate(hostile_team(seed), ["naive"]).summary() for seed in range(4)]
    assert sum(table.overconfidence.item() > 1.05 for table in naive) >= 2


def test_sqdf_that_keeps_every_block_reports_its_true_error():
    scenario = points(exact=True, channel={"loss": 0.3})
    data = netsim.simulate(scenario, [{"name": "sqdf", "variant": "opt"}]).data
    np.testing.assert_allclose(data.reported_mse, data.true_mse, rtol=1e-9)


def test_dcl_is_the_centralized_filter_for_two_robots_without_landmarks():
    scenario = points(2).set({"sensors": points(2).sensors[1:]})
    data = netsim.simulate(scenario, ["dcl", "centralized"]).data
    for name in "estimate", "variance":
        np.testing.assert_allclose(data[name][0], data[name][1], rtol=1e-9)


@without_warnings
def test_a_sighting_serves_only_with_a_message_of_its_own_step():
    names = ["local", "naive", "ci", "dcl", "sqdf"]
    data = netsim.simulate(points(channel={"delay": 1.2}), names).data
    for found in data.estimate[1:]:
        np.testing.assert_allclose(found, data.estimate[0], atol=1e-12)
    assert data.messages_received.sum() == 0 < data.messages_late.sum()


def test_a_message_that_is_late_within_its_step_still_serves():
    delayed = points(channel={"delay": 0.4})
    prompt, late = (netsim.simulate(s, ["ci", "sqdf"]).data for s in (points(), delayed))
    np.testing.assert_array_equal(late.estimate, prompt.estimate)


def test_a_gate_shuts_out_wild_sightings():
    wild = {"sensors.1.outliers": {"share": 0.1, "scale": 60}, "steps": 25, "draws": 20}
    names = ["centralized", "naive", "ci", "dcl", "sqdf"]
    gated = [{"name": name, "gate": 13.8, "label": f"gated {name}"} for name in names]
    errors = netsim.simulate(unicycles(wild), names + gated).summary().position_rmse.values
    clean = netsim.simulate(unicycles(wild | {"sensors.1.outliers": None}), names).summary()
    assert (errors[:5] > 2 * errors[5:]).all()
    np.testing.assert_allclose(errors[5:], clean.position_rmse, rtol=0.2)


def test_the_unscented_filter_is_near_the_extended_one_on_a_mild_problem():
    unscented = [{"name": name, "filter": "ukf", "label": f"{name} ukf"} for name in ALL]
    estimates = netsim.simulate(unicycles(), ALL + unscented).data.estimate.values
    gaps = np.abs(estimates[:6] - estimates[6:]).max(axis=(1, 2, 3, 4))
    assert ((gaps > 1e-6) & (gaps < 0.03)).all(), gaps


def test_a_liar_misleads_those_who_use_its_estimate():
    liar = {"channel.liars": [{"nodes": [1], "offset": [30, 0]}]}
    names = ["local", "naive", "ci", "dcl", "sqdf"]
    honest, lied_to = (netsim.simulate(points().set(c), names).data for c in ({}, liar))
    shift = (lied_to.estimate - honest.estimate).sel(node="2", state=0, step=6).values.ravel()
    assert shift[0] == 0 and (shift[1:] > 3).all()
    boasting = points().set(liar).set({"channel.liars.0.confidence": 4})
    variance = netsim.simulate(boasting, ["ci"]).data.variance.sel(node="2").mean()
    assert variance < 0.6 * honest.variance.sel(node="2", protocol="ci").mean()


def test_dcl_says_why_it_diverges_when_messages_get_lost_one_way():
    with pytest.warns(netsim.InputWarning, match="dcl diverged.* not positive semidefinite"):
        netsim.simulate(points(steps=40, draws=40, channel={"loss": 0.4}), ["dcl"])


@without_warnings
@pytest.mark.parametrize("seed", range(6))
def test_a_linear_teams_draw_is_the_same_alone_or_among_others(seed):
    scenario = hostile_team(seed)
    changes = {"rounds": len(scenario.nodes), "runs": 1 + seed % 2, "exact": seed in (1, 2)}
    scenario = crowded(scenario.set(changes)) if seed > 4 else scenario.set(changes)
    assert_a_draw_is_the_same_alone(scenario, [*ALL, unequal_horizons(scenario)], seed % 5)


@pytest.mark.parametrize("options", [{}, {"gate": 4.0}, {"filter": "ukf"}], ids=str)
def test_so_is_a_draw_of_unicycles(options):
    crashes = [{"nodes": "all", "failure": 0.1, "memory": False}]
    scenario = unicycles({"runs": 2, "channel.loss": 0.2, "channel.crashes": crashes})
    protocols = [{"name": name} for name in ALL] + [unequal_horizons(scenario)]
    assert_a_draw_is_the_same_alone(scenario, [own | options for own in protocols], 3)


@pytest.fixture
def example():
    yield runpy.run_path(str(Path(__file__).parents[3] / "examples/team_protocol.py"))
    del DEFINED["wary"]


def test_a_users_protocol_can_be_audited(example):
    scenario = example["scenario"].set({"steps": 10, "draws": 2})
    table = netsim.simulate(scenario, [example["Wary"], "local"]).summary()
    assert table.overconfidence[0] <= 1 + 1e-9 and table.true_rmse[0] < 0.7 * table.true_rmse[1]


def test_a_users_protocol_on_lanes_can_do_what_naive_does():
    class Trusting(netsim.Protocol):
        in_teams = True
        on_lanes = True

        def update(self, node, prediction, measurement):
            estimate = prediction.update(measurement)
            heard = yield netsim.When(node.has_listeners, (estimate, node.sightings))
            for message, arrived in zip(heard, heard.arrived, strict=True):
                theirs, their_sightings = message.payload
                for sighting in node.sightings + their_sightings:
                    if sighting.joins(node.index, message.sender):
                        assert (np.isnan(sighting.z[:, 0, 0]) != sighting.taken).all()
                        both = {node.index: estimate, message.sender: theirs}
                        innovation, H, R = sighting.linearised(both)
                        own, other, P = H[node.index], H[message.sender], estimate.covariance
                        D = own @ P @ own.mT + other @ theirs.covariance @ other.mT + R
                        K = P @ own.mT @ np.linalg.inv(D)
                        mean, P = estimate.mean + K @ innovation, P - K @ D @ K.mT
                        fused = netsim.Gaussian.from_covariance(mean, P)
                        estimate = netsim.where(arrived, fused, estimate)
            return estimate

    data = netsim.simulate(unicycles(), [Trusting, "naive"]).data
    for name in "estimate", "variance", "bytes_sent":
        np.testing.assert_allclose(data[name][0], data[name][1], rtol=1e-8)


def test_a_message_holds_the_estimate_and_each_sighting():
    sent = netsim.simulate(points(), ["ci", "dcl"]).data.bytes_sent
    estimate, sighting, factor = 5, 6, 4
    assert (sent[0] == 8 * (estimate + sighting)).all()
    assert (sent[1] == 8 * (4 * (estimate + factor) + sighting)).all()
