"""A first look at recorded readings: it only warns of what does not fit.

Readings of a common target are compared with one plain filter, and a team's with its truth.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.engine.plan import Mount, Plan, Recorded
from netsim.errors import InputError, some, warn
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.sensors import SensorModel

WILD = 20
"""A reading this many standard deviations from its prediction is no noise of the model's."""
_PATIENCE = 3
"""After this many wild readings of one sensor in a row, the filter itself is taken to be lost."""
_WORK = 2e10
"""The filter stops after about this many multiplications, so that large models start promptly."""


class _Innovation(NamedTuple):
    """How one sensor's reading compares with its prediction."""

    row: Recorded
    distance: float
    """In standard deviations."""
    outweighed: bool
    """Whether the motion between the reading and its step adds more noise than R."""


class _Comparison(NamedTuple):
    """A reading as a linear one of the state at its step, without its missing components."""

    H: Annotated[Array, "components states"]
    gap: Annotated[Array, "components"]
    R: Annotated[Array, "components components"]
    added: Annotated[Array, "components components"]
    """The covariance that the motion until the step adds to R."""


def screen(plan: Plan) -> None:
    """Warn of readings far from their predictions, and of those too early for their steps."""
    wild: dict[str, list[_Innovation]] = defaultdict(list)
    blurred: dict[str, list[Recorded]] = defaultdict(list)
    try:
        with np.errstate(all="ignore"):
            for innovation in _against_truth(plan) if plan.team else _innovations(plan):
                if innovation.distance > WILD:
                    wild[innovation.row.path].append(innovation)
                if innovation.outweighed:
                    blurred[innovation.row.path].append(innovation.row)
    except (InputError, np.linalg.LinAlgError):
        pass  # the run meets the same trouble, and says at which step
    expected, causes = "the other readings predict", "or too small an R, Q or P0"
    if plan.team:
        expected, causes = "the truth gives", "a wrong target, or too small an R"
    for path, far in wild.items():
        warn(
            f"{path}, line {some(sorted({one.row.line for one in far}))}: up to "
            f"{max(one.distance for one in far):.3g} standard deviations from what {expected}, "
            f"but used as written; check for a placeholder (missing), a unit (scale), {causes}"
        )
    for path, rows in blurred.items():
        warn(
            f"{path}: for {len(rows):,} readings, the random motion in the up to "
            f"{max(row.early for row in rows):.3g} s until their step outweighs R. Filters take "
            "it for independent noise, which costs accuracy; lower dt"
        )


class _Taken(NamedTuple):
    """One sensor's part of a row, and the true states that it has read."""

    row: Recorded
    z: Annotated[Array, "components"]
    truth: Annotated[Array, "states"]


def _against_truth(plan: Plan) -> Iterator[_Innovation]:
    """A team's readings, at the steps for which all states are known."""
    assert plan.recording is not None
    truth, on_node = plan.recording.truth, plan.mounts_by_node()
    if truth is None or plan.scored_states < plan.system.states:
        return
    by_sensor: dict[SensorModel, list[_Taken]] = defaultdict(list)
    for step, rows in plan.recording.rows.items():
        for row in () if np.isnan(truth[step - 1]).any() else rows:
            for mount, z in row.by_mount(on_node[row.node]):
                nodes = [mount.node] if mount.target is None else [mount.node, mount.target]
                taken = _Taken(row, z, truth[step - 1, nodes].ravel())
                by_sensor[mount.model(step, None)].append(taken)
    for sensor, readings in by_sensor.items():
        expected = sensor.expected(np.array([own.truth for own in readings])[..., None])
        gaps = sensor.difference(np.array([own.z for own in readings])[..., None], expected)
        deviations = np.nan_to_num(np.abs(gaps[..., 0])) / np.sqrt(sensor.R.diagonal())
        for own, distance in zip(readings, deviations.max(axis=1).tolist(), strict=True):
            yield _Innovation(own.row, distance, outweighed=False)


def _innovations(plan: Plan) -> Iterator[_Innovation]:
    assert plan.recording is not None
    system, places, dt = plan.system, plan.channel.topology.places, plan.info.clock.dt
    on_node = plan.mounts_by_node()
    x, P = system.prior.mean[:, 0], system.prior.covariance
    wild_in_a_row: Counter[Mount] = Counter()
    last_step = min(max(plan.recording.rows), int(_WORK / (system.states**3 + 2e5)))
    for step in range(1, last_step + 1):
        move = system.transition(step).about(Gaussian._of(x[:, None], np.diag(np.diag(P) ** 0.5)))
        x = move.F @ x + move.drive
        P = move.F @ P @ move.F.T + move.noise @ move.noise.T
        for row in plan.recording.rows.get(step, ()):
            position = places.at(step * dt - row.early)[row.node] if places else None
            back = system.over(-row.early) if row.early and system.over else None
            for mount, z in row.by_mount(on_node[row.node]):
                H, gap, R, added = _compare(mount.model(step, position), z, x, back)
                weight = np.linalg.inv(H @ P @ H.T + R + added)
                distance = float(np.sqrt(gap @ weight @ gap))
                yield _Innovation(row, distance, bool((added.diagonal() > R.diagonal()).any()))

                wild_in_a_row[mount] = wild_in_a_row[mount] + 1 if distance > WILD else 0
                if 0 < wild_in_a_row[mount] <= _PATIENCE:
                    continue
                K = P @ H.T @ weight
                x = x + K @ gap
                P = P - K @ (H @ P)
                P = (P + P.T) / 2


def _compare(
    sensor: SensorModel, z: Array, x: Array, back: tuple[Array, Array] | None
) -> _Comparison:
    """`back` has F and Q from the step to the time of the reading, if the two differ."""
    seen = ~np.isnan(z)
    then = x if back is None else back[0] @ x
    H = sensor.jacobian(then)[seen]
    gap = sensor.difference(z[:, None], sensor.expected(then[None, :, None])[0])[seen, 0]
    R = sensor.R[seen][:, seen]
    if back is None:
        return _Comparison(H, gap, R, np.zeros_like(R))
    F, Q = back
    H = H @ F
    return _Comparison(H, gap, R, H @ Q @ H.T)
