"""The forms that settings may take. One test runs this script, and another type-checks it."""

from datetime import datetime
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from scipy.sparse import csr_array

import netsim


class Lazy(netsim.Protocol):
    gain: float = 1.0

    def update(
        self, node: netsim.Node, prediction: netsim.Gaussian, measurement: netsim.Measurement
    ) -> netsim.Gaussian:
        return prediction


frame = pd.DataFrame({"time": [0, 9], "x": [0.0, 1.0]})
netsim.System(F=csr_array(np.eye(2)), Q=pd.DataFrame(np.eye(2)), x0=(0, 1.5), P0=np.float32(2))
netsim.System(F=lambda step: np.eye(2), Q=Path("Q.txt"), P0={"path": "P.mat", "variable": "P"})
netsim.System(f=np.sin, x0=pd.Series([1.0]), names=["x"], groups={"all": range(1), "own": ["x"]})
netsim.Truth(path=frame)
netsim.Truth(path=lambda time: [time, 0])
netsim.Network(graph=lambda step, rng: nx.path_graph(3), nodes=np.arange(3))
netsim.Network(edges=[("a", 1), ["b", 2, 0.5]], positions={"a": (0, 0), 1: np.zeros(2)})
netsim.Network(edges=np.array([[0, 1]]), positions=np.zeros((2, 2)), waypoints=frame)
netsim.Network(generator="cycle_graph", args={"n": 5}, positions="places.csv")
netsim.Network(generator="erdos_renyi_graph", args=[5, 0.5], redraw="draw")
netsim.Network(graph=lambda step, rng, draw_rng: nx.path_graph(3), area=(9, 9.5), speed=2)
netsim.Network(nodes=np.int64(4), area=np.ones(2), speed=[1, 2], pause=3, mobile=range(2))
netsim.Measurements(file={"path": frame}, truth=Path("truth.csv"), origin=datetime(2024, 1, 1))
netsim.Channel(trace=netsim.Trace(file=frame, start=0), models=[netsim.LinkModel()])
netsim.Channel(trace="contacts.csv", per_link=[netsim.PerLink(links=[(0, 1)], loss=1)])
netsim.Channel(crashes=(netsim.Crash(nodes="all"), {"nodes": {1, 2}, "first": 3}))

sensor = netsim.Sensor(H=[[1, 0.0]], R=[4], outliers={"share": 0.1, "scale": 3})
scenario = netsim.Scenario(
    system=netsim.System(F=[[1, 0.5], [0, 1]], Q=0.1, x0=np.zeros(2), P0=[1, 2]),
    network={"edges": [(0, "b")]},
    sensors={0: [sensor, {"H": np.eye(2), "R": 1}], "b": sensor},
    channel={"failure": 0.3},
    priors=[netsim.Prior(nodes=[0], draw=True)],
    steps=np.int64(3),
)
protocols = ["local", {"name": "kla", "mixing": "uniform"}, Lazy, Lazy(gain=2, label="lazier")]
table: pd.DataFrame = netsim.simulate(scenario, protocols).summary()
result = netsim.sweep(scenario, Lazy, {"rounds": np.arange(2)}, workers=1, progress=False)
runs: int = result.scenario(rounds=1).runs
