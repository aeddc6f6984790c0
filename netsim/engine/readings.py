"""What the sensors give at each step: simulated with all their flaws, or recorded."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Annotated

import numpy as np

from netsim.agents.protocol import StepInputs
from netsim.arrays import Array, Mask
from netsim.channels.slots import LinkStep
from netsim.engine.copying import with_own_state
from netsim.engine.noise import Bookmarks, RunNumbers, sensor_names, trial_streams, uniform
from netsim.engine.passes import Pass
from netsim.engine.plan import Flaws, Mount, Plan, Recorded, UsersReading
from netsim.engine.team_sensors import states_read, team_inputs
from netsim.fusion.nonlinear import Function
from netsim.fusion.sensors import Lag, Raw, Reading, SensorModel, Whitened, shared
from netsim.fusion.team.geometry import Polar
from netsim.streams import Streams


class Simulated:
    """All the sensors of a simulated world."""

    def __init__(self, plan: Plan, trials: Pass, bookmarks: Bookmarks) -> None:
        self._nodes = len(plan.nodes)
        self._sensors: list[_Sensor] = []
        start = 0
        for mount, name in zip(plan.mounts, sensor_names(plan), strict=True):
            rows = slice(start, start + mount.size)
            self._sensors.append(_Sensor(plan, trials, bookmarks, mount, name, rows))
            start = rows.stop

        # One product gives the whitened readings of all the sensors that are fixed.
        self._whitened_H = np.zeros((start, plan.system.states))
        H = np.zeros_like(self._whitened_H)
        for sensor in self._sensors:
            fixed = sensor.mount.fixed
            if fixed:
                self._whitened_H[sensor.rows] = fixed.rows
                H[sensor.rows] = fixed.H
        self._as_one: SensorModel | None = None
        """All of them as one sensor, if they always all read."""
        if plan.mounts and all(s.plain for s in self._sensors) and not plan.channel.crashes:
            self._as_one = SensorModel(H, np.empty(0))  # its R would be huge, and is never used
            vars(self._as_one)["rows"] = self._whitened_H

    def tables_that_read(self) -> set[str]:
        """The keys of the sensors that have read so far, or that read whenever they are up."""
        return {sensor.mount.key for sensor in self._sensors if sensor.plain or sensor.has_read}

    def inputs(
        self,
        links: LinkStep,
        truth: Annotated[Array, "lanes states columns"],
        unit: Annotated[Array, "lanes components columns"],
    ) -> StepInputs:
        readings: list[list[Reading]] = [[] for _ in range(self._nodes)]
        b = self._whitened_H @ truth + unit
        b.setflags(write=False)  # all protocols read it
        for sensor in self._sensors:
            reading: Reading | None
            if sensor.plain and not links.anyone_down:
                reading = Whitened(sensor.plain, b[:, sensor.rows])
            else:
                reading = sensor.read(links, truth, unit[:, sensor.rows], b[:, sensor.rows])
                sensor.has_read |= reading is not None
            if reading is not None:
                readings[sensor.mount.node].append(reading)
        if self._as_one:
            return StepInputs(links, readings, [Whitened(self._as_one, b)])
        return StepInputs.of(links, readings)


class SimulatedTeam(Simulated):
    """Each sensor reads its own node's state, and perhaps another's."""

    def inputs(
        self,
        links: LinkStep,
        truth: Annotated[Array, "nodes lanes states columns"],
        unit: Annotated[Array, "lanes components columns"],
    ) -> StepInputs:
        taken = []
        for sensor in self._sensors:
            reading = sensor.read_in_team(links, truth, unit[:, sensor.rows])
            if reading is not None:
                sensor.has_read = True
                taken.append((sensor.mount, reading))
        return team_inputs(links, taken)


class _Sensor:
    """One mount during one pass, with its random streams."""

    def __init__(
        self, plan: Plan, trials: Pass, bookmarks: Bookmarks, mount: Mount, name: str, rows: slice
    ) -> None:
        self._plan = plan
        self._trials = trials
        self._bookmarks = bookmarks
        self._name = name
        self.mount = mount
        self.rows = rows
        """Its components among those of all sensors."""
        always_reads = mount.sees is None and mount.every == 1 and mount.detection >= 1
        self.plain = mount.fixed if always_reads and not mount.flaws else None
        """Its model, if that is fixed, has no flaws, and reads whenever its node is up."""
        self.has_read = False
        self._last_noise: Array | None = None

    @cached_property
    def _detections(self) -> Streams:
        """They belong to the draw, as link failures do."""
        return Streams(self._plan.seed, self._trials.draws, f"detection by {self._name}")

    @cached_property
    def _outliers(self) -> RunNumbers:
        name = f"outliers of {self._name}"
        return RunNumbers(self._plan, self._trials, self._bookmarks, name, uniform)

    @cached_property
    def _users_rngs(self) -> list[np.random.Generator]:
        return trial_streams(self._plan, self._trials, f"reading of {self._name}")

    @cached_property
    def _users_readings(self) -> list[UsersReading]:
        """One for each lane."""
        assert self.mount.flaws and self.mount.flaws.reading
        reading, lanes = self.mount.flaws.reading, self._trials.lanes
        if self.mount.copies_reading:
            return [with_own_state(reading) for _ in range(lanes)]
        return [reading] * lanes

    def read(
        self, links: LinkStep, truth: Array, unit: Array, b: Array | None = None
    ) -> Reading | None:
        """`unit` is its noise. `b` may be its whitened reading, if it is fixed and flawless."""
        mount, step = self.mount, links.step
        position = None if links.positions is None else links.positions[mount.node]
        present = self._present(links, truth, position)
        if mount.flaws and mount.flaws.correlation:
            unit = self._coloured(unit, mount.flaws.correlation)
        if mount.flaws and mount.flaws.outliers:
            share, scale = mount.flaws.outliers
            unit = unit * np.where(self._outliers.take(1) < share, scale, 1)
        if not present.any():
            return None

        sensor = mount.model(step, position)
        some = None if present.all() else present
        linear = not isinstance(sensor.h, Function)
        if linear and not mount.flaws:
            if b is None or not mount.fixed:
                b = shared(sensor.rows @ truth + unit)
            return Whitened(sensor, b, some)

        flaws = mount.flaws or Flaws()
        root = flaws.true_root(step) if flaws.true_root else sensor.root
        if flaws.true_h is None:
            exact = sensor.expected(truth, some)
        elif callable(flaws.true_h):
            exact = flaws.true_h(step, position)(truth, some)
        else:
            exact = flaws.true_h @ truth
        z = self._distorted(flaws, step, exact + root @ unit)
        if flaws.reading:
            return self._as_user_reads(step, sensor, z, present, truth)
        if linear:
            return Whitened(sensor, sensor.whitened(z), some)
        return Raw(sensor, shared(z), sensor.R, some)

    def read_in_team(self, links: LinkStep, truth: Array, unit: Array) -> Reading | None:
        """As `read`. Few lanes have each range or bearing of a robot, so it computes only those."""
        mount = self.mount
        is_simple = mount.target is not None and not (mount.flaws or mount.sees)
        sensor = mount.model(links.step, None) if is_simple else None
        if sensor is None or not isinstance(sensor.h, Polar):
            return self.read(links, states_read(mount, truth), unit)
        present = self._present(links, truth, None)
        (lanes,) = present.nonzero()
        if not len(lanes):
            return None
        z = np.zeros(unit.shape)
        exact = sensor.h.between(lanes, truth[mount.node], truth[mount.target]).value
        z[lanes] = exact + sensor.root @ unit[lanes]
        return Raw(sensor, shared(z), sensor.R, None if len(lanes) == len(z) else present)

    def _coloured(self, white: Array, correlation: float) -> Array:
        """A stationary first-order process of unit variance. It runs on between readings."""
        if self._last_noise is None:
            self._last_noise = white
        else:
            fresh = math.sqrt(1 - correlation**2)
            self._last_noise = correlation * self._last_noise + fresh * white
        return self._last_noise

    def _present(
        self, links: LinkStep, truth: Array, position: Array | None
    ) -> Annotated[Mask, "lanes"]:
        """The lanes in which it has a reading at this step."""
        mount = self.mount
        present: Mask = links.alive[mount.node] & (links.step % mount.every == mount.phase)
        if mount.detection < 1:
            detected = self._detections.uniform(1)[0] < mount.detection
            present &= detected.repeat(self._trials.repeat)
        if mount.sees:
            present &= mount.sees(truth[..., 0], position)
        return present

    def _distorted(self, flaws: Flaws, step: int, z: Array) -> Array:
        for fault in flaws.faults:
            if step in fault.steps:
                z = fault.gain[:, None] * z
                if self._trials.kind != "noises":
                    z = z + fault.offset[:, None]
        if flaws.resolution is not None:
            z = np.round(z / flaws.resolution[:, None]) * flaws.resolution[:, None]
        return z

    def _as_user_reads(
        self,
        step: int,
        sensor: SensorModel,
        z: Annotated[Array, "lanes components 1"],
        present: Annotated[Mask, "lanes"],
        truth: Array,
    ) -> Raw | None:
        """Let a user's function change or drop each lane's reading."""
        R = np.repeat(sensor.R[None], len(z), axis=0)
        known = self._plan.scored_states
        for lane in np.flatnonzero(present).tolist():
            x = truth[lane, :known, 0].copy()
            reading = self._users_readings[lane]
            answer = reading(z[lane, :, 0].copy(), x, step, self._users_rngs[lane])
            if answer is None:
                present[lane] = False
                continue
            own_z, own_R = answer
            z[lane, :, 0] = own_z
            if own_R is not None:
                R[lane] = own_R
        return Raw(sensor, shared(z), shared(R), present) if present.any() else None


class Replayed:
    """A recording, which all lanes share."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._on_node = plan.mounts_by_node()

    def inputs(self, links: LinkStep) -> StepInputs:
        assert self._plan.recording is not None
        taken: list[tuple[Mount, Reading]] = []
        for row in self._plan.recording.rows.get(links.step, ()):
            if links.alive[row.node].any():
                taken += self._readings(row, links)
        if self._plan.team:
            return team_inputs(links, taken)
        readings: list[list[Reading]] = [[] for _ in self._plan.nodes]
        for mount, reading in taken:
            readings[mount.node].append(reading)
        return StepInputs.of(links, readings)

    def _readings(self, row: Recorded, links: LinkStep) -> list[tuple[Mount, Reading]]:
        plan, places = self._plan, self._plan.channel.topology.places
        position = None if links.positions is None else links.positions[row.node]
        if row.early and places and row.node in places.waypoints:
            position = places.at(plan.info.clock.seconds(links.step) - row.early)[row.node]
        lag = Lag(*plan.system.over(-row.early)) if row.early and plan.system.over else None
        return [
            (mount, _recorded(mount.model(links.step, position), z, links.alive[row.node], lag))
            for mount, z in row.by_mount(self._on_node[row.node])
        ]


def _recorded(sensor: SensorModel, z: Array, alive: Mask, lag: Lag | None) -> Reading:
    some = None if alive.all() else alive
    by_lane = shared(np.tile(z[:, None], (len(alive), 1, 1)))
    if lag or isinstance(sensor.h, Function) or np.isnan(z).any():
        return Raw(sensor, by_lane, sensor.R, some, lag)
    return Whitened(sensor, sensor.whitened(by_lane), some)
