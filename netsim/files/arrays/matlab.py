"""The real matrices of a MATLAB file, versions 5 to 7.3.

SciPy's reader, of the versions up to 7, trusts the sizes and type codes in a file: it unpacks
without limit, and a damaged file can crash the interpreter. This one checks each against the bytes
that are there.
"""

import io
import math
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from netsim import limits
from netsim.errors import InputError

_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4"], 1))
_TYPES |= {9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _SPARSE, _NUMERIC, _COMPLEX, _LOGICAL = 2, 5, range(6, 16), 0x800, 0x200


def is_matlab(data: bytes) -> bool:
    return data.startswith(b"MATLAB") and data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")


def read_variables(data: bytes, name: str) -> dict[str, Any]:
    """By name, a NumPy or sparse array; or None for a variable that is no real matrix.

    A struct's fields are named as in MATLAB, such as "log.time". Inner structs are not opened.
    """
    if data[124:126] == b"\0\2":
        return _hdf5_variables(data, name)
    order, room, variables = "<" if data[126:128] == b"IM" else ">", limits.FILE_BYTES, {}
    try:
        for kind, body in _elements(memoryview(data)[128:], order):
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                unpacked = stream.decompress(body, room + 1)
                if (room := room - len(unpacked)) < 0:
                    raise _too_large(name)
                if not stream.eof:
                    raise ValueError("a variable is cut short")
                kind, body = next(_elements(memoryview(unpacked), order))
            if kind != _MATRIX:
                raise ValueError(f"an element has the type {kind}")
            variables.update(_variable(list(_elements(body, order)), order))
    except InputError:
        raise
    except (ValueError, LookupError, StopIteration, struct.error, zlib.error) as error:
        raise InputError(f"{name}: a damaged MATLAB file ({error})") from None
    return variables


def _hdf5_variables(data: bytes, name: str) -> dict[str, Any]:
    """Version 7.3 is HDF5, with each matrix transposed. Links to other files are not followed."""
    import h5py

    room = limits.FILE_BYTES

    def member(group: Any, key: str) -> Any:
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            raise ValueError(f"{key!r} is missing, or a link")
        return group[key]

    def numbers(group: Any, key: str) -> Any:
        nonlocal room
        if (stored := member(group, key)).external or stored.is_virtual:
            raise ValueError(f"{key!r} lies in another file")
        if (room := room - stored.nbytes) < 0:
            raise _too_large(name)
        return stored[()] if stored.dtype.kind in "iuf" else None

    def variable(root: Any, key: str) -> Any:
        about = (item := member(root, key)).attrs
        kind = np.bytes_(about.get("MATLAB_class", "double")).decode()
        if not re.fullmatch(r"double|single|logical|u?int\d+", kind) or "MATLAB_empty" in about:
            return None
        if "MATLAB_sparse" not in about:
            values = numbers(root, key) if getattr(item, "ndim", 0) == 2 and item.size else None
            return None if values is None else values.T
        starts = numbers(item, "jc")
        shape = int(about["MATLAB_sparse"]), len(starts) - 1
        if "data" not in item:
            return csc_array(shape)
        if (values := numbers(item, "data")) is None:
            return None
        matrix = csc_array((values, numbers(item, "ir"), starts), shape=shape)
        matrix.check_format(full_check=True)
        return matrix

    try:
        with h5py.File(io.BytesIO(data), "r") as root:
            found = {key: variable(root, key) for key in root if not key.startswith("#")}
            for key in list(found):
                if np.bytes_((group := root[key]).attrs.get("MATLAB_class", "")) == b"struct":
                    # HDF5 sorts them by name, so MATLAB notes their order.
                    order = [b"".join(own).decode() for own in group.attrs.get("MATLAB_fields", ())]
                    fields = order or group if isinstance(group, h5py.Group) else ()
                    found |= {f"{key}.{field}": variable(group, field) for field in fields}
            return found
    except InputError:
        raise
    except Exception as error:  # h5py raises one of many kinds, by where the damage is
        raise InputError(f"{name}: a damaged MATLAB file ({error})") from None


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name}: expected at most {limits.FILE_BYTES:,} bytes unpacked, found more; save the one "
        "variable that is needed"
    )


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each element's type and bytes. One of up to four bytes shares a word with its tag."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        start, after = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:
            kind, size, start, after = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        if not kind or start + size > min(len(data), after):
            raise ValueError("an element is empty or cut short")
        yield kind, data[start : start + size]
        at = after


def _variable(parts: list[tuple[int, memoryview]], order: str, field: str = "") -> dict[str, Any]:
    def numbers(part: int, kinds: str = "iu") -> Any:
        values = np.frombuffer(parts[part][1], order + _TYPES[parts[part][0]])
        if values.dtype.kind not in kinds:
            raise ValueError("a size or an index is no integer")
        return values

    flags = int(numbers(0)[0])
    if (kind := flags & 0xFF) > _NUMERIC[-1]:
        return {}  # an object, which has another layout
    shape, name = tuple(numbers(1).tolist()), field or bytes(parts[2][1]).decode("latin-1")
    if kind == _STRUCT and shape == (1, 1) and name and not field:
        found: dict[str, Any] = {name: None}
        names, size = bytes(parts[4][1]).decode("latin-1"), int(numbers(3)[0]) or 1
        for at, (_, body) in zip(range(0, len(names), size), parts[5:], strict=True):
            own = f"{name}.{names[at : at + size].partition(chr(0))[0]}"
            found |= _variable(list(_elements(body, order)), order, own) if body else {own: None}
        return found
    if flags & _COMPLEX or len(shape) != 2 or kind < _SPARSE or min(shape) < 1 or not name:
        return {name: None} if name else {}
    if kind in _NUMERIC:
        if len(values := numbers(3, "iuf")) != math.prod(shape):
            raise ValueError(f"{name!r} has {len(values)} numbers for the shape {shape}")
        return {name: values.reshape(shape, order="F")}
    rows, starts = numbers(3).astype(np.int64), numbers(4).astype(np.int64)
    if not 0 <= (count := int(starts[-1])) <= len(rows) or (np.diff(starts) < 0).any():
        raise ValueError(f"{name!r} has indices out of order")
    # MATLAB does not always give a logical matrix's values their true type.
    values = np.ones(count) if flags & _LOGICAL else numbers(5, "iuf")[:count].astype(float)
    matrix = csc_array((values, rows[:count], starts), shape=shape)
    matrix.check_format(full_check=True)
    return {name: matrix}
