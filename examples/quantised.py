"""What does quantising save? Covariance intersection on rounded estimates that stay consistent."""

import numpy as np

import netsim


class Quantised(netsim.Protocol):
    """The mean is dithered, and the covariance is rounded so that it can only grow."""

    on_lanes = True
    branches_on_data = True

    step: float = 0.25

    def update(self, node, prediction, measurement):
        estimate, step = prediction.update(measurement), self.step
        identity = np.eye(node.dynamics.states)
        for _ in range(node.rounds):
            x = np.floor(estimate.mean / step + node.rng.random(estimate.mean.shape[1:]))
            P = estimate.covariance / step + step / 4 * identity
            across = np.round(P) * (1 - identity)
            P = across + identity * np.ceil(np.abs(P - across).sum(axis=2, keepdims=True))
            triangle = P[:, *np.triu_indices(len(identity))]
            numbers = np.concatenate([x[:, :, 0], triangle], axis=1)
            bits = 1 + np.ceil(np.log2(1 + np.abs(numbers).max(axis=1)))  # a sign, and the widest
            # The node fuses its own estimate as it was sent, or the weights would jump at ties.
            sent = netsim.Gaussian.from_covariance(step * x, step * P).information()
            heard = yield netsim.Sized(sent, 1 + bits * numbers.shape[1] / 8)
            parts = [sent, *(message.payload for message in heard)]
            estimate = netsim.intersect(parts, arrived=heard.arrived).gaussian()
        return estimate


scenario = netsim.load_scenario("link-failure", {"rounds": 1, "runs": 1, "draws": 100})

if __name__ == "__main__":
    steps = {"protocols.quantised.step": [1 / 256, 1 / 16, 0.25, 0.5, 1, 2]}
    result = netsim.sweep(scenario, [Quantised, "ici"], steps, workers=1)
    print(result)
    result.plot("position_rmse", against="bytes_sent").figure.savefig("quantised.png")
    print("Figure: quantised.png")
