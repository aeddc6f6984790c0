"""Measure netsim beside its peers: `python benchmarks/run.py [SECTION...]`.

Every figure is from one core with one BLAS thread, but for the sweeps on two workers.
"""

import os
import platform
import sys

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"  # before NumPy is loaded


def main():
    import lanes
    import mobility
    import peers
    import radars
    import radio
    import releases
    import scaling
    import solvers
    import sweeps
    import teams

    from netsim.results.dataset import versions

    sections = {
        "scripts": lanes.against_scripts,
        "release": releases.rows,
        "proportion": releases.in_proportion,
        "storing": lanes.storing,
        "radars": radars.rows,
        "radio": radio.rows,
        "mobility": mobility.rows,
        "teams": teams.rows,
        "tracking": peers.rows,
        "weights": solvers.rows,
        "nodes": scaling.by_nodes,
        "steps": scaling.by_steps,
        "age": scaling.by_age,
        "workers": sweeps.two_workers,
        "dispersion": sweeps.dispersion,
    }
    asked = sys.argv[1:] or list(sections)
    if set(asked) - set(sections):
        sys.exit(f"expected some of {', '.join(sections)}, found {' '.join(asked)}")
    packages = ", ".join(f"{name} {version}" for name, version in versions().items())
    print(f"{platform.machine()}, {os.cpu_count()} cores; {packages}")
    for name in asked:
        print(f"\n{name}")
        for row in sections[name]():
            print(f"  {row}", flush=True)


if __name__ == "__main__":
    main()
