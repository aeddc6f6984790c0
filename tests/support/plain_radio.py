"""The manual's rules for a shared radio, as a plain event loop over one draw.

It shares no code with netsim's radio. It takes the link history from netsim, and makes the same
random numbers, so every message must get the same fate at the same time.
"""

import heapq
import itertools
import math
from collections import Counter
from dataclasses import dataclass, field

WORD, GOLDEN = 2**64 - 1, 0x9E3779B97F4A7C15
END, TICK, SENSE, START = range(4)


def split_mix(seed, number):
    word = (seed + (number + 1) * GOLDEN) & WORD
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & WORD
    word = (word ^ word >> 27) * 0x94D049BB133111EB & WORD
    return word ^ word >> 31


def share(word):
    return (word >> 11) / 2**53


def bit_error_rate(others):
    terms = (
        (-1) ** j * math.comb(16, j) * math.exp(20 / others * (1 / j - 1)) for j in range(2, 17)
    )
    return sum(terms) / 30


@dataclass
class Message:
    name: tuple
    """The step, the exchange and the sender."""
    frames: list
    receivers: set
    seed: int
    ready: int = 0
    words_used: int = 0
    withdrawn: bool = False
    troubles: set = field(default_factory=set)

    def word(self):
        self.words_used += 1
        return split_mix(self.seed, self.words_used - 1)


@dataclass
class Lock:
    sender: int
    since: int
    survival: float = 1.0


