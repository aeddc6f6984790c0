"""The scenario that users see: one description of a study, from Python or from a TOML file."""

from __future__ import annotations

import itertools
import os
import re
import textwrap
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from netsim import limits
from netsim.errors import InputError, InputWarning, Text, brief, under, unknown
from netsim.files.toml import read_toml, toml_text
from netsim.files.writing import replacing
from netsim.scenario import saving
from netsim.scenario.bundle import BUNDLED, bundled
from netsim.scenario.scenario import BaseScenario, changed
from netsim.settings import scenario_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from netsim.scenario.values.accepted import Plot

_LONGEST_QUESTION = 240


class Title(NamedTuple):
    """What heads the report of a scenario that was read from a file."""

    name: str
    question: str


@scenario_table()
class Scenario(BaseScenario):
    """What moves, who measures it, who hears whom, and how long and how often to simulate it.

    A scenario is checked when it is made, and cannot be changed: `set` returns a changed copy. A
    dict of its keys can stand in for any class below.
    """

    def set(self, changes: Mapping[str, Any]) -> Scenario:
        """Return a copy with new values at dotted keys.

        Args:
            changes: Such as {"channel.failure": 0.3}. A list's items go by position
                ("sensors.0.R"), and protocols also by label ("protocols.hybrid.weights").
        """
        return _titled(Scenario(**changed(self.given(), changes)), title_of(self))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a TOML file, from which `load_scenario` gives the same numbers.

        Graphs, arrays and DataFrames go into the file. Data files stay where they are, and it
        refers to them.

        Args:
            path: The file to write, in a folder that exists.
            overwrite: Whether to replace a file that is there already.

        Raises:
            InputError: If the scenario holds code, such as a function. Nothing is written then.
        """
        target = Path(path)
        try:
            if not target.parent.is_dir() or target.is_dir():
                raise InputError("expected the name of a file in a folder that exists")
            if os.path.lexists(target) and not overwrite:
                raise InputError("it exists; choose another name, or overwrite=True")
            if target.resolve() in map(Path.resolve, self.files):
                raise InputError("it is one of the scenario's data files")
            text = toml_text(saving.for_file(self, self.nodes, target.parent))
            advice = "keep large tables in files of their own"
            limits.at_most(len(text.encode()), limits.SCENARIO_BYTES, "bytes", advice)
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                again = Scenario(**tomllib.loads(text), folder=target.parent)
            for name, digest in self._source.digests.items():
                if digest not in again._source.digests.values():
                    raise InputError(f"{name} has changed since the scenario was made")
        except InputError as error:
            raise InputError(f"cannot save {path}: {error}") from None
        with replacing(target) as file:
            file.write(text.encode())

    def check(self) -> str:
        """The text of `netsim check`: what was read, who is naive, and what a run will cost."""
        from netsim.experiments.checkup import checkup

        return Text(checkup(self))

    def critical_failure(self) -> pd.Series[float]:
        """By node, the link failure probability from which no filter's mean error is bounded.

        It is 1 where failures cannot do that, and 0 where the error has no bound even without
        them. A filter may lose its bound sooner.

        Raises:
            InputError: Unless the graph is fixed, its links fail independently and alike, and the
                model is linear and constant.
        """
        import pandas as pd

        from netsim.scenario.critical import critical_failures

        with under("critical_failure"):
            critical = critical_failures(self)
        return pd.Series(critical, pd.Index(self.nodes, name="node"), name="critical_failure")

    def plot(
        self, *, ax: Axes | None = None, step: int | None = None, draw: int | None = None
    ) -> Plot:
        """Draw the nodes, sensors and links, and the groups that are cut off or crash.

        A network that changes is drawn as it is at one step of one draw. With `step` or `draw`, the
        figure also shows which links and nodes are down then. A team is drawn where its robots
        truly are, with their tracks, the landmarks, and what each robot can sight.

        Args:
            ax: The axes to draw on; by default those of a new pyplot figure.
            step: The step to show; by default the first.
            draw: The draw to show; by default draw 0.
        """
        from netsim.experiments.report.network import plot_scenario

        return cast("Plot", plot_scenario(self, ax, step, draw))


def load_scenario(
    source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a scenario from a TOML file.

    Args:
        source: The file's path, or the name of a bundled scenario such as "link-failure".
        changes: New values at dotted keys, as in `Scenario.set`.
    """
    path = Path(source)
    if not os.path.isfile(path):
        if str(source) not in bundled():
            if path.suffix or len(path.parts) > 1:
                raise InputError(f"expected a scenario file at {path}, found none")
            raise InputError(f"no such file, and {unknown('scenario', str(source), bundled())}")
        path = BUNDLED / f"{source}.toml"
    tables = read_toml(path)
    if "folder" in tables:
        raise InputError(f"unknown key 'folder', found {brief(tables['folder'])}")
    with under():
        tables = changed(tables, changes or {})
        tables["folder"] = path.parent
        return _titled(Scenario(**tables), Title(path.stem, _question(path)))


def title_of(scenario: Scenario) -> Title | None:
    """None unless the scenario, or one that it was changed from, was read from a file."""
    return vars(scenario).get("_netsim_title")


def _titled(scenario: Scenario, title: Title | None) -> Scenario:
    """The title is no key, as it must change neither a fingerprint nor a saved scenario."""
    vars(scenario)["_netsim_title"] = title
    return scenario


def _question(path: Path) -> str:
    """The first sentence of a file's opening comment. A line with the file's name is skipped."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        comment = itertools.takewhile(lambda line: line.startswith("#"), file)
        lines = [line.strip("# \t\r\n") for line in comment if not line.startswith("#:")]
    text = " ".join(line for line in lines if line != path.name and any(map(str.isalnum, line)))
    sentence = re.split(r"(?<=[?!.])\s+(?=[A-Z])", text)[0]
    return textwrap.shorten(sentence, _LONGEST_QUESTION, placeholder=" …")
