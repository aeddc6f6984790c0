"""The docs' samples run, page by page, in an empty folder.

A block that starts with a comment naming a file is written to that file. Python blocks share one
namespace, and each `netsim` line of an `sh` block is run. Other blocks are only for reading.
"""

import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import networkx as nx
import pytest
from matplotlib import pyplot

import netsim
from netsim.agents.protocol import DEFINED
from netsim.agents.protocols.catalogue import BUILT_IN
from netsim.experiments.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.\w+)\n")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def command_line(line, monkeypatch):
    monkeypatch.setattr(sys, "argv", shlex.split(line, comments=True))
    DEFINED.clear()  # as in a new process
    with pytest.raises(SystemExit) as end:
        main()
    assert not end.value.code, line


@pytest.mark.parametrize(  # test_tutorial.py runs the tutorial
    "page", [page for page in PAGES if page.stem != "tutorial"], ids=name_of
)
def test_a_pages_samples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace, defined = {"__name__": "__main__"}, dict(DEFINED)
    try:
        for language, code in BLOCK.findall(page.read_text("utf-8")):
            if named := FILE_NAME.match(code):
                Path(named[1]).write_text(code, "utf-8")
            elif language == "python":
                exec(compile(code, page.name, "exec"), namespace)
            elif language == "sh":
                for line in code.replace("\\\n", " ").splitlines():
                    if line.startswith("netsim "):
                        command_line(line, monkeypatch)
            else:
                assert language in ("console", "text"), f"this {language} block is never run"
    finally:
        pyplot.close("all")
        DEFINED.clear()
        DEFINED.update(defined)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_contents_list_every_page_and_each_how_to_by_its_title():
    contents = (ROOT / "docs/contents.md").read_text("utf-8")
    for page in set(PAGES) - {ROOT / "README.md", ROOT / "docs/contents.md"}:
        assert f"]({name_of(page)})" in contents
        if page.parent.name == "how-to":
            title = page.read_text("utf-8").partition("\n")[0].removeprefix("# ")
            assert f"[{title}]({name_of(page)})" in contents


def test_one_page_lists_every_protocol():
    protocols = (ROOT / "docs/protocols.md").read_text("utf-8")
    assert [name for name in BUILT_IN if f"| `{name}`" not in protocols] == []


def test_the_api_reference_has_every_export():
    listed = re.findall(r"^::: netsim\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(netsim.__all__)


def test_the_tables_of_keys_are_current_and_hold_every_key():
    tool = runpy.run_path(str(ROOT / "docs/site/key_tables.py"))
    listed = set()
    for page in PAGES:
        text = page.read_text("utf-8")
        assert text == tool["with_current_tables"](text), "run python docs/site/key_tables.py"
        listed.update(name for names in tool["TABLE"].findall(text) for name in names.split())
    assert listed == tool["classes_with_keys"]().keys()


def test_the_tables_of_members_and_options_are_current():
    pytest.importorskip("griffe")
    tool = runpy.run_path(str(ROOT / "docs/site/member_tables.py"))
    for page in PAGES:
        text = page.read_text("utf-8")
        assert text == tool["with_current_tables"](text), "run python docs/site/member_tables.py"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_table_of_keys_or_options_is_kept_by_hand(page):
    by_hand = re.sub(r"<!-- .*? -->\n.*?<!-- end.*? -->", "", page.read_text("utf-8"), flags=re.S)
    assert not re.findall(
        r"^\| (?:key|option|argument|member)\b[^|]*\| (?:default|meaning)", by_hand, re.M
    )


def test_the_citation_names_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert f"\nversion: {project['version']}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_site_is_typeset_and_needs_no_other_host(tmp_path):
    pytest.importorskip("mkdocs")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", str(tmp_path)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "<math" in (tmp_path / "glossary.html").read_text("utf-8")
    api = re.sub(r"<[^>]*>|\s", "", (tmp_path / "api.html").read_text("utf-8"))
    assert "loss:Number=0.0" in api and "Theprobabilitythatonemessagetoonereceiverislost" in api
    for page in tmp_path.rglob("*.html"):
        text = page.read_text("utf-8")
        assert not re.findall(r'<(?!a )\w+ [^>]*(?:src|href)="(?:https?:)?//[^"]*', text), page.name
        prose = re.sub(r"<(code|script)\b.*?</\1>", "", text, flags=re.S)
        assert not re.findall(r".*(?:\$|\\[(\[]).*", prose), f"{page.name} shows raw TeX"


def one_sensor(**settings):
    system, sensors = netsim.System(F=1, Q=10, x0=0, P0=10), {0: netsim.Sensor(H=1, R=1)}
    return netsim.Scenario(**{"system": system, "sensors": sensors, "steps": 1} | settings)


def test_hybrid_needs_links_that_stay_as_they_are_within_a_step():
    """protocols.md: a node that leaves early takes too large a share, and counts it c times."""

    class Parting(netsim.LinkModel):
        every_tick = True

        def up(self, links, now, rng):
            return [now.time < 1.015 or "0" not in pair for pair in links.pairs]

    scenario = one_sensor(network=nx.path_graph(3), rounds=60, tick=0.01, exact=True)
    steady, parting = (
        netsim.simulate(scenario.set({"channel.models": models}), ["hybrid", "safe_hybrid"])
        .summary()
        .overconfidence.tolist()
        for models in ([], [Parting()])
    )
    assert steady == pytest.approx([1, 1])
    assert parting[0] > 1.1 and parting[1] <= 1 + 1e-6


def test_under_a_data_rate_save_bytes_changes_the_estimates():
    """whs.md: only the shorter messages arrive within the step."""
    scenario = one_sensor(network=nx.path_graph(2), steps=8, channel={"bytes_per_second": 300})
    whole = {"name": "whs", "save_bytes": False, "label": "whole"}
    saving, wasting = netsim.simulate(scenario, ["whs", whole]).summary().reported_mse
    assert saving < 0.9 * wasting
