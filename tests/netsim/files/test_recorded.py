"""Recorded measurements and truth, against FilterPy."""

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import predict, update
from scenarios import XY, X, Y

import netsim
from netsim import InputError, InputWarning

LOG = """time,node,z1,z2
1.9,0,4.4,NaN
0.2,0,1.0,2.0
0.5,1,3.5,
0.3,0,1.2,1.9
2.0,1,6.0,
0.7,0,,2.6
"""
# By step of 0.5 s: H, z less the bias, R, and how early. Node 1's sensor reads 2 too much.
R0 = [[1, 0.3], [0.3, 2]]
UPDATES = {
    1: [(XY, [1.0, 2.0], R0, 0.3), (XY, [1.2, 1.9], R0, 0.2), (X, [1.5], [[0.5]], 0)],
    2: [(Y, [2.6], [[2]], 0.3)],
    3: [],
    4: [(X, [4.4], [[1]], 0.1), (X, [4.0], [[0.5]], 0)],
}


def motion(t):
    Q = Q_continuous_white_noise(2, t, 0.3, block_size=2, order_by_dim=False)
    return np.kron([[1, t], [0, 1]], np.eye(2)), Q


def kalman():
    """FilterPy's means and covariances."""
    x, P, estimates = np.zeros(4), 10 * np.eye(4), []
    for readings in UPDATES.values():
        x, P = predict(x, P, *motion(0.5))
        for H, z, R, early in readings:
            F, Q = motion(early)
            H = H @ np.linalg.inv(F)
            x, P = update(x, P, np.array(z), R + H @ Q @ H.T, H)
        estimates.append((x, P))
    return map(np.array, zip(*estimates, strict=True))


def replayed(read, log, **measurements):
    scenario = read.scenario(
        system=netsim.constant_velocity(dt=0.5, q=0.3, P0=10),
        network={"edges": [[0, 1]]},
        sensors={0: netsim.Sensor(H=XY, R=R0), 1: netsim.Sensor(H=X, R=0.5, bias=2)},
        measurements={"file": read.file(log), **measurements},
        steps=None,
    )
    return netsim.simulate(scenario, ["centralized", "hybrid", "local"])


def test_an_untidy_log_gives_the_estimates_of_filterpy(read):
    means, covariances = kalman()
    data = replayed(read, LOG).data.sel(draw=0, node="1")
    for protocol in "centralized", "hybrid":
        own = data.sel(protocol=protocol)
        np.testing.assert_allclose(own.estimate, means, rtol=1e-7)
        np.testing.assert_allclose(own.reported_mse, np.einsum("kii->k", covariances), rtol=1e-7)


def test_errors_cover_the_states_that_the_interpolated_truth_gives(read):
    truth = read.file("t,x,y\n2,4,3\n0,0,1\n0.8,1.6,1.8\n", name="truth")
    data = replayed(read, LOG, truth=truth).data.sel(protocol="centralized", draw=0, node="0")
    means, covariances = kalman()
    errors = means[:, :2] - [[1, 1.5], [2, 2], [3, 2.5], [4, 3]]
    squares = np.einsum("ki,kij,kj->k", errors, np.linalg.inv(covariances[:, :2, :2]), errors)
    np.testing.assert_allclose(data.mse, (errors**2).sum(axis=1), rtol=1e-9)
    np.testing.assert_allclose(data.anees, squares / 2, rtol=1e-9)


def test_without_truth_the_metrics_are_those_that_need_none(read):
    result = replayed(read, LOG)
    assert not {"mse", "anees"} & {*result.data, *result.summary()}
    assert {"nis", "disagreement", "closeness"} <= set(result.summary())
    data = result.data.sel(draw=0)
    variance = 10 + 0.5**2 * 10 + 0.3 * 0.5**3 / 3  # of the first predicted x
    nis = data.nis.sel(protocol="local", node="1").values
    assert nis[0] == pytest.approx(1.5**2 / (variance + 0.5))
    assert np.isnan(nis[1:3]).all()
    apart = data.estimate.sel(protocol="local").diff("node").squeeze() / 2
    disagreement = data.disagreement.sel(protocol="local", node="0")
    np.testing.assert_allclose(disagreement, (apart**2).sum("state"))
    np.testing.assert_allclose(data.closeness.sel(protocol="hybrid"), 1)
    assert data.closeness.sel(protocol="local").max() < 0.99


def test_the_order_of_the_rows_changes_no_digit(read):
    header, *rows = LOG.splitlines()
    first, second = (replayed(read, "\n".join([header, *r])).data for r in (rows, rows[::-1]))
    np.testing.assert_array_equal(first.estimate, second.estimate)


