"""Its cells: cells/KEY/DRAW.npz holds one draw of all protocols, under its point's fingerprint."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from netsim.channels.traffic import EVENT
from netsim.experiments.provenance.corrections import random_streams
from netsim.results import archive
from netsim.results.cell import WORLD, Cell
from netsim.results.layout import Events, Extent

LACKS_VARIABLES = (
    "Reused cells lack the variables that netsim has gained since, so these stay empty "
    "for their points and protocols. A new folder gets them all."
)

_OF_THE_WORLD = ("truth", "alive", "component_size", "fiedler", "outage")
_STREAMS = "dc075562f8901d15"
"""The random streams of NumPy 2.0 to 2.4."""


def numerics(versions: Mapping[str, str]) -> dict[str, Any]:
    """What `corrections.numerics` would have given under these versions. It was not recorded."""
    same_numpy = versions.get("numpy") == np.__version__
    return {"revision": 0, "streams": random_streams() if same_numpy else _STREAMS}


def keys(fingerprint: str) -> dict[str, str]:
    """A point's one fingerprint, in the form of a manifest's fingerprints by label."""
    return {WORLD: str(fingerprint)}


def read(path: Path) -> tuple[dict[str, Cell], dict[str, Any]]:
    """A cell by label, and the file's description."""
    with archive.opened(path) as (about, read_array):
        arrays = {name: read_array(name) for name in about["arrays"]}
        log = read_array("events") if about["events"] else None
    draw = about["cell"][1]
    draws = range(draw, draw + 1)
    extent: Extent = {
        "step": len(arrays["truth"]),
        "node": about["nodes"],
        "state": arrays["truth"].shape[1],
        "run": arrays["closeness_by_run"].shape[1],
        "entry": ["xx", "xy", "yy"],
    }
    world = {name: arrays.pop(name)[None] for name in _OF_THE_WORLD}
    notes = [note for note in about["notes"] if " diverged: " not in note]
    cells = {WORLD: Cell(draws, extent, about["random_links"], world, None, notes)}
    for number, label in enumerate(about["protocols"]):
        own = {name: values[number][None] for name, values in arrays.items()}
        own["alive"] = world["alive"]
        events = None if log is None else _events(log[log["protocol"] == number], draw)
        notes = [note for note in about["notes"] if note.startswith(f"{label} diverged: ")]
        cells[label] = Cell(draws, extent, about["random_links"], own, events, notes)
    return cells, about


def _events(rows: Events, draw: int) -> Events:
    events = np.zeros(len(rows), EVENT)
    for name in EVENT.names or ():
        events[name] = draw if name == "draw" else rows[name]
    return events
