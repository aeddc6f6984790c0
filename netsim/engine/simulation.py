"""One pass: some protocols in step with the same truth, readings and link histories."""

from collections.abc import Callable, Mapping

from netsim.agents.protocol import Method, StepInputs
from netsim.agents.protocols.yardsticks import Centralized
from netsim.engine.metrics import Reference, Scores
from netsim.engine.noise import Bookmarks
from netsim.engine.passes import Pass
from netsim.engine.plan import Plan
from netsim.engine.readings import Simulated
from netsim.engine.runner import Runner
from netsim.engine.shared import Shared
from netsim.engine.world import World
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.team.joint import JointFilter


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
    central = _central_filter(plan, world)

    history = world.history()
    if shared and trials.has_first_run:
        history = shared.measured(trials, history)

    for snapshot in world.snapshots(history):
        inputs = snapshot.inputs
        reference = Reference(snapshot.truth, central(inputs))
        if shared and trials.has_first_run:
            shared.add_truth(trials, inputs, reference)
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


def _central_filter(plan: Plan, world: World) -> Callable[[StepInputs], Gaussian | None]:
    """It takes one step, and gives the estimate that a `Reference` holds."""
    dynamics = world.dynamics(on_lanes=True, unscented=False)
    if not plan.team:
        central = Centralized()
        central.start(dynamics, plan.info)
        return lambda inputs: central.advance(inputs)[0]
    if not plan.has_central:
        return lambda inputs: None
    joint = JointFilter(world.by_node(dynamics), unscented=False, gate=None)

    def by_node(inputs: StepInputs) -> Gaussian:
        joint.advance(inputs.links.step, inputs.readings, inputs.sightings)
        return Gaussian._of(joint.means, joint.roots)

    return by_node
