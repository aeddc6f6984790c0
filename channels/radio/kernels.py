"""The radios of all nodes, event by event. Each lane has its own air.

Time is a whole number of bit times since the start of the step, so that ties are exact. A radio
has at most one event ahead of it. The timing is that of IEEE 802.15.4 at 2.4 GHz.
"""

import inspect
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Array, Indices, Mask, Words
from netsim.compiling import OUT, exact, kernel

BACKOFF_PERIOD = 80
SENSING = 32
TURNAROUND = 48
LONG_PAUSE = 160
SHORT_PAUSE = 48
SHORT_FRAME = 7
"""The most bytes of payload that a short pause follows."""
FIRST_EXPONENT = 3
LAST_EXPONENT = 5
MOST_BACKOFFS = 4
MOST_OTHERS = 3
"""A receiver locks on no frame that starts among more than this many others."""

# What a radio does next. Events of the same moment take place in this order.
END, SENSE, START, IDLE = range(4)

NOBODY = -1

# In place of the time at which a message's last frame ended.
WAITING = -1
GIVEN_UP = -2

# Why a receiver missed a frame.
COLLIDED = 1
ASLEEP = 2

_NODE_BITS = 18
_ACTION_BITS = 2
LONGEST_STEP = 2**42
"""In bit times. An event's time, action and node must fit in one word."""
_NO_EVENT = 2**63 - 1

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Rules:
    """What holds for all radios. Sizes are in bytes."""

    payload: int
    overhead: int
    queue: int
    spread: int
    """The longest random wait before a message starts."""
    cycle: int
    """The length of TDMA's cycle, and 0 under CSMA."""
    step: int
    """The length of a step."""


class Station:
    """One node's radio in one lane."""

    action: int
    due: int
    """The time of that action."""
    slot: int
    """Under TDMA, the time from the start of a cycle to the start of its slot."""
    queued: int
    """The messages in its queue. The first is the one being sent."""
    backoffs: int
    """How often it has found the air busy for this frame."""
    free_at: int
    """The end of the pause after its last frame."""
    deaf_until: int
    frame_seed: np.uint64
    """It decides the bit errors of the frame that it is sending."""
    audible: int
    """The frames that are on the air here."""
    locked_on: int
    """The node whose frame it is receiving, or NOBODY."""
    locked_at: int
    still_linked: bool
    """Whether the link from that node is up, once the links have changed."""
    exposure: float
    """That frame has no bit error so far with the probability exp(-exposure)."""
    exposed_until: int


class Queued:
    """A message in a queue."""

    offer: int
    """The row of its outbox in `ended` and `missed`."""
    bytes_left: int
    """Those of the frames that have not ended."""
    ready: int
    """The end of its random wait."""
    stream: np.uint64
    """The state of its own random numbers."""
    withdrawn: bool
    """Whether the frame that is on the air is the last to be sent."""


def _record(fields: type) -> np.dtype[np.void]:
    """Kernels get these classes as NumPy records, whose fields they reach as attributes."""
    return np.dtype(list(inspect.get_annotations(fields).items()), align=True)


RULES, STATION, QUEUED = _record(Rules), _record(Station), _record(Queued)

if TYPE_CHECKING:
    Records: TypeAlias = np.recarray[Any, Any]
    RuleRecords: TypeAlias = Records
    Stations: TypeAlias = Records
    Queues: TypeAlias = Records
else:  # a kernel's signature needs the fields, which a type checker cannot express
    RuleRecords, Stations, Queues = NDArray[RULES], NDArray[STATION], NDArray[QUEUED]

Reasons: TypeAlias = NDArray[np.int8]


