"""One pass: some protocols in step with the same truth, readings and link histories."""

from collections.abc import Callable, Mapping

from netsim.agents.protocol import Method
from netsim.agents.protocols.yardsticks import Centralized
from netsim.channels.history import link_history
from netsim.engine.metrics import Reference, Scores
from netsim.engine.noise import Bookmarks
from netsim.engine.passes import Pass
from netsim.engine.plan import Plan
from netsim.engine.readings import Simulated
from netsim.engine.runner import Runner
from netsim.engine.shared import Shared
from netsim.engine.world import World


def run_pass(
    plan: Plan,
    trials: Pass,
    scores: Mapping[Method, Scores],
    shared: Shared | None = None,
    bookmarks: Bookmarks | None = None,
    on_step: Callable[[], None] | None = None,
) -> list[Runner]:
    """Add to each method's scores. A runner that has a `retry` gave up, and spoilt its scores."""
    world = World(plan, trials, bookmarks or Bookmarks())
    runners = [Runner(plan, trials, world, method, own) for method, own in scores.items()]
    central = Centralized()
    central.start(world.dynamics(on_lanes=True, unscented=False), plan.info)

    history = link_history(plan.channel, plan.steps, plan.seed, trials.draws)
    if shared and trials.has_first_run:
        history = shared.measured(trials, history)

    for snapshot in world.snapshots(links.repeated(trials.repeat) for links in history):
        inputs = snapshot.inputs
        reference = Reference(snapshot.truth, central.advance(inputs)[0])
        if shared and trials.has_first_run:
            shared.add_truth(trials, inputs.links.step, reference)
        for runner in runners:
            runner.step(inputs, reference)
        if on_step:
            on_step()
        if all(runner.retry for runner in runners):
            break
    for runner in runners:
        runner.finish()
    if shared and isinstance(world.sensors, Simulated):
        shared.silent_sensors -= world.sensors.tables_that_read()
    return runners
