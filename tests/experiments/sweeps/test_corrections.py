"""Cells that a correction could change are computed again, and the old results are kept."""

import warnings

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scenarios import tracking
from troubled import Runaway, recorded

import netsim
from netsim.experiments.format_1.cells import numerics
from netsim.experiments.provenance import corrections
from netsim.experiments.provenance.corrections import Case, Correction

SWEEP = "sweep study.toml -j 1 --no-report -o out --vary channel.failure=0.2,0.6"
LINEUP = ["kla", {"name": "ici", "every": 2}, "centralized"]
SINGULAR = np.diag([1, 1, 1, 0])
ALL = {"kla", "ici", "centralized"}


class Restless(netsim.LinkModel):
    every_tick = True


def outdated(scenario):
    """The labels whose format-1 cells cannot be reused; "" is the truth and the links."""
    methods = {"": None} | {method.label: method for method in scenario._methods()}
    return {k for k, m in methods.items() if corrections.since(numerics({}), Case(scenario, m))}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, set()),
        ({"channel.failure": 0.3, "channel.burst": 3, "channel.loss": 0.1, "exact": True}, set()),
        ({"channel.delay": 0.2}, {"ici"}),
        ({"channel.per_link": [{"links": [(0, 1)], "jitter": 0.1}]}, {"ici"}),
        ({"channel.bytes_per_second": 1e3, "channel.crashes": [{"nodes": [1]}]}, {"kla", "ici"}),
        ({"channel.changes": "tick"}, {""}),
        ({"channel.models": [netsim.LinkModel()]}, set()),
        ({"channel.models": [Restless()]}, {""}),
        (
            {"channel": {"changes": "tick", "failure": 0.3, "burst": 3}, "tick": 0.01},
            {"", *ALL},
        ),
        ({"system.P0": SINGULAR}, ALL),
        ({"system": netsim.System(F=SINGULAR, Q=SINGULAR, x0=[0] * 4, P0=1)}, ALL),
        ({"sensors": {0: netsim.Sensor(h=np.linalg.norm, R=1)}}, ALL),
        ({"sensors.0.R": lambda step: 1.0}, {"", *ALL}),
        ({"network": lambda step, rng: nx.cycle_graph(5)}, {"", *ALL}),
        ({"network": {"generator": "erdos_renyi", "args": [5, 0.5]}}, set()),
        ({"network": {"generator": "erdos_renyi", "args": [5, 0.5, 1]}}, {"", *ALL}),
        ({"protocols": ["hybrid", "whs", "local", Runaway]}, {"hybrid", "whs", "runaway"}),
    ],
)
def test_each_correction_reaches_what_it_changes_and_no_more(changes, expected):
    assert outdated(tracking(protocols=LINEUP).set(changes)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [("0 1\n1 2\n2 3\n", False), ("3 2\n0 1\n1 2\n", True)],
)
def test_a_plain_edge_list_was_read_rightly_unless_it_starts_with_counts(text, expected, tmp_path):
    (tmp_path / "links.txt").write_text(text)
    with warnings.catch_warnings(action="ignore"):
        scenario = tracking(network={"file": tmp_path / "links.txt"}, protocols=LINEUP)
    assert bool(outdated(scenario)) == expected


@pytest.mark.parametrize(
    ("text", "degrees", "expected"),
    [
        ("id,lon,lat\n0,10,60\n", False, False),
        ("id,lon,lat\n0,10,60\n", True, True),
        ("id,lon,lat,fix\n0,10,60,1\n", False, True),
    ],
)
def test_places_are_read_again_if_they_are_projected_or_from_gps(text, degrees, expected, tmp_path):
    (tmp_path / "places.csv").write_text(text)
    network = {"positions": "places.csv", "radius": 1, "degrees": degrees}
    case = Case(tracking(network=network, sensors=[], folder=tmp_path), None)
    assert bool(corrections.since(corrections.numerics() | {"revision": 1}, case)) == expected


def test_recordings_and_divergences_are_computed_again(tmp_path):
    assert outdated(recorded(tmp_path, protocols=LINEUP)) == {"", *ALL}
    scenario = tracking(protocols=["kla"])
    assert corrections.since(numerics({}), Case(scenario, scenario._methods()[0], diverged=True))


@pytest.mark.parametrize(
    ("applies", "again"),
    [(lambda case: case.is_one_of("local"), "local"), (lambda case: not case.method, "truth and")],
)
def test_a_later_correction_replaces_only_its_cells(applies, again, command, computed, monkeypatch):
    command(SWEEP)
    before = netsim.load("out").data
    table = (*corrections.CORRECTIONS, Correction(99, "it was wrong", applies))
    with monkeypatch.context() as later:
        later.setattr(corrections, "CORRECTIONS", table)
        said = command(SWEEP).err
        assert f"Computing {again}" in said and "again: it was wrong." in said
        assert "4 of 4 draws" in said and "kept in out/earlier-1" in said and len(computed) == 8
        assert "Computing" not in command(SWEEP).err and len(computed) == 8
    xr.testing.assert_identical(netsim.load("out/earlier-1").data, before)
    after = netsim.load("out").data
    after.attrs["origin"] = after.origin.replace(
        ": 99,", f": {corrections.numerics()['revision']},"
    )
    xr.testing.assert_identical(after, before)
    assert "a later netsim" in command(SWEEP).err and len(computed) == 12


def test_other_random_numbers_replace_every_cell(command, computed, monkeypatch):
    command(SWEEP)
    monkeypatch.setattr(corrections, "random_streams", lambda: "other")
    said = command(SWEEP).err
    assert "NumPy's random numbers have changed" in said and "Reusing" not in said
    assert len(computed) == 8 and netsim.load("out/earlier-1").data.mse.notnull().all()


class Largest(netsim.Protocol):
    def update(self, node, prediction, measurement):
        return prediction.with_mean(np.maximum(prediction.update(measurement).mean, 0))


class OnLanes(Largest):
    on_lanes = True


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"exact": True}, set()),
        ({"exact": True, "system": netsim.System(F=9 * np.eye(4), Q=1, x0=[0] * 4, P0=1)}, ALL),
        ({"exact": True, "system.x0": [1e12] * 4}, ALL),
        ({"protocols": ["kla", Largest]}, set()),
        ({"protocols": ["kla", Largest], "exact": True}, {"largest"}),
        ({"protocols": ["kla", OnLanes]}, {"", "kla", "onlanes"}),
        ({"sensors.0.reading": lambda z, x, step, rng: z}, {"", *ALL}),
        ({"truth": {"f": lambda x: x, "vectorized": True}}, {"", *ALL}),
    ],
)
def test_what_the_checks_of_audits_and_of_users_code_reach(changes, expected):
    scenario = tracking(protocols=LINEUP).set(changes)
    methods = {"": None} | {method.label: method for method in scenario._methods()}
    stored = corrections.numerics() | {"revision": 1}
    found = {k for k, m in methods.items() if corrections.since(stored, Case(scenario, m))}
    assert found == expected
