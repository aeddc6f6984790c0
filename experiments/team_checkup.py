"""What `netsim check` says of a team: which robots can be located."""

from collections.abc import Iterator

import numpy as np

from netsim.channels.links import LinkState
from netsim.engine.coverage import SAMPLED_STEPS
from netsim.engine.plan import Plan
from netsim.engine.team_coverage import team_coverage
from netsim.errors import counted, some
from netsim.scenario.position import position_states
from netsim.scenario.scenario import BaseScenario


def team_checkup(scenario: BaseScenario, graph: LinkState) -> Iterator[tuple[str, str]]:
    plan = scenario.plan
    assert plan.team is not None
    found = team_coverage(plan, graph, position_states(scenario))
    robots, landmarks = len(plan.nodes), len(plan.team.landmarks)
    yield "Team", f"{counted(robots, 'robot')}, {counted(landmarks, 'landmark')}"
    caveat = ""
    if plan.recording:
        caveat = " (by the readings in the recording)"
    elif any(mount.sees for mount in plan.mounts):
        caveat = " (with all targets in range)"
    links = "links"
    if plan.channel.topology.fixed is None:
        links = f"the links of the first {min(plan.steps, SAMPLED_STEPS)} steps of draw 0"
    anchors = "a landmark or an absolute sensor"
    for name, nodes, meaning, end in (
        ("Anchored", found.anchored, "with a landmark or an absolute sensor of position", ""),
        (
            "Unlocated",
            found.unlocated,
            f"can never be located, as no chain of sightings leads to {anchors}",
            caveat,
        ),
        (
            "Unreached",
            found.unreached,
            f"can be located only by the centralized filter, as no such chain runs along {links}",
            "",
        ),
    ):
        yield name, (f"{len(nodes):,} {meaning}: {some(nodes, 20)}" if nodes else "none") + end
    if (found.unlocated or found.unreached) and _is_stable(plan):
        yield "", "F is stable, so their errors stay bounded all the same."


def _is_stable(plan: Plan) -> bool:
    assert plan.team is not None
    robot = plan.team.members[0]
    F = robot.transition(1).about(robot.prior).F
    return plan.info.linear_dynamics and bool(np.abs(np.linalg.eigvals(F)).max() < 1)
