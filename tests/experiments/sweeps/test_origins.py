"""A result gives back its scenario, or says why it cannot."""

import pickle
import shutil
import warnings
from pathlib import Path
from unittest.mock import Mock

import networkx as nx
import pytest
import spread
import xarray as xr
from scenarios import tracking

import netsim
from netsim.agents.protocols.catalogue import BUILT_IN
from netsim.experiments import origins
from netsim.experiments.provenance import corrections
from netsim.experiments.sweeps import workers

STORED = Path(__file__).resolve().parents[2] / "support" / "stored-1"
QUIET = {"workers": 1, "progress": False}
VARY = {"channel.failure": [0.2, 0.6], "rounds": [1, 2]}


def described_only(result):
    """As format 1 holds the scenario, with today's numerics."""
    data = result.data.copy()
    del data.attrs["origin"]
    return netsim.Result(data)


@pytest.mark.parametrize("how", ["fresh", "loaded", "unfinished", "pickled"])
def test_a_sweep_gives_back_its_scenario_and_that_of_a_point(how, tmp_path):
    result = netsim.sweep(tracking(draws=2), ["kla"], VARY, folder=tmp_path, **QUIET)
    if how == "unfinished":
        (tmp_path / "results.nc").unlink()
    kept = {"fresh": result, "pickled": pickle.loads(pickle.dumps(result))}.get(how)
    kept = kept or netsim.load(tmp_path)
    xr.testing.assert_equal(netsim.sweep(kept.scenario(), **QUIET).data, result.data)
    point = kept.scenario(failure=0.6, rounds=1)
    expected = result.data.mse.sel({"channel.failure": 0.6, "rounds": 1}, drop=True)
    xr.testing.assert_equal(netsim.simulate(point).data.mse, expected)
    assert not point.sweep
    with pytest.raises(netsim.InputError, match="rounds is swept"):
        kept.scenario(failure=0.6)


def test_later_edits_do_not_reach_the_scenario_of_a_result():
    protocol, graph = BUILT_IN["kla"](), nx.cycle_graph(6)
    result = netsim.sweep(tracking(), [protocol], {"network": [graph]}, **QUIET)
    protocol.every = 2
    graph.remove_edge(0, 1)
    xr.testing.assert_equal(netsim.sweep(result.scenario(), **QUIET).data, result.data)


def test_code_comes_back_only_from_results_that_were_not_stored(tmp_path):
    result = netsim.simulate(tracking(network=lambda step, rng: nx.cycle_graph(6)), ["kla"])
    xr.testing.assert_equal(netsim.simulate(result.scenario()).data, result.data)
    result.save(tmp_path)
    with pytest.raises(netsim.InputError, match=r"their scenario: network\.graph is code"):
        netsim.load(tmp_path).scenario()


def test_a_scenario_too_large_to_store_is_named(monkeypatch):
    monkeypatch.setattr(origins, "_MOST_BYTES", 10)
    with pytest.raises(netsim.InputError, match="it takes more than"):
        netsim.Result(netsim.simulate(tracking(), ["local"]).data).scenario()


def test_moved_and_changed_files_and_a_users_protocol_are_noticed(command):
    assert command("run study.toml --protocols kla -o out --no-report").code == 0
    loaded = netsim.load("out")
    Path("moved").mkdir()
    shutil.move("links.txt", "moved")
    with pytest.raises(netsim.InputError, match=r"links\.txt, found none; if it has moved"):
        loaded.scenario()
    xr.testing.assert_equal(netsim.simulate(loaded.scenario(folder="moved")).data, loaded.data)
    Path("links.txt").write_text("a c\nc b\n")
    with pytest.raises(netsim.InputError, match=r"the content of links\.txt has changed"):
        loaded.scenario()

    class Still(netsim.Protocol):
        gain: float = 1.0

        def update(self, node, prediction, measurement):
            return prediction.with_mean(self.gain * prediction.mean)

    data = netsim.simulate(tracking(), [Still(gain=0.5)]).data
    with pytest.warns(netsim.InputWarning, match="the name of your protocol still, but no code"):
        xr.testing.assert_equal(netsim.simulate(netsim.Result(data).scenario()).data, data)


def test_a_later_correction_is_a_warning(monkeypatch):
    data = netsim.simulate(tracking(), ["kla"]).data
    mended = corrections.Correction(99, "kla is mended", lambda case: case.is_one_of("kla"))
    monkeypatch.setattr(corrections, "CORRECTIONS", (*corrections.CORRECTIONS, mended))
    with pytest.warns(netsim.InputWarning, match="may not give the stored numbers: kla is mended"):
        netsim.Result(data).scenario()


def test_the_first_releases_results_give_their_scenario_with_their_doubts():
    loaded = netsim.load(STORED / "finished")
    with pytest.raises(netsim.InputError, match=r"the place or the content of links\.txt"):
        loaded.scenario()
    with pytest.warns(netsim.InputWarning, match=r"links\.txt; .* eager.* bytes of their"):
        scenario = loaded.scenario(folder=STORED)
    again = netsim.sweep(scenario, ["hybrid", "centralized"], **QUIET).data.mse
    xr.testing.assert_allclose(again, loaded.data.mse.sel(protocol=again.protocol), rtol=1e-9)


@pytest.mark.parametrize("case", ["ticks", "amnesia", "directed", "redrawn", "bearing", "plume"])
def test_format_1_holds_enough_without_code_and_files(case):
    scenario = spread.scenario(case).set({"exact": False, "draws": 1})
    result = netsim.sweep(
        scenario, ["kla"], {"protocols.kla.mixing": ["uniform", "tamjidi"]}, **QUIET
    )
    with warnings.catch_warnings(action="ignore"):  # of the corrections since that format
        rebuilt = described_only(result).scenario()
    xr.testing.assert_equal(netsim.sweep(rebuilt, **QUIET).data, result.data)


def test_format_1_says_what_it_lacks():
    graph = nx.cycle_graph(6)
    nx.set_edge_attributes(graph, 0.5, "weight")
    for keys, vary, message in [
        ({"truth": {"f": abs}}, None, "only the name of truth.f"),
        ({"network": {"graph": graph, "weight": "delivery"}}, None, "lack the weights"),
        ({"channel": {"per_link": [{"links": [(0, 1)], "loss": 1}]}}, None, "per_link were set"),
        ({}, {"network": [graph, nx.path_graph(6)]}, "labels of the values of network"),
        ({}, {"protocols.local.name": ["ici", "kla"]}, "which options were set"),
    ]:
        result = netsim.sweep(tracking(**keys), ["local"], vary or {"seed": [1]}, **QUIET)
        with pytest.raises(netsim.InputError, match=message):
            described_only(result).scenario()
    result = netsim.sweep(tracking(), ["local"], {"rounds": [1, 2]}, **QUIET)
    with pytest.warns(netsim.InputWarning, match="whether tick was set"):
        described_only(result).scenario()


def test_a_protocol_added_to_a_finished_sweep_is_computed_alone(tmp_path, monkeypatch):
    scenario = tracking(draws=2)
    whole = netsim.sweep(scenario, ["kla", "ci"], VARY, **QUIET)
    netsim.sweep(scenario, ["kla"], VARY, folder=tmp_path, **QUIET)
    monkeypatch.setattr(workers, "simulate_block", spy := Mock(wraps=workers.simulate_block))
    netsim.sweep(scenario, ["kla", "ci"], VARY, folder=tmp_path, **QUIET)
    assert {method.label for call in spy.call_args_list for method in call[0][1]} == {"ci"}
    xr.testing.assert_equal(netsim.load(tmp_path).data, whole.data)
