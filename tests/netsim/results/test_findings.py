"""The findings claim what the numbers support, and no more."""

import re
from contextlib import nullcontext

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from scenarios import tracking
from scipy import stats
from troubled import Runaway, recorded

import netsim
from netsim.results import evidence
from netsim.results.findings import findings


def simulate(protocols, **settings):
    return netsim.simulate(tracking(**settings), protocols).data


def sweep(protocols, vary, **settings):
    scenario = tracking(**{"steps": 3} | settings)
    return netsim.sweep(scenario, protocols, vary, workers=1, progress=False).data


def numbers(text):
    return [float(n.replace(",", "")) for n in re.findall(r"\d[\d,]*(?:\.\d+)?", text)]


def test_a_model_with_positions_is_ranked_by_them():
    data = simulate(["local", "ici"], runs=40)
    for name in "mse", "mse_by_run":
        data[name][:] = data[name].values[::-1].copy()
    assert findings(data)["Most accurate"].startswith("ici. The position RMSE is ")
    assert findings(data.drop_dims("group"))["Most accurate"].startswith("local. The mean squared")


def test_the_winners_margin_is_the_paired_t_interval_and_yardsticks_do_not_compete():
    data = simulate(["centralized", "local", "ici"], runs=40).drop_dims("group")
    text = findings(data)["Most accurate"]
    assert text.startswith("ici. The mean squared error is ")
    local, ici = data.mse_by_run.values[1:, 0]
    low, high = stats.ttest_rel(local, ici).confidence_interval()
    *means, gap, half = numbers(text)
    assert means == pytest.approx([ici.mean(), local.mean()], rel=1e-3)
    assert abs(gap - (low + high) / 2) <= half / 20  # it is rounded to the interval's two digits
    assert half == pytest.approx((high - low) / 2, rel=0.05)


def test_a_lead_is_called_only_when_the_paired_test_finds_it():
    called = []
    for seed in range(8):
        data = simulate(["hybrid", "ici"], runs=40, rounds=4, steps=4, seed=seed).drop_dims("group")
        called.append("undecided" not in findings(data)["Most accurate"])
        assert called[-1] == (stats.ttest_rel(*data.mse_by_run.values[:, 0]).pvalue < 0.05)
    assert set(called) == {True, False}


def test_the_same_filter_twice_is_a_tie():
    twins = [{"name": "ici", "label": label} for label in "ab"]
    assert findings(simulate(twins, runs=5))["Most accurate"].startswith(
        "a and b (equal). The position RMSE is "
    )


def test_thin_evidence_is_called_thin():
    found = findings(simulate(["ici", "local"], channel={"failure": 0.2}))
    assert found["Most accurate"].startswith("ici (one run, so no interval).")
    assert "one random link history" in found["Most accurate"]
    assert found["Overconfident"].startswith("undecided for lack of runs: ici (ANEES ")


def test_the_exact_audit_names_only_the_overconfident_with_their_worst_ratio():
    data = simulate(["centralized", "ici", "naive"], exact=True, steps=3, rounds=1)
    text = findings(data)["Overconfident"]
    assert re.fullmatch(r"naive \(true variance up to \S+ times the reported\), by the .*", text)
    assert numbers(text) == pytest.approx([data.overconfidence.values[2].max()], rel=5e-3)
    assert findings(data.isel(protocol=[0, 1]))["Overconfident"].startswith("none, by the exact")
    data.overconfidence[1, 0, 0, 0] = 1.0004
    assert "ici (true variance up to 1.0004 times" in findings(data)["Overconfident"]


def test_sampled_anees_accuses_only_the_overconfident():
    data = simulate(["centralized", "ici", "naive"], runs=300, steps=3, rounds=2)
    text = findings(data)["Overconfident"]
    assert re.fullmatch(r"naive \(ANEES \S+\)\.", text)
    assert numbers(text) == pytest.approx([data.anees.values[2].mean()], rel=5e-3)


def test_an_honest_filter_with_a_singular_covariance_is_seldom_accused():
    """Its ANEES has one degree of freedom, though there are 12 states."""
    system = netsim.System(F=np.eye(12), Q=0, x0=[0] * 12, P0=[1] + [0] * 11)
    settings = {"system": system, "network": nx.path_graph(2), "sensors": {}, "steps": 1}
    data = simulate(["centralized"], runs=100, **settings)
    texts = [findings(data.isel(run=[run]))["Overconfident"] for run in range(100)]
    accused = sum(text.startswith("centralized") for text in texts)
    assert accused <= stats.binom.ppf(0.999, 100, 0.025)


