"""What a researcher would write in place of netsim, for the bundled `link-failure` scenario.

Each script takes its random numbers as arrays, so that it can be checked on netsim's own.
"""

import numpy as np

from netsim.streams import stream

N, STEPS, ROUNDS, R = 9, 30, 8, 25.0
F = np.kron([[1, 1], [0, 1]], np.eye(2))
Q = 0.5 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
X0, P0 = np.array([0.0, 0, 1, 1]), np.diag([100.0, 100, 10, 10])
SENSORS, AXES = [0, 4, 2, 7], [0, 0, 1, 1]
A, B = np.array(sorted(sorted((i, (i + hop) % N)) for i in range(N) for hop in (1, 2))).T
ROOT_Q = np.linalg.cholesky(Q[::-1, ::-1])[::-1, ::-1]


def own_numbers(draws, seed=0):
    """Unit noise for the start and each step, for the sensors, and a uniform number per link."""
    rng = np.random.default_rng(seed)
    shapes = (STEPS + 1, draws, 4), (STEPS, draws, 4)
    return *map(rng.standard_normal, shapes), rng.random((STEPS, draws, len(A)))


def netsims_numbers(draws, seed=1):
    def each(name, method, *shape):
        numbers = [getattr(stream(seed, draw, name), method)(shape) for draw in range(draws)]
        return np.stack(numbers, axis=1)

    sensors = [each(f"sensor 1 of {node}", "standard_normal", STEPS) for node in SENSORS]
    truth = each("truth", "standard_normal", STEPS + 1, 4)
    return truth, np.stack(sensors, axis=-1), each("failure", "random", STEPS, len(A))


def mixing(up):
    """The Metropolis matrix of each draw, to the power of the rounds."""
    W = np.zeros((len(up), N, N))
    W[:, A, B] = W[:, B, A] = up
    degree = W @ np.ones(N)
    W[:, A, B] = W[:, B, A] = up / (1 + np.maximum(degree[:, A], degree[:, B]))
    W[:, range(N), range(N)] = 1 - W @ np.ones(N)
    return np.linalg.matrix_power(W, ROUNDS)


def kla(failure, motion, noise, uniforms):
    """The mean squared error of `kla`, vectorised over draws and nodes."""
    draws, total = motion.shape[1], 0.0
    truth = X0 + motion[0] * np.sqrt(np.diag(P0))
    x, P = np.tile(X0, (draws, N, 1)), np.tile(P0, (draws, N, 1, 1))
    both = np.kron(F, F).T  # F P Fᵀ as one large product
    for step in range(STEPS):
        truth = truth @ F.T + motion[step + 1] @ ROOT_Q.T
        Y = np.linalg.inv((P.reshape(-1, 16) @ both).reshape(P.shape) + Q)
        y = np.einsum("dnij,dnj->dni", Y, x @ F.T)
        Y[:, SENSORS, AXES, AXES] += 1 / R
        y[:, SENSORS, AXES] += (truth[:, AXES] + R**0.5 * noise[step]) / R
        W = mixing(uniforms[step] >= failure)
        P = np.linalg.inv((W @ Y.reshape(draws, N, 16)).reshape(Y.shape))
        x = np.einsum("dnij,dnj->dni", P, W @ y)
        total += ((x - truth[:, None]) ** 2).sum()
    return total / (draws * STEPS * N)


def _invert(M):
    """Gauss-Jordan in place, on matrices whose entries are long vectors."""
    for i in range(4):
        pivot, M[i, i] = 1 / M[i, i], 1
        M[i] *= pivot
        for j in range(4):
            if j != i:
                share, M[j, i] = M[j, i].copy(), 0
                M[j] -= share * M[i]
    return M


def kla_tuned(failure, motion, noise, uniforms):
    """The same with the matrix axes first, and an inverse written by hand in place of LAPACK's."""
    draws, total = motion.shape[1], 0.0
    truth = X0 + motion[0] * np.sqrt(np.diag(P0))
    x, P = np.tile(X0[:, None], draws * N), np.tile(P0[..., None], draws * N)
    both, pair = np.kron(F, F), np.empty((5, 4, draws * N))
    for step in range(STEPS):
        truth = truth @ F.T + motion[step + 1] @ ROOT_Q.T
        pair[:4] = _invert((both @ P.reshape(16, -1)).reshape(P.shape) + Q[..., None])
        pair[4] = np.einsum("ijk,jk->ik", pair[:4], F @ x)
        by_node = pair.reshape(5, 4, draws, N)
        by_node[AXES, AXES, :, SENSORS] += 1 / R
        by_node[4, AXES, :, SENSORS] += (truth[:, AXES] + R**0.5 * noise[step]).T / R
        mixed = by_node.reshape(20, draws, N).swapaxes(0, 1) @ mixing(uniforms[step] >= failure)
        mixed = np.ascontiguousarray(mixed.swapaxes(0, 1)).reshape(pair.shape)
        P = _invert(mixed[:4])
        x = np.einsum("ijk,jk->ik", P, mixed[4])
        total += ((x.reshape(4, draws, N) - truth.T[..., None]) ** 2).sum()
    return total / (draws * STEPS * N)


def surprised(failure, threshold, motion, noise, uniforms):
    """The manual's event-triggered protocol as a plain loop over trials: error and sending rate."""
    total = sent = 0.0
    for trial in range(motion.shape[1]):
        truth = X0 + motion[0, trial] * np.sqrt(np.diag(P0))
        x, P = np.tile(X0, (N, 1)), np.tile(P0, (N, 1, 1))
        for step in range(STEPS):
            truth = F @ truth + ROOT_Q @ motion[step + 1, trial]
            predicted, Y = x @ F.T, np.linalg.inv(F @ P @ F.T + Q)
            y = (Y @ predicted[..., None])[..., 0]
            Y[SENSORS, AXES, AXES] += 1 / R
            y[SENSORS, AXES] += (truth[AXES] + R**0.5 * noise[step, trial]) / R
            links = np.zeros((N, N))
            links[A, B] = links[B, A] = uniforms[step, trial] >= failure
            told = predicted
            for _ in range(ROUNDS):
                x = np.linalg.solve(Y, y[..., None])[..., 0]
                speaks = np.linalg.norm(x - told, axis=1) > threshold
                told = np.where(speaks[:, None], x, told)
                W = links * speaks + np.eye(N)
                W /= W.sum(axis=1, keepdims=True)
                Y, y, sent = (W @ Y.reshape(N, 16)).reshape(N, 4, 4), W @ y, sent + speaks.sum()
            P = np.linalg.inv(Y)
            x = (P @ y[..., None])[..., 0]
            total += ((x - truth) ** 2).sum()
    return np.array([total, sent]) / (motion.shape[1] * STEPS * N)
