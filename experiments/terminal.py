"""Results as the terminal shows them."""

import xarray as xr
from rich.console import Console
from rich.table import Table
from rich.text import Text

from netsim.summary import summarise, swept_keys

_SHOWN = ("mse", "anees", "overconfidence", "closeness", "bytes_sent")


def show(data: xr.Dataset) -> None:
    summary = summarise(data)
    names = ["protocol", *swept_keys(data), *(name for name in _SHOWN if name in summary)]
    table = Table(*names, box=None)
    for row in summary[names].itertuples(index=False):
        table.add_row(
            *(Text(f"{cell:.4g}" if isinstance(cell, float) else str(cell)) for cell in row)
        )
    console = Console(markup=False, highlight=False)
    console.print(table)
    if "mse" in summary:
        console.print(f"Most accurate: {summary.groupby('protocol').mse.mean().idxmin()}")
        worst = summary.get("overconfidence", summary.anees_low)
        console.print(
            f"Overconfident: {', '.join(summary.protocol[worst > 1 + 1e-6].unique()) or 'none'}"
        )
