"""A node as its protocol sees it. `process.py` has the loop that runs it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from netsim.agents.protocol import ScenarioInfo
from netsim.agents.sightings import Sighting
from netsim.arrays import Array, Mask
from netsim.channels.medium import Port
from netsim.errors import InputError, brief
from netsim.fusion.dynamics import Dynamics
from netsim.fusion.gaussian import Gaussian, Transition

Recorded: TypeAlias = dict[str, dict[int, Annotated[Array, "lanes runs"]]]
"""A step's own metrics, by name and node. A value broadcasts over the lanes and the runs."""

RandomStreams: TypeAlias = Callable[[str], list[np.random.Generator]]
"""Gives the generators of the node with that id, one for each lane."""


class Node:
    """One node, as a protocol sees it. Of other nodes it learns only through messages.

    netsim makes the nodes, and hands one to `Protocol.update`. On lanes, `degree`, `up` and
    `has_listeners` have an entry for each lane.

    Args:
        index: The node's place in node order.
        info: Internal: what holds for the whole scenario.
        dynamics: The filters' model of the motion.
        port: Internal: its end of the medium.
        needs: Internal: the global figures that it is told.
        streams: Internal: where its random numbers come from.
        recorded: Internal: where its own metrics go.
    """

    def __init__(
        self,
        index: int,
        info: ScenarioInfo,
        dynamics: Dynamics,
        port: Port,
        needs: Collection[str],
        streams: RandomStreams,
        recorded: Recorded,
    ) -> None:
        self._port = port
        self._needs = needs
        self._streams = streams
        self._recorded = recorded
        self.index = index
        """The node's place in node order; messages name their sender by it."""
        self.info = info
        """Internal: what holds for the whole scenario."""
        self.id = info.nodes[index]
        """The node's name in the scenario, as text."""
        self.dynamics = dynamics
        """The filters' model. `into(k)` has `F`, `noise` (a square root of Q) and `drive` (B u) for
        step k; for nonlinear dynamics, `into(k).about(estimate)` has. `prior(k)` is this node's
        prior, predicted to step k. `forward(estimate, start, end)` predicts over several steps."""
        self.lanes = dynamics.shape[:-2]
        """The shape of a mask: (the number of lanes,) on lanes, and otherwise ()."""
        self.rounds = 0
        """In how many exchanges the node may send at this step. It is 0 on a step that `every`
        skips; and, unless on lanes, while the node is down."""
        self.ticks = 0
        """How many exchanges it may listen to at this step. It is 0 if no message can arrive."""
        self.step: int
        """The current step, from 1. In `Protocol.start` it is the step before the next."""
        self.estimate: Gaussian
        """The latest posterior: during `Protocol.update`, that of the step before."""
        self.transition: Transition
        """What has led from `estimate` to this step's prediction, linearised: it has an `F`."""
        self.sightings: tuple[Sighting, ...] = ()
        """In a team, the node's readings of other nodes at this step."""

    def turns(self) -> list[bool]:
        """For each exchange in which something can arrive, whether the protocol may send in it."""
        turns = [True] * self.rounds
        if self.info.delayed:
            turns += [False] * (self.ticks - self.rounds)
        return turns

    @property
    def degree(self) -> Any:
        """The number of incoming links that are up now."""
        degrees = self._port.state.degrees[self.index]
        return degrees if self.lanes else int(degrees[0])

    @property
    def up(self) -> Any:
        """Whether the node is running. On lanes it takes its exchanges anyway, with no links."""
        return self._port.up.copy() if self.lanes else self._port.up[0]

    @property
    def listeners(self) -> tuple[int, ...]:
        """The nodes at the far end of the outgoing links that are up now; on lanes, in any."""
        return tuple(self._port.state.listeners[self.index])

    @property
    def links(self) -> Mapping[int, Mask]:
        """On lanes: each of the `listeners`, with a mask of the lanes in which its link is up.

        Which nodes it lists varies with the lanes that are computed together. So do not count its
        entries or draw a random number for each; use the masks.
        """
        return self._port.state.reaching(self.index)

    @property
    def sources(self) -> Mapping[int, Mask]:
        """On lanes: each node whose link to this one is up now, with the lanes in which it is."""
        state = self._port.state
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
        return len(self.info.nodes)

    @property
    def max_degree(self) -> int:
        """The largest in-degree with all links up. A protocol must list it in `needs`."""
        self._require("max_degree")
        if self.info.max_degree is None:
            raise InputError("the network has no fixed graph, so its max_degree is not known")
        return self.info.max_degree

    def _require(self, figure: str) -> None:
        if figure not in self._needs:
            raise InputError(f"{figure} is a global figure: declare it, as needs = ({figure!r},)")

    @cached_property
    def rng(self) -> Any:
        """This node's own random numbers in this trial: a NumPy Generator.

        On lanes, each of its methods gives an answer for each lane, along a first axis. The exact
        audit follows its numbers in the first run of each draw, so use several draws.
        """
        rngs = self._streams(self.id)
        return _EachLane(rngs) if self.lanes else rngs[0]

    def record(self, name: str, value: ArrayLike) -> None:
        """Keep a metric of your own for this node and step, as `recorded_NAME` in the results.

        The value is a number, or one for each run or lane. NaN is no value.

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
            self._recorded.setdefault(name, {})[self.index] = by_run.astype(float)


class _EachLane:
    """A Generator in each lane."""

    def __init__(self, rngs: list[np.random.Generator]) -> None:
        self._rngs = rngs

    def __getattr__(self, name: str) -> Callable[..., Any]:
        methods = [getattr(rng, name) for rng in self._rngs]
        return lambda *given, **named: np.array([method(*given, **named) for method in methods])
