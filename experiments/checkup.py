"""What `netsim check` prints."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from netsim.channels.connectivity import adjacency
from netsim.channels.links import LinkState, link_keys
from netsim.channels.places import Places
from netsim.engine import cost
from netsim.engine.coverage import SAMPLED_STEPS, coverage, whole_graph
from netsim.engine.passes import slow_because
from netsim.engine.plan import Plan
from netsim.errors import InputError, counted, some
from netsim.experiments import grid
from netsim.experiments.air_budget import air_budget
from netsim.experiments.team_checkup import team_checkup
from netsim.results.doubling import check_precision
from netsim.scenario.critical import critical_failures, is_unstable
from netsim.scenario.no_effect import warn_of_settings_without_effect
from netsim.scenario.scenario import BaseScenario
from netsim.scenario.sensing.flaws import FlawKeys
from netsim.scenario.sensing.sensors import entries


def checkup(scenario: BaseScenario) -> str:
    plan = scenario.plan
    graph = whole_graph(plan)
    methods = scenario._methods() if scenario.protocols else []
    rows = [
        *_read(scenario, plan, graph),
        *_world(scenario),
        *(team_checkup(scenario, graph) if plan.team else _observability(plan, graph)),
        *_critical(scenario),
        *air_budget(plan, graph.links, methods),
        *_cost(scenario),
    ]
    lines = [
        textwrap.fill(text, 100, initial_indent=f"{name:<15}", subsequent_indent=" " * 15)
        for name, text in rows
    ]
    return "\n".join([*lines, "The scenario is valid."])


def _links(number: int, directed: bool) -> str:
    return counted(number, "directed link" if directed else "link")


def _read(scenario: BaseScenario, plan: Plan, graph: LinkState) -> Iterator[tuple[str, str]]:
    clock, topology = plan.info.clock, plan.channel.topology
    if scenario.files:
        yield "Files", ", ".join(dict.fromkeys(path.name for path in scenario.files))
    yield (
        "System",
        f"{counted(plan.system.states, 'state')}; {counted(plan.steps, 'step')} of {clock.dt:g} s, "
        f"each with {counted(clock.rounds, 'exchange')} of {clock.tick:.4g} s",
    )
    pieces = connected_components(adjacency(graph), connection="weak")[0]
    isolated = graph.count - len(np.unique(graph.links.ends))
    changing = ""
    if topology.changes:
        changing = f" in the first {min(plan.steps, SAMPLED_STEPS)} steps"
    if topology.differs_by_draw:
        changing += " of draw 0" if changing else " in draw 0"
    yield (
        "Network",
        f"{counted(graph.count, 'node')}, {_links(len(graph.links), graph.links.directed)}"
        f"{changing}; {counted(pieces, 'component')}, {counted(isolated, 'isolated node')}",
    )
    if topology.places:
        yield "Positions", _positions(topology.places)
    if trace := plan.contacts:
        links = len(np.unique(link_keys(trace.ends, len(trace.nodes), trace.directed)))
        last = trace.end[np.isfinite(trace.end)].max(initial=trace.start.max())
        yield (
            "Trace",
            f"{counted(len(trace.nodes), 'node')}, {_links(links, trace.directed)}, "
            f"{counted(len(trace.start), 'contact' if trace.delivery is None else 'interval')} "
            f"over {last - trace.start.min():,.0f} simulated seconds",
        )
    hosts = {mount.node for mount in plan.mounts}
    sensors = f"{len(plan.mounts):,} on {counted(len(hosts), 'node')}"
    nonlinear = sum(not mount.linear for mount in plan.mounts)
    if nonlinear:
        sensors += f"; {nonlinear:,} nonlinear or of limited range"
    yield "Sensors", sensors
    if recording := plan.recording:
        truth = "no truth"
        if recording.truth is not None:
            known = counted(sum(not np.isnan(row).any() for row in recording.truth), "step")
            truth = f"truth for {counted(plan.scored_states, 'state')} on {known}"
        yield "Recorded", f"{counted(sum(map(len, recording.rows.values())), 'row')}; {truth}"
    yield from scenario._source.notes


def _positions(places: Places) -> str:
    start, random = places.at(0.0), places.random
    given = np.delete(start, random.nodes if random else [], axis=0)
    given = given[~np.isnan(given[:, 0])]
    parts = []
    if len(given):
        parts.append(
            f"{counted(len(given), 'node')} in {counted(start.shape[1], 'dimension')}, at "
            f"{len(np.unique(given[:, :2], axis=0)):,} distinct (x, y)"
        )
    if random:
        area = f"{random.area.width:g} × {random.area.height:g}"
        parts.append(f"{counted(len(random.nodes), 'node')} placed in {area} by each draw")
    return "; ".join([*parts, f"{len(places.moving):,} moving"])


def _world(scenario: BaseScenario) -> Iterator[tuple[str, str]]:
    """Where the world is not what the filters assume. Most scenarios have nothing to say here."""
    plan = scenario.plan
    given = scenario.truth.given() if scenario.truth else {}
    given = {key: value for key, value in given.items() if value is not None}
    if groups := plan.system.groups:
        names = plan.system.names or range(plan.system.states)
        parts = []
        for name, states in groups.items():
            caveat = "" if name in plan.groups else "; not scored, as the truth lacks it"
            parts.append(f"{name} ({some(names[state] for state in states)}{caveat})")
        yield "Groups", ", ".join(parts)
    if "path" in given:
        yield "Truth", f"follows a path of the first {counted(plan.scored_states, 'state')}"
    elif given:
        start = "a drawn start" if plan.truth.start.root.any() else "a fixed start"
        yield "Truth", f"{start}; its own {some(key for key in given if key != 'vectorized')}"
    if plan.priors:
        drawn = sum(own.drawn for own in plan.priors.values())
        nodes = some((plan.nodes[node] for node in plan.priors), 20)
        about_truth = f"; {drawn:,} drawn about the truth" if drawn else ""
        yield "Priors", f"own ones at {nodes}{about_truth}"
    for key, sensor, hosts in entries(scenario.sensors or ()):
        if flaws := [name for name in FlawKeys.model_fields if getattr(sensor, name) is not None]:
            where = "all nodes" if hosts == "all" else some(hosts)
            yield "Flaws", f"sensors.{key}, on {where}: {', '.join(flaws)}"


def _observability(plan: Plan, graph: LinkState) -> Iterator[tuple[str, str]]:
    found = coverage(plan, graph)
    verdict = "yes" if found.jointly_observable else "no"
    caveat = "" if plan.linear else " (sensors linearised at x0, and all in range)"
    linear = plan.info.linear_dynamics
    if not linear:
        caveat = " (the nonlinear dynamics and all sensors linearised at x0, and all in range)"
    yield "Observable", f"{verdict}, from all sensors jointly{caveat}"
    for name, nodes, meaning in (
        ("Naive", found.naive, "cannot observe the state from own and neighbours' sensors"),
        ("Unreached", found.unreached, "have no path from a jointly observable, connected group"),
    ):
        yield name, f"{len(nodes):,} {meaning}: {some(nodes, 20)}" if nodes else "none"
    F = plan.system.transition(1).about(plan.system.prior).F
    if found.unreached and linear and np.abs(np.linalg.eigvals(F)).max() < 1:
        yield "", "F is stable, so their errors stay bounded all the same."


def _critical(scenario: BaseScenario) -> Iterator[tuple[str, str]]:
    """Only an unstable system has a critical probability between 0 and 1."""
    if not is_unstable(scenario.plan):
        return
    try:
        critical = critical_failures(scenario)
    except InputError as error:
        yield "Critical", f"F is unstable, but the critical failure probability is unknown: {error}"
        return
    least = critical.min()
    nodes = [node for node, own in zip(scenario.nodes, critical, strict=True) if own == least]
    if least == 1:
        yield "Critical", "none: every node's own sensors see all that grows"
    else:
        where = f"{'node' if len(nodes) == 1 else 'nodes'} {some(nodes, 20)}"
        when = (
            f"from a link failure probability of {least:.3g}" if least else "even without failures"
        )
        yield "Critical", f"{when}, no filter's mean error is bounded at {where}"


def _cost(scenario: BaseScenario) -> Iterator[tuple[str, str]]:
    if not scenario.protocols:
        yield "Protocols", "none listed; give --protocols to see the cost"
        return
    sweeps: dict[str, dict[str, Any]] = {"Run": {}}
    if scenario.sweep:
        sweeps["Sweep"] = grid.values_of(scenario.sweep)
    yield "Protocols", ", ".join(str(method.label) for method in scenario._methods())
    slow: dict[str, list[str]] = {}
    for method in scenario._methods():
        if reason := slow_because(scenario.plan, method):
            slow.setdefault(reason, []).append(str(method.label))
    for reason, labels in slow.items():
        yield "Slow", f"{', '.join(labels)}: one trial at a time, since {reason}"
    for name, values in sweeps.items():
        points = grid.points(scenario, values, {k: grid.coordinates(v) for k, v in values.items()})
        if name == "Sweep" or not scenario.sweep:  # a sweep may be what makes the links random
            check_precision([point.scenario for point in points], values)
        at_most = "at most " if any(point.scenario.precision for point in points) else ""
        cells = sum(point.scenario.draws for point in points)
        work = sum(
            cost.estimate(p.scenario.plan, p.methods, p.scenario.draws).exchanges for p in points
        )
        memory = max(
            sum(cost.estimate(s.plan, methods, s.draws, len(points), s.detail).memory.values())
            for s, methods in ((p.scenario, p.methods) for p in points)
        )
        yield (
            name,
            f"{counted(len(points), 'point')}, {at_most}{counted(cells, 'draw')}: {work:,} node "
            f"steps and exchanges, about {max(memory / 2**20, 1):,.0f} MiB of arrays",
        )
    warn_of_settings_without_effect((point.scenario, point.methods) for point in points)
