"""The node: one SimPy process that predicts, measures and runs its protocol's exchanges."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Callable, Generator, Mapping
from functools import cached_property
from types import GeneratorType
from typing import Any

import numpy as np
import simpy

from netsim.agents.payload import BYTES_PER_NUMBER, To, When, seal
from netsim.agents.protocol import (
    Exchanges,
    Protocol,
    ScenarioInfo,
    Sensing,
    StepInputs,
    is_built_in,
)
from netsim.arrays import Array, Mask
from netsim.channels.medium import Medium, Traffic
from netsim.errors import InputError, brief
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.lanes import as_mask, where

_CONTAINERS = (dict, list, set, deque, bytearray, np.ndarray)


class Node:
    """One node, as a protocol sees it. Of other nodes it learns only through messages.

    netsim makes the nodes, and hands one to `Protocol.update`. On lanes, `degree`, `up` and
    `has_listeners` have an entry for each lane.

    Args:
        group: Internal: what the nodes of one pass share.
        index: The node's place in node order.
        dynamics: The filters' model of the motion.
    """

    def __init__(self, group: NodeGroup, index: int, dynamics: Dynamics) -> None:
        self._group = group
        self._medium = group.medium
        self._lane = group.lane
        self._rng: Any = None
        self._mixed: tuple[Any, ...] = (None,)  # the last weights of an average
        self.index = index
        """The node's place in node order; messages name their sender by it."""
        self.info = group.info
        """Internal: what holds for the whole scenario."""
        self.id = group.info.nodes[index]
        """The node's name in the scenario, as text."""
        self.dynamics = dynamics
        """The filters' model of the motion, with this node's prior."""
        self.lanes = dynamics.shape[:-2]
        """The shape of a mask: (the number of lanes,) on lanes, and otherwise ()."""
        self.rounds = 0
        """The exchanges in which the protocol may send at this step."""
        self.ticks = 0
        """The exchanges in which it may listen: the scenario's rounds, if anything can arrive."""
        self.step: int
        """The current step, from 1. In `Protocol.start` it is the step before the next."""
        self.estimate: Gaussian
        """The latest posterior: during `Protocol.update`, that of the step before."""
        self._boot(0)

    def _boot(self, step: int) -> None:
        self.step = step
        self.estimate = self.dynamics.prior(step)
        self._protocol = copy.deepcopy(self._group.protocol)
        self._protocol.start(self)

    def turns(self) -> list[bool]:
        """For each exchange in which something can arrive, whether the protocol may send in it."""
        return [True] * self.rounds + [False] * (self.ticks - self.rounds) * self.info.delayed

    @property
    def degree(self) -> Any:
        """The incoming links that are up now."""
        degrees = self._medium.state.degrees[self.index]
        return degrees if self.lanes else int(degrees[0])

    @property
    def up(self) -> Any:
        """Whether the node is running. On lanes it takes its exchanges anyway, with no links."""
        return self._group.inputs.links.alive[self.index, self._lane]

    @property
    def listeners(self) -> tuple[int, ...]:
        """The nodes at the far end of the outgoing links that are up now; on lanes, in any."""
        return tuple(self._medium.state.listeners[self.index])

    @property
    def links(self) -> Mapping[int, Mask]:
        """On lanes: each of the `listeners`, with the lanes in which its link is up."""
        return self._medium.state.reaching(self.index)

    @property
    def sources(self) -> Mapping[int, Mask]:
        """On lanes: each node whose link to this one is up now, with the lanes in which it is."""
        state = self._medium.state
        senders = np.array(state.sources[self.index], np.intp)
        up = state.between(senders, np.full_like(senders, self.index))
        return dict(zip(senders.tolist(), up, strict=True))

    @property
    def has_listeners(self) -> Any:
        """Whether any outgoing link is up now."""
        if not self.lanes:
            return bool(self.listeners)
        return np.any([np.zeros(self.lanes, bool), *self.links.values()], axis=0)

    @property
    def node_count(self) -> int:
        """The number of nodes in the network. A protocol must list it in `needs`."""
        self._require("node_count")
        return len(self._group.info.nodes)

    @property
    def max_degree(self) -> int:
        """The largest in-degree with all links up. A protocol must list it in `needs`."""
        self._require("max_degree")
        if self._group.info.max_degree is None:
            raise InputError("the network has no fixed graph, so its max_degree is not known")
        return self._group.info.max_degree

    def _require(self, figure: str) -> None:
        if figure not in self._protocol.needs:
            raise InputError(f"{figure} is a global figure: declare it, as needs = ({figure!r},)")

    @cached_property
    def rng(self) -> Any:
        """This node's own random numbers in this trial: a NumPy Generator.

        On lanes, each of its methods gives an answer for each lane, along a first axis.
        """
        rngs = self._group.rngs_of(self.id)
        self._rng = _EachLane(rngs) if self.lanes else rngs[0]
        return self._rng

    def record(self, name: str, value: Any) -> None:
        """Keep a metric of your own for this node and step, as `recorded_NAME` in the results.

        Args:
            name: Letters, digits and underscores.
            value: A number, or one for each run; on lanes, also one for each lane. NaN is none.
        """
        if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
            raise InputError(f"record: expected a name of letters, digits and _, found {name!r}")
        values, lanes, runs = np.asarray(value), self.lanes, self.dynamics.runs
        if values.dtype.kind not in "biuf" or values.shape not in ((), lanes, (*lanes, runs)):
            raise InputError(
                f"record({name!r}): expected a number, or an array of shape {(*lanes, runs)}, "
                f"found {brief(value)}"
            )
        if self.step:
            by_run = values if values.shape == (*lanes, runs) else values[..., None]
            self._group.recorded.setdefault(name, {})[self.index] = by_run.astype(float)

    def _run(self) -> Generator[simpy.Event, Any, None]:
        group = self._group
        while True:
            yield group.next_step
            self._wake(group.inputs)
            self._prediction = self.estimate.predict(self.dynamics.into(self.step))
            measurement = group.sensing.measure(group.inputs.readings[self.index], self._prediction)
            outcome: object = self._protocol.update(self, self._prediction, measurement)
            if isinstance(outcome, GeneratorType):
                outcome = yield from self._exchange(outcome)
            self.estimate = self._checked(outcome)

    def _wake(self, inputs: StepInputs) -> None:
        links, group = inputs.links, self._group
        if links.restarted is not None and (lanes := links.restarted[self.index]).any():
            self.step = links.step - 1
            if len(lanes) == 1:
                self._boot(self.step)
            else:
                self.estimate = where(lanes, self.dynamics.prior(self.step), self.estimate)
                self._protocol.forget(self, lanes)
        self.step = links.step
        down = links.anyone_down and not self.lanes and not self.up
        self.rounds, self.ticks = (0, 0) if down else group.schedule

    def _exchange(self, exchanges: Exchanges[object]) -> Generator[simpy.Event, Any, object]:
        medium, heard, tick = self._medium, None, 0
        while True:
            try:
                payload = exchanges.send(heard)  # type: ignore[arg-type]
            except StopIteration as end:
                return end.value
            tick += 1
            if tick > self.ticks or (payload is not None and tick > self.rounds > 0):
                raise InputError(
                    f"node {self.id!r} began exchange {tick} at step {self.step}, "
                    f"where node.rounds is {self.rounds}"
                )
            if payload is not None and self.rounds:
                self._send(payload)
            yield medium.listen(self.index)
            heard = medium.take(self.index)
            if not self.lanes:
                heard.arrived = heard.arrived[:, 0]

    def _send(self, payload: object) -> None:
        lanes = to = None
        while isinstance(payload, (When, To)):
            if isinstance(payload, When):
                lanes = as_mask(payload.lanes, self.lanes) & (True if lanes is None else lanes)
            else:
                to = self._receiver(payload.listener)
            payload = payload.payload
        size = BYTES_PER_NUMBER * seal(payload, self.dynamics.shape)
        self._medium.send(self.index, payload, size, lanes, to)

    def _receiver(self, listener: object) -> Any:
        to, count = np.asarray(listener), len(self._group.info.nodes)
        valid = to.dtype.kind in "iu" and to.shape in ((), self.lanes)
        if not (valid and ((to >= 0) & (to < count)).all()):
            raise InputError(
                f"To: expected a node's index below {count}, as in node.listeners, "
                f"found {brief(listener)}"
            )
        return to

    def _checked(self, outcome: object) -> Gaussian:
        if not isinstance(outcome, Gaussian):
            raise InputError(f"update() must return a Gaussian, found {brief(outcome)}")
        if outcome.mean.shape != (shape := self.dynamics.shape):
            raise InputError(
                f"update(): expected a mean of shape {shape}, found {outcome.mean.shape}"
            )
        return outcome


