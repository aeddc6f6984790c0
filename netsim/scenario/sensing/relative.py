"""A team's sensors with `of`. Each is mounted once for every node or landmark that it reads."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np

from netsim import limits
from netsim.arrays import Array, Mask
from netsim.engine.plan import Flaws, Mount, SystemModel, TeamModel
from netsim.errors import InputError, SettingError, under, unknown
from netsim.files.coordinates.projection import Projection
from netsim.fusion.nonlinear import Function
from netsim.fusion.sensors import SensorModel
from netsim.fusion.team.geometry import Geometry, Polar
from netsim.scenario.sensing.flaws import build_flaws, phase_of
from netsim.scenario.sensing.polygons import inside, read_view
from netsim.scenario.sensing.sensors import Sensor, angle_components
from netsim.scenario.values import matrices
from netsim.scenario.values.functions import require_arguments
from netsim.scenario.values.state_functions import StateFunction
from netsim.scenario.values.timetable import Timetable, Varying
from netsim.settings import NodeIndex

RELATIVE_KINDS = ("offset", "range", "bearing", "range_bearing")

_Model = Callable[[int, Array | None], SensorModel]


def position_states(system: SystemModel, team: TeamModel) -> tuple[int, ...]:
    """The states that hold a node's position, unless a sensor names others."""
    coordinates = min(map(len, team.landmarks.values()), default=2)
    return system.groups.get("position", tuple(range(min(coordinates, system.states))))


def named_targets(of: str | Sequence[str], nodes: NodeIndex, team: TeamModel) -> list[str]:
    """The ids that a sensor's `of` stands for."""
    if of == "nodes":
        return list(nodes.nodes)
    if of == "landmarks":
        return list(team.landmarks)
    return list(of)


def check_without_targets(sensor: Sensor, team: TeamModel | None) -> None:
    """A sensor without `of` reads the common target, or in a team its own node's state."""
    if team is None:
        sensor.refuse(("of",), "needs a [team]; without one, all sensors read the common target")
        if sensor.kind in ("offset", "range_bearing"):
            raise SettingError(("kind",), f'"{sensor.kind}" needs a [team], and of')
        return
    cure = 'give of = "nodes", "landmarks" or a list of ids'
    if sensor.kind != "linear":
        raise SettingError(("kind",), f'in a team, "{sensor.kind}" needs something to read; {cure}')
    sensor.refuse(("sensing_range",), f"in a team, it is the distance to what is read; {cure}")
    for key in "h", "jacobian", "true_h":
        if callable(getattr(sensor, key)) and _names(getattr(sensor, key), "position"):
            raise SettingError((key,), "in a team, a node's position is part of its state x")


