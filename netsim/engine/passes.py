"""How the trials of some draws are dealt into passes of the event loop."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from netsim.agents.protocol import Method, Protocol, branches
from netsim.engine.plan import Plan

MOST_LANES = 1024

_PASS_NUMBERS = 2**18
"""A pass takes as many lanes as keep all nodes' estimates within this many numbers. With more,
they leave the processor's cache, and the interpreter's share is small already."""

_AUDIT_NUMBERS = 2**22
"""The audit takes as many columns at once as keep all nodes' means within this many numbers."""

_REDRAWN_NODES = 64
"""In larger networks, graphs that each draw makes for itself share hardly a link."""

_BLOCK_NUMBERS, _BLOCK_SECONDS = 2**25, 4.0


class Mode(NamedTuple):
    """How a method takes its trials."""

    apart: bool
    """Whether each run is a lane, and not a column of its draw's lane."""
    single: bool
    """Whether a pass has one lane only."""

    @classmethod
    def of(cls, plan: Plan, method: Method) -> Mode:
        return cls(plan.runs > 1 and (branches(method) or not plan.linear), not method.on_lanes)


@dataclass(frozen=True)
class Pass:
    """Lanes go by draw, and then by run if those are apart."""

    draws: range
    runs: range
    """For the audit's noises, its columns."""
    apart: bool = False
    kind: Literal["sampled", "bias", "noises"] = "sampled"
    """With sampled noise; without any; or with unit noises, and no mean or input."""

    @property
    def repeat(self) -> int:
        """The lanes of one draw."""
        return len(self.runs) if self.apart else 1

    @property
    def lanes(self) -> int:
        return len(self.draws) * self.repeat

    @property
    def columns(self) -> int:
        """The audit's first column holds no noise, and shows what a protocol adds by itself."""
        return 1 if self.apart else len(self.runs) + (self.kind == "noises")


def noise_rows(plan: Plan) -> tuple[int, int]:
    """The unit noises of the start (the truth's and the drawn priors'), and of one step."""
    n = plan.system.states
    start = n * (1 + sum(own.drawn for own in plan.priors.values()))
    return start, n + sum(mount.size for mount in plan.mounts)


def noise_count(plan: Plan) -> int:
    start, step = noise_rows(plan)
    return start + plan.steps * step


def audit_columns(plan: Plan) -> int:
    return min(noise_count(plan), max(_AUDIT_NUMBERS // (len(plan.nodes) * plan.system.states), 64))


def most_lanes(plan: Plan, columns: int) -> int:
    nodes, n = len(plan.nodes), plan.system.states
    if plan.channel.redrawn and nodes > _REDRAWN_NODES:
        return 1
    traffic = _BLOCK_NUMBERS // (6 * plan.steps * nodes)  # it is counted by lane for a whole pass
    return max(min(_PASS_NUMBERS // (nodes * n * (n + columns)), traffic, MOST_LANES), 1)


def _pieces(whole: range, size: int) -> list[range]:
    return [whole[start : start + size] for start in range(0, len(whole), size)]


def passes(plan: Plan, mode: Mode, draws: range) -> Iterator[Pass]:
    """How runs and columns are cut depends on the plan alone, so sums over them do too."""

    def lanes(columns: int) -> int:
        return 1 if mode.single else most_lanes(plan, columns)

    together = min(plan.runs, lanes(1)) if mode.apart else plan.runs
    for some in _pieces(draws, lanes(1) // together if mode.apart else lanes(plan.runs)):
        for runs in _pieces(range(plan.runs), together):
            yield Pass(some, runs, mode.apart)
    if plan.exact:
        width = audit_columns(plan)
        for some in _pieces(draws, lanes(width)):
            yield Pass(some, range(1), kind="bias")
            for columns in _pieces(range(noise_count(plan)), width):
                yield Pass(some, columns, kind="noises")


def seconds(plan: Plan, methods: Sequence[Method]) -> tuple[float, float]:
    """Roughly what a block takes by itself, and each of its draws.

    The figures are fixed, since a block must be the same on every machine.
    """
    nodes, n, fixed = len(plan.nodes), plan.system.states, plan.channel.topology.fixed
    degree = 4 if fixed is None else len(fixed.arcs[0]) / nodes
    per_block = per_draw = 0.0
    for method in methods:
        rounds = method.exchanges(plan.info.clock) / method.every * isinstance(method, Protocol)
        turns = plan.steps * nodes * (1 + rounds * (1 + degree) / 5)
        solves = getattr(method, "weights", None) in ("trace", "logdet")
        mode, interpreter = Mode.of(plan, method), turns * (50e-6 if solves else 20e-6)
        for one in passes(plan, mode, range(1)):
            arithmetic = 2e-9 * n * (n + one.columns) + 3e-8 * n**2 * (2 + n / 8) * solves
            per_draw += turns * arithmetic * one.lanes
            share = one.lanes / (1 if mode.single else most_lanes(plan, one.columns))
            per_draw += interpreter * share
            per_block += interpreter * (1 - share)
    return per_block, per_draw


def block_draws(plan: Plan, methods: Sequence[Method]) -> int:
    """How many draws make a block: enough to be fast, and few enough to end within seconds."""
    (per_block, per_draw), nodes, n = seconds(plan, methods), len(plan.nodes), plan.system.states
    in_time = max(_BLOCK_SECONDS, 2 * per_block) / per_draw
    in_memory = _BLOCK_NUMBERS / (
        len(methods) * (plan.steps * nodes * (2 * n + 26) + 6 * plan.runs)
    )
    return max(int(min(in_time, in_memory, 1000)), 1)


def slow_because(plan: Plan, method: Method) -> str | None:
    """Why a method's trials go one at a time, if they do."""
    mode = Mode.of(plan, method)
    if mode.single:
        return "it is not written for lanes"
    if most_lanes(plan, 1 if mode.apart else plan.runs) > 1:
        return None
    if plan.channel.redrawn and len(plan.nodes) > _REDRAWN_NODES:
        return "each draw has large graphs of its own"
    return "one trial's states, nodes, runs or steps fill a pass"
