"""The revision of the numerics: which stored cells this netsim would compute differently.

To correct a number that users may have stored, add a line to `CORRECTIONS`, with a revision above
that of the last release, and say the same in docs/upgrading.md. A predicate may be too wide, which
costs time, but never too narrow.
"""

from __future__ import annotations

import dataclasses
import hashlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netsim.agents.protocol import Method, Protocol
from netsim.agents.protocols.catalogue import BUILT_IN, by_name
from netsim.engine.block import simulate_block
from netsim.engine.plan import Plan
from netsim.errors import InputError
from netsim.files.source import DataFolder, as_file, names_file
from netsim.files.tables.frames import is_frame
from netsim.scenario.links.generators import Generator
from netsim.scenario.protocols import as_table
from netsim.scenario.scenario import BaseScenario
from netsim.scenario.sensing.sensors import Sensor


@dataclass(frozen=True)
class Case:
    """What a stored cell was computed for."""

    scenario: BaseScenario
    method: Method | None
    """None for the cell of the truth and the links."""
    diverged: bool = False

    @property
    def plan(self) -> Plan:
        return self.scenario.plan

    def is_one_of(self, *names: str) -> bool:
        return any(type(self.method) is BUILT_IN[name] for name in names)

    @property
    def users_protocol(self) -> bool:
        return self.method is not None and type(self.method) not in BUILT_IN.values()

    @property
    def sensors(self) -> list[Sensor]:
        tables = self.scenario.sensors or ()
        groups = tables.values() if isinstance(tables, dict) else [tables]
        return [one for own in groups for one in ([own] if isinstance(own, Sensor) else own)]

    def channel_has(self, *keys: str) -> bool:
        channel = self.scenario.channel
        tables = (channel, *channel.per_link, *channel.crashes)
        return any(getattr(table, key, None) for table in tables for key in keys)


def _hears_with_gaps(case: Case) -> bool:
    if not isinstance(method := case.method, Protocol):
        return False
    gaps = method.every > 1 or method.rounds is not None or case.channel_has("crashes")
    return gaps and case.channel_has("delay", "jitter", "bytes_per_second")


def _changes_within_a_step(case: Case) -> bool:
    scenario = case.scenario
    by_tick = scenario.channel.changes == "tick"
    if case.method is not None:
        return by_tick and scenario.tick is not None and case.channel_has("burst")
    by_tick |= any(model.every_tick for model in scenario.channel.models)
    return by_tick or (scenario.network is not None and scenario.network.waypoints is not None)


def _can_be_singular(case: Case) -> bool:
    """Whether a direction can be known exactly, at the start or after a step."""
    system = case.plan.system
    step = system.transition(1)
    spans = system.prior.root, np.hstack([step.F, step.noise])
    return case.method is not None and any(np.linalg.matrix_rank(s) < system.states for s in spans)


def _has_function_of_the_step(case: Case) -> bool:
    system, network = case.scenario.system, case.scenario.network
    values = [system.F, system.Q, system.B, system.u, network and network.graph]
    return any(map(callable, values + [v for s in case.sensors for v in (s.H, s.R, s.bias)]))


def _has_seeded_generator(case: Case) -> bool:
    if (network := case.scenario.network) is None or network.generator is None:
        return False
    return "seed" in Generator(network.generator, network.args or {}).args


def _is_plain_edge_list(path: Path) -> bool:
    """Two words a line, of which the first line cannot be a count of nodes and links."""
    lines = path.read_bytes().splitlines() if path.is_file() else []
    pairs = [re.fullmatch(rb"\w+[ \t,](\w+)", line) for line in lines]
    return all(pairs) and any(first and first[1] != b"%d" % (len(lines) - 1) for first in pairs[:1])


def _reads_its_network(case: Case) -> bool:
    if (network := case.scenario.network) is None:
        return False
    if names_file(network.positions) or names_file(network.waypoints):
        return True
    folder = case.scenario.folder or Path()
    return network.file is not None and not _is_plain_edge_list(folder / network.file.path)


def _may_read_gps_or_ros(case: Case) -> bool:
    """Whether some table may have a column for a GPS fix, or the times of a ROS export."""
    scenario = case.scenario
    keys = [
        (scenario.network, "positions"),
        (scenario.network, "waypoints"),
        (scenario.measurements, "file"),
        (scenario.measurements, "truth"),
        (scenario.truth, "path"),
        (scenario.channel.trace, "file"),
    ]
    folder = DataFolder(scenario.folder or Path())
    for table, key in keys:
        given = getattr(table, key, None)
        if key == "path" and (is_frame(given) or isinstance(given, dict)):
            return True
        if names_file(given):
            file = as_file(given)
            content = folder.data(file) if file.cells is None else file.cells.encode()
            # A file with a zero byte is not text that could be searched.
            if re.search(rb"(?i)\0|fix|status|qual|%time|header\.stamp", content):
                return True
    return False


