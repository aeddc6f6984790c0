"""With `detail`, all that speaks of every draw is what the full arrays give."""

import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scenarios import tracking

import netsim
from netsim.engine.block import Block, Outcome, simulate_block
from netsim.experiments.sweeps import study
from netsim.results import all_draws, selection, summary
from netsim.results.assembly import Assembly, Shape
from netsim.results.cell import cells_of
from netsim.results.findings import findings

DRAWS, DETAIL = 8, 2
VARY = {"channel.failure": [0.0, 0.5]}


class Lonely(netsim.Protocol):
    """It overflows where a node hears nobody at the last step, as in only some draws."""

    def update(self, node, prediction, measurement):
        heard = yield 0.0
        if node.step == 4 and node.id == "1" and not heard:
            raise OverflowError("alone")
        return prediction.update(measurement)


def both(protocols, **settings):
    scenario = tracking(steps=4, runs=3, draws=DRAWS, exact=True, events=True, **settings)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(study, "block_draws", lambda plan, methods: 3)
        return [
            netsim.sweep(own, protocols, VARY, workers=1, progress=False)
            for own in (scenario, scenario.set({"detail": DETAIL}))
        ]


@pytest.fixture(scope="module", params=["whole", "crashes", "divergence"])
def pair(request):
    if request.param == "divergence":
        with pytest.warns(netsim.InputWarning, match="lonely diverged"):
            full, brief = both(["ici", Lonely], seed=2)  # it diverges beyond the detailed draws
        assert not brief.data.diverged.any() and full.data.diverged.any()
        return full, brief
    crashes = [netsim.Crash(nodes=[1, 2], failure=0.4)] * (request.param == "crashes")
    return both(["ici", "naive"], channel=netsim.Channel(crashes=crashes), warmup=len(crashes))


def test_the_first_draws_are_kept_whole(pair):
    full, brief = pair
    first = {"draw": list(range(DETAIL))}
    expected = selection.select(full.data, first)
    xr.testing.assert_equal(selection.select(brief.data, first), expected)
    assert brief.data.mse.sizes["draw"] == DETAIL
    kept = full.events[full.events.draw < DETAIL].reset_index(drop=True)
    pd.testing.assert_frame_equal(brief.events, kept)


def test_the_summary_differences_and_findings_cover_every_draw(pair):
    full, brief = pair
    labels = selection.labels(full.data)
    pd.testing.assert_frame_equal(brief.summary(), full.summary(), check_exact=True)
    pd.testing.assert_frame_equal(brief.difference(*labels), full.difference(*labels))
    assert findings(brief.data) == findings(full.data)
    counts = full.data.alive & ~all_draws.in_warmup(full.data)
    direct = full.data.mse.where(counts).mean(["step", "node"]).values
    np.testing.assert_allclose(brief.data.mse_by_draw, direct)


@pytest.mark.parametrize("metric", ["mse", "anees", "overconfidence", "bytes_sent", "fiedler"])
@pytest.mark.parametrize(
    "choice",
    [
        {},
        {"failure": 0.5},
        {"node": 1},
        {"step": 3},
        {"step": 2, "node": 2},
        {"failure": 0.5, "node": [1, 3]},
    ],
    ids=str,
)
def test_figures_and_their_bands_cover_every_draw(pair, metric, choice):
    def drawn(result):
        ax = result.plot(metric, ax=Figure().subplots(), **choice)
        bands = [path.vertices for band in ax.collections for path in band.get_paths()]
        return np.concatenate([*(line.get_xydata() for line in ax.lines), *bands])

    np.testing.assert_allclose(*map(drawn, pair), rtol=1e-7, atol=1e-12)


def test_several_nodes_have_a_mean_of_all_draws_but_no_interval(pair):
    full, brief = (selection.select(own.data, {"node": [1, 3]}) for own in pair)
    mean, half = summary.interval(brief, "mse")
    later = full.mse.where(~all_draws.in_warmup(full))
    np.testing.assert_allclose(mean, later.mean(["draw", "step", "node"]))
    assert half.isnull().all()


def test_it_is_saved_and_reported(tmp_path):
    result = netsim.simulate(tracking(steps=3, draws=6, detail=1), ["ici", "local"])
    result.save(tmp_path)
    xr.testing.assert_identical(netsim.load(tmp_path).data, result.data)
    assert "6 draws" in result.report(tmp_path).read_text("utf-8")


@pytest.mark.parametrize("detail", [None, 1])
def test_groups_and_own_metrics_are_put_together_in_any_order(detail):
    scenario, rng = tracking(steps=2, runs=2, draws=6), np.random.default_rng(0)
    arrays = {"group_mse": rng.random((6, 2, 5, 2)), "group_mse_by_run": rng.random((6, 2, 2))}
    own = rng.random((6, 2, 5))

    def assembled(starts):
        assembly = Assembly({}, [Shape.of(scenario, scenario._with(["ici"])._methods())], detail)
        for start in starts:
            part = {name: values[start : start + 2] for name, values in arrays.items()}
            part |= {"recorded_hits_by_run": own[2:4]} if start == 2 else {}
            world = Outcome({"alive": np.ones((2, 2, 5), bool)}, [])
            block = Block(world, {"ici": Outcome(part, [])})
            for item in cells_of(scenario.plan, range(start, start + 2), block, detail).items():
                assembly.add(0, *item)
        return assembly.dataset({}).isel(protocol=0)

    data = assembled([0, 2, 4])
    xr.testing.assert_identical(assembled([4, 0, 2]), data)
    np.testing.assert_allclose(
        all_draws.by_draw(data, "group_mse"), arrays["group_mse"].mean((1, 2))
    )
    np.testing.assert_allclose(all_draws.sums(data, "group_mse")[1], arrays["group_mse"].sum(0))
    np.testing.assert_equal(all_draws.by_run(data, "group_mse").values, arrays["group_mse_by_run"])
    count, total = all_draws.sums(data, "recorded_hits_by_run")
    np.testing.assert_allclose(total / count, own[2:4].mean(0))


def test_a_block_is_freed_without_the_cycle_collector():
    """That one counts objects and not bytes, so blocks would pile up for it."""
    scenario = tracking(steps=50, protocols=["kla", "whs"])
    work = scenario.plan, scenario._methods(), range(100)
    simulate_block(*work)
    gc.disable()
    tracemalloc.start()
    try:
        simulate_block(*work)
        left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < peak / 10


def test_the_memory_refusal_suggests_it_and_is_lifted_by_it():
    scenario = tracking(steps=10_000, draws=100_000, protocols=["ici"])
    with pytest.raises(netsim.InputError, match=r"GiB of memory.*set detail"):
        netsim.simulate(scenario)
    study.Study(scenario.set({"detail": 5}), None)
