"""A user's functions are tried alone against among others, and twice on the same input."""

import functools
import itertools

import networkx as nx
import numpy as np
import pytest

import netsim


def world(system=None, sensor=None, **settings):
    motion = system or {"F": 0.9 * np.eye(2)}
    own = {
        "system": netsim.System(**motion, Q=0.1, x0=[1, 2], P0=1),
        "network": nx.path_graph(2),
        "sensors": [netsim.Sensor(nodes="all", **(sensor or {"H": [[1, 0]]}), R=1)],
        "steps": 4,
        "runs": 3,
        "draws": 2,
    }
    return netsim.Scenario(**own | settings)


def errors(scenario):
    return netsim.simulate(scenario, ["local"]).data.mse_by_run.values


def slope_by_largest(x):
    return np.array([[0 * x[0] + abs(x[0]).max(), 0 * x[1]]])


MIXING = {
    "system.f": lambda **keys: world(system={"f": lambda x: x / (1 + abs(x).max()), **keys}),
    "sensors.0.h": lambda **keys: world(sensor={"h": lambda x: x[0] + x.mean(), **keys}),
    "sensors.0.jacobian": lambda **keys: world(
        sensor={"h": lambda x: x[0] * abs(x[0]) / 2, "jacobian": slope_by_largest, **keys}
    ),
    "truth.f": lambda **keys: world(truth={"f": lambda x: -x if (x[0] > 1).any() else x, **keys}),
}


@pytest.mark.parametrize("key", MIXING)
def test_a_vectorized_function_that_mixes_its_columns_gets_one_at_a_time(key):
    with pytest.warns(netsim.InputWarning, match=f"^{key}: .*mixes the columns"):
        found = errors(MIXING[key](vectorized=True))
    np.testing.assert_allclose(found, errors(MIXING[key]()), rtol=1e-9)


def test_mixing_that_shows_only_in_the_run_is_refused():
    def later(x, step):
        return x if step < 3 else x - x.mean()

    with pytest.raises(netsim.InputError, match=r"system\.f: .*mixes the columns"):
        errors(world(system={"f": later, "vectorized": True}))


def counting(after=0):
    calls = itertools.count()
    return lambda x: x + max(next(calls) - after, 0)


@pytest.mark.parametrize(
    ("key", "make"),
    [
        ("system.f", lambda: world(system={"f": counting()})),
        ("system.f", lambda: world(system={"f": counting(after=40)})),
        ("sensors.0.h", lambda: world(sensor={"h": lambda x: x[0] + np.random.normal()})),
        ("sensors.0.jacobian", lambda: world(sensor={"h": np.sum, "jacobian": counting()})),
    ],
)
def test_a_model_that_answers_differently_the_second_time_is_refused(key, make):
    with pytest.raises(netsim.InputError, match=f"{key}: .*the same state"):
        errors(make())


def test_a_true_motion_may_be_random_but_is_then_not_repeatable():
    with pytest.warns(netsim.InputWarning, match=r"^truth\.f: .*the same state"):
        errors(world(truth={"f": lambda x: x + np.random.normal(size=2)}))


class Drifting:
    def __init__(self):
        self.drift = 0.0

    def __call__(self, z, x, step, rng):
        self.drift += 1
        return z + self.drift


def in_a_closure():
    drift = 0

    def reading(z, x, step, rng):
        nonlocal drift
        drift += 1
        return z + drift

    return reading


def in_a_default():
    def reading(z, x, step, rng, calls=[]):  # noqa: B006
        calls.append(step)
        return z + len(calls)

    return reading


STATEFUL = {
    "object": Drifting,
    "method": lambda: Drifting().__call__,
    "closure": in_a_closure,
    "default": in_a_default,
    "partial": lambda: functools.partial(in_a_default(), calls=[]),
}


@pytest.mark.parametrize("kept", STATEFUL)
def test_each_trial_and_node_has_its_own_state_in_a_reading(kept):
    scenario = world(sensor={"H": [[1, 0]], "reading": STATEFUL[kept]()})
    expected = errors(world(sensor={"H": [[1, 0]], "reading": lambda z, x, step, rng: z + step}))
    for _ in range(2):
        np.testing.assert_array_equal(errors(scenario), expected)


CALLS = itertools.count()


class OwnGenerator:
    def __init__(self):
        self.rng = np.random.default_rng(1)

    def __call__(self, z, x, step, rng):
        return x[:1] * 0 + self.rng.normal()


@pytest.mark.parametrize(
    "reading",
    [
        lambda z, x, step, rng: z + next(CALLS),
        lambda z, x, step, rng: z + np.random.normal(),
        OwnGenerator(),
    ],
)
def test_state_that_a_trial_cannot_have_to_itself_is_named(reading):
    scenario = world(sensor={"H": [[1, 0]], "reading": reading})
    with pytest.warns(netsim.InputWarning, match=r"^sensors\.0\.reading: .*other trials"):
        first = netsim.simulate(scenario, ["local"]).data.estimate.values[0]
    assert (first[0, 0, :, 0] != first[1, 0, :, 0]).all()


def test_a_function_for_the_graph_whose_state_the_draws_share_is_named():
    graph = nx.path_graph(9)

    def growing(step, rng):
        graph.add_edge(*rng.choice(9, 2, replace=False).tolist())
        return graph

    with pytest.warns(netsim.InputWarning, match=r"^network\.graph: .*other draws"):
        world(network=growing)
    world(network=lambda step, rng: nx.gnp_random_graph(9, 0.5, seed=rng))