def test_a_row_belongs_to_the_first_step_that_it_is_not_late_for(read):
    text = "0,0,1,1\n1,1,1,1\n1.011,2,1,1\n3.009,3,1,1\n"
    assert [row[:2] for row in read.recorded(text)] == [(1, 0), (1, 1), (2, 2), (3, 3)]


@pytest.mark.parametrize("cell", ["", "NaN", "nan", "NA", "n/a", "#N/A", "null"])
def test_a_missing_component_leaves_the_other(read, cell):
    text = f"1,0,{cell},2\n2,1,3,{cell}\n3,1,4,5\n"
    assert read.recorded(text) == [(1, 0, None, 2), (2, 1, 3, None), (3, 1, 4, 5)]


def test_the_origin_places_a_logs_own_clock(read):
    expected = [(1, 0, 1, 2), (3, 1, 3, 4)]
    since_1970 = "1700000000.1,0,1,2\n1700000002.1,1,3,4\n"
    with pytest.raises(InputError, match='past the run; set origin = "first"'):
        read.recorded(since_1970, origin=0)
    assert read.recorded(since_1970) == read.recorded(since_1970, origin="first") == expected
    assert read.recorded(since_1970, origin=1699999999.5) == expected
    dates = "2024-01-31 23:59:59,0,1,2\n2024-02-01 00:00:01,1,3,4\n"
    assert read.recorded(dates) == expected
    with pytest.warns(InputWarning, match="of 2 rows, left out 1 before the origin"):
        assert read.recorded(dates, origin="2024-02-01T00:00:00") == [(1, 1, 3, 4)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0,1,2\n1,0,1,2\n", "line 2: the same time, node and values"),
        ("t,node,x,y,std\n1,0,1,2,3\n2,0,1,2,3\n", "no sensor measures 'std'"),
    ],
)
def test_a_likely_slip_is_used_as_written_with_a_warning(read, text, message):
    with pytest.warns(InputWarning, match=message):
        assert len(read.recorded(text)) == 2


def test_steps_without_truth_have_no_error(read):
    with pytest.warns(InputWarning, match="no truth for 3 of 4 steps"):
        result = replayed(read, LOG, truth=read.file("0.9,2,2\n1.1,2,2\n", name="truth"))
    assert np.isnan(result.data.mse[0, 0, :, 0]).values.tolist() == [True, False, True, True]


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        ("recorded", "1,0,1,2\n2,9,1,2\n", "line 2: unknown node '9'"),
        ("recorded", "1 0 1 2\n2 1 5\n", "line 2: node '1' measures 2 values, found 1"),
        ("recorded", "t,node,z1,z2,std\n1,0,1,2,3\n", "measures 2 values, found 3.*columns"),
        ("recorded", "t,node,z2,z1\n1,0,1,2\n", "z2, z1 seem out of order"),
        ("recorded", "t,node,x,y\n1,0,inf,2\n", "line 2: column 3: expected a number"),
        ("truth", "1,0,0\n1,0,1\n1,0,2\n3,0,0\n", "line 2: its times cannot tell the rows apart"),
        ("truth", "t,id,x\n1,7,0\n3,7,0\n", "found a column of ids"),
        ("truth", ",x,y\n0,0,0\n1,0,0\n2,0,0\n3,0,0\n", "may hold row numbers or the time"),
        ("truth", "t,y,vy\n1,0,0\n3,0,0\n", "found no column for the first state, x"),
        ("truth", "10,0,0\n20,0,0\n", "expected times within the run's 1 to 3 s"),
        ("truth", "1,0,0,0,0,0\n3,0,0,0,0,0\n", "expected at most 4 states, found 5"),
    ],
)
def test_rows_that_do_not_fit_the_scenario_are_refused(read, reader, text, message):
    with pytest.raises(InputError, match=message):
        getattr(read, reader)(text)


def test_a_yardsticks_nis_comes_from_its_own_prediction_even_where_a_node_lost_its_memory(read):
    scenario = read.scenario(
        system=netsim.System(F=1, Q=1, x0=0, P0=1),
        network={"edges": [[0, 1]]},
        sensors={0: netsim.Sensor(H=1, R=2)},
        measurements={"file": read.file("time,node,z\n1,0,8\n3,0,10\n")},
        channel={"crashes": [{"nodes": [0], "first": 2, "last": 2, "memory": False}]},
        steps=None,
    )
    nis = netsim.simulate(scenario, ["centralized", "local"]).data.nis.sel(step=3, node="0", draw=0)
    # After step 1 the estimate is 4 with variance 1. The node itself starts again from the prior.
    assert nis.values == pytest.approx([(10 - 4) ** 2 / (3 + 2), 10**2 / (4 + 2)])
