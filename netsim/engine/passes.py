"""How the trials of some draws are dealt into passes of the event loop."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from netsim.agents.protocol import Method, Protocol, branches
from netsim.agents.protocols.teams import as_run
from netsim.engine.plan import Plan

MOST_LANES = 1024

REALISTIC_COLUMNS = 16
"""On so many runs, the audit tries whether a user's protocol is linear."""

_PASS_NUMBERS = 2**18
"""A pass takes as many lanes as keep all nodes' estimates within this many numbers. With more,
they leave the processor's cache."""

_NODE_NUMBERS = 2**12
"""But the interpreter's time goes by nodes and not by lanes. So however many nodes there are, each
may have this many numbers, which make its share small."""

_AUDIT_NUMBERS = 2**22
"""The audit takes as many columns at once as keep all nodes' means within this many numbers."""

_REDRAWN_NODES = 64
"""In larger networks, graphs that each draw makes for itself share hardly a link."""

_BLOCK_NUMBERS = 2**26
"""The most numbers that the results of one block may hold."""

_KEPT_NUMBERS = 2**25
"""The most numbers that all nodes may keep in all lanes, beside their estimates."""

_BLOCK_SECONDS = 4.0
_MOST_DRAWS = 1000


@dataclass(frozen=True)
class Mode:
    """How a method takes its trials."""

    apart: bool
    """Whether each run is a lane, and not a column of its draw's lane."""
    single: bool
    """Whether a pass has one lane only."""
    lanes_in_memory: int
    """Fewer, for a method whose nodes keep much more than their estimates."""

    @classmethod
    def of(cls, plan: Plan, method: Method) -> Mode:
        covariances_differ = branches(method) or not plan.linear
        components = sum(mount.size for mount in plan.mounts)
        kept = len(plan.nodes) * as_run(method, plan.info)._numbers_kept(plan.info, components)
        return cls(
            apart=plan.runs > 1 and covariances_differ,
            single=not method.on_lanes,
            lanes_in_memory=min(_KEPT_NUMBERS // max(kept, 1), MOST_LANES),
        )


@dataclass(frozen=True)
class Pass:
    """Lanes go by draw, and then by run if those are apart."""

    draws: range
    runs: range
    """For the audit's noises, its columns."""
    apart: bool = False
    kind: Literal["sampled", "bias", "noises", "realistic"] = "sampled"
    """With sampled noise. Or for the audit: without any; with unit noises, and no mean or input;
    or with the realistic noise that tells whether a user's protocol is linear."""

    @cached_property
    def repeat(self) -> int:
        """The lanes of one draw."""
        return len(self.runs) if self.apart else 1

    @cached_property
    def lanes(self) -> int:
        return len(self.draws) * self.repeat

    @cached_property
    def columns(self) -> int:
        """The audit's first column holds no noise, and shows what a protocol adds by itself."""
        if self.apart:
            return 1
        return len(self.runs) + 1 if self.kind == "noises" else len(self.runs)

    @cached_property
    def has_first_run(self) -> bool:
        """Estimates, the truth and events are kept of each draw's first run."""
        return self.kind == "sampled" and self.runs.start == 0

    def within(self, block: range) -> slice:
        """Where its draws stand among those of a block."""
        return slice(self.draws.start - block.start, self.draws.stop - block.start)


class NoiseRows(NamedTuple):
    """How many unit noises a run has."""

    start: int
    """The truth's and the drawn priors'."""
    step: int
    """The state's and the sensors', at each step."""


def noise_rows(plan: Plan) -> NoiseRows:
    n = plan.system.states
    drawn_priors = [own for own in plan.priors.values() if own.drawn]
    moving = n * len(plan.truths)
    components = sum(mount.size for mount in plan.mounts)
    return NoiseRows(moving + n * len(drawn_priors), moving + components)


def noise_count(plan: Plan) -> int:
    rows = noise_rows(plan)
    return rows.start + plan.steps * rows.step


def audit_columns(plan: Plan) -> int:
    in_memory = _AUDIT_NUMBERS // (len(plan.nodes) * plan.system.states)
    return min(noise_count(plan), max(in_memory, 64))


def _has_large_graphs_by_draw(plan: Plan) -> bool:
    return plan.channel.topology.differs_by_draw and len(plan.nodes) > _REDRAWN_NODES


def most_lanes(plan: Plan, mode: Mode, columns: int) -> int:
    nodes, n = len(plan.nodes), plan.system.states
    if mode.single or _has_large_graphs_by_draw(plan):
        return 1
    for_speed = max(_PASS_NUMBERS // nodes, _NODE_NUMBERS) // (n * (n + columns))
    # The traffic is counted by lane for the whole pass.
    in_memory = _BLOCK_NUMBERS // (len(plan.counters) * plan.steps * nodes)
    if plan.team:  # each sensor has its noise and reading, whatever the size of the estimates
        in_memory = min(in_memory, _KEPT_NUMBERS // (noise_rows(plan).step * columns))
    return max(min(for_speed, in_memory, mode.lanes_in_memory), 1)


def _pieces(whole: range, size: int) -> list[range]:
    return [whole[start : start + size] for start in range(0, len(whole), size)]


def passes(plan: Plan, mode: Mode, draws: range, try_linearity: bool = False) -> Iterator[Pass]:
    """How runs and columns are cut depends on the plan alone, so sums over them do too."""
    if mode.apart:
        lanes = most_lanes(plan, mode, columns=1)
        runs_at_once = min(plan.runs, lanes)
        draws_at_once = lanes // runs_at_once
    else:
        runs_at_once = plan.runs
        draws_at_once = most_lanes(plan, mode, plan.runs)
    for some in _pieces(draws, draws_at_once):
        for runs in _pieces(range(plan.runs), runs_at_once):
            yield Pass(some, runs, mode.apart)
    if plan.exact:
        width = audit_columns(plan)
        for some in _pieces(draws, most_lanes(plan, mode, width)):
            yield Pass(some, range(1), kind="bias")
            if try_linearity:
                yield Pass(some, range(REALISTIC_COLUMNS), kind="realistic")
            for columns in _pieces(range(noise_count(plan)), width):
                yield Pass(some, columns, kind="noises")


def mean_exchanges(plan: Plan, method: Method) -> float:
    """A node's exchanges in a step, on average. A yardstick sends nothing."""
    if not isinstance(method, Protocol):
        return 0.0
    return method.exchanges(plan.info.clock) / method.every


class Seconds(NamedTuple):
    per_block: float
    per_draw: float


def seconds(plan: Plan, methods: Sequence[Method]) -> Seconds:
    """Roughly what a block takes by itself, and each of its draws.

    The figures are fixed, since a block must be the same on every machine.
    """
    nodes, n, fixed = len(plan.nodes), plan.system.states, plan.channel.topology.fixed
    degree = 4 if fixed is None else len(fixed.arcs.link) / nodes
    per_block = per_draw = 0.0
    for method in methods:
        # A turn is one filter step of one node, or an exchange that combines five estimates.
        turns = plan.steps * nodes * (1 + mean_exchanges(plan, method) * (1 + degree) / 5)
        if getattr(method, "weights", None) in ("trace", "logdet"):
            interpreter, solver = 50e-6, 3e-8 * n**2 * (2 + n / 8)
        else:
            interpreter, solver = 20e-6, 0.0
        on_air = 5e-7 if plan.channel.radio else 0.0
        mode = Mode.of(plan, method)
        for trials in passes(plan, mode, range(1)):
            arithmetic = 2e-9 * n * (n + trials.columns) + solver + on_air
            share_of_pass = trials.lanes / most_lanes(plan, mode, trials.columns)
            per_draw += turns * (arithmetic * trials.lanes + interpreter * share_of_pass)
            per_block += turns * interpreter * (1 - share_of_pass)
    return Seconds(per_block, per_draw)


def block_draws(plan: Plan, methods: Sequence[Method]) -> int:
    """How many draws make a block: enough to be fast, and few enough to end within seconds."""
    time = seconds(plan, methods)
    in_time = max(_BLOCK_SECONDS, 2 * time.per_block) / time.per_draw
    by_node_and_step = 2 * plan.system.states + 20 + len(plan.counters)
    per_draw = plan.steps * len(plan.nodes) * by_node_and_step + 6 * plan.runs
    in_memory = _BLOCK_NUMBERS / (len(methods) * per_draw)
    return max(int(min(in_time, in_memory, _MOST_DRAWS)), 1)


def slow_because(plan: Plan, method: Method) -> str | None:
    """Why a method's trials go one at a time, if they do."""
    mode = Mode.of(plan, method)
    if mode.single:
        return "it is not written for lanes"
    if most_lanes(plan, mode, 1 if mode.apart else plan.runs) > 1:
        return None
    if _has_large_graphs_by_draw(plan):
        return "each draw has large graphs of its own"
    return "one trial's states, nodes, runs or steps fill a pass"
