"""The replay as a film: the network beside the estimates, for one protocol."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import animation
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure, SubFigure

from netsim.errors import InputError, brief
from netsim.experiments.report import drawing, layout, link_history, scales, style
from netsim.experiments.report.link_history import DOWN, PARTLY, UP
from netsim.experiments.report.scales import Values
from netsim.experiments.report.scenes import CLOSENESS_COLOURS, FIELD_COLOURS

Scenes = dict[str, Any]
Draw = Callable[[int], None]

_WRITERS = {".gif": "pillow", ".mp4": "ffmpeg"}
_UNKNOWN = (0.76, 0.79, 0.82, 1)
_REACH_ON_A_LINE = 1.96


def writer_for(path: Path, fps: float) -> Any:
    if (name := _WRITERS.get(path.suffix.lower())) is None:
        raise InputError(f"expected a file name that ends in .gif or .mp4, found {path.name!r}")
    if not animation.writers.is_available(name):
        raise InputError(f"{path.name} needs the program {name}; install it, or write a .gif")
    if isinstance(fps, bool) or not isinstance(fps, int | float) or not 0 < fps <= 50:
        raise InputError(f"fps: expected a number above 0 and up to 50, found {brief(fps)}")
    return animation.writers[name](fps=fps)  # type: ignore[arg-type]


def write(scenes: Scenes, writer: Any, path: Path) -> None:
    figure, draw = film(scenes)
    path.parent.mkdir(parents=True, exist_ok=True)
    with writer.saving(figure, path, dpi=120):
        for frame in range(len(scenes["steps"])):
            draw(frame)
            writer.grab_frame()
            figure.set_layout_engine("none")  # or the panels would jitter


def film(scenes: Scenes) -> tuple[Figure, Draw]:
    """A figure of the first protocol, and the function that draws a frame on it."""
    figure, protocol = Figure((10, 4.8), layout="constrained"), scenes["protocols"][0]
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    view = {"field": _field, "plane": _plane}.get(scenes["view"], _curves)
    if scenes["team"]:
        view = _team
    panels = _network(left, scenes, protocol), view(right, scenes, protocol)

    def draw(frame: int) -> None:
        for panel in panels:
            panel(frame)
        words = [protocol["label"], f"step {scenes['steps'][frame]} of {scenes['step_count']}"]
        if scenes["outage"][frame]:
            words.append("outage")
        if protocol["diverged"][frame]:
            words.append("diverged")
        figure.suptitle(style.literal(" · ".join(words)), size=14)

    return figure, draw


def _colour_scale(scenes: Scenes) -> ScalarMappable:
    """Dark is good. A large team has no closeness, so it goes by the error."""
    if scenes["has_closeness"]:
        return ScalarMappable(Normalize(0, 1), CLOSENESS_COLOURS)
    return ScalarMappable(LogNorm(*scenes["error_range"]), CLOSENESS_COLOURS.removesuffix("_r"))


def _shades(scenes: Scenes, protocol: Scenes, frame: int) -> Values:
    values = protocol["closeness" if scenes["has_closeness"] else "errors"][frame]
    known = np.array(values, float).clip(1e-300)
    shades = np.asarray(_colour_scale(scenes).to_rgba(known))
    shades[np.isnan(known)] = _UNKNOWN
    return shades


def _network(panel: SubFigure, scenes: Scenes, protocol: Scenes) -> Draw:
    ax, count = panel.subplots(), len(scenes["nodes"])
    label = "closeness to the centralized filter"
    if not scenes["has_closeness"]:
        label = f"distance from the {_centre_name(scenes)}"
    elif count <= drawing.MOST_NAMED and not scenes["team"]:
        label += " (a ring: fallen behind)"
    colours = _colour_scale(scenes)
    bar = panel.colorbar(colours, ax=ax, location="bottom", shrink=0.7, aspect=30, label=label)
    if not scenes["has_closeness"]:
        scales.log_ticks(bar.ax.xaxis, np.array(scenes["error_range"]))
    start = np.array([spot or (np.nan, np.nan) for spot in scenes["positions"]], float)
    if (unplaced := np.isnan(start[:, 0])).any():  # in a column at the left, as on the page
        low, high = np.nanmin(start, axis=0), np.nanmax(start, axis=0)
        start[unplaced, 0] = low[0] - 0.1 * ((high - low).max() or 1)
        start[unplaced, 1] = np.linspace(high[1], low[1], unplaced.sum())
    tracks = np.repeat(start[None], len(scenes["steps"]), axis=0)
    for node, track in scenes["moving"].items():
        tracks[:, int(node)] = track
    others = np.reshape(scenes.get("others", []), (-1, 2))
    ends, history = link_history.stored_ends(scenes), link_history.decoded(scenes)
    size = drawing.diameter(count)
    sensing = np.isin(np.arange(count), scenes["sensors"])

    def draw(frame: int) -> None:
        ax.clear()
        spots, behind = tracks[frame], protocol["behind"][frame]
        states, crashed = history[frame]
        for state, look in (UP, drawing.UP), (PARTLY, drawing.PARTLY), (DOWN, drawing.DOWN):
            drawing.draw_links(ax, spots, ends[states == state], scenes["directed"], **look)
        shades = _shades(scenes, protocol, frame)
        alive = ~np.isin(np.arange(count), crashed)
        for has_sensor in True, False:
            chosen = alive & (sensing == has_sensor)
            drawing.draw_nodes(ax, spots[chosen], size, has_sensor, shades[chosen])
        ax.plot(*spots[crashed].T, "kx", ms=size)
        if count <= drawing.MOST_NAMED:
            ax.plot(*spots[behind].T, "o", ms=1.9 * size, mfc="none", mec=drawing.DOWN["color"])
        ax.plot(*others.T, ".", color="0.8", ms=2)
        drawing.draw_names(ax, spots, scenes["nodes"])
        drawing.frame(ax, np.concatenate([*tracks, others]), scenes["placed"])

    return draw


def _estimates(scenes: Scenes, protocol: Scenes) -> tuple[Values, Values]:
    """The truth as frames × states, and the estimates as frames × nodes × states."""
    centre = np.array(scenes["centre"], float)
    return centre, centre[:, None] + np.array(protocol["offsets"], float)


def _centre_name(scenes: Scenes) -> str:
    return "truth" if scenes["has_truth"] else "median"


def _half_width(reaches: Values) -> float:
    """What holds most frames. A runaway must not shrink the rest to a dot."""
    known = reaches[np.isfinite(reaches)]
    return float(min(np.quantile(known, 0.9), 4 * np.median(known)) if known.size else 0) or 1


def _state_names(scenes: Scenes) -> list[str]:
    names = scenes["state_names"] or [f"state {state}" for state in scenes["states"]]
    return [style.literal(name) for name in names]


def _team(panel: SubFigure, scenes: Scenes, protocol: Scenes) -> Draw:
    """A map of the robots. Those that move on a line are drawn on the x axis."""
    ax, team = panel.subplots(), scenes["team"]
    centre = np.array(scenes["centre"], float)
    means = centre + np.array(protocol["offsets"], float)
    covariances = np.array(protocol["covariances"], float)
    places = np.reshape(team["places"], (-1, centre.shape[2]))
    names = _state_names(scenes)
    if scenes["view"] == "line":
        centre, means = (np.pad(own, ((0, 0), (0, 0), (0, 1))) for own in (centre, means))
        covariances, places = np.pad(covariances, ((0, 0), (0, 0), (0, 2))), layout.in_plane(places)
        covariances *= (_REACH_ON_A_LINE / drawing.ELLIPSE_REACH) ** 2
        names.append("")
    lines = np.array(team["lines"], np.intp).reshape(-1, 2)
    everywhere = np.concatenate([*centre, places])
    as_boxes = not scenes["has_ellipses"]
    outline = "interval" if scenes["view"] == "line" else "ellipse" + "'s box" * as_boxes
    size = min(drawing.diameter(centre.shape[1]), 8)

    def draw(frame: int) -> None:
        ax.clear()
        past = list(centre[: frame + 1][-team["trail"] :].swapaxes(0, 1))
        ax.add_collection(LineCollection(past, color="k", linewidth=0.6))
        ax.plot(*centre[frame].T, "k+", ms=size, zorder=3)
        spots = np.concatenate([centre[frame], places])
        seen = lines[team["sightings"][frame]]
        curved = scenes["view"] == "line"
        drawing.draw_links(ax, spots, seen, True, curved, gid="sightings", **drawing.SIGHTING)
        drawing.draw_landmarks(ax, places, team["landmarks"])
        shades = _shades(scenes, protocol, frame)
        drawing.draw_estimates(ax, means[frame], covariances[frame], shades, as_boxes)
        drawing.draw_names(ax, centre[frame], scenes["nodes"])
        ax.ignore_existing_data_limits = True  # a robot that is lost must not move the map
        drawing.frame(ax, everywhere, placed=True)
        ax.set(xlabel=names[0], ylabel=names[1])
        title = f"the {_centre_name(scenes)} (+), each robot's 95% {outline}, and sightings"
        ax.set_title(title, size=10)

    return draw


def _plane(panel: SubFigure, scenes: Scenes, protocol: Scenes) -> Draw:
    """The view follows the truth, so that the ellipses can be seen however far it travels."""
    ax, (centre, means) = panel.subplots(), _estimates(scenes, protocol)
    covariances = np.array(protocol["covariances"], float)
    reaches = abs(means - centre[:, None]) + drawing.ELLIPSE_REACH * np.sqrt(
        abs(covariances[..., ::2])
    )
    half = 1.2 * np.array([_half_width(reaches[..., state]) for state in (0, 1)])
    names = _state_names(scenes)
    half[:] = half.max() if scenes["is_position"] else half

    def draw(frame: int) -> None:
        ax.clear()
        ax.plot(*centre[: frame + 1].T, "k-+", markevery=[frame], ms=12, zorder=3)
        drawing.draw_estimates(
            ax, means[frame], covariances[frame], _shades(scenes, protocol, frame)
        )
        middle = np.nan_to_num(centre[frame])
        xlim, ylim = np.column_stack([middle - half, middle + half])
        ax.set(xlim=xlim, ylim=ylim, xlabel=names[0], ylabel=names[1], box_aspect=1)
        ax.set_title(f"the {_centre_name(scenes)} (+), and each node's 95% ellipse", size=10)

    return draw


def _curves(panel: SubFigure, scenes: Scenes, protocol: Scenes) -> Draw:
    """The first state over time, or all states side by side."""
    ax, (centre, means) = panel.subplots(), _estimates(scenes, protocol)
    over_time, known = scenes["view"] == "line", np.nan_to_num(centre)
    half = 1.5 * _half_width(abs(means - centre[:, None]))
    x = np.array(scenes["steps" if over_time else "states"])

    def draw(frame: int) -> None:
        ax.clear()
        truth = centre[: frame + 1, 0] if over_time else centre[frame]
        curves = means[: frame + 1, :, 0].T if over_time else means[frame]
        for curve, shade in zip(curves, _shades(scenes, protocol, frame), strict=True):
            ax.plot(x[: len(curve)], curve, color=shade, linewidth=0.9)
        ax.plot(x[: len(truth)], truth, "k")
        ax.set(xlim=(x[0] - 0.5, x[-1] + 0.5), ylim=(known.min() - half, known.max() + half))
        ax.set_xlabel("step" if over_time else "state")
        ax.set_ylabel(_state_names(scenes)[0] if over_time else "value")
        ax.set_title(f"the {_centre_name(scenes)} in black, and each node's estimate", size=10)

    return draw


def _field(panel: SubFigure, scenes: Scenes, protocol: Scenes) -> Draw:
    field = scenes["field"]
    axes = panel.subplots(len(field["heights"]), 2, squeeze=False, sharex=True, sharey=True)[::-1]
    colours = ScalarMappable(Normalize(-field["reach"], field["reach"]), FIELD_COLOURS)
    panel.colorbar(colours, ax=axes, location="bottom", shrink=0.7, aspect=30, label="value")

    def show(column: Values, cells: Any, title: str) -> None:
        layers = np.array(cells, float).reshape(field["shape"]).T
        for ax, layer in zip(column, layers, strict=True):
            for image in list(ax.images):
                image.remove()
            look: dict[str, Any] = {"origin": "lower", "extent": field["extent"], "aspect": "auto"}
            ax.imshow(layer, FIELD_COLOURS, vmin=-field["reach"], vmax=field["reach"], **look)
            ax.tick_params(labelsize=7)
        column[-1].set_title(style.literal(title), size=10)
        column[0].set_xlabel("x (m)", size=8)

    def draw(frame: int) -> None:
        show(axes[:, 0], scenes["centre"][frame], _centre_name(scenes))
        node = scenes["first_node"]
        cells = protocol["cells"][frame][field["nodes"].index(node)]
        show(axes[:, 1], cells, f"node {scenes['short_names'][node]}, the furthest behind overall")

    for ax, height in zip(axes[:, 0], field["heights"], strict=True):
        ax.set_ylabel(f"y (m) at\nz = {height:.3g} m", size=8)
    return draw
