"""Your own network, as a function of the step. The `custom-topology` scenario, in Python."""

import networkx as nx

import netsim


def two_rooms(step, rng):
    """Two rooms joined by a relay, whose east link is down for three steps in every ten."""
    graph = nx.Graph()
    nx.add_cycle(graph, ["w1", "w2", "w3"])
    nx.add_path(graph, ["w3", "relay", "e1"])
    nx.add_cycle(graph, ["e1", "e2", "e3"])
    if step % 10 in (6, 7, 8):
        graph.remove_edge("relay", "e1")
    return graph


scenario = netsim.Scenario(
    system=netsim.constant_velocity(dt=1.0, q=0.5, x0=[0, 0, 1, 1], P0=[100, 100, 10, 10]),
    network=two_rooms,
    sensors=[
        netsim.Sensor(nodes=["w1", "w2"], H=[[1, 0, 0, 0]], R=16),
        netsim.Sensor(nodes=["e2", "e3"], H=[[0, 1, 0, 0]], R=16),
    ],
    seed=1,
    steps=40,
    rounds=4,
    runs=500,
    exact=True,
)
protocols = ["centralized", "whs", "hybrid", "ici"]

if __name__ == "__main__":
    result = netsim.simulate(scenario, protocols)
    print(result)
    result.plot().figure.savefig("custom-topology.png")
    print("Figure: custom-topology.png")
