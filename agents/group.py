"""All the nodes that run one protocol, with their SimPy clock and their medium."""

import copy
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np
import simpy

from netsim.agents.lies import Spell
from netsim.agents.node import Node, RandomStreams, Recorded
from netsim.agents.process import NodeProcess, Step, StepSignal
from netsim.agents.protocol import (
    Protocol,
    ScenarioInfo,
    Sensing,
    StepInputs,
    bytes_per_number,
    users_classes,
)
from netsim.agents.sending import Sender
from netsim.agents.turns import TurningPort
from netsim.channels.medium import Medium, Port
from netsim.channels.traffic import Traffic
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.gaussian import Gaussian

_CONTAINERS = (dict, list, set, deque, bytearray, np.ndarray)


class NodeGroup:
    """It hands each node what it needs, and then only tells the nodes when a step begins."""

    def __init__(
        self,
        protocol: Protocol,
        dynamics: Sequence[Dynamics],
        info: ScenarioInfo,
        traffic: Traffic,
        streams: RandomStreams,
        liars: Mapping[int, Sequence[Spell]],
    ) -> None:
        """`dynamics` has each node's model and prior."""
        self._protocol = protocol
        self._clock = info.clock
        self._env = simpy.Environment()
        self._signal = StepSignal(self._env)
        self._medium = Medium(self._env, info.clock, traffic, protocol.keeps_late, info.radio)
        self.recorded: Recorded = {}
        """What the nodes recorded at the latest step."""
        self.processes: list[NodeProcess] = []
        template, sensing = _unshared(protocol), Sensing.of(protocol)
        number_size = bytes_per_number(protocol)
        self._senders: list[Sender] = []
        for index, own in enumerate(dynamics):
            port = Port(self._medium, index)
            if info.angles and not info.team:
                port = TurningPort(self._medium, index, own, info.angles)
            node = Node(index, info, own, port, protocol.needs, streams, self.recorded)
            sender = Sender(port, own.shape, len(dynamics), number_size, liars.get(index, ()))
            self._senders.append(sender)
            self.processes.append(NodeProcess(node, template, sensing, port, sender))
        self._loops = [process.run(self._signal) for process in self.processes]
        for loop in self._loops:
            self._env.process(loop)
        self._env.run()

    def advance(self, inputs: StepInputs) -> list[Gaussian]:
        """Run one step, until every node waits for the next. It returns their posteriors."""
        clock, step = self._clock, inputs.links.step
        rounds = self._protocol.exchanges(clock, step)
        # Without exchanges, only a message of an earlier step can arrive.
        ticks = clock.rounds if rounds or self._protocol.keeps_late else 0
        self.recorded.clear()
        self._medium.begin(inputs.links, has_exchanges=rounds > 0)
        self._signal.schedule(Step(inputs, rounds, ticks), clock.units(step))
        self._env.run()
        return [process.node.estimate for process in self.processes]

    @property
    def lies_had_no_effect(self) -> bool:
        """Whether liars have sent messages, and none held anything that a lie changes."""
        meant_to = any(sender.meant_to_lie for sender in self._senders)
        return meant_to and not any(sender.lied for sender in self._senders)

    def close(self) -> None:
        """End the run. The traffic is then complete."""
        self._medium.close()
        # A waiting process and its event refer to each other, so they would hold on to all the
        # nodes' arrays until a full collection.
        for loop in self._loops:
            loop.close()


def _unshared(protocol: Protocol) -> Protocol:
    """A copy that owns the lists, dicts and arrays of its class, so that each node gets its own."""
    own = copy.copy(protocol)
    for kind in users_classes(protocol):
        for name, value in vars(kind).items():
            if not name.startswith("__") and isinstance(value, _CONTAINERS):
                vars(own).setdefault(name, getattr(type(protocol), name))
    return own