def _audits_a_large_state(case: Case) -> bool:
    """Whether the state grows to a million times what a sensor or the prior can resolve."""
    plan = case.plan
    if case.method is None or not plan.exact:
        return False
    deviations = [*np.linalg.norm(plan.system.prior.root, axis=1)]
    for mount in plan.mounts:
        deviations.append(1 / max(np.abs(mount.model(1, None).rows).max(), 1e-300))
    large = 1e6 * min((own for own in deviations if own > 0), default=1)
    if plan.truth.path is not None:
        return bool(np.nanmax(np.abs(plan.truth.path)) > large)
    state = plan.truth.start
    for step in range(1, plan.steps + 1):
        state = state.predict(plan.truth.transition(step))
        if max(np.abs(state.mean).max(), np.abs(state.root).max()) > large:
            return True
    return False


def _audit_is_refused(case: Case) -> bool:
    if case.method is None or not (case.users_protocol and case.plan.exact):
        return False
    try:
        simulate_block(dataclasses.replace(case.plan, runs=1), [case.method], range(1))
    except InputError:
        return True
    return False


def _has_users_protocol_on_lanes(case: Case) -> bool:
    for entry in case.scenario.protocols:
        given = as_table(entry)["name"]
        method = by_name().get(given) if isinstance(given, str) else given
        kind = method if isinstance(method, type) else type(method)
        if method is not None and method.on_lanes and kind not in BUILT_IN.values():
            return True
    return False


def _has_vectorized_or_reading(case: Case) -> bool:
    tables = case.scenario.system, case.scenario.truth, *case.sensors
    return any(getattr(table, key, None) for table in tables for key in ("vectorized", "reading"))


class Correction(NamedTuple):
    revision: int
    reason: str
    applies: Callable[[Case], bool]


CORRECTIONS = (
    Correction(1, "a node now hears delayed messages while it does not send", _hears_with_gaps),
    Correction(
        1,
        "whs now equals fhs with nonlinear sensors",
        lambda case: case.is_one_of("whs") and not case.plan.linear,
    ),
    Correction(1, "links that change within a step follow the clock", _changes_within_a_step),
    Correction(1, "traffic is no longer counted after a divergence", lambda case: case.diverged),
    Correction(
        1, "your own protocols are run and audited more strictly", lambda case: case.users_protocol
    ),
    Correction(1, "error outside the range of a singular covariance counts", _can_be_singular),
    Correction(
        1,
        "the differences that stand in for a jacobian are scaled to the state",
        lambda case: case.method is not None and any(s.h and not s.jacobian for s in case.sensors),
    ),
    Correction(1, "a function of the step is called once per step", _has_function_of_the_step),
    Correction(
        1,
        "recorded measurements and traces are read and timed differently",
        lambda case: case.scenario.measurements is not None or case.channel_has("trace"),
    ),
    Correction(1, "some files of graphs and positions are read differently", _reads_its_network),
    Correction(1, "a generator with a seed gives NetworkX's graph", _has_seeded_generator),
    Correction(
        1,
        "the bytes of their messages are counted differently",
        lambda case: case.is_one_of("hybrid", "safe_hybrid", "ci_dkf_gather", "whs"),
    ),
    Correction(
        2,
        "degrees are projected at every key, and into the states that are named for them",
        lambda case: bool(case.scenario.network and case.scenario.network.degrees),
    ),
    Correction(
        2, "rows without a GPS fix are left out, and ROS counts nanoseconds", _may_read_gps_or_ros
    ),
    Correction(2, "the audit no longer gives round-off as an error", _audits_a_large_state),
    Correction(2, "the audit refuses a protocol that is not linear", _audit_is_refused),
    Correction(
        2,
        "your protocols on lanes lose their state in a crash, and cannot change the others' world",
        _has_users_protocol_on_lanes,
    ),
    Correction(
        2, "your functions can no longer mix trials or share state", _has_vectorized_or_reading
    ),
)


@cache
def random_streams() -> str:
    """A digest of NumPy's random numbers, which a new NumPy is free to change."""
    rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(1, spawn_key=(2, 3**70))))
    sample = [rng.random(99), rng.standard_normal(9999), rng.integers(2**63, size=9)]
    sample += [rng.integers(9, size=99), rng.exponential(size=99), rng.permutation(9)]
    # In single precision, since the last digit of a logarithm depends on the platform.
    return hashlib.sha256(np.concatenate(sample).astype("<f4").tobytes()).hexdigest()[:16]


def numerics() -> dict[str, Any]:
    """What is stored with each cell."""
    return {"revision": max(each.revision for each in CORRECTIONS), "streams": random_streams()}


def since(stored: Mapping[str, Any], case: Case) -> list[str]:
    """Why a cell that was stored with these `numerics` would now be different."""
    revision = stored["revision"]
    reasons = [c.reason for c in CORRECTIONS if c.revision > revision and c.applies(case)]
    if revision > numerics()["revision"]:
        reasons.append("a later netsim, whose corrections this one lacks, had computed them")
    if stored["streams"] != random_streams():
        reasons.append("NumPy's random numbers have changed")
    return reasons