@dataclass(frozen=True)
class RelativeBuilder:
    """Makes the mounts of one sensor's table."""

    sensor: Sensor
    key: int | str
    nodes: NodeIndex
    system: SystemModel
    team: TeamModel
    timetable: Timetable
    projection: Projection

    def mounts(self, hosts: list[int]) -> list[Mount]:
        self._check_keys()
        with under("of"):
            targets = self._targets(hosts)
        # All other nodes are read alike, so None stands for any of them.
        places = {name: self.team.landmarks.get(name) for name in targets}
        kinds = [None if place is None else name for name, place in places.items()]
        alike = {kind: self._mount(kind, hosts[0]) for kind in dict.fromkeys(kinds)}
        if len({mount.size for mount in alike.values()}) > 1:
            raise SettingError(("h",), "expected as many values for a landmark as for a node")
        mounts = []
        for host in hosts:
            for name, kind in zip(targets, kinds, strict=True):
                target = self.nodes[name] if kind is None else None
                if target != host:
                    mounts.append(dataclasses.replace(alike[kind], node=host, target=target))
        return mounts

    def _check_keys(self) -> None:
        sensor = self.sensor
        sensor.refuse(("H",), "does not go with of; give a kind, or h(x, other)")
        if sensor.h is not None:
            if sensor.kind != "linear":
                raise SettingError(("h",), f'does not go with kind = "{sensor.kind}"')
            if sensor.sensing_range is None and sensor.view is None:
                sensor.refuse(("states",), "has no effect without a position to compare with")
        elif sensor.kind in RELATIVE_KINDS:
            sensor.refuse(("jacobian", "angles"), "has no effect without h")
            if sensor.true_h is None:
                sensor.refuse(("vectorized",), "has no effect without h")
        else:
            kinds = ", ".join(f'"{kind}"' for kind in RELATIVE_KINDS)
            raise SettingError(("kind",), f"with of, expected one of {kinds}, or h(x, other)")
        if sensor.true_h is not None and not callable(sensor.true_h):
            raise SettingError(("true_h",), "with of, expected a function of (x, other)")

    def _targets(self, hosts: list[int]) -> list[str]:
        of, landmarks = self.sensor.of, self.team.landmarks
        assert of is not None
        if of == "landmarks" and not landmarks:
            raise InputError("there are no landmarks; give team.landmarks")
        targets = named_targets(of, self.nodes, self.team)
        for name in targets:
            if name not in landmarks and name not in self.nodes:
                raise InputError(unknown("target", name, [*self.nodes.nodes, *landmarks]))
        if len(hosts) == 1 and targets == [self.nodes.nodes[hosts[0]]]:
            raise InputError(f"expected a target other than node {targets[0]!r} itself")
        advice = "list for each node the targets that it can see"
        limits.at_most(len(hosts) * len(targets), limits.SIGHT_LINES, "lines of sight", advice)
        return targets

    def _mount(self, landmark: str | None, host: int) -> Mount:
        """For that landmark, or else for any other node."""
        sensor = self.sensor
        place = None if landmark is None else self.team.landmarks[landmark]
        if sensor.h is None:
            size, model = self._of_kind(self._geometry(place))
        else:
            size, model = self._own_function(place, host)
        with under("bias"):
            given = np.zeros(size) if sensor.bias is None else matrices.array(sensor.bias)
            bias = matrices.vector(given, size)
        sees = self._sees(place) if sensor.sensing_range or sensor.view is not None else None
        return Mount(
            node=host,
            size=size,
            model=model,
            bias=bias,
            linear=sensor.kind == "offset" and not (sees or sensor.reading),
            sees=sees,
            every=sensor.every or 1,
            phase=phase_of(sensor),
            detection=1.0 if sensor.detection is None else sensor.detection,
            flaws=self._flaws(place, host, size),
            key=f"sensors.{self.key}",
            landmark=landmark,
        )

    def _geometry(self, place: Array | None) -> Geometry:
        n, sensor = self.system.states, self.sensor
        position = list(sensor.states or position_states(self.system, self.team))
        size = len(position) if place is None else len(place)
        if len(set(position)) != size or len(position) != size or max(position) >= n:
            why = "" if place is None else f"landmarks have {size} coordinates, so "
            raise SettingError(
                ("states",),
                f"{why}expected the {size} of the {n} states that hold a node's position, found "
                f"{position}",
            )
        has_bearing = "bearing" in sensor.kind
        if size < 2 and (has_bearing or sensor.view is not None):
            key = "kind" if has_bearing else "view"
            raise SettingError((key,), "needs positions with two coordinates, found 1")
        return Geometry(
            n, np.array(position, np.intp), self._heading() if has_bearing else None, place
        )

    def _heading(self) -> int | None:
        names, angles = self.system.names or (), self.system.angles
        if "heading" in names:
            return names.index("heading")
        if len(angles) > 1:
            raise SettingError(
                ("kind",),
                f"a bearing counts from the heading, and {len(angles)} states are angles; call one "
                'of them "heading" in system.names',
            )
        return angles[0] if angles else None

    def _noise(self, size: int) -> Varying:
        check = partial(matrices.covariance, size=size, definite=True)
        return self.timetable.add(("sensors", self.key, "R"), self.sensor.R, check)

    def _of_kind(self, geometry: Geometry) -> tuple[int, _Model]:
        kind = self.sensor.kind
        if kind == "offset":
            size, sensor_with = len(geometry.position), geometry.offset_sensor
        else:
            h = Polar(geometry, has_range="range" in kind, has_bearing="bearing" in kind)
            size, sensor_with = h.size, partial(SensorModel, h)
        R = self._noise(size)
        if R.varies:
            return size, lambda step, _: sensor_with(R.at(step))
        always = sensor_with(R.first)
        return size, lambda step, _: always

    def _own_function(self, place: Array | None, host: int) -> tuple[int, _Model]:
        h = self._tried("h", place, host)
        angles = angle_components(self.sensor, h.size)
        jacobian = None
        if self.sensor.jacobian is not None:
            jacobian = self._tried("jacobian", place, host, h.size)
        R = self._noise(h.size)

        def model(step: int, _: Array | None) -> SensorModel:
            slope = partial(jacobian.slope, step) if jacobian else None
            return SensorModel(Function(partial(h, step), h.size, slope, angles), R.at(step))

        return h.size, model

    def _tried(self, name: str, place: Array | None, host: int, size: int | None = None) -> _OfBoth:
        x0 = self.team.members[host].prior.mean[:, 0]
        function, vectorized = getattr(self.sensor, name), bool(self.sensor.vectorized)
        return _OfBoth(("sensors", self.key, name), function, vectorized, x0, place, size)

    def _flaws(self, place: Array | None, host: int, size: int) -> Flaws | None:
        true_h = None
        if self.sensor.true_h is not None:
            true_h = self._tried("true_h", place, host, size).at
        return build_flaws(self.sensor, ("sensors", self.key), size, true_h, self.timetable)

    def _sees(self, place: Array | None) -> Callable[[Array, Array | None], Mask]:
        geometry, reach, corners = self._geometry(place), self.sensor.sensing_range, None
        if self.sensor.view is not None:
            with under("view"):
                name = f"sensors.{self.key}.view"
                corners = read_view(self.sensor.view, name, self.timetable.folder, self.projection)

        def sees(x: Annotated[Array, "trials states"], _: Array | None) -> Mask:
            seen = np.ones(len(x), bool)
            if corners is not None:
                seen &= inside(corners, geometry.target(x.T)[:2].T)
            if reach:
                seen &= np.linalg.norm(geometry.offset(x.T), axis=0) <= reach
            return seen

        return sees


