"""A cell as a file: a zip archive of NumPy arrays, whose checksums cover all of it."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from netsim.engine.block import EVENT
from netsim.files.writing import replacing
from netsim.results import disk
from netsim.results.cell import WORLD, Cell
from netsim.results.dataset import FORMAT_VERSION
from netsim.results.layout import Extent

_WORLD_IN_FORMAT_1 = ("truth", "alive", "component_size", "fiedler", "outage")


def write_cell(path: Path, cell: Cell, stamp: Mapping[str, Any]) -> None:
    """`stamp` says whose cell it is and what computed it."""
    about = {
        "format_version": FORMAT_VERSION,
        **stamp,
        "draws": [cell.draws.start, cell.draws.stop],
        "extent": cell.extent,
        "random_links": cell.random_links,
        "notes": cell.notes,
        "arrays": list(cell.arrays),
        "digest": list(cell.reductions),
        "events": cell.events is not None,
    }
    arrays = cell.arrays | {"/".join(key): values for key, values in cell.reductions.items()}
    arrays |= {} if cell.events is None else {"events": cell.events}
    # A cell that a power cut damages fails its checksums, and is computed again.
    with replacing(path, durable=False) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("cell.json", json.dumps(about))
        for name, values in arrays.items():
            values = np.ascontiguousarray(values)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = np.lib.format.header_data_from_array_1_0(values)
                np.lib.format.write_array_header_1_0(member, header)
                member.write(values.reshape(-1).view(np.uint8).data)  # np.save would copy it


@contextmanager
def _opened(path: Path) -> Iterator[tuple[dict[str, Any], Callable[[str], Any]]]:
    with zipfile.ZipFile(path) as archive:
        about = json.loads(archive.read("cell.json"))
        disk.require_version(about["format_version"], FORMAT_VERSION, path)
        yield about, lambda name: np.load(io.BytesIO(archive.read(f"{name}.npy")))


def read_cell(path: Path) -> tuple[Cell, dict[str, Any]]:
    """The cell, and its description with the stamp."""
    with _opened(path) as (about, read):
        cell = Cell(
            range(*about["draws"]),
            about["extent"],
            about["random_links"],
            {name: read(name) for name in about["arrays"]},
            read("events") if about["events"] else None,
            about["notes"],
            {(name, ending): read(f"{name}/{ending}") for name, ending in about["digest"]},
        )
    return cell, about


def read_format_1(path: Path) -> tuple[dict[str, Cell], dict[str, Any]]:
    """There, a file holds one draw of all protocols. Returns a cell by label."""
    with _opened(path) as (about, read):
        arrays = {name: read(name) for name in about["arrays"]}
        log = read("events") if about["events"] else None
    draw, notes = about["cell"][1], about["notes"]
    extent: Extent = {
        "step": len(arrays["truth"]),
        "node": about["nodes"],
        "state": arrays["truth"].shape[1],
        "run": arrays["closeness_by_run"].shape[1],
        "entry": ["xx", "xy", "yy"],
    }
    shared = range(draw, draw + 1), extent, about["random_links"]
    world = {name: arrays.pop(name)[None] for name in _WORLD_IN_FORMAT_1}
    cells = {WORLD: Cell(*shared, world, None, [n for n in notes if " diverged: " not in n])}
    for number, label in enumerate(about["protocols"]):
        events = None
        if log is not None:
            rows = log[log["protocol"] == number]
            events = np.zeros(len(rows), EVENT)
            for name in EVENT.names or ():
                events[name] = draw if name == "draw" else rows[name]
        own = {name: values[number][None] for name, values in arrays.items()}
        said = [note for note in notes if note.startswith(f"{label} diverged: ")]
        cells[label] = Cell(*shared, own | {"alive": world["alive"]}, events, said)
    return cells, about
