"""A team in figures, in the film and on the page."""

import json
import re

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from recorded_team import READINGS, ROBOTS, pose, recorded
from scipy.stats import chi2
from teams import points, unicycles

import netsim
from netsim.engine import plan
from netsim.experiments.report import animation, page, replay, scenes


@pytest.fixture(scope="module")
def result():
    return netsim.simulate(unicycles({"draws": 2}), ["centralized", "ci"])


def axes():
    return Figure(layout="constrained").subplots()


def drawn(ax, label):
    [found] = [own for own in ax.collections if label in (own.get_label(), own.get_gid())]
    return found


def sightings(run, step):
    """From the labels alone: the true places of both ends of each sighting."""
    places = {node: run.truth.sel(step=step, node=node).values[:2] for node in run.node.values}
    places |= dict(zip(run.landmark.values, run.landmark_position.values, strict=True))
    lines = run.line_of_sight.values[run.sighted.sel(step=step).values == 1]
    return np.array([[places[end] for end in line.split(" → ")] for line in lines])


def ends(collection):
    return np.array([path[[0, -1]] for path in collection.get_segments()])


def in_data(tab, selector):
    """The first and last points of paths on the page's map, in metres by its grid's labels."""
    numbers = tab.eval_on_selector_all(
        "#overview > text[x]",
        "all => all.map(t => [t.textContent, t.getAttribute('x'), t.getAttribute('y')])",
    )
    ticks = np.array([row for row in numbers if row[0] not in "xy"], float)
    across = ticks[:, 2] == ticks[0, 2]
    x = np.polyfit(ticks[across, 1], ticks[across, 0], 1)
    y = np.polyfit(ticks[~across, 2] - 4, ticks[~across, 0], 1)
    paths = tab.eval_on_selector_all(selector, "all => all.map(p => p.getAttribute('d'))")
    pixels = [np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", path), float) for path in paths]
    return [np.column_stack([np.polyval(x, p[:, 0]), np.polyval(y, p[:, 1])]) for p in pixels]


def test_the_map_on_the_page_has_each_robots_track_ellipse_and_sightings(
    result, show, tmp_path, no_figures
):
    tab, run = show(result.report(tmp_path)), result.data.isel(draw=0)
    tab.locator("#frame").fill("5")
    truth = run.truth.values[:6, :, :2].swapaxes(0, 1)
    assert np.array(in_data(tab, "#overview .truth")) == pytest.approx(truth, abs=0.01)
    own = run.sel(protocol="ci", step=6)
    rims = np.array(in_data(tab, "#overview .ellipse"))
    assert rims[:, :-1].mean(axis=1) == pytest.approx(own.estimate.values[:, :2], abs=0.01)
    reach = np.sqrt(chi2.ppf(0.95, 2) * own.variance.values[:, :2])
    assert np.ptp(rims, axis=1) / 2 == pytest.approx(reach, abs=0.01)
    arrows = np.array([path[:2] for path in in_data(tab, "#overview .sighting")])
    assert arrows == pytest.approx(sightings(run, 6), abs=0.35)  # they stop short of the target
    assert tab.locator("#overview .landmark").count() == 2
    assert f"{len(arrows)} sightings" in tab.inner_text("#status")
    tab.select_option("#node", "0")
    assert "sighted: mast, gate" in tab.inner_text("#readout")
    assert "5 robots" in tab.inner_text("header")


def test_the_figure_of_tracks_has_the_truth_the_estimates_and_the_sightings(result):
    run = result.data.isel(draw=1)
    ax = result.plot("tracks", ax=axes(), draw=1)
    for label, values in ("truth", run.truth), ("ci", run.estimate.sel(protocol="ci")):
        assert np.array_equal(
            drawn(ax, label).get_segments(), values[..., :2].values.swapaxes(0, 1)
        )
    ax = result.plot("tracks", ax=axes(), draw=1, step=3)
    assert ends(drawn(ax, "sightings")) == pytest.approx(sightings(run, 3))
    own = run.sel(protocol="ci", step=3)
    assert [ellipse.center for ellipse in ax.patches] == pytest.approx(own.estimate.values[:, :2])
    point = scenes.replayed_point(result.data)
    assert "tracks" in [plate.name for plate in page._plates(result.data, result.data, point)]
    with pytest.raises(netsim.InputError, match="one value of draw"):
        result.plot("tracks", ax=axes(), draw=[0, 1])


def test_a_frame_of_the_film_has_that_steps_sightings(result, tmp_path):
    record = json.loads(replay.network_record(result.scenario()))
    figure, draw = animation.film(scenes.scenes(result.data.sel(protocol=["ci"]), record))
    draw(3)
    run, ax = result.data.isel(draw=0), figure.axes[-1]
    assert ends(drawn(ax, "sightings")) == pytest.approx(sightings(run, 4))
    means = run.estimate.sel(protocol="ci", step=4).values[:, :2]
    assert [ellipse.center for ellipse in ax.patches] == pytest.approx(means, abs=1e-3)


def test_a_scenarios_figure_has_the_robots_where_they_truly_are(result):
    ax = result.scenario().plot(ax=axes(), step=5, draw=1)
    truth = result.data.truth.values[1, ..., :2]
    assert np.array_equal(drawn(ax, "5 nodes with a sensor").get_offsets(), truth[4])
    assert np.array_equal(drawn(ax, "true track").get_segments(), truth.swapaxes(0, 1))
    assert drawn(ax, "2 landmarks").get_offsets().tolist() == [[0, 0], [10, 0]]
    near = unicycles({"sensors.1.sensing_range": 6}).plot(ax=axes())
    assert len(drawn(near, "mutual sight").get_segments()) == 5  # only neighbours in the ring


def test_thinned_frames_lose_no_sighting(result, monkeypatch):
    monkeypatch.setattr(replay, "MOST_FRAMES", 3)
    shown = scenes.scenes(result.data, json.loads(replay.network_record(result.scenario())))
    assert shown["steps"] == [1, 5, 8]
    between = result.data.sighted.isel(draw=0).sel(step=[2, 3, 4, 5]).any("step")
    assert len(shown["team"]["sightings"][1]) == between.sum()


def test_a_team_too_large_for_closeness_has_a_page_and_a_film(
    show, tmp_path, no_figures, monkeypatch
):
    monkeypatch.setattr(plan, "MOST_CENTRAL_STATES", 4)
    with pytest.warns(netsim.InputWarning, match="closeness and det_ratio are left out"):
        result = netsim.simulate(points(steps=2), ["ci"])
    tab = show(result.report(tmp_path))
    assert "there is no closeness" in tab.inner_text("#terms")
    assert "closeness" not in tab.inner_text("#replay")
    assert tab.locator("#overview .ellipse").count() == 5
    assert result.animate(tmp_path / "team.gif").exists()


@pytest.mark.filterwarnings("ignore:closeness and det_ratio are left out")
def test_a_large_recorded_team_without_truth_is_drawn_but_not_ranked(show, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "MOST_CENTRAL_STATES", 4)
    starts = {robot: pose(robot, 0.0) for robot in ROBOTS}
    scenario = recorded({"team.x0": starts, "measurements": netsim.Measurements(file=READINGS)})
    assert "team.x0" in scenario.plot(ax=axes()).get_legend().get_title().get_text()
    path = netsim.simulate(scenario, ["ci", "local"]).report(tmp_path)
    assert {"tracks", "reported-mse-over-time"} <= {pdf.stem for pdf in tmp_path.glob("*.pdf")}
    assert {pdf.stem for pdf in tmp_path.glob("*.pdf")} <= set(page.FIGURES)
    tab = show(path)
    assert tab.locator("#findings dd").first.inner_text().startswith("undecided")
    assert "from the median" in tab.inner_text("#status")
    assert tab.locator("#overview .ellipse").count() == 3


def test_positions_that_are_not_the_first_two_states_get_boxes(show, tmp_path, no_figures):
    scenario = points(
        system=netsim.System(F=np.eye(3), Q=[1, 0.01, 0.02], P0=1),
        team=netsim.Team(x0={i: [99, i, -i] for i in range(5)}, landmarks={"mast": [1, 2]}),
        sensors=[netsim.Sensor(nodes="all", kind="offset", of="landmarks", states=[1, 2], R=1)],
        steps=1,
    )
    result = netsim.simulate(scenario, ["local"])
    tab, own = show(result.report(tmp_path)), result.data.isel(protocol=0, draw=0, step=0)
    boxes = np.array(in_data(tab, "#overview .ellipse"))
    reach = np.sqrt(chi2.ppf(0.95, 2) * own.variance.values[:, 1:])
    assert boxes[:, 2] == pytest.approx(own.estimate.values[:, 1:] + reach, abs=0.01)
    assert "the box around its 95% ellipse" in tab.inner_text("#replay")


def test_a_team_on_a_line_is_drawn_over_time(show, tmp_path, no_figures):
    scenario = netsim.Scenario(
        system=netsim.System(F=[[1]], Q=0.01, P0=1),
        team=netsim.Team(x0={0: [0], 1: [3], 2: [6]}, landmarks={"mast": [9]}),
        network=nx.path_graph(3),
        sensors=[netsim.Sensor(nodes=[0], kind="offset", of=[1, "mast"], R=1)],
        steps=2,
    )
    result = netsim.simulate(scenario, ["ci"])
    tab = show(result.report(tmp_path))
    counts = [tab.locator(f"#overview .{kind}").count() for kind in ("truth", "sighting")]
    assert counts == [3, 2]
    assert result.animate(tmp_path / "line.gif").exists()
    with pytest.raises(netsim.InputError, match="two coordinates"):
        result.plot("tracks")
