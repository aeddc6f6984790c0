"""A setting that has no effect gets a warning. Any other warning fails these tests."""

import networkx as nx
import pytest
from scenarios import tracking

import netsim

LINK = {"links": [[0, 1]]}


def errors(channel=None, protocol="ici"):
    scenario = tracking(steps=3, channel=channel or {})
    return netsim.simulate(scenario, [protocol]).data.mse.values.tolist()


@pytest.mark.parametrize(
    ("key", "channel"),
    [
        ("burst", {"burst": 3}),
        ("changes", {"changes": "tick"}),
        ("per_link.0", {"per_link": [LINK]}),
        ("per_link.0.burst", {"per_link": [LINK | {"burst": 3}]}),
        ("per_link.0.falloff", {"per_link": [LINK | {"falloff": 3}]}),
        ("outages.0", {"outages": [{"nodes": [0], "first": 4}]}),
        ("outages.0", {"outages": [{"nodes": range(5)}]}),
        ("crashes.0", {"crashes": [{"nodes": [0], "first": 4}]}),
    ],
)
def test_a_channel_setting_without_effect_is_named_and_has_none(key, channel):
    with pytest.warns(netsim.InputWarning, match=f"^channel.{key} has no effect"):
        assert errors(channel) == errors()


BOTH = {"links": [[0, 1], [1, 2]]}
BACK = {"links": [[1, 0]], "loss": 0}


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ([LINK | {"loss": 1}, LINK | {"loss": 0}], "later tables"),
        ([BOTH | {"loss": 1}, LINK | {"loss": 0}, {"links": [[1, 2]], "loss": 0}], "later tables"),
        ([LINK | {"loss": 1, "delay": 0}, BOTH | {"loss": 0}], "later tables"),
        ([LINK | {"loss": 1}, BACK], "only a directed network"),
    ],
)
def test_a_per_link_table_that_a_later_one_hides_is_named(tables, reason):
    with pytest.warns(netsim.InputWarning, match=f"^channel.per_link.0.loss has no eff.*{reason}"):
        assert errors({"per_link": tables}) == errors()


def test_the_other_direction_is_named_even_if_the_table_has_more_links():
    with pytest.warns(netsim.InputWarning, match=r"no effect on the link \['0', '1'\]"):
        errors({"per_link": [BOTH | {"loss": 1}, BACK]})


def test_exceptions_other_keys_and_directed_links_hide_nothing():
    errors({"per_link": [BOTH | {"loss": 1}, LINK | {"loss": 0}]})
    errors({"per_link": [LINK | {"failure": 0.5}, BACK]})
    channel = {"per_link": [LINK | {"loss": 1}, BACK]}
    scenario = tracking(network=nx.DiGraph([(0, 1), (1, 0)]), sensors=[], channel=channel)
    received = netsim.simulate(scenario, ["kla"]).data.messages_received.sum("step")
    assert (received.values.ravel() > 0).tolist() == [True, False]


@pytest.mark.parametrize(
    ("base", "option", "value"),
    [
        ({"name": "ici", "weights": "fast"}, "solver", "cvxpy"),
        ({"name": "ici", "weights": "uniform"}, "floor", 0.1),
        ({"name": "kla"}, "max_degree", 7),
        ({"name": "kla"}, "filter", "ukf"),
    ],
)
def test_an_option_without_effect_is_named_and_has_none(base, option, value):
    with pytest.warns(netsim.InputWarning, match=f"^protocols.{base['name']}.{option} has no eff"):
        assert errors(protocol=base | {option: value}) == errors(protocol=base)


def test_a_sweep_warns_only_of_what_has_no_effect_at_every_point():
    scenario = tracking(steps=2, channel={"burst": 3, "outages": [{"nodes": [0], "first": 3}]})
    vary = {"channel.failure": [0, 0.2], "steps": [2, 3]}
    netsim.sweep(scenario, ["kla"], vary, workers=1, progress=False)
    with pytest.warns(netsim.InputWarning) as told:
        netsim.sweep(scenario, ["kla"], {"steps": [2, 3]}, workers=1, progress=False)
    assert [str(w.message) for w in told] == ["channel.burst has no effect without failure"]
