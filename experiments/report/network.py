"""A network as a figure: its nodes, sensors and links, and who is scheduled to be cut off."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle

from netsim import limits
from netsim.arrays import Array, Indices, Mask
from netsim.channels.models import Cut, Interval, LinksDown
from netsim.channels.slots import LinkStep
from netsim.engine.coverage import whole_graph
from netsim.engine.plan import Plan
from netsim.errors import InputError, brief, counted, some
from netsim.experiments.report import fitting, layout, link_history, scales, style, team_map
from netsim.experiments.report.drawing import (
    DOWN,
    MOST_NAMED,
    PARTLY,
    SIGHTING,
    UP,
    diameter,
    draw_landmarks,
    draw_links,
    draw_names,
    draw_nodes,
    frame,
)
from netsim.experiments.report.link_history import View
from netsim.experiments.report.replay import MOST_FRAMES
from netsim.results.selection import evenly
from netsim.scenario.position import position_states
from netsim.scenario.scenario import BaseScenario

_GROUP_COLOURS = ("#D55E00", "#009E73", "#CC79A7", "#E69F00", "#332288", "#999933")

_STEPS_AHEAD = 3
"""Of a random path, so many steps are drawn. Whole paths would cover the area."""

_PATH: dict[str, Any] = {"color": "#56B4E9", "linewidth": 0.9}


def plot_scenario(
    scenario: BaseScenario, ax: Axes | None, step: int | None = None, draw: int | None = None
) -> Axes:
    """Without a step and a draw, it is the network before the channel takes anything down."""
    plan = scenario.plan
    as_simulated = step is not None or draw is not None
    step = 1 if step is None else _whole("step", step, 1, plan.steps)
    draw = 0 if draw is None else _whole("draw", draw, 0, limits.CELLS - 1)
    ax = style.pyplot_axes()[0] if ax is None else ax
    topology, count = plan.channel.topology, len(plan.nodes)
    now, *ahead = itertools.islice(plan.links(draw), step - 1, step + _STEPS_AHEAD)
    view = View.of([now], np.arange(count), topology.directed)
    ends, size = view.ends, diameter(count)
    team, tracks = None, None
    if plan.team:
        team = _team_at(scenario, step, draw)
        spots = team.spots if team else _laid_out(plan, draw)
    else:
        tracks = _tracks([now, *ahead])
        spots = _laid_out(plan, draw) if tracks is None else tracks[0]

    if as_simulated:
        _draw_states(ax, spots, view, now)
    else:
        name = counted(len(ends), "link")
        draw_links(ax, spots, ends, topology.directed, label=name, gid="links", **UP)
    shown = [spots] if tracks is None else [spots, *_draw_places(ax, plan, tracks)]
    if team:
        shown += _draw_team(ax, team)
    sensing = np.isin(np.arange(count), [mount.node for mount in plan.mounts])
    if sensing.any():
        label = f"{counted(int(sensing.sum()), 'node')} with a sensor"
        draw_nodes(ax, spots[sensing], size, True, "#0072B2", label)
    if not sensing.all():
        label = f"{counted(int((~sensing).sum()), 'node')} without a sensor"
        draw_nodes(ax, spots[~sensing], size, False, "w", label)
    _draw_schedule(ax, plan, spots, ends)
    draw_names(ax, spots, plan.nodes)
    frame(ax, np.concatenate(shown), placed=bool(team) or tracks is not None)
    title = ""
    if team or as_simulated or topology.fixed is None or topology.random_places:
        title = f"step {step} of draw {draw}"
    if team and not team.is_true:
        title += ",\nrobots at team.x0"
    fitting.finish(ax, title, inside=False)
    return ax


def _whole(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number <= most:
            return number
    raise InputError(
        f"{name}: expected a whole number from {least} to {most:,}, found {brief(value)}"
    )


def _tracks(steps: Sequence[LinkStep]) -> Annotated[Array, "steps nodes 2"] | None:
    """None unless every node has a position."""
    positions = [step.positions[..., 0] for step in steps if step.positions is not None]
    if not positions or not np.isfinite(positions).all():
        return None
    return np.array([layout.in_plane(own) for own in positions])


class _Team(NamedTuple):
    spots: Annotated[Array, "nodes 2"]
    is_true: bool
    """False if a recording has no truth at that step, so that the starts stand in."""
    tracks: list[Annotated[Array, "steps 2"]]
    landmarks: dict[str, Annotated[Array, "2"]]
    lines: Annotated[Indices, "lines 2"]


def _team_at(scenario: BaseScenario, step: int, draw: int) -> _Team | None:
    """None if nothing says where its robots are. A large team's tracks would cover the figure."""
    plan, position = scenario.plan, list(position_states(scenario))
    assert plan.team is not None
    with_tracks = len(plan.nodes) <= MOST_NAMED
    past = itertools.islice(team_map.true_states(plan, draw), plan.steps if with_tracks else step)
    kept = [own for at, own in enumerate(past, 1) if with_tracks or at == step]
    states = kept[step - 1 if with_tracks else 0]
    is_true = bool(np.isfinite(states[:, position]).all())
    if not is_true:
        states = np.array([member.prior.mean[:, 0] for member in plan.team.members])
        if len(states) > 1 and not np.ptp(states[:, position], axis=0).any():
            return None
    tracks = [layout.in_plane(own[:, position]) for own in np.swapaxes(kept, 0, 1)]
    places = plan.team.landmarks.items()
    return _Team(
        layout.in_plane(states[:, position]),
        is_true,
        [own for own in tracks if with_tracks and np.isfinite(own).all(axis=1).any()],
        {name: layout.in_plane(place[None])[0] for name, place in places},
        team_map.lines_in_view(plan, states),
    )