def test_a_range_of_swept_values_holds_no_point_that_differs():
    failures = [0.0, 0.1, 0.2, 0.4, 0.3]
    data = sweep(["ici"], {"channel.failure": failures})
    for lost, words in [
        ([0.0, 0.1, 0.2, 0.4], "at channel.failure = 0, 0.1, 0.2, 0.4"),
        ([0.0, 0.1, 0.2, 0.3], "from channel.failure = 0 to 0.3"),
        ([0.1, 0.4], "at channel.failure = 0.1, 0.4"),
        (failures, "at every point"),
    ]:
        data.diverged[:, 0, 0, 1:] = np.isin(failures, lost)[:, None]
        assert findings(data)["Diverged"] == f"ici {words} (first at step 2)."


def test_each_point_of_a_sweep_gets_its_own_winner():
    data = sweep(["local", "ici"], {"channel.failure": [0.0, 1.0]}, exact=True)
    low, high = netsim.Result(data).summary().query("protocol == 'ici'").position_true_rmse
    assert findings(data)["Most accurate"] == (
        "ici at channel.failure = 0; local and ici (equal) at channel.failure = 1. The best exact "
        f"position RMSE ranges from {low:.4g} at channel.failure = 0 to {high:.4g} at "
        "channel.failure = 1."
    )


def test_a_diverged_protocol_neither_wins_nor_is_cleared():
    with pytest.warns(netsim.InputWarning, match="runaway diverged: at step 4"):
        found = findings(simulate([Runaway, "ici"], runs=50))
    assert found["Most accurate"].startswith("ici. The position RMSE is ")
    assert "leaves out the draws in which runaway diverged" in found["Overconfident"]
    assert found["Diverged"] == "runaway (first at step 4)."


def test_without_truth_nothing_is_claimed_about_errors(tmp_path):
    data = netsim.simulate(recorded(tmp_path), ["local", "hybrid"]).data
    found = findings(data)
    assert "Most accurate" not in found
    assert found["Closest to the centralized filter"].startswith("hybrid ")
    assert found["Overconfident"].startswith("undecided without truth")
    means = np.nanmean(data.nis.values, axis=(1, 2, 3))
    assert numbers(found["Overconfident"])[:2] == pytest.approx(means, rel=5e-3)


def test_an_audit_of_some_points_does_not_speak_for_the_others():
    vary = {"exact": [True, False]}
    data = netsim.sweep(tracking(runs=50), ["whs", "local"], vary, workers=1, progress=False).data
    found = findings(data)
    assert found["Most accurate"].startswith("whs at every point. The position RMSE is ")
    assert "by the exact audit" not in found["Overconfident"]


def test_findings_on_two_keys_say_at_which_points():
    data = sweep(["ici"], {"channel.failure": [0.0, 0.1, 0.2], "rounds": [1, 2]})
    for lost, words in [
        ([[0, 0], [1, 1], [1, 1]], "at channel.failure = 0.1, 0.2"),
        ([[0, 0], [1, 0], [1, 0]], "at channel.failure = 0.1, 0.2 with rounds = 1"),
        ([[1, 0], [1, 0], [0, 1]], "at channel.failure = 0, 0.1 with rounds = 1, and at "
         "channel.failure = 0.2 with rounds = 2"),
    ]:  # fmt: skip
        data.diverged[:, :, 0, 0, 1:] = np.array(lost, bool)[..., None]
        assert findings(data)["Diverged"] == f"ici {words} (first at step 2)."


def test_an_undecided_contest_names_the_lowest_first_and_the_draws_that_would_decide():
    data = simulate(["naive", "ici"], draws=2, channel={"failure": 0.3}).drop_dims("group")
    data.mse[0, 0], data.mse[0, 1], data.mse[1] = 1000.0, 9000.0, 20.0
    text = findings(data)["Most accurate"]
    assert text.startswith("ici (undecided against naive). The mean squared error is 20 for ici")
    draws = int(re.search(r"about (\d+) draws would decide", text)[1])
    gaps = np.random.default_rng(0).normal(4980, np.std([1000, 9000], ddof=1), (4000, draws))
    assert 0.75 < (stats.ttest_1samp(gaps, 0, axis=1).pvalue < 0.05).mean() < 0.9


def test_equally_good_protocols_are_seldom_told_apart_anywhere_in_a_sweep():
    """Judged one by one at 5%, some point would have a winner in four sweeps of ten."""
    data = sweep(["local", "kla"], {"seed": list(range(10))}, steps=1, runs=12).drop_dims("group")
    rng, decided = np.random.default_rng(0), 0
    for _ in range(60):
        data.mse_by_run[:] = rng.chisquare(4, data.mse_by_run.shape)
        data.mse[:] = data.mse_by_run.values.mean(-1)[..., None, None]
        decided += bool(re.search(r"(^|; )\w+ (at|from) ", findings(data)["Most accurate"]))
    assert decided <= stats.binom.ppf(0.999, 60, 0.05)


SKEWS = {
    "one state": [1.0],
    "one state, beside many": [0.4] + [0.02] * 30,
    "a weak state, beside many": [0.25] + [0.025] * 30,
    "four states": [0.25] * 4,
    "many states": [1 / 40] * 40,
}


