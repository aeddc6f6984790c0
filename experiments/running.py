"""Running a scenario."""

from collections.abc import Iterable

from netsim import cost, dataset
from netsim.errors import warn
from netsim.experiments.result import Result
from netsim.lineup import Entry
from netsim.scenario import Scenario
from netsim.simulation import simulate_draw


def simulate(scenario: Scenario, protocols: Iterable[Entry] | None = None) -> Result:
    """Run the protocols, by default the scenario's own, on the same truth and link histories."""
    scenario = scenario._with(protocols)
    plan, methods = scenario._plan, scenario._methods()
    cost.require_memory(plan, methods, scenario.draws)
    draws = [simulate_draw(plan, methods, draw) for draw in range(scenario.draws)]
    for note in dict.fromkeys(note for draw in draws for note in draw.notes):
        warn(note)
    return Result(dataset.assemble(scenario, draws).assign_attrs(dataset.attributes(scenario)))
