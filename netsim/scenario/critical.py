"""The probability of link failure from which no filter can keep its mean squared error bounded.

Take an eigenvector of F with the eigenvalue λ, and let c be the fewest links whose failure cuts a
node off from all sensors that see it. They stay down for t steps with the probability p^(c t),
while the squared error grows by |λ|^(2 t). So its mean has no bound once p > |λ|^(-2 / c).
For one link, this is the lower bound of Sinopoli et al. (2004) for intermittent observations.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from netsim.arrays import Array, Indices
from netsim.channels.links import Links
from netsim.engine.plan import Plan
from netsim.errors import InputError
from netsim.fusion import modes
from netsim.scenario.scenario import BaseScenario


def is_unstable(plan: Plan) -> bool:
    """Whether there is one target, and its first step's F has an eigenvalue beyond 1."""
    if plan.team or not plan.info.linear_dynamics:
        return False
    return modes.is_unstable(plan.system.transition(1).about(plan.system.prior).F)


def critical_failures(scenario: BaseScenario) -> Annotated[Array, "nodes"]:
    """It is 1 where failures cannot do that, and 0 where the error has no bound without any."""
    problem = _unfit_links(scenario) or _unfit_model(scenario) or _unfit_sensors(scenario.plan)
    if problem:
        raise InputError(problem)
    plan = scenario.plan
    links = plan.channel.topology.fixed
    assert links is not None
    rounds = plan.info.clock.rounds
    # A link that changes each tick has to fail at every exchange, to be down for a step.
    chances_per_step = rounds if plan.channel.moves_each_tick else min(rounds, 1)

    critical = np.ones(len(plan.nodes))
    for sources, growth in _fastest_by_sources(plan).items():
        cut = _cuts(links, sources, count_links=growth > 1)
        blind = np.isfinite(cut)
        failures = cut[blind] * chances_per_step
        limit = np.where(failures > 0, growth ** (-2 / np.maximum(failures, 1)), 0)
        critical[blind] = np.minimum(critical[blind], limit)
    return critical


def _unfit_links(scenario: BaseScenario) -> str | None:
    topology = scenario.plan.channel.topology
    if topology.fixed is None or topology.random_places or scenario.plan.contacts:
        return "expected a fixed graph, found links or places that change between steps or draws"
    if scenario.channel.burst:
        return "expected independent failures, found channel.burst"
    for number, entry in enumerate(scenario.channel.per_link):
        for key in "failure", "burst":
            if key in entry.given():
                return f"expected links that fail alike, found channel.per_link.{number}.{key}"
    return None


def _unfit_model(scenario: BaseScenario) -> str | None:
    plan, truth = scenario.plan, scenario.truth
    if plan.team:
        return "expected one target that all nodes estimate, found a team"
    if plan.system.angles:
        return "expected a linear model, found system.angles"
    if not (plan.info.linear_dynamics and plan.truth.linear):
        return "expected a linear model, found nonlinear dynamics"
    for key in "F", "Q":
        if callable(getattr(scenario.system, key)):
            return f"expected a constant model, found a function as system.{key}"
    if plan.recording:
        return "expected a truth that follows the model, found recorded measurements"
    if truth and (truth.F is not None or truth.path is not None or callable(truth.Q)):
        return "expected a truth that follows the model, found its own F, path or changing Q"
    return None


def _unfit_sensors(plan: Plan) -> str | None:
    for mount in plan.mounts:
        if not mount.linear:
            return f"expected a linear model, but {mount.key} is nonlinear or of limited range"
        if mount.fixed is None:
            return f"expected a constant model, but {mount.key} changes with the step or place"
        if mount.flaws and (mount.flaws.true_h is not None or mount.flaws.reading):
            return f"expected sensors that measure H x, but {mount.key} has true_h or reading"
    return None


def _fastest_by_sources(plan: Plan) -> dict[frozenset[int], float]:
    """For each set of nodes that alone see some growing direction, the fastest such growth."""
    rows, hosts = [np.empty((0, plan.system.states))], []
    for mount in plan.mounts:
        assert mount.fixed is not None
        if mount.detection > 0:
            rows.append(mount.fixed.H)
            hosts += [mount.node] * len(mount.fixed.H)
    H, host_of_row = np.vstack(rows), np.array(hosts, int)
    step = plan.truth.transition(1).about(plan.system.prior)
    starts = [plan.system.prior, plan.truth.start, *(own.prior for own in plan.priors.values())]

    fastest: dict[frozenset[int], float] = {}
    for mode in modes.growing_modes(step.F, step.noise, np.hstack([own.root for own in starts])):
        for sees in modes.seeing(mode, H):
            sources = frozenset(host_of_row[sees].tolist())
            fastest[sources] = max(mode.growth, fastest.get(sources, 1.0))
    return fastest


def _cuts(links: Links, sources: frozenset[int], count_links: bool) -> Annotated[Array, "nodes"]:
    """The fewest links whose failure cuts each node off from `sources`; infinite for those.

    That is the most paths from them that share no link (Menger). Without `count_links`, it is 1
    wherever there is a path.
    """
    nodes, arcs = len(links.nodes), links.arcs
    feeder, fed = nodes, sorted(sources)  # an extra node, with links that no cut can afford
    senders = np.array([*arcs.sender, *[feeder] * len(fed)], np.int32)
    receivers = np.array([*arcs.receiver, *fed], np.int32)
    capacity = np.where(senders == feeder, nodes, 1).astype(np.int32)
    graph = csr_array((capacity, (senders, receivers)), shape=(nodes + 1, nodes + 1))

    reached: Indices = breadth_first_order(graph, feeder, return_predecessors=False)
    cut = np.zeros(nodes)
    for node in set(reached.tolist()) - sources - {feeder}:
        cut[node] = maximum_flow(graph, feeder, node).flow_value if count_links else 1
    cut[fed] = np.inf
    return cut
