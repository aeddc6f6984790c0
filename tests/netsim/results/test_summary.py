"""Confidence intervals: their coverage of the exact audit's value, and their pairing."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import netsim

STEPS, FAILURE, PROTOCOLS = 2, 0.5, ["ici", "local"]


def pair(**settings):
    """Two nodes and one link. The node without a sensor depends on it."""
    return netsim.Scenario(
        system=netsim.System(F=1, Q=1, x0=0, P0=1),
        network=nx.path_graph(2),
        sensors={0: netsim.Sensor(H=1, R=0.2)},
        steps=STEPS,
        **settings,
    )


def exact_mse(down):
    outages = [netsim.Outage(nodes=[0], first=step, last=step) for step in down]
    scenario = pair(exact=True, channel=netsim.Channel(outages=outages))
    return netsim.simulate(scenario, PROTOCOLS).summary().true_mse.to_numpy()


def repeated(scenario, times):
    return netsim.sweep(scenario, PROTOCOLS, {"seed": range(times)}, workers=1, progress=False)


def covered(table, truth):
    return int(((table.mse_low <= truth) & (truth <= table.mse_high)).sum())


def assert_95_percent(result, truth):
    """Within what honest intervals give 999 times in 1,000."""
    table = result.summary()
    least, most = stats.binom.interval(0.999, result.data.sizes["seed"], 0.95)
    assert least <= covered(table[table.protocol == "ici"], truth[0]) <= most
    assert least <= covered(result.difference(*PROTOCOLS), truth[0] - truth[1]) <= most


def test_with_fixed_links_intervals_cover_the_exact_error():
    assert_95_percent(repeated(pair(runs=200), 200), exact_mse(down=[]))


@pytest.mark.filterwarnings("ignore:ici never received a message")  # one history has no link
def test_with_random_links_intervals_cover_the_mean_over_all_link_histories():
    steps = range(1, STEPS + 1)
    histories = [c for count in range(STEPS + 1) for c in itertools.combinations(steps, count)]
    truth = np.mean([exact_mse(down) for down in histories], axis=0)  # all are equally likely
    result = repeated(pair(runs=200, draws=8, channel=netsim.Channel(failure=FAILURE)), 100)
    assert_95_percent(result, truth)
    # Taking the runs of one link history for independent would fail this test.
    pooled = netsim.Result(result.data.assign(random_links=False)).summary()
    assert covered(pooled[pooled.protocol == "ici"], truth[0]) < 60


@pytest.mark.parametrize("failure", [0, FAILURE], ids=["by run", "by draw"])
def test_intervals_are_students_and_differences_are_paired(failure):
    scenario = pair(runs=20, draws=5, channel=netsim.Channel(failure=failure))
    result = netsim.simulate(scenario, PROTOCOLS)
    by_run = result.data.mse_by_run.values
    a, b = by_run.mean(axis=2) if failure else by_run.reshape(2, -1)
    columns = ["mse_low", "mse_high"]
    alone = stats.ttest_1samp(a, 0).confidence_interval()
    np.testing.assert_allclose(result.summary()[columns].iloc[0], alone)
    paired = stats.ttest_rel(a, b).confidence_interval()
    np.testing.assert_allclose(result.difference(*PROTOCOLS)[columns].iloc[0], paired)


def test_one_random_link_history_gives_no_interval():
    result = netsim.simulate(pair(runs=50, channel=netsim.Channel(failure=FAILURE)), PROTOCOLS)
    table = result.summary()
    assert table.mse.notna().all() and table.mse_low.isna().all()


def test_a_difference_names_what_it_cannot_find():
    result = netsim.simulate(pair(), PROTOCOLS)
    with pytest.raises(netsim.InputError, match="did you mean 'ici'"):
        result.difference("icy", "local")
    with pytest.raises(netsim.InputError, match="unknown metric 'true_mse'"):
        result.difference("ici", "local", "true_mse")


def test_no_mean_or_interval_hides_a_draw_that_diverged():
    data = netsim.simulate(pair(runs=5, draws=3), PROTOCOLS).data
    data.mse[0, 1, -1], data.mse_by_run[0, 1], data.diverged[0, 1, -1] = np.inf, np.nan, True
    table = netsim.Result(data).summary()
    assert table.mse[0] == np.inf and table.mse_low.isna().tolist() == [True, False]
    assert table.diverged.tolist() == [True, False]
    [row] = netsim.Result(data).difference(*PROTOCOLS).itertuples()
    assert row.mse == np.inf and np.isnan(row.mse_low) and row.diverged


def test_an_error_is_not_shown_below_zero_but_its_released_column_is_symmetric():
    result = netsim.simulate(pair(draws=2, channel=netsim.Channel(failure=FAILURE)), ["ici"])
    result.data.mse[0, 0], result.data.mse[0, 1] = 1, 7
    [row], half = result.summary().itertuples(), 3 * stats.t.ppf(0.975, 1)
    assert (row.mse_low, row.mse_high) == pytest.approx((4 - half, 4 + half))
    assert (row.rmse_low, row.rmse_high) == pytest.approx((0, 2 + half / 4))
    assert dict(zip(*map(str.split, str(result).splitlines()), strict=True))["mse_low"] == "0"
