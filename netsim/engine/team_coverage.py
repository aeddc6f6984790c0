"""Which robots of a team can never be located, and which only by the centralized filter."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from netsim.channels.links import LinkState
from netsim.engine.plan import Mount, Plan


@dataclass(frozen=True)
class TeamCoverage:
    """With all links up and all targets in range.

    A chain of sightings is needed to locate a robot, but may not be enough: the range to one
    landmark leaves a whole circle.
    """

    anchored: list[str]
    """Robots that read a landmark, or their own position."""
    unlocated: list[str]
    """Robots that no chain of sightings joins to an anchored one."""
    unreached: list[str]
    """Robots that have such chains, but none along which messages can come to them."""


def mounts_in_use(plan: Plan) -> list[Mount]:
    """The sensors that can give a reading within the run, or that have one in the recording."""
    if plan.recording is None:
        return [own for own in plan.mounts if own.detection > 0 and own.first_step <= plan.steps]
    by_node, used = plan.mounts_by_node(), set[Mount]()
    for step, rows in plan.recording.rows.items():
        for row in rows if step <= plan.steps else ():
            used.update(mount for mount, _ in row.by_mount(by_node[row.node]))
    return [mount for mount in plan.mounts if mount in used]


def team_coverage(plan: Plan, graph: LinkState, position: tuple[int, ...]) -> TeamCoverage:
    """`position` lists the states that say where a robot is."""
    anchored: set[int] = set()
    partners: list[set[int]] = [set() for _ in plan.nodes]
    for mount in mounts_in_use(plan):
        if mount.target is not None:  # a sighting tells of both its ends
            partners[mount.node].add(mount.target)
            partners[mount.target].add(mount.node)
        elif mount.landmark is not None or _tells_position(plan, mount, position):
            anchored.add(mount.node)
    # A robot uses a sighting only together with a message from the robot at its other end.
    listening = [own.intersection(graph.listeners[node]) for node, own in enumerate(partners)]
    chained, reached = _spread(anchored, partners), _spread(anchored, listening)

    def named(nodes: Iterable[int]) -> list[str]:
        return [plan.nodes[node] for node in sorted(nodes)]

    return TeamCoverage(
        anchored=named(anchored),
        unlocated=named(set(range(len(plan.nodes))) - chained),
        unreached=named(chained - reached),
    )


def _spread(start: set[int], onward: list[set[int]]) -> set[int]:
    reached, frontier = set(start), start
    while frontier:
        frontier = {other for node in frontier for other in onward[node]} - reached
        reached |= frontier
    return reached


def _tells_position(plan: Plan, mount: Mount, position: tuple[int, ...]) -> bool:
    """Whether a robot's reading of itself depends on its position, now or at an earlier step.

    That of a compass or a speedometer does not.
    """
    assert plan.team is not None
    member = plan.team.members[mount.node]
    start = member.prior.mean[:, 0]
    # A slope may happen to vanish at the start, as that of x² does at 0.
    nearby = start + 0.1 * np.linalg.norm(member.prior.root, axis=1) + 1e-3
    sensor = mount.model(min(mount.first_step, plan.steps), None)
    slopes = np.vstack([sensor.jacobian(start), sensor.jacobian(nearby)])
    read = np.asarray(slopes.any(axis=0))
    F = member.transition(1).about(member.prior).F
    for _ in start:
        read = read | (F[read] != 0).any(axis=0)
    return bool(read[list(position)].any())
