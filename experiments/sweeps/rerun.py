"""Whether a user's code still gives the stored numbers, found by running a stored trial again."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from netsim.agents.protocols.yardsticks import Centralized
from netsim.engine.trial import first_trial
from netsim.errors import InputError, some, warn
from netsim.experiments.folder import Folder, Manifest
from netsim.experiments.grid import Point
from netsim.experiments.provenance.user_code import explain
from netsim.experiments.scenario import Scenario
from netsim.results.cell import WORLD, Cell
from netsim.results.layout import Values


def changed_labels(
    folder: Path,
    stored: Manifest,
    points: Sequence[Point[Scenario]],
    with_code: Sequence[set[str]],
) -> set[str]:
    """The labels whose cells are not to be reused at any point.

    `with_code` has, for each point, the labels that are to be tried.
    """
    changed: set[str] = set()
    unrepeatable: set[str] = set()
    for number, (point, labels) in enumerate(zip(points, with_code, strict=True)):
        if labels <= changed | unrepeatable:
            continue
        for label, cell in _first_cells(folder, stored, number).items():
            if label not in labels - changed - unrepeatable:
                continue
            now = _trial(point, label, cell.draws.start)
            first_draw = {name: own[0] for name, own in cell.arrays.items() if len(own)}
            if _agrees(now, first_draw):
                continue
            if not _agrees(now, _trial(point, label, cell.draws.start)):
                unrepeatable.add(label)
            elif WORLD in labels:  # the change may be in the world that all protocols share
                changed |= labels
            else:
                changed.add(label)
    if unrepeatable - changed:
        names = sorted(label or "the truth and the links" for label in unrepeatable - changed)
        warn(
            f"a trial of {some(names)} gives other numbers each time, so the stored cells cannot "
            "be checked. They are reused, as the source of your code is the same"
        )
    return changed


def _first_cells(folder: Path, stored: Manifest, point: int) -> dict[str, Cell]:
    found: dict[str, Cell] = {}
    with warnings.catch_warnings(action="ignore"):  # the study will report a damaged cell
        for label, cell, _ in Folder(folder).stored(dataclasses.replace(stored, detail=0), point):
            found.setdefault(label, cell)
    return found


def _trial(point: Point[Scenario], label: str, draw: int) -> dict[str, Values]:
    methods = {method.label: method for method in point.methods}
    try:
        return first_trial(point.scenario.plan, methods.get(label, Centralized(label="-")), draw)
    except (Exception, SystemExit) as error:
        problem, _ = explain(error)
        raise InputError(f"a stored trial failed when it was run again: {problem}") from error


def _agrees(trial: Mapping[str, Values], stored: Mapping[str, Values]) -> bool:
    """Where the stored draw has a number. Another of its runs may have diverged."""
    for name in trial.keys() & stored.keys():
        found, expected = np.asarray(trial[name], float), np.asarray(stored[name], float)
        if name.endswith("_by_run"):
            expected = expected[:1]
        if found.shape != expected.shape:
            return False
        known = np.isfinite(expected)
        round_off = 1e-12 * np.abs(expected[known]).max(initial=1)
        if not np.allclose(found[known], expected[known], rtol=1e-6, atol=round_off):
            return False
    return True
