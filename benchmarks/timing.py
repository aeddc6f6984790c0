"""Timing side by side."""

import time


def best_times(*jobs, repeats=7, clock=time.process_time):
    """Each job's least time. The jobs take turns, so that a busy machine slows them alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for number, job in enumerate(jobs):
            start = clock()
            job()
            best[number] = min(best[number], clock() - start)
    return best
