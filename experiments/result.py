"""What a simulation or a sweep returns."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from netsim import storage
from netsim.errors import InputError
from netsim.summary import summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from netsim.scenario import Scenario


class Result:
    """`data` is the xarray Dataset of every metric by protocol, draw, step and node."""

    def __init__(self, data: xr.Dataset, scenario: Scenario | None = None) -> None:
        self.data = data
        self._scenario = scenario

    def summary(self) -> pd.DataFrame:
        """A row per protocol and sweep point."""
        return summarise(self.data)

    def plot(self, metric: str = "mse", *, ax: Axes | None = None) -> Axes:
        """The metric against the swept value, or over time if nothing was swept."""
        from netsim.experiments import figures

        return figures.plot(self.data, metric, ax)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write results.nc and summary.csv."""
        folder = Path(folder)
        if not overwrite and (folder / storage.RESULTS).exists():
            raise InputError(f"{folder} holds earlier results; choose another or ask to overwrite")
        folder.mkdir(parents=True, exist_ok=True)
        storage.write_results(self.data, folder)
        self.summary().to_csv(folder / "summary.csv", index=False)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open stored results."""
    return Result(storage.read_results(Path(folder)))
