"""Independent link histories: against the scripts in scripts.py."""

import re
import resource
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
DRAWS = 1000


def _manuals_protocol():
    page = (HERE.parent / "docs/how-to/fast-protocol.md").read_text("utf-8")
    names = {"__name__": "manual"}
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
