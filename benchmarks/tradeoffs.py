"""What `whs` and `safe_hybrid` gain and cost: `python benchmarks/tradeoffs.py [SECTION...]`.

These are errors and bytes, not times, so they are the same on any machine.
"""

import sys
from pathlib import Path

import networkx as nx
import pandas as pd

import netsim

CONSISTENT = [
    *("local", "ici", "safe_hybrid", "whs", "dhif", "kla", "gkcf", "dhiwcf"),
    {"name": "hcmci", "scale": "sensors", "label": "hcmci, sensors"},
    *("ci_dkf", "ci_dkf_gather", "ci", "sqdf"),
]
FIGURE = Path(__file__).parents[1] / "docs" / "images" / "error-against-bytes.png"


def _table(result, columns):
    keys = [dim for dim in result.data.fiedler.dims if dim not in ("draw", "step")]
    table = result.summary()
    if not keys:
        return table.set_index("protocol")[columns]
    return table.pivot(index=keys, columns="protocol", values=columns)


def consistent():
    """All consistent protocols on the link-failure scenario. It redraws the docs' figure."""
    scenario = netsim.load_scenario("link-failure", {"exact": True, "draws": 20})
    result = netsim.simulate(scenario, ["centralized", *CONSISTENT])
    sending = [label for label in result.data.protocol.values if label != "local"]
    result.plot("true_mse", against="bytes_sent", protocol=sending).figure.savefig(FIGURE, dpi=130)
    return _table(result, ["true_mse", "bytes_sent", "overconfidence"])


def dispersion():
    """The paper-size sweep, with three link histories a point."""
    scenario = netsim.load_scenario("dispersion-link-failure", {"draws": 3})
    vary = {"channel.failure": [tenths / 10 for tenths in range(9)]}
    result = netsim.sweep(scenario, ["fhs", "whs", "hybrid"], vary)
    return _table(result, ["closeness", "bytes_sent"])


def sensors():
    """Two states, and a sensor on every node of a growing random 4-regular graph."""
    scenario = netsim.Scenario(
        system=netsim.constant_velocity(q=0.5, axes=1),
        network=netsim.Network(generator="random_regular_graph", args={"d": 4, "n": 10}),
        sensors=[netsim.Sensor(nodes="all", H=[[1, 0]], R=25)],
        channel=netsim.Channel(failure=0.3),
        steps=20,
        rounds=8,
        exact=True,
    )
    result = netsim.sweep(scenario, ["whs", "kla", "hybrid"], {"network.args.n": [10, 30, 100]})
    return _table(result, ["true_mse", "bytes_sent"])


def partitions():
    """Two halves of a ring of ten are apart for some steps. The error is that of the step after."""
    rows = {}
    for length in (5, 10, 30):
        scenario = netsim.Scenario(
            system=netsim.System(F=[[1]], Q=0.01, x0=[0], P0=100),
            network=nx.cycle_graph(10),
            sensors=[netsim.Sensor(nodes="all", H=[[1]], R=100)],
            channel=netsim.Channel(outages=[netsim.Outage(nodes=range(5), first=1, last=length)]),
            steps=length + 1,
            rounds=10,
            exact=True,
        )
        long = {"name": "whs", "window": 30, "label": "whs, window 30"}
        data = netsim.simulate(scenario, ["fhs", "whs", long, "safe_hybrid"]).data
        rows[length] = data.true_mse.isel(step=-1).mean(["draw", "node"]).to_pandas()
    return pd.DataFrame(rows).T.rename_axis("steps apart")


def few_rounds():
    """The overconfidence of `hybrid` stopped early, on a small world with three sensors."""
    rows = {0: [[1, 0, 0, 0]], 10: [[0, 1, 0, 0]], 20: [[1, 0, 0, 0], [0, 1, 0, 0]]}
    scenario = netsim.Scenario(
        system=netsim.constant_velocity(q=0.5),
        network=nx.connected_watts_strogatz_graph(30, 4, 0.1, seed=0),
        sensors={node: netsim.Sensor(H=H, R=25) for node, H in rows.items()},
        steps=20,
        exact=True,
    )
    result = netsim.sweep(scenario, ["hybrid", "safe_hybrid", "whs"], {"rounds": [3, 10, 60]})
    return _table(result, ["overconfidence", "true_mse"])


if __name__ == "__main__":
    sections = {f.__name__: f for f in (few_rounds, dispersion, consistent, sensors, partitions)}
    if set(sys.argv[1:]) - set(sections):
        sys.exit(f"expected some of {', '.join(sections)}, found {' '.join(sys.argv[1:])}")
    for name in sys.argv[1:] or sections:
        print(f"\n{name}\n{sections[name]().to_string(float_format='{:.4g}'.format)}", flush=True)
