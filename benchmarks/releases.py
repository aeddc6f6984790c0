"""This checkout against the last release, on the jobs of jobs.py. It needs git.

Each job runs in a process of its own. The two take turns, and the least processor time counts.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from timing import row, versus

HERE = Path(__file__).resolve().parent
RELEASE = "80fd7cd"


class Job(NamedTuple):
    name: str
    times_faster: float
    """The least that it must reach."""
    draws: int = 1000
    draws_of_release: int = 1000
    """Fewer where the release takes one at a time. The times are compared by the draw."""
    repeats: int = 3
    turns: int = 1


# Two repeats, since the release loads some kernels only when it first has several draws.
ON_LANES = [
    *(Job(f"sqdf {variant}", 12, 1000, 10, 2) for variant in ("rb", "opt", "rbp", "qb", "no")),
    Job("inverse_ci", 12, 1000, 10, 2),
    Job("channel_filter", 5, 1000, 10, 2),
]
NO_SLOWER = [
    *(Job(name, 1, turns=2) for name in ("kla", "hybrid", "whs")),
    Job("single", 1, 2, 2, repeats=50, turns=2),
]
LARGE = [
    Job("thousand nodes", 3, 50, 50, 1),
    Job("nodes", 1, 2, 2, 1),
    Job("dispersion", 1, 2, 2, 1),
]
LAB = Job("lab", 1, 200, 2, 1)


@contextmanager
def _release():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def _seconds(home, name, draws, repeats, **variables):
    environment = os.environ | {"PYTHONPATH": str(home), **variables}
    command = [sys.executable, HERE / "jobs.py", name, str(draws), str(repeats)]
    return float(subprocess.run(command, env=environment, check=True, capture_output=True).stdout)


def _compared(job, release):
    ours, theirs = [], []
    for _ in range(job.turns):
        ours.append(_seconds(HERE.parent, job.name, job.draws, job.repeats))
        theirs.append(_seconds(release, job.name, job.draws_of_release, job.repeats))
    new, old = min(ours), min(theirs)
    if job.draws != job.draws_of_release:
        new, old = new / job.draws, old / job.draws_of_release
    return row(f"{job.name}, times faster", old / new, versus(new, old), least=job.times_faster)


def rows():
    with _release() as release:
        with tempfile.TemporaryDirectory() as empty:
            new = _seconds(HERE.parent, "first", 1, 1, NUMBA_CACHE_DIR=empty)
        old = _seconds(release, "first", 1, 1)
        yield row("the first run, times faster", old / new, versus(new, old), least=1)
        for job in ON_LANES + NO_SLOWER + LARGE:
            yield _compared(job, release)
        if "NETSIM_DATA" in os.environ:
            yield _compared(LAB, release)


def in_proportion():
    """What once grew faster than the work, as the time for each unit of a large and a small job."""
    for name, few, many in ("gate", 40_000, 400_000), ("events", 30, 300):
        small, large = (_seconds(HERE.parent, name, count, 1) / count for count in (few, many))
        yield row(
            f"{name}: {many:,} against {few:,}", large / small, versus(large, small), most=1.5
        )
