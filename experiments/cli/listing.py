"""What `netsim list` prints. Run as a module, this stores it in listing.txt."""

import itertools
import textwrap

from netsim.agents.protocol import Yardstick
from netsim.agents.protocols.catalogue import BUILT_IN
from netsim.experiments.cli.commands import LISTING
from netsim.experiments.papers.catalogue import PAPERS, select
from netsim.scenario.bundle import BUNDLED, bundled
from netsim.scenario.links.generators import GENERATORS
from netsim.scenario.motion.kinematics import ORDERS
from netsim.scenario.protocols import option_values

_COMMON = ("label", "rounds", "every", "filter", "gate")


def _entry(name: str, text: str, width: int) -> str:
    first = f"  {name:<{width}}"
    return textwrap.fill(text, 100, initial_indent=first, subsequent_indent=" " * len(first))


def listing() -> str:
    lines = ["Scenarios (netsim run NAME, or netsim new NAME for a copy to edit)"]
    for name in bundled():
        source = (BUNDLED / f"{name}.toml").read_text("utf-8").splitlines()
        heading = itertools.takewhile(lambda line: line.startswith("#"), source)
        lines.append(_entry(name, " ".join(line.lstrip("# ") for line in heading), 25))
    lines += [
        "",
        "Protocols (p: the prediction, m: the new information)",
        "  All take label, rounds, every, filter and gate.",
    ]
    for name, kind in BUILT_IN.items():
        role = "yardstick" if issubclass(kind, Yardstick) else "consistent" * kind.consistent
        options = ", ".join(key for key in option_values(kind()) if key not in _COMMON)
        text = (kind.__doc__ or "").splitlines()[0] + (f" Options: {options}." if options else "")
        lines.append(_entry(f"{name:<18}{role}", text, 30))
    lines += ["", "Models ([system] model)", _entry("", ", ".join([*ORDERS, "dispersion"]), 0)]
    lines += ["", "Graph generators ([network] generator)", _entry("", ", ".join(GENERATORS), 0)]
    lines += ["", f"Studies (netsim reproduce NAME, or a paper's: {', '.join(PAPERS)})"]
    studies = select()
    width = max(len(study.name) for study in studies) + 2
    lines += [_entry(study.name, study.title, width) for study in studies]
    return "\n".join([*lines, ""])


if __name__ == "__main__":
    LISTING.write_text(listing(), "utf-8")
