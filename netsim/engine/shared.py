"""The results that are the same for all protocols: the truth, crashes and connectivity."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from netsim.agents.protocol import StepInputs
from netsim.arrays import Array, Mask
from netsim.channels import connectivity
from netsim.channels.links import LinkState
from netsim.channels.slots import LinkStep
from netsim.engine import no_effect
from netsim.engine.metrics import Reference
from netsim.engine.passes import Pass
from netsim.engine.plan import MOST_CENTRAL_STATES, Plan


class Shared:
    """By draw and step. The first pass that gets through a draw fills it in."""

    def __init__(self, plan: Plan, draws: range) -> None:
        self._plan = plan
        self._draws = draws
        self._steps = plan.steps
        by_step = len(draws), plan.steps
        by_node = (len(plan.nodes),) if plan.team else ()
        self._truth = np.full((*by_step, *by_node, plan.system.states), np.nan)
        self._sighted = np.zeros((*by_step, len(plan.lines_of_sight)), bool)
        self._line_numbers = {line: number for number, line in enumerate(plan.lines_of_sight)}
        self.alive: Annotated[Mask, "draws steps nodes"] = np.ones(
            (*by_step, len(plan.nodes)), bool
        )
        self._component_size = np.zeros(self.alive.shape)
        self._fiedler = np.zeros(by_step)
        self._outage = np.zeros(by_step, bool)
        self._links_known = np.zeros(len(draws), bool)
        self._note_on_precision: str | None = None
        # A sensor whose first reading is beyond the last step has been warned of with the settings.
        simulated = () if plan.recording else plan.mounts
        self.silent_sensors = {mount.key for mount in simulated if mount.first_step <= plan.steps}
        """The keys of those that have not yet given a reading in any trial."""

    def arrays(self) -> dict[str, NDArray[Any]]:
        arrays: dict[str, NDArray[Any]] = {
            "truth": self._truth,
            "alive": self.alive,
            "component_size": self._component_size,
            "fiedler": self._fiedler,
            "outage": self._outage,
        }
        team = self._plan.team
        if self._line_numbers:
            arrays["sighted"] = self._sighted
        if team and team.landmarks:
            places = np.array(list(team.landmarks.values()))
            arrays["landmark_position"] = places[None].repeat(len(self._draws), axis=0)
        return arrays

    def notes(self) -> list[str]:
        notes = [no_effect.of_sensor(key) for key in sorted(self.silent_sensors)]
        if not self._plan.has_central:
            states = len(self._plan.nodes) * self._plan.system.states
            notes.append(
                f"closeness and det_ratio are left out, as they need the centralized filter. It is "
                f"run for teams of up to {MOST_CENTRAL_STATES} states in all, and this one has "
                f"{states:,}"
            )
        return [self._note_on_precision, *notes] if self._note_on_precision else notes

    def measured(self, trials: Pass, history: Iterable[LinkStep]) -> Iterator[LinkStep]:
        """Pass the history on, and keep each step's mean connectivity over its exchanges.

        Where each run has links of its own, it keeps those of the first.
        """
        draws = trials.within(self._draws)
        if self._links_known[draws].all():
            yield from history
            return
        latest: LinkState | None = None
        for links in history:
            by_exchange = []
            for state in links.states:
                if state is not latest:
                    latest, found = state, connectivity.measure(state)
                by_exchange.append(found)
            row, stride = links.step - 1, links.alive.shape[1] // len(trials.draws)
            sizes = _mean([c.component_size for c in by_exchange])
            self._component_size[draws, row] = sizes.T[::stride]
            self._fiedler[draws, row] = _mean([c.fiedler for c in by_exchange])[::stride]
            if links.anyone_down:
                self.alive[draws, row] = links.alive.T[::stride]
            if links.outage:
                self._outage[draws, row] = True
            if links.step == self._steps:
                self._links_known[draws] = True
            yield links

    def add_truth(self, trials: Pass, inputs: StepInputs, reference: Reference) -> None:
        """Keep that of each draw's first run, and in a team who has sighted whom."""
        draws, step, truth = trials.within(self._draws), inputs.links.step, reference.truth
        for line, lanes in inputs.sighted.items():
            self._sighted[draws, step - 1, self._line_numbers[line]] = lanes[:: trials.repeat]
        if truth is None:
            return
        first_runs = truth[..., :: trials.repeat, :, 0]
        self._truth[draws, step - 1, ..., : truth.shape[-2]] = first_runs.swapaxes(0, -2)
        if step == self._steps and reference.central:
            self._check_precision(truth, reference.central.root)

    def _check_precision(
        self,
        truth: Annotated[Array, "... lanes known runs"],
        root: Annotated[Array, "... lanes states states"],
    ) -> None:
        known = truth.shape[-2]
        deviations = np.linalg.norm(root, axis=-1)[..., :known].reshape(-1, known)
        size = np.abs(truth).max(axis=-1).reshape(-1, known)
        blurred = (size * np.finfo(float).eps > deviations) & (deviations > 0)
        if blurred.any():
            lane, state = np.argwhere(blurred)[0]
            self._note_on_precision = (
                f"state {state} reaches {size[lane, state]:.1e}, where round-off exceeds the best "
                f"estimate's deviation of {deviations[lane, state]:.1e}, so the sampled errors "
                "are not to be trusted; lower steps"
            )


def _mean(values: Sequence[Array]) -> Array:
    """Taken about the first, so that a lane in which nothing changes keeps its exact value."""
    first = values[0]
    changes = [value - first for value in values if value is not first]
    if not changes:
        return first
    return first + sum(changes) / len(values)
