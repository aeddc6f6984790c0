"""A mean that a few draws carry is said to be unreliable, and an ordinary one is not."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from one_link import one_link
from scipy import stats

import netsim
from netsim.results import tails
from netsim.results.findings import findings


@pytest.mark.parametrize("shape", [0.25, 0.5, 1, 2])
def test_the_shape_is_that_of_a_pareto_distribution(shape):
    samples = stats.pareto.rvs(1 / shape, size=(100, 2000), random_state=0)
    found = [tails.pareto_shape(np.sort(own)) for own in samples]
    assert np.mean(found) == pytest.approx(shape, abs=0.05, rel=0.06)


def test_the_fit_agrees_with_scipys():
    excess = np.sort(stats.genpareto.rvs(0.7, size=2000, random_state=0))
    expected = stats.genpareto.fit(excess, floc=0)[0]
    assert tails._generalised_pareto_shape(excess) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("count", [3, 10, 32, 100, 500])
def test_light_tails_seldom_raise_it(count):
    samples = np.random.default_rng(0).chisquare(4, (400, count))
    assert np.mean([tails.is_heavy(own) for own in samples]) < 0.03


def test_one_lost_track_among_ordinary_draws_raises_it_and_equal_draws_do_not():
    ordinary = np.random.default_rng(0).chisquare(20, 500)
    assert not tails.is_heavy(ordinary) and tails.is_heavy(np.append(ordinary, 5000))
    for same in np.zeros(50), np.ones(50), np.repeat([1, 1.1], [48, 2]), np.full(50, np.nan):
        assert not tails.is_heavy(same)


@pytest.fixture(scope="module", params=[None, 1])
def result(request):
    scenario = one_link(steps=60, draws=500, detail=request.param, protocols=["ci", "centralized"])
    vary = {"channel.failure": [0, 0.2, 0.7, 0.8, 0.9]}
    return netsim.sweep(scenario, vary=vary, workers=1, progress=False)


def test_the_findings_and_figures_name_the_points_beyond_the_critical_one(result):
    said = findings(result.data)["Unreliable means"]
    assert said.startswith(
        "a few draws carry the mean error of ci at channel.failure = 0.7, 0.8, 0.9."
    )
    for against in None, "bytes_sent":
        ax = result.plot(ax=Figure().subplots(), against=against, failure=[0.2, 0.7])
        [ring] = [line for line in ax.lines if line.get_gid() == "few-draws"]
        assert ring.get_ydata().tolist() == [result.summary().mse[2]]
    assert "Unreliable means" not in findings(result.data.sel({"channel.failure": [0, 0.2]}))


def test_a_point_between_two_that_grow_is_not_passed_over():
    scenario = one_link(F=1, steps=8, draws=2)
    vary = {"channel.failure": [0.1, 0.7, 0.8, 0.9]}
    data = netsim.sweep(scenario, vary=vary, workers=1, progress=False).data
    for name in "mse", "reported_mse":
        data[name][:] = 1
        data[name][[1, 3]] = np.arange(1, 9)[:, None]
    said = findings(data)["Diverged"]
    assert "ci at channel.failure = 0.7, 0.9 (" in said
    assert said.endswith("too few draws to tell at channel.failure = 0.8).")
