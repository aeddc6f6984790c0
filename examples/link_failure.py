"""How does accuracy fall as links fail? The `link-failure` scenario, in Python."""

import networkx as nx

import netsim

east = netsim.Sensor(H=[[1, 0, 0, 0]], R=25)
north = netsim.Sensor(H=[[0, 1, 0, 0]], R=25)
scenario = netsim.Scenario(
    system=netsim.constant_velocity(dt=1.0, q=0.5, x0=[0, 0, 1, 1], P0=[100, 100, 10, 10]),
    network=nx.circulant_graph(9, [1, 2]),
    sensors={0: east, 4: east, 2: north, 7: north},
    channel=netsim.Channel(failure=0.3),
    seed=1,
    steps=30,
    rounds=8,
    runs=100,
    draws=12,
)
protocols = ["centralized", "whs", "hybrid", "ici"]

if __name__ == "__main__":
    result = netsim.sweep(scenario, protocols, vary={"channel.failure": [0.0, 0.4, 0.8]})
    print(result)
    result.plot().figure.savefig("link-failure.png")
    print("Figure: link-failure.png")
