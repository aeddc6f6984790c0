"""One command makes every picture of the manual."""

import runpy
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def test_every_picture_has_a_maker_and_is_shown():
    makers = runpy.run_path(str(DOCS / "site" / "pictures.py"))["MAKERS"]
    names = {path.stem for path in (DOCS / "images").iterdir()}
    own = {name for name in names if not name.startswith("tutorial-")}
    assert own == makers.keys() - {"tutorial", "reproduction"}
    pages = (DOCS.parent / "README.md").read_text("utf-8")
    pages += "".join(page.read_text("utf-8") for page in DOCS.rglob("*.md"))
    assert [name for name in names if f"images/{name}.png)" not in pages] == []
