"""Scenarios with the world's features, and the numbers that release 0.2.0 gave for every protocol.

`spread_2.npz` is what `python spread_2.py` wrote under that release. Neither the file nor these
scenarios ever change.
"""

import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import spread

import netsim

RECORD = Path(__file__).with_name("spread_2.npz")
METRICS = (*spread.METRICS, "nis", "group_mse", "group_true_mse", "estimate", "variance")


def _variant(name, **options):
    words = [name, *(f"{key}={value}" for key, value in options.items())]
    return {"name": name, "label": " ".join(words), **options}


PROTOCOLS = [
    *map(_variant, ["centralized", "fhs", "track_fusion", "local", "naive", "channel_filter"]),
    *map(_variant, ["kla", "cm", "hcmci", "gkcf", "dhiwcf", "dkf", "ci_dkf", "ci_dkf_gather"]),
    *map(_variant, ["ici", "hybrid", "safe_hybrid", "dhif", "ci", "inverse_ci", "triggered"]),
    *map(_variant, ["largest_ellipsoid", "sqdf"]),
    *(_variant("sqdf", variant=variant, process_horizon=2) for variant in ("rbp", "qb", "no")),
    _variant("sqdf", variant="opt"),
    _variant("sqdf", omega="paper", process_horizon=3, measurement_horizon=1),
    _variant("sqdf", omega="optimal", process_horizon=1, rounds=1),
    _variant("sqdf", process_horizon={0: 1, 3: 4}, measurement_horizon={1: 0}, every=2),
    _variant("icf", max_degree=6),
    _variant("kcf", max_degree=6),
    _variant("kcf", epsilon=0.05, gain="posterior", repeat=True),
    _variant("kla", mixing="tamjidi", every=2),
    _variant("kla", filter="ukf"),
    _variant("kla", gate=4.0),
    _variant("hybrid", weights="logdet", rounds=1),
    _variant("whs", window=2),
    _variant("whs", window=1, weights="fast", save_bytes=False, filter="ukf"),
]

PLACES = {0: [0, 0], 1: [60, 0], 2: [0, 60], 3: [60, 60], 4: [30, -20]}
X, Y, XY = [[1, 0, 0, 0]], [[0, 1, 0, 0]], np.eye(2, 4)


class Gusts(netsim.LinkModel):
    def up(self, links, now, rng):
        self.windy = rng.random() < 0.5
        return rng.random(len(links)) < 0.7 if self.windy else None

    def delivery(self, links, now):
        return np.full(len(links), 0.7) if self.windy else None


def _pendulum(x):
    return np.array([x[0] + 0.05 * x[1], x[1] - 0.5 * np.sin(x[0])])


def _noisier_far_away(z, x, step, rng):
    R = 1 + 0.01 * x[0] ** 2
    return None if rng.random() < 0.2 else (x[0] + rng.normal(0, R**0.5), R)


def _recording():
    """Readings that fall between the steps, and the true positions."""
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0.1, 7.9, 24))
    z = 20 + times + 2 * rng.normal(size=24)
    readings = pd.DataFrame({"time": times, "node": rng.choice([0, 2], 24), "z": z})
    seconds = np.arange(9.0)
    truth = pd.DataFrame({"time": seconds, "x": 20 + seconds, "y": 20 + seconds})
    return netsim.Measurements(file=readings, truth=truth)


def _contacts():
    rng = np.random.default_rng(1)
    first, start = rng.integers(0, 5, 30), rng.uniform(0, 8, 30)
    end = start + rng.uniform(0.2, 3, 30)
    return pd.DataFrame({"a": first, "b": (first + 1) % 5, "start": start, "end": end})


def _sensors(first=None, second=None):
    return {
        0: netsim.Sensor(H=X, R=4, **first or {}),
        2: netsim.Sensor(H=Y, R=9, **second or {}),
        3: netsim.Sensor(H=XY, R=[[30, 5], [5, 20]]),
    }


