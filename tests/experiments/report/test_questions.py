"""The network's picture, the links that were down, crossings and tables."""

import json
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from PIL import Image
from scenarios import tracking
from scipy.optimize import brentq
from scipy.stats import chi2
from troubled import Runaway

import netsim
from netsim.experiments.report import animation, layout, replay, scenes
from netsim.results import selection

TROUBLE = {
    "outages": [{"nodes": [0], "first": 2, "last": 3, "period": 5}],
    "crashes": [{"nodes": [3], "first": 4, "last": 6}],
}
FAILURES = [0, 0.3, 0.6, 0.9]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def sweep(vary, protocols=("centralized", "kla"), **settings):
    scenario = tracking(**{"runs": 10, "draws": 12} | settings)
    return netsim.sweep(scenario, list(protocols), vary, workers=1, progress=False)


@pytest.fixture(scope="module")
def swept():
    return sweep({"channel.failure": FAILURES})


def test_a_scenario_draws_its_nodes_links_and_groups_at_their_positions():
    spots = {0: [0, 0], 1: [4, 0], 2: [5, 3], 3: [2, 5], 4: [-1, 3]}
    network = {"edges": list(nx.cycle_graph(5).edges), "positions": spots}
    ax = tracking(network=network, channel=TROUBLE).plot()
    drawn = {shapes.get_label(): shapes for shapes in ax.collections}
    for name, nodes in {
        "2 nodes with a sensor": [0, 2],
        "3 nodes without a sensor": [1, 3, 4],
        "cut off on steps 2–3 every\n5": [0],
        "crashed on steps 4–6": [3],
    }.items():
        assert sorted(drawn[name].get_offsets().tolist()) == sorted(spots[node] for node in nodes)
    links = sorted(sorted(link.tolist()) for link in drawn["5 links"].get_segments())
    assert links == sorted(sorted([spots[a], spots[b]]) for a, b in nx.cycle_graph(5).edges)


ROAMING = {"nodes": 9, "area": [50, 30], "speed": [3, 6], "radius": 18}


def links_drawn(ax, ending):
    (lines,) = (own for own in ax.collections if own.get_label().endswith(ending))
    return np.array([path[[0, -1]] for path in lines.get_segments()])


def test_a_plot_shows_the_step_and_the_draw_that_the_filters_had():
    """A sensor that reads its own position tells where it was."""
    seen = {}

    def h(x, step, position):
        if position.shape[1] == 3:  # the three draws, and not a check of the function
            seen[step] = position[:, 2].copy()
        return x[0]

    sensors = {0: netsim.Sensor(H=[[1, 0, 0, 0]], true_h=h, vectorized=True, R=1)}
    scenario = tracking(network=ROAMING, sensors=sensors, channel={"failure": 0.3}, draws=3)
    data = netsim.simulate(scenario, ["kla"]).data.sel(draw=2, step=6)
    ax = scenario.plot(step=6, draw=2)
    (sensing,) = (own for own in ax.collections if own.get_label() == "1 node with a sensor")
    assert sensing.get_offsets().tolist() == [seen[6].tolist()]
    up, down = links_drawn(ax, "links up"), links_drawn(ax, "links down")
    assert 2 * len(up) * scenario.rounds == data.messages_received.sum()
    assert np.linalg.norm(np.diff(np.concatenate([up, down]), axis=1), axis=-1).max() <= 18
    assert ax.get_legend().get_title().get_text() == "step 6 of draw 2"


def test_a_mobile_network_is_drawn_and_replayed_with_the_links_of_one_step():
    scenario = tracking(network=ROAMING)
    record = json.loads(replay.network_record(scenario))
    tracks = np.array([record["moving"][str(node)] for node in range(9)])
    a, b = np.array(record["links"]).T
    in_range = np.linalg.norm(tracks[a] - tracks[b], axis=-1).T <= 18
    assert ["".join(np.where(row, "2", "0")) for row in in_range] == record["link_states"]
    first = np.stack([tracks[a, 0], tracks[b, 0]], axis=1)[in_range[0]]
    np.testing.assert_allclose(links_drawn(scenario.plot(), "links"), first, atol=1e-3)
    assert len(first) < len(a)


