"""From a scenario's tables to its plan: every file is read, and every value checked."""

from __future__ import annotations

from netsim import limits
from netsim.agents.protocol import ScenarioInfo
from netsim.channels.clock import Clock
from netsim.engine.plan import Plan, TruthModel, may_lose, overridden
from netsim.engine.screening import screen
from netsim.errors import SettingError, under, warn
from netsim.files.coordinates.projection import Ground
from netsim.files.source import DataFolder
from netsim.scenario.links.channel import build_channel
from netsim.scenario.links.network import Network, build_topology
from netsim.scenario.links.places import check_span, read_locations
from netsim.scenario.links.trace import load_contacts
from netsim.scenario.motion.priors import build_priors
from netsim.scenario.motion.system import build_system
from netsim.scenario.motion.truth import Truth, build_truth, check_measured, path_of
from netsim.scenario.sensing.flaws import FlawKeys
from netsim.scenario.sensing.recorded import MeasurementLog, open_log
from netsim.scenario.sensing.sensors import (
    build_sensors,
    components,
    entries,
    warn_of_unused_corrections,
)
from netsim.scenario.tables import Tables
from netsim.scenario.values.timetable import Timetable
from netsim.settings import NodeIndex
from netsim.streams import stream


def build_plan(scenario: Tables, folder: DataFolder) -> Plan:
    clock = _clock(scenario)
    for key, limit in ("steps", limits.STEPS), ("runs", limits.RUNS), ("draws", limits.CELLS):
        with under(key):
            limits.at_most(getattr(scenario, key) or 0, limit, key)
    if scenario.steps is None and scenario.measurements is None:
        raise SettingError(("steps",), "this key is required without recorded measurements")

    log, network = _log(scenario, clock, folder), scenario.network or Network()
    origin, ground = log.origin if log else None, Ground(network.degrees)
    contacts, check_trace = None, None
    if scenario.channel.trace is not None:
        with under("channel", "trace"):
            contacts, check_trace = load_contacts(scenario.channel.trace, clock, origin, folder)
    elif scenario.network is None:
        raise SettingError(("network",), "this table is required without channel.trace")
    with under("network"):
        topology = build_topology(
            network,
            read_locations(network, origin, clock.dt, ground, folder),
            contacts,
            lambda: stream(scenario.seed, 0, "graph"),
            folder,
        )
    nodes, timetable = NodeIndex(topology.nodes), Timetable(folder)
    with under("system"):
        system, law = build_system(scenario.system, clock.dt, timetable)
    names, given = system.names or [None] * system.states, scenario.truth or Truth()
    with under("truth"):
        start, true_law = build_truth(
            given, scenario.system, system.prior, law, clock.dt, timetable
        )
    with under("sensors"):
        mounts = build_sensors(scenario.sensors, nodes, system, topology.places, timetable)
    with under("channel"):
        channel = build_channel(scenario.channel, topology, clock, contacts)
    recording = None
    if log is None:
        warn_of_unused_corrections(scenario.sensors)
    elif any(mount.sees for mount in mounts):
        raise SettingError(("sensors",), "sensing_range has no effect on recorded measurements")
    else:
        with under("sensors"):
            parts = components(scenario.sensors, nodes, mounts, names)
        with under("measurements"):
            timed = system.over is not None
            recording = log.recording(nodes, parts, names, timed, scenario.steps, ground, folder)
    steps = recording.steps if recording else scenario.steps or 0
    with under("truth", "path"):
        path = path_of(given.path, names, ground, clock.dt, steps, folder)
    _note_origin(ground, folder)
    check_span(topology.places, clock.seconds(steps + 1))
    if check_trace:
        check_trace(steps)
    for table, horizon in ("system", law.horizon), ("truth", true_law.horizon):
        if horizon is not None and horizon < steps:
            raise SettingError(
                (table, "u"), f"expected a row for each of {steps} steps, found {horizon}"
            )
    timetable.fill(steps)
    truth = TruthModel(start, true_law, path, true_law.linear)
    with under("priors"):
        priors = build_priors(scenario.priors or (), nodes, system.prior, truth, folder)

    latency = channel.latency
    info = ScenarioInfo(
        nodes=nodes.nodes,
        states=system.states,
        steps=steps,
        clock=clock,
        max_degree=None if topology.fixed is None else topology.fixed.max_degree,
        loses_messages=may_lose(channel, contacts)
        or (
            scenario.network is not None
            and scenario.network.weight is not None
            and topology.fixed is None
        )
        or (latency is not None and overridden(channel, "until")),
        loses_memory=any(not crash.keeps_memory and crash.share for crash in channel.crashes),
        longest_delay=latency.longest if latency else lambda size: 0.0,
        linear_dynamics=law.linear,
        common_prior=not priors,
    )
    plan = Plan(
        scenario.seed,
        steps,
        scenario.runs,
        scenario.exact,
        scenario.events,
        system,
        mounts,
        channel,
        info,
        contacts,
        recording,
        truth,
        priors,
    )
    with under("truth", "path"):
        check_measured(plan)
    if plan.exact and not plan.affine:
        _refuse_audit(plan)
    if log:
        screen(plan, log.table.file.path)
    return plan


