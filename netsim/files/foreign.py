"""Formats that netsim does not read: how each is known, and how a user converts it."""

import re

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError

_XML = rb"(?s)(?:\xef\xbb\xbf)?(?:\s|<\?.*?\?>|<!--.*?-->)*+<"
_SIGNATURES = {
    rb"PK\x03\x04": "a zip archive (such as .ods or .npz); unpack it, or save it as CSV or .npy",
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel workbook; save it as .xlsx or CSV",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "an archive that is not gzip; unpack it",
    rb"\x89HDF": "an HDF5 file; save it as CSV or .npy",
    rb"ARROW1\0": "an Arrow or Feather file; save it as Parquet or CSV",
    rb"\x80[\x02-\x05]": "a pickle, which netsim never loads; save it as text or .npy",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with git lfs pull",
    rb"#ROSBAG V": "a ROS bag; export a topic with rostopic echo -b FILE -p /TOPIC > log.csv",
    rb"\x89MCAP": "an MCAP file, as ROS 2 records; export a topic as CSV, for example with "
    "PlotJuggler",
    rb"SQLite format 3\0": "an SQLite database; export a table with sqlite3 -header -csv FILE "
    '"select * from TABLE", or a topic of a ROS 2 bag as CSV, for example with PlotJuggler',
    _XML + rb"gpx\b": "a GPX file; convert it with ogr2ogr -f CSV log.csv FILE track_points "
    "-lco GEOMETRY=AS_XY -select time",
    _XML + rb"(?:fcd-export|netstate|net|routes)[\s>]": "SUMO's XML; convert its FCD output to "
    "waypoints with traceExporter.py --fcd-input FILE --ns2mobility-output moves.tcl",
}
"""By the pattern of its first bytes."""

NMEA_SENTENCE = r"(?:.*\n){0,5}.*\$[A-Z]{2}(?:GGA|RMC|GLL|GNS|GSA|GSV|VTG|ZDA),"
NMEA = "NMEA sentences; convert them to a CSV file of time, lon, lat, for example with pynmea2"
KITTI = (
    "KITTI's poses, which have no times; make a table of the times in times.txt and the columns "
    "4, 8 and 12, which are the camera's x, y and z"
)
BONNMOTION = "BonnMotion's movements; convert them to ns-2's format with bm NSFile -f NAME"


def refuse_by_signature(data: bytes, name: str) -> None:
    for start, kind in _SIGNATURES.items():
        if re.match(start, data[:100_000]):
            raise InputError(f"{name}: expected a format that netsim reads, found {kind}")


def is_kitti(rows: list[Array]) -> bool:
    """Each row is a matrix of 3 by 4: a rotation, and a place beside it."""
    if any(len(row) != 12 for row in rows):
        return False
    rotations = np.reshape(rows, (-1, 3, 4))[:, :, :3]
    return bool(np.allclose(rotations @ rotations.mT, np.eye(3), atol=1e-3))


def is_bonnmotion(rows: list[Array]) -> bool:
    """Each row is all of a node's waypoints: time, x, y and perhaps z, again and again."""

    def are_waypoints(size: int) -> bool:
        rising = (len(row) % size == 0 and (np.diff(row[::size]) >= 0).all() for row in rows)
        return all(rising) and max(map(len, rows)) > size

    return are_waypoints(3) or are_waypoints(4)
