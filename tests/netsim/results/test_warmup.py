"""With `warmup`, every mean over steps is that of the later steps alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scenarios import tracking
from scipy import stats

import netsim
from netsim.results.findings import findings

PROTOCOLS = ["ici", "local"]
LATER = range(4, 9)
CRASHING = netsim.Channel(failure=0.4, crashes=[netsim.Crash(nodes=[1, 2], failure=0.3)])


def sweep(scenario, vary, **options):
    return netsim.sweep(scenario, PROTOCOLS, vary, workers=1, progress=False, **options)


@pytest.mark.parametrize("detail", [None, 2])
def test_the_summary_and_differences_are_those_of_the_later_steps(detail):
    scenario = tracking(channel=CRASHING, draws=6, runs=2, exact=True)
    whole = netsim.simulate(scenario, PROTOCOLS).data
    result = netsim.simulate(scenario.set({"warmup": 3, "detail": detail}), PROTOCOLS)
    table, later = result.summary(), whole.sel(step=LATER)
    for name in "mse", "true_mse", "anees", "closeness", "bytes_sent", "component_size":
        draws = later[name].where(later.alive).mean(["step", "node"])
        np.testing.assert_allclose(table[name], draws.mean("draw"))
        half = stats.t.ppf(0.975, 5) * draws.std("draw", ddof=1) / 6**0.5
        np.testing.assert_allclose(table[f"{name}_high"] - table[name], half, atol=1e-12)
    np.testing.assert_allclose(table.fiedler, later.fiedler.mean())
    np.testing.assert_allclose(table.overconfidence, whole.overconfidence.max(whole.alive.dims))

    draws = later.mse.mean(["step", "node"]).values
    expected = stats.ttest_rel(*draws).confidence_interval()
    np.testing.assert_allclose(result.difference(*PROTOCOLS).iloc[0, 1:3].tolist(), expected)
    rmse = float(
        later.group_true_mse.sel(protocol="ici", group="position").mean(["step", "node"]).mean()
    )
    assert f"is {rmse**0.5:.4g} for ici" in findings(result.data)["Most accurate"]
    np.testing.assert_array_equal(result.data.mse, whole.mse.isel(draw=slice(detail)))


def test_on_fixed_links_each_run_is_a_sample_of_the_later_steps():
    runs = netsim.simulate(tracking(runs=5, warmup=3), PROTOCOLS).data.mse_by_run
    # A shorter simulation has the same noise, so the sums over its steps can be subtracted.
    of_8, of_3 = (netsim.simulate(tracking(runs=5, steps=k), PROTOCOLS).data for k in (8, 3))
    np.testing.assert_allclose(runs, (8 * of_8.mse_by_run - 3 * of_3.mse_by_run) / 5)


@pytest.mark.parametrize("detail", [None, 2])
@pytest.mark.parametrize("nodes", [{}, {"node": 1}, {"node": [1, 3]}], ids=str)
def test_it_is_swept_and_figures_along_a_key_follow_it(detail, nodes):
    result = sweep(tracking(channel={"failure": 0.4}, draws=4, detail=detail), {"warmup": [0, 3]})
    whole = netsim.simulate(tracking(channel={"failure": 0.4}, draws=4), ["ici"]).data.mse
    if nodes:
        whole = whole.sel(node=np.array(nodes["node"]).astype(str))
    ax = result.plot(ax=Figure().subplots(), protocol="ici", average=True, **nodes)
    expected = [whole.mean(), whole.sel(step=LATER).mean()]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)


@pytest.mark.parametrize("detail", [None, 2])
def test_steps_that_a_user_chooses_all_count(detail):
    scenario = tracking(channel={"failure": 0.4}, draws=4, detail=detail)
    plain, settled = (netsim.simulate(scenario.set({"warmup": k}), PROTOCOLS) for k in (0, 3))
    for steps in 2, range(2, 6):
        assert settled.table(step=steps) == plain.table(step=steps)
    assert settled.table() != plain.table()


@pytest.mark.parametrize("choice", [{}, {"metric": "error", "node": 1}, {"node": [1, 2]}], ids=str)
def test_figures_over_time_shade_it(choice):
    result = sweep(tracking(), {"warmup": [0, 3]})
    shaded, bare = (result.plot(ax=Figure().subplots(), warmup=k, **choice) for k in (3, 0))
    [patch] = shaded.patches
    assert (patch.get_x(), patch.get_width(), patch.get_label()) == (0.5, 3, "warm-up")
    assert not bare.patches


def test_it_is_saved_and_stored_cells_follow_it_when_detail_is_set_later(tmp_path):
    tracking(channel={"failure": 0.4}, draws=4, warmup=3).save(tmp_path / "study.toml")
    scenario, vary = netsim.load_scenario(tmp_path / "study.toml"), {"rounds": [1, 2]}
    first = sweep(scenario, vary, folder=tmp_path / "out")
    assert first.data.warmup_steps.values.tolist() == [3, 3]
    xr.testing.assert_identical(netsim.load(tmp_path / "out").data, first.data)
    brief = sweep(scenario.set({"detail": 1}), vary, folder=tmp_path / "out")
    pd.testing.assert_frame_equal(brief.summary(), first.summary())
    (tmp_path / "out" / "results.nc").unlink()  # as after an interruption
    pd.testing.assert_frame_equal(netsim.load(tmp_path / "out").summary(), first.summary())


@pytest.mark.parametrize(
    ("warmup", "message"),
    [
        (8, "warmup: expected fewer than the run's 8 steps, found 8"),
        (-1, "warmup: expected greater than or equal to 0"),
        (0.5, "warmup: expected an integer"),
    ],
)
def test_a_bad_one_is_refused(warmup, message):
    with pytest.raises(netsim.InputError, match=message):
        tracking(warmup=warmup)
