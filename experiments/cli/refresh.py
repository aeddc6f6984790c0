"""Rewrite the text that is derived from the catalogues: what `netsim list` prints, and the manual's
tables of protocols. In a checkout, run `python -m netsim.experiments.cli.refresh`.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from netsim.agents.protocol import Method
from netsim.agents.protocols.about import Family, about, description
from netsim.agents.protocols.catalogue import BUILT_IN
from netsim.experiments.cli.commands import LISTING
from netsim.experiments.cli.listing import listing

PAGES = (Path("docs/protocols.md"), Path("docs/references.md"))

_MARKED = re.compile(r"(<!-- generated: (?P<table>[\w -]+) -->\n).*?(<!-- end -->)", re.DOTALL)

Column = Callable[[type[Method]], str]


def _equation(kind: type[Method]) -> str:
    return about(kind).equation


def _consistency(kind: type[Method]) -> str:
    return about(kind).consistency or ("yes" if kind.consistent else "no")


def _row(cells: Sequence[str]) -> str:
    return "|" + "".join(f" {cell} |" if cell else " |" for cell in cells) + "\n"


def _table(families: Sequence[Family], columns: Mapping[str, Column]) -> str:
    rows = [["name", *columns], ["---"] * (1 + len(columns))]
    for name, kind in BUILT_IN.items():
        if about(kind).family in families:
            rows.append([f"`{name}`", *(cell(kind) for cell in columns.values())])
    return "".join(map(_row, rows))


def _tables() -> dict[str, str]:
    """Each table, by the name in its marker."""
    messages: dict[str, Column] = {
        "must know": lambda kind: about(kind).must_know,
        "message size": lambda kind: about(kind).message,
        "consistent": _consistency,
    }
    return {
        "consensus": _table(
            ["consensus"], {"filter": description, "posterior information": _equation}
        ),
        "consensus messages": _table(["consensus"], messages),
        "track-to-track": _table(
            ["track-to-track"], {"rule": description, "fused information": _equation}
        ),
        "track-to-track messages": _table(["track-to-track"], messages),
        "teams": _table(["team"], {"filter": description, "how": _equation} | messages),
        "yardsticks": _table(["yardstick"], {"estimate": description, "how": _equation}),
        "sources": _table(
            ["consensus", "track-to-track", "team", "yardstick"],
            {"source": lambda kind: about(kind).source},
        ),
    }


def derived(root: Path) -> dict[Path, str]:
    """What each file should hold, in the checkout at `root`."""
    tables = _tables()

    def filled(marked: re.Match[str]) -> str:
        return f"{marked[1]}\n{tables[marked['table']]}\n{marked[3]}"

    texts = {LISTING: listing()}
    for page in PAGES:
        texts[root / page] = _MARKED.sub(filled, (root / page).read_text("utf-8"))
    return texts


if __name__ == "__main__":
    for path, text in derived(Path()).items():
        path.write_text(text, "utf-8")
