"""One node lies. A trimmed mean (W-MSR) bounds the harm to the others; an average does not."""

import numpy as np

import netsim


class Trimmed(netsim.Protocol):
    """In each component, drop the furthest mean above and below our own; average the rest."""

    on_lanes = True
    branches_on_data = True

    def update(self, node, prediction, measurement):
        estimate = prediction.update(measurement)
        mean = estimate.mean
        for _ in range(node.rounds):
            heard = yield netsim.Means(mean)
            gaps = np.zeros((1 + len(heard), *mean.shape))  # the node's own comes first
            for row, message in enumerate(heard):
                gaps[1 + row] = netsim.where(heard.arrived[row], message.payload.values - mean, 0)
            highest, lowest = gaps.max(axis=0), gaps.min(axis=0)
            count = 1 + heard.arrived.sum(axis=0)[:, None, None] - (highest > 0) - (lowest < 0)
            mean = mean + (gaps.sum(axis=0) - highest - lowest) / count
        return estimate.with_mean(mean)


changes = {
    "sensors": [netsim.Sensor(nodes="all", H=np.eye(2, 4), R=25)],
    "channel": netsim.Channel(failure=0.1, liars=[netsim.Liar(nodes=[0], offset=[0, 0, 0, 0])]),
}
scenario = netsim.load_scenario("link-failure", {"rounds": 2, "runs": 1, "draws": 200, **changes})

if __name__ == "__main__":
    offsets = {"channel.liars.0.offset.0": [0, 2, 5, 10, 20, 50]}
    result = netsim.sweep(scenario, [Trimmed, "kla", "local"], offsets, workers=1)
    print(result)
    result.plot("position_rmse").figure.savefig("trimmed-mean.png")
    print("Figure: trimmed-mean.png")
