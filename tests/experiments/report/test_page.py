"""The page as a researcher uses it in Chromium: by mouse, by touch and by keyboard."""

import re
import shutil

import networkx as nx
import numpy as np
import pytest
from scenarios import tracking

import netsim
from netsim.experiments.report import labels, page, thinning

SENSORS = [f"warehouse-sensor-0{number}" for number in range(1, 5)]


def without_figures(result, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "_plates", lambda *_: [])
        return result.report(folder)


@pytest.fixture(scope="module")
def plume():
    changes = {"steps": 6, "runs": 3, "rounds": 8, "system.grid": [4, 3, 2]}
    changes["channel.outages"] = [{"nodes": [7, 8, 9], "first": 3, "last": 4}]
    scenario = netsim.load_scenario("intermittent").set(changes)
    return netsim.simulate(scenario, ["centralized", "kla"])


@pytest.fixture(scope="module")
def plume_page(plume, tmp_path_factory):
    """From stored results, as `netsim report` makes it."""
    folder = tmp_path_factory.mktemp("plume")
    plume.save(folder)
    return without_figures(netsim.load(folder), folder)


@pytest.fixture(scope="module")
def row_page(tmp_path_factory):
    """Four nodes in a row, all linked, for 1,000 steps. The longest link is down on two."""
    network = {
        "edges": list(nx.complete_graph(SENSORS).edges),
        "positions": {name: [place, 0] for place, name in enumerate(SENSORS)},
    }
    scenario = tracking(
        system=netsim.System(F=np.eye(2), Q=1, x0=[0, 0], P0=1, names=["warmth", "damp"]),
        network=network,
        sensors={SENSORS[0]: netsim.Sensor(H=np.eye(2), R=1)},
        channel={"outages": [{"links": [SENSORS[::3]], "first": 3, "last": 4}]},
        steps=1000,
    )
    return without_figures(netsim.simulate(scenario, ["local"]), tmp_path_factory.mktemp("row"))


def middle(tab, selector, index=0):
    element = tab.locator(selector).nth(index)
    element.evaluate("e => e.scrollIntoView({block: 'center'})")
    box = element.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def points_of(path):
    return np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", path.get_attribute("d")), float)


@pytest.mark.parametrize("way", ["mouse", "touch", "keyboard"])
def test_a_chosen_node_is_shown_over_time_beside_the_centralized_filter(
    show, plume, plume_page, way
):
    tab = show(plume_page, phone=way == "touch")
    tab.select_option("#node", label="1")
    if way == "keyboard":
        tab.focus("#protocol")
        tab.keyboard.press("Tab")
        tab.keyboard.type("8")
    else:
        x, y = middle(tab, "#network .node", 7)
        tab.mouse.click(x, y) if way == "mouse" else tab.touchscreen.tap(x + 8, y + 8)
    own = plume.data.isel(draw=0).sel(node="8")
    readout = tab.inner_text("#readout")
    assert readout.startswith("Node 8 at step 1")
    assert f"closeness {own.closeness.sel(protocol='kla', step=1).item():.3g}" in readout
    for name, values in ("error", own.mse**0.5), ("closeness", own.closeness):
        curves = [points_of(path) for path in tab.locator(f"#{name}-history .history").all()]
        heights = 186 - np.array(curves)[..., 1]  # above the axis, which is at zero
        wanted = values.sel(protocol=["kla", "centralized"]).values
        assert heights / heights.max() == pytest.approx(wanted / wanted.max(), abs=0.01)
        shade = tab.locator(f"#{name}-history .outage")
        left, width = (float(shade.get_attribute(key)) for key in ("x", "width"))
        is_shaded = (curves[0][:, 0] > left) & (curves[0][:, 0] < left + width)
        assert own.step.values[is_shaded].tolist() == [3, 4]


def test_the_estimate_of_the_field_stays_with_the_chosen_node(show, plume_page):
    tab, pictures = show(plume_page), set()
    tab.select_option("#node", label="2")
    tab.focus("#frame")
    for _ in range(5):
        tab.keyboard.press("ArrowRight")
        assert "the estimate of node 2" in tab.inner_html("#detail")
        pictures.add(tab.inner_html("#detail"))
    assert len(pictures) == 5 and tab.inner_text("#status").startswith("Step 6")


