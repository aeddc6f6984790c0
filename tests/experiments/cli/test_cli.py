"""The `netsim` command: its output, its files and its exit codes."""

import io
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from commands import contents
from typer.main import get_command

import netsim
from netsim.agents.protocols.catalogue import BUILT_IN
from netsim.experiments.cli.arguments import settings
from netsim.experiments.cli.commands import app
from netsim.experiments.cli.listing import listing
from netsim.experiments.sweeps import workers
from netsim.scenario.bundle import bundled

RUN = "run study.toml --no-report"
SWEEP = "sweep study.toml --no-report -j 1"


def finding(text, heading):
    return re.search(rf"^{heading}: (.*(\n  .*)*)", text, re.MULTILINE)[1]


def test_run_gives_the_numbers_of_python_and_prints_them(command):
    done = command(f"{RUN} --set channel.failure=0.5 --set protocols.hybrid.weights=fast")
    changes = {"channel.failure": 0.5, "protocols.hybrid.weights": "fast"}
    expected = netsim.simulate(netsim.load_scenario("study.toml", changes))
    assert done.code == 0 and netsim.load("results/study").data.equals(expected.data)
    for row in expected.summary().itertuples():
        shown = re.search(rf"^{row.protocol} +(\S+)", done.out, re.MULTILINE)[1]
        assert float(shown) == round(row.position_rmse, len(shown.partition(".")[2]))
    assert done.out.endswith("Results: results/study\n")
    files = sorted(path.name for path in Path("results/study").glob("[!.]*"))
    assert files == ["cells", "results.nc", "summary.csv"]


def test_the_table_names_the_most_accurate_and_the_overconfident(command):
    line = f"{RUN} --exact --set channel.failure=0 --protocols centralized,local,ici,naive"
    out = command(f"{line} --set steps=8").out
    table = pd.read_csv("results/study/summary.csv", index_col="protocol").drop("centralized")
    assert finding(out, "Most accurate").startswith(table.true_mse.idxmin())
    assert list(table.index[table.overconfidence > 1.001]) == ["naive"]
    named = re.findall(r"\b(?:centralized|local|ici|naive)\b", finding(out, "Overconfident"))
    assert named == ["naive"]


def test_progress_and_warnings_stay_out_of_standard_output(command):
    Path("links.txt").write_text("a b\nb c\nc c\n")
    done = command(f"{SWEEP} --vary channel.failure=0:0.4:0.2")
    assert done.err.count("warning:") == 1 and "6/6 draws" in done.err
    assert "warning" not in done.out and "6/6" not in done.out
    assert re.search(r"^channel\.failure +0 +0\.2 +0\.4$", done.out, re.MULTILINE)
    assert "Most accurate" in done.out and "Most accurate" not in done.err


def test_vary_replaces_the_files_sweep_and_protocols_keep_their_options(command):
    with Path("study.toml").open("a") as file:
        file.write('[sweep]\n"channel.loss" = [0.1]\n')
    Path("study.toml").write_text(Path("study.toml").read_text().replace('d" }', 'd", every = 9 }'))
    command(f"{SWEEP} -o own")
    assert netsim.load("own").data.mse.dims[0] == "channel.loss"
    command(f"{SWEEP} -o given --vary seed=1 --protocols ici,hybrid")
    table = netsim.load("given").summary()
    assert list(table.columns[:3]) == ["protocol", "seed", "mse"]
    assert table.messages_sent.tolist() == [2, 0]


def test_the_event_log_adds_up_to_the_counts(command):
    command(f"{RUN} --events -o out --set channel.loss=0.3 --set channel.jitter=0.9")
    log, data = pd.read_csv("out/events.csv"), netsim.load("out").data
    assert set(log.fate) == {"received", "lost", "late"}
    for fate, rows in log.groupby("fate"):
        counts = data[f"messages_{fate}"].to_series()
        found = rows.groupby(["protocol", "draw", "step", "receiver"]).size()
        assert found.to_dict() == counts[counts > 0].to_dict()


def test_without_a_folder_another_study_gets_the_next_name(command, computed):
    command(RUN)
    before = contents("results/study")
    for _ in range(2):
        assert command(f"{RUN} --set seed=4").out.endswith("Results: results/study-2\n")
    assert contents("results/study") == before and len(computed) == 4


def test_overwrite_removes_earlier_results_and_nothing_else(command):
    command(f"{RUN} -o out --events")
    for name in ("notes.txt", "report.html", "error-over-time.png"):
        Path("out", name).write_text("earlier")
    assert command(f"{RUN} -o out").code == 2
    assert command(f"{RUN} -o out --overwrite").code == 0
    assert {path.name for path in Path("out").glob("[!.]*")} == {
        *("cells", "notes.txt", "results.nc", "summary.csv")
    }


def test_list_names_all_that_is_built_in(command):
    words = re.findall(r"^  (\S+)", command("list").out, re.MULTILINE)
    assert set(words) >= {*bundled(), *BUILT_IN}