@exact
def _mixed(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@exact
def _branch(seed: np.uint64, number: int) -> np.uint64:
    """One of many independent words that a seed stands for."""
    return _mixed(seed + np.uint64(number + 1) * _GOLDEN)


@exact
def _next_word(message: Queued) -> np.uint64:
    message.stream += _GOLDEN
    return _mixed(message.stream)


@exact
def _share(word: np.uint64) -> float:
    """A uniform number in [0, 1)."""
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@exact
def _frame_length(rules: Rules, message: Queued) -> int:
    return max(8 * (min(message.bytes_left, rules.payload) + rules.overhead), 1)


@exact
def _back_off(station: Station, message: Queued, now: int) -> None:
    exponent = min(FIRST_EXPONENT + station.backoffs, LAST_EXPONENT)
    periods = int(np.int64(_next_word(message) >> np.uint64(64 - exponent)))
    station.action = SENSE
    station.due = now + periods * BACKOFF_PERIOD + SENSING


@exact
def _seek_air(rules: Rules, station: Station, message: Queued, now: int) -> None:
    """Begin to wait for the air, for the message's next frame."""
    earliest = max(now, station.free_at, message.ready)
    if rules.cycle == 0:
        station.backoffs = 0
        _back_off(station, message, earliest)
        return
    start = earliest + (station.slot - earliest) % rules.cycle
    # The next step starts a new cycle, with which a frame must not overlap.
    if start + _frame_length(rules, message) <= rules.step:
        station.action = START
        station.due = start


@exact
def _stop_seeking(station: Station, now: int) -> None:
    if station.action == START:
        station.deaf_until = now
    if station.action != END:
        station.action = IDLE


@exact
def _sense(rules: Rules, station: Station, message: Queued, now: int) -> bool:
    """Act on what is on the air. It returns whether the frame is given up."""
    if station.audible == 0:
        station.action = START
        station.due = now + TURNAROUND
        station.deaf_until = station.due + _frame_length(rules, message) + TURNAROUND
        return False
    station.backoffs += 1
    if station.backoffs > MOST_BACKOFFS:
        station.action = IDLE
        return True
    _back_off(station, message, now)
    return False


@exact
def _start_frame(rules: Rules, station: Station, message: Queued, now: int) -> None:
    station.action = END
    station.due = now + _frame_length(rules, message)
    station.frame_seed = _next_word(message)


@exact
def _end_frame(rules: Rules, station: Station, message: Queued, now: int) -> None:
    carried = min(message.bytes_left, rules.payload)
    message.bytes_left -= carried
    station.action = IDLE
    station.free_at = now
    if rules.cycle == 0:  # a slot has its pause built in
        station.free_at += SHORT_PAUSE if carried <= SHORT_FRAME else LONG_PAUSE


@exact
def _expose(listener: Station, hazard: float, now: int) -> None:
    """Account for the bits since the last change in what is on the air."""
    listener.exposure += hazard * (now - listener.exposed_until)
    listener.exposed_until = now


@exact
def _hear_start(listener: Station, sender: int, wins_tie: bool, now: int) -> None:
    """Of frames that start at the same moment, a random one is locked on."""
    idle = listener.locked_on == NOBODY or (listener.locked_at == now and wins_tie)
    if idle and listener.audible <= MOST_OTHERS and now >= listener.deaf_until:
        listener.locked_on = sender
        listener.locked_at = now
        listener.exposure = 0.0


@exact
def _hear_end(listener: Station, receiver: int, sender: int, frame_seed: np.uint64) -> bool:
    """It returns whether the frame has arrived."""
    if listener.locked_on != sender:
        return False
    listener.locked_on = NOBODY
    if listener.exposure == 0:
        return True
    return bool(_share(_branch(frame_seed, receiver)) < np.exp(-listener.exposure))


@exact
def _event(time: int, action: int, node: int) -> int:
    """One word, by which events sort."""
    return (time << _ACTION_BITS | action) << _NODE_BITS | node


@exact
def _next_event(station: Station, node: int, until: int) -> int:
    if station.action == IDLE or station.due > until:
        return _NO_EVENT
    return _event(station.due, station.action, node)


@exact
def _hold_tournament(events: Annotated[Indices, "entries"]) -> None:
    """The second half has the nodes' events. Entry k becomes the earlier of 2k and 2k + 1."""
    for entry in range(len(events) // 2 - 1, 0, -1):
        events[entry] = min(events[2 * entry], events[2 * entry + 1])


@exact
def _replace_event(events: Annotated[Indices, "entries"], entry: int, event: int) -> None:
    """Afterwards entry 1 is again the earliest of all."""
    events[entry] = earliest = event
    while entry > 1:
        earliest = min(earliest, events[entry ^ 1])
        entry >>= 1
        events[entry] = earliest


class _Reach(NamedTuple):
    """In one lane, node i is heard over arcs[first[i] : first[i + 1]]."""

    arcs: Annotated[Indices, "rows"]
    first: Annotated[Indices, "bounds"]
    receiver: Annotated[Indices, "arcs"]


@exact
def _find_reach(
    reach: _Reach,
    sender: Annotated[Indices, "arcs"],
    by_sender: Annotated[Indices, "arcs"],
    live: Annotated[Mask, "arcs"],
) -> None:
    row = found = 0
    for node in range(len(reach.first)):
        reach.first[node] = found
        while row < len(sender) and sender[by_sender[row]] == node:
            reach.arcs[found] = by_sender[row]
            found += live[by_sender[row]]
            row += 1


@exact
def _follow_links(stations: Annotated[Stations, "nodes"], reach: _Reach, now: int) -> None:
    """Find what each radio hears of the frames on the air. A link that is down carries none."""
    for station in stations:
        station.audible = 0
        station.exposed_until = now
        station.still_linked = False
    for node in range(len(stations)):
        if stations[node].action == END:
            for row in range(reach.first[node], reach.first[node + 1]):
                listener = stations[reach.receiver[reach.arcs[row]]]
                listener.audible += 1
                listener.still_linked |= listener.locked_on == node
    for station in stations:
        if not station.still_linked:
            station.locked_on = NOBODY


@kernel
def enqueue(
    rule_records: Annotated[RuleRecords, "one"],
    sizes: Annotated[Array, "nodes lanes"],
    seeds: Annotated[Words, "nodes lanes"],
    exchange: int,
    offer: int,
    now: int,
    stations: Annotated[Stations, "lanes nodes", OUT],
    queues: Annotated[Queues, "lanes nodes places", OUT],
    ended: Annotated[Indices, "offers nodes lanes", OUT],
) -> None:
    """Queue the messages of one outbox. A negative size means that a node sends nothing.

    A message's random numbers depend only on its node's seed and on the number of its exchange.
    """
    rules = rule_records[0]
    lanes, nodes = stations.shape
    for lane in range(lanes):
        for node in range(nodes):
            if sizes[node, lane] < 0:
                continue
            station = stations[lane, node]
            if station.queued > rules.queue:
                if rules.queue == 0:
                    ended[offer, node, lane] = GIVEN_UP
                    continue
                ended[queues[lane, node, 1].offer, node, lane] = GIVEN_UP
                station.queued -= 1
                for place in range(1, station.queued):
                    queues[lane, node, place] = queues[lane, node, place + 1]
            message = queues[lane, node, station.queued]
            station.queued += 1
            message.offer = offer
            message.bytes_left = int(min(np.ceil(sizes[node, lane]), 2.0**62))
            message.withdrawn = False
            message.stream = _branch(seeds[node, lane], exchange)
            message.ready = now + int(_share(_next_word(message)) * rules.spread)


@kernel
def withdraw(
    chosen: Annotated[Mask, "nodes lanes"],
    now: int,
    stations: Annotated[Stations, "lanes nodes", OUT],
    queues: Annotated[Queues, "lanes nodes places", OUT],
    ended: Annotated[Indices, "offers nodes lanes", OUT],
) -> None:
    """Clear the chosen nodes' queues. A frame that has begun is finished."""
    lanes, nodes = stations.shape
    for lane in range(lanes):
        for node in range(nodes):
            if not chosen[node, lane]:
                continue
            station = stations[lane, node]
            _stop_seeking(station, now)
            kept = 1 if station.action == END else 0
            for place in range(kept, station.queued):
                ended[queues[lane, node, place].offer, node, lane] = GIVEN_UP
            station.queued = kept
            queues[lane, node, 0].withdrawn = True


@kernel
def advance(
    rule_records: Annotated[RuleRecords, "one"],
    hazards: Annotated[Array, "audible"],
    sender: Annotated[Indices, "arcs"],
    receiver: Annotated[Indices, "arcs"],
    by_sender: Annotated[Indices, "arcs"],
    live: Annotated[Mask, "arcs lanes"],
    awake: Annotated[Mask, "nodes lanes"],
    start: int,
    until: int,
    stations: Annotated[Stations, "lanes nodes", OUT],
    queues: Annotated[Queues, "lanes nodes places", OUT],
    ended: Annotated[Indices, "offers nodes lanes", OUT],
    missed: Annotated[Reasons, "offers arcs lanes", OUT],
    on_air: Annotated[Indices, "nodes lanes", OUT],
) -> None:
    """Run all radios through a time in which no link changes and none falls asleep.

    `hazards` has the exposure of one bit, by the number of frames on the air. `by_sender` sorts
    the arcs. `ended` gets the time at which a message's last frame ended, or GIVEN_UP; `missed`
    why a receiver missed one of its frames; and `on_air` the length of each frame that starts.
    """
    rules = rule_records[0]
    lanes, nodes = stations.shape
    reach = _Reach(np.empty(len(sender) + 1, np.intp), np.empty(nodes + 1, np.intp), receiver)
    events = np.empty(2 * nodes, np.intp)
    # A frame that ends at the last moment still counts. Other events of that moment come later.
    too_late = _event(until, SENSE, 0)

    for lane in range(lanes):
        _find_reach(reach, sender, by_sender, live[:, lane])
        _follow_links(stations[lane], reach, start)
        for node in range(nodes):
            station = stations[lane, node]
            if not awake[node, lane]:
                _stop_seeking(station, start)
            elif station.action == IDLE and station.queued:
                _seek_air(rules, station, queues[lane, node, 0], start)
            events[nodes + node] = _next_event(station, node, until)
        _hold_tournament(events)

        while events[1] < too_late:
            node = events[1] & (2**_NODE_BITS - 1)
            station, message = stations[lane, node], queues[lane, node, 0]
            now, outcome = station.due, WAITING

            if station.action == SENSE:
                if _sense(rules, station, message, now):
                    outcome = GIVEN_UP

            elif station.action == START:
                _start_frame(rules, station, message, now)
                on_air[node, lane] += station.due - now
                for row in range(reach.first[node], reach.first[node + 1]):
                    arc = reach.arcs[row]
                    listener = stations[lane, receiver[arc]]
                    _expose(listener, hazards[listener.audible], now)
                    if awake[receiver[arc], lane]:
                        rival = stations[lane, max(listener.locked_on, 0)]
                        _hear_start(listener, node, station.frame_seed > rival.frame_seed, now)
                    else:
                        missed[message.offer, arc, lane] = ASLEEP
                    listener.audible += 1

            else:
                _end_frame(rules, station, message, now)
                for row in range(reach.first[node], reach.first[node + 1]):
                    arc = reach.arcs[row]
                    listener = stations[lane, receiver[arc]]
                    _expose(listener, hazards[listener.audible], now)
                    listener.audible -= 1
                    if not _hear_end(listener, receiver[arc], node, station.frame_seed):
                        earlier = missed[message.offer, arc, lane]
                        missed[message.offer, arc, lane] = max(earlier, COLLIDED)
                if message.bytes_left == 0:
                    outcome = now
                elif message.withdrawn:
                    outcome = GIVEN_UP

            if outcome != WAITING:
                ended[message.offer, node, lane] = outcome
                station.queued -= 1
                for place in range(station.queued):
                    queues[lane, node, place] = queues[lane, node, place + 1]
            if station.action == IDLE and station.queued and awake[node, lane]:
                _seek_air(rules, station, queues[lane, node, 0], now)
            _replace_event(events, nodes + node, _next_event(station, node, until))

        for node in range(nodes):
            station = stations[lane, node]
            _expose(station, hazards[station.audible], until)
