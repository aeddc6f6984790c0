"""From a scenario's tables to its plan: every file is read, and every value checked."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from netsim import limits
from netsim.agents.protocol import ScenarioInfo
from netsim.channels.channel import ChannelModel
from netsim.channels.clock import Clock
from netsim.channels.playback import Contacts
from netsim.channels.topology import Topology
from netsim.engine.plan import (
    Mount,
    Plan,
    Recording,
    SystemModel,
    TeamModel,
    TruthModel,
    may_lose,
    overridden,
)
from netsim.engine.screening import screen
from netsim.errors import SettingError, counted, under, warn
from netsim.files.context import FileContext
from netsim.files.coordinates.projection import Projection
from netsim.files.source import DataFolder
from netsim.files.times.timeline import Timeline
from netsim.scenario.links.channel import build_channel
from netsim.scenario.links.following import before_team, following_team
from netsim.scenario.links.liars import build_liars
from netsim.scenario.links.network import Network, build_topology
from netsim.scenario.links.places import check_span, read_locations
from netsim.scenario.links.random_places import check_pace
from netsim.scenario.links.trace import LoadedTrace, load_trace
from netsim.scenario.motion.input_logs import simulated_inputs
from netsim.scenario.motion.priors import build_priors
from netsim.scenario.motion.system import build_system
from netsim.scenario.motion.team import (
    build_team,
    check_input_rows,
    nodes_with_starts,
    refuse_common_truth,
    system_of_team,
)
from netsim.scenario.motion.truth import Truth, build_truth, check_measured, path_of
from netsim.scenario.sensing.flaws import FlawKeys
from netsim.scenario.sensing.mounts import build_sensors, components, warn_of_unused_corrections
from netsim.scenario.sensing.recorded import MeasurementLog, open_log
from netsim.scenario.sensing.recorded_team import (
    TeamLog,
    TeamOnSteps,
    check_true_positions,
    open_team_log,
)
from netsim.scenario.sensing.sensors import entries
from netsim.scenario.tables import Tables
from netsim.scenario.values.timetable import Timetable
from netsim.settings import NodeIndex
from netsim.streams import stream


def build_plan(scenario: Tables, folder: DataFolder) -> Plan:
    """The parts are built in the order in which they need each other."""
    clock = _clock(scenario)
    _check_counts(scenario)
    network = scenario.network or Network()
    files = FileContext(folder, Timeline(clock.dt), Projection(network.degrees))
    timetable = Timetable(folder)

    # The log comes first, since the times of other files follow its clock.
    log = _open_log(scenario, files)
    trace = _load_trace(scenario, clock, files)
    contacts = trace.contacts if trace else None
    team_keys = log.rough_team() if isinstance(log, TeamLog) else scenario.team
    with_starts = [] if team_keys is None else nodes_with_starts(team_keys)
    with under("network"):
        settled = network if scenario.team is None else before_team(network, with_starts)
        locations = read_locations(settled, files)
        graph_rng = partial(stream, scenario.seed, 0, "graph")
        topology = build_topology(settled, locations, contacts, graph_rng, folder)
        check_pace(topology.places, clock.dt)
    nodes = NodeIndex(topology.nodes)

    truth_keys = scenario.truth or Truth()
    if team_keys is None:
        with under("system"):
            system, law = build_system(scenario.system, clock.dt, timetable)
    else:
        system, law = system_of_team(team_keys, scenario.system, clock.dt, timetable)
        with under("truth"):
            refuse_common_truth(truth_keys)
    own_inputs = scenario.team is not None and scenario.team.u is not None
    with under("truth"):
        true_start, true_law = build_truth(
            truth_keys, scenario.system, system.prior, law, clock.dt, timetable, own_inputs
        )
    with under("truth", "path"):  # before the sensors, as it may set the projection's origin
        names = _state_names(system)
        path = path_of(truth_keys.path, names, system.angles, scenario.steps or 0, files)
    truth = TruthModel(true_start, true_law, path, true_law.linear)
    team = on_steps = None
    if isinstance(log, TeamLog):
        on_steps = log.on_steps(nodes, system, law, scenario.steps)
        team_keys = on_steps.keys
    elif team_keys is not None:
        with under("team", "u"):
            u = simulated_inputs(team_keys.u, nodes, law, scenario.steps or 0, files)
        team_keys = team_keys.model_copy(update={"u": u})
    if team_keys is not None:
        with under("team"):
            team = build_team(team_keys, nodes, system, law, truth, timetable, files)
    with under("sensors"):
        mounts = build_sensors(
            scenario.sensors, nodes, system, topology.places, timetable, files.projection, team
        )
    if team:  # only now, since no sensor may know the true position of its node
        topology = following_team(topology, network, scenario.channel, system, team)
    with under("channel"):
        channel = build_channel(scenario.channel, topology, clock, contacts)

    # A recording may decide the number of steps, so whatever needs that number comes after it.
    if log is None:
        warn_of_unused_corrections(scenario.sensors)
        recording = None
        steps = scenario.steps or 0
    else:
        _refuse_sensors_at_random_places(topology, mounts)
        recording = _recording(scenario, log, nodes, system, mounts, team, on_steps)
        steps = recording.steps
    _check_warmup(scenario.warmup, steps)
    _note_projection(files)
    check_span(topology.places, clock.seconds(steps + 1))
    if trace:
        trace.warn_of_misfit(clock, steps)
    for table, own in ("system", law), ("truth", true_law):
        with under(table, "u"):
            own.require_inputs(steps)
    if team:
        check_input_rows(team, nodes, steps)
    timetable.fill(steps)

    with under("priors"):
        priors = build_priors(scenario.priors or (), nodes, system.prior, truth, folder, team)
    with under("channel", "liars"):
        liars = build_liars(scenario.channel.liars, nodes, system.states)
    info = ScenarioInfo(
        nodes=nodes.nodes,
        states=system.states,
        steps=steps,
        clock=clock,
        max_degree=None if topology.fixed is None else topology.fixed.max_degree,
        loses_messages=_loses_messages(network, channel, contacts),
        loses_memory=any(crash.share and not crash.keeps_memory for crash in channel.crashes),
        longest_delay=channel.longest_delay,
        linear_dynamics=law.linear,
        common_prior=not priors,
        radio=channel.radio,
        has_liars=bool(liars),
        team=team is not None,
        angles=system.angles,
    )
    plan = Plan(
        seed=scenario.seed,
        steps=steps,
        runs=scenario.runs,
        exact=scenario.exact,
        events=scenario.events,
        system=system,
        mounts=mounts,
        channel=channel,
        info=info,
        contacts=contacts,
        recording=recording,
        truth=truth,
        priors=priors,
        liars=liars,
        team=team,
        warmup=scenario.warmup or 0,
    )

    _refuse_starts_in_degrees(scenario, plan, nodes, files.projection)
    with under("truth", "path"):
        check_measured(plan)
    if plan.exact and not plan.affine:
        _refuse_audit(plan)
    if recording and topology.places and topology.follows_truth:
        with under("measurements", "truth"):
            check_true_positions(recording, topology.places.true_states)
    if recording:
        screen(plan)
    return plan


def _check_counts(scenario: Tables) -> None:
    for key, limit in ("steps", limits.STEPS), ("runs", limits.RUNS), ("draws", limits.CELLS):
        with under(key):
            limits.at_most(getattr(scenario, key) or 0, limit, key)
    if scenario.steps is None and scenario.measurements is None:
        raise SettingError(("steps",), "this key is required without recorded measurements")


def _check_warmup(warmup: int | None, steps: int) -> None:
    if warmup and warmup >= steps:
        problem = f"expected fewer than the run's {counted(steps, 'step')}, found {warmup:,}"
        raise SettingError(("warmup",), problem)


def _load_trace(scenario: Tables, clock: Clock, files: FileContext) -> LoadedTrace | None:
    if scenario.channel.trace is None:
        if scenario.network is None:
            raise SettingError(("network",), "this table is required without channel.trace")
        return None
    with under("channel", "trace"):
        return load_trace(scenario.channel.trace, clock, files)


def _state_names(system: SystemModel) -> Sequence[str | None]:
    return system.names or [None] * system.states


def _recording(
    scenario: Tables,
    log: MeasurementLog | TeamLog,
    nodes: NodeIndex,
    system: SystemModel,
    mounts: list[Mount],
    team: TeamModel | None,
    on_steps: TeamOnSteps | None,
) -> Recording:
    if any(mount.sees for mount in mounts):
        raise SettingError(("sensors",), "sensing_range has no effect on recorded measurements")
    names = _state_names(system)
    with under("sensors"):
        parts = components(scenario.sensors, nodes, mounts, names, team)
    with under("measurements"):
        if isinstance(log, TeamLog):
            assert team and on_steps
            return log.recording(on_steps, nodes, team, parts)
        between_steps = system.over is not None
        return log.recording(nodes, parts, names, between_steps, scenario.steps, system.angles)


def _refuse_sensors_at_random_places(topology: Topology, mounts: list[Mount]) -> None:
    """Recorded readings were taken at real places."""
    places = topology.places
    if not (places and places.random):
        return
    at_random = set(places.random.nodes)
    for mount in mounts:
        if mount.node in at_random and mount.model(1, places.fixed[mount.node]).coordinates:
            raise SettingError(
                ("network", "area"),
                f"the recorded readings of node {topology.nodes[mount.node]!r} depend on where it "
                "was, so it cannot be placed at random; give its position",
            )


def _loses_messages(network: Network, channel: ChannelModel, contacts: Contacts | None) -> bool:
    """Whether a message can be lost although its link was up when it was sent."""
    changing_weights = network.weight is not None and channel.topology.fixed is None
    cut_in_flight = channel.latency is not None and overridden(channel, "until")
    collides = channel.radio is not None and channel.radio.contends
    return may_lose(channel, contacts) or changing_weights or cut_in_flight or collides


def _refuse_audit(plan: Plan) -> None:
    def refuse(what: str, found: str) -> None:
        raise SettingError(
            ("exact",),
            f"the audit adds up the effects of single noises, which only holds for linear {what}; "
            f"{found}. Judge by anees over many runs",
        )

    if not (plan.info.linear_dynamics and plan.truth.linear):
        refuse("dynamics", f"the {'truth' if plan.info.linear_dynamics else 'system'}'s are not")
    if plan.channel.topology.follows_truth:
        refuse("teams on given links", "here radius, nearest or reach follow the true positions")
    if plan.system.angles:
        refuse("models", "system.angles wrap")
    for mount in plan.mounts:
        node = f"node {plan.nodes[mount.node]!r} has"
        if mount.flaws and not mount.flaws.affine:
            found = "one with outliers, a resolution, its own reading or a function for true_h"
            refuse("sensors", f"{node} {found}")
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


def _open_log(scenario: Tables, files: FileContext) -> MeasurementLog | TeamLog | None:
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
            with under(key):
                sensor.refuse(FlawKeys.model_fields, "has no effect on recorded measurements")
    if scenario.team is not None:
        return open_team_log(scenario.measurements, scenario.team, scenario.system, files)
    with under("measurements"):
        return open_log(scenario.measurements, files)


def _refuse_starts_in_degrees(
    scenario: Tables, plan: Plan, nodes: NodeIndex, projection: Projection
) -> None:
    """Each `x0` is in metres, like the covariance that goes with it."""
    if projection.origin is None:
        return
    starts = {"system": plan.system.prior, "truth": plan.truth.start}
    for name, member in zip(plan.nodes, plan.team.members if plan.team else (), strict=False):
        with under("team", "x0", name):
            projection.refuse_degrees(member.prior.mean[:, 0], _state_names(plan.system))
    for number, table in enumerate(scenario.priors or ()):
        for node in nodes.select(table.nodes)[:1]:
            starts[f"priors.{number}"] = plan.priors[node].prior
    for key, start in starts.items():
        with under(key, "x0"):
            projection.refuse_degrees(start.mean[:, 0], _state_names(plan.system))


def _note_projection(files: FileContext) -> None:
    origin = files.projection.origin
    if origin:
        where = f"longitude {origin.longitude:.7f}, latitude {origin.latitude:.7f}"
        files.folder.notes.append(("Projection", f"x and y are metres east and north of {where}"))
    elif files.projection.degrees:
        warn("network.degrees has no effect, as there are no coordinates to project")
