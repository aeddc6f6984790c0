"""`netsim reproduce`: what it runs, prints and writes."""

import dataclasses
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from typer.testing import CliRunner

from netsim.errors import InputError
from netsim.experiments.cli.commands import app
from netsim.experiments.cli.listing import listing
from netsim.experiments.papers import runner, stored
from netsim.experiments.papers.catalogue import PAPERS, select
from netsim.experiments.papers.experiment import Claim, Experiment, Measured

QUICK = Path(__file__).with_name("quick")
"""What release 0.2 measured in each quick study, as `stored.save` writes it."""


@pytest.fixture
def calls(monkeypatch, tmp_path):
    """Replaces the studies by one with a claim for each verdict, and lists its runs."""
    seen = []

    def measure(quick):
        seen.append(quick)
        return Measured("3 steps", {})

    claims = [
        Claim("I", "Up", "|x| > 0", "x = 1.", [True]),
        Claim("II", "Down", "x < 0", "x = 1.", [False]),
        Claim("III", "Large", "(a) x > 2; (b) x > 0", "x = 1.", [False, True]),
        Claim("IV", "Odd", "x is odd", "x = 1.", [True], doubt="Another x."),
        Claim("V", "Blue", "None", "", []),
    ]
    toy = Experiment(
        "toy", "A toy.", "A ring.", measure, lambda _: claims, lambda _: Figure(figsize=(1, 1))
    )
    monkeypatch.setattr(runner, "select", lambda name: [toy])
    monkeypatch.chdir(tmp_path)
    return seen


@pytest.fixture
def quick(tmp_path):
    """One run of the command: its folder, what it printed, and what each study measured."""
    folder, measured = tmp_path, {}

    def watched(study):
        def measure(quick):
            measured[study.name] = study.measure(quick)
            return measured[study.name]

        return dataclasses.replace(study, measure=measure)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "select", lambda name: list(map(watched, select(name))))
        result = CliRunner().invoke(app, ["reproduce", "--quick", "-o", str(folder)])
    assert result.exit_code == 0, result.exception
    return folder, result.stdout, measured


def tolerance(values):
    """ici has nearly tied weights, so 4 ulp in R move the release's own numbers by up to 1%."""
    tight = 1e-5 * abs(values) + 1e-9
    if "protocol" not in values.dims:
        return tight
    return xr.where(values.protocol.str.startswith("ici"), 0.03 * abs(values) + 1e-3, tight)


def assert_released_numbers_and_verdicts(folder, measured):
    table = pd.read_csv(folder / "claims.csv")
    for study in select():
        found, expected = measured[study.name], stored.load(QUICK / f"{study.name}.json")
        assert found.size == expected.size and found.values.keys() == expected.values.keys()
        for name, values in expected.values.items():
            own = found.values[name].reset_coords(drop=True)
            own = own.assign_coords({dim: own[dim] for dim in own.dims})
            own, _ = xr.align(own, values, join="exact")
            close = (abs(own - values) <= tolerance(values)) | (own == values)
            assert (close | (own.isnull() & values.isnull())).all(), (study.name, name)
        verdicts = [claim.verdict for claim in study.judge(expected.values)]
        assert list(table.verdict[table.study == study.name]) == verdicts


def test_quick_gives_the_released_numbers_of_every_study_and_marks_its_output(quick):
    folder, printed, measured = quick
    assert_released_numbers_and_verdicts(folder, measured)
    names = [study.name for study in select()]
    table = pd.read_csv(folder / "claims.csv")
    assert list(table.study.unique()) == names
    assert table.quick.all() and table.notna().all(axis=None)
    assert set(table.holds) == {True, False}
    assert printed.count("quick:") == len(names)
    assert "not the paper's size" in (folder / "claims.md").read_text("utf-8")
    for name in names:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_each_verdict_is_reported_in_all_three_forms(calls, tmp_path, capsys):
    runner.reproduce(None, False, tmp_path, False)
    printed, page = capsys.readouterr().out, (tmp_path / "claims.md").read_text("utf-8")
    verdicts = ["holds", "does not hold", *["cannot be decided here"] * 2, "not tested"]
    assert calls == [False]
    assert [
        line.split(":")[1].strip() for line in printed.splitlines() if "verdict:" in line
    ] == verdicts
    assert "Down (II)" in printed and "A ring." in printed
    tally = "Of 5 claims, 1 holds, 1 does not hold, 2 cannot be decided here and 1 is not tested."
    assert tally in printed and tally in page
    assert r"| Up | I | holds | \|x\| > 0 | x = 1. |" in page
    assert "| Down | II | **does not hold** | x < 0 | x = 1. |" in page
    assert "| x = 1. Only (b) is met. |" in page and "| x = 1. Another x. |" in page
    assert "paper's size" not in printed + page
    table = pd.read_csv(tmp_path / "claims.csv")
    assert list(table.verdict) == verdicts and list(table.holds) == [True] + [False] * 4


def test_each_run_without_a_folder_gets_a_new_one(calls, tmp_path):
    for quick in (False, True):
        runner.reproduce(None, quick, None, False)
    tables = [tmp_path / "results" / name / "claims.csv" for name in ("reproduce", "reproduce-2")]
    assert [pd.read_csv(path).quick.all() for path in tables] == [False, True]


@pytest.mark.parametrize("name", ["claims.md", "claims.csv", "toy.png", "toy.pdf"])
def test_earlier_output_is_replaced_only_when_asked(calls, tmp_path, name):
    (tmp_path / name).write_bytes(b"earlier")
    with pytest.raises(InputError, match=f"earlier {name}.*--overwrite"):
        runner.reproduce(None, True, tmp_path, False)
    assert not calls and (tmp_path / name).read_bytes() == b"earlier"
    runner.reproduce(None, True, tmp_path, True)
    assert (tmp_path / name).read_bytes() != b"earlier"


def test_a_file_is_refused_as_the_folder(calls, tmp_path):
    (tmp_path / "notes").touch()
    with pytest.raises(InputError, match="expected a folder"):
        runner.reproduce(None, True, tmp_path / "notes", True)


def test_a_misspelt_study_gets_a_suggestion_and_no_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="did you mean 'tamjidi-nees'"):
        runner.reproduce("tamjidi-ness", True, None, False)
    assert not list(tmp_path.iterdir())


def test_every_study_is_listed_and_found_by_its_name_and_its_paper():
    studies, text = select(), listing()
    assert [study for paper in PAPERS for study in select(paper)] == studies
    for study in studies:
        assert select(study.name) == [study]
        assert f"  {study.name} " in text
