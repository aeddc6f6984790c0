"""Timing side by side, and the lines that report it."""

import gc
import time


def best_times(*jobs, repeats=7, clock=time.process_time):
    """Each job's least time. The jobs take turns, so that a busy machine slows them alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for number, job in enumerate(jobs):
            gc.collect()  # so that no job pays for another's garbage
            start = clock()
            job()
            best[number] = min(best[number], clock() - start)
    return best


def repeated(job, times):
    """A short job slips between a machine's busy spells, so compare batches of like length."""
    return lambda: [job() for _ in range(times)]


def row(measure, value, detail="", least=None, most=None):
    verdict = ""
    if least is not None:
        verdict = f"at least {least:g}: {'met' if value >= least else 'MISSED'}"
    if most is not None:
        verdict = f"at most {most:g}: {'met' if value <= most else 'MISSED'}"
    return f"{measure:<56}{value:>9.2f}  {verdict:<22}{detail}".rstrip()


def versus(*seconds):
    return " against ".join(f"{s:.3g} s" if s >= 1 else _short(s) for s in seconds)


def _short(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.3g} µs"