class PlainRadio:
    """`size(step, exchange, node)` is what a node offers, or None. Time is in bit times."""

    def __init__(self, scenario, draw, size, awake, keeps_late, slots=None):
        self.radio, self.size, self.slots = scenario.channel.radio, size, slots
        self.is_awake, self.keeps_late, self.rounds = awake, keeps_late, scenario.rounds
        rate, clock = self.radio.bits_per_second, scenario.plan.info.clock
        self.ticks = [int(tick * clock.tick * rate + 1e-9) for tick in range(self.rounds + 1)]
        self.step_length = int(clock.dt * rate + 1e-9)
        self.nodes = range(len(scenario.nodes))
        self.queues = [[] for _ in self.nodes]
        self.free_at, self.deaf_until = [0] * len(self.nodes), [0] * len(self.nodes)
        self.seeking, self.on_air, self.locks = {}, {}, {}
        self.arcs, self.awake = set(), set()
        self.events, self.tickets, self.now = [], itertools.count(), 0
        self.fates = {}
        """By step, exchange, sender and receiver: the cause of loss, or the time of arrival."""
        self.airtime = Counter()

        for links in scenario.plan.links(draw):
            for tick in range(self.rounds + (self.ticks[-1] < self.step_length)):
                time = links.step * self.step_length + self.ticks[tick]
                self.schedule(time, TICK, 0, self.tick, links, tick)
        self.schedule((links.step + 1) * self.step_length, TICK, 0, self.stop)
        while self.events:
            time, _, _, ticket, action, arguments = heapq.heappop(self.events)
            self.expose(time)
            if action not in (self.sense, self.start) or self.seeking.get(arguments[0]) == ticket:
                action(*arguments)

    def schedule(self, time, kind, node, action, *arguments):
        ticket = next(self.tickets)
        heapq.heappush(self.events, (time, kind, node, ticket, action, arguments))
        if kind in (SENSE, START):
            self.seeking[node] = ticket

    def audible(self, node):
        return sum((sender, node) in self.arcs for sender in self.on_air)

    def expose(self, time):
        for node, lock in self.locks.items():
            if others := self.audible(node) - 1:
                wrong = bit_error_rate(others) if self.radio.capture else 1
                lock.survival *= (1 - wrong) ** (time - self.now)
        self.now = time

    def tick(self, links, tick):
        self.step = links.step
        state = links.slots[tick].state if tick < self.rounds else links.after
        self.arcs = set(zip(state.sender.tolist(), state.receiver.tolist(), strict=True))
        self.locks = {n: lock for n, lock in self.locks.items() if (lock.sender, n) in self.arcs}
        self.awake = set()
        for node in self.nodes:
            if tick == 0 and not (self.keeps_late and links.alive[node, 0]):
                self.clear(node)
            if tick < self.rounds and links.alive[node, 0] and self.is_awake(links.step, node):
                self.awake.add(node)
                self.offer(links, tick, node)
            else:
                self.cancel(node)
            for message in self.queues[node]:
                message.troubles |= {(n, "link") for n in self.nodes if (node, n) not in self.arcs}
            self.seek(node)

    def stop(self):
        self.awake = set()
        for node in self.nodes:
            self.clear(node)

    def offer(self, links, tick, node):
        size = self.size(links.step, tick + 1, node)
        if size is None:
            return
        payload, queue = self.radio.payload, self.queues[node]
        message = Message(
            name=(links.step, tick + 1, node),
            frames=[min(payload, size - done) for done in range(0, size, payload)],
            receivers={receiver for sender, receiver in self.arcs if sender == node},
            seed=split_mix(int(links.radio_seeds[node, 0]), (links.step - 1) * self.rounds + tick),
        )
        longest_wait = 0 if self.slots else int(self.radio.spread * self.ticks[1])
        message.ready = self.now + int(share(message.word()) * longest_wait)
        queue.append(message)
        if len(queue) > 1 + self.radio.queue:
            self.finish(queue.pop(1))

    def cancel(self, node):
        if self.seeking.pop(node, None) is not None and self.deaf_until[node] > self.now + 48:
            self.deaf_until[node] = self.now

    def clear(self, node):
        self.cancel(node)
        queue = self.queues[node]
        while len(queue) > (node in self.on_air):
            self.finish(queue.pop())
        if queue:
            queue[0].withdrawn = True

    def length(self, node):
        return 8 * (self.queues[node][0].frames[0] + self.radio.overhead)

    def seek(self, node):
        busy = node in self.seeking or node in self.on_air
        if busy or node not in self.awake or not self.queues[node]:
            return
        if not self.slots:
            self.back_off(node, 0, max(self.now, self.free_at[node], self.queues[node][0].ready))
            return
        slot = 8 * (self.radio.payload + self.radio.overhead) + 160
        start = self.step * self.step_length + self.slots[node] * slot
        while start < self.now:
            start += (max(self.slots) + 1) * slot
        if start + self.length(node) <= (self.step + 1) * self.step_length:
            self.schedule(start, START, node, self.start, node)

    def back_off(self, node, tries, time):
        periods = self.queues[node][0].word() >> 64 - min(3 + tries, 5)
        self.schedule(time + 80 * periods + 32, SENSE, node, self.sense, node, tries)

    def sense(self, node, tries):
        del self.seeking[node]
        if not self.audible(node):
            self.deaf_until[node] = self.now + 48 + self.length(node) + 48
            self.schedule(self.now + 48, START, node, self.start, node)
        elif tries < 4:
            self.back_off(node, tries + 1, self.now)
        else:
            self.finish(self.queues[node].pop(0))
            self.seek(node)

    def start(self, node):
        del self.seeking[node]
        message = self.queues[node][0]
        seed = message.word()
        for other in (receiver for sender, receiver in self.arcs if sender == node):
            lock = self.locks.get(other)
            idle = not lock or (lock.since == self.now and seed > self.on_air[lock.sender])
            if other not in self.awake:
                message.troubles.add((other, "asleep"))
            elif idle and self.audible(other) <= 3 and self.now >= self.deaf_until[other]:
                self.locks[other] = Lock(node, self.now)
        self.on_air[node] = seed
        self.airtime[self.step, node] += self.length(node)
        self.schedule(self.now + self.length(node), END, node, self.end, node)

    def end(self, node):
        message, seed = self.queues[node][0], self.on_air.pop(node)
        for other in self.nodes:
            locked = other in self.locks and self.locks[other].sender == node
            survival = self.locks.pop(other).survival if locked else 0
            if share(split_mix(seed, other)) >= survival:
                message.troubles.add((other, "collided"))
        self.free_at[node] = self.now + (48 if message.frames.pop(0) <= 7 else 160)
        if message.withdrawn or not message.frames:
            self.finish(self.queues[node].pop(0))
        self.seek(node)

    def finish(self, message):
        step = self.step
        seconds = step + (self.now - step * self.step_length) / self.radio.bits_per_second
        for other in message.receivers:
            causes = [c for c in ("link", "asleep", "collided") if (other, c) in message.troubles]
            fate = "unsent" if message.frames else next(iter(causes), seconds)
            self.fates[*message.name, other] = fate
