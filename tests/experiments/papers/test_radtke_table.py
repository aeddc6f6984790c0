"""Radtke's examples A and B, against exact values from an independent implementation."""

import dataclasses

import numpy as np
import pytest

import netsim
from netsim.engine import noise, passes
from netsim.experiments.papers import radtke_setups as radtke
from netsim.experiments.papers.measures import mean

# A: MSE and ANEES. B: MSE after 1, 5 and 20 exchanges; later, `ci` has tied weights.
TABLE = {
    "track_fusion": (13.76, 1, 0.0999, 0.0999, 0.0999),
    "sqdf opt": (14.36, 1, 0.2670, 0.1204, 0.1022),
    "channel_filter": (14.36, 1, 0.2678, 0.1055, 0.1026),
    radtke.RB1: (15.94, 0.976, 0.2673, 0.1245, 0.1052),
    radtke.RB2: (16.11, 0.971, 0.2671, 0.1258, 0.1050),
    "sqdf rbp": (16.24, 0.963, 0.2670, 0.1351, 0.1171),
    "ci": (16.82, 0.833, 0.346, None, None),
    "sqdf qb": (17.37, 1.22, 0.2670, 0.1333, 0.1030),
    "sqdf no": (22.30, 2.16, 0.2670, 0.1333, 0.1030),
    "naive": (112.8, 31.0, 0.2776, 0.1440, 0.1145),
    "ci fast": (15.81, None, None, None, None),
}


def column(number):
    return {label: row[number] for label, row in TABLE.items() if row[number] is not None}


def assert_matches(values, expected):
    found = {label: mean(values.sel(protocol=label)).item() for label in expected}
    assert found == pytest.approx(expected, rel=0.005)


def test_two_nodes_that_take_turns_match_the_table(monkeypatch):
    # The audit gives no ANEES. With one run for each unit noise, the mean over runs is exact.
    runs = 2 + 100 * (2 + 1 + 1)

    def one_noise_a_run(plan, trials, bookmarks):
        assert passes.noise_count(plan) == runs
        units = noise._audited(plan, dataclasses.replace(trials, kind="noises"))
        return (np.sqrt(runs) * unit[..., 1:] for unit in units)

    monkeypatch.setattr(noise, "_sampled", one_noise_a_run)
    fast = {"name": "ci", "weights": "fast", "label": "ci fast"}
    protocols = [*radtke.protocol_tables(list(TABLE)[:-1], horizon=5), fast]
    data = netsim.simulate(radtke.two_nodes().set({"runs": runs}), protocols).data
    settled = data.sel(step=slice(81, 100))
    assert_matches(settled.true_mse, column(0))
    assert_matches(settled.anees, column(1))


@pytest.mark.parametrize(("number", "exchanges"), [(2, 1), (3, 5), (4, 20)])
def test_the_ring_matches_the_table(number, exchanges):
    protocols = radtke.protocol_tables(list(column(number)), horizon=11, period=10)
    data = netsim.simulate(radtke.ring().set({"runs": 1, "rounds": exchanges}), protocols).data
    assert_matches(data.true_mse.sel(step=10), column(number))
