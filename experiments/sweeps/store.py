"""What a study may reuse of a folder, and what it may replace there.

A later study continues a folder if it needs every cell that is there. So nothing is ever lost
unasked, and a cell is only ever read for the very point and protocol that made it.
"""

from __future__ import annotations

import dataclasses
import itertools
import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from netsim.errors import brief, counted, some, tell
from netsim.experiments.folder import Folder, Manifest, Occupied, PointKeys
from netsim.experiments.format_1 import cells as format_1
from netsim.experiments.format_1.fingerprints import in_earlier_study
from netsim.experiments.grid import Point
from netsim.experiments.provenance import corrections, fingerprint, released
from netsim.experiments.scenario import Scenario
from netsim.experiments.sweeps.rerun import changed_labels
from netsim.files.writing import PARTIAL
from netsim.results.cell import WORLD

_CHANGED = "a stored trial now gives other numbers, so something that your code uses has changed"


def begin(
    store: Folder,
    study: Manifest,
    points: Sequence[Point[Scenario]],
    with_code: Sequence[set[str]],
    overwrite: bool,
) -> None:
    """Make the folder this study's. Call it with the lock held.

    `with_code` has, for each point, the labels whose cells use a user's code.
    """
    earlier = store.manifest()
    wanted = study.points
    if earlier and earlier.format_version == 1:
        wanted = _in_format_1(points, earlier)
    elif earlier and earlier.numerics.get("revision") == 1:
        wanted = _in_release_0_2(points)
    needed: dict[str, int] = {}
    for keys, draws in wanted:
        needed |= {key: max(draws, needed.get(key, 0)) for key in keys.values()}
    stored = {key: store.spans(key) for key in store.keys()}  # noqa: SIM118
    foreign = [
        path
        for key, spans in stored.items()
        for path, span in spans.items()
        if span.stop > needed.get(key, 0)
    ]
    as_stored = dataclasses.replace(study, points=wanted)
    conflict = _conflict(as_stored, earlier, needed, len(foreign), bool(store.outputs()))
    if conflict and not overwrite:
        raise Occupied(
            f"{store.folder} holds earlier results {conflict}. Choose another folder, "
            "or replace them with --overwrite (in Python, overwrite=True)"
        )
    former = dataclasses.replace(earlier or study, points=wanted, detail=study.detail)
    changed = changed_labels(store.folder, former, points, with_code)

    if conflict:
        store.clear_outputs()
    leftovers = [*store.folder.glob(f".*{PARTIAL}"), *store.cells.rglob(f".*{PARTIAL}")]
    for path in (*foreign, *leftovers):
        path.unlink()
    for key in stored.keys() - needed.keys():
        shutil.rmtree(store.cells / key)
    outdated = changed or former.numerics != study.numerics
    if outdated and (store.outputs() or any(map(store.spans, needed))):
        kept = _set_aside(store)
        store.declare(study)
        _carry_over(kept, former, store, study, points, changed)
    elif study != earlier:
        store.clear_report()
        store.declare(study)


def _in_format_1(points: Sequence[Point[Scenario]], earlier: Manifest) -> list[PointKeys]:
    known = {point.keys[WORLD] for point in earlier.points}
    every_files = fingerprint.data_files(point.scenario for point in points)
    found = []
    for point, files in zip(points, every_files, strict=True):
        key = in_earlier_study(point.scenario, point.methods, files, known, earlier.attrs)
        found.append(PointKeys(format_1.keys(key), point.scenario.draws))
    return found


def _in_release_0_2(points: Sequence[Point[Scenario]]) -> list[PointKeys]:
    every_files = fingerprint.data_files(point.scenario for point in points)
    return [
        PointKeys(released.of_cells(point.scenario, point.methods, files), point.scenario.draws)
        for point, files in zip(points, every_files, strict=True)
    ]


def _set_aside(store: Folder) -> Folder:
    """Move the whole earlier study into a folder of its own, where it can still be opened."""
    names = (f"earlier-{number}" for number in itertools.count(1))
    target = next(path for name in names if not (path := store.folder / name).exists())
    target.mkdir()
    for path in (*store.outputs(), store.cells):
        path.rename(target / path.name)
    return Folder(target)


