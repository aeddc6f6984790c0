"""A node's SimPy process: at each step it predicts, measures, and runs its protocol's exchanges."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Generator
from dataclasses import dataclass, replace
from types import GeneratorType
from typing import Any, TypeAlias, TypeVar

import simpy

from netsim.agents.node import Node
from netsim.agents.protocol import Exchanges, Protocol, Sensing, StepInputs
from netsim.agents.sending import Sender
from netsim.agents.turns import TurningPort
from netsim.arrays import Mask
from netsim.channels.medium import Port
from netsim.errors import InputError, brief
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.lanes import where

Result = TypeVar("Result")
Waiting: TypeAlias = Generator[simpy.Event, Any, Result]
"""Yields the events that it waits for, and is sent their values."""


@dataclass(frozen=True, slots=True)
class Step:
    """What the nodes are woken with."""

    inputs: StepInputs
    rounds: int
    """The exchanges in which a node may send."""
    ticks: int
    """The exchanges in which it may listen."""


class StepSignal:
    """Wakes all the nodes at the start of a step."""

    def __init__(self, env: simpy.Environment) -> None:
        self._env = env
        self.next = env.event()
        """Its value is the `Step`."""

    def schedule(self, step: Step, time: int) -> None:
        event, self.next = self.next, self._env.event()
        self._env.timeout(time - self._env.now, step).callbacks.append(event.trigger)


class NodeProcess:
    """One node with its own copy of the protocol."""

    def __init__(
        self, node: Node, template: Protocol, sensing: Sensing, port: Port, sender: Sender
    ) -> None:
        self.node = node
        self._template = template
        self._sensing = sensing
        self._port = port
        self._turning = port if isinstance(port, TurningPort) else None
        self._sender = sender
        self.protocol: Protocol
        self.prediction: Gaussian
        """That of the latest step."""
        self._boot(0)

    def run(self, signal: StepSignal) -> Waiting[None]:
        node = self.node
        while True:
            step: Step = yield signal.next
            self._wake(step)
            node.transition = node.dynamics.into(node.step).about(node.estimate)
            self.prediction = node.estimate.predict(node.transition)
            measurement = self._sensing.measure(step.inputs.readings[node.index], self.prediction)
            if self._turning:
                self._turning.begin(node.step, self.prediction.update(measurement))
            outcome: object = self.protocol.update(node, self.prediction, measurement)
            if isinstance(outcome, GeneratorType):
                outcome = yield from self._exchange(outcome)
            node.estimate = self._checked(outcome)

    def _boot(self, step: int) -> None:
        node = self.node
        node.step = step
        node.estimate = node.dynamics.prior(step)
        self.protocol = copy.deepcopy(self._template)
        self.protocol.start(node)

    def _wake(self, step: Step) -> None:
        node, links = self.node, step.inputs.links
        if links.restarted is not None and links.restarted[node.index].any():
            self._restart(links.step - 1, links.restarted[node.index])
        node.step = links.step
        if step.inputs.sightings:
            node.sightings = step.inputs.sightings[node.index]
            if not node.lanes:
                node.sightings = tuple(replace(one, on_lanes=False) for one in node.sightings)
        # On lanes, a node that is down takes its exchanges anyway, with no links.
        if links.anyone_down and not node.lanes and not node.up:
            node.rounds = node.ticks = 0
        else:
            node.rounds, node.ticks = step.rounds, step.ticks

    def _restart(self, step: int, lanes: Mask) -> None:
        """Come back from a crash without memory, in some lanes."""
        if len(lanes) == 1:
            self._boot(step)
            return
        node = self.node
        node.step = step
        node.estimate = where(lanes, node.dynamics.prior(step), node.estimate)
        if type(self.protocol).forget is not Protocol.forget or self._may_keep_state():
            self.protocol.forget(node, lanes)

    def _may_keep_state(self) -> bool:
        """Whether the protocol sets something up, or is no longer as it was handed to the node."""
        if type(self.protocol).start is not Protocol.start:
            return True
        now, at_first = vars(self.protocol), vars(self._template)
        if now.keys() != at_first.keys():
            return True
        return not all(_unchanged(now[name], at_first[name]) for name in now)

    def _exchange(self, exchanges: Exchanges[object]) -> Waiting[object]:
        """Send what the protocol yields, and a tick later hand it what has arrived."""
        node, port = self.node, self._port
        heard: Any = None  # a generator is started with None
        exchange = 0
        while True:
            try:
                payload = exchanges.send(heard)
            except StopIteration as end:
                return end.value
            exchange += 1
            sends = payload is not None and node.rounds > 0
            if exchange > (node.rounds if sends else node.ticks):
                raise InputError(
                    f"node {node.id!r} began exchange {exchange} at step {node.step}, "
                    f"where node.rounds is {node.rounds}"
                )
            if sends:
                self._sender.send(payload, node.step)
            yield port.listen()
            heard = port.take()
            if not node.lanes:
                heard.arrived = heard.arrived[:, 0]

    def _checked(self, outcome: object) -> Gaussian:
        if not isinstance(outcome, Gaussian):
            raise InputError(f"update() must return a Gaussian, found {brief(outcome)}")
        shape = self.node.dynamics.shape
        if outcome.mean.shape != shape:
            raise InputError(
                f"update(): expected a mean of shape {shape}, found {outcome.mean.shape}"
            )
        return outcome


def _unchanged(value: object, original: object) -> bool:
    """False if in doubt."""
    try:
        return value is original or pickle.dumps(value) == pickle.dumps(original)
    except Exception:
        return False