class _EachLane:
    """A Generator in each lane."""

    def __init__(self, rngs: list[np.random.Generator]) -> None:
        self._rngs = rngs

    def __getattr__(self, name: str) -> Callable[..., Any]:
        methods = [getattr(rng, name) for rng in self._rngs]
        return lambda *given, **named: np.array([method(*given, **named) for method in methods])


def _unshared(protocol: Protocol) -> Protocol:
    """A copy that owns the lists, dicts and arrays of its class, so that each node gets its own."""
    own = copy.copy(protocol)
    for kind in type(protocol).__mro__[:-1]:
        for name, value in () if is_built_in(kind) else vars(kind).items():
            if not name.startswith("__") and isinstance(value, _CONTAINERS):
                vars(own).setdefault(name, getattr(type(protocol), name))
    return own


class NodeGroup:
    """All the nodes that run one protocol, with their SimPy clock and their medium.

    `rngs_of` gives a node's random streams, one for each lane.
    """

    def __init__(
        self,
        protocol: Protocol,
        dynamics: list[Dynamics],
        info: ScenarioInfo,
        traffic: Traffic,
        rngs_of: Callable[[str], list[np.random.Generator]],
    ) -> None:
        self.protocol, self.info, self.rngs_of = _unshared(protocol), info, rngs_of
        self.sensing = Sensing.of(protocol)
        self.lane = slice(None) if len(dynamics[0].shape) == 3 else 0
        self.recorded: dict[str, dict[int, Array]] = {}
        """This step's own metrics, by name and node. The last axis has each run, or one for all."""
        self.inputs: StepInputs
        self._env = env = simpy.Environment()
        self.medium = Medium(env, info.clock, traffic, protocol.keeps_late)
        self.next_step = env.event()
        self.nodes = [Node(self, index, own) for index, own in enumerate(dynamics)]
        for node in self.nodes:
            env.process(node._run())
        env.run()

    def advance(self, inputs: StepInputs) -> list[Gaussian]:
        """Run one step, until every node waits for the next."""
        env, clock, step = self._env, self.info.clock, inputs.links.step
        rounds = self.protocol.exchanges(clock, step)
        # Without exchanges, only a message of an earlier step can arrive.
        self.schedule = rounds, clock.rounds * bool(rounds or self.protocol.keeps_late)
        self.inputs, self.recorded = inputs, {}
        begun, self.next_step = self.next_step, env.event()
        self.medium.begin(inputs.links)
        env.timeout(clock.units(step) - env.now).callbacks.append(begun.trigger)
        env.run()
        return [node.estimate for node in self.nodes]

    def release(self) -> None:
        """Let go of the traffic and the scores, after the last step.

        Nodes and group refer to each other, so they would hold these until a full collection.
        """
        for node in self.nodes:
            del node._medium
        del self.medium, self.rngs_of