@pytest.mark.parametrize("moment", [{"step": 0}, {"step": 9}, {"step": 1.5}, {"draw": -1}])
def test_a_plot_of_a_moment_that_does_not_exist_is_refused(moment):
    with pytest.raises(netsim.InputError, match=f"{next(iter(moment))}: expected a whole number"):
        tracking().plot(**moment)


@pytest.mark.parametrize("count", [200, 1000])
def test_a_ring_looks_like_one(count):
    spots = layout.spread(count, np.array(nx.cycle_graph(count).edges))
    radii = np.hypot(*(spots - spots.mean(axis=0)).T)
    assert radii.min() > 0.9 * radii.max()


def test_no_two_nodes_of_a_scattered_graph_share_a_spot():
    graph = nx.disjoint_union_all([nx.star_graph(30), nx.path_graph(2), nx.empty_graph(9)])
    spots = layout.spread(len(graph), np.array(graph.edges))
    assert len(np.unique(spots.round(2), axis=0)) == len(graph)


def test_check_is_the_command(command):
    text = netsim.load_scenario("study.toml").check()
    assert command("check study.toml").out == f"{text}\n" == f"{text!r}\n"


def test_links_down_lists_the_scheduled_spells_and_the_figure_draws_them():
    result = netsim.simulate(tracking(channel=TROUBLE), ["local"])
    assert result.links_down().values.tolist() == [
        ["0", "1", 2, 3, "down"],
        ["0", "4", 2, 3, "down"],
        ["2", "3", 4, 6, "node crashed"],
        ["3", "4", 4, 6, "node crashed"],
        ["0", "1", 7, 8, "down"],
        ["0", "4", 7, 8, "down"],
    ]
    ax = result.plot_links()
    names = [text.get_text() for text in ax.get_yticklabels()]
    boxes = [path.get_extents() for path in ax.collections[1].get_paths()]
    bars = [(names[round(box.intervaly.mean())], box.x0, box.x1) for box in boxes]
    assert bars == [("2 – 3", 3.5, 6.5), ("3 – 4", 3.5, 6.5)]
    assert netsim.simulate(tracking(), ["local"]).links_down().empty


@pytest.mark.parametrize("graph", [nx.cycle_graph(5), nx.cycle_graph(5, nx.DiGraph)])
def test_links_down_agrees_with_the_messages_that_arrived(graph, tmp_path):
    class Flicker(netsim.LinkModel):
        every_tick = True

        def up(self, links, now, rng):
            return rng.random(len(links)) > 0.2

    channel = {"failure": 0.3, "models": [Flicker()]}
    result = netsim.simulate(
        tracking(network=graph, channel=channel, draws=3, events=True), ["kla"]
    )
    log = result.events.query("draw == 2 and fate == 'received'")
    heard = log.groupby(["sender", "receiver", "step"]).size()
    spells = result.links_down(2)
    states = {
        (a, b, step): state
        for a, b, first, last, state in spells.values
        for step in range(first, last + 1)
    }
    assert set(states.values()) == {"down", "partly down"}
    for a, b in graph.edges:
        for step in range(1, 9):
            key = (str(a), str(b), step)
            assert states.get(key) == {0: "down", 3: None}.get(heard.get(key, 0), "partly down")
    result.save(tmp_path)
    pd.testing.assert_frame_equal(netsim.load(tmp_path).links_down(), result.links_down())


def test_stored_results_tell_the_links_of_every_draw_and_point(swept, tmp_path):
    swept.save(tmp_path)
    spells = swept.links_down(7, failure=0.3)
    assert len(spells) and netsim.load(tmp_path).links_down(7, failure=0.3).equals(spells)


