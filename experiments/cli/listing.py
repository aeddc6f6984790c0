"""What `netsim list` prints. refresh.py stores it in listing.txt."""

import itertools
import textwrap

from netsim.agents.protocol import Method, Yardstick
from netsim.agents.protocols.about import description
from netsim.agents.protocols.catalogue import BUILT_IN
from netsim.experiments.papers.catalogue import PAPERS, select
from netsim.scenario.bundle import BUNDLED, bundled
from netsim.scenario.links.generators import GENERATORS
from netsim.scenario.motion.kinematics import ORDERS
from netsim.scenario.protocols import option_values

_COMMON = ("label", "rounds", "every", "filter", "gate", "bytes_per_number")


def _entry(name: str, text: str, width: int) -> str:
    first = f"  {name:<{width}}"
    return textwrap.fill(text, 100, initial_indent=first, subsequent_indent=" " * len(first))


def _protocol(kind: type[Method]) -> str:
    if issubclass(kind, Yardstick):
        role = "yardstick"
    elif kind.consistent:
        role = "consistent"
    else:
        role = ""
    text = description(kind)
    options = [key for key in option_values(kind()) if key not in _COMMON]
    if options:
        text += f" Options: {', '.join(options)}."
    return _entry(f"{kind.name:<18}{role}", text, 30)


def listing() -> str:
    lines = ["Scenarios (netsim run NAME, or netsim new NAME for a copy to edit)"]
    for name in bundled():
        source = (BUNDLED / f"{name}.toml").read_text("utf-8").splitlines()
        heading = itertools.takewhile(lambda line: line.startswith("#"), source)
        lines.append(_entry(name, " ".join(line.lstrip("# ") for line in heading), 25))
    lines += ["", "Protocols", "  All take label, rounds, every, filter and gate."]
    lines += [_protocol(kind) for kind in BUILT_IN.values()]
    lines += ["", "Models ([system] model)", _entry("", ", ".join([*ORDERS, "dispersion"]), 0)]
    lines += ["", "Graph generators ([network] generator)", _entry("", ", ".join(GENERATORS), 0)]
    lines += ["", f"Studies (netsim reproduce NAME, or a paper's: {', '.join(PAPERS)})"]
    studies = select()
    width = max(len(study.name) for study in studies) + 2
    lines += [_entry(study.name, study.title, width) for study in studies]
    return "\n".join([*lines, ""])
