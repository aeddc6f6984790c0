"""MATLAB files of version 7.3, which are HDF5. Links to other files are not followed."""

import io
import re

import h5py
import numpy as np

from netsim.files.arrays.variables import Allowance, Numbers, Variable, Variables, sparse

_REAL_CLASS = re.compile(r"double|single|logical|u?int\d+")


def read_hdf5(data: bytes, allowance: Allowance) -> Variables:
    found: Variables = {}
    with h5py.File(io.BytesIO(data), "r") as root:
        names = [name for name in root if not name.startswith("#")]
        for name in names:
            found[name] = _variable(_member(root, name), allowance)
        for name in names:
            for field in _fields(root[name]):
                found[f"{name}.{field}"] = _variable(_member(root[name], field), allowance)
    return found


def _member(group: h5py.Group, name: str) -> h5py.HLObject:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name!r} is missing, or a link")
    return group[name]


def _matlab_class(item: h5py.HLObject) -> str:
    return np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()


def _fields(item: h5py.HLObject) -> list[str]:
    """Those of a struct. HDF5 sorts them by name, so MATLAB notes their order."""
    if _matlab_class(item) != "struct" or not isinstance(item, h5py.Group):
        return []
    in_order = [b"".join(letters).decode() for letters in item.attrs.get("MATLAB_fields", ())]
    return in_order or list(item)


def _variable(item: h5py.HLObject, allowance: Allowance) -> Variable:
    if not _REAL_CLASS.fullmatch(_matlab_class(item)) or "MATLAB_empty" in item.attrs:
        return None
    if "MATLAB_sparse" in item.attrs:
        return _sparse_variable(item, allowance)
    if not isinstance(item, h5py.Dataset) or item.ndim != 2 or not item.size:
        return None
    transposed = _numbers(item, allowance)
    return None if transposed is None else transposed.T


def _sparse_variable(group: h5py.Group, allowance: Allowance) -> Variable:
    column_starts = _numbers(_member(group, "jc"), allowance)
    if column_starts is None:
        raise ValueError("a sparse matrix has no indices")
    shape = int(group.attrs["MATLAB_sparse"]), len(column_starts) - 1
    if "data" not in group:  # all of it is 0
        return sparse(np.zeros(0), np.zeros(0, int), np.zeros_like(column_starts), shape)
    values = _numbers(_member(group, "data"), allowance)
    if values is None:
        return None
    rows = _numbers(_member(group, "ir"), allowance)
    if rows is None:
        raise ValueError("a sparse matrix has no indices")
    return sparse(values, rows, column_starts, shape)


def _numbers(dataset: h5py.Dataset, allowance: Allowance) -> Numbers | None:
    """None unless they are real."""
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name!r} lies in another file")
    allowance.spend(dataset.nbytes)
    return np.asarray(dataset[()]) if dataset.dtype.kind in "iuf" else None
