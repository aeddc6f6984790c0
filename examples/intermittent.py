"""Who recovers after a disconnection? The `intermittent` scenario, in Python."""

import networkx as nx

import netsim

# Nine receptors watch a gas plume. Those at most three apart in number are linked.
network = nx.power(nx.path_graph(range(1, 10)), 3)
outages = [
    netsim.Outage(nodes=[7, 8, 9], first=first, last=last)
    for first, last in [(3, 4), (17, 20), (23, 30)]
]
scenario = netsim.Scenario(
    system=netsim.dispersion(),
    network=network,
    channel=netsim.Channel(outages=outages),
    seed=1,
    steps=40,
    rounds=60,
    runs=50,
)
protocols = ["centralized", *({"name": n, "weights": "logdet"} for n in ("whs", "hybrid", "ici"))]

if __name__ == "__main__":
    result = netsim.simulate(scenario, protocols, progress=True)
    closeness = result.data.closeness.mean(["draw", "node"])
    print(closeness.sel(step=[16, 30, 31, 35, 40]).to_pandas().round(2))
    result.plot("closeness").figure.savefig("intermittent.png")
    print("Figure: intermittent.png")
