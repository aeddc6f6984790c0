"""Parquet files, which are read as DataFrames."""

import io

from netsim import limits
from netsim.errors import InputError
from netsim.files.source import File
from netsim.files.tables.frames import frame_text


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1\x15")


def with_cells(file: File, data: bytes) -> File:
    """The file as if its DataFrame had been given in its place."""
    import pandas as pd

    try:
        from pyarrow.parquet import read_metadata
    except ImportError:
        raise InputError(
            f"{file.path}: reading Parquet needs pyarrow; pip install 'netsim-fusion[parquet]'"
        ) from None

    try:
        layout = read_metadata(io.BytesIO(data))
        count = layout.num_rows * layout.num_columns
        limits.at_most(count, limits.FILE_VALUES, f"cells in {file.path}", "use a part")
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow")
    except InputError:
        raise
    except Exception as error:  # of pyarrow, or of pandas about the layout that it stored
        raise InputError(f"{file.path}: a damaged Parquet file ({error})") from None
    cells, headed = frame_text(frame)
    header = headed if file.header is None else file.header
    return file.model_copy(update={"cells": cells, "header": header})
