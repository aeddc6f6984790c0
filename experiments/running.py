"""Running a scenario once, or at every point of a grid."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from netsim import cost, dataset, limits
from netsim.errors import InputError, brief, warn
from netsim.experiments.progress import progress_bar
from netsim.experiments.result import Result
from netsim.lineup import Entry
from netsim.scenario import Scenario
from netsim.settings import listed, plain
from netsim.simulation import Draw, passes, simulate_draw


def _warn_of(draws: Iterable[Draw]) -> None:
    for note in dict.fromkeys(note for draw in draws for note in draw.notes):
        warn(note)


def simulate(
    scenario: Scenario, protocols: Iterable[Entry] | None = None, *, progress: bool = False
) -> Result:
    """Run the protocols, by default the scenario's own, on the same truth and link histories."""
    scenario = scenario._with(protocols)
    plan, methods = scenario._plan, scenario._methods()
    cost.require_memory(plan, methods, scenario.draws)
    total = scenario.draws * plan.steps * len(passes(plan, methods))
    with progress_bar("steps", total, progress) as advance:
        draws = [simulate_draw(plan, methods, draw, advance) for draw in range(scenario.draws)]
    _warn_of(draws)
    data = dataset.assemble(scenario, draws).assign_attrs(dataset.attributes(scenario))
    return Result(data, scenario)


def _grid(vary: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not vary:
        raise InputError("sweep: expected at least one key to vary, found none")
    grid = {}
    for key, given in vary.items():
        values = listed(given)
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep.{key}: expected a list of values, found {brief(given)}")
        grid[key] = [plain(value) for value in values]
    return grid


def sweep(
    scenario: Scenario,
    protocols: Iterable[Entry] | None = None,
    vary: Mapping[str, Any] | None = None,
    *,
    workers: int | None = None,
    progress: bool = True,
) -> Result:
    """Run at every point of the grid `vary`, by default the scenario's own, on all cores."""
    import joblib

    scenario = scenario._with(protocols)
    grid = _grid(scenario.sweep if vary is None else vary)
    limits.at_most(math.prod(map(len, grid.values())) * scenario.draws, limits.CELLS, "sweep cells")
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    variants = [scenario.set(point) for point in points]
    cells = [(v._plan, v._methods(), draw) for v in variants for draw in range(v.draws)]
    cost.require_memory(cells[0][0], cells[0][1], len(cells))
    pool = joblib.Parallel(workers or joblib.cpu_count(), return_as="generator")
    draws = []
    with progress_bar("cells", len(cells), progress) as advance:
        for draw in pool(joblib.delayed(simulate_draw)(*cell) for cell in cells):
            draws.append(draw)
            advance()
    _warn_of(draws)
    finished = iter(draws)
    parts = [dataset.assemble(v, list(itertools.islice(finished, v.draws))) for v in variants]
    for key, values in reversed(grid.items()):
        groups = [parts[at : at + len(values)] for at in range(0, len(parts), len(values))]
        parts = [
            xr.concat(group, key, join="outer").assign_coords({key: values}) for group in groups
        ]
    attributes = dataset.attributes(scenario) | {"swept": json.dumps(list(grid))}
    return Result(parts[0].assign_attrs(attributes), variants[0])
