"""The `[[sensors]]` tables: what each node measures."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from netsim.arrays import Array, Mask
from netsim.channels.topology import Places
from netsim.engine.plan import Fixed, Mount, SystemModel
from netsim.errors import InputError, SettingError, brief, under, warn
from netsim.files.logs.readings import Component
from netsim.fusion.nonlinear import Function
from netsim.fusion.sensors import SensorModel, bearing_from, range_from
from netsim.scenario.motion import plume
from netsim.scenario.sensing.flaws import FlawKeys, build_flaws, inside, polygon
from netsim.scenario.values import matrices
from netsim.scenario.values.accepted import (
    Boolean,
    MatrixByStep,
    NodeChoice,
    Number,
    Numbers,
    Whole,
)
from netsim.scenario.values.functions import of_the_step, on_columns
from netsim.scenario.values.timetable import Timetable, Varying
from netsim.settings import (
    Flag,
    Key,
    Natural,
    NodeIndex,
    OptionalKey,
    PlainKey,
    Positive,
    Selection,
    declare,
    node_id,
    scenario_table,
)


@scenario_table("sensors.0")
class Sensor(FlawKeys):
    """What a node measures: z = H x + v, where the noise v has the covariance R.

    For a nonlinear sensor, give a `kind` or your own `h` in place of `H`. The keys `true_R`,
    `outliers`, `faults`, `resolution` and `reading` change the simulated readings, in this order,
    and the filters are not told.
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
    kind: PlainKey[Literal["linear", "range", "bearing", "receptor"]] = declare(
        '`"range"` is the distance from the node\'s position to the target. `"bearing"` is the '
        'direction to it, in radians anticlockwise from the first axis. `"receptor"` is the '
        "dispersion model's plume at the grid node nearest to the node's (x, y, z); without "
        "such positions, at the model's nine receptors.",
        default="linear",
    )
    h: PlainKey[Callable[[Any], Any] | None] = declare(
        "Your own function from one state vector to the reading without noise.", default=None
    )
    jacobian: PlainKey[Callable[[Any], Any] | None] = declare(
        "The Jacobian of `h` at a state. Without it, central differences stand in.", default=None
    )
    vectorized: OptionalKey[Flag, Boolean] = declare(
        "Whether `h` and `jacobian` take [many states at once](world.md#nonlinear-dynamics), as "
        "columns.",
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


def build_sensors(
    tables: SensorTables | None,
    nodes: NodeIndex,
    system: SystemModel,
    places: Places | None,
    timetable: Timetable,
) -> list[Mount]:
    if tables is None:
        if system.receptor is None:
            raise InputError("this key is required; give an empty list to run without sensors")
        tables = (Sensor(nodes="all", kind="receptor", R=plume.R),)
    mounts: list[Mount] = []
    for key, sensor, selection in entries(tables):
        with under(*key):
            with under("nodes"):
                hosts = nodes.select(selection)
            mounts += _Builder(sensor, key, nodes, system, places, timetable).mounts(hosts)
    return mounts


def components(
    tables: SensorTables | None, nodes: NodeIndex, mounts: list[Mount], names: Sequence[str | None]
) -> list[list[Component]]:
    """For each node, the values of its sensors in order. `names` are those of the states."""
    given = [(k, s) for k, s, hosts in entries(tables or ()) for _ in nodes.select(hosts)]
    found: list[list[Component]] = [[] for _ in nodes.nodes]
    for number, mount in enumerate(mounts):
        key, sensor = given[number] if given else ((), Sensor(kind="receptor", R=plume.R))
        labels: list[str | None] = [None] * mount.size
        if sensor.kind in ("range", "bearing"):
            labels = [sensor.kind]
        elif sensor.H is not None and not callable(sensor.H):
            rows = map(np.flatnonzero, mount.model(1, None).jacobian(np.zeros(len(names))))
            labels = [names[read[0]] if len(read) == 1 else None for read in rows]
        with under(*key, "scale"):
            scale = matrices.array(1 if sensor.scale is None else sensor.scale)
            scale = matrices.vector(scale, mount.size) if scale.ndim else np.full(mount.size, scale)
            if not scale.all():
                raise InputError("expected a factor other than 0")
        found[mount.node] += map(Component, [sensor.kind] * mount.size, labels, scale.tolist())
    return found


def warn_of_unused_corrections(tables: SensorTables | None) -> None:
    for key, sensor, _ in entries(tables or ()):
        for name, neutral in ("bias", 0), ("scale", 1):
            if (value := getattr(sensor, name)) is not None and np.any(
                np.asarray(value) != neutral
            ):
                where = ".".join(map(str, ("sensors", *key, name)))
                hint = "; faults gives those an offset or a gain"
                warn(f"{where} corrects recorded values, and has no effect on simulated ones{hint}")


def entries(tables: SensorTables) -> Iterator[tuple[tuple[object, ...], Sensor, Selection]]:
    if not isinstance(tables, dict):
        for number, sensor in enumerate(tables):
            if sensor.nodes is None:
                raise SettingError((number, "nodes"), "this key is required")
            yield (number,), sensor, sensor.nodes
        return
    for node, sensors in tables.items():
        for sensor in sensors if isinstance(sensors, tuple) else (sensors,):
            with under(node):
                sensor.refuse(("nodes",), "the dict's key already names the node")
            yield (node,), sensor, (node,)


def _linear(H: Varying, R: Varying) -> Callable[[int, Array | None], SensorModel]:
    if H.varies or R.varies:
        return lambda step, place: SensorModel(H.at(step), R.at(step))
    return Fixed(SensorModel(H.first, R.first))


@dataclass(frozen=True)
class _Builder:
    sensor: Sensor
    key: tuple[object, ...]
    nodes: NodeIndex
    system: SystemModel
    places: Places | None
    timetable: Timetable

    def mounts(self, hosts: list[int]) -> list[Mount]:
        sensor = self.sensor
        if sensor.h is None:
            sensor.refuse(("jacobian", "angles", "vectorized"), "has no effect without h")
        elif sensor.kind != "linear":
            raise SettingError(("h",), f'does not go with kind = "{sensor.kind}"')
        if sensor.h is not None or sensor.kind != "linear":
            sensor.refuse(("H",), "does not go with a kind or with h")
        geometric = sensor.kind in ("range", "bearing")
        states = self._position_states(hosts) if geometric or sensor.sensing_range else []
        if not states and sensor.view is None:
            sensor.refuse(("states",), "has no effect without a position to compare with")

        if sensor.kind == "receptor":
            rows, R = self._receptors(hosts), self._noise(1)
            size, models = 1, [_linear(Varying(row[None]), R) for row in rows]
        else:
            size, model = self._geometric(states) if geometric else self._given()
            models = [model] * len(hosts)
        with under("bias"):
            given = np.zeros(size) if sensor.bias is None else matrices.array(sensor.bias)
            bias = matrices.vector(given, size)

        flaws = build_flaws(sensor, ("sensors", *self.key), size, self.timetable)
        sees, looks_at = self._sight(states)
        linear = not (geometric or sensor.h or sees or sensor.reading)
        timing = sensor.every or 1, 1.0 if sensor.detection is None else sensor.detection
        return [
            Mount(host, size, model, bias, linear, sees, *timing, flaws, looks_at)
            for host, model in zip(hosts, models, strict=True)
        ]

    def _sight(self, states: list[int]) -> tuple[Callable[[Array, Any], Mask] | None, list[int]]:
        """Whether the target is in range and in view, and the states that this depends on."""
        reach, corners, n = self.sensor.sensing_range, None, self.system.states
        if self.sensor.view is not None:
            with under("view"):
                corners = polygon(matrices.array(self.sensor.view, self.timetable.folder))
            states = states or self._target(2)
            if len(set(states)) != len(states) or len(states) < 2 or max(states) >= n:
                raise SettingError(
                    ("states",),
                    f"a view needs the two of the {n} states that hold the target's position, "
                    f"found {states}",
                )

        def sees(x: Array, place: Any) -> Mask:
            seen = np.ones(len(x), bool) if corners is None else inside(corners, x[:, states[:2]])
            if reach:
                seen &= np.linalg.norm(x[:, states] - place, axis=1) <= reach
            return seen

        if reach:
            return sees, states
        return (None, []) if corners is None else (sees, states[:2])

    def _varying(self, name: str, value: Any, check: Callable[[Array], Array]) -> Varying:
        return self.timetable.add(("sensors", *self.key, name), value, check)

    def _noise(self, size: int) -> Varying:
        return self._varying("R", self.sensor.R, lambda R: matrices.covariance(R, size, True))

    def _given(self) -> tuple[int, Callable[[int, Array | None], SensorModel]]:
        sensor, n, key = self.sensor, self.system.states, ("sensors", *self.key)
        x0, vectorized = self.system.prior.mean[:, 0].copy(), bool(sensor.vectorized)
        if sensor.h is None:
            if sensor.H is None:
                raise SettingError(("H",), "this key is required without a kind")
            with of_the_step("H", sensor.H, x0):
                H = self._varying("H", sensor.H, lambda H: matrices.matrix(H, None, n))
            return len(H.first), _linear(H, self._noise(len(H.first)))
        own_h, own_jacobian = sensor.h, sensor.jacobian
        with under("h"):
            answer = own_h(x0[:, None] if vectorized else x0)
            size = len(matrices.vector(matrices.array(answer), None))
        angles = sensor.angles or ()
        if max(angles, default=0) >= size:
            raise SettingError(
                ("angles",), f"expected components below {size}, found {max(angles)}"
            )

        h = on_columns((*key, "h"), own_h, (size,), vectorized)
        slope = own_jacobian and on_columns((*key, "jacobian"), own_jacobian, (size, n), vectorized)
        R, function = self._noise(size), Function(h, size, slope or None, angles)
        return size, lambda step, place: SensorModel(function, R.at(step))

    def _geometric(self, states: list[int]) -> tuple[int, Callable[[int, Any], SensorModel]]:
        if self.sensor.kind == "bearing" and len(states) < 2:
            raise SettingError(("kind",), "a bearing needs positions with two coordinates, found 1")
        make = range_from if self.sensor.kind == "range" else bearing_from
        R = self._noise(1)
        return 1, lambda step, place: SensorModel(make(place, states), R.at(step), len(place))

    def _positions(self, hosts: Sequence[int]) -> Array:
        if self.places is None:
            raise InputError("this sensor uses its node's position; give network.positions")
        positions = self.places.at(0.0)[list(hosts)]
        for host, place in zip(hosts, positions, strict=True):
            if np.isnan(place).any():
                raise SettingError(("nodes",), f"node {self.nodes.nodes[host]!r} has no position")
        return positions

    def _target(self, size: int) -> list[int]:
        """The states that hold the target's position."""
        leading = tuple(range(min(size, 2, self.system.states)))
        return list(self.sensor.states or self.system.groups.get("position", leading))

    def _position_states(self, hosts: Sequence[int]) -> list[int]:
        size, n = self._positions(hosts).shape[1], self.system.states
        states = self._target(size)
        if len(set(states)) != size or len(states) != size or max(states) >= n:
            raise SettingError(
                ("states",),
                f"node positions have {size} coordinates, so expected the {size} of the {n} "
                f"states that hold the target's position, found {states}",
            )
        return states

    def _receptors(self, hosts: Sequence[int]) -> list[Array]:
        if (row := self.system.receptor) is None:
            raise SettingError(("kind",), 'a receptor needs model = "dispersion"')
        if self.places is not None and self.places.fixed.shape[1] == 3:
            if self.places.waypoints.keys() & set(hosts):
                raise SettingError(("nodes",), "a receptor cannot move; give H as a function")
            return [row(place) for place in self._positions(hosts)]
        if len(hosts) != len(plume.RECEPTORS):
            raise InputError(
                f"the dispersion model has {len(plume.RECEPTORS)} receptors, found {len(hosts)} "
                "nodes for them; list that many, or give network.positions as (x, y, z)"
            )
        return [row(place) for place in plume.RECEPTORS]
