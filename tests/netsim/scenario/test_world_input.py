"""Bad input in the keys of the world is refused by name, and good input can be swept and stored."""

import re

import numpy as np
import pytest
from scenarios import XY, six_nodes, tracking

import netsim
from netsim.experiments.checkup import checkup
from netsim.experiments.provenance import fingerprint

LINE, SQUARE = [[0, 0, 0], [10, 5, 5]], [[0, 0], [9, 0], [9, 9], [0, 9]]
CURVED = {"system.F": None, "system.f": np.tanh, "exact": False}
CV, TURN = {"model": "constant_velocity", "q": 1}, {"model": "coordinated_turn", "q": 1}

BAD = [
    ({"truth.x0": [1, 2]}, "truth.x0: expected a list of 4 numbers, found a list of 2"),
    ({"truth.F": np.eye(3)}, "truth.F: expected a 4 × 4 matrix, found 3 × 3"),
    ({"truth.Q": -1}, "truth.Q: expected a positive semidefinite"),
    ({"truth.Q": lambda k: 5 - k}, "truth.Q(6): expected a positive semidefinite"),
    ({"truth.q": 1}, "truth.q: needs a named motion model; give Q"),
    ({"system": CV, "truth": {"q": 1, "Q": 1}}, "truth.Q: does not go with q"),
    ({"system": CV, "truth.q_turn": 1}, 'truth.q_turn: needs model = "coordinated_turn"'),
    ({"truth.B": np.eye(4)}, "truth.B: has no effect without u"),
    ({"system.u": [0] * 4, "truth.B": [[1]] * 4}, "truth.B: expected 4 columns"),
    ({"truth.u": np.ones((3, 4))}, "truth.u: expected a row for each of 10 steps, found 3"),
    ({"truth": {"f": np.tanh, "F": np.eye(4)}}, "truth.F: does not go with f"),
    ({"truth.vectorized": True}, "truth.vectorized: has no effect without f"),
    ({"truth.pth": LINE}, "truth: unknown key 'pth'; did you mean 'path'?"),
    ({"truth": {"path": LINE, "Q": 0}}, "truth.Q: has no effect with path"),
    ({"truth.path": LINE, "steps": 11}, "truth.path: expected times that cover the run's 1 to 11"),
    ({"truth.path": [[2, 0, 0], [10, 5, 5]]}, "found 2 to 10 s"),
    ({"truth.path": LINE[::-1]}, "truth.path: expected rising times, found 0 s after 10 s"),
    ({"truth.path": [1, 2]}, "truth.path: expected rows of a time and states"),
    ({"truth.path": lambda t: [t] * 5}, "truth.path: expected at most 4 states, found 5"),
    ({"truth.path": lambda t: [t] * (2 + (t > 3))}, "truth.path: at 4 s, expected a list of 2"),
    ({"truth.path": lambda t: t}, "truth.path: expected every measured state, found only the f"),
    ({"truth.path": LINE, "sensors.1.H": lambda k: [[0, 1, 0, k // 7]]}, "'b' needs state 3"),
    ({"truth.path": LINE, "sensors.1.H": None, "sensors.1.h": np.prod}, "needs state 2"),
    ({"truth.path": LINE, "sensors.1.view": SQUARE, "sensors.1.states": [0, 3]}, "needs state 3"),
    ({"priors": [{"nodes": ["a"], "x0": [1]}]}, "priors.0.x0: expected a list of 4 numbers"),
    ({"priors": [{"nodes": ["a"], "P0": np.eye(2)}]}, "priors.0.P0: expected a 4 × 4 matrix"),
    ({"priors": [{"nodes": ["z"], "P0": 1}]}, "priors.0.nodes: unknown node 'z'"),
    ({"priors": [{"nodes": "all", "P0": 1}] * 2}, "priors.1.nodes: node 'a' has a prior already"),
    ({"priors": [{"nodes": "all"}]}, "priors.0: expected x0, P0 or draw"),
    ({"priors": {"nodes": "all", "P0": 1}}, "priors: expected a list"),
    ({"priors": [{"nodes": "all", "x0": [0] * 4, "draw": True}]}, "priors.0.x0: has no effect"),
    (
        {"priors": [{"nodes": "all", "draw": True}], "truth.path": [[1, 0, 0], [10, 5, 5]]},
        "priors.0.draw: needs the true start",
    ),
    ({"sensors.0.view": SQUARE[:2]}, "sensors.0.view: expected a polygon of at least 3 corners"),
    ({"sensors.0.view": [[0, 0], [1, 1], [3, 3]]}, "sensors.0.view: expected a polygon with an"),
    ({"sensors.0.view": sorted(SQUARE)}, "sensors.0.view: expected the corners in order"),
    ({"sensors.0.view": SQUARE, "sensors.0.states": [1]}, "sensors.0.states: a view needs the two"),
    ({"sensors.0.detection": 1.5}, "sensors.0.detection: expected less than or equal to 1"),
    ({"sensors.0.every": 0}, "sensors.0.every: expected greater than or equal to 1"),
    ({"sensors.0.phase": 1}, "sensors.0.phase: has no effect without every"),
    ({"sensors.0.phase": 3, "sensors.0.every": 3}, "sensors.0.phase: expected less than every = 3"),
    ({"sensors.0.correlation": 1.1}, "sensors.0.correlation: expected less than or equal to 1"),
    ({"sensors.0.true_h": np.eye(4)}, "sensors.0.true_h: expected a 1 × 4 matrix"),
    ({"sensors.0.true_h": lambda x: x[:2]}, "sensors.0.true_h: expected 1 number, as in the filt"),
    ({"sensors.0.true_h": lambda x: x[0]}, "or a function for true_h"),
    ({"sensors.0.true_h": lambda x, k: x[0]}, "true_h: expected a function of x, which may also"),
    ({"sensors.0.true_h": lambda x, position: x[0]}, "sensors.0: this sensor uses its node's pos"),
    ({"truth.path": LINE, "sensors.0.true_h": [[1, 0, 1, 0]]}, "needs state 2"),
    ({"truth.path": LINE, "sensors.0.true_h": lambda x: x[3]}, "needs state 3"),
    ({"sensors.0.true_R": [1, 2]}, "sensors.0.true_R: expected a 1 × 1 matrix"),
    ({"sensors.0.outliers.share": 0.1}, "sensors.0.outliers.scale: this key is required"),
    ({"sensors.0.resolution": 0}, "sensors.0.resolution: expected a step above 0"),
    ({"sensors.0.faults": [{"first": 3}]}, "sensors.0.faults.0: expected an offset or a gain"),
    ({"sensors.2.faults": [{"offset": 1}]}, "sensors.2.faults.0.offset: expected a list of 2"),
    ({"sensors.0.faults": [{"first": 3, "last": 2, "gain": 2}]}, "faults.0.last: expected at l"),
    ({"sensors.0.reading": lambda z: z}, "sensors.0.reading: expected a function of (z, x, step"),
    ({"sensors.0.vectorized": True}, "sensors.0.vectorized: has no effect without h"),
    ({"system.F": lambda x: np.eye(4) @ x}, "system.F: expected a matrix or a function of the st"),
    ({"system.F": lambda x: 0.9 * x}, "goes under the key f"),
    ({"system.F": lambda s, k: s}, "goes under the key f"),
    ({"truth.F": lambda s: [s[1], s[0], 0, 0]}, "goes under the key f"),
    ({"sensors.0.H": lambda x: x[0]}, "goes under the key h"),
    ({"system.f": np.tanh}, "system.F: does not go with f"),
    ({"system.jacobian": np.diag}, "system.jacobian: has no effect without f"),
    (CURVED | {"system.f": lambda x: x[:3]}, "system.f: expected a list of 4 numbers"),
    (CURVED | {"system.f": lambda x, k, u: x}, "system.f: expected a function of (x, k)"),
    (CURVED | {"system.jacobian": np.cos}, "system.jacobian: expected a 4 × 4 matrix"),
    (CURVED | {"system.f": np.sum, "system.vectorized": True}, "system.f: with vectorized, exp"),
    ({"system": TURN}, "system.q_turn: this key is required"),
    ({"system": TURN | {"q_turn": 1, "axes": 3}}, "system.axes: does not go with model"),
    ({"system.groups": {"a": [4]}}, "system.groups.a: expected states from 0 to 3, found 4"),
    ({"system.groups": {"a": [1, 1]}}, "system.groups.a: expected a list of different states"),
    ({"system.groups": {"true": [1]}}, "system.groups.true: expected a name"),
    ({"system": CV | {"groups": {"a": ["vxx"]}}}, "unknown state 'vxx'; did you mean 'vx'?"),
    (CURVED | {"exact": True}, "holds for linear dynamics; the system's are not"),
    ({"truth.f": np.tanh}, "holds for linear dynamics; the truth's are not"),
    ({"sensors.0.resolution": 1}, "exact: the audit adds up the effects of single noises"),
    ({"sensors.0.outliers": {"share": 0.1, "scale": 3}}, "node 'a' has one with outliers"),
    ({"sensors.0.view": SQUARE}, "node 'a' has a nonlinear one, a sensing range or a view"),
]


@pytest.mark.parametrize(("changes", "message"), BAD, ids=[message[:50] for _, message in BAD])
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(netsim.InputError, match=re.escape(message)):
        six_nodes(changes)


def test_a_function_that_may_be_of_the_step_or_of_the_state_gets_a_warning():
    system = netsim.System(F=lambda x: 1 / x, Q=1, x0=1, P0=1)
    with pytest.warns(netsim.InputWarning, match="F is called with the step"):
        tracking(system=system, sensors=[])


@pytest.mark.parametrize(
    "changes",
    [{"truth.q": 2}, {"priors": [{"nodes": [0], "draw": True}]}, {"sensors.0.detection": 0.5}],
)
def test_a_recording_refuses_what_only_a_simulation_has(changes):
    scenario = tracking(measurements={"file": np.array([[1, 0, 3.0], [8, 2, 1.0]])})
    with pytest.raises(netsim.InputError, match=f"^{next(iter(changes)).split('.')[0]}.*: "):
        scenario.set(changes)


def test_a_flaw_after_the_last_step_gets_a_warning():
    scenario = tracking().set({"sensors.0.faults": [{"first": 9, "gain": 2}]})
    with pytest.warns(netsim.InputWarning, match="sensors.0.faults.0 has no effect"):
        netsim.simulate(scenario, ["local"])


def flawed():
    keys = {"outliers": netsim.Outliers(share=0.2, scale=3), "faults": [netsim.Fault(gain=2)]}
    return tracking(
        truth=netsim.Truth(x0=[1, 2, 3, 4], q=1),
        priors=[netsim.Prior(nodes=[0], P0=3, draw=True)],
        sensors=[netsim.Sensor(nodes=[0], H=XY, R=1, **keys)],
        steps=4,
    )


@pytest.mark.parametrize(
    "key",
    [
        *("truth.q", "truth.x0.0", "priors.0.P0", "sensors.0.true_R", "sensors.0.detection"),
        *("sensors.0.outliers.share", "sensors.0.faults.0.gain", "sensors.0.resolution"),
    ],
)
def test_each_key_can_be_swept_and_is_in_the_fingerprint(key):
    result = netsim.sweep(flawed(), ["local"], {key: [0.1, 0.9]}, workers=1, progress=False)
    assert result.summary().position_rmse.nunique() == 2
    first, second = (
        fingerprint.of_cells(flawed().set({key: v}), [], {}, {}).keys for v in (0.1, 0.9)
    )
    assert first != second


def test_the_check_shows_the_world_only_where_it_differs():
    text = " ".join(checkup(flawed()).split())
    assert "Groups position (x, y), velocity (vx, vy)" in text
    assert "Truth a fixed start; its own x0, q" in text
    assert "Priors own ones at 0; 1 drawn about the truth" in text
    assert "Flaws sensors.0, on 0: outliers, faults" in text
    assert not re.search("Groups|Truth|Priors|Flaws", checkup(six_nodes()))
    assert "nonlinear dynamics" in checkup(six_nodes(CURVED))
