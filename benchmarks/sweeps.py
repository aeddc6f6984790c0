"""Whole sweeps, by the wall clock, from the command's start to its end."""

import subprocess
import sys
import tempfile
import time
from functools import partial

from timing import best_times, row, versus


def _sweep(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", "from netsim.experiments.cli import main; main()"]
        options = ["sweep", *arguments, "--no-report", "-o", folder]
        subprocess.run([*command, *options], check=True, capture_output=True)


def two_workers():
    sweep = partial(_sweep, "link-failure", "--set", "draws=24", "-j")
    one, two = best_times(
        partial(sweep, "1"), partial(sweep, "2"), repeats=2, clock=time.perf_counter
    )
    yield row("216 cells, times faster on two workers", one / two, versus(two, one), least=1.7)


def dispersion():
    job = partial(_sweep, "dispersion-link-failure", "-j", "2")
    (seconds,) = best_times(job, repeats=1, clock=time.perf_counter)
    yield row("dispersion-link-failure on two workers, seconds", seconds)