def test_stored_results_of_code_say_which_link_history_they_keep(tmp_path):
    scenario = tracking(network=lambda step, rng: nx.cycle_graph(6), draws=12)
    swept = netsim.sweep(scenario, ["local"], {"channel.failure": FAILURES}, workers=1)
    swept.save(tmp_path / "sweep")
    loaded = netsim.load(tmp_path / "sweep")
    assert loaded.links_down(failure=0.6).equals(swept.links_down(failure=0.6))
    netsim.simulate(scenario.set({"steps": 201, "rounds": 1, "draws": 1}), ["local"]).save(
        tmp_path / "long"
    )
    for call, message in [
        (swept.links_down, "channel.failure is swept"),
        (lambda: swept.links_down(12, failure=0), "expected 0 to 11, found 12"),
        (lambda: swept.links_down(failur=0), "unknown key"),
        (lambda: loaded.links_down(failure=0.3), "at channel.failure = 0.6 only"),
        (lambda: loaded.links_down(1, failure=0.6), "keep no other link history"),
        (netsim.load(tmp_path / "long").links_down, "200 of 201 steps"),
    ]:
        with pytest.raises(netsim.InputError, match=message):
            call()


@pytest.mark.parametrize(("metric", "ends"), [("mse", "high low"), ("closeness", "low high")])
def test_a_crossing_is_where_the_mean_and_its_band_meet_the_bound(swept, metric, ends):
    curve = swept.summary().query("protocol == 'kla'")
    bound = curve[metric].iloc[1:3].mean()
    yardstick, found = swept.crossing(bound, metric).itertuples()
    expected = [
        brentq(lambda x, name=name: np.interp(x, FAILURES, curve[name]) - bound, 0, 0.9)
        for name in (metric, *(f"{metric}_{end}" for end in ends.split()))
    ]
    assert [found.crossing, found.crossing_low, found.crossing_high] == pytest.approx(expected)
    assert (found.crossing, found.holds) == (pytest.approx(0.45), "below")
    assert yardstick.holds == "everywhere" and math.isnan(yardstick.crossing)
    assert set(swept.crossing(1e-9).holds) == {"nowhere"}


def test_a_crossing_runs_along_one_key_of_several_and_in_either_direction():
    result = sweep({"rounds": [8, 1], "channel.failure": [0, 0.1]}, ["kla"], draws=2)
    bound = result.summary().query("`channel.failure` == 0").mse.mean()
    found = result.crossing(bound, along="rounds")
    assert found["channel.failure"].tolist() == [0, 0.1]
    assert (found.crossing[0], found.holds[0]) == (pytest.approx(4.5), "above")
    for call, message in [
        (lambda: result.crossing(bound), "name one with along="),
        (lambda: result.crossing(math.nan, rounds=1), "bound: expected a finite number"),
        (lambda: result.crossing(1, "mes", rounds=1), "did you mean 'mse'"),
    ]:
        with pytest.raises(netsim.InputError, match=message):
            call()


def test_no_line_is_drawn_to_a_point_that_diverged():
    with pytest.warns(netsim.InputWarning, match="diverged"):
        result = sweep({"steps": [1, 8]}, [Runaway], draws=1)
    assert result.summary().diverged.tolist() == [False, True]
    [found] = result.crossing(1e250).itertuples()
    assert math.isnan(found.crossing) and (found.crossing_low, found.crossing_high) == (1, 8)
    assert result.table().endswith(" diverged |\n")


@pytest.mark.parametrize(
    ("mean", "half", "text"),
    [
        (767.5, 852, "770 ± 850"),
        (0.9999, 8.9e-7, "0.99990000 ± 0.00000089"),
        (12.345, 0.0996, "12.35 ± 0.10"),
        (-0.001, 1.5, "0.0 ± 1.5"),
        (1.234e-7, 4.5e-8, "1.23e-07 ± 0.45e-07"),
        (3.21e12, 1.04e12, "3.2e+12 ± 1.0e+12"),
    ],
)
def test_a_mean_is_rounded_to_the_place_of_its_interval(mean, half, text):
    assert selection.with_interval(mean, half) == text


