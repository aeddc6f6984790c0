"""How a table of a scenario and its keys are declared and checked. `keys.py` shows an example."""

from netsim.settings.keys import Key, OptionalKey, PlainKey, declare
from netsim.settings.nested import assign, describe
from netsim.settings.nodes import NodeIndex, Nodes, Pairs, Selection, node_id, pair
from netsim.settings.tables import Settings, scenario_table
from netsim.settings.values import (
    Count,
    Flag,
    Natural,
    NonNegative,
    Positive,
    Probability,
    is_graph,
    listed,
    plain,
    validating,
)

__all__ = [
    "Count",
    "Flag",
    "Key",
    "Natural",
    "NodeIndex",
    "Nodes",
    "NonNegative",
    "OptionalKey",
    "Pairs",
    "PlainKey",
    "Positive",
    "Probability",
    "Selection",
    "Settings",
    "assign",
    "declare",
    "describe",
    "is_graph",
    "listed",
    "node_id",
    "pair",
    "plain",
    "scenario_table",
    "validating",
]
