"""A team's `radius`, `nearest` and `reach`, which follow the nodes' true positions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netsim.channels.places import Places
from netsim.channels.topology import Topology
from netsim.engine.plan import SystemModel, TeamModel
from netsim.errors import SettingError, under
from netsim.scenario.links.channel import Channel
from netsim.scenario.links.network import Network, by_distance, sources_of
from netsim.scenario.sensing.relative import position_states
from netsim.settings import NodeIndex


def _is_by_distance(network: Network) -> bool:
    return sources_of(network) in (["radius"], ["nearest"])


def before_team(network: Network, with_starts: Sequence[str]) -> Network:
    """The network that settles the nodes. Links by distance must wait for the nodes' states."""
    network.refuse(
        ("positions", "waypoints", "area"),
        "in a team, the nodes are where their true states say; give their starts in team.x0",
    )
    if not _is_by_distance(network):
        return network
    if network.nodes is None and not with_starts:
        raise SettingError(("nodes",), "this key is required without team.x0")
    nodes = tuple(with_starts) if network.nodes is None else network.nodes
    return network.model_copy(update={"radius": None, "nearest": None, "nodes": nodes})


def following_team(
    topology: Topology, network: Network, channel: Channel, system: SystemModel, team: TeamModel
) -> Topology:
    """With the nodes' true positions as its places, if the links depend on them."""
    has_reach = any(table.reach is not None for table in (channel, *channel.per_link))
    if not (_is_by_distance(network) or has_reach):
        return topology
    states = position_states(system, team)
    starts = np.array([member.prior.mean[list(states), 0] for member in team.members])
    places = Places(starts, true_states=states)
    if not _is_by_distance(network):
        return replace(topology, places=places)
    with under("network"):
        return by_distance(network, NodeIndex(topology.nodes), places)
