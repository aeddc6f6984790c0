"""Programs that were written for the first release still work."""

import sys

import numpy as np
import pytest
from scenarios import tracking

import netsim
from netsim.agents.protocol import DEFINED
from netsim.agents.protocols.catalogue import LATER
from netsim.experiments.cli.arguments import load_plugin
from netsim.experiments.report import glossary

PLUGIN = """
import netsim

class Mine(netsim.Protocol):
    "Says nothing."
    name = {!r}

    def update(self, node, prediction, measurement):
        return prediction.update(measurement)
"""


@pytest.mark.parametrize("name", LATER)
def test_a_users_protocol_keeps_a_name_that_is_now_built_in(name, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "mine.py").write_text(PLUGIN.format(name))
    try:
        load_plugin(tmp_path / "mine.py")
        with pytest.warns(netsim.InputWarning, match=f"'{name}' is your own protocol"):
            result = netsim.simulate(tracking(steps=3), [name, "local"])
        assert glossary.protocol(name, name, False) == "Says nothing."
    finally:
        del DEFINED[name]
    np.testing.assert_allclose(*result.data.mse)
    with pytest.warns(netsim.InputWarning, match=f"your protocol {name}, but no code"):
        netsim.Result(result.data).scenario()


def test_a_protocol_may_keep_its_own_generator_on_the_node():
    class Noisy(netsim.Protocol):
        def start(self, node):
            node.rng = np.random.default_rng(5)

        def update(self, node, prediction, measurement):
            return prediction.with_mean(prediction.mean + node.rng.random())

    with pytest.warns(netsim.InputWarning, match="do not come from the scenario's seed"):
        data = netsim.simulate(tracking(steps=1), [Noisy]).data
    assert (data.estimate == np.random.default_rng(5).random()).all()


def test_whole_component_sizes_are_integers():
    scenario = tracking(steps=2, channel={"outages": [{"nodes": [0], "first": 2}]})
    sizes = netsim.simulate(scenario, ["local"]).data.component_size
    assert np.bincount(sizes.values.ravel()).tolist() == [0, 1, 0, 0, 4, 5]


def test_the_tables_keep_pydantics_methods():
    channel = netsim.Channel(failure=0.3, loss=0.0, outages=[{"nodes": [0], "first": 2}])
    changed = {"failure": 0.3, "outages": ({"first": 2, "nodes": ("0",)},)}
    assert channel.model_dump(exclude_unset=True) == changed | {"loss": 0}
    assert channel.model_dump(exclude_defaults=True) == changed
    assert channel.model_dump(include={"burst", "delay"}) == {"burst": None, "delay": 0}
    assert "burst" not in channel.model_dump(exclude_none=True)
    assert netsim.Channel.model_validate(channel.model_dump()) == channel
    assert netsim.Channel.model_validate_json(channel.model_dump_json(indent=1)) == channel
    assert channel.model_copy() == channel.model_copy(deep=True) == channel
    scenario = netsim.load_scenario("link-failure", {"steps": 2, "draws": 1})
    twin = netsim.Scenario.model_validate(scenario.model_dump(exclude_unset=True))
    assert netsim.simulate(twin, ["kla"]).data.mse.equals(
        netsim.simulate(scenario, ["kla"]).data.mse
    )


def test_a_plain_subclass_of_a_table_gains_keys_from_its_annotations():
    class Later(netsim.Scenario):
        novelty: int = 0
        tags: list[str] = []  # noqa: RUF012

    class Lossy(netsim.Channel):
        owner: str

        def __init__(self, percent):
            super().__init__(loss=percent / 100, owner="me")

    class Lossier(Lossy):
        pass

    given = tracking(steps=2).given()
    later = Later(novelty=1, channel=Lossier(50), **given)
    assert (later.novelty, later.tags, Later(**given).novelty) == (1, [], 0)
    assert (later.channel.loss, later.channel.owner) == (0.5, "me")
    with pytest.raises(netsim.InputError, match="novelty: "):
        Later(novelty="much", **given)
    expected = netsim.simulate(tracking(steps=2, channel={"loss": 0.5}), ["kla"])
    assert netsim.simulate(later, ["kla"]).data.mse.equals(expected.data.mse)
