"""The report's files and page, and its replay in headless Chromium."""

import base64
import json
import re
from html.parser import HTMLParser

import networkx as nx
import numpy as np
import pytest
from scenarios import XY, tracking
from scipy import stats
from troubled import Runaway, recorded

import netsim
from netsim.agents.protocols.catalogue import BUILT_IN
from netsim.experiments.report import glossary, replay, scenes
from netsim.experiments.report import page as report
from netsim.results import selection

SCRIPT = "</script><script>document.title='ran'</script>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.source = [], path.read_text("utf-8")
        self.feed(self.source)
        self.scenes = json.loads(
            re.search(r'<script id="scenes".*?>(.*?)</script>', self.source)[1]
        )

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))


@pytest.fixture(scope="module")
def result():
    channel = {
        "outages": [{"links": [("b", "c")], "first": 3, "last": 4}],
        "crashes": [{"nodes": ["$x_1"], "first": 6, "last": 6}],
    }
    scenario = tracking(
        network=nx.path_graph([SCRIPT, "b", "c", "$x_1"]),
        sensors={"b": netsim.Sensor(H=[[1, 0.5, 0, 0]], R=1), "c": netsim.Sensor(H=XY, R=30)},
        channel=channel,
        runs=5,
    )
    return netsim.simulate(scenario, ["centralized", "hybrid", {"name": "ici", "label": SCRIPT}])


@pytest.fixture(scope="module")
def path(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "sweep-mse.png").touch()
    return result.report(folder)


def pictures(tab):
    return [tab.inner_html(f"#{name}") for name in ("network", "overview", "detail")]


def go_to(tab, step):
    tab.locator("#frame").fill(str(step - 1))


def names(folder, suffix):
    return {file.stem for file in folder.glob(f"*.{suffix}")}