def test_links_that_are_partly_down_are_drawn_and_counted_apart(show, tmp_path):
    changes = {"steps": 2, "runs": 1, "draws": 1, "rounds": 3}
    changes |= {"channel.changes": "tick", "channel.failure": 0.6}
    result = netsim.simulate(netsim.load_scenario("link-failure", changes), ["kla"])
    states = result.links_down().query("first == 1").state.tolist()
    partly, down = states.count("partly down"), states.count("down")
    tab = show(without_figures(result, tmp_path))
    assert partly and down
    status = f"{18 - partly - down} of 18 links up · {partly} partly down · {down} down"
    assert status in tab.inner_text("#status")
    assert tab.get_attribute("#network .partly", "d").count("M") == partly


def test_a_link_that_is_down_is_named_and_no_other_covers_it(show, row_page):
    tab = show(row_page)
    tab.locator("#frame").fill("2")
    assert "1 down: …sensor-01 – …sensor-04" in tab.inner_text("#status")
    covered = tab.evaluate(
        """() => {
          const [up, down] = document.querySelectorAll("#network .up, #network .down");
          const along = Array.from({ length: 50 }, (_, i) => (i / 50) * down.getTotalLength());
          return along.filter((length) => up.isPointInStroke(down.getPointAtLength(length))).length;
        }"""
    )
    assert covered <= 5  # of 50 points, and those are at its ends


def test_a_short_outage_in_a_long_run_has_frames_and_a_mark_on_the_slider(show, row_page):
    tab = show(row_page)
    tab.mouse.click(middle(tab, "#outages rect")[0], middle(tab, "#frame")[1])
    assert re.match(r"Step [34] of 1000 · 5 of 6 links up .* outage", tab.inner_text("#status"))
    tab.keyboard.press("Home")
    outages = []
    for _ in range(5):
        tab.keyboard.press("ArrowRight")
        outages += re.findall(r"^Step (\d+).*outage", tab.inner_text("#status"))
    assert outages == ["3", "4"]


@pytest.mark.parametrize("period", [7, 100, 400])
def test_thinning_keeps_outages_and_the_ends_within_its_limit(period):
    steps = np.arange(1, 1001)
    starts = steps[2:-5:period]
    kept = steps[thinning.chosen_frames(steps, 40, [*starts, *starts + 2])]
    assert len(kept) <= 40 and (kept[0], kept[-1]) == (1, 1000)
    assert np.isin(starts, kept).sum() >= min(len(starts), 15)


def test_long_names_tell_the_nodes_apart_and_states_have_their_names(show, row_page):
    tab = show(row_page)
    names = tab.locator("#network .name").all_text_contents()
    assert names == [f"…sensor-0{number}" for number in range(1, 5)]
    assert {"warmth", "damp"} <= set(tab.locator("#overview > text").all_text_contents())
    assert "error in damp" in tab.locator("#detail > text").all_text_contents()
    inside = [f"warehouse-north-{n}-temperature-sensor" for n in "abc"]
    assert len(set(labels.short_names([*inside, *SENSORS]))) == 7


def test_the_scenario_section_has_the_defaults_that_a_methods_section_needs(show, plume_page):
    tab = show(plume_page)
    names, texts = (tab.locator(f"#methods {tag}").all_text_contents() for tag in ("dt", "dd"))
    rows = dict(zip(names, texts, strict=True))
    assert rows["grid"].startswith("4 × 3 × 2 nodes")
    assert (rows["Q"], rows["P0"]) == ("0.0001 × identity", "0.05 × identity")
    assert rows["sensor on 9"] == "reads state 10, the grid node at [800, 300, 0] m; R = 0.0005"
    hosts = re.findall(r"\d", " ".join(name for name in names if name.startswith("sensor on")))
    assert sorted(hosts) == list("123456789")


def test_the_title_is_the_studys_name_and_question(show, plume_page, row_page):
    tab = show(plume_page)
    assert tab.title().startswith("intermittent: Who recovers after a disconnection? ·")
    assert tab.inner_text("h1") == "intermittent\nWho recovers after a disconnection?"
    assert f"<h1>{row_page.parent.name}</h1>" in row_page.read_text("utf-8")  # made in Python


