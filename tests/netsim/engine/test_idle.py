"""A protocol that never receives anything is named, and so is a sensor that never reads."""

import networkx as nx
import pytest
from scenarios import X, tracking

import netsim
from netsim.experiments.sweeps import running

FAR_AWAY = [[1e5, 1e5], [1e5, 2e5], [2e5, 2e5]]


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ({"channel": {"delay": 5}}, "came too late"),
        ({"channel": {"loss": 1}}, "were lost"),
        ({"network": nx.empty_graph(5)}, "no link was up"),
    ],
)
def test_a_protocol_that_never_receives_anything_is_named(settings, why):
    with pytest.warns(netsim.InputWarning, match=f"^ici never received a message: .*{why}"):
        data = netsim.simulate(tracking(steps=3, **settings), ["ici", "local"]).data
    assert data.mse[0].values == pytest.approx(data.mse[1].values)


@pytest.mark.parametrize(
    "keys", [{"view": FAR_AWAY}, {"detection": 0}, {"reading": lambda z, x, step, rng: None}]
)
def test_a_sensor_that_never_reads_is_named(keys):
    sensors = [netsim.Sensor(nodes=[0], H=X, R=1), netsim.Sensor(nodes=[1, 2], H=X, R=1, **keys)]
    with pytest.warns(netsim.InputWarning, match=r"^sensors\.1 never gave a reading"):
        netsim.simulate(tracking(steps=3, sensors=sensors), ["local"])


def test_one_message_or_reading_in_any_block_is_enough(monkeypatch):
    monkeypatch.setattr(running, "block_draws", lambda plan, methods: 1)
    sensors = [netsim.Sensor(nodes=[0], H=X, R=1, detection=0.3)]
    settings = {"network": nx.path_graph(2), "channel": {"failure": 0.7}, "sensors": sensors}
    data = netsim.simulate(tracking(steps=1, draws=9, **settings), ["ici"]).data
    assert (data.messages_received.sum(["step", "node"]) == 0).any()


def test_a_sweep_names_only_what_is_idle_at_every_point():
    def swept(vary):
        netsim.sweep(tracking(steps=2, channel={"loss": 1}), ["ici"], vary, workers=1)

    swept({"channel.loss": [0, 1], "sensors.0.detection": [0, 1]})
    with pytest.warns(netsim.InputWarning, match="^ici never received") as told:
        swept({"seed": [1, 2]})
    assert len(told) == 1
