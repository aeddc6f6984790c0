"""Nothing that a protocol is handed can change another node, another protocol or the world."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr
from scenarios import X, Y, tracking

import netsim


def spoil(value, seen):
    """Try to write to every array, list and dict that public names lead to."""
    if id(value) in seen:
        return
    seen[id(value)] = value
    if isinstance(value, np.ndarray):
        with suppress(ValueError):
            value[...] = ~value if value.dtype == bool else value + 1
    elif isinstance(value, Mapping | list | tuple | set):
        for item in list(value.values() if isinstance(value, Mapping) else value):
            spoil(item, seen)
        spoil(getattr(value, "arrived", None), seen)
        with suppress(AttributeError):
            value.clear()
    elif type(value).__module__.startswith("netsim."):
        for name in dir(value):
            if not name.startswith("_") and name != "rng":
                with suppress(netsim.InputError):
                    spoil(getattr(value, name), seen)


class Careful(netsim.Protocol):
    needs = ("node_count", "max_degree")

    def touch(self, *handed):
        pass

    def update(self, node, prediction, measurement):
        own = prediction.update(measurement).information()
        for _ in range(node.rounds):
            sent = own.gaussian()
            heard = yield sent, measurement, own, netsim.Means(sent.mean.copy())
            parts = [own, *(message.payload[0].information() for message in heard)]
            own = netsim.intersect(parts, "uniform", arrived=heard.arrived)
            sizes = [message.size for message in heard]
            node.record("bytes", sum(map(np.multiply, sizes, heard.arrived)))
            node.record("links", sum([*node.links.values(), *node.sources.values()]))
            self.touch(heard, node)
        ahead = node.dynamics.into(node.step + 1)
        self.touch(prediction, measurement, ahead, node.dynamics.prior(node.step), node.turns())
        return own.gaussian()


class Careless(Careful):
    def touch(self, *handed):
        spoil(handed, {})


CRASHES = [{"nodes": [1, 2], "first": 2, "last": 2, "memory": False}]
WORLDS = {
    "plain": {},
    "troubled": {"channel": {"failure": 0.3, "loss": 0.2, "crashes": CRASHES}},
    "nonlinear": {
        "system": netsim.System(f=lambda x: np.sin(x), Q=1, u=[1, 0, 0, 0], x0=[0] * 4, P0=1),
        "sensors": {0: netsim.Sensor(h=np.tanh, R=1), 2: netsim.Sensor(H=Y, R=1, true_R=2)},
    },
    "changing": {"sensors": [netsim.Sensor(nodes="all", H=lambda k: X, R=4, detection=0.7)]},
}


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("on_lanes", [False, True])
def test_writing_to_all_that_a_protocol_is_handed_changes_nothing(world, on_lanes, monkeypatch):
    monkeypatch.setattr(Careful, "on_lanes", on_lanes)
    scenario = tracking(steps=3, rounds=2, draws=2, **WORLDS[world])
    expected = netsim.simulate(scenario, [Careful(label="mine"), "kla", "centralized"]).data
    found = netsim.simulate(scenario, [Careless(label="mine"), "kla", "centralized"]).data
    xr.testing.assert_equal(found, expected)


class Remembering(netsim.Protocol):
    """It shifts its estimate by what it remembers, which a crash must reset."""

    on_lanes = True

    def update(self, node, prediction, measurement):
        return prediction.with_mean(prediction.mean + self.remembered(node))


class InAnOption(Remembering):
    age: int = 0

    def remembered(self, node):
        self.age += 1
        return self.age


class InAListOption(Remembering):
    steps: list | None = None

    def __post_init__(self):
        self.steps = self.steps or []

    def remembered(self, node):
        self.steps.append(node.step)
        return len(self.steps)


class SetOnlyAtTheStart(Remembering):
    born: int = 0

    def start(self, node):
        self.born = node.step

    def remembered(self, node):
        return self.born


class OnTheNode(Remembering):
    def start(self, node):
        node.born = node.step

    def remembered(self, node):
        return node.born


CRASHING = {"crashes": [{"nodes": "all", "failure": 0.05, "memory": False}]}


@pytest.mark.parametrize("kind", [InAnOption, InAListOption, SetOnlyAtTheStart, OnTheNode])
def test_a_crash_resets_state_wherever_it_is_kept(kind):
    class OneAtATime(kind):
        on_lanes = False

    data = netsim.simulate(tracking(steps=5, draws=6, channel=CRASHING), [kind, OneAtATime]).data
    assert not data.alive.all()
    np.testing.assert_allclose(*data.estimate)


def test_a_protocol_without_state_stays_on_lanes():
    lanes = set()

    class Stateless(Remembering):
        weights: tuple = (np.ones(2), [1, 2])

        def remembered(self, node):
            lanes.add((node.step, *node.lanes))
            return 0

    netsim.simulate(tracking(steps=5, draws=6, channel=CRASHING), [Stateless])
    assert (5, 6) in lanes