def _carry_over(
    kept: Folder,
    former: Manifest,
    store: Folder,
    study: Manifest,
    points: Sequence[Point[Scenario]],
    changed: set[str],
) -> None:
    """Copy back the cells whose numbers this netsim would give too, and say why not the others."""
    dropped: dict[str, dict[str, None]] = {}
    carried = False
    for number, (point, (keys, _)) in enumerate(zip(points, study.points, strict=True)):
        methods = {str(method.label): method for method in point.methods}
        known: dict[tuple[str, bool, str], list[str]] = {}
        for label, cell, versions in kept.stored(former, number):
            question = label, cell.diverged, str(versions)
            if question not in known:
                case = corrections.Case(point.scenario, methods.get(label), cell.diverged)
                numerics = former.numerics or format_1.numerics(versions)
                known[question] = corrections.since(numerics, case)
            reasons = list(known[question])
            if label in changed and not reasons:
                reasons.append(_CHANGED)
            for reason in reasons:
                dropped.setdefault(reason, {})[label or "truth and links"] = None
            if not reasons:
                store.put(study, keys[label], cell, versions)
                carried = True
    tell(f"The earlier results are kept in {kept.folder}.")
    for reason, labels in dropped.items():
        tell(f"Computing {some(labels)} again: {reason}.")
    if carried and former.format_version == 1:
        tell(format_1.LACKS_VARIABLES)


def _conflict(
    study: Manifest,
    earlier: Manifest | None,
    needed: Mapping[str, int],
    foreign: int,
    outputs: bool,
) -> str | None:
    if not (foreign or outputs):
        return None
    if earlier is None:
        return "of another kind"
    if set(earlier.axes) != set(study.axes):
        return f"that vary {' and '.join(earlier.axes) or 'nothing'}"
    shared = any(keys[WORLD] in needed for keys, _ in earlier.points)
    if shared and not foreign:
        return None
    differences = some(list(_differences(earlier, study, shared)) or ["your code has changed"], 4)
    if not shared:
        return f"of another study: {differences}"
    return f"with {counted(foreign, 'cell')} that this study lacks: {differences}"


def _differences(earlier: Manifest, study: Manifest, same_world: bool) -> Iterator[str]:
    """What the earlier study has that this one has not. More of anything is no difference."""
    for key, values in earlier.axes.items():
        now = list(map(fingerprint.as_data, study.axes[key]))
        if gone := [value for value in values if fingerprint.as_data(value) not in now]:
            yield f"{key} no longer lists {some(gone, 3)}"
    was, described = (json.loads(own.attrs["scenario"]) for own in (earlier, study))
    if "draws" not in study.axes and described["draws"] < was["draws"]:
        yield f"draws was {was['draws']} and is {described['draws']}"
    old, new = ({entry["label"]: entry for entry in own["protocols"]} for own in (was, described))
    for label in old.keys() - new.keys():
        yield f"the protocol {label} is no longer listed"
    for name, content in earlier.files.items():
        if study.files.get(name, content) != content:
            yield f"the content of {name} has changed"
    ignored = ["sweep", "draws", "precision", "detail", "format", *study.axes]
    for own, protocols in (was, old), (described, new):
        own["protocols"] = {label: protocols[label] for label in old if label in new}
    changes = list(_changes(was, described, "", ignored, earlier.format_version == 1))
    yield from changes
    if same_world and not changes and earlier.axes == study.axes:
        for label, key in earlier.points[0][0].items():
            if label != WORLD and study.points[0][0].get(label, key) != key:
                yield f"the code of {label} has changed"


def _changes(
    old: Any, new: Any, key: str, ignored: Sequence[str], fewer_keys: bool
) -> Iterator[str]:
    """The settings that differ. With `fewer_keys`, those that `old` did not know are left out."""
    if key in ignored:
        return
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old if fewer_keys else old | new:
            inner = f"{key}.{name}" if key else name
            yield from _changes(old.get(name), new.get(name), inner, ignored, fewer_keys)
    elif fingerprint.as_data(old) != fingerprint.as_data(new):
        was, now = ("not set" if value is None else brief(value) for value in (old, new))
        yield f"{key} was {was} and is {now}"
