"""Link histories: which nodes and links are up, and what the links would do to a message.

None of this depends on what is sent, so all protocols share one history. Each draw is a lane.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np

from netsim.arrays import Array, Mask, Words
from netsim.channels.answers import Answer, Asking, Graphs, Moments, asking_built_in, asking_users
from netsim.channels.channel import ChannelModel, Latency
from netsim.channels.links import Links, LinkState
from netsim.channels.models import Cut, LinksDown
from netsim.channels.places import Positions, Tracks
from netsim.channels.slots import LinkStep, Slot, Timing
from netsim.channels.topology import DrawnGraphs
from netsim.streams import Streams, stream


def link_history(
    channel: ChannelModel,
    steps: int,
    seed: int,
    draws: Sequence[int],
    true_positions: Callable[[], Positions] | None = None,
) -> Iterator[LinkStep]:
    """If the topology follows the truth, `true_positions` gives those of the step to come."""
    history = _History(channel, seed, draws, true_positions)
    return (history.advance(step) for step in range(1, steps + 1))


class _Crashing:
    """Which nodes are down, and which have just come back without their memory."""

    def __init__(self, channel: ChannelModel, seed: int, draws: Sequence[int]) -> None:
        self._crashes = copy.deepcopy(channel.crashes)
        self._streams = [
            Streams(seed, draws, f"crashes {number}") for number in range(len(self._crashes))
        ]
        shape = len(channel.topology.nodes), len(draws)
        self._wiped = np.zeros(shape, bool)
        self.alive: Annotated[Mask, "nodes lanes"] = np.ones(shape, bool)
        self.anyone_down = False
        self.restarted: Annotated[Mask, "nodes lanes"] | None = None

    def advance(self, step: int) -> None:
        if not self._crashes:
            return
        alive = np.ones_like(self.alive)
        for crashes, streams in zip(self._crashes, self._streams, strict=True):
            down = crashes.down(step, streams)
            alive[crashes.nodes] &= ~down
            if not crashes.keeps_memory:
                self._wiped[crashes.nodes] |= down
        restarted = self._wiped & alive
        self._wiped &= ~alive
        self.alive = alive
        self.anyone_down = not alive.all()
        self.restarted = restarted if restarted.any() else None


class _History:
    def __init__(
        self,
        channel: ChannelModel,
        seed: int,
        draws: Sequence[int],
        true_positions: Callable[[], Positions] | None,
    ) -> None:
        assert channel.topology.follows_truth == (true_positions is not None)
        self._channel = channel
        self._true_positions = true_positions
        self._lanes = len(draws)
        self._nodes = _Crashing(channel, seed, draws)
        self._graph_streams = Streams(seed, draws, "topology")
        self._fresh_rngs = [partial(stream, seed, draw, "graph") for draw in draws]
        self._loss_streams = Streams(seed, draws, "messages")
        self._jitter_streams = Streams(seed, draws, "jitter")
        self._radio_seeds: Words | None = None
        if channel.radio:
            shares = Streams(seed, draws, "radio").uniform(len(channel.topology.nodes))
            self._radio_seeds = (shares * 2.0**53).astype(np.uint64)
        self._asking: dict[str, Asking] = {}
        for name, model in channel.models.items():
            asking = asking_users if name in channel.users_models else asking_built_in
            self._asking[name] = asking(model, Streams(seed, draws, name))

        models, places = channel.models.values(), channel.topology.places
        self._tracks = Tracks(places, seed, draws) if places else None
        self._outages = [model.steps for model in models if isinstance(model, Cut | LinksDown)]
        self._moves_by_tick = bool(
            channel.moves_each_tick and places and places.moving and not true_positions
        )
        self._changes_by_tick = self._moves_by_tick or any(model.every_tick for model in models)
        self._never_changes = channel.topology.fixed is not None and not (
            channel.models or channel.crashes or channel.radio or places
        )

        # The latest of each. A state or slot is kept for as long as it holds, since nodes and
        # scores reuse what they have computed from the same object.
        self._graphs: Graphs
        self._answers: dict[str, Answer] = {}
        self._verdict = Answer()
        self._state: LinkState | None = None
        self._ideal_slot: Slot | None = None

    def advance(self, step: int) -> LinkStep:
        clock, nodes = self._channel.clock, self._nodes
        if self._never_changes and self._ideal_slot:
            slot = self._ideal_slot
            return LinkStep(step, [slot] * clock.rounds, slot.state, nodes.alive)

        nodes.advance(step)
        start = self._moment(step, 0)
        if self._state is None or self._channel.topology.changes:
            self._make_graphs(start)
        state = self._ask_models(start, everyone=True)
        slots = []
        for tick in range(clock.rounds):
            slots.append(self._slot(state, clock.seconds(step, tick)))
            # With no time left after the last exchange, that moment belongs to the next step.
            if self._changes_by_tick and clock.units(step, tick + 1) < clock.units(step + 1):
                state = self._state_at_tick(start, tick + 1)
        return LinkStep(
            step,
            slots,
            after=state,
            alive=nodes.alive,
            anyone_down=nodes.anyone_down,
            restarted=nodes.restarted,
            positions=start.positions,
            outage=any(step in steps for steps in self._outages),
            radio_seeds=self._radio_seeds,
        )

    def _moment(self, step: int, tick: int) -> Moments:
        time = self._channel.clock.seconds(step, tick)
        if self._true_positions:
            return Moments(step, time, self._true_positions())
        return Moments(step, time, self._tracks.at(time) if self._tracks else None)

    def _state_at_tick(self, start: Moments, tick: int) -> LinkState:
        topology, links = self._channel.topology, self._graphs.links
        if not self._moves_by_tick:
            now = replace(start, time=self._channel.clock.seconds(start.step, tick))
            return self._ask_models(now, everyone=False)
        now = self._moment(start.step, tick)
        if not topology.follows_places:
            return self._ask_models(now, everyone=False)
        self._make_graphs(now)
        # Whether a lane's models are asked must not depend on the other lanes' links.
        changed = topology.differs_by_draw or self._graphs.links is not links
        return self._ask_models(now, everyone=changed)

    def _make_graphs(self, now: Moments) -> None:
        graphs = self._graphs_at(now)
        known = graphs.links if self._state is None else self._state.links
        if known is not graphs.links and _interchangeable(graphs.links, known):
            graphs = replace(graphs, links=known)
        self._use(graphs)

    def _graphs_at(self, now: Moments) -> Graphs:
        source = self._channel.topology.links
        if isinstance(source, Links):
            return Graphs.of([source])
        if isinstance(source, DrawnGraphs):
            by_draw = zip(self._graph_streams.each, self._fresh_rngs, strict=True)
            return Graphs.of([source.make(now.step, rng, fresh) for rng, fresh in by_draw])
        assert now.positions is not None
        if self._channel.topology.differs_by_draw:
            return source.graphs(now.positions)
        return Graphs.of([source.links(now.positions[..., 0])])

    def _use(self, graphs: Graphs) -> None:
        self._graphs = graphs
        self._answers["graph"] = graphs.answer()

    def _ask_models(self, now: Moments, everyone: bool) -> LinkState:
        """Ask all the models, or only those that change at every tick. Other answers stand."""
        for name, model in self._channel.models.items():
            if everyone or model.every_tick:
                self._answers[name] = self._asking[name](self._graphs, now)
        verdict, *others = self._answers.values()
        for answer in others:
            verdict = verdict.and_also(answer)
        self._verdict = verdict

        links, alive = self._graphs.links, self._nodes.alive
        up = np.ones((len(links), self._lanes), bool)
        if verdict.up is not None:
            up &= verdict.up
        if self._nodes.anyone_down:
            up &= alive[links.ends[:, 0]] & alive[links.ends[:, 1]]
        state = self._state
        if state is None or state.links is not links or state.up.tobytes() != up.tobytes():
            state = self._state = LinkState(links, up)
        return state

    def _slot(self, state: LinkState, time: float) -> Slot:
        """Every arc gets its random numbers, up or not, so that sweep points share them."""
        latency, delivery = self._channel.latency, self._verdict.delivery
        if delivery is None and latency is None:
            if self._ideal_slot is None or self._ideal_slot.state is not state:
                self._ideal_slot = Slot(state)
            return self._ideal_slot

        link = state.links.arcs.link
        if self._graphs.exists is None:
            exists = np.ones(state.live.shape, bool)
        else:
            exists = self._graphs.exists[link]
        lost = None
        if delivery is not None:
            uniform = self._loss_streams.uniform(len(link), exists & self._verdict.lossy)
            lost = uniform < 1 - delivery[link]
        timing = None if latency is None else self._timing(latency, state.links, exists, time)
        return Slot(state, lost, timing)

    def _timing(
        self, latency: Latency, links: Links, exists: Annotated[Mask, "arcs lanes"], time: float
    ) -> Timing:
        link, until = links.arcs.link, self._verdict.until
        delay: Array = latency.delay.of(links)[link, None]
        if latency.jitter.most:
            uniform = self._jitter_streams.uniform(len(link), exists)
            delay = delay + uniform * latency.jitter.of(links)[link, None]
        return Timing(
            delay,
            seconds_per_byte=latency.seconds_per_byte.of(links)[link, None],
            lifetime=None if until is None else until[link] - time,
        )


def _interchangeable(first: Links, second: Links) -> bool:
    if first.delivery is not None or second.delivery is not None:
        return False
    return first.directed == second.directed and np.array_equal(first.keys, second.keys)
