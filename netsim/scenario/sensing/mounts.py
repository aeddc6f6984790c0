"""From the `[[sensors]]` tables to what each node measures."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np

from netsim.arrays import Array, Mask
from netsim.channels.places import Places
from netsim.engine.plan import Fixed, FunctionByStep, Mount, SystemModel, TeamModel
from netsim.errors import InputError, SettingError, brief, counted, under, warn
from netsim.files.coordinates.projection import Projection
from netsim.files.logs.readings import Component, Target
from netsim.fusion.angles import reading_angles
from netsim.fusion.sensors import SensorModel, bearing_from, by_lane, range_from
from netsim.scenario.motion import plume
from netsim.scenario.sensing.flaws import build_flaws, phase_of
from netsim.scenario.sensing.own_functions import OwnFunction, function_at
from netsim.scenario.sensing.polygons import inside, read_view
from netsim.scenario.sensing.relative import RelativeBuilder, check_without_targets, named_targets
from netsim.scenario.sensing.sensors import (
    Sensor,
    SensorEntry,
    SensorTables,
    angle_components,
    entries,
)
from netsim.scenario.values import matrices
from netsim.scenario.values.functions import of_the_step
from netsim.scenario.values.timetable import Timetable, Varying
from netsim.settings import (
    NodeIndex,
)

_Model = Callable[[int, Array | None], SensorModel]
"""A sensor at a step, given where its node then is."""


class _Sight(NamedTuple):
    sees: Callable[[Array, Array | None], Mask] | None
    """For states in rows, whether the target is in range and in view. None if it always is."""
    states: list[int]
    """Those that it depends on."""


def build_sensors(
    tables: SensorTables | None,
    nodes: NodeIndex,
    system: SystemModel,
    places: Places | None,
    timetable: Timetable,
    projection: Projection,
    team: TeamModel | None = None,
) -> list[Mount]:
    if tables is None:
        if system.receptor is None:
            raise InputError("this key is required; give an empty list to run without sensors")
        tables = _default_receptors()
    mounts: list[Mount] = []
    for key, sensor, selection in entries(tables):
        with under(key):
            with under("nodes"):
                hosts = nodes.select(selection)
            builder: _Builder | RelativeBuilder
            if team and sensor.of is not None:
                builder = RelativeBuilder(sensor, key, nodes, system, team, timetable, projection)
            else:
                check_without_targets(sensor, team)
                builder = _Builder(sensor, key, nodes, system, places, timetable, projection)
            mounts += builder.mounts(hosts)
    return mounts


def components(
    tables: SensorTables | None,
    nodes: NodeIndex,
    mounts: list[Mount],
    names: Sequence[str | None],
    team: TeamModel | None = None,
) -> dict[tuple[int, Target], list[Component]]:
    """For each node and target, the values of its sensors in order. `names` are the states'."""
    tables = _default_receptors() if tables is None else tables
    entry_of_mount = [e for e in entries(tables) for _ in range(_mount_count(e, nodes, team))]
    found: dict[tuple[int, Target], list[Component]] = {}
    for entry, mount in zip(entry_of_mount, mounts, strict=True):
        sensor = entry.sensor
        with under(entry.key, "scale"):
            scales = matrices.one_or_each(1 if sensor.scale is None else sensor.scale, mount.size)
            if not scales.all():
                raise InputError("expected a factor other than 0")
        own = found.setdefault((mount.node, mount.reads), [])
        for label, scale in zip(_labels(sensor, mount, names), scales.tolist(), strict=True):
            kind = str(label) if sensor.kind == "range_bearing" else sensor.kind
            own.append(Component(kind, label, scale))
    return found


def _mount_count(entry: SensorEntry, nodes: NodeIndex, team: TeamModel | None) -> int:
    """One for each host, or with `of` for each of its targets but itself."""
    hosts, of = nodes.select(entry.nodes), entry.sensor.of
    if team is None or of is None:
        return len(hosts)
    targets = set(named_targets(of, nodes, team))
    return sum(len(targets) - (nodes.nodes[host] in targets) for host in hosts)


def _default_receptors() -> SensorTables:
    return (Sensor(nodes="all", kind="receptor", R=plume.R),)


