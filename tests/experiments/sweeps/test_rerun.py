"""A stored cell that used a user's code is reused only if one of its trials comes out the same."""

import errno
import sys
from pathlib import Path

import pytest
import xarray as xr
from scipy import stats

import netsim
from netsim.experiments.sweeps import workers

SWEEP = "sweep study.toml --plugin mine.py --protocols local,mine --vary seed=1,2 -j 1 --no-report"
PLUGIN = """
import dataclasses, importlib, os, types, typing
import numpy as np
from scipy import interpolate, stats
import netsim

{}

class Mine(netsim.Protocol):
    def update(self, node, prediction, measurement):
        return prediction.with_mean(prediction.mean + float({}))
"""
HIDDEN = {
    "frompyfunc": ("shift = np.frompyfunc(lambda x: x + AMOUNT, 1, 1)", "shift(0)"),
    "a distribution": ("noise = stats.norm(AMOUNT)", "noise.mean()"),
    "an interpolator": ("table = interpolate.interp1d([0, 1], [AMOUNT, 0])", "table(0)"),
    "a namespace": ("given = types.SimpleNamespace(shift=AMOUNT)", "given.shift"),
    "globals": ("SHIFT = AMOUNT", "globals()['SHIFT']"),
    "a file": ("open('shift.txt', 'w').write('AMOUNT')", "np.loadtxt('shift.txt')"),
}


def write_plugin(definition, use, amount=1):
    Path("mine.py").write_text(PLUGIN.format(definition, use).replace("AMOUNT", str(amount)))


@pytest.mark.parametrize("hidden", HIDDEN)
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_change_that_no_digest_sees_is_found_by_running_a_trial(hidden, command, computed):
    write_plugin(*HIDDEN[hidden])
    assert command(f"{SWEEP} -o out").code == 0
    assert "Reusing 4 of 4 draws from" in command(f"{SWEEP} -o out").err and len(computed) == 4
    before = netsim.load("out").data

    write_plugin(*HIDDEN[hidden], amount=20)
    said = command(f"{SWEEP} -o out").err
    assert "Computing mine again: a stored trial now gives other numbers" in said
    assert "4 of 4 draws of local; 0 of 4 draws of mine" in said
    shifted = (netsim.load("out").data.estimate - before.estimate).sel(protocol="mine", step=1)
    assert shifted.values == pytest.approx(19)
    xr.testing.assert_equal(netsim.load("out/earlier-1").data, before)


def test_a_changed_default_of_a_slotted_dataclass_is_refused(command):
    slotted = "@dataclasses.dataclass(slots=True)\nclass Tuning:\n    shift: float = AMOUNT"
    write_plugin(slotted, "Tuning().shift")
    command(f"{SWEEP} -o out")
    write_plugin(slotted, "Tuning().shift", amount=20)
    refused = command(f"{SWEEP} -o out")
    assert refused.code == 2 and "the code of mine has changed" in refused.err


def test_a_change_in_the_world_replaces_all_cells(command, computed, monkeypatch):
    def swept(gain):
        monkeypatch.setenv("GAIN", gain)
        sensor = netsim.Sensor(nodes=["a"], h=from_environment, R=1)
        scenario = netsim.load_scenario("study.toml", {"sensors": [sensor], "detail": 1})
        netsim.sweep(scenario, vary={"seed": [1]}, workers=1, folder="out")
        return len(computed)

    assert [swept("1"), swept("1"), swept("2")] == [2, 2, 4]


def test_a_sweep_over_a_librarys_objects_gives_each_its_own_cells(command):
    values = [stats.norm(scale=scale).cdf for scale in (1, 9)]
    scenario = netsim.load_scenario("study.toml", {"sensors": [{"nodes": "all", "h": abs, "R": 1}]})
    for _ in range(2):
        result = netsim.sweep(scenario, ["local"], {"sensors.0.h": values}, workers=1, folder="out")
        assert result.summary().mse.nunique() == 2


def from_environment(x):
    import os

    return float(os.environ["GAIN"]) * x[0]


def test_cells_of_unseeded_code_are_reused_with_a_warning(command, computed):
    write_plugin("", "np.random.normal()")
    command(f"{SWEEP} -o out")
    said = " ".join(command(f"{SWEEP} -o out").err.split())
    assert "a trial of mine gives other numbers each time" in said and len(computed) == 4


def test_a_trial_that_now_fails_loses_no_cell(command, monkeypatch):
    write_plugin("", "os.environ['SHIFT']")
    monkeypatch.setenv("SHIFT", "1")
    command(f"{SWEEP} -o out")
    monkeypatch.delenv("SHIFT")
    failed = command(f"{SWEEP} -o out")
    assert failed.code == 2 and "KeyError: 'SHIFT'" in failed.err
    monkeypatch.setenv("SHIFT", "1")
    assert "Reusing 4 of 4" in command(f"{SWEEP} -o out").err


@pytest.mark.parametrize(
    "name", ["streams.py", "sampling.py", "scenario/motion/law.py", "experiments/sweeps/workers.py"]
)
def test_a_worker_differs_if_any_file_of_its_netsim_does(name, monkeypatch):
    before, read = workers.engine.__wrapped__(), Path.read_text

    def edited(path, encoding):
        return read(path, encoding) + "#" * path.as_posix().endswith(name)

    monkeypatch.setattr(Path, "read_text", edited)
    assert workers.engine.__wrapped__() != before


@pytest.mark.skipif(sys.platform == "win32", reason="it has no flock")
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_sweep_is_stored_and_resumed_in_a_folder_without_locks(code, command, monkeypatch):
    def refuse(*given):
        raise OSError(code, "no locks here")

    monkeypatch.setattr("fcntl.flock", refuse)
    line = "sweep study.toml --vary seed=1 -j 1 --no-report -o out"
    first = command(line)
    assert first.code == 0 and (code == errno.ENOSYS or "without locks" in first.err)
    assert "Reusing 2 of 2" in command(line).err