def sampled_anees(weights, runs, trials=2000):
    """With Gaussian errors, a run's mean ANEES is such a sum of squared normals."""
    rng = np.random.default_rng(runs)
    shares, counts = np.unique(weights, return_counts=True)
    samples = rng.chisquare(counts, (trials, runs, len(counts))) @ shares
    return samples.mean(1), stats.sem(samples, axis=1), runs


@pytest.mark.parametrize("runs", [2, 5, 29, 30, 60, 300])
@pytest.mark.parametrize("weights", SKEWS.values(), ids=SKEWS)
def test_the_anees_rules_keep_their_error_rates_under_skew(weights, runs):
    mean, error, count = sampled_anees(weights, runs)
    most = stats.binom.ppf(0.9999, len(mean), 0.025)
    assert evidence.accused(mean, error, count, 1).sum() <= 2 * most  # it is two tests
    assert evidence.cleared(1.25 * mean, 1.25 * error, count).sum() <= most


@pytest.mark.parametrize(("skew", "runs"), [("one state", 600), ("many states", 60)])
def test_enough_runs_clear_an_honest_filter_and_accuse_an_overconfident_one(skew, runs):
    mean, error, count = sampled_anees(SKEWS[skew], runs)
    assert evidence.cleared(mean, error, count).mean() > 0.9
    assert evidence.accused(1.3 * mean, 1.3 * error, count, 1).mean() > 0.9


class Certain(netsim.Protocol):
    def update(self, node, prediction, measurement):
        return netsim.Gaussian(prediction.mean, root=prediction.root * [[0], [1], [1], [1]])


@pytest.mark.parametrize("exact", [False, True])
def test_an_error_in_a_direction_reported_as_exact_is_named(exact):
    found = findings(simulate([Certain], steps=2, runs=3, exact=exact))
    assert re.match(r"certain \(.*: it errs in a direction that", found["Overconfident"])
    assert found["Diverged"] == "none."


@pytest.mark.parametrize("settings", [{"exact": True}, {"runs": 30}, {"draws": 9, "detail": 2}])
def test_an_error_that_keeps_growing_is_named(settings):
    """Alone, no node sees both axes."""
    text = findings(simulate(["centralized", "local"], steps=40, **settings))["Diverged"]
    assert re.fullmatch(r"none, but the error was still growing at the end: local \([^;]*", text)


def test_the_noise_of_one_run_is_seldom_taken_for_growth():
    data = simulate(["centralized"], steps=12, draws=60)
    growing = sum(findings(data.isel(draw=[k]))["Diverged"] != "none." for k in range(60))
    assert growing <= stats.binom.ppf(0.999, 60, 0.025)


@pytest.mark.parametrize(
    ("F", "P0", "ranks"),
    [
        (np.eye(3), np.ones((3, 3)), [1, 1, 1]),
        (np.eye(3, k=1), 1, [2, 1, 1]),
        (lambda step: np.eye(3), [[1, 1, 0], [1, 1, 0], [0, 0, 0]], [1, 1, 1]),
        (np.eye(3), [1e-30, 1, 1e30], [3, 3, 3]),
    ],
)
def test_the_anees_band_goes_by_the_rank_of_the_covariance(F, P0, ranks):
    system = netsim.System(F=F, Q=0, x0=[0] * 3, P0=P0)
    scenario = tracking(system=system, sensors={}, steps=3, runs=20)
    ax = netsim.simulate(scenario, ["local"]).plot("anees", ax=Figure().subplots())
    [band] = (part for part in ax.collections if part.get_label() == "95% band")
    y = band.get_paths()[0].vertices[:, 1]
    terms = 20 * np.array(ranks)
    assert np.unique(y[y > 1]) == pytest.approx(np.unique(stats.chi2.ppf(0.975, terms) / terms))


@pytest.mark.parametrize(
    ("protocol", "changes", "possible"),
    [
        ("ici", {"truth.q": 0.1, "sensors.0.detection": 0.9}, True),
        ("triggered", {}, False),
        ({"name": "ici", "gate": 9}, {}, False),
        ("ici", {"truth.f": np.tanh}, False),
        ("ici", {"sensors.0.resolution": 0.1}, False),
        ("ici", {"sensors.0": {"h": lambda x: x[:1], "R": 4}}, False),
    ],
)
def test_the_audit_is_suggested_only_where_it_would_run(protocol, changes, possible):
    scenario = tracking(steps=2).set(changes)
    text = findings(netsim.simulate(scenario, [protocol]).data)["Overconfident"]
    assert text.startswith("undecided") and ("exact audit" in text) == possible
    with nullcontext() if possible else pytest.raises(netsim.InputError, match="exact: the audit"):
        netsim.simulate(scenario.set({"exact": True}), [protocol])


def test_one_point_that_cannot_be_audited_is_enough():
    data = sweep(["ici"], {"protocols.ici.gate": [None, 9]})
    assert "exact audit" not in findings(data)["Overconfident"]
