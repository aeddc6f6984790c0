"""`difference` between two points of a sweep is SciPy's paired interval."""

import numpy as np
import pandas as pd
import pytest
from scenarios import tracking
from scipy import stats

import netsim


def sweep(protocols, vary, **settings):
    return netsim.sweep(tracking(steps=4, **settings), protocols, vary, workers=1, progress=False)


def by_draw(protocol, **settings):
    data = netsim.simulate(tracking(steps=4, **settings), [protocol]).data
    return data.mse.mean(["step", "node"]).values.ravel()


def assert_paired(row, a, b):
    expected = [np.mean(a - b), *stats.ttest_rel(a, b).confidence_interval()]
    np.testing.assert_allclose(row[["mse", "mse_low", "mse_high"]].tolist(), expected)


@pytest.fixture(scope="module", params=[None, 2])
def tuned(request):
    vary = {"protocols.kla.every": [1, 2], "channel.failure": [0, 0.5]}
    return sweep(["kla", "ici"], vary, draws=6, runs=2, detail=request.param)


def test_what_is_left_open_gets_a_row(tuned):
    table = tuned.difference({"every": 2}, {"every": 1})
    assert list(table)[:2] == ["protocol", "channel.failure"] and len(table) == 4
    settings = {"draws": 6, "runs": 2, "channel": {"failure": 0.5}}
    a, b = (by_draw({"name": "kla", "every": every}, **settings) for every in (2, 1))
    assert_paired(table.iloc[1], a, b)
    assert not table[table.protocol == "ici"].mse.any()


def test_fixed_links_are_paired_by_draw_with_random_ones(tuned):
    a = {"protocol": "kla", "every": 1, "failure": 0.5}
    [(_, row)] = tuned.difference(a, a | {"protocol": "ici", "failure": 0}).iterrows()
    failing = by_draw("kla", draws=6, runs=2, channel={"failure": 0.5})
    assert_paired(row, failing, by_draw("ici", draws=6, runs=2))


@pytest.mark.parametrize("metric", ["mse", "position_rmse", "bytes_sent"])
def test_two_protocols_at_one_point_give_what_their_labels_do(tuned, metric):
    table = tuned.difference({"protocol": "kla"}, "ici", metric).drop(columns="draws")
    pd.testing.assert_frame_equal(table, tuned.difference("kla", "ici", metric))


def test_on_fixed_links_runs_are_paired():
    result = sweep(["kla"], {"rounds": [1, 3]}, runs=7)
    a, b = result.data.mse_by_run.values.reshape(2, 7)
    assert_paired(result.difference({"rounds": 1}, {"rounds": 3}).iloc[0], a, b)


def test_of_unequal_draws_only_the_common_ones_count():
    scenario = tracking(steps=4, draws=64, protocols=["kla"], channel={"failure": 0.5})
    vary = {"precision": [0.9, 0.001], "rounds": [1, 3]}
    with pytest.warns(netsim.InputWarning, match="precision: not reached"):
        result = netsim.sweep(scenario, vary=vary, workers=1, progress=False)
    first, second = {"precision": 0.9, "rounds": 1}, {"precision": 0.001, "rounds": 3}
    row = result.difference(first, second).iloc[0]
    a, b = (by_draw("kla", draws=32, rounds=k, channel={"failure": 0.5}) for k in (1, 3))
    assert row.draws == 32
    assert_paired(row, a, b)
    root = result.difference(first, second, "rmse").rmse.item()
    assert root == pytest.approx(a.mean() ** 0.5 - b.mean() ** 0.5)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ({"every": 1}, "ici", "same keys in a and b, found protocols.kla.every and protocol"),
        ({}, {}, "expected values of the same keys"),
        ({"every": 3}, {"every": 1}, "protocols.kla.every: expected one of 1, 2, found 3"),
        ({"every": [1, 2]}, {"every": 1}, "expected one value of protocols.kla.every"),
        ({"evry": 2}, {"evry": 1}, "unknown key to select by 'evry'"),
    ],
)
def test_points_that_do_not_match_are_refused(tuned, a, b, message):
    with pytest.raises(netsim.InputError, match=message):
        tuned.difference(a, b)
