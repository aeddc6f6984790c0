"""Which states of a team's robot say where it is."""

from netsim.scenario.scenario import BaseScenario
from netsim.scenario.sensing.sensors import entries


def position_states(scenario: BaseScenario) -> tuple[int, ...]:
    """The group `position`, or else the `states` of a sighting, or else the first states."""
    plan = scenario.plan
    assert plan.team is not None
    if "position" in plan.system.groups:
        return plan.system.groups["position"]
    for entry in entries(scenario.sensors or ()):
        if entry.sensor.of is not None and entry.sensor.states:
            return tuple(entry.sensor.states)
    size = next(map(len, plan.team.landmarks.values()), 2)
    return tuple(range(min(size, plan.system.states)))
