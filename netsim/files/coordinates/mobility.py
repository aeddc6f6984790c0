"""ns-2's mobility files, which BonnMotion, SUMO and setdest write too."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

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
_COLUMNS = {"x": 1, "y": 2, "z": 3}


class _Move(NamedTuple):
    time: float
    goal: list[float]
    speed: float


class _Jump(NamedTuple):
    time: float
    column: int
    value: float


_Order = _Move | _Jump


def is_mobility(text: str) -> bool:
    return re.search(r"(?i)\$node_\(\d", text[:100_000]) is not None


def read_mobility(text: str) -> dict[str, _Track]:
    """By node, its waypoints. They have a height only if some node leaves the ground."""
    limits.at_most(text.count("\n"), limits.FILE_LINES, "lines", "use a part of the file")
    starts: dict[str, list[float]] = defaultdict(lambda: [0.0, math.nan, math.nan, 0.0])
    orders: dict[str, list[_Order]] = defaultdict(list)
    for number, text_line in enumerate(text.split("\n"), 1):
        line = text_line.partition("#")[0].strip()
        if not line or "$god_" in line:  # its hop counts
            continue
        match = _COMMAND.fullmatch(line)
        if not match or float(match[7] or 0) < 0:  # a negative speed
            raise InputError(
                f"line {number}: expected ns-2's set X_, Y_ or Z_, or setdest with x, y and a "
                f"speed, found {brief(line)}"
            )
        at, node, axis, value, x, y, speed = match.groups()
        time = float(at or 0)
        start = starts[node]
        if axis is None:
            orders[node].append(_Move(time, [float(x), float(y)], float(speed)))
        elif time:
            orders[node].append(_Jump(time, _COLUMNS[axis.lower()], float(value)))
        else:
            start[_COLUMNS[axis.lower()]] = float(value)
    tracks = {}
    for node, start in starts.items():
        if any(map(math.isnan, start)):
            raise InputError(f"node {node}: expected set X_ and set Y_ for its start, found none")
        tracks[node] = track = [start]
        for order in sorted(orders[node], key=lambda order: order.time):
            _obey(track, order)
    if any(row[3] for track in tracks.values() for row in track):
        return tracks
    return {node: [row[:3] for row in track] for node, track in tracks.items()}


def _obey(track: _Track, order: _Order) -> None:
    _stop_at(track, order.time)
    here = track[-1]
    if isinstance(order, _Jump):
        before = math.nextafter(order.time, -math.inf)
        if len(track) > 1 and track[-2][0] < before:
            track.insert(-1, [before, *here[1:]])
        here[order.column] = order.value
    elif order.speed:
        arrival = order.time + math.dist(here[1:3], order.goal) / order.speed
        if arrival > here[0]:
            track.append([arrival, *order.goal, here[3]])


def _stop_at(track: _Track, time: float) -> None:
    """Let the track end at this time, which cuts short any move under way."""
    if len(track) > 1 and track[-2][0] <= time < track[-1][0]:
        goal = track.pop()
        last = track[-1]
        share = (time - last[0]) / (goal[0] - last[0])
        if share:
            between = (a + share * (b - a) for a, b in zip(last[1:], goal[1:], strict=True))
            track.append([time, *between])
    elif time > track[-1][0]:
        track.append([time, *track[-1][1:]])
