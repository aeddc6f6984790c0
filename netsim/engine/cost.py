"""What a simulation will cost, known before it starts."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from netsim.agents.protocol import Method, Protocol
from netsim.engine.passes import Mode, audit_columns, noise_count
from netsim.engine.plan import Plan
from netsim.errors import InputError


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
    cells, detailed = points * draws, points * min(draws, detail or draws)
    nodes, n, count = len(plan.nodes), plan.system.states, len(methods)
    rounds, fixed = plan.info.clock.rounds, plan.channel.topology.fixed
    arcs = 4 * nodes if fixed is None else len(fixed.arcs[0])
    chunks = -(-noise_count(plan) // audit_columns(plan)) if plan.exact else 0
    width = max(plan.runs if plan.linear else 1, audit_columns(plan) if plan.exact else 0)
    passes = [(plan.runs if Mode.of(plan, method).apart else 1) + chunks for method in methods]
    per_step = sum(
        times
        * (1 + method.exchanges(plan.info.clock) / method.every * isinstance(method, Protocol))
        for method, times in zip(methods, passes, strict=True)
    )
    by_step = 8 * count * plan.steps * nodes * (2 * n + 24)
    sums = 3 * points * (detailed < cells)
    advice = f", or set detail below {detailed // points:,}" * (detailed > points)
    memory = {
        # Saving takes a second copy of the results.
        f"steps, draws, the nodes or the sweep's points{advice}": by_step
        * (2 * (detailed + sums) + 1),
        "draws, runs or the sweep's points": 16 * count * cells * (6 * plan.runs + 20),
        "runs, the nodes or the states": (count + 1) * nodes * (2000 + 8 * 6 * n * (n + width)),
        "rounds or the links": 32 * rounds * arcs * plan.random_links,
        "steps or the nodes, or turn exact off": 8
        * count
        * plan.steps
        * nodes
        * n
        * n
        * (chunks > 1),
        "steps or rounds, or turn events off": 300
        * count
        * detailed
        * plan.steps
        * rounds
        * arcs
        * plan.events,
    }
    return Cost(round(cells * plan.steps * nodes * per_step), memory)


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
    if needed > 2**28 and needed > (limit := _memory_limit()):
        raise InputError(
            f"this would need about {needed / 2**30:,.1f} GiB of memory, and the limit here is "
            f"{limit / 2**30:,.1f}; lower {max(memory, key=memory.__getitem__)}"
        )
