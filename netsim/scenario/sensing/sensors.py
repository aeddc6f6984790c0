"""The `[[sensors]]` tables: what each node measures."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import PlainValidator

from netsim.errors import InputError, SettingError, brief, under
from netsim.scenario.sensing.flaws import FlawKeys
from netsim.scenario.values.accepted import (
    Boolean,
    MatrixByStep,
    NodeChoice,
    NodeIds,
    Number,
    Numbers,
    Whole,
)
from netsim.settings import (
    Flag,
    Key,
    Natural,
    OptionalKey,
    PlainKey,
    Positive,
    Selection,
    declare,
    listed,
    node_id,
    scenario_table,
)


def _targets(value: object) -> tuple[str, ...] | Literal["nodes", "landmarks"]:
    if isinstance(value, str) and value in ("nodes", "landmarks"):
        return "nodes" if value == "nodes" else "landmarks"
    given = listed(value)
    if not isinstance(given, list) or not given:
        raise InputError(f'expected "nodes", "landmarks" or a list of ids, found {brief(value)}')
    ids = tuple(map(node_id, given))
    if len(set(ids)) < len(ids):
        raise InputError(f"expected different ids, found {brief(value)}")
    return ids


_Targets = Annotated[tuple[str, ...] | Literal["nodes", "landmarks"], PlainValidator(_targets)]


@scenario_table("sensors.0")
class Sensor(FlawKeys):
    """What a node measures: z = H x + v, where the noise v has the covariance R.

    For a nonlinear sensor, give a `kind` or your own `h` in place of `H`. The keys `true_h`,
    `true_R`, `correlation`, `outliers`, `faults`, `resolution` and `reading` change the simulated
    readings, in this order, and the filters are not told.
    """

    nodes: OptionalKey[Selection, NodeChoice] = declare(
        'The nodes that have this sensor, or `"all"`. Leave it out in a dict by node.', default=None
    )
    H: OptionalKey[Any, MatrixByStep] = declare(
        "The measurement matrix, or a function of the step that returns it.", default=None
    )
    R: Key[Any, MatrixByStep] = declare(
        "The noise covariance: a matrix, a list of variances, one variance for all components, "
        "or a function of the step."
    )
    kind: PlainKey[Literal["linear", "range", "bearing", "receptor", "offset", "range_bearing"]] = (
        declare(
            '`"range"` is the distance from the node\'s position to the target. `"bearing"` is the '
            'direction to it, in radians anticlockwise from the first axis. `"receptor"` is the '
            "dispersion model's plume at the grid node nearest to the node's (x, y, z); without "
            "such positions, at the model's nine receptors. A [team](teams.md#sensors) also has "
            '`"offset"` and `"range_bearing"`.',
            default="linear",
        )
    )
    of: OptionalKey[_Targets, NodeIds | Literal["nodes", "landmarks"]] = declare(
        'In a [team](teams.md#sensors), what it takes a reading of: `"nodes"`, `"landmarks"` or a '
        "list of ids. Without it, the sensor reads its own node's state.",
        default=None,
    )
    h: PlainKey[Callable[..., Any] | None] = declare(
        "Your own function from one state vector to the reading without noise. It also gets the "
        "[`step` and its node's `position`](world.md#sensors-that-depend-on-time-or-place), if it "
        "names them.",
        default=None,
    )
    jacobian: PlainKey[Callable[..., Any] | None] = declare(
        "The Jacobian of `h` at a state. It may name `step` and `position` too. Without it, "
        "central differences stand in.",
        default=None,
    )
    vectorized: OptionalKey[Flag, Boolean] = declare(
        "Whether `h`, `jacobian` and `true_h` take "
        "[many states at once](world.md#nonlinear-dynamics), as columns.",
        default=None,
    )
    angles: OptionalKey[tuple[Natural, ...], Iterable[Whole]] = declare(
        "The components of `h` that are angles, and wrap at ±π.", default=None
    )
    states: OptionalKey[tuple[Natural, ...], Iterable[Whole]] = declare(
        "The states that hold the target's position; by default the group `position`, or else "
        "the first ones.",
        default=None,
    )
    sensing_range: OptionalKey[Positive, Number] = declare(
        "There is no reading while the true target is further away than this.", default=None
    )
    bias: OptionalKey[Any, Numbers] = declare(
        "It is subtracted from [recorded values](files.md#values), after `scale`. Without a "
        "recording it has no effect, and gets a warning.",
        default=None,
    )
    scale: OptionalKey[Any, Numbers] = declare(
        "Recorded values are multiplied by it. Without a recording it has no effect, and gets a "
        "warning.",
        default=None,
    )


def _sensors(value: object) -> Sensor | tuple[Sensor, ...]:
    if isinstance(value, list | tuple):
        return tuple(_sensor(item, number) for number, item in enumerate(value))
    return _sensor(value)


def _sensor(value: object, *key: object) -> Sensor:
    with under(*key):
        if not isinstance(value, Sensor | Mapping):
            raise InputError(f"expected a sensor's table, found {brief(value)}")
        return value if isinstance(value, Sensor) else Sensor(**value)


def _table(value: object) -> Any:
    if not isinstance(value, Mapping):
        if not isinstance(value, list | tuple):
            raise InputError(f"expected a list of sensors or a dict by node, found {brief(value)}")
        return _sensors(value)
    R = value.get("R", {})  # a node of that name, or the key of one table
    if not isinstance(R[0] if isinstance(R, list | tuple) and R else R, Sensor | Mapping):
        raise InputError("expected a list of tables: write [[sensors]], with two brackets")
    by_node = {}
    for node, sensors in value.items():
        with under(node):
            if node_id(node) in by_node:
                raise InputError("this node is listed twice")
            by_node[node_id(node)] = _sensors(sensors)
    return by_node


SensorTables = Annotated[
    tuple[Sensor, ...] | dict[str, Sensor | tuple[Sensor, ...]], PlainValidator(_table)
]


class SensorEntry(NamedTuple):
    key: int | str
    """Its number in the list of sensors, or its node in the dict."""
    sensor: Sensor
    nodes: Selection


def entries(tables: SensorTables) -> Iterator[SensorEntry]:
    """Each sensor in order, whether they were given as a list or by node."""
    if not isinstance(tables, dict):
        for number, sensor in enumerate(tables):
            if sensor.nodes is None:
                raise SettingError((number, "nodes"), "this key is required")
            yield SensorEntry(number, sensor, sensor.nodes)
        return
    for node, sensors in tables.items():
        for sensor in sensors if isinstance(sensors, tuple) else (sensors,):
            with under(node):
                sensor.refuse(("nodes",), "the dict's key already names the node")
            yield SensorEntry(node, sensor, (node,))


def angle_components(sensor: Sensor, size: int) -> tuple[int, ...]:
    """Which of the `size` components of its own `h` are angles."""
    angles = sensor.angles or ()
    if max(angles, default=0) >= size:
        raise SettingError(("angles",), f"expected components below {size}, found {max(angles)}")
    return angles
