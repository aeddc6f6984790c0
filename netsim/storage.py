"""results.nc: the stored form of results."""

import os
from pathlib import Path

import xarray as xr

from netsim.dataset import FORMAT_VERSION
from netsim.errors import InputError

RESULTS = "results.nc"


def write_results(data: xr.Dataset, folder: Path) -> None:
    """Write in one move, so that a reader never sees half a file."""
    partial = folder / f".{RESULTS}.{os.getpid()}"
    try:
        data.to_netcdf(partial, engine="h5netcdf")
        partial.replace(folder / RESULTS)
    finally:
        partial.unlink(missing_ok=True)


def read_results(source: Path) -> xr.Dataset:
    path = source / RESULTS if source.is_dir() else source
    if not path.is_file():
        raise InputError(f"expected results at {path}, found none")
    try:
        data = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: not a readable results file: {error}") from None
    if "format_version" not in data.attrs:
        raise InputError(f"{path}: not written by netsim; it has no format_version")
    if (version := data.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path}: this netsim reads results up to format {FORMAT_VERSION}, found {version}; "
            "upgrade netsim"
        )
    return data