def test_each_figure_is_a_png_and_a_pdf_and_older_ones_are_gone(path):
    wanted = {f"{name}-over-time" for name in ("position-rmse", "error", "anees", "closeness")}
    wanted |= {"error-against-bytes", "position-rmse-against-bytes"}
    assert names(path.parent, "png") == names(path.parent, "pdf") == wanted
    assert (path.parent / "error-over-time.png").read_bytes().startswith(b"\x89PNG")
    pdf = (path.parent / "error-over-time.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_the_page_refers_to_nothing_outside_itself(path):
    page = Page(path)
    links = [a[key] for _, a in page.tags for key in ("src", "href", "srcset") if key in a]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert not re.search(r"https?:|url\(|@import", page.source)
    images = [a["src"] for tag, a in page.tags if tag == "img"]
    assert len(images) == 6
    for image in images:
        assert not re.search(rb'href="[^#]', base64.b64decode(image.partition(",")[2]))


def test_the_page_has_the_summary_the_scenario_and_the_versions(result, path):
    source = Page(path).source
    cells = re.findall(r"</th>\s*<td[^>]*>([\d.]+) <small>± ([\d.]+)", source)
    means = result.summary().position_rmse
    for (shown, half), mean in zip(cells, means, strict=True):
        assert abs(float(shown) - mean) <= float(half) / 20
    assert re.search(r"<dt>system.q</dt>\s*<dd>0.5</dd>", source)
    assert f"numpy {np.__version__}" in source


def figure_names(data, vary):
    point = replay.chosen_point(vary)
    return [plate.name for plate in report._plates(data, data.sel(point, drop=True), point)]


@pytest.mark.parametrize(
    ("vary", "among"),
    [({"rounds": [1, 2]}, "sweep-anees"), ({"rounds": [1, 2], "seed": [0, 1]}, "sweep-curves")],
)
def test_a_sweeps_report_leads_with_its_error_and_knows_every_figure(vary, among):
    result = netsim.sweep(tracking(steps=2, exact=True), ["ici"], vary, workers=1, progress=False)
    made = figure_names(result.data, vary)
    assert made[:2] == ["sweep-position-rmse", "sweep-mse"]
    assert {among, "sweep-overconfidence"} <= set(made) <= set(report.FIGURES)


def test_closeness_leads_where_outages_hardly_show_in_the_error(result):
    data = result.data.copy(deep=True)
    assert figure_names(data, {})[0] == "position-rmse-over-time"
    data.mse[:] = data.mse[0]
    assert figure_names(data, {})[0] == "closeness-over-time"


def test_the_replay_holds_the_first_runs_estimates_and_links(result, path):
    data, shown = result.data.isel(draw=0), Page(path).scenes
    hybrid, misses = shown["protocols"][1], (data.estimate[1] - data.truth).values
    assert np.array(shown["truth"]) == pytest.approx(data.truth.values[:, :2])
    for name, wanted in [
        ("offsets", misses[..., :2]),
        ("errors", np.linalg.norm(misses, axis=-1)),
        ("covariances", data.plane_covariance.values[1]),
    ]:
        assert np.array(hybrid[name], float) == pytest.approx(wanted, rel=5e-3, nan_ok=True)
    assert shown["links"] == [[0, 1], [1, 2], [2, 3]]
    assert shown["link_states"] == ["222", "222", "212", "212", "222", "221", "222", "222"]
    assert shown["crashed"][4:7] == [[], [3], []]


def test_the_replay_of_a_sweep_has_the_random_links_that_the_filters_had(tmp_path, no_figures):
    vary = {"channel.failure": [0.1, 0.5, 0.9]}
    result = netsim.sweep(tracking(), ["local"], vary, workers=1, progress=False)
    shown = Page(result.report(tmp_path)).scenes
    for states, sizes in zip(shown["link_states"], result.data.component_size[1, 0], strict=True):
        graph = nx.empty_graph(5)
        graph.add_edges_from(a for a, b in zip(shown["links"], states, strict=True) if b == "2")
        assert [len(nx.node_connected_component(graph, n)) for n in graph] == sizes.values.tolist()


def test_a_large_network_and_a_long_run_are_thinned(tmp_path, no_figures, monkeypatch):
    monkeypatch.setattr(scenes, "_MOST_NUMBERS", 30_000)
    graph = nx.circulant_graph(300, range(1, 9))
    result = netsim.simulate(tracking(network=graph, steps=210), ["centralized"])
    page = Page(result.report(tmp_path))
    shown, text = page.scenes, " ".join(page.source.split())
    assert len(json.loads(result.data.attrs["replay"])["steps"]) == 200
    assert (shown["steps"][0], shown["steps"][-1]) == (1, 210)
    assert "15 of 210 steps" in text and "250 of 300 nodes" in text and "1000 of their" in text
    nodes = [int(node) for node in shown["nodes"]]
    assert all(graph.has_edge(nodes[a], nodes[b]) for a, b in shown["links"])
    truth = result.data.truth.sel(step=shown["steps"]).values[0, :, :2]
    assert np.array(shown["truth"]) == pytest.approx(truth)
    assert len(page.source) < 10 * scenes._MOST_NUMBERS


def test_the_slider_changes_the_picture(show, path):
    tab = show(path)
    before = pictures(tab)
    go_to(tab, 3)
    assert all(a != b for a, b in zip(before, pictures(tab), strict=True))
    assert tab.inner_text("#status").startswith(
        "Step 3 of 8 · 2 of 3 links up · 1 down: b – c · outage"
    )
    assert tab.get_attribute("#network .down", "d").count("M") == 1
    go_to(tab, 6)
    assert tab.locator("#network .cross").count() == 1
    assert tab.locator("#overview .ellipse").count() == 3


def test_the_choice_of_protocol_changes_the_picture(show, path):
    tab = show(path)
    assert tab.locator("#protocol option:checked").text_content() == "hybrid"
    before = pictures(tab)
    tab.select_option("#protocol", label="centralized")
    assert all(a != b for a, b in zip(before, pictures(tab), strict=True))


def test_play_advances_to_the_end_and_pause_stops_it(show, path):
    tab = show(path)
    tab.clock.install(time=0)
    tab.clock.pause_at(3600)
    tab.click("#play")
    tab.clock.run_for(1000)
    assert (tab.inner_text("#play"), tab.inner_text("#status")[:6]) == ("Pause", "Step 3")
    tab.click("#play")
    tab.clock.run_for(1000)
    assert tab.inner_text("#status")[:6] == "Step 3"
    tab.click("#play")
    tab.clock.run_for(5000)
    assert (tab.inner_text("#play"), tab.inner_text("#status")[:6]) == ("Play", "Step 8")


def test_an_ellipse_holds_95_percent_of_its_gaussian(show, path):
    outline = np.array(show(path).evaluate("ellipse([1, 2], [4, -3, 9])")) - [1, 2]
    distances = np.einsum("ki,ij,kj->k", outline, np.linalg.inv([[4, -3], [-3, 9]]), outline)
    assert distances == pytest.approx(stats.chi2.ppf(0.95, 2))


def test_names_and_labels_stay_text_in_the_page(show, path):
    tab = show(path)
    assert tab.title().endswith("netsim report")
    assert tab.locator("script").count() == 2
    assert tab.locator("#protocol option").last.text_content() == SCRIPT
    assert tab.locator("#summary tbody th").last.text_content() == SCRIPT
    assert tab.locator("#network title").first.text_content().startswith(SCRIPT)
    assert "$x_1" in tab.locator("#network .name").all_text_contents()


@pytest.mark.parametrize("states", [1, 2, 20])
def test_every_node_is_drawn_whatever_the_number_of_states(show, tmp_path, no_figures, states):
    system = netsim.System(F=np.eye(states), Q=1, x0=[0] * states, P0=1)
    scenario = tracking(system=system, sensors={0: netsim.Sensor(H=np.eye(states), R=1)}, steps=2)
    tab = show(netsim.simulate(scenario, ["ici"]).report(tmp_path))
    outlines = tab.locator("#detail .estimate").all()
    assert [("L" in outline.get_attribute("d")) for outline in outlines] == [True] * 5


def test_the_replay_goes_on_through_a_divergence(show, tmp_path, no_figures):
    with pytest.warns(netsim.InputWarning, match="runaway diverged"):
        result = netsim.simulate(tracking(steps=5), [Runaway, "ici"])
    tab = show(result.report(tmp_path))
    for step in range(1, 6):
        go_to(tab, step)
        assert ("has diverged" in tab.inner_text("#status")) == (step >= 4)
    assert "diverged" in tab.locator("#summary td").all_text_contents()


def test_one_node_without_a_position_leaves_the_others_at_theirs(show, tmp_path, no_figures):
    network = {"edges": [(0, 1), (1, 2)], "positions": {0: [0, 0], 2: [3, 4]}}
    with pytest.warns(netsim.InputWarning, match="no position"):
        path = netsim.simulate(tracking(network=network, steps=2), ["local"]).report(tmp_path)
    assert Page(path).scenes["positions"] == [[0, 0], None, [3, 4]]
    tab = show(path)
    assert tab.locator("#network .node").count() == 3
    assert "left edge" in tab.inner_text("#replay")


def test_a_network_that_was_never_up_still_has_a_page(show, tmp_path, no_figures):
    scenario = tracking(steps=2, channel={"crashes": [{"nodes": "all"}]})
    tab = show(netsim.simulate(scenario, ["ici"]).report(tmp_path))
    assert "no node was ever up" in tab.inner_text("#findings")
    assert tab.locator("#network .cross").count() == 5


def test_without_truth_the_report_shows_no_error(show, tmp_path):
    tab = show(netsim.simulate(recorded(tmp_path), ["ici"]).report(tmp_path / "out"))
    made = names(tmp_path / "out", "png")
    assert {"closeness-over-time", "nis-over-time"} <= made <= set(report.FIGURES)
    assert "from the median" in tab.inner_text("#status")
    assert "honest" not in tab.inner_text("#replay")


def test_the_replay_shows_who_has_fallen_behind_and_the_plume_as_a_field(
    show, tmp_path, no_figures
):
    changes = {"steps": 4, "runs": 2, "rounds": 20, "system.grid": [4, 3, 2]}
    changes["channel.outages"] = [{"nodes": [7, 8, 9], "first": 3}]
    result = netsim.simulate(netsim.load_scenario("intermittent", changes), ["hybrid"])
    tab = show(result.report(tmp_path))
    assert tab.locator("#network .behind").count() == 0
    go_to(tab, 4)
    assert "fallen behind: 7, 8, 9 " in tab.inner_text("#status")
    assert tab.locator("#network .behind").count() == 3
    fills = [node.get_attribute("fill") for node in tab.locator("#network .node").all()]
    assert not set(fills[:6]) & set(fills[6:])
    shown, last = Page(tmp_path / "report.html").scenes, result.data.isel(draw=0).sel(step=4)
    assert shown["protocols"][0]["cells"][3][6] == pytest.approx(
        last.estimate[0, 6].values, rel=5e-3
    )
    cells = tab.locator("#overview .cell").all()
    x, y = (np.reshape([float(c.get_attribute(a)) for c in cells], (4, 3, 2)) for a in "xy")
    assert (np.diff(x, axis=0) > 0).all() and (np.diff(y, axis=1) < 0).all()
    assert y[..., 1].max() < y[..., 0].min()
    shades = [shown["field"]["colours"].index(cell.get_attribute("fill")) for cell in cells]
    assert (np.diff(np.array(shades)[np.argsort(last.truth.values)]) >= 0).all()
    assert len(set(shades)) > 5


def test_the_nodes_can_be_coloured_by_their_error(show, path):
    tab = show(path)
    before = tab.inner_html("#network")
    tab.select_option("#shade", "errors")
    assert "distance from the truth (log scale)" in tab.inner_html("#network") != before


def test_the_page_says_what_each_protocol_and_metric_is(show, path):
    text = show(path).inner_text("#terms")
    assert "ici: Iterative covariance intersection" in text and "It is a yardstick" in text
    assert "Average normalised estimation error squared (ANEES)" in text
    assert [name for name in BUILT_IN if "Your own" in glossary.protocol(name, name, False)] == []
    assert glossary.protocol("runaway", "runaway", False) == Runaway.__doc__


def test_on_a_phone_every_number_of_the_summary_is_on_the_screen(show, tmp_path, no_figures):
    vary = {"channel.failure": [0.1, 0.5]}
    result = netsim.sweep(tracking(runs=3), ["centralized", "kla"], vary, workers=1, progress=False)
    tab = show(result.report(tmp_path))
    tab.set_viewport_size({"width": 360, "height": 700})
    boxes = [cell.bounding_box() for cell in tab.locator("#summary td").all()]
    assert boxes and max(box["x"] + box["width"] for box in boxes) <= 360
    assert tab.evaluate("document.documentElement.scrollWidth") == 360


def test_a_sweep_of_a_trigger_leads_with_error_against_the_sending_rate():
    scenario = netsim.load_scenario("event-triggered", {"steps": 5, "draws": 3})
    result = netsim.sweep(scenario, workers=1, progress=False)
    point = scenes.replayed_point(result.data)
    plate = next(report._plates(result.data, result.data, point))
    assert plate.name == "position-rmse-against-messages" and plate.name in report.FIGURES
    rows = result.summary().query("protocol == 'triggered' and `channel.loss` == 0.2")
    drawn = plate.figure.axes[0].containers[0].lines[0].get_xydata().astype(float)
    np.testing.assert_allclose(drawn, rows[["messages_sent", "position_rmse"]])
    assert drawn[0, 0] == 1 > drawn[-1, 0]


def test_a_figure_of_the_mse_comes_after_one_of_the_positions_alone():
    vary = {"rounds": [1, 2], "system.q": [1, 2]}
    result = netsim.sweep(tracking(steps=2), ["ici"], vary, workers=1, progress=False)
    point = scenes.replayed_point(result.data)
    made = report._plates(result.data, selection.select(result.data, point), point)
    figures = {plate.name: plate.figure for plate in made}
    rows = result.summary().query(f"`system.q` == {point['system.q']}")
    pairs = {"sweep-position-rmse-curves": "sweep-curves"}
    for pair in (pairs | {"position-rmse-against-bytes": "error-against-bytes"}).items():
        assert [name for name in figures if name in pair] == list(pair)
        for name, metric in zip(pair, ("position_rmse", "mse"), strict=True):
            drawn = figures[name].axes[0].lines[0].get_ydata().astype(float)
            np.testing.assert_allclose(drawn, rows[metric])