def _draw_team(ax: Axes, team: _Team) -> list[Array]:
    """Lines of sight are curved, so that they do not hide the links. It returns the points."""
    places = np.reshape(list(team.landmarks.values()), (-1, 2))
    if team.tracks:
        ax.add_collection(LineCollection(team.tracks, label="true track", zorder=0.5, **_PATH))
    spots, lines = np.concatenate([team.spots, places]), set(map(tuple, team.lines.tolist()))
    width = float(np.clip(4 / np.sqrt(len(lines) + 1), 0.4, 0.9))
    mutual = sorted((a, b) for a, b in lines if (b, a) in lines and a < b)
    one_way = sorted((a, b) for a, b in lines if (b, a) not in lines)
    for label, ends in ("mutual sight", mutual), ("one-way sight", one_way):
        if ends:
            look: dict[str, Any] = {"label": label, "linewidth": width, **SIGHTING}
            look["linestyle"] = "--" if ends is mutual else "-"
            draw_links(ax, spots, np.array(ends), directed=ends is one_way, curved=True, **look)
    draw_landmarks(ax, places, list(team.landmarks), counted(len(places), "landmark"))
    return [places, *team.tracks]


def _laid_out(plan: Plan, draw: int) -> Annotated[Array, "nodes 2"]:
    """By the links of many steps, so that each step of a draw has its nodes in the same spots."""
    links = whole_graph(plan, draw).links
    ends = links.ends
    if links.directed and not plan.channel.topology.directed:
        ends = np.unique(np.sort(ends, axis=1), axis=0)
    return layout.spread(len(plan.nodes), ends)


def _draw_states(ax: Axes, spots: Array, view: View, now: LinkStep) -> None:
    """Links as the step's exchanges found them, and a cross on each node that is down."""
    states, crashed = view.frame(now)
    for state, name, look in (
        (link_history.UP, "up", UP),
        (link_history.PARTLY, "up at times", PARTLY),
        (link_history.DOWN, "down", DOWN),
    ):
        ends = view.ends[states == state]
        if len(ends) or state == link_history.UP:
            label = f"{counted(len(ends), 'link')} {name}"
            draw_links(ax, spots, ends, view.directed, label=label, **look)
    if len(crashed):
        x, y = spots[crashed].T
        label = f"{counted(len(crashed), 'node')} down"
        size = (1.3 * diameter(len(spots))) ** 2
        ax.scatter(x, y, size, DOWN["color"], marker="x", zorder=4, label=label)


def _draw_places(ax: Axes, plan: Plan, tracks: Annotated[Array, "steps nodes 2"]) -> list[Array]:
    """Given paths, the next steps of random ones, and the area. It returns the points drawn."""
    places, drawn = plan.channel.topology.places, []
    assert places is not None
    if places.waypoints:
        times = map(plan.info.clock.seconds, evenly(plan.steps, MOST_FRAMES) + 1)
        whole = np.array([layout.in_plane(places.at(time)) for time in times])
        paths = list(whole[:, (whole != whole[0]).any(axis=(0, 2))].swapaxes(0, 1))
        if paths:
            ax.add_collection(LineCollection(paths, label="path", **_PATH))
        drawn += paths
    if random := places.random:
        width, height = random.area.width, random.area.height
        ax.add_patch(Rectangle((0, 0), width, height, color="0.96", zorder=0, label="area"))
        drawn.append(np.array([[0, 0], [width, height]]))
        if random.mobile and len(tracks) > 1:
            paths = list(tracks[:, list(random.mobile)].swapaxes(0, 1))
            label = f"path in the next {counted(len(tracks) - 1, 'step')}"
            ax.add_collection(LineCollection(paths, label=label, **_PATH | {"linewidth": 2}))
    return drawn


def _draw_schedule(ax: Axes, plan: Plan, spots: Array, ends: Indices) -> None:
    """Each group that is cut off gets a halo and a colour, which its broken links share."""
    groups: dict[tuple[str, bytes], tuple[Any, list[Interval]]] = {}
    for model in plan.channel.models.values():
        if isinstance(model, Cut | LinksDown):
            kind, who = ("cut off", model.group) if isinstance(model, Cut) else ("down", model.ends)
            groups.setdefault((kind, who.tobytes()), (who, []))[1].append(model.steps)
    for crash in plan.channel.crashes:
        kind = "crashed" if crash.share == 1 else "may crash"
        groups.setdefault((kind, crash.nodes.tobytes()), (crash.nodes, []))[1].append(crash.steps)
    size, halos = diameter(len(spots)), np.zeros(len(spots))
    for ((kind, _), (who, when)), colour in zip(groups.items(), itertools.cycle(_GROUP_COLOURS)):
        name = scales.wrapped(f"{kind} on steps {_steps(when, plan.steps)}")
        broken: dict[str, Any] = {"color": colour, "linewidth": size / 4, "alpha": 0.45}
        if kind == "down":
            draw_links(ax, spots, who, False, label=name, **broken)
            continue
        halos[who] += 1
        look: dict[str, Any] = {"linewidths": 0, "alpha": 0.4, "zorder": 2, "label": name}
        if kind == "cut off":
            group: Mask = who
            draw_links(ax, spots, ends[group[ends[:, 0]] != group[ends[:, 1]]], False, **broken)
        wide = (size * (1.4 + 0.6 * halos[who])) ** 2
        marker = "o" if kind == "cut off" else "X"
        ax.scatter(spots[who, 0], spots[who, 1], wide, colour, marker=marker, **look)


def _steps(intervals: Iterable[Interval], steps: int) -> str:
    def text(span: Interval) -> str:
        last = steps if span.last is None else span.last
        once = f"{span.first}–{last}" if last > span.first else str(span.first)
        return f"{once} every {span.period}" if span.period else once

    return some(map(text, intervals), 4)
