"""Make the manual's pictures from today's code: `python docs/site/pictures.py [NAME...]`.

The pictures of the replay need Playwright, and `chromium` on the path.
"""

import contextlib
import io
import re
import runpy
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import matplotlib
from PIL import Image

import netsim

DOCS = Path(__file__).resolve().parents[1]
IMAGES = DOCS / "images"
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.\w+)\n")


def save(figure, name, dpi=110):
    figure.savefig(IMAGES / f"{name}.png", dpi=dpi)


def script(path):
    return runpy.run_path(str(DOCS.parent / path))


def from_sample(name):
    """Run the samples of the how-to that shows the picture, and take the last figure above it."""
    from matplotlib import pyplot

    link = f"images/{name}.png)"
    texts = (page.read_text("utf-8") for page in sorted(DOCS.glob("how-to/*.md")))
    above = next(text for text in texts if link in text).partition(link)[0]
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(above):
        if named := FILE_NAME.match(code):
            Path(named[1]).write_text(code, "utf-8")
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()):
                exec(code, names)
    save(pyplot.gcf(), name)
    pyplot.close("all")


def from_sweep(name, changes=None, against=None):
    """The position RMSE of a bundled scenario's own sweep."""
    result = netsim.sweep(netsim.load_scenario(name, changes))
    save(result.plot("position_rmse", against=against).figure, name, dpi=200)


def from_replay(name, scenario, changes, step, node):
    """The report's replay, as a browser shows it."""
    from playwright.sync_api import sync_playwright

    page = netsim.simulate(netsim.load_scenario(scenario, changes)).report(name).resolve()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(offline=True, viewport={"width": 1200, "height": 1200})
        tab.goto(page.as_uri())
        tab.select_option("#node", label=node)
        tab.locator("#frame").fill(str(step - 1))
        tab.locator("#frame").blur()
        picture = Image.open(io.BytesIO(tab.locator("#replay .card").screenshot()))
        browser.close()
    picture.convert("RGB").save(IMAGES / f"{name}.png", optimize=True)


def reproductions():
    """From the stored values, which `make reproduction` computes again."""
    from netsim.experiments.papers import stored
    from netsim.experiments.papers.catalogue import select

    for study in select():
        path = DOCS / "reproduction" / f"{study.name}.json"
        study.draw(stored.load(path).values).savefig(path.with_suffix(".png"), dpi=90)


MAKERS = {
    "timeline": lambda: save(script("docs/site/timeline.py")["timeline"](), "timeline"),
    "bounds": partial(from_sample, "bounds"),
    "one-draw": partial(from_sample, "one-draw"),
    "replay": partial(from_replay, "replay", "custom-topology", {}, 18, "e1"),
    "team-replay": partial(
        from_replay, "team-replay", "robot-team", {"steps": 50, "draws": 1}, 40, "2"
    ),
    "tutorial": lambda: script("docs/site/tutorial.py")["main"](),
    "reproduction": reproductions,
    "link-failure": partial(from_sweep, "link-failure", {"draws": 200, "runs": 2, "detail": 20}),
    "shared-radio": partial(from_sweep, "shared-radio", against="airtime"),
    "mobile-swarm": partial(from_sweep, "mobile-swarm"),
    "error-against-bytes": lambda: script("benchmarks/tradeoffs.py")["front"](),
}
"""By the picture's name. `tutorial` and `reproduction` make all pictures of those pages."""


def main(names):
    if unknown := set(names) - MAKERS.keys():
        sys.exit(f"expected some of {', '.join(MAKERS)}, found {', '.join(sorted(unknown))}")
    matplotlib.use("agg")
    for name in names or MAKERS:
        print(name, flush=True)
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            matplotlib.rc_context(),
        ):
            MAKERS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
