"""The example scripts run, and are the bundled scenarios of the same names."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import netsim

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.filterwarnings("ignore:channel.outages.* has no effect")  # in the short run
@pytest.mark.parametrize("name", ["intermittent", "link-failure", "custom-topology"])
def test_an_example_runs_and_equals_its_bundled_scenario(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    script = runpy.run_path(str(EXAMPLES / f"{name.replace('-', '_')}.py"), run_name="__main__")
    pyplot.close("all")
    assert (tmp_path / f"{name}.png").stat().st_size > 5000
    assert "hybrid" in capsys.readouterr().out

    bundled, own = netsim.load_scenario(name), script["scenario"]
    assert (own.steps, own.rounds, own.runs) == (bundled.steps, bundled.rounds, bundled.runs)
    short = {"steps": 7, "rounds": 3, "draws": 1}
    expected = netsim.simulate(bundled.set(short)).data.mse
    found = netsim.simulate(own.set(short), script["protocols"]).data.mse
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_the_two_radars_give_the_errors_of_an_independent_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(EXAMPLES / "two_radars.py"), run_name="__main__")["result"]
    pyplot.close("all")
    assert result.data.sizes["run"] == 1500
    np.testing.assert_allclose(result.summary().position_rmse, [495, 224, 392], rtol=0.03)


@pytest.mark.filterwarnings("ignore:.*never gave a reading")  # in the short run
def test_icf_is_nearest_to_the_centralized_filter_on_the_camera_chain():
    scenario = runpy.run_path(str(EXAMPLES / "camera_chain.py"))["scenario"]
    table = netsim.simulate(scenario.set({"steps": 30, "runs": 10})).summary()
    assert table.sort_values("position_rmse").protocol.tolist()[:2] == ["centralized", "icf"]


def test_quantising_saves_bytes_and_stays_consistent():
    script = runpy.run_path(str(EXAMPLES / "quantised.py"))
    coarse, fine = (script["Quantised"](step=step, label=str(step)) for step in (1.0, 2.0**-10))
    scenario = script["scenario"].set({"steps": 12, "draws": 40})
    table = netsim.simulate(scenario, [coarse, fine, "ici"]).summary()
    assert table.bytes_sent[0] < table.bytes_sent[1] < table.bytes_sent[2] / 3
    assert (table.anees < 1).all() and table.mse[1] == pytest.approx(table.mse[2], rel=0.1)


def test_a_trimmed_mean_bounds_the_harm_of_a_liar():
    script = runpy.run_path(str(EXAMPLES / "trimmed_mean.py"))
    scenario = script["scenario"].set({"steps": 12, "draws": 30})
    vary = {"channel.liars.0.offset.0": [100, 10_000]}
    result = netsim.sweep(scenario, [script["Trimmed"], "kla"], vary, workers=1, progress=False)
    trimmed, kla = result.data.mse.mean(["draw", "step", "node"]).transpose("protocol", ...).values
    assert trimmed[1] < 1.1 * trimmed[0] and kla[1] > 1000 * kla[0] > 1000 * trimmed[0]


def test_a_gate_shuts_out_the_lying_sensor():
    data = netsim.simulate(netsim.load_scenario("lying-sensor", {"steps": 200, "runs": 5})).data
    errors = data.group_mse.sel(group="position").mean(["draw", "node"]) ** 0.5
    before, after = (
        errors.sel(step=steps).mean("step") for steps in (slice(50, 149), slice(170, 200))
    )
    assert after[0] > 5 * before[0]
    assert after[1] < 2 * before[1]
