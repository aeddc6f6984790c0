"""What the page says each protocol and metric is, for a reader who has not seen the manual."""

from netsim.agents.protocols.about import description
from netsim.agents.protocols.catalogue import BUILT_IN, by_name
from netsim.results.layout import RECORDED

YARDSTICK = "It is a yardstick: a reference that is computed outside the network."

METRICS = {
    "mse": "Mean squared error, summed over the states.",
    "true_mse": "The mean squared error computed exactly, with no sampling of the noise.",
    "reported_mse": "The mean squared error that a node claims: the trace of its covariance.",
    "anees": "Average normalised estimation error squared (ANEES), per state. It is 1 if the "
    "covariance that a node reports fits its errors, and above 1 if the node is overconfident.",
    "overconfidence": "The largest ratio of true to reported variance, computed exactly. It is at "
    "most 1 for a consistent protocol.",
    "nis": "Normalised innovation squared (NIS). It is 1 if the measurements differ from their "
    "predictions by as much as the filter expects.",
    "closeness": "The Bhattacharyya coefficient between a node's estimate and the centralized "
    "filter's. It is 1 if they are equal, and 0 if they do not overlap.",
    "disagreement": "The squared distance of a node's estimate from the mean of all nodes'.",
    "bytes_sent": "Bytes sent, per node and step.",
    "airtime": "The seconds for which a node's radio sends, per step.",
    "energy": "The joules that a node's radio uses to send, listen and sleep, per step.",
}

_IN_A_TEAM = {
    "centralized": "One Kalman filter on all robots' states, which gets every reading.",
    "local": "Each robot uses its readings of itself and of landmarks, and ignores its sightings.",
    "naive": "A robot uses a sighting as if its error and the other robot's were independent.",
    "ci": "Covariance intersection: a robot uses a sighting with a bound that holds for any "
    "correlation of its error with the other robot's.",
    "sqdf": "Square-root decomposition fusion: a robot knows how its recent errors correlate with "
    "the other robot's, and bounds the correlation of the older ones.",
}


def protocol(label: str, name: str, yardstick: bool, in_team: bool = False) -> str:
    kind = by_name().get(name)
    text = description(kind) if kind else ""
    if in_team and kind is BUILT_IN.get(name):
        text = _IN_A_TEAM.get(name, text)
    text = text or "Your own protocol."
    if label != name:
        text = f"{name}: {text}"
    return f"{text} {YARDSTICK}" if yardstick else text


def metric(name: str) -> str:
    if name.startswith(RECORDED):
        return "A number that your protocol recorded."
    if name.endswith("_true_rmse"):
        part = name.removesuffix("_true_rmse")
        return (
            f"The exact RMSE of the {part}: computed by the audit, with no sampling of the noise."
        )
    if name.endswith("rmse"):
        part = f"the {name.removesuffix('_rmse')}" if name != "rmse" else "all states"
        return f"Root mean squared error (RMSE) of {part}."
    return METRICS[name]