class _OfBoth:
    """A user's function of (x, other), which may also name the step.

    `other` is another node's state, or else the landmark's `place`. `size` is that of a reading.
    """

    def __init__(
        self,
        key: tuple[object, ...],
        function: Callable[..., Any],
        vectorized: bool,
        x0: Annotated[Array, "states"],
        place: Array | None,
        size: int | None,
    ) -> None:
        self._function, self._place, self._states = function, place, len(x0)
        self._names_step = _names(function, "step")
        step = {"step": 1} if self._names_step else {}
        require_arguments(str(key[-1]), partial(function, **step), "x", "other")
        both = np.concatenate([x0, x0 + 1 if place is None else place])
        if size is None:
            with under(key[-1]), np.errstate(all="ignore"):
                answer = self._call(1, both[:, None].copy() if vectorized else both.copy())
                size = len(matrices.vector(matrices.array(answer), None))
        self.size = size
        shape = (size, len(both)) if key[-1] == "jacobian" else (size,)
        coordinates = 0 if place is None else len(place)
        self._checked = StateFunction(
            key, self._call, shape, vectorized, both, coordinates=coordinates
        )

    def _call(self, step: int, both: Array) -> object:
        named = {"step": step} if self._names_step else {}
        return self._function(both[: self._states], both[self._states :], **named)

    def __call__(self, step: int, x: Annotated[Array, "states columns"]) -> Array:
        if self._place is not None:
            x = np.concatenate([x, self._place[:, None].repeat(x.shape[1], axis=1)])
        return self._checked(step, x)

    def slope(self, step: int, x: Annotated[Array, "states columns"]) -> Array:
        """Of a Jacobian, the columns that belong to states. A landmark's place is known."""
        return self(step, x)[:, : len(x)]

    def at(self, step: int, position: Array | None) -> Function:
        return Function(partial(self, step), self.size)


def _names(function: Callable[..., Any], name: str) -> bool:
    """Whether it has that parameter, without a default."""
    try:
        parameter = inspect.signature(function).parameters.get(name)
    except (TypeError, ValueError):
        return False
    return parameter is not None and parameter.default is parameter.empty
