"""Your own protocol for a team of robots, and the exact audit's verdict on it."""

import networkx as nx
import numpy as np

import netsim


class Wary(netsim.Protocol):
    """Covariance intersection with a fixed weight, used only where it lowers the variance."""

    in_teams = True
    weight: float = 0.8

    def update(self, node, prediction, measurement):
        estimate = prediction.update(measurement)
        heard = (yield estimate, node.sightings) if node.rounds else []
        for message in heard:
            theirs, their_sightings = message.payload
            for sighting in node.sightings + their_sightings:
                if sighting.joins(node.index, message.sender):
                    estimates = {node.index: estimate, message.sender: theirs}
                    innovation, H, R = sighting.linearised(estimates)
                    own, other = H[node.index], H[message.sender]
                    P = estimate.covariance / self.weight
                    their_part = other @ theirs.covariance @ other.T / (1 - self.weight)
                    D = own @ P @ own.T + their_part + R
                    K = P @ own.T @ np.linalg.inv(D)
                    P = P - K @ D @ K.T
                    if np.trace(P) < np.trace(estimate.covariance):
                        mean = estimate.mean + K @ innovation
                        estimate = netsim.Gaussian.from_covariance(mean, P)
        return estimate


# Each of five robots sees the next one, and robot 0 also sees a mast.
sensors = [netsim.Sensor(nodes=[0], kind="offset", of="landmarks", R=[0.4, 0.1])]
for robot in range(5):
    sensors.append(
        netsim.Sensor(nodes=[robot], kind="offset", of=[(robot + 1) % 5], R=[0.02, 0.08])
    )

scenario = netsim.Scenario(
    system=netsim.System(F=np.eye(2), Q=0.01, P0=1),
    team=netsim.Team(x0={robot: [robot, 0] for robot in range(5)}, landmarks={"mast": [0, 5]}),
    network=nx.complete_graph(5),
    sensors=sensors,
    channel=netsim.Channel(loss=0.2),
    steps=30,
    draws=4,
    exact=True,
)

if __name__ == "__main__":
    result = netsim.simulate(scenario, [Wary, "ci", "sqdf", "naive", "centralized"])
    print(result.summary()[["protocol", "true_rmse", "overconfidence"]].to_string(index=False))
