"""A first look at recorded readings: one plain filter, which only warns of what does not fit."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from netsim.arrays import Array
from netsim.engine.plan import Mount, Plan, Recorded
from netsim.errors import InputError, some, warn
from netsim.fusion.gaussian import Gaussian

WILD = 20
"""A reading this many standard deviations from its prediction is no noise of the model's."""
_PATIENCE = 3
"""After this many wild readings of one sensor in a row, the filter itself is taken to be lost."""
_WORK = 2e10
"""The filter stops after about this many multiplications, so that large models start promptly."""


def screen(plan: Plan, name: str) -> None:
    """Warn of readings far from their predictions, and of those too early for their steps."""
    wild: list[tuple[int, float]] = []
    blurred: list[Recorded] = []
    try:
        with np.errstate(all="ignore"):
            for row, distance, outweighed in _innovations(plan):
                wild += [(row.line, distance)] * (distance > WILD)
                blurred += [row] * outweighed
    except (InputError, np.linalg.LinAlgError):
        pass  # the run meets the same trouble, and says at which step
    if wild:
        warn(
            f"{name}, line {some(sorted({line for line, _ in wild}))}: up to "
            f"{max(distance for _, distance in wild):.3g} standard deviations from what the other "
            "readings predict, but used as written; check for a placeholder (missing), a unit "
            "(scale), or too small an R, Q or P0"
        )
    if blurred:
        warn(
            f"{name}: for {len(blurred):,} readings, the random motion in the up to "
            f"{max(row.early for row in blurred):.3g} s until their step outweighs R. Filters take "
            "it for independent noise, which costs accuracy; lower dt"
        )


def _innovations(plan: Plan) -> Iterator[tuple[Recorded, float, bool]]:
    """For each reading: its whitened distance, and whether its added noise outweighs R."""
    assert plan.recording is not None
    system, places, dt = plan.system, plan.channel.topology.places, plan.info.clock.dt
    on_node: list[list[Mount]] = [[] for _ in plan.nodes]
    for mount in plan.mounts:
        on_node[mount.node].append(mount)
    x, P, n = system.prior.mean[:, 0], system.prior.covariance, system.states
    misses: Counter[Mount] = Counter()
    for step in range(1, min(max(plan.recording.rows), int(_WORK / (n**3 + 2e5))) + 1):
        move = system.transition(step).about(Gaussian._of(x[:, None], np.diag(np.diag(P) ** 0.5)))
        x, P = move.F @ x + move.drive, move.F @ P @ move.F.T + move.noise @ move.noise.T
        for row in plan.recording.rows.get(step, ()):
            place = places.at(step * dt - row.early)[row.node] if places else None
            back, rest = system.over(-row.early) if row.early and system.over else None, row.z
            for mount in on_node[row.node]:
                z, rest = rest[: mount.size] - mount.bias, rest[mount.size :]
                if not (seen := ~np.isnan(z)).any():
                    continue
                sensor = mount.model(step, place)
                then = back[0] @ x if back else x
                H, R = sensor.jacobian(then), sensor.R
                gap = sensor.difference(z[:, None], sensor.expected(then[None, :, None])[0])[:, 0]
                H, gap, R = H[seen] @ back[0] if back else H[seen], gap[seen], R[seen][:, seen]
                added: Array = H @ back[1] @ H.T if back else 0 * R
                weight = np.linalg.inv(H @ P @ H.T + R + added)
                distance = float(np.sqrt(gap @ weight @ gap))
                yield row, distance, bool((added.diagonal() > R.diagonal()).any())
                misses[mount] = misses[mount] + 1 if distance > WILD else 0
                if not 0 < misses[mount] <= _PATIENCE:
                    K = P @ H.T @ weight
                    x, P = x + K @ gap, P - K @ (H @ P)
                    P = (P + P.T) / 2