def test_new_copies_a_scenario_but_not_over_a_file(command):
    assert command("new link-failure").code == 0
    copy, original = map(netsim.load_scenario, ("link-failure.toml", "link-failure"))
    assert copy._described() == original._described()
    before = Path("study.toml").read_text()
    assert command("new link-failure -o study.toml").code == 2
    assert Path("study.toml").read_text() == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run missing.toml", "expected a scenario file at missing.toml"),
        ("run link-failur", "did you mean 'link-failure'"),
        ("run plugin.py", "line 2"),
        (f"{RUN} --set steps", "expected KEY=VALUE"),
        (f"{RUN} --set step=3", "did you mean 'steps'"),
        (f"{RUN} --set steps=3 --set steps=4", "given twice"),
        (f"{RUN} --set channel.loss=nan", "channel.loss"),
        (f"{RUN} --set network.file=gone.txt", "gone.txt"),
        (f"{RUN} --protocols hybird", "did you mean 'hybrid'"),
        (f"{RUN} --protocols ici,", "names between commas"),
        (f"{RUN} --plugin gone.py", "expected a .py file"),
        (f"{RUN} --plugin plugin.py --plugin plugin.py", "another plugin has the name 'staged'"),
        (f"{RUN} -o study.toml", "expected a folder"),
        (f"{RUN} -j 2 --scheduler unused", "either --jobs or --scheduler"),
        (SWEEP, "expected a key to vary"),
        (f"{SWEEP} --vary channel.loss=0,2", "at channel.loss = 2"),
        (f"{SWEEP} --vary seed=1,2 --set seed=3", "seed is set, but seed is swept"),
        ("report .", "expected results at"),
        ("report study.toml", "not a readable results file"),
        ("new link-failur", "did you mean 'link-failure'"),
        ("new link-failure -o no/such.toml", "No such file or directory"),
    ],
)
def test_bad_input_gets_one_message_and_exit_code_2(line, message, command):
    before = contents(".")
    code, out, err = command(line)
    assert (code, out) == (2, "") and re.fullmatch(r"error: .*\n", err) and message in err
    assert contents(".") == before


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = (", "bad.py, line 1: SyntaxError"),
        ("\n1 / 0", "bad.py, line 2: ZeroDivisionError"),
        ("x = 1", "expected a subclass of netsim.Protocol"),
        ("import netsim\nclass Hybrid(netsim.Protocol): pass", "'hybrid' is built in"),
    ],
)
def test_a_bad_plugin_gets_one_message(code, message, command):
    Path("bad.py").write_text(code)
    refused = command(f"{RUN} --plugin bad.py")
    assert refused.code == 2 and refused.err.count("\n") == 1 and message in refused.err


def test_a_fault_of_netsims_own_exits_with_1(command, monkeypatch):
    monkeypatch.setattr(workers, "simulate_block", None)
    failed = command(RUN)
    assert failed.code == 1 and "2 of 2 draws failed" in failed.err
    assert "Traceback" not in failed.err


@pytest.mark.parametrize("word", ["-h", "list"])
def test_help_and_list_wait_for_no_heavy_import(word):
    arguments = [sys.executable, "-X", "importtime", Path(sys.executable).with_name("netsim"), word]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "sweep" in done.stdout and "typer" in done.stderr
    assert not re.findall(r"\| +(numpy|numba|pandas|matplotlib)$", done.stderr, re.MULTILINE)


def test_every_exported_name_exists():
    assert [name for name in netsim.__all__ if getattr(netsim, name).__name__ != name] == []


def test_any_label_is_shown_on_a_cp1252_console(command, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert command(f"{RUN} --set protocols.local.label=réseauΩ").code == 0
    assert "réseau\\u03a9" in console.buffer.getvalue().decode("cp1252")


def test_the_stored_list_is_current(command):
    assert command("list").out == listing(), "run: python -m netsim.experiments.cli.refresh"


def test_the_list_describes_each_scenario_without_its_settings():
    assert "=" not in listing().partition("\n\n")[0]


@pytest.mark.parametrize(
    "name", ["", "run", "sweep", "report", "check", "reproduce", "list", "new"]
)
def test_each_help_has_examples_that_parse(command, name):
    examples = re.findall(r"^ +netsim (.*)", command(f"{name} --help").out, re.MULTILINE)
    assert examples and all(example.startswith(name) for example in examples)
    for example in examples:
        own, *words = example.split()
        given = get_command(app).commands[own].make_context(own, words).params
        if "scenario" in given:
            netsim.load_scenario(given["scenario"], settings(list(given["changes"] or ())))


@pytest.mark.parametrize("name", ["run", "sweep", "check"])
def test_a_command_without_a_scenario_names_the_bundled_ones(command, name):
    code, _, err = command(name)
    assert code == 2 and ", ".join(bundled()) in err


def test_run_with_vary_gives_the_sweep_command(command):
    code, _, err = command("run study.toml --vary rounds=1,2 -j 1")
    assert code == 2 and "netsim sweep study.toml --vary rounds=1,2 -j 1" in err


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_wait_for_the_compiler_is_explained_once(command, jobs):
    Path("fresh.py").write_text(
        """
import os
import numba
import netsim

class Fresh(netsim.Protocol):
    def update(self, node, prediction, measurement):
        if node.step == 1 and not os.path.exists("compiled"):
            kernel = lambda: 0
            kernel.__module__ = "netsim.never_cached"
            numba.njit(kernel)()
        return prediction
"""
    )
    line = f"sweep study.toml --vary seed=1,2 -j {jobs} --no-report --plugin fresh.py --protocols"
    code, _, err = command(f"{line} fresh")
    assert (code, err.count("Compiling")) == (0, 1)
    Path("compiled").touch()
    assert "Compiling" not in command(f"{line} fresh").err
