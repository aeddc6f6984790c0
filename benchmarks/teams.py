"""Teams of robots, beside a NumPy loop over trials; and how `ci` scales with the team's size."""

import math
import warnings

import networkx as nx
import numpy as np
from scipy.optimize import minimize_scalar
from timing import best_times, row, versus

import netsim

ROBOTS, STEPS, TRIALS = 5, 200, 1000
SPEED, TURN = 0.15, 0.1
START, MOTION, READING = np.array([0.1, 0.1, 0.05]), np.array([0.03, 0.01, 0.02]), [0.1, 0.02]
LANDMARKS = [(0, 0), (10, 0)]
FAILURE, DETECTION, HORIZON = 0.5, 0.1, 5
ANGLES = 2 * np.pi * np.arange(ROBOTS) / ROBOTS
X0 = np.column_stack([4 * np.cos(ANGLES), 4 * np.sin(ANGLES), ANGLES])
V, I3 = np.diag(READING), np.eye(3)
R = V @ V


def moved(x):
    """All robots' next states, with F and the root of Q."""
    phi = x[:, 2] + TURN / 2
    cos, sin = np.cos(phi), np.sin(phi)
    F, G = np.tile(I3, (2, ROBOTS, 1, 1))
    F[:, 0, 2], F[:, 1, 2] = -SPEED * sin, SPEED * cos
    G[:, 0, 0], G[:, 0, 1], G[:, 1, 0], G[:, 1, 1] = cos, -sin, sin, cos
    return x + np.column_stack([SPEED * cos, SPEED * sin, np.full(ROBOTS, TURN)]), F, G * MOTION


def reading(x, other, noise):
    east, north = other[0] - x[0], other[1] - x[1]
    return math.hypot(east, north) + noise[0], math.atan2(north, east) - x[2] + noise[1]


def linearised(z, x, other):
    """The innovation, and the Jacobians by the observer and by the target."""
    east, north = other[0] - x[0], other[1] - x[1]
    square = east * east + north * north
    distance = math.sqrt(square)
    angle = (z[1] - math.atan2(north, east) + x[2] + math.pi) % math.tau - math.pi
    a, b, c, d = east / distance, north / distance, -north / square, east / square
    by_observer, by_target = np.array([[[-a, -b, 0], [-c, -d, -1]], [[a, b, 0], [c, d, 0]]])
    return np.array([z[0] - distance, angle]), by_observer, by_target


def world(rng):
    """By step: the truth, robot 0's readings of the landmarks, and the sightings on links."""
    truth = X0 + START * rng.standard_normal((ROBOTS, 3))
    pushes = rng.standard_normal((STEPS, ROBOTS, 3, 1))
    noises = (READING * rng.standard_normal((STEPS, ROBOTS + 1, ROBOTS, 2))).tolist()
    up = np.triu(rng.random((STEPS, ROBOTS, ROBOTS)) >= FAILURE, 1)
    usable = (rng.random(up.shape) < DETECTION) & (up | up.mT)
    for push, noise, pairs in zip(pushes, noises, usable, strict=True):
        truth, _, G = moved(truth)
        truth += (G @ push)[..., 0]
        own = [reading(truth[0], place, noise[-1][k]) for k, place in enumerate(LANDMARKS)]
        seen = np.argwhere(pairs).tolist()
        yield truth, own, {(i, j): reading(truth[i], truth[j], noise[i][j]) for i, j in seen}


def landmark_update(own, x, P):
    """The correction of the mean, the gain, and I - K H."""
    parts = [linearised(z, x, place) for z, place in zip(own, LANDMARKS, strict=True)]
    innovation, H = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + BOTH_R)
    return K @ innovation, K, I3 - K @ H


BOTH_V = np.diag(READING * 2)
BOTH_R = BOTH_V @ BOTH_V


def dcl_trial(rng):
    """The mean squared position error. Both robots of a pair share one computation."""
    x, P = X0.copy(), np.tile(np.diag(START**2), (ROBOTS, 1, 1))
    factors, total = np.zeros((ROBOTS, ROBOTS, 3, 3)), 0.0
    for truth, own, sightings in world(rng):
        x, F, G = moved(x)
        P, factors = F @ P @ F.mT + G @ G.mT, F[:, None] @ factors
        shift, _, T = landmark_update(own, x[0], P[0])
        x[0] += shift
        P[0], factors[0] = T @ P[0], T @ factors[0]
        for i, j in sorted(sightings, key=lambda pair: (sum(pair) % ROBOTS, pair)):
            innovation, Hi, Hj = linearised(sightings[i, j], x[i], x[j])
            joint, H = np.empty((6, 6)), np.concatenate([Hi, Hj], axis=1)
            joint[:3, :3], joint[3:, 3:] = P[i], P[j]
            joint[:3, 3:] = factors[i, j] @ factors[j, i].T
            joint[3:, :3] = joint[:3, 3:].T
            cross = joint @ H.T
            K = cross @ np.linalg.inv(H @ cross + R)
            joint -= K @ cross.T
            shift = K @ innovation
            for robot, part in (i, slice(3)), (j, slice(3, 6)):
                factors[robot] = joint[part, part] @ np.linalg.inv(P[robot]) @ factors[robot]
                P[robot] = joint[part, part]
                x[robot] += shift[part]
            between = joint[:3, 3:]
            factors[i, j], factors[j, i] = (between, I3) if i < j else (I3, between.T)
        total += ((x - truth)[:, :2] ** 2).sum()
    return total / (STEPS * ROBOTS)


