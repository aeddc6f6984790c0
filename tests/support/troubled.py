"""Results that are hard to show: a protocol that diverges, and a recording."""

import numpy as np
from scenarios import tracking

import netsim


class Runaway(netsim.Protocol):
    """Its estimate explodes from step 3, and overflows at step 4."""

    def update(self, node, prediction, measurement):
        return prediction.with_mean((prediction.mean + 1) * (1e100 if node.step > 2 else 1))


def recorded(folder, truth=(), **settings):
    """`tracking` with recorded measurements, and with the true position at the steps `truth`."""
    noise = np.random.default_rng(0).normal(size=9)
    rows = [f"{t},{node},{t + 2 * noise[t]}\n" for t in range(1, 9) for node in (0, 2)]
    (folder / "z.csv").write_text("time,node,z\n" + "".join(rows))
    (folder / "x.csv").write_text("time,x,y\n" + "".join(f"{t},{t},{t}\n" for t in truth))
    files = netsim.Measurements(file=folder / "z.csv", truth=folder / "x.csv" if truth else None)
    return tracking(measurements=files, **settings)
