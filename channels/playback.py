"""Playback of a recorded trace of link states."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, Indices, Mask
from netsim.channels.links import Links, link_keys, locate
from netsim.channels.models import LinkModel, Moment


@dataclass(frozen=True, eq=False)
class Contacts:
    """Row c says that the link between `ends[c]` is up for start[c] ≤ t < end[c].

    `ends` index `nodes`, and times are simulated seconds. Contacts of one link may overlap; where
    they do, the one that began last gives the `delivery` probability.
    """

    nodes: tuple[str, ...]
    ends: Indices
    start: Array
    end: Array
    directed: bool
    delivery: Array | None = None


class Playback(LinkModel):
    """A link is up only during its contacts. `contacts.nodes` must be the network's nodes."""

    every_tick = True

    def __init__(self, contacts: Contacts, slack: float) -> None:
        """A tick that falls within `slack` seconds before an event counts as falling on it."""
        keys = link_keys(contacts.ends, len(contacts.nodes), contacts.directed)
        order = np.lexsort((contacts.start, keys))
        self._contacts = contacts
        self._slack = slack
        self._keys, self._start, self._end = keys[order], contacts.start[order], contacts.end[order]
        self._delivery = None if contacts.delivery is None else contacts.delivery[order]
        self._until = self._ends_of_runs()
        self._newest: tuple[Moment, Links, tuple[Indices, Mask]] | None = None

    def __deepcopy__(self, memo: object) -> "Playback":
        return self  # it has no state but a cache

    def _ends_of_runs(self) -> Array:
        """For each contact, the end of the unbroken run of contacts that it is part of."""
        runs: list[float] = []
        run_of, previous = [], -1
        for key, start, end in zip(
            self._keys.tolist(), self._start.tolist(), self._end.tolist(), strict=True
        ):
            if key != previous or start > runs[-1] + self._slack:
                runs.append(end)
            runs[-1], previous = max(runs[-1], end), key
            run_of.append(len(runs) - 1)
        return np.array(runs)[run_of]

    def _current(self, links: Links, now: Moment) -> tuple[Indices, Mask]:
        """Each link's contact at this moment, and whether it has one."""
        if self._newest is None or self._newest[0] is not now or self._newest[1] is not links:
            time = now.time + self._slack
            active = np.flatnonzero((self._start <= time) & (time < self._end))
            last_of_link = np.diff(self._keys[active], append=-1) != 0
            active = active[last_of_link]
            wanted = link_keys(links.ends, len(links.nodes), self._contacts.directed)
            rows, found = locate(self._keys[active], wanted)
            self._newest = (now, links, (active[rows] if len(active) else rows, found))
        return self._newest[2]

    def up(self, links: Links, now: Moment, rng: np.random.Generator) -> Mask:
        return self._current(links, now)[1]

    def delivery(self, links: Links, now: Moment) -> Array | None:
        return None if self._delivery is None else self._delivery[self._current(links, now)[0]]

    def until(self, links: Links, now: Moment) -> Array:
        return self._until[self._current(links, now)[0]]
