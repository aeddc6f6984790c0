"""A setting that has no effect gets a warning. Any other warning fails these tests."""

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
