"""Independent link histories: against the scripts in scripts.py, and against the first release."""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import scripts
from jobs import link_failure, sweep
from scaling import in_new_process
from timing import best_times, row, versus

HERE = Path(__file__).resolve().parent
RELEASE = "c81f20d"
DRAWS = 1000


def _manuals_protocol():
    page, names = (HERE.parent / "docs/own-protocol.md").read_text("utf-8"), {"__name__": "manual"}
    exec(re.search(r"# surprised\.py\n(.*?)```", page, re.DOTALL)[1], names)
    return names["Surprised"]


def against_scripts():
    """The scripts' times include making their random numbers, as netsim's does."""
    prepared, uniforms = link_failure(DRAWS), scripts.netsims_numbers(DRAWS)
    ours = sweep(prepared, ["kla"]).data.mse.mean().item()
    for script in (scripts.kla, scripts.kla_tuned):
        np.testing.assert_allclose(script(0.3, *uniforms), ours, rtol=1e-9)
    own, plain, tuned = best_times(
        partial(sweep, prepared, ["kla"]),
        lambda: scripts.kla(0.3, *scripts.own_numbers(DRAWS)),
        lambda: scripts.kla_tuned(0.3, *scripts.own_numbers(DRAWS)),
    )
    yield row("kla, times the NumPy script's time", own / plain, versus(own, plain), most=1.5)
    yield row("kla, times the hand-tuned script's time", own / tuned, versus(own, tuned))

    protocol, few = _manuals_protocol()(), [numbers[:, :50] for numbers in uniforms]
    data = sweep(link_failure(50), [protocol]).data
    found = [data.mse.mean(), data.messages_sent.mean()]
    np.testing.assert_allclose(scripts.surprised(0.3, protocol.threshold, *few), found, rtol=1e-9)
    own, loop = best_times(
        partial(sweep, prepared, [protocol]),
        partial(scripts.surprised, 0.3, protocol.threshold, *few),
        repeats=3,
    )
    loop *= DRAWS / 50
    yield row("event-triggered, times faster than a loop", loop / own, versus(own, loop), least=5)


def _timed(home, *arguments, **variables):
    environment = os.environ | {"PYTHONPATH": str(home), **variables}
    command = [sys.executable, HERE / "jobs.py", *map(str, arguments)]
    return float(subprocess.run(command, env=environment, check=True, capture_output=True).stdout)


def against_release():
    """Each job runs in a process of its own, the release's on fewer draws where those are slow."""
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        with tempfile.TemporaryDirectory() as cache:
            new, before = (
                _timed(home, "first", 1, 1, NUMBA_CACHE_DIR=cache) for home in (HERE.parent, old)
            )
        yield row("the first run, times the release's", new / before, versus(new, before), most=1.5)
        for name, least in ("kla", None), ("ici", 20), ("hybrid", 20), ("whs", 20), ("ranges", 40):
            new = _timed(HERE.parent, name, DRAWS, 2) / DRAWS
            before = _timed(old, name, 10, 2) / 10
            yield row(
                f"{name}, times faster a draw", before / new, versus(new, before), least=least
            )
        for name, repeats, most in (
            ("single", 100, 1.5),
            ("runs", 30, 1),
            ("nodes", 1, 1.5),
            ("dispersion", 1, 1),
        ):
            new, before = (_timed(home, name, 2, repeats) for home in (HERE.parent, old))
            yield row(f"{name}, times the release's", new / before, versus(new, before), most=most)
        if "NETSIM_DATA" in os.environ:
            new, before = _timed(HERE.parent, "lab", 200, 1) / 200, _timed(old, "lab", 2, 1) / 2
            yield row("Intel lab, times faster a draw", before / new, versus(new, before))


def _many_draws():
    sweep(link_failure(50_000, detail=5), ["kla"]).summary()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def storing():
    """By the wall clock, since the disk's time counts."""
    yield row("50,000 draws with detail = 5, peak GB", in_new_process(_many_draws) / 1e9, most=1.5)

    def stored(*arguments):
        with tempfile.TemporaryDirectory() as folder:
            sweep(*arguments, folder=folder)

    for name, *case in (
        ("50,000 draws of kla, detail = 5", link_failure(50_000, detail=5), ["kla"]),
        ("1,000 draws of the scenario's four", link_failure(DRAWS), None),
        ("1,000 draws of kla", link_failure(DRAWS), ["kla"]),
    ):
        jobs = partial(stored, *case), partial(sweep, *case)
        kept, plain = best_times(*jobs, repeats=2, clock=time.perf_counter)
        yield row(f"stored against not: {name}", kept / plain, versus(kept, plain), most=1.2)