@pytest.fixture(scope="module")
def wide():
    """An audited sweep of two keys on a radio, which has the most columns."""
    scenario = netsim.load_scenario(
        "shared-radio", {"steps": 2, "draws": 2, "runs": 2, "tick": 0.25}
    )
    vary = {"channel.failure": [0, 0.1, 0.2], "channel.loss": [0, 0.1]}
    protocols = ["centralized", {"name": "kla", "label": "Kullback-Leibler average, one round"}]
    return netsim.sweep(scenario.set({"exact": True}), protocols, vary, workers=1, progress=False)


@pytest.fixture(scope="module")
def wide_page(wide, tmp_path_factory):
    return without_figures(wide, tmp_path_factory.mktemp("wide"))


def test_the_findings_exact_rmse_is_named_and_is_in_the_table(show, wide, wide_page):
    tab = show(wide_page)
    finding = tab.locator("#findings dd").first.inner_text()
    low = float(re.search(r"The best exact position RMSE ranges from ([\d.]+)", finding)[1])
    exact = wide.summary().query("protocol != 'centralized'").position_true_rmse
    assert low == pytest.approx(exact.min(), rel=1e-3)
    cells = tab.locator("td[data-name=position_true_rmse]").all_text_contents()[1::2]
    for cell, wanted in zip(cells, exact, strict=True):
        mean, _, half = cell.partition(" ± ")
        assert float(mean) == pytest.approx(wanted, abs=float(half or 0) / 20, rel=1e-3)


def test_a_wide_summary_has_every_column_under_a_heading_on_screen_and_in_print(show, wide_page):
    tab = show(wide_page)
    overflow = """() => {
      const edge = document.querySelector(".sheet").getBoundingClientRect().right;
      const cells = [...document.querySelectorAll("#summary td, #summary th")];
      const sticksOut = (cell) => cell.getBoundingClientRect().right > edge;
      return cells.filter((c) => sticksOut(c) || c.scrollWidth > c.clientWidth + 1).length;
    }"""
    for media, width in [*(("screen", width) for width in range(320, 1400, 60)), ("print", 720)]:
        tab.emulate_media(media=media)
        tab.set_viewport_size({"width": width, "height": 400})
        assert tab.evaluate(overflow) == 0, width
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        name = tab.eval_on_selector("td", "td => getComputedStyle(td, '::before').content")
        assert tab.is_visible("thead") or name == '"position_rmse"'
    tab.emulate_media(media="screen")
    tab.set_viewport_size({"width": 1280, "height": 400})
    middle(tab, "#summary td", -1)
    assert tab.locator("thead th").last.bounding_box()["y"] == pytest.approx(0, abs=1)


def test_a_figure_is_saved_from_the_page_alone(show, plume, tmp_path, monkeypatch):
    plates = page._plates
    monkeypatch.setattr(page, "_plates", lambda *given: [next(plates(*given))])
    path = plume.report(tmp_path / "report")
    [pdf] = path.parent.glob("*.pdf")
    shutil.copy(path, tmp_path)
    tab = show(tmp_path / "report.html", phone=True)
    for act in (
        tab.locator("#figures img").click,
        tab.locator("#figures code").tap,
        lambda: tab.locator("#figures a").press("Enter"),
    ):
        with tab.expect_download() as download:
            act()
        assert download.value.suggested_filename == pdf.name
        assert download.value.path().read_bytes() == pdf.read_bytes()


def test_on_a_phone_each_picture_stays_in_view_while_one_scrubs(show, plume_page):
    tab = show(plume_page, phone=True)
    for picture in "#network", "#overview", "#detail", "#error-history":
        middle(tab, picture)
        before, slider = (tab.locator(own).bounding_box() for own in (picture, "#frame"))
        assert slider["y"] >= 0 and before["y"] + before["height"] <= 844
        for share, step in (0.99, 6), (0.4, 3), (0.01, 1):
            tab.touchscreen.tap(slider["x"] + share * slider["width"], slider["y"] + 10)
            assert tab.inner_text("#status").startswith(f"Step {step} ")
            assert tab.locator(picture).bounding_box() == before
        bar = tab.locator(".transport").bounding_box()
        assert bar["y"] + bar["height"] <= before["y"] + 1
