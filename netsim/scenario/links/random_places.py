"""The network's `area`, `speed`, `pause` and `mobile`: nodes that each draw places anew."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import PlainValidator

from netsim.channels.mobility import Area, Pace
from netsim.channels.places import Places, RandomPlaces, Tracks
from netsim.errors import InputError, SettingError, brief, some, under
from netsim.settings import NodeIndex, listed, plain

if TYPE_CHECKING:
    from netsim.scenario.links.network import Network

_SMALLEST, _LARGEST = 1e-50, 1e50
"""Between them, no square or ratio of lengths and speeds overflows."""

_MOST_LEGS = 1000
"""In one step, on average. Each leg is simulated."""


def _two_above_zero(value: object, form: str) -> tuple[float, float]:
    numbers = listed(value)
    if not isinstance(numbers, list) or [*map(_is_number, numbers)] != [True, True]:
        raise InputError(f"expected {form}, found {brief(value)}")
    for number in numbers:
        if number <= 0:
            raise InputError(f"expected numbers above 0, found {number:g}")
        if not _SMALLEST <= number <= _LARGEST:
            raise InputError(f"expected numbers from {_SMALLEST} to {_LARGEST}, found {number:g}")
    return float(numbers[0]), float(numbers[1])


def _is_number(value: object) -> bool:
    number = plain(value)
    return type(number) is int or (type(number) is float and math.isfinite(number))


def _area(value: object) -> tuple[float, float]:
    return _two_above_zero(value, "[width, height]")


def _speed(value: object) -> float | tuple[float, float]:
    """With a lowest speed of 0, nodes would in the end all be stuck on slow legs."""
    form = "a speed, or [low, high]"
    if _is_number(value):
        return _two_above_zero([value, value], form)[0]
    low, high = _two_above_zero(value, form)
    if low > high:
        raise InputError(f"expected [low, high] with low at most high, found [{low:g}, {high:g}]")
    return low, high


AreaSetting = Annotated[tuple[float, float], PlainValidator(_area)]
SpeedSetting = Annotated[float | tuple[float, float], PlainValidator(_speed)]


def with_random_places(given: Places | None, network: Network, index: NodeIndex) -> Places | None:
    """The given places, and random ones for all other nodes if there is an area."""
    if network.speed is None:
        network.refuse(("pause", "mobile"), "has no effect without speed")
    if network.area is None:
        network.refuse(("speed",), "needs an area to move in")
        return given
    given = given or Places(np.full((len(index), 2), np.nan))
    if given.fixed.shape[1] != 2:
        problem = f"needs positions with 2 coordinates, found {given.fixed.shape[1]}"
        raise SettingError(("area",), problem)
    unplaced = np.flatnonzero(np.isnan(given.at(0.0)[:, 0])).tolist()
    if not unplaced:
        raise SettingError(
            ("area",), "has no effect, as every node has a position; list the others in nodes"
        )

    mobile = _mobile(network, index, unplaced)
    random = RandomPlaces(
        Area(*network.area),
        standing={node: index.nodes[node] for node in unplaced if node not in mobile},
        mobile={node: index.nodes[node] for node in unplaced if node in mobile},
        pace=_pace(network),
    )
    places = replace(given, random=random)
    fixed = given.fixed.copy()
    fixed[unplaced] = Tracks(places, seed=0, draws=[0]).at(0.0)[unplaced, :, 0]
    return replace(places, fixed=fixed)


def _mobile(network: Network, index: NodeIndex, unplaced: list[int]) -> set[int]:
    if network.speed is None:
        return set()
    if network.mobile is None:
        return set(unplaced)
    with under("mobile"):
        mobile = set(index.select(network.mobile))
        if placed := sorted(mobile - set(unplaced)):
            raise InputError(
                "a mobile node starts at a random place, but these have a position or waypoints: "
                f"{some(index.nodes[node] for node in placed)}"
            )
    return mobile


def _pace(network: Network) -> Pace | None:
    speed = network.speed
    if speed is None:
        return None
    slowest, fastest = speed if isinstance(speed, tuple) else (speed, speed)
    return Pace(slowest, fastest, network.pause or 0.0)


def check_pace(places: Places | None, dt: float) -> None:
    if not (places and places.random and places.random.pace):
        return
    legs = dt / places.random.pace.seconds_per_leg(places.random.area)
    if legs > _MOST_LEGS:
        raise SettingError(
            ("speed",),
            f"expected at most {_MOST_LEGS:,} waypoints in a step of {dt:g} s, found {legs:.3g}; "
            "check the units of speed and area",
        )
