"""What the figures draw, against the stored numbers."""

import networkx as nx
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.axes import Axes
from scenarios import tracking
from scipy import stats
from troubled import Runaway, recorded

import netsim
from netsim.agents.protocols.catalogue import BUILT_IN
from netsim.experiments.report import over_time, style
from netsim.experiments.report.marks import BEYOND
from netsim.results import selection

TROUBLE = {
    "outages": [{"nodes": [0], "first": 2, "last": 3, "period": 5}],
    "crashes": [{"nodes": [3], "first": 4, "last": 6}],
}
LABELS = ["centralized", "hybrid", "ici"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def sweep(vary, protocols=LABELS, **settings):
    scenario = tracking(**{"runs": 10, "steps": 4} | settings)
    return netsim.sweep(scenario, protocols, vary, workers=1, progress=False)


@pytest.fixture(scope="module")
def run():
    return netsim.simulate(tracking(channel=TROUBLE, runs=20, draws=2, exact=True), LABELS)


@pytest.fixture(scope="module")
def swept():
    return sweep({"channel.failure": [0.6, 0.0, 0.3]}, draws=4)


@pytest.fixture(scope="module")
def grid():
    return sweep({"channel.failure": [0.5, 0.0], "rounds": [1, 2, 3]})


def drawn(ax, label):
    handles, labels = ax.get_legend_handles_labels()
    return handles[labels.index(label)]


def band_at(band, x):
    points = np.concatenate([path.vertices for path in band.get_paths()])
    heights = points[np.isclose(points[:, 0], x), 1]
    return heights.min(), heights.max()


def test_error_over_time_is_the_mean_over_draws_and_the_nodes_that_are_up(run):
    ax = run.plot()
    for label in LABELS:
        values = run.data.mse.sel(protocol=label).values
        assert np.isnan(values[:, 3:6, 3]).all()
        assert drawn(ax, label).get_xdata().tolist() == list(range(1, 9))
        assert drawn(ax, label).get_ydata() == pytest.approx(np.nanmean(values, axis=(0, 2)))


def test_overconfidence_over_time_is_the_worst_case(run):
    worst = np.nanmax(run.data.overconfidence.sel(protocol="hybrid").values, axis=(0, 2))
    assert drawn(run.plot("overconfidence"), "hybrid").get_ydata() == pytest.approx(worst)


def test_a_selection_narrows_what_is_drawn(run):
    ax = run.plot(protocol="ici", node=2, draw=1)
    assert ax.get_legend_handles_labels()[1] == ["ici", "outage"]
    wanted = run.data.mse.sel(protocol="ici", node="2", draw=1).values
    assert drawn(ax, "ici").get_ydata() == pytest.approx(wanted)


def test_exactly_the_steps_of_an_outage_are_shaded(run):
    spans = [path.vertices[:, 0] for path in drawn(run.plot(), "outage").get_paths()]
    assert [(x.min(), x.max()) for x in spans] == [(1.5, 3.5), (6.5, 8.5)]


def test_the_anees_band_is_chi_square_in_runs_draws_and_states(run):
    freedom = 20 * 2 * 4
    wanted = np.array(stats.chi2.interval(0.95, freedom)) / freedom
    for ax in run.plot("anees"), run.plot("anees", node=1):
        assert band_at(drawn(ax, "95% band"), 4.5) == pytest.approx(wanted)


def test_a_recording_is_one_sample_of_the_states_and_steps_with_a_truth(tmp_path):
    result = netsim.simulate(recorded(tmp_path, truth=range(3, 9), draws=3), ["ici"])
    band = drawn(result.plot("anees"), "95% band")
    assert band_at(band, 5.5) == pytest.approx(np.array(stats.chi2.interval(0.95, 2)) / 2)
    assert min(path.vertices[:, 0].min() for path in band.get_paths()) == 2.5


def test_sweep_curves_are_sorted_means_with_students_interval_over_draws(swept):
    ax = swept.plot()
    for label, band in zip(LABELS, ax.collections, strict=False):
        draws = swept.data.mse.sel(protocol=label).values.mean(axis=(2, 3))[[1, 2, 0]]
        assert drawn(ax, label).get_xdata().tolist() == [0.0, 0.3, 0.6]
        assert drawn(ax, label).get_ydata() == pytest.approx(draws.mean(axis=1))
        low, high = stats.ttest_1samp(draws[2], 0).confidence_interval()
        assert band_at(band, 0.6) == pytest.approx((max(low, 0), high))


def test_an_interval_stays_within_what_the_metric_can_be():
    result = sweep({"channel.failure": [0.3, 0.6]}, ["ici"], draws=2)
    table = result.summary()
    assert table.mse_low.min() < 0 and table.closeness_high.max() > 1
    assert result.plot().collections[0].get_paths()[0].vertices[:, 1].min() == 0
    assert result.plot("closeness").collections[0].get_paths()[0].vertices[:, 1].max() == 1


def test_swept_text_gets_named_marks_that_no_line_joins():
    result = sweep({"protocols.ici.weights": ["uniform", "trace"]}, ["ici"])
    ax = result.plot()
    assert [text.get_text() for text in ax.get_xticklabels()] == ["uniform", "trace"]
    marks = drawn(ax, "ici").lines[0]
    assert marks.get_linestyle() == "None"
    assert list(marks.get_ydata()) == pytest.approx(result.data.mse.values.mean(axis=(1, 2, 3, 4)))


def test_error_against_bytes_has_a_mark_per_protocol_and_a_level_per_yardstick(run):
    ax, table = run.plot(against="bytes_sent"), run.summary().set_index("protocol")
    assert drawn(ax, "centralized").get_ydata() == pytest.approx([table.mse["centralized"]] * 2)
    for label in "hybrid", "ici":
        mark = drawn(ax, label).lines[0].get_xydata()[0]
        assert mark == pytest.approx([table.bytes_sent[label], table.mse[label]])


def test_two_keys_give_a_heat_map_per_protocol_on_one_scale(grid):
    panels = grid.plot().figure.axes[:3]
    assert [ax.get_title() for ax in panels] == LABELS
    assert len({ax.images[0].get_clim() for ax in panels}) == 1
    for ax in panels:
        means = grid.data.mse.sel(protocol=ax.get_title()).values.mean(axis=(2, 3, 4))
        assert ax.images[0].get_array().data == pytest.approx(means[::-1].T)
        assert [text.get_text() for text in ax.get_xticklabels()] == ["0", "0.5"]
        assert float(ax.texts[1].get_text()) == pytest.approx(means[0, 0], rel=5e-3)


def test_a_heat_map_of_anees_has_honest_in_the_middle_of_its_colours(grid):
    assert grid.plot("anees").images[0].norm(1.0) == pytest.approx(0.5)


def test_fixing_one_of_two_keys_gives_curves(grid):
    wanted = grid.data.mse.sel({"protocol": "ici", "channel.failure": 0.5}).values
    line = drawn(grid.plot(failure=0.5), "ici")
    assert line.get_ydata() == pytest.approx(wanted.mean(axis=(1, 2, 3)))


def test_a_long_run_is_drawn_as_means_over_blocks(run, monkeypatch):
    monkeypatch.setattr(over_time, "MOST_STEPS", 3)
    steps = np.nanmean(run.data.mse.sel(protocol="ici").values, axis=(0, 2))
    line = drawn(run.plot(), "ici")
    assert line.get_xdata().tolist() == [2, 5, 7.5]
    assert line.get_ydata() == pytest.approx([part.mean() for part in np.split(steps, [3, 6])])


def test_a_divergence_is_marked_and_does_not_flatten_the_others():
    with pytest.warns(netsim.InputWarning, match="runaway diverged"):
        result = sweep({"steps": [2, 8]}, ["centralized", "ici", Runaway])
    ax = result.plot()
    assert np.isnan(drawn(ax, "runaway (diverged)").get_ydata()).tolist() == [False, True]
    for metric, edge in ("mse", 1), ("closeness", 0):
        [mark] = [line for line in result.plot(metric).lines if line.get_gid() == BEYOND]
        assert mark.get_xydata().tolist() == [[8, edge]]
    assert result.plot(steps=8).get_ylim()[1] < 1e6
    assert result.plot(steps=2).get_xlim() == (0.5, 2.5)


def test_plot_returns_the_axes_that_it_drew_on(run):
    assert isinstance(run.plot(), Axes)
    _, own = pyplot.subplots()
    assert run.plot(ax=own) is own
    assert len(own.lines) == len(LABELS)


@pytest.mark.parametrize(
    ("metric", "select", "message"),
    [
        ("mes", {}, "mse"),
        ("true_mse", {}, "needs the exact audit"),
        ("mse", {"failure": 0.4}, "expected one of 0.5, 0, found 0.4"),
        ("mse", {"protocl": "ici"}, "protocol"),
    ],
)
def test_what_cannot_be_drawn_is_refused(grid, metric, select, message):
    with pytest.raises(netsim.InputError, match=message):
        grid.plot(metric, **select)


def test_a_protocol_has_one_colour_in_every_figure_and_result(run, swept):
    axes = run.plot(), run.plot("anees", protocol=["ici", "hybrid"]), swept.plot("closeness")
    colours = [{drawn(ax, label).get_color() for ax in axes} for label in ("hybrid", "ici")]
    assert colours == [{"#0072B2"}, {"#D55E00"}]


def test_variants_of_a_protocol_keep_their_own_colours_in_a_selection():
    variants = [{"name": "ici", "label": label} for label in "ab"]
    result = netsim.simulate(tracking(steps=2), variants)
    a, b = (drawn(result.plot(), label).get_color() for label in "ab")
    assert a != b == drawn(result.plot(protocol="b"), "b").get_color()


def test_no_two_protocols_look_alike_even_without_colour():
    looks = style.styles(BUILT_IN).values()
    assert len({(look["linestyle"], look["marker"]) for look in looks}) == len(BUILT_IN)


def test_labels_stay_text_and_leave_room_for_the_plot():
    labels = ["$x_1", r"$\oops$", "_hidden", "long " * 30]
    scenario = tracking(network=nx.path_graph(3), steps=2)
    ax = netsim.simulate(scenario, [{"name": "local", "label": text} for text in labels]).plot()
    ax.figure.canvas.draw()  # which fails if \oops is read as a formula
    shown = [text.get_text().replace(r"\$", "$") for text in ax.get_legend().get_texts()]
    assert [text.lstrip("\N{ZERO WIDTH SPACE}") for text in shown[:3]] == labels[:3]
    assert ax.get_position().width > 0.5


@pytest.mark.parametrize("metric", ["mse", "anees", "closeness"])
def test_the_legend_hides_no_data(swept, metric):
    ax = swept.plot(metric)
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    for label in LABELS:
        x, y = drawn(ax, label).get_data()
        fine = np.linspace(x[0], x[-1], 100)
        assert not box.count_contains(ax.transData.transform(np.c_[fine, np.interp(fine, x, y)]))


def test_a_notebook_shows_a_table_whose_labels_stay_text():
    result = netsim.simulate(tracking(steps=2), [{"name": "ici", "label": "<script>"}])
    table = result._repr_html_()
    assert "<table" in table and "<td>&lt;script&gt;</td>" in table
    assert f"<td>{result.data.mse.values.mean():.4g}</td>" in table


def test_an_interval_in_the_hundreds_has_no_exponent():
    assert selection.with_interval(2797.7, 685.2) == "2,800 ± 690"


def named_lines(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


@pytest.mark.parametrize("detail", [None, 1])
def test_each_listed_node_has_its_own_labelled_curve(detail):
    scenario = tracking(channel=TROUBLE, runs=4, draws=3)
    full = netsim.simulate(scenario, ["hybrid", "ici"]).data
    result = netsim.simulate(scenario.set({"detail": detail}), ["hybrid", "ici"])
    for metric in ("mse", "anees"):
        lines = named_lines(result.plot(metric, node=[0, 3]))
        assert list(lines) == [f"{p}, node {n}" for p in ("hybrid", "ici") for n in "03"]
        for name, line in lines.items():
            own = full[metric].sel(protocol=name.split(",")[0], node=name[-1]).mean("draw")
            assert line.get_ydata() == pytest.approx(own.values, nan_ok=True)
        assert len({(line.get_color(), line.get_marker()) for line in lines.values()}) == 4
    assert list(named_lines(result.plot("component_size", node=[0, 1]))) == ["node 0", "node 1"]
    ax = result.plot(node=[0, 1], average=True)
    mean = full.mse.sel(protocol="ici", node=["0", "1"]).mean(["draw", "node"])
    assert named_lines(ax)["ici"].get_ydata() == pytest.approx(mean.values)
    assert ax.get_title() == "at nodes 0, 1"


def test_a_figure_names_the_held_values_its_points_and_a_logarithmic_colour_bar():
    result = sweep({"rounds": [1, 3, 9], "sensors.0.R": [1, 1e4]}, ["kla"])
    ax = result.plot(R=1, against="bytes_sent")
    assert ax.get_title() == "at sensors.0.R = 1"
    rows = result.summary().query("`sensors.0.R` == 1")
    points = {text.get_text(): text.xy for text in ax.texts}
    assert points == {
        str(r.rounds): pytest.approx((r.bytes_sent, r.mse)) for r in rows.itertuples()
    }
    assert "rounds" in ax.get_legend().get_title().get_text()
    own = result.data.mse.sel({"sensors.0.R": 1, "node": "4"}).mean(["draw", "step"])
    line = named_lines(result.plot(R=1, node=[1, 4]))["kla, node 4"]
    assert line.get_ydata() == pytest.approx(own.sel(protocol="kla").values)
    assert result.plot().figure.axes[-1].get_ylabel() == "mean squared error (log scale)"


@pytest.mark.parametrize("seed", range(20))
def test_protocols_of_one_result_share_neither_colour_nor_marker(seed):
    names = np.random.default_rng(seed).choice([*BUILT_IN, "own"], 11).tolist()
    looks = style.styles(map(str, range(11)), names).values()
    assert len({look["color"] for look in looks}) == len({look["marker"] for look in looks}) == 11
    many = style.styles(map(str, range(44)), names * 4).values()
    assert len({(look["color"], look["marker"]) for look in many}) == 44


def test_a_protocol_that_the_key_leaves_alone_has_no_labels_and_a_long_key_breaks_at_a_dot():
    key = "protocols.triggered.threshold"
    ax = sweep({key: [0.1, 2]}, ["triggered", "kla"]).plot(against="messages_sent")
    assert [text.get_text() for text in ax.texts] == ["0.1", "2"]
    assert ax.get_legend().get_title().get_text().endswith("protocols.triggered.\nthreshold")


def test_numbers_in_a_row_keep_their_trailing_zeros():
    values = [5.1, 5.172, 100, 999.96, 12345.6, 0, np.nan, np.inf, 2e-9]
    texts = ["5.100", "5.172", "100.0", "1,000", "12,346", "0", "-", "inf", "2.000e-09"]
    assert [selection.in_a_row(value) for value in values] == texts
    assert selection.in_a_row(248.2, 3) == "248"
