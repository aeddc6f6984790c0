"""From the `[[channel.liars]]` tables to each lying node's spells."""

from collections.abc import Sequence

import numpy as np

from netsim.agents.lies import Lie, Spell
from netsim.errors import InputError, under
from netsim.scenario.links.channel import Liar
from netsim.scenario.values import matrices
from netsim.settings import NodeIndex


def build_liars(tables: Sequence[Liar], nodes: NodeIndex, states: int) -> dict[int, list[Spell]]:
    spells: dict[int, list[Spell]] = {}
    for number, table in enumerate(tables):
        with under(number):
            spell = Spell(table._interval(), _lie(table, number, states))
            with under("nodes"):
                for node in nodes.select(table.nodes):
                    spells.setdefault(node, []).append(spell)
    if len(spells) == len(nodes):
        raise InputError(
            "expected at least one honest node, found that every node is a liar; errors are "
            "averaged over the honest ones"
        )
    return spells


def _lie(table: Liar, number: int, states: int) -> Lie:
    if table.offset is None:
        if "confidence" not in table.model_fields_set:
            raise InputError("expected an offset or a confidence, found neither")
        return Lie.of(np.zeros(states), table.confidence, number)
    with under("offset"):
        return Lie.of(
            matrices.vector(matrices.array(table.offset), states), table.confidence, number
        )