def _refuse_audit(plan: Plan) -> None:
    def refuse(what: str, found: str) -> None:
        raise SettingError(
            ("exact",),
            f"the audit adds up the effects of single noises, which only holds for linear {what}; "
            f"{found}. Judge by anees over many runs",
        )

    if not (plan.info.linear_dynamics and plan.truth.linear):
        refuse("dynamics", f"the {'truth' if plan.info.linear_dynamics else 'system'}'s are not")
    for mount in plan.mounts:
        node = f"node {plan.nodes[mount.node]!r} has"
        if mount.flaws and not mount.flaws.affine:
            refuse("sensors", f"{node} one with outliers, a resolution or its own reading")
        if not mount.linear:
            refuse("sensors", f"{node} a nonlinear one, a sensing range or a view")


def _clock(scenario: Tables) -> Clock:
    dt = scenario.dt or scenario.system.dt or 1.0
    if scenario.system.dt not in (None, dt):
        raise SettingError(("dt",), f"expected the system's {scenario.system.dt:g}, found {dt:g}")
    with under("rounds"):
        limits.at_most(scenario.rounds, limits.ROUNDS, "rounds")
    tick = scenario.tick or dt / (scenario.rounds + 1)
    if scenario.rounds * tick > dt * (1 + 1e-12):
        raise SettingError(
            ("tick",),
            f"{scenario.rounds} rounds must fit in dt = {dt:g}, so expected at most "
            f"{dt / scenario.rounds:g}, found {tick:g}",
        )
    return Clock(dt, tick, scenario.rounds)


def _log(scenario: Tables, clock: Clock, folder: DataFolder) -> MeasurementLog | None:
    if scenario.measurements is None:
        return None
    if scenario.runs != 1:
        raise SettingError(("runs",), f"recorded data is one run; found {scenario.runs}. Use draws")
    if scenario.exact:
        raise SettingError(("exact",), "the audit needs simulated noise, not recorded measurements")
    scenario.refuse(("truth",), "describes a simulated target; a recording has measurements.truth")
    for number, prior in enumerate(scenario.priors or ()):
        if prior.draw:
            raise SettingError(("priors", number, "draw"), "needs a simulated true start; give x0")
    with under("sensors"):
        for key, sensor, _ in entries(scenario.sensors or ()):
            with under(*key):
                sensor.refuse(FlawKeys.model_fields, "has no effect on recorded measurements")
    with under("measurements"):
        return open_log(scenario.measurements, clock.dt, folder)


def _note_origin(ground: Ground, folder: DataFolder) -> None:
    if ground.projection and (origin := ground.projection.origin):
        where = f"longitude {origin[0]:.7f}, latitude {origin[1]:.7f}"
        folder.notes.append(("Projection", f"x and y are metres east and north of {where}"))
    elif ground.projection:
        warn("network.degrees has no effect, as there are no coordinates to project")
