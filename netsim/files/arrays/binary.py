"""Matrices and tables in NumPy's .npy and MATLAB's .mat files."""

import io
import math
import tokenize
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import InputError, some, unknown, warn
from netsim.files.arrays.matlab import is_matlab, read_variables
from netsim.files.source import File
from netsim.files.tables.fields import ROLES, column_name

_NPY = b"\x93NUMPY"
_UNREAD = (
    "MATLAB's text, cell arrays, tables, struct arrays and inner structs are not read; save the "
    "numbers as matrices, or the table as CSV with writetable"
)
_Fits = Callable[[tuple[int, ...]], bool]


def dense(matrix: Any, file: File, kind: type | None = float) -> Array:
    size = math.prod(matrix.shape)
    limits.at_most(size, limits.FILE_VALUES, f"numbers in {file.path}", "use a smaller matrix")
    with np.errstate(all="ignore"):
        return np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, kind)


def is_binary(data: bytes) -> bool:
    return data.startswith(_NPY) or is_matlab(data)


def read_binary(file: File, data: bytes, what: str, fits: _Fits) -> Any:
    """A NumPy or sparse array whose shape `fits`: the file's only one, or its `variable`."""
    return _matrix(file, _offered(file, data), what, fits, bool)


def binary_rows(file: File, data: bytes, widths: tuple[int, ...]) -> tuple[list[list[str]], bool]:
    """A matrix, or else a .mat file's vectors as columns; and whether the first row is a header."""
    offered = _offered(file, data)
    real = {name.rpartition(".")[2]: v for name, v in offered.items() if v is not None}
    vectors = {
        name: v for name, v in real.items() if v.ndim == 2 and min(v.shape) == 1 < max(v.shape)
    }
    names = [name for name in file.columns or () if isinstance(name, str)]
    only_vectors = len(vectors) > 1 and all(min(v.shape) == 1 for v in real.values())
    if not is_matlab(data) or file.variable in offered or not (names or only_vectors):
        matrix = _matrix(
            file,
            offered,
            "matrix with 2 or more columns",
            lambda shape: len(shape) == 2 and shape[1] > 1,
            lambda shape: shape[1] in widths if widths else shape[0] > 1,
        )
        return [list(map(str, row)) for row in dense(matrix, file, None).tolist()], False
    for name in names:
        if name not in vectors:
            raise InputError(f"{file.path}: columns: {unknown('vector', name, vectors)}")
    columns = {name: dense(vectors[name], file, None).ravel().tolist() for name in names or vectors}
    if len(set(map(len, columns.values()))) > 1:
        found = some(f"{name} of {len(values):,}" for name, values in columns.items())
        raise InputError(
            f"{file.path}: expected vectors of one length, found {found}; choose some, "
            f"as in {file.hint('columns = [...]')}"
        )
    ids = [name for name in offered if ROLES.get(column_name(name.rpartition(".")[2])) == "node"]
    if ids and not names and all(offered[name] is None for name in ids):
        warn(f"{file.path}: {some(ids)} may hold the nodes' ids, but is left out. {_UNREAD}")
    rows = zip(*columns.values(), strict=True)
    return [list(columns), *(list(map(str, row)) for row in rows)], True


def _offered(file: File, data: bytes) -> dict[str, Any]:
    """By name: the file's `variable`, or else all that it holds. A struct stands for its fields."""
    if data.startswith(_NPY):
        file.refuse(("variable",), "has no effect on a .npy file")
        return {"": _read_npy(data, file.path)}
    variables = read_variables(data, file.path)
    holders = {name.rpartition(".")[0] for name, v in variables.items() if v is not None}
    wanted = file.variable
    if wanted is None:
        wanted = min(holders) if len(holders) == 1 else ""
    elif wanted not in variables:
        raise InputError(f"{file.path}: {unknown('variable', wanted, variables)}")
    elif wanted not in holders:
        return {wanted: variables[wanted]}
    return {name: v for name, v in variables.items() if name.rpartition(".")[0] == wanted}


def _matrix(file: File, offered: dict[str, Any], what: str, fits: _Fits, better: _Fits) -> Any:
    """The one that `fits`. Where some that fit are `better`, the others do not count."""
    real = {name: v for name, v in offered.items() if v is not None}
    fitting = [name for name in real if fits(real[name].shape)]
    fitting = [name for name in fitting if better(real[name].shape)] or fitting
    if len(fitting) == 1:
        return real[fitting[0]]
    if fitting:
        option = file.hint(f'variable = "{fitting[0]}"')
        raise InputError(f"{file.path}: holds {some(fitting)}; choose one, as in {option}")
    if len(real) == len(offered) == 1:
        shape = real.popitem()[1].shape
        raise InputError(f"{file.path}: expected a {what}, found the shape {shape}")
    raise InputError(
        f"{file.path}: expected a real {what}, found {some(offered) or 'none'}. To read a struct, "
        f"name it, as in {file.hint('variable = ...')}. {_UNREAD}"
    )


def _read_npy(data: bytes, name: str) -> Any:
    """Only the bytes that are there are used, whatever size the header declares."""
    stream, npy = io.BytesIO(data), np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            old = npy.read_magic(stream) == (1, 0)
            header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran, dtype = header(stream)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError):
        raise InputError(f"{name}: a damaged .npy file: its header cannot be read") from None
    if dtype.kind not in "biuf":
        found = "pickled objects, which netsim never loads" if dtype.hasobject else dtype
        raise InputError(f"{name}: expected real numbers, found {found}")
    if len(shape) > 2 or min(shape, default=1) < 1:
        raise InputError(f"{name}: expected a matrix, found the shape {shape}")
    size = math.prod(shape) * dtype.itemsize
    held = len(data) - stream.tell()
    if size != held:
        raise InputError(f"{name}: expected {size:,} bytes for the shape {shape}, found {held:,}")
    values = np.frombuffer(data, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if fortran else "C")