def test_a_markdown_table_has_the_summarys_numbers(swept):
    head, _, *rows = (
        [*map(str.strip, line.split("|")[1:-1])] for line in swept.table().splitlines()
    )
    assert head == ["channel.failure", "centralized", "kla"]
    for row, known in zip(rows, swept.summary().query("protocol == 'kla'").values, strict=True):
        _, failure, mse, _, high = known[:5]
        mean, half = map(float, row[2].split("±"))
        assert (float(row[0]), half) == (failure, float(f"{high - mse:.2g}"))
        assert abs(mean - mse) <= half / 20


def test_a_latex_table_escapes_labels_and_sets_numbers_as_maths():
    result = netsim.simulate(tracking(runs=5), [{"name": "kla", "label": "a_b & 5%"}])
    lines = [" ".join(line.split()) for line in result.table("mse", format="latex").splitlines()]
    row = result.summary().iloc[0]
    text = selection.with_interval(row.mse, row.mse_high - row.mse).replace("±", r"\pm")
    assert lines == [
        r"\begin{tabular}{lr}",
        r"\toprule",
        r"protocol & MSE \\",
        r"\midrule",
        rf"a\_b \& 5\% & ${text}$ \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]
    with pytest.raises(netsim.InputError, match="did you mean 'latex'"):
        result.table(format="tex")


@pytest.mark.parametrize("states", [1, 2, 20, "field"])
def test_an_animation_has_a_frame_for_each_step(tmp_path, states):
    if states == "field":
        scenario = tracking(
            system=netsim.dispersion((2, 2, 2)), sensors=[], network=nx.path_graph(9), steps=2
        )
    else:
        system = netsim.System(F=np.eye(states), Q=1, x0=[0] * states, P0=1)
        scenario = tracking(
            system=system, sensors={0: netsim.Sensor(H=np.eye(states), R=1)}, steps=2
        )
    netsim.simulate(scenario, ["kla"]).save(tmp_path)
    with Image.open(netsim.load(tmp_path).animate(tmp_path / "a.gif", fps=2)) as film:
        assert (film.n_frames, film.info["duration"]) == (2, 500)


def test_a_frame_has_that_steps_links_and_ellipses():
    scenario = tracking(channel=TROUBLE, sensors={1: netsim.Sensor(H=[[1, 0.5, 0, 0]], R=1)})
    data = netsim.simulate(scenario, ["kla"]).data
    figure, draw = animation.film(scenes.scenes(data, json.loads(replay.network_record(scenario))))
    draw(2)
    network, _, track = figure.axes
    assert figure.get_suptitle() == "kla · step 3 of 8 · outage"
    assert [len(links.get_segments()) for links in network.collections[:3]] == [3, 0, 2]
    own, ellipse = data.isel(protocol=0, draw=0, step=2, node=1), track.patches[1]
    xx, xy, yy = own.plane_covariance.values
    rim = (
        ellipse.get_patch_transform().transform([[1, 0], [0, 1], [0.6, 0.8]])
        - own.estimate.values[:2]
    )
    distances = np.einsum("ki,ij,kj->k", rim, np.linalg.inv([[xx, xy], [xy, yy]]), rim)
    assert distances == pytest.approx(chi2.ppf(0.95, 2), rel=0.05)  # the replay keeps four digits


def test_an_animation_refuses_what_it_cannot_write(swept, tmp_path):
    for name, options, message in [
        ("a.avi", {}, "ends in .gif or .mp4"),
        ("a.gif", {"fps": 0}, "fps: expected"),
        ("a.gif", {"protocol": "kal"}, "did you mean 'kla'"),
    ]:
        with pytest.raises(netsim.InputError, match=message):
            swept.animate(tmp_path / name, failure=0, **options)
