"""What a simulation will cost, known before it starts."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from netsim.agents.protocol import Method
from netsim.engine.passes import Mode, audit_columns, mean_exchanges, noise_count
from netsim.engine.plan import Plan
from netsim.errors import InputError

_BYTES = 8
_BYTES_PER_EVENT = 300
_ALWAYS_FITS = 2**28
"""For fewer bytes than this, the limit is not looked up."""


@dataclass(frozen=True)
class Cost:
    exchanges: int
    """Node exchanges over all protocols, passes and draws: what the run time grows with."""
    memory: dict[str, int]
    """Estimated bytes, by the settings that they grow with."""


def estimate(
    plan: Plan, methods: Sequence[Method], draws: int, points: int = 1, detail: int | None = None
) -> Cost:
    """The cost of `draws` draws at each of `points`, whose results are all held in memory."""
    per_step = 0.0
    for method in methods:
        sampled_passes = plan.runs if Mode.of(plan, method).apart else 1
        per_step += (sampled_passes + _audit_passes(plan)) * (1 + mean_exchanges(plan, method))
    exchanges = round(points * draws * plan.steps * len(plan.nodes) * per_step)
    return Cost(exchanges, _memory(plan, len(methods), draws, points, detail))


def _audit_passes(plan: Plan) -> int:
    return math.ceil(noise_count(plan) / audit_columns(plan)) if plan.exact else 0


def _memory(
    plan: Plan, methods: int, draws: int, points: int, detail: int | None
) -> dict[str, int]:
    nodes, n, rounds = len(plan.nodes), plan.system.states, plan.info.clock.rounds
    fixed = plan.channel.topology.fixed
    arcs = 4 * nodes if fixed is None else len(fixed.arcs.link)
    in_detail = min(draws, detail or draws)

    # The draws beyond `detail` are kept as three moments. Saving takes a second copy.
    kept = points * (in_detail + 3 if in_detail < draws else in_detail)
    one_draw = _BYTES * methods * plan.steps * nodes * (2 * n + 18 + len(plan.counters))
    by_step = "steps, draws, the nodes or the sweep's points"
    if in_detail > 1:
        by_step += f", or set detail below {in_detail:,}"
    by_run = 2 * _BYTES * methods * points * draws * (6 * plan.runs + 20)

    columns = plan.runs if plan.linear else 1
    if plan.exact:
        columns = max(columns, audit_columns(plan))
    one_node = 2000 + _BYTES * 6 * n * (n + columns)

    memory = {
        by_step: one_draw * (2 * kept + 1),
        "draws, runs or the sweep's points": by_run,
        "runs, the nodes or the states": (methods + 1) * nodes * one_node,
    }
    if plan.random_links:
        memory["rounds or the links"] = 4 * _BYTES * rounds * arcs
    if _audit_passes(plan) > 1:
        covariances = methods * plan.steps * nodes
        memory["steps or the nodes, or turn exact off"] = _BYTES * covariances * n * n
    if plan.events:
        events = methods * points * in_detail * plan.steps * rounds * arcs
        memory["steps or rounds, or turn events off"] = _BYTES_PER_EVENT * events
    return memory


def _memory_limit() -> int:
    """The least of the machine's memory, a container's or batch job's, and this process's own."""
    import psutil

    limits: list[int] = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, kinds, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if kinds else "memory.max"
            own = Path("/sys/fs/cgroup", kinds, group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # no such group, or one without a limit
                    limits.append(int((folder / name).read_text()))
    with suppress(ImportError):  # Windows has no such limits
        import resource

        own_limits = [resource.getrlimit(k)[0] for k in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        limits += [limit for limit in own_limits if limit != resource.RLIM_INFINITY]
    return min(limits)


def require_memory(
    plan: Plan, methods: Sequence[Method], draws: int, points: int = 1, detail: int | None = None
) -> None:
    memory = estimate(plan, methods, draws, points, detail).memory
    needed = sum(memory.values())
    if needed <= _ALWAYS_FITS:
        return
    limit = _memory_limit()
    if needed > limit:
        raise InputError(
            f"this would need about {needed / 2**30:,.1f} GiB of memory, and the limit here is "
            f"{limit / 2**30:,.1f}; lower {max(memory, key=memory.__getitem__)}"
        )
