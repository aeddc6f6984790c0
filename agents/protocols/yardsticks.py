"""The best that could be done: with every measurement, and with every one that could arrive."""

from __future__ import annotations

from collections.abc import Sequence
from graphlib import TopologicalSorter
from itertools import chain

from netsim import limits
from netsim.agents.protocol import ScenarioInfo, StepInputs, Yardstick
from netsim.agents.protocols.about import KALMAN_1960, About
from netsim.channels.connectivity import components
from netsim.errors import InputError
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.gaussian import Gaussian
from netsim.fusion.sensors import Reading


class Centralized(Yardstick):
    """One Kalman filter that gets every measurement at once."""

    _about = About(
        family="yardstick",
        equation="$p$ plus the sum of every node's $m$",
        source=KALMAN_1960,
        look=0,
    )

    on_lanes = True

    def check(self, info: ScenarioInfo) -> None:
        if self.every != 1:
            raise InputError(f"every: this filter gets all data at every step, found {self.every}")
        if info.team:
            states = len(info.nodes) * info.states
            limits.at_most(
                states, limits.STATES, "states of the whole team", "leave this filter out"
            )

    def _numbers_kept(self, info: ScenarioInfo, components: int) -> int:
        return info.states * (len(info.nodes) * info.states + components) if info.team else 0

    def start(self, dynamics: Dynamics, info: ScenarioInfo) -> None:
        super().start(dynamics, info)
        self._estimate = dynamics.prior()

    def advance(self, inputs: StepInputs) -> list[Gaussian]:
        readings = inputs.everything if self.gate is None else [*chain(*inputs.readings)]
        self._estimate = self._step(self._estimate, inputs.links.step, readings)
        return [self._estimate] * len(inputs.readings)


class _History:
    """Whose readings are known at one step, after the history of the steps before."""

    __slots__ = ("before", "estimate", "readings", "sources", "step")

    def __init__(
        self,
        before: _History | None,
        readings: Sequence[Sequence[Reading]],
        sources: frozenset[int],
        estimate: Gaussian,
    ) -> None:
        self.before = before
        self.step: int = before.step + 1 if before else 0
        self.readings = readings
        self.sources = sources
        self.estimate = estimate


class FHS(Yardstick):
    """Full history sharing: a Kalman filter on every measurement that could have reached the node.

    Nodes with a common past share it, so pooling refilters only the steps since they parted.
    """

    _about = About(
        family="yardstick",
        equation=(
            "at each step, the nodes pass all that they know along every path of links "
            "that are up. It ignores message loss, delay and lost memory"
        ),
        source="Tamjidi et al., Section V-C",
        look=1,
    )

    def check(self, info: ScenarioInfo) -> None:
        if self.gate is not None:
            raise InputError("gate: fhs filters each reading anew, so no node's gate applies")

    def start(self, dynamics: Dynamics, info: ScenarioInfo) -> None:
        super().start(dynamics, info)
        self._histories = [_History(None, (), frozenset(), dynamics.prior())] * len(info.nodes)

    def advance(self, inputs: StepInputs) -> list[Gaussian]:
        graph = inputs.links.graph
        sharing = self.exchanges(self._info.clock, inputs.links.step) > 0
        group_of = components(graph).tolist() if sharing else list(range(graph.count))
        members: dict[int, list[int]] = {}
        for node, group in enumerate(group_of):
            members.setdefault(group, []).append(node)
        upstream = {
            group: {group_of[j] for i in nodes for j in graph.sources[i] if sharing} - {group}
            for group, nodes in members.items()
        }
        pooled: dict[int, _History] = {}
        for group in TopologicalSorter(upstream).static_order():
            heard = [pooled[other] for other in sorted(upstream[group])]
            pasts = [self._histories[node] for node in members[group]]
            sources = frozenset(node for node in members[group] if inputs.readings[node])
            pooled[group] = self._extend(
                self._pool(pasts + [history.before for history in heard if history.before]),
                inputs.readings,
                sources.union(*(history.sources for history in heard)),
            )
        self._histories = [pooled[group] for group in group_of]
        if len(pooled) == 1:
            self._histories[0].before = None  # all agree, so nothing earlier is needed again
        return [history.estimate for history in self._histories]

    def _extend(
        self, before: _History, readings: Sequence[Sequence[Reading]], sources: frozenset[int]
    ) -> _History:
        known = [reading for node in sorted(sources) for reading in readings[node]]
        estimate = self._step(before.estimate, before.step + 1, known)
        return _History(before, readings, sources, estimate)

    def _pool(self, histories: list[_History]) -> _History:
        levels = []
        distinct = list(dict.fromkeys(histories))
        while len(distinct) > 1:
            levels.append(distinct)
            distinct = list(dict.fromkeys(history.before for history in distinct if history.before))
        pooled = distinct[0]
        for level in reversed(levels):
            sources = frozenset[int]().union(*(history.sources for history in level))
            ready = (h for h in level if h.before is pooled and len(h.sources) == len(sources))
            pooled = next(ready, None) or self._extend(pooled, level[0].readings, sources)
        return pooled
