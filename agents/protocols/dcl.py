"""Recursive decentralized localisation: pairs of robots update jointly, and others approximate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np

from netsim.agents.node import Node
from netsim.agents.payload import Count, Sealable, Shape, To, freeze
from netsim.agents.protocol import Exchanges, Protocol, ScenarioInfo, Sensing
from netsim.agents.protocols.about import About
from netsim.agents.sightings import Sighting
from netsim.arrays import Array, Mask
from netsim.channels.messages import Message
from netsim.errors import Breakdown, InputError
from netsim.fusion.gaussian import Gaussian, Measurement
from netsim.fusion.kernels import pairs
from netsim.fusion.lanes import as_stack, break_down
from netsim.fusion.roots import product
from netsim.fusion.team.sightings import independent_root

_NO_COVARIANCE = (
    "the factors of a pair gave a joint covariance that is not positive semidefinite, as can "
    "happen once the two have not made the same updates, or by round-off under a huge P0"
)


@dataclass(frozen=True, slots=True, eq=False)
class _Factor(Sealable):
    """The sender's factor of its cross-covariance with the receiver."""

    values: Annotated[Array, "lanes states states"]

    def seal(self, shape: Shape) -> Count:
        freeze(self.values)
        return shape[-2] ** 2


class DCL(Protocol):
    """For teams only: two robots update jointly, and approximate their correlations with the rest.

    Robot i keeps a factor σ_ij for each other robot j, and takes σ_ij σ_jiᵀ as their
    cross-covariance.
    """

    _about = About(
        family="team",
        equation="a joint Kalman update of each pair that has a sighting, one pair at a time",
        message="$e + n^2$, and its sightings of the receiver",
        must_know="the number of nodes",
        source=(
            'L. Luft, T. Schubert, S. I. Roumeliotis and W. Burgard, "Recursive Decentralized '
            'Localization for Multi-Robot Systems with Asynchronous Pairwise Communication", '
            "*The International Journal of Robotics Research* 37(10), 1152–1167, 2018. "
            "[doi:10.1177/0278364918760698](https://doi.org/10.1177/0278364918760698)"
        ),
        look=22,
    )

    on_lanes = True
    in_teams = True
    needs = ("node_count",)

    def check(self, info: ScenarioInfo) -> None:
        if not info.team:
            raise InputError("dcl is for robots that each estimate their own state; give a [team]")
        nodes, rounds = len(info.nodes), self.exchanges(info.clock)
        if rounds < nodes and nodes > 1:
            raise InputError(
                f"rounds: each pair of nodes talks in one of {nodes} exchanges, so expected at "
                f"least {nodes}, found {rounds}"
            )

    def _numbers_kept(self, info: ScenarioInfo, components: int) -> int:
        return len(info.nodes) * info.states**2

    def start(self, node: Node) -> None:
        n = node.dynamics.states
        self._sensing = Sensing.of(self)
        self._factors: Annotated[Array, "nodes lanes states states"]
        self._factors = np.zeros((node.node_count, *node.lanes, n, n))

    def forget(self, node: Node, lanes: Mask) -> None:
        self._factors[:, lanes] = 0

    def update(
        self, node: Node, prediction: Gaussian, measurement: Measurement
    ) -> Exchanges[Gaussian]:
        estimate = prediction.update(measurement)
        self._carry_factors(node.transition.F, measurement, estimate)
        count = node.node_count
        for turn, sends in enumerate(node.turns()):
            if turn >= count and not node.info.delayed:
                break
            partner, message = (turn - node.index) % count, None
            if sends and turn < count and partner != node.index:
                factor = _Factor(self._factors[partner].copy())
                message = To(partner, (estimate, factor, _of(node.sightings, partner)))
            heard = yield message
            for arrival, lanes in zip(heard, heard.arrived, strict=True):
                estimate = self._with_partner(node, estimate, arrival, lanes)
        return estimate

    def _carry_factors(self, F: Array, measurement: Measurement, posterior: Gaussian) -> None:
        """Multiply them by F, and by I - K H = I - P Aᵀ A."""
        if measurement:
            A, F = measurement.A, np.broadcast_to(F, posterior.root.shape)
            F = F - product(posterior.covariance, product(A.mT, product(A, F)))
        pairs.multiply_factors[F.shape[-1]](as_stack(F), self._factors)

    def _with_partner(
        self, node: Node, estimate: Gaussian, message: Message, arrived: Mask
    ) -> Gaussian:
        """Both nodes make this same update, with the sightings of the lower index first."""
        theirs, their_factor, their_sightings = message.payload
        partner, own_sightings = message.sender, _of(node.sightings, message.sender)
        is_lower = node.index < partner
        sightings = own_sightings + their_sightings if is_lower else their_sightings + own_sightings
        usable = [(one, lanes) for one in sightings if len(lanes := one.lanes_within(arrived))]
        if not usable:
            return estimate

        sensing = self._sensing
        own, other = (Gaussian._of(e.mean.copy(), e.root.copy()) for e in (estimate, theirs))
        other_factor = their_factor.values.copy()
        for sighting, lanes in usable:
            own_first = sighting.observer == node.index
            observer, target = (own, other) if own_first else (other, own)
            root = partial(independent_root, lanes, observer, target)
            A, innovation = sighting.rows(
                lanes, observer.mean, target.mean, root, sensing.unscented
            )
            pairs.update[node.dynamics.states](
                lanes,
                A,
                own_first,
                innovation,
                own.mean,
                own.root,
                self._factors,
                other.mean,
                other.root,
                other_factor,
                partner,
                is_lower,
                np.inf if sensing.gate is None else float(sensing.gate),
            )
        if np.isnan(own.root.sum()):
            newly = np.isnan(own.root).any(axis=(1, 2)) & np.isfinite(estimate.root).all(
                axis=(1, 2)
            )
            break_down(newly, Breakdown(_NO_COVARIANCE))
        return own


def _of(sightings: Sequence[Sighting], target: int) -> tuple[Sighting, ...]:
    return tuple(sighting for sighting in sightings if sighting.target == target)