def _settings(case):
    ranges = [netsim.Sensor(nodes=[0, 1, 3], kind="range", R=1)]
    placed = netsim.Network(positions=PLACES, radius=65)
    match case:
        case "tree":
            return {"network": nx.path_graph(5), "exact": True}
        case "wrong truth":
            return {"truth": {"x0": [10, 0, 2, 1], "q": 2}, "exact": True}
        case "path":
            return {"truth": {"path": lambda time: [20 + time**2, 25 - time]}, "exact": True}
        case "priors":
            own = [{"nodes": [1], "x0": [0, 0, 0, 0], "P0": 400}, {"nodes": [2, 4], "draw": True}]
            return {"priors": own, "exact": True}
        case "missed readings":
            faulty = {"every": 2, "true_R": 20, "faults": [{"first": 4, "offset": [5]}]}
            return {"sensors": _sensors({"detection": 0.6}, faulty), "exact": True}
        case "flawed readings":
            coarse = {"outliers": {"share": 0.2, "scale": 8}, "resolution": 0.5}
            view = {"view": [[0, 0], [24, 0], [24, 60], [0, 60]]}
            return {"sensors": _sensors({"reading": _noisier_far_away}, coarse | view)}
        case "pendulum":
            system = netsim.System(f=_pendulum, vectorized=True, Q=1e-3, x0=[0.5, 0], P0=0.05)
            sensor = netsim.Sensor(h=lambda x: np.sin(x[0]), vectorized=True, R=0.01)
            return {"system": system, "sensors": {0: sensor, 3: sensor}}
        case "turn":
            system = netsim.coordinated_turn(
                q=0.5, q_turn=1e-3, x0=[20, 25, 1, 1, 0.05], P0=[25, 25, 4, 4, 0.01]
            )
            return {"system": system, "network": placed, "sensors": ranges}
        case "acceleration":
            system = netsim.constant_acceleration(q=0.1, P0=[25, 25, 4, 4, 1, 1])
            sensors = [netsim.Sensor(nodes=[0, 2], H=np.eye(2, 6), R=4)]
            return {"system": system, "sensors": sensors, "exact": True}
        case "ranges":
            return {"network": placed, "sensors": ranges}
        case "recording":
            sensors = {0: netsim.Sensor(H=X, R=4), 2: netsim.Sensor(H=Y, R=9)}
            return {"sensors": sensors, "measurements": _recording(), "runs": 1}
        case "moving":
            waypoints = {4: [[0, 30, -20], [9, 30, 130]]}
            fixed = {node: place for node, place in PLACES.items() if node != 4}
            network = netsim.Network(positions=fixed, waypoints=waypoints, radius=65)
            return {"network": network, "channel": {"changes": "tick", "reach": 90}}
        case "trace":
            return {"channel": {"trace": _contacts(), "delay": 0.3}, "exact": True}
        case "data rate":
            slow = [{"links": [(0, 1)], "delay": 1.4}]
            return {"channel": {"bytes_per_second": 1500, "per_link": slow, "failure": 0.2}}
        case "own links":
            return {"channel": {"models": [Gusts()], "jitter": 0.4}}
        case "crashes":
            crashes = [{"nodes": "all", "failure": 0.2}]
            return {"channel": {"crashes": crashes, "failure": 0.2}, "exact": True}
        case "amnesia":
            crashes = [{"nodes": "all", "failure": 0.2, "memory": False}]
            return {"channel": {"crashes": crashes, "jitter": 1.5}, "exact": True}
        case "forty states":
            system = netsim.dispersion((2, 4, 5))
            return {"system": system, "network": nx.cycle_graph(9), "sensors": None, "steps": 3}
    raise KeyError(case)


CASES = [
    *("tree", "wrong truth", "path", "priors", "missed readings", "flawed readings", "pendulum"),
    *("turn", "acceleration", "ranges", "recording", "moving", "trace", "data rate", "own links"),
    *("crashes", "amnesia", "forty states"),
]


def scenario(case):
    usual = {
        "system": netsim.constant_velocity(q=0.5, x0=[20, 25, 1, 1], P0=[25, 25, 4, 4]),
        "network": nx.cycle_graph(5),
        "sensors": _sensors(),
        "channel": {"failure": 0.3},
        "steps": 8,
        "rounds": 2,
        "runs": 2,
        "draws": 3,
        "seed": CASES.index(case),
    }
    return netsim.Scenario(**usual | _settings(case))


def _accepts(prepared, protocol):
    if prepared.exact and (protocol["name"] == "triggered" or "gate" in protocol):
        return False
    try:
        prepared._with([protocol])._methods()
    except netsim.InputError:
        return False
    return True


def _nudged(prepared, ulps):
    """With the process noise changed by so many units in the last place."""
    key = "Q" if prepared.system.q is None else "q"
    given = getattr(prepared.system, key) or 1e-4  # the dispersion model's default
    return prepared.set({f"system.{key}": given * (1 + ulps * np.finfo(float).eps)})


def numbers(case, ulps=0):
    """By metric, protocol and draw: the mean over all else. NaN for a protocol that refuses."""
    with warnings.catch_warnings(action="ignore"):
        prepared = _nudged(scenario(case), ulps) if ulps else scenario(case)
        accepted = [protocol for protocol in PROTOCOLS if _accepts(prepared, protocol)]
        data = netsim.simulate(prepared, accepted).data
    data = data.reindex(protocol=[protocol["label"] for protocol in PROTOCOLS])
    blank = data.mse.mean(["step", "node"]) * np.nan
    means = []
    for name in METRICS:
        values = data.get(name, blank)
        mean = values.mean(set(values.dims) - {"protocol", "draw"})
        means.append(mean.broadcast_like(blank).transpose("protocol", "draw"))
    return np.array(means)


def distance(found, expected):
    """By protocol: the largest relative difference. Values below 0.001 count as that large."""
    with np.errstate(invalid="ignore"):
        relative = np.abs(found - expected) / (np.abs(expected) + 1e-3)
    same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    return np.where(same, 0, np.nan_to_num(relative, nan=np.inf)).max(axis=(0, 2))


def _round_off(case, recorded):
    # On the pendulum ici has tied weights, which only some nudges tip.
    nudges = range(-8, 9) if case == "pendulum" else (-4, 2, 4)
    return np.max([distance(numbers(case, ulps), recorded) for ulps in nudges], axis=0)


def _record():
    """The numbers, and how far round-off alone moves them: no test can ask for more digits."""
    record = {}
    for case in CASES:
        record[case] = numbers(case)
        record[f"{case}, round-off"] = _round_off(case, record[case])
    return record


if __name__ == "__main__":
    np.savez_compressed(RECORD, **_record())
