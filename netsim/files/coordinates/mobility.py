"""ns-2's mobility files, which BonnMotion, SUMO and setdest write too."""

import math
import re
from collections import defaultdict

from netsim import limits
from netsim.errors import InputError, brief

_NUMBER = r"([+-]?(?:\d{1,20}\.?\d*|\.\d+)(?:e[+-]?\d\d?)?)"
_COMMAND = re.compile(
    rf'(?:\$ns_?\s+at\s+{_NUMBER}\s+"\s*)?\\?\$node_\((\d+)\)\s+'
    rf'(?:set\s+([xyz])_\s+{_NUMBER}|setdest\s+{_NUMBER}\s+{_NUMBER}\s+{_NUMBER})\s*"?\s*;?',
    re.IGNORECASE,
)

_Track = list[list[float]]
"""Rows of time, x, y and z."""


def is_mobility(text: str) -> bool:
    return re.search(r"(?i)\$node_\(\d", text[:100_000]) is not None


def read_mobility(text: str) -> dict[str, _Track]:
    """By node, its waypoints. They have a height only if some node leaves the ground."""
    limits.at_most(text.count("\n"), limits.FILE_LINES, "lines", "use a part of the file")
    starts: dict[str, list[float]] = defaultdict(lambda: [0.0, math.nan, math.nan, 0.0])
    orders: dict[str, list[tuple[float, int, list[float]]]] = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        if not (line := line.partition("#")[0].strip()) or "$god_" in line:  # its hop counts
            continue
        if not (match := _COMMAND.fullmatch(line)) or float(match[7] or 0) < 0:
            raise InputError(
                f"line {number}: expected ns-2's set X_, Y_ or Z_, or setdest with x, y and a "
                f"speed, found {brief(line)}"
            )
        time, node, axis, value, *goal = match.groups()
        start, column = starts[node], " xyz".index(axis.lower()) if axis else 0
        if column and not float(time or 0):
            start[column] = float(value)
        else:
            orders[node].append(
                (float(time or 0), column, [*map(float, [value] if axis else goal)])
            )
    tracks = {}
    for node, start in starts.items():
        if any(map(math.isnan, start)):
            raise InputError(f"node {node}: expected set X_ and set Y_ for its start, found none")
        tracks[node] = track = [start]
        for order in sorted(orders[node], key=lambda order: order[0]):
            _obey(track, *order)
    if any(row[3] for track in tracks.values() for row in track):
        return tracks
    return {node: [row[:3] for row in track] for node, track in tracks.items()}


def _obey(track: _Track, time: float, column: int, values: list[float]) -> None:
    """An order ends the move under way. With a `column` it is a jump, and else a new move."""
    if len(track) > 1 and track[-2][0] <= time < track[-1][0]:
        goal, last = track.pop(), track[-1]
        if share := (time - last[0]) / (goal[0] - last[0]):
            between = (a + share * (b - a) for a, b in zip(last[1:], goal[1:], strict=True))
            track.append([time, *between])
    elif time > track[-1][0]:
        track.append([time, *track[-1][1:]])
    here = track[-1]
    if column:
        before = math.nextafter(time, -math.inf)
        if len(track) > 1 and track[-2][0] < before:
            track.insert(-1, [before, *here[1:]])
        here[column] = values[0]
    elif values[2] and (end := time + math.dist(here[1:3], values[:2]) / values[2]) > here[0]:
        track.append([end, *values[:2], here[3]])