def _labels(sensor: Sensor, mount: Mount, names: Sequence[str | None]) -> list[str | None]:
    """What each of a sensor's values is: its kind, or the one state that its row of H reads."""
    if sensor.kind in ("range", "bearing", "range_bearing"):
        return [*sensor.kind.split("_")]
    if sensor.H is None or callable(sensor.H):
        return [None] * mount.size
    H = mount.model(1, None).jacobian(np.zeros(len(names)))
    states_read = [np.flatnonzero(row) for row in H]
    return [names[states[0]] if len(states) == 1 else None for states in states_read]


def warn_of_unused_corrections(tables: SensorTables | None) -> None:
    for entry in entries(tables or ()):
        for name, neutral in ("bias", 0), ("scale", 1):
            value = getattr(entry.sensor, name)
            if value is not None and np.any(np.asarray(value) != neutral):
                warn(
                    f"sensors.{entry.key}.{name} corrects recorded values, and has no effect on "
                    "simulated ones; faults gives those an offset or a gain"
                )


def _linear(H: Varying, R: Varying) -> _Model:
    if H.varies or R.varies:
        return lambda step, place: SensorModel(H.at(step), R.at(step))
    return Fixed(SensorModel(H.first, R.first))


@dataclass(frozen=True)
class _Builder:
    """Makes the mounts of one sensor's table. Its hosts are the nodes that have the sensor."""

    sensor: Sensor
    key: int | str
    nodes: NodeIndex
    system: SystemModel
    places: Places | None
    timetable: Timetable
    projection: Projection

    def mounts(self, hosts: list[int]) -> list[Mount]:
        sensor = self.sensor
        if sensor.h is None:
            sensor.refuse(("jacobian", "angles"), "has no effect without h")
            if not callable(sensor.true_h):
                sensor.refuse(("vectorized",), "has no effect without h")
        elif sensor.kind != "linear":
            raise SettingError(("h",), f'does not go with kind = "{sensor.kind}"')
        if sensor.h is not None or sensor.kind != "linear":
            sensor.refuse(("H",), "does not go with a kind or with h")
        geometric = sensor.kind in ("range", "bearing")
        states = self._position_states(hosts) if geometric or sensor.sensing_range else []
        if not states and sensor.view is None:
            sensor.refuse(("states",), "has no effect without a position to compare with")

        if sensor.kind == "receptor":
            size = 1
            rows = self._receptors(hosts)
            R = self._noise(size)
            models = [_linear(Varying(row[None]), R) for row in rows]
        else:
            size, model = self._model(hosts, states)
            models = [model] * len(hosts)
        with under("bias"):
            given = np.zeros(size) if sensor.bias is None else matrices.array(sensor.bias)
            bias = matrices.vector(given, size)

        true_h = self._true_h(hosts, size)
        flaws = build_flaws(sensor, ("sensors", self.key), size, true_h, self.timetable)
        sight = self._sight(states)
        linear = not (geometric or sensor.h or sight.sees or sensor.reading)
        return [
            Mount(
                node=host,
                size=size,
                model=model,
                bias=bias,
                linear=linear,
                sees=sight.sees,
                every=sensor.every or 1,
                phase=phase_of(sensor),
                detection=1.0 if sensor.detection is None else sensor.detection,
                flaws=flaws,
                looks_at=sight.states,
                key=f"sensors.{self.key}",
            )
            for host, model in zip(hosts, models, strict=True)
        ]

    def _sight(self, states: list[int]) -> _Sight:
        reach, n = self.sensor.sensing_range, self.system.states
        corners = None
        if self.sensor.view is not None:
            with under("view"):
                name = f"sensors.{self.key}.view"
                corners = read_view(self.sensor.view, name, self.timetable.folder, self.projection)
            states = states or self._target(2)
            if len(set(states)) != len(states) or len(states) < 2 or max(states) >= n:
                raise SettingError(
                    ("states",),
                    f"a view needs the two of the {n} states that hold the target's position, "
                    f"found {states}",
                )

        def sees(x: Annotated[Array, "trials states"], place: Array | None) -> Mask:
            seen = np.ones(len(x), bool) if corners is None else inside(corners, x[:, states[:2]])
            if reach and place is not None:
                seen &= np.linalg.norm(x[:, states] - by_lane(place).T, axis=1) <= reach
            return seen

        if reach:
            return _Sight(sees, states)
        return _Sight(None, []) if corners is None else _Sight(sees, states[:2])

    def _varying(self, name: str, value: object, check: Callable[[Array], Array]) -> Varying:
        return self.timetable.add(("sensors", self.key, name), value, check)

    def _noise(self, size: int) -> Varying:
        return self._varying("R", self.sensor.R, lambda R: matrices.covariance(R, size, True))

    def _model(self, hosts: list[int], states: list[int]) -> tuple[int, _Model]:
        """The number of values in a reading, and the model that all hosts share."""
        if self.sensor.kind in ("range", "bearing"):
            return self._geometric(states)
        if self.sensor.h is not None:
            return self._own_function(hosts)
        return self._matrix()

    def _matrix(self) -> tuple[int, _Model]:
        if self.sensor.H is None:
            raise SettingError(("H",), "this key is required without a kind")
        n, angles = self.system.states, list(self.system.angles)

        def checked(given: Array) -> Array:
            H = matrices.matrix(given, None, n)
            if (H[:, angles] % 1).any():
                raise InputError(
                    "expected whole multiples of the states that are angles, so that a reading of "
                    f"them is an angle too, found {brief(H[:, angles].tolist())}; give h"
                )
            return H

        with of_the_step("H", self.sensor.H, self.system.prior.mean[:, 0]):
            H = self._varying("H", self.sensor.H, checked)
        size = len(H.first)
        R = self._noise(size)
        if angles and (H.varies or H.first[:, angles].any()):
            return size, lambda step, _: SensorModel(reading_angles(H.at(step), angles), R.at(step))
        return size, _linear(H, R)

    def _tried(
        self, name: str, hosts: list[int], shape: tuple[int, ...] | None = None
    ) -> OwnFunction:
        return OwnFunction(
            ("sensors", self.key, name),
            getattr(self.sensor, name),
            bool(self.sensor.vectorized),
            self.system.prior.mean[:, 0].copy(),
            lambda: self._positions(hosts or [0])[0],
            shape,
        )

    def _own_function(self, hosts: list[int]) -> tuple[int, _Model]:
        h = self._tried("h", hosts)
        angles = angle_components(self.sensor, h.size)
        jacobian = None
        if self.sensor.jacobian is not None:
            jacobian = self._tried("jacobian", hosts, (h.size, self.system.states))
        R = self._noise(h.size)

        def model(step: int, place: Array | None) -> SensorModel:
            function = function_at(h, jacobian, angles, step, place)
            return SensorModel(function, R.at(step), h.coordinates)

        return h.size, model

    def _true_h(self, hosts: list[int], size: int) -> Array | FunctionByStep | None:
        given = self.sensor.true_h
        if given is None:
            return None
        if callable(given):
            true_h = self._tried("true_h", hosts)
            if true_h.size != size:
                expected = f"{counted(size, 'number')}, as in the filters' reading"
                raise SettingError(("true_h",), f"expected {expected}, found {true_h.size}")
            return partial(function_at, true_h, None, ())
        with under("true_h"):
            H = matrices.array(given, self.timetable.folder)
            return matrices.matrix(H, size, self.system.states)

    def _geometric(self, states: list[int]) -> tuple[int, _Model]:
        if self.sensor.kind == "bearing" and len(states) < 2:
            raise SettingError(("kind",), "a bearing needs positions with two coordinates, found 1")
        make = range_from if self.sensor.kind == "range" else bearing_from
        R = self._noise(1)

        def model(step: int, place: Array | None) -> SensorModel:
            assert place is not None
            return SensorModel(make(place, states), R.at(step), len(place))

        return 1, model

    def _positions(self, hosts: Sequence[int]) -> Annotated[Array, "hosts coordinates"]:
        if self.places is None:
            raise InputError("this sensor uses its node's position; give network.positions or area")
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
        row = self.system.receptor
        if row is None:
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
