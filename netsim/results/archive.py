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

from netsim.files.writing import replacing
from netsim.results import disk
from netsim.results.cell import Cell
from netsim.results.dataset import FORMAT_VERSION
from netsim.results.layout import Values
from netsim.results.reductions import Reduction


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
        "digest": list(cell.reductions),  # the format's word for them
        "events": cell.events is not None,
    }
    arrays = cell.arrays | {"/".join(key): values for key, values in cell.reductions.items()}
    if cell.events is not None:
        arrays["events"] = cell.events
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
def opened(path: Path) -> Iterator[tuple[dict[str, Any], Callable[[str], Values]]]:
    """The file's description, and a function that reads one of its arrays."""
    with zipfile.ZipFile(path) as archive:
        about = json.loads(archive.read("cell.json"))
        disk.require_version(about["format_version"], FORMAT_VERSION, path)
        yield about, lambda name: np.load(io.BytesIO(archive.read(f"{name}.npy")))


def read_cell(path: Path) -> tuple[Cell, dict[str, Any]]:
    """The cell, and its description with the stamp."""
    with opened(path) as (about, read):
        cell = Cell(
            range(*about["draws"]),
            about["extent"],
            about["random_links"],
            {name: read(name) for name in about["arrays"]},
            read("events") if about["events"] else None,
            about["notes"],
            {Reduction(*key): read("/".join(key)) for key in about["digest"]},
        )
    return cell, about