def bounded_update(Si, Oi, Hi, Sj, Oj, Hj, columns):
    """The gain, and the new S and Ω. The sighting's noise has those columns."""
    N = Hi @ Si + Hj @ Sj
    N[:, columns] += V
    known, cross = N @ N.T, Si @ N.T
    own_cross = Oi @ Hi.T
    own, other = Hi @ own_cross, Hj @ Oj @ Hj.T

    def trace(omega):
        B = cross + own_cross / omega
        D = known + own / omega + other / (1 - omega)
        return Oi.trace() / omega - (B @ np.linalg.inv(D) * B).sum()

    a = b = 1.0
    if Oi.any() and Oj.any():
        omega = minimize_scalar(trace, bounds=(1e-6, 1 - 1e-6), options={"xatol": 1e-4}).x
        a, b = 1 / omega, 1 / (1 - omega)
    K = (cross + a * own_cross) @ np.linalg.inv(known + a * own + b * other)
    T = I3 - K @ Hi
    return K, Si - K @ N, a * T @ Oi @ T.T + b * K @ other @ K.T


def sqdf_trial(rng):
    """Each step has a fixed range of columns in S, which a later step takes over."""
    width = 3 * ROBOTS + 4 + 2 * ROBOTS * (ROBOTS - 1)
    x, total = X0.copy(), 0.0
    S, residual = np.zeros((ROBOTS, 3, HORIZON * width)), np.zeros((ROBOTS, 3, 3))
    for i in range(ROBOTS):
        S[i, :, 3 * i : 3 * i + 3] = np.diag(START)
    for step, (truth, own, sightings) in enumerate(world(rng), 1):
        x, F, G = moved(x)
        S, first = F @ S, step % HORIZON * width
        old = S[..., first : first + width]
        residual = F @ residual @ F.mT + old @ old.mT
        old[...] = 0
        for i in range(ROBOTS):
            old[i, :, 3 * i : 3 * i + 3] = G[i]
        shift, K, T = landmark_update(own, x[0], S[0] @ S[0].T + residual[0])
        x[0] += shift
        S[0], residual[0] = T @ S[0], T @ residual[0] @ T.T
        old[0, :, 3 * ROBOTS : 3 * ROBOTS + 4] = K @ BOTH_V
        if sightings:
            sent_x, sent_S, sent_residual = x.copy(), S.copy(), residual.copy()
        numbers = {pair: first + 3 * ROBOTS + 4 + 2 * k for k, pair in enumerate(sightings)}
        uses = [(i, j, False) for i, j in sightings] + [(j, i, True) for i, j in sightings]
        for i, j, is_theirs in sorted(uses):
            pair = (j, i) if is_theirs else (i, j)
            if is_theirs:
                innovation, Hj, Hi = linearised(sightings[pair], sent_x[j], x[i])
            else:
                innovation, Hi, Hj = linearised(sightings[pair], x[i], sent_x[j])
            columns = slice(numbers[pair], numbers[pair] + 2)
            K, S[i], residual[i] = bounded_update(
                S[i], residual[i], Hi, sent_S[j], sent_residual[j], Hj, columns
            )
            x[i] += K @ innovation
        total += ((x - truth)[:, :2] ** 2).sum()
    return total / (STEPS * ROBOTS)


def against_loop(name, trial, looped):
    scenario = netsim.load_scenario("robot-team", {"draws": TRIALS, "channel.failure": FAILURE})
    netsim.simulate(scenario.set({"draws": 2}), [name])  # compiles
    errors = {}

    def ours():
        errors["ours"] = netsim.simulate(scenario, [name]).summary().position_rmse.item()

    def loop():
        rng = np.random.default_rng(0)
        errors["loop"] = np.mean([trial(rng) for _ in range(looped)]) ** 0.5

    own, plain = best_times(ours, loop, repeats=3)
    plain *= TRIALS / looped
    detail = f"{versus(own, plain)}; RMSE {errors['ours']:.3f} and {errors['loop']:.3f}"
    return row(f"1,000 trials of {name}: times faster than a NumPy loop", plain / own, detail, 20)


def ring(robots, steps):
    """Each robot sights the next two, and every tenth one also a landmark."""
    sensors = [
        netsim.Sensor(
            nodes=range(0, robots, 10), kind="range_bearing", of="landmarks", R=R.diagonal()
        )
    ]
    for i in range(robots):
        following = [(i + 1) % robots, (i + 2) % robots]
        sensors.append(netsim.Sensor(nodes=[i], kind="range_bearing", of=following, R=R.diagonal()))
    angles, radius = 2 * np.pi * np.arange(robots) / robots, robots / 2
    starts = np.column_stack([radius * np.cos(angles), radius * np.sin(angles), angles])
    return netsim.Scenario(
        system=netsim.System(model="unicycle", q=MOTION**2, P0=START**2, u=[SPEED, TURN]),
        team=netsim.Team(x0=dict(enumerate(starts)), landmarks={"centre": [0, 0]}),
        network=nx.circulant_graph(robots, [1, 2]),
        sensors=sensors,
        channel=netsim.Channel(failure=0.3),
        steps=steps,
        draws=10,
    )


def growth():
    sizes, steps = (10, 100, 1000), 20
    teams = [ring(robots, steps) for robots in sizes]
    with warnings.catch_warnings(action="ignore", category=netsim.InputWarning):
        jobs = [lambda team=team: netsim.simulate(team, ["ci"]) for team in teams]
        times = best_times(*jobs, repeats=3)
    each = [time / (robots * steps) for time, robots in zip(times, sizes, strict=True)]
    detail = f"at 10, 100 and 1,000: {versus(*each)}"
    return row(
        "ci, time per robot and step: 1,000 robots over 10", each[2] / each[0], detail, most=1.25
    )


def rows():
    yield against_loop("dcl", dcl_trial, looped=60)
    yield against_loop("sqdf", sqdf_trial, looped=30)
    yield growth()
