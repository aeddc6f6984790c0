"""The readings of a team: a node's own, those of landmarks, and its sightings of other nodes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Annotated

import numpy as np

from netsim.agents.protocol import StepInputs
from netsim.agents.sightings import Sighting
from netsim.arrays import Array, Mask
from netsim.channels.slots import LinkStep
from netsim.engine.plan import Mount
from netsim.fusion.sensors import Reading


def states_read(
    mount: Mount, truth: Annotated[Array, "nodes lanes states columns"]
) -> Annotated[Array, "lanes states columns"]:
    """What a sensor's model takes: its node's state, and below that any other node's."""
    if mount.target is None:
        own: Array = truth[mount.node]
        return own
    return np.concatenate((truth[mount.node], truth[mount.target]), axis=1)


def team_inputs(links: LinkStep, taken: Iterable[tuple[Mount, Reading]]) -> StepInputs:
    """One step's readings, simulated or recorded, sorted by node and by kind."""
    nodes, lanes = links.alive.shape
    readings: list[list[Reading]] = [[] for _ in range(nodes)]
    sightings: list[list[Sighting]] = [[] for _ in range(nodes)]
    sighted: dict[tuple[int, int | str], Mask] = {}
    everything: list[Reading] = []
    for mount, reading in taken:
        everything.append(reading)
        if mount.target is None:
            readings[mount.node].append(reading)
        else:
            # The numbers below that of the nodes stand for the nodes' own readings.
            number = nodes + len(everything)
            sightings[mount.node].append(Sighting(mount.node, mount.target, number, reading))
        if mount.line_of_sight is not None:
            line = mount.line_of_sight
            present = np.ones(lanes, bool) if reading.present is None else reading.present
            sighted[line] = present | sighted.get(line, False)
    return StepInputs(links, readings, everything, [tuple(own) for own in sightings], sighted)
