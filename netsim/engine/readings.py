"""What the sensors give at each step: simulated with all their flaws, or recorded."""

from __future__ import annotations

from functools import cache
from itertools import accumulate, pairwise, starmap

import numpy as np

from netsim.agents.protocol import StepInputs
from netsim.arrays import Array, Mask
from netsim.channels.slots import LinkStep
from netsim.engine.noise import by_lane, sensor_names, trial_streams
from netsim.engine.passes import Pass
from netsim.engine.plan import Flaws, Mount, Plan
from netsim.fusion.nonlinear import Function
from netsim.fusion.roots import whiten
from netsim.fusion.sensors import Lag, Raw, Reading, SensorModel, Whitened, shared
from netsim.streams import Streams


class Simulated:
    def __init__(self, plan: Plan, trials: Pass) -> None:
        self._plan, self._trials, self._names = plan, trials, sensor_names(plan)
        ends = accumulate((mount.size for mount in plan.mounts), initial=0)
        self._spans = list(starmap(slice, pairwise(ends)))
        self._streams = cache(lambda name: Streams(plan.seed, trials.draws, name))
        self._rngs = cache(lambda name: trial_streams(plan, trials, name))
        # One product gives the readings of all the sensors that are fixed.
        self._rows, H = np.zeros((2, sum(m.size for m in plan.mounts), plan.system.states))
        self._plain = [
            None if m.flaws or m.sees or m.every > 1 or m.detection < 1 else m.fixed
            for m in plan.mounts
        ]
        for mount, span in zip(plan.mounts, self._spans, strict=True):
            if fixed := mount.fixed:
                self._rows[span], H[span] = fixed.rows, fixed.H
        self._all = None
        if plan.mounts and all(self._plain) and not plan.channel.crashes:
            self._all = SensorModel(H, np.empty(0))  # its R would be huge, and is never asked for
            vars(self._all)["rows"] = self._rows

    def inputs(self, links: LinkStep, truth: Array, unit: Array) -> StepInputs:
        readings: list[list[Reading]] = [[] for _ in self._plan.nodes]
        b = self._rows @ truth + unit
        b.setflags(write=False)  # all protocols read it
        for number, (mount, span) in enumerate(zip(self._plan.mounts, self._spans, strict=True)):
            if (plain := self._plain[number]) and not links.anyone_down:
                readings[mount.node].append(Whitened(plain, b[:, span]))
            elif reading := self._reading(number, links, truth, unit[:, span], b[:, span]):
                readings[mount.node].append(reading)
        if self._all:
            return StepInputs(links, readings, [Whitened(self._all, b)])
        return StepInputs.of(links, readings)

    def _reading(
        self, number: int, links: LinkStep, truth: Array, unit: Array, b: Array
    ) -> Reading | None:
        mount, name, step = self._plan.mounts[number], self._names[number], links.step
        place = None if links.positions is None else links.positions[mount.node]
        present = links.alive[mount.node] & (step % mount.every == 0)
        if mount.detection < 1:  # it belongs to the draw, as a link failure does
            detected = self._streams(f"detection by {name}").uniform(1)[0] < mount.detection
            present &= detected.repeat(self._trials.repeat)
        if mount.sees:
            present &= mount.sees(truth[..., 0], place)
        if mount.flaws and mount.flaws.outliers:
            share, scale = mount.flaws.outliers
            uniform = self._streams(f"outliers of {name}").uniform(self._plan.runs).T[:, None]
            unit = unit * np.where(by_lane(uniform, self._trials) < share, scale, 1)
        if not present.any():
            return None
        sensor, some = mount.model(step, place), None if present.all() else present
        if not (mount.flaws or isinstance(sensor.h, Function)):
            return Whitened(sensor, b if mount.fixed else shared(sensor.rows @ truth + unit), some)
        flaws = mount.flaws or Flaws()
        root = flaws.true_root(step) if flaws.true_root else sensor.root
        z = self._distorted(flaws, step, sensor.expected(truth, some) + root @ unit)
        if flaws.reading:
            return self._users(flaws, name, step, Raw(sensor, z, sensor.R, present), truth)
        if isinstance(sensor.h, Function):
            return Raw(sensor, shared(z), sensor.R, some)
        return Whitened(sensor, shared(whiten(sensor.R, z)), some)

    def _distorted(self, flaws: Flaws, step: int, z: Array) -> Array:
        for steps, gain, offset in flaws.faults:
            if step in steps:
                z = gain[:, None] * z + offset[:, None] * (self._trials.kind != "noises")
        if flaws.resolution is not None:
            z = np.round(z / flaws.resolution[:, None]) * flaws.resolution[:, None]
        return z

    def _users(self, flaws: Flaws, name: str, step: int, given: Raw, truth: Array) -> Raw | None:
        assert flaws.reading is not None and given.present is not None
        z, present, rngs = given.z, given.present, self._rngs(f"reading of {name}")
        R, known = np.repeat(given.R[None], len(z), axis=0), self._plan.scored_states
        for lane in np.flatnonzero(present).tolist():
            x = truth[lane, :known, 0].copy()
            if (answer := flaws.reading(z[lane, :, 0].copy(), x, step, rngs[lane])) is None:
                present[lane] = False
            else:
                z[lane, :, 0], R[lane] = answer[0], given.R if answer[1] is None else answer[1]
        return Raw(given.sensor, shared(z), shared(R), present) if present.any() else None


class Replayed:
    """A recording, which all lanes share."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._on_node: list[list[Mount]] = [[] for _ in plan.nodes]
        for mount in plan.mounts:
            self._on_node[mount.node].append(mount)

    def inputs(self, links: LinkStep) -> StepInputs:
        plan, step = self._plan, links.step
        over, places = plan.system.over, plan.channel.topology.places
        assert plan.recording is not None
        readings: list[list[Reading]] = [[] for _ in plan.nodes]
        for node, row, early, *_ in plan.recording.rows.get(step, ()):
            place = None if links.positions is None else links.positions[node]
            if early and places and node in places.waypoints:
                place = places.at(plan.info.clock.seconds(step) - early)[node]
            lag, alive = Lag(*over(-early)) if early and over else None, links.alive[node]
            for mount in self._on_node[node] if alive.any() else ():
                z, row = row[: mount.size] - mount.bias, row[mount.size :]
                if not np.isnan(z).all():
                    readings[node].append(_recorded(mount.model(step, place), z, alive, lag))
        return StepInputs.of(links, readings)


def _recorded(sensor: SensorModel, z: Array, alive: Mask, lag: Lag | None) -> Reading:
    some, lanes = None if alive.all() else alive, shared(np.tile(z[:, None], (len(alive), 1, 1)))
    if lag or isinstance(sensor.h, Function) or np.isnan(z).any():
        return Raw(sensor, lanes, sensor.R, some, lag)
    return Whitened(sensor, shared(whiten(sensor.R, lanes)), some)
