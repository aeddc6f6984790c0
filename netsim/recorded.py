"""The `[measurements]` table: recorded data in place of simulated."""

from dataclasses import dataclass

from netsim.files.source import FileSetting, Folder
from netsim.fusion.kernels import Array
from netsim.settings import NodeIndex, Settings


class Measurements(Settings):
    file: FileSetting
    truth: FileSetting | None = None


@dataclass(frozen=True, eq=False)
class Recording:
    steps: int
    rows: dict[int, list[tuple[int, Array]]]
    """By step: (node, z), where z joins the node's sensors in order and NaN is a missing value."""
    truth: Array | None
    """A row per step of the leading states; NaN outside the recorded time."""


def load_recording(
    measurements: Measurements,
    nodes: NodeIndex,
    sizes: list[int],
    dt: float,
    steps: int | None,
    folder: Folder,
) -> Recording:
    """`sizes` is each node's number of measured components."""
    raise NotImplementedError
