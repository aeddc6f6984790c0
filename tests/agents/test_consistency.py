"""The exact audit on random systems, graphs and channels: who is honest, and who is not."""

import networkx as nx
import numpy as np
import pytest
from scenarios import XY, crowded, hostile, tracking

import netsim
from netsim.agents.protocols.catalogue import FOR_ONE_TARGET

CONSISTENT = [name for name, kind in FOR_ONE_TARGET.items() if kind.consistent]
VARIANTS = [
    {"name": "hcmci", "scale": "sensors"},
    {"name": "kla", "mixing": "uniform"},
    {"name": "kla", "mixing": "constant"},
    {"name": "safe_hybrid", "mixing": "tamjidi"},
    {"name": "safe_hybrid", "mixing": "uniform", "weights": "logdet"},
    {"name": "dhiwcf", "mixing": "uniform"},
    {"name": "gkcf", "mixing": "constant", "every": 2},
    {"name": "ici", "weights": "best", "floor": 0.05},
    {"name": "ci_dkf", "threshold": 0.1},
    {"name": "whs", "window": 0},
    {"name": "whs", "window": 1, "weights": "fast", "rounds": 1},
    {"name": "whs", "window": 2, "every": 2},
]


def worst(scenario, protocols):
    data = netsim.simulate(scenario, protocols).data
    return data.overconfidence.max(["draw", "step", "node"]).to_series()


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.filterwarnings("ignore:.*never received a message")  # some worlds have no link
def test_consistent_protocols_are_never_overconfident(seed):
    variants = [{**table, "label": str(table)} for table in VARIANTS]
    found = worst(hostile(seed), CONSISTENT + variants)
    assert found[~(found <= 1 + 1e-6)].to_dict() == {}


@pytest.mark.filterwarnings("ignore:.*(most of its messages|never received a message)")
@pytest.mark.parametrize("seed", range(8))
def test_nor_are_they_under_a_crowded_radio(seed):
    variants = [{**table, "label": str(table)} for table in VARIANTS]
    found = worst(crowded(hostile(seed)), CONSISTENT + variants)
    assert found[~(found <= 1 + 1e-6)].to_dict() == {}


def test_the_same_audit_flags_those_that_are_not():
    protocols = ["naive", "icf", "cm", "hybrid", {"name": "sqdf", "variant": "no"}]
    found = np.max([worst(hostile(seed), protocols) for seed in range(10)], axis=0)
    assert (found > 1.1).all()


@pytest.mark.filterwarnings("ignore:.*(most of its messages|never received a message)")
@pytest.mark.parametrize("seed", range(12))
def test_every_protocol_runs_under_every_channel(seed):
    scenario = hostile(seed).set({"exact": False, "rounds": 3, "runs": 2})
    if seed >= 8:
        scenario = crowded(scenario)
    names = [name for name in FOR_ONE_TARGET if name != "channel_filter"]
    data = netsim.simulate(scenario, names).data
    assert (np.isfinite(data.mse) == data.alive).all()


def test_safe_hybrid_is_honest_where_hybrid_stops_early():
    sensors = {0: netsim.Sensor(H=XY, R=1)}
    scenario = tracking(network=nx.lollipop_graph(5, 4), sensors=sensors, rounds=3, exact=True)
    found = worst(scenario, ["hybrid", "safe_hybrid", "whs"])
    assert found["hybrid"] > 1.2
    assert found[["safe_hybrid", "whs"]].max() <= 1 + 1e-6


def test_the_audit_gives_the_same_in_chunks(monkeypatch):
    scenario = tracking(steps=30, exact=True, channel={"failure": 0.3, "loss": 0.2})
    whole = netsim.simulate(scenario, ["hybrid", "whs"]).data
    monkeypatch.setattr("netsim.engine.passes._AUDIT_NUMBERS", 1)
    chunked = netsim.simulate(scenario, ["hybrid", "whs"]).data
    for name in ("true_mse", "overconfidence"):
        assert chunked[name].values == pytest.approx(whole[name].values, rel=1e-10)


def test_converged_hybrid_is_honest_only_without_delay():
    """A delayed exchange no longer keeps the sum, so the nodes agree on a wrong average."""
    system, sensors = netsim.System(F=1, Q=10, x0=0, P0=10), {0: netsim.Sensor(H=1, R=1)}
    star = {"system": system, "sensors": sensors, "network": nx.star_graph(5), "steps": 1}
    scenario = tracking(**star, rounds=300, tick=0.001, exact=True)
    assert worst(scenario.set({"channel.delay": 0.001}), ["hybrid"]).item() < 1 + 1e-6
    assert worst(scenario.set({"channel.delay": 0.005}), ["hybrid"]).item() > 1.01
