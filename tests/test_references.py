"""The manual covers every filter and every study, and its generated tables are current."""

from pathlib import Path

import pytest

from netsim.agents.protocol import DEFINED
from netsim.agents.protocols.about import about
from netsim.agents.protocols.catalogue import BUILT_IN
from netsim.experiments.cli.refresh import derived
from netsim.experiments.papers.catalogue import PAPERS
from netsim.experiments.report import glossary, style

ROOT = Path(__file__).parents[1]


def test_every_protocol_and_paper_has_a_reference():
    page = (ROOT / "docs/references.md").read_text("utf-8")
    assert [name for name in (*BUILT_IN, *PAPERS) if f"`{name}`" not in page] == []


def test_the_generated_tables_are_current():
    stale = [path.name for path, text in derived(ROOT).items() if path.read_text("utf-8") != text]
    assert stale == [], "run: python -m netsim.experiments.cli.refresh"


def test_a_subclass_inherits_neither_description_nor_source_nor_look():
    class Variant(BUILT_IN["kla"]):
        pass

    try:
        assert glossary.protocol("variant", "variant", False) == "Your own protocol."
        assert style.styles(["variant"])["variant"] != style.styles(["kla"])["kla"]
        with pytest.raises(KeyError):
            about(Variant)
    finally:
        del DEFINED["variant"]
