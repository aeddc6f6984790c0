"""What a simulation or a sweep returns."""

import pandas as pd
import xarray as xr

from netsim.summary import summarise


class Result:
    """`data` is the xarray Dataset of every metric by protocol, draw, step and node."""

    def __init__(self, data: xr.Dataset) -> None:
        self.data = data

    def summary(self) -> pd.DataFrame:
        """A row per protocol and sweep point."""
        return summarise(self.data)
