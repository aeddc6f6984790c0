"""The model and the sensors with every default filled in: what a paper's methods section needs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from netsim.arrays import Array
from netsim.engine.plan import Mount, Plan
from netsim.errors import counted, some
from netsim.fusion.nonlinear import Function
from netsim.scenario.motion import plume
from netsim.scenario.motion.law import Law
from netsim.scenario.scenario import BaseScenario
from netsim.scenario.values.timetable import Varying

Row = tuple[str, str]

_MOST_ENTRIES = 64
_MOST_LISTED = 30
_MOST_MOUNTS = 2000


def methods(scenario: BaseScenario) -> list[Row]:
    return [*_model(scenario), *_sensors(scenario)]


def _numbers(values: Array) -> str:
    inner = map(_numbers, values) if values.ndim > 1 else (f"{value:z.6g}" for value in values)
    return f"[{', '.join(inner)}]"


def _array_text(values: Array) -> str:
    """In full, unless it is large and has no simple form."""
    if values.shape == (1, 1):
        return f"{values.item():.6g}"
    if values.ndim == 2 and len(values) == values.shape[1]:
        diagonal = np.diag(values)
        if np.array_equal(values, np.diag(diagonal)):
            if np.allclose(diagonal, diagonal[0], rtol=1e-12, atol=0):
                return f"{diagonal[0]:.6g} × identity"
            return f"diagonal, {_array_text(diagonal)}"
    if values.size <= _MOST_ENTRIES:
        return _numbers(values)
    shape = " × ".join(map(str, values.shape))
    return f"{shape} numbers, from {values.min():z.3g} to {values.max():z.3g}"


def _covariance(root: Array) -> str:
    """A product's round-off must not pass for a correlation."""
    product = root @ root.T
    deviations = np.sqrt(np.diag(product))
    return _array_text(
        np.where(abs(product) > 1e-12 * np.outer(deviations, deviations), product, 0)
    )


def _model(scenario: BaseScenario) -> Iterator[Row]:
    plan, model = scenario.plan, scenario.system.model
    system, clock, law = plan.system, plan.info.clock, plan.system.transition
    assert isinstance(law, Law)
    yield (
        "time",
        f"{counted(plan.steps, 'step')} of {clock.dt:g} s, each with "
        f"{counted(clock.rounds, 'exchange')} of {clock.tick:.4g} s",
    )
    if model:
        yield "model", model
    states = counted(system.states, "state") + (" for each robot" if plan.team else "")
    yield "states", f"{states}: {some(system.names, _MOST_LISTED)}" if system.names else states
    if model == "dispersion":
        air = plume.Plume(scenario.system.grid or plume.GRID)
        grid, spacing = (" × ".join(f"{n:g}" for n in own) for own in (air.grid, air.spacing))
        yield "grid", f"{grid} nodes along x, y and z, {spacing} m apart"
    varies = " at first; it changes with the step"
    if isinstance(law.motion, Varying):
        yield "F", _array_text(law.motion.first) + varies * law.motion.varies
    else:
        yield "motion", "nonlinear" if model else "your own function f"
    turned = ", along the heading, across it and in turn" if model == "unicycle" else ""
    yield "Q", _covariance(law.noise.first) + turned + varies * law.noise.varies
    if not (scenario.team and scenario.team.x0):
        yield "x0", _array_text(system.prior.mean[:, 0])
    yield "P0", _covariance(system.prior.root)


def _sensors(scenario: BaseScenario) -> Iterator[Row]:
    """A row for each kind of sensor, with all the nodes that have one like it."""
    plan = scenario.plan
    positions = None
    if plan.channel.topology.places and not plan.team:
        positions = next(plan.links(0)).positions
    names = _state_names(scenario)
    hosts: dict[str, dict[str, None]] = {}
    for mount in plan.mounts[:_MOST_MOUNTS]:
        place = None if positions is None else positions[mount.node][..., 0]
        hosts.setdefault(_sensor_text(plan, mount, place, names), {})[plan.nodes[mount.node]] = None
    for text, nodes in list(hosts.items())[:_MOST_LISTED]:
        yield f"sensor on {some(nodes, 12)}", text
    if len(hosts) > _MOST_LISTED or len(plan.mounts) > _MOST_MOUNTS:
        yield "more sensors", f"not all of the {len(plan.mounts):,} are listed here"
    if not hosts:
        yield "sensors", "none"


def _state_names(scenario: BaseScenario) -> Sequence[str]:
    system = scenario.plan.system
    if system.names:
        return system.names
    if scenario.system.model != "dispersion":
        return [f"state {state}" for state in range(system.states)]
    nodes = itertools.product(*plume.Plume(scenario.system.grid or plume.GRID).axes)
    return [f"state {i}, the grid node at {_numbers(np.array(at))} m" for i, at in enumerate(nodes)]


def _sensor_text(plan: Plan, mount: Mount, place: Array | None, names: Sequence[str]) -> str:
    sensor = mount.model(min(mount.first_step, plan.steps), place)
    if mount.line_of_sight:
        target = "other robots" if mount.landmark is None else "landmarks"
        reads = f"{counted(mount.size, 'value')} of {target}, as in {mount.key}"
    elif isinstance(sensor.h, Function):
        reads = f"a nonlinear reading of {counted(mount.size, 'value')}, as in {mount.key}"
    elif _picks_states(sensor.h):
        reads = f"reads {some((names[state] for state in sensor.h.argmax(axis=1)), _MOST_LISTED)}"
    else:
        reads = f"H = {_array_text(sensor.h)}"
    parts = [reads, f"R = {_array_text(sensor.R)}"]
    if mount.every > 1:
        parts.append(f"every {mount.every} steps")
    if mount.detection < 1:
        parts.append(f"detection probability {mount.detection:g}")
    return "; ".join(parts)


def _picks_states(H: Array) -> bool:
    return bool(np.isin(H, (0, 1)).all() and (H.sum(axis=1) == 1).all())
