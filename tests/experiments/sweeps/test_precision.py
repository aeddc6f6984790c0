"""With `precision`, each point's draws double until its intervals are narrow enough."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from one_link import one_link, true_mse
from scenarios import crowded, hostile, tracking
from teams import points

import netsim
from netsim.experiments.sweeps import workers
from netsim.results.findings import findings
from netsim.results.summary import interval

VARY = {"channel.failure": [0.0, 0.1, 0.8]}


def walk(**settings):
    own = {"steps": 6, "draws": 1000, "runs": 12, "protocols": ["ci", "centralized"]}
    return one_link(F=1.15, **own | settings)


def sweep(scenario, precision=None, vary=VARY, **options):
    options = options if "executor" in options else {"workers": 1} | options
    return netsim.sweep(scenario, vary=vary, precision=precision, progress=False, **options)


def widest(result):
    table = result.summary()
    return (table.mse_high / table.mse - 1).max()


@pytest.fixture(scope="module")
def reference():
    return sweep(walk(), 0.05)


@pytest.mark.parametrize("detail", [None, 40])
def test_each_point_is_the_plain_run_of_the_fewest_doubled_draws_that_do(detail):
    result = sweep(walk(detail=detail, warmup=2), 0.05)
    table, gaps = result.summary(), result.difference("ci", "centralized")
    assert table.draws.nunique() > 1
    for failure, rows in table.groupby("channel.failure"):
        [draws] = rows.draws.unique()
        plain = netsim.simulate(walk(failure=failure, draws=draws, warmup=2))
        fewer = netsim.simulate(walk(failure=failure, draws=draws // 2, warmup=2))
        assert widest(plain) <= 0.05 < widest(fewer)
        own = rows.drop(columns=["channel.failure", "draws"]).reset_index(drop=True)
        pd.testing.assert_frame_equal(own, plain.summary(), rtol=1e-10)
        gap = gaps[gaps["channel.failure"] == failure].iloc[0, 1:4].tolist()
        np.testing.assert_allclose(gap, plain.difference("ci", "centralized").iloc[0, :3].tolist())
        for metric in "mse", "anees":
            np.testing.assert_allclose(
                drawn(result, metric, failure=failure), drawn(plain, metric), rtol=1e-10
            )
    told = f"within ±5%, after {table.draws.min()} to {table.draws.max():,} draws."
    assert findings(result.data)["Precision"].endswith(told)


def drawn(result, metric, **choice):
    ax = result.plot(metric, ax=Figure().subplots(), **choice)
    bands = [path.vertices for band in ax.collections for path in band.get_paths()]
    return np.concatenate([*(line.get_xydata() for line in ax.lines), *bands])


def test_simulate_and_a_saved_scenario_ask_for_the_same(reference, tmp_path):
    walk(failure=0.8, precision=0.05).save(tmp_path / "walk.toml")
    from_file = netsim.simulate(netsim.load_scenario(tmp_path / "walk.toml"))
    by_argument = netsim.simulate(walk(failure=0.8), precision=0.05)
    xr.testing.assert_equal(from_file.data, by_argument.data)
    xr.testing.assert_equal(
        from_file.data.mse, reference.data.mse.isel({"channel.failure": 2}, drop=True)
    )
    assert by_argument.scenario().precision == 0.05


MOVING = {"nodes": range(5), "area": [9, 9], "speed": [1, 2], "radius": 5}


@pytest.mark.filterwarnings("ignore::netsim.errors.InputWarning")  # of settings without effect
@pytest.mark.parametrize(
    "make",
    [
        lambda: hostile(1),
        lambda: crowded(hostile(2)).set({"exact": False, "events": True}),
        lambda: tracking(network=MOVING),
        lambda: points(3),
    ],
    ids=["audit", "radio", "moving", "team"],
)
@pytest.mark.parametrize("detail", [None, 40])
def test_a_result_that_grew_is_that_of_all_its_draws_at_once(make, detail):
    scenario = make().set({"steps": 3, "warmup": 1, "draws": 70, "detail": detail})
    plain, grown = (netsim.simulate(scenario, ["ci"], precision=own) for own in (None, 1e-6))
    xr.testing.assert_allclose(grown.data.drop_vars(["precision_asked", "draws_taken"]), plain.data)
    if scenario.events:
        pd.testing.assert_frame_equal(grown.events, plain.events)


def test_it_can_be_swept(reference):
    table = sweep(walk(failure=0.8), vary={"precision": [0.2, 0.05]}).summary()
    assert table.draws[:2].tolist() == [32, reference.summary().draws.max()]


def test_workers_are_started_once_and_give_the_same_numbers(reference, monkeypatch):
    pools, pool = [], workers._pool
    monkeypatch.setattr(workers, "_pool", lambda *given: pools.append(given) or pool(*given))
    xr.testing.assert_equal(sweep(walk(), 0.05, workers=2).data, reference.data)
    assert len(pools) == 1


def test_dask_gives_the_same_numbers(reference):
    distributed = pytest.importorskip("distributed")
    cluster = {
        "processes": False,
        "n_workers": 2,
        "host": "tcp://127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.Client(**cluster, set_as_default=False) as client:
        xr.testing.assert_equal(sweep(walk(), 0.05, executor=client).data, reference.data)


def test_it_is_tightened_and_loosened_without_computing_a_draw_twice(reference, tmp_path, computed):
    loose = sweep(walk(), 0.1, folder=tmp_path)
    tight = sweep(walk(), 0.05, folder=tmp_path)
    xr.testing.assert_equal(tight.data, reference.data)
    xr.testing.assert_equal(netsim.load(tmp_path).data, reference.data)
    xr.testing.assert_equal(sweep(walk(), 0.1, folder=tmp_path).data, loose.data)
    assert loose.data.draws_taken.sum() < len(computed) == tight.data.draws_taken.sum()


def test_draws_that_a_plain_sweep_stored_do_not_change_where_it_stops(reference, tmp_path):
    sweep(walk(draws=100), folder=tmp_path)
    xr.testing.assert_equal(sweep(walk(), 0.05, folder=tmp_path).data, reference.data)


def test_it_shows_its_finished_points_when_interrupted_and_resumes(reference, tmp_path, computed):
    simulate, last = workers.simulate_block, int(reference.data.draws_taken.max())

    def interrupted(plan, methods, draws, advance):
        if draws.stop == last:
            raise KeyboardInterrupt
        return simulate(plan, methods, draws, advance)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(workers, "simulate_block", interrupted)
        sweep(walk(), 0.05, folder=tmp_path)
    with pytest.warns(netsim.InputWarning, match="is unfinished"):
        partial = netsim.load(tmp_path).summary().query("draws > 0")
    assert 0 < len(partial) < 6
    pd.testing.assert_frame_equal(partial, reference.summary().loc[partial.index])
    xr.testing.assert_equal(sweep(walk(), 0.05, folder=tmp_path).data, reference.data)
    assert len(computed) == reference.data.draws_taken.sum()


def test_a_point_that_fails_in_a_later_batch_has_no_results(reference, monkeypatch):
    simulate, last = workers.simulate_block, int(reference.data.draws_taken.max())

    def failing(plan, methods, draws, advance):
        return 1 / 0 if draws.stop == last else simulate(plan, methods, draws, advance)

    monkeypatch.setattr(workers, "simulate_block", failing)
    with pytest.raises(netsim.SweepError, match=r"at channel\.failure = 0\.8") as raised:
        sweep(walk(), 0.05)
    table = raised.value.result.summary().query("draws > 0")
    assert set(table["channel.failure"]) == {0, 0.1}
    pd.testing.assert_frame_equal(table, reference.summary().loc[table.index])


def test_it_says_which_points_fell_short():
    told = r"not reached at channel.failure = 0.8 within 300 draws. The widest interval is ±\d"
    with pytest.warns(netsim.InputWarning, match=f"precision: {told}"):
        result = sweep(walk(draws=300), 0.05)
    assert result.summary().draws.max() == 300
    assert findings(result.data)["Precision"].startswith("not reached at channel.failure = 0.8 ")
    with pytest.warns(netsim.InputWarning, match="within 1 draw. One sample gives no interval"):
        netsim.simulate(walk(draws=1, failure=0.5), precision=0.05)


def test_it_promises_a_number_of_draws_only_where_the_tail_is_light():
    with pytest.warns(netsim.InputWarning, match=r"about [\d,]+ draws would do"):
        netsim.simulate(one_link(failure=0.1, steps=30, draws=64), precision=0.01)
    with pytest.warns(netsim.InputWarning, match="even far more draws may not do"):
        netsim.simulate(one_link(failure=0.9, steps=30, draws=64), precision=0.01)


def test_it_goes_by_the_leading_error_and_does_not_wait_for_a_filter_that_diverged():
    class Broken(netsim.Protocol):
        def update(self, node, prediction, measurement):
            raise OverflowError("on purpose")

    scenario = tracking(steps=3, channel={"failure": 0.5}, draws=5000)
    with pytest.warns(netsim.InputWarning, match="broken diverged"):
        row = netsim.simulate(scenario, ["kla", Broken], precision=0.08).summary().iloc[0]
    assert row.position_rmse_high / row.position_rmse - 1 <= 0.08 < row.mse_high / row.mse - 1


def test_the_command_line_takes_a_percentage(command):
    line = "sweep study.toml --vary rounds=1,2 --set draws=500 -j 1 --no-report -o out"
    done = command(f"{line} --precision 20%")
    assert (
        done.code == 0
        and "Precision: every interval of the position RMSE is within ±20%" in done.out
    )
    assert set(pd.read_csv("out/summary.csv").draws) == {32}
    assert "Reusing 64 of 64 draws" in command(f"{line} --precision 0.2").err

    Path("study.toml").write_text("precision = 0.2\n" + Path("study.toml").read_text())
    assert "at most 2 draws" in command("check study.toml").out
    assert "Precision" not in command("run study.toml --precision none --no-report").out
    for bad, message in ("2", "such as 0.02 for 2%, found 2"), ("tight", "--precision: expected"):
        refused = command(f"{line} --precision {bad}")
        assert refused.code == 2 and message in refused.err


@pytest.mark.parametrize("precision", [0, 1, 2.0, -0.1, float("nan"), True, "2%"])
def test_what_is_no_share_is_refused(precision):
    with pytest.raises(netsim.InputError, match="precision: expected a share above 0 and below 1"):
        netsim.simulate(walk(), precision=precision)


@pytest.mark.parametrize(
    ("vary", "message"),
    [({"draws": [50, 99]}, "sweep.draws: precision"), ({"precision": [0.1]}, "also swept")],
)
def test_a_sweep_that_contradicts_it_is_refused(vary, message):
    with pytest.raises(netsim.InputError, match=message):
        sweep(walk(), 0.05, vary)


def test_one_recording_needs_random_links_at_some_point():
    log = pd.DataFrame({"time": [1, 2, 3], "node": 0, "z": [0.5, 1.0, 0.2]})
    scenario = walk(measurements={"file": log}, steps=None, runs=1)
    for attempt in (
        netsim.simulate,
        lambda own: own.check(),
        lambda own: sweep(own, vary={"dt": [1]}),
    ):
        with pytest.raises(netsim.InputError, match="precision: one recording on fixed links"):
            attempt(scenario.set({"precision": 0.1}))
    assert findings(sweep(scenario, 0.1).data)["Precision"].startswith("every interval")


def test_the_intervals_at_which_it_stops_cover_the_true_mean():
    scenario = one_link(F=1, failure=0.5, steps=5, draws=4096)
    mean, half = interval(sweep(scenario, 0.2, {"seed": range(200)}).data, "mse")
    assert (abs(mean - true_mse(1, 0.5, 5)) <= half).sum() >= 180
