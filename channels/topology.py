"""Which links exist, and where the nodes are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from netsim.channels.links import Links
from netsim.channels.places import Places
from netsim.channels.proximity import Proximity

FreshRng = Callable[[], np.random.Generator]
"""Each call gives a new generator, and all of those give the same numbers."""


@dataclass(frozen=True, eq=False)
class DrawnGraphs:
    """Graphs that each draw makes for itself."""

    make: Callable[[int, np.random.Generator, FreshRng], Links]
    """From the step, a generator that runs on from step to step, and one that starts over."""
    each_step: bool
    """If not, a draw keeps its first graph."""


@dataclass(frozen=True, eq=False)
class Topology:
    nodes: tuple[str, ...]
    links: Links | DrawnGraphs | Proximity
    directed: bool
    places: Places | None = None

    @property
    def fixed(self) -> Links | None:
        """The links, if they are the same at all steps of all draws."""
        return self.links if isinstance(self.links, Links) else None

    @property
    def random_places(self) -> bool:
        """Whether each draw has positions of its own."""
        return self.follows_truth or (self.places is not None and self.places.random is not None)

    @property
    def follows_truth(self) -> bool:
        """Whether the nodes are where their true states say, so that even each run has its own."""
        return self.places is not None and bool(self.places.true_states)

    @property
    def follows_places(self) -> bool:
        """Whether the links change as the nodes move."""
        return isinstance(self.links, Proximity) and bool(self.places and self.places.moving)

    @property
    def changes(self) -> bool:
        """Whether the links can change within a draw."""
        if isinstance(self.links, DrawnGraphs):
            return self.links.each_step
        return self.follows_places

    @property
    def differs_by_draw(self) -> bool:
        """Whether each draw has links of its own."""
        if isinstance(self.links, Proximity):
            return self.random_places
        return isinstance(self.links, DrawnGraphs)
