"""Where a team's robots and landmarks are, and who sights whom."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
import xarray as xr

from netsim.arrays import Array, Indices, Mask
from netsim.engine.noise import Bookmarks
from netsim.engine.passes import Pass
from netsim.engine.plan import Plan
from netsim.engine.team_coverage import mounts_in_use
from netsim.engine.team_sensors import states_read
from netsim.engine.world import World
from netsim.results.layout import line_of_sight
from netsim.results.selection import evenly

MOST_LINES = 1000
MOST_LANDMARKS = 500
TRAIL = 25
"""The frames of a replay for which a track stays on the map."""


def true_states(plan: Plan, draw: int) -> Iterator[Annotated[Array, "nodes states"]]:
    """At each step of a draw's first run. What a recording lacks is NaN."""
    world = World(plan, Pass(range(draw, draw + 1), range(1), apart=True), Bookmarks())
    for truth, _ in world.truths():
        states = np.full((len(plan.nodes), plan.system.states), np.nan)
        if truth is not None:
            states[:, : truth.shape[2]] = truth[:, 0, :, 0]
        yield states


def lines_in_view(
    plan: Plan, states: Annotated[Array, "nodes states"]
) -> Annotated[Indices, "lines 2"]:
    """Each robot, and what it can sight from these states. Landmarks count on from the robots."""
    assert plan.team is not None
    numbers = {name: len(plan.nodes) + place for place, name in enumerate(plan.team.landmarks)}
    lines = set()
    for mount in mounts_in_use(plan):
        if mount.line_of_sight is None:
            continue
        if mount.sees and not plan.recording:
            read = states_read(mount, states[:, None, :, None])[..., 0]
            if not mount.sees(read, None)[0]:
                continue
        node, seen = mount.line_of_sight
        lines.add((node, numbers[seen] if isinstance(seen, str) else seen))
    return np.array(sorted(lines), np.intp).reshape(-1, 2)


class Sights(NamedTuple):
    """What the replayed robots have sighted in one run."""

    landmarks: list[str]
    places: Annotated[Array, "landmarks coordinates"]
    lines: Annotated[Indices, "lines 2"]
    """The observer and its target. Landmarks count on from the robots."""
    sighted: Annotated[Mask, "steps lines"]
    landmark_count: int
    line_count: int
    """The two counts include what was left out to keep the page small."""

    @classmethod
    def of(cls, run: xr.Dataset, nodes: Sequence[str]) -> Sights:
        landmarks, places = [], np.empty((0, 2))
        if "landmark_position" in run:  # other points of a sweep may have other landmarks
            known = run.landmark_position.dropna("landmark", how="all")
            landmarks, places = known.landmark.values.tolist(), known.values
        landmark_count = len(landmarks)
        kept = evenly(landmark_count, MOST_LANDMARKS)
        landmarks, places = [landmarks[place] for place in kept], places[kept]

        lines, sighted = np.empty((0, 2), np.intp), np.zeros((run.sizes["step"], 0), bool)
        if "sighted" in run:
            ends = {
                line_of_sight(observer, target): (i, j)
                for i, observer in enumerate(nodes)
                for j, target in enumerate([*nodes, *landmarks])
            }
            labels = run.line_of_sight.values.tolist()
            sighted = (run.sighted == 1).values
            used = [i for i in np.flatnonzero(sighted.any(axis=0)) if labels[i] in ends]
            lines = np.array([ends[labels[i]] for i in used], np.intp).reshape(-1, 2)
            sighted = sighted[:, used]
        kept = evenly(len(lines), MOST_LINES)
        return cls(landmarks, places, lines[kept], sighted[:, kept], landmark_count, len(lines))

    def for_frames(self, steps: Sequence[int], coordinates: int) -> dict[str, Any]:
        """Each frame has the sightings since the frame before, so that thinning loses none."""
        spans = np.split(self.sighted, steps)[:-1]
        return {
            "landmarks": self.landmarks,
            "places": self.places[:, :coordinates].tolist(),
            "lines": self.lines.tolist(),
            "sightings": [np.flatnonzero(span.any(axis=0)).tolist() for span in spans],
            "trail": TRAIL,
            "landmark_count": self.landmark_count,
            "line_count": self.line_count,
        }
