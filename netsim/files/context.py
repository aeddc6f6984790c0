"""What all the files of one scenario share."""

from dataclasses import dataclass

from netsim.files.coordinates.projection import Projection
from netsim.files.source import DataFolder
from netsim.files.times.timeline import Timeline


@dataclass(frozen=True)
class FileContext:
    """Where the files are, and the one clock and the one plane that their contents are put on."""

    folder: DataFolder
    timeline: Timeline
    projection: Projection
