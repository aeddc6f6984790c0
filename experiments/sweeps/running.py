"""Running a scenario once, or at every point of a grid."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netsim.engine import cost
from netsim.engine.block import simulate_block
from netsim.engine.passes import block_draws
from netsim.errors import InputError, brief, warn
from netsim.experiments import origins
from netsim.experiments.result import Result, Source
from netsim.experiments.scenario import Scenario
from netsim.experiments.sweeps.progress import progress_bar
from netsim.results import dataset, doubling
from netsim.results.assembly import Assembly, Shape
from netsim.results.cell import blocks, cells_of
from netsim.results.precision import shortfall
from netsim.scenario.no_effect import warn_of_settings_without_effect
from netsim.scenario.protocols import Entries
from netsim.scenario.values.accepted import Number, Whole
from netsim.settings import plain


def _chosen(scenario: Scenario, protocols: Entries | None, precision: Number | None) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"expected a netsim.Scenario, found {brief(scenario)}; load_scenario reads a file"
        )
    if precision is not None:
        scenario = scenario.set({"precision": precision})
    return scenario._with(protocols)


def simulate(
    scenario: Scenario,
    protocols: Entries | None = None,
    *,
    precision: Number | None = None,
    progress: bool = False,
) -> Result:
    """Run some filters on a scenario. All see the same truth, readings and link histories.

    Args:
        scenario: What to simulate.
        protocols: The filters to compare; by default the scenario's own. Each is a name, a dict of
            `name` and options, or a `Protocol` class or instance.
        precision: Double the draws, up to the scenario's `draws`, until every protocol's interval
            of the error is within this share of its mean; by default the scenario's `precision`.
        progress: Whether to show a progress bar.
    """
    scenario = origins.settled(_chosen(scenario, protocols, precision))
    plan, methods = scenario.plan, scenario._methods()
    warn_of_settings_without_effect([(scenario, methods)])
    detail = dataset.detail_of([scenario])
    cost.require_memory(plan, methods, scenario.draws, detail=detail)
    doubling.check_precision([scenario], {})
    points = [(scenario, methods)]
    attrs = dataset.attributes(points, {}) | origins.attribute(scenario, points)
    [first_draws] = doubling.first_draws([scenario])
    assembly = Assembly({}, [Shape.of(scenario, methods, first_draws)], detail)
    for batch in doubling.batches([scenario], assembly, attrs):
        with progress_bar(len(batch[0]), progress) as bar:
            for draws in blocks(batch[0], block_draws(plan, methods)):
                cells = cells_of(
                    plan, draws, simulate_block(plan, methods, draws, bar.advance), detail
                )
                for label in list(cells):
                    assembly.add(0, label, cells.pop(label))
                bar.finish(len(draws))
    for note in assembly.notes(0) + assembly.without_effect.notes():
        warn(note)
    result = Result._of(assembly, attrs, [Source({}, scenario)], scenario)
    if text := shortfall(result.data):
        warn(f"precision: {text}")
    return result


def sweep(
    scenario: Scenario,
    protocols: Entries | None = None,
    vary: Mapping[str, Any] | None = None,
    *,
    precision: Number | None = None,
    workers: Whole | None = None,
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Run some filters at every combination of the values of some settings.

    Args:
        scenario: What to simulate.
        protocols: The filters to compare; by default the scenario's own. Each is a name, a dict of
            `name` and options, or a `Protocol` class or instance.
        vary: The values of each dotted key, such as {"channel.failure": [0, 0.5]}; by default the
            scenario's `sweep`.
        precision: Double each point's draws, up to the scenario's `draws`, until every protocol's
            interval of the error is within this share of its mean; by default the scenario's
            `precision`.
        workers: The number of processes; by default one for each core. With 1, this process does
            the work.
        executor: In place of `workers`, a Dask client or an executor of `concurrent.futures`.
        folder: Where to store the results, and each part of them as it finishes. A later call with
            the same folder computes only what is missing.
        overwrite: Whether to replace the results of another study in `folder`.
        progress: Whether to show a progress bar.

    Raises:
        SweepError: If some draws fail. The others finish first.
    """
    from netsim.experiments.sweeps.study import Study, check_workers

    scenario, count = _chosen(scenario, protocols, precision), plain(workers)
    check_workers(count, executor)
    assert count is None or isinstance(count, int)
    study = Study(scenario, scenario.sweep if vary is None else vary)
    if precision is not None and "precision" in study.axes:
        raise InputError("precision is given, and also swept; leave out one of the two")
    if folder is None:
        return study.run(None, count, executor, progress)
    with study.stored_in(Path(folder), overwrite) as store:
        return study.run(store, count, executor, progress)
