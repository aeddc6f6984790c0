"""A team's run as a map: each robot's true track, its estimate and ellipse, and its sightings."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array

from netsim.errors import InputError
from netsim.experiments.report import drawing, scales, scenes, style, team_map
from netsim.experiments.report.series import looks
from netsim.results import selection
from netsim.results.summary import swept_keys

_MARKED_STEPS = 5
"""At so many steps, a small team's ellipses and sightings are drawn."""


def one_run(data: xr.Dataset, select: dict[str, Any]) -> xr.Dataset:
    """The first run of one draw at one point, with one protocol unless several are chosen."""
    if not selection.is_team(data):
        raise InputError('tracks needs a [team]; for a common target, plot "error" or animate')
    if len(selection.position_states(data)) < 2:
        raise InputError('tracks needs positions with two coordinates, found 1; plot "error"')
    data = selection.own_steps(selection.select(data, select))
    for key in (*swept_keys(data), *select.keys() & {"draw"}):
        if data.sizes[key] > 1:
            raise InputError(
                f"tracks are drawn for one value of {key}, found {data.sizes[key]}; choose one, as "
                f"in plot('tracks', **{{{key!r}: {data[key].values.tolist()[0]!r}}})"
            )
    if "protocol" not in select:
        data = data.isel(protocol=[scenes.first_protocol(data)])
    return data.isel(dict.fromkeys(("draw", *swept_keys(data)), 0))


def draw(run: xr.Dataset, ax: Axes) -> None:
    shown = np.array(selection.position_states(run)[:2])
    nodes, protocols = run.node.values.tolist(), selection.labels(run)
    truth = run.truth.isel(state=shown).values
    means = run.estimate.isel(state=shown).values
    means = np.where(abs(means) < 1e100, means, np.nan)
    marked = run.sizes["step"] - 1 - selection.evenly(run.sizes["step"], _MARKED_STEPS)
    if len(nodes) > drawing.MOST_NAMED:
        marked = marked[:1]

    if np.isfinite(truth).any():
        tracks = list(truth.swapaxes(0, 1))
        ax.add_collection(LineCollection(tracks, color="k", linewidth=0.7, label="truth"))
    as_boxes = not scenes.has_ellipses(shown)
    for label, own in zip(protocols, means, strict=True):
        colour = looks(run)[label]["color"]
        look: dict[str, Any] = {"color": colour, "linewidth": 0.9, "label": scales.wrapped(label)}
        ax.add_collection(LineCollection(list(own.swapaxes(0, 1)), **look), autolim=False)
        covariances = scenes.covariances(run.sel(protocol=label), shown, "plane")
        shades = to_rgba_array([colour] * len(nodes))
        for step in marked:
            drawing.draw_estimates(ax, own[step], covariances[step], shades, as_boxes)
    name = "box around the\n95% ellipse" if as_boxes else "95% ellipse"
    ax.plot([], [], "s" if as_boxes else "o", ms=9, mfc="none", mec="0.3", label=name)

    robots = np.where(np.isfinite(truth), truth, means[0])
    sights = team_map.Sights.of(run, nodes)
    places = sights.places[:, :2]
    legend_entry: str | None = "sighting"
    for step in marked:
        if len(lines := sights.lines[sights.sighted[step]]):
            spots = np.concatenate([robots[step], places])
            look = {"linewidth": 0.6, "label": legend_entry, "gid": "sightings"}
            drawing.draw_links(ax, spots, lines, directed=True, **drawing.SIGHTING, **look)
            legend_entry = None
    drawing.draw_landmarks(ax, places, sights.landmarks, "landmark")
    drawing.draw_names(ax, robots[-1], nodes)
    ax.ignore_existing_data_limits = True  # a robot that is lost must not shrink the map
    drawing.frame(ax, np.concatenate([*robots, places]), placed=True)
    names = selection.state_names(run)
    if names:
        ax.set(xlabel=style.literal(names[shown[0]]), ylabel=style.literal(names[shown[1]]))
