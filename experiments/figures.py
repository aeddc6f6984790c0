"""Figures of results."""

from pathlib import Path

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netsim.summary import interval, swept_keys


def plot(data: xr.Dataset, metric: str, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if keys := swept_keys(data):
        mean, half = interval(data, metric)
        for label in data.protocol.values:
            y, dy = mean.sel(protocol=label), half.sel(protocol=label)
            ax.plot(data[keys[0]], y, marker="o", label=label)
            ax.fill_between(data[keys[0]], y - dy, y + dy, alpha=0.2)
    else:
        for label in data.protocol.values:
            ax.plot(data.step, data[metric].sel(protocol=label).mean(["draw", "node"]), label=label)
        for step in data.step.values[data.outage.any("draw").values]:
            ax.axvspan(step - 0.5, step + 0.5, color="0.9", linewidth=0)
    ax.set(xlabel=keys[0] if keys else "step", ylabel=metric)
    ax.legend()
    return ax


def save_all(data: xr.Dataset, folder: Path) -> list[Path]:
    figure = Figure(layout="constrained")
    plot(data, "mse", figure.subplots())
    path = folder / ("sweep-mse.png" if swept_keys(data) else "error-over-time.png")
    figure.savefig(path)
    return [path]
