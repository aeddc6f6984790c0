"""The node: one SimPy process that predicts, measures and runs its protocol's exchanges."""

from __future__ import annotations

import copy
from collections.abc import Generator
from types import GeneratorType
from typing import Any

import simpy

from netsim.agents.payload import BYTES_PER_NUMBER, seal
from netsim.agents.protocol import Facts, Frame, Protocol
from netsim.channels.medium import Medium, Traffic
from netsim.errors import InputError, brief
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.sensors import linearise


class Node:
    """What a protocol may know. Of other nodes it learns only through messages."""

    def __init__(self, swarm: Swarm, index: int) -> None:
        self._swarm = swarm
        self._medium = swarm.medium
        self.index = index
        """The node's place in node order; messages name their sender by it."""
        self.id = swarm.facts.nodes[index]
        self.dynamics = swarm.dynamics
        self.rounds = 0
        """The exchanges that the protocol has at this step."""
        self.ticks = 0
        """The ticks for which it may listen: the scenario's rounds, or 0 without exchanges."""
        self._boot(0)

    def _boot(self, step: int) -> None:
        self.step = step
        self.estimate: Gaussian = self.dynamics.prior(step)
        """The latest posterior."""
        self._protocol = copy.deepcopy(self._swarm.protocol)
        self._protocol.start(self)

    @property
    def degree(self) -> int:
        """The incoming links that are up now."""
        return len(self._medium.state.sources[self.index])

    @property
    def listeners(self) -> tuple[int, ...]:
        """The nodes at the far end of the outgoing links that are up now."""
        return tuple(self._medium.state.listeners[self.index])

    @property
    def node_count(self) -> int:
        self._require("node_count")
        return len(self._swarm.facts.nodes)

    @property
    def max_degree(self) -> int:
        self._require("max_degree")
        if self._swarm.facts.max_degree is None:
            raise InputError("the network has no fixed graph, so its max_degree is not known")
        return self._swarm.facts.max_degree

    def _require(self, figure: str) -> None:
        if figure not in self._protocol.needs:
            raise InputError(f"{figure} is a global figure: declare it, as needs = ({figure!r},)")

    def _run(self) -> Generator[simpy.Event, Any, None]:
        swarm, medium, index = self._swarm, self._medium, self.index
        shape = self.estimate.mean.shape
        while True:
            frame, move, rounds = yield swarm.next_step
            links = frame.links
            if links.restarted[index]:
                self._boot(links.step - 1)
            self.step = links.step
            self.rounds = rounds if links.alive[index] else 0
            self.ticks = len(links.slots) if self.rounds else 0

            prediction = self.estimate.predict(move)
            measurement = linearise(frame.readings[index], prediction.mean)
            outcome = self._protocol.update(self, prediction, measurement)
            if isinstance(outcome, GeneratorType):
                exchanges, heard, tick = outcome, None, 0
                while True:
                    try:
                        payload = exchanges.send(heard)
                    except StopIteration as end:
                        outcome = end.value
                        break
                    tick += 1
                    if tick > (self.ticks if payload is None else self.rounds):
                        raise InputError(
                            f"node {self.id!r} began exchange {tick} at step {self.step}, "
                            f"where node.rounds is {self.rounds}"
                        )
                    if payload is not None:
                        medium.send(index, payload, BYTES_PER_NUMBER * seal(payload))
                    yield medium.next_tick()
                    heard = medium.take(index)
            if not isinstance(outcome, Gaussian):
                raise InputError(f"update() must return a Gaussian, found {brief(outcome)}")
            if outcome.mean.shape != shape:
                raise InputError(
                    f"update(): expected a mean of shape {shape}, found {outcome.mean.shape}"
                )
            self.estimate = outcome


class Swarm:
    """All the nodes that run one protocol, with their SimPy clock and their medium."""

    def __init__(
        self, protocol: Protocol, dynamics: Dynamics, facts: Facts, traffic: Traffic
    ) -> None:
        self.protocol = protocol
        self.dynamics = dynamics
        self.facts = facts
        self._env = env = simpy.Environment()
        self.medium = Medium(env, facts.clock, len(facts.nodes), traffic, protocol.keeps_late)
        self.next_step = env.event()
        self.nodes = [Node(self, index) for index in range(len(facts.nodes))]
        for node in self.nodes:
            env.process(node._run())
        env.run()

    def advance(self, frame: Frame) -> list[Gaussian]:
        """Run one step, until every node waits for the next."""
        env, clock, step = self._env, self.facts.clock, frame.links.step
        begun, self.next_step = self.next_step, env.event()
        self.medium.begin(frame.links)
        news = frame, self.dynamics.into(step), self.protocol.exchanges(clock, step)
        env.timeout(clock.units(step) - env.now, news).callbacks.append(begun.trigger)
        env.run()
        return [node.estimate for node in self.nodes]
